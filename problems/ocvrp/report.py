"""A plan's tables and map features."""

from collections import defaultdict
from functools import partial
from typing import Any

from agileopt.base.wording import counted
from agileopt.problems.ocvrp.model import Instance
from agileopt.problems.ocvrp.plot import draw, draw_front
from agileopt.problems.routing.route_files import sol_text
from agileopt.report.geojson import along_roads
from agileopt.report.model import PLAIN_MAP, Report, Sheet, Timeline, feature
from agileopt.report.summary import with_unit
from agileopt.roads import network_of

TIMES = ("Travel time", "Expected travel time", "Without delays", "Back at", "Arrival")
LOADS = ("Bulk load", "Unload bulk", "Bulk left")
STOP_COLUMNS = ("Stop", "Name", "Node", "Arrival", "Unload bulk", "Bulk left", "Pick up", "Deliver")


def report(instance: Instance, solution: dict[str, Any]) -> Report:
    routes, numbers = solution["routes"], range(1, len(solution["routes"]) + 1)
    overview: list[list[Any]] = [
        [number, driver, len(route), loads[0], arrivals[-1], " > ".join(map(instance.name, route))]
        for number, driver, route, loads, arrivals in zip(
            numbers, _drivers(solution), routes, solution["loads"], solution["arrivals"], strict=True
        )
    ]
    time, load = instance.units.get("time"), instance.units.get("load")
    drivers = _driver_sheets(instance, solution)
    every_stop = [[number, *row] for number, sheet in zip(numbers, drivers, strict=True) for row in sheet.rows]
    unserved = [[instance.name(node), node] for node in solution["unserved"]]
    width = len(drivers[0].columns) if drivers else len(STOP_COLUMNS)
    every_stop += [["unserved", None, *row, *[None] * (width - 3)] for row in unserved]
    sheets = [
        Sheet("Routes", ["Route", "Driver", "Stops", "Bulk load", "Back at", "Order of stops"], overview),
        Sheet(
            "All stops",
            ["Route", *(drivers[0].columns if drivers else STOP_COLUMNS)],
            every_stop,
            repeated_rows=len(unserved),
        ),
        pick_list(instance, solution),
    ]
    sheets += [Sheet("Unserved", ["Name", "Node"], unserved, lists_unserved=True)] if unserved else []
    facts: list[tuple[str, str | float]] = [("Unserved stops", len(unserved))] if unserved else []
    if "reliability" in solution:
        low, high = solution["reliability_interval"]
        facts += [
            ("Without delays", solution["travel_time"]),
            ("Reliability", f"{solution['reliability']:.2%} (95% interval: {low:.2%} to {high:.2%})"),
        ]
        front = [[plan["expected_time"], 100 * plan["reliability"], len(plan["routes"])] for plan in solution["front"]]
        facts += [
            ("Front" if plan is front[0] else "", f"{with_unit(plan[0], time)} at {plan[1]:.1f}%") for plan in front
        ]
        sheets.append(Sheet("Cost against reliability", ["Expected travel time", "Reliability (%)", "Routes"], front))
    return Report(
        [*sheets, *drivers],
        csv_sheet=1,
        title=title(instance, solution),
        objective_name="Travel time" if instance.sigma is None else "Expected travel time",
        facts=facts,
        draw=partial(draw, instance, solution),
        features=partial(_features, instance, solution),
        sol_text=partial(sol_text, routes),
        units=dict.fromkeys(TIMES, time) | dict.fromkeys(LOADS, load),
        view=PLAIN_MAP if instance.places else None,
        geographic=bool(instance.places and instance.places.geographic),
        roads=network_of(instance),
        durations=("Back at", "Arrival"),
        timeline=partial(_timeline, instance, solution, time),
        chart=partial(draw_front, solution) if solution.get("front") else None,
    )


def _timeline(instance: Instance, solution: dict[str, Any], unit: str | None) -> Timeline:
    def day(arrivals: list[float]) -> list[tuple[str, float, float]]:
        stops = [("Service", arrival, arrival + instance.service_time) for arrival in arrivals[:-1]]
        return [("Driving", 0, arrivals[-1]), *stops]

    return Timeline(list(zip(_drivers(solution), map(day, solution["arrivals"]), strict=True)), unit=unit)


def _drivers(solution: dict[str, Any]) -> list[str]:
    """The first release's results name none."""
    return solution.get("vehicle_names") or [f"Driver {number + 1}" for number in range(len(solution["routes"]))]


def title(instance: Instance, solution: dict[str, Any]) -> str:
    served = f"{counted(instance.store_count, 'store')} and {counted(len(instance.orders), 'customer')}"
    return f"Omnichannel routing: {counted(len(solution['routes']), 'route')} for {served}"


def _product(pick: dict[str, Any]) -> str:
    return pick["product"] if isinstance(pick["product"], str) else f"product {pick['product']}"


def pick_list(instance: Instance, solution: dict[str, Any]) -> Sheet:
    place = {
        node: (number, stop) for number, route in enumerate(solution["routes"], 1) for stop, node in enumerate(route)
    }
    rows: list[list[Any]] = [
        [
            place[pick["store"]][0],
            instance.name(pick["store"]),
            _product(pick),
            pick["quantity"],
            instance.name(pick["customer"]),
        ]
        for pick in sorted(solution["picks"], key=lambda pick: (place[pick["store"]], _product(pick)))
    ]
    return Sheet("Pick list", ["Route", "Store", "Product", "Quantity", "For"], rows)


def handled_goods(solution: dict[str, Any]) -> dict[int, str]:
    """Return what is picked up at each store, and delivered to each customer."""
    handled: dict[int, dict[str, float]] = defaultdict(lambda: defaultdict(float))
    for pick in solution["picks"]:
        for node in pick["store"], pick["customer"]:
            handled[node][_product(pick)] += pick["quantity"]
    return {
        node: ", ".join(f"{quantity:g} × {product}" for product, quantity in goods.items())
        for node, goods in handled.items()
    }


def _driver_sheets(instance: Instance, solution: dict[str, Any]) -> list[Sheet]:
    handled, places = handled_goods(solution), instance.places
    columns = [
        *STOP_COLUMNS,
        *(() if places is None else ("Latitude", "Longitude") if places.geographic else ("x", "y")),
    ]
    sheets = []
    for driver, route, arrivals, loads in zip(
        _drivers(solution), *(solution[key] for key in ("routes", "arrivals", "loads")), strict=True
    ):
        rows = []
        for stop, (node, arrival, load) in enumerate(zip([0, *route, 0], [0.0, *arrivals], [*loads, 0.0], strict=True)):
            goods = handled.get(node, "")
            bulk, picked, delivered = (
                (float(instance.demands[node - 1]), goods, "") if instance.is_store(node) else (None, "", goods)
            )
            point = [] if places is None else places.points[node].tolist()[:: -1 if places.geographic else 1]
            rows.append([stop, instance.name(node), node, round(arrival, 2), bulk, load, picked, delivered, *point])
        sheets.append(Sheet(driver, columns, rows))
    return sheets


def _features(instance: Instance, solution: dict[str, Any]) -> list[dict[str, Any]]:
    assert instance.places is not None
    points = instance.places.map_points()

    def marker(node: int, **about: Any) -> dict[str, Any]:
        role = "depot" if node == 0 else "store" if instance.is_store(node) else "customer"
        return feature("Point", points[node], role=role, node=node, name=instance.name(node), **about)

    found = [marker(0), *(marker(node, route=None, unserved=True) for node in solution["unserved"])]
    ways = along_roads(
        network_of(instance), [[points[node] for node in (0, *route, 0)] for route in solution["routes"]]
    )
    for number, (route, arrivals) in enumerate(zip(solution["routes"], solution["arrivals"], strict=True), 1):
        found.append(
            feature(
                "LineString",
                ways[number - 1],
                role="route",
                route=number,
                driver=_drivers(solution)[number - 1],
                duration=arrivals[-1],
            )
        )
        found += [marker(node, route=number, stop=stop + 1, arrival=arrivals[stop]) for stop, node in enumerate(route)]
    return found
