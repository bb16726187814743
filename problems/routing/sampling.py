"""Draws lognormal numbers on the device, for the simulations of uncertain travel times.

A draw is by inverse transform sampling from a table of quantiles. The last quantile has a finer table, because a
lognormal's tail is heavy.
"""

from functools import cache
from statistics import NormalDist

import numpy as np
from numpy.typing import NDArray

from agileopt.kernel import Vector, below

LEVELS = 4096
DAYS = 10_240  # of a simulation


def lognormal_quantiles(mean: float, deviation: float) -> NDArray[np.float64]:
    """Return the table for `draw`, given the moments of the logarithm: all `LEVELS`, then as many of the last one."""
    return np.exp(mean + deviation * _normal_quantiles())


@cache
def _normal_quantiles() -> NDArray[np.float64]:
    midpoints = (np.arange(LEVELS) + 0.5) / LEVELS
    return np.array([NormalDist().inv_cdf(share) for share in [*midpoints, *(1 - (1 - midpoints) / LEVELS)]])


def draw(stream: int, quantiles: Vector) -> int:
    level = below(stream, LEVELS * LEVELS)
    coarse = level // LEVELS
    return quantiles[coarse if coarse < LEVELS - 1 else LEVELS + level % LEVELS]
