"""Monte Carlo simulation of a plan's reliability.

Each lane simulates days of its own. A day costs one draw for each leg.
"""

from typing import NamedTuple

from agileopt.kernel import Vector, block_sum, fork, publish, spread
from agileopt.problems.routing.sampling import draw


class SimulationData(NamedTuple):
    legs: Vector  # by route: how many it has
    slack: Vector  # by route: the delay that it can take
    delays: Vector  # their quantiles


def simulate_days(block: int, data: SimulationData, punctual: Vector, root: int, count: int) -> None:
    """Count the days, of this block's, on which every route ends in time."""
    punctual_days = 0
    for day in spread(count):
        stream, draws, in_time = fork(fork(root, block), day), 0, True
        for route in range(len(data.legs)):
            delay = 0
            for _ in range(data.legs[route]):
                delay += draw(fork(stream, draws), data.delays)
                draws += 1
            in_time &= delay <= data.slack[route]
        punctual_days += int(in_time)
    publish(punctual, block, block_sum(punctual_days))
