"""Slices of a grid along one or two axes, and the regions as they appear in them."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Polygon
from matplotlib.patheffects import withStroke

from surefoot._certificates import grids
from surefoot._problems.regions import Region
from surefoot._support import checks
from surefoot._support.checks import Array

#: Finer grids are sampled, as no screen shows more.
_MAX_CELLS = {1: 4000, 2: 500}
#: The most fixed states that a title names.
_MOST_FIXED = 4
_COLOURS = ("#d62728", "#ff7f0e", "#e377c2", "#17becf", "#8c564b", "#9467bd", "#7f7f7f")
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
        self.base = (domain.lower + domain.upper) / 2 if at is None else checks.vector("at", at, len(edges))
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

    def draw_regions(self, ax: Axes, regions: Mapping[str, Region], C: Array) -> None:
        """``C`` takes a point of the grid to its output."""
        base = self.base.copy()
        base[self.axes] = 0
        ends = [axis[[0, -1]] for axis in self.edges]
        if len(ends) == 1:
            shade(ax, regions, C @ base, C[:, self.axes[0]], ends[0], vertical=True)
            return
        outline(ax, regions, C @ base, C[:, self.axes], ends)


def outline(ax: Axes, regions: Mapping[str, Region], origin: Array, plane: Array, ends: list[Array]) -> None:
    """Outlines the values of ``s`` between the ``ends`` for which ``origin + plane @ s`` is in a region."""
    for name, colour, outlines in _outlines(regions, origin, plane, ends):
        for polygon in outlines:
            ax.add_patch(Polygon(polygon, fill=False, edgecolor=colour, linewidth=1.5, zorder=2))
        centre = max(outlines, key=lambda polygon: np.ptp(polygon, axis=0).min()).mean(axis=0)
        _name(ax, centre[0], centre[1], name, colour, va="center")


def shade(
    ax: Axes, regions: Mapping[str, Region], origin: Array, along: Array, ends: Array, vertical: bool
) -> None:
    """Shades the values of ``s`` between the ``ends`` for which ``origin + s * along`` is in a region."""
    plane = np.column_stack([along, np.zeros_like(along)])
    for row, (name, colour, outlines) in enumerate(
        _outlines(regions, origin, plane, [ends, np.array([0.0, 1.0])])
    ):
        for polygon in outlines:
            low, high = polygon[:, 0].min(), polygon[:, 0].max()
            (ax.axvspan if vertical else ax.axhspan)(
                low, high, color=colour, alpha=0.15, linewidth=0, zorder=0
            )
        if vertical:
            _name(
                ax,
                (low + high) / 2,
                0.06 + 0.07 * (row % 4),
                name,
                colour,
                transform=ax.get_xaxis_transform(),
            )
        else:
            _name(
                ax, 0.93 - 0.1 * (row % 4), (low + high) / 2, name, colour, transform=ax.get_yaxis_transform()
            )


def _name(ax: Axes, x: float, y: float, name: str, colour: str, **options: Any) -> None:
    text = "".join(letter if letter.isprintable() else " " for letter in name)
    halo = [withStroke(linewidth=2.5, foreground="white")]
    ax.text(
        x,
        y,
        text,
        color=colour,
        ha="center",
        parse_math=False,
        usetex=False,
        path_effects=halo,
        zorder=5,
        **options,
    )


def _outlines(
    regions: Mapping[str, Region], origin: Array, plane: Array, ends: list[Array]
) -> list[tuple[str, str, list[Array]]]:
    """For each region in view, the polygons of the ``s`` with ``origin + plane @ s`` in it.

    ``origin`` may have several rows. Each shape is then cut at the first one that meets it.
    """
    found, view = [], grids.product(ends)[[0, 1, 3, 2]]
    for at, (name, region) in enumerate(regions.items()):
        outlines: list[Array] = []
        for part in region._shapes():
            cuts = (_section(part, point, plane, view) for point in np.atleast_2d(origin))
            outlines += itertools.islice(filter(len, cuts), 1)
        found += [(name, _COLOURS[at % len(_COLOURS)], outlines)] if outlines else []
    return found


def _section(part: dict[str, Any], origin: Array, plane: Array, polygon: Array) -> Array:
    for normal, offset in zip(*_faces(part, origin, plane)):
        polygon = clipped(polygon, normal @ plane, offset - normal @ origin)
    return polygon


def _faces(part: dict[str, Any], origin: Array, plane: Array) -> tuple[Array, Array]:
    if part["kind"] == "Polytope":
        return part["A"], part["b"]
    if part["kind"] == "Box":
        normals, offsets = (
            np.vstack([np.eye(len(origin)), -np.eye(len(origin))]),
            np.concatenate([part["upper"], -part["lower"]]),
        )
        return normals[np.isfinite(offsets)], offsets[np.isfinite(offsets)]
    # A ball meets the plane in a smaller one, which is drawn by its tangents.
    basis, sizes, _ = np.linalg.svd(plane, full_matrices=False)
    basis = basis[:, sizes > 1e-12 * sizes.max()]
    away = origin - part["center"]
    squared = part["radius"] ** 2 - np.sum((away - basis @ (basis.T @ away)) ** 2)
    angles = np.linspace(0, 2 * np.pi, 96, endpoint=False)
    normals = np.column_stack([np.cos(angles), np.sin(angles)])[:, : basis.shape[1]] @ basis.T
    radius = np.sqrt(squared) * np.linalg.norm(normals, axis=1) if squared >= 0 else -1.0
    return normals, normals @ part["center"] + radius


def clipped(polygon: Array, normal: Array, offset: float) -> Array:
    """The part of a convex polygon with ``normal @ s <= offset``."""
    kept = []
    for a, b in zip(polygon, np.roll(polygon, -1, axis=0)):
        before, after = normal @ a - offset, normal @ b - offset
        kept += [a] if before <= 0 else []
        kept += [a + (b - a) * before / (before - after)] if before * after < 0 else []
    return np.reshape(kept, (-1, 2))
