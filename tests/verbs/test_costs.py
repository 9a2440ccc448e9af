"""Costs, slack and tasks that go on."""

import pickle

import numpy as np
import pytest
from scipy import stats

import surefoot as sf
from benchmarks.plants import known
from benchmarks.plants.parts import centred, held, linear, measured, nonlinear, point_mass, successes

from ..helpers import flat_cells_alone, line, reach, slopes_alone
from ..oracles.compiled import compiled, in_python, played


def effort(x, u):
    return u @ u


def solved(plant, **options):
    return sf.synthesize(
        plant.system, plant.spec, **{"at": plant.starts, "horizon": plant.horizon, **options}
    )


def spent(result, start, cost=effort, runs=100):
    found = result.simulate(start, runs=runs, seed=1)
    each = zip(found.states, found.inputs, found.lengths)
    return np.mean([sum(map(cost, states[:length], inputs[:length])) for states, inputs, length in each])


def chance_of(result, steps):
    """That of the policy on `line` with `reach`, from each of many points, by the midpoint rule."""
    edges = np.linspace(-5, 5, 8 * result.cells[0] + 1)
    x, chance = edges[:-1] / 2 + edges[1:] / 2, 0.0
    is_won = (x > 2) & (x < 3)

    def kernel(policy):
        means = 0.9 * x + 0.5 * result.actions[policy[0].repeat(8), 0]
        return np.diff(stats.norm.cdf(edges, means[:, None], 0.5))

    fixed = None if result.horizon else kernel(result.policy)
    for time in reversed(range(steps)):
        chance = (kernel(result.policy[time]) if fixed is None else fixed) @ np.where(is_won, 1, chance)
    return x, np.where(is_won, 1, chance)


@pytest.mark.parametrize("method", [flat_cells_alone, slopes_alone])
@pytest.mark.parametrize("horizon", [None, 8])
@pytest.mark.parametrize("cost", [effort, lambda x, u: (u[0] * x[0]) ** 2], ids=["a sum", "a product"])
def test_the_proof_is_of_the_cheaper_policy(method, horizon, cost):
    with method():
        best, cheap = (
            sf.synthesize(line(), reach(), cells=100, horizon=horizon, at=0, cost=cost, slack=slack)
            for slack in (0, 0.1)
        )
    x, chance = chance_of(cheap, horizon or 3000)
    assert np.all(cheap.lower(x) <= chance + 2e-4)
    assert best.lower(0) - 0.1 <= cheap.lower(0) < best.lower(0) - 1e-4
    assert spent(cheap, 0, cost) < 0.9 * spent(best, 0, cost)
    assert cheap.gap == pytest.approx(cheap.upper(0) - cheap.lower(0)) and "gives up" in cheap.notes[-1]


def test_without_starts_the_slack_holds_in_every_cell():
    best, cheap = (
        sf.synthesize(line(), reach(), cells=100, horizon=8, cost=effort, slack=own) for own in (0, 0.05)
    )
    loss = (best.lower(x := np.linspace(-4.95, 4.95, 100)) - cheap.lower(x)).max()
    assert 0.02 < loss <= 0.05 and cheap.gap > best.gap


@pytest.mark.parametrize("name", ["docking", "lane_camera", "cold_night", "swing_up", "inventory"])
def test_the_default_is_nearly_free(name):
    plant = known.plant(name)
    (start,), best, usual = plant.starts, solved(plant, slack=0), solved(plant)
    risk = 1 - best.lower(start)
    assert best.lower(start) - usual.lower(start) <= min(max(risk / 10, 1e-6), 1e-3) + 1e-12
    assert usual.gap <= 0.01 and spent(usual, start) <= 1.02 * spent(best, start)


@pytest.mark.parametrize("route", [None, "cells", "tube"])
def test_a_pendulum_is_held_gently_and_for_good(route):
    plant = known.plant("balance")
    result, (start,) = solved(plant, route=route), plant.starts
    inputs = result.simulate(start, runs=200, seed=0).inputs
    assert result.lower(start) >= 0.999
    assert np.sqrt(np.mean(inputs**2)) <= 0.7 and np.abs(np.diff(inputs, axis=1)).mean() <= 0.45
    for seed in range(5):
        assert np.abs(played(result, plant.step, start, 1001, seed=seed, repeat=True))[:, 0].max() < 0.25
    assert np.abs(played(result, plant.step, start, 300))[:, 0].max() > 1


@pytest.mark.parametrize("route", ["cells", "tube"])
@pytest.mark.parametrize("cost", [None, lambda x, u: (u[0] - 1) ** 2], ids=["by default", "cheaply"])
def test_a_round_does_not_end_in_free_fall(route, cost):
    """A magnet holds a ball 10 mm below it, with 1 A."""

    def f(x, u):
        return [x[0] + 0.002 * x[1], x[1] + 0.002 * (9.81 - 9.81e-4 * (u[0] / x[0]) ** 2)]

    regions, starts = {"near": sf.Box([0.008, -np.inf], [0.012, np.inf])}, [[0.0105, 0], [0.0095, 0.01]]
    limits = {"states": sf.Box([0.005, -0.3], [0.015, 0.3]), "inputs": sf.Box(0, 2)}
    plant = nonlinear(f, [0, 4e-4], "G[0,100] near", regions, starts, **limits)
    result = solved(plant, route=route, cost=cost, slack=cost and 1e-4)
    assert result.lower(starts).min() > 0.9998
    for start in starts:
        assert plant.spec.regions["near"].contains(played(result, plant.step, start, 1000, repeat=True)).all()


def test_a_parcel_is_delivered_promptly():
    system, spec, starts, _ = sf.examples.load("package_delivery")
    result = sf.synthesize(system, spec, at=starts, cost=lambda x, u: 1, slack=0.02)
    runs = result.simulate(starts[0], runs=4000, seed=0)
    assert 0.975 <= result.lower(starts[0]) <= runs.interval(0.9999)[1] and runs.lengths.mean() <= 35


def test_a_tube_hurries_for_time_and_slows_down_for_energy():
    limits = {"states": sf.Box([-1, -3], [11, 3]), "inputs": centred(1.2)}
    lift = linear(
        *point_mass(1, 0.1),
        [0, 0.01],
        "F top",
        {"top": sf.Box([9.8, -0.2], [10.2, 0.2])},
        [[0, 0]],
        200,
        **limits,
    )
    usual, quick, thrifty = (solved(lift, route="tube", cost=cost) for cost in (None, lambda x, u: 1, effort))
    lengths = [result.simulate([0, 0], seed=0).lengths.mean() for result in (quick, usual, thrifty)]
    assert lengths == sorted(set(lengths)) and spent(thrifty, [0, 0]) < spent(usual, [0, 0]) / 4
    for result in (quick, thrifty):
        assert (
            result.lower([0, 0]) >= usual.lower([0, 0]) - 0.01 and successes(lift, result, [0, 0], 50) >= 47
        )


def test_parts_share_the_slack():
    system = sf.LinearSystem(
        np.eye(6), np.eye(6), noise=sf.Gaussian(std=0.33), states=centred(*[1] * 6), inputs=centred(*[1] * 6)
    )
    spec, start = sf.Specification("G[0,10] safe", {"safe": centred(*[1] * 6)}), np.zeros(6)
    best, cheap = (
        sf.synthesize(system, spec, at=start, cost=effort, slack=slack, route="cells") for slack in (0, 0.1)
    )
    assert "parts" in str(cheap) and 0.02 < best.lower(start) - cheap.lower(start) <= 0.1
    assert spent(cheap, start) < 0.8 * spent(best, start) and "gives up" in cheap.notes[-1]
    assert cheap.lower(start) <= cheap.simulate(start, runs=20_000, seed=0).interval(0.9999)[1]


@pytest.mark.parametrize("method", [flat_cells_alone, slopes_alone])
def test_a_location_without_hope_keeps_its_row(method):
    regions = {"goal": sf.Box(2, 3), "trap": sf.Box(-3, -2), "far": sf.Box(8, 9)}
    with method():
        result = sf.synthesize(
            line(),
            sf.Specification("(!trap U goal) | F far", regions),
            cells=50,
            horizon=8,
            at=0,
            cost=effort,
        )
    assert (
        "gives up" in result.notes[-1] and result.lower(0) <= result.simulate(0, seed=0).interval(0.9999)[1]
    )


def test_given_actions_stay():
    result = sf.synthesize(line(), reach(), actions=[-1, 0.25, 1], horizon=8, at=0, cost=effort, slack=0.1)
    assert set(result.simulate(0, seed=0).inputs.flat) <= {-1, 0, 0.25, 1} and len(result.actions) == 3


def test_later_rounds_get_tubes_of_their_own(tmp_path):
    """The tube that fills two tanks would make them overflow once they are full."""

    def f(x, u):
        flows = 0.004 * np.sqrt(np.maximum(x, 0))
        return x + 20 * np.array([u[0] / 1000 - flows[0], flows[0] - flows[1]])

    regions, limits = (
        {"level": sf.Box([0, 0.75], [1.5, 0.85])},
        {"states": sf.Box([0, 0], 1.5), "inputs": sf.Box(0, 8)},
    )
    tanks = nonlinear(f, 0.004, "F G[0,20] level", regions, [[0.2, 0.2]], 80, **limits)
    result = solved(tanks, route="tube")
    runs = [played(result, tanks.step, tanks.starts[0], 300, seed=seed, repeat=True) for seed in range(3)]
    assert np.abs(np.array(runs)[:, 80:, 1] - 0.8).max() < 0.05 and "tube 2" not in str(result)
    np.testing.assert_allclose(
        compiled(result, tmp_path, repeat=True)(runs), in_python(result, runs, repeat=True), atol=1e-9
    )


def test_a_stage_with_a_sensor_stays_where_it_went(tmp_path):
    options = {"C": [1, 0], "states": sf.Box([-0.02, -0.5], [0.12, 0.5]), "inputs": centred(10)}
    options["sensor"] = sf.Sensor(C=[[1, 0]], noise=sf.Gaussian(std=1e-4))
    motion = held([[0, 1], [0, -2]], [0, 0.5], 0.01)
    stage = linear(
        *motion, [0, 5e-4], "F G[0,30] there", {"there": sf.Box(0.049, 0.051)}, [[0, 0]], 100, **options
    )
    result = solved(stage)
    runs = [played(result, stage.step, [0, 0], 600, repeat=True)]
    assert np.abs(np.array(runs)[:, 100:] - 0.05).max() < 0.0012
    np.testing.assert_allclose(
        compiled(result, tmp_path, repeat=True)(runs), in_python(result, runs, repeat=True), atol=1e-9
    )


def test_a_patrol_goes_on():
    plant = known.plant("waypoints")
    run = np.array(played(solved(plant), plant.step, plant.starts[0], 600, repeat=True))
    assert plant.system.states.contains(run).all()
    assert all(
        np.diff(region.contains(run[:, :2]).astype(int)).clip(0).sum() > 4
        for region in plant.spec.regions.values()
    )


def test_a_task_starts_again_in_the_same_call():
    result = sf.synthesize(line(), reach(formula="G[0,2] goal"), cells=50)
    controller, fresh = result.controller(repeat=True), result.controller()
    for x in [2.5, 2.6, 2.2, 2.9]:
        controller(x)
    controller = pickle.loads(pickle.dumps(controller))
    assert controller(2.1) == fresh(2.1) and (controller.status, controller.location) == (
        "running",
        fresh.location,
    )
    assert [controller(x) is None or controller.status for x in (0, 2.5)] == ["violated"] * 2


def test_a_filter_goes_on_from_round_to_round():
    plant = known.plant("lane_camera")
    controller, x, random = (
        solved(plant).controller(repeat=True),
        np.array(plant.starts[0]),
        np.random.default_rng(0),
    )
    for t in range(1000):
        x = plant.step(x, controller(measured(plant.system.sensor, x, random)), t, random)
        assert abs(x[0]) < 0.5
    assert controller.status == "running"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cost": 1}, "cost must be a function"),
        ({"cost": lambda x: 1}, "two arguments"),
        ({"cost": lambda x, u: None}, "returned None"),
        ({"cost": lambda x, u: [1, 2]}, "one number"),
        ({"cost": lambda x, u: u[3]}, "does not exist"),
        ({"cost": lambda x, u: u[0]}, "at least 0"),
        ({"cost": lambda x, u: np.sqrt(x[0])}, "cost is nan"),
        ({"cost": lambda x, u: 1 / abs(u[0])}, "cost is inf"),
        ({"slack": -0.1}, "slack"),
        ({"cost": effort, "route": "relation"}, "not for a relation"),
    ],
)
def test_bad_wishes_are_refused(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        sf.synthesize(line(), reach(), **options)


@pytest.mark.parametrize(
    "options", [{"cost": lambda x, u: 0}, {"cost": effort, "time_limit": 0}, {"slack": 1}]
)
def test_odd_wishes_keep_a_bound(options):
    for route in ("cells", "tube"):
        result = sf.synthesize(
            line(noise=sf.Gaussian(std=0.1)), reach(), horizon=9, at=0, route=route, **options
        )
        assert result.lower(0) <= result.simulate(0, seed=0).interval(0.9999)[1]
