"""What a route returns. A result knows its certificates through this interface alone."""

from __future__ import annotations

from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from surefoot import _core
from surefoot._certificates.tables import Bound
from surefoot._problems.specification import Specification
from surefoot._problems.systems import System
from surefoot._support.checks import Array
from surefoot._support.frozen import Frozen


class Certificate(Frozen):
    """A controller for one problem, and what is proven of it and of all others."""

    #: Its name in files, and the route that makes it.
    kind: ClassVar[str]
    route: ClassVar[str]

    system: System
    spec: Specification
    horizon: int | None

    def lower_at(self, rows: Array, location: int = 0) -> Array:
        """At most its controller's chance from each state, whose letter is read in ``location``."""
        raise NotImplementedError

    def raised(self, known: Array, rows: Array, location: int = 0) -> Array:
        """The larger of ``known`` and `lower_at`. A route may save the work where it cannot win."""
        return np.maximum(known, self.lower_at(rows, location))

    def upper_at(self, rows: Array, location: int = 0) -> Array:
        """At least any controller's chance."""
        raise NotImplementedError

    def law(self) -> dict[str, Any]:
        """Its part of the controller: a ``Law`` of ``src/controller``."""
        raise NotImplementedError

    def abstract_states(self, places: NDArray[Any], grid: Any) -> Array:
        """The points of the ``grid`` that the controller's places stand for, along one more axis."""
        raise NotImplementedError

    def remoteness(self, x: Array) -> float:
        """How far a start is from those that it was made for. No bound rests on this."""
        return 0.0

    def entries(self, x: Array) -> list[int]:
        """The places at which its controller might start from ``x`` without a guarantee."""
        return [0]

    def first_memory(self, x: Array) -> list[float]:
        """The rest of its controller's memory, before a run from ``x``."""
        return x.tolist() if self.system.sensor else []

    def comforts(self) -> Array:
        """The chances by which a hard disturbance is chosen, if it has a table of them."""
        return np.zeros(0)

    def trail(self) -> Array:
        """The states that a picture of it should show, as rows."""
        return np.zeros((0, self.system._n))

    def draw(self, canvas: Any) -> None:
        """Adds itself to a ``Canvas``, over the grid's map."""

    def rows(self) -> dict[str, object]:
        """Its lines of the summary."""
        raise NotImplementedError

    def tree(self) -> dict[str, Any]:
        """Its part of the file. ``docs/files.md`` says how that may change."""
        raise NotImplementedError

    @classmethod
    def from_tree(cls, tree: dict[str, Any], system: System, spec: Specification, horizon: int | None) -> Any:
        """The certificate that `tree` stored. It raises if the parts do not fit together."""
        raise NotImplementedError

    def __getstate__(self) -> dict[str, Any]:
        return self._uncached()

    @cached_property
    def strategy(self) -> _core.Strategy:
        return self._strategy_of(self.law())

    def _strategy_of(self, law: dict[str, Any]) -> _core.Strategy:
        parts = {**self.system._for_controller(), "horizon": self.horizon, **law}
        return _core.Strategy(self.spec._for_core(len(self.system.C)), parts)


class Outcome(NamedTuple):
    """A certificate, and how the search for it ended. The next three fields are those of ``Result``."""

    certificate: Any
    gap: float
    stop_reason: str
    notes: tuple[str, ...] = ()
    #: The lower bound of the cell method that it holds.
    source: Bound | None = None
    #: At most what its lower bound has already given up for a cost.
    given_up: float = 0.0

    def noting(self, *notes: str) -> Outcome:
        return self._replace(notes=self.notes + notes)

    def ended(self, stop_reason: str, *notes: str) -> Outcome:
        return self._replace(stop_reason=stop_reason, notes=self.notes + notes)
