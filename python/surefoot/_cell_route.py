"""From two bounds of the cell method to a result."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from . import _cells, _grids
from ._cells import Bound
from ._checks import Array
from ._core import TooLargeError
from ._domains import action_box, working_domain
from ._effort import SECOND, precision
from ._grids import Edges
from ._laws import Table
from ._problem import Problem
from ._result import Result
from ._runtime import require_memory
from ._tables import ENDINGS

UNDEFINED = (
    "f is undefined or unbounded on some cells. They count as failure for the lower bound and as success "
    "for the upper: shrink states or inputs to where f is defined"
)
_WAITING = (
    "The upper bound may not come down with more cells. It counts waiting for ever as success, so it stays "
    "near 1 where a run can wait safely for long. A horizon rules that out."
)
_IMPOSSIBLE = (
    "No controller can succeed: check that the regions meet the states, and that any horizon is long enough."
)


def given_grid(problem: Problem, cells: Any, actions: Any) -> Result:
    system = problem.system
    shape, domain = _grids.cell_counts(cells, system._n), working_domain(problem)
    size = math.prod(shape) * _cells.bytes_per_cell(problem)
    require_memory(size, "this grid", "use fewer cells, a shorter horizon or a smaller formula")
    if actions is None and system._m:
        chosen = _cells.default_grid(action_box(system, domain))
    else:
        chosen = _grids.actions_from(actions, system._input_box)
    edges, fineness = _cells.uniform_edges(problem, domain, shape), _cells.fineness_for(shape)
    lower = _cells.lower_bound(problem, edges, chosen, fineness, work=120 * SECOND, **precision(problem.gap))
    try:
        upper = upper_on_given_grid(problem, edges, len(chosen))
    except TooLargeError as refusal:
        # Its lattice can be the larger one, and is not known until its images are.
        upper = lower._replace(tables=lower.tables.trivial_upper(), first=np.ones(shape), cyclic=False)
        return cell_result(problem, edges, chosen, lower, upper)._ended("work budget", unfit(refusal))
    result = cell_result(problem, edges, chosen, lower, upper)
    advice = "More cells, and then more actions, usually narrow the gap."
    return result._noting(advice) if result.gap > problem.gap else result


def unfit(refusal: TooLargeError) -> str:
    return f"An upper bound did not fit: {refusal}."


def upper_on_given_grid(problem: Problem, edges: Edges, actions: int) -> Bound:
    shape = _grids.shape_of(edges)
    pieces = max(2 * actions, min(256, 2_000_000 // math.prod(shape)))
    limits = {**precision(problem.gap), "work": 60 * SECOND}
    return _cells.upper_bound(problem, edges, pieces, _cells.fineness_for(shape), **limits)


def _coarse_tables(problem: Problem, edges: Edges) -> Iterator[str]:
    for at, (law, axis) in enumerate(zip(problem.system._disturbance.laws, edges)):
        if isinstance(law, Table) and (lost := 1 - np.ptp(law.cdf)) > problem.gap / 10:
            yield f"The table of laws[{at}] leaves out {lost:.2g} of its mass, at a cost to both bounds."
        if isinstance(law, Table) and law.blur > np.diff(axis).max():
            yield f"The table of laws[{at}] has steps of {law.blur:.2g}: finer cells than that gain little."


def cell_result(problem: Problem, edges: Edges, actions: Array, lower: Bound, upper: Bound) -> Result:
    system, notes = problem.system, []
    if not (lower.defined and upper.defined):
        notes.append(UNDEFINED)
    if not system._state_box._is_bounded:
        box = ", ".join(f"[{axis[0]:.4g}, {axis[-1]:.4g}]" for axis in edges)
        notes.append(f"The states are unbounded. Beyond the grid over {box}, the bounds are 0 and 1.")
    notes += _coarse_tables(problem, edges)
    least, most = _cells.mean_over(edges, lower.first), _cells.mean_over(edges, upper.first)
    if most < 1e-9:
        notes.append(_IMPOSSIBLE)
    ending = max(lower.tables.ending, upper.tables.ending, key=ENDINGS.index)
    result = Result._build(
        problem,
        edges=edges,
        actions=actions,
        lower=lower.tables,
        upper=upper.tables,
        mean_gap=most - least,
        stop_reason=ending,
    )._noting(*notes)
    if upper.tables.ending == "time limit":
        return result._noting("Time ran out before the upper bound had come down.")
    stuck = upper.tables.ending != "converged" or upper.tables.values.max(initial=0) > 1 - 1e-5
    return result._noting(_WAITING) if upper.cyclic and stuck and result.gap > problem.gap else result
