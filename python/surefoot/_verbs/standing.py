"""What the routes have found so far, and where more work can gain."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from surefoot._certificates.effort import SECOND
from surefoot._certificates.interface import Outcome
from surefoot._problems.costs import Wish
from surefoot._problems.problem import Problem
from surefoot._support.checks import Array, Mask
from surefoot._tubes.route import Tubes, Work

#: The work for grids before tubes are tried, and the most where finer grids promise little.
CHEAP, MODEST = 0.5 * SECOND, 4 * SECOND
#: The work for grids before tubes are tried, if the first ones give an upper bound below the second number.
PROMISING, _RISKY = 3 * SECOND, 0.98
#: The work for tubes, that where a grid already proves something, and that where it leaves little open.
_TUBE_WORK, _SHORT_TUBE_WORK, _BRIEF_TUBE_WORK = Work(6e9, 30e9), Work(1.5e9, 2e9), Work(1e8, 1.5e8)


def full_work(limit: float | None) -> Work:
    """A time limit takes the place of the budget."""
    return Work(*(max(part, 3e9 * (limit or 0)) for part in _TUBE_WORK))


class Answer(NamedTuple):
    grid: Outcome
    #: None if none were sought.
    tubes: Tubes | None = None
    #: The product of independent parts, if it was tried.
    parts: Outcome | None = None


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

    def worth_a_rival(self, wish: Wish | None) -> Mask:
        """The starts where a tube may prove nearly as much as the grid, and be the cheaper controller."""
        if wish is None or wish.slack == 0:
            return np.zeros(len(self.by_grid), bool)
        return self.by_grid > (0 if wish.is_stated else 1 - wish.trifle)

    def tube_work(self, limit: float | None, wish: Wish | None) -> Work:
        """A grid that proves something while it is coarse often has enough noise to do better than a tube."""
        if (self.by_grid[self.wanting] <= 0.05).any():
            return full_work(limit)
        is_asked = wish is not None and wish.is_stated
        return _SHORT_TUBE_WORK if is_asked or self.gaps.max() > 0.1 else _BRIEF_TUBE_WORK

    def grid_work(self, has_time: bool) -> float:
        """The most work that grids should have had in all. An open gap gets all of a time limit."""
        if not self.wanting.any():
            return 0.0
        is_open = self.gaps > self.target
        is_blind = (self.by_grid < 0.01) & (self.upper > 0.999) & (self.by_tubes > 0.5)
        return MODEST if (is_blind[is_open] & (not has_time)).all() else np.inf
