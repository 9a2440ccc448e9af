"""Richer models as users meet them: what they combine with, and what they say to mistakes."""

import pickle

import control
import numpy as np
import pytest
from scipy import stats

import surefoot as sf

from ..helpers import line, reach

NOISE, BOX, UNIT = sf.Gaussian(std=0.3), sf.Box(-2, 2), sf.Box(-1, 1)
STAY = reach(-1, 1, "G[0,5] goal")


def model(f, noise=NOISE, **parts):
    return sf.NonlinearSystem(f, noise=noise, **{"states": BOX, "inputs": UNIT, **parts})


def cart(**parts):
    sensor = sf.Sensor(C=[1, 0], noise=sf.Gaussian(std=0.15, mean=0.3))
    return sf.LinearSystem(
        [[1, 0.2], [0, 0.9]],
        [0, 0.3],
        [1, 0],
        noise=sf.Gaussian(std=[0, 0.1]),
        inputs=sf.Box(-3, 3),
        **{"sensor": sensor, **parts},
    )


def test_noise_that_is_only_added_takes_the_same_path():
    added = model(lambda x, u: 0.9 * x + 0.5 * u)
    taken = model(
        lambda x, u, w: 0.9 * x + 0.5 * (u + 2 * w[0]) + w[1] - 1, sf.Independent([stats.norm(0, 0.3), 1])
    )
    inside = model(lambda x, u, *, w: 0.9 * (x + w / 3) + 0.5 * u, sf.Gaussian())
    first, second, third = (
        sf.synthesize(system, STAY, cells=200).lower(0) for system in (added, taken, inside)
    )
    assert (
        taken._is_plain
        and inside._is_plain
        and first == pytest.approx(third, abs=1e-9) == pytest.approx(second, abs=2e-3)
    )


@pytest.mark.parametrize(
    "noise",
    [sf.Gaussian(), sf.Uniform(-2, 2), sf.Independent([stats.poisson(30)]), sf.Samples(np.arange(50))],
)
def test_a_comparison_of_any_noise_is_a_choice_of_mode(noise):
    threshold = {sf.Gaussian: 0.3, sf.Uniform: -1}.get(type(noise), 30)
    chance = {sf.Gaussian: stats.norm.cdf(0.3), sf.Uniform: 0.25, sf.Samples: 0.62}.get(
        type(noise), stats.poisson(30).cdf(30)
    )
    result = sf.synthesize(
        model(lambda x, u, w: 0 * x + (0.5 if 2 * w[0] <= 2 * threshold else -1.5), noise),
        reach(0, 1, "X goal"),
        cells=4,
    )
    assert (result.lower(0), result.upper(0)) == pytest.approx((chance, chance), abs=1e-9)


def test_the_columns_of_a_log_stay_together():
    rows = np.random.default_rng(0).normal(size=(300, 1)) * [0.5, -0.5]
    system = sf.LinearSystem(np.zeros((2, 2)), noise=sf.Samples(rows), states=sf.Box([-3, -3], 3))
    result = sf.synthesize(system, reach([0, -3], [3, 0], "X goal"), at=[0, 0])
    assert (
        result.lower([0, 0]) - 1e-12
        <= np.mean(rows[:, 0] > 0)
        <= result.upper([0, 0])
        < result.lower([0, 0]) + 0.01
    )
    assert np.allclose(result.simulate([0, 0], runs=20, seed=0).states[:, 1].sum(axis=1), 0)


def test_a_simulation_takes_a_disturbance_or_plays_a_hard_one():
    result = sf.synthesize(
        line(0.9, 0.1, sf.Gaussian(std=0.15), disturbances=sf.Box(-0.25, 0.25)), STAY, at=0
    )
    calm, hard = (result.simulate(0, runs=4000, seed=0, disturbance=d) for d in (0, None))
    assert (
        result.lower(0) <= hard.interval(0.9999)[1]
        and hard.probability < result.upper(0) + 0.03 < calm.probability - 0.05
    )
    runs = [
        result.simulate(0, runs=1, steps=1, seed=0, disturbance=d).states[0, 1, 0] for d in (0, [0.2, -0.2])
    ]
    assert runs[1] - runs[0] == pytest.approx(0.2)


def test_time_is_traced_as_far_as_a_horizon_needs(tmp_path):
    level = 0.1 * (np.arange(400) % 3)
    system = model(lambda x, u, t: 0.5 * x + level[t], inputs=None)
    assert system.f(1, t=350) == pytest.approx(0.7)
    sf.synthesize(system, reach(formula="F goal"), horizon=320, cells=4).save(tmp_path / "file")
    assert sf.load(tmp_path / "file").system.f(1, t=319) == pytest.approx(0.6)
    with pytest.raises(ValueError, match="fails at t = 400, within the horizon of 500"):
        sf.synthesize(system, STAY, horizon=500)
    with pytest.raises(ValueError, match="knows only its first 300 steps"):
        sf.synthesize(pickle.loads(pickle.dumps(system)), STAY, horizon=310)


def test_a_tube_follows_a_forecast():
    system = model(lambda x, u, t: x + 0.3 * u + 0.25 * np.sin(t), sf.Gaussian(std=0.001))
    result = sf.synthesize(system, reach(-0.02, 0.02, "G[0,30] goal"), at=0, horizon=30, route="tube")
    assert result.lower(0) > 0.999 and result.simulate(0, seed=0).probability == 1


def test_a_seam_costs_nothing():
    results = [
        sf.synthesize(line(1, 0.2, half=2, periodic=[0]), reach(at - 1, at + 1, "G[0,8] goal"), cells=200)
        for at in (0, 2)
    ]
    assert (
        results[0].lower(0.3)
        == pytest.approx(results[1].lower(-1.7), abs=1e-6)
        == pytest.approx(results[1].lower(10.3), abs=1e-6)
    )
    assert results[1].controller()(2.3) == results[1].controller()(-1.7) and results[1].lower(2.3) > 0.3
    assert np.abs(results[1].simulate(2, seed=0).states).max() <= 2


def test_whole_numbers_do_not_drift():
    """A clock that wraps, and a rule with ties that rounding must not blur."""

    def f(x, u, w):
        return [x[0] + 1, np.floor(0.9 * x[1]) + np.where(x[0] % 2 == 0, w[0], 0)]

    system = model(
        f,
        sf.Independent([stats.bernoulli(0.5)]),
        states=sf.Box([0, 0], [6, 30]),
        inputs=None,
        integer=[0, 1],
        periodic=[0],
    )
    result = sf.synthesize(system, reach([2, 9], [2, 9], "X[8] goal"), at=[0, 20])
    runs = np.array([[0.0] * 16, [20.0] * 16])
    for step in range(8):
        runs = np.array(f(runs, None, [np.arange(16) >> step // 2 & 1]))
    assert 0 < (truth := np.mean(runs[1] == 9)) < 1
    assert (result.lower([0, 20]), result.upper([0, 20])) == pytest.approx((truth, truth), abs=1e-9)


def test_only_the_points_are_used_and_bounded():
    points = sf.Points([1, -1, 1])
    result = sf.synthesize(line(0, 1, NOISE, inputs=points), reach(-0.5, 0.5, "X goal"), at=0)
    assert result.upper(0) < stats.norm.cdf(-0.5 / 0.3) + 0.01 and points.rows.tolist() == [[1], [-1]]
    controller = result.controller()
    assert all(points.contains(controller(x)) for x in (0, 0.2, 9)) and points.contains(
        [1, 0, -1]
    ).tolist() == [True, False, True]


@pytest.mark.parametrize("rows", [[0, 1, 0.25], [[0, 0], [1, 0], [0.25, 3]]])
def test_a_feedback_is_rounded_to_the_points(rows):
    system = model(lambda x, u: [u[0]], inputs=sf.Points(rows))
    result = sf.verify(
        system, reach(0, 1, "X goal"), lambda x: [x[0], 4 * x[0] * (x[0] < 0.5)][: np.ndim(rows)], cells=80
    )
    for x, u in ((0.9, 1), (0.45, 0.25), (-1, 0)):
        assert result.controller()(x)[0] == u
        assert (
            result.lower(x)
            <= stats.norm.cdf((1 - u) / 0.3) - stats.norm.cdf(-u / 0.3)
            <= result.upper(x)
            < result.lower(x) + 0.01
        )


@pytest.mark.parametrize("feedback", [None, lambda x: -4 * x[0] - 3 * x[1]])
def test_a_sensor_costs_what_the_bound_says(feedback):
    def solve(system):
        spec, options = reach(-0.45, 0.45, "G[0,20] goal"), {"at": [0, 0], "route": "tube"}
        return (
            sf.verify(system, spec, feedback, **options)
            if feedback
            else sf.synthesize(system, spec, **options)
        )

    result, random, won = solve(cart()), np.random.default_rng(0), 0
    for _ in range(1500):
        controller, x, is_inside = result.controller(), np.zeros(2), True
        for _ in range(20):
            x = [[1, 0.2], [0, 0.9]] @ x + [
                0,
                0.3 * controller(x[0] + random.normal(0.3, 0.15)).item() + random.normal(0, 0.1),
            ]
            is_inside &= abs(x[0]) <= 0.45
        won += is_inside
    low, high = stats.binomtest(won, 1500).proportion_ci(0.9999)
    assert low - 0.1 < result.lower([0, 0]) <= high < solve(cart(sensor=None)).lower([0, 0])
    assert low <= result.simulate([0, 0], runs=20_000, seed=0).probability <= high


def test_with_a_sensor_a_grid_gives_the_upper_bound():
    result = sf.synthesize(
        line(1, 1, NOISE, sensor=sf.Sensor(noise=NOISE)), reach(-0.7, 0.7, "G[0,5] goal"), at=0
    )
    seeing = (2 * stats.norm.cdf(0.7 / 0.3) - 1) ** 5
    assert (
        0.5
        < result.lower(0)
        <= result.simulate(0, runs=5000, seed=0).interval(0.9999)[1]
        < seeing
        <= result.upper(0)
        < seeing + 0.02
    )


def apart():
    box = sf.Box([-1] * 5, 1)
    system = sf.LinearSystem(
        np.diag([1, 1, 1, 0.5, 0.9]),
        np.eye(5)[:, [4, 0, 1]],
        noise=NOISE,
        states=box,
        inputs=sf.Box([-0.2] * 3, 0.2),
    )
    return sf.synthesize(system, sf.Specification("G[0,4] safe", {"safe": box}), at=np.zeros(5))


@pytest.mark.parametrize(
    "make", [apart, lambda: sf.synthesize(cart(), STAY, at=[0.1, 0])], ids=["parts", "sensor"]
)
def test_the_block_and_a_pickle_act_like_the_controller(make):
    result = make()
    controller, block = result.controller(), result.controller().to_iosystem(1)
    given = np.random.default_rng(0).uniform(-0.5, 0.5, (block.ninputs, 6))
    outputs = control.input_output_response(block, np.arange(6), given, squeeze=False).outputs
    for x, u in zip(given.T, outputs.T):
        controller = pickle.loads(pickle.dumps(controller))
        np.testing.assert_allclose(controller(x), u)
    assert outputs.any()


def test_parts_multiply_and_each_gets_its_own_inputs():
    result = apart()
    low, high = result.simulate(np.zeros(5), runs=20_000, seed=0).interval(0.9999)
    assert result.gap <= 0.01 and result.lower(np.zeros(5)) <= high and low <= result.upper(np.zeros(5)) < 0.9
    assert np.sign(result.controller()([0.8, -0.8, 0, 0, -0.8])).tolist() == [
        1,
        -1,
        1,
    ] and "5 independent" in repr(result)


@pytest.mark.parametrize(
    ("formula", "count"),
    [
        ("G[0,3] all", 4),
        ("X all", 4),
        ("F[0,3] all", 0),
        ("F[0,3] a & F[0,2] b", 2),
        ("F[0,3] a | F[0,2] b", 0),
        ("a U b", 0),
        ("F a & F b", 0),
    ],
)
def test_only_a_task_that_falls_apart_is_split(formula, count):
    from surefoot._problems.models.groups import groups

    inf, system = np.inf, sf.LinearSystem(np.eye(4), noise=NOISE, states=sf.Box([-2] * 4, 2))
    regions = {
        "all": sf.Box([0] * 4, 1),
        "a": sf.Box([0, 0, -inf, -inf], inf),
        "b": sf.Box([-inf, -inf, 0, 0], inf),
    }
    assert len(groups(system, sf.Specification(formula, regions), None) or ()) == count


def test_names_reach_plots_and_notes_as_text():
    plant = control.ss(np.eye(2), [[0], [1]], np.eye(2), 0, dt=1, states=["gap $", "_speed"])
    system = sf.LinearSystem.from_statespace(
        plant, noise=sf.Gaussian(std=0.05), states=sf.Box([-2, -2], 2), inputs=UNIT
    )
    result = sf.synthesize(system, reach([-1, -1], 1, "G[0,9] goal"), cells=4)
    ax = result.plot()
    ax.figure.canvas.draw()
    assert (ax.get_xlabel(), ax.get_ylabel()) == (r"gap \$", "_speed") and "_speed has cells" in result.notes[
        -1
    ]
    assert "&lt;b&gt;" in line(names=["<b>"])._repr_html_()


WIDE = {"noise": NOISE, "states": sf.Box([-1] * 5, 1)}
BAND = sf.Samples(np.linspace(-1, 1, 99), confidence=0.9)
MISTAKES = {
    r"only w \(the noise\)": lambda: model(lambda x, u, noise: x + noise),
    r"as in f\(x, u, w\)": lambda: model(lambda x, w: x + w, inputs=None),
    r"Points\(\[...\]\) for a finite": lambda: line(inputs=[0, 1]),
    r"or Points": lambda: model(lambda x, u: x, inputs=[0, 1]),
    r"write Samples\(data\)": lambda: line(noise=[0.1, 0.2]),
    "f takes d, but": lambda: model(lambda x, u, d: x + d),
    r"write f\(x, u, d\)": lambda: model(lambda x, u: x, disturbances=UNIT),
    "w has 1, from noise": lambda: model(lambda x, u, w: x + w[1]),
    "must be bounded": lambda: line(disturbances=sf.Box(0, np.inf)),
    "E is given but": lambda: line(E=1),
    "E has shape": lambda: cart(disturbances=UNIT, E=[1, 2, 3]),
    "give E with 2 rows": lambda: cart(disturbances=UNIT),
    "needs a horizon": lambda: sf.synthesize(model(lambda x, u, t: x + t), STAY),
    "from 0 to 0": lambda: line(periodic=[1]),
    "numbers of states": lambda: line(periodic=[True]),
    "one period apart": lambda: line(states=None, periodic=[0]),
    "more than 40 periods": lambda: sf.synthesize(line(periodic=[0]), reach(-1e6, 1e6)),
    "stock is in integer, but": lambda: model(
        lambda x, u, w: x + u - w, sf.Independent([stats.poisson(1)]), integer=[0], names=["stock"]
    ),
    "can make it a fraction": lambda: line(1, 1, inputs=sf.Points([0, 1]), integer=[0]),
    "x has a fraction": lambda: sf.synthesize(
        model(lambda x, u, w: np.round(x + w), integer=[0]), STAY, cells=5
    ).lower(0.5),
    "names must be 1 text": lambda: line(names=["a", "b"]),
    "rows is empty": lambda: sf.Points([]),
    "some of inputs": lambda: sf.synthesize(line(inputs=sf.Points([0, 1])), STAY, actions=3),
    "above 0 and below 1": lambda: sf.Samples([1, 2], confidence=99),
    "one residual in each row": lambda: line(noise=sf.Samples(np.zeros((1, 50)))),
    "must be added to one state": lambda: sf.synthesize(model(lambda x, u, w: x * w, BAND), STAY),
    "needs a LinearSystem": lambda: model(lambda x, u: x, sensor=sf.Sensor(noise=NOISE)),
    "sensor's C has shape": lambda: cart(sensor=sf.Sensor(C=[1, 0, 0], noise=NOISE)),
    "each measurement": lambda: cart(sensor=sf.Sensor(C=[1, 0], noise=sf.Gaussian(std=[1, 1]))),
    "cannot be combined with Points": lambda: line(inputs=sf.Points([0, 1]), sensor=sf.Sensor(noise=NOISE)),
    "has a sensor: give at": lambda: sf.synthesize(cart(), STAY),
    "has a sensor: leave out route": lambda: sf.synthesize(cart(), STAY, at=[0, 0], cells=5),
    "x0 is missing": lambda: sf.synthesize(cart(), STAY, at=[[0, 0], [0.1, 0]]).controller(),
    "not Points": lambda: sf.synthesize(line(inputs=sf.Points([0, 1])), STAY, at=0, route="tube"),
    "too many for a grid with periodic": lambda: sf.synthesize(
        sf.LinearSystem(np.ones((5, 5)), periodic=[0], **WIDE), reach([0] * 5, 1)
    ),
    "abstract takes no system with disturbances": lambda: sf.abstract(
        line(disturbances=UNIT), cells=5, actions=3
    ),
    "route='relation' takes no system with periodic": lambda: sf.synthesize(
        line(periodic=[0]), STAY, route="relation"
    ),
    "has no disturbances": lambda: sf.synthesize(line(), STAY, cells=5).simulate(0, disturbance=0),
    "is outside Box": lambda: sf.synthesize(line(disturbances=UNIT), STAY, cells=5).simulate(
        0, disturbance=2
    ),
}


@pytest.mark.parametrize("message", MISTAKES)
def test_a_mistake_is_named(message):
    with pytest.raises((TypeError, ValueError), match=message):
        MISTAKES[message]()
