"""A zip file that holds one JSON tree, whose arrays are ``.npy`` members. ``docs/files.md`` describes it."""

from __future__ import annotations

import contextlib
import json
import math
import os
import secrets
import shutil
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from surefoot._support import checks
from surefoot._support.runtime import require_memory

_MANIFEST = "manifest.json"
_MAX_MANIFEST = 50_000_000
_TYPES = ("<f8", "|u1", "<u2")


def checked_path(path: Any) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must be text or a pathlib.Path, not {checks.describe(path)}")
    return Path(path)


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[IO[bytes]]:
    """A new file that takes the place of ``path`` only once it is whole."""
    target = Path(os.path.realpath(path))
    if target.exists() and not target.is_file():
        raise (IsADirectoryError if target.is_dir() else OSError)(
            f"{path} is no regular file: give a file's name"
        )
    if not target.parent.is_dir():
        raise FileNotFoundError(f"the folder of {path} does not exist: create it first")
    partial = target.with_name(f".{secrets.token_hex(8)}.partial")
    try:
        with partial.open("xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, partial)
        os.replace(partial, target)
    finally:
        partial.unlink(missing_ok=True)


def write(path: Path, tree: dict[str, Any]) -> None:
    with replacing(path) as file, zipfile.ZipFile(file, "w") as archive:

        def store(values: NDArray[Any]) -> dict[str, str]:
            member = zipfile.ZipInfo(f"{len(archive.filelist)}.npy")
            # Large tables of floats hardly shrink, and take long to.
            member.compress_type = (
                zipfile.ZIP_STORED if values.dtype == float and values.size > 1e6 else zipfile.ZIP_DEFLATED
            )
            with archive.open(member, "w", force_zip64=True) as stream:
                plain = values.astype(values.dtype.newbyteorder("<"), order="C", copy=False)
                np.lib.format.write_array(stream, plain, version=(1, 0), allow_pickle=False)
            return {"array": member.filename}

        text = json.dumps(tree, default=store, allow_nan=False)
        archive.writestr(zipfile.ZipInfo(_MANIFEST), text, zipfile.ZIP_DEFLATED)


def read_manifest(archive: zipfile.ZipFile) -> Any:
    if _MANIFEST not in archive.namelist():
        return None
    if archive.getinfo(_MANIFEST).file_size > _MAX_MANIFEST:
        raise ValueError(f"its manifest is larger than {_MAX_MANIFEST:,} bytes")
    with archive.open(_MANIFEST) as stream:
        return json.loads(stream.read(_MAX_MANIFEST))


def check_size(archive: zipfile.ZipFile) -> None:
    declared = sum(member.file_size for member in archive.infolist())
    require_memory(2.0 * declared, "what this file declares", "it is damaged, or needs a larger machine")


def with_arrays(archive: zipfile.ZipFile, tree: Any, used: set[str]) -> Any:
    """The tree with its arrays read. Each member is read at most once."""
    if isinstance(tree, list):
        return [with_arrays(archive, part, used) for part in tree]
    if not isinstance(tree, dict):
        return tree
    if list(tree) != ["array"]:
        return {key: with_arrays(archive, part, used) for key, part in tree.items()}
    name = tree["array"]
    with archive.open(name) as stream:
        np.lib.format.read_magic(stream)
        shape, fortran, dtype = np.lib.format.read_array_header_1_0(stream)
        size = math.prod(shape) * dtype.itemsize
        if (
            name in used
            or fortran
            or dtype.str not in _TYPES
            or size != archive.getinfo(name).file_size - stream.tell()
        ):
            raise ValueError(f"array {name} is not what its header declares")
        used.add(name)
        return (
            np.frombuffer(stream.read(size + 1), dtype)
            .reshape(shape)
            .astype(dtype.newbyteorder("="), copy=False)
        )


def fields(owner: object, *names: str) -> dict[str, Any]:
    """These attributes, as part of a tree."""
    return {name: getattr(owner, name) for name in names}
