"""Storm beside surefoot, on the same abstraction written out in full."""

import tempfile
from pathlib import Path

import numpy as np
import stormpy

import surefoot as sf

from .measure import table, timed


def run() -> None:
    case = sf.examples.load("carpark2d")
    model = sf.abstract(case.system, cells=40, actions=3, snap=1)
    solution, ours = timed(lambda: sf.solve(model, case.spec, threads=1), 5)
    with tempfile.TemporaryDirectory() as folder:
        stem = Path(folder) / "model"
        model.export(stem, case.spec)
        explicit = stormpy.build_model_from_explicit(f"{stem}.tra", f"{stem}.lab")
    formula = stormpy.parse_properties('Pmax=? [!"p2" U "p1"]')[0]
    answer, theirs = timed(lambda: stormpy.model_checking(explicit, formula))
    difference = np.abs(
        [answer.get_value(state) - value for state, value in enumerate(solution.probability.flat)]
    )
    header = ["Case", "Transitions", "Storm (s)", "surefoot (s)", "Times faster", "Largest difference"]
    row = [
        f"{explicit.nr_transitions:,}",
        f"{theirs:.2f}",
        f"{ours:.3f}",
        f"{theirs / ours:.0f}",
        f"{difference.max():.0e}",
    ]
    table(header, [["carpark2d, 40x40 cells, 9 actions", *row]])
