"""Finite models in the explicit formats of Storm and PRISM."""

from __future__ import annotations

import math
import re
from contextlib import ExitStack
from typing import Any

import numpy as np

from . import _archive, _checks, _core
from ._models import FiniteModel, Model
from ._runtime import Runtime
from ._specification import checked_spec

#: The most entries, zero or not, in the transition matrix of an abstraction that is written out.
_MAX_ENTRIES = 3e8
_RESERVED = ("init", "deadlock", "outside")


def _rows(model: Model) -> Any:
    """A sparse matrix with row ``action * states + state``."""
    from scipy import sparse

    if isinstance(model, FiniteModel):
        return model._rows
    states, actions = math.prod(model.shape), model._n_actions
    if actions * states**2 > _MAX_ENTRIES:
        raise ValueError(
            f"{states:,} cells and {actions} actions are too many to write out: use fewer, so that "
            f"cells^2 * actions is at most {_MAX_ENTRIES:.0e}"
        )
    # One copy of the model for each action, which it always takes.
    each = np.arange(actions, dtype=np.uint16).repeat(states)
    runtime, columns = Runtime(), []
    chain = _core.Chain(
        runtime,
        model._for_core(),
        {"times": 1, "locations": actions, "actions": each, "weights": np.zeros(0)},
    )
    for target in range(states):
        unit = np.zeros((actions, states))
        unit[:, target] = 1
        columns.append(sparse.csr_array(chain.expect(runtime, unit)[None]))
    return sparse.vstack(columns).T.tocsr()


def export(model: Model, path: Any, spec: Any, format: str) -> None:
    stem, states = _archive.checked_path(path), math.prod(model.shape)
    _checks.choice("format", format, "storm", "prism")
    regions = {} if spec is None else checked_spec(spec).regions
    for name in regions:
        if name in _RESERVED or not re.fullmatch(r"[A-Za-z_][A-Za-z0-9_]*", name):
            raise ValueError(
                f"region {name!r} cannot be a label: rename it with ASCII letters, digits and _, and none "
                f"of {_RESERVED}"
            )
    if spec is not None:
        spec._for_core(model._n_outputs)
    rows, is_finite = _rows(model), isinstance(model, FiniteModel)

    transitions, choices, outside = [], 0, False
    for state in range(states):
        spans = [slice(*rows.indptr[row : row + 2]) for row in range(state, rows.shape[0], states)]
        spans = [span for span in spans if span.stop > span.start or not is_finite] or [slice(0, 0)]
        choices += len(spans)
        for choice, span in enumerate(spans):
            targets, masses = rows.indices[span].tolist(), rows.data[span].tolist()
            if (lost := 1 - math.fsum(masses)) > (0.5 if is_finite else 0):
                targets, masses, outside = [*targets, states], [*masses, lost], True
            transitions.append(
                "".join(f"{state} {choice} {t} {mass!r}\n" for t, mass in zip(targets, masses))
            )
    transitions += [f"{states} 0 {states} 1\n"] * outside

    names, outputs = ["init", "deadlock", "outside", *regions], model._outputs()
    holds = np.array([region._contains(outputs) for region in regions.values()]).reshape(-1, states)
    labels = [[0, *(3 + np.flatnonzero(column)).tolist()] for column in holds.T] + [[2]] * outside
    if format == "storm":
        files = {
            "tra": ["mdp\n", *transitions],
            "lab": [
                f"#DECLARATION\n{' '.join(names)}\n#END\n",
                *(f"{s} {' '.join(names[i] for i in own)}\n" for s, own in enumerate(labels)),
            ],
        }
    else:
        files = {
            "tra": [
                f"{len(labels)} {choices + outside} {sum(text.count(chr(10)) for text in transitions)}\n",
                *transitions,
            ],
            "lab": [
                " ".join(f'{i}="{name}"' for i, name in enumerate(names)) + "\n",
                *(f"{s}: {' '.join(map(str, own))}\n" for s, own in enumerate(labels)),
            ],
            "sta": ["(s)\n", *(f"{s}:({s})\n" for s in range(len(labels)))],
        }
    with ExitStack() as stack:
        for suffix, parts in files.items():
            file = stack.enter_context(_archive.replacing(stem.with_name(f"{stem.name}.{suffix}")))
            file.writelines(part.encode() for part in parts)
