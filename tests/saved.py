"""One small result of each kind. ``python -m tests.saved`` writes them as a new format's fixtures."""

import json
import pickle
from pathlib import Path
from unittest import mock

import numpy as np
from scipy import stats

import surefoot as sf
from surefoot._cells.automatic import refining
from surefoot._results.files import VERSION
from surefoot._verbs import routing

from .helpers import line, reach

DATA = Path(__file__).parent / "data"


def nonlinear():
    def f(x, u):
        return [np.where(x[0] > 0, np.sin(x[1]), 0.5 * x[0] ** 2) + u[0], np.clip(0.5 * x[1], -0.4, np.inf)]

    noise = sf.Independent([stats.binom(3, 0.5, loc=-1.5), 0.1])
    system = sf.NonlinearSystem(f, noise=noise, states=sf.Box([-3, -3], 3), inputs=sf.Box(-1, 1))
    regions = {"café": sf.Ball([1, 0], 1) | sf.Polytope([[1, 1]], [-3]), "wall": sf.Box([2, -np.inf], np.inf)}
    return sf.synthesize(system, sf.Specification("!wall U café", regions), cells=12, actions=3, horizon=3)


def related():
    system = line()
    return sf.synthesize(
        system, reach(), relation=sf.relate(sf.abstract(system, cells=60, actions=3, snap=1), epsilon=0.3)
    )


def reduced():
    noise = sf.Gaussian(std=[0.5, 0.1], mean=0.05)
    system = sf.LinearSystem(
        [[0.5, 0.01], [0, 0.3]],
        [0.1, 0.1],
        [1, 0],
        noise=noise,
        states=sf.Box([-4, -4], 4),
        inputs=sf.Box(-1, 1),
    )
    relation = sf.relate(sf.abstract(sf.reduce(system, 1), cells=60, actions=3), delta=0.001)
    return sf.synthesize(system, reach(0.5, 4, sf.Automaton.from_formula("X goal")), relation=relation)


def tubes():
    def f(x, u):
        return [x[0] + 0.3 * np.sin(x[1]), np.clip(x[1] + 0.4 * u[0], -1.4, np.inf)]

    noise = sf.Uniform(-0.01, 0.01)
    system = sf.NonlinearSystem(f, noise=noise, states=sf.Box([-3, -2], [3, 2]), inputs=sf.Box(-1, 1))
    regions = {
        "goal": sf.Ball([2, 0], 0.5),
        "wall": sf.Box([0.7, -2], [1, 0.2]) | sf.Polytope([[1, 1]], [-4]),
    }
    spec = sf.Specification("!wall U goal", regions)
    return sf.synthesize(system, spec, at=[[-2.4, -0.24], [-0.25, -0.025]], route="tube")


def verified():
    return sf.verify(
        line(noise=sf.Gaussian(std=0.002)),
        reach(formula="F G[0,40] goal"),
        lambda x: 0.5 + np.tanh(2.5 - x),
        at=-0.25,
        route="tube",
    )


def slopes():
    noise = sf.Gaussian(cov=[[0.3, 0.1], [0.1, 0.2]])
    system = sf.LinearSystem(
        0.8 * np.eye(2), [1, 0.2], noise=noise, states=sf.Box([-3, -1], [3, 1]), inputs=sf.Box(-1, 1)
    )
    return sf.synthesize(system, reach([1, -1], [2, 1]), cells=[9, 5], horizon=2)


def stocked():
    def f(x, u, w, d, t):
        return [
            np.minimum(x[0] + u[0] * (1 + 0.1 * w[0]) + d[0] + [0, 0.1, 0.2][t], 2),
            x[1] + np.where(w[1] > 0, 1, 0),
        ]

    noise = sf.Independent([stats.binom(20, 0.5, loc=-10), stats.bernoulli(0.5)])
    parts = {"inputs": sf.Points([-1, 0, 1]), "disturbances": sf.Box(-0.1, 0.1), "names": ["level", "phase"]}
    system = sf.NonlinearSystem(f, noise=noise, states=sf.Box([-3, -1], [3, 1]), periodic=[1], **parts)
    return sf.synthesize(system, reach([1, -0.5], [2, 1.2]), cells=[12, 4], horizon=3)


def sensed():
    log = 0.02 * np.sin(np.arange(400.0))
    sensor = sf.Sensor(noise=sf.Samples(log, confidence=0.9))
    system = line(noise=sf.Samples(log[:50]), sensor=sensor, disturbances=sf.Box(-1, 1), E=0.01)
    return sf.synthesize(system, reach(), at=-0.25, horizon=8, route="tube")


def parted():
    system = sf.LinearSystem(
        0.8 * np.eye(2),
        [0.5, 0],
        noise=sf.Gaussian(std=0.5),
        states=sf.Box([-3, -3], 3),
        inputs=sf.Points([-1, 1]),
        periodic=[1],
    )
    # One round for each part, and no grid over both, keep the file small.
    with (
        mock.patch.object(refining, "_SPARE_WORK", 0),
        mock.patch.object(routing, "_cheap_refiner", return_value=None),
    ):
        return sf.synthesize(system, reach([-2, -1], [2, 1], "G[0,2] goal"), gap=0.5)


KINDS = {
    "cells": lambda: sf.synthesize(line(noise=sf.Uniform(-1, 1)), reach(), cells=40, actions=300),
    "nonlinear": nonlinear,
    "relation": related,
    "reduction": reduced,
    "tubes": tubes,
    "verified": verified,
    "slopes": slopes,
    "stocked": stocked,
    "sensed": sensed,
    "parted": parted,
}
#: The kinds that each format version had.
KINDS_OF = {"v1": list(KINDS)[:4], "v2": list(KINDS)[:6], "v3": list(KINDS)[:7], "v4": list(KINDS)}


def behaviour(result):
    """Numbers that depend on every part of a result."""
    points = np.linspace(-2.4, 1.9, 7)[:, None] * [1, 0.1][: result.system.C.shape[1]]
    controller, runs = result.controller(0), result.simulate(points[3], runs=3, steps=3, seed=0)
    inputs = [controller(x) for x in runs.states[0]]
    parts = [result.lower(points), result.upper(points), inputs, runs.states, result.gap, result.policy.sum()]
    return np.concatenate([np.ravel(part) for part in parts]).tolist()


if __name__ == "__main__":
    folder = DATA / f"v{VERSION}"
    folder.mkdir()
    for name, make in KINDS.items():
        make().save(folder / f"{name}.surefoot")
    objects = {}
    for name, make in KINDS.items():
        result = make()
        controller, runs = (
            result.controller(0),
            result.simulate(np.zeros(result.system.C.shape[1]) - 0.25, runs=2, seed=0),
        )
        controller(runs.states[0, 0])
        objects[name] = result, controller, runs
    (folder / "objects.pickle").write_bytes(pickle.dumps(objects))
    (folder / "expected.json").write_text(
        json.dumps({name: behaviour(make()) for name, make in KINDS.items()}) + "\n"
    )
