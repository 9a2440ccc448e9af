"""The field's standard cases, and then plants with real sample times and little noise.

>>> case = sf.examples.load("docking")
>>> result = sf.synthesize(case.system, case.spec, at=case.starts, horizon=case.horizon)
>>> result.gap <= 0.01
True
"""

from __future__ import annotations

from surefoot._examples import literature as _literature
from surefoot._examples import machines as _machines
from surefoot._examples import processes as _processes
from surefoot._examples.example import Example
from surefoot._support import checks as _checks

__all__ = ["Example", "load", "names"]

_PLANTS = {plant.__name__: plant for plant in (*_machines.ALL, *_processes.ALL)}


def names() -> tuple[str, ...]:
    """The names that `load` takes."""
    return (*_literature.cases(), *_PLANTS)


def load(name: str) -> Example:
    """The problem of this name."""
    return _PLANTS[name]() if _checks.choice("name", name, *names()) in _PLANTS else _literature.load(name)
