"""A plan's tables: the routes, each driver's stops, and what is skipped."""

import math
from functools import partial
from typing import Any

from agileopt.files.clock import clock_text
from agileopt.problems.vrp import maps
from agileopt.problems.vrp.formats.solutions import sol_text
from agileopt.problems.vrp.model import Instance
from agileopt.report.model import Link, Report, Sheet, View
from agileopt.report.summary import with_unit

MOST_DRIVER_SHEETS = 250  # more would make a workbook that nobody can open; "All stops" has every route


def report(instance: Instance, solution: dict[str, Any]) -> Report:
    routes, skipped, drivers = solution["routes"], solution["skipped"], _driver_names(instance, solution["vehicles"])
    visits = [_visits(instance, solution, number) for number in range(len(routes))]
    keys = [
        key for key in _COLUMNS if any(visit.get(key) not in (None, "") for route in visits for visit in route)
    ] or ["Name"]
    tables = [[[visit.get(key) for key in keys] for visit in route] for route in visits]
    overview = [
        [
            driver,
            len(route),
            max(stop["On board"] or 0 for stop in stops),
            length,
            duration,
            stops[0]["Leave"],
            stops[-1]["Arrive"],
            " > ".join(map(instance.name, route)),
        ]
        for driver, route, stops, length, duration in zip(
            drivers, routes, visits, solution["distances"], solution["durations"], strict=True
        )
    ]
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
        Sheet(
            "Routes", ["Driver", "Stops", "Load", "Distance", "Duration", "Leave", "Finish", "Order of stops"], overview
        ),
        Sheet("All stops", ["Driver", *all_keys], everything),
        *([Sheet("Skipped", ["Name", "Node", "Reason"], [list(row.values()) for row in left_out])] if skipped else []),
        *(Sheet(driver, keys, table) for driver, table in zip(drivers[:MOST_DRIVER_SHEETS], tables, strict=False)),
    ]
    objective = "Reward" if instance.has_rewards else "Longest route" if instance.balance else "Distance"
    if instance.stops.penalty[skipped][instance.stops.penalty[skipped] < math.inf].any():
        objective += " less penalties" if instance.has_rewards else " plus penalties"
    facts: list[tuple[str, str | float]] = [] if objective == "Distance" else [("Distance", solution["distance"])]
    units = _units(instance)
    # A map's labels have no headings, so each figure carries its unit.
    labelled = [[visit | _with_units(visit, units) for visit in route] for route in visits]
    on_map = instance, solution, drivers, labelled
    return Report(
        sheets,
        csv_sheet=1,
        title=f"Fleet routing: {len(routes):,} routes for {sum(map(len, routes)):,} of {int(instance.is_stop.sum()):,} stops",
        objective_name=objective,
        facts=facts
        + [(f"Skipped: {why}", solution["reasons"].count(why)) for why in list(dict.fromkeys(solution["reasons"]))[:5]],
        draw=partial(maps.draw, instance, solution),
        features=partial(maps.features, instance, solution, drivers, visits),
        view=View(__package__, "drivers", partial(maps.page_data, *on_map)) if instance.places else None,
        files={".gpx": partial(maps.gpx, *on_map), ".kml": partial(maps.kml, *on_map)},
        sol_text=partial(sol_text, instance, routes, solution["vehicles"]),
        units=units,
    )


def _units(instance: Instance) -> dict[str, str | None]:
    load, time = instance.units.get("load"), "min" if instance.by_clock else instance.units.get("time")
    # On the Earth, distances lack a unit only where travel times stand in for them.
    is_geographic = instance.places is not None and instance.places.geographic
    return {
        "Distance": instance.units.get("distance", time if is_geographic else None),
        **dict.fromkeys(("Load", "Unload", "On board"), load),
        **dict.fromkeys(("Duration", "Longest route"), time),
        **dict.fromkeys(("Arrive", "Window", "Leave", "Finish"), None if instance.by_clock else time),
    }


def _with_units(visit: dict[str, Any], units: dict[str, str | None]) -> dict[str, str]:
    return {key: with_unit(cell, units[key]) for key, cell in visit.items() if units.get(key) and cell is not None}


_COLUMNS = (
    "Stop",
    "Name",
    "Node",
    "Arrive",
    "Window",
    "Leave",
    "Unload",
    "Load",
    "On board",
    "Note",
    "Latitude",
    "Longitude",
    "x",
    "y",
    "Link",
)


def _driver_names(instance: Instance, rows: list[int]) -> list[str]:
    names, seen = [], dict.fromkeys(rows, 0)
    for number, row in enumerate(rows, 1):
        vehicle, seen[row] = instance.fleet[row], seen[row] + 1
        names.append(
            f"Driver {number}"
            if not vehicle.name
            else vehicle.name
            if vehicle.number == 1
            else f"{vehicle.name} {seen[row]}"
        )
    return names


def _visits(instance: Instance, solution: dict[str, Any], number: int) -> list[dict[str, Any]]:
    """Return the rows of a driver's sheet, from the depot to the end."""
    stops, places, route = instance.stops, instance.places, solution["routes"][number]
    parcels = {node: sign * pair.quantity for pair in instance.pairs for node, sign in zip(pair, (1, -1), strict=False)}
    nodes, load, rows = [instance.depot, *route, *([] if instance.end is None else [instance.end])], 0.0, []

    def shown(time: float) -> str | float:
        return "" if math.isinf(time) else clock_text(time) if instance.by_clock else round(time, 2)

    for stop, (node, arrival) in enumerate(
        zip(nodes, [solution["departures"][number], *solution["arrivals"][number]], strict=False)
    ):
        change = float(
            stops.demand[route].sum()
            if stop == 0
            else parcels.get(node, 0) + stops.collection[node] - stops.demand[node]
        )
        earliest, latest, load = float(stops.earliest[node]), float(stops.latest[node]), round(load + change, 9)
        row = {
            "Stop": stop,
            "Name": instance.name(node),
            "Node": node,
            "Arrive": shown(arrival) if stop else None,
            "Window": f"{shown(earliest)} to {shown(latest) or 'any time'}" if earliest or latest < math.inf else None,
            "Leave": shown(max(arrival, earliest) + float(stops.service[node])) if stop <= len(route) else None,
            "Unload": -change if change < 0 else None,
            "Load": change if change > 0 else None,
            "On board": load if stop <= len(route) else None,
            "Note": stops.note[node],
        }
        if places is not None:
            ((x, y),) = places[[node]].map_points()
            link = Link(f"https://www.google.com/maps/dir/?api=1&destination={y:.6f},{x:.6f}")
            row |= {"Latitude": y, "Longitude": x, "Link": link} if places.geographic else {"x": x, "y": y}
        rows.append(row)
    return rows
