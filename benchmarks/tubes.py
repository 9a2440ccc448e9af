"""The plants in the automatic mode, and how the cost of a tube grows."""

from functools import partial

import numpy as np

import surefoot as sf

from . import numpy_baseline
from .measure import alone, rounded, table, timed
from .plants import further, known
from .plants.parts import centred, held, successes

PLANTS = {**known.PLANTS, **further.PLANTS}
RUNS = 200
COARSE = {"cruise": 40, "lane_keeping": 20, "dubins": 50}


def solve(name: str, unit: float, cells: int | None = None) -> list[object]:
    plant = PLANTS[name]()
    work = partial(
        sf.synthesize, plant.system, plant.spec, at=plant.starts, horizon=plant.horizon, cells=cells
    )
    result, seconds = timed(work)
    won = min(successes(plant, result, start, RUNS) for start in plant.starts)
    lower = rounded(result.lower(plant.starts).min(), np.floor, 6)
    return [name, len(plant.starts[0]), lower, won, f"{seconds:.2f}", f"{seconds / unit:.1f}"]


def rod(states: int, steps: int) -> list[float]:
    """The seconds to find a tube for a rod that is heated at one end, and to prove it from another start."""
    flow = -np.diff(np.eye(states), axis=0).T @ np.diff(np.eye(states), axis=0) - 0.01 * np.eye(states)
    system = sf.LinearSystem(
        *held(flow, np.eye(states, 1), 1),
        np.eye(1, states),
        noise=sf.Gaussian(std=0.01),
        states=centred(*[5] * states),
        inputs=centred(1),
    )
    spec = sf.Specification(f"G[10,{steps}] warm", {"warm": sf.Box(0.9, 1.1)})
    result, finding = timed(partial(sf.synthesize, system, spec, at=np.zeros(states), route="tube"), 3)
    lower, proving = timed(partial(result.lower, np.full(states, 1e-3)), 5)
    return [lower, finding, proving]


def baseline() -> float:
    unit = sum(timed(partial(numpy_baseline.solve, case), 3)[1] for case in numpy_baseline.CASES.values())
    print(f"The baseline takes {unit:.2f} s for both cases.\n")
    return unit


def run() -> None:
    unit = baseline()
    header = ["Plant", "States", "Lower", f"Successes of {RUNS}", "Time (s)", "In baselines"]
    table(header, (alone(solve, name, unit) for name in PLANTS))
    table(header, (alone(solve, name, unit, cells) for name, cells in COARSE.items()))

    rows = []
    for states in (5, 50):
        short, long = rod(states, 100), rod(states, 1000)
        for steps, (lower, finding, proving) in ((100, short), (1000, long)):
            growth = f"{proving / short[2]:.1f}" if steps > 100 else ""
            rows.append(
                [states, steps, rounded(lower, np.floor, 6), f"{finding:.3f}", f"{1e3 * proving:.1f}", growth]
            )
    table(["States", "Steps", "Lower", "Search and proof (s)", "Proof (ms)", "Growth of the proof"], rows)
