"""Noise from logged data."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from surefoot._problems.laws import Table
from surefoot._problems.noise import Disturbance, Gaussian, Independent, Uniform
from surefoot._support import checks, display
from surefoot._support.checks import Array
from surefoot._support.frozen import Frozen

#: The ranks that a band rests on lie this many of their standard deviations apart.
_SPACING = 0.4


class Samples(Frozen):
    """Noise that is known from logged residuals.

    Parameters
    ----------
    data : array of shape (k, n), or (k,) for one entry
        One draw in each row.
    confidence : float, optional
        Without it, the noise is one of the rows, each as likely. With it, the bounds hold for the unknown law
        behind the data, with this probability over the drawing of the data. That assumes that the rows are
        independent draws of one law, and that its columns are independent.
    """

    data: Array
    confidence: float | None

    def __init__(self, data: ArrayLike, *, confidence: float | None = None) -> None:
        rows = checks.matrix("data", data, column=True)
        if rows.size == 0:
            raise ValueError("data is empty: give one residual in each row")
        if (
            confidence is not None
            and not 0 < (confidence := checks.number("confidence", confidence, -np.inf)) < 1
        ):
            raise ValueError(f"confidence is {confidence:g}: it must be above 0 and below 1, such as 0.99")
        self._set(data=rows, confidence=confidence)

    @property
    def _size(self) -> int:
        return self.data.shape[1]

    def _disturbance(self, states: int, is_empirical: bool = False) -> Disturbance:
        """If ``is_empirical``, the law of the samples themselves, whatever the confidence."""
        if self._size != states:
            raise ValueError(
                f"the noise's data has shape {self.data.shape}: it needs {display.count(states, 'column')}, "
                "one for each state, and one residual in each row"
            )
        columns, none = np.sort(self.data, axis=0).T, np.zeros((0, states))
        # The narrower of two spreads, so that neither outliers nor many equal values mislead.
        quartiles, std = np.ptp(np.quantile(columns, [0.25, 0.75], axis=1), axis=0), columns.std(axis=1)
        varies = columns[:, 0] < columns[:, -1]
        scale = np.where(quartiles > 0, quartiles, std) * varies
        if self.confidence is not None and not is_empirical:
            risk = -np.expm1(np.log(self.confidence) / states)
            return Disturbance(
                np.zeros(states), [band(column, risk) for column in columns], none, [False] * states, scale
            )
        laws = [_empirical(column) if own else 0.0 for column, own in zip(columns, varies)]
        rows = self.data * varies if varies.sum() > 1 and self.confidence is None else None
        return Disturbance(columns[:, 0] * ~varies, laws, none, [False] * states, scale, rows)

    def __repr__(self) -> str:
        confidence = "" if self.confidence is None else f", confidence={self.confidence:g}"
        return f"Samples(<{display.count(len(self.data), 'row')}>{confidence})"


def _empirical(values: Array) -> Table:
    atoms, counts = np.unique(values, return_counts=True)
    return Table(atoms.repeat(2), (np.cumsum([0, *counts]) / len(values)).repeat(2)[1:-1], 0.0)


def band(ordered: Array, risk: float) -> Table:
    """A band that holds the law behind these sorted draws, but with the chance ``risk``.

    For any law, the draw of rank ``k`` has ``F(x-) <= U <= F(x)``, where ``U`` has the law ``Beta(k, n + 1 -
    k)``. Each of some ranks gets a share of the risk, and those in the tails get the most.
    """
    from scipy.special import betaincinv

    n, near = len(ordered), [1]
    while (rank := near[-1] + max(1, int(_SPACING * np.sqrt(near[-1] * (1 - near[-1] / n))))) <= (n + 1) / 2:
        near.append(rank)
    ranks = np.union1d(near, n + 1 - np.array(near))
    shares = np.diff(ranks, prepend=0) / np.minimum(ranks, n + 1 - ranks)
    # The last factor is room for the error of the quantiles.
    each = risk / 2 * shares / shares.sum() * (1 - 1e-6)
    least, most = betaincinv(ranks, n + 1 - ranks, each), 1 - betaincinv(n + 1 - ranks, ranks, each)
    least = np.maximum.accumulate(np.append(0, least))
    most = np.minimum.accumulate(np.append(most, 1)[::-1])[::-1]
    middles, doubts = (least + most) / 2, np.abs(most - least) / 2
    return Table(ordered[ranks - 1].repeat(2), middles.repeat(2)[1:-1], 0.0, _at_knots(doubts))


def _at_knots(doubts: Array) -> Array:
    """Between the two knots of an atom, the doubt is the larger of those beside it."""
    return np.append(np.column_stack([doubts[:-1], np.maximum(doubts[:-1], doubts[1:])]), doubts[-1])


Noise = Gaussian | Uniform | Independent | Samples


def checked_noise(name: str, noise: object) -> Noise:
    if not isinstance(noise, Noise):
        logged = ". For logged residuals, write Samples(data)" if isinstance(noise, np.ndarray | list) else ""
        raise TypeError(
            f"{name} must be a Gaussian, Uniform, Independent or Samples, such as Gaussian(std=0.1), not "
            f"{checks.describe(noise)}{logged}"
        )
    return noise


def playable(noise: Noise, size: int) -> Disturbance:
    """The law that simulations draw from."""
    return noise._disturbance(size, True) if isinstance(noise, Samples) else noise._disturbance(size)
