import pytest

from . import campaign

PROBLEMS = 60


@pytest.mark.parametrize("seed", range(PROBLEMS))
def test_no_bound_is_refuted(seed):
    assert campaign.check(seed, PROBLEMS)["simulations"] >= 4
