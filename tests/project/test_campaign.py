import pytest

from .. import campaign
from ..mutations import MUTATIONS, ROOT

PROBLEMS = 60


@pytest.mark.parametrize("seed", range(PROBLEMS))
def test_no_bound_is_refuted(seed):
    assert campaign.check(seed, PROBLEMS)["simulations"] >= 4


@pytest.mark.parametrize("term", MUTATIONS)
def test_each_mutation_still_finds_its_line(term):
    file, right, *_ = MUTATIONS[term]
    assert (ROOT / file).read_text(encoding="utf-8").count(right) == 1
