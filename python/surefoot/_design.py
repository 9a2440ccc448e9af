"""The search for a relation. It only proposes: `verify` decides.

With the ellipsoid ``e' X^-1 e <= 1``, ``Y = K X`` and ``Z = F X``, the conditions are linear matrix
inequalities once the S-procedure's first multiplier is fixed. That one is found by a line search,
and so is the split of delta between the coupling and the unmatched noise.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ._certificate import Certificate, Errors, norm, verify
from ._checks import Array
from ._reduction import spectral_radius
from ._runtime import Runtime
from ._semidefinite import Program, Values

#: The inequalities are asked to hold by this much, since the solver misses them by a little.
_MARGIN = 2e-7
#: How much of epsilon or delta is given up for an ellipsoid that relates more states.
_GROWTH = 1.004
_RATES = (0.003, 0.1, 0.3, 0.5, 0.7, 0.82, 0.9, 0.95, 0.98, 0.993, 0.998, 0.9997)


class Design(NamedTuple):
    epsilon: float
    delta: float
    certificate: Certificate


def _shift(delta: float) -> float:
    from scipy.special import erfinv

    return float(math.sqrt(8) * erfinv(min(delta, 0.999) * (1 - 1e-9)))


def _radius(delta: float, rank: int) -> float:
    from scipy.special import chdtri

    return math.sqrt(chdtri(rank, delta * (1 - 1e-9))) if rank else 0.0


def _least(cost: Callable[[float], float], points: tuple[float, ...], steps: int) -> float:
    """The best of ``points``, improved by golden sections. The cost may be infinite."""
    costs = list(map(cost, points))
    at = int(np.argmin(costs))
    low, best, high, least = (
        points[max(at - 1, 0)],
        points[at],
        points[min(at + 1, len(points) - 1)],
        costs[at],
    )
    for _ in range(steps if 0 < least < math.inf else 0):
        trial = best + 0.382 * (high - best if high - best > best - low else low - best)
        if (found := cost(trial)) < least:
            low, high = (best, high) if trial > best else (low, best)
            best, least = trial, found
        else:
            low, high = (low, trial) if trial > best else (trial, high)
    return best


class Designer:
    """Relations for one error dynamics.

    ``gain`` fixes ``K``. Each column of ``anchors`` is an error that must be related, up to
    a multiple of the columns of ``along``.
    """

    def __init__(
        self,
        errors: Errors,
        runtime: Runtime,
        gain: Array | None = None,
        anchors: tuple[Array, Array] | None = None,
    ) -> None:
        self.errors, self.runtime, self.gain, self.anchors = errors, runtime, gain, anchors
        self.rank = errors.unmatched.shape[1]
        A, (n, m) = errors.A, errors.B.shape
        # The solver works in units where a typical error has size 1 along each axis.
        pushes = np.hstack([errors.generators(np.eye(m)), 3 * errors.unmatched])
        variance = np.zeros(n)
        for _ in range(n + 2):
            variance += np.sum(pushes**2, axis=1)
            pushes = A @ pushes / max(spectral_radius(A), 1)
        self.unit = np.sqrt(np.where(variance > 0, variance, variance.max()))
        self.input_unit = 1 / np.maximum(np.linalg.norm(errors.B / self.unit[:, None], axis=0), 1e-100)
        self.solves = 0

    def least_epsilon(self, delta: float) -> Design | None:
        if self.rank and delta == 0:
            return None
        best = None
        for size in (3.0, 100.0, 3000.0):
            best = _Search(self, size).for_delta(delta)
            if best is not None:
                break
        options = [design for design in (best, *self._dead_beat()) if design and design.delta <= delta]
        return min(options, key=lambda design: design.epsilon, default=None)

    def least_delta(self, epsilon: float) -> Design | None:
        exact = self.least_epsilon(0.0)
        if exact is not None and exact.epsilon <= epsilon * (1 + 1e-12):
            return self._widened(exact, epsilon)
        size = epsilon / max(norm(self.errors.C * self.unit), 1e-300)
        best = _Search(self, size).for_epsilon(epsilon) if 1e-6 < size < 1e12 else None
        options = [
            d for d in (best, *self._dead_beat()) if d and d.epsilon <= epsilon * (1 + 1e-12) and d.delta < 1
        ]
        return min(options, key=lambda design: design.delta, default=None)

    def _widened(self, design: Design, epsilon: float) -> Design:
        """The same relation on a larger ellipsoid, if the inputs have room for that."""
        scale = min(design.epsilon / epsilon, 1.0) if design.epsilon > 0 else 1.0
        return self.proven(design.certificate._replace(L=design.certificate.L * scale)) or design

    def proven(self, certificate: Certificate) -> Design | None:
        found = verify(self.errors, certificate)
        return None if found is None else Design(*found, certificate)

    def _dead_beat(self) -> list[Design | None]:
        """Relations that cancel the error in one step. They have no margin for a solver to find."""
        A, B, _, G, rounding, lifted, *_ = self.errors
        n, m = B.shape
        if lifted is not None or rounding.shape != (n, n):
            return []
        L = np.linalg.inv(rounding) / math.sqrt(n)
        gains = [np.zeros((m, n)), np.linalg.pinv(B) @ A] if self.gain is None else [self.gain]
        weights = np.array([1e-14, *[1.0] * n, 1e-14])
        return [
            self.proven(Certificate(L, K, np.linalg.pinv(G) @ (B @ K - A), np.eye(m), 0.0, weights))
            for K in gains
        ]


class _Search:
    """The inequalities in units where the ellipsoid is expected to have about the given size."""

    def __init__(self, designer: Designer, size: float) -> None:
        self.designer, self.errors = designer, designer.errors
        self.unit, self.input_unit = designer.unit * size, designer.input_unit * size
        self.output_unit = norm(self.errors.C * self.unit) or 1.0
        self.best: tuple[float, Design, list[float]] | None = None
        self.programs: dict[tuple[str, bool], Program] = {}
        m = self.errors.B.shape[1]
        room = self.errors.room(np.eye(m))
        if self.errors.lifted is not None:
            room = np.maximum(room, 0.3 * self.errors.room(np.zeros((m, m))))
        self.room = room / self.input_unit
        #: The inputs that feedback may use.
        self.free = np.eye(m)[:, self.room > 1e-9]

    def for_delta(self, delta: float) -> Design | None:
        rank = self.designer.rank

        def cost(rate: float, share: float) -> float:
            limits = [rate, 0.0, _shift(share * delta) ** 2, _radius((1 - share) * delta, rank)]
            return self._attempt("epsilon", limits, lambda d: d.epsilon if d.delta <= delta else math.inf)

        self._alternate(
            cost, (0.0, 0.03, 0.2, 0.5, 0.8, 0.97, 0.999) if rank else (1.0,), 0.5 if rank else 1.0
        )
        if self.best is None:
            return None
        _, design, (rate, _, shift, radius) = self.best
        limits = [rate, (design.epsilon * _GROWTH / self.output_unit) ** 2, shift, radius]
        return self._grown(limits, design.epsilon * _GROWTH * (1 + 1e-6), delta)

    def for_epsilon(self, epsilon: float) -> Design | None:
        rank, bound = self.designer.rank, (epsilon / self.output_unit) ** 2

        def cost(rate: float, log_delta: float) -> float:
            limits = [rate, bound, _shift(10**log_delta) ** 2 if rank and log_delta > -12 else 0.0, 0.0]
            score = lambda d: d.delta if d.epsilon <= epsilon else math.inf  # noqa: E731
            return self._attempt("radius" if rank else "shift", limits, score)

        self._alternate(cost, (-12, -9, -6, -4, -3, -2, -1, -0.2) if rank else (0,), -1.0)
        if self.best is None:
            return None
        _, design, (rate, *_) = self.best
        shift = norm(design.certificate.F @ np.linalg.inv(design.certificate.L))
        limits = [rate, bound, (shift * _GROWTH) ** 2, design.certificate.radius / _GROWTH**0.2]
        return self._grown(limits, epsilon, design.delta * 1.05)

    def _alternate(
        self, cost: Callable[[float, float], float], splits: tuple[float, ...], split: float
    ) -> None:
        rate = _least(lambda rate: cost(rate, split), _RATES, 4 if len(splits) > 1 else 12)
        if len(splits) == 1:
            return
        if self.best is None:
            rate = _least(lambda rate: cost(rate, splits[-1]), _RATES, 4)
        if self.best is not None:
            split = _least(lambda split: cost(rate, split), splits, 3)
            _least(lambda rate: cost(rate, split), (rate**1.5, rate, rate**0.6), 5)

    def _grown(self, limits: list[float], epsilon: float, delta: float) -> Design:
        """With fewer outputs than states, the best ellipsoid may be needlessly thin. Fatten it."""
        assert self.best is not None
        if np.linalg.matrix_rank(self.errors.C) < len(self.unit):
            self._attempt(
                "size", limits, lambda d: -1.0 if d.epsilon <= epsilon and d.delta <= delta else math.inf
            )
        return self.best[1]

    def _attempt(self, goal: str, limits: list[float], score: Callable[[Design], float]) -> float:
        """Solves once. ``limits`` holds the rate, epsilon^2, shift^2 and radius; ``goal`` frees one."""
        designer = self.designer
        designer.solves += 1
        designer.runtime.report(designer.solves)
        if designer.runtime.is_late:
            return math.inf
        coupled = self.errors.G.size > 0 and (goal == "shift" or limits[2] > 0)
        if (goal, coupled) not in self.programs:
            self.programs[goal, coupled] = self._program(goal, coupled)
        values = self.programs[goal, coupled].minimise(
            {"goal": -1.0 if goal in ("radius", "size") else 1.0}, limits
        )
        if (
            values is None
            or not np.isfinite(values["X"]).all()
            or np.linalg.eigvalsh(values["X"])[0] < _MARGIN / 10
        ):
            return math.inf
        inverse = np.linalg.inv(values["X"]) / self.unit
        K = (
            self.input_unit[:, None] * (self.free @ values["Y"] @ inverse)
            if designer.gain is None
            else designer.gain
        )
        certificate = Certificate(
            L=np.linalg.inv(np.linalg.cholesky(values["X"])) / self.unit,
            K=K,
            F=values["Z"] @ inverse if coupled else np.zeros_like(self.errors.G.T),
            R=self._input_map(values),
            radius=max(float(values["goal"][0]), 0.0) if goal == "radius" else limits[3],
            multipliers=np.concatenate([[limits[0]], values["weights"].clip(1e-300)]),
        )
        design = designer.proven(certificate)
        found = math.inf if design is None else score(design)
        if design is not None and found < (self.best[0] if self.best else math.inf):
            self.best = found, design, limits
        return found

    def _input_map(self, values: Values) -> Array:
        units = np.outer(self.input_unit, 1 / self.input_unit)
        return values["R"] * units if values["R"].size else np.eye(len(units))

    def _program(self, goal: str, coupled: bool) -> Program:
        errors, unit, input_unit, gain = self.errors, self.unit[:, None], self.input_unit, self.designer.gain
        (n, m), rank = errors.B.shape, self.designer.rank
        A, B, G = errors.A / unit * unit.T, errors.B / unit * input_unit, errors.G / unit
        C, bounded = errors.C * unit.T / self.output_unit, np.flatnonzero(np.isfinite(self.room))
        varied = 0 if errors.lifted is None else m
        anchors, along = self.designer.anchors or (np.zeros((n, 0)), np.zeros((n, 0)))
        along = along / unit / np.linalg.norm(along / unit, axis=0)
        shapes = {
            "X": (n, n),
            "Y": (self.free.shape[1] if gain is None else 0, n),
            "Z": (G.shape[1] if coupled else 0, n),
            "R": (varied, varied),
            "sizes": (varied if bounded.size else 0, varied),
            "room": (bounded.size if varied else 0,),
            "weights": (errors.generators(np.eye(m)).shape[1] + 1,),
            "slides": (along.shape[1], anchors.shape[1]),
            "goal": (1,),
        }

        def constraints(values: Values, limits: Array) -> list[Array]:
            X, Z, weights, free = values["X"], values["Z"], values["weights"], values["goal"][0]
            rate, epsilon, shift, radius = (
                free if name == goal else limit
                for name, limit in zip(("rate", "epsilon", "shift", "radius"), limits)
            )
            Y = self.free @ values["Y"] if gain is None else gain * unit.T / input_unit[:, None] @ X
            R = self._input_map(values)
            moved = np.hstack(
                [
                    A @ X - B @ Y + (G @ Z if coupled else 0),
                    errors.generators(R) / unit,
                    radius * errors.unmatched / unit,
                ]
            )
            before = np.diag(np.concatenate([np.zeros(n), weights[:-1], np.repeat(weights[-1], rank)]))
            before[:n, :n] = rate * X
            step = np.block([[before, moved.T], [moved, X]])
            margins = np.full(len(step), _MARGIN * 1e-2)
            margins[-n:] = _MARGIN

            def within(rows: Array, size: float) -> Array:
                """``|rows X^-1 e|^2 <= size`` on the ellipsoid."""
                return np.block(
                    [[X - _MARGIN * np.eye(n), rows.T], [rows, size * (1 - 10 * _MARGIN) * np.eye(len(rows))]]
                )

            parts = [
                np.array(
                    [
                        1 - 10 * _MARGIN - rate - weights.sum(),
                        weights[-1] - _MARGIN,
                        1e4 * n - np.trace(X),
                        40 - radius,
                    ]
                ),
                step - np.diag(margins),
                (epsilon * (1 - _MARGIN) - _MARGIN) * np.eye(len(C)) - C @ X @ C.T,
            ]
            parts += [within(Z, shift)] if coupled else []
            parts += [X - free * np.eye(n)] if goal == "size" else []
            parts += [within(error[None], 0.8) for error in (anchors / unit - along @ values["slides"]).T]
            if varied and bounded.size:
                # room^2 is at least its tangent at the room that R = I leaves.
                middle, half = (
                    R @ errors.action_middle / input_unit,
                    values["sizes"] @ (errors.action_half / input_unit),
                )
                for side in (errors.room_up / input_unit - middle, errors.room_down / input_unit + middle):
                    left = (side - half)[bounded] - values["room"] - _MARGIN
                    parts.append(np.where(np.isfinite(left), left, 1.0))
                parts += [(values["sizes"] + sign * values["R"]).ravel() for sign in (1, -1)]
                rooms = 2 * self.room[bounded] * values["room"] - self.room[bounded] ** 2
            else:
                rooms = self.room[bounded] ** 2
            return parts + [
                within(Y[[i]] / max(self.room[i], 1), room / max(self.room[i], 1) ** 2)
                for i, room in zip(bounded, rooms)
                if self.room[i] > 1e-9
            ]

        return Program(shapes, 4, constraints)
