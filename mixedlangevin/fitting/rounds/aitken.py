"""Aitken acceleration: judge from the shifts between rounds how far the estimates have to go."""

from dataclasses import dataclass

import numpy as np

from mixedlangevin.arrays import Floats

# In standard errors: how far the estimates may have left to go, and how far they may hop to and
# fro. A raster's gradient jumps between cells, so the rounds need not have an exact fixed point.
_SETTLED, _HOPPING = 0.05, 0.25
_ROUNDS_BEFORE_HOPPING = 6
# A rate nearer 1 would leap more than ten rounds ahead on the evidence of two.
_SLOWEST = 0.9
# The cosine between two shifts above which they are taken to follow one geometric series.
_ALIGNED = 0.9


@dataclass(frozen=True)
class Aitken:
    """Shifts usually shrink by a steady factor, the rate, so their sum to come can be foreseen."""

    settled: bool = False
    leap: float = 0.0
    """How many more of the last shift are worth taking at once."""
    earlier: Floats | None = None
    rate: float = 0.5
    rounds: int = 0

    def after(self, shift: Floats) -> "Aitken":
        """With one more round's shift, in standard errors."""
        earlier, measured, is_steady = self.earlier, self.rate, False
        if earlier is not None and earlier.any():
            measured = float(shift @ earlier / (earlier @ earlier))
            is_steady = measured * np.linalg.norm(earlier) > _ALIGNED * np.linalg.norm(shift)
        rate, largest = float(np.clip(measured, 0, _SLOWEST)), np.abs(shift).max(initial=0)
        is_hopping = self.rounds + 1 >= _ROUNDS_BEFORE_HOPPING and measured <= 0
        settled = bool(largest < (_HOPPING if is_hopping else _SETTLED * (1 - rate)))
        leap = rate / (1 - rate) if is_steady and 0.4 < measured < 1 else 0.0
        return Aitken(settled, leap, None if leap else shift, measured, self.rounds + 1)

    def start(self, estimates: Floats, earlier: Floats) -> Floats:
        """Of the next round, after one that went from `earlier` to `estimates`."""
        return np.asarray(estimates + self.leap * (estimates - earlier))
