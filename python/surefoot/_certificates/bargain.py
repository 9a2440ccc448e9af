"""The terms on which a route may trade some of its lower bound for a cheaper controller."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from surefoot._certificates.interface import Certificate
from surefoot._problems.costs import Cost, Wish
from surefoot._support.checks import Array


class Bargain(NamedTuple):
    wish: Wish
    cost: Cost
    #: States, and the least lower bound that may be left at each.
    points: Array
    floors: Array
    #: About the mean cost and the mean length of a controller's runs from some states.
    bill: Callable[[Certificate, Array], tuple[float, float]]
