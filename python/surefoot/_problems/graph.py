"""The expression graph of a system's next mean. ``src/dynamics`` evaluates and encloses it."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from surefoot import _core
from surefoot._support.checks import Array

MAX_NODES = 100_000

#: An operation's name and its operands, which are indices of earlier nodes, or numbers.
Node = tuple[Any, ...]


class Graph(NamedTuple):
    nodes: tuple[Node, ...]
    outputs: tuple[int, ...]
    inputs: int

    def at(self, x: Array, u: Array) -> Array:
        """The mean for each row of states and inputs."""
        return _core.advance(self._asdict(), np.hstack([x, u])).reshape(x.shape)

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


def linear(A: Array, B: Array, offset: Array) -> Graph:
    builder, outputs = Builder(), []
    for row, constant in zip(np.hstack([A, B]), offset):
        total = builder.constant(constant)
        for variable in np.flatnonzero(row):
            term = builder.add(
                "multiply", builder.constant(row[variable]), builder.add("variable", int(variable))
            )
            total = builder.add("add", total, term)
        outputs.append(total)
    return builder.finish(outputs, B.shape[1])
