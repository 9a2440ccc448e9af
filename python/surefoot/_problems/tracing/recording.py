"""Records a user's function as an expression graph."""

from __future__ import annotations

import contextlib
import functools
import inspect
import types
from collections.abc import Callable
from numbers import Real
from typing import Any

import numpy as np

from surefoot._problems.graph import Builder, Graph
from surefoot._problems.regions import Box
from surefoot._problems.tracing.probes import disagreement
from surefoot._problems.tracing.symbols import (
    Symbol,
    Traced,
    UntraceableError,
    converted,
    dtype_of,
    has_symbols,
    node_of,
    wrap,
)
from surefoot._support import display


def _array(values: Any, dtype: Any = None, **options: Any) -> Any:
    if has_symbols(values):
        return converted(np.array(values, dtype=object, **options), dtype or object)
    return wrap(np.array(values, dtype=dtype, **options), always=True)


def _asarray(values: Any, dtype: Any = None, **options: Any) -> Any:
    if isinstance(values, Traced) and not options.get("copy"):
        return values.astype(dtype or dtype_of(values), copy=False)
    return _array(values, dtype, **options)


def _on_arrays(function: Callable[..., Any]) -> Callable[..., Any]:
    """NumPy looks for hooks on a function's arguments, but not on the entries of a list."""

    def gathered(value: Any) -> Any:
        flat = isinstance(value, list | tuple) and all(isinstance(v, Symbol | Real | np.bool_) for v in value)
        return _array(value) if flat and has_symbols(value) else value

    return lambda *arguments, **options: function(*map(gathered, arguments), **options)


def _blank(function: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *arguments, **options: wrap(function(*arguments, **options), always=True)


def _like(fill: float) -> Callable[..., Any]:
    def like(model: Any, dtype: Any = None, **_: Any) -> Any:
        return converted(np.full(np.shape(model), fill), dtype or dtype_of(model))

    return like


#: NumPy offers no hook into these, and the plain arrays that they make could not hold or compare symbols.
_CONSTRUCTORS: dict[Any, Callable[..., Any]] = {
    np.array: _array,
    np.asarray: _asarray,
    np.empty: _blank(np.zeros),
    **{function: _blank(function) for function in (np.zeros, np.ones, np.full, np.eye)},
    **{np.zeros_like: _like(0.0), np.empty_like: _like(0.0), np.ones_like: _like(1.0)},
    **{function: _on_arrays(function) for function in (np.sum, np.cumsum, np.mean, np.dot, np.min, np.max)},
}


class _NumPy:
    def __getattr__(self, name: str) -> Any:
        return _adapted(getattr(np, name), {})


def _names(code: types.CodeType) -> set[str]:
    return set(code.co_names).union(*(_names(inner) for inner in code.co_consts if inspect.iscode(inner)))


def _adapted(value: Any, done: dict[int, Any]) -> Any:
    """A copy of a function, and of those it calls, that builds arrays with `_CONSTRUCTORS`.

    NumPy itself and the user's modules stay as they are, so other threads see no change.
    """
    if value is np:
        return _NumPy()
    for original, replacement in _CONSTRUCTORS.items():
        if value is original:
            return replacement
    if isinstance(value, functools.partial):
        return functools.partial(_adapted(value.func, done), *value.args, **value.keywords)
    if isinstance(value, types.MethodType):
        return types.MethodType(_adapted(value.__func__, done), value.__self__)
    if inspect.isfunction(method := inspect.getattr_static(type(value), "__call__", None)) and not done:
        return types.MethodType(_adapted(method, done), value)
    if not isinstance(value, types.FunctionType) or (value.__module__ or "").startswith(("numpy", "scipy")):
        return value
    if id(value) not in done:
        scope = dict(value.__globals__)
        cells = tuple(types.CellType() for _ in value.__closure__ or ())
        copy = done[id(value)] = types.FunctionType(value.__code__, scope, None, value.__defaults__, cells)
        copy.__kwdefaults__ = value.__kwdefaults__
        copy.__dict__.update(value.__dict__)
        scope.update({name: _adapted(scope[name], done) for name in _names(value.__code__) & set(scope)})
        for cell, original in zip(cells, value.__closure__ or ()):
            if original != types.CellType():
                cell.cell_contents = _adapted(original.cell_contents, done)
    return done[id(value)]


def _call(f: Callable[..., Any], x: Any, u: Any) -> list[Any]:
    try:
        inspect.signature(f).bind(x, u)
        arguments: tuple[Any, ...] = (x, u)
    except ValueError:
        arguments = (x, u)
    except TypeError:
        if len(u):
            raise TypeError("f must take two arguments, the state and the input: write f(x, u)") from None
        arguments = (x,)
    return _entries(f, arguments, "f returned None: it must return the next mean, one entry for each state")


def _entries(function: Callable[..., Any], arguments: tuple[Any, ...], if_none: str) -> list[Any]:
    with np.errstate(all="ignore"):
        result = function(*arguments)
    if result is None:
        raise TypeError(if_none)
    parts = result if isinstance(result, list | tuple) else [result]
    return [entry for part in parts for entry in np.asarray(part, dtype=object).flat]


def _record(call: Callable[[Any, Any], list[Any]], n: int, m: int, sizes: str) -> Graph:
    """The graph of a function of two vectors. ``sizes`` says how many entries the user's has."""
    builder = Builder()
    symbols = np.array([Symbol(builder, builder.add("variable", at)) for at in range(n + m)], dtype=object)
    try:
        entries = call(wrap(symbols[:n].copy()), wrap(symbols[n:].copy()))
    except (TypeError, ValueError) as error:
        # NumPy hides the reason when a symbol is written into an array of floats.
        raise error.__cause__ if isinstance(error.__cause__, UntraceableError) else error  # noqa: B904
    except IndexError as error:
        raise ValueError(f"f reads an entry that does not exist ({error}): {sizes}") from error
    return builder.finish([node_of(builder, entry) for entry in entries], m)


def trace(f: Callable[..., Any], states: Box, inputs: Box) -> Graph:
    n, m = states.dimension, inputs.dimension
    sizes = f"x has {n} entries, from states, and u has {m}, from inputs"
    graph = _record(functools.partial(_call, _adapted(f, {})), n, m, sizes)
    if len(graph.outputs) != n:
        raise ValueError(
            f"f returned {len(graph.outputs)} entries but states has {n}: return one for each state"
        )
    if wrong := disagreement(graph, functools.partial(_call, f), states, inputs):
        raise ValueError(
            f"f gives {wrong.real} at x = {wrong.first}, u = {wrong.second}, but gave {wrong.recorded} "
            "when it was traced: it must depend on x and u alone, in float64, leave the noise to the noise "
            "argument, and count conditions as np.where(condition, 1.0, 0.0)"
        )
    return graph


def trace_feedback(feedback: Callable[..., Any], states: Box, m: int) -> Graph:
    """The graph of ``u = feedback(x)``, in which the states follow ``m`` unused variables."""

    def call(function: Callable[..., Any], _: Any, x: Any) -> list[Any]:
        return _entries(function, (x,), "feedback returned None: it must return one entry for each input")

    n = states.dimension
    with contextlib.suppress(ValueError):
        try:
            inspect.signature(feedback).bind(None)
        except TypeError:
            raise TypeError("feedback must take one argument, the state: write feedback(x)") from None
    try:
        graph = _record(functools.partial(call, _adapted(feedback, {})), m, n, f"x has {n} entries")
    except (UntraceableError, ValueError) as error:
        # Tracing speaks of `f`.
        if str(error).startswith("f "):
            raise type(error)(f"feedback {str(error)[2:]}") from error
        raise
    if len(graph.outputs) != m:
        raise ValueError(
            f"feedback returned {len(graph.outputs)} entries but the system has {display.count(m, 'input')}: "
            "return one for each"
        )
    if wrong := disagreement(graph, functools.partial(call, feedback), Box(np.zeros(m), 0), states):
        raise ValueError(
            f"feedback gives {wrong.real} at x = {wrong.second}, but gave {wrong.recorded} when it was "
            "traced: it must depend on x alone, in float64. Make any memory, such as an integral, a state "
            "of the system"
        )
    return graph
