"""Pictures of results that hold more than a grid: their paths over the regions."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from surefoot._certificates.canvas import Canvas
from surefoot._certificates.outlines import marks_of, outline, shade
from surefoot._certificates.slices import as_label, chosen_axes
from surefoot._problems.domains import working_domain
from surefoot._problems.problem import Problem
from surefoot._problems.regions import linear_range
from surefoot._support.checks import Array
from surefoot._support.runtime import Runtime

if TYPE_CHECKING:
    from surefoot._results.result import Result

#: A shape that the slice through the start misses is sought at this many points of the paths.
_SLICES = 60


class Scene(NamedTuple):
    """One or two states or outputs."""

    symbol: str
    axes: list[int]
    #: Takes a state to them, and a change of them to the change of the output.
    plane: Array
    effect: Array

    @classmethod
    def of(cls, result: Result, axes: Any) -> Scene:
        """The states in ``axes``. By default, the first two outputs that the regions limit."""
        C, n = result.system.C, result.system._n
        if axes is None:
            shown = _limited_outputs(result)[:2]
            if not all(np.count_nonzero(row) == 1 and row.sum() == 1 for row in C[shown]):
                return cls("y", shown, C[shown], np.eye(len(C))[:, shown])
            axes = list(dict.fromkeys(C[shown].argmax(axis=1)))
        if len(shown := chosen_axes(axes, n, 2)) > 2:
            raise ValueError(f"axes is {shown}: a plot shows one axis or two")
        return cls("x", shown, np.eye(n)[shown], C[:, shown])

    def draw(self, ax: Axes, result: Result, base: Array) -> None:
        """The paths, and the regions as they are at the state ``base``."""
        for certificate in result._certificates:
            certificate.draw(Canvas(ax, self.plane))
        trail = trail_of(result)
        states = np.vstack([base, trail[:: -1 - len(trail) // _SLICES]])
        origins = states @ (result.system.C - self.effect @ self.plane).T
        labels = [
            as_label(result.system._name(axis)) if self.symbol == "x" else f"y[{axis}]" for axis in self.axes
        ]
        domain = working_domain(Problem(result.system, result.spec, None, 0, states, Runtime()))
        ends = np.column_stack(linear_range(self.plane, domain.lower, domain.upper))
        if len(self.axes) == 1:
            low, high = ax.get_ylim()
            faces = [
                part[side] for part in _shapes(result) if part["kind"] == "Box" for side in ("lower", "upper")
            ]
            marks = np.array([low, high, *(face[np.abs(self.effect[:, 0]).argmax()] for face in faces)])
            marks = marks[np.isfinite(marks)]
            limits = np.clip([marks.min() - np.ptp(marks) / 10, marks.max() + np.ptp(marks) / 10], *ends[0])
            shade(ax, marks_of(result._grid.spec), origins, self.effect[:, 0], limits, vertical=False)
            ax.set(xlabel="time step", ylabel=labels[0], ylim=limits)
            ax.xaxis.set_major_locator(MaxNLocator(integer=True))
        else:
            outline(ax, marks_of(result._grid.spec), origins, self.effect, list(ends))
            ax.set(xlabel=labels[0], ylabel=labels[1], xlim=ends[0], ylim=ends[1])
        if len(trail):
            ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2, frameon=False, borderaxespad=0)


def trail_of(result: Result) -> Array:
    return np.vstack([certificate.trail() for certificate in result._certificates])


def _shapes(result: Result) -> list[dict[str, Any]]:
    return [part for region in result.spec.regions.values() for part in region._shapes()]


def _limited_outputs(result: Result) -> list[int]:
    """The outputs, those first that the most shapes limit."""
    counts = np.zeros(len(result.system.C))
    for part in _shapes(result):
        if part["kind"] == "Box":
            counts += np.isfinite(part["lower"]) | np.isfinite(part["upper"])
        else:
            counts += part["A"].any(axis=0) if part["kind"] == "Polytope" else 1
    return np.argsort(-counts, kind="stable")[: max(np.count_nonzero(counts), 1)].tolist()
