"""Compiles an exported controller strictly, and replays runs through it."""

import subprocess
import warnings

import numpy as np

from benchmarks.plants.parts import measured

STATUSES = ["running", "satisfied", "violated", "uncertified"]
STRICT = ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Wshadow", "-Wconversion", "-Wvla", "-Werror"]
SANITIZED = ["-O1", "-fsanitize=address,undefined", "-fno-sanitize-recover=all"]
#: Each line of its input is a flag for a reset, and then x.
DRIVER = """
#include <stdio.h>
#include "pilot.h"

int main(void)
{
    pilot_state state;
    double x[PILOT_NX], u[PILOT_NU + 1];
    for (int is_new; scanf("%d", &is_new) == 1;) {
        if (is_new) pilot_reset(&state);
        for (int i = 0; i < PILOT_NX; i++)
            if (scanf("%lf", &x[i]) != 1) return 1;
        printf("%d", pilot_step(&state, x, u));
        for (int j = 0; j != PILOT_NU; j++) printf(" %.17g", u[j]);
        printf("\\n");
    }
    return 0;
}
"""


def compiled(result, folder, flags=SANITIZED, **options):
    """A function from runs, each a list of what the controller is given, to rows of a status and an input."""
    result.export_c(folder / "pilot", **options)
    (folder / "main.c").write_text(DRIVER)
    subprocess.run(["cc", *STRICT, *flags, "pilot.c", "main.c", "-lm", "-o", "pilot"], cwd=folder, check=True)

    def replay(runs):
        lines = (
            " ".join(map(repr, [int(t == 0), *map(float, x)])) for run in runs for t, x in enumerate(run)
        )
        done = subprocess.run(
            [folder / "pilot"],
            input="\n".join(lines),
            env={"ASAN_OPTIONS": "detect_leaks=0"},
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0, done.stderr
        return np.array([line.split() for line in done.stdout.splitlines()], float)

    return replay


def in_python(result, runs, **options):
    rows = []
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "there is no guarantee")
        for run in runs:
            controller = result.controller(**options)
            for x in run:
                u = controller(x)
                rows.append([STATUSES.index(controller.status), *u])
    return np.array(rows)


def played(result, step, start, steps, kick=0.0, seed=0, **options):
    """What the controller is given in one run. Early on, a ``kick`` moves the state by that share."""
    random, sensor = np.random.default_rng(seed), result.system.sensor
    controller, x, run = result.controller(**options), np.array(start, float), []
    for t in range(steps):
        run.append(x if sensor is None else measured(sensor, x, random))
        x = step(x, controller(run[-1]), t, random).clip(-1e6, 1e6)
        x = x + (t == steps // 8) * kick * (np.abs(x) + 0.1) * random.normal(size=len(x))
    return run


def assert_same_in_c(result, plant, folder, **options):
    """On runs that go on past their end, some of which are thrown off course. Returns the statuses."""
    steps = min(20 + (plant.horizon or 200), 250)
    runs = [
        played(result, plant.step, start, steps, kick, seed, **options)
        for start in plant.starts
        for seed, kick in enumerate([0, 0, 0.1, 0.3, 1, 3])
    ]
    found = compiled(result, folder, **options)(runs)
    np.testing.assert_allclose(found, in_python(result, runs, **options), rtol=0, atol=1e-9)
    return {STATUSES[int(status)] for status in found[:, 0]}
