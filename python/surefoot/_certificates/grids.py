"""Grids of states and of actions."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from surefoot._problems.regions import Box
from surefoot._support import checks
from surefoot._support.checks import Array, show
from surefoot._support.runtime import require_memory

MAX_ACTIONS = 65_536
Edges = tuple[Array, ...]


def shape_of(edges: Edges) -> tuple[int, ...]:
    return tuple(len(axis) - 1 for axis in edges)


def centres_of(edges: Edges) -> Edges:
    return tuple(axis[:-1] + np.diff(axis) / 2 for axis in edges)


def box_of(edges: Edges) -> Box:
    return Box([axis[0] for axis in edges], [axis[-1] for axis in edges])


def index_of(edges: Edges, point: Any) -> tuple[Any, ...]:
    """The index of the nearest cell. ``point`` has a number, or an array of them, for each axis."""
    return tuple(np.searchsorted(axis[1:-1], x, side="right") for axis, x in zip(edges, point))


def product(axes: Sequence[Array]) -> Array:
    """All combinations as rows, the last axis varying fastest."""
    return (
        np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(axes))
        if axes
        else np.zeros((1, 0))
    )


def cell_counts(cells: Any, axes: int) -> tuple[int, ...]:
    shape = checks.counts("cells", cells, axes, "states")
    require_memory(
        32.0 * math.prod(map(float, shape)) + 200.0 * sum(shape), "a grid of these cells", "use fewer cells"
    )
    return shape


def uniform(domain: Box, shape: Sequence[int]) -> Edges:
    return tuple(
        np.linspace(low, high, count + 1) for low, high, count in zip(domain.lower, domain.upper, shape)
    )


def action_grid(inputs: Box, counts: Sequence[int]) -> Array:
    """Evenly spaced inputs, ends included. A single one is the middle."""
    counts = [count if high > low else 1 for low, high, count in zip(inputs.lower, inputs.upper, counts)]
    _check_count(math.prod(counts))
    sides = zip(inputs.lower, inputs.upper, counts)
    return product(
        [np.linspace(a, b, count) if count > 1 else np.array([(a + b) / 2]) for a, b, count in sides]
    )


def default_actions(inputs: int) -> int:
    return {1: 9, 2: 5}.get(inputs, 3 if inputs <= 6 else 2)


def default_grid(inputs: Box) -> Array:
    return action_grid(inputs, [default_actions(inputs.dimension)] * inputs.dimension)


def _check_count(count: int) -> None:
    if not 1 <= count <= MAX_ACTIONS:
        raise ValueError(f"actions has {count:,} actions: it needs from 1 to {MAX_ACTIONS:,}")


def actions_from(actions: Any, inputs: Box, *, within: bool = True) -> Array:
    """The ``(k, m)`` actions that a count, counts or an array stand for."""
    m = inputs.dimension
    if m == 0:
        if actions is not None and checks.array("actions", actions).ravel().tolist() not in ([], [1]):
            raise ValueError("actions is given but the system has no input: leave it out")
        return np.zeros((1, 0))
    if actions is None:
        raise ValueError(f"actions is missing: give a count for each input axis, or a (k, {m}) array")
    listed = checks.array("actions", actions)
    # One number for each input is a single action if it could be one, and is not of an integer type.
    fits = listed.ndim > 0 and listed.size == m and (not within or inputs._contains(listed.reshape(1, m))[0])
    if fits and (listed.ndim == 2 or np.asarray(actions).dtype.kind == "f"):
        listed = listed.reshape(1, m)
    elif (
        listed.ndim == 0
        or listed.shape == (m,)
        or (listed.size in (1, m) and np.all(listed % 1 == 0) and np.all(listed > 1))
    ):
        counts = checks.counts("actions", actions, m, "inputs")
        if not inputs._is_bounded:
            raise ValueError(
                f"actions is a count but the inputs are unbounded: bound them, or give a (k, {m}) array"
            )
        return action_grid(inputs, counts)
    if m == 1 and listed.size == max(listed.shape):
        listed = listed.reshape(-1, 1)
    if listed.ndim != 2 or listed.shape[1] != m:
        raise ValueError(
            f"actions has shape {listed.shape}: give a count for each input axis, or a (k, {m}) array"
        )
    _check_count(len(listed))
    if not within:
        return listed
    # An end of the box that went through arithmetic, or float32, may miss it by rounding.
    inside = listed.clip(inputs.lower, inputs.upper)
    for row in listed[(np.abs(inside - listed) > 1e-7 * np.abs(listed).max(axis=0)).any(axis=1)]:
        raise ValueError(
            f"actions holds {show(row)}, which is outside inputs = {inputs}: keep them within it"
        )
    return inside
