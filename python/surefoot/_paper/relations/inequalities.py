"""The conditions of `verify` as linear matrix inequalities.

With the ellipsoid ``e' X^-1 e <= 1``, ``Y = K X`` and ``Z = F X``, they are linear once the
S-procedure's first multiplier, the *rate*, is fixed. The solver works on ``z`` with ``e = T z``, for
a ``T`` that makes ``X`` about the identity.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from surefoot._paper.relations.conditions import Certificate, Errors, norm
from surefoot._paper.relations.semidefinite import Program, Values
from surefoot._support.checks import Array

#: The inequalities are asked to hold by this much, since the solver misses them by a little.
_MARGIN = 2e-7


class Wishes(NamedTuple):
    """What a relation should do besides being valid."""

    #: A fixed ``K``.
    gain: Array | None = None
    #: The most that related states may differ by, along each axis.
    extent: Array | None = None
    #: Columns that must lie in the ellipsoid, up to multiples of the columns of ``along``.
    anchors: Array | None = None
    along: Array | None = None


class Limits(NamedTuple):
    rate: float
    epsilon: float
    shift: float
    radius: float


class Inequalities:
    """``roundness`` is the shape that the goal ``"size"`` makes the ellipsoid hold a multiple of."""

    def __init__(self, errors: Errors, wishes: Wishes, T: Array, roundness: Array) -> None:
        self.errors, self.wishes, self.T, self.inverse = errors, wishes, T, np.linalg.inv(T)
        self.round = self.inverse * roundness / norm(self.inverse * roundness)
        self.input_unit = 1 / np.maximum(np.linalg.norm(self.inverse @ errors.B, axis=0), 1e-100)
        self.output_unit = norm(errors.C @ T)
        self.noise_unit = 1 / max(norm(self.inverse @ errors.G), 1.0)
        m = errors.B.shape[1]
        room = errors.room(np.eye(m))
        if errors.lifted is not None:
            room = np.maximum(room, 0.3 * errors.room(np.zeros((m, m))))
        self.room = room / self.input_unit
        #: The inputs that feedback may use.
        self.usable = self.room > 1e-6
        self._programs: dict[tuple[str, float], Program] = {}

    def solve(self, goal: str, limits: Limits, seconds: float | None = None) -> Certificate | None:
        """Makes the most of one limit, whose given value is ignored, or of the ellipsoid's ``"size"``."""
        noise_unit = self.noise_unit
        if goal != "shift":
            # A small shift would drown in the solver's tolerance, so it gets a unit of about its size.
            noise_unit = (
                min(noise_unit, 4.0 ** math.floor(math.log(limits.shift, 4))) if limits.shift else 0.0
            )
        if (goal, noise_unit) not in self._programs:
            self._programs[goal, noise_unit] = self._program(goal, noise_unit)
        shift = min(limits.shift / noise_unit, 1e3) if noise_unit else 0.0
        parameters = [limits.rate, (limits.epsilon / self.output_unit) ** 2, shift**2, limits.radius]
        sign = -1.0 if goal in ("radius", "size") else 1.0
        values = self._programs[goal, noise_unit].minimise({"goal": sign}, parameters, seconds)
        if values is None or not all(np.isfinite(value).all() for value in values.values()):
            return None
        if np.linalg.eigvalsh(values["X"])[0] < _MARGIN / 10:
            return None
        gains = np.linalg.solve(values["X"], self.inverse)
        K = (
            (np.diag(self.input_unit)[:, self.usable] @ values["Y"] @ gains)
            if self.wishes.gain is None
            else self.wishes.gain
        )
        return Certificate(
            L=np.linalg.solve(np.linalg.cholesky(values["X"]), self.inverse),
            K=K,
            F=noise_unit * values["Z"] @ gains if noise_unit else np.zeros_like(self.errors.G.T),
            R=self._input_map(values),
            radius=max(float(values["goal"][0]), 0.0) if goal == "radius" else limits.radius,
            multipliers=np.concatenate([[limits.rate], values["weights"].clip(1e-300)]),
        )

    def _input_map(self, values: Values) -> Array:
        units = np.outer(self.input_unit, 1 / self.input_unit)
        return values["R"] * units if values["R"].size else np.eye(len(units))

    def _program(self, goal: str, noise_unit: float) -> Program:
        errors, wishes = self.errors, self.wishes
        n, m = errors.B.shape
        varied, bounded = 0 if errors.lifted is None else m, int(np.isfinite(self.room).sum())
        shapes = {
            "X": (n, n),
            "Y": (int(self.usable.sum()) if wishes.gain is None else 0, n),
            "Z": (errors.G.shape[1] if noise_unit else 0, n),
            "R": (varied, varied),
            "R_sizes": (varied if bounded else 0, varied),
            "room": (bounded if varied else 0,),
            "weights": (errors.generators(np.eye(m)).shape[1] + 1,),
            "slides": (0, 0)
            if wishes.anchors is None or wishes.along is None
            else (wishes.along.shape[1], wishes.anchors.shape[1]),
            "goal": (1,),
        }
        return Program(
            shapes, 4, lambda values, parameters: self._constraints(goal, noise_unit, values, parameters)
        )

    def _constraints(self, goal: str, noise_unit: float, values: Values, parameters: Array) -> list[Array]:
        errors, wishes, T, inverse = self.errors, self.wishes, self.T, self.inverse
        X, Z, weights, free = values["X"], values["Z"], values["weights"], values["goal"][0]
        n, R = len(X), self._input_map(values)
        rate, epsilon, shift, radius = (
            free if name == goal else given for name, given in zip(Limits._fields, parameters)
        )
        if wishes.gain is None:
            Y = np.eye(len(R))[:, self.usable] @ values["Y"]
        else:
            Y = wishes.gain @ T @ X / self.input_unit[:, None]

        closed = (
            errors.A @ T @ X - errors.B * self.input_unit @ Y + (noise_unit * errors.G @ Z if Z.size else 0)
        )
        moved = inverse @ np.hstack([closed, errors.generators(R), radius * errors.unmatched])
        before = np.diag(
            np.concatenate([np.zeros(n), weights[:-1], weights[-1:].repeat(errors.unmatched.shape[1])])
        )
        before[:n, :n] = rate * X
        after = X - _MARGIN * np.eye(n)
        C = errors.C @ T / self.output_unit
        parts = [
            np.array(
                [
                    1 - 10 * _MARGIN - rate - weights.sum(),
                    weights[-1] - _MARGIN,
                    1 - np.trace(X) / (1e3 * n),
                    40 - radius,
                ]
            ),
            np.block([[before - _MARGIN / 100 * np.eye(len(before)), moved.T], [moved, after]]),
            (epsilon * (1 - _MARGIN) - _MARGIN) * np.eye(len(C)) - C @ X @ C.T,
            *self._input_constraints(values, Y, R, after),
        ]
        if Z.size:
            parts.append(_within(after, Z, shift))
        if goal == "size":
            parts.append(X - free * self.round @ self.round.T)
        if wishes.extent is not None:
            rows = T / wishes.extent[:, None]
            parts.append((1 - np.diag(rows @ X @ rows.T)) / np.maximum(np.sum(rows**2, axis=1), 1))
        if wishes.anchors is not None and wishes.along is not None:
            along = inverse @ wishes.along
            # The projection comes first, so that the solver sees small numbers.
            anchors = (
                inverse @ wishes.anchors
                - along @ np.linalg.lstsq(along, inverse @ wishes.anchors, rcond=None)[0]
            )
            anchors = anchors - along / np.linalg.norm(along, axis=0) @ values["slides"]
            parts += [_within(after, anchor[None], 0.7) for anchor in anchors.T]
        return parts

    def _input_constraints(self, values: Values, Y: Array, R: Array, X: Array) -> list[Array]:
        errors, bounded, parts = self.errors, np.isfinite(self.room), []
        squares = self.room[bounded] ** 2
        if values["room"].size:
            middle, half = (
                R @ errors.action_middle,
                self.input_unit * (values["R_sizes"] @ (errors.action_half / self.input_unit)),
            )
            for side in (errors.room_up - middle, errors.room_down + middle):
                left = ((side - half) / self.input_unit)[bounded] - values["room"] - _MARGIN
                parts.append(np.where(np.isfinite(left), left, 1.0))
            parts += [(values["R_sizes"] + sign * values["R"]).ravel() for sign in (1, -1)]
            # The square of the room is at least its tangent at the room that was expected.
            squares = 2 * self.room[bounded] * values["room"] - squares
        for axis, square in zip(np.flatnonzero(bounded), squares):
            if self.usable[axis]:
                parts.append(_within(X, Y[[axis]] / self.room[axis], square / self.room[axis] ** 2))
        return parts


def _within(X: Array, rows: Array, square: float) -> Array:
    """Positive semidefinite if ``|rows X^-1 z|^2 <= square`` on the ellipsoid."""
    return np.block([[X, rows.T], [rows, square * (1 - 10 * _MARGIN) * np.eye(len(rows))]])
