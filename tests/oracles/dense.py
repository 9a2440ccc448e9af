"""The paper's operator with explicit matrices."""

from itertools import pairwise, product

import numpy as np
from scipy.special import ndtr
from scipy.stats import norm


def centres(edges):
    return np.array(list(product(*[(axis[1:] + axis[:-1]) / 2 for axis in edges])))


def means(A, B, offset, edges, actions, snap=None):
    """Over ``(actions, states, n)``."""
    exact = centres(edges) @ np.transpose(A) + (actions @ np.transpose(B))[:, None] + offset
    if snap is None:
        return exact
    first, step = centres(edges)[0], np.array([axis[1] - axis[0] for axis in edges]) / snap
    return first + step * np.round((exact - first) / step)


def independent_kernel(means, std, edges):
    """Over ``(actions, states, states)``."""
    kernel = np.ones((*means.shape[:2], 1))
    for axis, lines in enumerate(edges):
        gaps = lines - means[..., [axis]]
        masses = np.diff(ndtr(gaps / std[axis]) if std[axis] else (gaps > 0).astype(float), axis=-1)
        kernel = (kernel[..., :, None] * masses[..., None, :]).reshape(*means.shape[:2], -1)
    return kernel


def correlated_kernel(means, cov, edges):
    """In two dimensions, by Gauss-Legendre quadrature over the first."""
    nodes, weights = np.polynomial.legendre.leggauss(40)
    slope, rest = cov[0][1] / cov[0][0], np.sqrt(cov[1][1] - cov[0][1] ** 2 / cov[0][0])
    rows = []
    for low, high in pairwise(edges[0]):
        first = (low + high) / 2 + (high - low) / 2 * nodes - means[..., [0]]
        second = np.diff(ndtr((edges[1] - (means[..., [1]] + slope * first)[..., None]) / rest), axis=-1)
        density = norm.pdf(first, scale=np.sqrt(cov[0][0])) * weights * (high - low) / 2
        rows.append(np.einsum("ask,askj->asj", density, second))
    return np.concatenate(rows, axis=-1)


def line_kernel(means, direction, edges):
    """For the noise ``direction * t``: each cell is an interval of ``t``."""
    lows, highs = (
        np.array(list(product(*[axis[part] for axis in edges]))) for part in (np.s_[:-1], np.s_[1:])
    )
    ends = np.array([(side - means[..., None, :]) / direction for side in (lows, highs)])
    return (ndtr(ends.max(axis=0).min(axis=-1)) - ndtr(ends.min(axis=0).max(axis=-1))).clip(0)


def letters_near(points, boxes, epsilon):
    """The letters within ``epsilon`` of each point, for boxes that are far apart."""
    options = []
    for name, (low, high) in boxes.items():
        beyond = np.maximum(np.subtract(low, points), np.subtract(points, high))
        holds, fails = np.linalg.norm(beyond.clip(0), axis=1) <= epsilon, beyond.max(axis=1) > -epsilon
        options.append([[name] * int(h) + [None] * int(f) for h, f in zip(holds, fails)])
    return [[set(names) - {None} for names in product(*own)] for own in zip(*options)]


def iterate(
    kernel, letters, step, locations, accepting, delta, *, upper=False, dead=(), sweeps=2000, weights=None
):
    """The values over ``(locations, states)`` and the probability. ``weights[t]`` is over ``(q, s, a)``."""
    targets = [[[step(q, letter) for letter in own] for own in letters] for q in range(locations)]
    widest = max(map(len, letters))
    targets = np.array([[(own * widest)[:widest] for own in row] for row in targets])
    states, leak = np.arange(len(letters))[:, None], (1 - kernel.sum(axis=-1)) * upper

    def arrive(values):
        return (np.max if upper else np.min)(values[targets, states], axis=-1)

    values = np.zeros((locations, len(letters)))
    values[accepting] = 1
    for time in reversed(range(sweeps)):
        expected = np.einsum("ast,qt->qsa", kernel, arrive(values), optimize=True) + leak.T
        chosen = (
            expected.max(axis=-1)
            if weights is None
            else (expected * weights[time % len(weights)]).sum(axis=-1)
        )
        before, values = values, (chosen + (delta if upper else -delta)).clip(0, 1)
        values[accepting], values[list(dead)] = 1, 0
        if weights is None and np.abs(values - before).max() < 1e-14:
            break
    return values, arrive(values)[0]


def optimum_1d(f, std, states, inputs, goal, avoid, horizon, starts, cells=1500, actions=41):
    """The best chance of ``!avoid U goal``, by the midpoint rule on a grid that meets the regions' ends."""
    edges = np.unique(np.concatenate([np.linspace(*states, cells + 1), goal, avoid]))
    x, u = (edges[1:] + edges[:-1]) / 2, np.linspace(*inputs, actions)[:, None]
    lattice = np.linspace(states[0] - 7 * std, states[1] + 7 * std, 3000)
    kernel = np.diff(ndtr((edges - lattice[:, None]) / std), axis=1)

    def labelled(points, values):
        won, lost = ((low <= points) & (points <= high) for low, high in (goal, avoid))
        return np.where(won, 1.0, np.where(lost, 0.0, values))

    values, moved = labelled(x, 0.0), f(x, u)
    for _ in range(horizon or 3000):
        expected = kernel @ values
        before, values = values, labelled(x, np.interp(moved, lattice, expected).max(axis=0))
        if np.abs(values - before).max() < 1e-9:
            break
    return labelled(starts, np.interp(f(starts, u), lattice, expected).max(axis=0))
