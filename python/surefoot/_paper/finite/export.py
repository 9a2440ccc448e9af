"""Finite models in the explicit formats of Storm and PRISM."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from surefoot import _core
from surefoot._paper.finite.models import FiniteModel, Model
from surefoot._problems.specification import checked_spec
from surefoot._support import archives, checks
from surefoot._support.runtime import Runtime, require_memory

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
    runtime, columns, entries = Runtime(), [], 0
    copies = _core.Chain(
        runtime,
        model._for_core(),
        {"times": 1, "locations": actions, "actions": each, "weights": np.zeros(0)},
    )
    for target in range(states):
        unit = np.zeros((actions, states))
        unit[:, target] = 1
        columns.append(sparse.csr_array(copies.expect(runtime, unit)[None]))
        entries += columns[-1].nnz
        if target % 100 == 0:
            # What is still to be allocated are two more copies.
            require_memory(32.0 * entries, "the transition matrix", "use fewer cells or actions")
    return sparse.vstack(columns).T.tocsr()


class _Choice(NamedTuple):
    state: int
    number: int
    targets: list[int]
    masses: list[float]


def _choices(model: Model, rows: Any) -> Iterator[_Choice]:
    """Each available action. Mass that it loses goes to one more state, which comes last."""
    outside, is_finite, leaks = math.prod(model.shape), isinstance(model, FiniteModel), False
    for state in range(outside):
        spans = [slice(*rows.indptr[row : row + 2]) for row in range(state, rows.shape[0], outside)]
        spans = [span for span in spans if span.stop > span.start or not is_finite] or [slice(0, 0)]
        for number, span in enumerate(spans):
            targets, masses = rows.indices[span].tolist(), rows.data[span].tolist()
            if (lost := 1 - math.fsum(masses)) > (0.5 if is_finite else 0):
                targets, masses, leaks = [*targets, outside], [*masses, lost], True
            yield _Choice(state, number, targets, masses)
    if leaks:
        yield _Choice(outside, 0, [outside], [1])


def _label_names(model: Model, spec: Any) -> list[str]:
    if spec is None:
        return []
    checked_spec(spec)._for_core(model._n_outputs)
    for name in spec.regions:
        if name in _RESERVED or not re.fullmatch(r"[A-Za-z_][A-Za-z0-9_]*", name):
            raise ValueError(
                f"region {name!r} cannot be a label: rename it with ASCII letters, digits and _, and none "
                f"of {_RESERVED}"
            )
    return list(spec.regions)


def export(model: Model, path: Any, spec: Any, format: str) -> None:
    stem, regions = archives.checked_path(path), _label_names(model, spec)
    checks.choice("format", format, "storm", "prism")
    rows, outputs, names = _rows(model), model._outputs(), [*_RESERVED, *regions]
    # The text is many times larger than the matrix, so it is counted first and then written as it is made.
    sizes = np.array([(choice.state, len(choice.targets)) for choice in _choices(model, rows)])
    states = sizes[-1, 0] + 1
    transitions = (
        "".join(f"{state} {number} {target} {mass!r}\n" for target, mass in zip(targets, masses))
        for state, number, targets, masses in _choices(model, rows)
    )
    holds = np.reshape([spec.regions[name]._contains(outputs) for name in regions], (-1, len(outputs)))
    labels = [[names.index("init"), *(len(_RESERVED) + np.flatnonzero(column))] for column in holds.T]
    labels += [[names.index("outside")]] * (states - len(outputs))
    files: dict[str, tuple[str, Iterable[str]]]
    if format == "storm":
        lines = (f"{state} {' '.join(names[at] for at in own)}\n" for state, own in enumerate(labels))
        files = {"tra": ("mdp", transitions), "lab": (f"#DECLARATION\n{' '.join(names)}\n#END", lines)}
    else:
        lines = (f"{state}: {' '.join(map(str, own))}\n" for state, own in enumerate(labels))
        files = {
            "tra": (f"{states} {len(sizes)} {sizes[:, 1].sum()}", transitions),
            "lab": (" ".join(f'{at}="{name}"' for at, name in enumerate(names)), lines),
            "sta": ("(s)", (f"{state}:({state})\n" for state in range(states))),
        }
    with ExitStack() as stack:
        for suffix, (header, body) in files.items():
            file = stack.enter_context(archives.replacing(stem.with_name(f"{stem.name}.{suffix}")))
            file.writelines(part.encode() for part in chain([header + "\n"], body))
