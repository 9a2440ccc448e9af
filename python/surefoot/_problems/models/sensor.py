"""Measurements, and the filter that a controller makes of them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from surefoot._problems.models.samples import Noise, checked_noise
from surefoot._support import checks
from surefoot._support.checks import Array, show
from surefoot._support.frozen import Frozen

#: The steps of the Riccati recursion.
_STEPS = 400


class Sensor(Frozen):
    """The controller of a `LinearSystem` gets ``C x + v`` in place of the state.

    Parameters
    ----------
    noise : Gaussian, Uniform, Independent or Samples
        The law of ``v``, drawn anew at each step.
    C : array_like, optional
        One row for each measurement. The default is the identity.
    """

    noise: Noise
    C: Array | None

    def __init__(self, *, noise: Noise, C: ArrayLike | None = None) -> None:
        self._set(
            noise=checked_noise("the sensor's noise", noise), C=None if C is None else checks.matrix("C", C)
        )

    def _matrix(self, states: int) -> Array:
        C = np.eye(states) if self.C is None else self.C.reshape(-1, 1) if states == 1 else self.C
        if C.shape[1] != states or C.size == 0:
            raise ValueError(
                f"the sensor's C has shape {C.shape} but there are {states} states: it needs {states} columns"
            )
        try:
            self.noise._disturbance(len(C))
        except ValueError as error:
            raise ValueError(
                f"in the sensor, {str(error).replace('each state', 'each measurement')}"
            ) from None
        return C

    def __repr__(self) -> str:
        return f"Sensor(noise={self.noise}{'' if self.C is None else f', C={show(self.C)}'})"


class Kalman(NamedTuple):
    """A fixed gain, with the covariances of the correction that it makes and of the error that it leaves."""

    gain: Array
    correction: Array
    error: Array


def kalman(A: Array, C: Array, process: Array, measurement: Array) -> Kalman:
    """The filter that Kalman's tends to from a known start. Any gain is sound."""
    found = Kalman(np.zeros(C.T.shape), 0 * process, 0 * process)
    for _ in range(_STEPS):
        predicted = A @ found.error @ A.T + process
        if np.diag(predicted).max() > 1e12 * np.diag(process).max():
            break
        surprise = C @ predicted @ C.T + measurement
        units = np.outer(*2 * [np.sqrt(np.where(np.diag(surprise) > 0, np.diag(surprise), 1.0))])
        gain = predicted @ C.T @ (np.linalg.pinv(surprise / units, 1e-10, hermitian=True) / units)
        kept = np.eye(len(A)) - gain @ C
        found = Kalman(
            gain, gain @ surprise @ gain.T, kept @ predicted @ kept.T + gain @ measurement @ gain.T
        )
    return found
