"""The controller and the simulator."""

import control
import numpy as np
import pytest
from scipy import stats

import surefoot as sf

from ..helpers import line, reach

SPEC = sf.Specification("!wall U goal", {"goal": sf.Box(2, 3), "wall": sf.Box(-4, -3)})


@pytest.fixture(scope="module", params=["cells", "relation"])
def result(request):
    system = line(inputs=sf.Box(0.25, 1))
    if request.param == "cells":
        return sf.synthesize(system, SPEC, cells=100, horizon=6)
    return sf.synthesize(
        system, SPEC, relation=sf.relate(sf.abstract(system, cells=100, actions=3), epsilon=0.1), horizon=6
    )


@pytest.mark.parametrize(
    ("path", "status"),
    [
        ([2], "satisfied"),
        ([2, -3.5, 99], "satisfied"),
        ([-3, 2], "violated"),
        ([1e300, 2], "violated"),
        ([0] * 7, "violated"),
        ([0] * 6 + [2], "satisfied"),
    ],
)
def test_statuses_and_admissible_inputs(result, path, status):
    controller = result.controller()
    assert all(0.25 <= controller(x).item() <= 1 for x in path)
    assert controller.status == status
    controller.reset()
    controller(0)
    assert controller.status == "running"


def test_a_run_that_is_decided_at_once_has_the_cell_of_its_start(result):
    controller = result.controller()
    controller(2.52)
    assert controller.abstract_state == pytest.approx(2.55)
    assert result.simulate(2.52, runs=1, steps=2).abstract_states == pytest.approx(2.55)


def test_a_bad_measurement_changes_nothing(result):
    controller, twin = result.controller(1), result.controller(1)
    controller(0), twin(0)
    for bad in (np.nan, [1, 2], np.inf):
        with pytest.raises(ValueError, match="^x "):
            controller(bad)
    assert controller(0.7) == twin(0.7) and repr(controller) == repr(twin)


def test_leaving_the_relation_is_reported():
    system = sf.LinearSystem(
        0.5 * np.eye(2),
        np.eye(2),
        noise=sf.Gaussian(std=[0.1, 0]),
        states=sf.Box([-5, -5], 5),
        inputs=sf.Box([-1, -1], 1),
    )
    relation = sf.relate(sf.abstract(system, cells=50, actions=3), delta=0)
    controller = sf.synthesize(system, reach([1, 1], 2), relation=relation).controller()
    controller([0, 0])
    assert np.abs(controller([0, -4])).max() <= 1 and controller.status == "uncertified"
    controller([1.5, 1.5])
    assert controller.status == "satisfied"


def test_runs_follow_the_system(result):
    runs = result.simulate(-1, runs=20_000, steps=2, seed=0)
    assert (runs.states.shape, runs.inputs.shape) == ((20_000, 3, 1), (20_000, 2, 1))
    noise = runs.states[:, 1, 0] - 0.9 * runs.states[:, 0, 0] - 0.5 * runs.inputs[:, 0, 0]
    assert stats.kstest(noise, stats.norm(0, 0.5).cdf).pvalue > 1e-3
    assert np.array_equal(runs.satisfied, SPEC.regions["goal"].contains(runs.states[:, -1]))
    assert runs.undecided.mean() > 0.9 and runs.interval()[1] > 0.99


def test_the_interval_is_clopper_pearsons(result):
    runs = result.simulate(0, seed=3)
    assert runs.interval(0.9) == pytest.approx(
        tuple(stats.binomtest(int(runs.satisfied.sum()), 1000).proportion_ci(0.9))
    )
    assert result.lower(0) <= runs.interval(0.999)[1] and runs.interval(0.999)[0] <= result.upper(0)


@pytest.mark.parametrize(
    ("noise", "law"),
    [
        (sf.Gaussian(gain=[[0.3, 0.4], [0.3, 0]], mean=1), stats.norm(0.7, 0.5)),
        (sf.Uniform(-1, [3, 0]), stats.uniform(-1, 4)),
        (sf.Independent([stats.t(3), 0]), stats.t(3)),
        (sf.Independent([stats.gamma(2), stats.poisson(1)]), stats.gamma(2)),
    ],
)
def test_each_kind_of_noise_is_sampled_and_bounded(noise, law):
    system = sf.LinearSystem(np.zeros((2, 2)), noise=noise, states=sf.Box([-20, -20], 20))
    result = sf.synthesize(system, reach([0.5, -20], [1.5, 20], "X goal"), cells=[400, 8])
    runs = result.simulate([0, 0], runs=20_000, seed=0)
    assert stats.kstest(runs.states[:, 1, 0], law.cdf).pvalue > 1e-3
    assert (
        result.lower([0, 0])
        <= law.cdf(1.5) - law.cdf(0.5)
        <= result.upper([0, 0])
        < result.lower([0, 0]) + 0.05
    )


def test_the_controller_as_a_python_control_block(result):
    plant = control.ss(0.9, [[0.5, 1]], 1, 0, True, inputs=["u[0]", "w"], outputs="x[0]")
    loop = control.interconnect(
        [plant, result.controller(4).to_iosystem()], inplist="w", outlist=["x[0]", "u[0]"]
    )
    noise = np.random.default_rng(0).normal(0, 0.5, 8)
    outputs = control.input_output_response(loop, np.arange(8), noise, [-1, *[0] * 8]).outputs
    controller, x = result.controller(4), -1.0
    for w, (seen, u) in zip(noise, outputs.T):
        assert (seen, u) == pytest.approx((x, controller(x).item()))
        x = 0.9 * x + 0.5 * u + w


@pytest.mark.parametrize("dt", [None, 0, False, -1])
def test_a_controller_is_no_continuous_time_block(result, dt):
    with pytest.raises(ValueError, match="dt"):
        result.controller().to_iosystem(dt=dt)


def test_no_memory_makes_a_block_panic(result):
    block, random, refused = result.controller().to_iosystem(), np.random.default_rng(0), 0
    for _ in range(1000):
        memory = random.choice([0, 0, 0, 0, 0, 1, 1, 2, 3, 7, 99, 100, 1e6, 1e18, -1, 0.5, np.nan], 8)
        try:
            assert 0.25 <= block.output(0, memory, [0.3]) <= 1
        except ValueError:
            refused += 1
    assert 100 < refused < 990
