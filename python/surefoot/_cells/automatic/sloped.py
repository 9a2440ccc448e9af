"""The ladder of graded cells with slopes."""

from __future__ import annotations

import math

import numpy as np

from surefoot._cells import bounds, branching, slopes
from surefoot._cells.automatic import grading
from surefoot._cells.automatic.actions import Actions
from surefoot._cells.automatic.ladders import BLIND, WORTH, Allowance, Ladder, Level
from surefoot._cells.route import in_time, no_upper
from surefoot._certificates import grids
from surefoot._certificates.grids import Edges
from surefoot._certificates.tables import Bound
from surefoot._problems.problem import Problem
from surefoot._problems.regions import Box
from surefoot._support.checks import Array

#: The share of the gap that a run may lose, over its steps, to moves that are not looked at closely.
_NEGLECT, _USUAL_STEPS = 1 / 25, 100
#: About what a run loses to actions that lie one standard deviation apart.
_SPACING_LOSS = 0.015


class SlopedLadder(Ladder):
    order, memory = 2.0, 0.65e9
    _MAX_ALONG_AXIS = 4000
    #: The probes of a round: for each cell, and at least and at most.
    _PROBES = 2, 10_000, 100_000

    def __init__(self, problem: Problem, domain: Box, actions: Actions) -> None:
        super().__init__(problem, domain, actions)
        #: What the last round found, by side.
        self.probes: dict[str, Array] = {}
        self.strains: dict[str, slopes.Strains] = {}
        self.grading: grading.Grading | None = None

    @staticmethod
    def suits(problem: Problem, actions: Actions) -> bool:
        """Rows of noise cost slopes hundreds of times as much as flat cells, for the same order."""
        is_slow = bounds.can_serve(problem.system) and not problem.system._is_plain
        return not is_slow and slopes.can_serve(problem, "lower") and len(actions.rows) <= slopes.MAX_ACTIONS

    @property
    def cost(self) -> float:
        """The kernel grows with the cells along its axis, and on a line it is most of the work."""
        return 2.0 if len(self.shape) == 1 else 1.0

    @property
    def is_saturated(self) -> bool:
        return bool(
            self.level
            and self.grading
            and self.grading.total > 3 * self.level.result.gap
            and self.problem.horizon
        )

    def _next_grid(self, growth: float) -> tuple[Edges, Edges | None]:
        """The edges of the cells, and of the lattice if the last round says where they should be."""
        if self.level is None:
            return self._uniform(self.shape), None
        if self.grading is None:
            each = (growth * self.level.cells / self.shape.prod()) ** (1 / max(np.sum(~self.fixed), 1))
            return self._uniform(self.shape * np.where(self.fixed, 1, each)), None
        edges, marks = self.grading.grid(growth, self.faces)
        return self._fitted(edges), marks

    def climb(self, growth: float, allowance: Allowance, best: Level | None) -> Level:
        before, level = self.level, super().climb(growth, allowance, best)
        if before and (self.fixed.all() or self.problem.system._drawn.has_band):
            # There are no finer cells, or the samples leave a gap that none can close.
            self.is_exhausted = (
                0.9 * before.result.gap < level.result.gap < (np.inf if self.fixed.all() else BLIND)
            )
        noise = branching.lattice_frame(self.problem.system, self.domain)
        found = grading.Grading(level.edges, [*self.strains.values()], noise, self.fixed)
        self.grading = found if level.result.gap < BLIND and found.total > 0 else None
        # Strains miss some losses, so they are not trusted in full.
        self.gain = min(max(found.gain(4), 0.2), 1) ** 0.7 if self.grading else 1.0
        return level

    def _bounds(self, growth: float, allowance: Allowance, best: Level | None) -> tuple[Edges, Bound, Bound]:
        problem, (edges, marks) = self.problem, self._next_grid(growth)
        each, least, most = self._PROBES
        wanted = min(max(each * math.prod(grids.shape_of(edges)), least), most)
        earlier = self.level or best
        strains: dict[str, slopes.Strains] = {}

        steps = max((probes[:, 2].sum() for probes in self.probes.values()), default=_USUAL_STEPS)
        neglect = _NEGLECT * allowance.gap / max(steps, 1)

        def guide(side: str) -> slopes.Guide:
            probes = np.vstack([*self.probes.values()]) if self.probes else None
            start = (earlier.edges, getattr(earlier, side)) if earlier else None
            spacing = self.actions.spacing if side == "lower" else None
            return slopes.Guide(
                marks,
                2 if marks is None and len(edges) < 3 else 1,
                start,
                probes,
                spacing,
                wanted,
                neglect,
                min(max(neglect / 100, 1e-12), 1e-7),
            )

        def kept(side: str, found: slopes.Sloped) -> Bound:
            probes, strains[side] = found.probes, found.strains
            if side == "upper" and side in self.probes and self.grading:
                # These runs seek out coarse cells, so where they went before must not become coarse.
                probes = np.vstack([probes, self.probes[side][::2]])
                probes[:, 2] /= 1.5
            self.probes[side] = probes
            return found.bound

        def upper() -> Bound:
            limits = allowance.limits(1 / 50)
            if slopes.can_serve(problem, "upper"):
                return kept("upper", slopes.upper_bound(problem, edges, guide("upper"), **limits))
            if not bounds.can_serve(problem.system):
                return no_upper(lower, "converged")
            return self._flat_upper(edges, bounds.fineness_for(grids.shape_of(edges)), limits)

        limits = allowance.limits(1 / 100)
        spent = 0.0
        # Strains are measured on earlier runs, so the first grid is solved once to have some.
        for _ in range(1 if self.probes else 2):
            lower = kept(
                "lower", slopes.lower_bound(problem, edges, self.actions.rows, guide("lower"), **limits)
            )
            lower = lower._replace(work=(spent := spent + lower.work))
        above = in_time(problem, lower, upper)
        self.strains = strains
        return edges, lower, above

    def add_actions(self, expected: float, work: float) -> None:
        gains = self.strains["lower"].inputs.copy()
        if self.problem.system._has_draws and self.actions.spacing is not None:
            gains = self._guessed_gains()
        # Actions cost little here. Each halving of their spacing gains a small part of what the last did,
        # but half of it where the best input lies between two equally bad disturbances.
        fall = 3 if self.problem.system.disturbances else 8
        while gains.max(initial=0) > WORTH / 3 * expected and len(
            (more := self.actions.doubled(gains == gains.max())).rows
        ) > len(self.actions.rows):
            self.actions, gains[gains == gains.max()] = more, gains.max() / fall

    def _guessed_gains(self) -> Array:
        """With draws the core measures none. They go by the actions' spacing against noise and cells."""
        assert self.level is not None
        system, widths = self.problem.system, [np.median(np.diff(axis)) for axis in self.level.edges]
        steps = (
            bounds.input_effects(system, self.domain)[0]
            / np.maximum(np.array(self.actions.counts) - 1, 1)[:, None]
        )
        ratios = (steps / np.maximum(system._disturbance.scale, 4 * np.array(widths))).max(axis=1)
        return _SPACING_LOSS * np.minimum(ratios, 2) ** 2

    def most_growth(self, memory: float) -> float:
        assert self.level is not None
        size = slopes.bytes_per_cell(self.problem) * 1.25
        most = self._MAX_ALONG_AXIS * self.shape[self.fixed].prod() if np.sum(~self.fixed) == 1 else np.inf
        return min(memory / size, most) / self.level.cells
