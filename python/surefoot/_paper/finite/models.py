"""Finite models: users' own, and the paper's abstraction of a linear system."""

from __future__ import annotations

import os
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from surefoot._certificates import grids
from surefoot._paper.reduction import Reduction
from surefoot._problems.noise import correlations
from surefoot._problems.regions import Box
from surefoot._problems.systems.base import checked_box
from surefoot._problems.systems.linear import LinearSystem
from surefoot._support import checks, display
from surefoot._support.checks import Array
from surefoot._support.frozen import Frozen


class Model(Frozen):
    """What `solve` takes."""

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of an array with one entry for each state."""
        raise NotImplementedError

    def export(self, path: str | os.PathLike[str], spec: Any = None, *, format: str = "storm") -> None:
        """Write the model in a model checker's explicit format.

        ``format="storm"`` writes ``path.tra`` and ``path.lab``; ``"prism"`` writes ``path.sta`` too.
        States are labelled with the regions of ``spec``. ``docs/exchange.md`` has the details.
        """
        from surefoot._paper.finite.export import export

        export(self, path, spec, format)

    @property
    def _n_actions(self) -> int:
        raise NotImplementedError

    @property
    def _n_outputs(self) -> int:
        raise NotImplementedError

    def _outputs(self) -> Array:
        raise NotImplementedError

    def _index_of(self, start: Any) -> int:
        raise NotImplementedError

    def _for_core(self) -> dict[str, Any]:
        raise NotImplementedError


def checked_model(model: object) -> Model:
    return checks.instance(
        "model", model, Model, "a FiniteModel, or the GridModel that abstract(system, ...) returns"
    )


class FiniteModel(Model):
    """A finite Markov decision process whose states have outputs.

    Parameters
    ----------
    transitions : array of shape (actions, states, states), or list of SciPy sparse matrices
        A row of zeros is an unavailable action. Any other row sums to 1, up to rounding. A run that
        has no action left fails.
    outputs : array of shape (states, p)
    """

    outputs: Array
    _rows: Any

    def __init__(self, transitions: Any, outputs: ArrayLike) -> None:
        from scipy import sparse

        if sparse.issparse(transitions):
            transitions = [transitions]
        elif isinstance(transitions, np.ndarray) and transitions.dtype == object:
            transitions = list(transitions.flat)
        if not (isinstance(transitions, list | tuple) and any(map(sparse.issparse, transitions))):
            if len(shape := checks.array("transitions", transitions).shape) not in (2, 3):
                raise ValueError(f"transitions has shape {shape}: it must be (actions, states, states)")
            transitions = [transitions] if len(shape) == 2 else transitions
        if not 1 <= len(transitions) <= grids.MAX_ACTIONS:
            raise ValueError(
                f"transitions has {len(transitions)} actions: it needs from 1 to {grids.MAX_ACTIONS:,}"
            )
        blocks = [_stochastic(action, block) for action, block in enumerate(transitions)]
        states = blocks[0].shape[0]
        for action, block in enumerate(blocks):
            if block.shape != (states, states) or states == 0:
                raise ValueError(
                    f"transitions[{action}] has shape {block.shape}: each must be (states, states)"
                )
        values = checks.matrix("outputs", outputs, column=states > 1)
        values = values.T.copy() if values.shape == (1, states) else values
        if len(values) != states or values.size == 0:
            raise ValueError(f"outputs has shape {values.shape}: it needs {states} rows, one for each state")
        self._set(outputs=values, _rows=sparse.vstack(blocks, format="csr"))

    @property
    def shape(self) -> tuple[int, ...]:
        return (len(self.outputs),)

    @property
    def _n_actions(self) -> int:
        return self._rows.shape[0] // len(self.outputs)

    @property
    def _n_outputs(self) -> int:
        return self.outputs.shape[1]

    @property
    def _available(self) -> NDArray[np.bool_]:
        """Over ``(actions, states)``."""
        return np.diff(self._rows.indptr).reshape(self._n_actions, -1) > 0

    def _outputs(self) -> Array:
        return self.outputs

    def _index_of(self, start: Any) -> int:
        return checks.whole("start", start, 0, len(self.outputs) - 1)

    def _for_core(self) -> dict[str, Any]:
        return {
            "kind": "finite",
            "states": len(self.outputs),
            "starts": self._rows.indptr.astype(np.uintp),
            "targets": self._rows.indices.astype(np.uintp),
            "masses": self._rows.data,
            "outputs": self.outputs,
        }

    def __repr__(self) -> str:
        states = display.count(len(self.outputs), "state")
        return f"<FiniteModel: {states}, {display.count(self._n_actions, 'action')}>"


def sum_tolerance(values: Any) -> float:
    """How far probabilities of this type may miss a sum of 1."""
    return 1e-6 if getattr(values, "dtype", None) == np.float32 else 1e-9


def _stochastic(action: int, block: Any) -> Any:
    from scipy import sparse

    name = f"transitions[{action}]"
    if sparse.issparse(block):
        rows = sparse.csr_array(block, copy=True)
        rows.data = checks.array(name, rows.data)
    else:
        rows = sparse.csr_array(checks.matrix(name, block))
    rows.sum_duplicates()
    rows.eliminate_zeros()
    owners = np.repeat(np.arange(rows.shape[0]), np.diff(rows.indptr))
    for state in owners[rows.data < 0]:
        raise ValueError(
            f"{name}[{state}] (action {action}, state {state}) has a negative entry: use probabilities"
        )
    sums = np.bincount(owners, rows.data, rows.shape[0])
    for state in np.flatnonzero((sums > 0) & (np.abs(sums - 1) > sum_tolerance(block))):
        raise ValueError(
            f"{name}[{state}] (action {action}, state {state}) sums to {sums[state]:.12g}: a row must sum "
            "to 1, or be all zero for an unavailable action. Send missing mass to a state of its own"
        )
    # Mass that rounding added would let a bound grow without limit. Mass that it lost stays lost.
    rows.data = rows.data / np.maximum(sums, 1)[owners]
    return rows


class GridModel(Model):
    """The paper's finite abstraction of a linear system. `abstract` makes one.

    Attributes
    ----------
    system : LinearSystem
        The system on the grid. It is the reduced one if there is a ``reduction``.
    reduction : Reduction or None
    edges, centers : tuple of arrays
        For each axis, the edges of the cells, and their centres, which are the model's states.
    actions : array of shape (k, m)
    snap : int or None
    """

    _origin = "abstract(system, cells=...)"

    system: LinearSystem
    reduction: Reduction | None
    edges: grids.Edges
    actions: Array
    snap: int | None

    @property
    def shape(self) -> tuple[int, ...]:
        return grids.shape_of(self.edges)

    @property
    def centers(self) -> grids.Edges:
        return grids.centres_of(self.edges)

    @property
    def _n_actions(self) -> int:
        return len(self.actions)

    @property
    def _n_outputs(self) -> int:
        return len(self.system.C)

    def _outputs(self) -> Array:
        return grids.product(self.centers) @ self.system.C.T

    def _index_of(self, start: Any) -> int:
        point, domain = checks.vector("start", start, len(self.edges)), grids.box_of(self.edges)
        if not domain.contains(point):
            raise ValueError(f"start is {checks.show(point)}: it must lie in the model's domain, {domain}")
        return int(np.ravel_multi_index(grids.index_of(self.edges, point), self.shape))

    def _for_core(self) -> dict[str, Any]:
        system = self.system
        # Unlike a matrix product, this gives equal inputs bit-for-bit equal effects.
        shifts = (self.actions[:, None, :] * system.B).sum(axis=2) + system._drift
        return {
            "kind": "grid",
            "grid": self.edges,
            "a": system.A,
            "shifts": shifts,
            "snap": self.snap,
            "scatter": _scatter(system._gaussian_factor("abstract")),
            "output": system.C,
        }

    def __repr__(self) -> str:
        actions = display.count(len(self.actions), "action")
        return f"<GridModel: {display.shape(self.shape)} cells, {actions}, snap={self.snap}>"


def _scatter(factor: Array) -> dict[str, Any]:
    """The noise as ``Scatter`` in ``src/abstraction.rs`` wants it."""
    std, correlation, coupled = correlations(factor)
    if not coupled.any():
        return {"kind": "independent", "std": std}
    if np.all((correlation == 0) | (np.abs(correlation) > 1 - 1e-14)):
        leaders = np.where(std > 0, np.abs(correlation).round().argmax(axis=1), np.arange(len(std)))
        slopes = std * np.sign(correlation[np.arange(len(std)), leaders])
        groups = [
            [(axis, slopes[axis]) for axis in np.flatnonzero(leaders == leader)]
            for leader in np.unique(leaders)
        ]
        return {"kind": "lines", "groups": groups}
    least = np.linalg.eigvalsh(correlation[np.ix_(coupled, coupled)])[0]
    if least < 1e-9:
        raise ValueError(
            "the noise is singular, with several sources mixed into the same states, and abstract has no "
            "exact kernel for that: change coordinates so that its covariance is diagonal, or use "
            "synthesize(system, spec, cells=...), which takes any Gaussian"
        )
    share, noisy = np.where(coupled, least, 1.0) / 2, np.ix_(std > 0, std > 0)
    lower = np.zeros_like(correlation)
    lower[noisy] = np.linalg.cholesky((correlation - np.diag(share))[noisy])
    return {"kind": "correlated", "inner": std * np.sqrt(share), "factor": std[:, None] * lower}


def abstract(
    system_or_reduction: LinearSystem | Reduction,
    *,
    cells: ArrayLike,
    actions: ArrayLike | None = None,
    domain: Box | None = None,
    snap: int | None = None,
) -> GridModel:
    """Abstract a linear system with Gaussian noise on a uniform grid, with cell centres as states.

    No transition matrix is built.

    Parameters
    ----------
    system_or_reduction : LinearSystem or Reduction
    cells : int or sequence of int
        The number of cells along each axis.
    actions : int, sequence of int, or array of shape (k, m)
        The number of actions along each input axis, ends included, or the actions themselves.
    domain : Box, optional
        The box to grid. The default is the system's ``states``.
    snap : int, optional
        Round each mean to the lattice ``snap`` times finer than the cell centres. For a coupled
        ``A`` that is much faster than the exact kernel, and `relate` charges for it.
    """
    reduction = system_or_reduction if isinstance(system_or_reduction, Reduction) else None
    wanted = "a LinearSystem or a Reduction (for a NonlinearSystem, call synthesize)"
    system = checks.instance(
        "the system", reduction.system if reduction else system_or_reduction, LinearSystem, wanted
    )
    _scatter(system._gaussian_factor("abstract"))
    box = system._state_box if domain is None else checked_box("domain", domain)
    if box.dimension != system._n:
        raise ValueError(f"domain has dimension {box.dimension}: it needs {system._n}, one for each state")
    if not box._is_bounded or (box.lower == box.upper).any():
        raise ValueError(f"cannot grid {box}: pass a bounded domain=Box(lower, upper) with lower below upper")
    std = system._disturbance.scale
    for axis in (
        np.flatnonzero((std > 0) & (std < 1e-13 * np.maximum(-box.lower, box.upper)))
        if reduction is None
        else ()
    ):
        raise ValueError(
            f"the noise of x[{axis}], {std[axis]:.2g}, is lost in the rounding of that state, so a "
            "controller could not follow it: make it 0, or move the origin nearer"
        )
    return GridModel._of(
        system=system,
        reduction=reduction,
        edges=grids.uniform(box, grids.cell_counts(cells, system._n)),
        actions=grids.actions_from(actions, system._input_box, within=reduction is None),
        snap=None if snap is None else checks.whole("snap", snap, 1, 10**6),
    )
