"""What an example is, and shorthands for stating one."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from surefoot._problems.regions import Box
from surefoot._problems.specification import Specification
from surefoot._problems.systems import LinearSystem, NonlinearSystem
from surefoot._support.checks import Array


class _Fields(NamedTuple):
    system: LinearSystem | NonlinearSystem
    spec: Specification
    starts: Array | None
    source: str


class Example(_Fields):
    """A problem, the states that it starts from (or None), and what it is or where it was published.

    It unpacks into those four. Its ``horizon`` is the one to pass to `synthesize`.
    """

    __module__ = "surefoot.examples"

    horizon: int | None = None

    def _replace(self, **changes: Any) -> Example:
        made = Example(**{**self._asdict(), **changes})
        made.horizon = self.horizon
        return made


def posed(
    source: str, system: Any, formula: str, regions: Any, *starts: Any, horizon: int | None = None
) -> Example:
    made = Example(system, Specification(formula, regions), np.array(starts, float), source)
    made.horizon = horizon
    return made


def within(*sizes: float) -> Box:
    return Box(np.negative(sizes), sizes)


def sampled(A: Any, B: Any, period: float) -> tuple[Array, Array]:
    """``dx/dt = A x + B u``, with ``u`` held over each period."""
    from scipy.linalg import expm

    rates, n = np.column_stack([A, B]), len(A)
    step = expm(period * np.pad(rates, ((0, rates.shape[1] - n), (0, 0))))
    return step[:n, :n], step[:n, n:]
