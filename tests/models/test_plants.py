"""The plants that need richer models, with no settings but their starts and horizons."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import stats

import surefoot as sf
from benchmarks.plants import known
from benchmarks.plants.parts import successes

from ..oracles.compiled import assert_same_in_c


def solved(plant, **options):
    return sf.synthesize(plant.system, plant.spec, at=plant.starts, horizon=plant.horizon, **options)


@pytest.mark.parametrize("name", known.TRUTHS)
def test_the_bounds_enclose_the_truth_closely(name, tmp_path):
    plant = known.plant(name)
    result = solved(plant)
    for start, truth in zip(plant.starts, known.TRUTHS[name], strict=True):
        slip = 0.5 * 10.0 ** (2 - len(truth))
        assert result.lower(start) - slip <= float(truth) <= result.upper(start) + slip
    assert result.gap <= (1e-6 if name == "inventory" else 0.01) and result.stop_reason == "gap met"

    assert "satisfied" in assert_same_in_c(result, plant, tmp_path)
    result.save(tmp_path / "result")
    start, runs = plant.starts[0], result.simulate(plant.starts[0], runs=3000, seed=0)
    assert result.lower(start) <= runs.interval(0.9999)[1]
    assert result.system.disturbances or runs.interval(0.9999)[0] <= result.upper(start)
    for copy in (sf.load(tmp_path / "result"), pickle.loads(pickle.dumps(result))):
        assert (copy.lower(start), copy.upper(start)) == (result.lower(start), result.upper(start))
        assert np.array_equal(
            copy.simulate(start, runs=5, seed=0).states, result.simulate(start, runs=5, seed=0).states
        )
    assert result.plot().has_data() and runs.plot().has_data() and "Result" in result._repr_html_()
    plt.close("all")


@pytest.mark.parametrize("name", ["swing_up", "lane_camera"])
def test_tubes_take_angles_and_sensors(name, tmp_path):
    plant = known.plant(name)
    solved(plant).save(tmp_path / "result")
    result = sf.load(tmp_path / "result")
    assert result.lower(plant.starts[0]) >= 0.99 and successes(plant, result, plant.starts[0], 100) == 100
    assert result.simulate(plant.starts[0], runs=200, seed=0).plot().has_data()
    assert "satisfied" in assert_same_in_c(result, plant, tmp_path)
    plt.close("all")


def test_a_log_gives_its_own_law_or_a_confidence(tmp_path):
    result = solved(plant := known.plant("logged_tank"))
    assert result.gap <= 0.01 and "satisfied" in assert_same_in_c(result, plant, tmp_path)
    result = solved(known.logged_tank(0.99))
    assert 0.7 <= result.lower(0) <= 0.891 <= result.upper(0) and "more of them" in result.notes[-1]


def test_the_confidence_holds_over_many_logs():
    """At a low confidence some logs would mislead, as their own laws show."""
    random, law, spec = (
        np.random.default_rng(0),
        stats.t(4, scale=0.3),
        sf.Specification("X near", {"near": sf.Box(-0.5, 1)}),
    )
    truth, misses = law.cdf(1) - law.cdf(-0.5), {0.8: 0, None: 0}
    for log in law.rvs((150, 300), random_state=random):
        for confidence in misses:
            result = sf.synthesize(
                sf.LinearSystem(0, noise=sf.Samples(log, confidence=confidence), states=sf.Box(-2, 2)),
                spec,
                cells=80,
            )
            misses[confidence] += not result.lower(0) <= truth <= result.upper(0)
            assert result.upper(0) - result.lower(0) < 0.35
    assert misses[0.8] <= 0.2 * 150 < misses[None]


@pytest.mark.parametrize(("law", "size"), [(stats.expon(), 200), (stats.poisson(2), 1000), (stats.norm(), 1)])
def test_a_band_holds_the_whole_law_as_often_as_it_says(law, size):
    random, held = np.random.default_rng(0), 0
    for log in law.rvs((1000, size), random_state=random):
        knots, middle, _, doubt = sf.Samples(log, confidence=0.5)._disturbance(1).laws[0]
        x = np.concatenate([knots - 1e-9, knots + 1e-9])
        below = np.searchsorted(knots, x)
        held += np.all(np.abs(law.cdf(x) - middle[np.maximum(below - 1, 0)]) <= doubt[below])
    assert 450 <= held <= (1000 if law.dist.name == "poisson" else 930)
