"""Solves each group of a problem that falls apart."""

from __future__ import annotations

import pickle
from collections.abc import Callable

import numpy as np

from surefoot._certificates.interface import Outcome
from surefoot._certificates.tables import ENDINGS
from surefoot._problems.domains import working_domain
from surefoot._problems.models.groups import Group, groups
from surefoot._problems.models.seams import unrolled
from surefoot._problems.problem import Problem
from surefoot._problems.regions import sample
from surefoot._problems.specification import Specification
from surefoot._problems.storage import spec_tree, system_tree
from surefoot._results.parts import Part, Parts
from surefoot._results.result import Result
from surefoot._verbs import refusals
from surefoot._verbs.reporting import reported
from surefoot._verbs.standing import Answer

#: The states at which the mean gap is measured.
_POINTS = 4096


def _own(problem: Problem, group: Group, spec: Specification, count: int) -> Problem:
    """One of ``count`` parts. Only the one whose controller runs gets a wish."""
    at = None if problem.at is None else np.unique(problem.at[:, group.states], axis=0)
    # A task that lasts counts its own steps.
    horizon = None if spec is group.lasting and len(group.system._motion) == 1 else problem.horizon
    wish = problem.wish.shared(count) if problem.wish and spec is (group.lasting or group.share) else None
    if wish and wish.cost:
        domain = working_domain(problem)
        x = domain.lower / 2 + domain.upper / 2 if problem.at is None else problem.at[0]
        wish = wish._replace(
            cost=wish.cost.within(group.states, group.inputs, np.append(x, problem.system._rest))
        )
    gap = problem.gap / count
    return Problem(group.system, unrolled(spec, group.system), horizon, gap, at, problem.runtime, spec, wish)


def _key(part: Problem) -> bytes:
    """The same for problems that differ only in their names."""
    return pickle.dumps(
        [
            {**system_tree(part.system), "names": None},
            spec_tree(part.spec),
            part.horizon,
            part.at,
            repr(part.wish),
        ]
    )


def groups_of(problem: Problem) -> list[Group] | None:
    return groups(problem.system, problem.stated or problem.spec, problem.horizon)


def by_parts(problem: Problem, solve: Callable[[Problem], Answer]) -> tuple[Outcome | None, bool]:
    """Their product if there are any, and whether the whole problem could give no more."""
    found, runtime = groups_of(problem), problem.runtime
    if not found:
        return None, False
    wanted = [
        [_own(problem, group, spec, len(found)) for spec in (group.lasting or group.share, group.share)]
        for group in found
    ]
    if any(refusals.of_cells(own) and (own.at is None or refusals.of_tubes(own)) for own, _ in wanted):
        return None, False
    distinct = {_key(own): own for pair in wanted for own in pair}
    results: list[tuple[Result, float]] = []
    for own in distinct.values():
        with runtime.share(1 / (len(distinct) - len(results))):
            results.append(reported(own, own.system, solve))
    parts = tuple(
        Part(group.states, group.inputs, *([*distinct].index(_key(own)) for own in pair))
        for group, pair in zip(found, wanted)
    )
    certificate = Parts._of(**problem.parts, parts=parts, results=tuple(own for own, _ in results))
    outcome = _outcome(problem, certificate, sum(results[part.lower][1] for part in parts))
    return outcome, outcome.stop_reason == "gap met" or not any(group.lasting for group in found)


def _outcome(problem: Problem, certificate: Parts, given_up: float) -> Outcome:
    if (rows := problem.at) is None:
        rows = sample(working_domain(problem), _POINTS, np.random.default_rng(0))
        rows[:, problem.system.integer] = rows[:, problem.system.integer].round()
    gaps = certificate.upper_at(rows) - certificate.lower_at(rows)
    gap = max(float(gaps.mean() if problem.at is None else gaps.max()), 0.0)
    if gap <= problem.gap + given_up:
        return Outcome(certificate, gap, "gap met", given_up=given_up)
    worst: Result = max(certificate.results, key=lambda result: result.gap)
    notes = [f"In the part with {', '.join(worst.system.names or ())}: {note}" for note in worst.notes]
    if any(part.lower != part.upper for part in certificate.parts):
        notes.append(
            "A part that finishes early is held within its states for as long as any other could take."
        )
    ending = worst.stop_reason if worst.stop_reason in ENDINGS else "stalled"
    return Outcome(certificate, gap, ending, tuple(notes), given_up=given_up)
