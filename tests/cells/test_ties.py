"""Inputs on which a rounding error could decide a face, a density or an atom."""

import numpy as np
import pytest
from scipy import stats

import surefoot as sf

from ..helpers import line, reach

NEWER_LAWS = pytest.mark.skipif(not hasattr(stats, "Mixture"), reason="needs SciPy 1.15")


@pytest.mark.parametrize("scale", [1, 0.1, 1e5, 1e10])
def test_rounding_gives_a_noise_free_axis_no_density(scale):
    """The third source is the sum of the others, so x[0] is exactly 0, which lies in both regions."""
    noise = sf.Gaussian(gain=[[scale, scale, -scale], [1, 0, 0]], cov=[[1, 0, 1], [0, 1, 1], [1, 1, 2]])
    system = sf.LinearSystem(np.zeros((2, 2)), noise=noise, states=sf.Box([-1, -10], [1, 10]))
    spec = sf.Specification("X !(a & b)", {"a": sf.Box([-1, -10], [0, 10]), "b": sf.Box([0, -10], [1, 10])})
    assert sf.synthesize(system, spec, cells=20).lower([0.5, 0]) == 0
    assert sf.synthesize(system, spec, at=[0.5, 0], route="tube").lower([0.5, 0]) == 0


@pytest.mark.parametrize(
    "noise", [sf.Gaussian(std=1e-20), sf.Uniform(-1e-20, 1e-20), sf.Independent([stats.norm(0, 1e-20)])]
)
def test_noise_below_the_last_place_gives_no_density(noise):
    result = sf.synthesize(line(0, 0, noise, 2, offset=0.5), reach(0.5, 0.5, "X !goal"), cells=40)
    assert result.lower(1) == result.simulate(1, runs=50).probability == 0


@NEWER_LAWS
@pytest.mark.parametrize(("scale", "share"), [(0, 0.4), (0, 1e-4), (1e-30, 0.4)])
def test_a_mixture_can_have_an_atom(scale, share):
    flat = stats.Uniform(a=-1, b=1)
    law = stats.Mixture([flat, scale * flat + 0.5], weights=[1 - share, share])
    result = sf.synthesize(line(0, 0, sf.Independent([law]), 2), reach(0.5, 0.5, "X !goal"), cells=40)
    assert result.lower(1) <= 1 - share + 1e-9


def test_a_law_that_piles_up_has_no_density():
    """Most draws are below the last place of 0.5."""
    system = line(0, 0, sf.Independent([stats.gamma(0.01)]), 8, offset=0.5)
    assert sf.synthesize(system, reach(0.5, 0.5, "X !goal"), cells=32).lower(1) <= stats.gamma(0.01).sf(5e-17)


@pytest.mark.parametrize("offset", np.arange(-7, 8) / 10)
def test_a_relation_allows_for_rounding_at_a_face(offset):
    system = line(0, 0, sf.Gaussian(std=0), 1, offset=offset)
    relation = sf.relate(sf.abstract(system, cells=20), delta=0)
    for region in ((-1, offset), (offset, 1)):
        assert sf.synthesize(system, reach(*region, "X !goal"), relation=relation).lower(0.9) == 0
        assert sf.synthesize(system, reach(*region, "X goal"), relation=relation).upper(0.9) == 1


def test_a_reduction_leaves_no_noise_below_an_ulp():
    """The reduced gain is 5e-18, and the means lie on edges."""
    system = sf.LinearSystem(
        [[0.5, 0], [0.001, 0.2]],
        [1, 0],
        [1, 0],
        noise=sf.Gaussian(std=[0, 0.001]),
        states=sf.Box([-2, -5], [2, 5]),
        inputs=sf.Box(-2, 2),
    )
    model = sf.abstract(sf.reduce(system, 1), cells=32, actions=[[-0.5], [0.0], [0.5]], snap=2)
    result = sf.synthesize(
        system, reach(0.1, 0.41, "X X goal"), relation=sf.relate(model, delta=1e-4), horizon=2
    )
    assert (
        result.lower([0.4375, 0.0127])
        <= result.simulate([0.4375, 0.0127], runs=4000, seed=0).probability + 0.03
    )


def test_an_abstraction_refuses_noise_that_no_state_shows():
    with pytest.raises(ValueError, match="lost in the rounding"):
        sf.abstract(line(noise=sf.Gaussian(std=1e-18)), cells=10, actions=3)


@pytest.mark.parametrize(
    "noise", [sf.Gaussian(cov=[[1, 1 - 1e-14], [1 - 1e-14, 1]], gain=[[1, -1]]), sf.Gaussian(std=1e-163)]
)
def test_noise_that_is_rounded_to_nothing_still_leaves_a_face(noise):
    result = sf.synthesize(line(1, 0, noise), reach(1, 2, "X goal"), cells=10)
    assert result.lower(1) <= 0.5 <= result.upper(1)


def test_states_too_narrow_for_their_variances_are_refused():
    with pytest.raises(ValueError, match="rescale"):
        sf.synthesize(line(0, 0, sf.Gaussian(std=1e-170), 5e-170), reach(-1e-170, 1e-170, "X goal"))
