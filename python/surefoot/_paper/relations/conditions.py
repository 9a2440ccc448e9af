"""What makes a relation valid, checked with singular values and no solver.

The error ``e = x - P xh - state_offset`` between a system and its abstraction moves by

    e+ = (A - B K + G F) e + (B R - P B_s) uh + (G - P G_s) wh + (rounding to the grid)

as long as the abstract noise ``wh`` equals ``w - F e``. States are related if ``|L e| <= 1``.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from surefoot._support.checks import Array

#: A relation that just closes, as a dead-beat one does, may miss by rounding.
_SLIP = 1e-12


class Errors(NamedTuple):
    """The data of the error's dynamics."""

    A: Array
    B: Array
    C: Array
    G: Array
    #: Columns whose multiples by -1 to 1 add up to the rounding.
    rounding: Array
    #: ``P B_s``, or None if the order is not reduced, so that ``R = I`` cancels it.
    lifted: Array | None
    #: The box of the abstract inputs.
    action_middle: Array
    action_half: Array
    #: ``G - P G_s``, with full column rank.
    unmatched: Array
    #: How far each input may go down and up from ``Q xh + input_offset``, over all cells.
    room_down: Array
    room_up: Array
    #: Entrywise bounds on what rounding in ``P``, ``Q`` and the offsets adds to the error.
    residual: Array
    #: What the same rounding adds to the distance between the outputs.
    output_residual: float

    def generators(self, R: Array) -> Array:
        """Columns whose multiples by -1 to 1 add up to every bounded disturbance."""
        if self.lifted is None:
            return self.rounding
        mismatch = self.B @ R - self.lifted
        return np.column_stack([self.rounding, mismatch * self.action_half, mismatch @ self.action_middle])

    def room(self, R: Array) -> Array:
        """What is left of each input for ``K e``."""
        middle, half = R @ self.action_middle, np.abs(R) @ self.action_half
        return np.minimum(self.room_up - middle, self.room_down + middle) - half


class Certificate(NamedTuple):
    L: Array
    K: Array
    F: Array
    R: Array
    #: The radius of the ball that the unmatched noise is assumed to stay in.
    radius: float
    #: The S-procedure's multipliers: for the error, each generator, and the unmatched noise.
    multipliers: Array


def norm(matrix: Array) -> float:
    return float(np.linalg.norm(matrix, 2)) if matrix.size else 0.0


def coupling_delta(shift: float) -> float:
    """The total variation between standard normal laws ``shift`` apart."""
    return math.erf(shift / math.sqrt(8))


def noise_delta(radius: float, rank: int) -> float:
    """The chance that a standard normal vector leaves the ball."""
    from scipy.special import chdtrc

    return float(chdtrc(rank, radius**2)) if rank else 0.0


def verify(errors: Errors, certificate: Certificate) -> tuple[float, float] | None:
    """The ``(epsilon, delta)`` that the certificate proves, or None if it proves nothing."""
    L, K, F, R, radius, multipliers = certificate
    if not all(np.isfinite(part).all() for part in certificate) or (multipliers <= 0).any():
        return None
    if errors.lifted is None and not np.array_equal(R, np.eye(len(R))):
        return None
    inverse = np.linalg.inv(L)
    closed = errors.A - errors.B @ K + errors.G @ F
    blocks = [closed @ inverse, *errors.generators(R).T[:, :, None], radius * errors.unmatched]
    # By Cauchy-Schwarz, this bounds |L e+| when each block multiplies a vector of norm at most 1.
    scaled = np.hstack(
        [L @ block / math.sqrt(weight) for block, weight in zip(blocks, multipliers, strict=True)]
    )
    reach = norm(scaled) * math.sqrt(multipliers.sum()) + np.linalg.norm(L, axis=0) @ errors.residual
    feedback = np.linalg.norm(K @ inverse, axis=1)
    size = np.abs(R) @ (np.abs(errors.action_middle) + errors.action_half)
    if not (reach <= 1 + _SLIP and (feedback <= errors.room(R) + _SLIP * size).all()):
        return None
    delta = coupling_delta(norm(F @ inverse)) + noise_delta(radius, errors.unmatched.shape[1])
    return norm(errors.C @ inverse) + errors.output_residual, min(delta, 1.0)
