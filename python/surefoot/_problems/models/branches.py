"""Takes ``f(x, u, d, w)`` apart into branches ``clip(g(x, u, d, v) + a)``, each with its chance.

The draws ``v`` and the additive noise ``a`` are independent. Only the chances are approximated, and they err
downwards.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from surefoot._problems.graph import Folder, Graph
from surefoot._problems.laws import Table
from surefoot._problems.noise import Disturbance, Gaussian
from surefoot._support.checks import Array, Mask

_MOST_BRANCHES = 16
#: A standard normal law, a table, or equally likely rows, which stand for as many variables as they have
#: columns.
Source = float | Table | Array
Graphs = tuple[Graph, ...]


class Branch(NamedTuple):
    weight: float
    #: For each time, or for all. Their last variables are the draws.
    graphs: Graphs
    sources: list[Source]
    noise: Disturbance
    #: A row for each state: the ends to which it is clipped.
    limits: Array
    #: If there is one, it takes the result of the graphs and the draws, and they take none.
    relay: Graph | None = None

    @property
    def is_plain(self) -> bool:
        is_simple = self.weight == len(self.graphs) == 1 and not self.sources and self.noise.is_plain
        return is_simple and bool(np.isinf(self.limits).all())


def with_noise(graph: Graph) -> Graph:
    """``f + w``, with ``w`` as its last variables."""
    builder, n = Folder(), len(graph.outputs)
    variables = builder.variables(graph.variables + n)
    outputs = [builder.add("add", *pair) for pair in zip(builder.insert(graph, variables), variables[-n:])]
    return builder.finish(outputs, graph.inputs + n)


def _sources(noise: Disturbance) -> tuple[Array, Array, list[Source]]:
    """The noise as a mean plus a matrix times the variables of independent sources."""
    mean, axes = noise.mean.copy(), np.eye(len(noise.laws))
    if noise.rows is not None:
        varies = noise.rows.any(axis=0)
        return mean, axes[:, varies], [noise.rows[:, varies]]
    found: list[tuple[Array, Source]] = [(direction, 1.0) for direction in noise.directions]
    for axis, law in zip(axes, noise.laws):
        if isinstance(law, float):
            found += [(law * axis, 1.0)] if law else []
        elif (atoms := law.atoms) and atoms[1].tolist() == [1]:
            mean += atoms[0] * axis
        else:
            found.append((axis, law))
    return (
        mean,
        np.reshape([column for column, _ in found], (-1, len(axes))).T,
        [source for _, source in found],
    )


def _in_sources(graph: Graph, mean: Array, matrix: Array) -> Graph:
    builder, first = Folder(), graph.variables - len(mean)
    variables = builder.variables(first + matrix.shape[1])
    noise = [builder.combination(constant, row, variables[first:]) for constant, row in zip(mean, matrix)]
    outputs = builder.insert(graph, variables[:first] + noise)
    return builder.finish(outputs, len(variables) - len(outputs)).pruned()


def _peeled(graph: Graph) -> tuple[list[int], Array]:
    """What each output is before it is clipped to constants, and those."""
    outputs, limits = [], []
    for at in graph.outputs:
        low, high = -np.inf, np.inf
        while (node := graph.nodes[at])[0] in ("minimum", "maximum"):
            inner, bound = sorted(node[1:], key=lambda part: graph.nodes[part][0] == "constant")
            if graph.nodes[bound][0] != "constant":
                break
            end, at = min(max(graph.nodes[bound][1], low), high), inner
            low, high = (end, high) if node[0] == "maximum" else (low, end)
        outputs.append(at)
        limits.append((low, high))
    return outputs, np.array(limits)


def _unclipped(graphs: Graphs, first: int, is_eager: bool) -> tuple[Graphs, Array]:
    """Takes off the clips that never change. Unless ``is_eager``, only those that come after noise."""
    outputs, limits = zip(*map(_peeled, graphs))
    uses = [graph.uses() for graph in graphs]
    is_noisy = np.any(
        [[own[at] >> first > 0 for at in graph.outputs] for graph, own in zip(graphs, uses)], axis=0
    )
    taken: Mask = (np.array(limits) == limits[0]).all(axis=(0, 2)) & (is_noisy | is_eager)
    inner = (
        graph._replace(outputs=tuple(np.where(taken, own, graph.outputs).tolist()))
        for graph, own in zip(graphs, outputs)
    )
    return tuple(inner), np.where(taken[:, None], limits[0], [-np.inf, np.inf])


def _factors(graph: Graph, first: int) -> Array:
    """By what each output multiplies each variable from ``first`` on. NaN where that is no constant."""
    uses, found = graph.uses(), np.zeros((len(graph.outputs), graph.variables - first))
    for row, output in zip(found, graph.outputs):
        for at, weight in graph.terms(output).items():
            for variable in (own for own in range(len(row)) if uses[at] >> first + own & 1):
                row[variable] += weight if graph.nodes[at][0] == "variable" else np.nan
    return found


def _steady_factors(graphs: Graphs, first: int) -> Array:
    factors = np.array([_factors(graph, first) for graph in graphs])
    return np.where((factors == factors[0]).all(axis=0), factors[0], np.nan)


def _tests(graph: Graph, variable: int) -> dict[int, tuple[float, float]] | None:
    """If the graph only compares this variable with constants: those nodes, and where each flips."""
    uses, found = graph.uses(), {}
    for at, (kind, *parts) in enumerate(graph.nodes):
        if kind.startswith("less") and uses[at] == 1 << variable:
            terms = [
                (graph.nodes[own], sign * weight)
                for part, sign in zip(parts, (1, -1))
                for own, weight in graph.terms(part).items()
            ]
            slope = sum(weight for node, weight in terms if node[0] == "variable")
            if slope and all(node[0] in ("variable", "constant") for node, _ in terms):
                shifts = [-weight * node[1] / slope for node, weight in terms if node[0] == "constant"]
                margin = 1e-13 * (1e-100 + sum(map(abs, shifts)))
                found[at] = sum(shifts) - margin, sum(shifts) + margin
    uses = graph.uses(found)
    return None if any(uses[at] >> variable & 1 for at in graph.outputs) else found


def _outcomes(graphs: Graphs, variable: int, law: float | Table) -> list[tuple[float, float]] | None:
    """Values and chances of a few outcomes that the graphs cannot tell from the law, if there are such."""
    tests = [_tests(graph, variable) for graph in graphs]
    if None in tests:
        atoms = None if isinstance(law, float) else law.atoms
        return None if atoms is None else [*zip(*map(np.ndarray.tolist, atoms))]
    marks = np.unique(
        [mark for own in tests if own for pair in own.values() for mark in pair if math.isfinite(mark)]
    )
    if isinstance(law, float):
        knots = np.union1d(marks, [-40, 40])
        cdf = np.array([math.erfc(-knot / math.sqrt(2)) / 2 for knot in knots])
    elif law.blur == 0 and law.atoms is None:
        knots = np.union1d(law.knots, marks.clip(*law.knots[[0, -1]]))
        cdf = np.interp(knots, law.knots, law.cdf)
    else:
        knots, cdf = law.knots, law.cdf
    alone = {
        Graph(graph.nodes, (at,), graph.variables - 1).pruned()
        for graph, own in zip(graphs, tests)
        for at in own or ()
    }
    if len(marks) > 8 * _MOST_BRANCHES:
        return None
    answers = [
        test.at(knots[:, None], np.repeat(knots[:, None], test.inputs, axis=1))[:, 0] for test in alone
    ]
    # Each test changes once along the knots, so a stretch between changes is one outcome.
    changes = np.cumsum(
        np.any([np.diff(answer) != 0 for answer in answers] + [np.zeros(len(knots) - 1, bool)], axis=0)
    )
    outcome = np.append(0, changes)
    masses = np.bincount(changes, np.diff(cdf) * (np.diff(outcome) == 0))
    return [
        (float(knots[np.argmax(outcome == at)]), float(mass)) for at, mass in enumerate(masses) if mass > 0
    ]


def _additive(factors: Array, sources: Sequence[Source], density: Sequence[bool]) -> tuple[Mask, Disturbance]:
    """Which sources the kernels can take, and their sum. A table must have a state to itself."""
    is_constant = ~np.isnan(factors.sum(axis=0))
    taken: Mask = is_constant & np.array([isinstance(source, float) for source in sources], dtype=bool)
    gain = factors[:, taken]
    noise = Gaussian(gain=np.column_stack([gain, np.zeros((len(gain), 2))]))._disturbance(len(gain))
    laws, has_density, scale = [*noise.laws], [*noise.density], noise.scale.copy()
    is_free = np.count_nonzero(gain, axis=1) == 0
    # A band cannot be cut into pieces, so it goes first.
    for at in sorted(
        np.flatnonzero(is_constant & ~taken).tolist(),
        key=lambda at: getattr(sources[at], "band", None) is None,
    ):
        axes, table = np.flatnonzero(factors[:, at]), sources[at]
        taken[at] = len(axes) == 0 or (len(axes) == 1 and is_free[axes[0]])
        if taken[at] and len(axes) and isinstance(table, Table):
            laws[axes[0]] = own = table.times(factors[axes[0], at])
            is_free[axes], has_density[axes[0]] = False, density[at]
            scale[axes] = np.ptp(np.interp([0.25, 0.75], own.cdf, own.knots)) or np.ptp(own.knots) / 4
    return taken, noise._replace(laws=laws, density=has_density, scale=scale)


def split(graphs: Graphs, noise: Disturbance, periodic: Sequence[int], is_eager: bool) -> list[Branch]:
    """The last variables of the ``graphs`` are the noise. See `_unclipped` for ``is_eager``."""
    (mean, matrix, sources), n = _sources(noise), len(graphs[0].outputs)
    first, graphs = (
        graphs[0].variables - len(mean),
        tuple(_in_sources(graph, mean, matrix) for graph in graphs),
    )
    density = [bool(np.all(noise.density, where=column != 0)) for column in matrix.T]
    modes: dict[int, list[tuple[float, float]]] = {}
    if noise.rows is None:
        for at in np.flatnonzero(
            np.isnan(_steady_factors(_unclipped(graphs, first, True)[0], first)).any(axis=0)
        ).tolist():
            law = sources[at]
            assert not isinstance(law, np.ndarray)
            outcomes = None if getattr(law, "band", None) is not None else _outcomes(graphs, first + at, law)
            if outcomes and len(outcomes) * math.prod(map(len, modes.values())) <= _MOST_BRANCHES:
                modes[at] = outcomes
    left, branches = [at for at in range(len(sources)) if at not in modes], []
    for mode in itertools.product(*modes.values()):
        own = tuple(
            graph.fixed({first + at: value for at, (value, _) in zip(modes, mode)}) for graph in graphs
        )
        inner, limits = _unclipped(own, first, is_eager)
        inner = tuple(
            graph._replace(
                outputs=tuple(
                    whole.outputs[axis] if axis in periodic else graph.outputs[axis] for axis in range(n)
                )
            )
            for graph, whole in zip(inner, own)
        )
        limits[list(periodic)] = -np.inf, np.inf
        rest, factors = [sources[at] for at in left], _steady_factors(inner, first)
        if noise.rows is not None:
            factors = np.full((n, 1), np.nan)
        taken, added = _additive(factors, rest, [density[at] for at in left])
        inner = tuple(
            graph.fixed(dict.fromkeys((first + np.flatnonzero(taken)).tolist(), 0.0)) for graph in inner
        )
        drawn = [source for source, is_taken in zip(rest, taken) if not is_taken]
        branches.append(Branch(math.prod(mass for _, mass in mode), inner, drawn, added, limits))
    return branches
