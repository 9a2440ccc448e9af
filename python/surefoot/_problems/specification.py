"""Tasks: an automaton, and the regions that its names stand for."""

from __future__ import annotations

import difflib
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Mapping
from functools import reduce
from operator import or_
from types import MappingProxyType
from typing import Any

import numpy as np

from surefoot import _core
from surefoot._problems.diagrams import dot, svg
from surefoot._problems.regions import Region
from surefoot._support import checks, display
from surefoot._support.checks import Array
from surefoot._support.frozen import Frozen
from surefoot._support.runtime import Runtime


def _text(name: str, value: Any) -> str:
    """Text in composed form, so that an accent reads the same however it was typed."""
    if isinstance(value, np.ndarray) and value.dtype.kind == "U" and value.size == 1:
        value = value.item()
    text = checks.instance(name, value, str, "text")
    return unicodedata.normalize("NFC", text.encode(errors="replace").decode())


class Automaton(Frozen):
    """The minimal deterministic automaton of a co-safe formula's good prefixes.

    Locations are numbered from 0. A letter is the set of names that hold.

    >>> automaton = Automaton.from_formula("!wall U lot")
    >>> automaton.n_locations, automaton.accepts([set(), {"lot"}])
    (3, True)
    """

    _origin = "Automaton.from_formula(text) or Automaton.from_hoa(text)"

    _core: _core.Automaton

    @classmethod
    def from_formula(cls, text: str) -> Automaton:
        """Translate a co-safe LTL formula. ``docs/formulas.md`` has the syntax."""
        return cls._of(_core=_core.Automaton.from_formula(Runtime(1), _text("text", text), None))

    @classmethod
    def from_hoa(cls, text: str) -> Automaton:
        """Read the text of an HOA file that holds an automaton for a co-safe property."""
        return cls._of(_core=_core.Automaton.from_hoa(Runtime(1), _text("text", text)))

    @property
    def names(self) -> tuple[str, ...]:
        """The atomic propositions."""
        return tuple(self._core.names)

    @property
    def n_locations(self) -> int:
        """The number of locations, the one that cannot accept included."""
        return self._core.locations

    @property
    def initial(self) -> int:
        """The location before the first letter."""
        return 0

    @property
    def accepting(self) -> frozenset[int]:
        """The accepting locations. There is at most one."""
        return frozenset(q for q in [self._core.accepting] if q is not None)

    @property
    def _live(self) -> list[int]:
        """The locations in which the task is still open."""
        decided = (self._core.accepting, self._core.rejecting)
        return [q for q in range(self.n_locations) if q not in decided]

    def _successors(self) -> list[frozenset[int]]:
        """For each location, those that some letter leads to."""
        _, nodes, roots, _ = self._core.parts()
        leaves: list[frozenset[int]] = []
        for node in nodes:
            leaves.append(leaves[node[1]] | leaves[node[2]] if node[1:] else frozenset(node))
        return [leaves[root] for root in roots]

    def _roles(self) -> dict[str, str]:
        """Whether each name brings success nearer (a goal), puts it off (a hazard), both or neither."""
        (names, nodes, _, accepting), before = self._core.parts(), defaultdict[int, list[int]](list)
        for q, targets in enumerate(self._successors()):
            for target in targets:
                before[target].append(q)
        queue = [] if accepting is None else [accepting]
        distances = dict.fromkeys(queue, 0)
        for target in queue:
            queue += (new := [q for q in before[target] if q not in distances])
            distances |= dict.fromkeys(new, distances[target] + 1)
        # For each node, the least and the most letters that success then takes.
        spans: list[tuple[int, int]] = []
        votes: dict[str, set[str]] = {name: set() for name in names}
        for node in nodes:
            if len(node) == 1:
                spans.append((far := distances.get(node[0], self.n_locations), far))
                continue
            absent, present = spans[node[1]], spans[node[2]]
            spans.append((min(absent[0], present[0]), max(absent[1], present[1])))
            votes[names[node[0]]] |= {
                "goal" if a > b else "hazard" for a, b in zip(absent, present) if a != b
            }
        return {name: "both" if len(own) > 1 else min(own, default="neither") for name, own in votes.items()}

    def step(self, q: int, letter: Iterable[str]) -> int:
        """The location after reading ``letter`` in ``q``. Names that the automaton lacks are ignored."""
        if isinstance(letter, str | Mapping) or not isinstance(letter, Iterable):
            raise TypeError(
                f"a letter must be a set of names, such as {{'goal'}}, not {checks.describe(letter)}"
            )
        holding = {_text("a name in a letter", name) for name in letter}
        bits = sum(1 << bit for bit, name in enumerate(self._core.names) if name in holding)
        return self._core.step(checks.whole("q", q, 0, self.n_locations - 1), bits)

    def accepts(self, word: Iterable[Iterable[str]]) -> bool:
        """Whether the sequence of letters is a good prefix."""
        return reduce(self.step, word, self.initial) in self.accepting

    def to_hoa(self) -> str:
        """The automaton in the Hanoi Omega-Automata format, as a Büchi automaton."""
        return self._core.to_hoa()

    def to_dot(self) -> str:
        """The automaton in Graphviz's language."""
        return dot(self._core)

    def __reduce__(self) -> tuple[Any, ...]:
        return automaton_from_parts, self._core.parts()

    def __repr__(self) -> str:
        return f"<Automaton: {display.count(self.n_locations, 'location')} over {list(self.names)}>"

    def _repr_svg_(self) -> str | None:
        return svg(self._core)


def automaton_from_parts(*parts: Any) -> Automaton:
    return Automaton._of(_core=_core.Automaton(*parts))


class Specification(Frozen):
    """A task: a co-safe LTL formula over named regions of the output space.

    Parameters
    ----------
    formula : str or Automaton
    regions : mapping from names to regions
        A list of regions is their union.
    """

    formula: str | None
    automaton: Automaton
    _regions: dict[str, Region]

    def __init__(self, formula: str | Automaton, regions: Mapping[str, Region | Iterable[Region]]) -> None:
        if not isinstance(regions, Mapping):
            raise TypeError(f"regions must be a dict from names to regions, not {checks.describe(regions)}")
        named = {_text("a region's name", name): _region(name, region) for name, region in regions.items()}
        if len(named) < len(regions):
            raise ValueError("two names in regions differ only in how an accent is encoded: rename one")
        text = None if isinstance(formula, Automaton) else _text("formula", formula)
        if text is not None:
            formula = Automaton._of(_core=_core.Automaton.from_formula(Runtime(1), text, list(named)))
        self._set(formula=text, automaton=formula, _regions=named)
        for name in self.automaton.names:
            if name not in named:
                lowered = {known.lower(): known for known in named}
                near = difflib.get_close_matches(name.lower(), lowered, 1)
                hint = f"did you mean {lowered[near[0]]!r}?" if near else "add it to regions."
                raise ValueError(
                    f"the formula uses {name!r}, which is no region: {hint} The regions are {list(named)}"
                )
        if len({region.dimension for region in named.values()}) > 1:
            sizes = ", ".join(f"{name!r} has {region.dimension}" for name, region in named.items())
            raise ValueError(
                f"the regions differ in dimension ({sizes}): each needs one entry for each output"
            )

    @property
    def regions(self) -> Mapping[str, Region]:
        """The regions by name."""
        return MappingProxyType(self._regions)

    def _is_held_at(self, y: Array) -> bool:
        """Whether a run satisfies it by staying at this output for a while."""
        automaton = self.automaton
        letter = {name for name in automaton.names if self._regions[name].contains(y)}
        return not automaton.accepts([letter]) and automaton.accepts([letter] * automaton.n_locations)

    def _for_core(self, outputs: int) -> dict[str, Any]:
        for name, region in self._regions.items():
            if region.dimension != outputs:
                raise ValueError(
                    f"region {name!r} has dimension {region.dimension} but the system has "
                    f"{display.count(outputs, 'output')}: regions are sets of outputs y = C x, so change "
                    "it or C"
                )
        shapes = [self._regions[name]._shapes() for name in self.automaton.names]
        return {"automaton": self.automaton._core, "regions": shapes}

    def __repr__(self) -> str:
        return f"Specification({self.automaton if self.formula is None else self.formula!r}, {self._regions})"

    def _repr_html_(self) -> str:
        title = f"Specification: {self.automaton if self.formula is None else self.formula}"
        return display.table(title, self._regions) + (self.automaton._repr_svg_() or "")


def checked_spec(spec: object) -> Specification:
    return checks.instance("spec", spec, Specification, "a Specification(formula, regions)")


def _region(name: str, given: Any) -> Region:
    parts = given if isinstance(given, list | tuple) and given else [given]
    wanted = "a Box, Polytope or Ball, or a union a | b of them"
    if not all(isinstance(part, Region) for part in parts):
        raise TypeError(f"region {name!r} must be {wanted}, not {checks.describe(given)}")
    return reduce(or_, parts)
