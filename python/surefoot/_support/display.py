"""Text and HTML summaries. Everything shown is escaped here."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from html import escape


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def bounds(lower: float, upper: float) -> str:
    """Both rounded outwards."""
    return f"{math.floor(lower * 1e6) / 1e6:g} <= P(success) <= {math.ceil(upper * 1e6) / 1e6:g}"


def shape(sizes: Iterable[int]) -> str:
    return "x".join(map(str, sizes))


def lines(title: str, rows: Mapping[str, object]) -> str:
    width = max(map(len, rows))
    return "\n".join([title, *(f"  {name:<{width}}  {value}" for name, value in rows.items())])


def table(title: str, rows: Mapping[str, object]) -> str:
    # The class keeps MathJax from reading dollar signs in names.
    left = 'style="text-align:left"'
    body = "".join(
        f"<tr><th {left}>{escape(k)}</th><td {left}>{escape(str(v))}</td></tr>" for k, v in rows.items()
    )
    head = f'<tr><th colspan="2" {left}>{escape(title)}</th></tr>'
    return f'<table class="tex2jax_ignore mathjax_ignore"><thead>{head}</thead><tbody>{body}</tbody></table>'
