"""The paper's method: a lower bound through a relation, and an upper one through its reverse."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from surefoot._certificates import grids
from surefoot._certificates.effort import SECOND, allowed, impatience, precision, unfit
from surefoot._certificates.interface import Outcome
from surefoot._certificates.tables import Bound, Tables
from surefoot._core import TooLargeError
from surefoot._paper.certificate import RelationCertificate
from surefoot._paper.finite.operators import Solution, run_operator
from surefoot._paper.relations.design import Designer
from surefoot._paper.relations.inequalities import Wishes
from surefoot._paper.relations.relation import Relation, errors_of, relation_from
from surefoot._problems.problem import Problem
from surefoot._problems.regions import Box
from surefoot._support.checks import Array
from surefoot._support.runtime import LateError

#: Another route's upper bound on a grid of the system's own states, given the number of actions.
OwnUpper = Callable[[Problem, grids.Edges, int], Bound]


def _slip(relation: Relation) -> tuple[float, Array]:
    """A factor, and a distance along each state, by which rounding may widen the ellipsoid.

    The factor is twice what the controller lets pass.
    """
    far = np.array([np.abs(axis).max() for axis in relation.model.edges])
    return 1 + 2e-9, 1e-14 * (np.abs(relation.P) @ far + np.abs(relation.state_offset))


def _radius(relation: Relation) -> float:
    """Epsilon, with room for rounding, so that a ball that only touches a face counts as crossing it."""
    factor, distances = _slip(relation)
    return factor * relation.epsilon + float(np.linalg.norm(np.abs(relation._system.C) @ distances))


def _may_leave(relation: Relation) -> NDArray[np.bool_]:
    """The cells with a related state outside ``states``."""
    model, states = relation.model, relation._system._state_box
    factor, distances = _slip(relation)
    reach = factor * np.linalg.norm(np.linalg.inv(relation._metric), axis=1) + distances
    blocked = np.zeros(model.shape, dtype=bool)
    for row, offset, far, low, high in zip(
        relation.P, relation.state_offset, reach, states.lower, states.upper
    ):
        x = offset + sum(weight * centres for weight, centres in zip(row, np.ix_(*model.centers)) if weight)
        blocked |= (x - far < low) | (x + far > high)
    return blocked


def robust(problem: Problem, relation: Relation, work: float | None = None) -> Solution:
    return run_operator(
        problem.runtime,
        relation.model,
        problem.spec,
        epsilon=_radius(relation),
        delta=relation.delta,
        bound="lower",
        horizon=problem.horizon,
        blocked=_may_leave(relation),
        limits={
            **precision(problem.gap),
            "work": work or allowed(problem.runtime, 120 * SECOND),
            "blanks": len(relation.model.actions) > 1,
            "impatience": impatience(problem.gap, len(relation.model.actions)),
        },
    )


def reverse_relations(problem: Problem, relation: Relation) -> Iterator[Relation]:
    """Relations by which an abstraction on the same cells can follow any input of the system.

    Given ``u``, it plays the action nearest to ``u - Q xh - input_offset + K e``. Its actions cover
    all such values, and the distance to the nearest one is a disturbance.
    """
    model, forward = relation.model, errors_of(relation.model)
    lifted = forward.B if forward.lifted is None else forward.lifted
    inputs = problem.system._input_box
    # The rooms are the least over the cells, so the input's range less them gives the most.
    span = inputs.upper - inputs.lower
    low, high = forward.room_up - span, span - forward.room_down
    room = span / 4
    counts = np.array([2 * len(np.unique(column)) + 1 for column in model.actions.T])
    while np.prod(counts) > 2000 and counts.max() > 2:
        counts[counts.argmax()] -= 1
    spacing, mismatch = (high - low + 2 * room) / (counts - 1), forward.B - lifted
    parts = [
        forward.rounding,
        lifted * spacing / 2,
        mismatch * ((high - low) / 2 + room),
        mismatch @ (high + low) / 2,
    ]
    rounding, none = np.column_stack(parts), np.zeros_like(room)
    errors = forward._replace(
        rounding=rounding[:, rounding.any(axis=0)],
        lifted=None,
        action_middle=none,
        action_half=none,
        room_down=room,
        room_up=room,
    )
    designer = Designer(errors, problem.runtime, Wishes())
    for delta in sorted({0.0, relation.delta or 1e-3}):
        if design := designer.least_epsilon(delta):
            used = np.linalg.norm(design.certificate.K @ np.linalg.inv(design.certificate.L), axis=1)
            actions = grids.action_grid(Box._of(lower=low - used, upper=high + used), counts.tolist())
            yield relation_from(model._with(actions=actions), design, design.epsilon, design.delta)


class _Upper(NamedTuple):
    mean: float
    tables: Tables
    #: The relation by which its cells stand for states. None if they hold them.
    reverse: Relation | None


def _upper_bounds(problem: Problem, relation: Relation, own: OwnUpper) -> Iterator[_Upper]:
    model = relation.model
    for reverse in reverse_relations(problem, relation) if problem.system._input_box._is_bounded else ():
        solution = run_operator(
            problem.runtime,
            reverse.model,
            problem.spec,
            epsilon=_radius(reverse),
            delta=reverse.delta,
            bound="upper",
            horizon=problem.horizon,
            limits={**precision(problem.gap), "work": 3 * SECOND},
        )
        yield _Upper(float(solution.probability.mean()), solution._tables._with(policy=None), reverse)
    if model.reduction is None:
        # The cells are cells of the system's own states, so the cell method can bound them too.
        bound = own(problem, model.edges, len(model.actions))
        yield _Upper(bound.mean, bound.tables, None)


def _why_trivial(problem: Problem, found: bool) -> str:
    if problem.runtime.is_late:
        return "time ran out"
    if found:
        return "the optimistic operator adds delta at each step, and counts leaving the grid as success"
    if problem.system._input_box._is_bounded:
        return "no reverse relation was found across the reduction"
    return "the inputs are unbounded, so no finite set of actions can follow them all"


def relation_result(problem: Problem, relation: Relation, lower: Solution, own: OwnUpper | None) -> Outcome:
    """Without ``own``, no upper bound is computed."""
    model, notes, refusals, options = relation.model, [], [], []
    try:
        with problem.runtime.cutoff():
            for option in _upper_bounds(problem, relation, own) if own else ():
                options.append(option)
    except LateError:
        pass
    except TooLargeError as refusal:
        refusals.append(unfit(refusal))
    upper = min(options or [_Upper(1.0, lower._tables.trivial_upper(), None)], key=lambda upper: upper.mean)
    if not refusals and upper.tables.values.size and upper.tables.values.min() > 1 - 1e-6:
        notes.append(
            f"The upper bound is 1 until the task is decided: {_why_trivial(problem, bool(options))}."
        )
    if model.reduction is not None:
        notes.append(
            "The relation's lower bound is 0 at states that no cell of the reduced model relates to."
        )
    certificate = RelationCertificate._of(
        **problem.parts,
        edges=model.edges,
        actions=model.actions,
        lower=lower._tables,
        upper=upper.tables,
        relation=relation,
        reverse=upper.reverse,
    )
    mean_gap = upper.mean - float(lower.probability.mean())
    outcome = certificate.outcome(problem.at, mean_gap, lower.stop_reason)
    if outcome.gap > problem.gap:
        notes.append(
            f"The relation limits the lower bound: it moves each face of a region by epsilon = "
            f"{relation.epsilon:.3g}, and loses delta = {relation.delta:.3g} at each step."
        )
    return outcome.noting(*notes, *refusals)
