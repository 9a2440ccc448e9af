"""What plants are made of. A plant's ``step(x, u, t, rng)`` is its truth, in plain NumPy."""

import warnings
from collections.abc import Callable
from functools import partial, reduce
from operator import or_
from typing import Any, NamedTuple

import numpy as np
from scipy.signal import StateSpace

import surefoot as sf


class Plant(NamedTuple):
    system: sf.LinearSystem | sf.NonlinearSystem
    spec: sf.Specification
    starts: list
    horizon: int | None
    step: Callable


def centred(*half: Any) -> sf.Box:
    return sf.Box(np.negative(half), half)


def rectangles(*sides: Any) -> sf.Region:
    """A union. Each has its two ends along the first axis, and then along the second."""
    return reduce(or_, (sf.Box(side[::2], side[1::2]) for side in sides))


def held(A: Any, B: Any, dt: float) -> Any:
    """``A`` and ``B`` for an input that is held for ``dt``."""
    B = np.reshape(B, (len(A), -1))
    model = StateSpace(np.array(A, float), B, np.eye(len(A)), np.zeros(B.shape)).to_discrete(dt)
    return model.A, model.B


def point_mass(axes: int, dt: float) -> Any:
    return held(np.eye(2 * axes, k=axes), np.eye(2 * axes, axes, -axes), dt)


def _plant(
    system: Any, step: Callable, formula: str, regions: Any, starts: list, horizon: Any = None
) -> Plant:
    return Plant(system, sf.Specification(formula, regions), starts, horizon, step)


def linear(A: Any, B: Any, gain: Any, *task: Any, **options: Any) -> Plant:
    """The ``task`` is a formula, its regions, the starts, and perhaps a horizon."""
    gain = np.reshape(gain, (len(A), -1))
    system = sf.LinearSystem(A, np.reshape(B, (len(A), -1)), noise=sf.Gaussian(gain=gain), **options)
    return _plant(system, partial(linear_step, system), *task)


def nonlinear(f: Callable, std: Any, *task: Any, **options: Any) -> Plant:
    system = sf.NonlinearSystem(f, noise=sf.Gaussian(std=std), **options)
    return _plant(system, lambda x, u, t, rng: rng.normal(np.array(f(x, u), float), std), *task)


def linear_step(system: sf.LinearSystem, x: Any, u: Any, t: int, rng: Any) -> Any:
    mean, noise = system.A @ x + system.B @ u + system.offset, system.noise
    if noise.gain is not None:
        return mean + noise.gain @ rng.normal(size=noise.gain.shape[1])
    return rng.normal(mean, noise.std if noise.cov is None else np.sqrt(noise.cov.ravel()))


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
