"""Approximate simulation relations between a linear system and its abstraction."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from surefoot._paper.finite.models import GridModel
from surefoot._paper.reduction import Reduction, checked_gain, spectral_radius
from surefoot._paper.relations.conditions import Errors, norm
from surefoot._paper.relations.design import Design, Designer
from surefoot._paper.relations.inequalities import Wishes
from surefoot._problems.noise import independent_columns
from surefoot._problems.regions import linear_range
from surefoot._problems.systems import LinearSystem
from surefoot._support import checks, display
from surefoot._support.checks import Array, show
from surefoot._support.frozen import Frozen
from surefoot._support.runtime import Runtime

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Relation(Frozen):
    """A proven ``(epsilon, delta)`` simulation relation. `relate` makes one.

    With ``e = x - P xh - state_offset``, the states ``x`` and ``xh`` are related if
    ``sqrt(e' M e) <= epsilon``. Their outputs then differ by at most ``epsilon``. Under the
    interface ``u = R uh + Q xh + input_offset - K e``, which stays within the inputs, the next
    states are related with probability at least ``1 - delta``.

    Attributes
    ----------
    epsilon, delta : float
    M, P, Q, R, K, state_offset, input_offset : arrays
        The offsets are those of the `Reduction`, and 0 without one.
    F : array of shape (n, n)
        The coupling compensator: the abstraction is driven by the noise ``w - F e`` as often as
        its law allows. It is 0 where that does not pay.
    model : GridModel
    """

    _origin = "relate(model, ...)"

    epsilon: float
    delta: float
    M: Array
    P: Array
    Q: Array
    R: Array
    K: Array
    F: Array
    state_offset: Array
    input_offset: Array
    model: GridModel
    #: ``L`` with ``|L e| <= 1`` for related states, as it was checked.
    _metric: Array

    @property
    def _system(self) -> LinearSystem:
        return embedding(self.model).original

    def _for_core(self) -> dict[str, Any]:
        G, L = self._system._gaussian_factor("relate"), self._metric
        whitening = _left_inverse(G)
        matrices = {
            "abstract_gain": embedding(self.model)._noise_gain,
            "whitening": whitening,
            "metric": L,
            "projection": np.linalg.pinv(L @ self.P) @ L,
            "f": whitening @ self.F,
            **{
                name.lower(): getattr(self, name)
                for name in ("P", "Q", "R", "K", "state_offset", "input_offset")
            },
        }
        return {"model": self.model._for_core(), **matrices}

    def __repr__(self) -> str:
        return f"<Relation: epsilon={self.epsilon:.6g}, delta={self.delta:.6g}, to {self.model}>"

    def _repr_html_(self) -> str:
        rows = {"epsilon": f"{self.epsilon:.6g}", "delta": f"{self.delta:.6g}", "model": self.model}
        return display.table("Relation", {**rows, **{name: show(getattr(self, name)) for name in "MPQRKF"}})


def _left_inverse(G: Array) -> Array:
    std = np.linalg.norm(G, axis=1)
    std[std == 0] = 1
    return np.linalg.pinv(G / std[:, None]) / std


def embedding(model: GridModel) -> Reduction:
    """The model's reduction, or the one that keeps every state."""
    return model.reduction or identity(model.system)


def identity(system: LinearSystem) -> Reduction:
    n, m = system._n, system._m
    return Reduction._of(
        system=system,
        original=system,
        P=np.eye(n),
        Q=np.zeros((m, n)),
        state_offset=np.zeros(n),
        input_offset=np.zeros(m),
        _noise_gain=system._gaussian_factor("relate"),
    )


def centre_range(model: GridModel) -> tuple[Array, Array]:
    return np.array([axis[0] for axis in model.centers]), np.array([axis[-1] for axis in model.centers])


def errors_of(model: GridModel) -> Errors:
    reduction, small = embedding(model), model.system
    system, P, Q = reduction.original, reduction.P, reduction.Q
    A, B, G = system.A, system.B, system._gaussian_factor("relate")
    low, high = centre_range(model)
    half_widths = np.array([(axis[-1] - axis[0]) / (len(axis) - 1) / 2 for axis in model.edges])

    offset = A @ reduction.state_offset + B @ reduction.input_offset + system._drift
    offset -= reduction.state_offset + P @ small._drift
    least, most = linear_range(Q, low, high)
    lowest, highest = model.actions.min(axis=0), model.actions.max(axis=0)
    far = np.maximum(np.abs(low), np.abs(high))
    output_residual = np.abs(system.C @ P - small.C) @ far + np.abs(system.C @ reduction.state_offset)
    return Errors(
        output_residual=float(np.linalg.norm(output_residual)),
        A=A,
        B=B,
        C=system.C,
        G=G,
        rounding=P * half_widths * (1 + (1 / model.snap if model.snap else 0)),
        lifted=None if model.reduction is None else P @ small.B,
        action_middle=(lowest + highest) / 2,
        action_half=(highest - lowest) / 2,
        unmatched=independent_columns(G - P @ reduction._noise_gain),
        room_down=least + reduction.input_offset - system._input_box.lower,
        room_up=system._input_box.upper - most - reduction.input_offset,
        residual=np.abs(A @ P + B @ Q - P @ small.A) @ far + np.abs(offset),
    )


def extent_of(model: GridModel) -> Array | None:
    """How far states that are no outputs may stray before related states leave ``states``.

    Epsilon keeps the outputs in check, but after a reduction nothing else would restrain the rest.
    """
    if (reduction := model.reduction) is None:
        return None
    C, states = reduction.original.C, reduction.original._state_box
    least, most = (end + reduction.state_offset for end in linear_range(reduction.P, *centre_range(model)))
    room = np.minimum(least - states.lower, states.upper - most)
    hidden = np.abs(np.diag(np.linalg.pinv(C) @ C) - 1) > 1e-9
    return np.where(hidden & (room > 0), 0.99 * room, np.inf)


def relation_from(model: GridModel, design: Design, epsilon: float, delta: float) -> Relation:
    reduction, (L, K, F, R, *_) = embedding(model), design.certificate
    return Relation._of(
        epsilon=epsilon,
        delta=delta,
        M=epsilon**2 * L.T @ L,
        _metric=L,
        K=K,
        R=R,
        F=reduction.original._gaussian_factor("relate") @ F,
        model=model,
        **{name: getattr(reduction, name) for name in ("P", "Q", "state_offset", "input_offset")},
    )


def _designer(model: GridModel, gain: ArrayLike | None, runtime: Runtime) -> Designer:
    checks.instance("model", model, GridModel, "the GridModel that abstract(system, ...) returns")
    errors, system = errors_of(model), embedding(model).original
    if not errors.C.any():
        raise ValueError("C is zero, so the system has no output to relate")
    for axis in np.flatnonzero(errors.room_down + errors.room_up < 0):
        raise ValueError(
            f"over this domain, Q @ xh alone needs more than the range of input {axis}: pass abstract a "
            "smaller domain, or reduce with a smaller gain"
        )
    runtime.stage = "relation"
    return Designer(
        errors, runtime, Wishes(None if gain is None else checked_gain(gain, system), extent_of(model))
    )


def relate(
    model: GridModel,
    *,
    epsilon: float | None = None,
    delta: float | None = None,
    gain: ArrayLike | None = None,
) -> Relation:
    """Find a simulation relation with the least ``delta`` for an ``epsilon``, or the reverse.

    The matrices come from linear matrix inequalities, and are then checked without the solver.
    Feedback gets only the part of the inputs that the model's actions leave free.

    Parameters
    ----------
    model : GridModel
    epsilon, delta : float
        Give one of them.
    gain : array of shape (m, n), optional
        Use this ``K``, with the sign of ``dlqr``, in place of the best.

    Raises
    ------
    ValueError
        If there is no such relation. The message says what is feasible.
    """
    if (epsilon is None) == (delta is None):
        raise ValueError("give either epsilon, to get the least delta, or delta, to get the least epsilon")
    with Runtime(progress=None) as runtime:
        designer = _designer(model, gain, runtime)
        if epsilon is not None:
            epsilon = checks.number("epsilon", epsilon)
            if design := designer.least_delta(epsilon):
                return relation_from(model, design, epsilon, design.delta)
            raise ValueError(f"no relation was found with epsilon={epsilon:g}. {_what_is_feasible(designer)}")
        delta = checks.number("delta", delta, 0, 1)
        if design := designer.least_epsilon(delta):
            return relation_from(model, design, design.epsilon, delta)
        raise ValueError(f"no relation was found with delta={delta:g}. {_what_is_feasible(designer)}")


def _what_is_feasible(designer: Designer) -> str:
    designs = [(delta, designer.least_epsilon(delta)) for delta in (0.001, 0.05, 0.9)]
    options = [
        f"epsilon={design.epsilon * 1.005:.3g} with delta={delta:g}" for delta, design in designs if design
    ]
    remedy = "use more cells, or a narrower range of actions to leave input for feedback"
    if designer.rank:
        remedy += ", or a higher order. A reduction needs delta above 0"
    A, B, K = designer.errors.A, designer.errors.B, designer.wishes.gain
    if K is not None and norm(K) and spectral_radius(A + B @ K) < 1 <= spectral_radius(A - B @ K):
        remedy = "pass -gain, as gains follow dlqr's sign"
    return (
        f"Feasible: {'; '.join(options)}. To do better, {remedy}"
        if options
        else f"Nor is any other feasible: {remedy}"
    )


class Tradeoff(Frozen):
    """The least epsilon for each delta. `tradeoff` makes one.

    Attributes
    ----------
    epsilon, delta : arrays
        The feasible pairs, by rising delta.
    relations : tuple of Relation
    """

    _origin = "tradeoff(model)"

    epsilon: Array
    delta: Array
    relations: tuple[Relation, ...]

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw delta against epsilon."""
        from surefoot._paper.plots import tradeoff

        return tradeoff(self, ax)

    def __repr__(self) -> str:
        return f"<Tradeoff: epsilon={show(self.epsilon)}, delta={show(self.delta)}>"


def tradeoff(model: GridModel, *, deltas: ArrayLike | None = None, gain: ArrayLike | None = None) -> Tradeoff:
    """Call `relate` for each of ``deltas``, by default 0 and nine values from 1e-5 to 0.1."""
    wanted = (
        [0.0, *np.geomspace(1e-5, 0.1, 9)] if deltas is None else np.unique(checks.vector("deltas", deltas))
    )
    relations, best = [], None
    with Runtime(progress=None) as runtime:
        designer = _designer(model, gain, runtime)
        for delta in [checks.number("deltas", delta, 0, 1) for delta in wanted]:
            best = min(
                filter(None, (best, designer.least_epsilon(delta))), key=lambda d: d.epsilon, default=None
            )
            relations += [relation_from(model, best, best.epsilon, delta)] if best else []
        if not relations:
            raise ValueError(f"no relation was found for any of deltas. {_what_is_feasible(designer)}")
    pairs = {
        name: np.array([getattr(relation, name) for relation in relations]) for name in ("epsilon", "delta")
    }
    return Tradeoff._of(relations=tuple(relations), **pairs)
