"""List scheduling for a hybrid flow shop, and the state that both searches keep.

A stage takes its jobs in a sequence, and gives each to the first free machine. The first stage's sequence is given.
A later stage is first in, first out, except that a priority offset is added to each job's arrival time. With the
offsets, this reaches every schedule in which no job could start earlier.

Scheduling is serial, so each lane works out a candidate of its own, and the run's `Plan` changes only by
`accept_candidate`. A schedule costs O(jobs × machines), plus an insertion sort of nearly sorted jobs for each stage.
"""

from collections.abc import Iterable
from typing import NamedTuple

from agileopt.kernel import Vector, lane, publish, spread, width
from agileopt.kernel.block import stride

MOST_CANDIDATES = 32  # lanes that work out a candidate at once
JOB_BITS = 11  # a queue's key is a time, followed by a job in this many bits
JOB_MASK = (1 << JOB_BITS) - 1
NO_JOB = -1
FACTORY = 0
# The entries of `Run.search_state`. A makespan here is the vehicle's last return.
MAKESPAN, DRIVING_TIME, BEST_MAKESPAN = SEARCH_STATE = range(3)


class Shop(NamedTuple):
    jobs: int
    machines: Vector  # by stage: how many it has
    times: Vector  # [stage, job]
    volume: Vector  # by job
    customer: Vector  # by job
    capacity: int
    nodes: int
    travel: Vector  # [from, to]


class Plan(NamedTuple):
    sequences: Vector  # [stage, position]: the jobs in the order in which they get their machines
    delivery: Vector  # the jobs in the order of delivery
    opens_trip: Vector  # by position of delivery: whether a new trip begins with it
    completion: Vector  # by job: when it leaves the last stage that has been scheduled


class Candidates(NamedTuple):
    """Scratch for each lane, indexed through `own`. It is interleaved, so that lanes touch neighbouring words."""

    plan: Plan
    queue: Vector  # keys of a time and a job, in rising order
    free_times: Vector  # when a stage's machines fall free, in rising order


class Run(NamedTuple):
    plan: Plan
    offsets: Vector  # [stage, job]: the priority offsets
    candidates: Candidates
    search_state: Vector
    best: Vector  # the sequences, the order of delivery and `opens_trip`


class OffsetChange(NamedTuple):
    """A new priority offset for a job at one stage. Stage 0 has no offsets, and stands for all the others."""

    job: int
    stage: int
    offset: int


def candidate_lanes() -> int:
    return min(width(), MOST_CANDIDATES)


def own(index: int) -> int:
    """Return where this lane's candidate has an element."""
    return index * candidate_lanes() + lane()


def own_share(count: int) -> Iterable[int]:
    """Return which of `count` candidates this lane works out."""
    return stride(lane(), count if lane() < MOST_CANDIDATES else 0, candidate_lanes())


def schedule_production(shop: Shop, run: Run, count: int, change: OffsetChange) -> None:
    """Take the first `count` jobs of the candidate's first sequence through all stages."""
    for stage in range(len(shop.machines)):
        queue_by_arrival(shop, run, stage, count if stage else 0, change)
        schedule_stage(shop, run.candidates, stage, count, stage > 0)


def queue_by_arrival(shop: Shop, run: Run, stage: int, count: int, change: OffsetChange) -> None:
    """Queue the jobs of the stage before by their completion there plus their offsets."""
    plan, row = run.candidates.plan, stage * shop.jobs
    for position in range(count):
        job = plan.sequences[own(row - shop.jobs + position)]
        offset = run.offsets[row + job]
        if job == change.job:
            offset = change.offset if change.stage in (0, stage) else offset
        enqueue(run.candidates.queue, position, (plan.completion[own(job)] + offset) << JOB_BITS | job)


def enqueue(queue: Vector, length: int, key: int) -> None:
    """Insert a key among the `length` sorted keys of this lane's queue."""
    slot = length
    while slot > 0 and queue[own(slot - 1)] > key:  # ends: the slot falls
        queue[own(slot)], slot = queue[own(slot - 1)], slot - 1
    queue[own(slot)] = key


def schedule_stage(shop: Shop, candidates: Candidates, stage: int, count: int, is_queued: bool) -> None:
    """Give each job the first free machine, in the order of the queue or else of the candidate's sequence."""
    sequences, completion, free_times = candidates.plan.sequences, candidates.plan.completion, candidates.free_times
    row, machines = stage * shop.jobs, shop.machines[stage]
    for machine in range(machines):
        free_times[own(machine)] = 0
    for position in range(count):
        job = candidates.queue[own(position)] & JOB_MASK if is_queued else sequences[own(row + position)]
        end = max(free_times[own(0)], completion[own(job)] if stage else 0) + shop.times[row + job]
        sequences[own(row + position)], completion[own(job)] = job, end
        for machine in range(1, machines):
            other = free_times[own(machine)]
            free_times[own(machine - 1)], end = min(other, end), max(other, end)
        free_times[own(machines - 1)] = end


def accept_candidate(run: Run, its_lane: int, has_sequences: bool) -> None:
    """Make a lane's candidate the run's plan. The caller syncs, before and after."""
    source, plan = run.candidates.plan, run.plan
    for index in spread(len(plan.sequences) if has_sequences else 0):
        plan.sequences[index] = source.sequences[index * candidate_lanes() + its_lane]
    for index in spread(len(plan.delivery)):
        slot = index * candidate_lanes() + its_lane
        plan.delivery[index], plan.opens_trip[index], plan.completion[index] = (
            source.delivery[slot],
            source.opens_trip[slot],
            source.completion[slot],
        )


def keep_if_best(run: Run, makespan: int) -> None:
    plan, operations = run.plan, len(run.plan.sequences)
    if makespan < run.search_state[BEST_MAKESPAN]:
        for index in spread(operations):
            run.best[index] = plan.sequences[index]
        for index in spread(len(plan.delivery)):
            run.best[operations + index] = plan.delivery[index]
            run.best[operations + len(plan.delivery) + index] = plan.opens_trip[index]
        publish(run.search_state, BEST_MAKESPAN, makespan)


def travel_time(shop: Shop, start: int, end: int) -> int:
    return shop.travel[start * shop.nodes + end]


def source_after_shift(position: int, first: int, count: int, target: int) -> int:
    """Return where an element comes from once `count` of them from `first` on are moved to begin at `target`."""
    if target <= position < target + count:
        return first + position - target
    rest = position if position < target else position - count
    return rest if rest < first else rest + count
