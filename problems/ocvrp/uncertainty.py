"""Uncertain travel times: the risks that steer the search, and the simulation that measures its result.

A delay does not depend on its leg, so a route's chance to end in time depends only on its number of legs and its slack.
The search reads that from a table made by convolution, which has no sampling noise for it to exploit. The
table costs one inverse Fourier transform for each number of stops.
"""

import math
from statistics import NormalDist
from typing import Any

import numpy as np

from agileopt.kernel import fork
from agileopt.kernel.backend import upload_record
from agileopt.problem import Engine
from agileopt.problems.ocvrp.kernels.risk import SLACK_LEVELS, Risks
from agileopt.problems.ocvrp.kernels.simulation import SimulationData, simulate_days
from agileopt.problems.ocvrp.model import Instance
from agileopt.problems.ocvrp.prepare import Prepared
from agileopt.problems.routing.sampling import DAYS, lognormal_quantiles

RISK_UNITS = 1 << 24  # of the kernels, in a risk of 1, which is a chance of 1/e to end in time
GREATEST_RISK = 30.0  # of a route that is certain to be late
ANY_RISK = 1 << 46  # a budget that every plan keeps to
CELLS_PER_LEVEL = 16  # the convolution's grid is so many times finer than the table's
MOST_STOPS = 250  # on one route; more count as certain to be late
DAMPING = 12.0  # an exponent; it keeps the Fourier transform from wrapping long delays around to short ones
DAYS_PER_BLOCK = 32  # of a simulation
BLOCKS = DAYS // DAYS_PER_BLOCK
FIRST_PLAN_DRAW = -2  # the label of the first plan's stream; later plans count down, and runs have labels from 0 up
Z_95 = 1.959964  # the normal quantile of a two-sided 95% interval


def risk_table(instance: Instance, prepared: Prepared) -> Risks:
    """Tabulate the risks, with every delay rounded up, and no limit on their sum."""
    assert instance.sigma is not None
    network, cells = prepared.network, SLACK_LEVELS * CELLS_PER_LEVEL + 1
    slack_bits = max(0, network.max_duration.bit_length() - SLACK_LEVELS.bit_length() + 1)
    most_stops = min(network.node_count, network.max_duration // max(1, network.service_time) + 1)
    cell = (1 << slack_bits) / CELLS_PER_LEVEL / prepared.scale
    logarithm = NormalDist(0, instance.sigma)
    cumulative = [0, 0, *(logarithm.cdf(math.log(cell * edge)) for edge in range(1, cells))]
    damping = np.exp(-DAMPING * np.arange(cells) / cells)
    one_leg = np.fft.rfft(np.diff(cumulative) * damping, 2 * (cells - 1))
    routes = np.cumprod(np.broadcast_to(one_leg, (1 + min(most_stops, MOST_STOPS), len(one_leg))), axis=0)
    in_time = np.cumsum(np.fft.irfft(routes)[:, :cells] / damping, axis=1)[:, ::CELLS_PER_LEVEL]
    risks = -np.log(np.clip(in_time, math.exp(-GREATEST_RISK), 1))
    risks[0] = 0
    if most_stops > MOST_STOPS:
        risks[-1] = GREATEST_RISK
    table = np.rint(risks * RISK_UNITS).astype(np.int64)
    return Risks(table=table, most_stops=len(table) - 1, slack_bits=slack_bits, budget=ANY_RISK)


def with_target(risks: Risks, reliability: float) -> Risks:
    return risks._replace(budget=int(-math.log(reliability) * RISK_UNITS) if reliability else ANY_RISK)


def simulate(
    engine: Engine, instance: Instance, prepared: Prepared, routes: list[list[int]], plan_number: int
) -> dict[str, Any]:
    """Return a plan's reliability and its 95% interval (Wilson's), from a stream that no run draws from."""
    assert instance.sigma is not None
    durations = [instance.leg_times(route).sum() + instance.service_time * len(route) for route in routes]
    delays = lognormal_quantiles(0.0, instance.sigma) * prepared.scale
    data = SimulationData(
        legs=np.array([len(route) + 1 for route in routes], np.int32),
        slack=((instance.max_duration - np.array(durations)) * prepared.scale).astype(np.int64),
        delays=np.minimum(delays, prepared.network.max_duration + 1).astype(np.int64),
    )
    backend = engine.backend
    punctual = backend.allocate(np.int64, BLOCKS)
    launch = backend.bind(simulate_days, upload_record(backend, data), punctual, integers=2)
    launch(range(BLOCKS), fork(fork(0, engine.seed), FIRST_PLAN_DRAW - plan_number), DAYS_PER_BLOCK)
    count = BLOCKS * DAYS_PER_BLOCK
    share, correction = int(backend.download(punctual).sum()) / count, Z_95**2 / count
    centre, half_width = (
        (share + correction / 2) / (1 + correction),
        math.sqrt(correction * (share * (1 - share) + correction / 4)) / (1 + correction),
    )
    return {
        "reliability": share,
        "reliability_interval": [max(0.0, min(share, centre - half_width)), min(1.0, max(share, centre + half_width))],
    }
