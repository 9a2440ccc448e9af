"""A task's regions in a picture. Their look goes by their role in the task."""

from __future__ import annotations

import itertools
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Polygon
from matplotlib.patheffects import withStroke

from surefoot._certificates import grids
from surefoot._certificates.labels import label
from surefoot._problems.regions import Region, box_faces
from surefoot._problems.specification import Specification
from surefoot._support.checks import Array

#: By role: a colour, a hatch and a kind of line, so that they differ in grey too.
_LOOKS: dict[str, tuple[str, str | None, Any]] = {
    "goal": ("#12803c", None, "-"),
    "hazard": ("#d62728", "//", "-"),
    "both": ("#d97500", None, "--"),
    "neither": ("#6f6f6f", None, ":"),
}


class Mark(NamedTuple):
    name: str
    role: str
    region: Region


def marks_of(spec: Specification) -> list[Mark]:
    roles = spec.automaton._roles()
    return [Mark(name, roles.get(name, "neither"), region) for name, region in spec.regions.items()]


def outline(ax: Axes, marks: list[Mark], origin: Array, plane: Array, ends: list[Array]) -> None:
    """Outlines the values of ``s`` between the ``ends`` for which ``origin + plane @ s`` is in a region."""
    for mark, polygons in _outlines(marks, origin, plane, ends):
        (colour, hatch, line), halo = _LOOKS[mark.role], [withStroke(linewidth=2.7, foreground="white")]
        for polygon in polygons:
            style = {"fill": False, "edgecolor": colour, "linestyle": line, "linewidth": 1.5, "zorder": 2}
            ax.add_patch(Polygon(polygon, hatch=hatch, path_effects=None if hatch else halo, **style))
        widest = max(polygons, key=lambda polygon: (np.ptp(polygon, axis=0) / np.ptp(ends, axis=1)).min())
        # Runs keep to the middle of a goal, so its name goes nearer the top.
        middle, top = widest.mean(axis=0), widest[widest[:, 1] == widest[:, 1].max()].mean(axis=0)
        label(ax, mark.name, colour, middle + 0.6 * (mark.role == "goal") * (top - middle), ax.transData)


def shade(ax: Axes, marks: list[Mark], origin: Array, along: Array, ends: Array, vertical: bool) -> None:
    """Shades the values of ``s`` between the ``ends`` for which ``origin + s * along`` is in a region."""
    plane = np.column_stack([along, np.zeros_like(along)])
    for mark, polygons in _outlines(marks, origin, plane, [ends, np.array([0.0, 1.0])]):
        colour, hatch, _ = _LOOKS[mark.role]
        for polygon in polygons:
            low, high = polygon[:, 0].min(), polygon[:, 0].max()
            span = ax.axvspan if vertical else ax.axhspan
            span(low, high, color=colour, hatch=hatch, alpha=0.15, linewidth=0, zorder=0)
        if vertical:
            label(ax, mark.name, colour, ((low + high) / 2, 0.08), ax.get_xaxis_transform())
        else:
            label(ax, mark.name, colour, (0.93, (low + 3 * high) / 4), ax.get_yaxis_transform())


def _outlines(
    marks: list[Mark], origin: Array, plane: Array, ends: list[Array]
) -> list[tuple[Mark, list[Array]]]:
    """For each region in view, the polygons of the ``s`` with ``origin + plane @ s`` in it.

    ``origin`` may have several rows. Each shape is then cut at the first one that meets it.
    """
    found, view = [], grids.product(ends)[[0, 1, 3, 2]]
    for mark in marks:
        polygons: list[Array] = []
        for part in mark.region._shapes():
            cuts = (_section(part, point, plane, view) for point in np.atleast_2d(origin))
            polygons += itertools.islice(filter(len, cuts), 1)
        found += [(mark, polygons)] if polygons else []
    return found


def _section(part: dict[str, Any], origin: Array, plane: Array, polygon: Array) -> Array:
    for normal, offset in zip(*_faces(part, origin, plane)):
        polygon = clipped(polygon, normal @ plane, offset - normal @ origin)
    return polygon


def _faces(part: dict[str, Any], origin: Array, plane: Array) -> tuple[Array, Array]:
    if part["kind"] == "Polytope":
        return part["A"], part["b"]
    if part["kind"] == "Box":
        return box_faces(part["lower"], part["upper"])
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
