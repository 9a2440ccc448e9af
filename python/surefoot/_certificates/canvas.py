"""What a certificate draws itself on."""

from __future__ import annotations

from typing import NamedTuple

from matplotlib.axes import Axes

from surefoot._support.checks import Array


class Canvas(NamedTuple):
    ax: Axes
    #: Takes a state to the two coordinates of the picture, or to the one that is drawn against time.
    plane: Array
