"""Chances on a line to about 1e-9, by Gauss-Legendre quadrature between their kinks."""

from itertools import pairwise

import numpy as np


def rule(cuts, order):
    nodes, weights = np.polynomial.legendre.leggauss(order)
    middles, halves = np.array([((a + b) / 2, (b - a) / 2) for a, b in pairwise(cuts)]).T[:, :, None]
    return (middles + halves * nodes).ravel(), (halves * weights).ravel()


def reach_avoid(mean, law, states, goal, avoid, horizon, starts, cuts=(), pieces=60):
    """The chance of ``!avoid U goal`` for ``x+ = mean(x, time) + w``. ``mean`` may jump at the ``cuts``."""
    x, weights = rule(np.unique([*np.linspace(*states, pieces + 1), *goal, *avoid, *cuts]), 5)

    def labelled(points, values):
        won, lost = ((low <= points) & (points <= high) for low, high in (goal, avoid))
        return np.where(won, 1.0, np.where(lost, 0.0, values))

    def kernel(points, time):
        return law.pdf(x - mean(points, time)[:, None]) * weights

    values = labelled(x, 0.0)
    if horizon is None:
        is_open = labelled(x, 0.5) == 0.5
        values = np.linalg.solve(np.eye(len(x)) - kernel(x, 0) * is_open[:, None], values)
    for time in reversed(range(1, horizon or 0)):
        values = labelled(x, kernel(x, time) @ values)
    return labelled(starts, kernel(starts, 0) @ values)
