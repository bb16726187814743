"""Simulated annealing (Kirkpatrick, Gelatt and Vecchi, 1983): the cooling schedule that every search uses.

The engine measures a solve's progress in `PROGRESS_LEVELS` levels, by its clock or by its steps. The host tabulates a
temperature for each level, so that kernels need only integers. A step accepts a change that costs no more than
`tolerated_loss(stream, cooling.quantiles, temperature)`. That is the Metropolis rule with its random number drawn
first, which lets a step stop pricing a change as soon as it is too dear.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from agileopt.kernel.block import Vector
from agileopt.kernel.streams import exponential_quantiles

PROGRESS_LEVELS = 1024
QUANTILES = exponential_quantiles()


class CoolingSchedule(NamedTuple):
    """A temperature for each level of progress. `geometric_cooling` makes one, and `temperature_at` reads it.

    Attributes:
        temperatures: By level, in fixed point.
        fraction_bits: Their binary places.
        quantiles: The table that `tolerated_loss` takes.
    """

    temperatures: Vector
    fraction_bits: int
    quantiles: Vector


def geometric_cooling(
    first: float,
    last: float,
    *,
    unit: float = 1.0,
    fraction_bits: int = 0,
    levels: range = range(PROGRESS_LEVELS),
    quench: range | None = None,
) -> CoolingSchedule:
    """Tabulate, on the host, temperatures that fall by a constant factor from level to level.

    Args:
        first: The first temperature, in units. It must be above zero.
        last: The last one, likewise.
        unit: What both are multiplied by, such as a typical leg in the kernels' integers.
        fraction_bits: The binary places to keep, for temperatures that are a fraction of a scale that only the kernel
            knows.
        levels: The levels from the first temperature to the last. At all others the temperature is zero.
        quench: Levels over which the temperature also fades linearly to zero, where it stays.

    Returns:
        The schedule, to be a field of a search's data.
    """
    temperatures = np.zeros(PROGRESS_LEVELS)
    temperatures[levels.start : levels.stop] = _geometric(first, last, len(levels)) * unit
    if quench:
        temperatures *= np.clip((quench.stop - np.arange(PROGRESS_LEVELS)) / len(quench), 0, 1)
    return CoolingSchedule((temperatures * (1 << fraction_bits)).astype(np.int64), fraction_bits, QUANTILES)


@lru_cache
def _geometric(first: float, last: float, count: int) -> NDArray[np.float64]:
    return np.geomspace(first, last, count)


def temperature_at(cooling: CoolingSchedule, progress: int, scale: int) -> int:
    """Return the temperature of a step.

    Args:
        cooling: The search's schedule.
        progress: The level that the step was given.
        scale: What to multiply by: a cost that the kernel has measured, or else 1.
    """
    return (scale * cooling.temperatures[progress]) >> cooling.fraction_bits
