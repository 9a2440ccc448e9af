import numpy as np
import pytest

import surefoot as sf
from benchmarks.plants import known
from surefoot import _core
from surefoot._cells import bounds, given
from surefoot._cells.automatic import grading, refining
from surefoot._support import runtime

from ..helpers import check_by_monte_carlo, flat_cells_alone, line, reach, slopes_alone

load = sf.examples.load


@pytest.mark.parametrize("name", ["robot", "carpark2d", "package_delivery"])
def test_the_planar_cases_need_no_settings(name):
    case = load(name)
    result = sf.synthesize(case.system, case.spec, at=case.starts)
    gaps = result.upper(case.starts) - result.lower(case.starts)
    assert result.stop_reason == "gap met" and result.gap == gaps.max() <= 0.01
    assert result.lower(case.starts).min() >= 0.99
    check_by_monte_carlo(name, result, case.starts[0], 4000)


def test_without_starts_the_gap_is_a_mean():
    result, x = sf.synthesize(line(), reach(), horizon=5, gap=0.02), np.linspace(-5, 5, 200_001)
    assert (
        np.mean(result.upper(x) - result.lower(x)) == pytest.approx(result.gap, abs=1e-4)
        and result.gap <= 0.02
    )
    assert {2.0, 3.0} <= set(result.edges[0])


def test_cells_go_to_the_axis_that_matters():
    system = sf.LinearSystem(np.diag([0.9, 0.1]), noise=sf.Gaussian(std=0.3), states=sf.Box([-3, -3], [3, 3]))
    result = sf.synthesize(system, reach([-1, -3], [1, 3], "G[0,5] goal"), gap=0.05)
    assert result.cells[0] > 4 * result.cells[1]


def test_actions_are_added_where_they_pay():
    result = sf.synthesize(line(1, 3, sf.Gaussian(std=0.1)), reach(0, 0.3, "X goal"), gap=0.05)
    assert result.stop_reason == "gap met" and len(result.actions) > 30


def test_the_budget_ends_the_search_and_the_result_says_so(monkeypatch):
    monkeypatch.setattr(refining, "_WORK", 1e10)
    case = load("vanderpol")
    result = sf.synthesize(case.system, case.spec, at=case.starts)
    assert result.stop_reason == "work budget" and "cell width" in result.notes[-1]
    check_by_monte_carlo("vanderpol", result, case.starts[0], 4000)


def test_running_out_of_memory_keeps_the_last_result(monkeypatch):
    solve = bounds.solved

    def cramped(solver, problem, edges, *rest):
        if len(edges[0]) > 300:
            raise _core.TooLargeError("this needs more memory")
        return solve(solver, problem, edges, *rest)

    monkeypatch.setattr(bounds, "solved", cramped)
    result = sf.synthesize(line(), reach(), horizon=5, gap=1e-7)
    assert result.lower(1) > 0.5 and "did not fit" in result.notes[-1]


@pytest.mark.parametrize("route", ["cells", "relation"])
def test_an_upper_bound_that_does_not_fit_leaves_the_lower_one(route, monkeypatch):
    system, memory = line(), [10**9]
    monkeypatch.setattr(given, "_SLOPED_MEMORY", 0)
    relation = sf.relate(sf.abstract(system, cells=100, actions=3), delta=0)
    options = {"cells": 100} if route == "cells" else {"relation": relation}
    whole = sf.synthesize(system, reach(), horizon=3, **options)

    def squeeze(report):
        memory[0] = 0

    monkeypatch.setattr(runtime, "available_memory", lambda: memory[0])
    result = sf.synthesize(system, reach(), horizon=3, progress=squeeze, **options)
    assert np.array_equal(result.lower_values, whole.lower_values) and "did not fit" in result.notes[-1]
    assert whole.upper(-4) < 0.1 and (result.upper(-4), result.upper(-6)) == (1, 0)


def test_a_callbacks_error_is_not_taken_for_a_failed_reduction():
    def stop(report):
        if "relation" in report.stage:
            raise ValueError("enough")

    case = load("toy")
    with pytest.raises(ValueError, match="enough"):
        sf.synthesize(case.system, case.spec, progress=stop, time_limit=5)


@pytest.mark.parametrize("options", [{}, {"cells": 150}, {"cells": 150, "horizon": 400}])
@pytest.mark.parametrize("seconds", [0, 0.1])
def test_a_time_limit_gives_a_sound_result(options, seconds):
    case = load("vanderpol")
    result = sf.synthesize(case.system, case.spec, time_limit=seconds, gap=1e-4, **options)
    assert result.stop_reason == "time limit" or (seconds and options)
    check_by_monte_carlo("vanderpol", result, [-1, -1.5], 2000)


def test_an_unbounded_system_gets_a_domain_and_actions():
    result = sf.synthesize(line(states=None, inputs=None), reach(), at=0, gap=0.05)
    assert result.lower(0) > 0.95 and (result.lower(1e6), result.upper(1e6)) == (0, 1)


def test_a_system_that_cannot_be_reduced_falls_back_on_a_grid(monkeypatch):
    monkeypatch.setattr(refining, "_WORK", 5e9)
    system = sf.LinearSystem(0.3 * np.eye(5) + 0.001, noise=sf.Gaussian(std=0.1), states=sf.Box([-1] * 5, 1))
    result = sf.synthesize(system, reach([-1] * 5, 1, "G[0,3] goal"))
    assert result.lower(np.zeros(5)) > 0.99 and "could not be reduced" in result.notes[-1]


def test_an_order_that_the_inputs_cannot_follow_leaves_the_budget_to_the_next():
    random = np.random.default_rng(0)
    A, B, C = (random.normal(size=shape) for shape in [(6, 6), (6, 1), (1, 6)])
    A *= 0.6 / np.abs(np.linalg.eigvals(A)).max()
    system = sf.LinearSystem(A, B, C, noise=sf.Gaussian(std=0.01), inputs=sf.Box(-1, 1))
    result = sf.synthesize(system, reach(-0.5, 0.5), at=np.zeros(6))
    assert result.route == "relation" and result.relation.model.system.A.shape == (2, 2)


def test_slopes_that_cannot_be_had_leave_the_flat_cells():
    assert sf.synthesize(line(3e307, 0), reach(formula="X goal"), cells=50).gap < 0.05


def test_slopes_close_a_gap_that_flat_cells_cannot_afford():
    case = load("vanderpol")
    result = sf.synthesize(case.system, case.spec, at=case.starts, gap=0.04)
    assert result.stop_reason == "gap met" and np.prod(result.cells) < 20_000
    check_by_monte_carlo("vanderpol", result, case.starts[0], 4000)


def test_cells_go_to_thin_layers():
    system = sf.LinearSystem(0.999 * np.eye(2), noise=sf.Gaussian(std=0.03), states=sf.Box([0, 0], 10))
    with slopes_alone():
        result = sf.synthesize(system, reach([0, 0], 10, "G[0,10] goal"), gap=0.002)
    widths = np.diff(result.edges[0])
    assert result.gap <= 0.002 and widths.max() > 8 * max(widths[0], widths[-1])


def test_with_starts_cells_go_where_runs_do():
    system = sf.LinearSystem(np.eye(2), noise=sf.Gaussian(std=0.1), states=sf.Box([-5, -5], 5))
    with slopes_alone():
        result = sf.synthesize(system, reach([-4, -4], 4, "G[0,10] goal"), at=[3.6, 3.6], gap=0.003)
    assert result.gap <= 0.003 and all(np.sum(axis > 2.5) > 2 * np.sum(axis < -2.5) for axis in result.edges)


@pytest.mark.parametrize("method", [flat_cells_alone, slopes_alone])
def test_only_the_input_that_needs_them_gets_more_actions(method):
    noise, inputs = sf.Gaussian(std=[0.15, 0.5]), sf.Box([-1, -1], 1)
    system = sf.LinearSystem(
        0.9 * np.eye(2), np.diag([2, 0.1]), noise=noise, states=sf.Box([-2, -2], 2), inputs=inputs
    )
    with method():
        result = sf.synthesize(system, reach([0, 1], [0.4, 2], "X goal"), gap=0.01)
    first, second = (len(np.unique(column)) for column in result.actions.T)
    assert first >= 17 and second == 5


def test_the_first_grid_follows_the_noise_and_the_motion():
    system = known.plant("drone_maze").system
    shape = grading.first_shape(system, system.states, 640_000)
    assert np.all(shape[:2] > 5 * shape[2:]) and np.prod(shape) == pytest.approx(640_000)


def test_a_graded_result_does_not_depend_on_the_threads():
    case = load("vanderpol")
    with slopes_alone(2e10):
        first, second = (sf.synthesize(case.system, case.spec, gap=0.03, threads=count) for count in (1, 2))
    assert np.array_equal(first.upper_values, second.upper_values) and np.array_equal(
        first.policy, second.policy
    )
