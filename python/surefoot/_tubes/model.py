"""A system as tubes take it: ``Plant`` in ``src/tube``.

What the controller does not see becomes a hidden state: noise that is not additive, disturbances, and a
filter.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from surefoot import _core
from surefoot._problems.graph import Builder, Graph
from surefoot._problems.models.points import Points
from surefoot._problems.models.seams import seamless, widened
from surefoot._problems.noise import Disturbance
from surefoot._problems.regions import Box
from surefoot._problems.specification import Specification
from surefoot._problems.systems import ClosedLoop, LinearSystem, System
from surefoot._support.checks import Array


def refusal(system: System) -> str | None:
    """Why tubes cannot take this model, if they cannot."""
    return (
        "a tube's feedback needs a Box of inputs, not Points" if isinstance(system.inputs, Points) else None
    )


def _quiet(size: int) -> Disturbance:
    return Disturbance(np.zeros(size), [0.0] * size, np.zeros((0, size)), [False] * size, np.zeros(size))


def _joined(blocks: list[Disturbance]) -> dict[str, Any]:
    """Independent noises side by side, without their means."""
    sizes = [len(block.laws) for block in blocks]
    ends = np.cumsum([0, *sizes])
    directions = [
        np.pad(block.directions, ((0, 0), (start, ends[-1] - end)))
        for block, start, end in zip(blocks, ends, ends[1:])
    ]
    tied = [1 if block.rows is None else block.rows.any(axis=0).sum() for block in blocks]
    noise = {"laws": [law for block in blocks for law in block.laws], "directions": np.vstack(directions)}
    return {"noise": noise, "tied": np.repeat(tied, sizes).astype(float).tolist()}


class _Hidden:
    """Its states: ``x``, then ``d`` and ``w`` less their middles, a prediction, and a sensor's noise."""

    def __init__(self, system: System) -> None:
        self.system, self.plant, n = system, system._plant, system._n
        self.filter = (
            self.plant._filter[0] if isinstance(self.plant, LinearSystem) and system.sensor else None
        )
        self.blocks = [_quiet(n) if system._draws else system._drawn, _quiet(system._pushes.dimension)]
        self.blocks += [system._drawn if system._draws else _quiet(0)]
        if self.filter and system.sensor:
            self.blocks += [_quiet(n), system.sensor.noise._disturbance(len(self.filter["c"]))]
        self.sizes = [len(block.laws) for block in self.blocks]

    def step(self, graph: Graph) -> tuple[Graph, Graph]:
        """The next states under one of the plant's graphs, and what the controller takes for ``x``."""
        builder, system, size = Builder(), self.system, sum(self.sizes)

        def affine(constants: Array, matrix: Array, nodes: list[int]) -> list[int]:
            return [builder.combination(constant, row, nodes) for constant, row in zip(constants, matrix)]

        def shifted(nodes: list[int], by: Array) -> list[int]:
            return [
                builder.add("add", node, builder.constant(own)) if own else node
                for node, own in zip(nodes, by)
            ]

        variables = builder.variables(size + system._m)
        x, d, w, *rest = (part.tolist() for part in np.split(variables[:size], np.cumsum(self.sizes)[:-1]))
        seen, outputs = x, [builder.constant(0)] * size
        if own := self.filter:
            (prediction, v), C = rest, own["c"]
            surprise = affine(
                self.blocks[-1].mean - own["bias"], np.hstack([C, -C, np.eye(len(C))]), x + prediction + v
            )
            seen = affine(np.zeros(len(x)), np.hstack([np.eye(len(x)), own["gain"]]), prediction + surprise)
        u = system._inputs(builder, seen) if isinstance(system, ClosedLoop) else variables[size:]
        others = shifted(d, system._pushes.lower / 2 + system._pushes.upper / 2) + shifted(
            w, self.blocks[2].mean
        )
        outputs[: len(x)] = shifted(builder.insert(graph, x + u + others), self.blocks[0].mean)
        if own:
            outputs[sum(self.sizes[:3]) : sum(self.sizes[:4])] = affine(
                own["drift"], np.hstack([own["a"], own["b"]]), seen + u
            )
        return builder.finish(outputs, system._m), builder.finish(
            seen + [builder.constant(0)] * (size - len(x)), system._m
        )

    def model(self) -> dict[str, Any]:
        steps, pushes = [*map(self.step, self.plant._motion)], self.system._pushes
        block = np.repeat(np.arange(len(self.sizes)), self.sizes)
        lift, radii = np.zeros((len(block), self.system._n)), np.zeros(len(block))
        lift[np.isin(block, (0, 3))] = np.tile(np.eye(self.system._n), (2 if self.filter else 1, 1))
        radii[block == 1] = (
            pushes.upper / 2 - pushes.lower / 2 + 1e-15 * (np.abs(pushes.lower) + np.abs(pushes.upper))
        )
        return {
            "dynamics": [graph._asdict() for graph, _ in steps],
            "seen": steps[0][1]._asdict(),
            "lift": lift,
            "fresh": np.isin(block, (1, 2, 4)).tolist(),
            "radii": radii.tolist(),
            **_joined(self.blocks),
        }


def _plain_model(system: System) -> dict[str, Any]:
    builder, n = Builder(), system._n
    return {
        "dynamics": [system._mean._asdict()],
        "seen": builder.finish(builder.variables(n), 0)._asdict(),
        "lift": np.eye(n),
        "fresh": [False] * n,
        "radii": [0.0] * n,
        **_joined([system._disturbance]),
    }


def _sketch(system: System, starts: Array) -> dict[str, Any]:
    plant, rows = system._plant, system._drawn.rows
    typical, unseen = system._scatter(starts), starts[:0, :0]
    if isinstance(plant, LinearSystem) and system.sensor:
        typical, unseen = plant._filter[1][1:]
    dynamics = [system._calm(graph)._asdict() for graph in system._motion]
    return {
        "dynamics": dynamics,
        "typical": typical * (1 if rows is None else rows.any(axis=0).sum()),
        "unseen": unseen,
    }


def _states(system: System, spec: Specification) -> Box:
    """A tube may go on across a seam that changes nothing. Any other is a wall."""
    if not system.periodic:
        return system._state_box
    box = widened(system, seamless(system, spec))
    return Box(
        box.lower,
        np.where(np.isin(range(system._n), system.periodic), np.nextafter(box.upper, -np.inf), box.upper),
    )


def plant_of(system: System, spec: Specification, horizon: int | None, starts: Array) -> _core.Plant:
    """The search is for about these ``starts``. No proof depends on them."""
    is_plain = system._is_plain and system.sensor is None
    parts = {
        **system._for_core(),
        "states": vars(_states(system, spec)),
        "horizon": horizon,
        "model": _plain_model(system) if is_plain else _Hidden(system).model(),
        "sketch": None if is_plain else _sketch(system, starts),
    }
    return _core.Plant(spec._for_core(len(system.C)), parts)
