"""The service's reply to a request, in VROOM's output format."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from agileopt.errors import BackendError
from agileopt.model.result_data import ResultData
from agileopt.problem import Exchange, Verdict
from agileopt.problems.vrp.formats.vroom.plan_mode import planned_routes
from agileopt.problems.vrp.formats.vroom.request import TICKS, Request
from agileopt.problems.vrp.formats.vroom.routes import Fields, Route, Step, described, located, merged, total
from agileopt.problems.vrp.formats.vroom.translation import Translation
from agileopt.problems.vrp.model import route as timed
from agileopt.problems.vrp.model.instance import Instance
from agileopt.problems.vrp.model.path import BEFORE_SHIFT, first_start
from agileopt.problems.vrp.model.plan import plan_of
from agileopt.roads import Network

Check = Callable[[Instance, Fields], Verdict]
TOTALS = ("cost", "setup", "service", "duration", "waiting_time", "priority")
LEAST_SECONDS, TASKS_PER_SECOND = 1.0, 100  # of a search that the option `l` allows more time


def exchange(
    check: Check, origin: str, document: Mapping[str, Any], speed: float | None, roads: Network | None = None
) -> Exchange:
    request = Request(origin, document, speed, roads)
    if request.options.geometry and not request.has_points:
        request.warnings.append('There is no "geometry", since not every place has coordinates.')
    if request.options.plan_mode:
        planned = _reply(request, list(planned_routes(request)))
        return Exchange({}, lambda *_: planned, reply=planned)
    translation = Translation(request)

    def written(instance: Instance, result: ResultData) -> Fields:
        if not result.solution:
            raise BackendError(f"no routes were found: {result.violations[0]}")
        if broken := _faults(check, instance, result.solution):
            raise BackendError(f"no valid routes were found: {broken[0]}")
        request.warnings += result.warnings
        return answer(translation, instance, result.solution, result.stats["seconds"])

    def start(instance: Instance) -> Fields | None:
        given = {
            row: nodes
            for row, (index, *_) in enumerate(translation.vehicles_by_row)
            if (nodes := [node for step, node in request.steps_of(index) if step.type in ("job", "pickup", "delivery")])
        }
        for row, nodes in given.items():
            for fault in _faults(check, instance, {"routes": [nodes], "vehicles": [row]}):
                raise request.error(
                    f"vehicles[{translation.vehicles_by_row[row][0]}].steps", fault.removeprefix("route 1 ")
                )
        return {"routes": list(given.values()), "vehicles": list(given)} if given else None

    limit, useful = request.options.limit, max(LEAST_SECONDS, len(request.tasks) / TASKS_PER_SECOND)
    is_limited = isinstance(limit, int | float) and not isinstance(limit, bool) and limit >= 0
    return Exchange(translation.document, written, start, min(limit, useful) if is_limited else None)


def _faults(check: Check, instance: Instance, solution: Fields) -> list[str]:
    """A task that is not served is unassigned. Any other broken rule is an error."""
    all_optional = replace(instance, stops=instance.stops._replace(penalty=np.zeros(instance.node_count)))
    return list(check(all_optional, solution).violations)


def answer(translation: Translation, instance: Instance, solution: Fields, seconds: float = 0.0) -> Fields:
    request, idle = translation.request, [iter(indices) for indices in translation.vehicles_by_row]
    routes, is_timed = (
        {next(idle[row]): one for (row, _), one in plan_of(instance, solution).routes.items()},
        request.is_timed,
    )
    return _reply(request, [_fields(translation, index, routes[index], is_timed) for index in sorted(routes)], seconds)


def _fields(translation: Translation, index: int, route: timed.Route, is_timed: bool) -> Fields:
    """A break is a step even where it comes before the vehicle leaves, or after its return."""
    request, epoch, table = translation.request, translation.epoch, route.table
    vehicle, breaks, rested = request.vehicles[index], request.breaks_of(index), table.break_legs.count(BEFORE_SHIFT)
    departure, clock = table.departure + epoch, table.arrivals[-1] + epoch
    starts = {number: start + epoch for number, start in table.break_starts.items()}
    for pause in reversed(breaks[:rested]):
        by = max(pause.earliest, departure - pause.duration)
        departure = starts[pause.number] = max(min(by, closes) for opens, closes in pause.windows if opens <= by)
    for pause in breaks[len(table.break_legs) :]:
        starts[pause.number] = start = min(pause.latest, first_start(pause.windows, clock))
        clock = start + pause.duration
    legs = [*(max(0, leg) for leg in table.break_legs), *[len(route.nodes)] * (len(breaks) - len(table.break_legs))]
    steps: list[tuple[int, Step, float]] = [
        (leg, vehicle.breaks[number], starts[number]) for number, leg in enumerate(legs)
    ]
    steps += [
        (leg, node, start + epoch) for leg, (node, start) in enumerate(zip(route.nodes, table.starts, strict=True))
    ]
    _, in_order, times = zip(*sorted(steps, key=lambda step: step[0]), strict=True)
    return Route(request, vehicle, in_order).fields([round(time * TICKS) for time in (departure, *times)], is_timed)


def _reply(request: Request, routes: list[Fields], seconds: float = 0.0) -> Fields:
    visited = {(step["type"], step["job"]) for route in routes for step in route["steps"] if "job" in step}
    unassigned = [
        {"id": task.step.id, "type": task.type, **described(task.step.description), **located(task.location)}
        for task in request.tasks
        if (task.type, task.step.id) not in visited
    ]
    summary: Fields = {"routes": len(routes), "unassigned": len(unassigned)}
    for key in (*TOTALS, "distance") if request.has_distances else TOTALS:
        summary[key] = sum(route[key] for route in routes)
    for key in ("delivery", "amount", "pickup") if request.kinds else ():
        summary[key] = total([route[key] for route in routes], request.kinds)
    summary["violations"] = merged([violation for route in routes for violation in route["violations"]])
    summary["computing_times"] = {"loading": 0, "solving": round(1000 * seconds), "routing": 0}
    reply = {"code": 0, "summary": summary, "unassigned": unassigned, "routes": routes}
    return reply | ({"warnings": request.warnings} if request.warnings else {})
