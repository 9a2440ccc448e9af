"""The choice of route, and how the automatic mode shares its budget between routes."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from surefoot._cells.automatic.refining import Refiner
from surefoot._cells.given import given_grid, upper_on_given_grid
from surefoot._certificates.effort import SECOND
from surefoot._certificates.interface import Outcome
from surefoot._core import TooLargeError
from surefoot._paper.route import relation_result, robust
from surefoot._paper.search import IrreducibleError, reduce_and_search
from surefoot._problems.noise import Gaussian
from surefoot._problems.problem import Problem
from surefoot._problems.systems import LinearSystem
from surefoot._support.checks import Array, Mask
from surefoot._tubes.blank import no_grid
from surefoot._tubes.route import Tubes, Work, search

#: Grids reach about this many states. Beyond the second number, none is started.
_GRID_STATES, _MAX_STATES = 4, 10
#: The work for grids before tubes are tried, and the most where finer grids promise little.
_CHEAP, _MODEST = 0.5 * SECOND, 4 * SECOND
#: The work for grids before tubes are tried, if the first ones give an upper bound below the second number.
_PROMISING, _RISKY = 3 * SECOND, 0.98
#: The work for tubes, that where a grid already proves something, and that where it leaves little open.
_TUBE_WORK, _SHORT_TUBE_WORK, _BRIEF_TUBE_WORK = Work(6e9, 30e9), Work(1.5e9, 2e9), Work(1e8, 1.5e8)
#: Once tubes have met the gap, a reduction is tried briefly, up to this many states.
_SPARE_STATES = 7


def _tube_work(limit: float | None) -> Work:
    """A time limit takes the place of the budget."""
    return Work(*(max(part, 3e9 * (limit or 0)) for part in _TUBE_WORK))


class Answer(NamedTuple):
    grid: Outcome
    #: None if none were sought.
    tubes: Tubes | None = None


class Standing(NamedTuple):
    """What a grid and tubes prove at each start. It decides where more work can gain."""

    target: float
    by_grid: Array
    by_tubes: Array
    upper: Array

    @classmethod
    def of(cls, problem: Problem, grid: Outcome, tubes: Tubes | None) -> Standing:
        lower, upper = grid.certificate.lower_at(problem.at), grid.certificate.upper_at(problem.at)
        return cls(problem.gap, lower, tubes.lower if tubes else 0 * lower, upper)

    @property
    def gaps(self) -> Array:
        return self.upper - np.maximum(self.by_grid, self.by_tubes)

    @property
    def is_met(self) -> bool:
        return bool(self.gaps.max() <= self.target)

    @property
    def is_noisy(self) -> bool:
        """Whether the gap is open only where every controller runs a real risk, which suits slopes."""
        return not self.is_met and bool((self.upper[self.gaps > self.target] < _RISKY).all())

    @property
    def wanting(self) -> Mask:
        """The starts where more is worth a little work, even if the gap is met."""
        return self.gaps > self.target / 10

    def tube_work(self, limit: float | None) -> Work:
        """A grid that proves something while it is coarse often has enough noise to do better than a tube."""
        if (self.by_grid[self.wanting] <= 0.05).any():
            return _tube_work(limit)
        return _SHORT_TUBE_WORK if self.gaps.max() > 0.1 else _BRIEF_TUBE_WORK

    def grid_work(self, has_time: bool) -> float:
        """The most work that grids should have had in all. An open gap gets all of a time limit."""
        if not self.wanting.any():
            return 0.0
        is_open = self.gaps > self.target
        is_blind = (self.by_grid < 0.01) & (self.upper > 0.999) & (self.by_tubes > 0.5)
        return _MODEST if (is_blind[is_open] & (not has_time)).all() else np.inf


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
    if cells is not None:
        return Answer(given_grid(problem, cells, actions))
    if route == "tube":
        blank = no_grid(problem)
        return Answer(
            blank,
            search(problem, Standing.of(problem, blank, None).gaps > 0, _tube_work(problem.runtime.limit)),
        )
    if route == "relation":
        return Answer(_by_relation(problem))
    if route == "cells":
        return Answer(_refiner(problem, actions).run())
    # Given actions are the only inputs that the controller may use, and a tube would use others.
    if problem.at is None or actions is not None:
        return Answer(_by_grids(problem, actions))
    return _combined(problem)


def _is_gaussian_and_linear(problem: Problem) -> bool:
    return isinstance(problem.system, LinearSystem) and isinstance(problem.system.noise, Gaussian)


def _needs_reduction(problem: Problem) -> bool:
    system = problem.system
    is_large = system._n > _GRID_STATES or (system._n > 2 and not system._state_box._is_bounded)
    return is_large and _is_gaussian_and_linear(problem)


def _by_relation(problem: Problem) -> Outcome:
    if not _is_gaussian_and_linear(problem):
        raise ValueError("route='relation' needs a LinearSystem with Gaussian noise: leave route out")
    try:
        return reduce_and_search(problem, upper_on_given_grid, is_asked=True)
    except IrreducibleError as error:
        raise ValueError(f"route='relation' found no relation, as {error}: leave route out") from None


def _refiner(problem: Problem, actions: Any, *reasons: str) -> Refiner:
    if (n := problem.system._n) > _MAX_STATES:
        remedy = (
            "give at, the states that runs start from"
            if problem.at is None
            else "leave out route and actions"
        )
        raise ValueError(
            " ".join([f"{n} states are too many for a grid: {remedy}, so that tubes can serve.", *reasons])
        )
    return Refiner(problem, actions)


def _reduced(problem: Problem, is_brief: bool = False) -> tuple[Outcome | None, list[str]]:
    """The outcome of a reduction where one is called for, or else why there is none."""
    if not _needs_reduction(problem):
        return None, []
    try:
        return reduce_and_search(problem, upper_on_given_grid, is_brief=is_brief), []
    except IrreducibleError as error:
        return None, [f"The order could not be reduced: {error}."]


def _by_grids(problem: Problem, actions: Any) -> Outcome:
    reduced, notes = _reduced(problem) if actions is None else (None, [])
    return reduced or _refiner(problem, actions, *notes).run().noting(*notes)


def _combined(problem: Problem) -> Answer:
    """Cheap grids, then tubes, and then a reduction or finer grids for as long as they can gain."""
    runtime, n = problem.runtime, problem.system._n
    grid, refiner = no_grid(problem), Refiner(problem, None) if n <= _MAX_STATES else None
    if refiner and not _needs_reduction(problem) and refiner.first_work() < _MODEST / 2:
        until = runtime.seconds + (runtime.seconds_left or np.inf) / 4
        grid = _refined(refiner, grid, lambda _, work: work < _CHEAP and runtime.seconds < until, _CHEAP)
        if Standing.of(problem, grid, None).is_noisy:
            grid = _refined(
                refiner, grid, lambda _, work: work < _PROMISING and runtime.seconds < until, _PROMISING
            )
    standing = Standing.of(problem, grid, None)
    tubes = (
        search(
            problem,
            standing.wanting,
            standing.tube_work(runtime.limit),
            0.7 if refiner and refiner.best else 1.0,
        )
        if standing.wanting.any()
        else None
    )
    standing = Standing.of(problem, grid, tubes)
    is_served = standing.is_met and bool(standing.by_tubes.any())

    reduced: Outcome | None = None
    notes: list[str] = []
    if n <= (_SPARE_STATES if is_served else _MAX_STATES) or not standing.by_tubes.any():
        reduced, notes = _reduced(problem, is_served)
    if reduced and (reduced.certificate.lower.values.any() or not standing.by_tubes.any()):
        return Answer(reduced, tubes)
    if refiner and (refiner.best or not (is_served or (runtime.is_late and tubes and tubes.found))):
        grid = _refined(
            refiner,
            grid,
            lambda best, work: work < Standing.of(problem, best, tubes).grid_work(runtime.limit is not None),
        )
    return Answer(grid if is_served else grid.noting(*notes), tubes)


def _refined(refiner: Refiner, otherwise: Outcome, go_on: Any, most: float = np.inf) -> Outcome:
    try:
        return refiner.run(go_on, most)
    except TooLargeError as refusal:
        return otherwise.ended("work budget", f"No grid fits: {refusal}.")
