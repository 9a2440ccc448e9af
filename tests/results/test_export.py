"""Controllers in C, against those in Python. `tests/models/test_plants.py` has the other plants."""

import re
import subprocess

import numpy as np
import pytest

import surefoot as sf
from benchmarks.plants import known
from benchmarks.plants.parts import Plant, centred

from ..helpers import line, reach
from ..oracles.compiled import STATUSES, assert_same_in_c, compiled, in_python, played
from ..saved import DATA


def solved(plant, **options):
    return sf.synthesize(
        plant.system, plant.spec, **{"at": plant.starts, "horizon": plant.horizon, **options}
    )


@pytest.mark.parametrize("name", [*known.EVERYDAY, "balance"])
def test_a_plant_runs_the_same_from_small_tables(name, tmp_path):
    plant = known.plant(name)
    assert {"running", "satisfied"} <= assert_same_in_c(solved(plant), plant, tmp_path)
    size = re.search(r"about ([\d,]+) bytes", (tmp_path / "pilot.h").read_text())[1]
    assert int(size.replace(",", "")) < 80_000


def test_a_grid_over_time_runs_the_same(tmp_path):
    plant = known.plant("hurried_docking")
    assert len(assert_same_in_c(solved(plant, cells=[110, 50], actions=300), plant, tmp_path)) >= 3


@pytest.mark.parametrize(
    "name", ["cells", "nonlinear", "tubes", "verified", "slopes", "stocked", "sensed", "parted"]
)
def test_every_kind_reads_any_states_the_same(name, tmp_path):
    result, random = sf.load(DATA / "v4" / f"{name}.surefoot"), np.random.default_rng(0)
    n = result.system.C.shape[1]
    starts = (
        random.uniform(-1, 1, (60, n)) if result._starts is None else np.repeat(result._starts, 30, axis=0)
    )
    # Quarters lie on faces and on the edges of cells.
    runs = [
        [start, *np.round(4 * (start + random.normal(0, 0.5, (12, n)).cumsum(axis=0))) / 4]
        for start in starts
    ]
    runs += [[start, np.full(n, 1e300), np.full(n, -1e-300)] for start in starts[:1]]
    np.testing.assert_allclose(
        compiled(result, tmp_path)(runs), in_python(result, runs), rtol=1e-12, atol=1e-9
    )


@pytest.mark.parametrize(
    ("name", "route"), [("balance", "cells"), ("balance", "tube"), ("lane_camera", None)]
)
def test_rounds_repeat_the_same(name, route, tmp_path):
    plant = known.plant(name)
    result = solved(plant, route=route)
    runs = [played(result, plant.step, plant.starts[0], 350, repeat=True)]
    found = compiled(result, tmp_path, repeat=True)(runs)
    np.testing.assert_allclose(found, in_python(result, runs, repeat=True), atol=1e-9)
    assert not found[:, 0].any()


def test_parts_and_their_inputs(tmp_path):
    gains = np.array([0.5, 1, 2])
    system = sf.LinearSystem(
        np.eye(3),
        np.diag(gains)[:, ::-1],
        noise=sf.Gaussian(std=0.3),
        states=centred(2, 2, 2),
        inputs=centred(1, 1, 1),
    )
    spec = sf.Specification("G[0,10] safe", {"safe": centred(1, 1, 1)})
    plant = Plant(
        system, spec, [[0.3, -0.2, 0]], None, lambda x, u, t, rng: rng.normal(x + gains * u[::-1], 0.3)
    )
    result = solved(plant)
    assert "parts" in str(result) and "satisfied" in assert_same_in_c(result, plant, tmp_path)


def test_a_feedback_keeps_every_operation(tmp_path):
    from scipy import special

    def feedback(x):
        a = x[0] / 10
        smooth = (
            np.sin(a)
            + np.cos(a) * np.tan(a)
            - np.arctan(a)
            + np.exp(a) / np.sqrt(2 + a)
            + np.tanh(a)
            + np.arcsin(a)
        )
        rough = (
            np.log(1 + abs(a)) ** 1.5 + np.floor(9 * a) + special.erfc(a) + special.gammaln(2 + a) + (-a) ** 2
        )
        return (
            np.where(a < 0.1, np.minimum(smooth, 2), np.maximum(rough, 1.5) - np.where(a <= 0.3, 1, -1)) / 9
        )

    states = np.linspace(-5, 5, 41)
    found = compiled(sf.verify(line(), reach(), feedback, cells=10, horizon=3), tmp_path)([states[:, None]])
    np.testing.assert_allclose(found[:, 1], [feedback([x]) for x in states], atol=1e-12)


@pytest.mark.parametrize("name", ["thermostat", "lane_camera", "dubins"])
def test_a_lost_measurement_changes_nothing(name, tmp_path):
    plant = known.plant(name)
    result = solved(plant, gap=0.2)
    replay, run = compiled(result, tmp_path), played(result, plant.step, plant.starts[0], 20)
    lost = [[*run[0][:-1], bad] for bad in (np.nan, np.inf)]
    found = replay([[lost[0], *run[:10], *lost, *run[10:]]])
    np.testing.assert_array_equal(np.delete(found, [0, 11, 12], axis=0), replay([run]))
    assert plant.system.inputs.contains(found[[0, 11, 12], 1:]).all()
    assert found[[0, 11, 12], 0].tolist() == [0, found[10, 0], found[10, 0]]
    controller = result.controller()
    controller(run[0])
    with pytest.raises(ValueError, match="finite"):
        controller(np.array(lost[0]))


def test_starts_choose_their_tubes(tmp_path):
    system, starts = line(noise=sf.Gaussian(std=0.01)), [[-4.0], [4.5]]
    result = sf.synthesize(system, reach(2, 2.4), at=starts, route="tube")
    runs = [[[x], [x + 0.1]] for x in (-4, -4.001, 4.5, 4.499)]
    np.testing.assert_allclose(compiled(result, tmp_path)(runs), in_python(result, runs), atol=1e-9)
    both = (tmp_path / "pilot.c").stat().st_size
    np.testing.assert_allclose(
        compiled(result, tmp_path, x0=4.5)(runs[2:]), in_python(result, runs[2:]), atol=1e-9
    )
    assert (tmp_path / "pilot.c").stat().st_size < both and "from [4.5]" in (tmp_path / "pilot.h").read_text()


def test_names_stay_in_the_comment(tmp_path):
    name = "*/ int broken; /* ??/\n#error \\\n$name \u202e é **// \x00"
    spec = sf.Specification(
        sf.Automaton.from_hoa(reach().automaton.to_hoa().replace("goal", "*/ /*")), {"*/ /*": sf.Box(2, 3)}
    )
    result = sf.synthesize(line(names=[name]), spec, cells=20, at=0)
    assert STATUSES[int(compiled(result, tmp_path)([[[2.5]]])[0, 0])] == "satisfied"
    comment = (tmp_path / "pilot.h").read_text("utf-8").split("*/")[0]
    assert all(word in comment for word in ("int broken", "é", "<= P(success) <=", "bytes of state", "libm"))


@pytest.mark.parametrize("name", ["whole", "Task", "most", "is", "by_table", "int", "first"])
def test_any_name_links_alone_with_libm(name, tmp_path):
    sf.load(DATA / "v4/sensed.surefoot").export_c(tmp_path / f"{name}.c")
    subprocess.run(
        ["cc", "-std=c99", "-Wall", "-Werror", "-O2", "-fno-stack-protector", "-c", f"{name}.c"],
        cwd=tmp_path,
        check=True,
    )
    listed = subprocess.run(["nm", "-g", f"{name}.o"], cwd=tmp_path, capture_output=True, text=True).stdout
    symbols = {row.split()[-1].lstrip("_") for row in listed.splitlines()} - {f"{name}_reset", f"{name}_step"}
    assert symbols <= {"fmax", "fmin", "fmod", "remainder", "round", "sqrt", "memcpy", "memset"}


@pytest.mark.parametrize("name", ["a-b", "1st", "x;y", "é", "_own", "math", "pilot.txt", "folder/"])
def test_a_name_that_c_cannot_take_is_refused(name, tmp_path):
    with pytest.raises(ValueError, match="letters|another name"):
        sf.load(DATA / "v1/cells.surefoot").export_c(f"{tmp_path}/{name}")
    assert not any(tmp_path.iterdir())


def test_a_relation_is_refused_and_old_files_stay(tmp_path):
    (tmp_path / "pilot.h").write_text("old")
    with pytest.raises(ValueError, match="relation route"):
        sf.load(DATA / "v1/relation.surefoot").export_c(tmp_path / "pilot")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
