"""What users' programs and pickles rely on. `test_files` covers saved results."""

import inspect
import json
import pickle

import numpy as np
import pytest

import surefoot as sf

from ..saved import DATA, KINDS_OF, behaviour


def call_of(function):
    parameters = inspect.signature(function).parameters.values()
    return str(inspect.Signature([p.replace(annotation=p.empty) for p in parameters if p.name != "self"]))


def public_names():
    things = {name: getattr(sf, name) for name in sf.__all__}
    things |= {f"examples.{name}": getattr(sf.examples, name) for name in sf.examples.__all__}
    for name, thing in things.items():
        yield name + (call_of(thing) if inspect.isfunction(thing) else "")
        if not inspect.isclass(thing):
            continue
        if "__init__" in vars(thing):
            yield name + call_of(thing.__init__)
        fields = {field for base in thing.__mro__ for field in vars(base).get("__annotations__", ())}
        for member in sorted(fields | set(dir(thing)) - set(dir(tuple))):
            if not member.startswith("_"):
                value = getattr(thing, member, None)
                yield f"{name}.{member}" + (call_of(value) if callable(value) else "")


def test_the_public_names_are_the_listed_ones():
    """A line of the list may gain an optional argument, but is never removed."""
    assert set(public_names()) == set((DATA / "public_names.txt").read_text().splitlines())


class Unpickler(pickle.Unpickler):
    """NumPy 2 wrote the fixtures, with a module name that NumPy 1 lacks."""

    def find_class(self, module, name):
        is_old = np.__version__.startswith("1.")
        return super().find_class(module.replace("numpy._core", "numpy.core") if is_old else module, name)


def unpickled(version):
    with (DATA / version / "objects.pickle").open("rb") as file:
        return Unpickler(file).load()


@pytest.fixture(scope="module")
def pickled():
    return unpickled("v1")


@pytest.mark.parametrize(
    ("version", "name"), [(version, name) for version, names in KINDS_OF.items() for name in names]
)
def test_released_pickles_of_results_open(version, name):
    result, controller, runs = unpickled(version)[name]
    expected = json.loads((DATA / version / "expected.json").read_text())[name]
    np.testing.assert_allclose(behaviour(result), expected, atol=1e-9)
    np.testing.assert_allclose(controller.abstract_state, runs.abstract_states[0, 0])
    assert result.system.inputs.contains(controller(runs.states[0, 1]))


def test_released_pickles_of_the_papers_objects_open(pickled):
    for thing, text in pickled["paper"]:
        assert repr(thing) == text
    for solution, _ in pickled["paper"][:2]:
        again = sf.solve(solution.model, solution.spec)
        np.testing.assert_allclose(again.values, solution.values, atol=1e-6)
