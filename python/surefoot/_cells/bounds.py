"""The cell method on a given grid. ``docs/soundness.md`` has the theory."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from surefoot import _core
from surefoot._certificates import grids
from surefoot._certificates.effort import impatience, settings
from surefoot._certificates.grids import Edges
from surefoot._certificates.tables import Bound, Tables
from surefoot._problems.domains import working_domain
from surefoot._problems.graph import Graph
from surefoot._problems.models.points import Points
from surefoot._problems.noise import Disturbance, Gaussian
from surefoot._problems.problem import Problem
from surefoot._problems.regions import Box, sample
from surefoot._problems.systems import System
from surefoot._support import display
from surefoot._support.checks import Array

_TRACE = 1e-200
#: The width of a sliver, as a share of the grid's.
_SLIVER = 1e-6


def can_serve(system: System) -> bool:
    """Flat cells take ``f(x, u) + w`` alone. ``w`` may be one of some rows."""
    return system._is_plain or (system._is_steady and not system._draws and system._drawn.rows is not None)


def faces(problem: Problem, axis: int) -> Array:
    """The values of a state at which a face of a region lies square to its axis."""
    C, found = problem.system.C, []
    for name in problem.spec.automaton.names:
        for part in problem.spec.regions[name]._shapes():
            if part["kind"] == "Ball":
                continue
            normals, offsets = (
                (np.vstack([C, C]), np.concatenate([part["lower"], part["upper"]]))
                if part["kind"] == "Box"
                else (part["A"] @ C, part["b"])
            )
            square = (np.count_nonzero(normals, axis=1) == 1) & (normals[:, axis] != 0)
            found.extend(offsets[square] / normals[square, axis])
    return np.unique([value for value in found if np.isfinite(value)])


def lines(problem: Problem, axis: int) -> Array:
    """Where a grid that is free to choose should have lines, so that each cell has one letter."""
    values, system = faces(problem, axis), problem.system
    if axis in system.integer:
        return np.union1d(np.ceil(values) - 0.5, np.floor(values) + 0.5)
    if system._is_plain or all(branch.noise.density[axis] for branch in system._branches):
        return values
    # The cell above a face holds the face too, so it is made a sliver.
    domain = working_domain(problem)
    return np.union1d(values, values + _SLIVER * (domain.upper - domain.lower)[axis])


def whole_values(system: System, domain: Box, axis: int) -> tuple[int, int]:
    """The least and the greatest value of an integer state."""
    return math.ceil(domain.lower[axis]), math.floor(domain.upper[axis]) - (axis in system.periodic)


def fitted(system: System, domain: Box, edges: Edges) -> Edges:
    """Along an integer axis, the edges move to halfway between two whole numbers."""

    def along(axis: int) -> Array:
        low, high = whole_values(system, domain, axis)
        if len(edges[axis]) > high - low + 1:
            return np.arange(low, high + 2) - 0.5
        return np.union1d(
            (np.floor(edges[axis][1:-1]) + 0.5).clip(low - 0.5, high + 0.5), [low - 0.5, high + 0.5]
        )

    return tuple(along(axis) if axis in system.integer else own for axis, own in enumerate(edges))


def uniform_edges(problem: Problem, domain: Box, shape: tuple[int, ...]) -> Edges:
    """A uniform grid, whose lines meet the faces that they would miss only by rounding."""
    edges = grids.uniform(domain, shape)
    for axis, own in enumerate(edges):
        width = own[1] - own[0]
        for face in faces(problem, axis):
            nearest = int(np.abs(own - face).argmin())
            if 0 < nearest < len(own) - 1 and abs(own[nearest] - face) < 1e-5 * width:
                own[nearest] = face
    return fitted(problem.system, domain, edges)


def fineness_for(shape: tuple[int, ...]) -> int:
    """The finest lattice that is worth its cost, and fits in some hundred megabytes."""
    best = {1: 8, 2: 4, 3: 3}.get(len(shape), 2)
    return max(1, min(best, int((2e7 / math.prod(shape)) ** (1 / len(shape))), 200_000 // max(shape)))


def bytes_per_cell(problem: Problem, fineness: int) -> float:
    """What both bounds take together, with a lattice of this fineness."""
    rows = len(problem.spec.automaton._live)
    return (
        48
        + 20 * fineness**problem.system._n
        + rows * (18 if problem.horizon is None else 25 + problem.horizon)
    )


def input_effects(system: System, domain: Box) -> tuple[Array, Array]:
    """How far each input moves each state over its range, and whether it does so at a fixed rate.

    These are estimates from samples. They only steer how the inputs are cut up.
    """
    return effects(system._mean, domain, system._input_box)


def effects(graph: Graph, domain: Box, inputs: Box) -> tuple[Array, Array]:
    """`input_effects` for any graph."""
    random, m, points = np.random.default_rng(0), inputs.dimension, 9
    x, u = sample(domain, 32, random), sample(inputs, 32, random)
    reach, steady = np.zeros((m, domain.dimension)), np.zeros(m, dtype=bool)
    for j in range(m):
        bounded = np.isfinite(inputs.upper[j] - inputs.lower[j])
        moved = np.repeat(u, points, axis=0)
        moved[:, j] = np.tile(
            np.linspace(inputs.lower[j], inputs.upper[j], points) if bounded else np.zeros(points), len(u)
        )
        means = graph.at(np.repeat(x, points, axis=0), moved).reshape(len(u), points, -1)
        with np.errstate(all="ignore"):
            steps = np.nan_to_num(np.diff(means, axis=1), posinf=0, neginf=0)
            reach[j] = np.abs(steps).sum(axis=1).mean(axis=0)
            steady[j] = np.all(np.ptp(steps, axis=(0, 1)) <= 1e-6 * reach[j])
    return reach, steady


def as_boxes(points: Array) -> list[list[list[float]]]:
    return np.stack([points, points], axis=-1).tolist()


def input_pieces(system: System, edges: Edges, most: int) -> list[list[list[float]]]:
    """Boxes that cover the inputs, each moving the state by about a cell if ``most`` of them allow."""
    if isinstance(system.inputs, Points):
        return as_boxes(system.inputs.rows)
    inputs, domain = system._input_box, grids.box_of(edges)
    reach, steady = input_effects(system, domain)
    wanted = (reach / (domain.upper - domain.lower) * grids.shape_of(edges)).max(axis=1).clip(1, 1e6)
    # An input that shifts one state alone sweeps out a box, however wide its range.
    wanted[steady & (np.count_nonzero(reach, axis=1) <= 1)] = 1
    while np.prod(np.ceil(wanted)) > most:
        wanted = np.maximum(wanted * 0.95, 1)
    counts = np.ceil(wanted).astype(int)
    cuts = [
        np.linspace(a, b, k + 1) if k > 1 else np.array([a, b])
        for a, b, k in zip(inputs.lower, inputs.upper, counts)
    ]
    lows, highs = grids.product([axis[:-1] for axis in cuts]), grids.product([axis[1:] for axis in cuts])
    return np.stack([lows, highs], axis=-1).tolist()


def densities(noise: Disturbance, edges: Edges) -> list[bool]:
    """Noise that is lost in the last places of a state does not keep it off the grid's lines."""
    return [
        has and bool(size > 1e-9 * np.abs(axis).max())
        for has, size, axis in zip(noise.density, noise.scale, edges)
    ]


def noise_for_core(system: System, laws: list[Any], directions: Array) -> dict[str, Any]:
    """Noise that was rounded to 0 keeps a trace: the core takes ties at face value where there is none."""
    if isinstance(system.noise, Gaussian) and not system._draws:
        is_lost = system.noise._sources(system._n) & (system._drawn.scale == 0)
        laws = [_TRACE if lost else law for law, lost in zip(laws, is_lost)]
    return {"laws": laws, "directions": directions}


def request(
    problem: Problem, edges: Edges, side: str, moves: Any, fineness: int, steering: Any
) -> dict[str, Any]:
    """``Cells`` in ``src/solver.rs``."""
    system, states = problem.system, problem.system._state_box
    whole = [axis in system.integer for axis in range(system._n)]
    ends = zip(
        edges,
        np.where(whole, np.ceil(states.lower), states.lower),
        np.where(whole, np.floor(states.upper), states.upper),
    )
    return {
        "density": np.all([densities(branch.noise, edges) for branch in system._branches], axis=0).tolist(),
        "whole": whole,
        "output": system.C,
        "grid": edges,
        "closed": all(
            at in system.periodic or (axis[0] <= a and axis[-1] >= b) for at, (axis, a, b) in enumerate(ends)
        ),
        "side": side,
        "moves": moves,
        "fineness": fineness,
        "steering": steering,
    }


def solved(
    solver: Callable[..., dict[str, Any]],
    problem: Problem,
    edges: Edges,
    side: str,
    asked: dict[str, Any],
    limits: dict[str, Any],
) -> tuple[Bound, dict[str, Any]]:
    """The bound that one of the core's solvers finds, and its whole answer."""
    (system, spec, horizon), runtime = problem[:3], problem.runtime
    shape = grids.shape_of(edges)
    wanted = settings(runtime, horizon, policy=side == "lower", **limits)
    runtime.stage = f"{side} bound on {display.shape(shape)} cells"
    answer = solver(runtime, spec._for_core(len(system.C)), asked, wanted)
    runtime.report(answer["backups"])
    tables = Tables.from_core(answer, spec.automaton._core, shape, wanted)
    mean = mean_over(edges, answer["first"].reshape(shape))
    return Bound(tables, mean, answer["work"], answer["backups"], answer["defined"]), answer


def _bound(
    problem: Problem,
    edges: Edges,
    side: str,
    moves: Any,
    fineness: int,
    limits: dict[str, Any],
    steering: Any = None,
) -> Bound:
    system = problem.system
    assert can_serve(system)
    mean, noise, rows = system._mean, system._disturbance, np.zeros((0, system._n))
    if (logged := system._drawn.rows) is not None:
        middle = logged.min(axis=0) / 2 + logged.max(axis=0) / 2
        mean, rows = system._motion[0].shifted(system._drawn.mean + middle), logged - middle
        noise = noise._replace(laws=[0.0] * system._n)
    asked = {
        "cells": request(problem, edges, side, moves, fineness, steering),
        "dynamics": mean._asdict(),
        "noise": noise_for_core(system, noise.laws, noise.directions),
        "rows": rows,
    }
    return solved(_core.solve_cells, problem, edges, side, asked, limits)[0]


def action_moves(
    problem: Problem, actions: Array, limits: dict[str, Any], steering: Any
) -> tuple[Any, dict[str, Any]]:
    """The moves of a lower bound, and its settings. A given policy needs no impatience."""
    choices = 1 if steering and "policy" in steering else len(actions)
    own = {"impatience": impatience(problem.gap, choices), "blanks": len(actions) > 1}
    if steering:
        own["work"] = steering["work"]
    return as_boxes(actions), limits | own


def lower_bound(problem: Problem, edges: Edges, actions: Array, fineness: int, **limits: Any) -> Bound:
    """The grid must lie within the states."""

    def solve(actions: Array, steering: Any) -> Bound:
        moves, own = action_moves(problem, actions, limits, steering)
        return _bound(problem, edges, "lower", moves, fineness, own, steering)

    return solve(actions, None)._replace(again=solve)


def upper_bound(problem: Problem, edges: Edges, pieces: int, fineness: int, **limits: Any) -> Bound:
    moves = input_pieces(problem.system, edges, min(pieces, grids.MAX_ACTIONS))
    return _bound(problem, edges, "upper", moves, fineness, limits)


def mean_over(edges: Edges, values: Array) -> float:
    """The mean over the grid's box of a function that is constant on each cell."""
    for axis in reversed(edges):
        values = values @ (np.diff(axis) / (axis[-1] - axis[0]))
    return float(values)
