"""The field's standard cases. Their numbers are in ``cases.json``."""

from __future__ import annotations

import json
from importlib import resources
from typing import Any

import numpy as np

from surefoot._examples.example import Example
from surefoot._problems.noise import Gaussian
from surefoot._problems.regions import Box
from surefoot._problems.specification import Specification
from surefoot._problems.systems import LinearSystem, NonlinearSystem


def _van_der_pol(x: Any, u: Any, tau: float) -> Any:
    return [x[0] + tau * x[1], x[1] + tau * (-x[0] + (1 - x[0] ** 2) * x[1]) + u[0]]


def _patrol(x: Any, u: Any, g: float) -> Any:
    return [x[0] + g * u[0] * np.cos(u[1]), x[1] + g * u[0] * np.sin(u[1])]


def _bicycle(x: Any, u: Any, Ts: float) -> Any:
    slip = np.arctan(np.tan(u[1]) / 2)
    return x + Ts * u[0] * np.array(
        [np.cos(slip + x[2]) / np.cos(slip), np.sin(slip + x[2]) / np.cos(slip), np.tan(u[1])]
    )


_DYNAMICS: dict[str, Any] = {
    "vanderpol": _van_der_pol,
    "arch_vanderpol": _van_der_pol,
    "arch_robot": _patrol,
    "vehicle3d": _bicycle,
}


def cases() -> dict[str, Any]:
    return json.loads(resources.files(__package__).joinpath("cases.json").read_text())


def load(name: str) -> Example:
    case = cases()[name]
    common: dict[str, Any] = {key: case[key] and Box(*case[key]) for key in ("states", "inputs")}
    common |= {"noise": Gaussian(**case["noise"]), "C": case.get("C")}
    regions = {name: [Box(*box) for box in boxes] for name, boxes in case["regions"].items()}
    made = Example(
        NonlinearSystem(lambda x, u: _DYNAMICS[name](x, u, **case["params"]), **common)
        if name in _DYNAMICS
        else LinearSystem(case["A"], case["B"], offset=case.get("offset"), **common),
        Specification(case["formula"], regions),
        np.array(case["starts"], dtype=float) if "starts" in case else None,
        case["source"],
    )
    made.horizon = case.get("horizon")
    return made
