"""Finite sets of inputs."""

from __future__ import annotations

from functools import reduce
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike, NDArray

from surefoot._problems.graph import Builder
from surefoot._problems.regions import Box
from surefoot._support import checks
from surefoot._support.checks import Array, Mask, show
from surefoot._support.frozen import Frozen

_MOST = 65_000


class Points(Frozen):
    """A finite set of inputs, one in each of the ``rows``. For one input, a flat sequence.

    >>> Points([0, 1]).contains(0.5)
    False
    """

    rows: Array

    def __init__(self, rows: ArrayLike) -> None:
        listed = checks.matrix("rows", rows, column=True)
        if listed.size == 0:
            raise ValueError("rows is empty: give at least one input")
        if len(listed) > _MOST:
            raise ValueError(f"rows has {len(listed):,} inputs: give at most {_MOST:,}, or a Box")
        self._set(rows=listed[np.sort(np.unique(listed + 0.0, axis=0, return_index=True)[1])])

    @property
    def dimension(self) -> int:
        """The number of entries of an input."""
        return self.rows.shape[1]

    def contains(self, u: ArrayLike) -> bool | NDArray[np.bool_]:
        """Whether the input ``u`` is one of the points, or which rows of a ``(k, m)`` array are."""
        rows, single = checks.points("u", u, self.dimension)
        inside = self._contains(rows)
        return bool(inside[0]) if single else inside

    def _contains(self, rows: Array) -> Mask:
        known = set(map(tuple, self.rows))
        return np.array([tuple(row) in known for row in rows], dtype=bool)

    @property
    def _hull(self) -> Box:
        return Box(self.rows.min(axis=0), self.rows.max(axis=0))

    def _nearest(self, builder: Builder, wanted: list[int]) -> list[int]:
        """The nodes of the point that is nearest to the ``wanted`` one. The first wins a tie."""
        if self.dimension == 1:
            levels = np.sort(self.rows[:, 0])
            chosen = builder.constant(levels[0])
            for before, level in pairwise(levels):
                is_past = builder.add("less", builder.constant(before / 2 + level / 2), wanted[0])
                chosen = builder.add("where", is_past, builder.constant(level), chosen)
            return [chosen]

        def distance(point: list[int]) -> int:
            squares = (
                builder.add("power", builder.add("subtract", *pair), 2.0) for pair in zip(wanted, point)
            )
            return reduce(lambda a, b: builder.add("add", a, b), squares)

        best, *others = ([*map(builder.constant, row)] for row in self.rows)
        least = distance(best)
        for point in others:
            is_nearer = builder.add("less", distance(point), least)
            best = [builder.add("where", is_nearer, *pair) for pair in zip(point, best)]
            least = builder.add("minimum", distance(point), least)
        return best

    def __repr__(self) -> str:
        return f"Points({show(self.rows[:, 0] if self.dimension == 1 else self.rows)})"
