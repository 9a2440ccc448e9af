"""Compares a traced graph with the function that it was traced from."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from surefoot._problems.graph import Graph
from surefoot._problems.regions import Box, sample
from surefoot._support.checks import Array, show

_BRANCHES = ("less", "less_equal", "minimum", "maximum", "floor")
#: This many of the points come first, and are spread evenly.
_EVEN = 64
#: A function that is traced for each of many steps gets this many points at most of them.
_FEW = 4


def _points(graph: Graph, box: Box, random: np.random.Generator, is_brief: bool) -> Array:
    """Random points. If the graph branches, many lie near the box's sides and its thresholds."""
    if is_brief:
        return sample(box, _FEW, random)
    branches = [node for node in graph.nodes if node[0] in _BRANCHES]
    count = np.clip(200_000 // len(graph.nodes), 64, 2000) if branches else 0
    even, points = sample(box, _EVEN, random), sample(box, count, random)
    operands = {graph.nodes[at] for node in branches for at in node[1:]}
    constants = np.array(sorted(node[1] for node in operands if node[0] == "constant"))
    for column, low, high, width in zip(points.T, box.lower, box.upper, np.ptp(even, axis=0)):
        marks = np.concatenate([[low, high], constants, -constants])
        marks = np.unique(marks[np.isfinite(marks) & (low <= marks) & (marks <= high)])
        if marks.size:
            away = width * random.choice([-1, 1], count) * 10 ** random.uniform(-6, -1, count)
            near = random.choice(marks, count) + away
            near = np.where((low < near) & (near < high), near, near - 2 * away).clip(low, high)
            np.copyto(column, near, where=random.random(count) < 0.7)
    return np.vstack([even, points])


def _defined(f: Callable[[Array, Array], Any], x: Array, u: Array) -> Any:
    """Where NumPy gives NaN, `math` and a user's own checks raise."""
    try:
        return f(x, u)
    except (ValueError, ArithmeticError, AssertionError):
        return np.full(len(x), np.nan)


class Disagreement(NamedTuple):
    """Two arguments, and what the function and the graph give for them, as text."""

    first: str
    second: str
    real: str
    recorded: str


def disagreement(
    graph: Graph, f: Callable[[Array, Array], Any], states: Box, inputs: Box, is_brief: bool
) -> Disagreement | None:
    random, n = np.random.default_rng(0), states.dimension
    box = Box(np.append(states.lower, inputs.lower), np.append(states.upper, inputs.upper))
    points = _points(graph, box, random, is_brief)
    real = np.array([_defined(f, point[:n], point[n:]) for point in points.copy()], dtype=float)
    nudge = 1e-13 * np.abs(points).max(axis=0)
    moved = [points + nudge * random.normal(size=points.shape) for _ in range(6)]
    recorded, *nearby = (graph.at(at[:, :n], at[:, n:]) for at in (points, *moved))

    finite = np.isfinite(real) & np.isfinite(recorded)
    size = np.where(finite, np.abs(real), 0)
    usual = size[:_EVEN].max(axis=0) + np.abs(points[:, :n]).max(axis=0)
    with np.errstate(all="ignore"):
        # Where f jumps or cancels, two ways of rounding differ as much as two nearby points do.
        allowed = 1e-9 * (usual + size) + 100 * np.ptp([recorded, *nearby], axis=0)
        wrong = np.flatnonzero((finite & (np.abs(real - recorded) > allowed)).any(axis=1))
    if wrong.size == 0:
        return None
    at = wrong[0]
    return Disagreement(*map(show, (points[at, :n], points[at, n:], real[at], recorded[at])))
