"""SciPy's laws as noise, against their own distribution functions."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy import special, stats

import surefoot as sf
from surefoot._problems import laws as _laws

from ..helpers import check_between, line, reach

newer = pytest.mark.skipif(not hasattr(stats, "Binomial"), reason="needs SciPy's newer laws")


def chance(law, low, high, size):
    """The bounds on one draw lying between low and high."""
    system = line(0, 0, sf.Independent([law]), size)
    result = sf.synthesize(system, reach(low, high, "X goal"), cells=2001)
    return result.lower(0), result.upper(0)


def test_a_table_that_is_coarse_against_the_cells_is_charged():
    law = stats.beta(0.05, 1, scale=1000)
    system = sf.LinearSystem(1, noise=sf.Independent([law]), states=sf.Box(-0.002, 0.002))
    x = np.linspace(-0.002, 0.002, 301)
    result = sf.synthesize(system, reach(0, 0.001, "X goal"), cells=200)
    check_between(result, x, law.cdf(0.001 - x) - law.cdf(-x), gap=1.01)
    assert any("laws[0] has steps of" in note for note in result.notes)


@pytest.mark.parametrize("shift", [-0.3, 0.1, 0.3, 1 / 3])
@pytest.mark.parametrize(
    "family", [lambda shift: stats.randint(-3, 4, shift), lambda shift: stats.binom(4, 0.5, loc=shift)]
)
def test_each_atom_of_a_shifted_law_counts_once(family, shift):
    system, plain = line(0, 0, sf.Independent([family(shift)]), 10), family(0)
    result = sf.synthesize(system, reach(shift + 0.5, 5, "X goal"), cells=200)
    assert (result.lower(0), result.upper(0)) == pytest.approx((plain.sf(0.5), plain.sf(0.5)), abs=1e-9)
    seam = sf.Specification("X(a & b)", {"a": sf.Box(-9, 2 + shift), "b": sf.Box(2 + shift, 9)})
    assert sf.synthesize(system, seam, cells=200).upper(0) >= plain.pmf(2)


def test_a_users_law_may_have_an_atom_on_a_grid_line():
    class Censored(stats.rv_continuous):
        def _cdf(self, x):
            return stats.norm.cdf(x) * (x >= 0)

        def _ppf(self, p):
            return stats.norm.ppf(p).clip(0)

    result = sf.synthesize(line(0, 0, sf.Independent([Censored()()])), reach(0, 0, "X goal"), cells=100)
    assert result.upper(0) >= 0.5


@newer
@pytest.mark.parametrize(
    "made", [lambda law: law, lambda law: 2 * law, lambda law: stats.Mixture([law, law], weights=[0.5, 0.5])]
)
def test_a_users_law_is_not_trusted_for_being_wrapped_by_scipy(made):
    class Censored:
        __make_distribution_version__ = "1.16.0"
        parameters, support = {"at": (-1, 1)}, (-np.inf, np.inf)

        def pdf(self, x, at):
            return stats.norm.pdf(x) * (x > at)

        def cdf(self, x, at):
            return stats.norm.cdf(x) * (x >= at)

        def icdf(self, p, at):
            return stats.norm.ppf(p).clip(at)

    noise = sf.Independent([made(stats.make_distribution(Censored())(at=0))])
    system = sf.LinearSystem(0, noise=noise, states=sf.Box(0, 4))
    assert sf.synthesize(system, reach(-np.inf, 0, "X goal"), cells=16).upper(1) >= 0.5


@newer
@pytest.mark.parametrize(
    ("law", "truth"),
    [
        (lambda: stats.truncate(stats.Normal(), 0, 3), stats.truncnorm(0, 3)),
        (lambda: stats.exp(stats.Normal()), stats.lognorm(1)),
        (lambda: stats.order_statistic(stats.Uniform(a=0, b=1), r=2, n=5), stats.beta(2, 4)),
        (lambda: stats.Binomial(n=5, p=0.3), stats.binom(5, 0.3)),
        (lambda: stats.make_distribution(stats.zipf)(a=2), stats.zipf(2)),
    ],
)
def test_the_newer_laws_agree_with_the_older(law, truth):
    lower, upper = chance(law(), 0.5, 2.5, 3)
    assert lower - 1e-9 <= truth.cdf(2.5) - truth.cdf(0.5) <= upper + 1e-9 < lower + 0.02


@pytest.mark.parametrize(
    ("law", "low", "high", "truth"),
    [
        (stats.zipf(2), 1.5, 3.5, (1 / 4 + 1 / 9) / special.zeta(2)),
        (stats.zipf(4), 0.5, 1.5, 1 / special.zeta(4)),
        (stats.yulesimon(1.1), 0.5, 1.5, 1.1 / 2.1),
        (stats.geom(1), 0.5, 1.5, 1),
        (stats.geom(1e-7), 0, 1e7, 1 - np.exp(-1)),
        (stats.randint(-1e7, 1e7, loc=0.5), 0, 5e6, 0.25),
        (stats.rv_discrete(values=(np.float32([0.1, 0.7]), np.float32([0.4, 0.6]))), 0.5, 1, 0.6),
    ],
)
def test_discrete_laws_that_are_heavy_tailed_wide_or_in_float32(law, low, high, truth):
    lower, upper = chance(law, low, high, 2 * high)
    assert lower - 1e-7 <= truth <= upper + 1e-7 < lower + 0.01


def test_a_law_with_its_atoms_out_of_reach_is_refused():
    class Far(stats.rv_discrete):
        def _pmf(self, k):
            return 1.0 * (k == 1e12)

    with pytest.raises(ValueError, match=r"laws\[0\] has no mass .* list its atoms"):
        sf.Independent([Far()])


def test_quantiles_that_scipy_cannot_find_are_done_without():
    class Failing(stats.rv_continuous):
        def _cdf(self, x):
            return special.expit(x)

        def _ppf(self, p):
            if (np.abs(p - 0.5) > 0.49999).any():
                raise ValueError("no root")
            return special.logit(p)

    lower, upper = chance(Failing(), 0, 1, 2)
    assert lower <= special.expit(1) - 0.5 <= upper < lower + 0.01


def test_a_slow_law_gets_a_coarse_table_that_is_charged(monkeypatch):
    monkeypatch.setattr(_laws, "_SECONDS", 0)
    lower, upper = chance(stats.expon(), 0.1, 2.3, 5)
    assert lower <= np.exp(-0.1) - np.exp(-2.3) <= upper and upper - lower > 0.1


@pytest.mark.parametrize(
    "law",
    [
        stats.poisson(-1),
        stats.poisson(3, loc=np.inf),
        stats.norm(1j),
        stats.norm(0, np.inf),
        stats.rv_continuous(),
    ],
)
def test_a_law_with_bad_parameters_is_refused_by_name(law):
    with pytest.raises(ValueError, match=r"laws\[1\]"):
        sf.Independent([0, law])


def test_a_wide_law_keeps_its_atoms_while_they_fit():
    assert chance(stats.randint(-20000, 20001), -0.5, 0.5, 5)[0] == pytest.approx(1 / 40001)


def test_a_wide_law_with_atoms_off_the_integers_is_not_moved():
    class Spread:
        """Half of the mass at 0.1, and half on the integers up to 1e7."""

        rest = stats.randint(1, 1e7)

        def pmf(self, x):
            return (self.rest.pmf(x) + (x == 0.1)) / 2

        def cdf(self, x):
            return (self.rest.cdf(x) + (x >= 0.1)) / 2

        def ppf(self, p):
            return np.where(p <= 0.5, 0.1, self.rest.ppf(2 * p - 1))

    assert chance(Spread(), 0.3, 2, 3)[0] <= 1e-6


def test_mass_that_a_table_leaves_out_is_noted():
    result = sf.synthesize(line(0, 0, sf.Independent([stats.zipf(1.05)])), reach(), cells=10, horizon=1)
    assert any("leaves out 0.49 of its mass" in note for note in result.notes)


def test_a_users_pmf_is_read_only_where_it_matters():
    class Overflowing(stats.rv_discrete):
        def _pmf(self, k):
            return np.exp(-30.0) * 30.0**k / special.factorial(k)

    class Far(stats.rv_discrete):
        def _pmf(self, k):
            return stats.poisson.pmf(k, 2e6)

        def _ppf(self, p):
            return stats.poisson.ppf(p, 2e6)

    assert chance(Overflowing(), -0.5, 30.5, 100) == pytest.approx(2 * [stats.poisson.cdf(30, 30)])
    assert chance(Far()(loc=-2e6), -9e3, 0, 1e4) == pytest.approx((0.5, 0.5), abs=0.01)


def test_any_object_with_a_cdf_and_quantiles_is_a_law():
    plain = stats.uniform()
    law = SimpleNamespace(cdf=plain.cdf, icdf=plain.ppf, pmf=np.zeros_like, support=(0, 1), xk=[0, 1])
    assert chance(law, 0.2, 0.5, 1) == pytest.approx((0.3, 0.3), abs=0.01)


@newer
def test_scipys_own_law_has_no_atom_on_a_grid_line_once_wrapped():
    system = line(0, 0, sf.Independent([stats.make_distribution(stats.expon)()]), 4)
    assert sf.synthesize(system, reach(0, 1, "X goal"), cells=16).upper(0) < 1 - np.exp(-1) + 0.01


def test_quantiles_are_found_from_a_cdf_alone():
    law, levels = stats.skellam(300, 4000), np.array([1e-9, 0.25, 0.5, 0.9, 1 - 1e-9])
    found = _laws._bisected(law, levels)
    assert (law.cdf(found - 1) < levels).all() and (levels <= law.cdf(found)).all()


def test_mass_that_a_table_leaves_out_goes_to_no_other_atom():
    lower, upper = chance(stats.zipf(2), 0.5, 1.5, 3)
    assert lower == pytest.approx(6 / np.pi**2, abs=1e-9, rel=0) and upper >= 6 / np.pi**2 + 5e-7


def test_a_computed_pmf_gets_no_allowance_for_float32():
    class Heavy(stats.rv_discrete):
        def _pmf(self, k):
            return (0.5 + 1e-7) * (k < 2)

    with pytest.raises(ValueError, match="must sum to 1"):
        sf.Independent([Heavy()])


@pytest.mark.parametrize(
    ("law", "a"),
    [
        (stats.geom(5e-5), 0),
        (stats.geom(5e-5), 3000),
        (stats.randint(-50_000, 50_000), 0),
        (stats.norm(0, 3000), 400),
    ],
)
def test_a_law_much_wider_than_the_states(law, a):
    result = sf.synthesize(line(a, 0, sf.Independent([law]), 50), reach(0.5, 10.5, "X goal"), cells=200)
    for x in (0, -40, 30):
        truth = law.cdf(10.5 - a * x) - law.cdf(0.5 - a * x)
        assert result.lower(x) <= truth <= result.upper(x) < (0.03 if a else 1e-3)


def test_circular_laws_are_taken_only_where_they_do_not_wrap():
    for law in (stats.vonmises(2, loc=2), stats.vonmises(1, scale=3), stats.wrapcauchy(0.5, loc=1)):
        with pytest.raises(ValueError, match="circular"):
            sf.Independent([law])
    for law in (stats.vonmises(2), stats.vonmises(400, loc=1), stats.wrapcauchy(0.5)):
        result = sf.synthesize(line(0, 0, sf.Independent([law]), 8), reach(0, 1, "X goal"), cells=400)
        share = np.mean(np.abs(law.rvs(20_000, random_state=0) - 0.5) <= 0.5)
        assert result.lower(0) - 0.015 < share < result.upper(0) + 0.015


def test_an_indefinite_covariance_points_to_a_gain():
    with pytest.raises(ValueError, match="gain="):
        sf.Gaussian(cov=[[1, 0.3334], [0.3334, 0.1111]])
