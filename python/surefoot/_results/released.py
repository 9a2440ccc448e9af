"""Opens the pickles and files of earlier releases."""

from __future__ import annotations

import importlib
import sys
from types import ModuleType
from typing import Any

from surefoot._cells.certificate import CellCertificate
from surefoot._certificates.interface import Certificate
from surefoot._paper.certificate import RelationCertificate

#: The modules that released pickles name, and where their contents are now.
MOVED = {
    "_analysis": "_paper.finite.analysis",
    "_controller": "_results.controller",
    "_graph": "_problems.graph",
    "_laws": "_problems.laws",
    "_models": "_paper.finite.models",
    "_noise": "_problems.noise",
    "_reduction": "_paper.reduction",
    "_regions": "_problems.regions",
    "_relation": "_paper.relations.relation",
    "_result": "_results.result",
    "_runtime": "_support.runtime",
    "_simulation": "_results.simulation",
    "_solve": "_paper.finite.operators",
    "_specification": "_problems.specification",
    "_synthesis": "_verbs.synthesis",
    "_systems": "_problems.systems",
    "_tables": "_certificates.tables",
    "_files": "_results.files",
    "_problems.closed_loop": "_problems.systems.closed_loop",
}


def forward_moved_modules() -> None:
    """Lets `pickle` import each old name."""
    for old, new in MOVED.items():
        alias = sys.modules[f"surefoot.{old}"] = ModuleType(f"surefoot.{old}")
        contents = vars(importlib.import_module(f"surefoot.{new}"))
        vars(alias).update({name: value for name, value in contents.items() if not name.startswith("__")})


def migrated_state(state: dict[str, Any]) -> dict[str, Any]:
    """The attributes of a result. One of format version 1 held its grid's tables itself."""
    if "_lower" not in state:
        return state
    state = dict(state)
    parts = {name: state[name] for name in ("system", "spec", "horizon")}
    parts |= {name.strip("_"): state.pop(name) for name in ("edges", "actions", "_lower", "_upper")}
    relation, reverse = state.pop("relation"), state.pop("_reverse")
    if relation is None:
        grid: Certificate = CellCertificate._of(**parts)
    else:
        grid = RelationCertificate._of(relation=relation, reverse=reverse, **parts)
    return {**state, "_certificates": (grid,), "_starts": None}


def migrated_tree(tree: dict[str, Any]) -> dict[str, Any]:
    """A file's manifest, in the present format. One of version 1 held its one grid at the top."""
    if tree["version"] > 1:
        return tree
    grid = {**tree, "kind": "cells" if tree["relation"] is None else "relation"}
    return {**tree, "certificates": [grid], "starts": None, "feedback": None}
