"""Pieces of C."""

from __future__ import annotations

import itertools
import re
import string
import textwrap
from collections.abc import Container, Iterable, Iterator, Mapping
from importlib import resources
from typing import Any

import numpy as np

from surefoot._problems.graph import Graph

_WIDTH = 110
#: The types whose width goes by the numbers that they hold. Only the first has a sign.
_FITTED = ("Node", "Offset", "Layer", "Line", "Cell", "Pick")
_OPERATIONS = {
    **{
        name: f"{name}({{}})" for name in ("sin", "cos", "tan", "exp", "log", "sqrt", "tanh", "floor", "erfc")
    },
    "arctan": "atan({})",
    "arcsin": "asin({})",
    "abs": "fabs({})",
    "lgamma": "{0} > 0 ? lgamma({0}) : (double)NAN",
    "power": "pow({}, {})",
    "add": "{} + {}",
    "subtract": "{} - {}",
    "multiply": "{} * {}",
    "divide": "{} / {}",
    "minimum": "isnan({0}) || {0} < {1} ? {0} : {1}",
    "maximum": "isnan({0}) || {0} > {1} ? {0} : {1}",
    "less": "{} < {}",
    "less_equal": "{} <= {}",
    "where": "{} != 0 ? {} : {}",
}


def number(value: float) -> str:
    """The shortest text that reads back as the same number."""
    text = repr(value)
    return {"inf": "HUGE_VAL", "-inf": "-HUGE_VAL", "nan": "(double)NAN"}.get(text, text)


def comment(rows: Mapping[str, object]) -> str:
    """Lines of a block comment that no text can end, nest or splice."""

    def lines(name: str, value: object) -> list[str]:
        text = "".join(letter if letter.isprintable() and letter != "\\" else " " for letter in str(value))
        text = re.sub(r"(?<=\*)(?=/)|(?<=/)(?=\*)|(?<=\?)(?=\?)", " ", text)
        return textwrap.wrap(
            text, _WIDTH, initial_indent=f" * {name:<10} ", subsequent_indent=" *" + " " * 12
        )

    return "\n".join(line for name, value in rows.items() for line in lines(name, value))


def statements(graph: Graph) -> str:
    """``u = graph(u, x)``. The graph does not read ``u``."""
    graph, m = graph.pruned(), len(graph.outputs)

    def value(kind: str, *parts: Any) -> str:
        if kind in ("variable", "constant"):
            return f"x[{parts[0] - m}]" if kind == "variable" else number(parts[0])
        return _OPERATIONS[kind].format(
            *(number(own) if isinstance(own, float) else f"v{own}" for own in parts)
        )

    lines = [f"const double v{at} = {value(*node)};" for at, node in enumerate(graph.nodes)]
    lines += ["(void)x;"] * all(node[0] != "variable" for node in graph.nodes)
    return "\n".join(
        f"    {line}" for line in lines + [f"u[{j}] = v{at};" for j, at in enumerate(graph.outputs)]
    )


def filled(template: str, features: Container[str], values: Mapping[str, object]) -> str:
    """A template. The lines from ``@if A B`` to ``@else`` or ``@end`` need all those features."""
    kept, is_on = [], True
    for line in resources.files(__package__).joinpath(template).read_text("utf-8").splitlines(keepends=True):
        if line.startswith("@"):
            word, *wanted = line.split()
            is_on = not is_on if word == "@else" else all(feature in features for feature in wanted)
        elif is_on:
            kept.append(line)
    return string.Template("".join(kept)).substitute(values)


def _wrapped(items: Iterable[str]) -> Iterator[str]:
    line = "   "
    for item in items:
        if len(line) + len(item) + 2 > _WIDTH:
            yield line
            line = "   "
        line += f" {item},"
    yield line


class Constants:
    """Definitions, in an order that C takes."""

    def __init__(self) -> None:
        self.blocks: list[str] = []
        self._names: dict[Any, str] = {}
        self._numbers = itertools.count(1)
        self._counts = dict.fromkeys((*_FITTED, "double", "uint8_t"), 0)
        self._largest = dict.fromkeys(_FITTED, 0)
        self._fields = 0

    def _defined(self, kind: str, name: str, body: str, is_array: bool, is_unique: bool) -> tuple[str, bool]:
        """Its name, and whether it is new. Equal constants are defined once."""
        key = (kind, body, is_array, name if is_unique else None)
        if is_new := key not in self._names:
            self._names[key] = name = name if is_unique else f"{name}{next(self._numbers)}"
            self.blocks.append(f"static const {kind} {name}{'[]' * is_array} = {{{body}}};")
        return self._names[key], is_new

    def array(self, kind: str, name: str, values: Any, is_unique: bool = False) -> str:
        """An empty one gets a zero, as C has none."""
        flat = np.ravel(np.asarray(values, float if kind == "double" else np.int64) if np.size(values) else 0)
        lines = [*_wrapped(map(number, flat.tolist()))]
        body = lines[0].strip(" ,") if len(lines) == 1 and len(lines[0]) < 60 else "\n".join(["", *lines, ""])
        name, is_new = self._defined(kind, name, body, True, is_unique)
        self._counts[kind] += flat.size * is_new
        if kind in _FITTED:
            self._largest[kind] = max(self._largest[kind], int(np.abs(flat).max()))
        return name

    def record(self, kind: str, name: str, fields: Mapping[str, object], is_unique: bool = False) -> str:
        body = "\n".join(["", *_wrapped(f".{key} = {value}" for key, value in fields.items()), ""])
        name, is_new = self._defined(kind, name, body, False, is_unique)
        self._fields += len(fields) * is_new
        return f"&{name}"

    def records(self, kind: str, name: str, rows: list[tuple[object, ...]], is_unique: bool = False) -> str:
        if not rows:
            return "NULL"
        body = "\n".join(["", *_wrapped(f"{{{', '.join(map(str, row))}}}" for row in rows), ""])
        name, is_new = self._defined(kind, name, body, True, is_unique)
        self._fields += sum(map(len, rows)) * is_new
        return name

    def _bits(self, kind: str) -> int:
        if kind not in _FITTED:
            return 64 if kind == "double" else 8
        return next(bits for bits in (8, 16, 32, 64) if self._largest[kind] < 2 ** (bits - (kind == "Node")))

    def typedefs(self) -> str:
        return "\n".join(
            f"typedef {'u' * (kind != 'Node')}int{self._bits(kind)}_t {kind};" for kind in _FITTED
        )

    @property
    def size(self) -> int:
        """About their bytes, with pointers of 8."""
        return sum(count * self._bits(kind) // 8 for kind, count in self._counts.items()) + 8 * self._fields
