"""Slices of a grid along one or two axes, and the regions as they appear in them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes

from surefoot._certificates import grids
from surefoot._certificates.outlines import marks_of, outline, shade
from surefoot._problems.specification import Specification
from surefoot._support import checks
from surefoot._support.checks import Array

#: Finer grids are sampled, as no screen shows more.
_MAX_CELLS = {1: 4000, 2: 500}
#: The most fixed states that a title names.
_MOST_FIXED = 4
PROBABILITY = {"vmin": 0, "vmax": 1, "cmap": "viridis"}


def new_axes(ax: Axes | None) -> Axes:
    if ax is None:
        return plt.subplots(layout="constrained")[1]
    return checks.instance("ax", ax, Axes, "matplotlib axes (pass other options by name)")


def as_label(name: str) -> str:
    """Text that matplotlib shows as it is."""
    return "".join(letter if letter.isprintable() else " " for letter in name).replace("$", r"\$")


def numbered(symbol: str, count: int) -> list[str]:
    return [f"{symbol}[{at}]" for at in range(count)]


def chosen_axes(axes: Any, dimension: int, default: int) -> list[int]:
    if axes is None:
        return list(range(min(dimension, default)))
    listed = [checks.whole("axes", axis, 0, dimension - 1) for axis in checks.vector("axes", axes)]
    if len(set(listed)) < len(listed):
        raise ValueError(f"axes is {listed}: name each axis once")
    return listed


def _sampled(edges: Array, most: int, is_sloped: bool) -> Array:
    """At most about ``most`` edges for a picture. Cells with slopes are cut up, so that those show."""
    if len(edges) > most:
        return np.linspace(edges[0], edges[-1], most)
    if not is_sloped:
        return edges
    parts = np.maximum(np.round(np.diff(edges) / np.ptp(edges) * most / 2), 1).astype(int)
    cuts = (np.linspace(a, b, count, endpoint=False) for a, b, count in zip(edges, edges[1:], parts))
    return np.concatenate([*cuts, edges[-1:]])


class Slice:
    """The points of a grid where all but ``axes`` are as in ``at``."""

    def __init__(
        self,
        edges: grids.Edges,
        at: Any,
        axes: Any,
        names: Sequence[str],
        is_sloped: bool = False,
        whole: Sequence[int] = (),
    ) -> None:
        domain = grids.box_of(edges)
        self.axes = chosen_axes(axes, len(edges), 2)
        if len(self.axes) > 2:
            raise ValueError(f"axes is {self.axes}: a plot shows one axis or two")
        self.base = np.array(
            (domain.lower + domain.upper) / 2 if at is None else checks.vector("at", at, len(edges))
        )
        most, self.names = _MAX_CELLS[len(self.axes)], [*map(as_label, names)]
        self.base[[*whole]] = self.base[[*whole]].round()
        self.edges = tuple(_sampled(edges[axis], most, is_sloped and axis not in whole) for axis in self.axes)
        self.shape = grids.shape_of(self.edges)
        self.points = np.tile(self.base, (int(np.prod(self.shape)), 1))
        self.points[:, self.axes] = grids.product(grids.centres_of(self.edges))
        self.points[:, whole] = self.points[:, whole].round()

    def draw(self, ax: Axes, values: Array, label: str, **style: Any) -> None:
        """A map with a colour bar, or a curve."""
        values = values.reshape(self.shape)
        ax.set_xlabel(self.names[self.axes[0]])
        if len(self.axes) == 1:
            ax.plot(self.edges[0].repeat(2)[1:-1], values.repeat(2), label=label)
            ax.set(ylabel=label, xlim=self.edges[0][[0, -1]])
        else:
            mesh = ax.pcolormesh(*self.edges, values.T, rasterized=True, **style)
            ax.figure.colorbar(mesh, ax=ax, label=label)
            ax.set(
                ylabel=self.names[self.axes[1]],
                xlim=self.edges[0][[0, -1]],
                ylim=self.edges[1][[0, -1]],
            )
        if fixed := [f"{self.names[a]} = {x:.4g}" for a, x in enumerate(self.base) if a not in self.axes]:
            more = [f"and {len(fixed) - _MOST_FIXED} more"] * (len(fixed) > _MOST_FIXED)
            ax.set_title(", ".join(fixed[:_MOST_FIXED] + more), fontsize="medium")

    def draw_starts(self, ax: Axes, starts: Array, height: Callable[[Array], Any] | None) -> None:
        """Those that lie in the slice. Over one axis they need a ``height``."""
        starts = starts[np.delete(starts == self.base, self.axes, axis=1).all(axis=1)]
        if len(starts) and (len(self.axes) == 2 or height):
            heights = height(starts) if height and len(self.axes) == 1 else starts[:, self.axes[1]]
            ax.scatter(starts[:, self.axes[0]], heights, color="white", edgecolors="black", zorder=4)

    def draw_regions(self, ax: Axes, spec: Specification, C: Array) -> None:
        """``C`` takes a point of the grid to its output."""
        base = self.base.copy()
        base[self.axes] = 0
        ends = [axis[[0, -1]] for axis in self.edges]
        if len(ends) == 1:
            shade(ax, marks_of(spec), C @ base, C[:, self.axes[0]], ends[0], vertical=True)
            return
        outline(ax, marks_of(spec), C @ base, C[:, self.axes], ends)
