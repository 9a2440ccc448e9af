"""Whether a model keeps its integer states whole, judged by the form of ``f`` alone."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from surefoot._problems.graph import Graph, operands
from surefoot._problems.noise import Disturbance

_KEEPING = ("add", "subtract", "multiply", "minimum", "maximum", "abs")


def is_whole(values: object) -> bool:
    return bool(np.all(np.floor(values) == values))  # type: ignore[call-overload]


def whole_entries(noise: Disturbance) -> list[bool]:
    def is_own(axis: int) -> bool:
        law = noise.laws[axis]
        if isinstance(law, float):
            return law == 0 and not noise.directions[:, axis].any()
        return law.atoms is not None and is_whole(law.atoms[0])

    return [is_own(axis) and is_whole(mean) for axis, mean in enumerate(noise.mean)]


def whole_outputs(graph: Graph, variables: Sequence[bool]) -> list[bool]:
    """Which outputs are surely whole, if these ``variables`` are."""
    found: list[bool] = []
    for node in graph.nodes:
        kind, parts = node[0], [found[part] for part in operands(node)]
        if kind in ("variable", "constant"):
            found.append(variables[node[1]] if kind == "variable" else is_whole(node[1]))
        elif kind == "divide":
            found.append(parts[0] and graph.nodes[node[2]] == ("constant", 1.0))
        elif kind == "power":
            found.append(parts[0] and node[2] >= 0 and is_whole(node[2]))
        else:
            is_kept = all(parts[1:]) if kind == "where" else kind in _KEEPING and all(parts)
            found.append(is_kept or kind in ("floor", "less", "less_equal"))
    return [found[at] for at in graph.outputs]
