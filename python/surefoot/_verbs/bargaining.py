"""Trades some of the lower bound for a cheaper controller, among all that the routes have found."""

from __future__ import annotations

import contextlib
import math
from functools import partial

import numpy as np

from surefoot._cells.pricing import priced
from surefoot._certificates import grids
from surefoot._certificates.bargain import Bargain
from surefoot._certificates.interface import Outcome
from surefoot._core import TooLargeError
from surefoot._problems.costs import Cost, Wish
from surefoot._problems.domains import input_reach
from surefoot._problems.problem import Problem
from surefoot._results.experiments import bill
from surefoot._support.checks import Array
from surefoot._tubes.easing import eased
from surefoot._verbs.standing import Answer, Standing

#: Without starts, the loss is limited at the centres of the cells, or of this many of them.
_POINTS = 100_000
#: The share of a time limit that finding a controller gets, if the user wants it cheap too.
SEARCH_SHARE = 0.6


def bargained(problem: Problem, answer: Answer) -> tuple[Answer, float]:
    """The cheaper answer, and how far its lower bound fell. The grid's policy must have no blanks."""
    (grid, tubes, parts), wish = answer, problem.wish
    if wish is None or wish.slack == 0:
        return answer, 0.0
    given_up = parts.given_up if parts else 0.0
    if problem.at is None and grid.source is None:
        return answer, given_up
    points = _centres(problem, grid) if problem.at is None else problem.at
    before = _lower(answer, points)
    upper = before + grid.gap if problem.at is None else grid.certificate.upper_at(points)
    floors = before - wish.allowed(before, upper, problem.gap)
    if parts:
        # They have had their own bargains.
        floors = np.maximum(floors, parts.certificate.lower_at(points))
    cost = wish.cost or Cost.gentle(problem.system._n, problem.system._rest, input_reach(problem))
    bargain = Bargain(wish, cost, points, floors, partial(bill, cost))
    made = answer
    with contextlib.suppress(TooLargeError):
        with problem.runtime.share(0.5 if tubes else 1):
            made = answer._replace(grid=priced(problem, grid, bargain))
        if tubes:
            made = _settled(problem, made._replace(tubes=eased(problem, tubes, bargain)), bargain)
    return made, max(float(np.max(before - _lower(made, points))), given_up)


def _lower(answer: Answer, points: Array) -> Array:
    found = [own.certificate.lower_at(points) for own in (answer.grid, answer.parts) if own]
    return np.max(found + ([answer.tubes.lower] if answer.tubes else []), axis=0)


def _centres(problem: Problem, grid: Outcome) -> Array:
    axes, random = grids.centres_of(grid.certificate.edges), np.random.default_rng(0)
    axes = tuple(own.round() if at in problem.system.integer else own for at, own in enumerate(axes))
    if math.prod(map(len, axes)) <= _POINTS:
        return random.permutation(grids.product(axes))
    return np.column_stack([random.choice(axis, _POINTS) for axis in axes])


def _settled(problem: Problem, answer: Answer, bargain: Bargain) -> Answer:
    """Where both a grid and a tube keep the floor, the dearer steps back, as runs follow the better bound."""
    (grid, tubes, _), standing = answer, Standing.of(problem, answer.grid, answer.tubes)
    both = np.minimum(standing.by_grid, standing.by_tubes) >= np.maximum(bargain.floors, 1e-9)
    if tubes is None or not both.any():
        return answer
    some = np.flatnonzero(both)[:8]
    by_tubes = np.mean([bargain.bill(tubes.found[tubes.owners[at]], bargain.points[[at]])[0] for at in some])
    if bargain.bill(grid.certificate, bargain.points[some])[0] < by_tubes:
        return answer._replace(tubes=tubes._replace(lower=np.where(both, 0, tubes.lower)))
    # Down to the floor, so that the tubes win near their starts too.
    factor = float(np.min(bargain.floors[both].clip(min=0) / standing.by_grid[both])) * (1 - 1e-12)
    if factor >= 1 or np.any(np.maximum(factor * standing.by_grid, standing.by_tubes) < bargain.floors):
        return answer
    discounted = grid.certificate._with(lower=grid.certificate.lower.times(factor))
    return answer._replace(grid=grid._replace(certificate=discounted))


def remarks(wish: Wish | None, old: Answer, new: Answer, loss: float) -> list[str]:
    if wish is None or not wish.is_stated:
        return []
    if loss > 0:
        return [
            f"For its cost, the controller gives up {loss:.2g} of the lower bound. The gap includes that."
        ]
    if new.grid.certificate.through and not (new.tubes and new.tubes.lower.any()):
        return ["The cost was not lowered, as only grids and tubes take one, and this is a relation."]
    before, after = ({*map(id, own.tubes.found)} if own.tubes else set() for own in (old, new))
    is_same = new.grid is old.grid and after <= before and not new.parts
    return ["No cheaper controller was found within the slack, or the time."] if is_same else []
