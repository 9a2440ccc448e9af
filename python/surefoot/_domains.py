"""Boxes to work on where the user's are unbounded. Any choice is sound."""

from __future__ import annotations

import numpy as np

from ._cells import Problem
from ._regions import Box
from ._systems import LinearSystem, System


def output_landmarks(problem: Problem) -> list[list[float]]:
    """For each output, the values at which something happens."""
    C, at = problem.system.C, problem.at
    marks = [[] if at is None else (at @ row).tolist() for row in C]
    for name in problem.spec.automaton.names:
        for part in problem.spec.regions[name]._shapes():
            if part["kind"] == "Box":
                points = np.array([part["lower"], part["upper"]])
            elif part["kind"] == "Ball":
                points = part["center"] + np.array([[-1], [1]]) * part["radius"]
            else:
                # The point of each face that is nearest to the polytope's rough middle.
                A, b = part["A"], part["b"]
                middle = np.linalg.lstsq(A, b, rcond=None)[0]
                points = middle + A * ((b - A @ middle) / np.maximum(np.sum(A**2, axis=1), 1e-300))[:, None]
            for listed, values in zip(marks, points.T):
                listed.extend(values[np.isfinite(values)])
    return [listed or [0.0] for listed in marks]


def working_domain(problem: Problem) -> Box:
    """The states, with each infinite side brought in to well beyond the regions and the starts."""
    system, states, at = problem.system, problem.system._state_box, problem.at
    if states._is_bounded:
        return states
    marks = output_landmarks(problem)
    corners = np.array([list(map(min, marks)), list(map(max, marks))]) @ np.linalg.pinv(system.C).T
    known = np.vstack([corners, states.lower, states.upper, *([] if at is None else [at])])
    known = np.where(np.isfinite(known), known, corners[0]).clip(states.lower, states.upper)
    low, high = known.min(axis=0), known.max(axis=0)
    pad = (high - low) / 2 + 8 * system._disturbance.scale
    pad = np.where(high > low, pad, np.maximum(pad, (high - low).max() / 2))
    pad[pad == 0] = 1
    return Box(
        np.where(np.isfinite(states.lower), states.lower, low - pad),
        np.where(np.isfinite(states.upper), states.upper, high + pad),
    )


def action_box(system: System, domain: Box) -> Box:
    """The inputs, with each infinite side brought in to what moves the state a quarter of the way."""
    inputs = system._input_box
    if inputs._is_bounded:
        return inputs
    reach = np.ones(system._m)
    if isinstance(system, LinearSystem):
        effect = (np.abs(system.B) / (domain.upper - domain.lower)[:, None]).max(axis=0)
        reach = 0.25 / np.where(effect > 0, effect, 0.25)
    middle = np.zeros(system._m).clip(inputs.lower, inputs.upper)
    return Box(
        np.where(np.isfinite(inputs.lower), inputs.lower, middle - reach),
        np.where(np.isfinite(inputs.upper), inputs.upper, middle + reach),
    )
