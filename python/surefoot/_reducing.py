"""The automatic mode for linear systems too large for a grid: reduce, relate, and search the settings."""

from __future__ import annotations

from itertools import product
from typing import NamedTuple

import numpy as np

from . import _grids
from ._cells import Problem
from ._design import Designer
from ._domains import action_box, output_landmarks
from ._inequalities import Wishes
from ._models import GridModel, abstract
from ._reduction import Reduction, reduce, spectral_radius
from ._regions import Box
from ._relation import Relation, errors_of, extent_of, relation_from
from ._relation_route import relation_result, robust
from ._result import Result
from ._solve import Solution
from ._systems import LinearSystem
from ._tables import SECOND

_MAX_ORDER = 3
#: The work of the search: in solver calls, for a system of order 7.
_SOLVES = 700


class _Trial(NamedTuple):
    value: float
    relation: Relation
    solution: Solution


def _domain(problem: Problem, reduction: Reduction) -> Box:
    small = reduction.system
    marks = output_landmarks(problem)
    corners = np.array([list(map(min, marks)), list(map(max, marks))]) @ np.linalg.pinv(small.C).T
    low, high = corners.min(axis=0), corners.max(axis=0)
    pad = (high - low).max() + 8 * small._disturbance.scale + 1e-300
    box = small._state_box
    return Box(
        np.where(np.isfinite(box.lower), box.lower, low - pad),
        np.where(np.isfinite(box.upper), box.upper, high + pad),
    )


def _model(problem: Problem, reduction: Reduction, share: float) -> GridModel:
    small, domain = reduction.system, _domain(problem, reduction)
    inputs, order = action_box(small, domain), small._n
    actions = share * _grids.action_grid(inputs, [{1: 9, 2: 5}.get(small._m, 3)] * small._m)
    cells = {1: 1000, 2: 150}.get(order, 40)
    return abstract(
        reduction,
        cells=cells,
        actions=actions if small._m else None,
        domain=domain,
        snap=None if order == 1 else 2,
    )


def reduce_and_search(problem: Problem) -> Result:
    """Raises ValueError if the system cannot be reduced, or no relation is found."""
    system = problem.system
    assert isinstance(system, LinearSystem)
    search = _Search(problem)
    failure = ValueError(f"its {len(system.C)} outputs need a reduced order above {_MAX_ORDER}")
    # Without feedback, a stable system keeps all of its input for the task.
    gains = [None, np.zeros_like(system.B.T)] if spectral_radius(system.A) < 1 else [None]
    orders = range(len(system.C), min(len(system.C) + 1, _MAX_ORDER, system._n - 1) + 1)
    for order, gain in product(orders, gains):
        try:
            search.explore(reduce(system, order, gain=gain))
            failure = ValueError("no relation to a reduced model was found within the inputs")
        except ValueError as error:
            failure = error
    if search.best is None:
        raise failure
    result = relation_result(
        problem, search.best.relation, search.best.solution, with_upper=not problem.runtime.is_late
    )
    if result.gap <= problem.gap:
        return result._ended("gap met")
    limit = "The error of the reduced model limits the gap: see relation.epsilon and relation.delta."
    return result._ended("time limit" if problem.runtime.is_late else "work budget", limit)


class _Search:
    """Changes the range of the actions and delta in turn, and keeps what raises the lower bound."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.target = problem, problem.gap
        self.best: _Trial | None = None
        self.solves = 0.0

    def explore(self, reduction: Reduction) -> None:
        tried: dict[tuple[float, float], tuple[float, float]] = {}

        def rank(share: float, delta: float) -> tuple[float, float]:
            if (share, delta) not in tried:
                tried[share, delta] = self._try(reduction, share, delta)
            return tried[share, delta]

        delta = min(max(self.target / 25, 1e-9), 0.01)
        share = max((0.3, 0.1, 0.9, 0.02), key=lambda share: rank(share, delta))
        delta = max(
            (delta, 10 * delta, delta / 10, min(100 * delta, 0.1)), key=lambda delta: rank(share, delta)
        )
        max((0.5 * share, 1.7 * share), key=lambda share: rank(share, delta))

    def _try(self, reduction: Reduction, share: float, delta: float) -> tuple[float, float]:
        """The lower bound that these settings give, and then how small their epsilon is."""
        problem, at = self.problem, self.problem.at
        done = self.best is not None and self.best.value >= 1 - self.target
        if done or self.solves > _SOLVES or problem.runtime.is_late:
            return -1.0, 0.0
        model = _model(problem, reduction, share)
        anchors = None if at is None else (at[:4] - reduction.state_offset).T
        designer = Designer(
            errors_of(model), problem.runtime, Wishes(None, extent_of(model), anchors, reduction.P)
        )
        problem.runtime.stage = f"relation to order {reduction.system._n}"
        design = designer.least_epsilon(delta)
        self.solves += designer.solves * max(problem.system._n / 7, 1) ** 4
        if design is None:
            return -1.0, 0.0
        relation = relation_from(model, design, design.epsilon, design.delta)
        solution = robust(problem, relation, 2 * SECOND)
        value = float(solution.probability.mean())
        if at is not None:
            value = float(np.min(relation_result(problem, relation, solution, with_upper=False).lower(at)))
        if self.best is None or value > self.best.value:
            self.best = _Trial(value, relation, solution)
        return value, -design.epsilon
