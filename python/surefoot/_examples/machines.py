"""Things that move, in metres, seconds and radians unless they say otherwise."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy import inf, pi

from surefoot._examples.example import Example, posed, sampled, within
from surefoot._problems.models.sensor import Sensor
from surefoot._problems.noise import Gaussian
from surefoot._problems.regions import Ball, Box, Polytope
from surefoot._problems.systems import LinearSystem, NonlinearSystem

_PLANAR = ["east", "north", "speed east", "speed north"]


def _mass(period: float, gust: float, states: Box, inputs: Box, jolt: float = 0.0) -> LinearSystem:
    """A free mass. A ``gust`` enters with the thrust, and a ``jolt`` changes the speed alone."""
    one = np.eye(inputs.dimension)
    A, B = np.block([[one, period * one], [0 * one, one]]), np.vstack([period**2 / 2 * one, period * one])
    names, C = (["position", "speed"], None) if len(one) == 1 else (_PLANAR, np.eye(2, 4))
    noise = Gaussian(gain=gust * B + jolt * np.vstack([0 * one, one]))
    return LinearSystem(A, B, C, noise=noise, states=states, inputs=inputs, names=names)


def docking() -> Example:
    system = _mass(0.1, 0.2, Box([-6, -2], [1, 2]), within(1))
    regions = {"dock": within(0.1, 0.1), "crash": Box([0.2, -inf], inf)}
    return posed(
        "A mass comes to rest at a dock 5 m away.", system, "!crash U dock", regions, [-5, 0], horizon=100
    )


def hurried_docking() -> Example:
    system = _mass(0.1, 0, Box([-4, -2], [0.4, 2]), within(1), jolt=0.05)
    source = "A mass docks with hardly any time to spare."
    return posed(source, system, "F dock", {"dock": within(0.2, 0.2)}, [-3, 0], horizon=34)


def waypoints() -> Example:
    system = _mass(0.2, 0.3, Box([0, 0, -3, -3], [10, 10, 3, 3]), within(2, 2))
    regions = {"a": Box([7, 2], [8, 3]), "b": Box([2, 7], [3, 8])}
    return posed(
        "A mass in the plane calls at two places.", system, "F(a & F b)", regions, [1, 1, 0, 0], horizon=80
    )


def door_puzzle() -> Example:
    system = _mass(0.25, 0.05, Box([0, 0, -2, -2], [15, 10, 2, 2]), within(0.5, 0.5))
    corners: list[Any] = [
        ([8, 0], [15, 4]),
        ([8, 6], [15, 10]),
        ([3.5, 0], [5, 2.5]),
        ([0, 4], [2.5, 6]),
        ([3.5, 7.5], [5, 10]),
    ]
    regions = {
        "wall": [Box(*pair) for pair in corners],
        "door1": Box([12.8, 4], [14, 6]),
        "door2": Box([11.5, 4], [12.7, 6]),
        "key1": Box([1, 1], [2, 2]),
        "key2": Box([1, 8], [2, 9]),
        "goal": Box([14.1, 4.1], [14.9, 5.9]),
    }
    formula = "(!door1 U key1) & (!door2 U key2) & (!wall U goal)"
    source = "Two keys open the way to a goal. The floor plan is from stlpy: benchmarks/door_puzzle.py"
    return posed(source, system, formula, regions, [6, 1, 0, 0], horizon=300)


def cruise() -> Example:
    system = LinearSystem(
        np.array([[1, -0.1, 0.1], [0, 1, 0], [0, 0, 1]]),
        [-0.005, 0.1, 0],
        noise=Gaussian(std=[0, 0.01, 0.1]),
        states=Box([10, 15, 15], [80, 35, 35]),
        inputs=Box(-3, 2),
        names=["distance", "speed", "leader's speed"],
    )
    band = Polytope([[-1, 1.2, 0], [1, -2.2, 0]], [0, 0])
    return posed(
        "A car stays 1.2 to 2.2 s behind another.", system, "G[0,100] band", {"band": band}, [42, 25, 25]
    )


def lane_keeping(sensor: Sensor | None = None) -> Example:
    mass, inertia, speed, stiffness, arms = 1573, 2873, 25, 160e3, np.array([1.1, -1.58])
    # Each axle's slip angle, by the states, and what its side force does to their rates.
    slips = np.array([[0, 1 / speed, -1, arm / speed] for arm in arms])
    effects = stiffness * np.array([[0, 1 / mass, 0, arm / inertia] for arm in arms]).T
    system = LinearSystem(
        *sampled(np.diag([1.0, 0, 1], 1) - effects @ slips, effects[:, 0], 0.05),
        [1, 0, 0, 0],
        noise=Gaussian(std=[0, 0.03, 0, 0.01]),
        states=within(0.9, 2, 0.1, 0.5),
        inputs=within(0.05),
        sensor=sensor,
        names=["offset", "drift", "heading", "yaw rate"],
    )
    source = "A car keeps its lane in a side wind" + (", seen by a noisy camera." if sensor else ".")
    return posed(source, system, "G[0,100] lane", {"lane": within(0.5)}, [0.2, 0, 0, 0])


def lane_camera() -> Example:
    return lane_keeping(Sensor(C=[[1, 0, 0, 0], [0, 0, 1, 0]], noise=Gaussian(std=[0.05, 0.005])))


def rendezvous() -> Example:
    orbit = (396856.7 / 7228.1**3) ** 0.5
    rates = np.eye(4, k=2)
    rates[2, 0], rates[2, 3], rates[3, 2] = 3 * orbit**2, 2 * orbit, -2 * orbit
    system = LinearSystem(
        *sampled(rates, np.eye(4, 2, -2) / 300, 20),
        noise=Gaussian(cov=[1e-4, 1e-4, 5e-8, 5e-8]),
        states=Box([-2, -2, -0.5, -0.5], [2, 0, 0.5, 0.5]),
        inputs=within(0.1, 0.1),
        names=["radial (km)", "along track (km)", "radial speed", "speed along track"],
    )
    regions = {
        "cone": Polytope([[1, 1, 0, 0], [-1, 1, 0, 0]], [0, 0]),
        "dock": Box([-0.1, -0.1, -0.01, -0.01], [0.1, 0, 0.01, 0.01]),
    }
    source = "A spacecraft docks within a cone of sight. SReachTools: examples/cwhSReachPoint.m"
    return posed(source, system, "G[0,4] cone & X[5] dock", regions, [-0.75, -0.75, 0, 0])


def quadrotor() -> Example:
    rates = np.eye(6, k=3)
    rates[3, 2] = -9.81
    system = LinearSystem(
        *sampled(rates, np.eye(6, 2, -4) * [1, 100], 0.05),
        np.eye(2, 6),
        noise=Gaussian(std=[0, 0, 0, 0.02, 0.02, 0.05]),
        states=within(1, 1, 0.5, 2, 2, 4),
        inputs=within(5, 0.2),
        names=["sideways", "height", "roll", "side speed", "climb rate", "roll rate"],
    )
    return posed(
        "A quadrotor hovers in a plane.", system, "G[0,100] near", {"near": within(0.5, 0.5)}, np.zeros(6)
    )


def dubins() -> Example:
    system = NonlinearSystem(
        lambda x, u: x + 0.2 * np.array([np.cos(x[2]), np.sin(x[2]), u[0]]),
        C=np.eye(2, 3),
        noise=Gaussian(std=0.02),
        states=Box([0, 0, -pi], [10, 10, pi]),
        inputs=within(1),
        names=["east", "north", "heading"],
    )
    regions = {"goal": Box([8, 8], [9.5, 9.5]), "obstacle": [Box([3, 0], [4, 5]), Ball([7, 5], 1)]}
    source = "A car of fixed speed steers around two obstacles."
    return posed(source, system, "!obstacle U goal", regions, [1, 1, pi / 2], horizon=100)


def drone_maze() -> Example:
    system = NonlinearSystem(
        lambda x, u: [x[:2] + x[2:] + 0.5 * u, np.clip(x[2:] + u, -1.9999, 1.9999)],
        C=np.eye(2, 4),
        noise=Gaussian(std=[0.15, 0.15, 0, 0]),
        states=within(20, 20, 2, 2),
        inputs=within(1, 1),
        names=_PLANAR,
    )
    corners = [([-20, -7], [8, -4]), ([-8, 4], [20, 7]), ([-4, -14], [4, -10]), ([-4, 10], [4, 14])]
    regions = {"goal": Box([12, 12], [18, 18]), "wall": [Box(*pair) for pair in corners]}
    source = "A drone crosses a maze. tbadings/imdp-synthesis: benchmarks/Drone4D_x0set.py"
    return posed(source, system, "!wall U goal", regions, [-14.5, -14.5, 0, 0])


def _pendulum(states: Box, periodic: list[int]) -> NonlinearSystem:
    """The angle is 0 at the top."""

    def f(x: Any, u: Any) -> Any:
        (angle, rate), (torque,) = x, u
        rate = rate + 0.05 * (9.81 * np.sin(angle) - 0.1 * rate + torque)
        return angle + 0.05 * rate, rate

    noise, names = Gaussian(std=[0, 0.025]), ["angle", "rate"]
    return NonlinearSystem(f, noise=noise, states=states, inputs=within(3), periodic=periodic, names=names)


def balance() -> Example:
    system = _pendulum(within(0.3, 1.5), [])
    return posed("A pendulum stays upright.", system, "G[0,100] up", {"up": within(0.25, inf)}, [0.1, 0])


def swing_up() -> Example:
    system, source = _pendulum(within(pi, 8), [0]), "A weak motor swings a pendulum up."
    return posed(source, system, "F G[0,10] up", {"up": within(0.2, 1)}, [3.1, 0], horizon=200)


def uncertain_motor() -> Example:
    system = NonlinearSystem(
        lambda x, u, d: 0.9 * x + 0.2 * d * u,
        noise=Gaussian(std=0.03),
        states=Box(-1, 2),
        inputs=within(1),
        disturbances=Box(0.7, 1.3),
        names=["speed"],
    )
    source = "A motor of unknown gain reaches a set speed and holds it."
    return posed(source, system, "F G[0,10] set", {"set": Box(0.9, 1.1)}, [0], horizon=25)


ALL = (
    docking,
    hurried_docking,
    cruise,
    lane_keeping,
    lane_camera,
    rendezvous,
    waypoints,
    door_puzzle,
    quadrotor,
    dubins,
    drone_maze,
    balance,
    swing_up,
    uncertain_motor,
)
