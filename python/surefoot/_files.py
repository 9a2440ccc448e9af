"""Results in files. Every field here is part of the format: ``docs/files.md`` says how it may change."""

from __future__ import annotations

import os
import zipfile
from functools import reduce
from operator import or_
from typing import Any

import numpy as np

from . import _archive, _checks, _grids
from ._checks import Array
from ._graph import Graph
from ._laws import Table
from ._models import GridModel
from ._noise import Gaussian, Independent, Noise, Uniform
from ._reduction import Reduction
from ._regions import Ball, Box, Polytope
from ._relation import Relation
from ._result import Result
from ._specification import Specification, automaton_from_parts
from ._systems import LinearSystem, NonlinearSystem, System
from ._tables import Tables

FORMAT, VERSION = "surefoot result", 1

_KINDS: dict[str, Any] = {
    "Box": Box,
    "Polytope": Polytope,
    "Ball": Ball,
    "Gaussian": Gaussian,
    "Uniform": Uniform,
}
_RELATION = ("M", "R", "K", "F")
_EMBEDDING = ("P", "Q", "state_offset", "input_offset")


def save(result: Result, path: str | os.PathLike[str]) -> None:
    relation, spec = result.relation, result.spec
    reduction = relation.model.reduction if relation else None
    names, nodes, roots, accepting = spec.automaton._core.parts()
    tree = {
        "format": FORMAT,
        "version": VERSION,
        "system": _system_tree(result.system),
        "formula": spec.formula,
        "automaton": {"names": names, "nodes": nodes, "roots": roots, "accepting": accepting},
        "regions": [[name, region._shapes()] for name, region in spec.regions.items()],
        **_fields(result, "horizon", "edges", "actions", "gap", "stop_reason", "notes"),
        "lower": _fields(result._lower, "locations", "values", "policy", "ending"),
        "upper": _fields(result._upper, "locations", "values", "policy", "ending"),
        "reduction": reduction
        and {
            "system": _system_tree(reduction.system),
            "noise_gain": reduction._noise_gain,
            **_fields(reduction, *_EMBEDDING, "hankel_values"),
        },
        "relation": _relation_tree(relation),
        "reverse": _relation_tree(result._reverse),
    }
    _archive.write(_archive.checked_path(path), tree)


def _fields(owner: object, *names: str) -> dict[str, Any]:
    return {name: getattr(owner, name) for name in names}


def _relation_tree(relation: Relation | None) -> dict[str, Any] | None:
    if relation is None:
        return None
    return {
        **_fields(relation, "epsilon", "delta", *_RELATION, *_EMBEDDING),
        "L": relation._metric,
        **_fields(relation.model, "actions", "snap"),
    }


def _system_tree(system: System) -> dict[str, Any]:
    noise = system.noise
    fields: dict[str, Any] = vars(noise)
    if isinstance(noise, Independent):
        fields = {
            "names": noise._names,
            "density": noise._density,
            "tables": [table._asdict() for table in noise._tables],
        }
    boxes = {name: box and vars(box) for name, box in _fields(system, "states", "inputs").items()}
    tree = {"C": system.C, "noise": {"kind": type(noise).__name__, **fields}, **boxes}
    if isinstance(system, NonlinearSystem):
        # JSON has no infinity, so each number of the graph is its exact text.
        nodes = [
            [repr(part) if isinstance(part, float) else part for part in node]
            for node in system._traced.nodes
        ]
        return {**tree, "nodes": nodes, "outputs": system._traced.outputs}
    return {**tree, **_fields(system, "A", "B", "offset")}


def load(path: str | os.PathLike[str]) -> Result:
    """Read a result that `Result.save` wrote. Nothing in the file is run as code.

    Raises
    ------
    ValueError
        If the file is damaged, is not surefoot's, or comes from a newer version.
    """
    with _archive.checked_path(path).open("rb") as file:
        foreign = ValueError(
            f"{path} is not a surefoot result, or is cut short: load takes what Result.save wrote"
        )
        if not zipfile.is_zipfile(file):
            raise foreign
        try:
            archive = zipfile.ZipFile(file)
            tree = _archive.read_manifest(archive)
        except Exception as error:
            raise _damaged(path, error) from error
        if not isinstance(tree, dict) or tree.get("format") != FORMAT:
            raise foreign
        if not isinstance(version := tree.get("version"), int) or version < 1:
            raise _damaged(path, ValueError("it has no format version"))
        if version > VERSION:
            raise ValueError(
                f"{path} has format version {_checks.describe(version)}, and this surefoot reads "
                f"version {VERSION}: it comes from a newer surefoot, so upgrade"
            )
        _archive.check_size(archive)
        try:
            return _result(_archive.with_arrays(archive, tree, set()))
        except Exception as error:
            raise _damaged(path, error) from error


def _damaged(path: object, error: Exception) -> ValueError:
    return ValueError(
        f"{path} is damaged ({type(error).__name__}: {str(error)[:200]}): restore it, or save the result "
        "again"
    )


def _build(tree: dict[str, Any]) -> Any:
    return _KINDS[tree.pop("kind")](**tree)


def _shaped(name: str, values: Any, *shape: int) -> Array:
    if (checked := _checks.array(name, values)).shape != shape:
        raise ValueError(f"{name} has shape {checked.shape}, not {shape}")
    return checked


def _noise(tree: dict[str, Any]) -> Noise:
    if tree["kind"] != "Independent":
        return _build(tree)
    tables = []
    for table in tree["tables"]:
        knots = _checks.vector("knots", table["knots"])
        cdf = _shaped("cdf", table["cdf"], len(knots))
        if len(knots) < 2 or (np.diff(knots) < 0).any() or (np.diff(cdf, prepend=0, append=1) < 0).any():
            raise ValueError("a law is no distribution")
        tables.append(Table(knots, cdf, _checks.number("blur", table["blur"])))
    density = tuple(_shaped("density", tree["density"], len(tables)).astype(bool).tolist())
    return Independent._of(_density=density, _names=tuple(map(str, tree["names"])), _tables=tuple(tables))


def _system(tree: dict[str, Any]) -> System:
    boxes: dict[str, Any] = {
        name: None if tree[name] is None else Box(**tree[name]) for name in ("states", "inputs")
    }
    if "nodes" not in tree:
        return LinearSystem(
            tree["A"], tree["B"], tree["C"], noise=_noise(tree["noise"]), offset=tree["offset"], **boxes
        )
    m = boxes["inputs"].dimension if boxes["inputs"] else 0
    nodes = tuple(
        (kind, *(float(part) if isinstance(part, str) else part for part in rest))
        for kind, *rest in tree["nodes"]
    )
    system = NonlinearSystem._of(_traced=Graph(nodes, tuple(tree["outputs"]), m))
    system._set_common(boxes["states"].dimension, m, tree["C"], _noise(tree["noise"]), **boxes)
    _shaped("outputs", tree["outputs"], system._n)
    return system


def _embedding(tree: dict[str, Any], system: System, order: int) -> dict[str, Array]:
    shapes = ((system._n, order), (system._m, order), (system._n,), (system._m,))
    return {name: _shaped(name, tree[name], *shape) for name, shape in zip(_EMBEDDING, shapes)}


def _relation(tree: Any, system: System, reduction: Reduction | None, edges: _grids.Edges) -> Relation | None:
    if tree is None:
        return None
    n, m = system._n, system._m
    model = GridModel._of(
        system=reduction.system if reduction else system,
        reduction=reduction,
        edges=edges,
        actions=_shaped("actions", tree["actions"], len(tree["actions"]), m),
        snap=None if tree["snap"] is None else _checks.whole("snap", tree["snap"], 1),
    )
    return Relation._of(
        epsilon=_checks.positive("epsilon", tree["epsilon"]),
        delta=_checks.number("delta", tree["delta"], 0, 1),
        model=model,
        _metric=_shaped("L", tree["L"], n, n),
        **{
            name: _shaped(name, tree[name], *shape)
            for name, shape in zip(_RELATION, ((n, n), (m, m), (m, n), (n, n)))
        },
        **_embedding(tree, system, len(edges)),
    )


def _tables(tree: dict[str, Any], spec: Specification, cells: tuple[int, ...], horizon: int | None) -> Tables:
    automaton, values, policy = spec.automaton._core, tree["values"], tree["policy"]
    locations = tuple(_checks.whole("a location", q, 0, automaton.locations - 1) for q in tree["locations"])
    shape = (len(locations), *cells)
    if (
        values.shape != shape
        or values.dtype != float
        or not (values.min(initial=0) >= 0 and values.max(initial=0) <= 1)
    ):
        raise ValueError("the values are no probabilities over the grid")
    if policy is not None and policy.shape != (shape if horizon is None else (horizon, *shape)):
        raise ValueError("the policy does not fit the grid")
    return Tables._of(
        locations=locations,
        accepting=automaton.accepting,
        n_locations=automaton.locations,
        values=values,
        policy=policy,
        ending=str(tree["ending"]),
    )


def _result(tree: dict[str, Any]) -> Result:
    system, horizon = _system(tree["system"]), _checks.horizon(tree["horizon"])
    automaton = automaton_from_parts(
        *(tree["automaton"][key] for key in ("names", "nodes", "roots", "accepting"))
    )
    spec = Specification(
        automaton, {name: reduce(or_, map(_build, parts)) for name, parts in tree["regions"]}
    )
    spec._set(formula=None if tree["formula"] is None else str(tree["formula"]))
    edges = tuple(_checks.vector("edges", axis) for axis in tree["edges"])
    reduction = None
    if (stored := tree["reduction"]) is not None:
        reduction = Reduction._of(
            system=_system(stored["system"]),
            original=system,
            hankel_values=_checks.vector("hankel_values", stored["hankel_values"]),
            _noise_gain=_checks.matrix("noise_gain", stored["noise_gain"]),
            **_embedding(stored, system, len(edges)),
        )
    result = Result._of(
        system=system,
        spec=spec,
        horizon=horizon,
        relation=_relation(tree["relation"], system, reduction, edges),
        edges=edges,
        actions=_shaped("actions", tree["actions"], len(tree["actions"]), system._m),
        gap=_checks.number("gap", tree["gap"]),
        stop_reason=str(tree["stop_reason"]),
        notes=tuple(map(str, tree["notes"])),
        _lower=_tables(tree["lower"], spec, _grids.shape_of(edges), horizon),
        _upper=_tables(tree["upper"], spec, _grids.shape_of(edges), horizon),
        _reverse=_relation(tree["reverse"], system, reduction, edges),
    )
    # The core checks the rest as it builds these.
    _ = result._strategy, result._upper_locator
    return result
