"""What `synthesize` returns."""

from __future__ import annotations

import os
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _checks, _core, _display, _grids
from ._checks import Array
from ._controller import Controller
from ._frozen import Frozen
from ._runtime import ProgressOption, Runtime
from ._simulation import Simulation, simulate
from ._tables import Tables

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from ._problem import Problem
    from ._relation import Relation
    from ._specification import Specification
    from ._systems import System


class Result(Frozen):
    """A controller, a lower bound on its chance of success, and an upper bound on any controller's.

    Attributes
    ----------
    system, spec, horizon
        The problem.
    relation : Relation or None
        The relation that was used, on the relation route.
    edges : tuple of arrays
        The edges of the cells along each axis. After a reduction they are in its coordinates.
    actions : array of shape (k, m)
    gap : float
        The largest ``upper - lower`` at the states ``at``, or without them its mean over the grid.
    stop_reason : str
        ``"gap met"``, ``"converged"``, ``"stalled"``, ``"work budget"`` or ``"time limit"``. The
        bounds hold in each case.
    notes : tuple of str
        What limits the bounds.
    """

    _origin = "synthesize(system, spec) or load(path)"

    system: System
    spec: Specification
    horizon: int | None
    relation: Relation | None
    edges: _grids.Edges
    actions: Array
    gap: float
    stop_reason: str
    notes: tuple[str, ...]
    _lower: Tables
    _upper: Tables
    #: The relation by which the upper bound's cells stand for states. None if they hold them.
    _reverse: Relation | None

    @classmethod
    def _build(
        cls,
        problem: Problem,
        *,
        edges: _grids.Edges,
        actions: Array,
        lower: Tables,
        upper: Tables,
        mean_gap: float,
        stop_reason: str,
        relation: Relation | None = None,
        reverse: Relation | None = None,
    ) -> Result:
        result = cls._of(system=problem.system, spec=problem.spec, horizon=problem.horizon, relation=relation)
        result._set(edges=edges, actions=actions, stop_reason=stop_reason, notes=())
        result._set(_lower=lower, _upper=upper, _reverse=reverse)
        at = problem.at
        gap = mean_gap if at is None else np.max(result._upper_at(at) - result._lower_at(at))
        result._set(gap=max(float(gap), 0.0))
        return result

    def _noting(self, *notes: str) -> Result:
        return self._with(notes=self.notes + notes)

    def _ended(self, stop_reason: str, *notes: str) -> Result:
        return self._with(stop_reason=stop_reason, notes=self.notes + notes)

    @property
    def route(self) -> str:
        """``"cells"`` for the cell method, ``"relation"`` for the paper's."""
        return "cells" if self.relation is None else "relation"

    @property
    def cells(self) -> tuple[int, ...]:
        """The number of cells along each axis."""
        return _grids.shape_of(self.edges)

    @cached_property
    def lower_values(self) -> Array:
        """The lower bound over ``(locations, *cells)``, once the state's letter has been read."""
        return self._lower.all_values()

    @cached_property
    def upper_values(self) -> Array:
        """The upper bound over ``(locations, *cells)``, once the state's letter has been read."""
        return self._upper.all_values()

    @cached_property
    def policy(self) -> NDArray[Any]:
        """Indices into ``actions`` over ``(locations, *cells)``, after a time axis under a horizon."""
        return self._lower.all_actions()

    def lower(self, x: ArrayLike) -> Any:
        """At most the returned controller's chance of success from ``x``.

        A float for one state, an array for ``(k, n)`` states.
        """
        rows, single = _checks.points("x", x, self.system._n)
        bounds = self._lower_at(rows)
        return bounds.item() if single else bounds

    def upper(self, x: ArrayLike) -> Any:
        """At least the chance of success from ``x`` under every controller with admissible inputs."""
        rows, single = _checks.points("x", x, self.system._n)
        bounds = self._upper_at(rows)
        return bounds.item() if single else bounds

    def decide(self, x0: ArrayLike, p: float) -> str:
        """Can a controller succeed from ``x0`` with probability at least ``p``?

        ``"achievable"`` if the returned one does, ``"impossible"`` if none can, else ``"undecided"``.
        """
        start, wanted = _checks.vector("x0", x0, self.system._n), _checks.number("p", p, 0, 1)
        if self.lower(start) >= wanted:
            return "achievable"
        return "impossible" if self.upper(start) < wanted else "undecided"

    def controller(self, seed: int | None = None) -> Controller:
        """A fresh controller. ``seed`` is for the random numbers that a coupled relation draws."""
        return Controller(self, _checks.seed(seed))

    def simulate(
        self,
        x0: ArrayLike,
        *,
        runs: int = 1000,
        steps: int | None = None,
        seed: int | None = None,
        threads: int | None = None,
        progress: ProgressOption = None,
    ) -> Simulation:
        """Run the controller on the system from ``x0``, until the task is decided.

        ``steps`` is the most transitions in a run: by default the horizon, or else 10,000. A
        ``seed`` gives the same runs with any number of threads.
        """
        with Runtime(threads, progress) as runtime:
            return simulate(self, x0, runs, steps, seed, runtime)

    def plot(
        self,
        ax: Axes | None = None,
        *,
        what: str = "lower",
        location: int = 0,
        at: ArrayLike | None = None,
        axes: Any = None,
        input: int = 0,
        time: int = 0,
    ) -> Axes:
        """Draw a bound or the policy, with the regions: curves over one axis, a map over two.

        Parameters
        ----------
        ax : matplotlib axes, optional
        what : "lower", "upper", "gap" or "policy"
            Over one axis, either bound is drawn with the band up to the other.
        location : int
            The automaton's location before it reads the state.
        at : array, optional
            A point of the grid that the slice goes through. The default is the middle.
        axes : int or pair of int, optional
            The axes to draw, the horizontal one first. The default is the first two.
        input, time : int
            For the policy: which input, and at which time under a horizon.
        """
        from ._plots import result

        return result(self, ax, what, location, at, axes, input, time)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one file from which `load` restores everything. A failure leaves an old file whole."""
        from ._files import save

        save(self, path)

    @property
    def _is_reduced(self) -> bool:
        return self.relation is not None and self.relation.model.reduction is not None

    def _lower_at(self, rows: Array, location: int = 0) -> Array:
        locations, cells = self._strategy.locate(location, rows).reshape(-1, 2).T
        return self._lower.look_up(locations, cells, 0.0)

    def _upper_at(self, rows: Array, location: int = 0) -> Array:
        locations, cells = self._upper_locator.locate(location, rows).reshape(-1, 2).T
        if self._is_reduced and self._reverse is None:
            cells = np.full_like(cells, -1)
        return self._upper.look_up(locations, cells, 1.0)

    def _core_strategy(self, relation: Relation | None, tables: Tables | None) -> _core.Strategy:
        system = self.system
        parts = {
            "output": system.C.tolist(),
            "states": vars(system._state_box),
            "horizon": self.horizon,
            "dynamics": system._mean._asdict(),
            "inputs": vars(system._input_box),
            "grid": self.edges,
            "actions": (relation.model.actions if relation else self.actions).tolist(),
            "locations": tables.locations if tables else (),
            "policy": tables.policy if tables else np.zeros(0, np.uint8),
            "refinement": relation._for_core() if relation else None,
        }
        return _core.Strategy(self.spec._for_core(len(system.C)), parts)

    @cached_property
    def _strategy(self) -> _core.Strategy:
        return self._core_strategy(self.relation, self._lower)

    @cached_property
    def _upper_locator(self) -> _core.Strategy:
        return self._core_strategy(self._reverse or (self.relation if self._is_reduced else None), None)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if not hasattr(Result, name)}

    def _rows(self) -> dict[str, object]:
        route = "cell method"
        if self.relation is not None:
            route = f"relation with epsilon={self.relation.epsilon:.4g}, delta={self.relation.delta:.4g}"
            route += f", reduced to order {len(self.edges)}" if self._is_reduced else ""
        return {
            "task": self.spec.formula or self.spec.automaton,
            "horizon": "unbounded" if self.horizon is None else self.horizon,
            "route": route,
            "grid": f"{_display.shape(self.cells)} cells, {_display.count(len(self.actions), 'action')}",
            "gap": f"{self.gap:.3g}",
            "stopped": self.stop_reason,
            **{f"note {at + 1}": note for at, note in enumerate(self.notes)},
        }

    def __repr__(self) -> str:
        return _display.lines("Result", self._rows())

    def _repr_html_(self) -> str:
        return _display.table("Result", self._rows())
