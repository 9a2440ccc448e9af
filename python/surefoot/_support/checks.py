"""Turns users' arguments into clean values, or says what is wrong with them."""

from __future__ import annotations

import math
import numbers
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.floating[Any]]
Mask = NDArray[np.bool_]
T = TypeVar("T")


def describe(value: object) -> str:
    text = repr(value)
    return text if len(text) <= 40 else f"a {type(value).__name__}"


def instance(name: str, value: object, kind: type[T], remedy: str) -> T:
    if not isinstance(value, kind):
        raise TypeError(f"{name} must be {remedy}, not {describe(value)}")
    return value


def array(name: str, value: Any, *, infinite: bool = False) -> Array:
    """A private copy in float64."""
    if hasattr(value, "toarray"):
        value = value.toarray()
    if np.ma.is_masked(value):
        raise ValueError(f"{name} has masked entries: fill them with numbers")
    try:
        raw = np.asarray(value)
    except ValueError:
        raise ValueError(f"{name} is ragged: give every row the same length") from None
    if raw.dtype.kind == "c":
        raise TypeError(f"{name} is complex: pass real numbers, such as its .real")
    real = raw.dtype.kind == "O" and all(isinstance(entry, numbers.Real) for entry in raw.flat)
    if raw.dtype.kind not in "biuf" and not real:
        raise TypeError(f"{name} must be a number or an array of numbers, not {describe(value)}")
    try:
        values = np.array(raw, dtype=np.float64, order="C")
    except OverflowError:
        raise ValueError(f"{name} is too large for floating point: use a smaller number") from None
    if np.isnan(values).any():
        raise ValueError(f"{name} contains NaN: every entry must be a number")
    if not infinite and np.isinf(values).any():
        raise ValueError(f"{name} contains an infinity: every entry must be finite")
    return values


def vector(name: str, value: Any, length: int | None = None, *, infinite: bool = False) -> Array:
    values = array(name, value, infinite=infinite)
    if sum(size != 1 for size in values.shape) > 1:
        raise ValueError(f"{name} has shape {values.shape}: it must be a vector")
    if length is None and values.size == 0:
        raise ValueError(f"{name} is empty: it needs at least one entry")
    if length is not None and values.size != length:
        raise ValueError(f"{name} has {values.size} entries: it needs {length}")
    return values.reshape(-1)


def matrix(name: str, value: Any, *, column: bool = False) -> Array:
    """A matrix. A vector is read as a row, or as a ``column``."""
    values = array(name, value)
    if values.ndim > 2:
        raise ValueError(f"{name} has shape {values.shape}: it must be a matrix")
    return values if values.ndim == 2 else values.reshape((-1, 1) if column else (1, -1))


def shaped(name: str, value: Any, *shape: int) -> Array:
    if (values := array(name, value)).shape != shape:
        raise ValueError(f"{name} has shape {values.shape}, not {shape}")
    return values


def points(name: str, value: Any, dimension: int) -> tuple[Array, bool]:
    """Points as rows, and whether just one was given."""
    values = array(name, value)
    if values.ndim == 2 and values.shape[1] == dimension:
        return values, False
    if values.shape in ((), (dimension,), (dimension, 1)) and values.size == dimension:
        return values.reshape(1, -1), True
    if dimension == 1 and values.size == max(values.shape):
        return values.reshape(-1, 1), False
    raise ValueError(
        f"{name} has shape {values.shape}: give one point of {dimension} entries, or a (k, {dimension}) array"
    )


def number(name: str, value: Any, low: float = 0.0, high: float = math.inf) -> float:
    values = array(name, value)
    if values.size != 1:
        raise ValueError(f"{name} has shape {values.shape}: it must be a single number")
    found = float(values.item())
    if not low <= found <= high:
        wanted = f"at least {low:g}" if high == math.inf else f"between {low:g} and {high:g}"
        raise ValueError(f"{name} is {found:g}: it must be {wanted}")
    return found


def positive(name: str, value: Any) -> float:
    found = number(name, value, -math.inf)
    if found <= 0:
        raise ValueError(f"{name} is {found:g}: it must be above 0")
    return found


def whole(name: str, value: Any, low: int = 0, high: int = 10**9) -> int:
    if isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be a whole number, not {value}")
    found = number(name, value, -math.inf)
    if found != int(found) or not low <= found <= high:
        raise ValueError(f"{name} is {found:g}: it must be a whole number from {low} to {high:,}")
    return int(found)


def counts(name: str, value: Any, axes: int, of: str) -> tuple[int, ...]:
    """One count for each axis. A single count stands for all."""
    if isinstance(value, bool):
        raise TypeError(f"{name} must be a whole number, not {value}")
    values = vector(name, value)
    if values.size not in (1, axes):
        raise ValueError(
            f"{name} has {values.size} entries: give one count, or one for each of the {axes} {of}"
        )
    return tuple(whole(name, count, 1) for count in np.broadcast_to(values, axes))


def horizon(value: Any) -> int | None:
    if value is None or (isinstance(value, float) and value == math.inf):
        return None
    return whole("horizon", value, 0, 10**7)


def seed(value: Any) -> int:
    """A 64-bit seed from whatever ``numpy.random.default_rng`` takes."""
    try:
        return int(np.random.default_rng(value).integers(2**64, dtype=np.uint64))
    except (TypeError, ValueError):
        raise ValueError(f"seed is {describe(value)}: use None or a whole number from 0 up") from None


def choice(name: str, value: object, *options: str) -> str:
    if not isinstance(value, str) or value not in options:
        raise ValueError(f"{name} is {describe(value)}: it must be {' or '.join(map(repr, options))}")
    return value


def show(values: NDArray[Any]) -> str:
    """A short list-like text."""
    text = np.array2string(values, separator=", ", threshold=64, formatter={"float": "{:.6g}".format})
    return " ".join(text.split())


def flag(name: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, not {describe(value)}")
    return bool(value)
