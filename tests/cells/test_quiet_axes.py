"""States without noise of their own lose only what their images force."""

import numpy as np
import pytest

import surefoot as sf

from ..helpers import flat_cells_alone, line, reach, slopes_alone


@pytest.fixture(autouse=True, params=[flat_cells_alone, slopes_alone])
def method(request):
    with request.param():
        yield


@pytest.mark.parametrize("is_linear", [True, False])
def test_a_parameter_does_not_drift(is_linear):
    parts = {"noise": sf.Gaussian(std=[0.2, 0]), "states": sf.Box([-2, 0.1], [2, 0.8])}
    system = (
        sf.LinearSystem(np.diag([0.5, 1]), **parts)
        if is_linear
        else sf.NonlinearSystem(lambda x, u: [x[1] * x[0], x[1]], **parts)
    )
    result = sf.synthesize(system, reach([-2, 0.1], [2, 0.8], "G[0,200] goal"), cells=[40, 7])
    assert result.lower([[0, p] for p in np.linspace(0.1, 0.6, 11)]).min() > 0.999
    assert not is_linear or result.lower([0, 0.8]) > 0.999


def test_a_state_that_is_left_alone_stays_in_its_cell():
    system = line(1, 0.37, sf.Gaussian(std=0))
    result = sf.synthesize(system, reach(0, 1, "F G[0,50] goal"), cells=40, actions=3)
    assert result.lower([0, 0.99, -4, 4]).min() > 0.999


def test_a_face_that_an_image_only_touches_counts():
    still = sf.Gaussian(std=0)
    assert sf.synthesize(line(-1, 0, still), reach(-np.inf, -2, "X !goal"), cells=10).lower(2) == 0
    assert sf.synthesize(line(1, 0, still, offset=1), reach(3, 9, "X !goal"), cells=10).lower(2) == 0
    last = np.nextafter(1, 0)
    assert last + 1 == 2
    assert sf.synthesize(line(1, 0, still, offset=1), reach(2, 9, "X !goal"), cells=10).lower(last) == 0
    assert sf.synthesize(line(1, 0, still), reach(5, 9, "X !goal"), cells=10).lower(5) == 0


def test_leaving_the_states_fails():
    result = sf.synthesize(line(1, 0, sf.Gaussian(std=0), offset=0.5), reach(-9, 9, "X goal"), cells=10)
    assert (result.lower(4.6), result.upper(4.2)) == (0, 1) and result.lower(3.4) > 0.999
