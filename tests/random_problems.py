"""Random problems on the box [-2, 2]^n: each as a plain plant, and for surefoot in any units."""

from functools import reduce
from operator import or_
from typing import NamedTuple

import numpy as np
from scipy import stats

import surefoot as sf

from .oracles import logic
from .oracles.monte_carlo import Plant

BENDS = [
    lambda x, u: np.sin(2 * x),
    lambda x, u: np.tanh(3 * x) * np.cos(u),
    lambda x, u: x**2 / 2 - u**3,
    lambda x, u: np.abs(x) - np.arctan(x * u),
    lambda x, u: np.where(x > 0.31, 1 - u, -x),
    lambda x, u: np.clip(2 * x, -1, 0.5) * np.exp(u / 2),
    lambda x, u: np.log(x + 1.83) + np.sqrt(1 + x**2),
    lambda x, u: 1 / (2.5 + x) + np.tan(u) * np.maximum(x, 0),
]
LAWS = [
    lambda scale, loc: stats.laplace(loc, scale),
    lambda scale, loc: stats.t(2, loc, scale),
    lambda scale, loc: stats.expon(loc - scale, scale),
    lambda scale, loc: stats.gamma(0.5, loc, scale),
    lambda scale, loc: stats.rv_discrete(
        values=(loc + scale * np.array([-1.3, 0.1, 0.9]), [0.25, 0.5, 0.25])
    )(),
]


class Units(NamedTuple):
    """The coordinates ``scale * x[order] + shift``."""

    scale: float
    shift: float
    order: np.ndarray

    @classmethod
    def same(cls, n):
        return cls(1.0, 0.0, np.arange(n))

    def forward(self, x):
        return self.scale * x[..., self.order] + self.shift


class Problem:
    def __init__(self, random):
        n, m = self.n, self.m = random.choice([1, 1, 2, 2, 2, 3, 4]), random.choice([0, 1, 1, 2])
        A = np.diag(random.uniform(0.3, 1, n)) + random.choice([0, 0.15, 0.4]) * random.normal(size=(n, n))
        self.A = A / np.abs(np.linalg.eigvals(A)).max() * random.choice([0.5, 0.9, 1, 1.15, -0.8])
        self.B = random.uniform(0.2, 1, (n, m)) * (
            np.eye(n, m) if random.random() < 0.5 else random.choice([-1, 1], (n, m))
        )
        self.offset = random.choice([0, 0.2]) * random.normal(size=n)
        self.bends = random.choice(BENDS, n) if random.random() < 0.4 else None
        self.C = (
            np.eye(n)
            if random.random() < 0.65
            else random.normal(size=(min(n, random.integers(1, 3)), n)) / n**0.5
        )
        self.horizon = random.choice([None, None, None, 0, 1, 2, 5, 12])

        self.noise = random.choice(["diagonal"] * 3 + ["correlated", "singular", "uniform", "scipy"])
        self.scales = 10 ** random.uniform(-1.5, -0.1, n) * (random.random(n) > 0.12)
        self.mean = random.choice([0, 0.1]) * random.normal(size=n)
        columns = {"correlated": n, "singular": random.integers(1, max(n, 2))}.get(self.noise)
        self.gain = np.diag(self.scales) @ (
            random.normal(size=(n, columns)) / columns**0.5 if columns else np.eye(n)
        )
        self.laws = random.choice(LAWS, n)

        if n > 1 and m and random.random() < 0.15:
            # One output, and other states that matter little: worth reducing.
            self.noise, self.bends, self.C = "diagonal", None, np.eye(1, n)
            self.A[1:] *= 0.4
            self.A[0, 1:] *= 0.3
            self.gain = np.diag([random.uniform(0.1, 0.5), *[0.02] * (n - 1)])

        self.names = ["a", "b", "c"][: random.integers(1, 4)]
        self.regions = [[self._shape(random) for _ in range(random.choice([1, 1, 2]))] for _ in self.names]
        # A formula that its first letter always decides would test little.
        for _ in range(5):
            self.set_task(logic.random_formula(random, self.names, random.integers(1, 4)))
            monitor = self.plant.monitor
            if (monitor.hopeful & ~monitor.good)[monitor.table[0]].mean() >= 0.5:
                break
        self._usual = self.scales, self.gain

    def set_task(self, tree):
        self.tree = tree
        self.plant = Plant(self._advance, self._letters, logic.Monitor(tree, self.names), (-2, 2), (-1, 1))

    def scale_noise(self, level):
        self.scales, self.gain = (level * part for part in self._usual)

    def _shape(self, random):
        p = len(self.C)
        centre = random.uniform(-1.5, 1.5, p) + (1e4 if random.random() < 0.04 else 0)
        half = random.uniform(0.3, 0.8 + 0.4 * p, p)
        kind = random.choice(["box", "box", "thin", "open", "ball", "polytope"])
        half[0] = {"thin": random.choice([0, 0.01]), "open": np.inf}.get(kind, half[0])
        if kind == "polytope":
            normals = random.normal(size=(p + 2, p))
            return "polytope", normals, normals @ centre + random.uniform(0.2, 1.5, p + 2)
        return ("ball", centre, half[0]) if kind == "ball" else ("box", centre - half, centre + half)

    def _mean(self, x, u):
        rows = [
            sum(a * entry for a, entry in zip([*self.A[i], *self.B[i]], [*x, *u])) + self.offset[i]
            for i in range(self.n)
        ]
        if self.bends is None:
            return rows
        return [
            row + 0.3 * bend(x[i - 1], u[0] if self.m else 0.3)
            for i, (row, bend) in enumerate(zip(rows, self.bends))
        ]

    def _advance(self, x, u, random):
        runs = x.shape[1]
        if self.noise == "uniform":
            w = random.uniform(self.mean - 2 * self.scales, self.mean + 2 * self.scales, (runs, self.n)).T
        elif self.noise == "scipy":
            # Sampled by inversion, as SciPy rounds the samples of a discrete law to whole numbers.
            laws = zip(self.laws, self.scales, self.mean)
            w = [law(s, loc).ppf(random.random(runs)) if s else np.full(runs, loc) for law, s, loc in laws]
        else:
            w = self.gain @ random.normal(self.mean[0], 1, (self.gain.shape[1], runs))
        return np.add(self._mean(x, u), w)

    def _letters(self, x):
        y = x @ self.C.T
        tests = {
            "box": lambda a, b: np.all((a <= y) & (y <= b), axis=1),
            "ball": lambda a, b: np.sum((y - a) ** 2, axis=1) <= b**2,
            "polytope": lambda a, b: np.all(y @ a.T <= b, axis=1),
        }
        holds = [np.any([tests[kind](a, b) for kind, a, b in parts], axis=0) for parts in self.regions]
        return sum(hold.astype(int) << bit for bit, hold in enumerate(holds))

    def _noise(self, s, order):
        scales, mean = s * self.scales[order], s * self.mean[order]
        if self.noise == "uniform":
            return sf.Uniform(mean - 2 * scales, mean + 2 * scales)
        if self.noise == "scipy":
            return sf.Independent(
                [law(size, loc) if size else loc for law, size, loc in zip(self.laws[order], scales, mean)]
            )
        return sf.Gaussian(gain=s * self.gain[order], mean=self.mean[0])

    def build(self, units):
        s, shift, order = units
        C, back = self.C[:, order], np.argsort(order)
        moved = C @ np.full(self.n, shift)
        shapes = {
            "box": lambda a, b: sf.Box(s * a + moved, s * b + moved),
            "ball": lambda a, b: sf.Ball(s * a + moved, s * b),
            "polytope": lambda a, b: sf.Polytope(a, s * b + a @ moved),
        }
        regions = [reduce(or_, (shapes[kind](a, b) for kind, a, b in parts)) for parts in self.regions]
        spec = sf.Specification(logic.text(self.tree), dict(zip(self.names, regions)))

        common = {
            "noise": self._noise(s, order),
            "C": C,
            "states": sf.Box(*(units.forward(np.full(self.n, end)) for end in (-2.0, 2.0))),
        }
        common["inputs"] = sf.Box([-1] * self.m, [1] * self.m) if self.m else None
        if self.bends is None:
            A = self.A[np.ix_(order, order)]
            offset = units.forward(self.offset) - A @ np.full(self.n, shift)
            return sf.LinearSystem(A, s * self.B[order], offset=offset, **common), spec
        return sf.NonlinearSystem(
            lambda x, u: units.forward(np.array(self._mean((x[back] - shift) / s, u))), **common
        ), spec
