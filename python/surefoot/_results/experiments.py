"""What the core needs to play runs: ``Experiment`` in ``src/controller/simulation.rs``."""

from __future__ import annotations

from typing import Any

import numpy as np

from surefoot._certificates import grids
from surefoot._certificates.interface import Certificate
from surefoot._problems.costs import Cost
from surefoot._problems.models.samples import playable
from surefoot._problems.regions import Box
from surefoot._problems.systems import System
from surefoot._support import checks
from surefoot._support.checks import Array, show
from surefoot._support.runtime import Runtime

#: The most corners among which a hard disturbance is chosen.
_CORNERS = 16
#: A cost is estimated from about these many starts and runs, of these many steps, and operations in all.
_BILLED_STARTS, _BILLED_RUNS, _BILLED_STEPS, _BILLED_WORK = 8, 64, 2000, 2_000_000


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


def bill(cost: Cost, certificate: Certificate, starts: Array) -> tuple[float, float]:
    """About the mean cost and the mean length of runs from some ``starts``, always with the same noise."""
    some, runtime, system = starts[:: 1 + len(starts) // _BILLED_STARTS], Runtime(1), certificate.system
    # A tube's runs are alike, and may be long.
    affordable = _BILLED_WORK // (len(system._mean.nodes) * max(len(certificate.trail()), 1))
    runs, totals = max(min(_BILLED_RUNS // len(some), affordable), 4), np.zeros(2)
    for start in some:
        request = experiment(
            certificate, {"start": start, "seed": 0, "steps": max(_BILLED_STEPS, len(certificate.trail()))}
        )
        lengths = certificate.strategy.outcomes(runtime, request, runs)[1::2]
        steps = int(lengths.max())
        states, inputs, _ = certificate.strategy.paths(runtime, {**request, "steps": steps}, runs)
        counts = (np.arange(steps + 1) < lengths[:, None]).ravel()
        x, u = states.reshape(len(counts), system._n)[counts], inputs.reshape(len(counts), system._m)[counts]
        totals += np.nansum(cost.at(x, u)), lengths.sum()
    return totals[0] / runs / len(some), totals[1] / runs / len(some)
