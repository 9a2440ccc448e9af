"""Boxes to work on where the user's are unbounded. Any choice is sound."""

from __future__ import annotations

import numpy as np

from surefoot._problems.problem import Problem
from surefoot._problems.regions import Box, bounded, sample
from surefoot._problems.systems import LinearSystem, System
from surefoot._support.checks import Array


def _output_range(problem: Problem) -> Array:
    """Two rows: for each output, the least and the greatest value at which something happens."""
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
    return np.array([(min(listed, default=0.0), max(listed, default=0.0)) for listed in marks]).T


def working_domain(problem: Problem) -> Box:
    """The states, with each infinite side brought in to well beyond the regions and the starts."""
    system, states, at = problem.system, problem.system._state_box, problem.at
    if states._is_bounded:
        return states
    corners = _output_range(problem) @ np.linalg.pinv(system.C).T
    known = np.vstack([corners, states.lower, states.upper, *([] if at is None else [at])])
    known = np.where(np.isfinite(known), known, corners[0]).clip(states.lower, states.upper)
    low, high = known.min(axis=0), known.max(axis=0)
    # A width that is only the rounding of the inverse sets no scale.
    width = np.where(high - low > 1e-12 * np.abs(known).max(axis=0), high - low, 0.0)
    pad = width / 2 + 8 * system._disturbance.scale
    pad = np.where(width > 0, pad, np.maximum(pad, width.max() / 2))
    pad[pad == 0] = 1
    return bounded(states, low - pad, high + pad)


def reduced_domain(problem: Problem, reduced: LinearSystem) -> Box:
    """The same for the states of a reduced system."""
    corners = _output_range(problem) @ np.linalg.pinv(reduced.C).T
    low, high = corners.min(axis=0), corners.max(axis=0)
    pad = (high - low).max() + 8 * reduced._disturbance.scale + 1e-300
    return bounded(reduced._state_box, low - pad, high + pad)


def _input_slopes(system: System, domain: Box) -> Array:
    """The size of ``B``. For a nonlinear system, what a change of each input by 1 typically does."""
    if isinstance(system, LinearSystem):
        return np.abs(system.B)
    x, inputs = sample(domain, 33, np.random.default_rng(0)), system._input_box
    signs = np.diag(np.where(inputs._rest < inputs.upper, 1.0, -1.0))
    still, *moved = (system._mean.at(x, np.tile(inputs._rest + by, (len(x), 1))) for by in (0, *signs))
    with np.errstate(invalid="ignore"):
        return np.median(np.nan_to_num(np.abs(moved - still), posinf=0), axis=1).T


def action_box(system: System, domain: Box) -> Box:
    """The inputs, with each infinite side brought in to what moves the state a quarter of the way."""
    inputs = system._input_box
    if inputs._is_bounded:
        return inputs
    middle = inputs._rest
    effect = (_input_slopes(system, domain) / (domain.upper - domain.lower)[:, None]).max(axis=0)
    reach = 0.25 / np.where(effect > 0, effect, 0.25)
    return bounded(inputs, middle - reach, middle + reach)


def input_reach(problem: Problem) -> Array:
    """Half the range of each input. One that is fixed still gets a scale."""
    inputs = action_box(problem.system, working_domain(problem))
    return np.where(
        inputs.upper > inputs.lower, (inputs.upper - inputs.lower) / 2, 1e-12 * (1 + np.abs(inputs.upper))
    )
