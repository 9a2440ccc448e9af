"""The automatic mode for linear systems too large for a grid: reduce, relate, and search the settings."""

from __future__ import annotations

import math
from itertools import product
from typing import NamedTuple

import numpy as np

from surefoot._certificates.effort import SECOND
from surefoot._certificates.grids import default_grid
from surefoot._certificates.interface import Outcome
from surefoot._paper.finite.models import GridModel, abstract
from surefoot._paper.finite.operators import Solution
from surefoot._paper.reduction import Reduction, reduce, spectral_radius
from surefoot._paper.relations.design import Designer
from surefoot._paper.relations.inequalities import Wishes
from surefoot._paper.relations.relation import Relation, errors_of, extent_of, identity, relation_from
from surefoot._paper.route import OwnUpper, relation_result, robust
from surefoot._problems.domains import action_box, reduced_domain, working_domain
from surefoot._problems.problem import Problem
from surefoot._problems.systems import LinearSystem

_MAX_ORDER = 3
#: The work of the search: in solver calls, for a system of order 7.
_SOLVES = 700
#: That of a brief search, which also ends if it has no relation at all after the second number.
_BRIEF_SOLVES, _BRIEF_PATIENCE = 60, 10


class _Trial(NamedTuple):
    value: float
    relation: Relation
    solution: Solution


class IrreducibleError(ValueError):
    """The search found no reduced model with a relation. The text says why."""


def _model(problem: Problem, reduction: Reduction, share: float) -> GridModel:
    small = reduction.system
    domain = working_domain(problem) if small is reduction.original else reduced_domain(problem, small)
    actions = default_grid(action_box(small, domain))
    if small is reduction.original:
        actions = actions.mean(axis=0) + min(share, 1) * (actions - actions.mean(axis=0))
    else:
        actions = share * actions
    cells, snap = {1: (1000, None), 2: (150, 2)}.get(small._n, (40, 2))
    return abstract(
        small if small is reduction.original else reduction,
        cells=cells,
        actions=actions,
        domain=domain,
        snap=snap,
    )


def reduce_and_search(
    problem: Problem, own: OwnUpper, *, is_brief: bool = False, is_asked: bool = False
) -> Outcome:
    """The best result over a few orders and gains, or an `IrreducibleError`."""
    system = problem.system
    assert isinstance(system, LinearSystem)
    search = _Search(problem, is_brief)
    failure = f"its {len(system.C)} outputs need a reduced order above {min(_MAX_ORDER, system._n - 1)}"
    # Without feedback, a stable system keeps all of its input for the task.
    gains = [None, np.zeros_like(system.B.T)] if spectral_radius(system.A) < 1 else [None]
    orders = range(len(system.C), min(len(system.C) + 1, _MAX_ORDER, system._n - 1) + 1)
    # If the route was asked for by name, a small system is first tried as it is.
    whole = [(system._n, None)] if system._n <= _MAX_ORDER and is_asked else []
    for order, gain in [*whole, *product(orders, gains)]:
        try:
            search.explore(identity(system) if order == system._n else reduce(system, order, gain=gain))
            failure = "no relation to a reduced model was found within the " + (
                "time limit" if problem.runtime.is_late else "inputs"
            )
        except ValueError as error:
            if error is problem.runtime.callback_error:
                raise
            failure = str(error)
    if search.best is None:
        raise IrreducibleError(failure)
    result = relation_result(
        problem, search.best.relation, search.best.solution, None if problem.runtime.is_late else own
    )
    if result.gap <= problem.gap:
        return result.ended("gap met")
    return result.ended("time limit" if problem.runtime.is_late else "work budget")


class _Search:
    """Changes the range of the actions and delta in turn, and keeps what raises the lower bound."""

    def __init__(self, problem: Problem, is_brief: bool) -> None:
        self.problem, self.is_brief = problem, is_brief
        self.best: _Trial | None = None
        self.solves = 0.0

    def explore(self, reduction: Reduction) -> None:
        tried: dict[tuple[float, float], tuple[float, float]] = {}

        def rank(share: float, delta: float) -> tuple[float, float]:
            if (share, delta) not in tried:
                tried[share, delta] = self._try(reduction, share, delta)
            return tried[share, delta]

        delta = min(max(self.problem.gap / 25, 1e-9), 0.01)
        share = max((0.3, 0.1, 0.9, 0.02), key=lambda share: rank(share, delta))
        delta = max(
            (delta, 10 * delta, delta / 10, min(100 * delta, 0.1)), key=lambda delta: rank(share, delta)
        )
        for factor in (0.5, 1.7):
            rank(factor * share, delta)

    def _try(self, reduction: Reduction, share: float, delta: float) -> tuple[float, float]:
        """The lower bound that these settings give, and then how small their epsilon is."""
        problem, at = self.problem, self.problem.at
        done = self.best is not None and self.best.value >= 1 - problem.gap
        if done or self.solves > (_BRIEF_SOLVES if self.is_brief else _SOLVES) or problem.runtime.is_late:
            return -1.0, 0.0
        model = _model(problem, reduction, share)
        anchors = None if at is None else (at[:4] - reduction.state_offset).T
        designer = Designer(
            errors_of(model), problem.runtime, Wishes(None, extent_of(model), anchors, reduction.P)
        )
        problem.runtime.stage = f"relation to order {reduction.system._n}"
        designer.patience = _BRIEF_PATIENCE if self.is_brief else math.inf
        design = designer.least_epsilon(delta)
        self.solves += designer.solves * max(problem.system._n / 7, 1) ** 4
        if design is None:
            self.solves += _BRIEF_SOLVES * self.is_brief
            return -1.0, 0.0
        relation = relation_from(model, design, design.epsilon, design.delta)
        solution = robust(problem, relation, 2 * SECOND)
        value = float(solution.probability.mean())
        if at is not None:
            value = float(np.min(relation_result(problem, relation, solution, None).certificate.lower_at(at)))
        if self.best is None or value > self.best.value:
            self.best = _Trial(value, relation, solution)
        return value, -design.epsilon
