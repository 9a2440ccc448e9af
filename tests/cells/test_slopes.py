"""Slopes, against closed forms and quadrature. Their errors are too small for a simulation to see."""

import numpy as np
import pytest
from scipy import stats

import surefoot as sf
from surefoot._cells import slopes
from surefoot._problems.problem import Problem
from surefoot._support.runtime import Runtime

from ..helpers import check_between, check_by_monte_carlo, line, reach, slopes_alone
from ..oracles import dense, nystrom
from .test_cells import LAWS, X, random_line


@pytest.fixture(autouse=True)
def method():
    with slopes_alone():
        yield


def points(n, count=20_000, half=2):
    return np.random.default_rng(0).uniform(-half, half, (count, n))


@pytest.mark.parametrize("cells", [3, 20, 200])
@pytest.mark.parametrize("a", [0, -0.83, 3.1])
@pytest.mark.parametrize("name", LAWS)
def test_one_step_has_its_closed_form(name, a, cells):
    noise, law = LAWS[name]
    result = sf.synthesize(line(a, 0, noise), reach(0.5, 2, "X goal"), cells=cells)
    gap = 1.01 if cells < 200 else 0.04 if name in ("narrow", "poisson") else 0.005
    check_between(result, X, law.cdf(2 - a * X) - law.cdf(0.5 - a * X), gap=gap)


@pytest.mark.parametrize("cells", [10, 20, 100])
@pytest.mark.parametrize(
    "law", [stats.norm(0, 0.6), stats.logistic(0.1, 0.3), stats.t(3, 0, 0.4)], ids=["normal", "logistic", "t"]
)
@pytest.mark.parametrize("horizon", [2, 7, None])
def test_many_steps_of_any_law_enclose_their_integral(law, cells, horizon):
    def f(x, u):
        return 0.8 * x + 0.5 * np.sin(2 * x)

    noise = sf.Gaussian(std=0.6) if law.dist.name == "norm" else sf.Independent([law])
    system = sf.NonlinearSystem(f, noise=noise, states=sf.Box(-5, 5))
    spec = sf.Specification("!avoid U goal", {"goal": sf.Box(2, 3), "avoid": sf.Box(-2, -1)})
    truth = nystrom.reach_avoid(f, law, (-5, 5), (2, 3), (-2, -1), horizon, X, pieces=100)
    result = sf.synthesize(system, spec, cells=cells, horizon=horizon)
    assert np.all(result.lower(X) <= truth + 1e-8) and np.all(truth <= result.upper(X) + 1e-8)
    assert cells < 100 or result.gap < (0.03 if horizon is None else 0.004)


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("settings", [{"cells": 25, "actions": 3}, {"cells": 90}, {"gap": 0.006}], ids=str)
def test_the_returned_controller_attains_its_bound_and_none_beats_the_upper(seed, settings):
    f, std, goal, avoid, horizon = random_line(seed)
    system = sf.NonlinearSystem(f, noise=sf.Gaussian(std=std), states=sf.Box(-3, 3), inputs=sf.Box(-1, 1))
    spec = sf.Specification("!avoid U goal", {"goal": sf.Box(*goal), "avoid": sf.Box(*avoid)})
    result, starts = sf.synthesize(system, spec, horizon=horizon, **settings), np.linspace(-3, 3, 1001)

    def mean(x, time):
        policy = result.policy[0] if horizon is None else result.policy[time, 0]
        return f(x, result.actions[policy[np.searchsorted(result.edges[0][1:-1], x, side="right")], 0])

    if result.cells[0] < 400:
        own = nystrom.reach_avoid(
            mean, stats.norm(0, std), (-3, 3), goal, avoid, horizon, starts, result.edges[0]
        )
        assert np.all(result.lower(starts) <= own + 1e-8) and np.all(own <= result.upper(starts) + 1e-8)
    best = dense.optimum_1d(f, std, (-3, 3), (-1, 1), goal, avoid, horizon, starts, actions=81)
    assert np.all(best <= result.upper(starts) + 1e-6)


def test_values_from_another_policy_are_no_proof():
    """The search starts from those of the last grid, whatever its actions were."""
    problem, edges = Problem(line(), reach(), None, 0.01, None, Runtime()), (np.linspace(-5, 5, 21),)

    def bound(actions, earlier=None):
        guide, limits = slopes.Guide(earlier=earlier), {"tolerance": 1e-3, "stall": 0, "work": 1e7}
        return slopes.lower_bound(problem, edges, np.array(actions)[:, None], guide, **limits).bound

    good = bound([0.0, 1.0])
    poor = bound([-1.0, -0.9], (edges, good)).tables
    middles, actions = edges[0][:-1] + 0.25, np.array([-1.0, -0.9])[poor.policy[0] % 2]

    def mean(x, _):
        return 0.9 * x + 0.5 * actions[np.searchsorted(edges[0][1:-1], x)]

    truth = nystrom.reach_avoid(mean, stats.norm(0, 0.5), (-5, 5), (2, 3), (-5, -5), None, middles, edges[0])
    assert np.all(poor.planes[0, :, 0] <= truth) and good.tables.values[0, 10] > truth[10] + 0.3


@pytest.mark.parametrize("n", [2, 3, 4])
@pytest.mark.parametrize("cells", [4, 8, 12])
def test_two_steps_in_several_states_are_a_product(n, cells):
    a, std = np.array([0.9, -0.7, 0.5, 1.1])[:n], np.array([0.5, 0.8, 0.4, 0.7])[:n]
    system = sf.LinearSystem(np.diag(a), noise=sf.Gaussian(std=std), states=sf.Box([-2] * n, 2))
    result, x = sf.synthesize(system, reach([-1] * n, 1, "X goal & X X goal"), cells=cells), points(n)
    y, weights = nystrom.rule([-1, 0, 1], 20)
    then = stats.norm.cdf(1, a * y[:, None], std) - stats.norm.cdf(-1, a * y[:, None], std)
    truth = np.prod(
        [stats.norm.pdf(y, a[i] * x[:, [i]], std[i]) @ (weights * then[:, i]) for i in range(n)], 0
    )
    check_between(result, x, truth, gap=0.1 if cells == 12 else 1)


@pytest.mark.parametrize(
    "gain", [[[0.5, 0], [0.4, 0.2]], [[0.5], [-0.3]], [[0.05], [0.4]], [[0], [0.3]], [[0.5, 0], [0, 0.3]]]
)
def test_coupled_states_and_correlated_noise_in_one_step(gain):
    def f(x, u):
        return [0.9 * x[0] + 0.3 * x[1] * np.cos(x[0]), 0.8 * x[1] - 0.2 * x[0] ** 2]

    system = sf.NonlinearSystem(f, noise=sf.Gaussian(gain=gain), states=sf.Box([-2, -2], [2, 2]))
    goal, x, gain = [np.array([0.0, 1.5]), np.array([-1.0, 0.0])], points(2), np.array(gain)
    means = np.transpose(f(x.T, None))[None]
    truth = (
        dense.correlated_kernel(means, gain @ gain.T, goal)
        if gain.shape[1] == 2
        else dense.line_kernel(means, gain[:, 0] + 1e-200, goal)
    )
    for cells, gap in ((8, 1), (80, 0.025)):
        result = sf.synthesize(system, reach([0, -1], [1.5, 0], "X goal"), cells=cells)
        check_between(result, x, truth.ravel(), gap=gap)


@pytest.mark.parametrize("n", [3, 4])
def test_noise_that_enters_with_the_input(n):
    gain, x = np.array([0.02, 0.3, -0.1, 0.05])[:n], points(n)
    system = sf.LinearSystem(0.5 * np.eye(n), noise=sf.Gaussian(gain=gain), states=sf.Box([-2] * n, 2))
    result = sf.synthesize(system, reach([-0.5] * n, 2, "X goal"), cells=16)
    check_between(
        result, x, dense.line_kernel(0.5 * x[None], gain, [np.array([-0.5, 2])] * n).ravel(), gap=0.65
    )


@pytest.mark.parametrize("cells", [10, 100])
@pytest.mark.parametrize("m", [1, 2, 4])
def test_the_upper_bound_covers_all_inputs(m, cells):
    def f(x, u):
        return 0.6 * x + 1.5 * np.sin(u[0]) + 0.1 * np.sum(u[1:])

    system = sf.NonlinearSystem(
        f, noise=sf.Gaussian(std=0.4), states=sf.Box(-5, 5), inputs=sf.Box([-1] * m, 1)
    )
    result = sf.synthesize(system, reach(0, 1, "X goal"), cells=cells, actions=2)
    pull = 1.5 * np.sin(1) + 0.1 * (m - 1)
    mean = np.clip(0.5, 0.6 * X - pull, 0.6 * X + pull)
    best = stats.norm.cdf(1, mean, 0.4) - stats.norm.cdf(0, mean, 0.4)
    assert np.all(best <= result.upper(X) + 1e-10) and (
        cells == 10 or np.mean(result.upper(X) - best) < 0.004
    )


def test_a_cell_with_two_letters_gets_a_plane_below_both():
    spec = sf.Specification(
        "X(a & X b | !a & X c)", {"a": sf.Box(-0.3, 0.4), "b": sf.Box(0, 5), "c": sf.Box(-5, 0)}
    )
    result, law = sf.synthesize(line(0.9, 0, sf.Gaussian(std=2)), spec, cells=4), stats.norm(0, 2)
    y, weights = nystrom.rule([-5, -2, -0.3, 0.4, 2, 5], 20)
    low = np.where((y > -0.3) & (y < 0.4), 0, -5)
    truth = law.pdf(y - 0.9 * X[:, None]) @ (weights * (law.cdf(low + 5 - 0.9 * y) - law.cdf(low - 0.9 * y)))
    check_between(result, X, truth)


def test_the_arrays_hold_on_whole_cells():
    result = sf.synthesize(line(0.9, 0), reach(), cells=20, horizon=4)
    x = X[(X < 2) | (X > 3)]
    truth = nystrom.reach_avoid(lambda x, _: 0.9 * x, stats.norm(0, 0.5), (-5, 5), (2, 3), (-5, -5), 4, x)
    cell = np.searchsorted(result.edges[0][1:-1], x, side="right")
    lower, upper = result.lower_values[0, cell], result.upper_values[0, cell]
    assert np.all(lower <= truth + 1e-9) and np.all(truth <= upper + 1e-9)
    assert np.mean(upper - lower) > 1.5 * np.mean(result.upper(x) - result.lower(x))


@pytest.mark.parametrize("horizon", [6, None])
def test_halving_the_cells_divides_the_gap_by_three_or_more(horizon):
    def f(x, u):
        return [0.9 * x[0] + 0.3 * np.sin(x[1]), 0.7 * x[1] - 0.2 * x[0] + 0.4 * u[0]]

    system = sf.NonlinearSystem(
        f, noise=sf.Gaussian(std=0.6), states=sf.Box([-2, -2], 2), inputs=sf.Box(-1, 1)
    )
    spec = reach([1, 0], [2, 1])
    gaps = np.array(
        [sf.synthesize(system, spec, cells=n, actions=33, horizon=horizon).gap for n in (16, 32, 64)]
    )
    assert np.all(gaps[:-1] / gaps[1:] > 3), gaps


def test_an_axis_without_noise_keeps_the_second_order():
    system = sf.LinearSystem(
        [[1, 0.3], [0, 0.9]], noise=sf.Gaussian(std=[0, 0.5]), states=sf.Box([-4, -3], [4, 3])
    )
    spec = reach([-4, 0], [4, 3], "X[8] goal")
    gaps = np.array([sf.synthesize(system, spec, cells=n, at=[0.3, 0.1]).gap for n in (24, 48, 96)])
    assert np.all(gaps[:-1] / gaps[1:] > 3), gaps


@pytest.mark.parametrize(
    ("name", "cells", "start"),
    [
        ("vanderpol", [42, 40], [-1, 1]),
        ("arch_building4d", [12, 12, 4, 4], [20, 20, 33, 33]),
        ("vehicle3d", [20, 20, 12], [3, -3, 0.6]),
    ],
)
def test_monte_carlo_lies_between_the_bounds(name, cells, start):
    case = sf.examples.load(name)
    check_by_monte_carlo(
        name, sf.synthesize(case.system, case.spec, cells=cells, actions=3, gap=0.1), start, 4000
    )


def test_a_heavy_left_tail_leaves_digits_for_the_rest():
    law = stats.levy_l(scale=0.3)
    result = sf.synthesize(line(0.9, 0, sf.Independent([law])), reach(0.5, 2, "X goal"), cells=100)
    check_between(result, X, law.cdf(2 - 0.9 * X) - law.cdf(0.5 - 0.9 * X), gap=0.02)
