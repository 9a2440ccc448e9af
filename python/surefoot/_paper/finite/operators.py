"""The paper's robust and optimistic dynamic programming."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from surefoot import _core
from surefoot._certificates.effort import SECOND, allowed, settings
from surefoot._certificates.tables import Tables
from surefoot._paper.finite.models import FiniteModel, Model, checked_model
from surefoot._paper.finite.policies import check_available, given_policy
from surefoot._problems.specification import Specification, checked_spec
from surefoot._support import checks, display
from surefoot._support.checks import Array
from surefoot._support.frozen import Frozen
from surefoot._support.runtime import ProgressOption, Runtime

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Solution(Frozen):
    """What `solve` returns.

    Attributes
    ----------
    probability : array of shape ``model.shape``
        The bound from each state, whose own letter is the first.
    bound : "lower" or "upper"
    model, spec, epsilon, delta, horizon
        The arguments.
    """

    _origin = "solve(model, spec)"

    probability: Array
    bound: str
    model: Model
    spec: Specification
    epsilon: float
    delta: float
    horizon: int | None
    _tables: Tables
    _given: NDArray[Any] | None
    _multiply_adds: float

    @cached_property
    def values(self) -> Array:
        """The bound over ``(locations, *grid)``, once the state's letter has been read."""
        return self._tables.all_values()

    @cached_property
    def policy(self) -> NDArray[Any]:
        """Indices of actions over ``(locations, *grid)``, after a time axis if there is a horizon."""
        if self._given is not None:
            return self._given
        return self._tables.all_actions(
            self.model._available.argmax(axis=0) if isinstance(self.model, FiniteModel) else 0
        )

    @property
    def stop_reason(self) -> str:
        """``"converged"``, ``"stalled"``, ``"work budget"`` or ``"time limit"``. The bound holds in each."""
        return self._tables.ending

    def plot(self, ax: Axes | None = None, *, at: ArrayLike | None = None, axes: Any = None) -> Axes:
        """Draw ``probability``. The arguments are those of `Result.plot`."""
        from surefoot._paper.plots import solution

        return solution(self, ax, at, axes)

    def __repr__(self) -> str:
        span = f"from {self.probability.min():.6g} to {self.probability.max():.6g}"
        states = display.shape(self.model.shape)
        return f"<Solution: {self.bound} bound {span} on {states} states, {self.stop_reason}>"


def solve(
    model: Model,
    spec: Specification,
    *,
    epsilon: float = 0,
    delta: float = 0,
    bound: str = "lower",
    horizon: int | None = None,
    policy: ArrayLike | None = None,
    tol: float = 1e-6,
    time_limit: float | None = None,
    threads: int | None = None,
    progress: ProgressOption = None,
) -> Solution:
    """Iterate the paper's operator ``V = clip(max_u E[min_letters V] - delta, 0, 1)``.

    The letters are those within ``epsilon`` of the next output. ``bound="upper"`` takes the best
    letter and adds ``delta``. Mass that leaves a grid fails for the lower bound and succeeds for the
    upper. Either bound holds wherever the iteration stops, and the lower one's policy attains it.

    Parameters
    ----------
    model : GridModel or FiniteModel
    spec : Specification
    epsilon, delta : float
        The deviations of a simulation relation: see `relate`.
    bound : "lower" or "upper"
    horizon : int, optional
        The most transitions. None is unbounded.
    policy : array, optional
        Evaluate this policy in place of the best. It holds indices of actions over
        ``(locations, *grid)``, or their probabilities along one more axis. Under a horizon it may
        have a leading time axis.
    tol : float
        Stop when the values are within this of their limit. On a `FiniteModel` that is shown, by policy
        iteration if the model is slow. On a grid it is estimated.
    time_limit, threads, progress
        As for `synthesize`.
    """
    side, tolerance = checks.choice("bound", bound, "lower", "upper"), checks.number("tol", tol)
    if isinstance(model, FiniteModel):
        # The free work is what it gets before policy iteration is tried.
        limits = {"stall": 0.0, "free_work": 0.02 * SECOND, "work": 30 * SECOND}
    elif side == "upper":
        # Beside a safe place to wait, it would creep down for ever.
        limits = {"stall": 1000 * tolerance, "free_work": 0.5 * SECOND, "work": 100 * SECOND}
    else:
        limits = {"stall": tolerance / 3, "free_work": 0.002 * SECOND, "work": 100 * SECOND}
    with Runtime(threads, progress, time_limit) as runtime:
        return run_operator(
            runtime,
            checked_model(model),
            checked_spec(spec),
            epsilon=checks.number("epsilon", epsilon),
            delta=checks.number("delta", delta, 0, 1),
            bound=side,
            horizon=checks.horizon(horizon),
            policy=policy,
            limits={**limits, "tolerance": tolerance / 3, "work": allowed(runtime, limits["work"])},
        )


def run_operator(
    runtime: Runtime,
    model: Model,
    spec: Specification,
    *,
    epsilon: float,
    delta: float,
    bound: str,
    horizon: int | None,
    limits: dict[str, Any],
    policy: ArrayLike | None = None,
    blocked: NDArray[np.bool_] | None = None,
) -> Solution:
    given = None
    if policy is not None:
        given = given_policy(policy, model, spec.automaton.n_locations, horizon)
        check_available(given, model, spec.automaton._live)
    wanted = settings(runtime, horizon, delta=delta, policy=given is None, **limits)
    request = {
        "model": model._for_core(),
        "side": bound,
        "epsilon": epsilon,
        "given": given,
        "blocked": blocked,
    }
    runtime.stage = f"{bound} bound on {display.shape(model.shape)} states"
    answer = _core.solve_model(runtime, spec._for_core(model._n_outputs), request, wanted)
    runtime.report(answer["backups"])
    return Solution._of(
        probability=answer["first"].reshape(model.shape),
        bound=bound,
        model=model,
        spec=spec,
        epsilon=epsilon,
        delta=delta,
        horizon=horizon,
        _tables=Tables.from_core(answer, spec.automaton._core, model.shape, wanted),
        _given=None if policy is None else np.array(policy),
        _multiply_adds=answer["multiply_adds"],
    )
