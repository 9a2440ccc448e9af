"""How long the core iterates. These settings trade tightness for time, and no bound rests on them."""

from __future__ import annotations

from typing import Any

from surefoot._core import TooLargeError
from surefoot._support.runtime import Runtime

#: Work is counted in multiply-adds. This much is about a second on two cores.
SECOND = 1.7e10


def allowed(runtime: Runtime, work: float) -> float:
    """The usual ``work``, or more than the time limit lets one spend."""
    return work if runtime.limit is None else max(work, 10 * SECOND * runtime.limit)


def precision(gap: float) -> dict[str, float]:
    """How far `synthesize` iterates on a given grid."""
    gap = min(max(gap, 1e-9), 0.01)
    return {"tolerance": gap * 1e-4, "stall": gap / 10, "free_work": 0.01 * SECOND}


def impatience(gap: float, actions: int) -> float:
    """What a step costs in `synthesize`, so that a controller does not wait long for a tiny gain."""
    return min(gap, 0.01) * 1e-5 if actions > 1 else 0.0


def settings(
    runtime: Runtime,
    horizon: int | None,
    *,
    tolerance: float,
    stall: float,
    work: float,
    delta: float = 0.0,
    impatience: float = 0.0,
    free_work: float = 0.0,
    policy: bool = True,
    blanks: bool = False,
) -> dict[str, Any]:
    """``Settings`` and ``Limits`` in ``src/iteration`` say what these mean."""
    limits = {"tolerance": tolerance, "stall": stall, "work": work, "free_work": free_work}
    return {
        "delta": delta,
        "impatience": impatience,
        "horizon": horizon,
        "policy": policy,
        "blanks": blanks,
        "limits": {**limits, "seconds": runtime.seconds_left},
    }


def unfit(refusal: TooLargeError) -> str:
    return f"An upper bound did not fit: {refusal}."
