"""Closed-loop runs."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from surefoot._certificates.interface import Certificate
from surefoot._results.choice import STATUSES
from surefoot._results.experiments import checked_disturbance, experiment
from surefoot._support import checks
from surefoot._support.checks import Array
from surefoot._support.frozen import Frozen, read_only
from surefoot._support.runtime import Runtime

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from surefoot._results.result import Result

_STEPS = 10_000


class Simulation(Frozen):
    """Runs of a controller on its system. `Result.simulate` makes one.

    Trajectories are played again from the seed when they are first asked for, so that a million runs
    need no memory for them. A run that has ended keeps its last state and input.

    Attributes
    ----------
    satisfied, violated, undecided : boolean arrays of shape (runs,)
        A run is undecided if it was still going after ``steps``.
    lengths : array of shape (runs,)
        The number of transitions in each run.
    """

    _origin = "Result.simulate(x0)"

    satisfied: NDArray[np.bool_]
    violated: NDArray[np.bool_]
    undecided: NDArray[np.bool_]
    lengths: NDArray[np.int64]
    _result: Result
    _runs: dict[str, Any]

    @property
    def probability(self) -> float:
        """The share of all runs that satisfied the task."""
        return float(self.satisfied.mean())

    def interval(self, confidence: float = 0.95) -> tuple[float, float]:
        """The Clopper-Pearson interval of the chance of success.

        Undecided runs count as failures for its lower end, and as successes for its upper end.
        """
        from scipy.special import betaincinv

        tail = (1 - checks.number("confidence", confidence, 0, 1)) / 2

        def least(hits: NDArray[np.bool_]) -> float:
            count = int(hits.sum())
            return float(betaincinv(count, hits.size - count + 1, tail)) if count else 0.0

        return least(self.satisfied), 1 - least(self.violated)

    @property
    def states(self) -> Array:
        """Over ``(runs, steps + 1, n)``. Without ``steps``, that is the longest run's length."""
        return self._all[0]

    @property
    def inputs(self) -> Array:
        """Over ``(runs, steps, m)``."""
        return self._all[1]

    @property
    def abstract_states(self) -> Array:
        """The controller's `Controller.abstract_state`, over ``(runs, steps, order)``."""
        return self._certificate.abstract_states(self._all[2], self._result._grid)

    def plot(
        self, ax: Axes | None = None, *, what: str | None = None, runs: int = 20, axes: Any = None
    ) -> Axes:
        """Draw the first ``runs`` runs.

        ``what="map"`` draws them over the lower bound, along the two ``axes``. ``what="time"`` draws
        the outputs listed in ``axes`` against time, with the abstract runs on the relation route. The
        default is the map where there is one. ``what="signals"`` gives the states in ``axes`` and the inputs
        a panel each, against time and with their limits, and returns the top one. Runs that fail are red.
        Of inputs that are `Points`, it draws the first run's.
        """
        from surefoot._results.plots.maps import simulation

        return simulation(self, ax, what, runs, axes)

    @property
    def _certificate(self) -> Certificate:
        """The one that the runs follow. Those of format version 1 had no choice."""
        return self._result._certificates[self._runs.get("certificate", 0)]

    @cached_property
    def _all(self) -> tuple[Array, Array, NDArray[Any]]:
        return self._paths(len(self.lengths), self._runs["steps"])

    def _paths(self, count: int, steps: int) -> tuple[Array, Array, NDArray[Any]]:
        system, runs = self._result.system, experiment(self._certificate, {**self._runs, "steps": steps})
        states, inputs, cells = self._certificate.strategy.paths(Runtime(), runs, count)
        states = states.reshape(count, steps + 1, system._n)
        inputs = inputs.reshape(count, steps + 1, system._m)
        return read_only(states), read_only(inputs[:, :-1]), cells.reshape(count, -1)[:, :-1].astype(np.intp)

    def __getstate__(self) -> dict[str, Any]:
        return self._uncached()

    def __repr__(self) -> str:
        counts = (
            f"{int(getattr(self, name).sum()):,} {name}" for name in ("satisfied", "violated", "undecided")
        )
        return f"<Simulation: {', '.join(counts)}>"


def simulate(
    result: Result, x0: ArrayLike, runs: int, steps: int | None, seed: Any, disturbance: Any, runtime: Runtime
) -> Simulation:
    system = result.system
    most = _STEPS if result.horizon is None else result.horizon
    request: dict[str, Any] = {
        "start": system._as_states("x0", checks.vector("x0", x0, system._n)[None])[0],
        "disturbance": checked_disturbance(system, disturbance),
        "seed": checks.seed(seed),
        "steps": most if steps is None else checks.whole("steps", steps),
    }
    choice = result._choice(request["start"])
    request |= {"certificate": choice.certificate, "entry": choice.entry}
    certificate, runtime.stage = result._certificates[choice.certificate], "simulation"
    outcomes = certificate.strategy.outcomes(
        runtime, experiment(certificate, request), checks.whole("runs", runs, 1)
    )
    statuses, lengths = outcomes.reshape(-1, 2).T
    runtime.report(len(lengths))
    satisfied, violated = (statuses == STATUSES.index(name) for name in ("satisfied", "violated"))
    return Simulation._of(
        satisfied=satisfied,
        violated=violated,
        undecided=~(satisfied | violated),
        lengths=lengths.copy(),
        _result=result,
        _runs={**request, "steps": int(lengths.max())} if steps is None else request,
    )
