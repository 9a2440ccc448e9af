"""Closed-loop runs that take nothing from surefoot but the controller."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.stats import beta

from .logic import Monitor


class Plant(NamedTuple):
    #: From arrays over ``(entries, runs)`` and a generator to the next states.
    advance: Callable
    #: From states over ``(runs, n)`` to letters, as bits.
    letters: Callable
    monitor: Monitor
    states: tuple
    inputs: tuple


class Counts(NamedTuple):
    won: int
    undecided: int
    runs: int

    def interval(self, risk):
        """Clopper-Pearson, with undecided runs counted either way."""
        most = self.won + self.undecided
        low = beta.ppf(risk, self.won, self.runs - self.won + 1) if self.won else 0.0
        return low, beta.isf(risk, most + 1, self.runs - most) if most < self.runs else 1.0


def one_by_one(result, runs):
    """The controllers themselves."""
    controllers = [result.controller(seed) for seed in range(runs)]
    return lambda time, which, x: np.array([controllers[run](state) for run, state in zip(which, x)])


def by_table(result, runs, letters, names):
    """The cell method's look-up, for many runs at once. A few real controllers must agree with it."""
    automaton, real = result.spec.automaton, one_by_one(result, 3)
    words = [{name for bit, name in enumerate(names) if bits >> bit & 1} for bits in range(2 ** len(names))]
    table = np.array([[automaton.step(q, word) for word in words] for q in range(automaton.n_locations)])
    locations = np.zeros(runs, dtype=int)

    def control(time, which, x):
        locations[which] = table[locations[which], letters(x)]
        cells = [np.searchsorted(edges[1:-1], entry, side="right") for edges, entry in zip(result.edges, x.T)]
        policy = result.policy if result.horizon is None else result.policy[time]
        u = result.actions[policy[(locations[which], *cells)]]
        if (few := which < 3).any():
            np.testing.assert_array_equal(real(time, which[few], x[few]), u[few])
        return u

    return control


def by_tube(result):
    """The law of a result's one tube, for many runs at once. A few real controllers must agree with it."""
    (_, tube), real, limits = result._certificates, one_by_one(result, 3), result.system.inputs

    def control(time, which, x):
        now = min(time, len(tube.path) - 1)
        u = tube.feedforward[now] - (x - tube.path[now]) @ tube.gains[now].T
        u = u.clip(limits.lower, limits.upper) if limits else u
        if (few := which < 3).any():
            np.testing.assert_allclose(real(time, which[few], x[few]), u[few], atol=1e-6)
        return u

    return control


def by_feedback(feedback):
    return lambda time, which, x: np.clip(feedback(x.T), -1, 1).T


def run(plant, control, start, runs, horizon, random, steps=300):
    x, which = np.tile(np.asarray(start, dtype=float), (runs, 1)), np.arange(runs)
    state, won = np.zeros(runs, dtype=int), 0
    for time in range(steps if horizon is None else horizon + 1):
        inside = np.all((plant.states[0] <= x) & (x <= plant.states[1]), axis=1)
        x, which = x[inside], which[inside]
        state = plant.monitor.table[state[inside], plant.letters(x)]
        won += int(plant.monitor.good[state].sum())
        going = ~plant.monitor.good[state] & plant.monitor.hopeful[state] & (time != horizon)
        x, which, state = x[going], which[going], state[going]
        if len(x) == 0:
            break
        u = control(time, which, x)
        assert np.all((plant.inputs[0] <= u) & (u <= plant.inputs[1])), "an input is not admissible"
        with np.errstate(all="ignore"):
            x = np.array(plant.advance(x.T, u.T, random)).T
    return Counts(won, len(x), runs)
