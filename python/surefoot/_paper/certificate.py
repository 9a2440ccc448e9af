"""The relation route's certificate."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from surefoot import _core
from surefoot._certificates import grids
from surefoot._certificates.gridded import Gridded
from surefoot._paper.finite.models import GridModel
from surefoot._paper.reduction import Reduction
from surefoot._paper.relations.relation import Relation
from surefoot._problems.storage import system_from, system_tree
from surefoot._problems.systems import System
from surefoot._support import checks
from surefoot._support.archives import fields
from surefoot._support.checks import Array

_RELATION = ("M", "R", "K", "F")
_EMBEDDING = ("P", "Q", "state_offset", "input_offset")


class RelationCertificate(Gridded):
    kind = route = "relation"

    relation: Relation
    #: The relation by which the upper bound's cells stand for states. None if they hold them.
    reverse: Relation | None

    @property
    def through(self) -> Relation:
        return self.relation

    @property
    def is_reduced(self) -> bool:
        return self.relation.model.reduction is not None

    @property
    def lift(self) -> tuple[Array, Array]:
        return self.relation.P, self.relation.state_offset

    def upper_at(self, rows: Array, location: int = 0) -> Array:
        if not self.is_reduced or self.reverse is not None:
            return super().upper_at(rows, location)
        locations = self.upper_locator.locate(location, rows)[::2]
        return self.upper.look_up(locations, np.full_like(locations, -1), 1.0)

    @cached_property
    def upper_locator(self) -> _core.Strategy:
        relation = self.reverse or (self.relation if self.is_reduced else None)
        return self._strategy_of(self._look_up(relation, None))

    def rows(self) -> dict[str, object]:
        route = f"epsilon={self.relation.epsilon:.4g}, delta={self.relation.delta:.4g}"
        route += f", reduced to order {len(self.edges)}" if self.is_reduced else ""
        return {**super().rows(), "relation": route}

    def tree(self) -> dict[str, Any]:
        reduction = self.relation.model.reduction
        return {
            **super().tree(),
            "reduction": reduction
            and {
                "system": system_tree(reduction.system),
                "noise_gain": reduction._noise_gain,
                **fields(reduction, *_EMBEDDING, "hankel_values"),
            },
            "relation": _relation_tree(self.relation),
            "reverse": _relation_tree(self.reverse),
        }

    @staticmethod
    def _more_from(tree: dict[str, Any], system: System, edges: grids.Edges) -> dict[str, Any]:
        reduction = None
        if (stored := tree["reduction"]) is not None:
            reduction = Reduction._of(
                system=system_from(stored["system"]),
                original=system,
                hankel_values=checks.vector("hankel_values", stored["hankel_values"]),
                _noise_gain=checks.matrix("noise_gain", stored["noise_gain"]),
                **_embedding(stored, system, len(edges)),
            )
        if tree["relation"] is None:
            raise ValueError("the relation is missing")
        return {name: _relation(tree[name], system, reduction, edges) for name in ("relation", "reverse")}


def _relation_tree(relation: Relation | None) -> dict[str, Any] | None:
    if relation is None:
        return None
    return {
        **fields(relation, "epsilon", "delta", *_RELATION, *_EMBEDDING),
        "L": relation._metric,
        **fields(relation.model, "actions", "snap"),
    }


def _embedding(tree: dict[str, Any], system: System, order: int) -> dict[str, Array]:
    shapes = ((system._n, order), (system._m, order), (system._n,), (system._m,))
    return {name: checks.shaped(name, tree[name], *shape) for name, shape in zip(_EMBEDDING, shapes)}


def _relation(tree: Any, system: System, reduction: Reduction | None, edges: grids.Edges) -> Relation | None:
    if tree is None:
        return None
    n, m = system._n, system._m
    model = GridModel._of(
        system=reduction.system if reduction else system,
        reduction=reduction,
        edges=edges,
        actions=checks.shaped("actions", tree["actions"], len(tree["actions"]), m),
        snap=None if tree["snap"] is None else checks.whole("snap", tree["snap"], 1),
    )
    return Relation._of(
        epsilon=checks.positive("epsilon", tree["epsilon"]),
        delta=checks.number("delta", tree["delta"], 0, 1),
        model=model,
        _metric=checks.shaped("L", tree["L"], n, n),
        **{
            name: checks.shaped(name, tree[name], *shape)
            for name, shape in zip(_RELATION, ((n, n), (m, m), (m, n), (n, n)))
        },
        **_embedding(tree, system, len(edges)),
    )
