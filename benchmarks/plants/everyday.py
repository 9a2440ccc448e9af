"""Everyday plants: realistic sample times and small noise."""

from typing import Any

import numpy as np

import surefoot as sf

from .parts import Plant, centred, held, linear, nonlinear, point_mass, rectangles

inf, pi = np.inf, np.pi


def docking() -> Plant:
    """A point mass docks from 5 m within 10 s."""
    A, B = point_mass(1, 0.1)
    regions = {"dock": centred(0.1, 0.1), "crash": sf.Box([0.2, -inf], [inf, inf])}
    return linear(
        A,
        B,
        0.2 * B,
        "!crash U dock",
        regions,
        [[-5, 0]],
        100,
        states=sf.Box([-6, -2], [1, 2]),
        inputs=centred(1),
    )


def hurried_docking() -> Plant:
    """No noise on the position, and barely enough time. The best chance is near 0.79."""
    A, B = point_mass(1, 0.1)
    return linear(
        A,
        B,
        [0, 0.05],
        "F dock",
        {"dock": centred(0.2, 0.2)},
        [[-3, 0]],
        34,
        states=sf.Box([-4, -2], [0.4, 2]),
        inputs=centred(1),
    )


def cruise() -> Plant:
    """Gap, own speed, lead speed: keep a time gap of 1.2 to 2.2 s."""
    dt = 0.1
    band = sf.Polytope([[-1, 1.2, 0], [1, -2.2, 0]], [0, 0])
    return linear(
        [[1, -dt, dt], [0, 1, 0], [0, 0, 1]],
        [-(dt**2) / 2, dt, 0],
        np.diag([0, 0.01, 0.1]),
        "G[0,100] band",
        {"band": band},
        [[42, 25, 25]],
        states=sf.Box([10, 15, 15], [80, 35, 35]),
        inputs=sf.Box(-3, 2),
    )


def lane_keeping(**system: Any) -> Plant:
    """A car's lateral errors at 25 m/s in a side wind."""
    m, inertia, front, rear, grip, v = 1573, 2873, 1.1, 1.58, 160e3, 25
    s, d, q = 2 * grip, grip * (front - rear), grip * (front**2 + rear**2)
    A = [
        [0, 1, 0, 0],
        [0, -s / m / v, s / m, -d / m / v],
        [0, 0, 0, 1],
        [0, -d / inertia / v, d / inertia, -q / inertia / v],
    ]
    return linear(
        *held(A, [0, grip / m, 0, grip * front / inertia], 0.05),
        np.diag([0, 0.03, 0, 0.01]),
        "G[0,100] lane",
        {"lane": centred(0.5)},
        [[0.2, 0, 0, 0]],
        C=[1, 0, 0, 0],
        states=centred(0.9, 2, 0.1, 0.5),
        inputs=centred(0.05),
        **system,
    )


def rendezvous() -> Plant:
    """SReachTools' spacecraft (examples/cwhSReachPoint.m), in km."""
    n = np.sqrt(396856.7 / 7228.1**3)
    A = [[0, 0, 1, 0], [0, 0, 0, 1], [3 * n**2, 0, 0, 2 * n], [0, 0, -2 * n, 0]]
    regions = {
        "cone": sf.Polytope([[1, 1, 0, 0], [-1, 1, 0, 0]], [0, 0]),
        "dock": sf.Box([-0.1, -0.1, -0.01, -0.01], [0.1, 0, 0.01, 0.01]),
    }
    return linear(
        *held(A, np.eye(4)[:, 2:] / 300, 20),
        np.diag(np.sqrt([1e-4, 1e-4, 5e-8, 5e-8])),
        "G[0,4] cone & X[5] dock",
        regions,
        [[-0.75, -0.75, 0, 0]],
        states=sf.Box([-2, -2, -0.5, -0.5], [2, 0, 0.5, 0.5]),
        inputs=centred(0.1, 0.1),
    )


def waypoints() -> Plant:
    """A planar point mass visits two squares in order within 16 s."""
    A, B = point_mass(2, 0.2)
    return linear(
        A,
        B,
        0.3 * B,
        "F(a & F b)",
        {"a": rectangles((7, 8, 2, 3)), "b": rectangles((2, 3, 7, 8))},
        [[1, 1, 0, 0]],
        80,
        C=np.eye(4)[:2],
        states=sf.Box([0, 0, -3, -3], [10, 10, 3, 3]),
        inputs=centred(2, 2),
    )


def door_puzzle() -> Plant:
    """stlpy's floor plan (benchmarks/door_puzzle.py) with finer steps, gusts and two keyed doors."""
    A, B = point_mass(2, 0.25)
    regions = {
        "wall": rectangles(
            (8, 15, 0, 4), (8, 15, 6, 10), (3.5, 5, 0, 2.5), (0, 2.5, 4, 6), (3.5, 5, 7.5, 10)
        ),
        "door1": rectangles((12.8, 14, 4, 6)),
        "door2": rectangles((11.5, 12.7, 4, 6)),
        "key1": rectangles((1, 2, 1, 2)),
        "key2": rectangles((1, 2, 8, 9)),
        "goal": rectangles((14.1, 14.9, 4.1, 5.9)),
    }
    return linear(
        A,
        B,
        0.05 * B,
        "(!door1 U key1) & (!door2 U key2) & (!wall U goal)",
        regions,
        [[6, 1, 0, 0]],
        300,
        C=np.eye(4)[:2],
        states=sf.Box([0, 0, -2, -2], [15, 10, 2, 2]),
        inputs=centred(0.5, 0.5),
    )


def quadrotor() -> Plant:
    """Six states at hover, within 0.5 m for 5 s."""
    A, B = np.zeros((6, 6)), np.zeros((6, 2))
    A[:3, 3:], A[3, 2], B[4, 0], B[5, 1] = np.eye(3), -9.81, 1, 100
    return linear(
        *held(A, B, 0.05),
        np.diag([0, 0, 0, 0.02, 0.02, 0.05]),
        "G[0,100] near",
        {"near": centred(0.5, 0.5)},
        [[0] * 6],
        C=np.eye(6)[:2],
        states=centred(1, 1, 0.5, 2, 2, 4),
        inputs=centred(5, 0.2),
    )


def dubins() -> Plant:
    """A car at 1 m/s crosses a room with two obstacles within 20 s."""
    regions = {
        "goal": rectangles((8, 9.5, 8, 9.5)),
        "obstacle": rectangles((3, 4, 0, 5)) | sf.Ball([7, 5], 1),
    }
    return nonlinear(
        lambda x, u: [x[0] + 0.2 * np.cos(x[2]), x[1] + 0.2 * np.sin(x[2]), x[2] + 0.2 * u[0]],
        0.02,
        "!obstacle U goal",
        regions,
        [[1, 1, pi / 2]],
        100,
        C=np.eye(3)[:2],
        states=sf.Box([0, 0, -pi], [10, 10, pi]),
        inputs=centred(1),
    )


def drone_maze() -> Plant:
    """A drone in a maze, from tbadings/imdp-synthesis (benchmarks/Drone4D_x0set.py)."""

    def f(x: Any, u: Any) -> Any:
        return np.concatenate([x[:2] + x[2:] + 0.5 * u, np.clip(x[2:] + u, -1.9999, 1.9999)])

    regions = {
        "goal": rectangles((12, 18, 12, 18)),
        "wall": rectangles((-20, 8, -7, -4), (-8, 20, 4, 7), (-4, 4, -14, -10), (-4, 4, 10, 14)),
    }
    return nonlinear(
        f,
        np.array([0.15, 0.15, 0, 0]),
        "!wall U goal",
        regions,
        [[-14.5, -14.5, 0, 0]],
        C=np.eye(4)[:2],
        states=centred(20, 20, 2, 2),
        inputs=centred(1, 1),
    )


def pendulum(x: Any, u: Any) -> Any:
    speed = x[1] + 0.05 * (9.81 * np.sin(x[0]) - 0.1 * x[1] + u[0])
    return [x[0] + 0.05 * speed, speed]


def balance() -> Plant:
    """An inverted pendulum stays upright for 5 s."""
    return nonlinear(
        pendulum,
        np.array([0, 0.025]),
        "G[0,100] up",
        {"up": centred(0.25, inf)},
        [[0.1, 0]],
        states=centred(0.3, 1.5),
        inputs=centred(3),
    )


PLANTS = {
    f.__name__: f
    for f in (
        docking,
        cruise,
        lane_keeping,
        rendezvous,
        waypoints,
        door_puzzle,
        quadrotor,
        dubins,
        drone_maze,
    )
}
