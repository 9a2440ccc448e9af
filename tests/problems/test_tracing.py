import copy
import dataclasses
import functools
import math
import types
from math import cos

import control
import numpy as np
import pytest
from numpy import array, zeros
from scipy import linalg, special

import surefoot as sf

M = np.array([[0.9, 0.1], [-0.2, 0.8]])


def system(f):
    return sf.NonlinearSystem(
        f, noise=sf.Gaussian(std=0.1), states=sf.Box([-2, -2], [2, 2]), inputs=sf.Box(-1, 1)
    )


def unpacked(x, u):
    a, b = x
    (c,) = u
    return a + 0.1 * b**3, b / (3 + a) - 2**c


def filled(x, u):
    dx = zeros(2)
    dx[0], dx[1] = x[1], -np.sin(x[0]) + u[0]
    return dx


def runge_kutta(x, u, dt=0.1):
    k1 = filled(x, u)
    k2 = filled(x + dt / 2 * k1, u)
    x = x.copy()
    x += dt * k2
    return x


class Model:
    gain = 0.5

    def step(self, x, u):
        return np.clip(array([x[0] + self.gain * u[0], 0.2]), -1, 1)

    __call__ = step


def accumulated(x, u):
    total = x[0]
    total += u[0]
    return [total, x[0]]


def counted(x, u):
    numbers, conditions = zeros(2), np.zeros_like(x > 0)
    numbers[0], numbers[1] = conditions[0], conditions[1] = x > -0.5
    mixed = np.hstack([x > -0.5, u])
    return [numbers[0] + numbers[1] + (conditions[0] + conditions[1]), mixed[0] + mixed[1]]


def changed_in_place(x, u):
    K, gains = zeros((2, 2)), zeros(2)
    np.fill_diagonal(K, 2.0)
    np.ravel(K)[1] = 3
    np.copyto(gains, [0.5, 1.5])
    y = x.copy()
    np.asarray(y)[0] -= u[0]
    y.astype(float, copy=False)[1] *= 2
    np.clip(y, -1, 1, out=y)
    return K @ y * gains


def copied(x, u):
    y, N = copy.deepcopy(x), M.copy()
    y[0] += u[0]
    N[0, 1] = copy.copy(x[1])
    return N @ y + np.copy(x)


def braking(x, u):
    speed = min(max(x[1] + 0.1 * u[0] - 0.2 * math.sin(x[0]), -1), 1)
    if x[0] < -0.5 and speed < 0:
        speed = 0
    elif not -0.2 < u[0] < 0.3 or x[1] > 0.9:
        speed /= 2
    return [x[0] + speed, speed]


def guarded(x, u):
    import math as local

    if x[0] < -1.5:
        raise ValueError("below the floor")
    assert isinstance(x[0], float)
    return np.array([local.sqrt(x[0] + 1.5), float(u[0]) + int(3 * x[1]) + round(x[0], 1)], dtype=float)


class Body:
    def rate(self, x, u):
        change = np.zeros(2)
        change[0], change[1] = x[1], math.tanh(u[0])
        return change

    @staticmethod
    def drag(speed):
        return math.copysign(speed**2, speed)


@dataclasses.dataclass(frozen=True)
class Cart(Body):
    mass: float = 2.0
    spring: object = math.atan

    @property
    def blank(self):
        return np.zeros(2)

    def rate(self, x, u):
        force = self.blank
        force[1] = self.spring(x[0]) + Body.drag(x[1])
        return super().rate(x, u) - force / self.mass

    def step(self, x, u):
        return x + 0.1 * self.rate(x, u)


HELPERS, MODES, CART = types.ModuleType("helpers"), {"on": [filled]}, Cart()
HELPERS.rate = filled
BUFFER = np.zeros(2)


def outside(x, u):
    BUFFER[0] = x[1]
    return BUFFER


def endless(x, u):
    while x[0] > 0:
        x = x - 0.001
    return x


def with_exact_types(x, u):
    return x + (type(CART) is Cart) + linalg.expm(M.copy())[0]


FUNCTIONS = [
    copied,
    braking,
    guarded,
    with_exact_types,
    Cart().step,
    lambda x, u: Cart(3).step(x, u) + CART.step(x, u),
    lambda x, u: HELPERS.rate(x, u) + MODES["on"][0](x, u),
    lambda x, u, rate=filled, *, sine=math.sin: rate(x, u) + sine(x[0]),
    functools.partial(lambda rate, x, u, wave: rate(x, u) + wave(x[1]), filled, wave=cos),
    lambda x, u: np.clip(M.dot(x), -0.5, 0.5) + M.dot(x).clip(0, 1) + np.sign([x[0], x[1]]),
    lambda x, u: [max(x) + min(abs(entry) for entry in x), sorted([x[0], x[1], u[0]])[1]],
    lambda x, u: [(4 * x[0] + np.pi) % (2 * np.pi) - np.pi, np.arctan2(x[1], x[0]) + math.atan2(u[0], -1)],
    lambda x, u: (
        np.floor(3 * x)
        + np.ceil(x)
        + np.round(x, 1)
        + np.trunc(2 * x)
        + x // 0.3
        + np.fmod(x, 0.4)
        + x % -0.3
    ),
    lambda x, u: (
        np.arcsin(x / 2)
        + np.arccos(np.clip(2 * x, -1, 1))
        + np.arcsinh(x)
        + np.arctanh(x / 3)
        + np.arccosh(3 + x)
    ),
    lambda x, u: (
        np.exp2(x)
        + np.expm1(x)
        + np.log2(3 + x)
        + np.cbrt(x)
        + np.heaviside(x, 1)
        + np.sinc(x)
        + np.logaddexp(x, u)
    ),
    lambda x, u: [
        math.log(3 + x[0], 2) + math.hypot(*x, 1) + math.floor(x[1]),
        math.pow(3 + x[0], 0.5) + math.erf(u[0]),
    ],
    lambda x, u: np.interp(x, [-0.5, 0, 0.7], [3, 3.5, 1]) + np.interp(u[0], [0, 0.5], [1, x[0]], left=7),
    lambda x, u: np.select([x > 0.3, x > -0.2], [x, 2], -x) + np.select([u[0] > 0, x[0] > 0], [1, x[1]]),
    lambda x, u: (
        np.linalg.solve([[2 + np.cos(x[1]), 0.3], [0.3, 1]], x) + np.linalg.solve(M, x) + linalg.solve(M, x)
    ),
    lambda x, u: (
        np.linalg.inv(np.array([[0, 1, x[0]], [2, 0, 0], [u[0], 0, 3]]))[0, 1:] + np.linalg.det(M * x)
    ),
    lambda x, u: (
        special.erf(x) + special.expit(x) + special.ndtr(u) + special.gamma(3 + x) + special.softmax(x)
    ),
    lambda x, u: (
        np.cross([x[0], x[1], 1], np.array([u[0], 2, x[0]]))[:2] + np.full(2, x[0]) + np.float64(x[1])
    ),
    lambda x, u: np.block([[np.eye(1), x[0]], [0, 2]]) @ np.diag([x[1], 1]) @ np.polyval([1, 2, 3], x),
    counted,
    changed_in_place,
    lambda x, u: [np.sum([x[0] > 0, x[1] > 0]) + np.max([x[0], 0]), np.mean((x[0] > 0, u[0] > 0))],
    lambda x, u: np.add(x > 0, u > 0, dtype=float) + (-1) ** (x > 0),
    unpacked,
    filled,
    runge_kutta,
    accumulated,
    functools.partial(runge_kutta, dt=0.3),
    Model().step,
    Model(),
    lambda x, u: M @ x + np.array([0, 1]) * u,
    lambda x, u: M.dot(x) + np.dot(x, x) + x @ M + x.dot(M),
    lambda x, u: np.array([[1, 0], [x[0], 1]]) @ np.tanh(x),
    lambda x, u: np.sin(np.array([x[0], 1.0])) + np.tan(u) * np.arctan(x),
    lambda x, u: [np.exp(x[0]) - np.log(3 + x[1]), np.sqrt(abs(x[0])) + np.abs(u[0])],
    lambda x, u: np.minimum(x, u) + np.maximum(0, x) + x.clip(-1, None),
    lambda x, u: (
        np.where(x > 0, x, -2 * x) + np.where((x[0] <= u[0]) & ~(x[1] >= 1) | (u[0] < 0), 1, x[::-1])
    ),
    lambda x, u: [x[0] * (x[1] > 0) + u, np.sign(x[1]) * np.linalg.norm(x)],
    lambda x, u: np.concatenate([x[:1], u]) + np.stack([x.sum(), np.max(x)]) + np.hstack([0.5, x[0]]),
    lambda x, u: (np.linalg.inv(np.array([[2.0, 1], [0, 1]])) @ x).reshape(2, 1),
    lambda x, u: x[np.array([1, 0])] * np.float32(0.5) + np.zeros_like(x) + np.eye(2)[0],
    lambda x, u: [1, math.pi],
    lambda x, u: [np.sum(M * x) + np.max(M * x) + x[:0].sum(), np.mean(x) + np.prod(x) + np.cumsum(x > 0)[1]],
    lambda x, u: [np.sum(u > 0) + (x[0] > 0), 1.0 * np.any(np.maximum(u, 0)) + np.all(x > 0)],
    lambda x, u: [np.linalg.norm(x, 1) + np.linalg.norm(x[0]), np.linalg.norm(x, ord=np.inf)],
    lambda x, u: np.linalg.norm(M * x, axis=1) + np.linalg.norm(M * x) + np.linalg.norm(x, 2),
    lambda x, u: np.sinh(x) + np.cosh(u) * np.log10(3 + x) + np.log1p(np.square(x)) + np.hypot(x, u),
    lambda x, u: [1.0 * ((x[0] > 0) + (x[1] < 0.5)), np.sum(x >= 0) + (x[0] == x[1]) - (u[0] != 0)],
    lambda x, u: np.maximum(x, 0).astype(bool) + ((x > 0).astype(int) + (x > -0.5)),
]


@pytest.mark.parametrize("f", FUNCTIONS)
def test_numpy_code_is_traced(f):
    traced = system(f)
    for *x, u in np.random.default_rng(1).uniform(-1, 1, (20, 3)):
        expected = np.hstack(list(f(np.array(x), np.array([u]))))
        np.testing.assert_allclose(traced.f(x, u), expected, rtol=1e-12, atol=1e-14)


@pytest.mark.parametrize(
    ("f", "error", "remedy"),
    [
        (lambda x, u: [special.j0(x[0]), x[1]], TypeError, "j0, which has no enclosure"),
        (lambda x, u: [M[0, int(x[0])], x[1]], (TypeError, ValueError), "index|entry"),
        (endless, TypeError, "1,024 ways"),
        (lambda x, u: x if x[0] > 0 else x[:1], TypeError, "2 entries on one branch and 1"),
        (outside, TypeError, r"made outside f[^$]*test_tracing.py, line \d+: BUFFER\[0\] = x\[1\]"),
        (lambda x, u: x * np.linalg.norm(M * x, 2), TypeError, "norm of a vector"),
        (lambda x, u: x[x > 0], TypeError, "np.where"),
        (lambda x, u: np.divide(1, x, out=zeros(2), where=x > 0), TypeError, "np.where"),
        (lambda x, u: x.astype(int), TypeError, "float64"),
        (lambda x, u: x * 1j, TypeError, "real"),
        (lambda x, u: None, TypeError, "return"),
        (lambda x: x, TypeError, r"f\(x, u\)"),
        (lambda x, u: [x[0]], ValueError, "one for each state"),
        (lambda x, u: [x[0], u[1]], ValueError, "u has 1"),
        (lambda x, u: x + np.nan, ValueError, "NaN"),
        (lambda x, u: x + np.random.default_rng().normal(), ValueError, "noise argument"),
    ],
)
def test_what_cannot_be_traced_says_what_to_write(f, error, remedy):
    with pytest.raises(error, match=remedy):
        system(f)


@pytest.mark.parametrize("sides", [[(1.99, 3), (-3, -1.99)], [(0.5, 0.501), (-0.301, -0.3)]])
def test_a_trace_that_is_wrong_on_a_tiny_set_is_refused(sides):
    def f(x, u):
        # Python counts plain booleans, where NumPy and the trace take their disjunction.
        a, b = (((low < entry) & (entry < high)).item() for entry, (low, high) in zip(x, sides))
        return [a + b, 0]

    with pytest.raises(ValueError, match=r"f gives \[2, 0\] at x = .* count conditions"):
        system(f)


def test_rounding_near_a_threshold_is_not_taken_for_a_wrong_trace():
    traced = system(lambda x, u: np.where(x > 0, (np.sinh(x) - x) / x**3, np.log1p(-x) / x))
    np.testing.assert_allclose(traced.f([1, -1], [0]), [math.sinh(1) - 1, -math.log(2)])


def test_a_branch_that_raises_is_undefined():
    assert np.isnan(system(guarded).f([-1.7, 0], [0])).all()


def test_tracing_leaves_the_users_objects_alone():
    class Logger:
        def __call__(self, x, u):
            self.last = x
            return x + (np.zeros is zeros)

    logger = Logger()
    system(logger)
    assert logger.last.dtype == float and type(logger) is Logger


@pytest.mark.filterwarnings("ignore:f is undefined")
@pytest.mark.parametrize("f", FUNCTIONS[:23])
def test_bounds_hold_for_ordinary_dynamics(f):
    spec, points = (
        sf.Specification("X a", {"a": sf.Box([-1, -2], [2, 0.5])}),
        np.random.default_rng(2).uniform(-1, 1, (200, 2)),
    )
    result = sf.synthesize(system(f), spec, cells=40, actions=[[0.25]])
    means = np.array([np.hstack(list(f(x, np.array([0.25])))) for x in points.copy()])
    truth = np.prod(special.ndtr(([2, 0.5] - means) / 0.1) - special.ndtr(([-1, -2] - means) / 0.1), axis=1)
    assert np.all(result.lower(points) <= truth + 1e-9) and np.all(truth <= result.upper(points) + 1e-9)


def test_a_python_control_model():
    def update(t, x, u, params):
        return [x[0] + params["dt"] * x[1], x[1] + params["dt"] * (u[0] - math.sin(x[0]))]

    traced = system(control.nlsys(update, None, states=2, inputs=1, dt=0.1, params={"dt": 0.1}))
    np.testing.assert_allclose(traced.f([1, 2], [0.5]), [1.2, 2.05 - 0.1 * math.sin(1)])
    np.testing.assert_allclose(system(control.ss(M, [[0], [1]], np.eye(2), 0, 1)).f([1, 0], [1]), [0.9, 0.8])
    for model, remedy in (
        (control.nlsys(update, None, states=2, inputs=1, params={"dt": 0.1}), "continuous time"),
        (control.nlsys(update, None, states=3, inputs=1, dt=1), "3 states"),
        (control.nlsys(lambda t, x, u, params: x + t, None, states=2, inputs=1, dt=1), "x and u alone"),
    ):
        with pytest.raises(ValueError, match=remedy):
            system(model)


def test_a_linear_function_gives_the_linear_systems_bounds():
    spec, boxes = sf.Specification("F goal", {"goal": sf.Ball([1, 0], 0.5)}), system(unpacked)
    linear = sf.LinearSystem(M, [0, 0.3], noise=boxes.noise, states=boxes.states, inputs=boxes.inputs)
    a, b = (
        sf.synthesize(s, spec, cells=40, horizon=5)
        for s in (linear, system(lambda x, u: M @ x + [0, 0.3] * u))
    )
    np.testing.assert_allclose([a.lower_values, a.upper_values], [b.lower_values, b.upper_values], atol=1e-9)
