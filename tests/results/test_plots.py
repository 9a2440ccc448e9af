import matplotlib.pyplot as plt
import numpy as np
import pytest

import surefoot as sf

from ..helpers import line, reach
from ..saved import DATA, KINDS, KINDS_OF

NAME = r"$\oops{$ <b>"


@pytest.fixture(scope="module")
def result():
    system = sf.LinearSystem(
        np.eye(3),
        np.eye(3, 1),
        noise=sf.Gaussian(std=0.01),
        states=sf.Box([0, 10, 0], [8, 14, 2]),
        inputs=sf.Box(-1, 1),
    )
    regions = {"goal": sf.Box([6, 10, 0], [8, 11, 1]), NAME: sf.Ball([2, 12, 1], 1)}
    return sf.synthesize(system, sf.Specification("goal | X goal", regions), cells=[32, 16, 8], actions=3)


def shown(ax, x, y):
    """The value that the map has at this place in the picture."""
    mesh = ax.collections[0]
    corners = mesh.get_coordinates()
    values = mesh.get_array().reshape(len(corners) - 1, -1)
    return values[np.searchsorted(corners[:, 0, 1], y) - 1, np.searchsorted(corners[0, :, 0], x) - 1]


def test_the_first_axis_is_horizontal(result):
    ax = result.plot(at=[0, 0, 0.4])
    assert (ax.get_xlim(), ax.get_ylim(), ax.get_xlabel()) == ((0, 8), (10, 14), "x[0]")
    assert (shown(ax, 7.1, 10.4), shown(ax, 1.1, 13.6)) == (1, 0)
    assert ax.patches[0].get_xy().min(axis=0).tolist() == [6, 10]
    assert shown(result.plot(at=[0, 0, 0.4], axes=(1, 0)), 10.4, 7.1) == 1
    assert shown(result.plot(at=[0, 0, 1.6]), 7.1, 10.4) == 0


def test_what_is_drawn(result):
    point = [5.6, 10.9, 0.4]
    for what, expected in (
        ("upper", result.upper(point)),
        ("gap", result.upper(point) - result.lower(point)),
    ):
        assert shown(result.plot(what=what, at=point), *point[:2]) == pytest.approx(expected, abs=0.01)
    assert shown(result.plot(what="policy", at=point), 5.6, 10.4) == 1
    assert shown(result.plot(location=min(result.spec.automaton.accepting)), 1.1, 13.6) == 1


def test_names_stay_text(result):
    ax = plt.subplots()[1]
    assert result.plot(ax) is ax
    ax.figure.canvas.draw()
    assert NAME in [text.get_text() for text in ax.texts]


def test_a_band_in_one_dimension():
    result = sf.synthesize(line(), reach(), cells=20, horizon=3)
    lower, upper = result.plot().lines
    centres = lower.get_xdata().reshape(-1, 2).mean(axis=1)
    assert len(centres) > 200
    np.testing.assert_allclose(
        [lower.get_ydata()[::2], upper.get_ydata()[::2]], [result.lower(centres), result.upper(centres)]
    )


@pytest.mark.parametrize("name", KINDS_OF["v1"])
def test_runs_of_every_kind_of_result(name):
    result = sf.load(DATA / "v1" / f"{name}.surefoot")
    runs = result.simulate(np.zeros(result.system.C.shape[1]), runs=2, seed=0)
    lines = runs.plot(what="time", runs=1, axes=0).lines
    np.testing.assert_array_equal(lines[0].get_ydata(), runs.states[0, : runs.lengths[0] + 1, 0])
    assert len(lines) == 1 + (result.route == "relation")
    assert runs.plot().lines and result.plot(what="policy").has_data() and "<table" in result._repr_html_()


def test_a_tube_is_drawn_over_the_regions():
    result = KINDS["tubes"]()
    ax, runs = result.plot(), result.simulate([-2.4, -0.24], runs=200, seed=0)
    path = next(line for line in ax.lines if line.get_label() == "path").get_xydata()
    assert path[0].tolist() == [-2.4, -0.24] and result.spec.regions["goal"].contains(path[-1])
    assert {text.get_text() for text in ax.texts} == {"goal", "wall"}
    section = next(part for part in ax.collections[0].get_paths() if part.contains_point(path[5]))
    assert (
        section.contains_points(runs.states[:, 5]).mean() > 0.98
        and np.ptp(section.vertices, axis=0).max() < 0.3
    )
    assert len(runs.plot(runs=3).lines) == len(ax.lines) + 4 and runs.plot(what="time").lines
    assert result.plot(axes=1).get_xlabel() == "time step" and result.plot(what="upper").has_data()


def test_a_verified_feedback_has_bounds_to_draw_but_no_policy():
    result = KINDS["verified"]()
    assert result.plot().has_data() and result.simulate(0, runs=2).plot().lines
    with pytest.raises(ValueError, match="no policy"):
        result.plot(what="policy")


def test_solutions_and_curves():
    model = sf.abstract(line(), cells=40, actions=3)
    solution, tradeoff = sf.solve(model, reach()), sf.tradeoff(model, deltas=[0, 0.01])
    np.testing.assert_array_equal(solution.plot().lines[0].get_ydata()[::2], solution.probability)
    np.testing.assert_array_equal(tradeoff.plot().lines[0].get_data(), [tradeoff.epsilon, tradeoff.delta])
    curves = sf.bound_curves(model, reach(), 0, horizon=9, delta=0.01)
    np.testing.assert_array_equal(curves.plot().lines[1].get_ydata(), curves.robust)


@pytest.mark.parametrize(
    ("formula", "roles"),
    [
        ("!a U b", "hazard goal"),
        ("F a & G[0,5] !b", "goal hazard"),
        ("F(a & F b)", "goal goal"),
        ("(!a U b) & F a", "both goal"),
        ("a U b", "goal goal"),
        ("F b", "neither goal"),
    ],
)
def test_a_region_looks_like_its_role(formula, roles):
    colours = {"goal": "#12803c", "hazard": "#d62728", "both": "#d97500", "neither": "#6f6f6f"}
    spec = sf.Specification(formula, {"b": sf.Box(2, 3), "a": sf.Box(-3, -2)})
    found = {text.get_text(): text.get_color() for text in sf.synthesize(line(), spec, cells=10).plot().texts}
    assert [found["a"], found["b"]] == [colours[role] for role in roles.split()]


@pytest.mark.parametrize("n", [1, 2])
def test_names_do_not_overprint(n):
    system = sf.LinearSystem(0.5 * np.eye(n), noise=sf.Gaussian(), states=sf.Box([-5] * n, 5))
    regions = {f"region{at}": sf.Box([4 - at / 20] * n, 5) for at in range(6)}
    ax = sf.synthesize(system, sf.Specification("F region0", regions), cells=10, horizon=1).plot()
    ax.figure.canvas.draw()
    boxes = [text.get_window_extent() for text in ax.texts]
    assert [box.count_overlaps(boxes) for box in boxes] == [1] * 6


def test_a_slice_goes_through_the_start(result):
    system, spec = result.system, result.spec
    ax = sf.synthesize(system, spec, cells=[32, 16, 8], actions=3, at=[1, 11, 0.4]).plot()
    assert ax.get_title() == "x[2] = 0.4" and ax.collections[-1].get_offsets().tolist() == [[1, 11]]


def test_signals_show_their_limits():
    case = sf.examples.load("docking")
    runs = sf.synthesize(case.system, case.spec, at=case.starts, route="tube").simulate(
        case.starts[0], seed=0
    )
    ax = plt.subplots()[1]
    assert runs.plot(ax, what="signals", runs=1) is ax
    found = {own.get_ylabel(): [line.get_ydata() for line in own.lines] for own in ax.figure.axes}
    assert {name: [line[0] for line in lines[1:]] for name, lines in found.items()} == {
        "position": [-6, 1],
        "speed": [-2, 2],
        "u[0]": [-1, 1],
    }
    np.testing.assert_array_equal(found["u[0]"][0][:-1], runs.inputs[0, : runs.lengths[0], 0])
    np.testing.assert_array_equal(found["speed"][0], runs.states[0, : runs.lengths[0] + 1, 1])
