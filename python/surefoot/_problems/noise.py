"""Noise, as users describe it and as the core takes it."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable
from statistics import NormalDist
from typing import Any, NamedTuple, ParamSpec

import numpy as np
from numpy.typing import ArrayLike, NDArray

from surefoot._problems.laws import (
    Table,  # Released pickles name it as part of this module.
    has_density,
    name_of,
    tabulate,
)
from surefoot._problems.regions import Box
from surefoot._support import checks
from surefoot._support.checks import Array, show
from surefoot._support.frozen import Frozen

#: Eigenvalues of a correlation matrix, and correlations, below this are rounding.
_ROUNDING = 1e-14
#: A state's noise is none below the first share of its gross size, and surely has a density above the second.
_CANCELLED, _CERTAIN = 1e-13, 1e-5

_Arguments = ParamSpec("_Arguments")


class Frame(NamedTuple):
    """Coordinates ``z`` with ``x = matrix @ z``, in which the noise has independent entries."""

    #: Both have ones on the diagonal.
    matrix: Array
    inverse: Array
    laws: list[float | Table]
    scale: Array


class Disturbance(NamedTuple):
    """Noise for a known number of states: ``mean + laws + directions.T @ standard normal``."""

    mean: Array
    #: For each state, a standard deviation or a table.
    laws: list[float | Table]
    directions: Array
    #: Whether each entry has a density.
    density: list[bool]
    #: A typical size of each entry.
    scale: Array
    #: If given, the entries are one of these rows, and the laws are only those of its columns.
    rows: Array | None = None

    @property
    def is_plain(self) -> bool:
        """Whether the laws say all, and are known."""
        return self.rows is None and not self.has_band

    @property
    def has_band(self) -> bool:
        return any(isinstance(law, Table) and law.band is not None for law in self.laws)

    def for_simulation(self, with_mean: bool = True) -> dict[str, Any]:
        """``Draw`` in ``src/controller/world.rs``."""
        size, noise = (
            len(self.laws),
            self if self.rows is None else self._replace(laws=[0.0] * len(self.laws)),
        )
        rows = np.zeros((0, size)) if self.rows is None else self.rows
        return {"mean": self.mean.tolist() if with_mean else [], "noise": noise.for_core(), "rows": rows}

    def typical(self, count: int, random: np.random.Generator) -> Array:
        """Evenly spread draws without the far tails, as rows. No bound rests on them."""
        if self.rows is not None:
            return self.mean + random.choice(self.rows, count)
        levels = np.linspace(0, 1, 2 * count + 1)[1::2]
        normal = np.array([*map(NormalDist().inv_cdf, levels)])
        columns = [
            law * normal if isinstance(law, float) else np.interp(levels, law.cdf, law.knots)
            for law in self.laws
        ]
        drawn = random.permuted(np.array([*columns, *[normal] * len(self.directions)]), axis=1).T
        return self.mean + drawn[:, : len(columns)] + drawn[:, len(columns) :] @ self.directions

    def for_core(self) -> dict[str, Any]:
        return {"laws": self.laws, "directions": self.directions}

    def frame(self, spans: Array) -> Frame:
        """The states with the most noise for their ``spans`` are kept, which shears a box the least."""
        n = len(spans)
        matrix, inverse = np.eye(n), np.eye(n)
        if not self.directions.size:
            return Frame(matrix, inverse, self.laws, self.scale)
        own = [law if isinstance(law, float) else 0.0 for law in self.laws]
        factor, std = np.vstack([np.diag(own), self.directions]).T, np.zeros(n)
        left = list(range(n))
        while left:
            sizes = np.linalg.norm(factor, axis=1)
            sizes[sizes <= _CANCELLED * self.scale] = 0
            left.remove(pivot := left[np.argmax((sizes / spans)[left])])
            std[pivot] = sizes[pivot]
            if not std[pivot]:
                break
            shares = factor[left] @ (factor[pivot] / std[pivot])
            matrix[left, pivot] = (
                np.where(np.abs(shares) > _ROUNDING * self.scale[left], shares, 0) / std[pivot]
            )
            factor[left] -= np.outer(matrix[left, pivot], factor[pivot])
            inverse[left] -= np.outer(matrix[left, pivot], inverse[pivot])
        laws = [float(size) if isinstance(law, float) else law for law, size in zip(self.laws, std)]
        return Frame(
            matrix, inverse, laws, np.where([isinstance(law, float) for law in laws], std, self.scale)
        )


def _by_name(constructor: Callable[_Arguments, None]) -> Callable[_Arguments, None]:
    """Says what to write in place of a positional argument, and keeps the signature."""

    @functools.wraps(constructor)
    def checked(*arguments: _Arguments.args, **named: _Arguments.kwargs) -> None:
        if len(arguments) > 1:
            raise TypeError(
                "Gaussian takes no positional arguments, so that a standard deviation is never read as a "
                "variance: write Gaussian(std=...) or Gaussian(cov=...)"
            )
        constructor(*arguments, **named)

    return checked


class Gaussian(Frozen):
    """The noise ``gain @ v`` with ``v ~ N(mean, cov)``. It may be correlated or singular.

    Parameters
    ----------
    std : scalar or vector
        Standard deviations of independent entries of ``v``. The default is 1.
    cov : scalar, vector or matrix
        In place of ``std``: the covariance of ``v``, or its diagonal.
    gain : scalar or matrix
        One row for each state. A vector is a single column.
    mean : scalar or vector
        The mean of ``v``. The default is 0.
    """

    std: Array | None
    cov: Array | None
    gain: Array | None
    mean: Array | None

    @_by_name
    def __init__(
        self,
        *,
        std: ArrayLike | None = None,
        cov: ArrayLike | None = None,
        gain: ArrayLike | None = None,
        mean: ArrayLike | None = None,
    ) -> None:
        if std is not None and cov is not None:
            raise ValueError("give either std (standard deviations) or cov (a covariance), not both")
        self._set(
            std=None if std is None else checks.vector("std", std),
            cov=None if cov is None else checks.matrix("cov", cov),
            gain=None if gain is None else checks.array("gain", gain),
            mean=None if mean is None else checks.vector("mean", mean),
        )
        if self.std is not None and (self.std < 0).any():
            raise ValueError(f"std is {show(self.std)}: a standard deviation must be at least 0")
        if self.gain is not None and (self.gain.ndim > 2 or self.gain.size == 0):
            raise ValueError(
                f"gain has shape {self.gain.shape}: it must be a matrix with a row for each state"
            )
        sizes = {len(self._root()), 1 if self.mean is None else self.mean.size, 1}
        if len(sizes) > 2:
            raise ValueError(f"mean and {'std' if cov is None else 'cov'} differ in size: give both the same")

    @property
    def _size(self) -> int:
        """The number of entries, where no system says it."""
        if self.gain is not None and self.gain.size > 1:
            return len(self.gain)
        return max(len(self._root()), 1 if self.mean is None else self.mean.size)

    def _root(self) -> Array:
        """A square root of the covariance of ``v``."""
        if self.cov is None:
            return np.diag(np.ones(1) if self.std is None else self.std)
        cov = np.diag(self.cov.ravel()) if 1 in self.cov.shape else self.cov
        if cov.shape[0] != cov.shape[1] or cov.size == 0:
            raise ValueError(f"cov has shape {cov.shape}: it must be square")
        std = np.sqrt(np.abs(np.diag(cov)))
        correlation = cov / np.outer(*2 * [np.where(std > 0, std, 1.0)])
        if np.abs(correlation - correlation.T).max() > 1e-6:
            raise ValueError("cov is not symmetric: pass a covariance, or use gain= for a factor of one")
        values, vectors = np.linalg.eigh((correlation + correlation.T) / 2)
        # The allowance lets through a singular covariance that was rounded to float32.
        if values[0] < -3e-7 * len(cov) or np.any(cov[std == 0]):
            raise ValueError(
                "cov is not positive semidefinite: a covariance has no negative eigenvalue. If rounding "
                "gave it one, pass a factor G with cov = G @ G.T as gain=G"
            )
        if np.array_equal(cov, np.diag(np.diag(cov))):
            return np.diag(std)
        return std[:, None] * vectors * np.sqrt(np.where(values > _ROUNDING * len(cov), values, 0.0))

    def _gain(self, states: int) -> Array:
        """With a row for each state."""
        gain = np.ones(1) if self.gain is None else self.gain
        if gain.size == 1:
            gain = gain.item() * np.eye(states)
        elif gain.ndim == 1 or (
            gain.shape == (1, states)
            and len(self._root()) == (1 if self.mean is None else self.mean.size) == 1
        ):
            gain = gain.reshape((1, -1) if states == 1 else (-1, 1))
        if len(gain) != states:
            raise ValueError(
                f"the noise's gain has shape {gain.shape}: it needs {states} rows, one for each state"
            )
        return gain

    def _gross(self, gain: Array) -> Array:
        """The size that each state's noise would have if nothing cancelled."""
        return (np.abs(gain) * np.linalg.norm(self._root(), axis=1)).sum(axis=1)

    def _sources(self, states: int) -> NDArray[np.bool_]:
        """Which states any noise enters, even if it cancels or is lost to rounding."""
        return ((self._gain(states) != 0) & self._root().any(axis=1)).any(axis=1)

    def _moments(self, states: int) -> tuple[Array, Array]:
        """The mean, and a matrix ``G`` of full column rank with covariance ``G G'``."""
        root, mean, gain = self._root(), np.zeros(1) if self.mean is None else self.mean, self._gain(states)
        size = gain.shape[1]
        for name, found in (("std" if self.cov is None else "cov", len(root)), ("mean", mean.size)):
            if found not in (1, size):
                each = "state" if self.gain is None else "column of gain"
                raise ValueError(f"the noise's {name} has size {found}: it needs {size}, one for each {each}")
        factor = gain @ root if len(root) == size else gain * root
        if np.abs(factor).max() > 1e150:
            raise ValueError("the noise's covariance overflows: rescale the states")
        factor[np.linalg.norm(factor, axis=1) <= _CANCELLED * self._gross(gain)] = 0
        return gain @ np.broadcast_to(mean, size), independent_columns(factor)

    def _disturbance(self, states: int) -> Disturbance:
        mean, factor = self._moments(states)
        std, correlation, coupled = correlations(factor)
        own, directions = np.ones(states), []
        if coupled.any():
            # As much of the variance as possible goes on the axes, where it is cheapest.
            rest = correlation * np.outer(coupled, coupled)
            least = np.linalg.eigvalsh(rest[np.ix_(coupled, coupled)])[0]
            own[coupled] = least if least > _ROUNDING * states else 0.0
            rest -= np.diag(own * coupled)
            while np.diag(rest).max() > _ROUNDING * states:
                # The variances start out equal, and rounding or the states' order must not pick one.
                pivot = np.argmax(np.diag(rest) + 1e-6 * np.sum(rest**2, axis=1))
                row = rest[pivot]
                column = np.where(np.abs(row) > _ROUNDING, row, 0.0) / np.sqrt(row[pivot])
                rest -= np.outer(column, column)
                if np.count_nonzero(column) == 1:
                    own += column**2
                else:
                    directions.append(std * column)
        laws = (std * np.sqrt(own)).tolist()
        density = (std > _CERTAIN * self._gross(self._gain(states))).tolist()
        return Disturbance(mean, laws, np.reshape(directions, (-1, states)), density, std)

    def __repr__(self) -> str:
        return f"Gaussian({', '.join(f'{k}={show(v)}' for k, v in vars(self).items() if v is not None)})"


def independent_columns(factor: Array) -> Array:
    """A matrix of full column rank with the same ``factor @ factor.T``."""
    factor = factor[:, factor.any(axis=0)]
    if factor.size == 0:
        return factor
    std = np.linalg.norm(factor, axis=1, keepdims=True)
    _, values, rows = np.linalg.svd(factor / np.where(std > 0, std, 1.0), full_matrices=False)
    rank = int((values > 1e-13).sum())
    return factor if rank == factor.shape[1] else factor @ rows[:rank].T


def correlations(factor: Array) -> tuple[Array, Array, NDArray[np.bool_]]:
    """The standard deviations, the correlation matrix, and which entries are correlated with others."""
    std = np.linalg.norm(factor, axis=1)
    unit = factor / np.where(std > 0, std, 1.0)[:, None]
    correlation = unit @ unit.T
    correlation[np.abs(correlation) < _ROUNDING] = 0
    return std, correlation, np.count_nonzero(correlation, axis=1) > 1


class Uniform(Frozen):
    """Noise that is uniform on the box from ``lower`` to ``upper``. Scalars stand for every state."""

    lower: Array
    upper: Array

    def __init__(self, lower: ArrayLike, upper: ArrayLike) -> None:
        box = Box(lower, upper)
        if not box._is_bounded:
            raise ValueError("lower and upper of uniform noise must be finite")
        self._set(lower=box.lower, upper=box.upper)

    @property
    def _size(self) -> int:
        return self.lower.size

    def _disturbance(self, states: int) -> Disturbance:
        if self.lower.size not in (1, states):
            raise ValueError(
                f"the noise has {self.lower.size} entries: it needs {states}, one for each state"
            )
        mean, half = (
            np.broadcast_to(v / 2, states) for v in (self.upper + self.lower, self.upper - self.lower)
        )
        laws = [Table(np.array([-h, h]), np.array([0.0, 1.0]), 0.0) if h > 0 else 0.0 for h in half]
        return Disturbance(mean, laws, np.zeros((0, states)), (half > 0).tolist(), half)

    def __repr__(self) -> str:
        return f"Uniform({show(self.lower)}, {show(self.upper)})"


class Independent(Frozen):
    """Noise with independent entries: one frozen `scipy.stats` law for each state, or each entry of ``w``.

    Laws may be continuous or discrete. A number stands for an entry without noise. Each law's
    distribution function is tabulated once, and what the table misses is charged to the bounds.
    """

    _names: tuple[str, ...]
    _tables: tuple[Table, ...]
    _density: tuple[bool, ...]

    def __init__(self, laws: Iterable[Any]) -> None:
        listed = [laws] if hasattr(laws, "cdf") else laws
        if not isinstance(listed, Iterable) or not (listed := list(listed)):
            raise TypeError("laws must be a list with one frozen scipy.stats law for each state")
        tables = tuple(tabulate(f"laws[{at}]", law) for at, law in enumerate(listed))
        self._set(
            _names=tuple(map(name_of, listed)),
            _tables=tables,
            _density=tuple(map(has_density, listed, tables)),
        )

    @property
    def _size(self) -> int:
        return len(self._tables)

    def _disturbance(self, states: int) -> Disturbance:
        if len(self._tables) != states:
            raise ValueError(f"the noise has {len(self._tables)} laws: it needs {states}, one for each state")
        quartiles = np.array([np.interp([0.25, 0.75], table.cdf, table.knots) for table in self._tables])
        density = list(self._density)
        return Disturbance(
            np.zeros(states), list(self._tables), np.zeros((0, states)), density, np.ptp(quartiles, axis=1)
        )

    def __repr__(self) -> str:
        return f"Independent([{', '.join(self._names)}])"
