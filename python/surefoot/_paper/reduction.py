"""Order reduction by balancing the closed loop."""

from __future__ import annotations

import contextlib
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from surefoot._problems.noise import Gaussian
from surefoot._problems.regions import Box, linear_range
from surefoot._problems.systems import LinearSystem
from surefoot._support import checks
from surefoot._support.checks import Array
from surefoot._support.frozen import Frozen


class Reduction(Frozen):
    """A system of lower order, and how it sits in the original. `reduce` makes one.

    A reduced state ``xs`` stands for ``P xs + state_offset``, and the input ``Q xs + input_offset``
    keeps it so: ``P A_s = A P + B Q`` and ``C_s = C P``.

    Attributes
    ----------
    system : LinearSystem
        The reduced system. Its first states are the outputs, where they can be. Its ``states`` and
        ``inputs`` are suggestions for `abstract`.
    original : LinearSystem
    P, Q, state_offset, input_offset : arrays
        The offsets are 0 for a system without ``offset`` or noise mean.
    hankel_values : array
        The Hankel singular values of the closed loop, largest first.
    """

    _origin = "reduce(system, order)"

    system: LinearSystem
    original: LinearSystem
    P: Array
    Q: Array
    state_offset: Array
    input_offset: Array
    hankel_values: Array
    #: The reduced noise in terms of the standard normal vector that drives the original.
    _noise_gain: Array

    def __repr__(self) -> str:
        return f"<Reduction from order {self.original._n} to {self.system._n}>"


def checked_gain(gain: Any, system: LinearSystem) -> Array:
    n, m = system._n, system._m
    K = checks.matrix("gain", gain)
    if K.shape != (m, n) and not (K.size == m * n and 1 in (m, n)):
        raise ValueError(f"gain has shape {K.shape}: it needs shape ({m}, {n}), a row for each input")
    return K.reshape(m, n)


@contextlib.contextmanager
def _unwarned() -> Iterator[None]:
    """SciPy warns of ill-conditioned equations. Any answer will do, as `relate` proves what comes of it."""
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore", RuntimeWarning)
        yield


def spectral_radius(A: Array) -> float:
    return float(np.abs(np.linalg.eigvals(A)).max())


def gramians(A: Array, B: Array, C: Array) -> tuple[Array, Array]:
    """The solutions of ``X = A X A' + B B'`` and ``Y = A' Y A + C' C``."""
    from scipy.linalg import solve_discrete_lyapunov

    with _unwarned():
        return solve_discrete_lyapunov(A, B @ B.T), solve_discrete_lyapunov(A.T, C.T @ C)


def _root(gramian: Array) -> Array:
    values, vectors = np.linalg.eigh((gramian + gramian.T) / 2)
    return vectors * np.sqrt(values.clip(0))


def _halves(lower: Array, upper: Array, default: Any = 1.0) -> Array:
    half = (upper - lower) / 2
    return np.where(np.isfinite(half) & (half > 0), half, default)


def _middles(lower: Array, upper: Array) -> Array:
    bounded = np.isfinite(lower) & np.isfinite(upper)
    return ((np.where(bounded, lower, 0) + np.where(bounded, upper, 0)) / 2).clip(lower, upper)


def _output_range(system: LinearSystem) -> tuple[Array, Array]:
    return linear_range(system.C, system._state_box.lower, system._state_box.upper)


def _lqr_gain(system: LinearSystem) -> Array:
    """Weighs each input and output by its range. An output without one gets what the inputs can reach."""
    from scipy.linalg import solve_discrete_are

    A, B, inputs = system.A, system.B, system._input_box
    damped, pushed = A / max(spectral_radius(A), 1), B * _halves(inputs.lower, inputs.upper)
    reach = sum(
        np.abs(system.C @ np.linalg.matrix_power(damped, step) @ pushed).sum(axis=1)
        for step in range(20 + len(A))
    )
    C = system.C / _halves(*_output_range(system), np.where(reach > 0, reach, 1.0))[:, None]
    weight = np.diag(_halves(inputs.lower, inputs.upper) ** -2.0)
    try:
        with _unwarned():
            cost = solve_discrete_are(A, B, C.T @ C + 1e-9 * np.sum(C**2) * np.eye(len(A)), weight)
    except (np.linalg.LinAlgError, ValueError):
        raise ValueError(
            "no feedback stabilises this system, so it cannot be reduced: check A and B"
        ) from None
    return np.linalg.solve(weight + B.T @ cost @ B, B.T @ cost @ A)


def reduce(
    system: LinearSystem, order: int, *, gain: ArrayLike | None = None, method: str = "matchdc"
) -> Reduction:
    """Reduce a linear system by balancing ``(A - B K, [B, B_w], C)`` in discrete time.

    Parameters
    ----------
    system : LinearSystem
        With Gaussian noise.
    order : int
        The number of states to keep.
    gain : array of shape (m, n), optional
        ``K``, with the sign of ``dlqr``. The default is the LQR gain that weighs each output
        and input by its range. A smaller gain leaves more of the inputs for the reduced model.
    method : "matchdc" or "truncate"
        Set the dropped states to their steady state, as the paper does, or to zero. The feedthrough
        that the first creates is dropped.
    """
    checks.instance("system", system, LinearSystem, "a LinearSystem")
    order = checks.whole("order", order, 1, system._n)
    checks.choice("method", method, "matchdc", "truncate")
    if system._m == 0:
        raise ValueError(
            "the system has no input, which it would need to follow a reduced model: call synthesize with "
            "cells, or on a model of lower order"
        )
    A, B, C, G = system.A, system.B, system.C, system._gaussian_factor("reduce")
    K = _lqr_gain(system) if gain is None else checked_gain(gain, system)
    closed, driving = A - B @ K, np.hstack([B, G])
    if (radius := spectral_radius(closed)) >= 1:
        flipped = spectral_radius(A + B @ K) < 1
        remedy = (
            "gains follow dlqr's sign, so pass -gain" if flipped else "it needs a gain that stabilises it"
        )
        raise ValueError(f"A - B @ gain has spectral radius {radius:.4g} and cannot be balanced: {remedy}")

    reach, see = map(_root, gramians(closed, driving, C))
    left, hankel, right = np.linalg.svd(see.T @ reach)
    rank = int((hankel > 1e-7 * hankel[0]).sum())
    if order > rank:
        raise ValueError(
            f"order is {order}, but only {rank} states link inputs and noise to outputs: lower it"
        )
    scale = hankel[:rank] ** -0.5
    down, up = (see @ left[:, :rank] * scale).T, reach @ right[:rank].T * scale
    P, down, rest_up, rest_down = up[:, :order], down[:order], up[:, order:], down[order:]
    settle = np.linalg.solve(np.eye(rank - order) - rest_down @ closed @ rest_up, rest_down)
    # What the dropped states add to the state, once they have settled.
    dropped = rest_up @ settle if method == "matchdc" else np.zeros_like(A)
    down = down + down @ closed @ dropped
    A_s, P = down @ closed @ P, P + dropped @ closed @ P

    T = _coordinates(C @ P, down @ G)
    inverse = np.linalg.inv(T)
    A_s, down, P = T @ A_s @ inverse, T @ down, P @ inverse
    C_s, G_s = C @ P, down @ G
    whole = np.abs(C_s - np.eye(*C_s.shape)) < 1e-10
    C_s[whole] = np.eye(*C_s.shape)[whole]
    G_s[np.linalg.norm(G_s, axis=1) <= 1e-12 * np.linalg.norm(np.abs(down) @ np.abs(G), axis=1)] = 0
    P, Q = _sylvester(system, A_s, C_s, P, -K @ P)

    x, u = _operating_point(system)
    centre = np.linalg.lstsq(C_s, C @ x, rcond=None)[0]
    offsets = {"state_offset": x - P @ centre, "input_offset": u - Q @ centre}
    if np.abs(C @ offsets["state_offset"]).max() > 1e-9 * (np.abs(C) @ np.abs(x)).max():
        raise ValueError(f"order {order} cannot hold all outputs at their operating point: raise it")
    states, inputs = _boxes(system, A_s, down @ B, G_s, C_s, Q, centre, offsets["input_offset"])
    reduced = LinearSystem(
        A_s,
        down @ B,
        C_s,
        noise=Gaussian(gain=G_s) if G_s.size else Gaussian(std=0),
        offset=centre - A_s @ centre,
        states=states,
        inputs=inputs,
    )
    return Reduction._of(
        system=reduced, original=system, P=P, Q=Q, hankel_values=hankel, _noise_gain=G_s, **offsets
    )


def _coordinates(C_s: Array, G_s: Array) -> Array:
    """New states: the outputs where they can be, then others whose noise is uncorrelated."""
    order = C_s.shape[1]
    first = C_s if np.linalg.matrix_rank(C_s) == len(C_s) else np.zeros((0, order))
    rest = np.linalg.svd(np.vstack([first, np.zeros(order)]))[2][len(first) :]
    if first.size and G_s.size:
        rest = rest - rest @ G_s @ np.linalg.pinv(first @ G_s) @ first
    return np.vstack([first, np.linalg.eigh(rest @ G_s @ G_s.T @ rest.T)[1].T @ rest])


def _sylvester(system: LinearSystem, A_s: Array, C_s: Array, P: Array, Q: Array) -> tuple[Array, Array]:
    """The solution of ``P A_s = A P + B Q`` and ``C P = C_s`` that is nearest to the given pair."""
    n, m, p, same = system._n, system._m, len(C_s), np.eye(len(A_s))
    plant = np.block([[system.A, system.B], [system.C, np.zeros((p, m))]])
    pick = np.zeros_like(plant)
    pick[:n, :n] = np.eye(n)
    equations = np.kron(plant, same) - np.kron(pick, A_s.T)
    wanted, pair = np.vstack([np.zeros_like(P), C_s]).ravel(), np.vstack([P, Q]).ravel()
    for _ in range(2):
        pair = pair + np.linalg.lstsq(equations, wanted - equations @ pair, rcond=None)[0]
    if np.abs(equations @ pair - wanted).max() > 1e-11 * (np.abs(equations) @ np.abs(pair)).max():
        reason = (
            f"the system has {m} inputs for {p} outputs, too few to make them follow the reduced model"
            if m < p
            else "a pole of the reduced model is a zero of the system"
        )
        raise ValueError(
            f"no P and Q solve P A_s = A P + B Q with C P = C_s, because {reason}: keep fewer outputs in "
            "C, try another gain or order, or call synthesize with cells and no reduction"
        )
    solution = pair.reshape(n + m, -1)
    return solution[:n].copy(), solution[n:].copy()


def _operating_point(system: LinearSystem) -> tuple[Array, Array]:
    """A steady state, with its outputs, and then its inputs, as near their middles as can be."""
    n, m, drift = system._n, system._m, system._drift
    if not drift.any():
        return np.zeros(n), np.zeros(m)
    from scipy.linalg import null_space

    steady = np.hstack([np.eye(n) - system.A, -system.B])
    point = np.linalg.lstsq(steady, drift, rcond=None)[0]
    if np.abs(steady @ point - drift).max() > 1e-9 * np.abs(drift).max():
        raise ValueError("no input balances the system's offset, so it has no steady state to reduce around")
    outputs, inputs, free = _output_range(system), system._input_box, null_space(steady)
    weights = np.concatenate(
        [np.isfinite(outputs[1] - outputs[0]) / _halves(*outputs), 1e-3 / _halves(inputs.lower, inputs.upper)]
    )
    seen = np.block([[system.C, np.zeros((len(system.C), m))], [np.zeros((m, n)), np.eye(m)]])
    wanted = np.concatenate([_middles(*outputs), _middles(inputs.lower, inputs.upper)])
    slide = np.linalg.lstsq(weights[:, None] * seen @ free, weights * (wanted - seen @ point), rcond=None)[0]
    point += free @ slide
    return point[:n], point[n:]


def _boxes(
    system: LinearSystem,
    A_s: Array,
    B_s: Array,
    G_s: Array,
    C_s: Array,
    Q: Array,
    centre: Array,
    offset: Array,
) -> tuple[Box | None, Box | None]:
    """Reduced states that cover the outputs' range, and inputs that leave room for feedback."""
    inputs, (low, high) = system._input_box, _output_range(system)
    half = _halves(inputs.lower, inputs.upper, 0.0)
    spread = 4 * np.sqrt(np.diag(gramians(A_s, np.hstack([B_s * half / 20, G_s]), C_s)[0]).clip(1e-300))
    lower, upper = centre - spread, centre + spread
    if len(C_s) <= len(A_s) and np.array_equal(C_s, np.eye(*C_s.shape)):
        lower[: len(C_s)], upper[: len(C_s)] = low, high
    states = None if system.states is None or (lower == upper).any() else Box(lower, upper)
    if not inputs._is_bounded or system.inputs is None:
        return states, None
    least, most = linear_range(Q, lower, upper)
    room = np.minimum(inputs.upper - offset - most, offset + least - inputs.lower)
    share = np.where(room > 0, room / 2, half / 4)
    return states, Box(-share, share)
