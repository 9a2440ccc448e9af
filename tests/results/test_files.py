import contextlib
import io
import json
import pickle
import zipfile

import numpy as np
import pytest

import surefoot as sf
from benchmarks.plants import known

from ..saved import DATA, KINDS, behaviour


def members(name, version="v3"):
    with zipfile.ZipFile(DATA / version / f"{name}.surefoot") as archive:
        return {member: archive.read(member) for member in archive.namelist()}


def rewritten(path, contents):
    with zipfile.ZipFile(path, "w") as archive:
        for member, content in contents.items():
            archive.writestr(member, content)
    return path


@pytest.mark.parametrize("name", KINDS)
def test_a_result_comes_back_whole(name, tmp_path):
    result = KINDS[name]()
    result.save(tmp_path / "first")
    loaded = sf.load(tmp_path / "first")
    assert behaviour(loaded) == behaviour(result)
    assert (repr(loaded), repr(loaded.spec), loaded.system._repr_html_()) == (
        repr(result),
        repr(result.spec),
        result.system._repr_html_(),
    )
    loaded.save(str(tmp_path / "second"))
    assert (tmp_path / "first").read_bytes() == (tmp_path / "second").read_bytes()


@pytest.mark.parametrize(
    "path", sorted(DATA.glob("v*/*.surefoot")), ids=lambda path: f"{path.parent.name}-{path.stem}"
)
def test_files_of_every_format_version_open(path):
    expected = json.loads((path.parent / "expected.json").read_text())[path.stem]
    np.testing.assert_allclose(behaviour(sf.load(path)), expected, atol=1e-9)


@pytest.mark.parametrize("name", ["docking", "toy"])
def test_a_grid_and_a_tube_come_back_together(name, tmp_path):
    system, spec, starts, *_ = known.plant("docking") if name == "docking" else sf.examples.load(name)
    result = sf.synthesize(system, spec, at=starts, horizon=100)
    result.save(tmp_path / "both")
    for copy in (sf.load(tmp_path / "both"), pickle.loads(pickle.dumps(result))):
        runs, same = (one.simulate(starts[0], runs=5, seed=0) for one in (result, copy))
        assert (
            repr(copy) == repr(result) and "tube" in repr(copy) and np.array_equal(copy.policy, result.policy)
        )
        assert np.array_equal(runs.states, same.states) and same.abstract_states.shape[2] == len(copy.cells)


def test_foreign_and_newer_files(tmp_path):
    (tmp_path / "empty").touch()
    np.savez(tmp_path / "arrays.npz", a=[1])
    for name in ("empty", "arrays.npz"):
        with pytest.raises(ValueError, match="not a surefoot result"):
            sf.load(tmp_path / name)
    for version, remedy in ((99, "upgrade"), (None, "damaged")):
        manifest = json.dumps({"format": "surefoot result", "version": version})
        with pytest.raises(ValueError, match=remedy):
            sf.load(rewritten(tmp_path / "other", {"manifest.json": manifest}))


def test_damage_is_refused_or_harmless(tmp_path):
    whole, random = (DATA / "v1/relation.surefoot").read_bytes(), np.random.default_rng(0)
    expected, refused = behaviour(sf.load(DATA / "v1/relation.surefoot")), 0
    for at in random.integers(len(whole), size=300):
        (tmp_path / "hurt").write_bytes(
            whole[:at] if at % 5 == 0 else whole[:at] + bytes([whole[at] ^ 1 << at % 8]) + whole[at + 1 :]
        )
        try:
            loaded = sf.load(tmp_path / "hurt")
        except ValueError:
            refused += 1
        else:
            assert behaviour(loaded) == expected
    assert refused > 150


def places(tree):
    for key in tree if isinstance(tree, dict) else range(len(tree)):
        yield tree, key
        if isinstance(tree[key], dict | list):
            yield from places(tree[key])


@pytest.mark.parametrize(("name", "version"), [("reduction", "v1"), *((name, "v4") for name in KINDS)])
def test_a_fuzzed_manifest_is_refused_or_usable(name, version, tmp_path):
    contents, random, refused = members(name, version), np.random.default_rng(1), 0
    junk = [None, -1, 0, 1, 7, 10**30, 0.5, "x", "1.npy", [], {}, [[0]], {"array": "0.npy"}]
    for _ in range(250):
        tree = json.loads(contents["manifest.json"])
        every = list(places(tree))
        (owner, key), (other, other_key) = (every[at] for at in random.integers(len(every), size=2))
        if random.random() < 0.3 and not any(
            isinstance(part, dict | list) for part in (owner[key], other[other_key])
        ):
            owner[key], other[other_key] = other[other_key], owner[key]
        else:
            owner[key] = junk[random.integers(len(junk))]
        try:
            loaded = sf.load(rewritten(tmp_path / "fuzzed", {**contents, "manifest.json": json.dumps(tree)}))
        except ValueError:
            refused += 1
        else:
            with contextlib.suppress(ValueError):
                behaviour(loaded)
    assert refused > 100


def test_declared_sizes_and_pickles_are_not_trusted(tmp_path):
    huge, pickled = io.BytesIO(), io.BytesIO()
    np.lib.format.write_array_header_1_0(huge, {"descr": "<f8", "fortran_order": False, "shape": (10**15,)})
    np.save(pickled, np.array([None]))
    for change in ({"0.npy": huge.getvalue()}, {"0.npy": pickled.getvalue()}, {"manifest.json": "[" * 10**6}):
        with pytest.raises(ValueError, match="damaged"):
            sf.load(rewritten(tmp_path / "bad", {**members("cells"), **change}))


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    def full_disk(*_, **__):
        raise OSError("no space left")

    result = sf.load(DATA / "v1/cells.surefoot")
    (tmp_path / "result").write_text("old")
    monkeypatch.setattr(np.lib.format, "write_array", full_disk)
    with pytest.raises(OSError, match="no space"):
        result.save(tmp_path / "result")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
    with pytest.raises(FileNotFoundError, match="folder"):
        result.save(tmp_path / "missing" / "result")
