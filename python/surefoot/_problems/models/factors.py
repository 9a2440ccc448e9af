"""The share of a task that falls to one group of states.

Each name holds if its side in the group holds and its side in the rest does. The group's task is that *some*
word of the rest completes its own to an accepted one. ``docs/models.md`` has the argument.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable
from typing import Any

from surefoot._problems.specification import Automaton

#: The most locations of a group's automaton, and the most steps that a check may take.
_MOST_LOCATIONS, _MOST_STEPS = 2000, 1_000_000
#: A set of locations. Once it holds the accepting one, it is None.
_Set = frozenset[int] | None


def _subsets(bits: int) -> list[int]:
    found = [0]
    for bit in (1 << at for at in range(bits.bit_length()) if bits >> at & 1):
        found += [subset | bit for subset in found]
    return found


class Share:
    """``own`` and ``rest`` have a bit for each name that limits the group, and the rest."""

    def __init__(self, automaton: Automaton, own: int, rest: int) -> None:
        self.core, self.own, everything = automaton._core, own, (1 << len(automaton.names)) - 1
        self.letters = [[subset | everything & ~bits for subset in _subsets(bits)] for bits in (own, rest)]
        self.known: dict[tuple[int, _Set, int], _Set] = {}
        #: Whether the task is decided as soon as the group has done its share.
        self.is_last = True
        self.is_independent = 2 ** (own.bit_count() + rest.bit_count()) <= 4096 and self._check()

    def _step(self, side: int, locations: _Set, letter: int) -> _Set:
        if locations is not None and (side, locations, letter) not in self.known:
            reached = {
                self.core.step(q, letter & other) for q in locations for other in self.letters[1 - side]
            }
            is_done = self.core.accepting in reached
            self.known[side, locations, letter] = (
                None if is_done else frozenset(reached - {self.core.rejecting})
            )
        return None if locations is None else self.known[side, locations, letter]

    def _check(self) -> bool:
        """Whether every word is accepted whose two sides have done their shares."""
        first: tuple[int, _Set, _Set] = (0, frozenset([0]), frozenset([0]))
        seen, waiting, pairs = {first}, [first], [(a, b) for a in self.letters[0] for b in self.letters[1]]
        while waiting:
            q, own, rest = waiting.pop()
            if (own is None and rest is None and q != self.core.accepting) or len(seen) * len(
                pairs
            ) > _MOST_STEPS:
                return False
            self.is_last &= own is not None or q in (self.core.accepting, self.core.rejecting)
            reached = {
                (self.core.step(q, a & b), self._step(0, own, a), self._step(1, rest, b)) for a, b in pairs
            }
            waiting += reached - seen
            seen |= reached
        return True

    def automaton(self, until: int | None = None) -> Automaton | None:
        """For the group's share. With ``until``, it accepts only after that many steps.

        Its names are ``n0``, ``n1`` and so on, and ``inside``, which must hold all along.
        """
        bits = [at for at in range(self.own.bit_length()) if self.own >> at & 1]

        def step(state: tuple[_Set, int], letter: int) -> Hashable:
            locations, time = self._step(0, state[0], letter), 0 if until is None else state[1] + 1
            if locations is None and (until is None or time > until):
                return True
            return (
                False
                if locations == frozenset() or (until is not None and time > until)
                else (locations, time)
            )

        return _explored((frozenset([0]), 0), step, bits, self.letters[0])


def _explored(
    first: Hashable, step: Callable[[Any, int], Hashable], bits: list[int], letters: list[int]
) -> Automaton | None:
    """``step`` gives True to accept and False to reject."""
    states, numbers, body = [first, True], {first: 0, True: 1}, []
    for number, state in enumerate(states):
        body.append("State: 1 {0}\n[t] 1" if state is True else f"State: {number}")
        for letter in letters if state is not True else ():
            if (target := step(state, letter)) is not False:
                states += [] if target in numbers else [target]
                guard = [f"{'' if letter >> bit & 1 else '!'}{at}" for at, bit in enumerate(bits)]
                body.append(
                    f"[{' & '.join([*guard, str(len(bits))])}] {numbers.setdefault(target, len(numbers))}"
                )
        if len(states) > _MOST_LOCATIONS:
            return None
    names = " ".join([*(f'"n{bit}"' for bit in bits), '"inside"'])
    head = [
        "HOA: v1",
        f"States: {len(states)}",
        "Start: 0",
        f"AP: {len(bits) + 1} {names}",
        "Acceptance: 1 Inf(0)",
    ]
    return Automaton.from_hoa("\n".join([*head, "--BODY--", *body, "--END--\n"]))


def longest(automaton: Automaton) -> int | None:
    """The most transitions that deciding the task can take. None if there is no most."""
    after, live = automaton._successors(), set(automaton._live)
    now = {0} & live
    for steps in range(min(len(live), _MOST_LOCATIONS) + 1):
        if not (now := {target for q in now for target in after[q]} & live):
            return steps
    return None
