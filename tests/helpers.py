import contextlib
from unittest import mock

import numpy as np

import surefoot as sf
from surefoot._cells import given, slopes
from surefoot._cells.automatic import refining

from .oracles import cases, monte_carlo


def line(a=0.9, b=0.5, noise=None, half=5, **options):
    """A system with one state and one input."""
    boxes = {"states": sf.Box(-half, half), "inputs": sf.Box(-1, 1) if b else None, **options}
    return sf.LinearSystem(a, b or None, noise=noise or sf.Gaussian(std=0.5), **boxes)


def reach(low=2, high=3, formula="F goal"):
    return sf.Specification(formula, {"goal": sf.Box(low, high)})


def check_by_monte_carlo(name, result, start, runs, steps=3000):
    """The bounds on a standard case must meet the interval of an independent simulation."""
    plant = cases.plant(name)
    if result.route == "cells":
        control = monte_carlo.by_table(result, runs, plant.letters, list(result.spec.regions))
    else:
        control = monte_carlo.one_by_one(result, runs)
    counts = monte_carlo.run(plant, control, start, runs, result.horizon, np.random.default_rng(1), steps)
    low, high = counts._replace(undecided=0).interval(1e-4)
    assert result.lower(start) <= high and low <= result.upper(start), counts


def check_between(result, points, least, most=None, gap=1.0):
    """``least`` is the chance under the returned controller, ``most`` under the best."""
    lower, upper = result.lower(points), result.upper(points)
    assert np.all(lower <= least + 1e-10) and np.all((least if most is None else most) <= upper + 1e-10)
    assert np.mean(upper - lower) < gap


def flat_cells_alone():
    return mock.patch.object(slopes, "MAX_STATES", 0)


@contextlib.contextmanager
def slopes_alone(work=1e11):
    """Flat cells would otherwise stand in wherever they do better."""

    def both(problem, edges, actions):
        limits, guide = given._limits(problem, work), given._guide(edges)
        lower = slopes.lower_bound(problem, edges, actions, guide, **limits)
        return lower.bound, slopes.upper_bound(problem, edges, guide, **limits).bound, []

    with (
        mock.patch.object(given, "_framed", both),
        mock.patch.multiple(refining, _LADDERS=[refining.SlopedLadder], _WORK=work),
    ):
        yield
