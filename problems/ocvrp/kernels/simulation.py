"""Simulates a plan's delays: each lane drives every route through a day of its own."""

from typing import NamedTuple

from agileopt.kernel import Vector, below, block_sum, fork, publish, spread

DELAY_LEVELS = 4096


class Days(NamedTuple):
    legs: Vector  # by route
    room: Vector
    delays: Vector  # quantiles: `DELAY_LEVELS` of the whole distribution, then as many of its last level


def simulate_days(block: int, days: Days, punctual: Vector, root: int, count: int) -> None:
    """Count the days, of this block's, on which every route ends in time."""
    good_days = 0
    for day in spread(count):
        stream, draws, in_time = fork(fork(root, block), day), 0, True
        for route in range(len(days.legs)):
            delay = 0
            for _ in range(days.legs[route]):
                level = below(fork(stream, draws), DELAY_LEVELS * DELAY_LEVELS)
                coarse = level // DELAY_LEVELS
                delay += days.delays[coarse if coarse < DELAY_LEVELS - 1 else DELAY_LEVELS + level % DELAY_LEVELS]
                draws += 1
            in_time &= delay <= days.room[route]
        good_days += int(in_time)
    publish(punctual, block, block_sum(good_days))
