"""A result's tasks and laws as the constants that ``source.c.in`` reads."""

from __future__ import annotations

import sys
from typing import Any

import numpy as np

from surefoot._certificates.gridded import Gridded
from surefoot._certificates.interface import Certificate
from surefoot._results.export.layers import packed
from surefoot._results.export.starts import starts_of
from surefoot._results.export.text import Constants
from surefoot._results.parts import Parts
from surefoot._results.result import Result
from surefoot._support.checks import Array
from surefoot._support.runtime import require_memory
from surefoot._tubes.certificate import Tube

#: The bytes that one number takes while it is turned into text.
_TEXT = 100


class Program(Constants):
    def __init__(self, result: Result, x0: Array | None, repeat: bool) -> None:
        super().__init__()
        self._repeats = repeat
        #: What the templates may ask for.
        self.features: set[str] = set()
        #: The sizes of the working arrays, and the number of runs in a state.
        self.outputs = self.names = self.runs = 1
        self._laws: dict[int, tuple[str, str]] = {}
        self._controller(result, x0, is_whole=True)
        if own := result._grid.system._for_controller()["filter"]:
            self.features.add("SENSOR")
            for name, values in {
                **{f"filter_{key}": own[key] for key in own},
                "first_prediction": x0,
            }.items():
                self.array("double", name, values, is_unique=True)

    def _controller(self, result: Result, x0: Array | None, is_whole: bool = False) -> str:
        starts = starts_of(result, x0, self._repeats)
        used = sorted(
            {choice.certificate for choice in starts.choices}.union(
                [] if starts.otherwise is None else [starts.otherwise]
            )
        )
        choices = [(used.index(choice.certificate), choice.entry) for choice in starts.choices]
        fields = {
            "task": self._task(result._grid),
            "laws": self.records("Law", "laws", [self._law(result._certificates[at], x0) for at in used]),
            "start_count": len(choices),
            "otherwise": -1 if starts.otherwise is None else used.index(starts.otherwise),
        }
        if choices:
            fields |= {
                "starts": self.array("double", "starts", starts.points),
                "reaches": self.array("double", "reaches", starts.reaches),
                "choices": self.array("Offset", "choices", choices),
            }
        return self.record("Controller", "whole" if is_whole else "controller", fields, is_whole)

    def _law(self, certificate: Certificate, x0: Array | None) -> tuple[str, str]:
        if isinstance(certificate, Parts):
            return self._parts(certificate, x0)
        if id(certificate) not in self._laws:
            made = self._table(certificate) if isinstance(certificate, Gridded) else self._tube(certificate)
            self._laws[id(certificate)] = made
        return self._laws[id(certificate)]

    def _task(self, certificate: Certificate) -> str:
        system, spec, horizon = certificate.system._plant, certificate.spec, certificate.horizon
        (names, nodes, roots, accepting), rejecting = (
            spec.automaton._core.parts(),
            spec.automaton._core.rejecting,
        )
        self.outputs, self.names = max(self.outputs, len(system.C)), max(self.names, len(names))
        numbers = np.cumsum([len(node) > 1 for node in nodes]) - 1
        codes = [number if len(node) > 1 else -1 - node[0] for node, number in zip(nodes, numbers)]
        shapes = [
            self._shape(at, shape) for at, name in enumerate(names) for shape in spec.regions[name]._shapes()
        ]
        points, most = system._for_controller()["points"], sys.float_info.max
        arrays = {
            **vars(system._state_box),
            "least_input": np.maximum(system._input_box.lower, -most),
            "most_input": np.minimum(system._input_box.upper, most),
            "output": system.C,
            **({"points": points} if len(points) else {}),
        }
        fields = {
            "n": system._n,
            "m": system._m,
            "outputs": len(system.C),
            "shape_count": len(shapes),
            "point_count": len(points),
            **{name: self.array("double", name, values) for name, values in arrays.items()},
            "is_periodic": self.array("uint8_t", "is_periodic", np.isin(range(system._n), system.periodic)),
            "shapes": self.records("Shape", "shapes", shapes),
            "roots": self.array("Node", "roots", [codes[at] for at in roots]),
            "tests": self.array(
                "Node", "tests", [(own[0], codes[own[1]], codes[own[2]]) for own in nodes if own[1:]]
            ),
            "accepting": -1 if accepting is None else accepting,
            "rejecting": -1 if rejecting is None else rejecting,
            "horizon": "UINT64_MAX" if horizon is None else f"{horizon}u",
        }
        return self.record("Task", "task", fields)

    def _shape(self, name: int, shape: dict[str, Any]) -> tuple[object, ...]:
        if shape["kind"] == "Polytope":
            numbers = np.column_stack([shape["A"], shape["b"]])
        else:
            numbers = np.append(
                *(
                    shape[key]
                    for key in (("lower", "upper") if shape["kind"] == "Box" else ("center", "radius"))
                )
            )
        return shape["kind"].lower(), name, len(shape.get("b", ())), self.array("double", "shape", numbers)

    def _table(self, grid: Gridded) -> tuple[str, str]:
        if grid.through:
            raise ValueError(
                "a controller on the relation route cannot be exported, as it draws random numbers and "
                "runs the model: synthesize with at and route='tube', or with route='cells'"
            )
        self.features.add("TABLE")
        law, rows = grid.law(), np.full(grid.spec.automaton.n_locations, -1)
        locations = [*law["locations"]]
        rows[locations] = range(len(locations))
        layers = packed(grid)
        require_memory(
            2.0 * _TEXT * layers.picks.size, "the text of this table", "use a larger gap, or give x0"
        )
        fields = {
            "m": grid.system._m,
            "time_stride": 0 if grid.horizon is None else len(locations),
            "axes": self.array("Offset", "axes", np.cumsum([0, *map(len, layers.edges)])),
            "edges": self.array("double", "edges", np.concatenate(layers.edges)),
            "actions": self.array("double", "actions", law["actions"]),
            "rows": self.array("Node", "rows", rows),
            "layers": self.array("Layer", "layers", layers.layers),
            "lines": self.array("Line", "lines", layers.lines),
            "firsts": self.array("Offset", "firsts", layers.firsts),
            "ends": "NULL" if layers.ends is None else self.array("Cell", "ends", layers.ends),
            "picks": self.array("Pick", "picks", layers.picks),
        }
        return "by_table", self.record("Table", "table", fields)

    def _tube(self, tube: Certificate) -> tuple[str, str]:
        assert isinstance(tube, Tube)
        self.features.add("TUBE")
        names = range(len(tube.spec.automaton.names))
        expected = [
            [2 if unsure >> at & 1 else holds >> at & 1 for at in names]
            for holds, unsure in tube.strategy.cubes()
        ]
        fields = {
            "m": tube.system._m,
            "names": len(names),
            "steps": len(tube.path) - 1,
            **{
                name: self.array("double", name, vars(tube)[name])
                for name in ("path", "feedforward", "gains")
            },
            "expected": self.array("uint8_t", "expected", expected),
        }
        return "by_tube", self.record("Tube", "tube", fields)

    def _parts(self, whole: Parts, x0: Array | None) -> tuple[str, str]:
        self.features.add("PARTS")
        self.runs += len(whole.parts)
        rows: list[tuple[object, ...]] = [
            (
                self._controller(whole.results[part.lower], None if x0 is None else x0[part.states]),
                self.array("Offset", "axes", part.states),
                self.array("Offset", "channels", part.inputs),
            )
            for part in whole.parts
        ]
        return "by_parts", self.records("Part", "parts", rows, is_unique=True)
