"""Tubes for a problem's starts."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from surefoot._problems.domains import input_reach
from surefoot._problems.problem import Problem
from surefoot._problems.systems import LinearSystem
from surefoot._support.checks import Array, Mask
from surefoot._tubes.certificate import Tube
from surefoot._tubes.model import plant_of


class Work(NamedTuple):
    """What the search from one start may spend, and all of them, in about nanoseconds."""

    each: float
    total: float


class Tubes(NamedTuple):
    found: tuple[Tube, ...]
    #: What they prove at each start.
    lower: Array
    #: The tube that proves it, or -1.
    owners: NDArray[np.int64]
    #: Whether a search ran out of work or time, or a start got none.
    is_cut_short: bool = False

    @classmethod
    def none(cls, starts: int, is_cut_short: bool = False) -> Tubes:
        return cls((), np.zeros(starts), np.full(starts, -1), is_cut_short)

    def joined(self, problem: Problem, tube: Tube) -> Tubes:
        """Starts that are served well enough are proven again too, as a result takes the best tube."""
        assert problem.at is not None
        lower = tube.proven(problem.runtime, self.lower, problem.at)
        owners = np.where(lower > self.lower, len(self.found), self.owners)
        return self._replace(found=(*self.found, tube), lower=lower, owners=owners)


def aim(problem: Problem) -> float:
    """The risk at which a search ends."""
    return max(problem.gap / 20, 1e-12)


def reach_of(problem: Problem) -> Array:
    """The inputs that count as large."""
    reach, inputs = input_reach(problem), problem.system._input_box
    if isinstance(problem.system, LinearSystem):
        return reach
    # Where the inputs have no limit, a quarter of the states in one step is too rough for a linearisation.
    return np.where(np.isfinite(inputs.upper - inputs.lower), reach, reach / 5)


def search(problem: Problem, wanted: Mask, work: Work, time_share: float = 1.0) -> Tubes:
    """A tube for each start that is ``wanted``, unless an earlier tube serves it well enough.

    All searches together take ``time_share`` of the time left.
    """
    starts, runtime = problem.at, problem.runtime
    assert starts is not None
    plant, reach = plant_of(**problem.parts, starts=starts), reach_of(problem)
    tubes, left, is_cut_short = Tubes.none(len(starts)), work.total, False
    spare = None if runtime.seconds_left is None else (1 - time_share) * max(runtime.seconds_left, 0)
    for at, start in enumerate(starts):
        open_ = wanted & (tubes.lower < 1 - aim(problem)) & (np.arange(len(starts)) >= at)
        if not open_[at]:
            continue
        # One hard start may not take what the others need.
        share = max(1 / open_.sum(), 1 / 3)
        seconds = None if spare is None else share * ((runtime.seconds_left or 0) - spare)
        if left < work.each / 100 or (seconds is not None and seconds <= 0):
            is_cut_short = True
            break
        runtime.stage = f"tube from start {at + 1} of {len(starts)}"
        allowed = min(work.each, share * left)
        request = {
            "start": start,
            "reach": reach,
            "aim": aim(problem),
            "work": allowed,
            "seconds": seconds,
            "fewest": 0,
        }
        end = np.inf if seconds is None else runtime.seconds + seconds
        parts, spent = plant.search(runtime, request)
        runtime.report(at + 1)
        left, is_cut_short = left - spent, is_cut_short or spent > allowed or runtime.seconds > end
        if parts is not None:
            tubes = tubes.joined(problem, Tube._of(**problem.parts, **parts, plant=plant))
    return tubes._replace(is_cut_short=is_cut_short)
