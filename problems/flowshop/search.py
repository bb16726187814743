"""Sets up each method's search."""

from dataclasses import replace
from typing import Any

import numpy as np

from agileopt.base.pace import paced
from agileopt.engine.search import Search, restart_levels
from agileopt.errors import InputError
from agileopt.kernel import CoolingSchedule, geometric_cooling
from agileopt.problems.flowshop.baselines.variants import Variant, descent_search
from agileopt.problems.flowshop.buffers import lane_scratch, run_buffers
from agileopt.problems.flowshop.kernels import annealing
from agileopt.problems.flowshop.kernels.shop import FACTORY, MOST_CANDIDATES, Shop
from agileopt.problems.flowshop.kernels.split import Labels
from agileopt.problems.flowshop.model import Instance
from agileopt.problems.flowshop.scaling import NO_ROAD, bottleneck_stage, scaled_shop, time_scale
from agileopt.problems.flowshop.schedule import Orders, run_stage

MOST_PAPER_JOBS = 500  # a step of the thesis's method takes the square of this, and a route its cube
FIRST_TEMPERATURE, LAST_TEMPERATURE = 2.0, 0.004  # in mean times of an operation or a leg
# More jobs leave each one fewer steps in which to cool, so the first temperature falls with this power of their number.
TEMPERATURE_EXPONENT = 0.8
STEP_OPERATIONS = 200_000  # at most, over a step's candidates
MACHINES_PER_OPERATION = 4  # keeping this many machines sorted costs as much as scheduling an operation
RESTARTS = restart_levels(first=512, every=128)
RUN_SECONDS_PER_PAIR = 4e-4  # of jobs
DEFAULT_STEPS = 200  # per job
FINISHING_SECONDS, FINISHING_SECONDS_PER_OPERATION = 3e-4, 5e-6


def build_search(instance: Instance, method: str, variant: Variant, start: Orders | None) -> Search:
    jobs, stages = instance.times.shape
    if method != "best" and jobs > MOST_PAPER_JOBS:
        raise InputError(f"method {method} takes up to {MOST_PAPER_JOBS} jobs; method best takes these {jobs:,}")
    scale = time_scale(instance)
    shop = scaled_shop(instance, scale)
    return replace(
        _annealing_search(shop, start) if method == "best" else descent_search(shop, variant, method == "greedy"),
        objective_of=lambda score: score / scale if score < NO_ROAD else None,
        finishing_seconds=paced(FINISHING_SECONDS + FINISHING_SECONDS_PER_OPERATION * jobs * stages),
    )


def _annealing_search(shop: Shop, start: Orders | None) -> Search:
    round_trips = shop.travel[FACTORY, shop.customer] + shop.travel[shop.customer, FACTORY]
    mean_time = 1 + int(shop.times.mean())
    data = annealing.Data(
        shop=shop,
        start_orders=np.array([] if start is None else [start.sequences[0], np.concatenate(start.trips)], np.int32),
        start_offsets=np.empty(0, np.int64) if start is None else _priority_offsets(shop, start.sequences),
        tail=shop.times[bottleneck_stage(shop) + 1 :].sum(axis=0) + round_trips,
        cooling=_cooling(shop, mean_time),
        tries=_tries(shop),
        mean_time=mean_time,
    )
    state = annealing.State(run=run_buffers(shop), labels=Labels._make(lane_scratch(shop) for _ in Labels._fields))
    return Search(
        data,
        state,
        state.run.best,
        annealing.construct,
        annealing.report,
        annealing.step,
        default_steps=DEFAULT_STEPS * shop.jobs,
        restarts=RESTARTS,
        run_seconds=paced(RUN_SECONDS_PER_PAIR * shop.jobs**2),
    )


def _cooling(shop: Shop, mean_time: int) -> CoolingSchedule:
    legs = shop.travel[FACTORY, shop.customer]
    mean_leg = float(np.append(legs[legs < NO_ROAD], 1).mean())
    first = max(LAST_TEMPERATURE, FIRST_TEMPERATURE * shop.jobs**-TEMPERATURE_EXPONENT)
    return geometric_cooling(first, LAST_TEMPERATURE, unit=(mean_time + mean_leg) / 2)


def _tries(shop: Shop) -> int:
    """Return how many moves a step can afford."""
    jobs_per_trip = min(shop.jobs, 1 + shop.capacity / max(1, shop.volume.mean()))
    operations = shop.jobs * (len(shop.machines) + shop.machines.sum() / MACHINES_PER_OPERATION + jobs_per_trip)
    return int(np.clip(STEP_OPERATIONS // operations, 1, MOST_CANDIDATES))


def _priority_offsets(shop: Shop, sequences: list[list[int]]) -> Any:
    """Return the least offsets with which the stages take the jobs in these sequences."""
    offsets, ready = np.zeros(shop.times.shape, np.int64), [0] * shop.jobs
    for stage, sequence in enumerate(sequences):
        arrivals = np.array(ready)[sequence] - np.arange(shop.jobs)
        offsets[stage, sequence] = np.maximum.accumulate(arrivals) - arrivals
        run_stage(sequence, int(shop.machines[stage]), shop.times[stage].tolist(), ready)
    return offsets
