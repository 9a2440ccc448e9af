"""Values and policies as the core returns them, with no rows for constant locations."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from surefoot._support.checks import Array
from surefoot._support.frozen import Frozen, read_only
from surefoot._support.runtime import require_memory

#: How an iteration ended, in the order of ``Status`` in ``src/iteration/stopping.rs``.
ENDINGS = ("converged", "stalled", "work budget", "time limit")


class Tables(Frozen):
    """One bound."""

    #: The locations that have a row, and the one that accepts.
    locations: tuple[int, ...]
    accepting: int | None
    n_locations: int
    #: Over ``(rows, *grid)``.
    values: Array
    #: Over ``(rows, *grid)``, after a time axis if there is a horizon.
    policy: NDArray[Any] | None
    ending: str

    @classmethod
    def from_core(
        cls, answer: dict[str, Any], automaton: Any, shape: tuple[int, ...], wanted: dict[str, Any]
    ) -> Tables:
        rows = (len(answer["locations"]), *shape)
        times = () if wanted["horizon"] is None else (wanted["horizon"],)
        return cls._of(
            locations=tuple(answer["locations"]),
            accepting=automaton.accepting,
            n_locations=automaton.locations,
            values=answer["values"].reshape(rows),
            policy=answer["policy"].reshape(times + rows) if wanted["policy"] else None,
            ending=ENDINGS[answer["status"]],
        )

    def trivial_upper(self) -> Tables:
        """The upper bound 1 for the same rows."""
        return self._with(values=np.ones_like(self.values), policy=None)

    def at(self, location: int) -> Array:
        if location in self.locations:
            return self.values[self.locations.index(location)]
        return np.broadcast_to(float(location == self.accepting), self.values.shape[1:])

    def look_up(self, locations: NDArray[np.int64], cells: NDArray[np.int64], unknown: float) -> Array:
        """The value of each pair. A location of -1 has failed, and a cell of -1 is ``unknown``."""
        row_of = np.full(self.n_locations + 1, -1)
        row_of[list(self.locations)] = np.arange(len(self.locations))
        rows = row_of[locations]
        found = np.where(rows >= 0, unknown, locations == self.accepting)
        known = (rows >= 0) & (cells >= 0)
        found[known] = self.values[(rows[known], *np.unravel_index(cells[known], self.values.shape[1:]))]
        return found

    def all_values(self) -> Array:
        require_memory(8.0 * self.n_locations * self.at(0).size, "an array of all values", "use fewer cells")
        return read_only(np.stack([self.at(q) for q in range(self.n_locations)]))

    def all_actions(self, default: Any = 0) -> NDArray[Any]:
        """The policy with a row for every location. Those where nothing matters take ``default``."""
        assert self.policy is not None
        grid = self.values.shape[1:]
        shape = (*self.policy.shape[: -len(grid) - 1], self.n_locations, *grid)
        require_memory(
            self.policy.itemsize * np.prod(shape, dtype=float), "an array of the policy", "use fewer cells"
        )
        actions = np.full(shape, default, dtype=self.policy.dtype)
        rows = -len(grid) - 1
        np.moveaxis(actions, rows, 0)[list(self.locations)] = np.moveaxis(self.policy, rows, 0)
        return read_only(actions)


class Bound(NamedTuple):
    tables: Tables
    #: The bound from each cell, before its letter is read.
    first: Array
    work: float
    #: Whether the dynamics are defined and bounded on every cell.
    defined: bool
    #: Whether a run can return to a location, so that it could wait for ever.
    cyclic: bool
