"""Certificates that hold a value and an action for each cell of a grid."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from surefoot import _core
from surefoot._certificates import grids
from surefoot._certificates.interface import Certificate, Outcome
from surefoot._certificates.tables import Tables
from surefoot._problems.models.seams import wrapping
from surefoot._problems.specification import Specification
from surefoot._problems.systems import System
from surefoot._support import checks, display
from surefoot._support.archives import fields
from surefoot._support.checks import Array
from surefoot._support.runtime import Runtime

_TABLE = ("locations", "values", "planes", "policy", "ending")


class Gridded(Certificate):
    """As it stands, its cells are cells of the system's own states."""

    edges: grids.Edges
    actions: Array
    lower: Tables
    upper: Tables

    @property
    def through(self) -> Any:
        """The relation by which the cells stand for states. None if they hold them."""
        return None

    @property
    def is_reduced(self) -> bool:
        """Whether the grid is over other coordinates than the states."""
        return False

    @property
    def lift(self) -> tuple[Array, Array]:
        """The matrix and the offset that take a point of the grid to the state it stands for."""
        return np.eye(self.system._n), np.zeros(self.system._n)

    @property
    def has_map(self) -> bool:
        """Whether its bounds are worth drawing over the states."""
        return not self.is_reduced

    @property
    def has_slopes(self) -> bool:
        """Whether a bound changes within a cell."""
        return self.lower.planes is not None or self.upper.planes is not None

    def guessed(self, runtime: Runtime, work: float) -> None:
        """Fills the policy's blanks, where nothing is proven, with a guess. Call it before any use."""
        assert self.lower.policy is not None
        model = self.through.model.system if self.through else self.system
        request = {
            "dynamics": wrapping(model._mean, model)._asdict(),
            "stds": model._disturbance.scale,
            "output": model.C,
            "grid": self.edges,
            "actions": self.actions,
            "locations": self.lower.locations,
            "horizon": self.horizon,
            "work": work,
        }
        policy = self.lower.policy.view()
        policy.setflags(write=True)
        runtime.stage = "best guess where nothing is proven"
        _core.guess(runtime, self.spec._for_core(len(model.C)), request, policy)

    def outcome(self, at: Array | None, mean_gap: float, stop_reason: str) -> Outcome:
        gap = mean_gap if at is None else np.max(self.upper_at(at) - self.lower_at(at))
        return Outcome(self, max(float(gap), 0.0), stop_reason)

    def lower_at(self, rows: Array, location: int = 0) -> Array:
        locations, cells = self.lower_locator.locate(location, rows).reshape(-1, 2).T
        return self.lower.look_up(locations, cells, 0.0, self._offsets(self.lower, rows))

    def upper_at(self, rows: Array, location: int = 0) -> Array:
        locations, cells = self.upper_locator.locate(location, rows).reshape(-1, 2).T
        return self.upper.look_up(locations, cells, 1.0, self._offsets(self.upper, rows))

    def _offsets(self, tables: Tables, rows: Array) -> Array | None:
        """How far each state is from the centre of its cell, if that matters."""
        if tables.planes is None:
            return None
        index = grids.index_of(self.edges, rows.T)
        return rows - np.stack(
            [axis[at] / 2 + axis[at + 1] / 2 for axis, at in zip(self.edges, index)], axis=1
        )

    def comforts(self) -> Array:
        return self.lower.values.ravel() if self.system.disturbances else super().comforts()

    def law(self) -> dict[str, Any]:
        return self._look_up(self.through, self.lower)

    @cached_property
    def lower_locator(self) -> _core.Strategy:
        return self._strategy_of(self._look_up(self.through, None))

    @cached_property
    def upper_locator(self) -> _core.Strategy:
        return self._strategy_of(self._look_up(None, None))

    def _look_up(self, relation: Any, tables: Tables | None) -> dict[str, Any]:
        return {
            "grid": self.edges,
            "actions": relation.model.actions if relation else self.actions,
            "locations": tables.locations if tables else (),
            "policy": tables.policy if tables else np.zeros(0, np.uint8),
            "refinement": relation._for_core() if relation else None,
        }

    def abstract_states(self, places: NDArray[Any], grid: Any) -> Array:
        index = np.unravel_index(places.ravel(), grids.shape_of(self.edges))
        centres = [axis[i].reshape(places.shape) for axis, i in zip(grids.centres_of(self.edges), index)]
        return np.stack(centres, axis=-1)

    def rows(self) -> dict[str, object]:
        cells = display.shape(grids.shape_of(self.edges))
        return {"grid": f"{cells} cells, {display.count(len(self.actions), 'action')}"}

    def tree(self) -> dict[str, Any]:
        bounds = {"lower": fields(self.lower, *_TABLE), "upper": fields(self.upper, *_TABLE)}
        return {**fields(self, "edges", "actions"), **bounds}

    @classmethod
    def from_tree(cls, tree: dict[str, Any], system: System, spec: Specification, horizon: int | None) -> Any:
        edges = tuple(checks.vector("edges", axis) for axis in tree["edges"])
        made = cls._of(
            system=system,
            spec=spec,
            horizon=horizon,
            edges=edges,
            actions=checks.shaped("actions", tree["actions"], len(tree["actions"]), system._m),
            **{
                side: _tables(tree[side], spec, grids.shape_of(edges), horizon) for side in ("lower", "upper")
            },
            **cls._more_from(tree, system, edges),
        )
        # The core checks the rest as it builds these.
        _ = made.strategy, made.upper_locator
        return made

    @staticmethod
    def _more_from(tree: dict[str, Any], system: System, edges: grids.Edges) -> dict[str, Any]:
        """The attributes that a subclass adds."""
        return {}


def _tables(tree: dict[str, Any], spec: Specification, cells: tuple[int, ...], horizon: int | None) -> Tables:
    automaton, values, policy = spec.automaton._core, tree["values"], tree["policy"]
    locations = tuple(checks.whole("a location", q, 0, automaton.locations - 1) for q in tree["locations"])
    shape = (len(locations), *cells)
    if (
        values.shape != shape
        or values.dtype != float
        or not (values.min(initial=0) >= 0 and values.max(initial=0) <= 1)
    ):
        raise ValueError("the values are no probabilities over the grid")
    # Up to format version 2 there were no planes.
    if (planes := tree.get("planes")) is not None and not (
        planes.shape == (*shape, 1 + len(cells)) and planes.dtype == float and np.isfinite(planes).all()
    ):
        raise ValueError("the planes do not fit the grid")
    if policy is not None and policy.shape != (shape if horizon is None else (horizon, *shape)):
        raise ValueError("the policy does not fit the grid")
    return Tables._of(
        locations=locations,
        accepting=automaton.accepting,
        n_locations=automaton.locations,
        values=values,
        planes=planes,
        policy=policy,
        ending=str(tree["ending"]),
    )
