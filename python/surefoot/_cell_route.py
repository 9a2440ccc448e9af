"""From two bounds of the cell method to a result."""

from __future__ import annotations

import math
from typing import Any

from . import _cells, _grids
from ._cells import Bound, Problem
from ._checks import Array
from ._domains import action_box, working_domain
from ._grids import Edges
from ._result import Result
from ._runtime import require_memory
from ._tables import ENDINGS, SECOND, precision

UNDEFINED = (
    "f is undefined or unbounded on some cells. They count as failure for the lower bound and as success "
    "for the upper: shrink states or inputs to where f is defined"
)
STALLED = (
    "The upper bound stopped falling. It cannot come down where a run can wait safely for long, as it counts "
    "waiting for ever as success: a horizon removes that."
)


def given_grid(problem: Problem, cells: Any, actions: Any) -> Result:
    system = problem.system
    shape, domain = _grids.cell_counts(cells, system._n), working_domain(problem)
    size = math.prod(shape) * _cells.bytes_per_cell(problem)
    require_memory(size, "this grid", "use fewer cells, a shorter horizon or a smaller formula")
    if actions is None and system._m:
        chosen = _grids.action_grid(
            action_box(system, domain), [_cells.default_actions(system._m)] * system._m
        )
    else:
        chosen = _grids.actions_from(actions, system._input_box)
    edges, fineness = _cells.uniform_edges(problem, domain, shape), _cells.fineness_for(shape)
    lower = _cells.lower_bound(problem, edges, chosen, fineness, work=120 * SECOND, **precision(problem.gap))
    upper = upper_on_given_grid(problem, edges, len(chosen))
    return cell_result(problem, edges, chosen, lower, upper)


def upper_on_given_grid(problem: Problem, edges: Edges, actions: int) -> Bound:
    shape = _grids.shape_of(edges)
    pieces = max(2 * actions, min(256, 2_000_000 // math.prod(shape)))
    limits = {**precision(problem.gap), "work": 60 * SECOND}
    return _cells.upper_bound(problem, edges, pieces, _cells.fineness_for(shape), **limits)


def cell_result(problem: Problem, edges: Edges, actions: Array, lower: Bound, upper: Bound) -> Result:
    system, notes = problem.system, []
    if not (lower.defined and upper.defined):
        notes.append(UNDEFINED)
    if not system._state_box._is_bounded:
        box = ", ".join(f"[{axis[0]:.4g}, {axis[-1]:.4g}]" for axis in edges)
        notes.append(f"The states are unbounded. Beyond the grid over {box}, the bounds are 0 and 1.")
    least, most = _cells.mean_over(edges, lower.first), _cells.mean_over(edges, upper.first)
    waits = upper.tables.values.size > 0 and upper.tables.values.max() > 1 - 1e-6
    if (
        problem.horizon is None
        and most - least > problem.gap / 10
        and (upper.tables.ending in ("stalled", "work budget") or waits)
    ):
        notes.append(STALLED)
    elif upper.tables.ending == "time limit":
        notes.append("Time ran out before the upper bound had come down.")
    ending = max(lower.tables.ending, upper.tables.ending, key=ENDINGS.index)
    return Result._build(problem, edges, actions, lower.tables, upper.tables, most - least, ending, notes)
