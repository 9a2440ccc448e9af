"""Finite models whose runs are far too long for plain iteration."""

from fractions import Fraction
from itertools import product

import numpy as np
import pytest
from scipy import sparse

import surefoot as sf

GOAL = sf.Specification("F g", {"g": sf.Box(1, 1)})


@pytest.mark.parametrize("bound", ["lower", "upper"])
@pytest.mark.parametrize("rare", [1e-8, 1e-12])
def test_a_rare_exit(rare, bound):
    model = sf.FiniteModel([[[1 - 2 * rare, rare, rare], [0, 1, 0], [0, 0, 1]]], [0, 1, 2])
    solution = sf.solve(model, GOAL, bound=bound, time_limit=50)
    assert solution.probability[0] == pytest.approx(0.5, abs=1e-3) and solution.stop_reason == "converged"
    assert solution.probability[0] <= 0.5 if bound == "lower" else solution.probability[0] >= 0.5


def exactly(rows):
    """The chance of reaching state 1 from each state, by elimination in fractions."""
    rows = [[Fraction(p) for p in row] for row in rows]
    for k in (0, *range(2, len(rows))):
        leaving, rows[k][k] = 1 - rows[k][k], 0
        rows[k] = [p / leaving if leaving else 0 for p in rows[k]]
        rows = [
            [0 if j == k else p + row[k] * q for j, (p, q) in enumerate(zip(row, rows[k]))] for row in rows
        ]
    return np.array([float(row[1]) for row in rows])


@pytest.mark.parametrize("seed", range(30))
def test_stiff_models_with_choices_and_end_components(seed):
    random, n = np.random.default_rng(seed), 6
    # Powers of two, so that each row sums to exactly 1.
    rows = 2.0 ** -random.choice([3, 18, 30], (2, n, n)) * (random.random((2, n, n)) < 0.35)
    rows[:, :, 1:3] *= 2.0**-8
    for action, state in product(range(2), range(n)):
        rows[action, state, random.choice([0, 3, 4, 5])] += 1 - rows[action, state].sum()
    rows[:, 1:3] = np.eye(n)[1:3]
    best = np.max(
        [
            exactly(rows[list(policy), range(n)])
            for policy in product(range(2), repeat=n)
            if policy[1:3] == (0, 0)
        ],
        axis=0,
    )
    lower, upper = (
        sf.solve(sf.FiniteModel(rows, range(n)), GOAL, bound=bound) for bound in ("lower", "upper")
    )
    assert np.all(lower.probability <= exactly(rows[lower.policy[0], range(n)]) + 1e-15) and np.all(
        best <= upper.probability + 1e-15
    )
    for solution in (lower, upper):
        assert np.abs(solution.probability - best).max() < (
            1e-6 if solution.stop_reason == "converged" else 0.02
        )


@pytest.mark.parametrize("may_retreat", [False, True])
def test_a_long_random_walk(may_retreat):
    n = 20_001
    walk = sparse.diags([0.5, 0.5], [-1, 1], (n, n), format="lil")
    walk[0, :2], walk[-1, -2:] = [1, 0], [0, 1]
    retreat = sparse.csr_matrix((np.ones(n), (np.arange(n), np.maximum(np.arange(n) - 1, 0))), (n, n))
    model, spec = sf.FiniteModel([retreat] * may_retreat + [walk.tocsr()], np.linspace(0, 1, n)), GOAL
    for bound in ("lower", "upper"):
        solution = sf.solve(model, spec, bound=bound)
        assert (
            solution.stop_reason == "converged"
            and np.abs(solution.probability - model.outputs.ravel()).max() < 1e-6
        )


def test_a_time_limit_ends_a_solve():
    model = sf.FiniteModel([[[1 - 2e-8, 1e-8, 1e-8], [0, 1, 0], [0, 0, 1]]], [0, 1, 2])
    solution = sf.solve(model, GOAL, time_limit=0)
    assert solution.stop_reason == "time limit" and solution.probability[0] <= 0.5
