"""Discrete-time systems with additive noise."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from surefoot._problems.graph import Graph, linear
from surefoot._problems.noise import Disturbance, Gaussian, Noise
from surefoot._problems.regions import Box, or_everything
from surefoot._problems.tracing.recording import trace
from surefoot._support import checks, display
from surefoot._support.checks import Array, show
from surefoot._support.frozen import Frozen


class System(Frozen):
    """``x+ = f(x, u) + w`` and ``y = C x``."""

    C: Array
    noise: Noise
    states: Box | None
    inputs: Box | None
    _m: int
    _disturbance: Disturbance

    def _set_common(self, n: int, m: int, C: ArrayLike | None, noise: Any, states: Any, inputs: Any) -> None:
        output = np.eye(n) if C is None else checks.matrix("C", C, column=n == 1)
        if output.shape == (n, 1):
            output = output.T.copy()
        if output.shape[1] != n or output.size == 0:
            raise ValueError(f"C has shape {output.shape} but there are {n} states: C needs {n} columns")
        if not isinstance(noise, Noise):
            raise TypeError(
                f"noise must be a Gaussian, Uniform or Independent, such as Gaussian(std=0.1), not "
                f"{checks.describe(noise)}"
            )
        for name, box, size in (("states", states, n), ("inputs", inputs, m)):
            if box is not None and checked_box(name, box).dimension != size:
                raise ValueError(
                    f"{name} has dimension {box.dimension} but the system has {size} {name}: match them"
                )
        if states is not None and (states.lower == states.upper).any():
            raise ValueError(f"states is flat: {states} needs lower below upper along every axis")
        self._set(C=output, noise=noise, states=states, inputs=inputs, _m=m)
        self._set(_disturbance=noise._disturbance(n))

    @property
    def _n(self) -> int:
        return self.C.shape[1]

    @property
    def _state_box(self) -> Box:
        return or_everything(self.states, self._n)

    @property
    def _input_box(self) -> Box:
        return or_everything(self.inputs, self._m)

    @property
    def _mean(self) -> Graph:
        """The next state before the noise, moved by the noise's ``mean``."""
        raise NotImplementedError

    def _for_core(self) -> dict[str, Any]:
        return {
            "output": self.C,
            "states": vars(self._state_box),
            "dynamics": self._mean._asdict(),
            "inputs": vars(self._input_box),
        }

    def _for_controller(self) -> dict[str, Any]:
        return {**self._for_core(), "feedback": None}

    def _rows(self) -> dict[str, object]:
        return {"C": show(self.C), "noise": self.noise, "states": self.states, "inputs": self.inputs}

    def __repr__(self) -> str:
        sizes = map(display.count, (self._n, self._m, len(self.C)), ("state", "input", "output"))
        return f"<{type(self).__name__}: {', '.join(sizes)}, {self.noise}>"

    def _repr_html_(self) -> str:
        return display.table(type(self).__name__, self._rows())


def checked_box(name: str, box: object) -> Box:
    return checks.instance(name, box, Box, "a Box(lower, upper)")


class LinearSystem(System):
    """The system ``x+ = A x + B u + offset + w`` with output ``y = C x``.

    Parameters
    ----------
    A, B, C : array_like
        Without ``B`` there is no input, and the task is verified. ``C`` defaults to the identity.
    noise : Gaussian, Uniform or Independent
        The law of ``w``, drawn anew at each step.
    offset : array_like, optional
    states : Box, optional
        A run that leaves it fails. None is unconstrained.
    inputs : Box, optional
        The admissible inputs. None is unconstrained.
    """

    A: Array
    B: Array
    offset: Array

    def __init__(
        self,
        A: ArrayLike,
        B: ArrayLike | None = None,
        C: ArrayLike | None = None,
        *,
        noise: Noise,
        offset: ArrayLike | None = None,
        states: Box | None = None,
        inputs: Box | None = None,
    ) -> None:
        a = checks.matrix("A", A)
        n = len(a)
        if a.shape != (n, n) or n == 0:
            raise ValueError(f"A has shape {a.shape}: it must be square")
        b = np.zeros((n, 0)) if B is None else checks.matrix("B", B, column=n > 1)
        if b.size == 0 or (b.shape == (1, n) and isinstance(inputs, Box) and inputs.dimension == 1):
            b = b.reshape(n, b.size // n)
        if len(b) != n:
            raise ValueError(f"B has shape {b.shape} but A is {n}x{n}: B needs {n} rows")
        if b.size == 0 and inputs is not None:
            raise ValueError("inputs is given but B is not: pass B, or leave inputs out")
        self._set(A=a, B=b, offset=np.zeros(n) if offset is None else checks.vector("offset", offset, n))
        self._set_common(n, b.shape[1], C, noise, states, inputs)

    @classmethod
    def from_statespace(
        cls,
        sys: Any,
        *,
        noise: Noise,
        offset: ArrayLike | None = None,
        states: Box | None = None,
        inputs: Box | None = None,
    ) -> LinearSystem:
        """The system of a discrete-time python-control or SciPy state-space model with ``D = 0``."""
        if not all(hasattr(sys, name) for name in ("A", "B", "C", "D", "dt")):
            raise TypeError(
                f"sys must be a python-control or SciPy state-space model, not {checks.describe(sys)}: "
                "convert it with control.ss(sys) or sys.to_ss()"
            )
        if not sys.dt:
            raise ValueError(
                "sys is in continuous time, or has no time step: discretise it first, with "
                "control.c2d(sys, dt) or sys.to_discrete(dt)"
            )
        if np.any(sys.D):
            raise ValueError(
                "sys has D != 0, but outputs must depend on the state alone: set D to 0, or add the input "
                "to the state"
            )
        return cls(sys.A, sys.B, sys.C, noise=noise, offset=offset, states=states, inputs=inputs)

    @property
    def _drift(self) -> Array:
        return self.offset + self._disturbance.mean

    def _gaussian_factor(self, caller: str) -> Array:
        """The paper's ``B_w``, with full column rank."""
        if not isinstance(self.noise, Gaussian):
            raise TypeError(
                f"{caller} needs Gaussian noise, not {self.noise}: synthesize(system, spec) takes any noise"
            )
        return self.noise._moments(self._n)[1]

    @cached_property
    def _mean(self) -> Graph:
        return linear(self.A, self.B, self._drift)

    def _rows(self) -> dict[str, object]:
        return {"A": show(self.A), "B": show(self.B), "offset": show(self.offset), **super()._rows()}


class NonlinearSystem(System):
    """The system ``x+ = f(x, u) + w`` with output ``y = C x``.

    Parameters
    ----------
    f : callable
        Plain Python and NumPy code that returns the next mean, or a discrete-time ``nlsys`` of
        python-control. It is traced: see ``docs/systems.md`` for what it may use.
    noise, states, inputs, C
        As for `LinearSystem`, but ``states`` is required, and None for ``inputs`` means no input.

    Examples
    --------
    >>> pendulum = NonlinearSystem(
    ...     lambda x, u: [x[0] + 0.1 * x[1], x[1] - 0.1 * np.sin(x[0]) + u[0]],
    ...     noise=sf.Gaussian(std=[0, 0.05]), states=sf.Box([-4, -3], [4, 3]), inputs=sf.Box(-0.2, 0.2),
    ... )
    >>> pendulum.f([0, 1], [0.2])
    array([0.1, 1.2])
    """

    _traced: Graph

    def __init__(
        self,
        f: Callable[..., Any],
        *,
        noise: Noise,
        states: Box,
        inputs: Box | None = None,
        C: ArrayLike | None = None,
    ) -> None:
        if not callable(f):
            raise TypeError(f"f must be a function f(x, u), not {checks.describe(f)}")
        m = 0 if inputs is None else checked_box("inputs", inputs).dimension
        self._set_common(checked_box("states", states).dimension, m, C, noise, states, inputs)
        self._set(_traced=trace(f, states, self._input_box))

    def f(self, x: ArrayLike, u: ArrayLike = ()) -> Array:
        """The traced function at one state and input."""
        state, applied = checks.vector("x", x, self._n), checks.vector("u", u, self._m)
        return self._traced.at(state[None], applied[None])[0]

    @cached_property
    def _mean(self) -> Graph:
        return self._traced.shifted(self._disturbance.mean)
