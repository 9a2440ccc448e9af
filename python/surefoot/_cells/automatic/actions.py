"""The actions of the automatic mode: a grid over the inputs, with a count of its own along each."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from surefoot._certificates import grids
from surefoot._problems.domains import action_box
from surefoot._problems.models.points import Points
from surefoot._problems.regions import Box
from surefoot._problems.systems import System
from surefoot._support import checks
from surefoot._support.checks import Array, Mask

_MOST = 1200


def _among(points: Points, given: Any) -> Array:
    if given is None:
        return points.rows
    rows = checks.array("actions", given)
    if (
        rows.ndim == 0
        or rows.size == 0
        or rows.size % points.dimension
        or not points._contains(rows := rows.reshape(-1, points.dimension)).all()
    ):
        raise ValueError(f"actions must list some of inputs = {points}: leave it out to use them all")
    return rows


class Actions(NamedTuple):
    rows: Array
    #: None if they are the user's.
    inputs: Box | None = None
    counts: tuple[int, ...] = ()

    @classmethod
    def first(cls, system: System, domain: Box, given: Any) -> Actions:
        if isinstance(system.inputs, Points):
            return cls(_among(system.inputs, given))
        if given is not None or system._m == 0:
            return cls(grids.actions_from(given, system._input_box))
        return cls.over(action_box(system, domain), [min(grids.default_actions(system._m), 5)] * system._m)

    @classmethod
    def over(cls, inputs: Box, counts: Any) -> Actions:
        counts = tuple(int(count) if a < b else 1 for count, a, b in zip(counts, inputs.lower, inputs.upper))
        return cls(grids.action_grid(inputs, counts), inputs, counts)

    @property
    def spacing(self) -> Array | None:
        if self.inputs is None:
            return None
        return (self.inputs.upper - self.inputs.lower) / np.maximum(np.array(self.counts) - 1, 1)

    def doubled(self, which: Mask | bool = True) -> Actions:
        """With one more between each two along these inputs, unless that makes too many."""
        counts = np.where(which, 2 * np.array(self.counts) - 1, self.counts)
        return self if self.inputs is None or math.prod(counts) > _MOST else self.over(self.inputs, counts)
