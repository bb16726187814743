"""Monte Carlo simulation of routes whose legs take uncertain times.

A block simulates some of one route's days, and each lane a few of those. A day costs one draw for each leg.
"""

from typing import NamedTuple

from agileopt.kernel import Vector, atomic_add, fork, spread, sync
from agileopt.problems.routing.sampling import DAYS, draw

BLOCK_BITS = 4  # 2^this blocks share a route's days
FACTOR_BITS = 16  # the binary places of a factor
# The columns of `Routes.calls`. FIXED is the time of pauses and breaks on the way, and RESTED the soonest that those end.
DRIVING, FIXED, RESTED, SERVICE, DEADLINE, FIRST_WINDOW, COLUMNS = range(7)


class Routes(NamedTuple):
    first_call: Vector  # by route, and one more
    departure: Vector  # these two, by route
    stream: Vector
    calls: Vector  # a row for each stop and reload, and one more
    windows: Vector  # the start and the end of each
    factors: Vector  # their quantiles


def count_late_days(block: int, routes: Routes, late: Vector) -> None:
    """Fill in this block's column of `late`, which has a row for each call."""
    route, column = block >> BLOCK_BITS, block & (1 << BLOCK_BITS) - 1
    first, end = routes.first_call[route], routes.first_call[route + 1]
    for index in spread(end - first):
        late[(first + index << BLOCK_BITS) + column] = 0
    sync()  # the counts are cleared
    for day in spread(DAYS >> BLOCK_BITS):
        stream, clock = fork(routes.stream[route], (day << BLOCK_BITS) + column), routes.departure[route]
        for call in range(first, end):
            row = call * COLUMNS
            driving = routes.calls[row + DRIVING] * draw(fork(stream, call - first), routes.factors) >> FACTOR_BITS
            clock = max(clock + driving + routes.calls[row + FIXED], routes.calls[row + RESTED])
            for window in range(routes.calls[row + FIRST_WINDOW], routes.calls[row + COLUMNS + FIRST_WINDOW]):
                if clock <= routes.windows[2 * window + 1]:
                    clock = max(clock, routes.windows[2 * window])
                    break
            if clock > routes.calls[row + DEADLINE]:
                atomic_add(late, (call << BLOCK_BITS) + column, 1)
            clock += routes.calls[row + SERVICE]
