"""The choice of route, and what a result says of itself."""

import _thread
import threading
import warnings

import numpy as np
import pytest

import surefoot as sf
from benchmarks.plants import further, known
from surefoot._cells.automatic import ladders, refining

from ..helpers import line, reach

QUIET = line(1, 0.1, sf.Gaussian(std=0.002))


def solved(plant, **options):
    return sf.synthesize(
        plant.system, plant.spec, **{"at": plant.starts, "horizon": plant.horizon, **options}
    )


@pytest.mark.parametrize("route", ["cells", "relation", "tube"])
def test_a_route_can_be_forced(route):
    result = sf.synthesize(line(0.9, 1, sf.Gaussian(std=0.05)), reach(), at=0, horizon=20, route=route)
    assert result.route == route and result.lower(0) > 0.98 and result.simulate(0, seed=0).probability > 0.98


@pytest.mark.parametrize(
    ("options", "text"),
    [
        ({"route": "tube"}, "needs at"),
        ({"route": "grid"}, "'cells' or 'relation' or 'tube'"),
        ({"route": "tube", "at": 0, "cells": 9}, "cells is for route='cells'"),
        ({"route": "tube", "at": 0, "actions": 3}, "actions is for"),
    ],
)
def test_a_route_that_does_not_fit_the_arguments(options, text):
    with pytest.raises(ValueError, match=text):
        sf.synthesize(line(), reach(), **options)


def test_the_relation_route_needs_normal_noise():
    with pytest.raises(ValueError, match="Gaussian noise"):
        sf.synthesize(line(noise=sf.Uniform(-1, 1)), reach(), route="relation")


def test_given_actions_are_the_only_inputs():
    result = sf.synthesize(QUIET, reach(), at=0, actions=[[-1.0], [1.0]], horizon=40)
    assert result.route == "cells" and set(result.simulate(0, runs=5).inputs.ravel()) <= {-1, 0, 1}


def test_a_grid_stays_beside_the_tubes():
    result = solved(known.plant("docking"))
    assert result.route == "tube" and result.lower([-5, 0]) > 0.999 and np.prod(result.cells) > 2000
    assert result.upper([0.15, 1.9]) < 0.01 and result.lower_values.shape == (3, *result.cells)


def test_a_slow_grid_that_proves_a_little_does_not_keep_tubes_out(monkeypatch):
    def tanks(x, u):
        inflow, head = np.interp(u[0], [0, 30, 70, 100], [0, 0.02, 0.12, 0.15]), x[0] - x[1]
        across = 0.133 * np.sign(head) * np.sqrt(abs(head)) if abs(head) > 0.05 else 0.595 * head
        return x + 0.625 * np.array([inflow - across, across - 0.0886 * np.sqrt(max(x[1], 0))])

    spent, solve = [], ladders.Ladder.climb
    monkeypatch.setattr(ladders.Ladder, "climb", lambda *a: spent.append(level := solve(*a)) or level)
    system = sf.NonlinearSystem(
        tanks, noise=sf.Gaussian(std=0.001), states=sf.Box([0, 0], [3, 3]), inputs=sf.Box(0, 100)
    )
    spec = sf.Specification("F G[0,40] level", {"level": sf.Box([0, 0.75], [3, 0.85])})
    assert sf.synthesize(system, spec, at=[0.4, 0.2]).lower([0.4, 0.2]) > 0.999
    assert sum(level.work for level in spent) < refining.SECOND


def test_a_result_of_tubes_alone_has_every_attribute():
    result = solved(further.gantry_crane())
    locations = result.spec.automaton.n_locations
    assert result.cells == (1,) * 10 and result.relation is None and result.actions.tolist() == [[0, 0, 0]]
    assert result.policy.shape == (200, locations, *result.cells)
    assert (result.lower_values.sum(), result.upper_values.sum()) == (1, locations - 1)


def test_without_starts_it_asks_for_them(monkeypatch):
    monkeypatch.setattr(refining, "_WORK", 5e9)
    assert "Give at" in str(solved(known.plant("cruise"), at=None))
    with pytest.raises(ValueError, match="give at"):
        solved(further.heated_bar(), at=None)


def test_printing_shows_the_bounds_at_each_start():
    result = sf.synthesize(line(), reach(), at=[-4, 0], horizon=6, cells=50)
    for start, row in zip(
        (-4, 0), [row for row in str(result).splitlines() if "P(success)" in row], strict=True
    ):
        lower, _, _, _, upper, _, where = row.split()[2:]
        assert (
            where == f"[{start}]"
            and 0 <= result.lower(start) - float(lower) < 1e-6
            and 0 <= float(upper) - result.upper(start) < 1e-6
        )
    assert "other starts  94," in str(sf.synthesize(line(), reach(), at=np.linspace(-4, 4, 100), cells=9))


def test_a_wide_gap_names_the_axis():
    result = solved(known.plant("cruise"), cells=[10, 8, 40])
    assert result.stop_reason == "converged" and "no guarantee from [42, 25, 25]" in result.notes[0]
    assert "limits the gap: speed has cells 2.5 wide, 250 times its noise of 0.01" in result.notes[-1]


def test_a_wide_gap_names_the_face_and_the_step():
    regions = {"goal": sf.Box(2, 3), "wall": sf.Box(-9, -8) | sf.Box(0.21, 1)}
    spec = sf.Specification("G[0,9] !wall & X[7] !goal", regions)
    result = sf.synthesize(line(1, 0, sf.Gaussian(std=0.03), offset=0.01), spec, at=0, route="tube")
    assert "inside 'wall' (its part Box([0.21], [1]))" in result.notes[0] and "step 9" in result.notes[0]
    result = sf.synthesize(line(1, 0, sf.Gaussian(std=2)), reach(-9, 9, "X goal"), at=2, route="tube")
    assert "x[0] passes its upper limit of 5" in result.notes[0]


def test_a_task_that_no_path_satisfies_gets_a_controller_that_stays():
    system = line(1.1, 1, sf.Gaussian(std=0.01))
    result = sf.synthesize(system, reach(7, 8), at=1, route="tube")
    assert result.lower(1) == 0 and "No path from [1]" in result.notes[1]
    assert result.simulate(1, runs=20, steps=300).undecided.all()


def test_scipy_does_not_warn():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        solved(known.plant("quadrotor"))
        sf.reduce(known.plant("quadrotor").system, 2)


@pytest.mark.parametrize("seconds", [0, 0.3])
def test_a_time_limit_ends_the_search_for_tubes(seconds):
    plant = further.cart_pole()
    result = solved(plant, time_limit=seconds, gap=1e-12, route="tube")
    assert result.stop_reason == "time limit"
    assert result.lower(plant.starts[0]) <= result.simulate(plant.starts[0], seed=0).interval(0.9999)[1]


def test_an_interrupt_stops_the_search_for_tubes():
    started, stages = threading.Event(), []
    threading.Thread(target=lambda: started.wait() and _thread.interrupt_main(), daemon=True).start()
    with pytest.raises(KeyboardInterrupt):
        solved(
            further.cart_pole(),
            route="tube",
            gap=1e-12,
            progress=lambda report: (stages.append(report.stage), started.set()),
        )
    assert set(stages) == {"tube from start 1 of 4"}
