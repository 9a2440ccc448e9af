"""What `synthesize` returns."""

from __future__ import annotations

import os
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from surefoot._certificates import grids
from surefoot._certificates.gridded import Gridded
from surefoot._results.choice import Choice, choose, lower_of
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
    from surefoot._problems.specification import Specification
    from surefoot._problems.systems import System

#: The most starts whose choice is remembered, and the most starts and certificates in a summary.
_REMEMBERED, _SHOWN = 256, 6


class Result(Frozen):
    """A controller, a lower bound on its chance of success, and an upper bound on any controller's.

    It holds a grid, and may hold tubes. `lower` is the best of them, and the arrays are the grid's. With
    tubes alone, the grid is one cell with the bounds 0 and 1. After `verify`, both bounds are on the given
    feedback.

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

    _origin = "synthesize(system, spec), verify(system, spec, feedback) or load(path)"

    system: System
    spec: Specification
    horizon: int | None
    gap: float
    stop_reason: str
    notes: tuple[str, ...]
    #: The grid, and then the others.
    _certificates: tuple[Any, ...]
    _starts: Array | None

    @property
    def _grid(self) -> Gridded:
        return self._certificates[0]

    @property
    def route(self) -> str:
        """``"relation"`` if it holds a relation, else ``"tube"`` if it holds tubes, else ``"cells"``."""
        return self._certificates[0 if self.relation else -1].route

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
        """What ``policy`` attains on each whole cell, over ``(locations, *cells)``, after its letter."""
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
        bounds = lower_of(self._certificates, self.system._as_states("x", rows))
        return bounds.item() if single else bounds

    def upper(self, x: ArrayLike) -> Any:
        """At least the chance of success from ``x`` under every controller with admissible inputs."""
        rows, single = checks.points("x", x, self.system._n)
        rows = self.system._as_states("x", rows)
        bounds = np.min([certificate.upper_at(rows) for certificate in self._certificates], axis=0)
        return bounds.item() if single else bounds

    def decide(self, x0: ArrayLike, p: float) -> str:
        """Can a controller succeed from ``x0`` with probability at least ``p``?

        ``"achievable"`` if the returned one does, ``"impossible"`` if none can, else ``"undecided"``.
        """
        start, wanted = checks.vector("x0", x0, self.system._n), checks.number("p", p, 0, 1)
        if self.lower(start) >= wanted:
            return "achievable"
        return "impossible" if self.upper(start) < wanted else "undecided"

    def controller(
        self, seed: int | None = None, *, repeat: bool = False, x0: ArrayLike | None = None
    ) -> Controller:
        """A fresh controller. At its first call it takes the grid or tube that proves most from there.

        Parameters
        ----------
        seed : int, optional
            For the random numbers that a coupled relation draws.
        repeat : bool
            Start the task again, from the present state and in the same call, each time that it is
            satisfied. Each round succeeds with at least `lower` of the state that it starts from. Tubes
            are added from where runs end, which takes a moment.
        x0 : array, optional
            With a sensor, the controller is called with measurements, and this is the state that runs start
            from: by default the only one in ``at``.
        """
        repeats, start = checks.flag("repeat", repeat), self._start_of(x0, "controller")
        controller = Controller(self._prolonged if repeats else self, checks.seed(seed))
        controller._repeats, controller._start = repeats, start if self.system.sensor else None
        return controller

    def export_c(
        self, path: str | os.PathLike[str], *, repeat: bool = False, x0: ArrayLike | None = None
    ) -> None:
        """Write the controller as C99: for ``dir/name``, the files ``name.h`` and ``name.c``.

        They declare ``name_state``, ``name_reset`` and ``name_step``, allocate nothing, and need only libm.
        ``docs/deploying.md`` has the details.

        Parameters
        ----------
        path : str or path
        repeat : bool
            As for `controller`.
        x0 : array, optional
            Write only the grid or tube that runs from this state follow, and any that later rounds need. With
            a sensor, as for `controller`.
        """
        from surefoot._results.export.writing import export

        export(self, path, checks.flag("repeat", repeat), self._start_of(x0, "export_c"))

    def _start_of(self, x0: ArrayLike | None, method: str) -> Array | None:
        if x0 is not None:
            return self.system._as_states("x0", checks.vector("x0", x0, self.system._n)[None])[0]
        if not self.system.sensor:
            return None
        if self._starts is None or len(self._starts) > 1:
            raise ValueError(
                f"x0 is missing: with a sensor and several starts, say which one, as in {method}(x0=...)"
            )
        return self._starts[0]

    def simulate(
        self,
        x0: ArrayLike,
        *,
        runs: int = 1000,
        steps: int | None = None,
        seed: int | None = None,
        disturbance: ArrayLike | None = None,
        threads: int | None = None,
        progress: ProgressOption = None,
    ) -> Simulation:
        """Run the controller on the system from ``x0``, until the task is decided.

        ``steps`` is the most transitions in a run: by default the horizon, or else 10,000. A
        ``seed`` gives the same runs with any number of threads.

        ``disturbance`` is one value of ``d``, or a row for each step, of which the last goes on. Without it,
        each step takes a corner of ``disturbances`` that looks bad for the controller. That need not be the
        worst.
        """
        with Runtime(threads, progress) as runtime:
            return simulate(self, x0, runs, steps, seed, disturbance, runtime)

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

        Goals are green, hazards red and hatched, and regions that are both orange. Tubes are drawn with their
        paths, over two axes or against time over one. The map is the grid's.

        Parameters
        ----------
        ax : matplotlib axes, optional
        what : "lower", "upper", "gap" or "policy"
            Over one axis, either bound is drawn with the band up to the other.
        location : int
            The automaton's location before it reads the state.
        at : array, optional
            A point of the grid that the slice goes through. The default is the first start, or
            without starts the middle.
        axes : int or pair of int, optional
            The axes to draw, the horizontal one first. The default is the first two, or with tubes
            those that the regions limit.
        input, time : int
            For the policy: which input, and at which time under a horizon.
        """
        from surefoot._results.plots.maps import result

        return result(self, ax, what, location, at, axes, input, time)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one file from which `load` restores everything. A failure leaves an old file whole."""
        from surefoot._results.files import save

        save(self, path)

    @cached_property
    def _prolonged(self) -> Result:
        from surefoot._results.rounds import prolonged

        return prolonged(self)

    @cached_property
    def _choices(self) -> dict[bytes, Choice]:
        return {}

    def _choice(self, x: Array) -> Choice:
        """The certificate for a run from ``x``. Some are remembered, as many runs tend to share a start."""
        if (choice := self._choices.get(key := x.tobytes())) is None:
            if len(self._choices) >= _REMEMBERED:
                self._choices.clear()
            choice = self._choices[key] = choose(self._certificates, x)
        return choice

    def __getstate__(self) -> dict[str, Any]:
        return self._uncached()

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._set(**migrated_state(state))

    def _rows(self) -> dict[str, object]:
        rows: dict[str, object] = {
            "task": self.spec.formula or self.spec.automaton,
            "horizon": "unbounded" if self.horizon is None else self.horizon,
        }
        if self._starts is not None:
            # Of many starts, those with the least lower bounds are shown.
            lower, upper = self._at_starts
            for at in np.sort(np.argsort(lower, kind="stable")[:_SHOWN]):
                name = "start" if len(lower) == 1 else f"start {at + 1}"
                rows[name] = f"{display.bounds(lower[at], upper[at])} from {checks.show(self._starts[at])}"
            if len(lower) > _SHOWN:
                rows["other starts"] = f"{len(lower) - _SHOWN:,}, with lower bounds no less than these"
        rows |= self._grid.rows()
        others = self._certificates[1:]
        for at, certificate in enumerate(others[:_SHOWN]):
            rows |= {
                f"{key} {at + 1}" if len(others) > 1 else key: row for key, row in certificate.rows().items()
            }
        if len(others) > _SHOWN:
            rows[f"other {others[0].kind}s"] = f"{len(others) - _SHOWN:,}"
        rows |= {"gap": f"{self.gap:.3g}", "stopped": self.stop_reason}
        return rows | {f"note {at + 1}": note for at, note in enumerate(self.notes)}

    @cached_property
    def _at_starts(self) -> tuple[Array, Array]:
        assert self._starts is not None
        return np.atleast_1d(self.lower(self._starts)), np.atleast_1d(self.upper(self._starts))

    def __repr__(self) -> str:
        return display.lines("Result", self._rows())

    def _repr_html_(self) -> str:
        return display.table("Result", self._rows())
