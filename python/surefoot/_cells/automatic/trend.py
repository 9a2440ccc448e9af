"""How much finer the next grid should be."""

from __future__ import annotations

from typing import NamedTuple

#: A round aims at this share of the gap, or its square if graded, and is worth having from this growth on.
_AIM, LEAST_GROWTH = 0.85, 1.3
#: The usual growth. The last round may have this many times as much.
STRIDE, _LAST = 4.0, 2.5


class Trend(NamedTuple):
    """How the gap of a ladder falls with the growth of its last grid."""

    gap: float
    work: float
    #: The growth that halves the gap is two to this power.
    power: float
    #: Whether each round also improves the grading, which short strides do best.
    is_graded: bool
    gain: float
    #: The work grows with this power of the cells.
    cost: float

    def work_at(self, growth: float) -> float:
        return self.work * growth**self.cost

    def growth_within(self, work: float) -> float:
        return max(work / self.work, 1e-9) ** (1 / self.cost)

    def growth_for(self, gap: float) -> float:
        return min(self.gap * self.gain / max(gap, 1e-9), 1e3) ** self.power

    def gap_after(self, growth: float) -> float:
        return self.gap * self.gain * growth ** (-1 / self.power)

    def stride(self, target: float, affordable: float) -> float:
        """The next growth. A step that would leave too little for a last, larger one is itself the last."""
        wanted = min(
            max(
                self.growth_for(_AIM ** (1 + self.is_graded) * target), 1.5**self.power, 2 ** (1 / self.cost)
            ),
            affordable,
        )
        usual = 2 * STRIDE if self.gap <= 0.5 and self.power > 1 and not self.is_graded else STRIDE
        usual, last = usual ** (1 / self.cost), (_LAST * usual) ** (1 / self.cost)
        return wanted if wanted < last else min(usual, max(affordable / 8, LEAST_GROWTH))
