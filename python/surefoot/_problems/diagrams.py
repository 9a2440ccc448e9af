"""Pictures of automata, with no program installed."""

from __future__ import annotations

import re
from html import escape

from surefoot import _core

#: Larger automata are not drawn.
_MAX_LOCATIONS, _MAX_EDGES, _MAX_GUARD = 24, 80, 60
_RADIUS, _LETTER = 15, 6.8


def _edges(automaton: _core.Automaton) -> list[tuple[int, int, str]]:
    names = [name if name.isidentifier() else f'"{name}"' for name in automaton.names]
    names = [re.sub(r"[\x00-\x1f\x7f\ufffe\uffff]", " ", name) for name in names]
    return [(source, target, guard or "true") for source, target, guard in automaton.edges(names)]


def dot(automaton: _core.Automaton) -> str:
    lines = ["digraph {", "  rankdir=LR", "  node [shape=circle]", "  start [shape=point]", "  start -> 0"]
    if automaton.accepting is not None:
        lines.append(f"  {automaton.accepting} [shape=doublecircle]")
    for source, target, guard in _edges(automaton):
        label = re.sub(r"&(?=[#\w]+;)", "&amp;", guard.replace("\\", "\\\\").replace('"', '\\"'))
        lines.append(f'  {source} -> {target} [label="{label}"]')
    return "\n".join([*lines, "}\n"])


def svg(automaton: _core.Automaton) -> str | None:
    """Locations on a line, forward edges above it and backward ones below. Failure is left out."""
    if automaton.locations > _MAX_LOCATIONS:
        return None
    hidden = automaton.rejecting if automaton.locations > 1 else None
    try:
        edges = [edge for edge in _edges(automaton) if edge[1] != hidden]
    except ValueError:
        return None
    if len(edges) > _MAX_EDGES:
        return None
    edges = [
        (a, b, guard if len(guard) <= _MAX_GUARD else guard[: _MAX_GUARD - 1] + "…") for a, b, guard in edges
    ]
    order = sorted(
        (q for q in range(automaton.locations) if q != hidden), key=lambda q: q == automaton.accepting
    )
    pitch = max(90, 50 + _LETTER * max((len(guard) for *_, guard in edges), default=0))
    x = {q: pitch * (place + 0.5) for place, q in enumerate(order)}
    parts, heights = [_arrow(f"M{x[0] - 42},0 H{x[0] - _RADIUS}")], [-30.0, 30.0]

    def label(at: float, height: float, text: str) -> None:
        heights.extend([height - 16, height + 10])
        parts.append(
            f'<text x="{at}" y="{height}" stroke="white" stroke-width="4" '
            f'paint-order="stroke">{escape(text)}</text>'
        )

    lanes: dict[bool, list[tuple[float, float, int]]] = {True: [], False: []}
    for source, target, guard in sorted(edges, key=lambda edge: abs(x[edge[0]] - x[edge[1]])):
        a, b = x[source], x[target]
        if a == b:
            parts.append(_arrow(f"M{a - 7},-13 C{a - 22},-46 {a + 22},-46 {a + 7},-13"))
            label(a, -43, guard)
        elif 0 < b - a < 1.5 * pitch:
            parts.append(_arrow(f"M{a + _RADIUS},0 H{b - _RADIUS}"))
            label((a + b) / 2, -6, guard)
        else:
            # An arc clears every shorter arc that it overlaps.
            low, high, sign = min(a, b), max(a, b), -1 if b > a else 1
            lane = 1 + max((lane for l, h, lane in lanes[b > a] if l < high and low < h), default=int(b > a))
            lanes[b > a].append((low, high, lane))
            peak, lean = sign * (14 + 30 * lane), -sign * 11
            control = (peak - sign * 2.5) / 0.75
            inward = lean * min(7, (high - low) / 40)
            bend = f"{a + inward},{control} {b - inward},{control}"
            path = f"M{a + lean},{sign * 10} C{bend} {b - lean},{sign * 10}"
            parts.append(_arrow(path))
            label((a + b) / 2, peak + (-5 if b > a else 14), guard)
    for q in order:
        for radius in [_RADIUS, _RADIUS - 3][: 1 + (q == automaton.accepting)]:
            parts.append(f'<circle cx="{x[q]}" r="{radius}" fill="#eef4fb" stroke="#333"/>')
        parts.append(f'<text x="{x[q]}" y="4">{q}</text>')
    parts.sort(key=lambda part: part.startswith("<text"))
    width, top, height = pitch * len(order), min(heights), max(heights) - min(heights)
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" viewBox="0 {top} '
        f'{width} {height}" '
        'font-family="sans-serif" font-size="12" text-anchor="middle" style="background:white">'
        '<marker id="surefoot-tip" viewBox="0 0 8 8" refX="8" refY="4" markerWidth="8" markerHeight="8" '
        f'orient="auto"><path d="M0,1 L8,4 L0,7 z" fill="#333"/></marker>{"".join(parts)}</svg>'
    )


def _arrow(path: str) -> str:
    return f'<path d="{path}" fill="none" stroke="#333" marker-end="url(#surefoot-tip)"/>'
