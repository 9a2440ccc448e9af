import numpy as np
import pytest

import surefoot as sf


def probability(outputs, formula, regions, epsilon, bound="lower"):
    """Whether every letter near each output satisfies a formula of one step, or some letter."""
    model = sf.FiniteModel(np.eye(len(outputs))[None], outputs)
    return sf.solve(
        model, sf.Specification(formula, regions), epsilon=epsilon, bound=bound
    ).probability.tolist()


def test_regions_are_closed():
    for region in (sf.Box([0, 0], [1, 1]), sf.Ball([0, 0], 1), sf.Polytope([[1, 1]], [1])):
        assert region.contains([1, 0]) is True
        assert region.contains([[1.001, 0], [0, 0]]).tolist() == [False, True]


def test_touching_boxes_have_no_gap_along_their_seam():
    left, right = sf.Box([0, 0], [1, 2]), sf.Box([1, 0], [2, 2])
    assert probability([[1, 1], [1, 0.4]], "a", {"a": left | right}, 0.5) == [1, 0]
    assert probability([[1, 1], [1, 0.4]], "a | b", {"a": left, "b": right}, 0.5) == [1, 0]


def test_the_neighbourhood_is_a_euclidean_ball():
    square = [[0, 0], [1, 0], [1, 1], [0, 1]]
    for region in (sf.Box([0, 0], [1, 1]), sf.Polytope.from_vertices(square)):
        assert probability([[1.3, 1.3], [1.2, 1.2]], "!a", {"a": region}, 0.4) == [1, 0]
    assert probability([[0.5, 0], [0.7, 0], [1.5, 0]], "a", {"a": sf.Ball([0, 0], 1)}, 0.4) == [1, 0, 0]
    assert probability([[1.3, 0], [1.5, 0]], "a", {"a": sf.Ball([0, 0], 1)}, 0.4, "upper") == [1, 0]


def test_letters_of_random_boxes_are_those_that_occur():
    random = np.random.default_rng(0)
    lattice = np.stack(np.meshgrid(*2 * [np.arange(-1, 6, 0.025) + 0.0125]), axis=-1).reshape(-1, 2)
    for _ in range(8):
        corners = np.sort([[random.choice(6, 2, replace=False) for _ in range(2)] for _ in range(4)], axis=-1)
        a, b, c, d = (sf.Box(*corner.T) for corner in corners)
        good = ((a | b).contains(lattice) | d.contains(lattice)) & ~c.contains(lattice)
        points = random.uniform(0, 5, (60, 2))
        clearance = np.array([np.linalg.norm(lattice[~good] - point, axis=1).min() for point in points])
        found = np.array(probability(points, "(a | d) & !c", {"a": a | b, "c": c, "d": d}, 0.3))
        clear = np.abs(clearance - 0.3) > 0.03
        assert np.array_equal(found[clear], clearance[clear] > 0.3)


@pytest.mark.parametrize("origin", [0, 1e6, -1e9])
def test_a_polytope_far_from_the_origin_keeps_its_faces(origin):
    angles = np.arange(12) * np.pi / 6
    corners = np.column_stack([np.cos(angles), np.sin(angles)])
    polytope = sf.Polytope.from_vertices(origin + corners)
    assert len(polytope.b) == 12
    assert polytope.contains(origin + corners).all() and not polytope.contains(origin + 1.01 * corners).any()


def test_flat_empty_and_unbounded_regions():
    system = sf.LinearSystem(0.5 * np.eye(2), noise=sf.Gaussian(std=1), states=sf.Box([-6, -6], [6, 6]))

    def bounds(region):
        result = sf.synthesize(system, sf.Specification("X a", {"a": region}), cells=120)
        return result.lower([0, 0]), result.upper([0, 0])

    assert bounds(sf.Box([0, -1], [0, 1])) == pytest.approx((0, 0), abs=1e-9)
    assert bounds(sf.Polytope([[1, 0], [-1, 0]], [-1, -1])) == pytest.approx((0, 0), abs=1e-9)
    for half_plane in (sf.Box([0, -np.inf], np.inf), sf.Polytope([[-1, 0]], [0])):
        lower, upper = bounds(half_plane)
        assert 0.47 < lower < 0.5 < upper + 1e-8 < 0.53
    with pytest.raises(ValueError, match="flat"):
        sf.Polytope.from_vertices([[0, 0], [1, 1], [2, 2]])
