"""Values and policies as the core returns them, with no rows for constant locations."""

from __future__ import annotations

from collections.abc import Callable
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
    #: None, or over ``(rows, *grid, 1 + n)``: a bound by its value at the cell's centre and its slopes.
    planes: Array | None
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
            planes=answer["planes"].reshape(*rows, 1 + len(shape)) if "planes" in answer else None,
            policy=answer["policy"].reshape(times + rows) if wanted["policy"] else None,
            ending=ENDINGS[answer["status"]],
        )

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Up to format version 2 there were no planes.
        self._set(**{"planes": None, **state})

    def trivial_upper(self) -> Tables:
        """The upper bound 1 for the same rows."""
        return self._with(values=np.ones_like(self.values), planes=None, policy=None)

    def times(self, factor: float) -> Tables:
        """A lower bound that is less by this factor."""
        return self._with(
            values=factor * self.values, planes=None if self.planes is None else factor * self.planes
        )

    def at(self, location: int) -> Array:
        if location in self.locations:
            return self.values[self.locations.index(location)]
        return np.broadcast_to(float(location == self.accepting), self.values.shape[1:])

    def look_up(
        self,
        locations: NDArray[np.int64],
        cells: NDArray[np.int64],
        unknown: float,
        offsets: Array | None = None,
    ) -> Array:
        """The bound for each pair, at ``offsets`` from the cell's centre. A location of -1 has failed.

        A cell of -1 is ``unknown``, which is 0 for a lower bound and 1 for an upper.
        """
        row_of = np.full(self.n_locations + 1, -1)
        row_of[list(self.locations)] = np.arange(len(self.locations))
        rows = row_of[locations]
        found = np.where(rows >= 0, unknown, locations == self.accepting)
        known = (rows >= 0) & (cells >= 0)
        index = (rows[known], *np.unravel_index(cells[known], self.values.shape[1:]))
        found[known] = self.values[index]
        if self.planes is not None and offsets is not None:
            planes = self.planes[index]
            sloping = (planes[:, 0] + np.sum(planes[:, 1:] * offsets[known], axis=1)).clip(0, 1)
            found[known] = (np.minimum if unknown else np.maximum)(found[known], sloping)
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
    #: The mean over the grid, before the letter is read.
    mean: float
    work: float
    backups: int
    #: Whether the dynamics are defined and bounded on every cell.
    defined: bool
    #: For a lower bound: solves its grid again, for some actions and a ``Steering`` of ``src/policy.rs``.
    again: Callable[[Array, dict[str, Any]], Bound] | None = None
