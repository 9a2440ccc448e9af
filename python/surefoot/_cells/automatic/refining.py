"""The automatic mode of the cell method: solve, see what limits the gap, refine, and solve again.

Each round is on the ladder that promises the gap for less work. Work is counted, not timed.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from surefoot._cells.automatic.actions import Actions
from surefoot._cells.automatic.flat import FlatLadder
from surefoot._cells.automatic.ladders import BLIND, Allowance, Ladder, Level
from surefoot._cells.automatic.sloped import SlopedLadder
from surefoot._cells.automatic.trend import LEAST_GROWTH, STRIDE, Trend
from surefoot._cells.route import too_wide
from surefoot._certificates.effort import SECOND, allowed
from surefoot._certificates.interface import Outcome
from surefoot._core import TooLargeError
from surefoot._problems.domains import working_domain
from surefoot._problems.problem import Problem
from surefoot._support.runtime import LateError

_LADDERS: list[type[Ladder]] = [FlatLadder, SlopedLadder]
_WORK = 34 * SECOND
#: Once the gap is met, grids that cost less than this are still tried, down to this share of the gap.
_SPARE_WORK, _SPARE_GAP = 0.4 * SECOND, 1 / 20
#: Slopes are not tried while flat cells promise the gap for this, nor before they have had that.
_FLAT_WORK, _BLIND_WORK = 1.2 * SECOND, 0.6 * SECOND
#: With a gap above this, a grid has shown nothing at all.
_NOTHING = 0.999
#: A ladder that proves nothing yet gets this share of the other's work.
_BLIND_SHARE = 0.25
#: The gap that a ladder's first round is expected to reach, and the fewest backups that a round is taken to
#: need.
_FIRST_GAP, _FEW_BACKUPS = 0.1, 50
#: A round is planned for this share of the work or the time that is left.
_CAUTION = 0.8
#: A lower bound below this has not yet found the way.
_HOPE = 0.01
#: Shares of the work: for a trial of more actions, and until which a round gets only a part of the rest.
_TRIAL_SHARE, _EARLY_SHARE = 1 / 48, 1 / 24


def _is_owed(ladder: Ladder, other: Ladder) -> bool:
    """Whether it stays within its share of the work after one more round."""
    assert ladder.level is not None
    return ladder.spent + STRIDE * ladder.level.work < max(_BLIND_SHARE * other.spent, _BLIND_WORK)


class Refiner:
    """One search. ``actions`` are the user's, or None to choose them too."""

    def __init__(self, problem: Problem, actions: Any) -> None:
        self.problem, self.target = problem, problem.gap
        domain = working_domain(problem)
        first = Actions.first(problem.system, domain, actions)
        self.ladders = [kind(problem, domain, first) for kind in _LADDERS if kind.suits(problem, first)]
        #: A time limit takes the place of the budget of work, and lifts that of memory.
        self.budget, self.most = allowed(problem.runtime, _WORK), np.inf
        #: Whether the time limit held back the last round.
        self.hurried = False
        #: The memory that was free before this round.
        self.free = 0
        #: The best round, and the outcome once it has ended.
        self.best: Level | None = None
        self.ending: Outcome | None = None

    @property
    def spent(self) -> float:
        return sum(ladder.spent for ladder in self.ladders)

    @property
    def is_met(self) -> bool:
        return self.best is not None and self.best.result.gap <= self.target

    def first_work(self) -> float:
        """About what the first round costs, if it has a horizon or is a chain of locations."""
        problem, ladder = self.problem, self.ladders[0]
        backups = len(problem.spec.automaton._live) * (problem.horizon or 1)
        each = 60 * len(ladder.actions.rows) * ladder.order**3
        each *= (
            sum(10 ** len(branch.sources) for branch in problem.system._branches) if ladder.order > 1 else 1
        )
        return max(backups, _FEW_BACKUPS) * (
            np.prod(np.ceil(ladder.shape)) * each + 1e5 * problem.system._n**2
        )

    def run(self, go_on: Callable[[Outcome, float], bool] = lambda *_: True, most: float = np.inf) -> Outcome:
        """Refines until the search ends, or ``go_on`` declines. A later call takes it up again.

        While the gap is open, ``go_on`` is given the best so far, and the work spent after one more round.
        That is a forecast, which fails once values start to spread, so one bound may take at ``most``.
        """
        self.most, runtime = most, self.problem.runtime
        if self.best is None:
            self.best = self.ladders[0].climb(1, self._allowance(_FIRST_GAP), None)
        while self.ending is None:
            self.free = runtime.memory
            if runtime.is_late or (ladder := self._choose()) is None:
                self.ending = self._finish(self.best.result)
                break
            if not self.is_met and not go_on(self.best.result, self.spent + self._next_work(ladder)):
                cause = too_wide(self.problem, self.best.result, "Finer ones were not worth their cost")
                return self.best.result.ended("stalled", *cause)
            try:
                with runtime.cutoff():
                    self.best = min(self._climb(ladder), self.best, key=lambda level: level.result.gap)
            except LateError:
                continue
            except TooLargeError as refusal:
                ladder.refusal = str(refusal)
        return self.ending

    def _next_work(self, ladder: Ladder) -> float:
        if (level := ladder.level) is None:
            return _BLIND_WORK
        work = self._trend(ladder).work_at(self._growth(ladder) or 1)
        if level.result.gap < _NOTHING:
            return work
        # Values that are all 0 settle at once. On the next grid they may spread, and take every step.
        usual = len(level.lower.tables.locations) * (self.problem.horizon or 1)
        return 2 * work * max(1, max(usual, _FEW_BACKUPS) / max(level.lower.backups, level.upper.backups, 1))

    def _climb(self, ladder: Ladder) -> Level:
        if (last := ladder.level) is None:
            ladder.actions = self.ladders[0].actions
            return ladder.climb(1, self._allowance(_FIRST_GAP), self.best)
        gap, growth = last.result.gap, self._growth(ladder) or 1
        expected = max(self._trend(ladder).gap_after(growth), self.target * _SPARE_GAP)
        ladder.add_actions(max(expected, self.target / 2), _TRIAL_SHARE * _WORK)
        growth = self._growth(ladder) or growth
        level = ladder.climb(growth, self._allowance(expected), self.best)
        # A lower bound of 0 may jump once a narrow passage is resolved, so it is never idle.
        at, certificate = self.problem.at, level.result.certificate
        if self.best and any(other.idle >= 1 for other in self.ladders):
            gap = self.best.result.gap
        is_stuck = (
            gap - level.result.gap < min(self.target, gap) / 10
            and (growth >= 3 or growth >= 2 ** self._trend(ladder).power)
            and level.lower.work < self.most
            and not ladder.is_saturated
            and (level.lower.mean if at is None else np.mean(certificate.lower_at(at))) > _HOPE
        )
        # While grids are cheap, it takes two in a row without gain to give up.
        ladder.idle = ladder.idle + (0.5 if self.spent < SECOND else 1) if is_stuck else 0
        ladder.idle += ladder.is_exhausted
        return level

    def _trend(self, ladder: Ladder) -> Trend:
        assert ladder.level is not None
        result = ladder.level.result
        work = ladder.level.work * (
            ladder.order**2 + len(ladder.actions.rows) / len(result.certificate.actions)
        )
        return Trend(
            result.gap,
            work / (ladder.order**2 + 1),
            self.problem.system._n / ladder.order,
            ladder.order > 1,
            ladder.gain,
            ladder.cost,
        )

    def _choose(self) -> Ladder | None:
        """The ladder for the next round. None ends the search."""
        if self.is_met:
            return next((own for own in self.ladders if own.level is self.best and self._is_open(own)), None)
        ladders = [ladder for ladder in self.ladders if self._is_open(ladder)]
        if len(ladders) < 2:
            return ladders[0] if ladders else None
        (flat, sloped), cheap = ladders, self._trend(ladders[0])
        if sloped.level is None:
            if cheap.gap > 0.5:
                return flat if _is_owed(flat, sloped) else sloped
            return (
                flat
                if cheap.work_at(cheap.growth_for(self.target)) < _FLAT_WORK or flat.spent < _BLIND_WORK / 10
                else sloped
            )
        trends = [cheap, self._trend(sloped)]
        # A ladder that proves nothing yet may start to at any round, so it is not dropped.
        if trends[1].gap > BLIND:
            return sloped if _is_owed(sloped, flat) else flat
        if cheap.gap > BLIND:
            return flat if _is_owed(flat, sloped) else sloped
        left = max(self.budget - self.spent, _SPARE_WORK)
        goal = max(self.target, min(trend.gap_after(trend.growth_within(left)) for trend in trends))
        return ladders[int(np.argmin([trend.work_at(trend.growth_for(goal)) for trend in trends]))]

    def _is_open(self, ladder: Ladder) -> bool:
        if ladder.level is None:
            return ladder.refusal is None and self.spent < self.budget
        if ladder.refusal is not None or ladder.idle >= 1 or self._growth(ladder) is None:
            return False
        assert self.best is not None
        trend, best = self._trend(ladder), self.best.result.gap
        if any(other.idle >= 1 for other in self.ladders) and ladder.idle > 0:
            return False
        if trend.gap > BLIND:
            return best > BLIND or _is_owed(ladder, max(self.ladders, key=lambda other: other.spent))
        return (
            ladder.level is self.best or trend.gap_after(trend.growth_within(self.budget - self.spent)) < best
        )

    def _allowance(self, gap: float) -> Allowance:
        # The first grids must leave work for the later ones, even if they converge slowly.
        share = min(1.0, 0.02 + self.spent / (_EARLY_SHARE * _WORK)) * (
            1 if self.spent > (_EARLY_SHARE * _WORK) else _WORK / self.budget
        )
        work = max(self.budget - self.spent, _WORK / 10) * share
        return Allowance(gap, min(_SPARE_WORK if self.is_met else _CAUTION * work, self.most))

    def _growth(self, ladder: Ladder) -> float | None:
        """By what factor to multiply the cells. None is not at all."""
        assert ladder.level is not None
        trend, runtime = self._trend(ladder), self.problem.runtime
        most = ladder.memory if runtime.limit is None else max(ladder.memory, self.free / 2)
        affordable = min(
            trend.growth_within(_CAUTION * (self.budget - self.spent)),
            ladder.most_growth(min(most, self.free)),
        )
        if self.is_met:
            growth = min(2.0**self.problem.system._n, 8.0, trend.growth_within(_SPARE_WORK), affordable)
            return growth if trend.gap > self.target * _SPARE_GAP and growth >= 2 else None
        if (left := runtime.seconds_left) is not None:
            # A round that is cut short is mostly lost, so it is sized to end in time.
            in_time = trend.growth_within(_CAUTION * left * ladder.level.work / ladder.level.seconds)
            self.hurried, affordable = in_time < affordable, min(in_time, affordable)
        growth = trend.stride(self.target, affordable)
        return growth if growth >= LEAST_GROWTH else None

    def _finish(self, result: Outcome) -> Outcome:
        if result.gap <= self.target:
            return result.ended("gap met")
        is_idle = any(
            ladder.idle >= 1 and ladder.level and ladder.level.result.gap < 1.2 * result.gap
            for ladder in self.ladders
        )
        if self.problem.runtime.is_late or (self.hurried and not is_idle):
            return result.ended(
                "time limit", *too_wide(self.problem, result, "The time limit allowed no finer grid")
            )
        if is_idle:
            cause = "Finer cells no longer narrow the gap: the actions' spacing or the upper bound limits it."
            if self.problem.system._drawn.has_band:
                return result.ended("stalled")
            return result.ended("stalled", cause)
        if refusal := next((ladder.refusal for ladder in self.ladders if ladder.refusal), None):
            causes = too_wide(self.problem, result, "A smaller box of states would help")
            return result.ended("work budget", *causes, f"A finer grid did not fit: {refusal}.")
        remedy = "The budget allows no finer grid: pass cells or a time_limit to go on"
        return result.ended("work budget", *too_wide(self.problem, result, remedy))
