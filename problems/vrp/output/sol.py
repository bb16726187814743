"""VRPLIB's solution format, as `formats.solutions` describes it."""

from agileopt.problems.routing import route_files
from agileopt.problems.vrp.model.fleet_routes import ROWS_LABEL, is_numbered
from agileopt.problems.vrp.model.instance import Instance


def sol_text(instance: Instance, routes: list[list[int]], rows: list[int], objective: float) -> str:
    if len(instance.fleet) == 1:
        return route_files.sol_text(routes, objective)
    if not is_numbered(instance):
        return route_files.sol_text(routes, objective) + f"{ROWS_LABEL} {' '.join(map(str, rows))}\n"
    by_row: list[list[list[int]]] = [[] for _ in instance.fleet]
    for route, row in zip(routes, rows, strict=True):
        by_row[row].append(route)
    lines = [
        route
        for vehicle, own in zip(instance.fleet, by_row, strict=True)
        for route in own + [[]] * ((vehicle.number or 0) - len(own))
    ]
    return route_files.sol_text(lines, objective)
