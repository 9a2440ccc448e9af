"""Linear systems."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from surefoot._problems.graph import Graph, linear
from surefoot._problems.models.branches import Graphs
from surefoot._problems.models.points import Points
from surefoot._problems.models.samples import Noise
from surefoot._problems.models.sensor import Kalman, Sensor, kalman
from surefoot._problems.noise import Gaussian
from surefoot._problems.regions import Box
from surefoot._problems.systems.base import Extras, System, checked_box, labels_of
from surefoot._support import checks
from surefoot._support.checks import Array, show


class LinearSystem(System):
    """The system ``x+ = A x + B u + E d + offset + w`` with output ``y = C x``.

    Parameters
    ----------
    A, B, C : array_like
        Without ``B`` there is no input, and the task is verified. ``C`` defaults to the identity.
    noise : Gaussian, Uniform, Independent or Samples
        The law of ``w``, drawn anew at each step.
    offset : array_like, optional
    states : Box, optional
        A run that leaves it fails. None is unconstrained.
    inputs : Box or Points, optional
        The admissible inputs. None is unconstrained.
    disturbances : Box, optional
        The set of ``d``. At each step it may be anything there, chosen knowing the past and the present
        input.
    E : array_like, optional
        The default is the identity.
    periodic : sequence of int, optional
        These states wrap around their sides of ``states``, after the noise. A region may reach across the
        seam.
    integer : sequence of int, optional
        These states take whole values only.
    sensor : Sensor, optional
        With one, the controller gets measurements and not the state.
    names : sequence of str, optional
        Names of the states, for plots and messages.
    """

    A: Array
    B: Array
    E: Array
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
        inputs: Box | Points | None = None,
        disturbances: Box | None = None,
        E: ArrayLike | None = None,
        periodic: Sequence[int] = (),
        integer: Sequence[int] = (),
        sensor: Sensor | None = None,
        names: Sequence[str] | None = None,
    ) -> None:
        a = checks.matrix("A", A)
        n = len(a)
        if a.shape != (n, n) or n == 0:
            raise ValueError(f"A has shape {a.shape}: it must be square")
        b = np.zeros((n, 0)) if B is None else checks.matrix("B", B, column=n > 1)
        if b.size == 0 or (b.shape == (1, n) and isinstance(inputs, Box | Points) and inputs.dimension == 1):
            b = b.reshape(n, b.size // n)
        if len(b) != n:
            raise ValueError(f"B has shape {b.shape} but A is {n}x{n}: B needs {n} rows")
        if b.size == 0 and inputs is not None:
            raise ValueError("inputs is given but B is not: pass B, or leave inputs out")
        self._set(A=a, B=b, offset=np.zeros(n) if offset is None else checks.vector("offset", offset, n))
        self._set_common(
            n, b.shape[1], C, noise, states, inputs, Extras(disturbances, periodic, integer, sensor, names)
        )
        self._set(E=_checked_effect(E, disturbances, n))
        self._check_model()
        for other in (
            other for other in self._unrelatable if sensor and other in ("Points", "periodic", "integer")
        ):
            raise ValueError(
                f"a sensor cannot be combined with {other}, as only tubes serve it: leave out one of them"
                + (", or give a Box of inputs" if other == "Points" else "")
            )

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__({"E": np.zeros((len(state["A"]), 0)), **state})

    @classmethod
    def from_statespace(
        cls,
        sys: Any,
        *,
        noise: Noise,
        offset: ArrayLike | None = None,
        states: Box | None = None,
        inputs: Box | Points | None = None,
        disturbances: Box | None = None,
        E: ArrayLike | None = None,
        periodic: Sequence[int] = (),
        integer: Sequence[int] = (),
        sensor: Sensor | None = None,
        names: Sequence[str] | None = None,
    ) -> LinearSystem:
        """The system of a discrete-time python-control or SciPy state-space model with ``D = 0``.

        The names of the states are python-control's, unless ``names`` gives others.
        """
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
        extras = Extras(
            disturbances, periodic, integer, sensor, labels_of(sys) if names is None else names
        )._asdict()
        return cls(
            sys.A, sys.B, sys.C, noise=noise, offset=offset, states=states, inputs=inputs, E=E, **extras
        )

    @property
    def _drift(self) -> Array:
        return self.offset + self._drawn.mean

    @property
    def _unrelatable(self) -> list[str]:
        """What it has that the paper's method lacks."""
        has = {name: vars(self)[name] for name in ("disturbances", "periodic", "integer", "sensor")}
        return [name for name, part in {**has, "Points": isinstance(self.inputs, Points)}.items() if part]

    def _gaussian_factor(self, caller: str) -> Array:
        """The paper's ``B_w``, with full column rank."""
        if not isinstance(self.noise, Gaussian):
            raise TypeError(
                f"{caller} needs Gaussian noise, not {self.noise}: synthesize(system, spec) takes any noise"
            )
        if self._unrelatable:
            raise ValueError(
                f"{caller} takes no system with {self._unrelatable[0]}: synthesize(system, spec) does"
            )
        return self.noise._moments(self._n)[1]

    @cached_property
    def _mean(self) -> Graph:
        return linear(self.A, self.B, self._drift) if self._is_plain else self._calm(self._motion[0])

    @cached_property
    def _motion(self) -> Graphs:
        return (linear(self.A, np.hstack([self.B, self.E]), self.offset),)

    @cached_property
    def _filter(self) -> tuple[dict[str, Array], Kalman]:
        """``Filter`` in ``src/controller``, and its design."""
        assert self.sensor is not None
        C, origin = self.sensor._matrix(self._n), np.zeros((1, self._n))
        errors = self.sensor.noise._disturbance(len(C)).typical(2000, np.random.default_rng(0))
        design = kalman(self.A, C, self._scatter(origin), np.atleast_2d(np.cov(errors.T)))
        drift = self._calm(self._motion[0]).at(origin, np.zeros((1, self._m)))[0]
        return {
            "a": self.A,
            "b": self.B,
            "c": C,
            "gain": design.gain,
            "drift": drift,
            "bias": errors.mean(axis=0),
        }, design

    def _for_controller(self) -> dict[str, Any]:
        return {**super()._for_controller(), "filter": self.sensor and self._filter[0]}

    def _rows(self) -> dict[str, object]:
        matrices = {name: show(vars(self)[name]) for name in ("A", "B", *["E"][: self.E.size], "offset")}
        return {**matrices, **super()._rows()}


def _checked_effect(E: ArrayLike | None, disturbances: Box | None, n: int) -> Array:
    if disturbances is None:
        if E is not None and np.size(E):
            raise ValueError(
                "E is given but disturbances is not: pass disturbances=Box(lower, upper), or leave E out"
            )
        return np.zeros((n, 0))
    k = checked_box("disturbances", disturbances).dimension
    if E is None and k != n:
        raise ValueError(
            f"disturbances has dimension {k} but there are {n} states: match them, or give E with {n} rows"
        )
    effect = np.eye(n) if E is None else checks.matrix("E", E, column=n > 1)
    if effect.shape != (n, k) and not (k == 1 and effect.shape == (1, n)):
        raise ValueError(
            f"E has shape {effect.shape}: it needs {n} rows, one for each state, and {k} columns, one for "
            "each disturbance"
        )
    return effect.reshape(n, k)
