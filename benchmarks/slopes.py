"""The cell route on plants with an axis without noise, its order, and the price of correlated noise."""

from functools import partial
from itertools import pairwise

import numpy as np

import surefoot as sf

from .measure import alone, peak_bytes, rounded, table, timed
from .plants import known

PLANTS = {"hurried_docking": {}, "drone_maze": {"route": "cells", "actions": 5}}


def plant(name: str) -> list[object]:
    system, spec, starts, horizon, _ = known.plant(name)
    result, seconds = timed(lambda: sf.synthesize(system, spec, at=starts, horizon=horizon, **PLANTS[name]))
    bounds = rounded(result.lower(starts).min(), np.floor, 4), rounded(result.gap, np.ceil, 4)
    settings = ", ".join(f"`{key}={value!r}`" for key, value in PLANTS[name].items())
    return [
        name,
        settings,
        *bounds,
        f"{seconds:.1f}",
        f"{peak_bytes() / 1e6:.0f}",
        "x".join(map(str, result.cells)),
    ]


def order() -> None:
    system, spec, starts, _ = sf.examples.load("vanderpol")
    sizes = [(30, 30), (60, 60), (120, 120)]
    gaps = [
        sf.synthesize(system, spec, at=starts, cells=cells, actions=33, horizon=10).gap for cells in sizes
    ]
    ratios = ["", *(f"{before / gap:.1f}" for before, gap in pairwise(gaps))]
    table(
        ["Cells", "Gap", "Times smaller"],
        zip(("x".join(map(str, cells)) for cells in sizes), (f"{gap:.4f}" for gap in gaps), ratios),
    )


def correlated() -> None:
    park, spec, starts, _ = sf.examples.load("carpark2d")
    docking = known.plant("hurried_docking")
    cases = {
        "carpark2d": (park, spec, [1, 1], {"cov": [[1, 0.5], [0.5, 1]]}, {"at": starts}),
        "carpark2d, 200x200 cells": (
            park,
            spec,
            [1, 1],
            {"cov": [[1, 0.5], [0.5, 1]]},
            {"at": starts, "cells": 200, "actions": 5, "horizon": 20},
        ),
        "hurried_docking, `gain=B/2`": (
            docking.system,
            docking.spec,
            [0.0025, 0.05],
            {"gain": [0.0025, 0.05]},
            {"at": docking.starts, "horizon": 34, "gap": 0.1},
        ),
    }
    rows = []
    for name, (system, task, std, noise, settings) in cases.items():
        row: list[object] = [name]
        for own in (sf.Gaussian(std=std), sf.Gaussian(**noise)):
            noisy = sf.LinearSystem(system.A, system.B, noise=own, states=system.states, inputs=system.inputs)
            result, seconds = timed(partial(sf.synthesize, noisy, task, route="cells", **settings))
            row += [rounded(result.gap, np.ceil, 4), f"{seconds:.1f}"]
        rows.append(row)
    table(["Case", "Independent: gap", "Time (s)", "Correlated: gap", "Time (s)"], rows)


def run() -> None:
    header = ["Plant", "Settings", "Lower", "Gap", "Time (s)", "Peak (MB)", "Cells"]
    table(header, (alone(plant, name) for name in PLANTS))
    order()
    correlated()
