import pickle

import control
import numpy as np
import pytest
from scipy import stats

import surefoot as sf
from benchmarks.plants import known
from benchmarks.plants.parts import successes

from ..helpers import line, reach


def test_an_lqr_gain_on_six_states():
    plant = known.plant("quadrotor")
    K = control.dlqr(plant.system.A, plant.system.B, np.eye(6), np.diag([0.04, 25]))[0]
    result = sf.verify(plant.system, plant.spec, lambda x: -K @ x, at=plant.starts)
    assert result.lower(plant.starts[0]) >= 0.999 and successes(plant, result, plant.starts[0], 5) == 5
    wrong = sf.verify(plant.system, plant.spec, lambda x: K @ x, at=plant.starts, route="tube")
    assert wrong.lower(plant.starts[0]) == 0 and "best guess" not in str(wrong)


@pytest.mark.parametrize("options", [{"route": "tube"}, {"cells": 300}])
def test_a_weak_feedback_on_a_pendulum(options):
    system, spec, (start,), *_ = known.plant("balance")
    result = sf.verify(system, spec, lambda x: -10.5 * x[0] - 0.6 * x[1], at=start, **options)
    random, x, up = np.random.default_rng(0), np.tile(start, (40_000, 1)).T, True
    for _ in range(100):
        x = np.array(known.pendulum(x, [np.clip(-10.5 * x[0] - 0.6 * x[1], -3, 3)]))
        x[1] += 0.025 * random.normal(size=40_000)
        up &= (np.abs(x[0]) <= 0.25) & (np.abs(x[1]) <= 1.5)
    assert result.lower(start) <= up.mean() <= result.upper(start)
    assert result.simulate(start, runs=40_000, seed=0).probability == pytest.approx(up.mean(), abs=0.007)
    assert "cells" in options or result.lower(start) > 0.9


def test_both_bounds_are_on_the_clipped_feedback():
    result, x = sf.verify(line(), reach(0, 1, "X goal"), lambda x: -2 * x, cells=2000), np.linspace(-4, 4, 41)
    truth = np.diff(stats.norm.cdf([[0], [1]], 0.9 * x + 0.5 * np.clip(-2 * x, -1, 1), 0.5), axis=0)[0]
    assert np.all(result.lower(x) <= truth) and np.all(truth <= result.upper(x)) and result.gap < 0.005


def test_a_feedback_may_saturate_and_branch_on_its_way():
    def feedback(x, gain=4):
        return np.where(x < -6, 0.5, gain * (2.5 - x))

    result = sf.verify(
        line(1, 0.1, sf.Gaussian(std=0.005), 9), reach(formula="F G[0,9] goal"), feedback, at=-7, route="tube"
    )
    assert result.lower(-7) > 0.999


@pytest.mark.parametrize("options", [{"cells": 50}, {"route": "tube", "at": 0}])
def test_the_controller_is_the_feedback(options, tmp_path):
    system = line(noise=sf.Gaussian(std=0.05))
    result = sf.verify(system, reach(), lambda x: 2 * np.tanh(3 - x), **options)
    result.save(tmp_path / "file")
    for copy in (result, sf.load(tmp_path / "file"), pickle.loads(pickle.dumps(result))):
        controller = copy.controller()
        inputs = [controller(x).item() for x in (0, 2.8, 4)]
        assert inputs == pytest.approx([1, 2 * np.tanh(0.2), -1]) and controller.status == "satisfied"
        assert copy.lower(0) == result.lower(0) and repr(copy.system) == repr(system)
        assert copy.simulate(0, runs=2, steps=3).inputs.tolist() == [[[1]] * 3] * 2


@pytest.mark.parametrize(
    ("feedback", "error", "text"),
    [
        (np.ones((1, 1)), TypeError, "lambda x: -K @ x"),
        (lambda x, t: x, TypeError, r"write feedback\(x\)"),
        (lambda x: None, TypeError, "^feedback returned None"),
        (lambda x: [x[0], 1], ValueError, "2 entries but the system has 1 input"),
        (lambda x: x[3], ValueError, "^feedback reads an entry"),
        (lambda x: x[x > 0], TypeError, "^feedback indexes"),
        (lambda x, calls=[]: calls.append(1) or x * len(calls), ValueError, "x alone"),
    ],
)
def test_a_bad_feedback(feedback, error, text):
    with pytest.raises(error, match=text):
        sf.verify(line(), reach(), feedback, cells=5)


def test_what_cannot_be_verified():
    with pytest.raises(ValueError, match="no input"):
        sf.verify(line(b=0), reach(), lambda x: x)
    with pytest.raises(ValueError, match="'cells' or 'tube'"):
        sf.verify(line(), reach(), lambda x: x, route="relation")
