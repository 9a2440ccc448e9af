"""Which certificate a run in C follows. Python chooses by proving each tube, which C cannot."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from surefoot._certificates.grids import box_of
from surefoot._problems.regions import sample
from surefoot._results.choice import NOTHING, Choice
from surefoot._results.export.layers import packed
from surefoot._results.result import Result
from surefoot._support.checks import Array
from surefoot._tubes.certificate import Tube

#: A start's reach along an axis is the longest of these shares of the states' width that keeps its choice.
_SHARES = 0.5 ** np.arange(12, 0, -1)
_POINTS = 256
#: A grid that no listed start follows is written if it takes no more than this.
_SPARE_BYTES = 64_000


class Starts(NamedTuple):
    """The fields of ``Controller`` in ``source.c.in``."""

    points: Array
    reaches: Array
    choices: list[Choice]
    otherwise: int | None


def starts_of(result: Result, x0: Array | None, repeats: bool) -> Starts:
    """With ``x0`` and one round, every run follows what runs from there do."""
    is_alone = x0 is not None and not repeats
    listed = [own for own in (x0, None if is_alone else result._starts) if own is not None]
    points = np.vstack([np.zeros((0, result.system._n)), *listed])
    choices = [_choice(result, point) for point in points]
    otherwise = None if is_alone else _widest(result, choices)
    if {(choice.certificate, choice.entry) for choice in choices} <= {(otherwise, 0)}:
        return Starts(points[:0], points[:0], [], otherwise)
    if otherwise is None:
        return Starts(points, np.broadcast_to(_widths(result), points.shape), choices, None)
    reaches = [_reach(result, point, choice.certificate) for point, choice in zip(points, choices)]
    return Starts(points, np.array(reaches), choices, otherwise)


def _choice(result: Result, point: Array) -> Choice:
    """Where the task is satisfied at once, any will do. Runs from near there are held by a tube's end."""
    choice, certificates = result._choice(point), result._certificates
    tubes = [at for at, own in enumerate(certificates) if isinstance(own, Tube)]
    if not tubes or result._grid.strategy.locate(0, point)[0] not in result.spec.automaton.accepting:
        return choice
    nearest = min(tubes, key=lambda at: certificates[at].remoteness(point))
    return Choice(nearest, choice.lower, len(certificates[nearest].path) - 1)


def _widths(result: Result) -> Array:
    """Those of the states that it works on."""
    box = box_of(result.edges)
    widths = np.abs(result._grid.lift[0]) @ (box.upper - box.lower)
    return np.where(widths > 0, widths, widths.max())


def _widest(result: Result, choices: list[Choice]) -> int | None:
    """Of the grid and any parts, the one that proves the most over all states, if it is worth its room."""
    if (is_needed := not choices) and len(result._certificates) == 1:
        return 0
    is_plain = not (result.relation or result.system.sensor)
    means = {}
    for at, certificate in enumerate(result._certificates if is_plain else ()):
        if not isinstance(certificate, Tube):
            lower = certificate.lower_at(sample(box_of(result.edges), _POINTS, np.random.default_rng(0)))
            means[at] = np.mean(lower * (lower < 1))
    best = max(means, key=means.__getitem__, default=0)
    if is_needed or any(choice.certificate == best for choice in choices):
        return best
    is_small = best > 0 or (means.get(0, 0) > NOTHING and packed(result._grid).size <= _SPARE_BYTES)
    return best if is_small and means.get(best, 0) > NOTHING else None


def _reach(result: Result, point: Array, chosen: int) -> Array:
    widths, n = _widths(result), len(point)
    steps = np.multiply.outer([-1, 1], _SHARES[:, None, None] * np.diag(widths))
    rows = result.system._wrapped(point + steps.reshape(-1, n))
    own = result._certificates[chosen].lower_at(rows)
    is_kept = own > 0
    for other in result._certificates[:chosen] + result._certificates[chosen + 1 :]:
        is_kept &= other.raised(own, rows) <= own
    is_kept |= ~result.system._state_box._contains(rows)
    counts = np.cumprod(is_kept.reshape(2, -1, n).all(axis=0), axis=0).sum(axis=0)
    return widths * np.append(1e-9, _SHARES)[counts]
