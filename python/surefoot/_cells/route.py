"""From two bounds of the cell method to a result."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from surefoot._cells import bounds
from surefoot._cells.certificate import CellCertificate
from surefoot._certificates import grids
from surefoot._certificates.effort import SECOND, allowed, precision, unfit
from surefoot._certificates.grids import Edges
from surefoot._certificates.interface import Outcome
from surefoot._certificates.tables import ENDINGS, Bound
from surefoot._core import TooLargeError
from surefoot._problems.domains import action_box, working_domain
from surefoot._problems.laws import Table
from surefoot._problems.problem import Problem
from surefoot._support.checks import Array
from surefoot._support.runtime import LateError, require_memory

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


def given_grid(problem: Problem, cells: Any, actions: Any) -> Outcome:
    system = problem.system
    shape, domain = grids.cell_counts(cells, system._n), working_domain(problem)
    size = math.prod(shape) * bounds.bytes_per_cell(problem, bounds.fineness_for(shape))
    require_memory(size, "this grid", "use fewer cells, a shorter horizon or a smaller formula")
    if actions is None and system._m:
        chosen = grids.default_grid(action_box(system, domain))
    else:
        chosen = grids.actions_from(actions, system._input_box)
    edges, fineness = bounds.uniform_edges(problem, domain, shape), bounds.fineness_for(shape)
    lower = bounds.lower_bound(
        problem,
        edges,
        chosen,
        fineness,
        work=allowed(problem.runtime, 120 * SECOND),
        **precision(problem.gap),
    )
    try:
        upper = in_time(problem, lower, lambda: upper_on_given_grid(problem, edges, len(chosen)))
    except TooLargeError as refusal:
        # Its lattice can be the larger one, and is not known until its images are.
        result = cell_result(problem, edges, chosen, lower, _no_upper(lower, "work budget"))
        return result.ended("work budget", *too_wide(problem, result), unfit(refusal))
    result = cell_result(problem, edges, chosen, lower, upper)
    return result if result.stop_reason == "time limit" else result.noting(*too_wide(problem, result))


def in_time(problem: Problem, lower: Bound, find: Callable[[], Bound]) -> Bound:
    """The upper bound that ``find`` gives, or 1 if the time limit does not let it."""
    try:
        with problem.runtime.cutoff():
            return find()
    except LateError:
        return _no_upper(lower, "time limit")


def _no_upper(lower: Bound, ending: str) -> Bound:
    tables = lower.tables.trivial_upper()._with(ending=ending)
    return lower._replace(tables=tables, first=np.ones_like(lower.first), cyclic=False)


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
        f"x[{axis}] has cells {widths[axis]:.3g} wide, "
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


def upper_on_given_grid(problem: Problem, edges: Edges, actions: int) -> Bound:
    shape = grids.shape_of(edges)
    pieces = max(2 * actions, min(256, 2_000_000 // math.prod(shape)))
    limits = {**precision(problem.gap), "work": allowed(problem.runtime, 60 * SECOND)}
    return bounds.upper_bound(problem, edges, pieces, bounds.fineness_for(shape), **limits)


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
    notes += _coarse_tables(problem, edges)
    least, most = bounds.mean_over(edges, lower.first), bounds.mean_over(edges, upper.first)
    if most < 1e-9:
        notes.append(IMPOSSIBLE)
    ending = max(lower.tables.ending, upper.tables.ending, key=ENDINGS.index)
    certificate = CellCertificate._of(
        **problem.parts, edges=edges, actions=actions, lower=lower.tables, upper=upper.tables
    )
    result = certificate.outcome(problem.at, most - least, ending).noting(*notes)
    if upper.tables.ending == "time limit" and result.gap > problem.gap:
        return result.noting("Time ran out before the upper bound had come down.")
    stuck = upper.tables.ending != "converged" or upper.tables.values.max(initial=0) > 1 - 1e-5
    return result.noting(_WAITING) if upper.cyclic and stuck and result.gap > problem.gap else result
