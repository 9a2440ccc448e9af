"""Each error term of the richer models, against closed forms. The grids are small, for the mutations."""

import numpy as np
import pytest
from scipy import stats

import surefoot as sf

from ..helpers import check_between, flat_cells_alone, reach

BOX, POINTS = sf.Box(-2, 2), np.linspace(-2, 2, 161)
cdf = stats.norm.cdf


def between(low, high, mean, std):
    return cdf((high - mean) / std) - cdf((low - mean) / std)


def expected(function, count=4000):
    """Of a smooth function of a standard normal number."""
    z = np.linspace(-8, 8, count)
    return function(z[:, None]).T @ stats.norm.pdf(z) * (z[1] - z[0])


def solved(f, noise, spec, cells=40, horizon=None, **parts):
    return sf.synthesize(
        sf.NonlinearSystem(f, noise=noise, **{"states": BOX, **parts}), spec, cells=cells, horizon=horizon
    )


@pytest.mark.parametrize("shift", [0, 0.3], ids=["relayed", "for each action"])
def test_noise_that_scales_with_the_state(shift):
    def f(x, u, w):
        return (0.5 * x + 3) * (1 + 0.1 * w) - 3 + shift * x

    def last(x):
        return between(-0.5, 1, (0.5 + shift) * x, 0.1 * (0.5 * x + 3))

    one, two = (
        solved(f, sf.Gaussian(), reach(-0.5, 1, f"X[{k}] goal"), 80, states=sf.Box(-5, 5)) for k in (1, 2)
    )
    check_between(one, POINTS, last(POINTS), gap=0.15)
    check_between(two, POINTS, expected(lambda z: last(f(POINTS, 0, z))), gap=0.15)


def test_a_draw_whose_mean_is_known_only_roughly():
    """All that the table says is that half of the mass lies somewhere on each side of 0."""
    noise = sf.Independent([stats.uniform(-1, 2)])
    noise._set(
        _tables=(
            noise._tables[0]._replace(knots=np.array([-1.0, 0, 1]), cdf=np.array([0, 0.5, 1]), blur=1.0),
        )
    )
    system = sf.NonlinearSystem(
        lambda x, u, w: [w[0] * (0.2 + 0.01 * x[0]) + 2 * w[1]],
        noise=sf.Independent([0, stats.norm()]),
        states=sf.Box(-20, 20),
    )
    system = system._with(
        noise=system.noise._with(_tables=(noise._tables[0], system.noise._tables[1]), _density=(True, True))
    )
    result = sf.synthesize(system, reach(0, 20, "X goal"), cells=400)
    for ends in ([-1, 0], [0, 1]):
        check_between(result, [0.0], np.mean([between(0, 20, 0.2 * end, 2) for end in ends]), gap=0.06)


def test_mass_at_a_threshold_counts_for_neither_side():
    noise = sf.Independent([stats.uniform()])
    noise._set(
        _tables=(
            noise._tables[0]._replace(
                knots=np.array([0, 0.4, 0.6, 1]), cdf=np.array([0, 0.4, 0.6, 1]), blur=0.4
            ),
        )
    )
    result = solved(lambda x, u, w: np.where(w < 0.5, 1.0, -1.0), noise, reach(0, 2, "X goal"), 4)
    assert (result.lower(0.5), result.upper(0.5)) == pytest.approx((0.4, 0.6))


@pytest.mark.parametrize(("low", "high"), [(-0.7, 0.9), (-2, 2), (-3, 1), (0, np.inf)])
@pytest.mark.parametrize("goal", [(-0.7, 0), (0.9, 1.5), (1, 2), (-1, 0.9)])
def test_clipping_puts_atoms_where_it_clips(low, high, goal):
    def f(x, u, w):
        return np.clip(0.9 * x + w, low, high)

    def last(x):
        ends = (-np.inf if goal[0] <= low else goal[0], np.inf if goal[1] >= high else goal[1])
        return between(*ends, 0.9 * x, 0.6) * (goal[0] <= high and low <= goal[1])

    check_between(solved(f, sf.Gaussian(std=0.6), reach(*goal, "X goal")), POINTS, last(POINTS), gap=0.01)


@pytest.mark.parametrize("limit", [-0.27, 0.27])
def test_a_clip_within_a_cell_is_read_where_it_is(limit):
    """From the last states, the first step all but surely lands on the limit."""
    sign = np.sign(limit)
    result = solved(
        lambda x, u, w, t: np.clip((x if t else x + 9 * sign) + w, *sorted([limit, -50 * sign])),
        sf.Gaussian(std=0.5),
        reach(*sorted([-0.4 * sign, -2 * sign]), "X X goal"),
        20,
        horizon=2,
    )
    truth = between(-2, -0.4, 0.27, 0.5)
    assert truth - 0.006 < result.lower(0) <= truth <= result.upper(0) < truth + 0.006


@pytest.mark.parametrize("std", [0.1, 1, 30])
def test_noise_wraps_around_and_so_does_a_region(std):
    system = sf.LinearSystem(1, noise=sf.Gaussian(std=std), offset=0.7, states=BOX, periodic=[0])
    result = sf.synthesize(system, reach(1.5, 2.5, "X goal"), cells=80)
    truth = sum(between(1.5 + 4 * turn, 2.5 + 4 * turn, POINTS + 0.7, std) for turn in range(-80, 80))
    check_between(result, POINTS, truth, gap=0.01 if std < 2 else 1)


def test_the_upper_bound_covers_each_input_against_a_disturbance():
    system = sf.LinearSystem(
        0.5,
        1,
        noise=sf.Gaussian(std=0.3),
        states=sf.Box(-4, 4),
        inputs=sf.Box(-1, 1),
        disturbances=sf.Box(-0.2, 0.5),
    )
    for cells in (16, 160):
        result = sf.synthesize(system, reach(-0.5, 0.5, "X goal"), cells=cells, actions=41)
        mean = 0.5 * POINTS + 0.15
        check_between(
            result,
            POINTS,
            between(-0.5, 0.5, 0.35 + np.maximum(np.abs(mean) - 1, 0), 0.3),
            gap=0.5 if cells == 16 else 0.06,
        )


def test_an_input_with_a_draw_is_covered_too():
    result = solved(
        lambda x, u, w: u + w * (0.5 + 0.01 * x),
        sf.Gaussian(),
        reach(0, 3, "X goal"),
        30,
        states=sf.Box(-3, 3),
        inputs=sf.Box(-1, 0.3),
    )
    check_between(result, POINTS, between(0, 3, 0.3, 0.5 + 0.01 * POINTS), gap=0.15)


def test_the_worst_disturbance_may_lie_within_its_box():
    system = sf.LinearSystem(0, noise=sf.Gaussian(std=0.1), states=sf.Box(-3, 3), disturbances=sf.Box(-1, 2))
    result = sf.synthesize(system, reach(-0.1, 0.1, "X !goal"), cells=120)
    check_between(result, POINTS, 1 - between(-0.1, 0.1, 0, 0.1), gap=0.1)


def test_rows_of_noise_lie_between_the_points_of_the_lattice():
    random = np.random.default_rng(0)
    points = random.uniform(-1, 1, (3000, 2))
    for rows in random.normal(0.2, 0.5, (8, 3, 2)):
        system = sf.LinearSystem(0.7 * np.eye(2), noise=sf.Samples(rows), states=sf.Box([-4, -4], 4))
        with flat_cells_alone():
            result = sf.synthesize(system, reach([0, 0], 4, "X goal"), cells=48)
        check_between(result, points, (0.7 * points[:, None] + rows >= 0).all(axis=2).mean(axis=1), gap=0.4)


def test_each_step_has_its_own_dynamics():
    levels = [1.0, -1.0, 0.25]
    result = solved(
        lambda x, u, t: 0 * x + levels[t],
        sf.Gaussian(std=0.4),
        reach(0, 1, "X (goal & X (!goal & X goal))"),
        states=sf.Box(-5, 5),
        horizon=3,
    )
    first, second, third = between(0, 1, np.array(levels), 0.4)
    check_between(result, POINTS, first * (1 - second) * third, gap=1e-3)


def tube(system, spec, start, **options):
    return sf.synthesize(system, spec, at=start, route="tube", **options).lower(start)


def test_a_tube_draws_hidden_noise_before_its_first_step():
    system = sf.NonlinearSystem(
        lambda x, u, w, d: 0.5 * x + 0.1 * w + d,
        noise=sf.Gaussian(mean=1),
        states=BOX,
        disturbances=sf.Box(-0.1, 0.05),
    )
    assert tube(system, reach(-2, 0.3, "X goal"), 0) == pytest.approx(cdf(1.5), abs=1e-6)
    assert tube(system, reach(-2, 0.5, "X X goal"), 0) == pytest.approx(
        cdf(0.275 / np.hypot(0.1, 0.05)), abs=1e-6
    )


def test_a_tube_charges_a_first_draw_from_beyond_the_samples():
    log = sf.Samples(np.linspace(-0.01, 0.01, 500), confidence=0.9)
    system = sf.NonlinearSystem(lambda x, u, w: (1 + x) * w, noise=log, states=BOX)
    missed = 1 - tube(sf.LinearSystem(0, noise=log, states=BOX), reach(-1, 1, "X goal"), 0)
    assert missed > 2 * np.log(20) / 500 and tube(system, reach(-1, 1, "X goal"), 0) == pytest.approx(
        1 - 2 * missed
    )


def test_a_tube_allows_for_columns_that_move_together():
    coin = np.array([[-1.0] * 4, [1.0] * 4])
    system = sf.LinearSystem(np.zeros((4, 4)), C=np.ones(4), noise=sf.Samples(coin))
    assert tube(system, reach(-9, 3.9, "X goal"), np.zeros(4)) <= 0.5
    assert tube(system, reach(-9, 4.1, "X goal"), np.zeros(4)) > 0.999


def test_a_tube_allows_for_the_controller_taking_another_turn():
    """Half a period away, the feedback pushes the other way."""
    system = sf.LinearSystem(1, 1, noise=sf.Gaussian(std=1), states=BOX, inputs=sf.Box(-50, 50), periodic=[0])
    assert tube(system, reach(-5.9, 5.9, "X X goal"), 0) < 2 * cdf(2) - 1


def test_a_seam_that_the_dynamics_notice_is_a_wall_for_tubes():
    def crossing(f):
        return tube(
            sf.NonlinearSystem(f, noise=sf.Gaussian(std=0.01), states=sf.Box(-np.pi, np.pi), periodic=[0]),
            reach(3.6, 4.4, "X X goal"),
            3,
        )

    assert crossing(lambda x, u: x + 0.5 + 0.01 * np.sin(x)) > 0.999 and crossing(lambda x, u: 1.15 * x) == 0


def test_a_part_that_finishes_early_must_stay_within_its_states():
    """The first state is in its goal at once, and leaves its box half the time. The last takes a step."""
    system = sf.LinearSystem(
        np.zeros((3, 3)),
        noise=sf.Gaussian(std=0.1),
        offset=[2, 0, 1.5],
        states=sf.Box([-2, -2, -3], [2, 2, 3]),
    )
    regions = {
        "a": sf.Box([-1, -np.inf, -np.inf], [1, np.inf, np.inf]),
        "b": sf.Box([-np.inf, -np.inf, 0.5], np.inf),
    }
    result = sf.synthesize(system, sf.Specification("F a & F b", regions), horizon=1, gap=0.6)
    parts = result._certificates[-1]
    assert parts.kind == "parts" and 0.49 < parts.lower_at(np.zeros((1, 3))).item() <= 0.5 <= result.upper(
        [0, 0, 0]
    )


def test_a_log_of_zeros_leaves_doubt():
    """Fifty zeros are the likeliest log of a law that jumps once in a hundred steps."""
    system = sf.LinearSystem(0.5, noise=sf.Samples(np.zeros(50), confidence=0.99), states=BOX)
    assert 0.5 < sf.synthesize(system, reach(-1, 1, "X goal"), cells=8).lower(0) <= 0.99
    assert 0.01 <= sf.synthesize(system, reach(1, 2, "X goal"), cells=8).upper(0) < 0.5


@pytest.mark.parametrize(
    "rule",
    [
        lambda a: a // 0.2,
        lambda a: np.where(a % 0.2 < 0.1, 5, 4),
        lambda a: np.where(a % 0.3 <= 1 % 0.3, 4, 5),
    ],
)
def test_whole_numbers_divided_by_a_fraction(rule):
    """Rounded, 1 / 0.2 is 5. Yet 1 // 0.2 is 4."""
    parts = {"states": sf.Box(0, 10), "integer": [0]}
    result = solved(lambda x, u, w: rule(0 * x + w), sf.Samples([1, 2]), reach(4, 4, "X goal"), 11, **parts)
    assert result.lower(0) <= np.mean(rule(np.array([1.0, 2.0])) == 4) <= result.upper(0)


@pytest.mark.parametrize("noise", [sf.Uniform(0, 1), sf.Gaussian(mean=0.5, std=0.2)], ids=repr)
def test_a_fair_coin_keeps_both_sides(noise):
    result = solved(lambda x, u, w: np.where(w < 0.5, 1 + 0.1 * x, -1), noise, reach(0, 2, "X goal"))
    check_between(result, POINTS, 0.5, gap=1e-9)
