"""Scores a schedule and its trips from the user's own numbers."""

import itertools
import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import Any

from agileopt.files.sources.documents import Number, Strict, solution_form
from agileopt.problem import Verdict
from agileopt.problems.flowshop.model import TOLERANCE, Instance


class Operation(Strict, kw_only=True):
    machine: int
    start: Number


class SolutionForm(Strict, kw_only=True):
    operations: list[list[Operation]]
    trips: list[list[int]]
    job_names: list[str] | None = None
    # What follows from those, and is not read.
    trip_names: Any = None
    departures: Any = None
    arrivals: Any = None


def check(instance: Instance, solution: dict[str, Any]) -> Verdict:
    form, (jobs, stages) = solution_form(solution, SolutionForm), instance.times.shape
    if len(form.operations) != jobs or any(len(operations) != stages for operations in form.operations):
        return Verdict(None, [f'"operations" must give each of the {jobs} jobs its {stages} stages'])
    loaded = Counter(job for trip in form.trips for job in trip)
    if strays := [job for job in loaded if not 0 <= job < jobs]:
        return Verdict(None, [f"job {job} is on a trip, and the jobs are 0 to {jobs - 1}" for job in strays])
    times, clock = instance.times.tolist(), 0.0
    broken = list(_production_faults(instance, form.operations, times))
    broken += [
        f"{instance.job_name(job)} is " + (f"delivered {loaded[job]} times" if loaded[job] else "not delivered")
        for job in range(jobs)
        if loaded[job] != 1
    ]
    for number, trip in enumerate(form.trips, 1):
        if (volume := math.fsum(instance.volumes[trip].tolist())) > instance.capacity * (1 + TOLERANCE):
            broken.append(f"trip {number} carries {volume:.10g}, and the capacity is {instance.capacity:.10g}")
        clock = max([clock, *(form.operations[job][-1].start + times[job][-1] for job in trip)])
        for start, end in itertools.pairwise([0, *instance.customers[trip].tolist(), 0]):
            clock += float(instance.travel[start, end])
            if math.isinf(instance.travel[start, end]):
                broken.append(f"no road leads from {instance.node_name(start)} to {instance.node_name(end)}")
    return Verdict(clock if math.isfinite(clock) else None, broken)


def _production_faults(
    instance: Instance, operations: list[list[Operation]], times: list[list[float]]
) -> Iterator[str]:
    queues = defaultdict(list)
    for job, (steps, durations) in enumerate(zip(operations, times, strict=True)):
        ready = 0.0
        for stage, (step, duration) in enumerate(zip(steps, durations, strict=True)):
            name = instance.job_name(job)
            if not 0 <= step.machine < instance.machines[stage]:
                yield f"{name} is on machine {step.machine}, which {instance.stage_name(stage)} does not have"
            if step.start < ready * (1 - TOLERANCE):
                yield f"{name} starts {instance.stage_name(stage)} at {step.start:.10g}, and is ready at {ready:.10g}"
            ready = step.start + duration
            queues[stage, step.machine].append((step.start, ready, job))
    for (stage, machine), queue in queues.items():
        busy_until, holder = -math.inf, 0
        for start, end, job in sorted(queue):
            if start < busy_until * (1 - TOLERANCE):
                both = f"{instance.job_name(holder)} and {instance.job_name(job)}"
                yield f"{both} overlap on machine {machine} of {instance.stage_name(stage)}"
            busy_until, holder = max((busy_until, holder), (end, job))
