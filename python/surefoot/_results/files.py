"""Results in files. Every field here is part of the format: ``docs/files.md`` says how it may change."""

from __future__ import annotations

import os
import zipfile
from typing import Any

from surefoot._cells.certificate import CellCertificate
from surefoot._certificates.gridded import Gridded
from surefoot._paper.certificate import RelationCertificate
from surefoot._problems.models.seams import unrolled
from surefoot._problems.storage import graph_from, graph_tree, spec_from, spec_tree, system_from, system_tree
from surefoot._problems.systems import ClosedLoop
from surefoot._results.parts import Parts
from surefoot._results.released import migrated_tree
from surefoot._results.result import Result
from surefoot._support import archives, checks
from surefoot._support.archives import fields
from surefoot._tubes.blank import Blank
from surefoot._tubes.certificate import Tube

FORMAT, VERSION = "surefoot result", 4

_KINDS = {kind.kind: kind for kind in (CellCertificate, RelationCertificate, Blank, Tube, Parts)}


def result_tree(result: Result) -> dict[str, Any]:
    controlled = result._grid.system
    return {
        "system": system_tree(result.system),
        "feedback": graph_tree(controlled.feedback) if isinstance(controlled, ClosedLoop) else None,
        **spec_tree(result.spec),
        **fields(result, "horizon", "gap", "stop_reason", "notes"),
        "starts": result._starts,
        "certificates": [{"kind": part.kind, **part.tree()} for part in result._certificates],
    }


def save(result: Result, path: str | os.PathLike[str]) -> None:
    archives.write(archives.checked_path(path), {"format": FORMAT, "version": VERSION, **result_tree(result)})


def load(path: str | os.PathLike[str]) -> Result:
    """Read a result that `Result.save` wrote. Nothing in the file is run as code.

    Raises
    ------
    ValueError
        If the file is damaged, is not surefoot's, or comes from a newer version.
    """
    with archives.checked_path(path).open("rb") as file:
        foreign = ValueError(
            f"{path} is not a surefoot result, or is cut short: load takes what Result.save wrote"
        )
        if not zipfile.is_zipfile(file):
            raise foreign
        try:
            archive = zipfile.ZipFile(file)
            tree = archives.read_manifest(archive)
        except Exception as error:
            raise _damaged(path, error) from error
        if not isinstance(tree, dict) or tree.get("format") != FORMAT:
            raise foreign
        if not isinstance(version := tree.get("version"), int) or version < 1:
            raise _damaged(path, ValueError("it has no format version"))
        if version > VERSION:
            raise ValueError(
                f"{path} has format version {checks.describe(version)}, and this surefoot reads "
                f"versions up to {VERSION}: it comes from a newer surefoot, so upgrade"
            )
        archives.check_size(archive)
        try:
            return result_from(migrated_tree(archives.with_arrays(archive, tree, set())))
        except Exception as error:
            raise _damaged(path, error) from error


def _damaged(path: object, error: Exception) -> ValueError:
    return ValueError(
        f"{path} is damaged ({type(error).__name__}: {str(error)[:200]}): restore it, or save the result "
        "again"
    )


def result_from(tree: dict[str, Any]) -> Result:
    system, spec, horizon = system_from(tree["system"]), spec_from(tree), checks.horizon(tree["horizon"])
    feedback, starts = tree["feedback"], tree["starts"]
    plant, task = system._over(horizon), unrolled(spec, system)
    controlled = plant if feedback is None else ClosedLoop(plant, graph_from(feedback, system._n))
    parts = [_KINDS[part["kind"]].from_tree(part, controlled, task, horizon) for part in tree["certificates"]]
    if not isinstance(parts[0], Gridded):
        raise ValueError("it has no grid")
    return Result._of(
        system=system,
        spec=spec,
        horizon=horizon,
        gap=checks.number("gap", tree["gap"]),
        stop_reason=str(tree["stop_reason"]),
        notes=tuple(map(str, tree["notes"])),
        _certificates=tuple(parts),
        _starts=None if starts is None else checks.shaped("starts", starts, len(starts), system._n),
    )
