"""Speeds that change with the time of day, within a leg too (Ichoua, Gendreau and Potvin, 2003).

A leg's *usual* time is that at a factor of 1. Leaving later never arrives earlier.
"""

import math
from bisect import bisect_left, bisect_right
from typing import NamedTuple


class Traffic(NamedTuple):
    changes: tuple[float, ...]  # rising times
    factors: tuple[float, ...]  # of the speed: before the first change, which is 1, and then from each on

    def arrival(self, leaving: float, usual: float) -> float:
        period = bisect_right(self.changes, leaving)
        for change in self.changes[period:]:
            if (covered := (change - leaving) * self.factors[period]) >= usual:
                break
            leaving, usual, period = change, usual - covered, period + 1
        return leaving + usual / self.factors[period]

    def leaving(self, arrival: float, usual: float) -> float:
        """Return the time from which a leg ends at `arrival`."""
        period = bisect_left(self.changes, arrival)
        while period and (covered := (arrival - self.changes[period - 1]) * self.factors[period]) < usual:
            arrival, usual, period = self.changes[period - 1], usual - covered, period - 1
        return arrival - usual / self.factors[period]

    def covered(self, start: float, end: float) -> float:
        """Return the usual time of what is driven between two times."""
        periods = zip((-math.inf, *self.changes), (*self.changes, math.inf), self.factors, strict=True)
        return sum(max(0.0, min(end, closes) - max(start, opens)) * factor for opens, closes, factor in periods)


FREE_FLOW = Traffic((), (1.0,))
