import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import surefoot as sf

from ..helpers import line, reach
from .test_finite import SEEDS, SPEC, random_mdp


def coin(win, lose):
    return sf.FiniteModel([[[1 - win - lose, win, lose], [0, 1, 0], [0, 0, 1]]], [0, 1, 0])


def test_geometric_hitting_times():
    times = sf.hitting_times(coin(0.2, 0), SPEC, horizon=5)
    np.testing.assert_allclose(times.distribution[:, 0], [0, *(0.2 * 0.8 ** np.arange(5))])
    np.testing.assert_allclose(times.mean, [5, 0, np.inf])
    assert times.bound(0.01, absorbing=False)[0] == pytest.approx(0.95)


def test_an_absorbing_set_keeps_the_bound_useful():
    times = sf.hitting_times(coin(0.2, 0.05), SPEC)
    assert times.absorbing[0].tolist() == [False, False, True]
    assert (times.mean[0], times.mean_decided[0]) == (np.inf, pytest.approx(4))
    assert (
        times.bound(0.01)[0]
        == pytest.approx(0.76)
        == sf.solve(coin(0.2, 0.05), SPEC, delta=0.01).probability[0]
    )


def test_curves_have_their_closed_forms():
    curves, steps = sf.bound_curves(coin(0.2, 0), SPEC, 0, horizon=30, delta=0.01), np.arange(31)
    nominal, gamma = 1 - 0.8**steps, 1 - 0.99**steps
    np.testing.assert_allclose(curves.nominal, nominal)
    np.testing.assert_allclose([curves.robust, curves.hitting], [0.95 * nominal] * 2)
    np.testing.assert_allclose(
        [curves.linear_lower, curves.linear_upper], [nominal - gamma, (nominal + gamma).clip(0, 1)]
    )
    assert curves.mean_bound == curves.absorbing_bound == pytest.approx(0.95)


@settings(max_examples=20)
@given(SEEDS, st.floats(0.001, 0.1))
def test_the_hitting_time_inequalities(seed, delta):
    model = sf.FiniteModel(*random_mdp(seed, 10))
    policy = sf.solve(model, SPEC).policy
    curves = sf.bound_curves(model, SPEC, seed % 10, horizon=12, delta=delta, policy=policy)
    assert np.diff([curves.hitting, curves.robust, curves.nominal, curves.optimistic], axis=0).min() > -1e-12
    for bound, curve in (("lower", curves.robust), ("upper", curves.optimistic)):
        solution = sf.solve(model, SPEC, delta=delta, horizon=12, policy=policy, bound=bound)
        assert solution.probability[seed % 10] == pytest.approx(curve[-1])
    times, robust = (
        sf.hitting_times(model, SPEC, policy, horizon=0),
        sf.solve(model, SPEC, delta=delta, policy=policy),
    )
    assert (
        np.diff([times.bound(delta, absorbing=False), times.bound(delta), robust.probability], axis=0).min()
        > -1e-6
    )


def test_on_a_grid_the_mean_is_that_of_the_distribution():
    times = sf.hitting_times(sf.abstract(line(half=8), cells=60, actions=3), reach(), horizon=150)
    np.testing.assert_allclose(
        np.arange(151) @ times.distribution[:, 20:40], times.mean_decided[20:40], rtol=1e-6
    )
