"""The soundness campaign for exact ties: ``python -m tests.tie_campaign --problems 1000``.

States, faces, grid lines and atoms all lie on one lattice, of quarters or of tenths. The dynamics are
dead-beat or copy states, and the noise is absent, singular, discrete or below the last place. So runs land
on faces all the time.
"""

import re
import warnings
from collections import Counter

import numpy as np
from scipy import stats

import surefoot as sf

from . import campaign
from .oracles import logic, monte_carlo
from .random_problems import Problem, Units

RUNS, STARTS = 150, 3


class Tied(Problem):
    def __init__(self, random):
        n, m = self.n, self.m = random.choice([1, 2, 2, 3]), random.integers(2)
        self.parts = random.choice([4, 10])
        self.A = random.choice([0, 0, 1, 1, -1, 0.5], (n, 1)) * np.eye(n)[random.integers(n, size=n)]
        self.B, self.C, self.bends = random.choice([0, 0.5, 1], (n, m)), np.eye(n), None
        self.offset = self.points(random, 2, n) * (random.random(n) < 0.5)
        self.horizon = random.choice([None, 2, 4])
        self.kind = random.choice(["none", "tiny", "singular", "cancelling", "atoms"])
        self.gain = random.choice([0, 1, 1, -1], n) / 2 * (self.kind not in ("none", "tiny"))
        self.names = ["a", "b"]
        self.regions = [[self._shape(random) for _ in range(random.integers(1, 3))] for _ in self.names]
        self.set_task(("X", logic.random_formula(random, self.names, random.integers(3))))

    def points(self, random, most, shape):
        return random.integers(-most, most + 1, shape) / self.parts

    def _shape(self, random):
        ends, kind = np.sort(self.points(random, 3, (2, self.n)), axis=0), random.choice(3, p=[0.6, 0.3, 0.1])
        if kind == 0:
            return "box", *np.where(random.random((2, self.n)) < 0.3, [[-np.inf], [np.inf]], ends)
        normals = random.choice([0, 1, -1, 2], (3, self.n))
        return ("polytope", normals, 0.0 * normals[:, 0]) if kind == 1 else ("ball", np.zeros(self.n), 0.5)

    def _advance(self, x, u, random):
        shape = (self.n if self.kind == "atoms" else 1, x.shape[1])
        w = (
            random.integers(-1, 2, shape) * 2 / self.parts
            if self.kind == "atoms"
            else random.normal(size=shape)
        )
        return np.add(self._mean(x, u), self.gain[:, None] * w)

    def _noise(self, scale, order):
        if self.kind == "atoms":
            atoms = np.arange(-1, 2) / self.parts
            return sf.Independent(
                [stats.rv_discrete(values=(atoms, [1 / 3] * 3))() if g else 0 for g in self.gain]
            )
        if self.kind == "cancelling":
            # The third source is the sum of the others.
            gain = np.outer(self.gain, [1, 0, 0]) + np.array([1, 1, -1])
            return sf.Gaussian(gain=gain, cov=[[1, 0, 1], [0, 1, 1], [1, 1, 2]])
        # Only beside an offset is tiny noise lost in rounding, as `_advance` takes it to be.
        is_fixed = (self.offset != 0) & ~np.hstack([self.A, self.B]).any(axis=1)
        return sf.Gaussian(gain=self.gain[:, None] + 1e-22 * (self.kind == "tiny") * is_fixed[:, None])


def check(seed, problems):
    """Raises AssertionError if a bound is refuted. Returns counts of what was checked."""
    random = np.random.default_rng(seed)
    problem, tally = Tied(random), Counter(problems=1)
    (system, spec), options = problem.build(Units.same(problem.n)), {"horizon": problem.horizon, "threads": 1}
    starts = problem.points(random, 4, (STARTS, problem.n))
    cells, actions = (4 * problem.parts if problem.n < 3 else 8), (3 if problem.m else None)
    found = {
        "cells": sf.synthesize(system, spec, cells=cells, actions=actions, **options),
        "tube": sf.synthesize(system, spec, at=starts, route="tube", **options),
    }
    if problem.kind != "atoms" and problem.n < 3:
        try:
            inputs = [[-0.5], [0.0], [0.5]] if problem.m else None
            model = sf.abstract(system, cells=cells, actions=inputs, snap=random.choice([None, 1, 2]))
            found["relation"] = sf.synthesize(system, spec, relation=sf.relate(model, delta=0), **options)
        except ValueError as refusal:
            if not re.search(f"{campaign.REFUSALS}|lost in the rounding", str(refusal)):
                raise
    for start in starts:
        least = min(result.upper(start) for result in found.values())
        for name, result in found.items():
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "there is no guarantee")
                control = monte_carlo.one_by_one(result, RUNS)
                counts = monte_carlo.run(problem.plant, control, start, RUNS, problem.horizon, random, 12)
            low, high = counts.interval(campaign.RISK / (6 * STARTS * problems))
            assert result.lower(start) <= high and low <= least, (
                f"{name} from {start}: {result.lower(start)}, {least}, {counts}"
            )
            tally.update(
                {
                    f"simulations: {name}": 1,
                    "of a bound that says something": int(result.lower(start) > 0.1 or least < 0.9),
                }
            )
    return tally


if __name__ == "__main__":
    campaign.main(check, __doc__)
