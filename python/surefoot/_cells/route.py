"""From two bounds of the cell method to a result."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from surefoot._cells.bounds import can_serve
from surefoot._cells.certificate import CellCertificate
from surefoot._certificates.grids import Edges
from surefoot._certificates.interface import Outcome
from surefoot._certificates.tables import ENDINGS, Bound
from surefoot._problems.laws import Table
from surefoot._problems.problem import Problem
from surefoot._support.checks import Array
from surefoot._support.runtime import LateError

UNDEFINED = (
    "f is undefined or unbounded on some cells. They count as failure for the lower bound and as success "
    "for the upper: shrink states or inputs to where f is defined"
)
_WAITING = (
    "The upper bound may not come down with more cells. It counts waiting for ever as success, so it stays "
    "near 1 where a run can wait safely for long. A horizon rules that out."
)
IMPOSSIBLE = (
    "No controller can succeed: check that the regions meet the states, and that any horizon is long enough."
)
#: The most axes that a note names.
_MAX_NAMED = 4


def in_time(problem: Problem, lower: Bound, find: Callable[[], Bound]) -> Bound:
    """The upper bound that ``find`` gives, or 1 if the time limit does not let it."""
    try:
        with problem.runtime.cutoff():
            return find()
    except LateError:
        return no_upper(lower, "time limit")


def no_upper(lower: Bound, ending: str) -> Bound:
    tables = lower.tables.trivial_upper()._with(ending=ending)
    return lower._replace(tables=tables, mean=1.0, backups=0)


def too_wide(problem: Problem, result: Outcome, remedy: str = "Use more cells there") -> Iterator[str]:
    """If the gap is open, a note on the axes whose cells are widest against their noise."""
    if result.gap <= problem.gap:
        return
    widths = np.array([np.diff(axis).max() for axis in result.certificate.edges])
    noise = problem.system._disturbance.scale
    with np.errstate(divide="ignore"):
        ratios = widths / noise
    order = np.lexsort((-ratios, noise == 0))
    named = [axis for axis in order if ratios[axis] > 1][:_MAX_NAMED] or [order[0]]
    parts = [
        f"{problem.system._name(axis)} has cells {widths[axis]:.3g} wide, "
        + (
            f"{ratios[axis]:.3g} times its noise of {noise[axis]:.3g}"
            if noise[axis]
            else "and no noise of its own"
        )
        for axis in named
    ]
    what = "lower bound" if _WAITING in result.notes else "gap"
    if ratios.max() < 0.1 and problem.system._m:
        yield f"The actions' spacing or the cell width limits the {what}: {parts[0]}. Try more actions."
    else:
        yield f"The cell width limits the {what}: {'; '.join(parts)}. {remedy}."


def _coarse_tables(problem: Problem, edges: Edges) -> Iterator[str]:
    for at, (law, axis) in enumerate(zip(problem.system._disturbance.laws, edges)):
        if isinstance(law, Table) and (lost := 1 - np.ptp(law.cdf)) > problem.gap / 10:
            yield f"The table of laws[{at}] leaves out {lost:.2g} of its mass, at a cost to both bounds."
        if isinstance(law, Table) and law.blur > np.diff(axis).max():
            yield f"The table of laws[{at}] has steps of {law.blur:.2g}: finer cells than that gain little."


def cell_result(problem: Problem, edges: Edges, actions: Array, lower: Bound, upper: Bound) -> Outcome:
    system, notes = problem.system, []
    if not (lower.defined and upper.defined):
        notes.append(UNDEFINED)
    if not system._state_box._is_bounded:
        box = ", ".join(f"[{axis[0]:.4g}, {axis[-1]:.4g}]" for axis in edges)
        notes.append(f"The states are unbounded. Beyond the grid over {box}, the bounds are 0 and 1.")
    if not can_serve(system) and not system._input_box._is_bounded:
        notes.append("The upper bound is 1, as this kind of model needs bounded inputs for one.")
    notes += _coarse_tables(problem, edges)
    least, most = lower.mean, upper.mean
    if most < 1e-9:
        notes.append(IMPOSSIBLE)
    ending = max(lower.tables.ending, upper.tables.ending, key=ENDINGS.index)
    certificate = CellCertificate._of(
        **problem.parts, edges=edges, actions=actions, lower=lower.tables, upper=upper.tables
    )
    result = certificate.outcome(problem.at, most - least, ending).noting(*notes)._replace(source=lower)
    if upper.tables.ending == "time limit" and result.gap > problem.gap:
        return result.noting("Time ran out before the upper bound had come down.")
    if system._drawn.has_band and result.gap > problem.gap:
        result = result.noting(
            "With a confidence, the samples leave the law open: more of them narrow the gap."
        )
    stuck = upper.tables.ending != "converged" or upper.tables.values.max(initial=0) > 1 - 1e-5
    is_cyclic = problem.horizon is None and upper.backups > len(upper.tables.locations)
    return result.noting(_WAITING) if is_cyclic and stuck and result.gap > problem.gap else result
