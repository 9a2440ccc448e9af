"""The soundness campaign for tubes and `verify`: ``python -m tests.tube_campaign --problems 200``.

Each seed gives a random problem. Its noise is scaled until the bound is middling, where runs can refute it.
"""

import warnings
from collections import Counter

import numpy as np

import surefoot as sf

from . import campaign
from .oracles import monte_carlo
from .random_problems import Problem, Units

RUNS, CHECKS = 20_000, 8
MIDDLING = (0.2, 0.95)


def longer_task(problem, random):
    """A formula that takes some steps."""
    a, b = (("name", str(random.choice(problem.names)), bool(random.random() < p)) for p in (0.8, 0.3))
    steps = int(random.integers(2, 25))
    trees = [
        ("G[]", 1, steps, b),
        ("U", b, ("G[]", 0, steps // 4, a)),
        ("G[]", steps // 2, steps, a),
        ("F", ("&", a, ("F", b))),
    ]
    return trees[random.integers(len(trees))]


def random_feedback(problem, random):
    """It works on one state, and on an array over ``(n, runs)``."""
    gain = np.linalg.pinv(problem.B) @ problem.A * random.uniform(0.3, 1) + 0.1 * random.normal(
        size=problem.B.T.shape
    )
    offset, kind = random.normal(0, 0.5, problem.m), random.integers(3)
    shape = [lambda v: v, np.tanh, lambda v: np.where(v > 0.2, v + 0.1, 0.7 * v)][kind]
    return lambda x: [shape(c - sum(k * entry for k, entry in zip(row, x))) for row, c in zip(gain, offset)]


def middling(problem, solve, start):
    """The result at the first level of noise whose bound is middling, or else the last to prove anything."""
    level, low, high, found = 0.1, 0.0, np.inf, None
    for _ in range(7):
        problem.scale_noise(level)
        result = solve(*problem.build(Units.same(problem.n)), at=start, route="tube")
        found = (result, level) if result.lower(start) > 0 else found
        if MIDDLING[0] <= result.lower(start) <= MIDDLING[1] or (found is None and level < 0.01):
            break
        low, high = (level, high) if result.lower(start) > MIDDLING[1] else (low, level)
        level = 4 * low if high == np.inf else high / 5 if low == 0 else np.sqrt(low * high)
    if found:
        problem.scale_noise(found[1])
    return found and found[0]


def check(seed, problems):
    """Raises AssertionError if a bound is refuted. Returns counts of what was checked."""
    random = np.random.default_rng(seed)
    problem, tally = Problem(random), Counter(problems=1)
    if random.random() < 0.7:
        problem.set_task(longer_task(problem, random))
        problem.horizon = random.choice([None, 30])
    options = {"horizon": problem.horizon, "threads": 1}
    starts = random.uniform(-1.8, 1.8, (40, problem.n))
    after = problem.plant.monitor.table[0, problem.plant.letters(starts)]
    start = starts[np.argmax(problem.plant.monitor.hopeful[after] & ~problem.plant.monitor.good[after])]

    def confirm(name, result, control, start):
        counts = monte_carlo.run(problem.plant, control, start, RUNS, problem.horizon, random, 400)
        low, high = counts.interval(campaign.RISK / (CHECKS * problems))
        lower, upper = result.lower(start), result.upper(start)
        assert lower <= high and low <= upper, f"{name}: bounds {lower} and {upper} but {counts}"
        is_middling = MIDDLING[0] <= lower <= MIDDLING[1]
        tally.update({f"simulations: {name}": 1, "of a lower bound from 0.2 to 0.95": int(is_middling)})
        tally["of one that is also within 0.02 of the runs"] += (
            is_middling and lower > counts.won / RUNS - 0.02
        )

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "f is undefined|there is no guarantee")
        result = middling(problem, lambda *pair, **more: sf.synthesize(*pair, **more, **options), start)
        if result and len(result._certificates) > 1:
            nearby = start + random.normal(0, 0.05, problem.n)
            for name, x in (("tube", start), ("tube, from another start", nearby)):
                if result.lower(x) > 0:
                    confirm(name, result, monte_carlo.by_tube(result), x)
            grid = sf.synthesize(
                result.system, result.spec, cells={1: 200, 2: 40, 3: 12, 4: 6}[problem.n], **options
            )
            assert result.lower(start) <= grid.upper(start) + 1e-9, (
                "a tube's bound exceeds a grid's upper bound"
            )
        if problem.m:
            feedback = random_feedback(problem, random)
            result = middling(
                problem, lambda *pair, **more: sf.verify(*pair, feedback, **more, **options), start
            )
            if result:
                confirm("verify by tube", result, monte_carlo.by_feedback(feedback), start)
            else:
                problem.scale_noise(1)
            cells = {1: 300, 2: 50, 3: 14, 4: 7}[problem.n]
            grid = sf.verify(*problem.build(Units.same(problem.n)), feedback, cells=cells, **options)
            confirm("verify by grid", grid, monte_carlo.by_feedback(feedback), start)
    return tally


if __name__ == "__main__":
    campaign.main(check, __doc__)
