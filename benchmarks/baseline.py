"""The paper's operator beside the NumPy baseline, on the same work."""

import time
from functools import partial

import numpy as np

import surefoot as sf
from surefoot import _core
from surefoot._support.runtime import Runtime

from . import numpy_baseline
from .measure import table, timed


def same_work(case: numpy_baseline.Case) -> sf.Solution:
    system = sf.LinearSystem(
        case.a * np.eye(2),
        case.b * np.eye(2),
        noise=sf.Gaussian(std=case.std),
        states=sf.Box([-case.half] * 2, [case.half] * 2),
        inputs=sf.Box([-1, -1], [1, 1]),
    )
    spec = sf.Specification(case.formula, {name: sf.Box(*box) for name, box in case.regions.items()})
    model = sf.abstract(system, cells=case.cells, actions=case.actions, snap=1)
    return sf.solve(model, spec, epsilon=case.epsilon, delta=case.delta)


def run() -> None:
    count, threads = 4_800_000_000, 2
    peak = threads * count / timed(partial(_core.spin, Runtime(threads), count), 3)[1]
    rows, total = [], 0.0
    for name, case in numpy_baseline.CASES.items():
        (expected, _), theirs = timed(partial(numpy_baseline.solve, case), 5)
        # The threads of BLAS spin for a while after their last job.
        time.sleep(0.5)
        solution, ours = timed(partial(same_work, case), 5)
        difference = np.abs(solution.probability - expected).max()
        if difference > 1e-4:
            raise SystemExit(f"{name}: the values differ by {difference}")
        share = solution._multiply_adds / ours / peak
        rows.append(
            [
                name,
                f"{theirs:.3f}",
                f"{ours:.3f}",
                f"{theirs / ours:.1f}",
                f"{difference:.0e}",
                f"{share:.0%}",
            ]
        )
        total += theirs
    table(
        ["Case", "Baseline (s)", "surefoot (s)", "Times faster", "Largest difference", "Share of peak"], rows
    )
    print(f"Measured peak on {threads} threads: {peak / 1e9:.0f} billion f64 multiply-adds a second.\n")
    print(f"The baseline takes {total:.2f} s for both cases.\n")
