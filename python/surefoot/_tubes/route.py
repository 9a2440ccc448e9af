"""Tubes for a problem's starts."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from surefoot._problems.domains import action_box, working_domain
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


def aim(problem: Problem) -> float:
    """The risk at which a search ends."""
    return max(problem.gap / 20, 1e-12)


def search(problem: Problem, wanted: Mask, work: Work, time_share: float = 1.0) -> Tubes:
    """A tube for each start that is ``wanted``, unless an earlier tube serves it well enough.

    All searches together take ``time_share`` of the time left.
    """
    starts, runtime = problem.at, problem.runtime
    assert starts is not None
    plant, inputs = (
        plant_of(**problem.parts, starts=starts),
        action_box(problem.system, working_domain(problem)),
    )
    # An input that is fixed still needs a scale.
    reach = np.where(
        inputs.upper > inputs.lower, (inputs.upper - inputs.lower) / 2, 1e-12 * (1 + np.abs(inputs.upper))
    )
    if not isinstance(problem.system, LinearSystem):
        # Where the inputs have no limit, a quarter of the states in one step is too rough for a
        # linearisation.
        reach = np.where(
            np.isfinite(problem.system._input_box.upper - problem.system._input_box.lower), reach, reach / 5
        )
    lower: Array = np.zeros(len(starts))
    found, left, is_cut_short = [], work.total, False
    owners = np.full(len(starts), -1)
    spare = None if runtime.seconds_left is None else (1 - time_share) * max(runtime.seconds_left, 0)
    for at, start in enumerate(starts):
        open_ = wanted & (lower < 1 - aim(problem)) & (np.arange(len(starts)) >= at)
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
        request = {"start": start, "reach": reach, "aim": aim(problem), "work": allowed, "seconds": seconds}
        end = np.inf if seconds is None else runtime.seconds + seconds
        parts, spent = plant.search(runtime, request)
        runtime.report(at + 1)
        left, is_cut_short = left - spent, is_cut_short or spent > allowed or runtime.seconds > end
        if parts is not None:
            found.append(tube := Tube._of(**problem.parts, **parts, plant=plant))
            # Starts that are served well enough are proven again too, as a result takes the best tube.
            raised = tube.proven(runtime, lower, starts)
            owners[raised > lower], lower = len(found) - 1, raised
    return Tubes(tuple(found), lower, owners, is_cut_short)
