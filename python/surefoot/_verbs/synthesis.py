"""Finding a controller."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from surefoot._paper.relations.relation import Relation
from surefoot._problems.models.points import Points
from surefoot._problems.specification import Specification
from surefoot._problems.systems import LinearSystem, System
from surefoot._results.result import Result
from surefoot._support import checks
from surefoot._support.checks import Array
from surefoot._support.runtime import ProgressOption, Runtime
from surefoot._verbs.arguments import checked_problem, checked_route, checked_wish
from surefoot._verbs.reporting import reported
from surefoot._verbs.routing import answer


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
    route: str | None = None,
    cost: Callable[[Any, Any], Any] | None = None,
    slack: float | None = None,
    time_limit: float | None = None,
    threads: int | None = None,
    progress: ProgressOption = None,
) -> Result:
    """Find a controller with a proven lower bound on its chance of success, and an upper bound on any.

    With ``cells`` this runs the cell method on that grid, and with ``relation`` the paper's method.
    With neither it combines grids with tubes from the states in ``at``, until ``gap`` is met or a fixed
    budget of work is spent.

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
        The states that runs start from, at which the gap counts. Tubes need them, and so do plants with
        little noise or many states. Without them the gap is a mean over ``states``.
    route : "cells", "relation" or "tube", optional
        Use this route alone.
    cost : callable, optional
        ``cost(x, u)``, in plain NumPy and at least 0, summed until the task is decided: ``lambda x, u: 1``
        is time. The controller makes its mean small. Without it, time and large inputs cost.
    slack : float, optional
        The most that the lower bound may fall for that, at each state in ``at`` or else in each cell. With a
        ``cost`` the default is ``gap``. With neither, the risk may grow by a tenth or by 1e-6, and by no
        more than a tenth of ``gap``. 0 leaves the controller as it is found.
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
    with Runtime(threads, progress, time_limit) as runtime:
        problem = checked_problem(system, spec, horizon, gap, at, runtime)
        chosen = checked_route(route, problem, "cells", "relation", "tube")
        if relation is not None:
            if cells is not None or actions is not None:
                raise ValueError(
                    "relation already fixes the cells and the actions: leave out cells and actions"
                )
            _check_relation(relation, system)
        wish = checked_wish(problem, cost, slack)
        if wish.is_stated and (relation is not None or chosen == "relation"):
            raise ValueError(
                "cost and slack are for grids and tubes, not for a relation: leave out one or the other"
            )
        is_free = (
            actions is None and not isinstance(system.inputs, Points) and (cells is None or wish.is_stated)
        )
        wished = problem._replace(wish=wish._replace(is_free=is_free) if system._m else None)
        return reported(
            wished, system, partial(answer, route=chosen, cells=cells, actions=actions, relation=relation)
        )[0]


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
