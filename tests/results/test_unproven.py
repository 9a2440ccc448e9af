"""The controller where nothing is proven."""

import warnings

import control
import numpy as np
import pytest

import surefoot as sf
from benchmarks.plants import known
from benchmarks.plants.parts import successes

from ..helpers import line, reach


@pytest.mark.parametrize(("name", "cells"), [("cruise", 40), ("lane_keeping", 20), ("dubins", 50)])
def test_a_coarse_grid_gives_a_sensible_controller(name, cells):
    plant = known.PLANTS[name]()
    result = sf.synthesize(plant.system, plant.spec, cells=cells, horizon=plant.horizon)
    assert result.lower(plant.starts[0]) < 1e-9 and successes(plant, result, plant.starts[0], 50) >= 45


@pytest.mark.parametrize("actions", [9, 255, 256, 300])
@pytest.mark.parametrize("horizon", [None, 300])
def test_the_guess_heads_for_the_goal(actions, horizon):
    system = line(1, 0.05, sf.Gaussian(std=0.001))
    result = sf.synthesize(system, reach(), cells=20, actions=actions, horizon=horizon)
    assert result.lower(-3) == 0 and result.policy.max() < actions
    assert result.simulate(-3, runs=20).probability == result.simulate(4.9, runs=20).probability == 1


def test_the_relation_route_guesses_too():
    system = line(0.99, 0.2, sf.Gaussian(std=0.05))
    relation = sf.relate(sf.abstract(system, cells=100, actions=[[-0.5], [0.0], [0.5]]), epsilon=0.8)
    result = sf.synthesize(system, reach(), relation=relation, at=-1)
    assert result.lower(-1) == 0 and "epsilon = 0.8" in result.notes[-1]
    assert result.simulate(-1, runs=100, seed=0).probability > 0.9


def test_where_all_is_lost_the_input_is_gentle():
    result = sf.synthesize(line(), reach(7, 8, "X goal"), cells=10)
    with pytest.warns(UserWarning, match="no guarantee"):
        assert result.controller()(0) == 0


def test_a_controller_warns_once_and_only_without_a_guarantee():
    controller = sf.synthesize(
        line(1, 0.1, sf.Gaussian(std=0.01)), reach(), at=0, route="tube", horizon=40
    ).controller()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for start, count in ((0, 0), (2.5, 0), (99, 0), (-4, 1), (-4.5, 1)):
            controller.reset()
            controller(start), controller(start)
            assert len(caught) == count
    assert "from [-4]" in str(caught[0].message) and caught[0].filename == __file__


def test_off_its_tube_the_controller_keeps_tracking():
    plant = known.plant("waypoints")
    result = sf.synthesize(plant.system, plant.spec, at=plant.starts, route="tube")
    controller, x, statuses = result.controller(), np.array(plant.starts[0], float), []
    while controller.status != "satisfied" and len(statuses) < 200:
        u = controller(x)
        statuses.append(controller.status)
        # Near the end, it is held back until the tube is over.
        is_held = np.linalg.norm(x[:2] - [2.5, 7.5]) < 2 and statuses.count("uncertified") < 5
        x = x * [1, 1, 0, 0] if is_held else plant.system.A @ x + plant.system.B @ u
    assert list(dict.fromkeys(statuses)) == ["running", "uncertified", "satisfied"]


def test_a_block_follows_the_tube_of_its_start():
    system = line(1, 0.2, sf.Gaussian(std=0.005))
    result = sf.synthesize(system, reach(), at=[-2, 4.8], route="tube")
    plant = control.ss(1, 0.2, 1, 0, True, inputs="u[0]", outputs="x[0]")
    loop = control.interconnect([plant, result.controller().to_iosystem()], inplist=[], outlist="x[0]")
    for start in (-2, 4.8):
        seen = control.input_output_response(loop, np.arange(40), 0, [start, *[0] * 8]).outputs.ravel()
        controller = result.controller()
        np.testing.assert_allclose(np.diff(seen), [0.2 * controller(x).item() for x in seen[:-1]], atol=1e-12)
        assert controller.status == "satisfied" and 1.5 < controller.abstract_state < 3.5


def test_from_the_far_end_of_a_tube_the_controller_joins_it_there():
    system = line(1, 0.02, sf.Gaussian(std=0.001), states=sf.Box(-5, 3.2))
    result = sf.synthesize(system, reach(formula="F G[0,20] goal"), at=-4, route="tube")
    controller = result.controller()
    assert result.lower(3.1) == 0 and result.simulate(3.1, runs=20).probability == 1
    assert controller(3.1) < 0 and controller.status == "uncertified"
