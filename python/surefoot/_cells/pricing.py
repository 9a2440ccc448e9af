"""A cheaper policy on the same grid.

A search maximises the chance of success less a price times the cost. Its policy is then proven like a
feedback of the user's. On flat cells the search's own scores are a bound already, less by the price paid.
"""

from __future__ import annotations

import contextlib
import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from surefoot._cells.automatic.actions import Actions
from surefoot._certificates import grids
from surefoot._certificates.bargain import Bargain
from surefoot._certificates.effort import SECOND, allowed
from surefoot._certificates.gridded import Gridded
from surefoot._certificates.interface import Outcome
from surefoot._certificates.tables import Bound
from surefoot._core import TooLargeError
from surefoot._problems.costs import Cost
from surefoot._problems.problem import Problem
from surefoot._problems.regions import Box
from surefoot._support.checks import Array
from surefoot._support.runtime import LateError

#: The most prices that are tried, and the work after which no further one is: unasked, and asked.
_TRIALS, _WORK = (2, 7), (0.3 * SECOND, 15 * SECOND)
#: Unasked, the most work that a grid's lower bound may have taken: as a rule, and if it holds a task for long
#: with hardly any risk, where its choices among ties are arbitrary.
_CHEAP, _TIED = 0.75 * SECOND, 10 * SECOND
#: What counts as a long run, as hardly any risk, and as a loss in a step that the usual impatience matches.
_LONG, _CERTAIN, _SLIGHT = 100, 1e-5, 2e-6
#: The least actions along each of one, two and three inputs: unasked, and asked.
_ACTIONS = (9, 9, 3), (17, 9, 5)
#: The most entries in a table of costs over both cells and actions.
_ENTRIES = 2e7
#: The share of the allowed loss that is aimed for, and the least that is enough.
_AIM, _ENOUGH = 0.9, 0.75
#: A solve may take this many times the first one, which may have had a head start, or a faster backup.
_SLOWER = 5
#: How much the next round of a task that is held counts, beside this one.
_FORESIGHT = 0.5


def priced(problem: Problem, grid: Outcome, bargain: Bargain) -> Outcome:
    """The cheapest grid found that keeps every floor which this one keeps."""
    base, source, is_stated = grid.certificate, grid.source, bargain.wish.is_stated
    if source is None or len(base.actions) < 2:
        return grid
    before = base.lower_at(bargain.points)
    if not (kept := (before > bargain.floors) & (before > 0)).any():
        return grid
    points, before, room = bargain.points[kept], before[kept], (before - bargain.floors)[kept]
    is_certain = before.max() > 1 - _CERTAIN
    most = np.inf if is_stated else _TIED if is_certain and len(base.lower.locations) > _LONG / 4 else _CHEAP
    if source.work > most:
        return grid
    (first, steps), strain = bargain.bill(base, points), _strain(base)
    is_plain = not (is_stated or is_certain or strain.size or problem.horizon)
    if not first > 0 or (is_plain and steps < _LONG and room.min() < _SLIGHT * steps):
        return grid
    actions = _finer(base.actions, bargain)
    actions = actions if source.work * math.sqrt(len(actions) / len(base.actions)) <= most else base.actions
    trials = _Trials(base, source, actions, _costs(bargain.cost, base, actions), strain, is_stated)
    search, least = _Prices((3 if is_stated else 0.7) * float(room.min()) / first), first
    work = allowed(problem.runtime, _WORK[True]) if is_stated else _WORK[False]
    found = grid
    with contextlib.suppress(LateError, TooLargeError), problem.runtime.cutoff():
        for _ in range(_TRIALS[is_stated]):
            if problem.runtime.is_late or (bound := trials.at(search.price, search.care)) is None:
                break
            made = base._with(actions=actions, lower=bound.tables)
            share = float(np.max((before - made.lower_at(points)) / room))
            cost = bargain.bill(made, points)[0] if share <= 1 else np.inf
            is_level = least < first and 0.995 * least < cost < np.inf and search.high == np.inf
            if cost < least:
                mean_gap, least = grid.gap + source.mean - bound.mean, cost
                found = made.outcome(problem.at, mean_gap, grid.stop_reason).noting(*grid.notes)
            work -= bound.work
            is_enough = share <= 1 and (share > _ENOUGH or not is_stated)
            if work < 0 or is_level or is_enough or not search.learn(share, least):
                break
    return found


class _Prices:
    """Seeks the price at which the loss is the one allowed. The loss grows about with its power 1.3."""

    def __init__(self, price: float) -> None:
        self.price, self.low, self.high = price, 0.0, np.inf
        self._first = price

    @property
    def care(self) -> float:
        """The weight of the next round. It falls with the price, as it may be the cause of a loss."""
        return _FORESIGHT * min(self.price / self._first, 1)

    def learn(self, share: float, cost: float) -> bool:
        """Moves on from a loss of this ``share``. False if no other price is worth a trial."""
        self.low, self.high = (self.price, self.high) if share <= 1 else (self.low, self.price)
        guess = self.price * float(np.clip((_AIM / max(share, 1e-9)) ** (1 / 1.3), 1 / 30, 10))
        if not 1.05 * self.low < guess < self.high / 1.05 and self.low and self.high < np.inf:
            guess = math.sqrt(self.low * self.high)
        # At a higher price, giving up at once would seem cheaper than succeeding.
        self.price = min(guess, 0.6 / cost) if cost else guess
        return 1.03 * self.low < self.price < self.high / 1.03


class _Trials(NamedTuple):
    base: Gridded
    source: Bound
    actions: Array
    costs: dict[str, Any]
    strain: Array
    is_tight: bool

    def at(self, price: float, care: float) -> Bound | None:
        """The proof of the best policy at this price. Where nothing is worth it, that is the old one."""
        base, again, actions = self.base, self.source.again, self.actions
        assert again is not None and base.lower.policy is not None
        prices = {name: table * np.float32(price) for name, table in self.costs.items()}
        work = _SLOWER * self.source.work + SECOND
        sought = again(actions, {**prices, "work": work, "caps": 1 - care * self.strain})
        if (policy := sought.tables.policy) is None or sought.tables.ending == "time limit":
            return None
        numbers = _nearest(base.actions, actions).astype(policy.dtype)
        policy = np.where(policy < len(actions), policy, numbers[base.lower.policy])
        is_flat = sought.tables.planes is None
        if is_flat and not (self.is_tight or self.strain.size):
            return sought._replace(tables=sought.tables._with(policy=policy))
        cells = math.prod(grids.shape_of(base.edges))
        proven = again(
            actions, {"policy": policy, "locations": base.lower.locations, "cells": cells, "work": work}
        )
        if proven.tables.ending == "time limit":
            return None
        values = np.maximum(proven.tables.values, sought.tables.values) if is_flat else proven.tables.values
        tables = proven.tables._with(policy=policy, values=values)
        return proven._replace(
            tables=tables, mean=max(proven.mean, sought.mean * is_flat), work=sought.work + proven.work
        )


def _nearest(old: Array, new: Array) -> NDArray[np.intp]:
    if old is new:
        return np.arange(len(old))
    return np.array([np.abs(new - row).sum(axis=1).argmin() for row in old])


def _finer(rows: Array, bargain: Bargain) -> Array:
    """Few actions may do for success, but leave none that is gentle."""
    wanted, m = _ACTIONS[bargain.wish.is_stated], rows.shape[1]
    if not (bargain.wish.is_free and bargain.cost.uses[1]) or m > len(wanted):
        return rows
    actions = Actions.over(Box(rows.min(axis=0), rows.max(axis=0)), [len(set(own)) for own in rows.T])
    for _ in range(4):
        actions = actions.doubled(np.array(actions.counts) < wanted[m - 1])
    return actions.rows if len(actions.rows) > len(rows) else rows


def _costs(cost: Cost, grid: Gridded, actions: Array) -> dict[str, Any]:
    """The tables of ``Steering::Priced``, at the cells' centres."""

    def table(x: Array, u: Array) -> Array:
        columns = [cost.at(x, np.tile(action, (len(x), 1))) for action in u]
        return np.nan_to_num(np.column_stack(columns), nan=np.inf).clip(0, 1e30)

    centres = grids.product(grids.centres_of(grid.edges))
    some = table(np.random.default_rng(0).choice(centres, 64), actions)
    by_action = some.mean(axis=0) - some.mean(axis=0).min()
    is_sum = np.ptp(some - by_action, axis=1).max() <= 1e-9 * some.max()
    if is_sum or len(centres) * len(actions) > _ENTRIES:
        by_cell = table(centres if cost.uses[0] else centres[:1], actions[[by_action.argmin()]])[:, 0]
        return {
            "cells": np.resize(by_cell, len(centres)),
            "actions": by_action,
            "both": np.zeros(0, np.float32),
        }
    both = table(centres, actions).astype(np.float32)
    return {"cells": np.zeros(len(centres)), "actions": 0 * by_action, "both": both}


def _strain(grid: Gridded) -> Array:
    """For a task that can be held, the chance that is lost by starting it again from each cell. Else nothing.

    Without regard for that, the cheapest last steps of a run let the system go.
    """
    centres = grids.product(grids.centres_of(grid.edges))
    lower = grid.lower_at(centres)
    return (
        lower.max() - lower if grid.spec._is_held_at(grid.system.C @ centres[lower.argmax()]) else lower[:0]
    )
