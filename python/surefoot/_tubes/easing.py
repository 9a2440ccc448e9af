"""Cheaper tubes: with another number of steps, another path, and softer gains. Each is proven anew."""

from __future__ import annotations

import numpy as np

from surefoot._certificates.bargain import Bargain
from surefoot._problems.domains import working_domain
from surefoot._problems.problem import Problem
from surefoot._support.checks import Array, Mask
from surefoot._tubes.certificate import SLIP, Tube
from surefoot._tubes.model import plant_of
from surefoot._tubes.route import Tubes, Work, reach_of

#: The work for one search or one easing, and for all: unasked, and asked.
_WORK = Work(3e8, 1.2e9), Work(1.5e9, 2e10)
#: Unasked, a tube is left as it is if its steps times the cube of its states and inputs are more than this.
_LARGE = 2e7
#: The most other lengths that are tried, and the factor between longer ones.
_LENGTHS, _LONGER = 5, 1.5
#: The share of the allowed loss that is left for starts near a tube's own.
_SPARE = 0.2
#: Softer gains may lower the risk too, so a tube is tried if its risk is within this factor of the floor's.
_NEAR = 10
#: The cost's slopes are taken over this share of each range.
_STEP = 0.02
#: A task that is held at its end is taken to go on for at least this many steps.
_ENCORE = 50


class _Easing:
    def __init__(self, problem: Problem, bargain: Bargain) -> None:
        self.problem, self.bargain, self.reach = problem, bargain, reach_of(problem)
        self.each, self.left = _WORK[bargain.wish.is_stated]
        domain = working_domain(problem)
        self.steps = _STEP * np.append((domain.upper - domain.lower) / 2, self.reach)

    @property
    def is_over(self) -> bool:
        return self.left <= 0 or self.problem.runtime.is_late

    def lower(self, tube: Tube, rows: Array) -> Array:
        return tube.proven(self.problem.runtime, np.zeros(len(rows)), rows)

    def _request(self, **own: object) -> dict[str, object]:
        return {"reach": self.reach, "work": self.each, "seconds": self.problem.runtime.seconds_left, **own}

    def sought(self, like: Tube, start: Array, risk: float, fewest: int, most: int | None) -> Tube | None:
        """One of about these many steps, if the search finds any within the ``risk``."""
        if self.is_over:
            return None
        plant = like.plant if most == like.horizon else plant_of(like.system, like.spec, most, start[None])
        parts, spent = plant.search(self.problem.runtime, self._request(start=start, aim=risk, fewest=fewest))
        self.left -= spent
        tube = parts and like._with(**parts, plant=like.plant)
        return tube if tube and 1 - self.lower(tube, start[None])[0] <= risk else None

    def softened(self, tube: Tube, risk: float) -> tuple[float, Tube]:
        """It and its cost, after its path and its gains have used up the ``risk``."""
        before = self.bargain.bill(tube, tube.path[:1])[0]
        if self.is_over or len(tube.path) < 2 or not any(self.bargain.cost.uses):
            return before, tube
        is_held = tube.spec._is_held_at(tube.system.C @ tube.system._wrapped(tube.path[-1:])[0])
        request = self._request(
            steps=self.steps,
            cost=self.bargain.cost.graph._asdict(),
            risk=risk - 2 * SLIP,
            encore=is_held * max(len(tube.path), _ENCORE),
            stillness=before / self._restless(tube) ** 2 if is_held else [],
        )
        parts, spent = tube.plant.ease(self.problem.runtime, tube.tree(), request)
        self.left -= spent
        eased = tube._with(**parts, plant=tube.plant)
        after = self.bargain.bill(eased, tube.path[:1])[0]
        return (after, eased) if is_held or after < 0.999 * before else (before, tube)

    def _restless(self, tube: Tube) -> Array:
        """A last move that is as bad as the whole cost. A state without ends may keep its usual pace."""
        box = tube.system._state_box
        is_free = ~np.isfinite(box.upper - box.lower) & ~tube.system.C.any(axis=0)
        is_free[[*tube.system.periodic]] = True
        usual = np.quantile(np.abs(np.diff(tube.path, axis=0)), 0.2, axis=0)
        return np.maximum(10 * usual * is_free, self.steps[: len(usual)] / 3)

    def cheapest(self, tube: Tube, risk: float) -> Tube:
        """If the user asked, shorter ones are tried by bisection, and if none is cheaper, longer ones."""
        (least, best), start, horizon = self.softened(tube, risk), tube.path[0], tube.horizon
        steps = high = len(tube.path) - 1
        low, tries = steps // 4, _LENGTHS * self.bargain.wish.is_stated
        for _ in range(tries):
            if (middle := (low + high + 1) // 2) >= high:
                break
            if (other := self.sought(tube, start, risk, 0, middle)) is None:
                low = middle
            elif (found := self.softened(other, risk))[0] < least:
                (least, best), high = found, len(other.path) - 1
            else:
                break
        for _ in range(tries if len(best.path) == len(tube.path) and self.bargain.cost.uses[1] else 0):
            wanted = min(int(_LONGER * steps) + 1, np.inf if horizon is None else horizon)
            other = self.sought(tube, start, risk, int(wanted), horizon) if wanted > steps else None
            if other is None or (found := self.softened(other, risk))[0] > 0.97 * least:
                break
            (least, best), steps = found, len(other.path) - 1
        return best

    def replaced(self, tube: Tube, served: Mask, lower: Array) -> list[Tube]:
        """Cheaper tubes that keep the floors of the starts that it has ``served``, or else itself.

        A soft tube serves few starts but its own, so others may get new ones.
        """
        size = len(tube.path) * (tube.system._n + tube.system._m) ** 3
        if self.is_over or (size > _LARGE and not self.bargain.wish.is_stated):
            return [tube]
        (starts, floors), found, left = self.bargain[2:4], [], served.copy()
        while left.any():
            at = int(left.argmax())
            risk = min(1 - floors[at] - _SPARE * max(lower[at] - floors[at], 0), 0.999)
            is_own = np.array_equal(tube.path[0], starts[at])
            own = tube if is_own else self.sought(tube, starts[at], risk, 0, tube.horizon)
            if own is None:
                return [tube]
            found.append(self.cheapest(own, risk))
            left[left] = self.lower(found[-1], starts[left]) < floors[left]
            if left[at]:
                return [tube]
        return found or [tube]


def eased(problem: Problem, tubes: Tubes, bargain: Bargain) -> Tubes:
    """The bargain's points are the starts."""
    easing, is_kept = (
        _Easing(problem, bargain),
        (1 - tubes.lower < _NEAR * (1 - bargain.floors))
        & (tubes.lower > bargain.floors - 0.01)
        & (tubes.lower > 0),
    )
    if not is_kept.any():
        return tubes
    problem.runtime.stage, made = "cheaper tubes", Tubes.none(len(bargain.points), tubes.is_cut_short)
    for at, tube in enumerate(tubes.found):
        for own in easing.replaced(tube, is_kept & (tubes.owners == at), tubes.lower):
            made = made.joined(problem, own)
    return made
