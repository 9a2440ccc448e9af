"""NumPy's, SciPy's and Python's own functions, in terms of the operations that the core has."""

from __future__ import annotations

import builtins
import functools
import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from surefoot._problems.tracing.paths import UntraceableError
from surefoot._problems.tracing.symbols import FUNCTIONS, RULES, Symbol, has_symbols, primitive, wrap

#: The largest matrix of symbols that is inverted. The cost doubles with each row.
_MAX_ORDER = 7

_floor, _arcsin, _erfc, _lgamma = map(primitive, ("floor", "arcsin", "erfc", "lgamma"))


def _rest(a: Any, b: Any, whole: Callable[[Any], Any]) -> Any:
    """By a fraction it goes through the quotient, whose rounding the core allows for even at whole states."""
    return a - b * whole(a / b) if isinstance(b, Symbol) or b % 1 == 0 else b * (a / b - whole(a / b))


def _modulo(a: Any, b: Any) -> Any:
    rest = _rest(a, b, _floor)
    return rest if isinstance(b, Symbol) else np.clip(rest, min(b, 0), max(b, 0))


def _truncate(a: Any) -> Any:
    return np.where(a < 0, -_floor(-a), _floor(a))


def _nearest(a: Any) -> Any:
    """Halves go to the even side."""
    up = _floor(a + 0.5)
    return np.where((up - a == 0.5) & (up / 2 > _floor(up / 2)), up - 1, up)


def _angle(y: Any, x: Any) -> Any:
    """By the half angle, which is defined on both sides of ``x = 0``."""
    turn = np.clip(2 * np.arctan(y / np.maximum(np.hypot(x, y) + abs(x), 1e-150)), -math.pi / 2, math.pi / 2)
    return np.where(x >= 0, turn, np.where(y >= 0, math.pi, -math.pi) - turn)


def _signed(size: Any, sign: Any) -> Any:
    return np.where(sign < 0, -abs(size), abs(size))


def _sinc(a: Any) -> Any:
    """Near 0 it is its series, so that no cell there divides by 0."""
    angle = np.maximum(abs(math.pi * a), 1e-3)
    return np.where(
        angle > 1e-3, np.sin(angle) / angle, 1 - (math.pi * a) ** 2 / 6 + (math.pi * a) ** 4 / 120
    )


def _log_sum(a: Any, b: Any) -> Any:
    return np.maximum(a, b) + np.log1p(np.exp(-abs(a - b)))


def _on_symbols(name: str, rule: Callable[..., Any]) -> Callable[..., Any]:
    """Numbers keep the library's own function."""

    def apply(*operands: Any) -> Any:
        if has_symbols(operands):
            return rule(*operands)
        from scipy import special

        return getattr(np if hasattr(np, name) else special, name)(*operands)

    return apply


_ELEMENTWISE: dict[str, Callable[..., Any]] = {
    "floor": _floor,
    "ceil": lambda a: -_floor(-a),
    "trunc": _truncate,
    "rint": _nearest,
    "remainder": _modulo,
    "fmod": lambda a, b: _rest(a, b, _truncate),
    "floor_divide": lambda a, b: _floor(a / b),
    "arcsin": _arcsin,
    "arccos": lambda a: math.pi / 2 - _arcsin(a),
    "arctan2": _angle,
    "arcsinh": lambda a: _signed(np.log(abs(a) + np.sqrt(a**2 + 1)), a),
    "arccosh": lambda a: np.log(a + np.sqrt(a**2 - 1)),
    "arctanh": lambda a: (np.log(1 + a) - np.log(1 - a)) / 2,
    "exp2": lambda a: np.exp(math.log(2) * a),
    "expm1": lambda a: np.exp(a) - 1,
    "log2": lambda a: np.log(a) / math.log(2),
    "cbrt": lambda a: _signed(abs(a) ** (1 / 3), a),
    "copysign": _signed,
    "heaviside": lambda a, at_zero: np.where(a > 0, 1.0, np.where(a < 0, 0.0, at_zero)),
    "fmin": np.minimum,
    "fmax": np.maximum,
    "logaddexp": _log_sum,
    "logical_xor": lambda a, b: np.not_equal(np.not_equal(a, 0), np.not_equal(b, 0)),
    "erf": lambda a: 1 - _erfc(a),
    "erfc": _erfc,
    "ndtr": lambda a: _erfc(-a / math.sqrt(2)) / 2,
    "expit": lambda a: (1 + np.tanh(a / 2)) / 2,
    "log_expit": lambda a: -_log_sum(0.0, -a),
    "logit": lambda a: np.log(a) - np.log(1 - a),
    "gammaln": _lgamma,
    "gamma": lambda a: np.exp(_lgamma(a)),
    "xlogy": lambda a, b: a * np.log(np.where(a == 0, 1.0, b)),
}


def _each(rule: Callable[..., Any], *operands: Any) -> Any:
    return wrap(
        np.frompyfunc(rule, len(operands), 1)(*(np.asarray(entry, dtype=object) for entry in operands))
    )


def _round(a: Any, decimals: int = 0) -> Any:
    return np.rint(a * 10.0**decimals) / 10.0**decimals


def _interpolate(x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None, period: Any = None) -> Any:
    knots = None if has_symbols(xp) or period is not None else np.asarray(xp, dtype=float)
    if knots is None or not (np.diff(knots) > 0).all():
        raise UntraceableError(
            "f calls np.interp with a period, or with xp that are not fixed and rising: change that"
        )

    def at(x: Any) -> Any:
        value = fp[0]
        for a, b, first, last in zip(knots, knots[1:], fp, fp[1:]):
            value = value + (last - first) / (b - a) * (np.clip(x, a, b) - a)
        value = value if left is None else np.where(x < knots[0], left, value)
        return value if right is None else np.where(x > knots[-1], right, value)

    return _each(at, x)


def _select(condlist: Any, choicelist: Any, default: Any = 0) -> Any:
    for condition, choice in reversed(list(zip(condlist, choicelist, strict=True))):
        default = FUNCTIONS[np.where](condition, choice, default)
    return default


def _minors(matrix: Any) -> tuple[int, Callable[[tuple[int, ...], tuple[int, ...]], Any]]:
    """A matrix's order, and its determinant on given rows and columns. Expanding needs no branch."""
    entries = np.asarray(matrix, dtype=object)
    if entries.ndim != 2 or not 0 < entries.shape[0] == entries.shape[1] <= _MAX_ORDER:
        raise UntraceableError(
            f"f inverts a matrix of shape {entries.shape} that varies: it must be square, with up to "
            f"{_MAX_ORDER} rows"
        )

    @functools.cache
    def minor(rows: tuple[int, ...], columns: tuple[int, ...]) -> Any:
        used = [(at, entries[rows[0], j]) for at, j in enumerate(columns)]
        terms = [
            (-1) ** at * entry * minor(rows[1:], columns[:at] + columns[at + 1 :])
            for at, entry in used
            if isinstance(entry, Symbol) or entry != 0
        ]
        return sum(terms) if rows else 1.0

    return len(entries), minor


def _determinant(a: Any) -> Any:
    order, minor = _minors(a)
    return minor(*2 * [tuple(range(order))])


def _solve(a: Any, b: Any, **_: Any) -> Any:
    known = np.asarray(b, dtype=object)
    if not has_symbols(a):
        return wrap(np.linalg.inv(np.asarray(a, dtype=float)) @ known)
    order, minor = _minors(a)
    others = [tuple(j for j in range(order) if j != i) for i in range(order)]
    adjugate = [[(-1) ** (i + j) * minor(others[j], others[i]) for j in range(order)] for i in range(order)]
    return wrap(np.array(adjugate, dtype=object) @ known) / _determinant(a)


def _inverse(a: Any, **_: Any) -> Any:
    return _solve(a, np.eye(len(a)))


def _cross(a: Any, b: Any, **options: Any) -> Any:
    """NumPy's own fails on symbols in version 1.24."""
    a, b = np.asarray(a, dtype=object), np.asarray(b, dtype=object)
    if options or a.shape[-1:] != (3,) or b.shape[-1:] != (3,):
        return wrap(np.cross(a, b, **options))
    after, before = [1, 2, 0], [2, 0, 1]
    return wrap(a[..., after] * b[..., before] - a[..., before] * b[..., after])


def _log_sum_exp(a: Any, axis: Any = None, keepdims: bool = False) -> Any:
    return np.log(np.sum(np.exp(wrap(np.asarray(a, dtype=object))), axis=axis, keepdims=keepdims))


def _extreme(own: Callable[..., Any], rule: Callable[..., Any]) -> Callable[..., Any]:
    def extreme(*values: Any, **options: Any) -> Any:
        listed = list(values[0]) if len(values) == 1 else values
        return (
            functools.reduce(rule, listed) if has_symbols(listed) and not options else own(listed, **options)
        )

    return extreme


def _single(value: Any) -> Any:
    return value.item() if isinstance(value, np.ndarray) else value


class _Number:
    """Stands for ``float`` or ``int``: as a conversion, as a dtype, and in ``isinstance``."""

    def __init__(self, kind: type, convert: Callable[[Any], Any]) -> None:
        self._kind, self._convert, self.dtype = kind, convert, np.dtype(kind)

    def __call__(self, value: Any = 0, *rest: Any) -> Any:
        return self._convert(_single(value)) if has_symbols(value) else self._kind(value, *rest)

    def __instancecheck__(self, value: Any) -> bool:
        return self.dtype.kind == "f" if isinstance(value, Symbol) else isinstance(value, self._kind)


def _as_float(value: Symbol) -> Any:
    return value.astype(float)


#: What takes the place of Python's own names.
BUILTINS: Mapping[str, Any] = {
    "min": _extreme(builtins.min, np.minimum),
    "max": _extreme(builtins.max, np.maximum),
    "float": _Number(float, _as_float),
    "int": _Number(int, lambda value: _as_float(value) if value.is_condition else _truncate(value)),
}
FLOAT64 = _Number(np.float64, _as_float)

_FROM_MATH = {
    "asin": "arcsin",
    "acos": "arccos",
    "atan": "arctan",
    "atan2": "arctan2",
    "pow": "power",
    "lgamma": "gammaln",
}
_FROM_MATH |= {name: f"arc{name[1:]}" for name in ("asinh", "acosh", "atanh")}
_ONLY_MATH: dict[str, Callable[..., Any]] = {
    "log": lambda a, base=None: np.log(a) if base is None else np.log(a) / np.log(base),
    "hypot": lambda *parts: np.sqrt(sum(part**2 for part in parts)),
    "dist": lambda p, q: np.sqrt(sum((a - b) ** 2 for a, b in zip(p, q, strict=True))),
    "remainder": lambda a, b: a - b * _nearest(a / b),
    "fsum": sum,
    "prod": math.prod,
}
#: SciPy's functions that take whole arrays, by their names.
_FROM_SCIPY: dict[str, Callable[..., Any]] = {
    "solve": _solve,
    "inv": _inverse,
    "det": _determinant,
    "norm": FUNCTIONS[np.linalg.norm],
    "logsumexp": _log_sum_exp,
    "softmax": lambda x, axis=None: np.exp(wrap(np.asarray(x, dtype=object)) - _log_sum_exp(x, axis, True)),
}


def stand_in(function: Any) -> Callable[..., Any] | None:
    """For a function of `math` or SciPy that offers no hook, one that takes symbols too."""
    module, name = getattr(function, "__module__", None) or "", getattr(function, "__name__", "")
    if module == "math":
        rule = _ONLY_MATH.get(name) or RULES.get(_FROM_MATH.get(name, name))
    else:
        rule = _FROM_SCIPY.get(name) if module.startswith(("scipy.linalg", "scipy.special")) else None
    if rule is None:
        return None

    def either(*arguments: Any, **options: Any) -> Any:
        listed = [list(part) if hasattr(part, "__next__") else part for part in arguments]
        if not has_symbols(listed):
            return function(
                *(np.asarray(part, float) if isinstance(part, np.ndarray) else part for part in listed),
                **options,
            )
        return rule(
            *(map(_single, listed) if module == "math" and name not in ("dist", "fsum", "prod") else listed),
            **options,
        )

    return either


RULES.update({name: _on_symbols(name, rule) for name, rule in _ELEMENTWISE.items()})
FUNCTIONS.update(
    {
        np.round: _round,
        np.around: _round,
        np.fix: np.trunc,
        np.sinc: functools.partial(_each, _sinc),
        np.cross: _cross,
        np.interp: _interpolate,
        np.select: _select,
        np.linalg.solve: _solve,
        np.linalg.inv: _inverse,
        np.linalg.det: _determinant,
        np.copy: lambda a, **_: a.copy(),
    }
)
