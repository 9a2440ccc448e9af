"""The plants of ``sf.examples``, each with a step in plain NumPy that shares no code with the package."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import surefoot as sf

from .parts import Plant, linear_step

#: Those that tubes are measured on.
EVERYDAY = (
    "docking",
    "cruise",
    "lane_keeping",
    "rendezvous",
    "waypoints",
    "door_puzzle",
    "quadrotor",
    "dubins",
    "drone_maze",
)

#: The truth at each start, to half a unit of its last digit: by dense dynamic programming, or for
#: `switched` from two million runs.
TRUTHS = {
    "thermostat": ["0.621"],
    "inventory": ["0.96505"],
    "fishery": ["0.782"],
    "reservoir": ["0.862"],
    "switched": ["0.242", "0.960"],
    "uncertain_motor": ["0.890"],
    "cold_night": ["0.995"],
    "fourteen_states": ["0.859"],
}


def pendulum(x: Any, u: Any) -> Any:
    rate = 0.995 * x[1] + 0.4905 * np.sin(x[0]) + u[0] / 20
    return np.array([x[0] + rate / 20, rate])


def _swung(x: Any, u: Any, t: int, rng: Any) -> Any:
    angle, rate = pendulum(x, u)
    return np.array([np.angle(np.exp(1j * angle)), rng.normal(rate, 0.025)])


def _switched(x: Any, u: Any, t: int, rng: Any) -> Any:
    if rng.random() < 0.7:
        return rng.normal([0.1 * x[0] + 0.9 * x[1], 0.8 * x[0] + 0.2 * x[1]], [0.3, 0.2])
    return rng.normal([0.8 * x[0] + 0.2 * x[1], 0.1 * x[0] + 0.9 * x[1]], [0.2, 0.1])


_STEPS: dict[str, Callable] = {
    "dubins": lambda x, u, t, rng: rng.normal(x + np.array([np.cos(x[2]), np.sin(x[2]), *u]) / 5, 0.02),
    "drone_maze": lambda x, u, t, rng: np.r_[
        rng.normal(x[:2] + x[2:] + u / 2, 0.15), (x[2:] + u).clip(-1.9999, 1.9999)
    ],
    "balance": lambda x, u, t, rng: rng.normal(pendulum(x, u), [0, 0.025]),
    "swing_up": _swung,
    "uncertain_motor": lambda x, u, t, rng: rng.normal(0.9 * x + 0.2 * rng.choice([0.7, 1.3]) * u, 0.03),
    "cold_night": lambda x, u, t, rng: rng.normal(
        0.97 * x + 0.12 + 0.24 * np.cos(np.pi * t / 48) + 0.66 * u, 0.1
    ),
    "inventory": lambda x, u, t, rng: x - rng.poisson(4) + u,
    "fishery": lambda x, u, t, rng: x * (1.6 - 0.6 * x) * (1 - u) * rng.normal(1, 0.15),
    "reservoir": lambda x, u, t, rng: (0.995 * x + rng.gamma(2, 2.5) - u).clip(0, 50),
    "logged_tank": lambda x, u, t, rng: 0.95 * x + u / 5 + rng.standard_t(4) / 10,
    "switched": _switched,
}


def plant(name: str) -> Plant:
    case = sf.examples.load(name)
    step = _STEPS.get(name) or partial(linear_step, case.system)
    return Plant(case.system, case.spec, case.starts.tolist(), case.horizon, step)


def logged_tank(confidence: float) -> Plant:
    """With a confidence. The best chance under the law behind the log is 0.891."""
    tank = plant("logged_tank")
    old, noise = tank.system, sf.Samples(tank.system.noise.data, confidence=confidence)
    return tank._replace(
        system=sf.LinearSystem(old.A, old.B, noise=noise, states=old.states, inputs=old.inputs)
    )


PLANTS = {name: partial(plant, name) for name in EVERYDAY}
