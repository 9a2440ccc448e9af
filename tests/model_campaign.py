"""The campaign for richer models: ``python -m tests.model_campaign --problems 1000``.

Each seed draws some of the features, alone or combined. Runs are on plain NumPy code that shares nothing with
surefoot.
"""

import pickle
import warnings
from collections import Counter

import numpy as np
from scipy import stats

import surefoot as sf

from .campaign import RISK, main
from .oracles import logic

FEATURES = [
    "scaled",
    "mixed",
    "bent",
    "mode",
    "clip",
    "push",
    "gain",
    "time",
    "periodic",
    "integer",
    "points",
    "samples",
    "band",
    "apart",
    "sensor",
]
LAWS = [
    stats.norm(),
    stats.uniform(-1.7, 3.4),
    stats.laplace(0, 0.7),
    stats.gamma(2, -1.4, 0.7),
    stats.binom(4, 0.5, loc=-2),
]
RUNS, CHECKS = 1500, 12


class Model:
    """On the box [-2, 2]^n. An integer state is the last, and counts in units of 1."""

    def __init__(self, random):
        has = self.has = set(random.choice(FEATURES, random.choice([1, 1, 2, 3, 4])).tolist())
        if "sensor" in has:
            has &= {"sensor", "push", "samples", "band"}
        if "band" in has:
            has -= {"scaled", "mixed", "bent", "mode", "integer", "samples"}
        if "integer" in has:
            has.add("points")
        n = self.n = 3 if "apart" in has else random.choice([1, 2] if {"mixed", "bent"} - has else [1])
        if n == 1 and has >= {"band", "periodic"}:
            # Grids refuse that with a clip.
            has.discard("clip")
        self.A = np.diag(random.uniform(0.5, 1.1, n)) + ("apart" not in has) * 0.2 * random.normal(
            size=(n, n)
        )
        if "periodic" in has and random.random() < 0.5:
            self.A[:, 0] = np.eye(n)[0]
        self.B = random.uniform(0.2, 0.8, n) * (np.eye(n)[0] if "apart" in has else 1)
        self.scales = 10 ** random.uniform(-1.2, -0.3, n)
        self.laws = [LAWS[at] for at in random.integers(len(LAWS), size=n + 1) * (random.random() < 0.6)]
        self.data = np.column_stack(
            [law.rvs(3000 if "band" in has else 40, random_state=random) for law in self.laws]
        ).astype(float)
        self.data[:, 1:] += 0.5 * self.data[:, :1] * ("samples" in has)
        self.size = n + bool(has & {"mode", "integer"})
        self.limits, self.forecast = (
            np.sort(random.choice([-2.5, -2, -1, -0.7, 0.6, 1, 2], 2, replace=False)),
            random.normal(0, 0.3, 9),
        )
        self.names, self.horizon = ["a", "b"], int(random.integers(1, 7))
        self.boxes = [self._box(random) for _ in self.names]
        trees = (logic.random_formula(random, self.names, random.integers(1, 3)) for _ in range(3))
        self.monitors = {logic.text(tree): logic.Monitor(tree, self.names) for tree in trees}
        self.formula = random.choice(
            [f"G[0,{self.horizon}] a", f"G[0,{self.horizon}] a & F b", *self.monitors]
        )

    def _box(self, random):
        low = random.choice([-2, -1, -0.7, -1.3, 0.2], self.n)
        return low, low + random.choice([1.6, 2, 3], self.n)

    def f(self, x, u, w, d, t):
        has, rows = self.has, []
        for i in range(self.n):
            z = sum(a * entry for a, entry in zip(self.A[i], x) if a)
            if self.B[i]:
                z = z + self.B[i] * u[0] * (1 + d[0] if "gain" in has else 1)
            if i == 0:
                z = z + (0.3 * d[0] if "push" in has else 0) + (self.forecast[t] if "time" in has else 0)
            noise = self.scales[i] * w[i]
            if i == 0 and "mode" in has:
                z, noise = np.where(w[-1] > 0.4, z, 0.3 - 0.6 * z), np.where(w[-1] > 0.4, noise, 2 * noise)
            if i == 0 and "mixed" in has:
                noise = noise * (0.5 + x[0])
            if i == 0 and "bent" in has:
                noise = np.sin(x[0] + 2 * noise) - np.sin(x[0])
            row = (z + 3) * (1 + noise / 3) - 3 if i == self.n - 1 and "scaled" in has else z + noise
            rows.append(np.clip(row, *self.limits) if i == self.n - 1 and "clip" in has else row)
        if "integer" in has:
            step = x[-1] + np.floor(w[-1] + 0.5) + (u[0] if self.n == 1 else np.where(x[0] > 0.3, 1, 0))
            rows[-1] = np.clip(step, -2, 1) if "clip" in has else step
        return rows

    def system(self):
        has, n = self.has, self.n
        noise = (
            sf.Gaussian(std=np.ones(self.size))
            if all(law is LAWS[0] for law in self.laws)
            else sf.Independent(self.laws[: self.size])
        )
        if has & {"samples", "band"}:
            noise = sf.Samples(self.data[:, : self.size], confidence=1 - 1e-7 if "band" in has else None)
        parts = {
            "states": sf.Box([-2] * n, 2),
            "inputs": sf.Points([-1, 0, 1]) if "points" in has else sf.Box(-1, 1),
        }
        parts["disturbances"] = sf.Box(-0.4, 0.3) if has & {"push", "gain"} else None
        if "sensor" in has:
            data = self.data[:, :n] * self.scales
            noise = (
                sf.Samples(data, confidence=noise.confidence)
                if isinstance(noise, sf.Samples)
                else sf.Gaussian(std=self.scales)
            )
            self.laws = self.laws if isinstance(noise, sf.Samples) else [LAWS[0]] * (n + 1)
            sensor = sf.Sensor(C=np.ones(n), noise=sf.Uniform(-self.scales[0], 3 * self.scales[0]))
            E = 0.3 * np.eye(n, 1) if "push" in has else None
            return sf.LinearSystem(self.A, self.B, noise=noise, sensor=sensor, E=E, **parts)
        functions = {
            (False, False): lambda x, u, w: self.f(x, u, w, None, None),
            (False, True): lambda x, u, t, w: self.f(x, u, w, None, t),
            (True, False): lambda x, u, d, w: self.f(x, u, w, d, None),
            (True, True): lambda x, u, w, d, t: self.f(x, u, w, d, t),
        }
        parts |= {"periodic": [0] * ("periodic" in has), "integer": [n - 1] * ("integer" in has)}
        return sf.NonlinearSystem(functions[bool(parts["disturbances"]), "time" in has], noise=noise, **parts)

    def spec(self):
        return sf.Specification(
            self.formula, {name: sf.Box(*box) for name, box in zip(self.names, self.boxes)}
        )

    def starts(self, random, count):
        x = random.uniform(-2, 2, (count, self.n))
        x[:, -1] = x[:, -1].round() if "integer" in self.has else x[:, -1]
        return self._wrapped(x)

    def _wrapped(self, x):
        if "periodic" in self.has:
            x[:, 0] = (x[:, 0] + 2) % 4 - 2
        return x

    def _letters(self, x):
        turns = np.array([-4, 0, 4] if "periodic" in self.has else [0])[:, None, None] * np.eye(self.n)[0]
        return sum(
            ((low <= x + turns) & (x + turns <= high)).all(axis=2).any(axis=0) * (1 << bit)
            for bit, (low, high) in enumerate(self.boxes)
        )

    def _is_won(self, letters, inside):
        """``letters`` and ``inside`` are over times and runs."""
        inside = np.cumprod(inside, axis=0).astype(bool)
        if self.formula not in self.monitors:
            return (
                inside[-1]
                & (letters & 1).all(axis=0)
                & (("F b" not in self.formula) | (letters & 2).any(axis=0))
            )
        monitor, state, won = self.monitors[self.formula], 0, False
        for letter, is_inside in zip(letters, inside):
            state = monitor.table[state, letter]
            won = won | (monitor.good[state] & is_inside)
        return won

    def successes(self, result, start, random):
        """In `RUNS` runs, against the disturbance that stays at one end or that pushes outwards."""
        controllers, x = [result.controller(x0=start) for _ in range(RUNS)], np.tile(start, (RUNS, 1))
        letters, inside, push = [], [], random.choice([-0.4, 0.3, np.nan])
        for t in range(self.horizon + 1):
            letters.append(self._letters(x))
            inside.append((np.abs(x) <= 2).all(axis=1))
            y = x.sum(axis=1) + self.scales[0] * random.uniform(-1, 3, RUNS) if "sensor" in self.has else x
            u = np.array([controller(own) for controller, own in zip(controllers, y)])
            assert result.system.inputs.contains(u).all()
            w = (
                random.choice(self.data, RUNS).T
                if "samples" in self.has
                else [law.rvs(RUNS, random_state=random) for law in self.laws]
            )
            d = np.where(x[:, 0] > start[0], 0.3, -0.4) if np.isnan(push) else push
            x = self._wrapped(np.transpose(self.f(x.T, u.T, w[: self.size], [d], t)).astype(float))
        return int(self._is_won(np.array(letters), np.array(inside)).sum())


#: These go with some of the calls.
CHEAP = {"cost": lambda x, u: (u[0] + 0.2 * x[0]) ** 2, "slack": 0.2}


def _refute(model, name, result, start, upper, random, problems):
    won, lower = model.successes(result, start, random), result.lower(start)
    low, high = stats.binomtest(won, RUNS).proportion_ci(1 - RISK / (CHECKS * problems))
    assert lower <= high, f"{name}, {model.has}: lower bound {lower} but {won} of {RUNS}"
    # No run here need meet the worst disturbance.
    assert low <= upper or result.system.disturbances, (
        f"{name}, {model.has}: upper bound {upper} but {won} of {RUNS}"
    )
    return Counter(
        {"simulations": 1, "of a bound in (0.05, 0.95)": int(0.05 < lower < 0.95), f"results: {name}": 1}
    )


def _on_grids(model, random, problems):
    system, spec, n, points = model.system(), model.spec(), model.n, model.starts(random, 400)
    options, fine = {"horizon": model.horizon, "threads": 1}, {1: 150, 2: 24, 3: 8}[n]
    found = {
        "coarse": sf.synthesize(system, spec, cells=random.integers(1, 8, n), **options),
        "fine": sf.synthesize(system, spec, cells=fine, **options),
    }
    if n != 2:
        found["automatic"] = pickle.loads(
            pickle.dumps(sf.synthesize(system, spec, gap=0.3, time_limit=1.5, **options))
        )
    if n != 2 or model.horizon % 2:
        found["cheap"] = sf.synthesize(system, spec, cells=fine // 2, **CHEAP, **options)
    least = np.min([result.upper(points) for result in found.values()], axis=0)
    found["verified"] = sf.verify(system, spec, lambda x: -0.8 * x[0], cells=fine, **options)
    tally = Counter()
    for name, result in found.items():
        lower, upper = result.lower(points), np.minimum(least, result.upper(points))
        assert np.all(lower <= upper + 1e-9), f"{name}, {model.has}: a lower bound exceeds an upper bound"
        at = np.argmax(lower * (1.01 - lower) * (lower < 1) + 0.1 * upper * (1 - upper))
        tally += (
            _refute(model, name, result, points[at], upper[at], random, problems)
            if name != "coarse"
            else Counter()
        )
    return tally


def _in_a_tube(model, random, problems):
    """The task is to stay near the start, as near as gives a middling bound."""
    start, model.formula = (
        model.starts(random, 1)[0] * (0.99 if "periodic" in model.has else 0.3),
        f"G[0,{model.horizon}] a",
    )
    model.scales, model.forecast, result = model.scales / 4, model.forecast / 3, None
    system, feedback = model.system(), (lambda x: -0.8 * (x[0] - start[0])) if random.random() < 0.3 else None
    for half in 1.9 * 0.7 ** np.arange(10):
        model.boxes[0], options = (
            (start - half, start + half),
            {"at": start, "route": "tube", "horizon": model.horizon, "threads": 1, "time_limit": 0.3},
        )
        trial = (
            sf.verify(system, model.spec(), feedback, **options)
            if feedback
            else sf.synthesize(system, model.spec(), **options, **(CHEAP if model.horizon % 2 else {}))
        )
        if trial.lower(start) < 0.1:
            break
        result, boxes = trial, [*model.boxes]
    if result is None:
        return Counter()
    model.boxes = boxes
    return _refute(model, "tube", result, start, 1, random, problems)


def check(seed, problems):
    """Raises AssertionError if a bound is refuted. Returns counts of what was checked."""
    random = np.random.default_rng(seed)
    model = Model(random)
    tally = Counter(["problems", *(f"with {feature}" for feature in model.has)])
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "there is no guarantee")
        if "sensor" not in model.has:
            tally += _on_grids(model, random, problems)
        if "points" not in model.has:
            tally += _in_a_tube(model, random, problems)
    return tally


if __name__ == "__main__":
    main(check, __doc__)
