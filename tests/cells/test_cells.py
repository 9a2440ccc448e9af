"""The cell method, against closed forms, a fine independent grid, and Monte Carlo."""

import numpy as np
import pytest
from scipy import stats

import surefoot as sf

from ..helpers import check_between, check_by_monte_carlo, flat_cells_alone, line, reach
from ..oracles import dense

load = sf.examples.load
X = np.linspace(-5, 5, 4001)


@pytest.fixture(autouse=True)
def method():
    """Slopes would hide a fault of flat cells that loosens a bound. `test_slopes` has their tests."""
    with flat_cells_alone():
        yield


LAWS = {
    "wide": (sf.Gaussian(std=2), stats.norm(0, 2)),
    "narrow": (sf.Gaussian(std=0.001), stats.norm(0, 0.001)),
    "gain is no variance": (sf.Gaussian(gain=0.5), stats.norm(0, 0.5)),
    "the gain alone scales the mean": (sf.Gaussian(gain=0.5, cov=4, mean=1), stats.norm(0.5, 1)),
    "uniform": (sf.Uniform(-0.2, 0.7), stats.uniform(-0.2, 0.9)),
    **{
        law.dist.name: (sf.Independent([law]), law)
        for law in (
            stats.laplace(0.1, 0.3),
            stats.cauchy(0, 0.05),
            stats.expon(-1),
            stats.poisson(1, -1.4321),
        )
    },
}


@pytest.mark.parametrize("cells", [3, 37, 400])
@pytest.mark.parametrize("a", [0, -0.83, 3.1])
@pytest.mark.parametrize("name", LAWS)
def test_one_step_has_its_closed_form(name, a, cells):
    noise, law = LAWS[name]
    result = sf.synthesize(line(a, 0, noise), reach(0.3137, 2.0713, "X goal"), cells=cells)
    check_between(
        result, X, law.cdf(2.0713 - a * X) - law.cdf(0.3137 - a * X), gap=0.04 if cells == 400 else 1.01
    )


@pytest.mark.parametrize("cells", [3, 37])
def test_staying_within_the_states_has_its_closed_form(cells):
    result = sf.synthesize(line(1.13, 0), reach(-9, 9, "X goal"), cells=cells)
    check_between(result, X, stats.norm.cdf(5, 1.13 * X, 0.5) - stats.norm.cdf(-5, 1.13 * X, 0.5))


def test_separate_axes_with_means_beyond_the_lattice():
    def f(x, u):
        return [3 * x[0], 0.5 * x[1] + 0.7 * (u[0] + 0.01 * u[0] ** 2)]

    system = sf.NonlinearSystem(
        f, noise=sf.Gaussian(std=0.1), states=sf.Box([-5, -5], [5, 5]), inputs=sf.Box(-1, 1)
    )
    result = sf.synthesize(system, reach([-1, 1], [1, 2]), cells=40)
    assert result.upper([4, 0]) < 1e-9 and result.upper([0, 1.5]) == 1


def test_without_noise_a_grid_line_counts():
    system = line(0, 0, sf.Gaussian(std=0), offset=2)
    result = sf.synthesize(system, reach(1, 2, "X goal"), cells=10)
    assert result.upper(0) == 1
    system = line(0.5, 0, sf.Gaussian(std=0))
    check_between(sf.synthesize(system, reach(1, 2, "X goal"), cells=100), X, (X >= 2) & (X <= 4), gap=0.06)


@pytest.mark.parametrize(
    "gain", [[[0.5, 0], [0.4, 0.2]], [[0.5], [-0.3]], [[0.05], [0.04]], [[0], [0.3]], [[0.5, 0], [0, 0.3]]]
)
@pytest.mark.parametrize("A", [[[0.9, 0.3], [-0.2, 0.8]], [[0.3, 0], [0, 0.1]]])
def test_correlated_and_singular_noise_in_one_step(gain, A):
    system = sf.LinearSystem(A, noise=sf.Gaussian(gain=gain), states=sf.Box([-2, -2], [2, 2]))
    goal, x = (
        [np.array([0.0, 1.5]), np.array([-1.0, 0.0])],
        np.random.default_rng(0).uniform(-2, 2, (1, 20_000, 2)),
    )
    means, gain = x @ np.transpose(A), np.array(gain)
    if gain.shape[1] == 2:
        truth = dense.correlated_kernel(means, gain @ gain.T, goal)
    else:
        truth = dense.line_kernel(means, gain[:, 0] + 1e-200, goal)
    for cells, gap in ((8, 1), (80, 0.2)):
        result = sf.synthesize(system, reach([0, -1], [1.5, 0], "X goal"), cells=cells)
        check_between(result, x[0], truth.ravel(), gap=gap)


@pytest.mark.parametrize("actions", [2, 9])
@pytest.mark.parametrize(
    "f",
    [lambda x, u: 0.9 * x + 2 * u, lambda x, u: x * np.cos(3 * u) + np.sin(2 * x) * x],
    ids=["affine", "mixed"],
)
def test_the_upper_bound_covers_inputs_between_the_actions(f, actions):
    system = sf.NonlinearSystem(f, noise=sf.Gaussian(std=0.1), states=sf.Box(-5, 5), inputs=sf.Box(-1, 1))
    result = sf.synthesize(system, reach(0.3, 0.6, "X goal"), cells=500, actions=actions)

    def chance(u):
        return stats.norm.cdf(0.6, f(X, u), 0.1) - stats.norm.cdf(0.3, f(X, u), 0.1)

    taken = np.array([result.controller()(x)[0] for x in X])
    best = chance(np.linspace(-1, 1, 801)[:, None]).max(axis=0)
    check_between(result, X, chance(taken), best)
    assert np.mean(result.upper(X) - best) < 0.06


def test_means_far_beyond_the_states_fail():
    result = sf.synthesize(line(40, 0.5), reach(-9, 9, "X goal"), cells=500, actions=3)
    assert result.upper([-4, 4]).max() < 1e-9 and result.lower(0) > 0.99


def test_unbounded_inputs_and_states():
    spec, best = reach(2, 3, "X goal"), 2 * stats.norm.cdf(1) - 1
    result = sf.synthesize(line(inputs=None), spec, cells=200, actions=[-1, 1])
    assert np.all(result.upper(X) >= best) and result.upper(X).max() < best + 0.02
    result = sf.synthesize(line(1.5, 0, states=None), reach(1, np.inf, "X goal"), cells=300)
    check_between(result, 3 * X, stats.norm.sf(1, 4.5 * X, 0.5), gap=1)
    assert result.upper(0) - result.lower(0) < 0.02 and "unbounded" in result.notes[0]


def test_an_output_map_and_a_region_smaller_than_a_cell():
    system = sf.LinearSystem(
        0.5 * np.eye(2), C=[1, -2], noise=sf.Gaussian(std=0.2), states=sf.Box([-3, -3], [3, 3])
    )
    x = np.random.default_rng(0).uniform(-2, 2, (2000, 2))
    law = stats.norm(0.5 * x @ [1, -2], 0.2 * 5**0.5)
    for low, high in ((-0.4, 1.1), (0.511, 0.512)):
        result = sf.synthesize(system, reach(low, high, "X goal"), cells=200)
        check_between(result, x, law.cdf(high) - law.cdf(low), gap=0.1)


def test_a_scaled_output_keeps_regions_on_grid_lines():
    plain = sf.synthesize(line(), reach(0.7, 1.3), cells=100, horizon=3)
    scaled = sf.synthesize(line(C=0.37), reach(0.37 * 0.7, 0.37 * 1.3), cells=100, horizon=3)
    assert scaled.gap == pytest.approx(plain.gap, abs=1e-6)


def test_the_first_letter_is_read_from_the_state_itself():
    result = sf.synthesize(line(), reach(0.31, 0.32, "goal"), cells=4)
    assert (
        result.lower([0.31, 0.315, 0.33, 7]).tolist()
        == result.upper([0.31, 0.315, 0.33, 7]).tolist()
        == [1, 1, 0, 0]
    )


@pytest.mark.parametrize("horizon", [0, 1])
def test_a_one_step_path_counts_at_horizon_one(horizon):
    result = sf.synthesize(line(1, 1, sf.Gaussian(std=0.01)), reach(), cells=100, actions=3, horizon=horizon)
    assert (result.lower(1.5), result.upper(1.5), result.lower(2)) == pytest.approx(
        (horizon, horizon, 1), abs=1e-9
    )


def random_line(seed):
    random = np.random.default_rng(seed)
    a, b, c = random.uniform(0.6, 1.1), random.uniform(0.2, 0.6), random.uniform(0, 0.4) * (seed % 2)
    edge, std = random.uniform(0.5, 1.5), random.uniform(0.3, 0.8)
    goal, avoid = (edge, edge + random.uniform(0.3, 1)), (-edge - 0.5, -edge + 0.5)
    return lambda x, u: a * x + b * u + c * np.sin(2 * x + u), std, goal, avoid, [None, 8][seed // 2 % 2]


def test_the_optimum_of_random_lines_lies_between_the_bounds():
    starts, gaps = np.linspace(-3, 3, 241), []
    for f, std, goal, avoid, horizon in map(random_line, range(12)):
        optimum = dense.optimum_1d(f, std, (-3, 3), (-1, 1), goal, avoid, horizon, starts)
        system = sf.NonlinearSystem(f, noise=sf.Gaussian(std=std), states=sf.Box(-3, 3), inputs=sf.Box(-1, 1))
        spec = sf.Specification("!avoid U goal", {"goal": sf.Box(*goal), "avoid": sf.Box(*avoid)})
        for cells, actions in ((7, 2), (60, 5), (2000, 21)):
            result = sf.synthesize(system, spec, cells=cells, actions=actions, horizon=horizon)
            lower, upper = result.lower(starts), result.upper(starts)
            assert np.all(lower <= optimum + 2e-5) and np.all(optimum <= upper + 2e-5)
        gaps.append(np.mean(upper - lower))
    assert np.median(gaps) < 0.02


def test_the_gap_shrinks_in_proportion_to_the_cell_width():
    case = load("carpark2d")
    gaps = [sf.synthesize(case.system, case.spec, cells=n, actions=9, horizon=5).gap for n in (80, 160, 320)]
    assert gaps[0] / gaps[1] == pytest.approx(2, abs=0.25) and gaps[1] / gaps[2] == pytest.approx(2, abs=0.25)


@pytest.mark.parametrize(("name", "gap"), [("carpark2d", 0.01), ("package_delivery", 0.01), ("robot", 1)])
def test_the_planar_cases_at_200_cells(name, gap):
    case = load(name)
    result = sf.synthesize(case.system, case.spec, cells=200, actions=5)
    assert result.lower(case.starts).min() >= 0.99 and result.gap <= gap
    check_by_monte_carlo(name, result, case.starts[-1], 4000)


@pytest.mark.parametrize(
    ("name", "cells", "start"),
    [
        ("vanderpol", [300, 100], [-1, 1]),
        ("arch_vanderpol", [300, 100], [2, 2]),
        ("arch_robot", 100, [-9, 9]),
        ("arch_building4d", [30, 30, 10, 10], [20, 20, 33, 33]),
        ("arch_anaesthesia", [25, 100, 100], [3, 5, 9.9]),
        ("vehicle3d", [30, 30, 20], [3, -3, 0.6]),
    ],
)
def test_monte_carlo_lies_between_the_bounds(name, cells, start):
    case = load(name)
    check_by_monte_carlo(name, sf.synthesize(case.system, case.spec, cells=cells, actions=3), start, 4000)


def test_decide():
    result = sf.synthesize(line(), reach(), cells=400, horizon=3)
    optimum = dense.optimum_1d(
        lambda x, u: 0.9 * x + 0.5 * u, 0.5, (-5, 5), (-1, 1), (2, 3), (-5, -5), 3, np.zeros(1)
    )[0]
    assert 0.1 < optimum < 0.4
    assert [result.decide(0, optimum + by) for by in (-0.03, 0, 0.03)] == [
        "achievable",
        "undecided",
        "impossible",
    ]


def test_a_safe_place_to_wait_is_reported():
    spec = sf.Specification("!wall U goal", {"goal": sf.Box(3, 4), "wall": sf.Box(1, 3)})
    result = sf.synthesize(line(0.5, 0.5, sf.Gaussian(std=0.1)), spec, cells=100)
    assert result.lower(0) < 1e-6 and result.upper(0) > 0.99 and "wait safely" in result.notes[0]


def test_notes_name_common_mistakes():
    assert "No controller" in sf.synthesize(line(), reach(7, 8)).notes[0]
    assert "outside states" in sf.synthesize(line(), reach(), at=9).notes[-1]
    assert "wait" not in str(sf.synthesize(line(), reach(-4, 4, "G[0,20] goal"), cells=9).notes)


@pytest.mark.parametrize(
    ("given", "meant"), [([1.0], [1]), ([[1]], [1]), ([3], [-1, 0, 1]), ([[3]], [-1, 0, 1]), (1, [0])]
)
def test_one_number_is_an_action_or_a_count(given, meant):
    assert sf.synthesize(line(), reach(), cells=5, actions=given).actions.ravel().tolist() == meant


def test_undefined_dynamics_fail_below_and_succeed_above_with_one_warning():
    system = sf.NonlinearSystem(
        lambda x, u: np.sqrt(x) + 1 / (x - 3), noise=sf.Gaussian(std=0.1), states=sf.Box(-5, 5)
    )
    for options in ({"cells": 99}, {"gap": 0.6}):
        with pytest.warns(UserWarning, match="undefined") as caught:
            result = sf.synthesize(system, reach(-9, 9, "X goal"), **options)
        assert len(caught) == 1
        assert (result.lower([-1, 3]).tolist(), result.upper([-1, 3]).tolist()) == ([0, 0], [1, 1])
        assert result.lower(1) > 0.999


def test_the_order_of_the_states_does_not_matter_when_one_has_no_noise():
    def bounds(order):
        system = sf.LinearSystem(
            np.array([[0.9, 0.3], [-0.2, 0.8]])[order][:, order],
            noise=sf.Gaussian(std=np.array([0.0, 0.6])[order]),
            states=sf.Box([-2, -2], [2, 2]),
        )
        spec = sf.Specification("F goal", {"goal": sf.Polytope(np.array([[-1.0, -0.3]])[:, order], [-0.5])})
        return sf.synthesize(system, spec, cells=20, horizon=6).lower_values[0].transpose(order)

    first, second = bounds([0, 1]), bounds([1, 0])
    assert np.ptp(first) > 0.5
    np.testing.assert_allclose(first, second, atol=1e-9)


def test_correlated_noise_is_split_alike_in_any_units_and_order():
    random = np.random.default_rng(0)
    for _ in range(20):
        gain, order = random.normal(size=(3, 3)), random.permutation(3)
        own, other = (sf.Gaussian(gain=g)._disturbance(3) for g in (gain, 1e6 * gain[order]))
        np.testing.assert_allclose(1e6 * own.directions[:, order], other.directions, atol=1.0)


def test_an_unbounded_axis_gets_a_grid_where_a_region_meets_its_finite_side():
    states = sf.Box([-2, -2], [np.inf, 2])
    system = sf.LinearSystem([[1, 0], [0.5, 2]], C=[[-1, 0.5]], noise=sf.Gaussian(std=0), states=states)
    assert sf.synthesize(system, reach(-np.inf, 2.5), cells=32, horizon=2).lower([-1, 0]) == 1
