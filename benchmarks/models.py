"""The plants that need richer models."""

from functools import partial

import numpy as np

import surefoot as sf

from .measure import alone, rounded, table, timed
from .plants import known
from .tubes import baseline

PLANTS = {
    name: partial(known.plant, name) for name in (*known.TRUTHS, "swing_up", "lane_camera", "logged_tank")
}
PLANTS["logged_tank(0.99)"] = partial(known.logged_tank, 0.99)


def solve(name: str, unit: float) -> list[object]:
    def work() -> tuple[sf.Result, list[float]]:
        system, spec, starts, horizon, _ = PLANTS[name]()
        return sf.synthesize(system, spec, at=starts, horizon=horizon), starts[0]

    (result, start), seconds = timed(work)
    bounds = rounded(result.lower(start), np.floor, 5), rounded(result.upper(start), np.ceil, 5)
    return [name, known.TRUTHS.get(name, [""])[0], *bounds, f"{seconds:.1f}", f"{seconds / unit:.1f}"]


def run() -> None:
    unit = baseline()
    table(
        ["Plant", "Truth", "Lower", "Upper", "Time (s)", "In baselines"],
        (alone(solve, name, unit) for name in PLANTS),
    )
