"""Users' own finite models, against Storm, and the paper's lemmas."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

import surefoot as sf

from ..oracles import dense, storm

SPEC = sf.Specification("!bad U goal", {"goal": sf.Box(1, 1), "bad": sf.Box(2, 2)})
SEEDS = st.integers(0, 10**6)


def random_mdp(seed, states=25, actions=3):
    """Sparse rows, with self-loops, cycles and unavailable actions."""
    random = np.random.default_rng(seed)
    transitions = np.zeros((actions, states, states))
    for action, state in np.ndindex(actions, states):
        kind = random.random()
        if kind < 0.3:
            transitions[action, state, state if kind < 0.1 else state ^ 1 if state ^ 1 < states else 0] = 1
        elif kind < 0.85 or action == 1:
            targets = random.choice(states, random.integers(2, 4), replace=False)
            transitions[action, state, targets] = random.dirichlet(np.ones(len(targets)))
    return transitions, random.choice([0, 1, 2], states, p=[0.7, 0.1, 0.2])


@pytest.mark.parametrize("seed", range(60))
def test_bounds_enclose_storms_value_and_the_policy_attains_it(seed, tmp_path):
    transitions, outputs = random_mdp(seed)
    model = sf.FiniteModel(
        [sparse.csr_matrix(rows) for rows in transitions] if seed % 2 else transitions, outputs
    )
    truth = storm.reach_avoid(tmp_path / "all", transitions, outputs == 1, outputs == 2)
    lower, upper = sf.solve(model, SPEC), sf.solve(model, SPEC, bound="upper")
    assert np.all(truth - 1e-5 <= lower.probability) and np.all(lower.probability <= truth + 1e-10)
    assert np.all(truth - 1e-10 <= upper.probability) and np.all(upper.probability <= truth + 1e-5)

    chain = transitions[lower.policy[0], np.arange(len(outputs))]
    attained = storm.reach_avoid(tmp_path / "chosen", chain[None], outputs == 1, outputs == 2)
    assert np.all(attained >= lower.probability - 1e-10)
    for bound in ("lower", "upper"):
        np.testing.assert_allclose(
            sf.solve(model, SPEC, policy=lower.policy, bound=bound).probability, attained, atol=1e-5
        )


@given(
    SEEDS,
    st.sampled_from(["F(goal & X(!goal U bad))", "F goal & F bad", "F G[0,2] !bad"]),
    st.sampled_from([0, 1.0]),
)
def test_the_upper_bound_reaches_the_least_fixed_point(seed, formula, epsilon):
    transitions, outputs = random_mdp(seed, 10)
    outputs = 3.0 * outputs - 0.5 * (np.arange(10) % 3)
    boxes = {"goal": ([2.4], [3.2]), "bad": ([5.4], [7.5])}
    spec = sf.Specification(formula, {name: sf.Box(*box) for name, box in boxes.items()})
    automaton, available = spec.automaton, transitions.any(axis=2, keepdims=True)
    rows = np.where(available, transitions, transitions[1])
    letters = dense.letters_near(outputs[:, None], boxes, epsilon)
    least = dense.iterate(
        rows,
        letters,
        automaton.step,
        automaton.n_locations,
        *automaton.accepting,
        0,
        upper=True,
        sweeps=20_000,
    )[1]
    found = sf.solve(sf.FiniteModel(transitions, outputs), spec, epsilon=epsilon, bound="upper").probability
    assert np.all(found >= least - 1e-9) and np.all(found <= least + 1e-4)


def test_a_loitering_action_is_not_taken():
    stay, go = np.eye(2), [[0, 1], [0, 1]]
    for transitions, moving in (([stay, go], 1), ([go, stay], 0)):
        solution = sf.solve(sf.FiniteModel(transitions, [0, 1]), SPEC)
        assert solution.policy[0, 0] == moving and solution.probability[0] == pytest.approx(1)


def test_an_early_stop_keeps_both_bounds():
    model = sf.FiniteModel([[[1 - 2e-9, 1e-9, 1e-9], [0, 1, 0], [0, 0, 1]]], [0, 1, 2])
    lower, upper = (
        sf.solve(model, SPEC, bound=bound, tol=0.1).probability[0] for bound in ("lower", "upper")
    )
    assert 0 < lower < 0.5 < upper < 1


def test_rows_are_checked_and_never_normalised():
    assert sf.solve(sf.FiniteModel([[[0.06, 0.94], [0, 1]]], [0, 1]), SPEC, horizon=1).probability[0] == 0.94
    with pytest.raises(ValueError, match=r"action 1, state 0\) sums to 0.666"):
        sf.FiniteModel([np.eye(2), [[1 / 3, 1 / 3], [0, 1]]], [0, 1])


def test_the_action_kept_in_a_value_only_lowers_it():
    model = sf.FiniteModel([[[0.7, 0.3], [0, 1]]] * 300, [0, 1])
    lower, upper = (
        sf.solve(model, SPEC, horizon=1, bound=bound).probability[0] for bound in ("lower", "upper")
    )
    assert 0.3 - 1e-12 < lower <= 0.3 <= upper < 0.3 + 1e-12


def test_mass_added_by_rounding_does_not_pile_up():
    model = sf.FiniteModel([[[0.9999 + 9e-10, 0.00005, 0.00005], [0, 1, 0], [0, 0, 1]]], [0, 1, 2])
    assert 0.4999 < sf.solve(model, SPEC).probability[0] <= 0.5


def test_a_state_without_actions_fails():
    model = sf.FiniteModel([[[0, 0.5, 0.5], [0, 0, 0], [0, 0, 0]]], [0, 1, 0])
    for bound in ("lower", "upper"):
        np.testing.assert_allclose(sf.solve(model, SPEC, bound=bound).probability, [0.5, 1, 0], atol=1e-9)


def test_a_bounded_until_has_a_time_varying_policy():
    slow, gamble = np.eye(4)[[1, 2, 2, 3]], np.array([[0, 0, 0.6, 0.4], *np.eye(4)[[2, 2, 3]]])
    model = sf.FiniteModel([slow, gamble], [0, 0, 1, 2])
    assert sf.solve(model, SPEC, horizon=1).probability[0] == pytest.approx(0.6)
    assert sf.solve(model, SPEC, horizon=2).policy[:, 0, 0].tolist() == [0, 1]


@given(SEEDS, st.floats(0, 0.1), st.floats(0, 0.1), st.floats(0, 1.2))
def test_the_operators_are_monotone(seed, delta, more, epsilon):
    model = sf.FiniteModel(*random_mdp(seed, 10))

    def values(**options):
        return sf.solve(model, SPEC, **options).values

    chain = [
        values(epsilon=epsilon, delta=delta + more, horizon=3),
        values(epsilon=epsilon, delta=delta + more, horizon=4),
        values(epsilon=epsilon, delta=delta, horizon=4),
        values(delta=delta, horizon=4),
        values(delta=delta),
        values(delta=delta, bound="upper"),
        values(epsilon=epsilon, delta=delta + more, bound="upper"),
    ]
    assert np.diff(chain, axis=0).min() > -1e-5


@given(SEEDS, st.floats(0.01, 0.2))
def test_the_fixed_point_is_the_same_from_any_start(seed, delta):
    transitions, outputs = random_mdp(seed, 10)
    values = np.random.default_rng(seed).random(10)
    for _ in range(3000):
        values = ((transitions @ np.choose(outputs, [values, 1, 0])).max(axis=0) - delta).clip(0, 1)
    np.testing.assert_allclose(
        sf.solve(sf.FiniteModel(transitions, outputs), SPEC, delta=delta).values[0], values, atol=1e-6
    )
