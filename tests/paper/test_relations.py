"""Reductions, relations and the refined controller."""

import control
import numpy as np
import pytest
from scipy import stats

import surefoot as sf
from surefoot._paper.reduction import gramians
from surefoot._paper.relations import conditions
from surefoot._paper.relations.design import Designer
from surefoot._paper.relations.inequalities import Wishes
from surefoot._paper.relations.relation import errors_of
from surefoot._paper.route import reverse_relations
from surefoot._problems.problem import Problem
from surefoot._support.runtime import Runtime

from ..helpers import check_by_monte_carlo, line, reach
from ..oracles import dense

TOY_GAIN = [-0.7738, 0.9369, -0.6829]
load = sf.examples.load


@pytest.fixture(scope="module")
def toy_model():
    reduction = sf.reduce(load("toy").system, 1, gain=TOY_GAIN)
    return sf.abstract(reduction, cells=200, actions=[-0.285, 0, 0.285], domain=sf.Box(-10, 10))


def on_the_boundary(relation, count, random):
    z = random.normal(size=(count, len(relation.M)))
    return (
        relation.epsilon
        * (z / np.linalg.norm(z, axis=1, keepdims=True))
        @ np.linalg.inv(np.linalg.cholesky(relation.M))
    )


def check_conditions(relation, system):
    """A2 and the interface condition."""
    assert np.linalg.eigvalsh(relation.M - system.C.T @ system.C)[0] > -1e-9
    cells = dense.centres(relation.model.edges)
    inputs = (relation.model.actions @ relation.R.T)[:, None] + cells @ relation.Q.T + relation.input_offset
    feedback = relation.epsilon * np.sqrt(np.diag(relation.K @ np.linalg.solve(relation.M, relation.K.T)))
    if system.inputs is not None:
        assert np.all(inputs + feedback <= system.inputs.upper + 1e-9) and np.all(
            inputs - feedback >= system.inputs.lower - 1e-9
        )


def test_the_robot():
    case = load("robot")
    actions = dense.centres([np.linspace(-0.8 - 0.8 / 6, 0.8 + 0.8 / 6, 8)] * 2)
    relation = sf.relate(sf.abstract(case.system, cells=160, actions=actions), delta=0)
    assert relation.epsilon <= 0.1 and relation.delta == 0
    check_conditions(relation, case.system)
    result = sf.synthesize(case.system, case.spec, relation=relation)
    for start in case.starts:
        assert result.lower(start) >= 0.99
        check_by_monte_carlo("robot", result, start, 150)
        assert np.abs(result.simulate(start, seed=0).inputs).max() <= 1


def test_feedback_gets_only_the_room_that_the_actions_leave():
    model = sf.abstract(load("robot").system, cells=24, actions=7)
    with pytest.raises(ValueError, match=r"no relation.*Feasible: epsilon="):
        sf.relate(model, delta=0)
    tight = sf.abstract(line(0.95, 1), cells=40, actions=[-0.9, 0.9])
    relation = sf.relate(tight, delta=0)
    check_conditions(relation, tight.system)
    assert relation.epsilon == pytest.approx((0.125 - 0.1) / 0.05, rel=1e-3)


def test_the_coupling_compensator_on_the_car_parks():
    one = sf.relate(sf.abstract(load("carpark1d").system, cells=200, actions=7), epsilon=0.05)
    assert one.delta == pytest.approx(1 - 2 * stats.norm.cdf(-0.9 * 0.05 / 2)) and one.delta <= 0.0181
    two = sf.relate(sf.abstract(load("carpark2d").system, cells=200, actions=7, snap=1), epsilon=1.005)
    shift = 0.1 * 2**0.5 - 0.1 * 1.005
    assert 1 - 2 * stats.norm.cdf(-shift / 2) <= two.delta <= 0.0165
    assert not two.K.any()


def test_the_toy_reduces_as_in_the_paper(toy_model):
    small = toy_model.system
    found = [small.A.item(), small.B.item(), small.C.item(), abs(small.noise.gain.item())]
    np.testing.assert_allclose(found, [0.77076, -0.33511, 1, 0.09443], atol=6e-6)
    with pytest.raises(ValueError, match="pass -gain"):
        sf.reduce(load("toy").system, 1, gain=np.negative(TOY_GAIN))


@pytest.mark.parametrize("gain", [None, TOY_GAIN])
def test_the_toy_relation_and_its_controller(toy_model, gain):
    case, relation = load("toy"), sf.relate(toy_model, delta=0.03, gain=gain)
    assert relation.epsilon <= 1.05
    assert sf.relate(toy_model, epsilon=relation.epsilon, gain=gain).delta <= 0.032
    check_conditions(relation, case.system)
    result = sf.synthesize(case.system, case.spec, relation=relation)
    assert result.lower(case.starts[0]) > 0.8
    check_by_monte_carlo("toy", result, case.starts[0], 500)
    assert result.lower([2.45, 300, -300]) == 0
    assert result.upper(case.starts[0]) == 1 and "unbounded" in result.notes[0]


def test_an_infeasible_request_names_a_feasible_one(toy_model):
    with pytest.raises(ValueError, match="Feasible: epsilon=") as refusal:
        sf.relate(toy_model, epsilon=0.01)
    epsilon, delta = (
        float(part.split("=")[1]) for part in str(refusal.value).split(": ")[1].split(";")[0].split(" with ")
    )
    assert sf.relate(toy_model, epsilon=epsilon).delta <= 1.5 * delta


def test_the_tradeoff_has_its_closed_form():
    curve = sf.tradeoff(sf.abstract(load("carpark1d").system, cells=200, actions=7), deltas=[0, 0.005, 0.01])
    shifts = -2 * stats.norm.ppf((1 - curve.delta) / 2)
    np.testing.assert_allclose(curve.epsilon, (0.05 - shifts) / 0.1, rtol=2e-3)


def test_a_smaller_delta_costs_a_little_epsilon_each_time(toy_model):
    epsilons = [
        sf.relate(toy_model, delta=delta, gain=TOY_GAIN).epsilon for delta in (1e-3, 1e-4, 1e-5, 1e-6)
    ]
    assert np.all(np.diff(epsilons) > 0) and np.all(np.diff(epsilons) < 0.2)


def chain(scale=1.0, states=None):
    A = np.diag([0.9, 0.5, 0.3, 0.2, 0.1]) + np.diag([0.1] * 4, 1)
    noise = sf.Gaussian(gain=scale * np.array([0.2, 0.02, 0.01, 0.01, 0.01]))
    return sf.LinearSystem(
        A, scale * np.array([0.5, *[0.1] * 4]), np.eye(5)[0], noise=noise, inputs=sf.Box(-1, 1), states=states
    )


def test_the_default_gain_does_not_depend_on_the_units():
    poles = [sf.reduce(chain(scale), 1).system.A.item() for scale in (1e-3, 1, 1e3)]
    assert np.ptp(poles) < 1e-6


@pytest.mark.parametrize("states", [None, sf.Box([-5] * 5, 5)])
def test_a_plant_with_weak_inputs_is_reduced_automatically(states):
    result = sf.synthesize(chain(states=states), reach(), at=np.zeros(5))
    assert result.route == "relation" and result.lower(np.zeros(5)) >= 0.99


def test_the_building():
    case = load("building7d")
    result = sf.synthesize(case.system, case.spec, at=case.starts)
    assert result.route == "relation" and len(result.cells) <= 2
    assert result.lower(case.starts[0]) >= 0.99 and result.stop_reason == "gap met"
    check_conditions(result.relation, case.system)
    check_by_monte_carlo("building7d", result, case.starts[0], 2000)


@pytest.mark.parametrize("kind", ["feedback", "coupling", "reduction"])
def test_the_relation_is_left_no_more_often_than_delta(kind, toy_model):
    """Both models step by hand, from the worst related pairs."""
    random, count = np.random.default_rng(0), 100_000
    if kind == "reduction":
        system, model = load("toy").system, toy_model
        relation = sf.relate(model, delta=0.05, gain=TOY_GAIN)
    else:
        system = sf.LinearSystem(
            [[0.9, 0.3], [-0.1, 1.0]],
            np.eye(2),
            noise=sf.Gaussian(gain=[[0.5, 0], [0.2, 0.4]]),
            inputs=sf.Box([-1, -1], [1, 1]),
        )
        model = sf.abstract(
            system, cells=50, actions=[[-0.8, 0], [0.8, 0.9]], domain=sf.Box([-5, -5], [5, 5]), snap=2
        )
        relation = sf.relate(model, delta=0 if kind == "feedback" else 0.05)
    check_conditions(relation, system)
    small, width, G = model.system, np.array([axis[1] - axis[0] for axis in model.edges]), system.noise.gain
    first = dense.centres(model.edges)[0]
    xh, uh = random.choice(dense.centres(model.edges), count), random.choice(model.actions, count)
    e = on_the_boundary(relation, count, random)
    u = uh @ relation.R.T + xh @ relation.Q.T - e @ relation.K.T
    shift, w = e @ (np.linalg.pinv(G) @ relation.F).T, random.normal(size=(count, G.shape[1]))
    x = (xh @ relation.P.T + e) @ system.A.T + u @ system.B.T + w @ G.T
    coupled = random.random(count) < np.exp(np.sum(w**2 - (w - shift) ** 2, axis=1) / 2)
    mean = xh @ small.A.T + uh @ small.B.T
    mean = first + np.round((mean - first) / width * model.snap) * width / model.snap if model.snap else mean
    xh = first + np.round((mean + (w - shift) @ small.noise.gain.T - first) / width) * width
    e = x - xh @ relation.P.T
    left = ~coupled | (np.einsum("ki,ij,kj->k", e, relation.M, e) > relation.epsilon**2)
    assert left.sum() <= stats.binom.isf(1e-4, count, relation.delta)


def test_the_refined_controller_drives_the_abstraction_by_its_own_law():
    system = line(0.9, 0.5, sf.Gaussian(std=0.1))
    relation = sf.relate(sf.abstract(system, cells=50, actions=3), epsilon=0.1)
    result = sf.synthesize(system, reach(), relation=relation)
    runs = result.simulate(0.199, runs=40_000, steps=2, seed=0)
    xh = runs.abstract_states[:, :, 0]
    assert np.allclose(xh[:, 0], 0.1) and np.all(runs.inputs[:, 0] == 1)
    controllers = [result.controller(seed) for seed in range(4000)]
    for controller, path in zip(controllers, runs.states):
        controller(path[0]), controller(path[1])
    kept = np.array([controller.status == "running" for controller in controllers])
    assert 0.5 * relation.delta < 1 - kept.mean() < relation.delta + 0.02
    # A run that stays related is in a cell no more often than the abstraction is.
    for centre in (0.3, 0.5, 0.7, 0.9):
        chance = np.diff(stats.norm.cdf([centre - 0.1, centre + 0.1], 0.59, 0.1)).item()
        there = [abs(controller.abstract_state[0] - centre) < 0.01 for controller in controllers]
        assert np.mean(kept & there) < chance + 0.02


def test_a_mean_on_an_edge_goes_where_the_solver_sent_it():
    system = line(1, 1, sf.Gaussian(std=0), 1, inputs=sf.Box(-2, 2))
    relation = sf.relate(sf.abstract(system, cells=50, actions=[-0.09, 0.09], snap=2), delta=0)
    for horizon in (2, 5, 12):
        result = sf.synthesize(system, reach(-1, -0.87), relation=relation, horizon=horizon)
        sure = [x for x in relation.model.centers[0] if result.lower(x) > 0.5]
        assert len(sure) > 4 and all(result.simulate(x, runs=1).probability == 1 for x in sure)


def test_the_certificate_is_checked_without_the_solver(toy_model):
    errors = errors_of(toy_model)
    design = Designer(errors, Runtime(), Wishes(np.array([TOY_GAIN]))).least_epsilon(0.03)
    certificate = design.certificate
    assert conditions.verify(errors, certificate) == (design.epsilon, design.delta)
    assert design.delta >= stats.chi2.sf(certificate.radius**2, 1) > 0
    for wrong in (
        {"L": 1.05 * certificate.L},
        {"K": -certificate.K},
        {"radius": 2 * certificate.radius},
        {"R": 0 * certificate.R},
    ):
        assert conditions.verify(errors, certificate._replace(**wrong)) is None
    assert conditions.verify(errors._replace(room_up=np.array([0.3])), certificate) is None
    assert conditions.verify(errors._replace(residual=np.full(3, 0.01)), certificate) is None


def test_cells_whose_related_states_may_leave_fail():
    system, spec = line(1, 1, sf.Gaussian(std=0.01), 1), reach(-9, 9, "X goal")
    relation = sf.relate(sf.abstract(system, cells=20, actions=[[0.0]]), epsilon=0.3)
    assert sf.solve(relation.model, spec, epsilon=0.3).probability[-2] > 0.99
    assert sf.synthesize(system, spec, relation=relation).lower([[0.85], [0.55]]) == pytest.approx(
        [0, 1], abs=1e-6
    )


@pytest.mark.parametrize("a", [0.5, 1.0])
def test_the_reverse_relation_bounds_inputs_between_the_actions(a):
    system, spec = line(a, 2, sf.Gaussian(std=0.1)), reach(0.2, 0.45, "X goal")
    relation = sf.relate(sf.abstract(system, cells=200, actions=[-0.9, 0.9]), delta=0)
    best = np.diff(stats.norm.cdf([-0.125, 0.125], scale=0.1)).item()
    reverses = list(reverse_relations(Problem(system, spec, None, 0.01, None, Runtime()), relation))
    assert reverses
    for reverse in reverses:
        upper = sf.solve(reverse.model, spec, epsilon=reverse.epsilon, delta=reverse.delta, bound="upper")
        assert upper.probability[80:120].min() >= best
    result = sf.synthesize(system, spec, relation=relation)
    assert best <= result.upper(0) < 0.9 and result.decide(0, 0.95) == "impossible"


def test_an_upper_bound_across_a_reduction():
    A, noise = [[0.5, 0.01], [0, 0.3]], sf.Gaussian(std=[0.5, 0.1])
    system = sf.LinearSystem(
        A, [0.1, 0.1], [1, 0], noise=noise, states=sf.Box([-4, -4], [4, 4]), inputs=sf.Box(-1, 1)
    )
    relation = sf.relate(sf.abstract(sf.reduce(system, 1), cells=400, actions=9), delta=0.001)
    result = sf.synthesize(system, reach(0.5, 4, "X goal"), relation=relation)
    truth = stats.norm.sf(0.5, 0.1, 0.5)
    assert 0.1 < result.lower([0, 0]) < truth < result.upper([0, 0]) < 0.4
    assert result.upper([0, 3.9]) >= stats.norm.sf(0.5, 0.139, 0.5)


def test_gramians_solve_their_own_equations():
    A, B, C = np.array([[0.5, 0.9], [-0.1, 0.3]]), np.array([[1.0], [2.0]]), np.array([[1.0, -1.0]])
    reach, see = gramians(A, B, C)
    np.testing.assert_allclose([reach, see], [A @ reach @ A.T + B @ B.T, A.T @ see @ A + C.T @ C])


@pytest.mark.parametrize("method", ["matchdc", "truncate"])
def test_a_reduction_with_offsets_and_several_inputs_and_outputs(method):
    random = np.random.default_rng(3)
    A, B, C = 0.3 * random.normal(size=(6, 6)), random.normal(size=(6, 3)), random.normal(size=(2, 6))
    system = sf.LinearSystem(A, B, C, noise=sf.Gaussian(std=0.1, mean=0.2), offset=np.arange(6))
    K = control.dlqr(A, B, np.eye(6), np.eye(3))[0]
    reduction = sf.reduce(system, 3, gain=K, method=method)
    small, P, Q = reduction.system, reduction.P, reduction.Q
    xs = random.normal(size=3)
    x, u = P @ xs + reduction.state_offset, Q @ xs + reduction.input_offset
    np.testing.assert_allclose(
        A @ x + B @ u + system.offset + 0.2, P @ (small.A @ xs + small.offset) + reduction.state_offset
    )
    np.testing.assert_allclose(C @ x, small.C @ xs)
    # Balanced reduction errs by at most twice the dropped Hankel values, and so does the lost feedthrough.
    full, reduced = control.ss(A - B @ K, B, C, 0, True), control.ss(small.A, small.B, small.C, 0, True)
    worst = max(np.linalg.norm(full(z) - reduced(z), 2) for z in np.exp(1j * np.linspace(0, np.pi, 30)))
    assert worst <= (4 if method == "matchdc" else 2) * reduction.hankel_values[3:].sum()


def test_reduce_says_why_it_cannot():
    system = sf.LinearSystem(
        np.diag([0.5, 0.6, 0.7]), [1, 1, 1], [[1, 0, 1], [0, 1, 1]], noise=sf.Gaussian(std=1)
    )
    with pytest.raises(ValueError, match="1 inputs for 2 outputs"):
        sf.reduce(system, 2)
