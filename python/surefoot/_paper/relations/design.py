"""The search for a relation. It only proposes: `verify` decides.

Two numbers are not linear in the inequalities, and are found by line searches: the rate, and the
split of delta between the coupling and the unmatched noise. A rough search comes first, and its
ellipsoid gives the coordinates for a fine one.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from surefoot._paper.reduction import spectral_radius
from surefoot._paper.relations.conditions import Certificate, Errors, norm, verify
from surefoot._paper.relations.inequalities import Inequalities, Limits, Wishes
from surefoot._support.checks import Array
from surefoot._support.runtime import Runtime

#: How much of epsilon is given up for an ellipsoid that relates more states.
_GROWTH = 1.004
_RATES = (0.003, 0.15, 0.4, 0.65, 0.8, 0.9, 0.95, 0.98, 0.995, 0.9993)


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
    low, high = points[max(at - 1, 0)], points[min(at + 1, len(points) - 1)]
    best, least = points[at], costs[at]
    for _ in range(steps if 0 < least < math.inf else 0):
        trial = best + 0.382 * (high - best if high - best > best - low else low - best)
        if (found := cost(trial)) < least:
            low, high = (best, high) if trial > best else (low, best)
            best, least = trial, found
        else:
            low, high = (low, trial) if trial > best else (trial, high)
    return best


class _Goal(NamedTuple):
    """What a search makes the most of."""

    name: str
    #: The limits for a rate and a split.
    limits: Callable[[float, float], Limits]
    #: Lower is better, and infinity is no answer.
    score: Callable[[Design], float]
    splits: tuple[float, ...]
    first_split: float


class _Found(NamedTuple):
    score: float
    design: Design
    rate: float
    split: float


class Designer:
    """Relations for one error dynamics."""

    def __init__(self, errors: Errors, runtime: Runtime, wishes: Wishes) -> None:
        self.errors, self.runtime, self.wishes = errors, runtime, wishes
        self.rank = errors.unmatched.shape[1]
        self.solves = 0
        #: The solver calls after which it gives up, if none has led to a relation.
        self.patience = math.inf
        #: The state of one search: its best relation, and the solver's answers that proved nothing.
        self._best: _Found | None = None
        self._unproven: list[Certificate] = []
        # A first guess at the size of the error along each axis.
        pushes = np.hstack([errors.generators(np.eye(errors.B.shape[1])), 3 * errors.unmatched])
        damped, unit = errors.A / max(spectral_radius(errors.A) / 0.8, 1), np.zeros(len(errors.A))
        for _ in range(20 + len(unit)):
            unit, pushes = unit + np.linalg.norm(pushes, axis=1), damped @ pushes
        self.unit = np.where(unit > 1e-12 * unit.max(), unit, unit.max()) if self.rank else unit

    def least_epsilon(self, delta: float) -> Design | None:
        if self.rank and delta == 0:
            return None
        goal = _Goal(
            "epsilon",
            lambda rate, share: Limits(
                rate, 0.0, _shift(share * delta), _radius((1 - share) * delta, self.rank)
            ),
            lambda design: design.epsilon if design.delta <= delta else math.inf,
            (0.0, 0.1, 0.5, 0.9, 0.999) if self.rank else (1.0,),
            0.5 if self.rank else 1.0,
        )
        return self._search(goal, (1.0, 30.0, 1000.0))

    def least_delta(self, epsilon: float) -> Design | None:
        exact = self.least_epsilon(0.0)
        if exact is not None and exact.epsilon <= epsilon * (1 + 1e-12):
            # A larger ellipsoid relates more states, if the inputs have room for it.
            L = exact.certificate.L * min(exact.epsilon / epsilon, 1.0)
            return self._proven(exact.certificate._replace(L=L)) or exact
        goal = _Goal(
            "radius" if self.rank else "shift",
            lambda rate, power: Limits(rate, epsilon, _shift(10**power) if power > -12 else 0.0, 0.0),
            lambda design: (
                design.delta if design.epsilon <= epsilon * (1 + 1e-12) and design.delta < 1 else math.inf
            ),
            (-12, -9, -6, -4, -3, -2, -1, -0.2) if self.rank else (-12,),
            -1.0 if self.rank else -12,
        )
        size = epsilon / norm(self.errors.C * self.unit)
        return self._search(goal, (size,) if 1e-6 < size < 1e12 else ())

    def _search(self, goal: _Goal, sizes: tuple[float, ...]) -> Design | None:
        if (self.errors.room_down + self.errors.room_up < 0).any():
            # Following the reduced model over its grid takes more than all of an input.
            return None
        self._best, self._unproven = None, []
        for size in sizes:
            self._scan(goal, np.diag(self.unit * size))
        if self._unproven:
            # In poor coordinates the solver may be too inexact to prove anything, yet find the shape.
            self._scan(goal, np.linalg.inv(self._unproven[len(self._unproven) // 2].L))
        options = [design for design in self._dead_beat() if design and goal.score(design) < math.inf]
        if self._best is not None:
            options.append(self._polished(goal))
        return min(options, key=goal.score, default=None)

    def _scan(self, goal: _Goal, T: Array) -> None:
        """Tries every rate, unless a relation is known already."""
        rough = Inequalities(self.errors, self.wishes, T, self.unit)
        for split in dict.fromkeys((goal.first_split, goal.splits[-1])):
            for rate in _RATES if self._best is None and self.solves < self.patience else ():
                self._attempt(rough, goal, rate, split)

    def _polished(self, goal: _Goal) -> Design:
        def best() -> _Found:
            assert self._best is not None
            return self._best

        fine = Inequalities(self.errors, self.wishes, np.linalg.inv(best().design.certificate.L), self.unit)
        at, split = _RATES.index(best().rate), best().split
        rates = _RATES[max(at - 1, 0) : at + 2]
        rate = _least(lambda rate: self._attempt(fine, goal, rate, split), rates, 3 if self.rank else 12)
        if self.rank:
            split = _least(lambda split: self._attempt(fine, goal, rate, split), goal.splits, 3)
            _least(
                lambda rate: self._attempt(fine, goal, rate, split), (rate**3, rate**1.5, rate, rate**0.6), 4
            )
        design = best().design
        if np.linalg.matrix_rank(self.errors.C) == len(self.unit):
            return design

        # With fewer outputs than states, the best ellipsoid may be needlessly thin.
        limits = goal.limits(best().rate, best().split)
        if goal.name == "epsilon":
            limits = limits._replace(epsilon=design.epsilon * _GROWTH)
        else:
            shift = norm(design.certificate.F @ np.linalg.inv(design.certificate.L))
            limits = limits._replace(shift=shift * _GROWTH, radius=design.certificate.radius / _GROWTH**0.2)
        grown = self._proven(fine.solve("size", limits, self.runtime.seconds_left))
        return grown if grown and goal.score(grown) <= 1.05 * best().score else design

    def _attempt(self, inequalities: Inequalities, goal: _Goal, rate: float, split: float) -> float:
        self.solves += 1
        self.runtime.report(self.solves)
        certificate = (
            None
            if self.runtime.is_late
            else inequalities.solve(goal.name, goal.limits(rate, split), self.runtime.seconds_left)
        )
        design = self._proven(certificate)
        if certificate is not None and design is None:
            self._unproven.append(certificate)
        score = math.inf if design is None else goal.score(design)
        if design is not None and score < (self._best.score if self._best else math.inf):
            self._best = _Found(score, design, rate, split)
        return score

    def _proven(self, certificate: Certificate | None) -> Design | None:
        found = None if certificate is None else verify(self.errors, certificate)
        return None if found is None or certificate is None else Design(*found, certificate)

    def _dead_beat(self) -> list[Design | None]:
        """Relations that cancel the error in one step. They have no margin for a solver to find."""
        A, B, _, G, rounding, lifted, *_ = self.errors
        n, m = B.shape
        if lifted is not None or rounding.shape != (n, n) or self.rank:
            return []
        L, weights = np.linalg.inv(rounding) / math.sqrt(n), np.array([1e-14, *[1.0] * n, 1e-14])
        gains = [np.zeros((m, n)), np.linalg.pinv(B) @ A] if self.wishes.gain is None else [self.wishes.gain]
        return [
            self._proven(Certificate(L, K, np.linalg.pinv(G) @ (B @ K - A), np.eye(m), 0.0, weights))
            for K in gains
        ]
