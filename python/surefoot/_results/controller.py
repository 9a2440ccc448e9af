"""The controller, as a function and as a python-control block."""

from __future__ import annotations

import math
import warnings
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from surefoot._results.choice import NOTHING, STATUSES
from surefoot._support import checks
from surefoot._support.checks import Array

if TYPE_CHECKING:
    from surefoot._results.result import Result


class _Memory(NamedTuple):
    """``Plain`` in ``src/python/control.rs``."""

    status: int = 0
    time: int = 0
    location: int = 0
    place: int = 0
    last: Any = None
    position: int = 0
    certificate: int = 0
    more: Any = ()


_NEW, _FLOAT, _SATISFIED = tuple.__new__, np.dtype(float), STATUSES.index("satisfied")


class Controller:
    """Call it once a time step with the state, or with a sensor's measurement: ``u = controller(x)``.

    It returns an admissible input in every status. Once the task is decided, that is the one nearest
    to zero; after `verify` it is always the feedback's. It warns, once, if it is started where the
    lower bound is 0. `Result.controller` makes one.
    """

    #: Whether it has warned of a start without a guarantee.
    _has_warned = False
    #: With a sensor, the state that runs start from.
    _start: Array | None = None
    #: Whether it starts the task again once it is satisfied.
    _repeats = False

    def __init__(self, result: Result, seed: int) -> None:
        self._result, self._seed, self._memory = result, seed, _Memory()

    def __call__(self, x: ArrayLike) -> Array:
        self._memory, u = self._advance(self._memory, x)
        return u

    @cached_property
    def _given(self) -> tuple[int]:
        """The shape that it is called with."""
        system = self._result.system
        return (len(system.sensor._matrix(system._n)) if system.sensor else system._n,)

    def _advance(self, memory: _Memory, x: Any) -> tuple[_Memory, Array]:
        if not (type(x) is np.ndarray and x.shape == self._given and x.dtype is _FLOAT and memory.time):
            x = checks.vector("x" if self._start is None else "the measurement", x, *self._given)
        if memory.time == 0:
            state = self._result.system._as_states("x", (x if self._start is None else self._start)[None])[0]
            return self._begin(memory.position, state, x)
        after, u = self._step(memory, x)
        if not (self._repeats and after.status == _SATISFIED):
            return after, u
        state = x.copy() if self._start is None else np.array(memory.more)
        return self._begin(after.position, self._result.system._wrapped(state[None])[0], x)

    def _step(self, memory: _Memory, x: Array) -> tuple[_Memory, Array]:
        strategy = self._result._certificates[memory.certificate].strategy
        plain, u = strategy.control(self._seed, memory, x.tolist())
        return _NEW(_Memory, plain), u

    def _begin(self, position: int, state: Array, x: Array) -> tuple[_Memory, Array]:
        """The first step of a run from ``state``."""
        certificate, lower, entry = self._result._choice(state)
        more = self._result._certificates[certificate].first_memory(state)
        after, u = self._step(_Memory(place=entry, position=position, certificate=certificate, more=more), x)
        if lower < NOTHING and not self._has_warned and STATUSES[after.status] != "violated":
            self._has_warned = True
            warnings.warn(
                f"there is no guarantee from {checks.show(state)}: the lower bound is 0 there, so the "
                "controller's inputs are unproven. See result.notes, or add this state to at",
                stacklevel=4,
            )
        return after, u

    def reset(self) -> None:
        """Start a new run. Its random numbers are independent of the last run's."""
        self._memory = _Memory(position=self._memory.position)

    @property
    def status(self) -> str:
        """``"running"``, ``"satisfied"``, ``"violated"`` or ``"uncertified"``.

        A run is violated once it leaves ``states``, cannot satisfy the formula any more, or passes the
        horizon. It is uncertified once it has left the relation, the grid or the tube; the controller then
        does its best, and may still satisfy the task. With a sensor, all this is judged by the estimate.
        """
        return STATUSES[self._memory.status]

    @property
    def location(self) -> int:
        """The automaton's location."""
        return self._memory.location

    @property
    def abstract_state(self) -> Array | None:
        """The centre of the controller's cell, or its point of the tube's path. None before a call.

        It stays once the task is decided.
        """
        certificate, place = (
            self._result._certificates[self._memory.certificate],
            np.array(self._memory.place),
        )
        return certificate.abstract_states(place, self._result._grid) if self._memory.time else None

    def to_iosystem(self, dt: float | bool = True, **options: Any) -> Any:
        """The controller as a discrete-time python-control block from ``x[i]`` to ``u[j]``.

        With a sensor, its inputs are the measurements ``y[i]``.
        The block's state is the controller's memory, and zero starts a new run. ``options`` go to
        ``control.nlsys``, to name the block or its signals.
        """
        if dt is not True and (dt is None or dt is False or not checks.number("dt", dt, -math.inf) > 0):
            raise ValueError(f"dt is {dt}, which is no discrete time: pass the sample time, or True")
        try:
            import control
        except ImportError:
            raise ImportError("to_iosystem needs python-control: pip install control") from None
        n, m, certificates = self._result.system._n, self._result.system._m, self._result._certificates
        sizes = [len(certificate.first_memory(np.zeros(n))) for certificate in certificates]
        size = 6 + 2 * n + max(sizes)

        def unpack(state: Array) -> _Memory:
            counts = checks.vector("the block's state", state, size)[:6]
            is_whole = np.all((counts >= 0) & (counts < 2**53) & (counts % 1 == 0))
            if not is_whole or counts[0] >= len(STATUSES) * len(self._result._certificates):
                raise ValueError("the block's state is no memory of this controller: start it from zeros")
            status, time, location, cell, position, action = counts.astype(np.int64).tolist()
            last = (action - 1, state[6 : 6 + n].tolist(), state[6 + n :][:n].tolist()) if action else None
            certificate, status = divmod(status, len(STATUSES))
            return _Memory(
                status,
                time,
                location,
                cell,
                last,
                position,
                certificate,
                state[6 + 2 * n :][: sizes[certificate]].tolist(),
            )

        def update(_: float, state: Array, x: Array, __: Any) -> Array:
            memory = self._advance(unpack(state), x)[0]
            action, error, expected = memory.last or (-1, [0] * n, [0] * n)
            status = memory.status + len(STATUSES) * memory.certificate
            numbers = [status, *memory[1:4], memory.position, action + 1, *error, *expected, *memory.more]
            return np.pad(np.array(numbers, dtype=float), (0, size - len(numbers)))

        def output(_: float, state: Array, x: Array, __: Any) -> Array:
            return self._advance(unpack(state), x)[1]

        symbol = "x" if self._start is None else "y"
        signals = {
            "inputs": [f"{symbol}[{i}]" for i in range(*self._given)],
            "outputs": [f"u[{j}]" for j in range(m)],
        }
        return control.nlsys(
            update, output, dt=dt, states=[f"memory[{i}]" for i in range(size)], **{**signals, **options}
        )

    def __repr__(self) -> str:
        return f"<Controller: {self.status}, in location {self.location} after {self._memory.time} states>"
