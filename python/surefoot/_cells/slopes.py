"""The cell method with slopes, on a given grid. ``docs/slopes.md`` has the theory."""

from __future__ import annotations

from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np

from surefoot import _core
from surefoot._cells import bounds, branching
from surefoot._certificates import grids
from surefoot._certificates.grids import Edges
from surefoot._certificates.tables import Bound
from surefoot._problems.models.points import Points
from surefoot._problems.problem import Problem
from surefoot._problems.regions import Box, sample
from surefoot._support.checks import Array

MAX_STATES, MAX_ACTIONS = 4, grids.MAX_ACTIONS - 2
#: The boxes of inputs are halved until this many move the state by a cell. More are needed of an input whose
#: effect varies.
_PIECES, _BENDING_PIECES, _MAX_SPLITS = 2, 4, 12
#: With draws, each box costs so much that there are fewer by this share.
_DRAWN_SHARE = 0.5


class Strains(NamedTuple):
    """``Strains`` in ``src/slopes/search/survey.rs``, with the lattice that they are on."""

    cells: list[Array]
    lattice: list[Array]
    inputs: Array
    marks: list[Array]


class Sloped(NamedTuple):
    bound: Bound
    strains: Strains
    #: Steps of runs under its policy.
    probes: Array


class Guide(NamedTuple):
    """What earlier grids say about the next. No bound rests on it, but the upper on ``earlier``."""

    #: The lattice's edges. By default it has ``fineness`` intervals to a cell.
    marks: tuple[Array, ...] | None = None
    fineness: int = 1
    #: The same bound on another grid of the same box.
    earlier: tuple[Edges, Bound] | None = None
    #: Where to measure strains, and the spacing of the actions along each input.
    probes: Array | None = None
    spacing: Array | None = None
    #: How many new probes to make.
    wanted: int = 0
    #: A gain in one step that is not worth looking for.
    neglect: float = 1e-7
    #: The share of a normal law that is cut off on either side.
    tail: float = 1e-12


def can_serve(problem: Problem, side: str) -> bool:
    system = problem.system
    return system._n <= MAX_STATES and (side == "lower" or system._input_box._is_bounded)


def bytes_per_cell(problem: Problem) -> float:
    """What both bounds take together."""
    rows, plane = len(problem.spec.automaton._live), 8 * (problem.system._n + 1)
    return 8 * plane + rows * (
        2 * plane + 28 + (0 if problem.horizon is None else plane + 3 * problem.horizon)
    )


def forecast(problem: Problem, edges: Edges, actions: int, fineness: int, backups: tuple[int, int]) -> float:
    """About the work of both bounds, if flat cells took these many backups for each."""
    system, n, shape = problem.system, problem.system._n, np.array(grids.shape_of(edges))
    box = grids.box_of(edges)
    frame = system._branches[0].noise.frame(box.upper - box.lower)
    widths = np.array([12 * law if isinstance(law, float) else np.ptp(law.knots) for law in frame.laws])
    taps = shape * np.minimum(widths / (box.upper - box.lower), 1)
    smoothing = (n + 4) * taps.sum() * fineness**n * (20 if n == 1 else 1)
    read = n * (350 + 40 * (fineness + 1) ** n)
    lower, upper = read + 25 * n * actions, read * (1 + 8 * system._m**2) * can_serve(problem, "upper")
    each = backups[0] * (smoothing + lower) * (1 if problem.horizon else 1.5) + backups[1] * (
        smoothing + upper
    )
    return float(shape.prod() * each + 1500 * fineness * shape @ taps)


def lower_bound(problem: Problem, edges: Edges, actions: Array, guide: Guide, **limits: Any) -> Sloped:
    bare = Guide(guide.marks, guide.fineness, neglect=guide.neglect, tail=guide.tail)

    def solve(actions: Array, steering: Any, guide: Guide = bare) -> Sloped:
        moves, own = bounds.action_moves(problem, actions, limits, steering)
        return _bound(problem, edges, "lower", moves, guide, own, steering)

    found = solve(actions, None, guide)
    return found._replace(bound=found.bound._replace(again=lambda *asked: solve(*asked).bound))


def _sides(box: Box) -> list[list[float]]:
    return np.stack([box.lower, box.upper], -1).tolist()


def upper_bound(problem: Problem, edges: Edges, guide: Guide, **limits: Any) -> Sloped:
    inputs = problem.system.inputs
    moves = (
        bounds.as_boxes(inputs.rows) if isinstance(inputs, Points) else [_sides(problem.system._input_box)]
    )
    return _bound(problem, edges, "upper", moves, guide, limits)


def _splits(effects: tuple[Array, Any], edges: Edges, guide: Guide, share: float = 1.0) -> list[int]:
    """The side of a box to halve at each level: the one that moves the state by the most cells."""
    reach, is_steady = effects
    widths = [np.quantile(np.diff(axis), 0.25) for axis in guide.marks or edges]
    wanted = (reach / widths).max(axis=1, initial=0) * guide.fineness * share
    splits: list[int] = []
    wanted *= np.where(is_steady, _PIECES, _BENDING_PIECES)
    while wanted.max(initial=0) > 1 and len(splits) < _MAX_SPLITS:
        splits.append(int(wanted.argmax()))
        wanted[splits[-1]] /= 2
    return splits


def _earlier(guide: Guide) -> dict[str, Any] | None:
    if guide.earlier is None:
        return None
    edges, tables = guide.earlier[0], guide.earlier[1].tables
    planes = tables.values if tables.planes is None else tables.planes
    return {"grid": edges, "locations": tables.locations, "planes": planes}


def _bound(
    problem: Problem,
    edges: Edges,
    side: str,
    moves: Any,
    guide: Guide,
    limits: dict[str, Any],
    steering: Any = None,
) -> Sloped:
    system, n, at, box = problem.system, problem.system._n, problem.at, grids.box_of(edges)
    is_pushed = system.disturbances is not None
    request = {
        "cells": bounds.request(problem, edges, side, moves, guide.fineness, steering),
        "modes": [branching.mode(system, branch, edges) for branch in system._branches],
        "is_sparse": not system._is_plain,
        "splits": _splits(
            bounds.input_effects(system, box), edges, guide, _DRAWN_SHARE if system._has_draws else 1
        )
        if side == "upper"
        else [],
        "pushes": bounds.as_boxes(branching.tried_pushes(system, edges))
        if is_pushed and side == "upper"
        else [_sides(system._pushes)],
        "push_splits": _splits(branching.push_effects(system, box), edges, guide) if is_pushed else [],
        "reach": -NormalDist().inv_cdf(guide.tail),
        "neglect": guide.neglect,
        "marks": [axis.tolist() for axis in guide.marks] if guide.marks else [[]] * n,
        "earlier": _earlier(guide) if problem.horizon is None else None,
        "probes": np.zeros((0, 3 + 3 * n)) if guide.probes is None else guide.probes,
        "inputs": _sides(system._input_box),
        "spacing": [] if guide.spacing is None else guide.spacing.tolist(),
        "wanted": guide.wanted,
        "starts": sample(box, guide.wanted, np.random.default_rng(0)) if at is None else at,
        "watched": 0 if at is None else len(at),
    }
    bound, answer = bounds.solved(_core.solve_slopes, problem, edges, side, request, limits)
    *on_grids, on_inputs = answer["strains"]
    on_cells, on_lattice, marks = ([*map(np.array, part)] for part in (*on_grids, answer["lattice"]))
    return Sloped(bound, Strains(on_cells, on_lattice, np.array(on_inputs), marks), answer["probes"])
