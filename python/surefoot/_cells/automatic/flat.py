"""The ladder of flat cells, on even grids."""

from __future__ import annotations

import numpy as np

from surefoot._cells import bounds
from surefoot._cells.automatic import grading
from surefoot._cells.automatic.actions import Actions
from surefoot._cells.automatic.ladders import BLIND, WORTH, Allowance, Ladder, Level
from surefoot._cells.automatic.sloped import SlopedLadder
from surefoot._cells.route import cell_result, in_time
from surefoot._certificates import grids
from surefoot._certificates.effort import SECOND
from surefoot._certificates.grids import Edges
from surefoot._certificates.tables import Bound
from surefoot._problems.problem import Problem
from surefoot._support.checks import Array, Mask


class FlatLadder(Ladder):
    order, memory = 1.0, 3e9
    _MAX_ALONG_AXIS = 200_000

    @staticmethod
    def suits(problem: Problem, actions: Actions) -> bool:
        """Beyond two states, flat cells are slow for correlated noise."""
        is_slow = problem.system._disturbance.directions.size and problem.system._n > 2
        return bounds.can_serve(problem.system) and not (is_slow and SlopedLadder.suits(problem, actions))

    @property
    def cost(self) -> float:
        """On a finer lattice, fewer rows of noise share a point."""
        return 1.0 if self.problem.system._is_plain else 1.5

    @property
    def fineness(self) -> int:
        system = self.problem.system
        return (
            8
            if system._n == 1
            else 2
            if np.count_nonzero(system._disturbance.scale) <= 3 and system._n <= 4
            else 1
        )

    def _bounds(self, growth: float, allowance: Allowance, best: Level | None) -> tuple[Edges, Bound, Bound]:
        edges = self._uniform(self._next_shape(self.level, growth) if self.level else self.shape)
        limits = allowance.limits()
        lower = bounds.lower_bound(self.problem, edges, self.actions.rows, self.fineness, **limits)
        limits["work"] = min(allowance.work / 2, 3 * lower.work + 0.02 * SECOND)
        return (
            edges,
            lower,
            in_time(self.problem, lower, lambda: self._flat_upper(edges, self.fineness, limits)),
        )

    def _next_shape(self, level: Level, growth: float) -> Array:
        """Cells go where the values change the most from one cell to the next."""
        shape = np.array(grids.shape_of(level.edges), dtype=float)
        change = (_variation(level.lower.tables.values) + _variation(level.upper.tables.values)) / shape
        # Values that are flat, as on a grid that is far too coarse, say nothing about the axes.
        weights = (
            np.sqrt(change + 0.02 * change.max() + 1e-12) if level.result.gap < BLIND else self.shape / shape
        )
        grown = np.round(grading.scaled(shape, weights, growth))
        grown[weights.argmax()] += np.array_equal(grown, shape)
        return grown

    def add_actions(self, expected: float, work: float) -> None:
        assert self.level is not None
        level, problem = self.level, self.problem
        while level.lower.work < work and level.result.gap > problem.gap and not problem.runtime.is_late:
            if len((more := self.actions.doubled(self._coarsest(level))).rows) == len(self.actions.rows):
                return
            limits = Allowance(expected, 3 * work).limits()
            lower = bounds.lower_bound(problem, level.edges, more.rows, self.fineness, **limits)
            self.spent += lower.work
            trial = Level(
                cell_result(problem, level.edges, more.rows, lower, level.upper), lower, level.upper, 0
            )
            if level.result.gap - trial.result.gap < WORTH * expected:
                return
            self.actions, level = more, trial

    def _coarsest(self, level: Level) -> Mask | bool:
        """The inputs whose neighbouring actions are far apart against the noise, as far as any are."""
        if self.actions.inputs is None:
            return False
        system, spans = self.problem.system, self.domain.upper - self.domain.lower
        grain = np.maximum(system._disturbance.scale, spans / grids.shape_of(level.edges))
        steps = (bounds.input_effects(system, self.domain)[0] / grain).max(axis=1) / self.actions.counts
        return steps >= steps.max() / 4

    def most_growth(self, memory: float) -> float:
        assert self.level is not None
        size = bounds.bytes_per_cell(self.problem, self.fineness) + 60
        return min(memory / size, self._MAX_ALONG_AXIS if len(self.shape) == 1 else np.inf) / self.level.cells


def _variation(values: Array) -> Array:
    """The mean total variation of the values along the lines of each axis."""
    found = []
    for axis in range(1, values.ndim):
        steps = [1 if other == axis else 1 + size // 50 for other, size in enumerate(values.shape)]
        thinned = values[tuple(np.s_[::step] for step in steps)]
        found.append(np.abs(np.diff(thinned, axis=axis)).sum(axis=axis).mean() if thinned.size else 0.0)
    return np.array(found)
