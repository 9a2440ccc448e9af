"""The one call."""

from __future__ import annotations

import warnings

import numpy as np
from numpy.typing import ArrayLike

from surefoot._cells.refining import Refiner
from surefoot._cells.route import UNDEFINED, given_grid, upper_on_given_grid
from surefoot._certificates.interface import Outcome
from surefoot._paper.relations.relation import Relation
from surefoot._paper.route import relation_result, robust
from surefoot._paper.search import IrreducibleError, reduce_and_search
from surefoot._problems.noise import Gaussian
from surefoot._problems.problem import Problem
from surefoot._problems.specification import Specification, checked_spec
from surefoot._problems.systems import LinearSystem, System
from surefoot._results.result import Result
from surefoot._support import checks
from surefoot._support.checks import Array
from surefoot._support.runtime import ProgressOption, Runtime

#: Beyond this many states, the automatic mode does not start on a grid.
_MAX_STATES = 10


def synthesize(
    system: System,
    spec: Specification,
    *,
    horizon: int | None = None,
    cells: ArrayLike | None = None,
    actions: ArrayLike | None = None,
    relation: Relation | None = None,
    gap: float = 0.01,
    at: ArrayLike | None = None,
    time_limit: float | None = None,
    threads: int | None = None,
    progress: ProgressOption = None,
) -> Result:
    """Find a controller with a proven lower bound on its chance of success, and an upper bound on any.

    With ``cells`` this runs the cell method on that grid, and with ``relation`` the paper's method.
    With neither it chooses, and refines until ``gap`` is met or a fixed budget of work is spent.

    Parameters
    ----------
    system : LinearSystem or NonlinearSystem
    spec : Specification
    horizon : int, optional
        The most transitions that success may take. None is unbounded.
    cells : int or sequence of int, optional
        The number of cells along each axis of ``states``.
    actions : int, sequence of int, or array of shape (k, m), optional
        The number of actions along each input axis, ends included, or the actions themselves.
    relation : Relation, optional
        From `relate`. Its model fixes the cells and the actions.
    gap : float
        The ``upper - lower`` that the automatic mode aims for. On a given grid, a smaller one makes
        the iteration go on for longer.
    at : array of shape (n,) or (k, n), optional
        The states at which the gap counts. The default is its mean over ``states``.
    time_limit : float, optional
        Seconds after which the best result so far is returned. Its bounds hold like any other's.
    threads : int, optional
        The default is one for each core. Results do not depend on it.
    progress : bool or callable, optional
        By default a bar appears in terminals and notebooks after two seconds. A function is called
        with a `Progress` in its place.

    Examples
    --------
    >>> noise = sf.Gaussian(std=0.5)
    >>> system = sf.LinearSystem(0.9, 0.5, noise=noise, states=sf.Box(-5, 5), inputs=sf.Box(-1, 1))
    >>> spec = sf.Specification("F goal", {"goal": sf.Box(2, 3)})
    >>> synthesize(system, spec, horizon=10).decide(0, 0.9)
    'achievable'
    """
    checks.instance(
        "system", system, System, "a LinearSystem or a NonlinearSystem (for a FiniteModel, call solve)"
    )
    checked_spec(spec)._for_core(len(system.C))
    target = checks.number("gap", gap, 0, 1)
    starts = None if at is None else checks.points("at", at, system._n)[0]
    if starts is not None and len(starts) == 0:
        raise ValueError("at is empty: give at least one state, or leave it out")
    with Runtime(threads, progress, time_limit) as runtime:
        problem = Problem(system, spec, checks.horizon(horizon), target, starts, runtime)
        if relation is not None:
            if cells is not None or actions is not None:
                raise ValueError(
                    "relation already fixes the cells and the actions: leave out cells and actions"
                )
            _check_relation(relation, system)
            result = relation_result(problem, relation, robust(problem, relation), upper_on_given_grid)
        elif cells is not None:
            result = given_grid(problem, cells, actions)
        else:
            result = _automatic(problem, actions)
    if starts is not None and not system._state_box._contains(starts).all():
        result = result.noting("A state in at lies outside states, where every run fails.")
    if UNDEFINED in result.notes:
        warnings.warn(UNDEFINED, stacklevel=2)
    return Result._build(problem, result)


def _check_relation(relation: Relation, system: System) -> None:
    checks.instance("relation", relation, Relation, "the Relation that relate(model, ...) returns")

    def parts(of: LinearSystem) -> list[Array]:
        G, boxes = of._gaussian_factor("a relation"), (of._state_box, of._input_box)
        return [of.A, of.B, of.C, of._drift, G @ G.T, *(np.array([box.lower, box.upper]) for box in boxes)]

    own = parts(relation._system)
    if not isinstance(system, LinearSystem) or not all(map(np.array_equal, own, parts(system))):
        raise ValueError(
            "relation was made for another system: pass the system that was given to abstract, or to reduce"
        )


def _automatic(problem: Problem, actions: ArrayLike | None) -> Outcome:
    system, notes = problem.system, []
    too_large = system._n > 4 or (system._n > 2 and not system._state_box._is_bounded)
    reducible = isinstance(system, LinearSystem) and isinstance(system.noise, Gaussian) and actions is None
    if too_large and reducible:
        try:
            return reduce_and_search(problem, upper_on_given_grid)
        except IrreducibleError as error:
            notes.append(f"The order could not be reduced: {error}.")
    if system._n > _MAX_STATES:
        reason = (
            notes[0] if notes else "Only linear systems with Gaussian noise and no given actions are reduced."
        )
        raise ValueError(f"{system._n} states are too many for a grid: use a model of lower order. {reason}")
    return Refiner(problem, actions).run().noting(*notes)
