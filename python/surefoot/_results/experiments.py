"""What the core needs to play runs: ``Experiment`` in ``src/controller/simulation.rs``."""

from __future__ import annotations

from typing import Any

import numpy as np

from surefoot._certificates import grids
from surefoot._certificates.interface import Certificate
from surefoot._problems.models.samples import playable
from surefoot._problems.regions import Box
from surefoot._problems.systems import System
from surefoot._support import checks
from surefoot._support.checks import Array, show

#: The most corners among which a hard disturbance is chosen.
_CORNERS = 16


def _world(plant: System) -> dict[str, Any]:
    if plant._is_plain:
        parts = {
            "dynamics": [plant._mean._asdict()],
            "draws": 0,
            "noise": plant._disturbance.for_simulation(with_mean=False),
        }
    else:
        noise = playable(plant.noise, plant._draws or plant._n).for_simulation()
        parts = {
            "dynamics": [graph._asdict() for graph in plant._motion],
            "draws": plant._draws,
            "noise": noise,
        }
    if plant.sensor is None:
        return {**parts, "sensor": None}
    C = plant.sensor._matrix(plant._n)
    return {**parts, "sensor": {"matrix": C, "noise": playable(plant.sensor.noise, len(C)).for_simulation()}}


def _corners(box: Box) -> Array:
    if 2**box.dimension <= _CORNERS:
        return grids.action_grid(box, [2] * box.dimension)
    sides = np.random.default_rng(0).integers(2, size=(_CORNERS // 2, box.dimension))
    return np.where(np.vstack([sides, 1 - sides]), box.lower, box.upper)


def checked_disturbance(system: System, disturbance: Any) -> Array | None:
    """A row for each step, the last for ever."""
    if disturbance is None:
        return None
    if system.disturbances is None:
        raise ValueError("disturbance is given, but the system has no disturbances: leave it out")
    rows = checks.points("disturbance", disturbance, system.disturbances.dimension)[0]
    if len(rows) == 0:
        raise ValueError("disturbance is empty: give one, or one for each step")
    for row in rows[~system.disturbances._contains(rows)]:
        raise ValueError(
            f"disturbance holds {show(row)}, which is outside {system.disturbances}: keep it within"
        )
    return rows


def experiment(certificate: Certificate, runs: dict[str, Any]) -> dict[str, Any]:
    """``runs`` has a ``start``, a ``seed``, ``steps``, and perhaps an ``entry`` and a ``disturbance``."""
    plant, given = certificate.system._plant, runs.get("disturbance")
    adversary = {
        "pushes": _corners(plant._pushes) if given is None else given,
        "is_given": given is not None,
        "values": certificate.comforts(),
        "scales": plant._disturbance.scale,
    }
    return {
        **runs,
        "world": _world(plant),
        "adversary": adversary,
        "more": certificate.first_memory(runs["start"]),
    }
