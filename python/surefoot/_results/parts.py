"""The certificate of a problem that falls apart: a result for each group of states, and their product."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from surefoot._certificates import grids
from surefoot._certificates.interface import Certificate
from surefoot._problems.specification import Specification
from surefoot._problems.systems import System
from surefoot._results.choice import lower_of
from surefoot._results.result import Result
from surefoot._support import checks, display
from surefoot._support.checks import Array


class Part(NamedTuple):
    states: list[int]
    inputs: list[int]
    #: The numbers of the results that give its lower bound and controller, and its upper bound.
    lower: int
    upper: int


class Parts(Certificate):
    """Equal parts share a result. The bounds are for the start of a run only."""

    kind = "parts"

    parts: tuple[Part, ...]
    results: tuple[Result, ...]

    @property
    def route(self) -> str:  # type: ignore[override]
        return "tube" if any(self.results[part.lower].route == "tube" for part in self.parts) else "cells"

    def lower_at(self, rows: Array, location: int = 0, by_grids: bool = False) -> Array:
        found = np.full(len(rows), float(location == 0))
        for part in self.parts:
            certificates = self.results[part.lower]._certificates
            found *= lower_of(
                certificates[:1] if by_grids else certificates, np.ascontiguousarray(rows[:, part.states])
            )
        return found

    def upper_at(self, rows: Array, location: int = 0) -> Array:
        found = np.ones(len(rows))
        for part in self.parts if location == 0 else ():
            found *= self.results[part.upper]._grid.upper_at(np.ascontiguousarray(rows[:, part.states]))
        return found

    def edges(self, others: grids.Edges) -> grids.Edges:
        """Those of its grids, and ``others`` along axes that it leaves alone."""
        own = {
            axis: edges
            for part in self.parts
            for axis, edges in zip(part.states, self.results[part.lower].edges)
        }
        return tuple(own.get(axis, edges) for axis, edges in enumerate(others))

    def law(self) -> dict[str, Any]:
        def one(part: Part) -> dict[str, Any]:
            return {
                **part._asdict(),
                "options": [own.strategy for own in self.results[part.lower]._certificates],
            }

        return {"parts": [*map(one, self.parts)]}

    def first_memory(self, x: Array) -> list[float]:
        choices = (self.results[part.lower]._choice(x[part.states]) for part in self.parts)
        return [number for choice in choices for number in (choice.certificate, 0, 0, choice.entry)]

    def abstract_states(self, places: NDArray[Any], grid: Any) -> Array:
        return np.full((*places.shape, len(grid.edges)), [axis[[0, -1]].mean() for axis in grid.edges])

    def rows(self) -> dict[str, object]:
        sizes = " or ".join(map(str, sorted({len(part.states) for part in self.parts})))
        return {
            "parts": f"{display.count(len(self.parts), 'independent group')} of states, with {sizes} in each"
        }

    def tree(self) -> dict[str, Any]:
        from surefoot._results.files import result_tree

        return {
            "parts": [part._asdict() for part in self.parts],
            "results": [*map(result_tree, self.results)],
        }

    @classmethod
    def from_tree(cls, tree: dict[str, Any], system: System, spec: Specification, horizon: int | None) -> Any:
        from surefoot._results.files import result_from

        results, parts = (
            tuple(map(result_from, tree["results"])),
            tuple(Part(**part) for part in tree["parts"]),
        )
        for part in parts:
            checks.shaped(
                "states",
                part.states,
                results[checks.whole("upper", part.upper, 0, len(results) - 1)].system._n,
            )
        made = cls._of(system=system, spec=spec, horizon=horizon, parts=parts, results=results)
        # The core checks the rest as it builds this.
        _ = made.strategy
        return made
