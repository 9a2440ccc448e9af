import functools
import math

import numpy as np
import pytest
from numpy import array, zeros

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


FUNCTIONS = [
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
        (lambda x, u: x if x[0] > 0 else -x, TypeError, "np.where"),
        (lambda x, u: [max(x[0], 0), x[1]], TypeError, "np.maximum"),
        (lambda x, u: [math.sin(x[0]), x[1]], TypeError, "np.sin in place of math.sin"),
        (lambda x, u: np.floor(x), TypeError, "np.floor"),
        (lambda x, u: x * np.linalg.norm(M * x, 2), TypeError, "norm of a vector"),
        (lambda x, u: np.round(x), TypeError, "np.round"),
        (lambda x, u: np.select([x > 0], [x]), TypeError, "np.select"),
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


def test_a_linear_function_gives_the_linear_systems_bounds():
    spec, boxes = sf.Specification("F goal", {"goal": sf.Ball([1, 0], 0.5)}), system(unpacked)
    linear = sf.LinearSystem(M, [0, 0.3], noise=boxes.noise, states=boxes.states, inputs=boxes.inputs)
    a, b = (
        sf.synthesize(s, spec, cells=40, horizon=5)
        for s in (linear, system(lambda x, u: M @ x + [0, 0.3] * u))
    )
    np.testing.assert_allclose([a.lower_values, a.upper_values], [b.lower_values, b.upper_values], atol=1e-9)
