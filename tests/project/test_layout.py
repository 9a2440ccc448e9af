"""The package's rooms, floor by floor. `docs/architecture.md` describes them."""

import ast
import inspect
from pathlib import Path

import pytest

import surefoot as sf

ROOT = Path(__file__).parent.parent.parent
PACKAGE = ROOT / "python/surefoot"
FLOORS = [
    {"_core"},
    {"_support"},
    {"_problems"},
    {"_certificates", "_examples"},
    {"_cells", "_paper", "_tubes"},
    {"_results"},
    {"_verbs"},
]
FLOOR = {room: at for at, rooms in enumerate(FLOORS) for room in rooms}


def rooms_imported(path):
    """Imports inside functions, and those for types alone, count too."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            names = [f"{node.module}.{alias.name}" for alias in node.names]
        else:
            names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        yield from (f"{name}.".split(".")[1] for name in names if name.startswith("surefoot"))


@pytest.mark.parametrize("room", sorted(path.parent.name for path in PACKAGE.glob("*/__init__.py")))
def test_a_room_imports_only_from_lower_floors(room):
    for path in (PACKAGE / room).rglob("*.py"):
        for other in set(rooms_imported(path)) - {room}:
            assert FLOOR[other] < FLOOR[room], f"{path} imports {other}"


def test_no_folder_is_crowded():
    for top, pattern in (("python", "*.py"), ("src", "*.rs"), ("tests", "*.py"), ("benchmarks", "*.py")):
        for folder in {path.parent for path in (ROOT / top).rglob(pattern)}:
            assert len(list(folder.glob(pattern))) <= 12, folder


def test_the_kernel_knows_no_backup():
    assert not any("crate::backup" in path.read_text("utf-8") for path in (ROOT / "src/kernel").glob("*.rs"))


def test_public_classes_are_the_packages_own():
    classes = [thing for thing in map(vars(sf).get, sf.__all__) if inspect.isclass(thing)]
    assert {kind.__module__ for kind in classes} == {"surefoot"}
