"""Systems and specifications as the trees of a file. ``docs/files.md`` says how those may change."""

from __future__ import annotations

from functools import reduce
from operator import or_
from typing import Any

import numpy as np

from surefoot._problems.graph import Graph
from surefoot._problems.laws import Table
from surefoot._problems.noise import Gaussian, Independent, Noise, Uniform
from surefoot._problems.regions import Ball, Box, Polytope
from surefoot._problems.specification import Specification, automaton_from_parts
from surefoot._problems.systems import LinearSystem, NonlinearSystem, System
from surefoot._support import checks
from surefoot._support.archives import fields

_KINDS: dict[str, Any] = {
    "Box": Box,
    "Polytope": Polytope,
    "Ball": Ball,
    "Gaussian": Gaussian,
    "Uniform": Uniform,
}


def system_tree(system: System) -> dict[str, Any]:
    noise = system.noise
    stored: dict[str, Any] = vars(noise)
    if isinstance(noise, Independent):
        stored = {
            "names": noise._names,
            "density": noise._density,
            "tables": [table._asdict() for table in noise._tables],
        }
    boxes = {name: box and vars(box) for name, box in fields(system, "states", "inputs").items()}
    tree = {"C": system.C, "noise": {"kind": type(noise).__name__, **stored}, **boxes}
    if isinstance(system, NonlinearSystem):
        return {**tree, **graph_tree(system._traced)}
    return {**tree, **fields(system, "A", "B", "offset")}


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
        tables.append(Table(knots, cdf, checks.number("blur", table["blur"])))
    density = tuple(checks.shaped("density", tree["density"], len(tables)).astype(bool).tolist())
    return Independent._of(_density=density, _names=tuple(map(str, tree["names"])), _tables=tuple(tables))


def system_from(tree: dict[str, Any]) -> System:
    boxes: dict[str, Any] = {
        name: None if tree[name] is None else Box(**tree[name]) for name in ("states", "inputs")
    }
    if "nodes" not in tree:
        return LinearSystem(
            tree["A"], tree["B"], tree["C"], noise=_noise(tree["noise"]), offset=tree["offset"], **boxes
        )
    m = boxes["inputs"].dimension if boxes["inputs"] else 0
    system = NonlinearSystem._of(_traced=graph_from(tree, m))
    system._set_common(boxes["states"].dimension, m, tree["C"], _noise(tree["noise"]), **boxes)
    checks.shaped("outputs", tree["outputs"], system._n)
    return system


def graph_tree(graph: Graph) -> dict[str, Any]:
    # JSON has no infinity, so each number of the graph is its exact text.
    nodes = [[repr(part) if isinstance(part, float) else part for part in node] for node in graph.nodes]
    return {"nodes": nodes, "outputs": graph.outputs}


def graph_from(tree: dict[str, Any], inputs: int) -> Graph:
    nodes = tuple(
        (kind, *(float(part) if isinstance(part, str) else part for part in rest))
        for kind, *rest in tree["nodes"]
    )
    return Graph(nodes, tuple(tree["outputs"]), inputs)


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
