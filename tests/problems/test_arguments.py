"""Ordinary input reads as clean input does, and bad input is refused by name."""

import io
import subprocess
import sys

import numpy as np
import pytest
from scipy.io import loadmat, savemat

import surefoot as sf

from ..helpers import line, reach

CLEAN = {
    "A": np.array([[1.0, 1], [0, -1]]),
    "B": np.array([0.0, 1]),
    "offset": np.array([1.0, 0]),
    "cov": np.array([[2.0, 0], [0, 1]]),
    "low": np.array([-4.0, -5]),
    "high": np.array([4.0, 5]),
    "cells": np.array([8.0, 6]),
    "actions": np.array([-1.0, 0, 1]),
    "x": np.array([-1.0, 2]),
    "horizon": np.array(3.0),
}


def outcome(A, B, offset, cov, low, high, cells, actions, x, horizon):
    system = sf.LinearSystem(
        A, B, noise=sf.Gaussian(cov=cov), offset=offset, states=sf.Box(low, high), inputs=sf.Box(-1, 1)
    )
    result = sf.synthesize(system, reach([0, 0], high), cells=cells, actions=actions, horizon=horizon)
    return result.lower(x), result.upper(x), result.controller()(x).tolist(), result.lower_values.tolist()


def through_matlab(values):
    file = io.BytesIO()
    savemat(file, {"values": values})
    return loadmat(file)["values"]


FORMS = {
    "list": lambda a: a.tolist(),
    "tuple": lambda a: tuple(a) if a.ndim else a[()],
    "integer": lambda a: a.astype(np.int8),
    "float32": lambda a: a.astype(np.float32),
    "big-endian": lambda a: a.astype(">f8"),
    "fortran": np.asfortranarray,
    "strided": lambda a: np.stack([a, 9 * a], axis=-1)[..., 0],
    "read-only": lambda a: np.broadcast_to(a, a.shape),
    "matrix": np.matrix,
    "column": lambda a: a.reshape(-1, 1) if a.ndim < 2 else a,
    "loadmat": through_matlab,
}


@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")
@pytest.mark.parametrize("form", FORMS)
def test_ordinary_input(form):
    assert outcome(**{name: FORMS[form](value) for name, value in CLEAN.items()}) == outcome(**CLEAN)


def test_objects_keep_their_own_copies():
    A, high, actions, regions = (
        np.array([[0.9]]),
        np.array([5.0]),
        np.array([[-1.0], [1]]),
        {"goal": sf.Box(2, 3)},
    )
    system = sf.LinearSystem(A, 0.5, noise=sf.Gaussian(std=0.5), states=sf.Box(-5, high))
    model, spec = sf.abstract(system, cells=20, actions=actions), sf.Specification("F goal", regions)
    before = sf.solve(model, spec).probability
    A[:], high[:], actions[:], regions["goal"] = 0, 1, 0, sf.Box(0, 0)
    assert np.array_equal(sf.solve(model, spec).probability, before)
    with pytest.raises(AttributeError, match="cannot be changed"):
        system.A = A
    with pytest.raises(ValueError, match="read-only"):
        system.A[0] = 1


NOISE, I2, MODEL = sf.Gaussian(std=1), np.eye(2), sf.abstract(line(), cells=5, actions=2)
FINITE = sf.FiniteModel([[[0, 1], [0, 1]], [[0, 0], [0, 1]]], [0, 2])

REFUSALS = {
    "A contains NaN": lambda: sf.LinearSystem(np.nan, noise=NOISE),
    "A is complex": lambda: sf.LinearSystem(1j, noise=NOISE),
    "A is ragged": lambda: sf.LinearSystem([[1, 2], [3]], noise=NOISE),
    "A must be a number": lambda: sf.LinearSystem("1", noise=NOISE),
    "must be square": lambda: sf.LinearSystem([[1, 2]], noise=NOISE),
    "B needs 2 rows": lambda: sf.LinearSystem(I2, np.ones((3, 1)), noise=NOISE),
    "C needs 2 columns": lambda: sf.LinearSystem(I2, C=[1, 2, 3], noise=NOISE),
    "offset has 3 entries": lambda: sf.LinearSystem(I2, noise=NOISE, offset=[1, 2, 3]),
    "noise must be a Gaussian": lambda: sf.LinearSystem(I2, noise=0.1),
    "states must be a Box": lambda: sf.LinearSystem(1, noise=NOISE, states=[0, 1]),
    "states has dimension 1": lambda: sf.LinearSystem(I2, noise=NOISE, states=sf.Box(0, 1)),
    "states is flat": lambda: line(half=0),
    "std has size 3": lambda: sf.LinearSystem(I2, noise=sf.Gaussian(std=[1, 1, 1])),
    "not both": lambda: sf.Gaussian(std=1, cov=1),
    "positional.*write Gaussian.std=": lambda: sf.Gaussian(1),
    "get one from abstract": lambda: sf.GridModel(line(), cells=5),
    "get one from Automaton.from_formula": lambda: sf.Automaton("F goal"),
    "at least 0": lambda: sf.Gaussian(std=-1),
    "cov is not positive": lambda: sf.Gaussian(cov=[[1, 2], [2, 1]]),
    "cov is not symmetric": lambda: sf.Gaussian(cov=[[1, 0.5], [0, 1]]),
    "frozen scipy.stats": lambda: sf.Independent(["normal"]),
    "empty along axis 1": lambda: sf.Box([0, 1], [1, 0]),
    "radius is -1": lambda: sf.Ball([0], -1),
    "cannot unite": lambda: sf.Box(0, 1) | sf.Box([0, 0], 1),
    "did you mean 'goal'": lambda: reach(formula="F gaol"),
    "uses 'Goal'": lambda: reach(formula="F Goal"),
    "region 'a' must be a Box": lambda: sf.Specification("a", {"a": [0, 1]}),
    "region 'goal' has dimension 2": lambda: sf.synthesize(line(), reach([0, 0], 1)),
    "spec must be a Specification": lambda: sf.synthesize(line(), "F goal"),
    "cells is 0": lambda: sf.synthesize(line(), reach(), cells=0),
    "cells is 2.5": lambda: sf.synthesize(line(), reach(), cells=2.5),
    "outside inputs": lambda: sf.synthesize(line(), reach(), cells=5, actions=[0, 2]),
    "horizon is -1": lambda: sf.synthesize(line(), reach(), horizon=-1),
    "at has shape": lambda: sf.synthesize(line(), reach(), at=I2),
    "threads is 0": lambda: sf.synthesize(line(), reach(), threads=0),
    "another system": lambda: sf.synthesize(line(0.8), reach(), relation=sf.relate(MODEL, delta=0)),
    "too many for a grid": lambda: sf.synthesize(
        sf.LinearSystem(np.eye(30), noise=NOISE), reach([0] * 30, 1)
    ),
    "needs Gaussian noise": lambda: sf.abstract(line(noise=sf.Uniform(0, 1)), cells=5, actions=2),
    "bounded domain": lambda: sf.abstract(line(states=None), cells=5, actions=2),
    "inputs are unbounded": lambda: sf.abstract(line(inputs=None), cells=5, actions=2),
    "either epsilon": lambda: sf.relate(MODEL),
    "delta is 2": lambda: sf.solve(MODEL, reach(), delta=2),
    "bound is 'both'": lambda: sf.solve(MODEL, reach(), bound="both"),
    "policy has shape": lambda: sf.solve(MODEL, reach(), policy=np.zeros(5, int)),
    "from 0 to 1": lambda: sf.solve(MODEL, reach(), policy=np.full((2, 5), 2)),
    "sum to 1": lambda: sf.solve(MODEL, reach(), policy=np.full((2, 5, 2), 0.4)),
    "unavailable action": lambda: sf.solve(FINITE, reach(), policy=np.ones((2, 2), int)),
    "negative entry": lambda: sf.FiniteModel([[[2, -1], [0, 1]]], [0, 1]),
    "outputs has shape": lambda: sf.FiniteModel([I2], [0, 1, 2]),
    "a set of names": lambda: reach().automaton.accepts(["goal"]),
}


@pytest.mark.parametrize("message", REFUSALS)
def test_bad_input_is_refused(message):
    with pytest.raises((ValueError, TypeError), match=message):
        REFUSALS[message]()


@pytest.mark.parametrize("a", [1e-300, 1e30, 1e300])
@pytest.mark.parametrize("std", [1e-200, 1e-9, 1e9, 1e140])
def test_extreme_numbers_give_bounds_or_a_refusal(a, std):
    system = line(a, 1, sf.Gaussian(std=std))
    result = sf.synthesize(system, reach(), cells=20)
    assert 0 <= result.lower(0.1) <= result.upper(0.1) <= 1
    assert np.isfinite(sf.solve(sf.abstract(system, cells=20, actions=3), reach()).probability).all()


PAST_THE_LIMITS = """
import resource, numpy as np, surefoot as sf
resource.setrlimit(resource.RLIMIT_AS, (3 << 30, 3 << 30))
case, formula = sf.examples.load("carpark2d"), sf.Automaton.from_formula
long = sf.Specification("G[0,999] p1", case.spec.regions)
for work in (
    lambda: formula("a & " * 30_000 + "a"),
    lambda: formula("(" * 40_000 + "a" + ")" * 40_000),
    lambda: formula("!" * 90_000 + "a"),
    lambda: formula(" | ".join(f"p{i}" for i in range(200))),
    lambda: formula("F(a & X[40] b)"),
    lambda: formula("F[0,4000000000] a"),
    lambda: sf.Automaton.from_hoa("HOA: v1 States: 4000000000 Start: 0 Acceptance: 0 t --BODY-- --END--"),
    lambda: sf.synthesize(case.system, case.spec, cells=10**6),
    lambda: sf.synthesize(case.system, case.spec, cells=7500),
    lambda: sf.synthesize(case.system, case.spec, cells=300, horizon=10**6),
    lambda: sf.synthesize(case.system, case.spec, cells=10, actions=10**4),
    lambda: sf.solve(sf.abstract(case.system, cells=2000, actions=3), long),
    lambda: sf.synthesize(case.system, case.spec, cells=10).simulate([0, 0], runs=10**9),
):
    try:
        work()
        print("done")
    except ValueError:
        print("refused")
"""


@pytest.mark.skipif(sys.platform != "linux", reason="needs a cap on address space")
def test_work_past_a_limit_is_refused_under_a_memory_cap():
    output = subprocess.check_output([sys.executable, "-c", PAST_THE_LIMITS], text=True, timeout=300)
    assert output.split() == ["refused"] * 13
