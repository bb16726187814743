"""The lognormal distribution of a leg's time, as a factor with mean 1."""

import math
from statistics import NormalDist


def normal_quantile(chance: float) -> float:
    return NormalDist().inv_cdf(chance)


def log_moments(spread: float) -> tuple[float, float]:
    """Return the mean and the standard deviation of the factor's logarithm, for its coefficient of variation."""
    variance = math.log1p(spread * spread)
    return -variance / 2, math.sqrt(variance)


def factor_at(chance: float, spread: float) -> float:
    """Return the factor that a leg stays within with this chance."""
    mean, deviation = log_moments(spread)
    return math.exp(mean + deviation * normal_quantile(chance))
