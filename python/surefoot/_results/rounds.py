"""What a result needs if its task is to start again: tubes from where its runs end."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from surefoot._certificates.bargain import Bargain
from surefoot._problems.costs import Cost, Wish
from surefoot._problems.domains import input_reach
from surefoot._problems.problem import Problem
from surefoot._results.experiments import bill
from surefoot._results.parts import Parts
from surefoot._support.checks import Array
from surefoot._support.runtime import Runtime
from surefoot._tubes.certificate import Tube
from surefoot._tubes.easing import eased
from surefoot._tubes.route import Work, search

if TYPE_CHECKING:
    from surefoot._results.result import Result

#: The most starts that are added, the runs that find each, and the work for its tube.
_MOST, _RUNS, _WORK = 8, 32, Work(2e9, 2e9)
#: The gap that those tubes are sought for, and the added risk at which a start needs none.
_GAP, _SERVED = 0.01, 1e-5


def prolonged(result: Result) -> Result:
    """With the starts of later rounds, and tubes for those that had none."""
    certificates = (
        own._with(results=tuple(map(prolonged, own.results))) if isinstance(own, Parts) else own
        for own in result._certificates
    )
    if (known := result._starts) is None or len(result._certificates) == 1:
        return result
    result, waiting = result._with(_certificates=tuple(certificates)), [*known[: _MOST // 2]]
    for _ in range(_MOST):
        if not waiting:
            break
        start = waiting.pop(0)
        if (end := _usual_end(result, start)) is None:
            continue
        tubes = () if result.lower(end) >= result.lower(start) - _SERVED else _tubes(result, end)
        known = np.vstack([known, end])
        result = result._with(_certificates=(*result._certificates, *tubes), _starts=known)
        waiting += [end] * bool(tubes)
    return result


def _usual_end(result: Result, start: Array) -> Array | None:
    """That of one successful run, which is near those of the others."""
    runs = result.simulate(start, runs=_RUNS, seed=0, threads=1, progress=False)
    if not (isinstance(runs._certificate, Tube) and runs.satisfied.any()):
        return None
    ends = runs.states[runs.satisfied, -1]
    scale = np.where((spread := ends.std(axis=0)) > 0, spread, 1)
    return ends[np.linalg.norm((ends - np.median(ends, axis=0)) / scale, axis=1).argmin()]


def _tubes(result: Result, start: Array) -> tuple[Tube, ...]:
    grid, wish = result._grid, Wish()
    problem = Problem(grid.system, grid.spec, grid.horizon, _GAP, start[None], Runtime(1))
    tubes = search(problem, np.ones(1, bool), _WORK)
    if grid.system._m:
        cost = Cost.gentle(grid.system._n, grid.system._rest, input_reach(problem))
        floors = tubes.lower - wish.allowed(tubes.lower, np.ones(1), _GAP)
        tubes = eased(problem, tubes, Bargain(wish, cost, start[None], floors, partial(bill, cost)))
    return tubes.found if tubes.lower[0] > result.lower(start) else ()
