"""Growth with the cells, and with the threads."""

import math
from functools import partial

import surefoot as sf

from .measure import alone, peak_bytes, table, timed

LARGE = {
    "carpark2d": {"cells": 1000, "actions": 5, "horizon": 20},
    "vanderpol": {"cells": [2000, 500], "actions": 9, "horizon": 20},
    "arch_anaesthesia": {"cells": [50, 150, 300], "actions": 5},
    "arch_building4d": {"cells": [110, 110, 24, 24], "actions": 5},
    "vehicle3d": {"cells": [80, 80, 60], "actions": 5, "horizon": 10},
}


def car_park(cells: int) -> tuple[float, float]:
    """The seconds for a sweep, set-up included, and the peak bytes of the whole process for a cell."""
    system, spec, *_ = sf.examples.load("carpark2d")
    _, seconds = timed(lambda: sf.synthesize(system, spec, cells=cells, actions=5, horizon=3, gap=1).gap, 3)
    return seconds / 6, peak_bytes() / cells**2


def run() -> None:
    rows, before = [], math.nan
    for cells in (300, 949, 3000):
        seconds, size = alone(car_park, cells)
        growth = "" if math.isnan(before) else f"{seconds / before:.1f}"
        rows.append([f"{cells}x{cells}", f"{1e3 * seconds:.1f}", growth, f"{size:.0f}"])
        before = seconds
    table(["Cells", "Time per sweep (ms)", "Growth", "Peak bytes per cell"], rows)

    rows = []
    for name, options in LARGE.items():
        case = sf.examples.load(name)
        work = partial(sf.synthesize, case.system, case.spec, **options)
        # They take turns, so that a slow spell of the machine meets both.
        rounds = [[timed(partial(work, threads=threads))[1] for threads in (1, 2)] for _ in range(5)]
        one, two = map(min, zip(*rounds))
        settings = ", ".join(f"{key}={value}" for key, value in options.items())
        rows.append([name, f"`{settings}`", f"{one:.2f}", f"{two:.2f}", f"{one / two:.2f}"])
    table(["Case", "Settings", "1 thread (s)", "2 threads (s)", "Times faster"], rows)
