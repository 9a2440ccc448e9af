"""Records a user's function as an expression graph."""

from __future__ import annotations

import contextlib
import functools
import inspect
import itertools
import linecache
import traceback
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from surefoot._problems.graph import Graph
from surefoot._problems.regions import Box
from surefoot._problems.tracing.adapting import Adapter, is_library
from surefoot._problems.tracing.paths import Recorder, UntraceableError
from surefoot._problems.tracing.probes import disagreement
from surefoot._problems.tracing.symbols import (
    Symbol,
    node_of,
    wrap,
)
from surefoot._support import display

#: Calls a function with two vectors, and returns its entries.
_Call = Callable[[Any, Any, Any], list[Any]]


class _Words(NamedTuple):
    """The parts of messages that tell the dynamics from a feedback."""

    name: str
    sizes: str
    wanted: str
    place: str
    rule: str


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


def _located(error: BaseException) -> str:
    """The user's last line on the way to an error."""
    frames = [
        place
        for place in traceback.walk_tb(error.__traceback__)
        if not is_library(place[0].f_globals.get("__name__"))
    ]
    if not frames:
        return ""
    file, line = frames[-1][0].f_code.co_filename, frames[-1][1]
    return f"\n  {file}, line {line}: {linecache.getline(file, line).strip()}".rstrip(": ")


def _record(call: _Call, function: Any, n: int, m: int, deep: bool) -> Graph:
    recorder = Recorder()
    symbols = np.array([Symbol(recorder, recorder.add("variable", at)) for at in range(n + m)], dtype=object)

    def run() -> list[int]:
        # Each path has copies of its own, so none sees what another has stored.
        adapted = Adapter(deep)(
            function.__call__ if inspect.isfunction(type(function).__call__) else function
        )
        entries = call(adapted, wrap(symbols[:n].copy()), wrap(symbols[n:].copy()))
        return [node_of(recorder, entry) for entry in entries]

    return recorder.finish(recorder.explore(run), m)


def _traced(call: _Call, function: Any, first: Box, second: Box, words: _Words) -> Graph:
    """The graph of a function of two vectors, with as many entries as the first, after a check against it."""

    def attempt(deep: bool) -> Graph:
        try:
            graph = _record(call, function, first.dimension, second.dimension, deep)
        except IndexError as error:
            raise ValueError(
                f"{words.name} reads an entry that does not exist ({error}): {words.sizes}{_located(error)}"
            ) from error
        except (TypeError, ValueError) as error:
            # NumPy hides the reason when a symbol is written into an array of floats.
            reason = error.__cause__ if isinstance(error.__cause__, UntraceableError) else error
            if not str(reason).startswith("f "):
                raise
            raise type(reason)(f"{words.name} {str(reason)[2:]}{_located(error)}") from None
        if len(graph.outputs) != first.dimension:
            raise ValueError(f"{words.name} returned {len(graph.outputs)} entries but {words.wanted}")
        if wrong := disagreement(graph, functools.partial(call, function), first, second):
            raise ValueError(
                f"{words.name} gives {wrong.real} at {words.place.format(*wrong)}, but gave "
                f"{wrong.recorded} when it was traced: {words.rule}"
            )
        return graph

    try:
        return attempt(True)
    except Exception:
        # Stand-ins can upset code that looks closely at its types, and such code may not need them.
        with contextlib.suppress(Exception):
            return attempt(False)
        raise


def _at_some_time(update: Any, params: Any, dt: float, steps: Iterator[int], x: Any, u: Any) -> Any:
    """The time moves on with each call, so a model that depends on it disagrees with its trace."""
    return update(next(steps) * dt, x, u, params)


def _update_of(model: Any, states: Box, inputs: Box) -> Callable[..., Any]:
    """The update function of a python-control model."""
    if not model.dt:
        raise ValueError(
            "f is a model in continuous time, or has no time step: give it dt, and let it return the next "
            "state"
        )
    if (model.nstates or states.dimension, model.ninputs or 0) != (states.dimension, inputs.dimension):
        raise ValueError(
            f"f is a model with {model.nstates} states and {model.ninputs} inputs, but states has "
            f"{states.dimension} "
            f"entries and inputs {inputs.dimension}: match them"
        )
    if hasattr(model, "syslist") or model.updfcn is None:
        raise TypeError(
            "f is a model with no update function of its own: write the interconnection as one nlsys"
        )
    if hasattr(model, "A"):
        A, B = np.asarray(model.A), np.asarray(model.B)
        return lambda x, u: A @ x + B @ u
    return functools.partial(_at_some_time, model.updfcn, model.params, float(model.dt), itertools.count())


def trace(f: Callable[..., Any], states: Box, inputs: Box) -> Graph:
    n, m = states.dimension, inputs.dimension
    words = _Words(
        "f",
        f"x has {n} entries, from states, and u has {m}, from inputs",
        f"states has {n}: return one for each state",
        "x = {0}, u = {1}",
        "it must depend on x and u alone, in float64, leave the noise to the noise argument, and count "
        "conditions as np.where(condition, 1.0, 0.0)",
    )
    return _traced(_call, _update_of(f, states, inputs) if hasattr(f, "updfcn") else f, states, inputs, words)


def trace_feedback(feedback: Callable[..., Any], states: Box, m: int) -> Graph:
    """The graph of ``u = feedback(x)``, in which the states follow ``m`` unused variables."""

    def call(function: Callable[..., Any], _: Any, x: Any) -> list[Any]:
        return _entries(function, (x,), "feedback returned None: it must return one entry for each input")

    with contextlib.suppress(ValueError):
        try:
            inspect.signature(feedback).bind(None)
        except TypeError:
            raise TypeError("feedback must take one argument, the state: write feedback(x)") from None
    words = _Words(
        "feedback",
        f"x has {states.dimension} entries",
        f"the system has {display.count(m, 'input')}: return one for each",
        "x = {1}",
        "it must depend on x alone, in float64. Make any memory, such as an integral, a state of the system",
    )
    return _traced(call, feedback, Box(np.zeros(m), 0), states, words)
