"""A plan's tables: the routes, each driver's stops, and what is skipped."""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any

from agileopt.base.wording import counted, hours_and_minutes
from agileopt.problems.vrp.model.fleet_routes import read_routes
from agileopt.problems.vrp.model.instance import NO_PLACE, Instance
from agileopt.problems.vrp.model.plan import plan_of_rows
from agileopt.problems.vrp.model.revisions import compacted
from agileopt.problems.vrp.model.route import MOST_NAMED
from agileopt.problems.vrp.output import maps
from agileopt.problems.vrp.output.itinerary import LOAD_COLUMNS, Itineraries, load_labels
from agileopt.problems.vrp.output.sol import sol_text
from agileopt.report.model import Report, Sheet, Timeline, View
from agileopt.report.summary import MINUTES, with_unit
from agileopt.roads import network_of

DURATIONS = ("Duration", "Shift", "Waiting", "Wait", "Lateness", "Late")
MOST_DRIVER_SHEETS = 250  # more would make a workbook that nobody can open; "All stops" has every route
MOST_REASONS = 5  # for skipping, that the summary counts


def report(instance: Instance, solution: dict[str, Any]) -> Report:
    instance = compacted(instance)
    if "starts" not in solution:  # an earlier release saved it
        saved = dict(zip(solution["skipped"], solution["reasons"], strict=True))
        solution = plan_of_rows(instance, solution["routes"], solution["vehicles"]).solution(saved)
    solution = _completed(instance, solution)
    numbered = solution["routes"]
    if instance.parts:
        solution = {**solution, "routes": list(map(list, read_routes(instance, solution)[0].values()))}
    routes, skipped, drivers = solution["routes"], solution["skipped"], solution["vehicle_names"]
    itineraries = Itineraries(instance, solution)
    visits = itineraries.visits
    keys = [
        key
        for key in itineraries.columns
        if any(visit.get(key) not in (None, "") for route in visits for visit in route)
    ] or ["Name"]
    tables = [[[visit.get(key) for key in keys] for visit in route] for route in visits]
    left_out = [
        {"Name": instance.name(node), "Node": node, "Note": why}
        for node, why in zip(skipped, solution["reasons"], strict=True)
    ]
    all_keys = list(dict.fromkeys([*keys, *(left_out[0] if left_out else ())]))
    everything = [
        [driver, *map(visit.get, all_keys)]
        for driver, route in zip([*drivers, "skipped"], [*visits, left_out], strict=True)
        for visit in route
    ]
    sheets = [
        _overview(instance, solution, itineraries, drivers),
        Sheet("All stops", ["Driver", *all_keys], everything, repeated_rows=len(left_out)),
        *(
            [
                Sheet(
                    "Skipped", ["Name", "Node", "Reason"], [list(row.values()) for row in left_out], lists_unserved=True
                )
            ]
            if skipped
            else []
        ),
        *(Sheet(driver, keys, table) for driver, table in zip(drivers[:MOST_DRIVER_SHEETS], tables, strict=False)),
    ]
    objective = "Reward" if instance.has_rewards else "Longest route" if instance.balance else "Distance"
    if objective == "Distance" and _has_costs(instance):
        objective = "Cost"
    if instance.stops.penalty[skipped][instance.stops.penalty[skipped] < math.inf].any():
        objective += " less penalties" if instance.has_rewards else " plus penalties"
    facts: list[tuple[str, str | float]] = [] if objective == "Distance" else [("Distance", solution["distance"])]
    facts += _decision_facts(instance, solution)
    units, served = units_of(instance), len({node for route in numbered for node in route if instance.is_stop[node]})
    stop_count = int(instance.is_stop.sum()) - sum(
        len(own) - 1 for own in (*instance.groups.values(), *instance.parts.values())
    )
    reasons = list(dict.fromkeys(solution["reasons"]))[:MOST_REASONS]

    def labelled() -> list[list[dict[str, Any]]]:
        """A map's labels have no headings, so each figure carries its unit."""
        return [[visit | _with_units(visit, units) for visit in route] for route in visits]

    return Report(
        sheets,
        csv_sheet=1,
        title=f"Fleet routing: {counted(len(routes), 'route')} for {served:,} of {counted(stop_count, 'stop')}",
        objective_name=objective,
        facts=facts + [(f"Skipped: {why}", solution["reasons"].count(why)) for why in reasons],
        draw=partial(maps.draw, instance, solution),
        features=partial(maps.features, instance, solution, drivers, visits),
        view=View(__package__, "drivers", lambda: maps.page_data(drivers, labelled())) if instance.places else None,
        files={
            ".gpx": lambda: maps.gpx(instance, solution, drivers, labelled()),
            ".kml": lambda: maps.kml(instance, solution, drivers, labelled()),
        },
        sol_text=partial(sol_text, instance, numbered, solution["vehicles"]),
        units=units,
        geographic=bool(instance.places and instance.places.geographic),
        roads=network_of(instance),
        durations=DURATIONS,
        timeline=partial(
            Timeline, list(zip(drivers, itineraries.days, strict=True)), instance.by_clock, units["Duration"]
        ),
    )


def _completed(instance: Instance, solution: dict[str, Any]) -> dict[str, Any]:
    """Add the keys that an earlier release did not save. Its vehicles had one break at most."""
    if "pauses" in solution:
        return solution
    breaks = zip(solution["breaks"], solution["vehicles"], strict=True)
    pauses = [
        [] if start is None else [[start, start + instance.fleet[row].breaks[0].duration]] for start, row in breaks
    ]
    return {**solution, "pauses": pauses, "lateness": [[] for _ in pauses]}


def _decision_facts(instance: Instance, solution: dict[str, Any]) -> Iterator[tuple[str, str | float]]:
    if "dispatch" in solution:
        leaving = [solution["vehicle_names"][number] for number in solution["dispatch"]]
        yield "Leave now", _listed(leaving)
        yield "Next decision", instance.shown(solution["next_decision"])
    if "at_risk" in solution:
        yield "Stops at risk of being late", _listed(list(map(instance.name, solution["at_risk"])))


def _listed(names: list[str]) -> str:
    more = [f"and {len(names) - MOST_NAMED:,} more"] if names[MOST_NAMED:] else []
    return ", ".join([*names[:MOST_NAMED], *more]) or "none"


def _has_costs(instance: Instance) -> bool:
    return (
        instance.prices_lateness
        or bool(instance.longest_cost)
        or any(
            vehicle.cost_per_distance != 1
            or vehicle.fixed_cost
            or vehicle.cost_per_time
            or vehicle.cost_per_driving_time
            or vehicle.overtime_cost
            or vehicle.cost_per_service_time
            for vehicle in instance.fleet
        )
    )


def _overview(instance: Instance, solution: dict[str, Any], itineraries: Itineraries, drivers: list[str]) -> Sheet:
    """Return a row for each route. A column for a rule stands only where the instance has the rule."""
    routes, fleet = solution["routes"], instance.fleet
    counts = [int(instance.is_stop[route].sum()) for route in routes]
    columns: dict[str, list[Any]] = {"Driver": drivers}
    for label, nodes in ("From", [one.start for one in fleet]), ("To", [one.end for one in fleet]):
        if len(set(nodes)) > 1 and (label == "From" or any(one.end != one.start for one in fleet)):
            columns[label] = [
                None if nodes[row] == NO_PLACE else instance.name(nodes[row]) for row in solution["vehicles"]
            ]
    columns["Stops"] = counts
    if any(vehicle.reloads for vehicle in fleet):
        columns["Trips"] = [1 + len(route) - count for route, count in zip(routes, counts, strict=True)]
    for kind, label in enumerate(load_labels(instance, "Load")):
        columns[label] = [peaks[kind] for peaks in itineraries.peaks]
    columns |= {"Distance": solution["distances"], "Duration": solution["durations"]}
    if any(waiting := [round(sum(waits), 2) for waits in solution["waits"]]):
        columns["Waiting"] = waiting
    if any(late := [round(sum(lateness), 2) for lateness in solution["lateness"]]):
        columns["Lateness"] = late
    has_breaks = any(vehicle.breaks or vehicle.break_after for vehicle in fleet)
    if has_breaks or any(vehicle.free_shift < math.inf for vehicle in fleet):
        columns["Shift"] = solution["shifts"]
    if _has_costs(instance):
        columns["Cost"] = solution["costs"]
    if "on_time" in solution:
        columns["On time"] = [f"{min(chances, default=1):.1%}" for chances in solution["on_time"]]
    if "dispatch" in solution:
        held = solution.get("held_until") or [None] * len(routes)
        columns["Dispatch"] = [
            "now" if number in solution["dispatch"] else "has left" if until is None else "waits"
            for number, until in enumerate(held)
        ]
    columns["Leave"] = list(map(itineraries.shown, solution["departures"]))
    if has_breaks:
        columns["Break"] = list(map(itineraries.break_of, range(len(routes))))
    columns["Finish"] = [itineraries.shown(arrivals[-1]) for arrivals in solution["arrivals"]]
    columns["Order of stops"] = [" > ".join(map(instance.name, route)) for route in routes]
    return Sheet("Routes", list(columns), list(map(list, zip(*columns.values(), strict=True))))


def units_of(instance: Instance) -> dict[str, str | None]:
    load, time = (
        instance.units.get("load") or instance.load_names[0],
        "min" if instance.by_clock else instance.units.get("time"),
    )
    # On the Earth, distances lack a unit only where travel times stand in for them.
    is_geographic = instance.places is not None and instance.places.geographic
    return {
        "Distance": instance.units.get("distance", time if is_geographic else None),
        **dict.fromkeys(LOAD_COLUMNS, load or None),
        "Cost": instance.units.get("money"),
        **dict.fromkeys((*DURATIONS, "Longest route"), time),
        **dict.fromkeys(
            ("Arrive", "Window", "Leave", "Finish", "Break", "Break before"), None if instance.by_clock else time
        ),
    }


def _with_units(visit: dict[str, Any], units: dict[str, str | None]) -> dict[str, str]:
    cells = {key: with_unit(cell, units[key]) for key, cell in visit.items() if units.get(key) and cell is not None}
    if visit["Wait"] and (unit := units["Wait"]) in MINUTES:
        cells["Wait"] = hours_and_minutes(visit["Wait"] * MINUTES[unit])
    return cells
