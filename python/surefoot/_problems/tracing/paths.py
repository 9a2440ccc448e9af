"""Runs a function once for each outcome of its conditions, and joins what the runs return."""

from __future__ import annotations

from collections.abc import Callable

from surefoot._problems.graph import Builder

MAX_PATHS, MAX_CONDITIONS = 1024, 200


class UntraceableError(TypeError):
    """The dynamics do something that cannot be recorded."""


class Recorder(Builder):
    """A builder that also answers ``if``."""

    def __init__(self) -> None:
        super().__init__()
        #: The outcome of each condition on the present path, in the order in which they came up.
        self._outcomes: dict[int, bool] = {}
        self._paths = 0
        #: What the paths raised that count as undefined.
        self.failures: list[Exception] = []

    def decide(self, condition: int) -> bool:
        if condition not in self._outcomes and (
            len(self._outcomes) >= MAX_CONDITIONS or self._paths > MAX_PATHS
        ):
            raise UntraceableError(
                f"f has more than {MAX_PATHS:,} ways through its conditions, or {MAX_CONDITIONS} conditions "
                "on one: write some as np.where(condition, a, b), and give each loop a fixed count"
            )
        return self._outcomes.setdefault(condition, True)

    def explore(self, run: Callable[[], list[int]]) -> list[int]:
        """The nodes of what ``run`` returns. They are undefined on a path that raises, unless all do."""
        if (outputs := self._below(run, [])) is None:
            raise self.failures[0]
        return outputs

    def _below(self, run: Callable[[], list[int]], fixed: list[tuple[int, bool]]) -> list[int] | None:
        self._outcomes, self._paths = dict(fixed), self._paths + 1
        try:
            outputs: list[int] | None = run()
        except (ValueError, ArithmeticError, AssertionError) as error:
            if not self._outcomes or isinstance(error.__cause__, UntraceableError):
                raise
            self.failures.append(error)
            outputs = None
        taken = list(self._outcomes.items())
        for depth in reversed(range(len(fixed), len(taken))):
            condition = taken[depth][0]
            outputs = self._either(condition, outputs, self._below(run, [*taken[:depth], (condition, False)]))
        return outputs

    def _either(self, condition: int, a: list[int] | None, b: list[int] | None) -> list[int] | None:
        if a is None and b is None:
            return None
        undefined = [self.add("log", self.constant(-1))] * len(a or b or ())
        a, b = undefined if a is None else a, undefined if b is None else b
        if len(a) != len(b):
            raise UntraceableError(
                f"f returns {len(a)} entries on one branch and {len(b)} on another: return as many"
            )
        return [self._choice(condition, *pair) for pair in zip(a, b)]

    def _choice(self, condition: int, a: int, b: int) -> int:
        """A choice between what was compared is a minimum or a maximum, which is known to be continuous."""
        kind, *compared = self._nodes[condition]
        if kind.startswith("less") and a != b and set(compared) == {a, b}:
            return self.add("minimum" if compared[0] == a else "maximum", a, b)
        return a if a == b else self.add("where", condition, a, b)
