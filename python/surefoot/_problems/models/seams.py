"""Periodic states: regions that reach across a seam, and dynamics that do not notice one."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import reduce
from operator import or_

import numpy as np

from surefoot._problems.graph import Builder, Graph, operands
from surefoot._problems.regions import Ball, Box, Polytope, Region, box_faces, linear_range
from surefoot._problems.specification import Specification
from surefoot._problems.systems import System
from surefoot._support.checks import Array

_MOST_COPIES = 40
#: The angle by which each of these functions repeats.
_REPEATS = {"sin": math.tau, "cos": math.tau, "tan": math.pi}


def _periods(system: System) -> dict[int, float]:
    return {axis: high - low for axis, (low, high) in system._seams}


def widened(system: System, axes: list[int]) -> Box:
    """The states, with one more period on either side of these axes."""
    box, more = system._state_box, np.zeros(system._n)
    more[axes] = (box.upper - box.lower)[axes]
    return Box(box.lower - more, box.upper + more)


def _faces(shape: Region) -> tuple[Array, Array]:
    """Half-spaces that hold the shape."""
    if isinstance(shape, Polytope):
        return shape.A, shape.b
    if isinstance(shape, Ball):
        return box_faces(shape.center - shape.radius, shape.center + shape.radius)
    assert isinstance(shape, Box)
    return box_faces(shape.lower, shape.upper)


def _ends(shape: Region, turn: Array) -> int:
    """On how many sides the shape ends, along ``turn``."""
    rates = _faces(shape)[0] @ turn
    return int((rates > 0).any()) + int((rates < 0).any())


def _moved(shape: Region, by: Array) -> Region:
    if isinstance(shape, Polytope):
        return Polytope(shape.A, shape.b + shape.A @ by)
    if isinstance(shape, Ball):
        return Ball(shape.center + by, shape.radius)
    assert isinstance(shape, Box)
    return Box(shape.lower + by, shape.upper + by)


def _copies(name: str, shape: Region, system: System, axis: int) -> Iterator[Region]:
    """The shape, then its copies that meet the `widened` states. Saved tubes count on this order."""
    yield shape
    turn, box = system.C[:, axis] * _periods(system)[axis], widened(system, [*system.periodic])
    if _ends(shape, turn) < 2:
        return
    normals, offsets = _faces(shape)
    rates, least = normals @ turn, linear_range(normals @ system.C, box.lower, box.upper)[0]
    first, last = (
        ((least - offsets)[rates > 0] / rates[rates > 0]).max(),
        ((least - offsets)[rates < 0] / rates[rates < 0]).min(),
    )
    if not last - first < _MOST_COPIES:
        raise ValueError(
            f"region {name!r} reaches over more than {_MOST_COPIES} periods of {system._name(axis)}: give it "
            "infinite sides there, or narrow it"
        )
    yield from (
        _moved(shape, turns * turn) for turns in range(math.ceil(first), math.floor(last) + 1) if turns
    )


def unrolled(spec: Specification, system: System) -> Specification:
    """With each shape repeated a period apart, if it ends on both sides."""
    regions = dict(spec.regions)
    for axis in system.periodic:
        for name, region in regions.items():
            regions[name] = reduce(
                or_, (copy for shape in region._parts() for copy in _copies(name, shape, system, axis))
            )
    return spec._with(_regions=regions) if system.periodic else spec


def wrapping(graph: Graph, system: System) -> Graph:
    """The graph, with its periodic outputs wrapped around."""
    builder, outputs = Builder(graph.nodes), [*graph.outputs]
    for axis, (low, high) in system._seams:
        turns = builder.add(
            "floor", builder.combination(-low / (high - low), [1 / (high - low)], [outputs[axis]])
        )
        outputs[axis] = builder.combination(0, [1, low - high], [outputs[axis], turns])
    return builder.finish(outputs, graph.inputs)


def _is_multiple(value: float, period: float) -> bool:
    return math.isfinite(value) and abs(value - period * round(value / period)) <= 1e-15 * abs(value)


def _shifts(graph: Graph, axis: int, period: float) -> list[float]:
    """By how much each output moves when a state moves by its period. NaN if that is no constant."""
    found: list[float] = []
    for at, node in enumerate(graph.nodes):
        parts = [found[part] for part in operands(node)]
        if summands := graph.summands(at):
            found.append(sum(factor * found[part] for part, factor in summands))
        elif node == ("variable", axis):
            found.append(period)
        else:
            is_same = _is_multiple(parts[0], _REPEATS[node[0]]) if node[0] in _REPEATS else not any(parts)
            found.append(0.0 if is_same else math.nan)
    return [found[at] for at in graph.outputs]


def seamless(system: System, spec: Specification) -> list[int]:
    """The periodic axes along which neither the dynamics nor a region tells one turn from the next."""
    periods, shapes = (
        _periods(system),
        [shape for region in spec.regions.values() for shape in region._parts()],
    )

    def repeats(graph: Graph, axis: int) -> bool:
        shifts = enumerate(_shifts(graph, axis, periods[axis]))
        return all(
            shift == 0 or (own == axis and _is_multiple(shift, periods[axis])) for own, shift in shifts
        )

    return [
        axis
        for axis in periods
        if all(repeats(graph, axis) for graph in system._motion)
        and all(_ends(shape, system.C[:, axis]) != 1 for shape in shapes)
    ]
