"""Closed sets."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from surefoot._support import checks
from surefoot._support.checks import Array, show
from surefoot._support.frozen import Frozen


class Region(Frozen):
    """A closed set of outputs: a `Box`, a `Polytope`, a `Ball`, or a union ``a | b`` of them."""

    _origin = "Box, Polytope or Ball"

    @property
    def dimension(self) -> int:
        """The number of entries of a point."""
        raise NotImplementedError

    def contains(self, y: ArrayLike) -> bool | NDArray[np.bool_]:
        """Whether the point ``y`` is in the set, or which rows of a ``(k, p)`` array are."""
        rows, single = checks.points("y", y, self.dimension)
        inside = self._contains(rows)
        return bool(inside[0]) if single else inside

    def __or__(self, other: Region) -> Region:
        if not isinstance(other, Region):
            return NotImplemented
        if other.dimension != self.dimension:
            raise ValueError(
                f"cannot unite regions of dimensions {self.dimension} and {other.dimension}: make them equal"
            )
        return Union._of(parts=self._parts() + other._parts())

    def _contains(self, rows: Array) -> NDArray[np.bool_]:
        raise NotImplementedError

    def _parts(self) -> tuple[Region, ...]:
        return (self,)

    def _shapes(self) -> list[dict[str, Any]]:
        """The parts as plain data, for the core and for files."""
        return [{"kind": type(part).__name__, **vars(part)} for part in self._parts()]


class Box(Region):
    """The set ``lower <= y <= upper``. Sides may be infinite, and a scalar stands for every axis.

    >>> Box([0, 0], [1, np.inf]).contains([1, 5])
    True
    """

    lower: Array
    upper: Array

    def __init__(self, lower: ArrayLike, upper: ArrayLike) -> None:
        low = checks.vector("lower", lower, infinite=True)
        high = checks.vector("upper", upper, infinite=True)
        if low.size != high.size and np.ndim(lower) and np.ndim(upper):
            raise ValueError(
                f"lower has {low.size} entries but upper has {high.size}: give both one for each axis"
            )
        low, high = (np.array(side) for side in np.broadcast_arrays(low, high))
        for axis in np.flatnonzero((low > high) | (low == np.inf) | (high == -np.inf)):
            raise ValueError(
                f"the box is empty along axis {axis}, where lower is {low[axis]:g} and upper is "
                f"{high[axis]:g}: write Box(lower corner, upper corner)"
            )
        self._set(lower=low, upper=high)

    @property
    def dimension(self) -> int:
        return self.lower.size

    @property
    def _is_bounded(self) -> bool:
        return bool(np.isfinite(self.lower).all() and np.isfinite(self.upper).all())

    @property
    def _rest(self) -> Array:
        """The point that is nearest to 0."""
        return np.zeros(self.dimension).clip(self.lower, self.upper)

    def _contains(self, rows: Array) -> NDArray[np.bool_]:
        return np.all((self.lower <= rows) & (rows <= self.upper), axis=1)

    def __repr__(self) -> str:
        return f"Box({show(self.lower)}, {show(self.upper)})"


def or_everything(box: Box | None, dimension: int) -> Box:
    return box or Box._of(lower=np.full(dimension, -np.inf), upper=np.full(dimension, np.inf))


def bounded(box: Box, lower: ArrayLike, upper: ArrayLike) -> Box:
    """The box, with ``lower`` and ``upper`` in place of its infinite sides."""
    if box._is_bounded:
        return box
    return Box(
        np.where(np.isfinite(box.lower), box.lower, lower), np.where(np.isfinite(box.upper), box.upper, upper)
    )


def sample(box: Box, count: int, random: np.random.Generator) -> Array:
    """Points of a box. An infinite side is taken to lie 2 beyond the other, or 1 from the origin."""
    box = bounded(box, np.nan_to_num(box.upper - 2, posinf=-1), np.nan_to_num(box.lower + 2, neginf=1))
    return random.uniform(box.lower, box.upper, (count, box.dimension))


def box_faces(lower: Array, upper: Array) -> tuple[Array, Array]:
    """The finite sides of a box, as ``normals @ y <= offsets``."""
    normals, offsets = np.vstack([np.eye(len(lower)), -np.eye(len(lower))]), np.append(upper, -lower)
    return normals[np.isfinite(offsets)], offsets[np.isfinite(offsets)]


def linear_range(matrix: Array, lower: Array, upper: Array) -> tuple[Array, Array]:
    """The least and greatest ``matrix @ x`` over a box."""
    with np.errstate(invalid="ignore"):
        ends = np.where(matrix == 0, 0.0, np.array([matrix * lower, matrix * upper]))
    return ends.min(axis=0).sum(axis=1), ends.max(axis=0).sum(axis=1)


class Polytope(Region):
    """The set ``A y <= b``. It may be unbounded, flat or empty."""

    A: Array
    b: Array

    def __init__(self, A: ArrayLike, b: ArrayLike) -> None:
        offsets = checks.vector("b", b)
        normals = checks.matrix("A", A, column=offsets.size > 1)
        if len(normals) != offsets.size or normals.size == 0:
            raise ValueError(
                f"A has shape {normals.shape} but b has {offsets.size} entries: A needs a row for each"
            )
        self._set(A=normals, b=offsets)

    @classmethod
    def from_vertices(cls, points: ArrayLike) -> Polytope:
        """The convex hull of the rows of ``points``, which must not be flat."""
        vertices = checks.matrix("points", points, column=True)
        if vertices.size == 0:
            raise ValueError("points is empty: give one vertex in each row")
        if vertices.shape[1] == 1:
            return cls([[-1], [1]], [-vertices.min(), vertices.max()])
        from scipy.spatial import ConvexHull, QhullError

        # The hull is found in a unit box, so that neither a far origin nor units cost it a face.
        extent = np.ptp(vertices, axis=0)
        extent[extent == 0] = 1
        try:
            faces = ConvexHull((vertices - vertices.mean(axis=0)) / extent).equations[:, :-1]
        except QhullError:
            raise ValueError(
                f"points are flat: they span fewer than {vertices.shape[1]} dimensions. Add a vertex off "
                "their plane, or use Polytope(A, b) or a Box, which may be flat"
            ) from None
        normals = faces[np.sort(np.unique(faces.round(12) + 0.0, axis=0, return_index=True)[1])] / extent
        normals /= np.linalg.norm(normals, axis=1, keepdims=True)
        return cls(normals, _products(vertices, normals).max(axis=0))

    @property
    def dimension(self) -> int:
        return self.A.shape[1]

    def _contains(self, rows: Array) -> NDArray[np.bool_]:
        return np.all(_products(rows, self.A) <= self.b, axis=1)

    def __repr__(self) -> str:
        return f"Polytope({show(self.A)}, {show(self.b)})"


def _products(rows: Array, normals: Array) -> Array:
    """``rows @ normals.T``, rounded as the core rounds it, so that both agree on a face."""
    return sum((np.outer(x, a) for x, a in zip(rows.T, normals.T)), np.zeros((len(rows), len(normals))))


class Ball(Region):
    """The set ``|y - center| <= radius``, in the Euclidean norm."""

    center: Array
    radius: float

    def __init__(self, center: ArrayLike, radius: float) -> None:
        self._set(center=checks.vector("center", center), radius=checks.number("radius", radius))

    @property
    def dimension(self) -> int:
        return self.center.size

    def _contains(self, rows: Array) -> NDArray[np.bool_]:
        return np.linalg.norm(rows - self.center, axis=1) <= self.radius

    def __repr__(self) -> str:
        return f"Ball({show(self.center)}, {self.radius:g})"


class Union(Region):
    """What ``a | b`` gives."""

    parts: tuple[Region, ...]

    @property
    def dimension(self) -> int:
        return self.parts[0].dimension

    def _contains(self, rows: Array) -> NDArray[np.bool_]:
        return np.any([part._contains(rows) for part in self.parts], axis=0)

    def _parts(self) -> tuple[Region, ...]:
        return self.parts

    def __repr__(self) -> str:
        return " | ".join(map(repr, self.parts))
