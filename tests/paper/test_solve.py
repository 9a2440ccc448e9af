"""The paper's operators on grids, against dense matrices."""

from pathlib import Path

import numpy as np
import pytest

import surefoot as sf
from benchmarks import numpy_baseline
from benchmarks.baseline import same_work

from ..helpers import line, reach
from ..oracles import dense

BOXES = {"goal": ([1.03, -1.9], [2.9, 0.52]), "wall": ([-1.1, 1.32], [0.45, 2.7])}
SPEC = sf.Specification("!wall U (goal & X goal)", {name: sf.Box(*box) for name, box in BOXES.items()})
COUPLED, B, OFFSET = [[0.83, 0.21], [-0.17, 0.91]], [[0.61, 0.13], [0.0, 0.47]], [0.037, -0.021]


def plane(A, B, noise):
    return sf.LinearSystem(
        A, B, noise=noise, offset=OFFSET, states=sf.Box([-3, -3], [3, 3]), inputs=sf.Box([-1, -1], [1, 1])
    )


def kernel_of(model, noise):
    means = dense.means(model.system.A, model.system.B, OFFSET, model.edges, model.actions, model.snap)
    if "gain" in noise:
        return dense.line_kernel(means, noise["gain"], model.edges)
    if "cov" in noise:
        return dense.correlated_kernel(means, noise["cov"], model.edges)
    return dense.independent_kernel(means, noise["std"], model.edges)


def reference(model, noise, epsilon, delta, **options):
    automaton, letters = SPEC.automaton, dense.letters_near(dense.centres(model.edges), BOXES, epsilon)
    dead = [automaton.step(0, {"wall"})]
    arguments = (automaton.step, automaton.n_locations, *automaton.accepting, delta)
    values, probability = dense.iterate(kernel_of(model, noise), letters, *arguments, dead=dead, **options)
    return values.reshape(-1, *model.shape), probability.reshape(model.shape)


def test_the_papers_toy_curve():
    x, expected = np.loadtxt(Path(__file__).parent.parent / "data/toy_curve.csv", delimiter=",", skiprows=1).T
    system = line(0.770760930365, 0.095503906398, sf.Gaussian(std=0.094428814374), 10)
    model = sf.abstract(system, cells=200, actions=3)
    solution = sf.solve(model, reach(-2, 2, "F G[0,2] goal"), epsilon=1.2266, delta=0.03)
    np.testing.assert_allclose(model.centers[0], x, atol=1e-12)
    np.testing.assert_allclose(solution.probability, expected, rtol=0, atol=1e-9)


@pytest.mark.parametrize("snap", [None, 1, 3])
@pytest.mark.parametrize(
    ("A", "B"), [(COUPLED, B), (np.diag([0.87, -0.93]), np.diag([0.61, 0.47]))], ids=["coupled", "separable"]
)
@pytest.mark.parametrize(
    "noise",
    [{"std": [0.7, 0.5]}, {"std": [0.1, 0.0]}, {"cov": [[0.3, -0.2], [-0.2, 0.25]]}, {"gain": [0.2, -0.45]}],
    ids=["wide", "narrow", "correlated", "singular"],
)
def test_both_operators_match_dense_matrices(A, B, noise, snap):
    model = sf.abstract(plane(A, B, sf.Gaussian(**noise)), cells=[17, 14], actions=[3, 2], snap=snap)
    for bound, sign in (("lower", 1), ("upper", -1)):
        solution = sf.solve(model, SPEC, epsilon=0.2, delta=0.01, bound=bound)
        expected = reference(model, noise, 0.2, 0.01, upper=bound == "upper")
        for found, exact in zip((solution.values, solution.probability), expected):
            shortfall = sign * (exact - found)
            assert shortfall.min() > -1e-12 and shortfall.max() < 1e-6


@pytest.mark.parametrize("cells", [[70, 9], [9, 70]])
def test_wide_noise_on_many_cells_matches_too(cells):
    noise = {"std": [1.1, 0.9]}
    model = sf.abstract(plane(np.diag([0.9, 0.8]), np.eye(2), sf.Gaussian(**noise)), cells=cells, actions=3)
    shortfall = reference(model, noise, 0, 0)[1] - sf.solve(model, SPEC).probability
    assert shortfall.min() > -1e-13 and shortfall.max() < 1e-6


@pytest.mark.parametrize("horizon", [0, 1, 2, 7])
@pytest.mark.parametrize("bound", ["lower", "upper"])
def test_finite_horizons_and_their_policies(horizon, bound):
    noise = {"std": [0.4, 0.3]}
    model = sf.abstract(plane(COUPLED, B, sf.Gaussian(**noise)), cells=12, actions=3)
    options = {"epsilon": 0.1, "delta": 0.01, "horizon": horizon, "bound": bound}
    solution = sf.solve(model, SPEC, **options)
    expected = reference(model, noise, 0.1, 0.01, sweeps=horizon, upper=bound == "upper")[1]
    np.testing.assert_allclose(solution.probability, expected, atol=1e-9)
    assert solution.policy.shape == (horizon, SPEC.automaton.n_locations, 12, 12)
    np.testing.assert_allclose(
        sf.solve(model, SPEC, policy=solution.policy, **options).probability, expected, atol=1e-9
    )


@pytest.mark.parametrize("times", [1, 4])
def test_a_randomised_policy_is_evaluated(times):
    noise = {"std": [0.4, 0.3]}
    model = sf.abstract(plane(COUPLED, B, sf.Gaussian(**noise)), cells=9, actions=2)
    weights = np.random.default_rng(0).dirichlet(np.ones(4), (times, SPEC.automaton.n_locations, 81))
    policy = weights.reshape(times, -1, 9, 9, 4)
    found = sf.solve(model, SPEC, delta=0.01, horizon=4, policy=policy if times > 1 else policy[0])
    np.testing.assert_allclose(
        found.probability, reference(model, noise, 0, 0.01, sweeps=4, weights=weights)[1], atol=1e-9
    )


def test_the_policy_attains_values_that_round_to_one():
    model = sf.abstract(line(1, 1, sf.Gaussian(std=0.02), 10), cells=41, actions=[0, -0.5, 0.5])
    solution = sf.solve(model, reach(8, 9))
    assert solution.probability.min() > 1 - 1e-9
    assert sf.solve(model, reach(8, 9), policy=solution.policy, horizon=60).probability.min() > 1 - 1e-8


def test_three_dimensions_with_an_output_map_and_no_input():
    A = np.array([[0.7, 0.2, 0], [0, 0.8, 0.1], [0.1, 0, -0.6]])
    system = sf.LinearSystem(
        A, C=[1, 0, 1], noise=sf.Gaussian(std=[0.9, 0.3, 0.5]), states=sf.Box([-2] * 3, [2] * 3)
    )
    model, spec = sf.abstract(system, cells=[7, 5, 6]), reach(1.01, 3)
    kernel = dense.independent_kernel(
        dense.means(A, np.zeros((3, 0)), 0, model.edges, np.zeros((1, 0))), [0.9, 0.3, 0.5], model.edges
    )
    letters = dense.letters_near(dense.centres(model.edges) @ [[1], [0], [1]], {"goal": ([1.01], [3])}, 0.1)
    expected = dense.iterate(kernel, letters, spec.automaton.step, 2, 1, 0)[1]
    np.testing.assert_allclose(sf.solve(model, spec, epsilon=0.1).probability.ravel(), expected, atol=1e-6)


def test_singular_noise_from_several_sources():
    A, noise = (
        0.7 * np.eye(4) + 0.11 * np.eye(4, k=1),
        sf.Gaussian(gain=[[0.2, 0], [-0.7, 0], [0, 0], [0, 0.6]]),
    )
    model = sf.abstract(sf.LinearSystem(A, noise=noise, states=sf.Box([-2] * 4, 2)), cells=[5, 4, 3, 4])
    means = dense.means(A, np.zeros((4, 0)), 0, model.edges, np.zeros((1, 0)))
    line = dense.line_kernel(means[..., :2], [0.2, -0.7], model.edges[:2])
    rest = dense.independent_kernel(means[..., 2:], [0, 0.6], model.edges[2:])
    goal = sf.Box([-1, 0, -1, -1], 2)
    expected = (line[0, :, :, None] * rest[0, :, None, :]).reshape(240, 240) @ goal.contains(
        dense.centres(model.edges)
    )
    found = sf.solve(model, sf.Specification("X goal", {"goal": goal})).probability
    np.testing.assert_allclose(found.ravel(), expected, atol=1e-10)
    with pytest.raises(ValueError, match="singular"):
        sf.abstract(
            sf.LinearSystem(
                np.eye(3), noise=sf.Gaussian(gain=[[1, 0], [1, 1], [0, 1]]), states=sf.Box([0] * 3, 1)
            ),
            cells=2,
        )


def test_many_actions_get_a_wider_policy():
    model = sf.abstract(line(), cells=20, actions=300)
    solution = sf.solve(model, reach(), horizon=1)
    assert solution.policy.dtype == np.uint16 and solution.policy[0, 0, 10] == 299


@pytest.mark.parametrize("name", numpy_baseline.CASES)
def test_the_baseline_computes_the_same(name):
    case = numpy_baseline.CASES[name]
    np.testing.assert_allclose(same_work(case).probability, numpy_baseline.solve(case)[0], atol=1e-4)
