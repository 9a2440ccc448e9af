"""Plots over the state space, and of runs."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from surefoot._certificates.grids import Edges
from surefoot._certificates.slices import PROBABILITY, Slice, chosen_axes, new_axes, numbered
from surefoot._results.parts import Parts
from surefoot._results.plots.histories import broken, outputs, signals
from surefoot._results.plots.scenes import Scene, trail_of
from surefoot._results.result import Result
from surefoot._results.simulation import Simulation
from surefoot._support import checks
from surefoot._support.checks import Array


def result(
    result: Result, ax: Axes | None, what: str, location: int, at: Any, axes: Any, input: int, time: int
) -> Axes:
    checks.choice("what", what, "lower", "upper", "gap", "policy")
    location = checks.whole("location", location, 0, result.spec.automaton.n_locations - 1)
    if what == "lower" and len(trail_of(result)):
        return _with_paths(result, ax, location, at, Scene.of(result, axes))
    grid, system = result._grid, result.system
    (P, offset), parts = (
        grid.lift,
        next((own for own in result._certificates if isinstance(own, Parts)), None),
    )
    if parts and what != "policy" and location == 0 and not grid.is_reduced:
        view = _slice(result, parts.edges(grid.edges), at, axes, True)
        states = view.points
        lower = np.maximum(grid.lower_at(states), parts.lower_at(states, by_grids=True))
        upper = np.minimum(grid.upper_at(states), parts.upper_at(states))
    else:
        view = _slice(result, grid.edges, at, axes, grid.has_slopes)
        states = view.points @ P.T + offset
        lower, upper = grid.lower_at(states, location), grid.upper_at(states, location)
    policy = _policy(result, states, location, input, time) if what == "policy" else None
    ax = new_axes(ax)
    if policy is not None:
        limits = {"vmin": result.actions[:, input].min(), "vmax": result.actions[:, input].max()}
        view.draw(
            ax, policy, f"{'abstract ' if result.relation else ''}u[{input}]", cmap="coolwarm", **limits
        )
    elif what == "gap":
        view.draw(ax, upper - lower, "upper bound - lower bound", vmin=0, cmap="magma")
    elif len(view.axes) == 2:
        view.draw(ax, lower if what == "lower" else upper, f"{what} bound", **PROBABILITY)
    else:
        view.draw(ax, lower, "lower bound")
        view.draw(ax, upper, "upper bound")
        ax.lines[-1].set_linestyle("--")
        ax.fill_between(
            view.edges[0].repeat(2)[1:-1],
            lower.repeat(2),
            upper.repeat(2),
            color="grey",
            alpha=0.3,
            linewidth=0,
        )
        ax.set(ylabel="probability of success", ylim=(-0.02, 1.02))
        ax.legend()
    view.draw_regions(ax, grid.spec, system.C @ P)
    if result._starts is not None and not grid.is_reduced and location == 0:
        view.draw_starts(ax, result._starts, None if policy is not None or what == "gap" else result.lower)
    return ax


def _slice(result: Result, edges: Edges, at: Any, axes: Any, is_sloped: bool) -> Slice:
    system = result.system
    if result._grid.is_reduced:
        return Slice(edges, at, axes, numbered("reduced x", len(edges)), is_sloped)
    at = result._starts[0] if at is None and result._starts is not None else at
    return Slice(edges, at, axes, [*map(system._name, range(system._n))], is_sloped, system.integer)


def _with_paths(result: Result, ax: Axes | None, location: int, at: Any, scene: Scene) -> Axes:
    """The grid's map lies under the paths if it proves enough to be seen."""
    base = trail_of(result)[0] if at is None else checks.vector("at", at, len(result.edges))
    if len(base) != result.system._n:
        base = result._grid.lift[0] @ base + result._grid.lift[1]
    ax = new_axes(ax)
    if result._grid.has_map and scene.symbol == "x" and len(scene.axes) == 2:
        view = _slice(result, result.edges, base, scene.axes, result._grid.has_slopes)
        lower = result._grid.lower_at(view.points, location)
        if np.mean((lower > 0.01) & (lower < 1)) > 0.02:
            view.draw(ax, lower, "the grid's lower bound", **PROBABILITY)
            ax.set_title("")
    scene.draw(ax, result, base)
    return ax


def _policy(result: Result, states: Array, location: int, input: int, time: int) -> Array:
    """The action's entry at each state, and NaN where the task is decided."""
    tables = result._grid.lower
    if result.actions.size == 0 or result.horizon == 0 or tables.policy is None:
        raise ValueError("there is no policy to draw without an input or a step: use what='lower'")
    input = checks.whole("input", input, 0, result.system._m - 1)
    time = checks.whole("time", time, 0, (result.horizon or 10**9) - 1)
    locations, cells = result._grid.lower_locator.locate(location, states).reshape(-1, 2).T
    shown, rows = (
        np.full(len(states), np.nan),
        tables.policy if result.horizon is None else tables.policy[time],
    )
    for row, q in zip(rows, tables.locations):
        here = (locations == q) & (cells >= 0)
        shown[here] = result.actions[row.ravel()[cells[here]], input]
    return shown


def simulation(simulation: Simulation, ax: Axes | None, what: str | None, runs: int, axes: Any) -> Axes:
    owner = simulation._result
    scene = Scene.of(owner, None) if len(trail_of(owner)) else None
    has_map = owner.system._n > 1 and (scene is not None or not owner._grid.is_reduced)
    prefers_map = has_map and (scene is None or axes is not None or len(scene.axes) == 2)
    what = checks.choice("what", what or ("map" if prefers_map else "time"), "map", "time", "signals")
    lengths = simulation.lengths[: checks.whole("runs", runs, 1)]
    states, inputs, cells = simulation._paths(len(lengths), int(lengths.max()))
    if what == "signals":
        return signals(simulation, ax, axes, states, inputs)
    if what == "time":
        return outputs(
            simulation, ax, axes, states, simulation._certificate.abstract_states(cells, owner._grid)
        )
    shown = chosen_axes(axes, owner.system._n, 2)
    if not has_map or len(shown) != 2:
        raise ValueError("a map needs two axes of a grid of the system's own states: use what='time'")
    if scene is None:
        ax, paths = owner.plot(ax, at=states[0, 0], axes=shown), states[:, :, shown]
    else:
        scene = scene if axes is None and len(scene.axes) == 2 else Scene.of(owner, shown)
        ax, paths = _with_paths(owner, ax, 0, None, scene), states @ scene.plane.T
    for path, length, satisfied in zip(broken(paths, states, owner.system), lengths, simulation.satisfied):
        ax.plot(*path[: length + 1].T, color="black" if satisfied else "red", linewidth=0.7, alpha=0.6)
    ax.plot(*paths[0, 0], "o", color="white", markeredgecolor="black", zorder=4)
    return ax
