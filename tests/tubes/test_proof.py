"""Each term of a tube's proof, against a closed form or samples. Without inputs, the tube is the run."""

import numpy as np
import pytest
from scipy import stats

import surefoot as sf

from ..helpers import line, reach

inf = np.inf


def by_tube(system, spec, start, **options):
    return sf.synthesize(system, spec, at=start, route="tube", gap=1e-6, **options)


def changed(result, **changes):
    """The result's tube with other parts, as a careless search might have proposed it."""
    return result._certificates[1]._with(**changes)


def staying(a, half, steps, start=0.0, push=lambda x: 0):
    """The chance that ``x+ = a x + push(x) + w`` stays within ``half``, for standard normal ``w``."""
    edges = np.linspace(-half, half, 1201)
    points = np.append((edges[1:] + edges[:-1]) / 2, start)
    kernel, value = np.diff(stats.norm.cdf(edges - (a * points + push(points))[:, None])), np.ones(1201)
    for _ in range(steps):
        value = kernel @ value[:-1]
    return value[-1]


@pytest.mark.parametrize("start", [0, 0.4, -3])
def test_one_face_has_the_normal_tail_from_any_start(start):
    system = line(0.8, 0, sf.Gaussian(std=0.3, mean=0.1), states=None)
    result = by_tube(system, reach(-inf, 1, "X[3] goal"), 0)
    truth = stats.norm.cdf(1, 0.512 * start + 0.244, 0.3 * np.sqrt(1 + 0.64 + 0.4096))
    assert truth - 1e-9 < result.lower(start) < truth


def test_no_tube_is_certain():
    assert 1 - 1e-12 < by_tube(line(0, 0, sf.Gaussian(std=1e-3)), reach(-1, 1, "X goal"), 0).lower(0) < 1


@pytest.mark.parametrize(("a", "half"), [(0.98, 9), (0.9, 5.5), (0.35, 2.7), (-0.9, 5.5), (0, 2.6)])
def test_correlated_steps_are_not_counted_twice(a, half):
    lower = by_tube(line(a, 0, sf.Gaussian(std=1), states=None), reach(-half, half, "G[0,30] goal"), 0).lower(
        0
    )
    truth, stds = staying(a, half, 30), np.sqrt(np.cumsum(a ** (2.0 * np.arange(30))))
    assert 1 - 1.75 * (1 - truth) < lower <= truth
    assert abs(a) < 0.5 or 1 - lower < 0.65 * np.sum(2 * stats.norm.sf(half / stds))


def test_the_sides_of_the_states_are_risks():
    result = by_tube(line(0, 0, sf.Gaussian(std=1), half=2), reach(-9, 9, "X goal"), 0)
    assert result.lower(0) == pytest.approx(1 - 2 * stats.norm.sf(2), abs=1e-9) and result.lower(2.1) == 0


@pytest.mark.parametrize("n", [1, 2, 3, 4, 5])
def test_inside_a_ball(n):
    system = sf.LinearSystem(np.zeros((n, n)), noise=sf.Gaussian(std=1), offset=np.ones(n))
    for truth, least in ((0.9, 0.0), (0.9999, 0.8)):
        spec = sf.Specification("X a", {"a": sf.Ball(np.ones(n), stats.chi.ppf(truth, n))})
        assert least <= by_tube(system, spec, np.ones(n)).lower(np.ones(n)) <= truth


@pytest.mark.parametrize(
    "wall", [sf.Ball([3, 4], 3), sf.Box([2**0.5] * 2, inf), sf.Polytope([[-1, 0.1], [-1, -0.1]], [-2, -2])]
)
def test_an_obstacle_is_as_far_as_its_nearest_point(wall):
    system = sf.LinearSystem(np.zeros((2, 2)), noise=sf.Gaussian(std=1))
    lower = by_tube(system, sf.Specification("X !wall", {"wall": wall}), [0, 0]).lower([0, 0])
    assert lower == pytest.approx(stats.norm.cdf(2), abs=1e-9)


def test_a_name_without_a_claim_may_hold():
    spec = sf.Specification("!wall U goal", {"goal": sf.Box(2, 3), "wall": sf.Box(-1, -0.5) | sf.Box(4, 5)})
    result = by_tube(line(1, 0, sf.Gaussian(std=0.01), offset=0.5), spec, 0)
    claims = changed(result).claims
    assert changed(result).lower_at(np.zeros((1, 1))) > 0.999
    for dropped in (0, 1, len(claims) - 1):
        assert changed(result, claims=np.delete(claims, dropped, axis=0)).lower_at(np.zeros((1, 1))) == 0


def test_a_tube_must_end_within_the_horizon():
    result = by_tube(line(1, 0, sf.Gaussian(std=0.01), offset=1), reach(2.5, 3.5), 0)
    bounds = [changed(result, horizon=horizon).lower_at(np.zeros((1, 1))).item() for horizon in (2, 3)]
    assert bounds == pytest.approx([0, 1])


def test_a_path_that_is_no_run_proves_nothing():
    result = by_tube(line(1, 1, sf.Gaussian(std=0.01)), reach(), 0)
    lazy = changed(result, feedforward=0 * changed(result).feedforward, gains=0 * changed(result).gains)
    assert result.lower(0) > 0.999 and lazy.lower_at(np.zeros((1, 1))) == 0


@pytest.mark.parametrize("kink", [1e-7, 0.5])
def test_inputs_saturate(kink):
    noise, spec = sf.Gaussian(std=1), reach(-3.5, 3.5, "G[0,10] goal")
    wide = by_tube(line(1.5, 1, noise, states=None, inputs=sf.Box(-99, 99)), spec, 0)
    for limit, least in ((0.5, 0), (2, 0), (6, 0.95)):
        tube = changed(
            wide, system=line(1.5, 1, noise, states=None, inputs=sf.Box(-limit, limit)), kink=kink, range=1e-3
        )
        tube = tube._with(
            gains=np.full_like(tube.gains, 1.5), path=0 * tube.path, feedforward=0 * tube.feedforward
        )
        truth = staying(1.5, 3.5, 10, push=lambda x, limit=limit: np.clip(-1.5 * x, -limit, limit))
        assert least <= tube.lower_at(np.zeros((1, 1))) <= truth


BENDS = {
    "square": lambda a, b: a**2,
    "cosine": lambda a, b: -np.cos(a / 2),
    "exponential": lambda a, b: np.exp(a),
    "product": lambda a, b: a * b,
    "correlated product": lambda a, b: (a + b) * (a + 0.5),
    "quotient": lambda a, b: a / (7 + b),
    "abs": lambda a, b: np.abs(a),
    "maximum": lambda a, b: np.maximum(a, b),
    "minimum": lambda a, b: -np.minimum(a, 2 * b + 1),
    "comparison": lambda a, b: b + 3.0 * (a > 1),
    "where": lambda a, b: np.where(a > 0.5, 3 + b, -b),
    "remainder in an operand": lambda a, b: np.exp(a**2 / 4),
    "saturated jump": lambda a, b: np.maximum(np.where(a > 0, 5.0, -5.0), b / 9),
    "nested": lambda a, b: np.tanh(a * b) + np.sqrt(9 + a) * np.abs(b),
}


@pytest.mark.parametrize("name", BENDS)
@pytest.mark.parametrize("noise", ["normal", "uniform"])
def test_the_remainder_and_the_range_of_each_operation(name, noise):
    """Two states are noise, and a third is a function of them a step later."""
    random, bend = np.random.default_rng(0), BENDS[name]
    draws = random.normal(size=(2, 2_000_000)) if noise == "normal" else random.uniform(-2, 2, (2, 2_000_000))
    law = sf.Gaussian(std=[1, 1, 0]) if noise == "normal" else sf.Uniform([-2, -2, 0], [2, 2, 0])
    system = sf.NonlinearSystem(
        lambda x, u: [0, 0, bend(x[0], x[1])], noise=law, states=sf.Box([-inf] * 3, inf), C=[0, 0, 1]
    )
    values = bend(*draws)
    for risk in (0.05, 0.01, 1e-3):
        lower = by_tube(system, reach(-inf, np.quantile(values, 1 - risk), "X X goal"), [0, 0, 0]).lower(
            [0, 0, 0]
        )
        assert lower <= 1 - 0.9 * risk
    far = values.max() + np.ptp(values)
    assert by_tube(system, reach(-inf, far, "X X goal"), [0, 0, 0]).lower([0, 0, 0]) > 0.99


def test_leaving_the_range_of_a_linearisation_is_a_risk():
    system = sf.NonlinearSystem(
        lambda x, u: [0, x[0] ** 2], noise=sf.Gaussian(std=[1, 0]), states=sf.Box([-inf] * 2, inf), C=[0, 1]
    )
    wide = by_tube(system, reach(-inf, 100, "X X goal"), [0, 0])
    narrow = changed(wide, spec=reach(-inf, 9, "X X goal"), range=0.1)
    assert 0.5 < narrow.lower_at(np.zeros((1, 2))) <= stats.chi2.cdf(9, 1)


def test_remainders_add_up():
    system = sf.NonlinearSystem(
        lambda x, u: [0, x[1] + x[0] ** 2],
        noise=sf.Gaussian(std=[1, 0]),
        states=sf.Box([-inf] * 2, inf),
        C=[0, 1],
    )
    lower = [by_tube(system, reach(-inf, most, "X[41] goal"), [0, 0]).lower([0, 0]) for most in (50, 1500)]
    assert lower[0] <= stats.chi2.cdf(50, 40) and lower[1] > 0.9999


def test_an_undefined_branch_counts_only_if_it_can_be_taken():
    def f(x, u):
        return np.where(x > 0, np.sqrt(x), 0.5 * x)

    system = sf.NonlinearSystem(f, noise=sf.Gaussian(std=0.01), states=sf.Box(-9, 9))
    assert by_tube(system, reach(-5, 5, "X X goal"), -4).lower(-4) > 0.999
    system = sf.NonlinearSystem(
        lambda x, u: 0 * np.log(x), noise=sf.Gaussian(std=0.1, mean=0.1), states=sf.Box(-9, 9)
    )
    assert by_tube(system, reach(-5, 5, "X X goal"), 1).lower(1) <= stats.norm.cdf(1)


@pytest.mark.parametrize(
    ("law", "total"),
    [
        (stats.expon(), stats.gamma(20)),
        (stats.poisson(2), stats.poisson(40)),
        (stats.bernoulli(0.3), stats.binom(20, 0.3)),
        (stats.norm(1, 2), stats.norm(20, 2 * 20**0.5)),
    ],
)
@pytest.mark.parametrize("sign", [1, -1])
def test_a_sum_of_tabulated_draws(law, total, sign):
    system = sf.LinearSystem(1, C=sign, noise=sf.Independent([law]))
    for above, end in ((True, total.isf(1e-4) + 0.5), (False, total.ppf(1e-3) - 0.5)):
        risk = total.sf(end) if above else total.cdf(end)
        low, high = sorted(sign * np.array([-inf, end] if above else [end, inf]))
        assert risk <= 1 - by_tube(system, reach(low, high, "X[20] goal"), 0).lower(0) < 30 * risk + 2e-3


@pytest.mark.parametrize("law", [stats.t(2), stats.cauchy(), stats.pareto(1.5)])
def test_the_ends_of_a_heavy_law_are_charged(law):
    most = law.isf(1e-5)
    lower = by_tube(
        sf.LinearSystem(0, noise=sf.Independent([law])), reach(-inf, most, "G[0,30] goal"), 0
    ).lower(0)
    assert 0.99 < lower <= (1 - 1e-5) ** 30


def test_bounded_noise_cannot_pass_its_reach():
    system = line(0.5, 0, sf.Uniform(-1, 1))
    assert by_tube(system, reach(-2.01, 2.01, "G[0,50] goal"), 0).lower(0) > 1 - 1e-9


def test_rounding_decides_no_face():
    """As it is written, ``f`` gives 0.099999994. Multiplied out, it would give 0.1."""
    system = sf.NonlinearSystem(lambda x, u: (x + 1e8) - 1e8, noise=sf.Gaussian(std=0), states=sf.Box(-1, 1))
    result = by_tube(system, reach(0.1 - 1e-12, 1, "X goal"), 0.1)
    assert result.lower(0.1) == result.simulate(0.1, runs=1).probability == 0


def test_a_state_that_nothing_touches_may_rest_on_a_face():
    system = sf.LinearSystem(
        np.diag([1, 0]), noise=sf.Gaussian(std=[0, 0.01]), states=sf.Box([0.3, -1], [1, 1])
    )
    on_it = sf.Box([0, -1], [0.3, 1])
    assert by_tube(system, sf.Specification("G[0,9] a", {"a": on_it}), [0.3, 0]).lower([0.3, 0]) > 0.999
    assert by_tube(system, sf.Specification("X !a", {"a": on_it}), [0.31, 0]).lower([0.3, 0]) == 0


def test_errors_that_overflow_prove_nothing():
    system = sf.LinearSystem([[1e100, -1e100], [1e100, 1e100]], noise=sf.Gaussian(std=1), C=[1, 1])
    assert by_tube(system, reach(-1, 1, "X[9] goal"), [0, 0]).lower([0, 0]) == 0


def test_an_overflow_on_another_axis_pairs_no_risks():
    system = sf.LinearSystem(np.diag([10, 0]), C=[0, 1], noise=sf.Gaussian(std=1))
    for steps in (155, 156, 157):
        assert by_tube(system, reach(-1, 1, f"X[{steps}] goal"), [0, 0]).lower([0, 0]) < 0.683


def test_a_tiny_normal_still_sees_the_noise():
    spec = sf.Specification("X a", {"a": sf.Polytope([[1e-170]], [1e-171])})
    assert by_tube(line(0, 0, sf.Gaussian(std=1)), spec, 0).lower(0) <= stats.norm.cdf(0.1)


@pytest.mark.parametrize(
    ("first", "start"), [(lambda x: x[0] * 0.1 * 10, 3), (lambda x: x[1] - 0.3 * x[1] - 0.7 * x[1], 0)]
)
def test_arithmetic_that_nearly_cancels_is_no_copy(first, start):
    system = sf.NonlinearSystem(
        lambda x, u: [first(x), 0], noise=sf.Gaussian(std=[0, 0.1]), states=sf.Box([0, -5], [3, 5])
    )
    result = by_tube(system, reach([0, -1], [3, 1], "G[0,20] goal"), [start, 0])
    assert result.lower([start, 0]) == 0 and result.simulate([start, 0], seed=0).probability < 0.1


def test_a_test_that_overflows_decides_no_branch():
    system = sf.NonlinearSystem(
        lambda x, u: np.where(1e308 * x > 0, 2.0, -198.0), noise=sf.Gaussian(std=3), states=sf.Box(-200, 200)
    )
    assert by_tube(system, reach(-30, 30, "X X goal"), 2).lower(2) <= stats.norm.cdf(2 / 3)


def test_infinite_limits_cost_nothing():
    system = sf.NonlinearSystem(
        lambda x, u: np.clip(0.5 * x, -inf, inf) * (x < inf), noise=sf.Gaussian(std=0.1), states=sf.Box(-9, 9)
    )
    assert by_tube(system, reach(-1, 1, "G[0,9] goal"), 0).lower(0) > 0.9999
