"""Where the cells go: at first by the noise and the motion, and later by what the last grid lost."""

from __future__ import annotations

import math
from collections.abc import Callable
from itertools import pairwise

import numpy as np

from surefoot._cells.slopes import Strains
from surefoot._certificates.grids import Edges
from surefoot._problems.noise import Frame
from surefoot._problems.regions import Box, sample
from surefoot._problems.systems import System
from surefoot._support.checks import Array, Mask

#: The steps over which noise is taken to spread, and the cells that a step's motion should cross at most.
_SPREAD, _CROSSED = 3, 8
#: The power with which the first shape follows those scales, and the most that they count as differing by.
_TRUST, _SKEW = 0.85, 16
#: From one grid to the next, an interval is cut into at least and at most this many.
_COARSER, _FINER = 0.6, 5.0
#: Each axis is taken to lose at least this share of what the mean one does, and this share of it evenly.
_IDLE, _EVEN = 0.01, 0.002
#: What a box of the lattice costs against a cell, and the most boxes for a cell, by the number of states.
_LATTICE_PRICE, _LATTICE_SIZE = 0.7, {1: 4.0, 2: 4.0, 3: 3.0, 4: 3.0}


def first_shape(system: System, domain: Box, cells: float) -> Array:
    """About ``cells`` cells in all. Those along an axis resolve its noise, and what it does to noisy axes."""
    random, spans, n = np.random.default_rng(0), domain.upper - domain.lower, system._n
    x, u = sample(domain, 32, random), sample(system._input_box, 32, random)
    with np.errstate(all="ignore"):
        means = system._mean.at(x, u)
        slopes = [(system._mean.at(x + 1e-3 * step, u) - means) / 1e-3 for step in np.diag(spans)]
        A = np.median(np.nan_to_num(np.abs(slopes) / spans), axis=1).T.clip(0, 1)
        motion = np.median(np.nan_to_num(np.abs(means - x) / spans), axis=0)
        scales = own = system._disturbance.scale / spans
        for _ in range(_SPREAD - 1):
            scales = np.hypot(own, np.linalg.norm(A * scales, axis=1))
        scales = np.where(scales > 0, np.maximum(scales, motion / _CROSSED**2), np.inf)
        scales = np.minimum(scales, (scales[:, None] / A).min(axis=0))
        scales = np.where(np.isfinite(scales) | (motion == 0), scales, motion / _CROSSED).clip(1e-4, 1)
    return scaled(np.ones(n), np.minimum(scales, _SKEW * scales.min()) ** -_TRUST, cells)


def _least(is_enough: Callable[[float], bool]) -> float:
    """The positive number from which a condition holds, by bisection."""
    low, high = -80.0, 80.0
    for _ in range(50):
        middle = (low + high) / 2
        low, high = (low, middle) if is_enough(math.exp(middle)) else (middle, high)
    return math.exp(high)


def scaled(shape: Array, weights: Array, growth: float) -> Array:
    """``growth`` times the cells. Each axis grows in proportion to its weight, and none shrinks."""
    factor = _least(lambda factor: bool(np.prod(np.maximum(factor * weights, 1)) >= growth))
    return shape * np.maximum(factor * weights, 1)


def aligned_edges(low: float, high: float, faces: Array, count: int) -> Array:
    """About ``count`` nearly equal cells, with a line on each face that makes no sliver."""
    width, marks = (high - low) / count, [low]
    for face in faces:
        if marks[-1] + width / 4 < face < high - width / 4:
            marks.append(face)
    spans = [(a, b, max(1, math.ceil((b - a) / width - 0.1))) for a, b in pairwise([*marks, high])]
    return np.concatenate([*(np.linspace(*span, endpoint=False) for span in spans), [high]])


def recut(edges: Array, parts: Array, faces: Array) -> Array:
    """Cuts each interval into about its number of ``parts``, with a line on each of a few faces."""
    counted, least = np.concatenate([[0], np.cumsum(parts)]), 1e-6 if len(faces) <= parts.sum() else 0.5
    marks = [(edges[0], 0.0)]
    for face, place in zip(faces, np.interp(faces, edges, counted)):
        if marks[-1][1] + least < place < counted[-1] - least:
            marks.append((face, place))
    pieces = []
    for (start, first), (_, last) in pairwise([*marks, (edges[-1], counted[-1])]):
        places = np.linspace(first, last, max(1, round(last - first)), endpoint=False)
        pieces += [[start], np.interp(places[1:], counted, edges)]
    return np.unique(np.concatenate([*pieces, edges[-1:]]))


def _parts(strains: Array, edges: Array, typical: float) -> Array:
    """Intervals should be cut in proportion to these, as a loss falls with the square of the parts."""
    even = np.diff(edges) / (edges[-1] - edges[0])
    strains = strains + max(_IDLE * typical - strains.sum(), 0) / len(even)
    roots = np.pad(np.cbrt(strains + _EVEN * strains.sum() * even**3 / np.sum(even**3)), 1, mode="edge")
    roots = np.maximum(roots[1:-1], (roots[:-2] + 2 * roots[1:-1] + roots[2:]) / 4)
    return roots * np.sqrt(roots.sum())


def _moved(strains: Array, edges: Array, onto: Array) -> Array:
    return np.diff(np.interp(onto, edges, np.concatenate([[0], np.cumsum(strains)])))


def _count(parts: list[Array]) -> float:
    return math.prod(max(axis.sum(), 1) for axis in parts)


class Grading:
    """Finer grids and lattices on which every interval should lose alike, by the strains ``found`` on a grid.

    Along an axis where the ``noise`` has none, the cells are the lattice. The ``fixed`` axes stay as they
    are.
    """

    def __init__(self, edges: Edges, found: list[Strains], noise: Frame, fixed: Mask) -> None:
        self.edges, self.marks, self.quiet, self.fixed = edges, found[-1].marks, noise.scale == 0, fixed
        self.strains, on_marks = [], []
        for axis, (lines, marks) in enumerate(zip(edges, self.marks)):
            on_marks.append(
                np.sum([_moved(part.lattice[axis], part.marks[axis], marks) for part in found], 0)
            )
            self.strains.append(np.sum([part.cells[axis] for part in found], axis=0))
            if self.quiet[axis]:
                # In the noise's coordinates the axis may be shifted.
                shift = (marks[0] - lines[0] + marks[-1] - lines[-1]) / 2
                is_sheared = np.count_nonzero(noise.inverse[axis]) > 1
                self.strains[-1] += _moved(on_marks[-1], marks - shift * is_sheared, lines)
            self.strains[-1] *= not fixed[axis]
        self.total = float(sum(strains.sum() for strains in self.strains))
        typical = max(self.total / len(edges), 1e-30)
        self.cells = [_parts(*pair, typical) for pair in zip(self.strains, edges)]
        self.boxes = [_parts(*pair, typical) for pair in zip(on_marks, self.marks)]

    def _cut(self, wanted: list[Array], factor: float) -> list[Array]:
        return [
            0 * parts + 1 if is_fixed else (factor * parts).clip(_COARSER, _FINER)
            for parts, is_fixed in zip(wanted, self.fixed)
        ]

    def _factor(self, growth: float) -> float:
        cells = growth * math.prod(len(axis) - 1 for axis in self.edges)
        return _least(lambda factor: _count(self._cut(self.cells, factor)) >= cells)

    def gain(self, growth: float) -> float:
        """The loss of the graded grid, over that of one that is cut evenly."""
        parts = self._cut(self.cells, self._factor(growth))
        left = sum(np.sum(strains / own**2) for strains, own in zip(self.strains, parts))
        return float(left / self.total * growth ** (2 / len(parts)))

    def grid(self, growth: float, faces: list[Array]) -> tuple[Edges, Edges]:
        """The edges of ``growth`` times the cells, and of their lattice."""
        cells = self._cut(self.cells, factor := self._factor(growth))

        def is_large(factor: float) -> bool:
            sides = zip(cells, self._cut(self.boxes, factor), self.quiet)
            lattice = [own if is_quiet else other for own, other, is_quiet in sides]
            return _count(lattice) >= _LATTICE_SIZE[len(cells)] * _count(cells)

        boxes = self._cut(self.boxes, min(factor / math.sqrt(_LATTICE_PRICE), _least(is_large)))
        return tuple(map(recut, self.edges, cells, faces)), tuple(map(recut, self.marks, boxes, faces))
