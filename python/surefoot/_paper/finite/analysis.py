"""The paper's analysis of what delta costs: hitting times, absorbing sets, and bounds against the horizon."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from surefoot import _core
from surefoot._paper.finite.models import FiniteModel, Model, checked_model
from surefoot._paper.finite.operators import solve
from surefoot._paper.finite.policies import check_available, given_policy
from surefoot._problems.specification import Specification, checked_spec
from surefoot._support import checks
from surefoot._support.checks import Array
from surefoot._support.frozen import Frozen
from surefoot._support.runtime import Runtime, require_memory

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class _Chain:
    """The product under a stationary policy. Arrays are over ``(locations, states)``."""

    def __init__(self, model: Model, spec: Specification, policy: ArrayLike) -> None:
        automaton, self.runtime = spec.automaton._core, Runtime()
        regions, live = spec._for_core(model._n_outputs)["regions"], spec.automaton._live
        given = given_policy(policy, model, automaton.locations, None)
        check_available(given, model, live)
        self._core = _core.Chain(self.runtime, model._for_core(), given)
        successors = automaton.successors(regions, model._outputs())
        self._successors = successors.astype(np.intp).reshape(automaton.locations, -1)
        locations = np.broadcast_to(np.arange(automaton.locations)[:, None], self._successors.shape)
        self.accepting, self.live = locations == automaton.accepting, np.isin(locations, live)

    def expect(self, values: NDArray[Any]) -> Array:
        """The expected next value where the task is open. Mass that leaves the model counts 0."""
        arrived = np.take_along_axis(values.astype(float), self._successors, axis=0)
        return self._core.expect(self.runtime, arrived).reshape(values.shape) * self.live

    def first(self, values: NDArray[Any]) -> NDArray[Any]:
        """The value of each state before its letter is read."""
        return np.take_along_axis(values, self._successors[:1], axis=0)[0]

    def reaching(self, goal: NDArray[np.bool_]) -> NDArray[np.bool_]:
        while ((wider := goal | (self.expect(goal) > 0)) != goal).any():
            goal = wider
        return goal

    def mean_time_in(self, inside: NDArray[np.bool_]) -> Array:
        """At least the solution of ``h = 1 + P h`` on a transient set."""
        from scipy.sparse.linalg import LinearOperator, gmres

        def residual(flat: Array) -> Array:
            h = flat.reshape(inside.shape)
            return (h - inside * self.expect(h * inside)).ravel()

        operator = LinearOperator((inside.size, inside.size), residual, dtype=float)
        h, ones = np.zeros(inside.size), inside.ravel().astype(float)
        # Each round gains the solver's default five digits.
        for _ in range(3):
            h = h + gmres(operator, ones - residual(h), atol=1e-11, restart=200, maxiter=5)[0]
        least = residual(h)[inside.ravel()].min(initial=1.0)
        return np.where(inside, h.reshape(inside.shape) / least if least > 0 else np.inf, 0.0)


class HittingTimes(Frozen):
    """When a policy reaches the accepting location. `hitting_times` makes one.

    Times count transitions from each state, whose own letter is the first.

    Attributes
    ----------
    distribution : array of shape (horizon + 1, *grid)
        The chance that acceptance is first reached at each time.
    probability : array of shape grid
        The chance that it is ever reached.
    mean : array of shape grid
        The mean hitting time. It is infinite where acceptance is not certain.
    absorbing : boolean array of shape (locations, *grid)
        The largest absorbing set: the pairs from which the policy cannot accept.
    mean_decided : array of shape grid
        The mean time until acceptance, the absorbing set, or the outside of the grid.
    """

    _origin = "hitting_times(model, spec)"

    distribution: Array
    probability: Array
    mean: Array
    absorbing: NDArray[np.bool_]
    mean_decided: Array

    def bound(self, delta: float, *, absorbing: bool = True) -> Array:
        """The paper's lower bound ``probability - delta * mean_decided`` on the robust probability.

        With ``absorbing=False`` it is the weaker one that uses ``mean``.
        """
        charge = checks.number("delta", delta, 0, 1)
        loss = charge * (self.mean_decided if absorbing else self.mean) if charge else 0.0
        return (self.probability - loss).clip(0)

    def __repr__(self) -> str:
        return f"<HittingTimes: decided after at most {self.mean_decided.max():.4g} steps on average>"


def hitting_times(
    model: Model, spec: Specification, policy: ArrayLike | None = None, *, horizon: int = 100
) -> HittingTimes:
    """The first and mean hitting times of acceptance under a stationary policy.

    ``policy`` is as for `solve`, and defaults to the best one. ``horizon`` is how far the
    distribution is tabulated.
    """
    steps = checks.whole("horizon", horizon, 0, 10**7)
    require_memory(
        16.0 * (steps + 1) * math.prod(checked_model(model).shape), "the distribution", "shorten the horizon"
    )
    solution = solve(model, checked_spec(spec), policy=policy, tol=1e-9)
    chain = _Chain(model, spec, solution.policy)
    hits, distribution = chain.accepting.astype(float), []
    for _ in range(steps + 1):
        distribution.append(chain.first(hits))
        hits = chain.expect(hits)
    hopeful = chain.reaching(chain.accepting)
    decided = chain.mean_time_in(hopeful & chain.live)
    # Rows of a finite model are whole up to rounding, unless they are empty.
    leaks = chain.live & (
        chain.expect(np.ones(hits.shape)) < (0.5 if isinstance(model, FiniteModel) else 1 - 1e-9)
    )
    mean = np.where(chain.reaching(~hopeful | leaks), np.inf, decided)
    return HittingTimes._of(
        distribution=np.reshape(distribution, (-1, *model.shape)),
        probability=solution.probability,
        mean=chain.first(mean).reshape(model.shape),
        absorbing=~hopeful.reshape(-1, *model.shape),
        mean_decided=chain.first(decided).reshape(model.shape),
    )


class BoundCurves(Frozen):
    """Bounds on one policy's chance of success against the horizon. `bound_curves` makes one.

    Attributes
    ----------
    horizons : array
        0, 1, 2 and so on. Each curve has an entry for each.
    nominal : array
        The chance on the model itself.
    robust, optimistic : arrays
        The paper's operators.
    hitting : array
        The hitting-time theorem's lower bound on ``robust``.
    linear_lower, linear_upper : arrays
        The older bounds, which charge ``1 - (1 - delta)^N``.
    mean_bound, absorbing_bound : float
        The two corollaries' lower bounds on the limit of ``robust``.
    """

    _origin = "bound_curves(model, spec, ...)"

    horizons: NDArray[np.int64]
    nominal: Array
    robust: Array
    optimistic: Array
    hitting: Array
    linear_lower: Array
    linear_upper: Array
    mean_bound: float
    absorbing_bound: float

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw all curves."""
        from surefoot._paper.plots import bounds

        return bounds(self, ax)

    def __repr__(self) -> str:
        return f"<BoundCurves: {self.robust[-1]:.4g} to {self.optimistic[-1]:.4g} at N={self.horizons[-1]}>"


def bound_curves(
    model: Model,
    spec: Specification,
    start: ArrayLike,
    *,
    horizon: int,
    delta: float,
    policy: ArrayLike | None = None,
) -> BoundCurves:
    """Compare the paper's bounds for a ``(0, delta)`` relation, at each horizon up to ``horizon``.

    ``start`` is the index of a state of a `FiniteModel`, or a point of a `GridModel`'s domain.
    ``policy`` is stationary, and defaults to the best robust one.
    """
    steps, charge = checks.whole("horizon", horizon, 0, 10**7), checks.number("delta", delta, 0, 1)
    state = checked_model(model)._index_of(start)
    policy = solve(model, spec, delta=charge).policy if policy is None else policy
    chain = _Chain(model, checked_spec(spec), policy)

    def curve(sure: NDArray[np.bool_], initial: NDArray[np.bool_], charge: float) -> Array:
        values, found = initial.astype(float), []
        for _ in range(steps + 1):
            found.append(chain.first(values)[state])
            values = np.where(sure, 1.0, (chain.expect(values) - charge).clip(0, 1))
        return np.array(found)

    # An upper bound is 1 less a lower bound on failure, which includes running out of time.
    stuck = ~model._available.any(axis=0) if isinstance(model, FiniteModel) else False
    failed = ~chain.accepting & (~chain.live | stuck)
    nominal, horizons = curve(chain.accepting, chain.accepting, 0.0), np.arange(steps + 1)
    gamma, times = 1 - (1 - charge) ** horizons, hitting_times(model, spec, policy, horizon=0)
    return BoundCurves._of(
        horizons=horizons,
        nominal=nominal,
        robust=curve(chain.accepting, chain.accepting, charge),
        optimistic=1 - curve(failed, ~chain.accepting, charge),
        hitting=(nominal - charge * np.concatenate([[0], np.cumsum(1 - nominal[:-1])])).clip(0),
        linear_lower=(nominal - gamma).clip(0),
        linear_upper=(1 - curve(failed, ~chain.accepting, 0.0) + gamma).clip(0, 1),
        mean_bound=float(times.bound(charge, absorbing=False).flat[state]),
        absorbing_bound=float(times.bound(charge).flat[state]),
    )
