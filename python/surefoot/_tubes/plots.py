"""A tube's path and its extent."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from matplotlib.collections import PolyCollection

from surefoot._certificates.canvas import Canvas
from surefoot._certificates.outlines import clipped
from surefoot._support.checks import Array

#: A run passes each side of what is drawn with about this chance, at each step.
_RISK = 1e-3
_LABEL = "tube (holds 99.9% of runs on each side)"
_COLOUR = "#4c9be8"
_SIDES = 12
#: Longer tubes are drawn at evenly spaced steps.
_MAX_SECTIONS = 600


def draw(canvas: Canvas, path: Array, extents: Callable[[Array, float], Array]) -> None:
    """``extents`` is that of the core's ``Plant``."""
    ax, shown = canvas.ax, path @ canvas.plane.T
    is_first = not any(line.get_label() == "path" for line in ax.lines)
    style = {"color": "#0b3d91", "linewidth": 1.2, "zorder": 3.5, "label": "path" if is_first else None}
    band = {"color": _COLOUR, "linewidth": 0, "zorder": 1.5, "label": _LABEL if is_first else None}
    if len(canvas.plane) == 1:
        ax.fill_between(np.arange(len(path)), *extents(canvas.plane, _RISK)[:, 0].T, alpha=0.5, **band)  # type: ignore[arg-type]
        ax.plot(shown, **style)  # type: ignore[arg-type]
        return
    sizes = np.nan_to_num(np.ptp(extents(canvas.plane, _RISK), axis=2)).mean(axis=0)
    angles = np.arange(_SIDES) * np.pi / _SIDES
    normals = np.column_stack([np.cos(angles), np.sin(angles)]) / np.where(sizes > 0, sizes, 1.0)
    ends = extents(normals @ canvas.plane, _RISK)
    sections = []
    for limits in ends[np.isfinite(ends).all(axis=(1, 2))][:: 1 + len(ends) // _MAX_SECTIONS]:
        x, y = limits[0] / normals[0, 0], limits[_SIDES // 2] / normals[_SIDES // 2, 1]
        polygon = np.column_stack([x[[0, 1, 1, 0]], y[[0, 0, 1, 1]]])
        for normal, (low, high) in zip(normals, limits):
            polygon = clipped(clipped(polygon, normal, high), -normal, -low)
        sections.append(polygon)
    ax.add_collection(PolyCollection([section for section in sections if len(section)], **band))  # type: ignore[arg-type]
    ax.plot(*shown.T, **style)  # type: ignore[arg-type]
    ax.plot(*shown[0], "o", color="white", markeredgecolor="black", zorder=4)
