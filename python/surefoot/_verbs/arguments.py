"""The arguments that the verbs share."""

from __future__ import annotations

from typing import Any

import numpy as np

from surefoot._problems.costs import Cost, Wish
from surefoot._problems.domains import action_box, working_domain
from surefoot._problems.models.points import Points
from surefoot._problems.models.seams import unrolled
from surefoot._problems.problem import Problem
from surefoot._problems.regions import sample
from surefoot._problems.specification import checked_spec
from surefoot._problems.systems import System
from surefoot._problems.tracing.recording import trace_cost
from surefoot._support import checks
from surefoot._support.runtime import Runtime


def checked_problem(system: Any, spec: Any, horizon: Any, gap: Any, at: Any, runtime: Runtime) -> Problem:
    checks.instance(
        "system", system, System, "a LinearSystem or a NonlinearSystem (for a FiniteModel, call solve)"
    )
    checked_spec(spec)._for_core(len(system.C))
    target = checks.number("gap", gap, 0, 1)
    starts = None if at is None else system._as_states("at", checks.points("at", at, system._n)[0])
    if starts is not None and len(starts) == 0:
        raise ValueError("at is empty: give at least one state, or leave it out")
    spans = system._state_box.upper - system._state_box.lower
    if (span := np.min(spans, initial=1, where=spans > 0)) < 1e-140:
        raise ValueError(f"states is only {span:.2g} wide, so that variances underflow: rescale the states")
    steps = checks.horizon(horizon)
    return Problem(system._over(steps), unrolled(spec, system), steps, target, starts, runtime, spec)


def checked_route(route: Any, problem: Problem, *routes: str) -> str | None:
    if route is not None and checks.choice("route", route, *routes) == "tube" and problem.at is None:
        raise ValueError("route='tube' needs at: give the states that runs start from")
    return route


def checked_wish(problem: Problem, cost: Any, slack: Any) -> Wish:
    system, most = problem.system, None if slack is None else checks.number("slack", slack, 0, 1)
    if cost is None:
        return Wish(None, most)
    if not callable(cost):
        raise TypeError(f"cost must be a function, such as lambda x, u: u @ u, not {checks.describe(cost)}")
    if system._m == 0:
        raise ValueError("cost is given, but the system has no input that could lower it: leave it out")
    states, random = working_domain(problem), np.random.default_rng(0)
    inputs = action_box(system, states)
    traced = Cost(trace_cost(cost, states, inputs))
    tried = np.vstack([sample(inputs, 1000, random), system._rest, inputs.lower, inputs.upper])
    if isinstance(system.inputs, Points):
        tried = random.choice(system.inputs.rows, 1000)
    traced.check(sample(states, len(tried), random), tried)
    return Wish(traced, problem.gap if most is None else most)
