import pytest

from .. import campaign, model_campaign, tie_campaign, tube_campaign
from ..mutations import MUTATIONS, ROOT

PROBLEMS = 60


@pytest.mark.parametrize("seed", range(PROBLEMS))
def test_no_bound_is_refuted(seed):
    assert campaign.check(seed, PROBLEMS)["simulations"] >= 4


@pytest.mark.parametrize("first", range(0, PROBLEMS, 10))
def test_no_tube_and_no_verified_feedback_is_refuted(first):
    tallies = [tube_campaign.check(seed, PROBLEMS) for seed in range(first, first + 10)]
    assert sum(tally["of a lower bound from 0.2 to 0.95"] for tally in tallies) >= 2


@pytest.mark.parametrize("first", range(0, PROBLEMS, 10))
def test_no_tie_refutes_a_bound(first):
    tallies = [tie_campaign.check(seed, PROBLEMS) for seed in range(first, first + 10)]
    assert sum(tally["of a bound that says something"] for tally in tallies) >= 10


@pytest.mark.parametrize("first", range(0, PROBLEMS, 10))
def test_no_richer_model_refutes_a_bound(first):
    tallies = [model_campaign.check(seed, PROBLEMS) for seed in range(first, first + 10)]
    assert sum(tally["of a bound in (0.05, 0.95)"] for tally in tallies) >= 8


@pytest.mark.parametrize("term", MUTATIONS)
def test_each_mutation_still_finds_its_line(term):
    file, right, *_ = MUTATIONS[term]
    assert (ROOT / file).read_text(encoding="utf-8").count(right) == 1
