"""A grid's policy, packed small."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from surefoot._certificates.gridded import Gridded
from surefoot._certificates.grids import Edges
from surefoot._problems.specification import Automaton

#: A stretch of equal picks takes about this many times the room of one pick.
_STRETCH = 3


class Layers(NamedTuple):
    """The arrays of ``Table`` in ``source.c.in``."""

    edges: Edges
    layers: NDArray[Any]
    lines: NDArray[Any]
    firsts: NDArray[Any]
    ends: NDArray[Any] | None
    picks: NDArray[Any]

    @property
    def size(self) -> int:
        """About their bytes."""
        each = 1 if self.ends is None else _STRETCH
        return (
            8 * sum(map(len, self.edges)) + 2 * (self.lines.size + self.firsts.size) + each * self.picks.size
        )


def _reachable(automaton: Automaton, locations: list[int], times: int) -> NDArray[np.bool_]:
    """Over ``(times, locations)``: whether some word leads there with that time's letter."""
    successors, now, found = automaton._successors(), {0}, []
    for _ in range(times):
        now = set().union(*(successors[q] for q in now))
        found.append([q in now for q in locations])
    return np.reshape(np.array(found, bool), (times, len(locations)))


def _distinct(arrays: Iterable[NDArray[Any]]) -> tuple[NDArray[Any], list[int]]:
    """Those that differ, and the number of each one among them."""
    known: dict[bytes, tuple[int, NDArray[Any]]] = {}
    numbers = [known.setdefault(own.tobytes(), (len(known), own))[0] for own in arrays]
    return np.array([own for _, own in known.values()]), numbers


def _merged(edges: Edges, layers: NDArray[Any]) -> tuple[Edges, NDArray[Any]]:
    """Without the edges across which no layer changes."""
    kept = []
    for axis, own in enumerate(edges, 1):
        others = tuple(other for other in range(layers.ndim) if other != axis)
        is_first = np.append(True, np.diff(layers, axis=axis).any(axis=others))
        layers = layers.compress(is_first, axis=axis)
        kept.append(own[np.append(is_first, True)])
    return tuple(kept), layers


def packed(grid: Gridded) -> Layers:
    """Layers that no run can reach are left out."""
    locations, policy = ([*grid.law()["locations"]], grid.law()["policy"])
    is_needed = np.ones(len(locations), bool)
    if grid.horizon is not None and locations:
        is_needed = _reachable(grid.spec.automaton, locations, grid.horizon)
    layers = np.zeros(is_needed.shape, int)
    if not is_needed.any():
        ends = tuple(axis[[0, -1]] for axis in grid.edges)
        return Layers(ends, layers, np.zeros(1, int), np.arange(2), None, np.zeros(1, int))
    distinct, layers[is_needed] = _distinct(policy[index] for index in zip(*np.nonzero(is_needed)))
    edges, distinct = _merged(grid.edges, distinct)
    picks, lines = _distinct(distinct.reshape(-1, distinct.shape[-1]))
    is_last = np.pad(np.diff(picks) != 0, ((0, 0), (0, 1)), constant_values=True)
    if _STRETCH * is_last.sum() > picks.size:
        return Layers(edges, layers, np.array(lines), np.arange(len(picks) + 1) * picks.shape[1], None, picks)
    firsts = np.append(0, np.cumsum(is_last.sum(axis=1)))
    return Layers(edges, layers, np.array(lines), firsts, np.nonzero(is_last)[1] + 1, picks[is_last])
