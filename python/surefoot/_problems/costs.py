"""What a controller should make small, and how much of its lower bound it may give up for that."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from surefoot._problems.graph import Builder, Folder, Graph
from surefoot._support.checks import Array, show

#: Without a cost or a slack, the risk may grow by this share of itself, but not by more of the gap.
_GROWTH = 0.1


class Cost(NamedTuple):
    """The cost of a step, as a graph of the states and inputs whose outputs are all the same."""

    graph: Graph

    @classmethod
    def gentle(cls, n: int, rest: Array, reach: Array) -> Cost:
        """A step costs 1, and as much again for each input at its ``reach`` from ``rest``."""
        builder = Builder()
        shares = [
            builder.combination(-middle / size, [1 / size], [u])
            for u, middle, size in zip(builder.variables(n + len(rest))[n:], rest, reach)
        ]
        squares = [builder.add("multiply", share, share) for share in shares]
        return cls(builder.finish([builder.combination(1, [1] * len(rest), squares)] * n, len(rest)))

    @property
    def uses(self) -> tuple[bool, bool]:
        """Whether it depends on the states, and on the inputs."""
        bits, n = self.graph.uses()[self.graph.outputs[0]], len(self.graph.outputs)
        return bits % (1 << n) > 0, bits >> n > 0

    def at(self, x: Array, u: Array) -> Array:
        return self.graph.at(x, u)[:, 0]

    def check(self, x: Array, u: Array) -> None:
        """Refuses it if it is negative or no number at one of these points."""
        values = self.at(x, u)
        for at in np.flatnonzero(~(np.isfinite(values) & (values >= 0)))[:1]:
            raise ValueError(
                f"cost is {values[at]:.3g} at x = {show(x[at])}, u = {show(u[at])}: it must be finite and at "
                "least 0 on all states and inputs. Add a constant, or take a square"
            )

    def within(self, states: Sequence[int], inputs: Sequence[int], point: Array) -> Cost:
        """In some states and inputs, with the others as in ``point``."""
        builder, kept = Folder(), [*states, *(len(self.graph.outputs) + at for at in inputs)]
        new = dict(zip(kept, builder.variables(len(kept))))
        nodes = [new[at] if at in new else builder.constant(value) for at, value in enumerate(point)]
        return Cost(builder.finish(builder.insert(self.graph, nodes)[:1] * len(states), len(inputs)).pruned())


class Wish(NamedTuple):
    """``cost`` and ``slack`` of `synthesize`."""

    cost: Cost | None = None
    slack: float | None = None
    #: Whether a grid may take other actions than it has.
    is_free: bool = False
    #: The growth of the risk that is always nearly free.
    trifle: float = 1e-6

    @property
    def is_stated(self) -> bool:
        """Whether the user asked for it, and so will wait for it."""
        return bool(self.slack)

    def allowed(self, lower: Array, upper: Array, gap: float) -> Array:
        """How far each of these lower bounds may fall. Unasked, a gap that is met stays so."""
        if self.slack is not None:
            return np.full(len(lower), self.slack)
        room = 0.99 * (gap - (upper - lower))
        free = np.maximum(_GROWTH * (1 - lower), self.trifle).clip(max=_GROWTH * gap)
        return np.where(room >= 0, np.minimum(free, room), free)

    def shared(self, count: int) -> Wish:
        """For each of some parts whose bounds are multiplied."""
        return self._replace(slack=self.slack and self.slack / count, trifle=self.trifle / count)
