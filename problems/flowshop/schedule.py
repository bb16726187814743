"""List scheduling on the host: from sequences to times in the user's own numbers, and back."""

import heapq
from typing import Any, NamedTuple

from agileopt.files.sources.documents import finite, solution_form
from agileopt.files.table.references import relocated
from agileopt.problems.flowshop.check import SolutionForm
from agileopt.problems.flowshop.model import Instance


class Orders(NamedTuple):
    sequences: list[list[int]]  # for each stage, the jobs in the order in which they get their machines
    trips: list[list[int]]


def run_stage(order: list[int], machines: int, times: list[Any], ready: list[Any]) -> list[tuple[int, Any]]:
    """Give each job in turn the first free machine. Returns machines and starts, and moves `ready` on."""
    free, placed = [(0, machine) for machine in range(min(machines, len(order)))], []
    for job in order:
        start = max(free[0][0], ready[job])
        ready[job] = start + times[job]
        placed.append((heapq.heapreplace(free, (ready[job], free[0][1]))[1], start))
    return placed


def full_solution(instance: Instance, orders: Orders) -> dict[str, Any]:
    jobs = len(instance.times)
    ready, operations = [0.0] * jobs, [list[dict[str, Any]]() for _ in range(jobs)]
    for order, machines, times in zip(orders.sequences, instance.machines, instance.times.T.tolist(), strict=True):
        for job, (machine, start) in zip(order, run_stage(order, machines, times, ready), strict=True):
            operations[job].append({"machine": machine, "start": start})
    clock, departures, arrivals = 0.0, [], []
    for trip in orders.trips:
        departures.append(clock := max(clock, *map(ready.__getitem__, trip)))
        nodes = [0, *instance.customers[trip].tolist(), 0]
        arrivals.append([clock := clock + leg for leg in instance.travel[nodes[:-1], nodes[1:]].tolist()])
    solution = {"operations": operations, "trips": orders.trips, "departures": finite(departures)}
    solution["arrivals"] = arrivals if clock < float("inf") else list(map(finite, arrivals))
    if instance.job_names:
        solution["job_names"] = list(instance.job_names)
        solution["trip_names"] = [list(map(instance.job_name, trip)) for trip in orders.trips]
    return solution


def orders_of(instance: Instance, solution: dict[str, Any]) -> Orders:
    """Return an earlier solution's orders, without the jobs that are gone and with the new ones last."""
    form, (jobs, stages) = solution_form(solution, SolutionForm), instance.times.shape
    now = relocated(range(len(form.operations)), form.job_names, instance.job_names, jobs)
    known = {job: steps for job, steps in zip(now, form.operations, strict=True) if job is not None and steps}

    def completed(order: list[Any]) -> list[int]:
        return [job for job in dict.fromkeys([*order, *range(jobs)]) if job is not None]

    def sequence(stage: int) -> list[int]:
        starts = {job: steps[min(stage, len(steps) - 1)].start for job, steps in known.items()}
        return completed(sorted(starts, key=lambda job: (starts[job], instance.times[job, stage], job)))

    delivery = completed([now[job] for trip in form.trips for job in trip if 0 <= job < len(now)])
    return Orders([sequence(stage) for stage in range(stages)], [delivery])
