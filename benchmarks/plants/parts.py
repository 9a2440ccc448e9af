"""What plants are made of. A plant's ``step(x, u, t, rng)`` is its truth, in plain NumPy."""

import warnings
from collections.abc import Callable
from functools import reduce
from operator import or_
from typing import Any, NamedTuple

import numpy as np
from scipy.signal import cont2discrete

import surefoot as sf


class Plant(NamedTuple):
    system: sf.LinearSystem | sf.NonlinearSystem
    spec: sf.Specification
    starts: list
    horizon: int | None
    step: Callable


def centred(*half: Any) -> Any:
    return sf.Box(-np.array(half, float), half)


def rectangles(*sides: Any) -> Any:
    """The union of rectangles, each given as (left, right, bottom, top)."""
    return reduce(or_, (sf.Box([a, c], [b, d]) for a, b, c, d in sides))


def held(A: Any, B: Any, dt: Any) -> Any:
    """The discrete-time matrices under a zero-order hold."""
    A, B = np.array(A, float), np.array(B, float).reshape(len(A), -1)
    return cont2discrete((A, B, np.eye(len(A)), 0 * B), dt)[:2]


def linear(
    A: Any, B: Any, gain: Any, formula: Any, regions: Any, starts: Any, horizon: Any = None, **system: Any
) -> Plant:
    A, B, gain = (np.array(M, float).reshape(len(A), -1) for M in (A, B, gain))
    offset = system.get("offset", 0)
    return Plant(
        sf.LinearSystem(A, B, noise=sf.Gaussian(gain=gain), **system),
        sf.Specification(formula, regions),
        starts,
        horizon,
        lambda x, u, t, rng: A @ x + B @ u + offset + gain @ rng.normal(size=gain.shape[1]),
    )


def nonlinear(
    f: Any, std: Any, formula: Any, regions: Any, starts: Any, horizon: Any = None, **system: Any
) -> Plant:
    return Plant(
        sf.NonlinearSystem(f, noise=sf.Gaussian(std=std), **system),
        sf.Specification(formula, regions),
        starts,
        horizon,
        lambda x, u, t, rng: np.array(f(x, u), float) + std * rng.normal(size=len(x)),
    )


def point_mass(axes: Any, dt: Any) -> Any:
    return np.kron([[1, dt], [0, 1]], np.eye(axes)), np.kron([[dt**2 / 2], [dt]], np.eye(axes))


def measured(sensor: Any, x: Any, random: np.random.Generator) -> Any:
    """For independent normal noise."""
    return sensor.C @ x + random.normal(0, sensor.noise.std)


def successes(plant: Plant, result: sf.Result, start: Any, runs: int, steps: int = 5000) -> int:
    """How many runs of the plant's own ``step`` satisfy its task under the result's controller."""
    system, spec, *_ = plant
    random, automaton, count = np.random.default_rng(0), spec.automaton, 0
    for _ in range(runs):
        controller, x, location = result.controller(), np.array(start, float), automaton.initial
        for t in range(1 + (steps if plant.horizon is None else plant.horizon)):
            if system.states is not None and not system.states.contains(x):
                break
            location = automaton.step(
                location, [name for name, region in spec.regions.items() if region.contains(system.C @ x)]
            )
            if location in automaton.accepting:
                count += 1
                break
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "there is no guarantee")
                u = controller(x if system.sensor is None else measured(system.sensor, x, random))
            if system.inputs is not None and not system.inputs.contains(u):
                raise ValueError(f"the input {u} is not admissible")
            x = plant.step(x, u, t, random)
    return count
