"""Every standard case in the automatic mode, each in a process of its own."""

import numpy as np

import surefoot as sf
from surefoot._examples import literature

from .measure import alone, peak_bytes, rounded, table, timed


def solve(name: str) -> list[object]:
    case = sf.examples.load(name)
    result, seconds = timed(lambda: sf.synthesize(case.system, case.spec, at=case.starts))
    peak = peak_bytes()
    if case.starts is not None:
        lower = result.lower(case.starts).min()
        gap = np.max(result.upper(case.starts) - result.lower(case.starts))
    else:
        states = case.system.states
        x = np.random.default_rng(0).uniform(states.lower, states.upper, (10**6, states.dimension))
        if "avoid" in case.spec.regions:
            x = x[~case.spec.regions["avoid"].contains(x)]
        lower, gap = result.lower(x).mean(), np.mean(result.upper(x) - result.lower(x))
    grid = "x".join(map(str, result.cells)) + (" reduced" if result.relation else "")
    grid += ", tube" * (len(result._certificates) > 1)
    bounds = [rounded(lower, np.floor, 4), rounded(gap, np.ceil, 4)]
    return [
        name,
        *bounds,
        f"{seconds:.2f}",
        f"{peak / 1e6:.0f}",
        grid,
        len(result.actions),
        result.stop_reason,
    ]


def run() -> None:
    header = ["Case", "Lower", "Gap", "Time (s)", "Peak (MB)", "Cells", "Actions", "Stopped"]
    table(header, (alone(solve, name) for name in literature.cases()))
