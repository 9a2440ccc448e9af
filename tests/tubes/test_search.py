"""The planner, on plants as engineers state them. Runs use each plant's own `step`."""

import numpy as np
import pytest

import surefoot as sf
from benchmarks.plants import further, known
from benchmarks.plants.parts import centred, linear, nonlinear, point_mass, rectangles, successes

PLANTS = {**known.PLANTS, **further.PLANTS}


@pytest.mark.parametrize("name", PLANTS)
def test_a_plant_needs_no_settings(name):
    plant = PLANTS[name]()
    result = sf.synthesize(plant.system, plant.spec, at=plant.starts, horizon=plant.horizon)
    assert result.lower(plant.starts).min() >= 0.999 and result.stop_reason == "gap met"
    assert all(successes(plant, result, start, 10) == 10 for start in plant.starts)


def mover(formula, regions, horizon=None, noise=0.03, start=(1, 1, 0, 0), **system):
    A, B = point_mass(2, 0.1)
    system = {"states": sf.Box([0, 0, -2, -2], [10, 10, 2, 2]), "inputs": centred(1, 1), **system}
    return linear(A, B, noise * B, formula, regions, [start], horizon, C=np.eye(4)[:2], **system)


def car(x, u):
    return x + 0.1 * u[0] * np.array([np.cos(x[2]), np.sin(x[2]), np.tan(u[1]) / 2.5])


def square(x, y, half=0.5):
    return sf.Box([x - half, y - half], [x + half, y + half])


TASKS = {
    "a tour in any order": lambda: mover(
        "F a & F b & F c & F d", dict(zip("abcd", map(square, [9, 1, 9, 5], [9, 9, 1, 1]))), 260
    ),
    "a slot of a millimetre": lambda: mover(
        "!w U g", {"w": rectangles((4, 6, 0, 7.9995), (4, 6, 8.0005, 10)), "g": square(9, 1)}, 300, 1e-5
    ),
    "a slot too narrow, and a way round": lambda: mover(
        "!w U g", {"w": rectangles((4, 6, 0, 0.995), (4, 6, 1.005, 8)), "g": square(9, 1)}, None, 0.5
    ),
    "a winding road": lambda: mover(
        "r U g", {"r": rectangles((0, 5, 0.8, 1.2), (4.6, 5, 1, 6), (2, 5, 5.7, 6.1)), "g": square(2, 6)}
    ),
    "time windows": lambda: mover(
        "F[0,40] a & F[150,170] b & G[0,170] !z",
        {"a": square(3.5, 1), "b": square(8, 8), "z": rectangles((4.5, 10, 3, 4))},
    ),
    "a gate that opens late": lambda: mover(
        "G[0,120] !z & F[0,190] g", {"z": rectangles((4, 6, 0, 10)), "g": square(8.5, 4)}
    ),
    "a first visit that starts a clock": lambda: mover(
        "!a U (a & F[0,60] b)", {"a": square(8, 8, 1), "b": square(2, 8)}
    ),
    "dwelling twice": lambda: mover(
        "F(G[0,20] a & F G[0,20] b)", {"a": square(7, 1), "b": square(2, 3)}, 180
    ),
    "a near goal that is too small": lambda: mover(
        "F G[0,30] (a | b)", {"a": square(2, 1, 0.002), "b": square(8, 8)}, None, 0.3
    ),
    "no noise, from a corner": lambda: mover(
        "!w U g", {"w": rectangles((4, 6, 0, 7)), "g": square(8, 1)}, 200, 0, (0, 0, 0, 0)
    ),
    "no limits": lambda: mover(
        "!w U G[0,5] g",
        {"w": sf.Ball([500, 500], 200), "g": sf.Ball([900, 950], 2)},
        states=None,
        inputs=None,
    ),
    "either of two dwells": lambda: mover(
        "!w U (G[0,100] a | G[0,100] b)", {"w": square(4, 1), "a": square(8, 1), "b": square(8, 8)}
    ),
    "a heater without a limit": lambda: nonlinear(
        lambda x, u: [
            x[0] + (u[0] - 20 * (x[0] - x[1])) / 800,
            x[1] + (20 * (x[0] - x[1]) - 2e-9 * x[1] ** 4) / 3000,
        ],
        0.02,
        "F G[0,50] warm",
        {"warm": sf.Box(597, 603)},
        [[293, 293]],
        600,
        C=[0, 1],
        states=sf.Box([280, 280], [900, 700]),
        inputs=sf.Box(0, np.inf),
    ),
    "a fixed input": lambda: mover("F g", {"g": square(8, 1)}, inputs=sf.Box([-1, 0], [1, 0]), noise=0.003),
    "parallel parking": lambda: nonlinear(
        car,
        np.array([0.003, 0.003, 0.001]),
        "!cars U spot",
        {
            "cars": [sf.Box([a, -2, -np.inf], [a + 7.5, 1, np.inf]) for a in (-10, 2.5)],
            "spot": centred(0.4, 0.2, 0.1),
        },
        [[-6, 2.5, 0]],
        300,
        states=sf.Box([-10, -1, -1.5], [10, 5, 1.5]),
        inputs=centred(1.5, 0.6),
    ),
    "a swing up": lambda: nonlinear(
        known.pendulum,
        np.array([0, 0.01]),
        "F G[0,10] up",
        {"up": centred(0.2, 1)},
        [[3.1, 0]],
        200,
        states=sf.Box([-1, -8], [7.3, 8]),
        inputs=centred(3),
    ),
}


@pytest.mark.parametrize("name", TASKS)
def test_the_planner_needs_no_hints(name):
    plant = TASKS[name]()
    result = sf.synthesize(plant.system, plant.spec, at=plant.starts, horizon=plant.horizon, route="tube")
    assert result.lower(plant.starts[0]) >= 0.999 and successes(plant, result, plant.starts[0], 5) == 5


@pytest.mark.parametrize("scale", [1e-6, 1e6])
def test_units_do_not_matter(scale):
    A, B = point_mass(2, 0.1)
    units = np.array([scale, 1, scale, 1])
    regions = {"w": sf.Box([4 * scale, 0], [6 * scale, 7]), "g": sf.Box([8 * scale, 1], [9 * scale, 2])}
    system = sf.LinearSystem(
        A,
        units[:, None] * B * [1 / scale, 1e3],
        np.eye(4)[:2],
        noise=sf.Gaussian(gain=0.05 * units[:, None] * B),
        states=sf.Box(units * [0, 0, -2, -2], units * [10, 10, 2, 2]),
        inputs=centred(scale, 1e-3),
    )
    start = units * [1, 1, 0, 0]
    assert (
        sf.synthesize(system, sf.Specification("!w U g", regions), at=start, route="tube").lower(start)
        > 0.9999
    )


def test_more_states_than_an_array_has_axes(tmp_path):
    system = sf.LinearSystem(
        np.eye(70), np.eye(70, 2), np.eye(2, 70), noise=sf.Gaussian(std=0.01), inputs=centred(1, 1)
    )
    sf.synthesize(system, sf.Specification("F g", {"g": square(3, 3)}), at=np.zeros(70)).save(
        tmp_path / "big"
    )
    result = sf.load(tmp_path / "big")
    assert result.lower(np.zeros(70)) > 0.999 and result.simulate(np.zeros(70), runs=50).probability == 1


def test_one_tube_serves_nearby_starts_and_far_ones_get_their_own():
    plant = mover("F g", {"g": square(5, 5)}, 100)
    starts = [[1, 1, 0, 0], [1.01, 1, 0, 0.01], [9, 9, 1, 0], [5, 5, 0, 0]]
    result = sf.synthesize(plant.system, plant.spec, at=starts, horizon=100, route="tube")
    assert len(result._certificates) == 3 and result.lower(starts).min() > 0.999
    assert result.lower([9, 8.98, 1, 0]) > 0.999 and result.lower([1, 9, -2, 2]) == 0
    assert all(successes(plant, result, start, 3) == 3 for start in starts)


def test_results_repeat_on_any_number_of_threads():
    plant = known.plant("waypoints")
    one, three = (
        sf.synthesize(plant.system, plant.spec, at=plant.starts, route="tube", threads=k) for k in (1, 3)
    )
    assert np.array_equal(
        *(result.simulate(plant.starts[0], runs=5, seed=0).states for result in (one, three))
    )
