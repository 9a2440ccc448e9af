"""Ten plants that were written, by a model, before the planner was."""

from typing import Any

import numpy as np
from scipy import stats
from scipy.linalg import block_diag

import surefoot as sf

from .parts import Plant, centred, held, linear, nonlinear, rectangles

inf, pi = np.inf, np.pi


def heated_bar() -> Plant:
    """Three heaters soak an aluminium bar of 30 slices at 120 °C for a minute, with no slice above 130 °C."""
    n, capacity, conductance, loss, room = 30, 9.7, 6.8, 0.012, 20  # per slice: J/K, W/K, W/K; °C
    difference = np.diff(np.eye(n), axis=0)
    flow = -conductance * difference.T @ difference - loss * np.eye(n)
    A, B = held(flow / capacity, np.eye(n)[:, [4, 13, 24]] / capacity, 2)
    offset = room * (1 - A.sum(axis=1))
    system = sf.LinearSystem(
        A,
        B,
        np.eye(n)[[0, 9, 19, 29]],
        noise=sf.Uniform(-0.05, 0.05),
        offset=offset,
        states=sf.Box([10] * n, [130] * n),
        inputs=sf.Box([0] * 3, [60] * 3),
    )

    def step(x: Any, u: Any, t: Any, rng: Any) -> Any:
        return A @ x + B @ u + offset + rng.uniform(-0.05, 0.05, n)

    spec = sf.Specification("F G[0,30] soak", {"soak": sf.Box([118.5] * 4, [121.5] * 4)})
    return Plant(system, spec, [[room] * n], 180, step)


def gantry_crane() -> Plant:
    """A crane takes a swinging load over a wall, under a duct and round a tank, and steadies it in 40 s."""
    rope = 10  # m, the mean length. Each level axis has position, speed, sway angle and sway rate.
    level = [[0, 1, 0, 0], [0, 0, 0, 0], [0, 0, 0, 1], [0, 0, -9.81 / rope, -0.01]]
    drive = [[0], [1], [0], [-1 / rope]]
    A, B = held(block_diag(level, level, [[0, 1], [0, 0]]), block_diag(drive, drive, [[0], [1]]), 0.2)
    load = block_diag([1, 0, rope, 0], [1, 0, rope, 0], [1, 0])
    wall, duct = sf.Box([4, -inf, 0], [5, inf, 2]), sf.Box([3, -inf, 3.2], [7, inf, 4])
    regions = {"obstacle": wall | duct | sf.Ball([10, 4, 1.5], 2.5), "spot": sf.Ball([15, 5, 0.6], 0.15)}
    gain = np.diag([0, 2e-3, 0, 3e-4, 0, 2e-3, 0, 3e-4, 0, 2e-3])
    states = sf.Box(
        [0, -1.5, -0.1, -0.1, 0, -1.5, -0.1, -0.1, 0, -0.6], [17, 1.5, 0.1, 0.1, 9, 1.5, 0.1, 0.1, 4, 0.6]
    )
    return linear(
        A,
        B,
        gain,
        "!obstacle U G[0,15] spot",
        regions,
        [[1, 0, 0, 0, 3, 0, 0, 0, 0.6, 0]],
        200,
        C=load,
        states=states,
        inputs=centred(0.5, 0.5, 0.4),
    )


def cart_pole() -> Plant:
    """From four starts, a cart catches its pole under Laplace knocks and parks it upright within 6 s."""
    cart, pole, half, dt = 1.0, 0.2, 0.5, 0.02  # kg, kg, m, s
    scale = np.array([0, 0.002, 0, 0.004])

    def f(x: Any, u: Any) -> Any:
        position, speed, angle, rate = x
        sin, cos, mass = np.sin(angle), np.cos(angle), cart + pole
        push = (u[0] - 0.1 * speed + pole * half * rate**2 * sin) / mass
        spin = (9.81 * sin - cos * push) / (half * (4 / 3 - pole * cos**2 / mass))
        speed, rate = speed + dt * (push - pole * half * spin * cos / mass), rate + dt * spin
        return [position + dt * speed, speed, angle + dt * rate, rate]

    noise = sf.Independent([stats.laplace(0, s) if s else 0 for s in scale])
    system = sf.NonlinearSystem(
        f, noise=noise, states=centred(2, 3, 0.7, 4), inputs=centred(20), C=np.eye(4)[[0, 2]]
    )
    spec = sf.Specification("F G[0,50] parked", {"parked": sf.Box([0.9, -0.05], [1.1, 0.05])})
    starts = [[-1, 0, 0, 0], [0, 0, 0.35, 0], [-0.5, 0, -0.3, 0], [1, 0.5, 0.1, 0.3]]
    return Plant(system, spec, starts, 300, lambda x, u, t, rng: np.array(f(x, u)) + rng.laplace(0, scale))


def delivery_van() -> Plant:
    """A van, as a kinematic bicycle with speed, crosses a yard and stops in either of two bays in 30 s."""
    wheelbase, dt = 2.5, 0.1

    def f(x: Any, u: Any) -> Any:
        east, north, heading, speed = x
        return [
            east + dt * speed * np.cos(heading),
            north + dt * speed * np.sin(heading),
            heading + dt * speed * np.tan(u[0]) / wheelbase,
            speed + dt * u[1],
        ]

    # The buildings are grown by the van's size.
    plan = [(10, 16, 0, 5.985), (10, 16, 6.015, 12), (16, 22, 8, 12), (21, 22, 0, 8), (10, 22, 14, 20)]
    regions = {
        "building": [sf.Box([a, c, -inf], [b, d, inf]) for a, b, c, d in plan],
        "bay1": sf.Box([17.5, 5.25, -0.2], [19.5, 6.75, 0.2]),
        "bay2": sf.Box([34, 5.25, -0.2], [36, 6.75, 0.2]),
    }
    return nonlinear(
        f,
        np.array([0.01, 0.01, 0.002, 0.01]),
        "!building U G[0,10] (bay1 | bay2)",
        regions,
        [[-3, 6, 0, 0]],
        300,
        C=np.eye(4)[[0, 1, 3]],
        states=sf.Box([-5, 0, -pi, -1], [40, 20, pi, 3]),
        inputs=sf.Box([-0.6, -3], [0.6, 1.5]),
    )


def harbour_entry() -> Plant:
    """A 12 t workboat in a cross current threads a channel 5 m wide to its anchorage, with no deadline."""
    surge_mass, sway_mass, inertia, current, dt = 13e3, 20e3, 150e3, 0.25, 0.5  # kg, kg, kg m², m/s, s

    def f(x: Any, u: Any) -> Any:
        east, north, heading, surge, sway, yaw = x
        thrust, rudder = u
        sin, cos, lift = np.sin(heading), np.cos(heading), 900 * surge**2 * rudder
        forward = thrust + sway_mass * sway * yaw - (200 + 400 * np.abs(surge)) * surge
        sideways = -lift - surge_mass * surge * yaw - (4e3 + 6e3 * np.abs(sway)) * sway
        turning = 5 * lift - (sway_mass - surge_mass) * surge * sway - (90e3 + 200e3 * np.abs(yaw)) * yaw
        return [
            east + dt * (surge * cos - sway * sin),
            north + dt * (surge * sin + sway * cos + current),
            heading + dt * yaw,
            surge + dt * forward / surge_mass,
            sway + dt * sideways / sway_mass,
            yaw + dt * turning / inertia,
        ]

    shoal = sf.Polytope.from_vertices([[150, 45], [200, 45], [200, 80]])
    regions = {
        "land": rectangles((100, 130, 0, 37.5), (100, 130, 42.5, 100)) | sf.Ball([45, 55], 8) | shoal,
        "anchorage": sf.Ball([180, 20], 5),
    }
    return nonlinear(
        f,
        np.array([0.02, 0.02, 0, 0.005, 0.005, 0.0005]),
        "!land U anchorage",
        regions,
        [[10, 15, 0, 2, 0, 0]],
        C=np.eye(6)[:2],
        states=sf.Box([0, 0, -pi, 0, -1, -0.3], [200, 100, pi, 3.5, 1, 0.3]),
        inputs=sf.Box([0, -0.6], [5e3, 0.6]),
    )


def reactor_grades() -> Plant:
    """A van de Vusse reactor with skewed upsets starts up and makes two grades, each in its time window."""
    dt = 10 / 3600  # h. States: A and B in mol/l, tank and jacket in °C. Inputs: feed in 1/h, heat in kJ/h.
    scale = np.array([0.003, 0.0005, 0.02, 0.02])

    def f(x: Any, u: Any) -> Any:
        a, b, tank, jacket = x
        main = 1.287e12 * np.exp(-9758.3 / (tank + 273.15))
        side = 9.043e9 * np.exp(-8560 / (tank + 273.15))
        released = (-4.2 * main * a + 11 * main * b + 41.85 * side * a**2) / 2.812
        return [
            a + dt * (u[0] * (5.1 - a) - main * a - side * a**2),
            b + dt * (main * (a - b) - u[0] * b),
            tank + dt * (u[0] * (104.9 - tank) + released + 30.8 * (jacket - tank)),
            jacket + dt * (u[1] / 10 + 86.7 * (tank - jacket)),
        ]

    def step(x: Any, u: Any, t: Any, rng: Any) -> Any:
        return np.array(f(x, u)) + rng.gamma(2, scale) - 2 * scale

    system = sf.NonlinearSystem(
        f,
        noise=sf.Independent([stats.gamma(2, -2 * s, s) for s in scale]),
        states=sf.Box([0, 0, 90, 85], [5.1, 1.5, 120, 120]),
        inputs=sf.Box([3, -9000], [35, 4000]),
        C=np.eye(4)[1:3],
    )
    regions = {"rich": sf.Box([1.05, 112.5], [1.13, 115.5]), "lean": sf.Box([0.76, 104.5], [0.84, 107.5])}
    spec = sf.Specification("G[70,100] rich & G[150,180] lean", regions)
    return Plant(system, spec, [[1, 0.5, 100, 100]], 180, step)


def disk_seek() -> Plant:
    """A disk head with two resonances seeks 20 µm and holds within 15 nm for 1 ms. States are unbounded."""
    # Position and speed of the arm and of each mode in m and m/s, coil current in A, cable drag in m/s².
    A, B, force = np.zeros((8, 8)), np.zeros(8), 600
    A[0, 1], A[1, 6], A[1, 7], A[7, 7] = 1, force, 1, -100
    for i, hertz, share in (2, 4100, -1.0), (4, 7300, 0.4):
        w = 2 * pi * hertz
        A[i, i + 1], A[i + 1, i], A[i + 1, i + 1], A[i + 1, 6] = 1, -(w**2), -0.04 * w, share * force
    A[6, 1], A[6, 6], B[6] = -3 / 1e-3, -8 / 1e-3, 1 / 1e-3  # 3 V s/m, 8 ohm, 1 mH
    A, B = held(A, B, 20e-6)
    scale = np.array([0, 3e-6, 0, 3e-6, 0, 3e-6, 1e-4, 5e-3])
    noise = sf.Independent([stats.t(5, 0, s) if s else 0 for s in scale])
    system = sf.LinearSystem(A, B, [1, 0, 1, 0, 1, 0, 0, 0], noise=noise, inputs=centred(5))
    spec = sf.Specification("F G[0,50] track", {"track": centred(15e-9)})
    return Plant(
        system,
        spec,
        [[-20e-6] + [0] * 7],
        100,
        lambda x, u, t, rng: A @ x + B @ u + scale * rng.standard_t(5, 8),
    )


def grid_frequency() -> Plant:
    """Three linked power areas with switching loads lose 150 MW, and must restore 50 Hz within 12 s."""
    # Deviations: three frequencies in Hz, then in MW three turbines, three governors and two tie lines.
    inertia, eye, dt = np.array([400, 600, 300]), np.eye(3), 0.1  # MW s/Hz
    ties = np.array([[1, -1, 0], [0, 1, -1]])
    A, B = np.zeros((11, 11)), np.zeros((11, 4))
    A[:3, :3], A[:3, 3:6], A[:3, 9:] = -np.diag(20 / inertia), np.diag(1 / inertia), -(ties / inertia).T
    A[3:6, 3:6], A[3:6, 6:9] = -eye / 1.5, eye / 1.5
    A[6:9, :3], A[6:9, 6:9], B[6:9, :3] = -200 * eye / 0.2, -eye / 0.2, eye / 0.2
    A[9:, :3], B[0, 3] = 800 * ties, -150 / inertia[0]
    A, B = held(A, B, dt)
    B, offset = B[:, :3], B[:, 3]
    jump = 5 * dt / inertia  # in each area and step, 5 MW more or less, each with a chance of a tenth
    laws = [stats.rv_discrete(values=([-j, 0, j], [0.1, 0.8, 0.1]))() for j in jump]

    def step(x: Any, u: Any, t: Any, rng: Any) -> Any:
        draw = rng.random(3)
        return A @ x + B @ u + offset + np.r_[jump * (draw > 0.9) - jump * (draw < 0.1), np.zeros(8)]

    system = sf.LinearSystem(
        A,
        B,
        np.eye(11)[[0, 1, 2, 9]],
        noise=sf.Independent(laws + [0] * 8),
        offset=offset,
        states=centred(*[0.5] * 3, *[300] * 6, 200, 200),
        inputs=centred(220, 100, 100),
    )
    regions = {"secure": centred(0.25, 0.25, 0.25, 150), "restored": centred(0.02, 0.02, 0.02, 20)}
    spec = sf.Specification("G[0,120] secure & G[120,200] restored", regions)
    return Plant(system, spec, [[0] * 11], 200, step)


def parallel_runways() -> Plant:
    """An airliner 4 km out and 30 m above its glide path holds the funnel of either runway for 10 s."""
    speed = 67.4  # m/s. The states are deviations from a steady descent, but for the distance to go.
    # Forward and downward speed, pitch rate, pitch, height, and thrust in m/s².
    pitch = [
        [-0.021, 0.122, 0, -9.81, 0, 1],
        [-0.209, -0.53, speed, 0, 0, -0.044],
        [0.00056, -0.0054, -0.412, 0, 0, 0.018],
        [0, 0, 1, 0, 0, 0],
        [0, -1, 0, speed, 0, 0],
        [0, 0, 0, 0, 0, -0.25],
    ]
    # Side speed, yaw rate, roll rate, bank, heading, and cross-track position.
    roll = [
        [-0.089, -speed, 0, 9.81, 0, 0],
        [0.0025, -0.217, -0.166, 0, 0, 0],
        [-0.0198, 0.327, -0.975, 0, 0, 0],
        [0, 0.15, 1, 0, 0, 0],
        [0, 1, 0, 0, 0, 0],
        [1, 0, 0, 0, speed, 0],
    ]
    elevator_throttle = [[0.3, 0], [-1.95, 0], [-0.378, 0], [0, 0], [0, 0], [0, 0.25]]
    aileron_rudder = [[0, 1], [0.0264, -0.151], [0.227, 0.0636], [0, 0], [0, 0], [0, 0]]
    A = block_diag(pitch, roll, 0)
    A[12, 0] = -1
    A, B = held(A, block_diag(elevator_throttle, aileron_rudder, -speed), 0.2)

    def funnel(centre: Any) -> Any:
        sides = [[-0.003, 1, 0], [-0.003, -1, 0], [-0.001, 0, 1], [-0.001, 0, -1], [1, 0, 0]]
        return sf.Polytope(sides, [4 + centre, 4 - centre, 1.5, 1.5, 1200])

    gain = np.diag([0.02, 0.03, 2e-4, 0, 0, 0, 0.03, 2e-4, 5e-4, 0, 0, 0, 0])
    half = np.array([8, 8, 0.1, 0.15, 60, 1, 8, 0.1, 0.15, 0.3, 0.5, 300])
    return linear(
        A,
        B[:, :4],
        gain,
        "F G[0,50] (left | right)",
        {"left": funnel(-130), "right": funnel(100)},
        [[0, 0, 0, 0, 30] + [0] * 7 + [4000]],
        280,
        offset=B[:, 4],
        C=np.eye(13)[[12, 11, 4]],
        states=sf.Box([*-half, 200], [*half, 4100]),
        inputs=centred(0.25, 0.8, 0.35, 0.35),
    )


def pick_and_place() -> Plant:
    """A two-link arm under gravity has 4 s to pause at a part and then a shelf, its tip clear of a pipe."""
    upper, fore, elbow_mass, tip_mass, dt = 0.5, 0.4, 3.0, 1.5, 0.02  # m, m, kg, kg, s

    def tip(shoulder: Any, elbow: Any) -> Any:
        return [
            upper * np.cos(shoulder) + fore * np.cos(shoulder + elbow),
            upper * np.sin(shoulder) + fore * np.sin(shoulder + elbow),
        ]

    def f(x: Any, u: Any) -> Any:
        q1, q2, w1, w2 = x[:4]  # the last two states are the tip's position
        link, m22 = tip_mass * upper * fore, tip_mass * fore**2
        m12 = m22 + link * np.cos(q2)
        m11 = (elbow_mass + tip_mass) * upper**2 + 2 * m12 - m22
        h, weight = link * np.sin(q2), 9.81 * tip_mass * fore * np.cos(q1 + q2)
        weight1 = weight + 9.81 * (elbow_mass + tip_mass) * upper * np.cos(q1)
        t1, t2 = u[0] - 0.5 * w1 + h * w2 * (2 * w1 + w2) - weight1, u[1] - 0.2 * w2 - h * w1**2 - weight
        det = m11 * m22 - m12**2
        w1, w2 = w1 + dt * (m22 * t1 - m12 * t2) / det, w2 + dt * (m11 * t2 - m12 * t1) / det
        q1, q2 = q1 + dt * w1, q2 + dt * w2
        return [q1, q2, w1, w2, *tip(q1, q2)]

    regions = {
        "part": sf.Ball([0.7, -0.3], 0.015),
        "shelf": sf.Ball([0.45, 0.6], 0.015),
        "pipe": sf.Ball([0.7, 0.2], 0.2),
    }
    formula = "!pipe U (G[0,10] part & (!pipe U G[0,10] shelf))"
    return nonlinear(
        f,
        np.array([0, 0, 0.004, 0.008, 0, 0]),
        formula,
        regions,
        [[-1.5, 1.2, 0, 0, *tip(-1.5, 1.2)]],
        200,
        C=np.eye(6)[4:],
        states=sf.Box([-2, 0.1, -4, -5, -1, -1], [2, 2.8, 4, 5, 1, 1]),
        inputs=centred(45, 15),
    )


PLANTS = {
    f.__name__: f
    for f in (
        heated_bar,
        gantry_crane,
        cart_pole,
        delivery_van,
        harbour_entry,
        reactor_grades,
        disk_seek,
        grid_frequency,
        parallel_runways,
        pick_and_place,
    )
}
