"""Systems and specifications as the trees of a file. ``docs/files.md`` says how those may change."""

from __future__ import annotations

from functools import reduce
from operator import or_
from typing import Any

import numpy as np

from surefoot._problems.graph import Graph
from surefoot._problems.laws import Table
from surefoot._problems.models.points import Points
from surefoot._problems.models.samples import Noise, Samples
from surefoot._problems.models.sensor import Sensor
from surefoot._problems.noise import Gaussian, Independent, Uniform
from surefoot._problems.regions import Ball, Box, Polytope
from surefoot._problems.specification import Specification, automaton_from_parts
from surefoot._problems.systems import Extras, LinearSystem, NonlinearSystem, System
from surefoot._support import checks
from surefoot._support.archives import fields

_KINDS: dict[str, Any] = {
    "Box": Box,
    "Polytope": Polytope,
    "Ball": Ball,
    "Gaussian": Gaussian,
    "Uniform": Uniform,
    "Samples": Samples,
}


def _noise_tree(noise: Noise) -> dict[str, Any]:
    stored: dict[str, Any] = vars(noise)
    if isinstance(noise, Independent):
        stored = {
            "names": noise._names,
            "density": noise._density,
            "tables": [table._asdict() for table in noise._tables],
        }
    return {"kind": type(noise).__name__, **stored}


def system_tree(system: System) -> dict[str, Any]:
    sets = {
        name: own and vars(own) for name, own in fields(system, "states", "inputs", "disturbances").items()
    }
    sensor = system.sensor and {"C": system.sensor.C, "noise": _noise_tree(system.sensor.noise)}
    tree = {
        **fields(system, "C", "periodic", "integer", "names"),
        "noise": _noise_tree(system.noise),
        "sensor": sensor,
        **sets,
    }
    if isinstance(system, NonlinearSystem):
        later = None if system._later is None else [*map(graph_tree, system._later)]
        return {**tree, **graph_tree(system._traced), "later": later, "draws": system._draws}
    return {**tree, **fields(system, "A", "B", "E", "offset")}


def _build(tree: dict[str, Any]) -> Any:
    return _KINDS[tree.pop("kind")](**tree)


def _noise(tree: dict[str, Any]) -> Noise:
    if tree["kind"] != "Independent":
        return _build(tree)
    tables = []
    for table in tree["tables"]:
        knots = checks.vector("knots", table["knots"])
        cdf = checks.shaped("cdf", table["cdf"], len(knots))
        if len(knots) < 2 or (np.diff(knots) < 0).any() or (np.diff(cdf, prepend=0, append=1) < 0).any():
            raise ValueError("a law is no distribution")
        band = None if table.get("band") is None else checks.shaped("band", table["band"], len(knots) + 1)
        tables.append(Table(knots, cdf, checks.number("blur", table["blur"]), band))
    density = tuple(checks.shaped("density", tree["density"], len(tables)).astype(bool).tolist())
    return Independent._of(_density=density, _names=tuple(map(str, tree["names"])), _tables=tuple(tables))


def _set(tree: dict[str, Any] | None) -> Any:
    return tree and (Points if "rows" in tree else Box)(**tree)


def system_from(tree: dict[str, Any]) -> System:
    # Up to format version 3 there were no extras.
    tree = {**Extras()._asdict(), "E": None, "later": None, "draws": 0, **tree}
    parts = {
        "C": tree["C"],
        "noise": _noise(tree["noise"]),
        "states": _set(tree["states"]),
        "inputs": _set(tree["inputs"]),
    }
    sensor = tree["sensor"] and Sensor(noise=_noise(tree["sensor"]["noise"]), C=tree["sensor"]["C"])
    extras = Extras(_set(tree["disturbances"]), tree["periodic"], tree["integer"], sensor, tree["names"])
    if "nodes" not in tree:
        return LinearSystem(
            tree["A"], tree["B"], offset=tree["offset"], E=tree["E"], **parts, **extras._asdict()
        )
    draws = checks.whole("draws", tree["draws"])
    inputs = sum(own.dimension for own in (parts["inputs"], extras.disturbances) if own) + draws
    graphs = tuple(graph_from(own, inputs) for own in [tree, *(tree["later"] or ())])
    return NonlinearSystem._of_graphs(graphs, tree["later"] is not None, draws, extras, **parts)


def graph_tree(graph: Graph) -> dict[str, Any]:
    # JSON has no infinity, so each number of the graph is its exact text.
    nodes = [[repr(part) if isinstance(part, float) else part for part in node] for node in graph.nodes]
    return {"nodes": nodes, "outputs": graph.outputs}


def graph_from(tree: dict[str, Any], inputs: int) -> Graph:
    nodes = tuple(
        (kind, *(float(part) if isinstance(part, str) else part for part in rest))
        for kind, *rest in tree["nodes"]
    )
    graph = Graph(nodes, tuple(tree["outputs"]), inputs)
    if any(node[0] in ("constant", "power") and not isinstance(node[-1], float) for node in nodes):
        raise ValueError("a number of the dynamics is not written as text")
    # The core checks the rest as it reads it.
    graph.at(np.zeros((0, len(graph.outputs))), np.zeros((0, inputs)))
    return graph


def spec_tree(spec: Specification) -> dict[str, Any]:
    names, nodes, roots, accepting = spec.automaton._core.parts()
    return {
        "formula": spec.formula,
        "automaton": {"names": names, "nodes": nodes, "roots": roots, "accepting": accepting},
        "regions": [[name, region._shapes()] for name, region in spec.regions.items()],
    }


def spec_from(tree: dict[str, Any]) -> Specification:
    automaton = automaton_from_parts(
        *(tree["automaton"][key] for key in ("names", "nodes", "roots", "accepting"))
    )
    spec = Specification(
        automaton, {name: reduce(or_, map(_build, parts)) for name, parts in tree["regions"]}
    )
    spec._set(formula=None if tree["formula"] is None else str(tree["formula"]))
    return spec
