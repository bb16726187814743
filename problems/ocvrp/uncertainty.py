"""Uncertain travel times: the risks that steer the search, and the simulation that measures its result.

A delay does not depend on its leg, so a route's chance to end in time depends only on its number of legs and its room.
The search reads that from a table made by convolution, which has no sampling noise for it to exploit.
"""

import math
from functools import cache
from statistics import NormalDist
from typing import Any

import numpy as np
from numpy.typing import NDArray

from agileopt.backend import upload_record
from agileopt.kernel import fork
from agileopt.problem import Engine
from agileopt.problems.ocvrp.kernels.plan import ROOM_LEVELS, Risks
from agileopt.problems.ocvrp.kernels.simulation import DELAY_LEVELS, Days, simulate_days
from agileopt.problems.ocvrp.model import Instance
from agileopt.problems.ocvrp.prepare import Prepared

RISK_UNITS = 1 << 24  # in one natural logarithm
GREATEST_RISK = 30.0
ANY_RISK = 1 << 46
CELLS_PER_LEVEL = 16
MOST_STOPS = 250  # on one route; more count as certain to be late
DAMPING = 12.0  # keeps the transform from wrapping long delays around to short ones
BLOCKS, DAYS_PER_BLOCK = 320, 32
Z_95 = 1.959964


def risk_table(instance: Instance, prepared: Prepared) -> Risks:
    """Tabulate the risks, with every delay rounded up, and no limit on their sum."""
    assert instance.sigma is not None
    roads, cells = prepared.roads, ROOM_LEVELS * CELLS_PER_LEVEL + 1
    room_bits = max(0, roads.limit.bit_length() - ROOM_LEVELS.bit_length() + 1)
    possible = min(roads.node_count, roads.limit // max(1, roads.service) + 1)
    cell = (1 << room_bits) / CELLS_PER_LEVEL / prepared.scale
    logarithm = NormalDist(0, instance.sigma)
    shorter = [0, 0, *(logarithm.cdf(math.log(cell * edge)) for edge in range(1, cells))]
    damping = np.exp(-DAMPING * np.arange(cells) / cells)
    one_leg = np.fft.rfft(np.diff(shorter) * damping, 2 * (cells - 1))
    routes = np.cumprod(np.broadcast_to(one_leg, (1 + min(possible, MOST_STOPS), len(one_leg))), axis=0)
    in_time = np.cumsum(np.fft.irfft(routes)[:, :cells] / damping, axis=1)[:, ::CELLS_PER_LEVEL]
    risks = -np.log(np.clip(in_time, math.exp(-GREATEST_RISK), 1))
    risks[0] = 0
    if possible > MOST_STOPS:
        risks[-1] = GREATEST_RISK
    return Risks(np.rint(risks * RISK_UNITS).astype(np.int64), len(risks) - 1, room_bits, ANY_RISK)


def with_target(risks: Risks, reliability: float) -> Risks:
    return risks._replace(budget=int(-math.log(reliability) * RISK_UNITS) if reliability else ANY_RISK)


def simulate(
    engine: Engine, instance: Instance, prepared: Prepared, routes: list[list[int]], plan_number: int
) -> dict[str, Any]:
    """Return a plan's reliability and its 95% interval (Wilson's), from a stream that no run draws from."""
    assert instance.sigma is not None
    durations = [instance.leg_times(route).sum() + instance.service_time * len(route) for route in routes]
    days = Days(
        np.array([len(route) + 1 for route in routes], np.int32),
        ((instance.max_duration - np.array(durations)) * prepared.scale).astype(np.int64),
        np.minimum(np.exp(instance.sigma * _normal_quantiles()) * prepared.scale, prepared.roads.limit + 1).astype(
            np.int64
        ),
    )
    backend = engine.backend
    punctual = backend.allocate(np.int64, BLOCKS)
    launch = backend.bind(simulate_days, upload_record(backend, days), punctual, integers=2)
    launch(range(BLOCKS), fork(fork(0, engine.seed), -2 - plan_number), DAYS_PER_BLOCK)
    count = BLOCKS * DAYS_PER_BLOCK
    share, pull = int(backend.download(punctual).sum()) / count, Z_95**2 / count
    middle, reach = (share + pull / 2) / (1 + pull), math.sqrt(pull * (share * (1 - share) + pull / 4)) / (1 + pull)
    return {
        "reliability": share,
        "reliability_interval": [max(0.0, min(share, middle - reach)), min(1.0, max(share, middle + reach))],
    }


@cache
def _normal_quantiles() -> NDArray[np.float64]:
    midpoints = (np.arange(DELAY_LEVELS) + 0.5) / DELAY_LEVELS
    return np.array([NormalDist().inv_cdf(share) for share in [*midpoints, *(1 - (1 - midpoints) / DELAY_LEVELS)]])
