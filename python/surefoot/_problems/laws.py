"""SciPy's laws as tables of their distribution functions."""

from __future__ import annotations

import contextlib
import functools
import inspect
import itertools
import time
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from surefoot._support import checks
from surefoot._support.checks import Array

_MOST_ATOMS = 2**20
#: A table stops short of this much mass at either end.
_TAIL = 1e-12
#: A part of a law that is narrower than this share of the whole counts as an atom.
_GRAIN = 1e-9
#: Some laws are integrated numerically, point by point. Each stage of refining stops after about this long.
_SECONDS = 4.0


class Table(NamedTuple):
    """A distribution function at knots. ``Table`` in ``src/noise.rs`` explains ``blur`` and ``band``."""

    knots: Array
    cdf: Array
    blur: float
    band: Array | None = None

    @property
    def atoms(self) -> tuple[Array, Array] | None:
        """The values and their chances, if the law is known to be discrete."""
        masses, is_point = np.diff(self.cdf), np.diff(self.knots) == 0
        if self.blur or self.band is not None or masses[~is_point].any():
            return None
        return self.knots[1:][masses > 0], masses[masses > 0]

    def times(self, factor: float) -> Table:
        """The law of a multiple."""
        if factor > 0:
            return self._replace(knots=factor * self.knots, blur=factor * self.blur)
        band = None if self.band is None else self.band[::-1].copy()
        return Table(factor * self.knots[::-1], 1 - self.cdf[::-1], -factor * self.blur, band)


def name_of(law: Any) -> str:
    if not hasattr(law, "dist"):
        return str(getattr(law, "name", law))
    arguments = [*map(str, law.args), *(f"{key}={value}" for key, value in law.kwds.items())]
    return f"{law.dist.name}({', '.join(arguments)})"


def _bases(law: Any) -> set[str]:
    """The base classes of SciPy's newer laws are not public, so they go by name."""
    return {kind.__name__ for kind in type(law).__mro__}


def _is_discrete(law: Any) -> bool:
    if known := _bases(law) & {"DiscreteDistribution", "ContinuousDistribution", "Mixture"}:
        return known == {"DiscreteDistribution"}
    if hasattr(law, "ppf"):
        return hasattr(getattr(law, "dist", law), "pmf")
    return hasattr(law, "pmf") and bool(law.pmf(law.icdf(0.5)) > 0)


def has_density(law: Any, table: Table) -> bool:
    """Whether the law surely has no atoms, even once its values are rounded. If in doubt, it has some."""
    quartiles = np.interp([0.25, 0.75], table.cdf, table.knots)
    grain = _GRAIN * np.abs(quartiles).max()
    with np.errstate(all="ignore"):
        if not _is_atomless(law, grain):
            return False
    steps = np.interp(table.knots + grain / 1000, table.knots, table.cdf) - table.cdf
    return bool(steps.max() < 1e-4)


def _is_family(law: Any) -> bool:
    return (
        type(law).__module__.startswith("scipy.stats")
        and "<locals>" not in type(law).__qualname__
        and not _is_discrete(law)
    )


def _is_wide(law: Any, grain: float) -> bool:
    """A family that still lacks its parameters is judged with them, as part of a frozen law."""
    from scipy.stats import rv_continuous

    if isinstance(law, rv_continuous):
        return True
    return bool(np.ptp(_quantile_function(law)(np.array([0.25, 0.75]))) > grain)


def _is_atomless(law: Any, grain: float) -> bool:
    """Whether it is one of SciPy's own continuous laws, or made of those alone, each wider than ``grain``."""
    kind = type(law)
    if not kind.__module__.startswith("scipy.stats") or _is_discrete(law):
        return False
    if "<locals>" in kind.__qualname__:
        # `make_distribution` copies the methods of anyone's law into a local class.
        owners = [method.__self__ for method in vars(kind).values() if inspect.ismethod(method)]
        return (
            "rv_generic" in kind.__qualname__
            and bool(owners)
            and all(_is_family(owner) for owner in owners)
            and _is_wide(law, grain)
        )
    held = (value if isinstance(value, list | tuple) else [value] for value in vars(law).values())
    return _is_wide(law, grain) and all(
        _is_atomless(part, grain) for parts in held for part in parts if hasattr(part, "cdf")
    )


def _unshifted(law: Any) -> tuple[Any, float]:
    """A shift is added last, since SciPy finds no mass at a shifted atom that is off by rounding."""
    if not hasattr(law, "dist"):
        return law, 0.0
    named, count = dict(law.kwds), law.dist.numargs
    shift = named.pop("loc", sum(law.args[count:]))
    return law.dist(*law.args[:count], **named), float(shift)


def _has_formula(law: Any, older: str, newer: str) -> bool:
    """Whether a discrete law has a method of its own, named as in SciPy's older and newer laws.

    SciPy's defaults go through all atoms below a point, so a far one takes hours, or all the memory.
    """
    if "DiscreteDistribution" not in _bases(law):
        from scipy.stats import rv_discrete

        family = type(getattr(law, "dist", law))
        return getattr(family, f"_{older}", None) is not getattr(rv_discrete, f"_{older}")
    try:
        getattr(law, newer)(0.5, method="formula")
    except NotImplementedError:
        return False
    return True


def _first_atoms(law: Any) -> Array:
    """The integers from the start of the support, as far as they matter and time allows."""
    start, count, deadline = float(law.support()[0]), 64, time.monotonic() + _SECONDS
    while True:
        atoms = np.arange(count) + (start if start > -np.inf else -count / 2)
        enough = ~(np.cumsum(law.pmf(atoms)) < 1 - _TAIL)
        if enough.any():
            return atoms[: enough.argmax() + 1]
        if count == _MOST_ATOMS or time.monotonic() > deadline:
            return atoms
        count *= 2


def _atom_table(name: str, law: Any, atoms: Array, excess: float = 1e-9) -> Table:
    cdf = np.concatenate([[0], np.cumsum(law.pmf(atoms), dtype=np.float64)])
    if cdf[-1] == 0:
        raise ValueError(
            f"{name} has no mass at the integers from {atoms[0]:g} to {atoms[-1]:g}: list its atoms with "
            "scipy.stats.rv_discrete(values=...), or use a continuous law"
        )
    if not 0 < cdf[-1] <= 1 + excess:
        raise ValueError(f"the probabilities of {name} sum to {cdf[-1]:.12g}: they must sum to 1")
    held = np.flatnonzero(np.diff(cdf))
    atoms, cdf = atoms[held[0] : held[-1] + 1], cdf[held[0] : held[-1] + 2]
    return Table(atoms.astype(np.float64).repeat(2), (cdf / max(cdf[-1], 1)).repeat(2)[1:-1], 0.0)


def _coarse_to_fine(points: Array, stride: int) -> Iterator[Array]:
    """Every ``stride``-th point, then those halfway between, and so on while there is time."""
    deadline = time.monotonic() + _SECONDS
    yield points[::stride]
    while stride > 1 and time.monotonic() < deadline:
        yield points[stride // 2 :: stride]
        stride //= 2


def _quantiles(quantile: Callable[[Any], Any]) -> Array:
    """Places for knots. Any are sound, so those that SciPy fails to find are left out."""
    tail, found = np.geomspace(1e-3, _TAIL, 257), [np.zeros(0)]
    parts = [(tail, 64), (1 - tail, 64), (np.linspace(1e-3, 1 - 1e-3, 1025), 256)]
    for batches in itertools.zip_longest(*itertools.starmap(_coarse_to_fine, parts), fillvalue=np.zeros(0)):
        for levels in batches:
            while levels.size:
                with contextlib.suppress(RuntimeError, TypeError, ValueError):
                    found.append(quantile(levels))
                    break
                levels = levels[: levels.size // 2]
    values = np.concatenate(found)
    return np.unique(values[np.isfinite(values)])


def _cdf_table(name: str, law: Any, quartiles: Array, quantiles: Array) -> Table:
    first, median, third = quartiles
    low, high = np.clip(quantiles[[0, -1]], median - 50 * (third - first), median + 50 * (third - first))
    # Some discrete laws have a `cdf` that is right only at integers.
    snap = np.floor if _is_discrete(law) else np.positive
    # The lowest quantile may be an atom.
    places = [snap(np.append(np.nextafter(quantiles[0], -np.inf), quantiles))]
    values = [law.cdf(places[0])]
    for even in _coarse_to_fine(snap(np.linspace(low, high, 2**16 + 1)), 2**11):
        places.append(even)
        values.append(law.cdf(even))
    knots, at = np.unique(np.concatenate(places), return_index=True)
    below = np.concatenate(values, dtype=np.float64)[at]
    if not np.isfinite(below).all() or not low < high:
        raise ValueError(f"{name} has no usable distribution function: check its parameters")
    blur = np.diff(np.sort(np.concatenate(places[1:]))).max()
    return Table(knots, np.maximum.accumulate(below).clip(0, 1), float(blur))


def _quantile_function(law: Any) -> Any:
    return law.ppf if hasattr(law, "ppf") else law.icdf


def _bisected(law: Any, levels: Array) -> Array:
    """The quantiles of a law on the integers, from its ``cdf``."""
    start = float(np.clip(0, *law.support()))
    ends = []
    for side, level in ((-1, levels.min()), (1, levels.max())):
        before = np.nan
        for reach in 2.0 ** np.arange(53):
            below = law.cdf(start + side * reach)
            # Rounding may keep a `cdf` short of a far level for ever.
            if side * (below - level) > 0 or (below == before and side * (below - 0.5) > 0):
                break
            before = below
        ends.append(np.full(levels.shape, start + side * reach))
    low, high = ends
    for _ in range(int(np.log2(high[0] - low[0])) + 1):
        middle = np.floor((low + high) / 2)
        reached = law.cdf(middle) >= levels
        low, high = np.where(reached, low, middle), np.where(reached, middle, high)
    return high


def _places(name: str, quantile: Callable[[Any], Any]) -> tuple[Array, Array]:
    """The quartiles, and all quantiles."""
    quartiles = np.asarray(quantile(np.array([0.25, 0.5, 0.75])), dtype=np.float64)
    quantiles = _quantiles(quantile)
    if not np.isfinite(quartiles).all():
        if quantiles.size == 0:
            raise ValueError(f"{name} has no finite quantiles: check its parameters")
        quartiles = np.quantile(quantiles, [0.25, 0.5, 0.75])
    return quartiles, np.union1d(quartiles, quantiles)


def _discrete_table(name: str, law: Any) -> Table:
    if (listed := getattr(getattr(law, "dist", law), "xk", None)) is not None:
        # Listed probabilities may have been rounded to float32.
        return _atom_table(name, law, listed, excess=1e-6)
    has_cdf, has_quantiles = _has_formula(law, "cdf", "cdf"), _has_formula(law, "ppf", "icdf")
    if not has_cdf and not has_quantiles:
        return _atom_table(name, law, _first_atoms(law))
    quantile = _quantile_function(law) if has_quantiles else functools.partial(_bisected, law)
    quartiles, quantiles = _places(name, quantile)
    start = max(quantiles[0] - 1, quartiles[1] - _MOST_ATOMS / 2)
    near = start + np.arange(min(quantiles[-1] - start + 2, _MOST_ATOMS))
    table = _atom_table(name, law, np.union1d(quantiles.round(), near.round()))
    too_wide = table.cdf[-1] < 0.999 and near.size == _MOST_ATOMS and np.ptp(quartiles) > _MOST_ATOMS / 64
    return _cdf_table(name, law, quartiles, quantiles) if too_wide and has_cdf else table


def _refuse_wrapping(name: str, law: Any) -> None:
    """SciPy wraps the samples of a circular law around the circle, but not its ``cdf``."""
    from scipy import stats

    family = getattr(law, "dist", law)
    for kind, start in ((stats.vonmises, -np.pi), (stats.wrapcauchy, 0.0)):
        if not isinstance(family, type(kind)):
            continue
        before, after = np.clip(law.cdf([start, start + 2 * np.pi]), 0, 1)
        if before + 1 - after > _TAIL:
            raise ValueError(
                f"{name} is a circular law whose samples wrap around while its cdf does not: leave out its "
                "loc and scale and put them into the dynamics, or use a law on the line, such as "
                "scipy.stats.norm"
            )


def _checked_table(name: str, law: Any) -> Table:
    try:
        quantile = _quantile_function(law)
        point = law.support()[0] if callable(getattr(law, "support", None)) else quantile(0.5)
    except (AttributeError, TypeError, ValueError):
        point = None
    if point is None or np.ndim(point):
        raise TypeError(f"{name} must be one frozen scipy.stats law, such as scipy.stats.laplace(scale=0.1)")
    if np.isnan(point):
        raise ValueError(f"{name} gives NaN: check its parameters, and that its scale is above 0")
    _refuse_wrapping(name, law)
    try:
        if not _is_discrete(law):
            return _cdf_table(name, law, *_places(name, quantile))
        law, shift = _unshifted(law)
        table = _discrete_table(name, law)
    except (RuntimeError, TypeError) as error:
        raise ValueError(f"SciPy cannot evaluate {name} ({error}): check its parameters") from error
    if not np.isfinite(knots := table.knots + shift).all():
        raise ValueError(f"{name} has an infinite atom: its values must be finite")
    return table._replace(knots=knots)


def tabulate(name: str, law: Any) -> Table:
    if isinstance(law, int | float | np.number):
        return Table(np.full(2, checks.number(name, law, -np.inf)), np.array([0.0, 1.0]), 0.0)
    with np.errstate(all="ignore"):
        return _checked_table(name, law)
