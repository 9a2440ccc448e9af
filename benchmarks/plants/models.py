"""Plants that need more than ``f(x, u) + w`` on a box. Truths are from dense dynamic programming."""

from typing import Any

import numpy as np
from numpy import pi
from scipy import stats

import surefoot as sf

from .everyday import lane_keeping, pendulum
from .parts import Plant, centred, linear, nonlinear, rectangles


def swing_up() -> Plant:
    """The angle is periodic. An energy-pumping controller always succeeds."""

    def step(x: Any, u: Any, t: Any, rng: Any) -> Any:
        angle, speed = pendulum(x, u)
        return np.array([(angle + pi) % (2 * pi) - pi, speed + 0.025 * rng.normal()])

    return nonlinear(
        pendulum,
        np.array([0, 0.025]),
        "F G[0,10] up",
        {"up": centred(0.2, 1)},
        [[3.1, 0]],
        200,
        states=centred(pi, 8),
        inputs=centred(3),
        periodic=[0],
    )._replace(step=step)


def thermostat() -> Plant:
    """An on/off heater. Truth: 0.621."""
    a = np.exp(-5 / 180)
    return linear(
        [a],
        [30 * (1 - a)],
        [0.06],
        "G[0,96] comfy",
        {"comfy": sf.Box(19.5, 20.5)},
        [[20]],
        offset=5 * (1 - a),
        states=sf.Box(15, 25),
        inputs=sf.Points([0, 1]),
    )


def inventory() -> Plant:
    """Whole items and Poisson demand. Truth: 0.96505."""
    system = sf.NonlinearSystem(
        lambda x, u, w: x + u - w,
        noise=sf.Independent([stats.poisson(4)]),
        states=sf.Box(0, 12),
        inputs=sf.Points(range(7)),
        integer=[0],
    )
    return Plant(
        system,
        sf.Specification("G[0,30] stocked", {"stocked": sf.Box(0, 12)}),
        [[8]],
        None,
        lambda x, u, t, rng: x + u - rng.poisson(4),
    )


def fishery() -> Plant:
    """Multiplicative noise. Truth: 0.782."""

    def f(x: Any, u: Any, w: Any) -> Any:
        return (x + 0.6 * x * (1 - x)) * (1 - u) * (1 + w)

    system = sf.NonlinearSystem(f, noise=sf.Gaussian(std=0.15), states=sf.Box(0, 2), inputs=sf.Box(0.1, 0.5))
    return Plant(
        system,
        sf.Specification("G[0,20] healthy", {"healthy": sf.Box(0.4, 0.9)}),
        [[0.6]],
        None,
        lambda x, u, t, rng: f(x, u, 0.15 * rng.normal()),
    )


def reservoir() -> Plant:
    """Clipping after the noise puts an atom on the edge of the states. Truth: 0.862."""

    def f(x: Any, u: Any, w: Any) -> Any:
        return np.clip(0.995 * x - u + w, 0, 50)

    system = sf.NonlinearSystem(
        f, noise=sf.Independent([stats.gamma(2, scale=2.5)]), states=sf.Box(0, 50), inputs=sf.Box(4.5, 9)
    )
    return Plant(
        system,
        sf.Specification("G[0,52] wet", {"wet": sf.Box(20, 50)}),
        [[50]],
        None,
        lambda x, u, t, rng: f(x, u, rng.gamma(2, 2.5)),
    )


def switched() -> Plant:
    """Two modes drawn at random, from IntervalMDPAbstractions.jl.

    Its file is examples/systems/linear_stochastically_switched.jl. Truth, from two million runs each: 0.242
    and 0.960.
    """

    def f(x: Any, u: Any, w: Any) -> Any:
        first = np.array([[0.1, 0.9], [0.8, 0.2]]) @ x + np.array([0.3, 0.2]) * w[1:]
        second = np.array([[0.8, 0.2], [0.1, 0.9]]) @ x + np.array([0.2, 0.1]) * w[1:]
        return np.where(w[0] > 0.5, first, second)

    system = sf.NonlinearSystem(
        f, noise=sf.Independent([stats.bernoulli(0.7), stats.norm(), stats.norm()]), states=centred(2, 2)
    )
    spec = sf.Specification(
        "!avoid U target", {"target": rectangles((-1, 0, -1, 1)), "avoid": rectangles((1, 2, 0, 1))}
    )
    return Plant(
        system,
        spec,
        [[0.6, 0.7], [-1.5, 0.5]],
        10,
        lambda x, u, t, rng: f(x, u, np.r_[rng.random() < 0.7, rng.normal(size=2)]),
    )


def uncertain_motor() -> Plant:
    """A gain that the controller does not know. Truth for the worst sequence of gains: 0.890."""
    system = sf.NonlinearSystem(
        lambda x, u, d: 0.9 * x + 0.2 * d * u,
        noise=sf.Gaussian(std=0.03),
        states=sf.Box(-1, 2),
        inputs=centred(1),
        disturbances=sf.Box(0.7, 1.3),
    )
    return Plant(
        system,
        sf.Specification("F G[0,10] set", {"set": sf.Box(0.9, 1.1)}),
        [[0]],
        25,
        lambda x, u, t, rng: 0.9 * x + 0.14 * u + 0.03 * rng.normal(),
    )


def cold_night() -> Plant:
    """It gets colder outside than the heater can match, so it pays to heat ahead. Truth: 0.995."""

    def f(x: Any, u: Any, t: Any) -> Any:
        return x + 0.03 * (8 * np.cos(2 * pi * t / 96) + 4 - x) + 0.66 * u

    system = sf.NonlinearSystem(f, noise=sf.Gaussian(std=0.1), states=sf.Box(15, 25), inputs=sf.Box(0, 1))
    return Plant(
        system,
        sf.Specification("G[0,96] comfy", {"comfy": sf.Box(19, 22)}),
        [[20]],
        96,
        lambda x, u, t, rng: f(x, u, t) + 0.1 * rng.normal(),
    )


def logged_tank(confidence: float | None = None) -> Plant:
    """Noise from 20,000 logged residuals. `step` draws from the law behind them. Its truth: 0.891."""
    log = 0.1 * np.random.default_rng(1).standard_t(4, 20_000)
    system = sf.LinearSystem(
        0.95, 0.2, noise=sf.Samples(log, confidence=confidence), states=centred(2), inputs=centred(1)
    )
    return Plant(
        system,
        sf.Specification("G[0,50] level", {"level": centred(0.7)}),
        [[0]],
        None,
        lambda x, u, t, rng: 0.95 * x + 0.2 * u + 0.1 * rng.standard_t(4),
    )


def lane_camera() -> Plant:
    """Lane keeping where the controller gets only a noisy offset and heading."""
    return lane_keeping(sensor=sf.Sensor(C=np.eye(4)[[0, 2]], noise=sf.Gaussian(std=[0.05, 0.005])))


def fourteen_states() -> Plant:
    """After StocHy's scaling case. The truth is one axis's to the 14th power: 0.859."""
    box = centred(*[1] * 14)
    system = sf.LinearSystem(0.8 * np.eye(14), noise=sf.Gaussian(std=0.2), states=box)
    return Plant(
        system,
        sf.Specification("G[0,10] safe", {"safe": box}),
        [[0] * 14],
        None,
        lambda x, u, t, rng: 0.8 * x + 0.2 * rng.normal(size=14),
    )


#: The truth at each start, to half a unit of its last digit.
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
