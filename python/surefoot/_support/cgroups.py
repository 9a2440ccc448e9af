"""The memory that Linux's control groups leave to this process."""

from __future__ import annotations

import contextlib
import sys
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

#: For each version: its folder, the files of its limits and its usage, and its keys of reclaimable memory.
_UNIFIED = (
    "",
    ("memory.max", "memory.high"),
    "memory.current",
    ("inactive_file", "active_file", "slab_reclaimable"),
)
_LEGACY = (
    "memory",
    ("memory.limit_in_bytes",),
    "memory.usage_in_bytes",
    ("total_inactive_file", "total_active_file"),
)


def _read(path: Path) -> str:
    with contextlib.suppress(OSError, ValueError):
        return path.read_text().strip()
    return ""


def _rooms(
    root: Path, group: str, version: tuple[str, tuple[str, ...], str, tuple[str, ...]]
) -> Iterator[int]:
    """What each limit leaves, from the group up. In a container, only the top of that path may exist."""
    mount, limits, usage, reclaimable = version
    own = PurePosixPath(group.lstrip("/"))
    for folder in (
        root / "sys/fs/cgroup" / mount / part for part in (own, *own.parents) if ".." not in part.parts
    ):
        statistics = dict(line.partition(" ")[::2] for line in _read(folder / "memory.stat").splitlines())
        used, *cached = (
            int(text) if text.isdigit() else 0
            for text in (_read(folder / usage), *(statistics.get(key, "") for key in reclaimable))
        )
        for limit in filter(str.isdigit, (_read(folder / name) for name in limits)):
            yield int(limit) - max(used - sum(cached), 0)


def room(root: Path = Path("/")) -> int:
    """The least that any group of this process, or one above it, has left. Its cache counts as free."""
    groups = {"": "/", "memory": "/"}
    for line in _read(root / "proc/self/cgroup").splitlines():
        _, controllers, group = [*line.split(":", 2), "", ""][:3]
        groups.update(dict.fromkeys(controllers.split(","), group))
    return min([sys.maxsize, *_rooms(root, groups[""], _UNIFIED), *_rooms(root, groups["memory"], _LEGACY)])
