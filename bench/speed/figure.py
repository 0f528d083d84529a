"""A measured figure with its spread, printed to the digits that hold."""

import math
import statistics
from collections.abc import Sequence
from typing import NamedTuple

# A new process places code and data elsewhere, which moves a time by about this share. Repeats
# within one process cannot see that, so no smaller spread is claimed or waited for.
LEAST_SPREAD = 0.02


class Figure(NamedTuple):
    value: float
    spread: float

    @classmethod
    def of(cls, repeats: Sequence[float]) -> "Figure":
        """Return the median of the repeats, and its distance from the farthest."""
        median = statistics.median(repeats)
        return cls(median, max(abs(repeat - median) for repeat in repeats))

    @property
    def is_settled(self) -> bool:
        return self.spread <= LEAST_SPREAD * self.value

    def __str__(self) -> str:
        """Round the spread up to one digit, and the value to the same place."""
        spread = max(self.spread, LEAST_SPREAD * self.value)
        places = -math.floor(math.log10(spread))
        digit = math.ceil(round(spread * 10**places, 9))
        if digit == 10:
            digit, places = 1, places - 1
        # However wide the spread, the value keeps its first digit.
        value = round(self.value, max(places, -math.floor(math.log10(self.value))))
        decimals = max(places, -math.floor(math.log10(value)), 0)
        return f"{value:,.{decimals}f} ± {digit / 10**places:,.{max(places, 0)}f}"
