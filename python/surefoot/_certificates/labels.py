"""Names in a picture, which make way for each other whenever it is drawn."""

from __future__ import annotations

import itertools
from typing import Any

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.patheffects import withStroke
from matplotlib.text import Annotation
from matplotlib.transforms import Bbox, Transform

#: Where a name may move, in its own widths and heights, from near to far.
_MOVES = sorted(
    itertools.product(
        [0, 0.3, -0.3, 0.6, -0.6, 1.2, -1.2, 2.4, -2.4], [half / 2 for half in range(16, -17, -1)]
    ),
    key=lambda move: (3 * move[0]) ** 2 + move[1] ** 2,
)


class _Arranger(Artist):
    """It is drawn before the names, when the picture's size is known."""

    def __init__(self) -> None:
        super().__init__()
        self.labels: list[Annotation] = []
        self.set_in_layout(False)

    def draw(self, renderer: Any) -> None:
        taken: list[Bbox] = []
        for own in self.labels:
            if own.axes is None:
                continue
            own.set_position((0, 0))
            box, frame = own.get_window_extent(renderer).padded(renderer.points_to_pixels(1)), own.axes.bbox
            moved = (box.translated(x * box.width, y * box.height) for x, y in _MOVES)
            free = (place for place in moved if not place.count_overlaps(taken))
            place = next(
                (place for place in free if frame.contains(*place.p0) and frame.contains(*place.p1)), box
            )
            x, y = (place.p0 - box.p0) / renderer.points_to_pixels(1)
            own.set_position((x, y))
            taken.append(place)


def label(ax: Axes, name: str, colour: str, point: Any, transform: Transform) -> None:
    arranger = next((own for own in ax.artists if isinstance(own, _Arranger)), None)
    if arranger is None:
        ax.add_artist(arranger := _Arranger())
    made = ax.annotate(
        "".join(letter if letter.isprintable() else " " for letter in name),
        tuple(point),
        (0, 0),
        xycoords=transform,
        textcoords="offset points",
        color=colour,
        ha="center",
        va="center",
        parse_math=False,
        usetex=False,
        path_effects=[withStroke(linewidth=3, foreground="white")],
        zorder=5,
        in_layout=False,
    )
    arranger.labels.append(made)
