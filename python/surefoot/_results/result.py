"""What `synthesize` returns."""

from __future__ import annotations

import os
from functools import cached_property
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike, NDArray

from surefoot._certificates import grids
from surefoot._certificates.gridded import Gridded
from surefoot._certificates.interface import Outcome
from surefoot._results.controller import Controller
from surefoot._results.released import migrated_state
from surefoot._results.simulation import Simulation, simulate
from surefoot._support import checks, display
from surefoot._support.checks import Array
from surefoot._support.frozen import Frozen
from surefoot._support.runtime import ProgressOption, Runtime

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from surefoot._paper.relations.relation import Relation
    from surefoot._problems.problem import Problem
    from surefoot._problems.specification import Specification
    from surefoot._problems.systems import System


class Result(Frozen):
    """A controller, a lower bound on its chance of success, and an upper bound on any controller's.

    Attributes
    ----------
    system, spec, horizon
        The problem.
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
    gap: float
    stop_reason: str
    notes: tuple[str, ...]
    _grid: Gridded

    @classmethod
    def _build(cls, problem: Problem, outcome: Outcome) -> Result:
        result = cls._of(**problem.parts)
        result._set(gap=outcome.gap, stop_reason=outcome.stop_reason, notes=outcome.notes)
        result._set(_grid=outcome.certificate)
        return result

    @property
    def route(self) -> str:
        """``"cells"`` for the cell method, ``"relation"`` for the paper's."""
        return self._grid.route

    @property
    def relation(self) -> Relation | None:
        """The relation that was used, on the relation route."""
        return self._grid.through

    @property
    def edges(self) -> grids.Edges:
        """The edges of the cells along each axis. After a reduction they are in its coordinates."""
        return self._grid.edges

    @property
    def actions(self) -> Array:
        """The grid's inputs, of shape ``(k, m)``."""
        return self._grid.actions

    @property
    def cells(self) -> tuple[int, ...]:
        """The number of cells along each axis."""
        return grids.shape_of(self.edges)

    @cached_property
    def lower_values(self) -> Array:
        """The lower bound over ``(locations, *cells)``, once the state's letter has been read."""
        return self._grid.lower.all_values()

    @cached_property
    def upper_values(self) -> Array:
        """The upper bound over ``(locations, *cells)``, once the state's letter has been read."""
        return self._grid.upper.all_values()

    @cached_property
    def policy(self) -> NDArray[Any]:
        """Indices into ``actions`` over ``(locations, *cells)``, after a time axis under a horizon."""
        return self._grid.lower.all_actions()

    def lower(self, x: ArrayLike) -> Any:
        """At most the returned controller's chance of success from ``x``.

        A float for one state, an array for ``(k, n)`` states.
        """
        rows, single = checks.points("x", x, self.system._n)
        bounds = self._grid.lower_at(rows)
        return bounds.item() if single else bounds

    def upper(self, x: ArrayLike) -> Any:
        """At least the chance of success from ``x`` under every controller with admissible inputs."""
        rows, single = checks.points("x", x, self.system._n)
        bounds = self._grid.upper_at(rows)
        return bounds.item() if single else bounds

    def decide(self, x0: ArrayLike, p: float) -> str:
        """Can a controller succeed from ``x0`` with probability at least ``p``?

        ``"achievable"`` if the returned one does, ``"impossible"`` if none can, else ``"undecided"``.
        """
        start, wanted = checks.vector("x0", x0, self.system._n), checks.number("p", p, 0, 1)
        if self.lower(start) >= wanted:
            return "achievable"
        return "impossible" if self.upper(start) < wanted else "undecided"

    def controller(self, seed: int | None = None) -> Controller:
        """A fresh controller. ``seed`` is for the random numbers that a coupled relation draws."""
        return Controller(self, checks.seed(seed))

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
        from surefoot._results.plots import result

        return result(self, ax, what, location, at, axes, input, time)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one file from which `load` restores everything. A failure leaves an old file whole."""
        from surefoot._results.files import save

        save(self, path)

    def __getstate__(self) -> dict[str, Any]:
        return self._uncached()

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._set(**migrated_state(state))

    def _rows(self) -> dict[str, object]:
        return {
            "task": self.spec.formula or self.spec.automaton,
            "horizon": "unbounded" if self.horizon is None else self.horizon,
            **self._grid.rows(),
            "gap": f"{self.gap:.3g}",
            "stopped": self.stop_reason,
            **{f"note {at + 1}": note for at, note in enumerate(self.notes)},
        }

    def __repr__(self) -> str:
        return display.lines("Result", self._rows())

    def _repr_html_(self) -> str:
        return display.table("Result", self._rows())
