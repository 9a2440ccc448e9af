"""The expression graph of a system's next mean. ``src/dynamics`` evaluates and encloses it."""

from __future__ import annotations

import itertools
from collections.abc import Container, Iterable, Mapping, Sequence
from functools import reduce
from operator import or_
from typing import Any, NamedTuple

import numpy as np

from surefoot import _core
from surefoot._support.checks import Array

MAX_NODES = 100_000

#: An operation's name and its operands, which are indices of earlier nodes, or numbers.
Node = tuple[Any, ...]


def operands(node: Node) -> list[int]:
    return [] if node[0] == "variable" else [part for part in node[1:] if isinstance(part, int)]


class Graph(NamedTuple):
    """Its variables are the states and ``inputs`` more: the inputs, any disturbances, and any draws."""

    nodes: tuple[Node, ...]
    outputs: tuple[int, ...]
    inputs: int

    def at(self, x: Array, u: Array) -> Array:
        """The mean for each row of states and inputs."""
        return _core.advance(self._asdict(), np.hstack([x, u])).reshape(x.shape)

    @property
    def variables(self) -> int:
        return len(self.outputs) + self.inputs

    def uses(self, barriers: Container[int] = ()) -> list[int]:
        """For each node, the variables that it depends on, as bits. Nothing passes the ``barriers``."""
        found: list[int] = []
        for at, node in enumerate(self.nodes):
            own = 1 << node[1] if node[0] == "variable" else 0
            found.append(0 if at in barriers else reduce(or_, (found[part] for part in operands(node)), own))
        return found

    def terms(self, root: int) -> dict[int, float]:
        """A node as a weighted sum of nodes that are no sums or constant multiples. Weights may be 0."""
        weights, found = {root: 1.0}, {}
        for at in range(root, -1, -1):
            if (weight := weights.pop(at, None)) is None:
                continue
            for part, factor in self.summands(at):
                weights[part] = weights.get(part, 0.0) + weight * factor
            if not self.summands(at):
                found[at] = weight
        return found

    def summands(self, at: int) -> list[tuple[int, float]]:
        """The operands of a sum or a constant multiple, with their factors. Other nodes have none."""
        kind, *parts = self.nodes[at]
        if kind in ("add", "subtract"):
            return [(parts[0], 1.0), (parts[1], 1.0 if kind == "add" else -1.0)]
        for own, other in {"multiply": (parts, parts[::-1]), "divide": (parts,)}.get(kind, ()):
            factor = self.nodes[other][1] if self.nodes[other][0] == "constant" else np.inf
            if np.isfinite(factor) and (factor or kind == "multiply"):
                return [(own, factor if kind == "multiply" else 1 / factor)]
        return []

    def pruned(self) -> Graph:
        """Without the nodes that no output needs."""
        needed = set(self.outputs)
        for at in range(len(self.nodes) - 1, -1, -1):
            needed.update(operands(self.nodes[at]) if at in needed else ())
        new = {old: at for at, old in enumerate(sorted(needed))}
        nodes = (
            node
            if node[0] == "variable"
            else (node[0], *(new[part] if isinstance(part, int) else part for part in node[1:]))
            for node in map(self.nodes.__getitem__, new)
        )
        return Graph(tuple(nodes), tuple(new[at] for at in self.outputs), self.inputs)

    def fixed(self, values: Mapping[int, float]) -> Graph:
        """With these variables set to numbers. The others close up."""
        builder, free = Folder(), itertools.count()
        variables = [
            builder.constant(values[at]) if at in values else builder.add("variable", next(free))
            for at in range(self.variables)
        ]
        return builder.finish(builder.insert(self, variables), self.inputs - len(values)).pruned()

    def shifted(self, offset: Array) -> Graph:
        builder = Builder(self.nodes)
        moved = [
            builder.add("add", at, builder.constant(by)) if by else at for at, by in zip(self.outputs, offset)
        ]
        return builder.finish(moved, self.inputs)


class Builder:
    """Collects nodes. Equal nodes are stored once."""

    def __init__(self, nodes: Iterable[Node] = ()) -> None:
        self._nodes = list(nodes)
        self._known = {node: at for at, node in enumerate(self._nodes)}

    def add(self, *node: Any) -> int:
        if node not in self._known:
            if len(self._nodes) >= MAX_NODES:
                raise ValueError(f"the dynamics take more than {MAX_NODES:,} operations: simplify them")
            self._known[node] = len(self._nodes)
            self._nodes.append(node)
        return self._known[node]

    def constant(self, value: float) -> int:
        return self.add("constant", float(value))

    def variables(self, count: int) -> list[int]:
        return [self.add("variable", at) for at in range(count)]

    def combination(self, constant: float, weights: Iterable[float], nodes: Iterable[int]) -> int:
        """``constant`` plus the weighted sum of the ``nodes``."""
        total = self.constant(constant)
        for weight, node in zip(weights, nodes):
            total = (
                self.add("add", total, self.add("multiply", self.constant(weight), node)) if weight else total
            )
        return total

    def insert(self, graph: Graph, variables: Sequence[int]) -> list[int]:
        """The outputs of ``graph``, with these nodes for its variables."""
        new: list[int] = []
        for kind, *rest in graph.nodes:
            if kind == "variable":
                new.append(variables[rest[0]])
            else:
                new.append(self.add(kind, *(part if isinstance(part, float) else new[part] for part in rest)))
        return [new[at] for at in graph.outputs]

    def finish(self, outputs: list[int], inputs: int) -> Graph:
        return Graph(tuple(self._nodes), tuple(outputs), inputs)


class Folder(Builder):
    """A builder that works out what is constant, and leaves out what adds 0 or multiplies by 1."""

    def add(self, *node: Any) -> int:
        kind, parts = node[0], operands(node)
        values = [self._nodes[part][1] if self._nodes[part][0] == "constant" else None for part in parts]
        if kind == "where" and values[0] is not None:
            return parts[1 if values[0] else 2]
        if parts and None not in values:
            alone = (
                *(("constant", value) for value in values),
                (kind, *range(len(parts)), *node[1 + len(parts) :]),
            )
            if not np.isnan(
                value := Graph(alone, (len(parts),), 0).at(np.zeros((1, 1)), np.zeros((1, 0))).item()
            ):
                return self.constant(value)
        idle = {"add": 0, "subtract": 0, "multiply": 1}.get(kind)
        if idle is not None and (values[1] == idle or (values[0] == idle and kind != "subtract")):
            return parts[0 if values[1] == idle else 1]
        return super().add(*node)


def linear(A: Array, B: Array, offset: Array) -> Graph:
    builder = Builder()
    variables = builder.variables(len(A) + B.shape[1])
    outputs = [
        builder.combination(constant, row, variables) for row, constant in zip(np.hstack([A, B]), offset)
    ]
    return builder.finish(outputs, B.shape[1])
