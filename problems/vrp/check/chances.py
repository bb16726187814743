"""Whether each stop has its chance to be on time, by the checker's own simulation.

The result is an upper bound, so that no plan is refused by bad luck: it allows for the sampling error, leaves breaks out,
and takes traffic at its quickest.
"""

import math
from collections.abc import Iterator, Sequence
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from agileopt.problems.vrp.check.timing import Call
from agileopt.problems.vrp.model.instance import WITH_TOLERANCE, Instance

DAYS, SHIFTS = 16_384, 64  # each leg of a route takes its own stretch of one list of factors
STANDARD_ERRORS = 4  # that are allowed for
SEED = 1


@lru_cache(maxsize=4)
def _factors(spread: float) -> NDArray[np.float64]:
    variance = math.log1p(spread**2)
    return np.random.default_rng(SEED).lognormal(-variance / 2, math.sqrt(variance), DAYS * SHIFTS)


def risky_stops(
    instance: Instance, calls: Sequence[Call], driving: Sequence[float], departure: float, exempt: Sequence[int]
) -> Iterator[str]:
    """Yield the faults, each worded to follow "route 3". `driving` is the part of each call's time that is uncertain."""
    wanted, factors, clock = instance.on_time or 0.0, _factors(instance.travel_spread or 0.0), np.full(DAYS, departure)
    allowed = STANDARD_ERRORS * math.sqrt(wanted * (1 - wanted) / DAYS)
    for leg, ((node, time, windows, service), uncertain) in enumerate(zip(calls[:-1], driving, strict=False)):
        first = leg * (DAYS + 1) % (len(factors) - DAYS)
        clock += time - uncertain + factors[first : first + DAYS] * (uncertain / instance.top_speed)
        closed = -math.inf
        for opens, closes in windows:
            clock[(clock > closed) & (clock < opens)] = opens
            closed = closes * WITH_TOLERANCE
        chance = float(np.mean(clock <= min(closed, instance.stops.due.item(node) * WITH_TOLERANCE)))
        if chance + allowed < wanted and instance.is_stop[node] and node not in exempt:
            yield f"is on time at {instance.name(node)} with a chance of about {chance:.3f}, not {wanted:g}"
        clock += service
