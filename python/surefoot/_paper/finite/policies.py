"""Policies that users bring."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from surefoot._paper.finite.models import FiniteModel, Model, sum_tolerance
from surefoot._support import checks


def given_policy(policy: Any, model: Model, locations: int, horizon: int | None) -> dict[str, Any]:
    """The checked policy as ``Given`` in ``src/backup/exhaustive.rs`` wants it."""
    values, count = checks.array("policy", policy), model._n_actions
    stationary = (locations, *model.shape)
    certain = [stationary] if horizon is None else [stationary, (horizon, *stationary)]
    mixed = [(*shape, count) for shape in certain]
    is_whole = np.asarray(policy).dtype.kind in "iu"
    rows: NDArray[Any]
    actions: NDArray[Any]
    if values.shape in mixed and not (values.shape in certain and is_whole):
        rows = values.reshape(-1, locations, math.prod(model.shape), count)
        sums = rows.sum(axis=-1, keepdims=True)
        if (rows < 0).any() or (np.abs(sums - 1) > sum_tolerance(policy)).any():
            raise ValueError("policy is randomised, so its last axis must hold probabilities that sum to 1")
        actions, weights = np.zeros(0, np.uint16), rows / np.maximum(sums, 1)
    elif values.shape in certain:
        rows = values.reshape(-1, locations, math.prod(model.shape))
        if ((rows != rows.round()) | (rows < 0) | (rows >= count)).any():
            raise ValueError(f"policy must hold indices of actions: whole numbers from 0 to {count - 1}")
        actions, weights = rows.astype(np.uint16), np.zeros(0)
    else:
        raise ValueError(
            f"policy has shape {values.shape}: it needs {' or '.join(map(str, certain))} for indices of "
            f"actions, or a last axis of {count} more for their probabilities. A time axis goes first, and "
            "needs a horizon"
        )
    return {"times": max(len(rows), 1), "locations": locations, "actions": actions, "weights": weights}


def check_available(given: dict[str, Any], model: Model, live: list[int]) -> None:
    """Refuses a policy that takes an unavailable action where another is available."""
    if not isinstance(model, FiniteModel):
        return
    missing = (~model._available & model._available.any(axis=0)).T
    if given["weights"].size:
        wrong = ((given["weights"][:, live] > 0) & missing).any(axis=-1)
    elif given["actions"].size:
        wrong = missing[np.arange(len(missing)), given["actions"][:, live]]
    else:
        return
    for _, row, state in np.argwhere(wrong):
        raise ValueError(
            f"policy takes an unavailable action in location {live[row]}, state {state}: choose one whose "
            "row of transitions is not zero"
        )
