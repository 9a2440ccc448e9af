"""A tube: a path, feedback around it, and what a run that follows it satisfies at each step."""

from __future__ import annotations

from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from surefoot import _core
from surefoot._certificates.interface import Certificate
from surefoot._problems.specification import Specification
from surefoot._problems.systems import System
from surefoot._support import checks, display
from surefoot._support.archives import fields
from surefoot._support.checks import Array, show
from surefoot._support.runtime import Runtime
from surefoot._tubes.model import plant_of

_PARTS = ("path", "feedforward", "gains", "claims", "range", "kink", "cut")
#: Taken off each lower bound for the rounding of the risks' sum, and for those that underflow.
SLIP = 1e-13


class Tube(Certificate):
    """``Tube`` in ``src/tube``. It stores no bound: each one is proven when it is asked for."""

    kind = route = "tube"

    path: Array
    feedforward: Array
    gains: Array
    #: A row for each claim: its step, its shape, whether it is to be outside, and its weights.
    claims: Array
    range: float
    kink: float
    cut: int

    @cached_property
    def plant(self) -> _core.Plant:
        return plant_of(self.system, self.spec, self.horizon, self.path[:1])

    def lower_at(self, rows: Array, location: int = 0) -> Array:
        return self.raised(np.zeros(len(rows)), rows, location)

    def raised(self, known: Array, rows: Array, location: int = 0) -> Array:
        return self.proven(Runtime(1 if len(rows) == 1 else None), known, rows, location)

    def proven(self, runtime: Runtime, known: Array, rows: Array, location: int = 0) -> Array:
        """`raised`, on the threads of ``runtime``."""
        risks = self.plant.risks(runtime, self.tree(), location, rows, (1 - known).tolist())
        return np.fmax(known, 1 - risks - SLIP)

    def upper_at(self, rows: Array, location: int = 0) -> Array:
        return np.ones(len(rows))

    def law(self) -> dict[str, Any]:
        return self.tree()

    def abstract_states(self, places: NDArray[Any], grid: Any) -> Array:
        P, offset = grid.lift
        return (self.path[places] - offset) @ np.linalg.pinv(P).T

    def _distances(self, x: Array) -> Array:
        extent = np.ptp(self.path, axis=0) + self.system._disturbance.scale
        with np.errstate(all="ignore"):
            return np.linalg.norm((x - self.path) / np.where(extent > 0, extent, 1.0), axis=1)

    def remoteness(self, x: Array) -> float:
        return float(self._distances(x).min())

    def entries(self, x: Array) -> list[int]:
        """Its start, its nearest point, and its end."""
        return list(dict.fromkeys([0, int(self._distances(x).argmin()), len(self.path) - 1]))

    def rows(self) -> dict[str, object]:
        return {"tube": f"{display.count(len(self.path) - 1, 'step')} from {show(self.path[0])}"}

    def trail(self) -> Array:
        return self.path

    def draw(self, canvas: Any) -> None:
        from surefoot._tubes.plots import draw

        def extents(shift: Array, directions: Array, risk: float) -> Array:
            return (
                self.plant.extents(Runtime(1), self.tree(), directions, risk) + (directions @ shift)[:, None]
            )

        shifts = [np.zeros(self.system._n)]
        # What lies across a seam is drawn again a period away.
        for axis, (low, high) in self.system._seams:
            turns = (
                np.unique((self.path[:, axis] - low) // (high - low)) if canvas.plane[:, axis].any() else [0]
            )
            shifts = [
                shift - turn * (high - low) * np.eye(len(shift))[axis] for shift in shifts for turn in turns
            ]
        for shift in shifts:
            draw(canvas, self.path + shift, partial(extents, shift))

    def tree(self) -> dict[str, Any]:
        return fields(self, *_PARTS)

    @classmethod
    def from_tree(cls, tree: dict[str, Any], system: System, spec: Specification, horizon: int | None) -> Any:
        times, n, m = len(tree["path"]), system._n, system._m
        tube = cls._of(
            system=system,
            spec=spec,
            horizon=horizon,
            path=checks.shaped("path", tree["path"], times, n),
            feedforward=checks.shaped("feedforward", tree["feedforward"], times, m),
            gains=checks.shaped("gains", tree["gains"], times, m, n),
            claims=checks.matrix("claims", tree["claims"]),
            range=checks.number("range", tree["range"]),
            kink=checks.number("kink", tree["kink"]),
            cut=checks.whole("cut", tree["cut"]),
        )
        # The core checks the rest as it reads them.
        _ = tube.strategy, tube.lower_at(np.zeros((0, n)))
        return tube
