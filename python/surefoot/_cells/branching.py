"""The branches and the disturbances of a model, as the method with slopes takes them."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from surefoot._cells import bounds
from surefoot._certificates import grids
from surefoot._certificates.grids import Edges
from surefoot._problems.laws import Table
from surefoot._problems.models.branches import Branch, Source
from surefoot._problems.noise import Frame
from surefoot._problems.regions import Box
from surefoot._problems.systems import System
from surefoot._support.checks import Array, Mask

#: ``DRAWS`` in ``src/slopes/proof/images.rs``.
_MAX_DRAWS = 6
#: The least and the most pieces of the draws that get images, and the most atoms that each get one.
_PIECES, _ATOMS = (8, 64), 2000
#: The most disturbances that an upper bound tries.
_TRIED = 33


def refusal(system: System) -> str | None:
    """Why cells cannot take this model's noise, if they cannot."""
    for branch in system._branches:
        if any(isinstance(source, Table) and source.band is not None for source in branch.sources):
            return (
                "Samples with a confidence must be added to one state each, as in f(x, u) + c * w, "
                "before any clipping. A periodic state may not be clipped. Without the confidence they may "
                "enter in any way"
            )
        if (
            draws := sum(
                source.shape[1] if isinstance(source, np.ndarray) else 1 for source in branch.sources
            )
        ) > _MAX_DRAWS:
            return f"{draws} entries of the noise are not additive, and cells take {_MAX_DRAWS}"
    return None


def _roots(system: System, sources: list[Source], edges: Edges) -> list[int]:
    """For each source, the pieces that get images. Whole numbers need one for each atom."""
    atoms = [
        len(source.atoms[0]) if isinstance(source, Table) and source.atoms else np.inf for source in sources
    ]
    atoms = [
        len(np.unique(source, axis=0)) if isinstance(source, np.ndarray) else own
        for source, own in zip(sources, atoms)
    ]
    is_listed = [bool(system.integer) and own <= _ATOMS for own in atoms]
    total = np.clip(math.sqrt(max(grids.shape_of(edges))), *_PIECES)
    each = max(2, round(total ** (1 / len(sources)))) if sources else 0
    if math.prod(own if listed else each for own, listed in zip(atoms, is_listed)) > _ATOMS:
        is_listed = [False] * len(sources)
    return [int(own) if listed else each for own, listed in zip(atoms, is_listed)]


def mode(system: System, branch: Branch, edges: Edges) -> dict[str, Any]:
    """``Mode`` in ``src/slopes/proof/branch``."""
    box = grids.box_of(edges)
    frame = branch.noise.frame(box.upper - box.lower)
    return {
        "weight": branch.weight,
        "dynamics": [graph._asdict() for graph in branch.graphs],
        "relay": branch.relay and branch.relay._asdict(),
        "sources": [*zip(branch.sources, _roots(system, branch.sources, edges))],
        "noise": bounds.noise_for_core(system, frame.laws, np.zeros((0, system._n))),
        "frame": frame.matrix,
        "inverse": frame.inverse,
        "grains": frame.scale.tolist(),
        "density": bounds.densities(branch.noise, edges),
        "after": [
            "wrap" if axis in system.periodic else None if np.isinf(limits).all() else limits.tolist()
            for axis, limits in enumerate(branch.limits)
        ],
    }


def lattice_frame(system: System, domain: Box) -> Frame:
    """The coordinates of the lattice. Its ``scale`` is 0 along the axes where that is the cells."""
    branch = system._branches[0]
    frame = branch.noise.frame(domain.upper - domain.lower)
    if branch.relay is None:
        return frame
    uses = branch.relay.uses()
    return frame._replace(scale=frame.scale + [uses[at] >> system._n > 0 for at in branch.relay.outputs])


def push_effects(system: System, domain: Box) -> tuple[Array, Mask]:
    """`bounds.input_effects` for the disturbances."""
    boxes = system._input_box, system._pushes
    both = Box._of(
        **{side: np.concatenate([vars(box)[side] for box in boxes]) for side in ("lower", "upper")}
    )
    reach, is_steady = bounds.effects(system._calm(system._motion[0], keeps_pushes=True), domain, both)
    return reach[system._m :], is_steady[system._m :].astype(bool)


def tried_pushes(system: System, edges: Edges) -> Array:
    """Some disturbances, for the upper bound. They are closer where they move the state by more cells."""
    box, domain = system._pushes, grids.box_of(edges)
    if 2**box.dimension > _TRIED:
        corners = np.random.default_rng(0).integers(2, size=(_TRIED, box.dimension))
        return np.where(np.vstack([corners, 1 - corners]), box.lower, box.upper)
    grain = np.maximum(
        (domain.upper - domain.lower) / grids.shape_of(edges), system._branches[0].noise.scale / 2
    )
    counts = (2 * np.ceil((push_effects(system, domain)[0] / grain).max(axis=1, initial=0) / 2) + 1).clip(
        3, _TRIED
    )
    while counts.prod() > _TRIED:
        counts[counts.argmax()] -= 1
    return grids.action_grid(box, counts.astype(int).tolist())
