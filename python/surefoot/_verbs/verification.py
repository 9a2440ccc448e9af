"""Bounds on a feedback of the user's own."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

from numpy.typing import ArrayLike

from surefoot._problems.specification import Specification
from surefoot._problems.systems import ClosedLoop, System
from surefoot._problems.tracing.recording import trace_feedback
from surefoot._results.result import Result
from surefoot._support import checks
from surefoot._support.runtime import ProgressOption, Runtime
from surefoot._verbs.arguments import checked_problem, checked_route
from surefoot._verbs.reporting import reported
from surefoot._verbs.routing import answer


def verify(
    system: System,
    spec: Specification,
    feedback: Callable[[Any], Any],
    *,
    horizon: int | None = None,
    cells: ArrayLike | None = None,
    gap: float = 0.01,
    at: ArrayLike | None = None,
    route: str | None = None,
    time_limit: float | None = None,
    threads: int | None = None,
    progress: ProgressOption = None,
) -> Result:
    """Bound the chance of success under ``u = feedback(x)``, clipped to the system's ``inputs``.

    A grid gives both bounds, up to about four states. A tube from each state in ``at`` gives a lower bound
    for any number. The result's controller is the feedback.

    Parameters
    ----------
    system : LinearSystem or NonlinearSystem
    spec : Specification
    feedback : callable
        Plain NumPy code that returns one entry for each input. It is traced like the ``f`` of a
        `NonlinearSystem`, so it must depend on the state alone. With `Points` for inputs it is rounded to the
        nearest. With a sensor it gets the filter's estimate of the state.
    route : "cells" or "tube", optional
        Use this route alone.
    horizon, cells, gap, at, time_limit, threads, progress
        As for `synthesize`.

    Examples
    --------
    >>> noise = sf.Gaussian(std=0.01)
    >>> system = sf.LinearSystem(1.1, 0.1, noise=noise, states=sf.Box(-5, 5), inputs=sf.Box(-1, 1))
    >>> spec = sf.Specification("G[0,100] near", {"near": sf.Box(-0.3, 0.3)})
    >>> verify(system, spec, lambda x: -3 * x, at=0.1).decide(0.1, 0.999)
    'achievable'
    """
    with Runtime(threads, progress, time_limit) as runtime:
        problem = checked_problem(system, spec, horizon, gap, at, runtime)
        chosen = checked_route(route, problem, "cells", "tube")
        if not callable(feedback):
            raise TypeError(
                f"feedback must be a function of the state, such as lambda x: -K @ x, not "
                f"{checks.describe(feedback)}"
            )
        if system._m == 0:
            raise ValueError(
                "the system has no input for a feedback to set: call synthesize, which verifies it"
            )
        closed = problem._replace(
            system=ClosedLoop(problem.system, trace_feedback(feedback, system._state_box, system._m))
        )
        return reported(closed, system, partial(answer, route=chosen, cells=cells))[0]
