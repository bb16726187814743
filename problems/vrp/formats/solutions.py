"""VRPLIB's solution format for a fleet of several rows: line k is vehicle k's, and an unused one's is empty.

A row without a count leaves the vehicles without numbers, so then a line "Fleet rows:" gives each route's row.
"""

from collections.abc import Sequence
from typing import Any

from agileopt.files.source import Source
from agileopt.problems.routing import route_files
from agileopt.problems.vrp.model.instance import Instance, Vehicle

MOST_LINES = 100_000
_ROWS_LABEL = "Fleet rows:"


def read_solution(source: Source) -> dict[str, Any]:
    solution = route_files.read_sol(source)
    for number, line in enumerate((source.text or "").splitlines(), 1):
        if line.startswith(_ROWS_LABEL):
            if not all(word.isdecimal() for word in line.split()[2:]):
                raise source.error(f"line {number}: the rows of the fleet must be a list of numbers")
            return solution | {"vehicles": [int(word) for word in line.split()[2:]]}
    return solution | {"by_line": True}


def rows_by_line(instance: Instance, routes: Sequence[Sequence[int]]) -> list[int] | None:
    """Return each line's row of the fleet, or None if the lines do not tell."""
    if not _is_numbered(instance):
        return None
    rows = [row for row, vehicle in enumerate(instance.fleet) for _ in range(vehicle.number or 0)]
    # A plain list of routes for vehicles that differ only in their limits leaves the choice among them open.
    is_plain_list = len(routes) < len(rows) and all(routes) and len(set(map(_without_limits, instance.fleet))) == 1
    if any(routes[len(rows) :]) or (is_plain_list and all(allowed is None for allowed in instance.stops.vehicles)):
        return None
    return (rows + [0] * len(routes))[: len(routes)]


def sol_text(instance: Instance, routes: list[list[int]], rows: list[int], objective: float) -> str:
    if len(instance.fleet) == 1:
        return route_files.sol_text(routes, objective)
    if not _is_numbered(instance):
        return route_files.sol_text(routes, objective) + f"{_ROWS_LABEL} {' '.join(map(str, rows))}\n"
    by_row: list[list[list[int]]] = [[] for _ in instance.fleet]
    for route, row in zip(routes, rows, strict=True):
        by_row[row].append(route)
    lines = [
        route
        for vehicle, own in zip(instance.fleet, by_row, strict=True)
        for route in own + [[]] * ((vehicle.number or 0) - len(own))
    ]
    return route_files.sol_text(lines, objective)


def _is_numbered(instance: Instance) -> bool:
    return sum(MOST_LINES if vehicle.number is None else vehicle.number for vehicle in instance.fleet) < MOST_LINES


def _without_limits(vehicle: Vehicle) -> Vehicle:
    return vehicle._replace(name="", number=None, capacity=(), departure=0, back_by=0, max_duration=0, zone="")
