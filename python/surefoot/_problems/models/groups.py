"""Groups of states that share no dynamics, input, disturbance, noise or task, and the problem of each."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from functools import cache, partial, reduce
from itertools import pairwise
from operator import or_
from typing import NamedTuple

import numpy as np

from surefoot._problems.graph import Folder, Graph
from surefoot._problems.laws import Table
from surefoot._problems.models.factors import Share, longest
from surefoot._problems.models.points import Points
from surefoot._problems.models.samples import Noise, Samples
from surefoot._problems.noise import Disturbance, Gaussian, Independent
from surefoot._problems.regions import Box, Polytope, Region
from surefoot._problems.specification import Automaton, Specification
from surefoot._problems.systems import Extras, NonlinearSystem, System
from surefoot._support.checks import Mask


class Group(NamedTuple):
    states: list[int]
    inputs: list[int]
    system: System
    #: Its share of the task.
    share: Specification
    #: If it may finish before the others: the same, and to stay within its states until they have.
    lasting: Specification | None


def _bits(numbers: Iterable[int], first: int = 0) -> int:
    return sum(1 << first + int(number) for number in set(numbers))


def _joined(sets: Iterable[int]) -> list[int]:
    """The unions of those that overlap."""
    found: list[int] = []
    for own in filter(None, sets):
        found = [other for other in found if not other & own] + [
            reduce(or_, (other for other in found if other & own), own)
        ]
    return sorted(found, key=lambda own: own & -own)


def _limited(region: Region) -> Mask:
    """The outputs that it depends on."""

    def of(shape: Region) -> Mask:
        if isinstance(shape, Box):
            return np.isfinite(shape.lower) | np.isfinite(shape.upper)
        return (
            np.count_nonzero(shape.A, axis=0) > 0
            if isinstance(shape, Polytope)
            else np.ones(shape.dimension, bool)
        )

    return reduce(or_, map(of, region._parts()))


def _links(system: System, spec: Specification) -> Iterator[int]:
    """Sets of variables that belong together, as bits."""
    noise, first = system._drawn, system._n + system._m + system._pushes.dimension
    for graph in system._with_noise:
        uses = graph.uses()
        yield from (1 << axis | uses[at] for axis, at in enumerate(graph.outputs))
    yield from (_bits(np.flatnonzero(direction), first) for direction in noise.directions)
    if noise.rows is not None:
        yield _bits(range(len(noise.laws)), first)
    if isinstance(system.inputs, Points):
        rows = system.inputs.rows
        yield _bits(range(system._m), system._n) * (
            math.prod(len(set(column)) for column in rows.T) > len(rows)
        )
    for name in spec.automaton.names:
        rows = system.C[_limited(spec.regions[name])]
        yield from (
            _bits(np.flatnonzero(row))
            for row in (rows if isinstance(spec.regions[name], Box) else [rows.any(axis=0)])
        )


def _noise(noise: Disturbance, entries: list[int]) -> Noise:
    """Some entries, less their mean."""
    if noise.rows is not None and entries:
        return Samples(noise.rows[:, entries])
    laws = [noise.laws[at] for at in entries]
    if all(isinstance(law, float) for law in laws):
        gain = np.hstack([np.diag(np.array(laws, float)), noise.directions[:, entries].T])
        return Gaussian(gain=np.pad(gain[:, gain.any(axis=0)], ((0, not entries), (0, 2))))
    tables = tuple(
        law if isinstance(law, Table) else Table(np.zeros(2), np.array([0.0, 1.0]), 0.0) for law in laws
    )
    return Independent._of(
        _tables=tables, _density=tuple(noise.density[at] for at in entries), _names=("table",) * len(laws)
    )


def _side(box: Box, axes: list[int]) -> Box | None:
    return Box(box.lower[axes], box.upper[axes]) if axes else None


def _subsystem(system: System, variables: int, outputs: list[int]) -> tuple[list[int], list[int], System]:
    ends = np.cumsum([0, system._n, system._m, system._pushes.dimension, len(system._drawn.laws)]).tolist()
    kept = [at for at in range(ends[-1]) if variables >> at & 1]
    x, u, d, w = ([at - start for at in kept if start <= at < end] for start, end in pairwise(ends))

    def part(graph: Graph) -> Graph:
        builder, means = Folder(), [0.0] * ends[3] + system._drawn.mean.tolist()
        new = dict(zip(kept, builder.variables(len(kept))))
        nodes = [
            builder.combination(mean, [1], [new[at]]) if at in new else 0 for at, mean in enumerate(means)
        ]
        own = graph._replace(outputs=tuple(graph.outputs[axis] for axis in x)).pruned()
        return builder.finish(builder.insert(own, nodes), len(u) + len(d) + max(len(w), 1)).pruned()

    inputs = (
        Points(system.inputs.rows[:, u])
        if u and isinstance(system.inputs, Points)
        else _side(system._input_box, u)
    )
    periodic, integer = (
        [x.index(axis) for axis in axes if axis in x] for axes in (system.periodic, system.integer)
    )
    made = NonlinearSystem._of_graphs(
        tuple(map(part, system._with_noise)),
        len(system._motion) > 1,
        max(len(w), 1),
        Extras(_side(system._pushes, d), periodic, integer, None, [*map(system._name, x)]),
        C=system.C[np.ix_(outputs, x)] if outputs else None,
        noise=_noise(system._drawn, w),
        states=_side(system._state_box, x),
        inputs=inputs,
    )
    return x, u, made


def _regions(spec: Specification, outputs: list[int], size: int) -> dict[str, Region]:
    """The side of each region that lies in these outputs."""

    def side(shape: Region) -> Region:
        if isinstance(shape, Box):
            return Box(shape.lower[outputs], shape.upper[outputs])
        return Polytope(shape.A[:, outputs], shape.b) if isinstance(shape, Polytope) else shape

    regions = (spec.regions[name] for name in spec.automaton.names)
    own = {
        f"n{at}": reduce(or_, map(side, region._parts()))
        for at, region in enumerate(regions)
        if _limited(region)[outputs].any()
    }
    return {**own, "inside": Box(np.full(size, -np.inf), np.inf)}


def groups(system: System, spec: Specification, horizon: int | None) -> list[Group] | None:
    """None if the problem does not fall apart. Groups that cannot fail are left out."""
    limited = [_limited(spec.regions[name]) for name in spec.automaton.names]
    is_lost = (
        isinstance(system.noise, Gaussian)
        and (system.noise._sources(len(system._drawn.laws)) & (system._drawn.scale == 0)).any()
    )
    if system.sensor or is_lost or not all(system.C[own].any(axis=1).all() and own.any() for own in limited):
        return None
    touched = [_bits(np.flatnonzero(system.C[own].any(axis=0))) for own in limited]
    sets = [own for own in _joined(_links(system, spec)) if own % (1 << system._n)]
    shares = cache(partial(Share, spec.automaton))

    def share(own: int) -> Share:
        return shares(
            *(_bits(at for at, states in enumerate(touched) if states & side) for side in (own, ~own))
        )

    # Groups that the task ties together are joined: at first by their names, and then all.
    for is_final in (False, True):
        tied = reduce(or_, (own for own in sets if len(sets) > 1 and not share(own).is_independent), 0)
        sets = _joined([*sets, *([tied] if is_final else (states & tied for states in touched))])
    if len(sets) < 2 or not all(share(own).is_independent for own in sets):
        return None
    steps, found = (
        min((own for own in (horizon, longest(spec.automaton)) if own is not None), default=None),
        [],
    )
    for own in sets:
        outputs = [
            at
            for at, row in enumerate(system.C)
            if np.any(limited, axis=0)[at] and _bits(np.flatnonzero(row)) & own
        ]
        states, inputs, part = _subsystem(system, own, outputs)
        box, free = part._state_box, [axis for axis in range(part._n) if axis not in part.periodic]
        can_leave = bool(np.isfinite([box.lower[free], box.upper[free]]).any()) or not _is_total(part)
        automata: list[Automaton | None] = [share(own).automaton()]
        if can_leave and not share(own).is_last:
            automata.append(None if steps is None else share(own).automaton(steps))
        specs = [
            Specification(automaton, _regions(spec, outputs, len(part.C)))
            for automaton in automata
            if automaton
        ]
        if len(specs) < len(automata):
            return None
        if outputs or can_leave:
            found.append(Group(states, inputs, part, specs[0], specs[1] if specs[1:] else None))
    return found or None


def _is_total(system: System) -> bool:
    """Whether ``f`` is affine, so that a state without limits stays a number."""
    return all(
        graph.nodes[at][0] in ("variable", "constant")
        for graph in system._motion
        for output in graph.outputs
        for at in graph.terms(output)
    )
