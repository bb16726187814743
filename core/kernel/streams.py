"""Counter-based random numbers.

A stream is one 64-bit word and holds no state: `fork(stream, label)` is output number `label` of the SplitMix64
generator (Steele, Lea and Flood, with Stafford's mixer 13) that the stream seeds, and is itself a stream. Lanes that
fork alike draw alike without sharing memory. Use each stream for one draw, or for forking, never both.
"""

import numpy as np
from numpy.typing import NDArray

from agileopt.kernel.bits import wrapping_add, wrapping_multiply
from agileopt.kernel.block import Vector

GOLDEN_GAMMA = 0x9E3779B97F4A7C15 - (1 << 64)
FIRST_MULTIPLIER = 0xBF58476D1CE4E5B9 - (1 << 64)
SECOND_MULTIPLIER = 0x94D049BB133111EB - (1 << 64)
DRAW_BITS = 31
BETA_LEVELS = 64
GEOMETRIC_POSITIONS = 64
EXPONENTIAL_LEVELS = 1024
EXPONENTIAL_BITS = 10


def fork(stream: int, label: int) -> int:
    """Return an independent stream within a stream.

    Args:
        stream: The stream that a step was given, or one forked from it.
        label: Any integer. The same label gives the same stream.
    """
    word = wrapping_add(stream, wrapping_multiply(label + 1, GOLDEN_GAMMA))
    word = wrapping_multiply(word ^ ((word >> 30) & ((1 << 34) - 1)), FIRST_MULTIPLIER)
    word = wrapping_multiply(word ^ ((word >> 27) & ((1 << 37) - 1)), SECOND_MULTIPLIER)
    return word ^ ((word >> 31) & ((1 << 33) - 1))


def below(stream: int, count: int) -> int:
    """Draw uniformly from `range(count)`.

    Args:
        stream: A stream for this draw alone.
        count: The number of outcomes, at most 2^31.
    """
    return (((stream >> 33) & ((1 << DRAW_BITS) - 1)) * count) >> DRAW_BITS


def geometric(stream: int, thresholds: Vector, level: int) -> int:
    """Draw position k of a sorted list with probability β(1-β)^k, which is biased randomization.

    Args:
        stream: A stream for this draw alone.
        thresholds: What `geometric_thresholds` returned.
        level: Which of its 64 values of β to use, from 0.
    """
    draw = below(stream, 1 << DRAW_BITS)
    position = 0
    while draw < thresholds[level * GEOMETRIC_POSITIONS + position]:  # ends: a level's last threshold is 0
        position += 1
    return position


def geometric_thresholds(lowest_beta: float, highest_beta: float) -> NDArray[np.int32]:
    """Tabulate, on the host, the distribution of `geometric` for 64 evenly spaced values of β.

    Args:
        lowest_beta: The β of level 0.
        highest_beta: The β of the last level.

    Returns:
        P(position > k) for each β and 64 positions, of which the last takes the whole tail.
    """
    misses = 1 - np.linspace(lowest_beta, highest_beta, BETA_LEVELS)
    tails = np.cumprod(np.repeat(misses[:, None], GEOMETRIC_POSITIONS, axis=1), axis=1)
    tails[:, -1] = 0
    return np.minimum(tails * (1 << DRAW_BITS), (1 << DRAW_BITS) - 1).astype(np.int32).ravel()


def tolerated_loss(stream: int, quantiles: Vector, temperature: int) -> int:
    """Draw the greatest loss that annealing accepts in this step: exponential, with the temperature as its mean.

    To accept a change if its loss is at most this is the Metropolis rule.

    Args:
        stream: A stream for this draw alone.
        quantiles: Those of a `CoolingSchedule`.
        temperature: In the units of the loss, as from `temperature_at`.
    """
    return (temperature * quantiles[below(stream, EXPONENTIAL_LEVELS)]) >> EXPONENTIAL_BITS


def exponential_quantiles() -> NDArray[np.int32]:
    """Tabulate the unit exponential distribution for `tolerated_loss`."""
    midpoints = (np.arange(EXPONENTIAL_LEVELS) + 0.5) / EXPONENTIAL_LEVELS
    return np.rint(-np.log(midpoints) * (1 << EXPONENTIAL_BITS)).astype(np.int32)
