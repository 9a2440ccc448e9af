"""What controllers cost: in inputs and steps, and in time and memory for a step."""

import re
import subprocess
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

import surefoot as sf

from .measure import rounded, table, timed
from .plants import known
from .plants.parts import Plant, measured

COSTS: list[tuple[str, str, dict[str, Any]]] = [
    ("balance", "`slack=0`", {"slack": 0}),
    ("balance", "", {}),
    ("balance", '`route="cells"`', {"route": "cells"}),
    ("package_delivery", "`slack=0`", {"slack": 0}),
    ("package_delivery", "", {}),
    ("package_delivery", "time, `slack=0.02`", {"cost": lambda x, u: 1, "slack": 0.02}),
    ("docking", "", {}),
    ("docking", "time", {"cost": lambda x, u: 1}),
    ("docking", "`u @ u`", {"cost": lambda x, u: u @ u}),
]
STEPPED = ("balance", "quadrotor", "lane_camera", "thermostat", "uncertain_motor", "fourteen_states")
#: It replays one run many times, and prints the nanoseconds of a step.
CLOCK = """
#include <stdio.h>
#include <time.h>
#include "pilot.h"

static const double run[][PILOT_NX] = {%s};

int main(void)
{
    const size_t steps = sizeof run / sizeof *run, rounds = 2000000 / steps;
    const clock_t start = clock();
    double u[PILOT_NU + 1];
    pilot_state state;
    for (size_t round = 0; round < rounds; round++) {
        pilot_reset(&state);
        for (size_t t = 0; t < steps; t++) pilot_step(&state, run[t], u);
    }
    printf("%%f", 1e9 * (double)(clock() - start) / CLOCKS_PER_SEC / (double)(steps * rounds));
}
"""


def bill(name: str, label: str, options: dict[str, Any]) -> list[object]:
    case = sf.examples.load(name)
    result, seconds = timed(
        lambda: sf.synthesize(case.system, case.spec, at=case.starts, horizon=case.horizon, **options)
    )
    runs = result.simulate(case.starts[0], runs=1000, seed=0)
    counts = np.arange(runs.inputs.shape[1]) < runs.lengths[:, None]
    size, change = (
        np.sqrt(np.mean(runs.inputs[counts] ** 2)),
        np.abs(np.diff(runs.inputs, axis=1))[counts[:, 1:]].mean(),
    )
    lower = rounded(result.lower(case.starts[0]), np.floor, 6)
    return [
        name,
        label,
        lower,
        f"{runs.lengths.mean():.1f}",
        f"{size:.2f}",
        f"{change:.2f}",
        f"{seconds:.1f}",
    ]


def running(plant: Plant, controller: sf.Controller) -> list[Any]:
    """What the controller is given while one run lasts."""
    x, random, sensor, run = (
        np.array(plant.starts[0], float),
        np.random.default_rng(0),
        plant.system.sensor,
        [],
    )
    while controller.status == "running":
        run.append(measured(sensor, x, random) if sensor else x)
        x = plant.step(x, controller(run[-1]), len(run) - 1, random)
    return run


def in_c(result: sf.Result, run: list[Any]) -> tuple[float, str]:
    """The nanoseconds of a step, and the bytes of the tables."""
    with tempfile.TemporaryDirectory() as name:
        result.export_c((folder := Path(name)) / "pilot")
        (folder / "main.c").write_text(CLOCK % ", ".join(f"{{{str(x.tolist())[1:-1]}}}" for x in run))
        subprocess.run(
            ["cc", "-std=c99", "-O2", "pilot.c", "main.c", "-lm", "-o", "clock"], cwd=folder, check=True
        )
        size = re.findall(r"about ([\d,]+) bytes", (folder / "pilot.h").read_text("utf-8"))[0]
        return float(subprocess.check_output([folder / "clock"])), size


def step(name: str) -> list[object]:
    plant = known.plant(name)
    result = sf.synthesize(plant.system, plant.spec, at=plant.starts, horizon=plant.horizon)
    (first, *rest), times = running(plant, result.controller()), []
    for _ in range(200):
        (controller := result.controller())(first)
        times.append(timed(lambda own=controller: [*map(own, rest)])[1] / len(rest))
    nanoseconds, size = in_c(result, [first, *rest])
    return [
        name,
        f"{1e6 * min(times):.1f}",
        f"{nanoseconds / 1e3:.3f}",
        f"{1e9 * min(times) / nanoseconds:.0f}",
        size,
    ]


def run() -> None:
    header = ["Plant", "Cost and settings", "Lower", "Steps", "RMS input", "Mean change", "Time (s)"]
    table(header, (bill(*row) for row in COSTS))
    table(["Plant", "Python (µs)", "C (µs)", "Ratio", "Tables (bytes)"], map(step, STEPPED))
