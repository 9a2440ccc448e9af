"""Runs against time."""

from __future__ import annotations

from functools import reduce
from itertools import starmap
from operator import or_
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from surefoot._certificates.outlines import Mark, marks_of, shade
from surefoot._certificates.slices import as_label, chosen_axes, new_axes
from surefoot._problems.models.points import Points
from surefoot._problems.regions import Box
from surefoot._problems.systems import System
from surefoot._results.simulation import Simulation
from surefoot._support import checks
from surefoot._support.checks import Array

#: The most states and the most inputs that get a panel by default, and a panel's height in inches.
_PANELS, _HEIGHT = 6, 1.25
#: A limit is out of view beyond this many times the runs' range. Of an input that switches, so many runs are
#: drawn.
_FAR, _SWITCHED = 8, 1


def broken(paths: Array, states: Array, system: System) -> Array:
    """With a gap in place of each point that lies across a seam from the one before."""
    paths = paths.copy()
    for axis, (low, high) in system._seams:
        paths[:, 1:][np.abs(np.diff(states[:, :, axis])) > (high - low) / 2] = np.nan
    return paths


def _output_name(system: System, axis: int) -> str:
    row = system.C[axis]
    if not (system.names and np.count_nonzero(row) == 1 and row.sum() == 1):
        return f"y[{axis}]"
    name = as_label(system.names[row.argmax()])
    # A legend leaves out a label that starts with an underscore.
    return f" {name}" if name.startswith("_") else name


def outputs(simulation: Simulation, ax: Axes | None, axes: Any, states: Array, centres: Array) -> Axes:
    owner, C = simulation._result, simulation._result.system.C
    shown, ax = chosen_axes(axes, len(C), 4), new_axes(ax)
    paths, abstract = broken(states @ C.T, states, owner.system), centres @ (C @ owner._grid.lift[0]).T
    for colour, axis in enumerate(shown):
        for run, length in enumerate(simulation.lengths[: len(states)]):
            style: dict[str, Any] = {"color": f"C{colour}", "alpha": 0.7, "linewidth": 0.9}
            ax.plot(
                paths[run, : length + 1, axis],
                label=None if run else _output_name(owner.system, axis),
                **style,
            )
            if owner.relation is not None:
                ax.plot(
                    abstract[run, :length, axis],
                    "x",
                    markersize=4,
                    label=None if run else f"abstract y[{axis}]",
                    **style,
                )
    if len(C) == 1:
        limits = ax.get_ylim()
        shade(ax, marks_of(owner._grid.spec), np.zeros(1), np.ones(1), np.array(limits), vertical=False)
        ax.set_ylim(limits)
    ax.set(
        xlabel="time step",
        ylabel=_output_name(owner.system, shown[0]) if owner.system.names and len(shown) == 1 else "output",
    )
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.legend()
    return ax


def signals(simulation: Simulation, ax: Axes | None, axes: Any, states: Array, inputs: Array) -> Axes:
    """A panel for each state and input, with its limits. It returns the top one."""
    system, marks = simulation._result.system, marks_of(simulation._result._grid.spec)
    shown, paths = chosen_axes(axes, system._n, _PANELS), broken(states, states, system)
    panels = _panels(ax, len(shown) + min(system._m, _PANELS))
    for panel, at in zip(panels, shown):
        runs = [run[: length + 1] for run, length in zip(paths[:, :, at], simulation.lengths)]
        _traces(panel, simulation, runs, as_label(system._name(at)), is_held=at in system.integer)
        limits, own = (system._state_box.lower[at], system._state_box.upper[at]), _along(marks, system, at)
        sides = [
            side
            for mark in own
            for part in mark.region._shapes()
            for side in (*part["lower"], *part["upper"])
        ]
        _limit(
            panel,
            () if at in system.periodic else limits,
            [side for side in sides if limits[0] < side < limits[1]],
        )
        shade(panel, own, np.zeros(1), np.ones(1), np.array(panel.get_ylim()), vertical=False)
    for at, panel in enumerate(panels[len(shown) :]):
        runs = [
            np.append(run[:length], run[:length][-1:])
            for run, length in zip(inputs[:, :, at], simulation.lengths)
        ]
        _traces(
            panel,
            simulation,
            runs[:_SWITCHED] if isinstance(system.inputs, Points) else runs,
            f"u[{at}]",
            is_held=True,
        )
        _limit(panel, (system._input_box.lower[at], system._input_box.upper[at]), [])
    for panel in panels[:-1]:
        panel.tick_params(labelbottom=False)
    # The room at the end is for the regions' names.
    panels[-1].set(xlabel="time step", xlim=np.array([-0.02, 1.16]) * max(inputs.shape[1], 1))
    panels[-1].xaxis.set_major_locator(MaxNLocator(integer=True))
    panels[0].figure.align_ylabels(panels)
    return panels[0]


def _traces(panel: Axes, simulation: Simulation, runs: list[Array], name: str, is_held: bool) -> None:
    style = "steps-post" if is_held else "default"
    for run, satisfied in zip(runs, simulation.satisfied):
        panel.plot(run, color="C0" if satisfied else "red", drawstyle=style, linewidth=0.7, alpha=0.6)
    panel.set_ylabel(name)


def _limit(panel: Axes, limits: tuple[float, ...], sides: list[float]) -> None:
    """Brings the ``limits`` and the ``sides`` into view. A limit that is far off is written out."""
    low, high = panel.get_ylim()
    near = [own for own in (*limits, *sides) if max(low - own, own - high) < _FAR * (high - low)]
    for limit in filter(np.isfinite, limits):
        panel.axhline(limit, color="black", linestyle="--", linewidth=1, zorder=1)
    if far := [f"{own:.4g}" for own in limits if np.isfinite(own) and own not in near]:
        panel.set_title(
            f"off the scale: limit at {' and '.join(far)}", loc="right", fontsize="x-small", pad=2
        )
    low, high = min([low, *near]), max([high, *near])
    panel.set_ylim(low - (high - low) / 20, high + (high - low) / 20)


def _panels(ax: Axes | None, count: int) -> list[Axes]:
    """They share the room of ``ax``, which becomes the first."""
    ax = plt.subplots(figsize=(6.4, 1 + _HEIGHT * count), layout="constrained")[1] if ax is None else ax
    checks.instance("ax", ax, Axes, "one subplot, which is then cut into panels")
    if (room := ax.get_subplotspec()) is None:
        raise ValueError("ax must be a subplot, so that it can be cut into panels: make it with plt.subplots")
    places = room.subgridspec(count, 1)
    ax.set_subplotspec(places[0])
    return [ax, *(ax.figure.add_subplot(places[at], sharex=ax) for at in range(1, count))]


def _along(marks: list[Mark], system: System, axis: int) -> list[Mark]:
    """What boxes say of this state alone: a goal's side, or a hazard that limits nothing else."""
    found, low, high = [], system._state_box.lower[axis], system._state_box.upper[axis]
    for output in np.flatnonzero((np.eye(system._n)[axis] == system.C).all(axis=1))[:1]:
        for mark in marks:
            sides = {
                (part.lower[output], part.upper[output])
                for part in mark.region._parts()
                if isinstance(part, Box)
                and (limits := np.isfinite(part.lower) | np.isfinite(part.upper))[output]
                and (
                    limits.sum() == 1
                    or (mark.role == "goal" and (low < part.lower[output] or part.upper[output] < high))
                )
            }
            found += [mark._replace(region=reduce(or_, starmap(Box, sorted(sides))))] if sides else []
    return found
