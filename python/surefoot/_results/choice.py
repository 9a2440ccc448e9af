"""Which of a result's certificates a run follows."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from surefoot._certificates.interface import Certificate
from surefoot._results.experiments import experiment
from surefoot._support.checks import Array
from surefoot._support.runtime import Runtime

#: A lower bound below this is no guarantee.
NOTHING = 1e-9
#: Where nothing is proven, this many certificates get this many runs of at most this many steps.
_RIVALS, _RUNS, _STEPS = 4, 32, 2000
#: In the order of ``Status`` in ``src/controller/mod.rs``.
STATUSES = ("running", "satisfied", "violated", "uncertified")


class Choice(NamedTuple):
    certificate: int
    lower: float
    #: The controller's first place.
    entry: int = 0


def lower_of(certificates: Sequence[Certificate], rows: Array, location: int = 0) -> Array:
    """The best of their lower bounds."""
    best: Array = np.zeros(len(rows))
    for certificate in certificates:
        best = certificate.raised(best, rows, location)
    return best


def choose(certificates: Sequence[Certificate], x: Array) -> Choice:
    """The one with the best lower bound. If all are 0, the one that does best in a few seeded runs."""
    best = Choice(0, 0.0)
    for at, certificate in enumerate(certificates):
        if (lower := certificate.raised(np.array([best.lower]), x[None]).item()) > best.lower:
            best = Choice(at, lower)
    if best.lower > 0:
        return best
    rivals = sorted(range(len(certificates)), key=lambda at: certificates[at].remoteness(x))[:_RIVALS]
    choices = [Choice(at, 0.0, entry) for at in rivals for entry in certificates[at].entries(x)]
    if len(choices) == 1:
        return choices[0]
    return max(choices, key=lambda choice: _promise(certificates[choice.certificate], x, choice.entry))


def _promise(certificate: Certificate, x: Array, entry: int) -> tuple[int, int]:
    """How many runs succeed, and then how long the others last."""
    request = experiment(certificate, {"start": x, "entry": entry, "seed": 0, "steps": _STEPS})
    statuses, lengths = certificate.strategy.outcomes(Runtime(1), request, _RUNS).reshape(-1, 2).T
    won = statuses == STATUSES.index("satisfied")
    return int(won.sum()), int(lengths[~won].sum())
