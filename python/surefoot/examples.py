"""The field's standard problems.

>>> case = sf.examples.load("carpark2d")
>>> result = sf.synthesize(case.system, case.spec, at=case.starts)
>>> result.gap <= 0.01
True
"""

from __future__ import annotations

import json as _json
from importlib import resources as _resources
from typing import Any as _Any
from typing import NamedTuple as _NamedTuple

import numpy as _np

from surefoot._problems import noise as _noise
from surefoot._problems import regions as _regions
from surefoot._problems import specification as _specification
from surefoot._problems import systems as _systems
from surefoot._support import checks as _checks

__all__ = ["Example", "load", "names"]


class Example(_NamedTuple):
    """A problem, the states that its authors start from (or None), and where it was published."""

    system: _systems.LinearSystem | _systems.NonlinearSystem
    spec: _specification.Specification
    starts: _checks.Array | None
    source: str


def _van_der_pol(x: _Any, u: _Any, tau: float) -> _Any:
    return [x[0] + tau * x[1], x[1] + tau * (-x[0] + (1 - x[0] ** 2) * x[1]) + u[0]]


def _patrol(x: _Any, u: _Any, g: float) -> _Any:
    return [x[0] + g * u[0] * _np.cos(u[1]), x[1] + g * u[0] * _np.sin(u[1])]


def _bicycle(x: _Any, u: _Any, Ts: float) -> _Any:
    slip = _np.arctan(_np.tan(u[1]) / 2)
    return x + Ts * u[0] * _np.array(
        [_np.cos(slip + x[2]) / _np.cos(slip), _np.sin(slip + x[2]) / _np.cos(slip), _np.tan(u[1])]
    )


_DYNAMICS: dict[str, _Any] = {
    "vanderpol": _van_der_pol,
    "arch_vanderpol": _van_der_pol,
    "arch_robot": _patrol,
    "vehicle3d": _bicycle,
}


def _cases() -> dict[str, _Any]:
    return _json.loads(_resources.files("surefoot").joinpath("_cases.json").read_text())


def names() -> tuple[str, ...]:
    """The names that `load` takes."""
    return tuple(_cases())


def load(name: str) -> Example:
    """The problem of this name."""
    case = _cases()[_checks.choice("name", name, *names())]
    common: dict[str, _Any] = {key: case[key] and _regions.Box(*case[key]) for key in ("states", "inputs")}
    common |= {"noise": _noise.Gaussian(**case["noise"]), "C": case.get("C")}
    regions = {name: [_regions.Box(*box) for box in boxes] for name, boxes in case["regions"].items()}
    return Example(
        _systems.NonlinearSystem(lambda x, u: _DYNAMICS[name](x, u, **case["params"]), **common)
        if name in _DYNAMICS
        else _systems.LinearSystem(case["A"], case["B"], offset=case.get("offset"), **common),
        _specification.Specification(case["formula"], regions),
        _np.array(case["starts"], dtype=float) if "starts" in case else None,
        case["source"],
    )
