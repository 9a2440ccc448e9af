"""Stand-ins for numbers and arrays that record what NumPy code does with them."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from surefoot._problems.graph import Builder
from surefoot._problems.tracing.paths import Recorder, UntraceableError

_USE_WHERE = "write np.where(condition, a, b) instead"

#: What NumPy turns entries into before it folds them, even if there is only one.
_FOLDED_AS: dict[Any, type] = {np.add: float, np.multiply: float, np.logical_and: bool, np.logical_or: bool}


def _ufunc(_: Any, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
    out = options.pop("out", None)
    if has_symbols(options.get("where")):
        raise UntraceableError(f"f passes a condition as where= to np.{ufunc.__name__}: {_USE_WHERE}")
    arrays = [np.asarray(entry, dtype=object) for entry in inputs]
    if ufunc is np.matmul:
        result = np.matmul(*arrays)
    elif ufunc.__name__ in RULES:
        kind: type | None = None if options.pop("dtype", None) in (None, bool, object) else float
        if method in ("reduce", "accumulate"):
            kind = _FOLDED_AS.get(ufunc, kind)
        if kind:
            arrays = [np.asarray(converted(entry, kind), dtype=object) for entry in arrays]
        elementwise = np.frompyfunc(RULES[ufunc.__name__], ufunc.nin, 1, identity=ufunc.identity)
        result = getattr(elementwise, method)(*arrays, **options)
    elif not any(map(has_symbols, arrays)):
        result = getattr(ufunc, method)(*(entry.astype(float) for entry in arrays), **options)
    else:
        raise _unsupported(ufunc)
    # Like a NumPy scalar, a symbol is replaced by `a += b`, not changed.
    if out is None or not isinstance(out[0], np.ndarray):
        return wrap(result)
    out[0][...] = result
    return out[0]


def _unsupported(function: Any) -> UntraceableError:
    return UntraceableError(
        f"f uses {function.__name__}, which has no enclosure: write it with the functions that "
        "docs/systems.md lists"
    )


def _function(_: Any, function: Any, types: Any, arguments: Any, options: Any) -> Any:
    if not has_symbols((arguments, tuple(options.values()))):
        copies = _as_floats(arguments)
        result = function(*copies, **options)
        if not _needs_original(arguments, copies, result):
            return wrap(result, always=True)
    if function in FUNCTIONS:
        return FUNCTIONS[function](*arguments, **options)
    try:
        return wrap(function._implementation(*arguments, **options))
    except TypeError:
        raise _unsupported(function) from None


def _needs_original(arguments: Any, copies: Any, result: Any) -> bool:
    """Whether a function changed the copy of its first argument, or returned a view of it."""
    if not arguments or not isinstance(arguments[0], Traced):
        return False
    is_view = isinstance(result, np.ndarray) and np.may_share_memory(result, copies[0])
    return is_view or not np.array_equal(copies[0], _as_floats(arguments[0]), equal_nan=True)


class Symbol(NDArrayOperatorsMixin):
    """A number that depends on the state or the input."""

    __array_ufunc__ = _ufunc
    __array_function__ = _function
    shape, ndim, size = (), 0, 1

    def __init__(self, builder: Recorder, node: int, is_condition: bool = False) -> None:
        self.builder, self.node, self.is_condition = builder, node, is_condition

    def __getattr__(self, name: str) -> Any:
        # NumPy calls `entry.sin()` and the like on a plain array of objects.
        if name in RULES:
            return functools.partial(RULES[name], self)
        raise AttributeError(f"an entry of x or u is a number, and has no attribute {name!r}")

    def astype(self, dtype: Any) -> Any:
        return converted(self, dtype)

    def item(self) -> Symbol:
        return self

    def copy(self, *_: Any) -> Symbol:
        return self

    __copy__ = __deepcopy__ = copy

    def __bool__(self) -> bool:
        return self.builder.decide(self.node)

    def __round__(self, digits: int | None = None) -> Any:
        return np.round(self, digits or 0)

    def __divmod__(self, other: Any) -> Any:
        return self // other, self % other

    def __float__(self) -> NoReturn:
        raise UntraceableError(
            "f needs a state or an input as a plain number, for compiled code or for an array of floats "
            "that was made outside f: make the array with np.zeros or np.array inside f, or write that "
            "part in NumPy"
        )

    __int__ = __float__

    def __index__(self) -> NoReturn:
        raise UntraceableError(
            f"f uses a state or an input as an index or a count: use np.interp, or {_USE_WHERE}"
        )


class Traced(np.ndarray[Any, Any]):
    """An array of symbols and numbers. As in NumPy, its entries are all conditions, or none is."""

    __array_ufunc__ = _ufunc
    __array_function__ = _function  # type: ignore[assignment]

    def __getitem__(self, key: Any) -> Any:
        return super().__getitem__(_checked_index(key))

    def __setitem__(self, key: Any, value: Any) -> None:
        entries = np.asarray(converted(value, dtype_of(self)), dtype=object)
        super().__setitem__(_checked_index(key), entries.item() if entries.size == 1 else entries)

    def astype(self, dtype: Any, *_: Any, copy: Any = True, **__: Any) -> Any:
        return converted(self, dtype) if copy or np.dtype(dtype) != dtype_of(self) else self

    def clip(self, *bounds: Any, **named: Any) -> Any:
        return _clip(self, *bounds, **named)

    def __deepcopy__(self, _: Any) -> Any:
        return self.copy()

    def round(self, decimals: Any = 0) -> Any:  # type: ignore[override]
        return np.round(self, decimals)

    def dot(self, other: Any) -> Any:  # type: ignore[override]
        return wrap(np.dot(np.asarray(self), np.asarray(other)))


def _checked_index(key: Any) -> Any:
    if has_symbols(key):
        raise UntraceableError(f"f indexes an array by a state, an input or a condition on one: {_USE_WHERE}")
    return key


def wrap(value: Any, always: bool = False) -> Any:
    """Arrays that hold symbols, or ``always`` those of floats too, as `Traced`."""
    if not isinstance(value, np.ndarray) or not (value.dtype == object or (always and value.dtype == float)):
        return value
    entries = np.asarray(value, dtype=object)
    if entries.ndim == 0:
        return value[()]
    if len(set(map(is_condition, entries.flat))) > 1:
        return converted(entries, float)
    return entries.view(Traced)


def dtype_of(values: Any) -> type:
    """What an array would hold if the states were numbers."""
    return bool if is_condition(next(np.asarray(values, dtype=object).flat, None)) else float


def has_symbols(value: Any) -> bool:
    if isinstance(value, np.ndarray):
        return value.dtype == object and any(map(has_symbols, value.flat))
    return any(map(has_symbols, value)) if isinstance(value, list | tuple) else isinstance(value, Symbol)


def _as_floats(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return type(value)(map(_as_floats, value))
    return np.asarray(value, dtype=float) if isinstance(value, Traced) else value


def node_of(builder: Builder, value: Any) -> int:
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    if isinstance(value, Symbol):
        return value.node
    if not isinstance(value, int | float | np.integer | np.floating | np.bool_):
        raise UntraceableError(f"f works with a {type(value).__name__}: it must use real numbers only")
    if math.isnan(value):
        raise ValueError("f contains a constant that is NaN: check its parameters")
    return builder.constant(float(value))


def is_condition(value: Any) -> bool:
    return value.is_condition if isinstance(value, Symbol) else isinstance(value, bool | np.bool_)


def primitive(name: str) -> Callable[..., Any]:
    def apply(*operands: Any) -> Any:
        builder = next((operand.builder for operand in operands if isinstance(operand, Symbol)), None)
        if builder is None:
            return getattr(np, name)(*operands)
        node = builder.add(name, *(node_of(builder, operand) for operand in operands))
        values = operands[1:] if name == "where" else operands
        keeps = name in ("where", "multiply", "minimum", "maximum", "abs") and all(map(is_condition, values))
        return Symbol(builder, node, keeps or name.startswith("less"))

    return apply


def _plus(a: Any, b: Any) -> Any:
    """NumPy's sum of two conditions is their disjunction."""
    return primitive("maximum" if is_condition(a) and is_condition(b) else "add")(a, b)


def converted(values: Any, dtype: Any) -> Any:
    """What ``astype`` does."""
    kind = np.dtype(dtype).kind

    def convert(value: Any) -> Any:
        if kind == "O" or not isinstance(value, Symbol):
            return np.array(value).astype(dtype)[()]
        if kind == "b" and value.is_condition:
            return value
        if kind != "b" and np.dtype(dtype) != float and not value.is_condition:
            raise UntraceableError(
                f"f converts a state or an input to {np.dtype(dtype)}: keep it in float64, and round it "
                "with np.floor or np.trunc"
            )
        return _where(value, True, False) if kind == "b" else Symbol(value.builder, value.node)

    return wrap(np.frompyfunc(convert, 1, 1)(np.asarray(values, dtype=object)))


def _power(base: Any, exponent: Any) -> Any:
    if isinstance(exponent, Symbol) and exponent.is_condition:
        return _where(exponent, 1.0 * base, 1.0)
    if isinstance(exponent, Symbol):
        return np.exp(exponent * np.log(base))
    if isinstance(base, Symbol):
        return Symbol(base.builder, base.builder.add("power", base.node, float(exponent)))
    return float(np.power(float(base), exponent))


def _where(test: Any, a: Any, b: Any) -> Any:
    return primitive("where")(test, a, b) if isinstance(test, Symbol) else a if test else b


def _clip(
    a: Any, a_min: Any = None, a_max: Any = None, out: Any = None, *, min: Any = None, max: Any = None
) -> Any:
    low, high = min if a_min is None else a_min, max if a_max is None else a_max
    raised = a if low is None else np.maximum(a, low, out=out)
    return raised if high is None else np.minimum(raised, high, out=out)


def _norm(x: Any, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Any:
    over = {"axis": axis, "keepdims": keepdims} if np.ndim(x) else {}
    of_vectors = np.ndim(x) == 1 or isinstance(axis, int)
    if ord in (None, "fro") or (of_vectors and ord == 2):
        return np.sqrt(np.sum(np.square(x), **over))
    if of_vectors and ord in (1, math.inf):
        return (np.sum if ord == 1 else np.max)(np.abs(x), **over)
    raise UntraceableError(f"f uses np.linalg.norm with ord={ord!r}: use the 1, 2 or inf norm of a vector")


#: `library` adds to both tables.
RULES: dict[str, Callable[..., Any]] = {
    **{name: primitive(name) for name in ("subtract", "multiply", "divide", "minimum", "maximum")},
    **{name: primitive(name) for name in ("sin", "cos", "tan", "arctan", "exp", "log", "sqrt", "tanh")},
    **{name: primitive(name) for name in ("less", "less_equal")},
    **dict.fromkeys(("absolute", "fabs"), primitive("abs")),
    **dict.fromkeys(("power", "float_power"), _power),
    **dict.fromkeys(("bitwise_and", "logical_and"), lambda a, b: _where(a, _where(b, True, False), False)),
    **dict.fromkeys(("bitwise_or", "logical_or"), lambda a, b: _where(a, True, _where(b, True, False))),
    **dict.fromkeys(("invert", "logical_not"), lambda a: _where(a, False, True)),
    **dict.fromkeys(("positive", "conjugate"), lambda a: a),
    **dict.fromkeys(("deg2rad", "radians"), lambda a: a * (math.pi / 180)),
    **dict.fromkeys(("rad2deg", "degrees"), lambda a: a * (180 / math.pi)),
    "add": _plus,
    "greater": lambda a, b: RULES["less"](b, a),
    "greater_equal": lambda a, b: RULES["less_equal"](b, a),
    "equal": lambda a, b: _where(a <= b, a >= b, False),
    "not_equal": lambda a, b: _where(a < b, True, a > b),
    "negative": lambda a: -1.0 * a,
    "reciprocal": lambda a: 1.0 / a,
    "square": lambda a: a**2,
    "sign": lambda a: _where(a > 0, 1.0, _where(a < 0, -1.0, 0.0)),
    "hypot": lambda a, b: np.sqrt(a**2 + b**2),
    "sinh": lambda a: (np.exp(a) - np.exp(-a)) / 2,
    "cosh": lambda a: (np.exp(a) + np.exp(-a)) / 2,
    "log10": lambda a: np.log(a) / math.log(10),
    "log1p": lambda a: np.log(1 + a),
}

FUNCTIONS: dict[Any, Callable[..., Any]] = {
    np.where: lambda *three: wrap(np.frompyfunc(_where, 3, 1)(*(np.asarray(a, dtype=object) for a in three))),
    np.clip: _clip,
    np.linalg.norm: _norm,
}
