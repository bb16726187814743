"""The instance, a run's state, and production. A schedule is serial, so each lane works out one of its own.

The first stage takes the jobs in a given order, and each later one as they come, but for a bias on a job's turn. That
reaches every schedule that no job could start earlier in.
"""

from collections.abc import Iterable
from typing import NamedTuple

from agileopt.kernel import Vector, lane, publish, spread, width
from agileopt.kernel.block import stride

BENCHES = 32  # lanes that try candidates
JOB_BITS = 11
JOB_MASK = (1 << JOB_BITS) - 1
MAKESPAN, DRIVING, BEST = 0, 1, 2  # the gauges of both searches


class Shop(NamedTuple):
    jobs: int
    machines: Vector
    times: Vector  # [stage, job]
    volume: Vector
    customer: Vector
    capacity: int
    nodes: int
    travel: Vector


class Plan(NamedTuple):
    turns: Vector  # [stage, position]: the jobs in the order in which they start
    delivery: Vector
    opens_trip: Vector  # by position of delivery
    ready: Vector  # by job: when it is finished


class Bench(NamedTuple):
    """Scratch: a candidate for each lane, interleaved so that lanes touch neighbouring words."""

    plan: Plan
    keys: Vector
    free: Vector  # when a stage's machines are, in rising order
    back: Vector  # by number of jobs delivered
    driven: Vector
    links: Vector


class Data(NamedTuple):
    shop: Shop
    initial: Vector  # an earlier plan's first turns and delivery, or nothing
    initial_bias: Vector
    tail: Vector  # by job: its time after the bottleneck, and its round trip
    thesis_order: Vector
    thresholds: Vector
    temperatures: Vector
    quantiles: Vector
    tries: int  # candidates in a step
    mean_time: int


class Run(NamedTuple):
    plan: Plan
    bias: Vector  # [stage, job]
    bench: Bench
    gauges: Vector
    best: Vector  # turns, delivery and the openings of trips


class Nudge(NamedTuple):
    """A change to one job's bias at one stage; at stage 0, it clears the job's biases."""

    job: int
    stage: int
    bias: int


def benches() -> int:
    return min(width(), BENCHES)


def own(index: int) -> int:
    """Return where this lane's bench has an element."""
    return index * benches() + lane()


def own_share(count: int) -> Iterable[int]:
    return stride(lane(), count if lane() < BENCHES else 0, benches())


def produce(shop: Shop, run: Run, nudge: Nudge) -> None:
    """Schedule the bench's first turns."""
    bench, jobs, free = run.bench, shop.jobs, run.bench.free
    turns, ready, keys = bench.plan.turns, bench.plan.ready, bench.keys
    for stage in range(len(shop.machines)):
        row, machines = stage * jobs, shop.machines[stage]
        for machine in range(machines):
            free[own(machine)] = 0
        for position in range(jobs if stage else 0):
            job = turns[own(row - jobs + position)]
            bias = run.bias[row + job]
            if job == nudge.job:
                bias = nudge.bias if nudge.stage in (0, stage) else bias
            key, slot = (ready[own(job)] + bias) << JOB_BITS | job, position
            while slot > 0 and keys[own(slot - 1)] > key:
                keys[own(slot)], slot = keys[own(slot - 1)], slot - 1
            keys[own(slot)] = key
        for position in range(jobs):
            job = keys[own(position)] & JOB_MASK if stage else turns[own(position)]
            end = max(free[own(0)], ready[own(job)] if stage else 0) + shop.times[row + job]
            turns[own(row + position)], ready[own(job)] = job, end
            for machine in range(1, machines):
                other = free[own(machine)]
                free[own(machine - 1)], end = min(other, end), max(other, end)
            free[own(machines - 1)] = end


def adopt(run: Run, bench_lane: int, produced: bool) -> None:
    """Take on a lane's candidate. The caller syncs, before and after."""
    source, plan = run.bench.plan, run.plan
    for index in spread(len(plan.turns) if produced else 0):
        plan.turns[index] = source.turns[index * benches() + bench_lane]
    for index in spread(len(plan.delivery)):
        slot = index * benches() + bench_lane
        plan.delivery[index], plan.opens_trip[index], plan.ready[index] = (
            source.delivery[slot],
            source.opens_trip[slot],
            source.ready[slot],
        )


def keep_if_best(run: Run, makespan: int) -> None:
    plan, turns = run.plan, len(run.plan.turns)
    if makespan < run.gauges[BEST]:
        for index in spread(turns):
            run.best[index] = plan.turns[index]
        for index in spread(len(plan.delivery)):
            run.best[turns + index] = plan.delivery[index]
            run.best[turns + len(plan.delivery) + index] = plan.opens_trip[index]
        publish(run.gauges, BEST, makespan)


def travel_time(shop: Shop, start: int, end: int) -> int:
    return shop.travel[start * shop.nodes + end]


def moved(position: int, first: int, count: int, target: int) -> int:
    """Return where an element comes from once `count` of them from `first` on are moved to begin at `target`."""
    if target <= position < target + count:
        return first + position - target
    rest = position if position < target else position - count
    return rest if rest < first else rest + count


def report(data: Data, run: Run) -> int:
    return run.gauges[BEST]
