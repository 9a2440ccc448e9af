"""SciPy's laws as tables of their distribution functions."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from . import _checks
from ._checks import Array


class Table(NamedTuple):
    """A distribution function at knots. ``Table`` in ``src/noise.rs`` says what ``blur`` means."""

    knots: Array
    cdf: Array
    blur: float


def name_of(law: Any) -> str:
    if not hasattr(law, "dist"):
        return str(getattr(law, "name", law))
    arguments = [*map(str, law.args), *(f"{key}={value}" for key, value in law.kwds.items())]
    return f"{law.dist.name}({', '.join(arguments)})"


def _is_discrete(law: Any) -> bool:
    if hasattr(law, "ppf"):
        return hasattr(getattr(law, "dist", law), "pmf")
    return hasattr(law, "pmf") and bool(law.pmf(law.icdf(0.5)) > 0)


def has_density(law: Any) -> bool:
    """Only SciPy's own continuous laws are trusted to have no atoms."""
    return type(getattr(law, "dist", law)).__module__.startswith("scipy.stats") and not _is_discrete(law)


def _atoms(name: str, law: Any, levels: Array) -> Table:
    """A shift is added last, since SciPy finds no mass at a shifted atom that is off by rounding."""
    shift, family = 0.0, getattr(law, "dist", law)
    if family is not law:
        named = dict(law.kwds)
        shift = named.pop("loc", sum(law.args[family.numargs :]))
        law = family(*law.args[: family.numargs], **named)
    atoms = getattr(family, "xk", None)
    if atoms is None:
        quantiles = law.ppf(levels) if hasattr(law, "ppf") else law.icdf(levels)
        quantiles = quantiles[np.isfinite(quantiles)].round()
        atoms = np.union1d(quantiles, quantiles[0] + np.arange(min(np.ptp(quantiles) + 1, 2**20)))
    cdf = np.concatenate([[0], np.cumsum(law.pmf(atoms))])
    if not 0 < cdf[-1] <= 1 + 1e-9:
        raise ValueError(f"the probabilities of {name} sum to {cdf[-1]:.12g}: they must sum to 1")
    return Table((atoms + float(shift)).repeat(2), (cdf / max(cdf[-1], 1)).repeat(2)[1:-1], 0.0)


def tabulate(name: str, law: Any) -> Table:
    if isinstance(law, int | float | np.number):
        return Table(np.full(2, _checks.number(name, law, -np.inf)), np.array([0.0, 1.0]), 0.0)
    quantile: Any = getattr(law, "ppf", getattr(law, "icdf", None))
    tail = np.geomspace(1e-12, 1e-3, 200)
    levels = np.concatenate([tail, np.linspace(0, 1, 1001)[2:-2], 1 - tail[::-1]])
    try:
        with np.errstate(all="ignore"):
            single, quantiles = np.ndim(quantile(0.5)) == 0, quantile(levels)
    except (TypeError, ValueError):
        single = False
    if not single:
        raise TypeError(f"{name} must be one frozen scipy.stats law, such as scipy.stats.laplace(scale=0.1)")
    quantiles = np.unique(quantiles[np.isfinite(quantiles)])
    if quantiles.size == 0:
        raise ValueError(f"{name} gives NaN: check its parameters, and that its scale is above 0")

    if _is_discrete(law):
        return _atoms(name, law, levels)

    first, median, third = quantile([0.25, 0.5, 0.75])
    low, high = np.clip(quantiles[[0, -1]], median - 50 * (third - first), median + 50 * (third - first))
    even = np.linspace(low, high, 2**16 + 1)
    knots = np.unique(np.concatenate([quantiles, even]))
    with np.errstate(all="ignore"):
        cdf = np.asarray(law.cdf(knots), dtype=np.float64)
    if not np.isfinite(cdf).all() or high <= low:
        raise ValueError(f"{name} has no usable distribution function: check its parameters")
    return Table(knots, np.maximum.accumulate(cdf).clip(0, 1), float(np.diff(even).max()))
