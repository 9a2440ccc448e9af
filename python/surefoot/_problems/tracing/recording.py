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


class Calling(NamedTuple):
    """How ``f`` is called. Its second vector holds the inputs, then ``d``, then ``w``."""

    #: Which of ``w``, ``d`` and ``t`` it takes, and whether those go by position.
    names: tuple[str, ...] = ()
    is_positional: bool = False
    has_input: bool = True

    @classmethod
    def of(cls, f: Callable[..., Any], inputs: int) -> Calling:
        try:
            signature = inspect.signature(f)
        except ValueError:
            return cls()
        if hasattr(f, "updfcn"):
            return cls()
        for count in (2,) if inputs else (2, 1):
            with contextlib.suppress(TypeError):
                given = signature.bind_partial(*[None] * count).arguments
                break
        else:
            raise TypeError("f must take two arguments, the state and the input: write f(x, u)")
        rest = [
            own
            for name, own in signature.parameters.items()
            if name not in given
            and own.default is own.empty
            and own.kind not in (own.VAR_POSITIONAL, own.VAR_KEYWORD)
        ]
        if [*signature.parameters][:3] == ["t", "x", "u"]:
            raise TypeError(
                "f starts with t, as in python-control: write f(x, u, t), or pass control.nlsys(f, dt=...)"
            )
        for name in (own.name for own in rest if own.name not in ("w", "d", "t")):
            raise TypeError(
                f"f has a parameter {name!r}, but after x and u it may have only w (the noise), d (a "
                "disturbance) and t (the step): write f(x, u, w), say, or give it a default"
            )
        return cls(
            tuple(own.name for own in rest), any(own.kind == own.POSITIONAL_ONLY for own in rest), count == 2
        )

    def call(self, sizes: tuple[int, int], time: int, f: Callable[..., Any], x: Any, rest: Any) -> list[Any]:
        """``sizes`` are the numbers of inputs and of disturbances."""
        known = {"d": rest[sizes[0] : sum(sizes)], "w": rest[sum(sizes) :], "t": time}
        arguments, more = (
            (x, rest[: sizes[0]])[: 1 + self.has_input],
            {name: known[name] for name in self.names},
        )
        if self.is_positional:
            arguments, more = (*arguments, *more.values()), {}
        return _entries(
            functools.partial(f, **more),
            arguments,
            "f returned None: it must return the next mean, one entry for each state",
        )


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


def _traced(
    call: _Call, function: Any, first: Box, second: Box, words: _Words, is_brief: bool = False
) -> Graph:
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
        if wrong := disagreement(graph, functools.partial(call, function), first, second, is_brief):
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
            f"{states.dimension} entries and inputs {inputs.dimension}: match them"
        )
    if hasattr(model, "syslist") or model.updfcn is None:
        raise TypeError(
            "f is a model with no update function of its own: write the interconnection as one nlsys"
        )
    if hasattr(model, "A"):
        A, B = np.asarray(model.A), np.asarray(model.B)
        return lambda x, u: A @ x + B @ u
    return functools.partial(_at_some_time, model.updfcn, model.params, float(model.dt), itertools.count())


def trace(f: Callable[..., Any], calling: Calling, boxes: list[Box], time: int) -> Graph:
    """``boxes`` hold the states, the inputs, the disturbances, and most of any noise that ``f`` takes."""
    n, m, k, q = (box.dimension for box in boxes)
    more = [
        f"{name} has {size}, from {origin}"
        for name, size, origin in (("d", k, "disturbances"), ("w", q, "noise"))
        if size
    ]
    noise = (
        "take all its randomness from w"
        if q
        else "leave the noise to the noise argument, or take it as f(x, u, w)"
    )
    words = _Words(
        "f",
        ", and ".join([f"x has {n} entries, from states", f"u has {m}, from inputs", *more])
        + ("" if m else ". Its second parameter is u even so"),
        f"states has {n}: return one for each state"
        + ("" if m else ". Its second parameter is u even without inputs, as in f(x, u, w)"),
        f"x = {{0}}, {', '.join('u' + 'd' * bool(k) + 'w' * bool(q))} = {{1}}",
        f"it must depend on {'its arguments' if calling.names else 'x and u'} alone, in float64, {noise}, "
        "and count conditions as np.where(condition, 1.0, 0.0)",
    )
    rest = Box._of(
        **{side: np.concatenate([vars(box)[side] for box in boxes[1:]]) for side in ("lower", "upper")}
    )
    function = _update_of(f, *boxes[:2]) if hasattr(f, "updfcn") else f
    return _traced(
        functools.partial(calling.call, (m, k), time), function, boxes[0], rest, words, is_brief=time > 1
    )


def _takes(function: Callable[..., Any], count: int) -> bool:
    """Whether it can be called with this many arguments, as far as its signature tells."""
    try:
        inspect.signature(function).bind(*[None] * count)
    except (TypeError, ValueError) as error:
        return isinstance(error, ValueError)
    return True


def trace_feedback(feedback: Callable[..., Any], states: Box, m: int) -> Graph:
    """The graph of ``u = feedback(x)``, in which the states follow ``m`` unused variables."""

    def call(function: Callable[..., Any], _: Any, x: Any) -> list[Any]:
        return _entries(function, (x,), "feedback returned None: it must return one entry for each input")

    if not _takes(feedback, 1):
        raise TypeError("feedback must take one argument, the state: write feedback(x)")
    words = _Words(
        "feedback",
        f"x has {states.dimension} entries",
        f"the system has {display.count(m, 'input')}: return one for each",
        "x = {1}",
        "it must depend on x alone, in float64. Make any memory, such as an integral, a state of the system",
    )
    return _traced(call, feedback, Box(np.zeros(m), 0), states, words)


def trace_cost(cost: Callable[..., Any], states: Box, inputs: Box) -> Graph:
    """The graph of ``cost(x, u)``, with its value for each state."""

    def call(function: Callable[..., Any], x: Any, u: Any) -> list[Any]:
        entries = _entries(function, (x, u), "cost returned None: it must return one number")
        if len(entries) != 1:
            raise ValueError(
                f"cost returned {len(entries)} entries: it must return one number, such as u @ u"
            )
        return entries * states.dimension

    if not _takes(cost, 2):
        raise TypeError("cost must take two arguments, the state and the input: write cost(x, u)")
    sizes = f"x has {states.dimension} entries, and u has {inputs.dimension}"
    words = _Words("cost", sizes, "", "x = {0}, u = {1}", "it must depend on x and u alone, in float64")
    return _traced(call, cost, states, inputs, words)
