"""The soundness campaign: ``python -m tests.campaign --problems 2000``.

Each seed gives one random problem, which is solved in several ways. `check` says what must hold.
"""

import argparse
import re
import warnings
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np

import surefoot as sf

from .helpers import flat_cells_alone, slopes_alone
from .oracles import monte_carlo
from .random_problems import Problem, Units

#: The chance of a false alarm in a whole campaign, and the most statistical checks of one problem.
RISK, CHECKS = 1e-3, 24
#: Many random systems have no reduction or no relation.
REFUSALS = "no relation|no input|no P and Q|singular|balanced|stabilises|steady|link|Q @ xh|hold all|memory"


def solutions(problem, random):
    """Results by name. ``"units"`` is its twin in other coordinates."""
    n, options = problem.n, {"horizon": problem.horizon, "threads": 1}
    fine = {"cells": random.integers(*{1: (100, 400), 2: (30, 60), 3: (10, 18), 4: (6, 9)}[n], n)}
    fine["actions"] = int(random.integers(2, 6)) if problem.m else None
    system, spec = problem.build(Units.same(n))
    units = Units(random.choice([1e-6, 1.0, 1e6]), 0.0, random.permutation(n))
    units = units._replace(shift=1e6) if units.scale == 1 else units
    found = {"coarse": sf.synthesize(system, spec, cells=random.integers(1, 8, n), **options)}
    methods = {"flat": flat_cells_alone, "slopes": partial(slopes_alone, 1e9)}
    for name, method in methods.items():
        with method():
            found[name] = sf.synthesize(system, spec, **fine, **options)
    twin = random.choice(list(methods))
    with methods[twin]():
        fine["cells"] = fine["cells"][units.order]
        found["units"] = sf.synthesize(*problem.build(units), **fine, **options)
    if n <= 2 and random.random() < 0.2:
        found["automatic"] = sf.synthesize(system, spec, gap=0.9, **options)
    if random.random() < 0.2:
        with slopes_alone(6e9):
            at = random.uniform(-2, 2, (2, n)) if random.random() < 0.5 else None
            found["graded"] = sf.synthesize(system, spec, gap=0.002, at=at, route="cells", **options)
    # The exact kernel of correlated noise is too slow beyond two states.
    if problem.bends is None and (
        problem.noise in ("diagonal", "singular") or (problem.noise == "correlated" and n <= 2)
    ):
        actions = random.uniform(-0.5, 0.5, (4, problem.m)) if problem.m else None
        try:
            small = sf.reduce(system, len(system.C)) if len(system.C) < n else system
            cells = {1: 200, 2: 24, 3: 7, 4: 4}[len(system.C)]
            snap = random.choice([None, 1, 3]) if len(system.C) == 1 or problem.noise == "diagonal" else 1
            exact = problem.noise == "diagonal" or len(system.C) == 1
            model = sf.abstract(
                small, cells=cells if exact else min(cells, 10 - 2 * n), actions=actions, snap=snap
            )
            relation = sf.relate(model, delta=random.choice([0 if small is system else 0.01, 0.003, 0.03]))
            result = sf.synthesize(system, spec, relation=relation, **options)
            found["reduction" if model.reduction else "relation"] = result
        except ValueError as refusal:
            if not re.search(REFUSALS, str(refusal)):
                raise
    return found, units, twin


def check(seed, problems):
    """Raises AssertionError if a bound is refuted. Returns counts of what was checked."""
    random = np.random.default_rng(seed)
    problem, tally = Problem(random), Counter(problems=1)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "f is undefined")
        found, units, twin = solutions(problem, random)
    points = random.uniform(-2.05, 2.05, (600, problem.n))
    if "reduction" in found:
        relation = found["reduction"].relation
        points[::2] = random.uniform(-2, 2, (300, relation.P.shape[1])) @ relation.P.T + relation.state_offset
    seen = {name: units.forward(points) if name == "units" else points for name in found}
    lower = {name: result.lower(seen[name]) for name, result in found.items()}
    upper = {name: result.upper(seen[name]) for name, result in found.items()}

    most, least = np.max(list(lower.values()), axis=0), np.min(list(upper.values()), axis=0)
    assert np.all(most <= least + 1e-9), "a lower bound exceeds an upper bound"
    gaps = [np.mean(upper[name] - lower[name]) for name in (twin, "units")]
    assert abs(gaps[0] - gaps[1]) <= 0.05 + 0.2 * gaps[0], f"other units change the gap: {gaps}"
    tally.update({"sum of gaps, own units": gaps[0], "sum of gaps, other units": gaps[1]})

    for name in sorted(set(found) - {"units"}):
        result = found[name]
        runs = 4000 if result.route == "cells" else 300
        # The starts where a simulation could best refute the lower bound, and the upper.
        telling = [
            np.argmax(claim * (1.01 - claim) * (claim < 1)) for claim in (lower[name], 1 - upper[name])
        ]
        for at in telling[: 2 if result.route == "cells" else 1]:
            if result.route == "cells":
                control = monte_carlo.by_table(result, runs, problem.plant.letters, problem.names)
            else:
                control = monte_carlo.one_by_one(result, runs)
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "there is no guarantee")
                counts = monte_carlo.run(
                    problem.plant, control, points[at], runs, problem.horizon, random, 100
                )
            low, high = counts.interval(RISK / (CHECKS * problems))
            assert lower[name][at] <= high, f"{name}: lower bound {lower[name][at]} but {counts}"
            assert low <= least[at], f"{name}: upper bound {least[at]} but {counts}"
            tally.update(
                {
                    "simulations": 1,
                    "of a bound in (0.05, 0.95)": int(
                        0.05 < lower[name][at] < 0.95 or 0.05 < least[at] < 0.95
                    ),
                }
            )
        tally[f"results: {name}"] += 1
    return tally


def attempt(check, seed, problems):
    try:
        return check(seed, problems)
    except Exception as error:
        print(f"seed {seed}: {type(error).__name__}: {error}", flush=True)
        return Counter(problems=1, failures=1)


def main(check, description):
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--problems", type=int, default=2000)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--processes", type=int)
    arguments = parser.parse_args()
    with ProcessPoolExecutor(arguments.processes) as pool:
        seeds = range(arguments.first, arguments.first + arguments.problems)
        total = sum(pool.map(partial(attempt, check, problems=arguments.problems), seeds), Counter())
    print("\n".join(f"{total[name]:>7,.0f}  {name}" for name in sorted({*total, "failures"})))
    raise SystemExit(total["failures"] > 0)


if __name__ == "__main__":
    main(check, __doc__)
