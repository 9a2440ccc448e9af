"""The automatic mode of the cell method: solve, see what limits the gap, refine, and solve again.

Each grid is solved from scratch, so a result never rests on a coarser one. The gap falls about in
proportion to the cell width, which predicts the next grid; work is counted, not timed.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from surefoot._cells import bounds
from surefoot._cells.route import cell_result, in_time, too_wide
from surefoot._certificates import grids
from surefoot._certificates.effort import SECOND, allowed
from surefoot._certificates.interface import Outcome
from surefoot._certificates.tables import Bound
from surefoot._core import TooLargeError
from surefoot._problems.domains import action_box, working_domain
from surefoot._problems.problem import Problem
from surefoot._support.checks import Array
from surefoot._support.runtime import LateError

_WORK = 42 * SECOND
_MEMORY = 3e9
#: Once the gap is met, grids that cost less than this are still tried, down to a twentieth of the gap.
_SPARE_WORK = 0.4 * SECOND
#: The cost of a cell besides its backups: allocation, images, labels and statistics.
_SETUP_WORK = 2500.0
_MAX_ALONG_AXIS = 200_000


class _Level(NamedTuple):
    result: Outcome
    lower: Bound
    upper: Bound
    work: float
    seconds: float = 0.0


def aligned_edges(low: float, high: float, faces: Array, count: int) -> Array:
    """About ``count`` nearly equal cells, with a line on each face that makes no sliver."""
    width, marks = (high - low) / count, [low]
    for face in faces:
        if marks[-1] + width / 4 < face < high - width / 4:
            marks.append(face)
    spans = [(a, b, max(1, math.ceil((b - a) / width - 0.1))) for a, b in pairwise([*marks, high])]
    return np.concatenate([*(np.linspace(*span, endpoint=False) for span in spans), [high]])


def _variation(values: Array) -> Array:
    """The mean total variation of the values along the lines of each axis."""
    found = []
    for axis in range(1, values.ndim):
        steps = [1 if other == axis else 1 + size // 50 for other, size in enumerate(values.shape)]
        thinned = values[tuple(np.s_[::step] for step in steps)]
        found.append(np.abs(np.diff(thinned, axis=axis)).sum(axis=axis).mean() if thinned.size else 0.0)
    return np.array(found)


class Refiner:
    """One search. ``actions`` are the user's, or None to choose them too."""

    def __init__(self, problem: Problem, actions: Any) -> None:
        system = problem.system
        self.problem, self.target = problem, problem.gap
        self.domain = working_domain(problem)
        self.faces = [bounds.faces(problem, axis) for axis in range(system._n)]
        self.inputs = action_box(system, self.domain)
        self.count = min(grids.default_actions(system._m), 5)
        self.fixed = actions is not None or system._m == 0
        self.actions = (
            grids.actions_from(actions, system._input_box) if self.fixed else self._actions(self.count)
        )
        self.fineness = {1: 8, 2: 2, 3: 2}.get(system._n, 1)
        self.spent, self.most = 0.0, np.inf
        #: A time limit takes the place of the budget of work, and lifts that of memory.
        self.budget = allowed(problem.runtime, _WORK)
        #: Whether the gap is met, and whether the time limit held back the last round.
        self.met = self.hurried = False
        #: The best round and the last one, the rounds without gain, and the outcome once it has ended.
        self.best: _Level | None = None
        self.level: _Level
        self.idle = 0.0
        self.ending: Outcome | None = None

    def first_work(self) -> float:
        """About what the first round costs, if it has a horizon or is a chain of locations."""
        problem, n = self.problem, self.problem.system._n
        backups = len(problem.spec.automaton._live) * (problem.horizon or 1)
        return max(backups, 50) * (
            np.prod(np.ceil(self._first_shape())) * 60 * len(self.actions) + 1e5 * n * n
        )

    def _first_shape(self) -> Array:
        n = self.problem.system._n
        return np.full(n, 256.0 if n == 1 else max(2304 ** (1 / n), 1.0))

    def run(self, go_on: Callable[[Outcome, float], bool] = lambda *_: True, most: float = np.inf) -> Outcome:
        """Refines until the search ends, or ``go_on`` declines. A later call takes it up again.

        While the gap is open, ``go_on`` is given the best so far, and the work spent after one more round.
        That is a forecast, which fails once values start to spread, so one bound may take at ``most``.
        """
        self.most = most
        n, runtime = self.problem.system._n, self.problem.runtime
        if self.best is None:
            self.best = self.level = self._solve(self._first_shape(), 0.1)
        while self.ending is None:
            level, gap, self.met = self.level, self.level.result.gap, self.best.result.gap <= self.target
            growth = self._growth(level)
            if runtime.is_late or growth is None or self.idle >= 1:
                self.ending = self._finish(self.best.result)
                break
            if not self.met and not go_on(self.best.result, self.spent + growth * level.work):
                cause = too_wide(self.problem, self.best.result, "Finer ones were not worth their cost")
                return self.best.result.ended("stalled", *cause)
            expected = max(gap * growth ** (-1 / n), self.target / 20)
            try:
                with runtime.cutoff():
                    self._try_actions(level, max(expected, self.target / 2))
                    growth = self._growth(level) or growth
                    level = self.level = self._solve(self._next_shape(level, growth), expected)
            except LateError:
                continue
            except TooLargeError as refusal:
                cause = too_wide(self.problem, self.best.result, "A smaller box of states would help")
                self.ending = self.best.result.ended(
                    "work budget", *cause, f"A finer grid did not fit: {refusal}."
                )
                break
            self.best = min(level, self.best, key=lambda level: level.result.gap)
            # A lower bound of 0 may jump once a narrow passage is resolved, so it is never idle.
            stuck = (
                gap - level.result.gap < min(self.target, gap) / 10
                and growth >= 3
                and level.lower.work < most
                and self._lower(level) > 0.01
            )
            # While grids are cheap, it takes two in a row without gain to give up.
            self.idle = self.idle + (0.5 if self.spent < SECOND else 1) if stuck else 0
        return self.ending

    def _actions(self, count: int) -> Array:
        return grids.action_grid(self.inputs, [count] * self.inputs.dimension)

    def _limits(self, gap: float, share: float) -> dict[str, float]:
        tolerance = min(max(gap / 200, 1e-7), 1e-3)
        work = _SPARE_WORK if self.met else max(self.budget - self.spent, _WORK / 10) * share
        return {"tolerance": tolerance, "stall": 20 * tolerance, "work": min(work, self.most)}

    def _solve(self, shape: Array, gap: float) -> _Level:
        start = self.problem.runtime.seconds
        sides = zip(self.domain.lower, self.domain.upper, self.faces, shape)
        edges = tuple(aligned_edges(a, b, faces, max(1, round(count))) for a, b, faces, count in sides)
        # The first grids must leave work for the later ones, even if they converge slowly.
        share = min(1.0, 0.02 + 30 * self.spent / _WORK) * (
            1 if self.spent > _WORK / 30 else _WORK / self.budget
        )
        lower = bounds.lower_bound(
            self.problem, edges, self.actions, self.fineness, **self._limits(gap, 0.8 * share)
        )
        limits = self._limits(gap, 0.4 * share)
        limits["work"] = min(limits["work"], 3 * lower.work + 0.02 * SECOND)
        pieces = max(128 if len(edges) == 1 else 16, 2 * len(self.actions))
        upper = in_time(
            self.problem,
            lower,
            lambda: bounds.upper_bound(self.problem, edges, pieces, self.fineness, **limits),
        )
        work = lower.work + upper.work + _SETUP_WORK * lower.first.size
        self.spent += work
        result = cell_result(self.problem, edges, self.actions, lower, upper)
        return _Level(result, lower, upper, work, self.problem.runtime.seconds - start)

    def _lower(self, level: _Level) -> float:
        if self.problem.at is None:
            return bounds.mean_over(level.result.certificate.edges, level.lower.first)
        return float(np.mean(level.result.certificate.lower_at(self.problem.at)))

    def _growth(self, level: _Level) -> float | None:
        """By what factor to multiply the cells. None is not at all."""
        gap, n = level.result.gap, self.problem.system._n
        work = level.work * (1 + len(self.actions) / len(level.result.certificate.actions)) / 2
        if self.met:
            growth = min(2.0**n, 8.0, _SPARE_WORK / work)
            return growth if gap > self.target / 20 and growth >= 2 else None
        size = bounds.bytes_per_cell(self.problem, self.fineness) + 60
        free = self.problem.runtime.memory
        most = _MEMORY if self.problem.runtime.limit is None else max(_MEMORY, free / 2)
        memory = min(most, free) / (size * level.lower.first.size)
        finest = _MAX_ALONG_AXIS / level.lower.first.size if n == 1 else np.inf
        affordable = min(0.8 * (self.budget - self.spent) / work, memory, finest)
        if (left := self.problem.runtime.seconds_left) is not None:
            # A round that is cut short is mostly lost, so it is sized to end in time.
            in_time = 0.8 * left / (level.seconds * work / level.work)
            self.hurried, affordable = in_time < affordable, min(in_time, affordable)
        wanted = max(min(1.15 * gap / max(self.target, 1e-9), 1e3) ** n, 1.5**n, 2.0)
        stride = 4.0 if gap > 0.5 or n == 1 else 8.0
        # A step that would leave too little for a last, larger one is itself the last.
        growth = (
            min(wanted, affordable)
            if min(wanted, affordable) < 2.5 * stride
            else min(stride, max(affordable / 8, 1.3))
        )
        return growth if growth >= 1.3 else None

    def _try_actions(self, level: _Level, expected: float) -> None:
        """Doubles the actions along each axis for as long as that gains a good part of the gap to come."""
        edges, problem = level.result.certificate.edges, self.problem
        while not self.fixed and level.lower.work < _WORK / 60 and not problem.runtime.is_late:
            if level.result.gap <= self.target or (2 * self.count - 1) ** self.inputs.dimension > 1200:
                return
            more = self._actions(2 * self.count - 1)
            lower = bounds.lower_bound(problem, edges, more, self.fineness, **self._limits(expected, 0.05))
            self.spent += lower.work
            trial = _Level(cell_result(problem, edges, more, lower, level.upper), lower, level.upper, 0)
            if level.result.gap - trial.result.gap < expected / 8:
                return
            self.count, self.actions, level = 2 * self.count - 1, more, trial

    def _next_shape(self, level: _Level, growth: float) -> Array:
        """Cells go where the values change the most from one cell to the next."""
        shape = np.array(level.lower.first.shape, dtype=float)
        change = (_variation(level.lower.tables.values) + _variation(level.upper.tables.values)) / shape
        # Values that are flat, as on a grid that is far too coarse, say nothing about the axes.
        change = (
            np.sqrt(change + 0.02 * change.max() + 1e-12) if level.result.gap < 0.9 else np.ones_like(shape)
        )
        low, high = 0.0, growth / change.min()
        for _ in range(60):
            middle = (low + high) / 2
            low, high = (middle, high) if np.prod(np.maximum(middle * change, 1)) < growth else (low, middle)
        grown = np.round(shape * np.maximum(high * change, 1))
        grown[change.argmax()] += np.array_equal(grown, shape)
        return grown

    def _finish(self, result: Outcome) -> Outcome:
        if result.gap <= self.target:
            return result.ended("gap met")
        if self.problem.runtime.is_late or (self.hurried and self.idle < 1):
            return result.ended(
                "time limit", *too_wide(self.problem, result, "The time limit allowed no finer grid")
            )
        if self.idle >= 1:
            cause = "Finer cells no longer narrow the gap: the actions' spacing or the upper bound limits it."
            return result.ended("stalled", cause)
        remedy = "The budget allows no finer grid: pass cells to go on"
        return result.ended("work budget", *too_wide(self.problem, result, remedy))
