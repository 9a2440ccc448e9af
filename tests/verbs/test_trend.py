import pytest

from surefoot._cells.automatic.trend import Trend

FLAT = Trend(gap=0.4, work=1.0, power=2.0, is_graded=False, gain=1.0, cost=1.0)
SLOPED = FLAT._replace(power=1.0, is_graded=True)


@pytest.mark.parametrize("trend", [FLAT, SLOPED, SLOPED._replace(gain=0.5, cost=2.0)])
def test_forecasts_invert_each_other(trend):
    assert trend.gap_after(trend.growth_for(0.01)) == pytest.approx(0.01)
    assert trend.growth_within(trend.work_at(5)) == pytest.approx(5)


def test_a_gap_within_reach_is_aimed_at_in_one_round():
    assert 0.06 < SLOPED.gap_after(SLOPED.stride(0.1, 1000)) < 0.1


def test_a_far_gap_takes_short_rounds_and_leaves_room_for_the_last():
    assert (FLAT.stride(0.001, 1000), SLOPED.stride(0.001, 1000)) == (8, 4)
    assert SLOPED.stride(0.001, 16) == 2 and SLOPED.stride(0.001, 7) == 7
