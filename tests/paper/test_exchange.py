import control
import numpy as np
import pytest
from scipy import signal

import surefoot as sf

from ..helpers import line, reach
from ..oracles import storm
from .test_finite import SPEC, random_mdp

NOISE = sf.Gaussian(std=1)
PARTS = [[0.9, 0.1], [0, 0.8]], [[0], [1]], [[1, 0]]


@pytest.mark.parametrize(
    "make",
    [
        lambda D, dt: control.ss(*PARTS, D, dt or 0),
        lambda D, dt: signal.StateSpace(*PARTS, D, **({"dt": dt} if dt else {})),
    ],
)
def test_state_space_models(make):
    system = sf.LinearSystem.from_statespace(make(0, 0.1), noise=NOISE)
    assert (system.A.tolist(), system.B.tolist(), system.C.tolist()) == PARTS
    with pytest.raises(ValueError, match="c2d"):
        sf.LinearSystem.from_statespace(make(0, None), noise=NOISE)
    with pytest.raises(ValueError, match="D != 0"):
        sf.LinearSystem.from_statespace(make(1, 0.1), noise=NOISE)


def test_storm_reads_a_finite_model(tmp_path):
    transitions, outputs = random_mdp(1)
    transitions[:, 3] = 0
    model = sf.FiniteModel(transitions, outputs)
    model.export(tmp_path / "model", SPEC)
    theirs = storm.values(tmp_path / "model", 'Pmax=? [!"bad" U "goal"]')
    np.testing.assert_allclose(theirs, [*sf.solve(model, SPEC).probability, 0], atol=1e-6)


def test_storm_reads_an_abstraction(tmp_path):
    model = sf.abstract(line(half=3), cells=30, actions=3)
    model.export(tmp_path / "model", reach())
    theirs = storm.values(tmp_path / "model", 'Pmax=? [F "goal"]')
    np.testing.assert_allclose(theirs[:-1], sf.solve(model, reach()).probability, atol=1e-6)


def test_prisms_format(tmp_path):
    model = sf.FiniteModel([[[0.25, 0.75], [0, 0]], [[1, 0], [0, 1]]], [0, 2.5])
    model.export(tmp_path / "m", reach(), format="prism")
    assert (tmp_path / "m.tra").read_text() == "2 3 4\n0 0 0 0.25\n0 0 1 0.75\n0 1 0 1.0\n1 0 1 1.0\n"
    assert (tmp_path / "m.lab").read_text() == '0="init" 1="deadlock" 2="outside" 3="goal"\n0: 0\n1: 0 3\n'
    assert (tmp_path / "m.sta").read_text() == "(s)\n0:(0)\n1:(1)\n"


def test_what_cannot_be_written_is_refused(tmp_path):
    with pytest.raises(ValueError, match="cannot be a label"):
        sf.FiniteModel([[1]], [0]).export(tmp_path / "m", sf.Specification("true", {"a b": sf.Box(0, 1)}))
    with pytest.raises(ValueError, match="too many"):
        sf.abstract(line(), cells=10**5, actions=3).export(tmp_path / "m")
    assert not list(tmp_path.iterdir())
