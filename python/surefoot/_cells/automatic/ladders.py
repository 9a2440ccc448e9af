"""Two ladders of ever finer grids: one of flat cells, and one of graded cells with slopes."""

from __future__ import annotations

import math
from typing import ClassVar, NamedTuple

import numpy as np

from surefoot._cells import bounds, slopes
from surefoot._cells.automatic import grading
from surefoot._cells.automatic.actions import Actions
from surefoot._cells.route import cell_result, in_time
from surefoot._certificates import grids
from surefoot._certificates.effort import SECOND
from surefoot._certificates.grids import Edges
from surefoot._certificates.interface import Outcome
from surefoot._certificates.tables import Bound
from surefoot._problems.problem import Problem
from surefoot._problems.regions import Box
from surefoot._support.checks import Array, Mask

#: Above this gap, a grid says nothing of the next.
BLIND = 0.9
#: The cost of a cell besides its backups: allocation, images, labels and statistics. On a line, the kernel
#: is not shared between many cells.
_SETUP_WORK, _LINE_SETUP_WORK = 2500.0, 1e5
#: More actions must gain this share of the gap to come.
_WORTH = 1 / 8
#: The share of the gap that a run may lose, over its steps, to moves that are not looked at closely.
_NEGLECT, _USUAL_STEPS = 1 / 25, 100


class Level(NamedTuple):
    result: Outcome
    lower: Bound
    upper: Bound
    work: float
    seconds: float = 0.0

    @property
    def edges(self) -> Edges:
        return self.result.certificate.edges

    @property
    def cells(self) -> int:
        return math.prod(grids.shape_of(self.edges))


class Allowance(NamedTuple):
    """The gap that a round is expected to reach, and the work that each of its bounds may take."""

    gap: float
    work: float

    def limits(self, share: float = 1 / 200) -> dict[str, float]:
        """An iteration ends within this ``share`` of the gap, or when it creeps to gain a tenth of it."""
        tolerance = min(max(self.gap * share, 1e-7), 1e-3)
        return {"tolerance": tolerance, "stall": tolerance / share / 10, "work": self.work}


class Ladder:
    #: The gap falls with this power of the cells' width.
    order: ClassVar[float]
    #: The most memory that it plans for without a time limit.
    memory: ClassVar[float]

    def __init__(self, problem: Problem, domain: Box, actions: Actions) -> None:
        n = problem.system._n
        self.problem, self.domain, self.actions = problem, domain, actions
        self.faces = [bounds.faces(problem, axis) for axis in range(n)]
        self.shape = grading.first_shape(problem.system, domain, 256.0 if n == 1 else 2304.0)
        #: The last round, the work of all, and the rounds without gain.
        self.level: Level | None = None
        self.spent = self.idle = 0.0
        #: The share of the gap that would be left if the same number of cells lay better.
        self.gain = 1.0
        #: Why it can go no further, if it cannot fit a finer grid.
        self.refusal: str | None = None

    @staticmethod
    def suits(problem: Problem, actions: Actions) -> bool:
        raise NotImplementedError

    def climb(self, growth: float, allowance: Allowance, best: Level | None) -> Level:
        """One more round, on ``growth`` times the cells. ``best`` is the best of any ladder."""
        start = self.problem.runtime.seconds
        edges, lower, upper = self._bounds(growth, allowance, best)
        work = (
            lower.work
            + upper.work
            + (_SETUP_WORK if len(edges) > 1 else _LINE_SETUP_WORK) * math.prod(grids.shape_of(edges))
        )
        self.spent += work
        result = cell_result(self.problem, edges, self.actions.rows, lower, upper)
        self.level = Level(result, lower, upper, work, self.problem.runtime.seconds - start)
        return self.level

    @property
    def cost(self) -> float:
        """The work grows with this power of the cells."""
        return 1.0

    def _bounds(self, growth: float, allowance: Allowance, best: Level | None) -> tuple[Edges, Bound, Bound]:
        raise NotImplementedError

    def add_actions(self, expected: float, work: float) -> None:
        """Takes more actions where they gain a good part of the ``expected`` gap, in trials of ``work``."""
        raise NotImplementedError

    @property
    def is_saturated(self) -> bool:
        """Whether the steps lose far more than the gap, which may then jump once they lose less."""
        return False

    def most_growth(self, memory: float) -> float:
        raise NotImplementedError

    def _uniform(self, shape: Array) -> Edges:
        sides = zip(self.domain.lower, self.domain.upper, self.faces, shape)
        return tuple(grading.aligned_edges(a, b, faces, max(1, round(count))) for a, b, faces, count in sides)

    def _flat_upper(self, edges: Edges, fineness: int, limits: dict[str, float]) -> Bound:
        pieces = max(128 if len(edges) == 1 else 16, 2 * len(self.actions.rows))
        return bounds.upper_bound(self.problem, edges, pieces, fineness, **limits)


class FlatLadder(Ladder):
    order, memory = 1.0, 3e9
    _MAX_ALONG_AXIS = 200_000

    @staticmethod
    def suits(problem: Problem, actions: Actions) -> bool:
        """Flat cells are slow for correlated noise."""
        return not (problem.system._disturbance.directions.size and SlopedLadder.suits(problem, actions))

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
            if level.result.gap - trial.result.gap < _WORTH * expected:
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
        return slopes.can_serve(problem, "lower") and len(actions.rows) <= slopes.MAX_ACTIONS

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
            return self._uniform(
                self.shape * (growth * self.level.cells / self.shape.prod()) ** (1 / len(self.shape))
            ), None
        return self.grading.grid(growth, self.faces)

    def climb(self, growth: float, allowance: Allowance, best: Level | None) -> Level:
        level = super().climb(growth, allowance, best)
        noise = self.problem.system._disturbance.frame(self.domain.upper - self.domain.lower)
        found = grading.Grading(level.edges, [*self.strains.values()], noise.scale == 0)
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
        # Actions cost little here. Each halving of their spacing gains a small part of what the last did.
        while gains.max(initial=0) > _WORTH / 3 * expected and len(
            (more := self.actions.doubled(gains == gains.max())).rows
        ) > len(self.actions.rows):
            self.actions, gains[gains == gains.max()] = more, gains.max() / 8

    def most_growth(self, memory: float) -> float:
        assert self.level is not None
        size = slopes.bytes_per_cell(self.problem) * 1.25
        return min(memory / size, self._MAX_ALONG_AXIS if len(self.shape) == 1 else np.inf) / self.level.cells
