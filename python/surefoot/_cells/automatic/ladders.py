"""A ladder is a sequence of ever finer grids, all solved by one method."""

from __future__ import annotations

import math
from typing import ClassVar, NamedTuple

import numpy as np

from surefoot._cells import bounds
from surefoot._cells.automatic import grading
from surefoot._cells.automatic.actions import Actions
from surefoot._cells.route import cell_result
from surefoot._certificates import grids
from surefoot._certificates.grids import Edges
from surefoot._certificates.interface import Outcome
from surefoot._certificates.tables import Bound
from surefoot._problems.problem import Problem
from surefoot._problems.regions import Box
from surefoot._support.checks import Array

#: Above this gap, a grid says nothing of the next.
BLIND = 0.9
#: The cost of a cell besides its backups: allocation, images, labels and statistics. On a line, the kernel
#: is not shared between many cells.
_SETUP_WORK, _LINE_SETUP_WORK = 2500.0, 1e5
#: More actions must gain this share of the gap to come.
WORTH = 1 / 8
#: The most cells that integer states get from the start: in all, and along one axis.
_MOST_WHOLES, _MOST_WHOLES_ALONG = 200_000, 4000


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
        self.faces = [bounds.lines(problem, axis) for axis in range(n)]
        self.shape = grading.first_shape(problem.system, domain, 256.0 if n == 1 else 2304.0)
        #: The axes that have a cell for each whole number, and so stay as they are.
        self.fixed = np.zeros(n, dtype=bool)
        counts = {
            axis: np.ptp(bounds.whole_values(problem.system, domain, axis)) + 1
            for axis in problem.system.integer
        }
        for axis in sorted(counts, key=counts.__getitem__):
            if (
                counts[axis] * self.shape[self.fixed].prod() <= _MOST_WHOLES
                and counts[axis] <= _MOST_WHOLES_ALONG
            ):
                self.fixed[axis], self.shape[axis] = True, counts[axis]
        #: The last round, the work of all, and the rounds without gain.
        self.level: Level | None = None
        self.spent = self.idle = 0.0
        #: The share of the gap that would be left if the same number of cells lay better.
        self.gain = 1.0
        #: Whether its grid can get no finer, and gains nothing any more.
        self.is_exhausted = False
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
        return self._fitted(
            tuple(grading.aligned_edges(a, b, faces, max(1, round(count))) for a, b, faces, count in sides)
        )

    def _fitted(self, edges: Edges) -> Edges:
        full = (
            np.zeros(int(count) + 2) if is_fixed else own
            for own, count, is_fixed in zip(edges, self.shape, self.fixed)
        )
        return bounds.fitted(self.problem.system, self.domain, tuple(full))

    def _flat_upper(self, edges: Edges, fineness: int, limits: dict[str, float]) -> Bound:
        pieces = max(128 if len(edges) == 1 else 16, 2 * len(self.actions.rows))
        return bounds.upper_bound(self.problem, edges, pieces, fineness, **limits)
