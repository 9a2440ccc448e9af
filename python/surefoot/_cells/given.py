"""The cell method on the user's grid: flat cells, and slopes as well where they are worth their cost."""

from __future__ import annotations

import contextlib
import math
from typing import Any

import numpy as np

from surefoot._cells import bounds, slopes
from surefoot._cells.automatic.actions import Actions
from surefoot._cells.route import cell_result, in_time, no_upper, too_wide
from surefoot._certificates import grids
from surefoot._certificates.effort import SECOND, allowed, precision, unfit
from surefoot._certificates.grids import Edges
from surefoot._certificates.interface import Outcome
from surefoot._certificates.tables import ENDINGS, Bound
from surefoot._core import TooLargeError
from surefoot._problems.domains import working_domain
from surefoot._problems.problem import Problem
from surefoot._support.checks import Array
from surefoot._support.runtime import LateError, require_memory

#: The most work for slopes: with the gap met, beside a place to wait, elsewhere, and for correlated noise.
_SPARE_WORK, _WAITING_WORK, _SLOPED_WORK, _FRAMED_WORK = (seconds * SECOND for seconds in (0.5, 2, 10, 30))
#: The most work for each bound of a system that only slopes can take.
_RICH_WORK = 90 * SECOND
#: About how many times as much slopes cost if the noise is one of some rows.
_PIECES = 100
_SLOPED_MEMORY = 1.5e9
#: For correlated noise, the lattice's step over the geometric mean of the noise and a cell.
_LATTICE = 0.35


def given_grid(problem: Problem, cells: Any, actions: Any) -> Outcome:
    system = problem.system
    shape, domain = grids.cell_counts(cells, system._n), working_domain(problem)
    size = math.prod(shape) * bounds.bytes_per_cell(problem, bounds.fineness_for(shape))
    require_memory(size, "this grid", "use fewer cells, a shorter horizon or a smaller formula")
    first = Actions.first(system, domain, actions)
    chosen = first.rows if first.inputs is None else grids.default_grid(first.inputs)
    edges = bounds.uniform_edges(problem, domain, shape)
    if bounds.can_serve(system):
        lower, upper, notes = _framed(problem, edges, chosen) or _flat(problem, edges, chosen)
    else:
        lower, upper, notes = *_sloped(problem, edges, chosen, _guide(edges), _RICH_WORK), []
    result = cell_result(problem, edges, chosen, lower, upper)
    if lower.tables.planes is None and not notes:
        # An upper bound that stalls long before the lower one counts on waiting, with slopes as without.
        is_waiting = 20 * upper.backups < lower.backups
        most = _WAITING_WORK if is_waiting else allowed(problem.runtime, _SLOPED_WORK)
        most = _SPARE_WORK if result.gap <= problem.gap else most
        result = cell_result(problem, edges, chosen, *_improved(problem, edges, chosen, lower, upper, most))
    return result if result.stop_reason == "time limit" else result.noting(*too_wide(problem, result), *notes)


def upper_on_given_grid(problem: Problem, edges: Edges, actions: int) -> Bound:
    """With flat cells."""
    shape = grids.shape_of(edges)
    pieces = max(2 * actions, min(256, 2_000_000 // math.prod(shape)))
    limits = {**precision(problem.gap), "work": allowed(problem.runtime, 60 * SECOND)}
    return bounds.upper_bound(problem, edges, pieces, bounds.fineness_for(shape), **limits)


def _flat(problem: Problem, edges: Edges, actions: Array) -> tuple[Bound, Bound, list[str]]:
    fineness, work = bounds.fineness_for(grids.shape_of(edges)), allowed(problem.runtime, 120 * SECOND)
    lower = bounds.lower_bound(problem, edges, actions, fineness, work=work, **precision(problem.gap))
    try:
        return lower, in_time(problem, lower, lambda: upper_on_given_grid(problem, edges, len(actions))), []
    except TooLargeError as refusal:
        # Its lattice can be the larger one, and is not known until its images are.
        return lower, no_upper(lower, "work budget"), [unfit(refusal)]


def _guide(edges: Edges, earlier: Bound | None = None) -> slopes.Guide:
    return slopes.Guide(fineness=2 if len(edges) < 3 else 1, earlier=earlier and (edges, earlier))


def _framed_guide(problem: Problem, edges: Edges) -> slopes.Guide:
    """Sheared faces lose in proportion to the cells' width, so the lattice may lose as much."""
    box = grids.box_of(edges)
    frame, spans = problem.system._disturbance.frame(box.upper - box.lower), box.upper - box.lower
    middles, halves = frame.inverse @ (box.lower + spans / 2), np.abs(frame.inverse) @ spans / 2
    widths = spans / grids.shape_of(edges)
    steps = np.maximum(widths / 2, _LATTICE * np.sqrt(widths * frame.scale))
    sides = zip(middles - halves, middles + halves, 2 * halves / steps)
    return slopes.Guide(tuple(np.linspace(a, b, math.ceil(count) + 1) for a, b, count in sides))


def _limits(problem: Problem, work: float) -> dict[str, float]:
    limits = precision(problem.gap)
    return {**limits, "tolerance": 5 * limits["tolerance"], "work": work}


def _cost(problem: Problem, edges: Edges, actions: Array, fineness: int, backups: tuple[int, int]) -> float:
    """About the work of both bounds with slopes. It is infinite if they cannot be had."""
    size = math.prod(grids.shape_of(edges)) * slopes.bytes_per_cell(problem)
    if not slopes.can_serve(problem, "lower") or size > _SLOPED_MEMORY or len(actions) > slopes.MAX_ACTIONS:
        return np.inf
    pieces = 1 if problem.system._is_plain else _PIECES
    return pieces * slopes.forecast(problem, edges, len(actions), fineness, backups)


def _framed(problem: Problem, edges: Edges, actions: Array) -> tuple[Bound, Bound, list[str]] | None:
    """Slopes alone, for correlated noise: they take it in its own coordinates, where flat cells are slow."""
    noise, widths = problem.system._disturbance, [axis[1] - axis[0] for axis in edges]
    # Flat cells are quick in the plane, for as long as the noise spans few of them.
    is_quick = len(edges) == 2 and np.all(noise.scale < 2 * np.array(widths))
    if is_quick or not (noise.directions.size and slopes.can_serve(problem, "upper")):
        return None
    backups, most = len(problem.spec.automaton._live) * (problem.horizon or 1), _FRAMED_WORK
    if _cost(problem, edges, actions, 1, (max(backups, 100), max(backups, 20))) > allowed(
        problem.runtime, most
    ):
        return None
    try:
        return *_sloped(problem, edges, actions, _framed_guide(problem, edges), 2 * most), []
    except TooLargeError:
        return None


def _sloped(
    problem: Problem, edges: Edges, actions: Array, guide: slopes.Guide, work: float
) -> tuple[Bound, Bound]:
    limits = _limits(problem, allowed(problem.runtime, work))
    lower = slopes.lower_bound(problem, edges, actions, guide, **limits).bound
    if not slopes.can_serve(problem, "upper"):
        return lower, no_upper(lower, "converged")
    return lower, in_time(problem, lower, lambda: slopes.upper_bound(problem, edges, guide, **limits).bound)


def _improved(
    problem: Problem, edges: Edges, actions: Array, lower: Bound, upper: Bound, most: float
) -> tuple[Bound, Bound]:
    """The better of flat cells and slopes for each bound, if slopes take no more work than ``most``."""
    is_tight = upper.mean - lower.mean < 1e-9
    if (
        is_tight
        or problem.runtime.is_late
        or _cost(problem, edges, actions, _guide(edges).fineness, (lower.backups, upper.backups)) > most
    ):
        return lower, upper

    def merit(bound: Bound) -> float:
        if problem.at is None:
            return bound.mean
        proven = cell_result(problem, edges, actions, bound, upper).certificate.lower_at(problem.at)
        return float(proven.mean()) + 1e-6 * bound.mean

    limits = _limits(problem, 0.7 * most)
    with contextlib.suppress(LateError, TooLargeError), problem.runtime.cutoff():
        sloped = slopes.lower_bound(problem, edges, actions, _guide(edges, lower), **limits).bound
        lower = _in_place_of(lower, sloped) if merit(sloped) > merit(lower) else lower
        if slopes.can_serve(problem, "upper"):
            sloped = slopes.upper_bound(problem, edges, _guide(edges, upper), **limits).bound
            if sloped.mean < upper.mean:
                values = np.minimum(upper.tables.values, sloped.tables.values)
                upper = _in_place_of(upper, sloped, values=values)
    return lower, upper


def _in_place_of(flat: Bound, sloped: Bound, **changes: Any) -> Bound:
    """A better bound has got at least as far as the one that it replaces."""
    ending = min(flat.tables.ending, sloped.tables.ending, key=ENDINGS.index)
    return sloped._replace(tables=sloped.tables._with(ending=ending, **changes))
