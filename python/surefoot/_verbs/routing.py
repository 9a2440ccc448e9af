"""The choice of route, and how the automatic mode shares its budget between routes."""

from __future__ import annotations

from typing import Any

import numpy as np

from surefoot._cells.automatic.refining import Refiner
from surefoot._cells.given import given_grid, upper_on_given_grid
from surefoot._certificates.interface import Outcome
from surefoot._core import TooLargeError
from surefoot._paper.route import relation_result, robust
from surefoot._paper.search import IrreducibleError, reduce_and_search
from surefoot._problems.noise import Gaussian
from surefoot._problems.problem import Problem
from surefoot._problems.systems import ClosedLoop, LinearSystem
from surefoot._tubes.blank import no_grid
from surefoot._tubes.route import Tubes, search
from surefoot._verbs import refusals
from surefoot._verbs.parting import by_parts, groups_of
from surefoot._verbs.standing import CHEAP, MODEST, PROMISING, Answer, Standing, full_work

#: Grids reach about this many states.
_GRID_STATES = 4
#: Once tubes have met the gap, a reduction is tried briefly, up to this many states.
_SPARE_STATES = 7


def answer(
    problem: Problem, route: str | None, *, cells: Any, actions: Any = None, relation: Any = None
) -> Answer:
    for name, given, own in (
        ("cells", cells, "cells"),
        ("actions", actions, "cells"),
        ("relation", relation, "relation"),
    ):
        if given is not None and route not in (None, own):
            raise ValueError(f"{name} is for route={own!r}, but route is {route!r}: leave out one of them")
    if relation is not None:
        return Answer(relation_result(problem, relation, robust(problem, relation), upper_on_given_grid))
    if route == "relation":
        return Answer(_by_relation(problem))
    if route == "tube":
        refusals.require_tubes(problem)
        blank = no_grid(problem)
        wanted = Standing.of(problem, blank, None).gaps > 0
        return Answer(blank, search(problem, wanted, full_work(problem.runtime.limit)))
    if cells is not None:
        refusals.require_cells(problem, is_given=True)
        return Answer(given_grid(problem, cells, actions))
    # Given actions are the only inputs that the controller may use, and a tube or a part would use others.
    if actions is not None or (route == "cells" and problem.system._n <= _GRID_STATES):
        return Answer(_refiner(problem, actions).run())
    if route == "cells" or problem.at is None or refusals.of_tubes(problem):
        return _by_grids(problem, route)
    return _with_sensor(problem) if problem.system.sensor else _combined(problem)


def _is_gaussian_and_linear(problem: Problem) -> bool:
    system = problem.system
    return isinstance(system, LinearSystem) and isinstance(system.noise, Gaussian) and not system._unrelatable


def _needs_reduction(problem: Problem) -> bool:
    system = problem.system
    is_large = system._n > _GRID_STATES or (system._n > 2 and not system._state_box._is_bounded)
    return is_large and _is_gaussian_and_linear(problem)


def _by_relation(problem: Problem) -> Outcome:
    for part in getattr(problem.system, "_unrelatable", ())[:1]:
        raise ValueError(f"route='relation' takes no system with {part}: leave route out")
    if not _is_gaussian_and_linear(problem):
        raise ValueError("route='relation' needs a LinearSystem with Gaussian noise: leave route out")
    try:
        return reduce_and_search(problem, upper_on_given_grid, is_asked=True)
    except IrreducibleError as error:
        raise ValueError(f"route='relation' found no relation, as {error}: leave route out") from None


def _refiner(problem: Problem, actions: Any, *reasons: str) -> Refiner:
    refusals.require_cells(problem, *reasons)
    return Refiner(problem, actions)


def _reduced(problem: Problem, is_brief: bool = False) -> tuple[Outcome | None, list[str]]:
    """The outcome of a reduction where one is called for, or else why there is none."""
    if not _needs_reduction(problem):
        return None, []
    try:
        return reduce_and_search(problem, upper_on_given_grid, is_brief=is_brief), []
    except IrreducibleError as error:
        return None, [f"The order could not be reduced: {error}."]


def _may_split(problem: Problem) -> bool:
    """A grid over a plain plane is quick enough as a whole."""
    return problem.system._n > (2 if problem.system._is_plain else 1)


def _parts(problem: Problem, route: str | None = None) -> tuple[Outcome | None, bool]:
    """The product of independent parts where that is worth having, and whether it leaves nothing to try."""
    if not _may_split(problem):
        return None, False
    return by_parts(problem, lambda part: answer(part, route, cells=None))


def _by_grids(problem: Problem, route: str | None) -> Answer:
    """A small problem gets a cheap grid even if it falls apart, so that its arrays say something."""
    parts, is_final = _parts(problem, route)
    if is_final:
        grid = no_grid(problem)
        if problem.system._n <= _GRID_STATES and (refiner := _cheap_refiner(problem)):
            grid = _refined(refiner, grid, lambda _, work: work < CHEAP, CHEAP)
        return Answer(grid, None, parts)
    reduced, notes = _reduced(problem) if route is None else (None, [])
    if parts and not reduced and refusals.of_cells(problem):
        return Answer(no_grid(problem), None, parts)
    return Answer(reduced or _refiner(problem, None, *notes).run().noting(*notes), None, parts)


def _cheap_refiner(problem: Problem) -> Refiner | None:
    refiner = None if refusals.of_cells(problem) else Refiner(problem, None)
    return refiner if refiner and refiner.first_work() < MODEST / 2 else None


def _with_sensor(problem: Problem) -> Answer:
    """Tubes give the lower bound. If they leave a gap, a grid that ignores the sensor gives an upper one."""
    grid, system = no_grid(problem), problem.system
    tubes: Tubes = search(
        problem, Standing.of(problem, grid, None).gaps > 0, full_work(problem.runtime.limit), 0.7
    )
    if Standing.of(problem, grid, tubes).is_met or isinstance(system, ClosedLoop) or system._n > _GRID_STATES:
        return Answer(grid, tubes)
    seeing = problem._replace(system=system._with(sensor=None))
    if refusals.of_cells(seeing):
        return Answer(grid, tubes)
    found = _refined(Refiner(seeing, None), grid, lambda _, work: work < MODEST).certificate
    if found is not grid.certificate:
        lower = found.lower._with(values=0 * found.lower.values, planes=None)
        note = "The upper bound ignores the sensor."
        grid = found._with(system=system, lower=lower).outcome(problem.at, 1.0, "stalled").noting(note)
    return Answer(grid, tubes)


def _combined(problem: Problem) -> Answer:
    """Cheap grids, tubes, independent parts, and then a reduction or finer grids while they can gain."""
    runtime, n = problem.runtime, problem.system._n
    grid, refiner = no_grid(problem), None if refusals.of_cells(problem) else Refiner(problem, None)
    if refiner and not _needs_reduction(problem) and refiner.first_work() < MODEST / 2:
        until = runtime.seconds + (runtime.seconds_left or np.inf) / 4
        grid = _refined(refiner, grid, lambda _, work: work < CHEAP and runtime.seconds < until, CHEAP)
        if Standing.of(problem, grid, None).is_noisy:
            grid = _refined(
                refiner, grid, lambda _, work: work < PROMISING and runtime.seconds < until, PROMISING
            )
    standing = Standing.of(problem, grid, None)
    tubes = None
    if (wanted := standing.wanting | standing.worth_a_rival(problem.wish)).any():
        share = 0.7 if refiner and refiner.best else 1.0
        if runtime.limit is not None and _may_split(problem) and groups_of(problem):
            share = 0.3
        tubes = search(problem, wanted, standing.tube_work(runtime.limit, problem.wish), share)
    standing = Standing.of(problem, grid, tubes)
    parts, is_final = (None, False) if standing.is_met else _parts(problem)
    if is_final:
        return Answer(grid, tubes, parts)
    is_served = standing.is_met and bool(standing.by_tubes.any())

    reduced: Outcome | None = None
    notes: list[str] = []
    if n <= (_SPARE_STATES if is_served else refusals.MAX_STATES) or not standing.by_tubes.any():
        reduced, notes = _reduced(problem, is_served)
    if reduced and (reduced.certificate.lower.values.any() or not standing.by_tubes.any()):
        return Answer(reduced, tubes, parts)
    if refiner and (refiner.best or not (is_served or (runtime.is_late and tubes and tubes.found))):
        grid = _refined(
            refiner,
            grid,
            lambda best, work: work < Standing.of(problem, best, tubes).grid_work(runtime.limit is not None),
        )
    return Answer(grid if is_served else grid.noting(*notes), tubes, parts)


def _refined(refiner: Refiner, otherwise: Outcome, go_on: Any, most: float = np.inf) -> Outcome:
    try:
        return refiner.run(go_on, most)
    except TooLargeError as refusal:
        return otherwise.ended("work budget", f"No grid fits: {refusal}.")
