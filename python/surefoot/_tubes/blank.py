"""The grid of a result that has only tubes: one cell, on which nothing is known."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from surefoot._certificates import grids
from surefoot._certificates.gridded import Gridded
from surefoot._certificates.interface import Outcome
from surefoot._certificates.tables import Tables
from surefoot._problems.domains import working_domain
from surefoot._problems.problem import Problem
from surefoot._problems.specification import Specification
from surefoot._problems.systems import System
from surefoot._support import checks
from surefoot._support.checks import Array
from surefoot._support.frozen import read_only


class Blank(Gridded):
    """Its tables are made only when they are asked for, as NumPy limits an array's axes."""

    kind, route = "blank", "tube"

    @cached_property
    def actions(self) -> Array:  # type: ignore[override]
        return read_only(self.system._rest[None])

    @cached_property
    def lower(self) -> Tables:  # type: ignore[override]
        return self._tables(())

    @cached_property
    def upper(self) -> Tables:  # type: ignore[override]
        return self._tables(tuple(self.spec.automaton._live))

    def _tables(self, locations: tuple[int, ...]) -> Tables:
        automaton, shape = self.spec.automaton._core, (len(locations), *grids.shape_of(self.edges))
        return Tables._of(
            locations=locations,
            accepting=automaton.accepting,
            n_locations=automaton.locations,
            values=np.ones(shape),
            planes=None,
            policy=None
            if locations
            else np.zeros(shape if self.horizon is None else (self.horizon, *shape), np.uint8),
            ending="converged",
        )

    @property
    def has_map(self) -> bool:
        return False

    def guessed(self, runtime: Any, work: float) -> None:
        """Its one action needs no choosing."""

    def lower_at(self, rows: Array, location: int = 0) -> Array:
        return 1.0 * np.isin(self.strategy.locate(location, rows)[::2], list(self.spec.automaton.accepting))

    def upper_at(self, rows: Array, location: int = 0) -> Array:
        automaton = self.spec.automaton
        hopeful = [*automaton.accepting, *(automaton._live if self.horizon != 0 else ())]
        return 1.0 * np.isin(self.strategy.locate(location, rows)[::2], hopeful)

    def law(self) -> dict[str, Any]:
        return self._look_up(None, None)

    def abstract_states(self, places: NDArray[Any], grid: Any) -> Array:
        return np.tile(np.concatenate(grids.centres_of(self.edges)), (*places.shape, 1))

    def rows(self) -> dict[str, object]:
        return {}

    def tree(self) -> dict[str, Any]:
        return {"edges": self.edges}

    @classmethod
    def from_tree(cls, tree: dict[str, Any], system: System, spec: Specification, horizon: int | None) -> Any:
        edges = tuple(checks.shaped("edges", axis, 2) for axis in tree["edges"])
        blank = cls._of(system=system, spec=spec, horizon=horizon, edges=edges)
        _ = blank.strategy
        return blank


def no_grid(problem: Problem) -> Outcome:
    edges = grids.uniform(working_domain(problem), (1,) * problem.system._n)
    return Blank._of(**problem.parts, edges=edges).outcome(problem.at, 1.0, "stalled")
