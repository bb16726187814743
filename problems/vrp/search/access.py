"""Which vehicles may serve which stops, and which rows of the fleet the search need not tell apart."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from agileopt.memory import require_memory
from agileopt.problems.vrp.model.instance import Instance, Stops, Vehicle

BYTES_PER_CELL = 16  # of `may_serve`, with the copies that are made of it


class Access(NamedTuple):
    group: NDArray[np.intp]  # by node: those with the same needs share one
    may_serve: NDArray[np.bool_]  # [group, vehicle]


def access_of(
    instance: Instance, nodes: NDArray[np.intp], stops: Stops, carriers: NDArray[np.intp], first_reload: int
) -> Access:
    """`carriers` has, by node, the row of the fleet that has its goods on board, or -1. Vehicles are rows here."""
    fleet = instance.fleet
    states = [vehicle.under_way for vehicle in fleet]
    has_left = [
        bool(state and not (state.loaded_peak or one.reloads)) for state, one in zip(states, fleet, strict=True)
    ]
    open_rows = [row for row, state in enumerate(states) if not (state and state.is_overtime)]
    zones, skill_sets, allowed = stops.zone.tolist(), stops.skills.tolist(), stops.vehicles.tolist()
    is_restricted = any(zones) or any(skill_sets) or allowed.count(None) < len(allowed)
    if not (is_restricted or first_reload < len(nodes) or any(states)):
        return Access(np.zeros(len(nodes), np.intp), np.ones((1, len(fleet)), bool))
    reloading = {depot: frozenset(_rows_that_reload(fleet, depot)) for depot in set(nodes[first_reload:].tolist())}
    allowed[first_reload:] = map(reloading.__getitem__, nodes[first_reload:].tolist())
    needs_depot = instance.has_goods[nodes].tolist()
    groups: dict[tuple[Any, ...], int] = {}
    needs = zip(zones, skill_sets, allowed, carriers.tolist(), needs_depot, strict=True)
    group = np.array([groups.setdefault(need, len(groups)) for need in needs])
    require_memory(BYTES_PER_CELL * len(groups) * len(fleet), f"{len(groups):,} different needs of stops")
    may_serve = np.zeros((len(groups), len(fleet)), bool)
    for (zone, skills, rows, carrier, has_goods), marks in zip(groups, may_serve, strict=True):
        if carrier >= 0:
            marks[carrier] = True
        else:
            for row in open_rows if rows is None else rows.intersection(open_rows):
                suits = zone in ("", fleet[row].zone) and skills <= fleet[row].skills
                marks[row] = suits and not (has_goods and has_left[row])
    return Access(group, may_serve)


def _rows_that_reload(fleet: tuple[Vehicle, ...], depot: int) -> list[int]:
    return [row for row, vehicle in enumerate(fleet) if depot in vehicle.reloads]


def _type_key(vehicle: Vehicle, access: Access, row: int) -> tuple[Vehicle, bytes]:
    return vehicle._replace(name="", number=0, zone="", skills=frozenset()), access.may_serve[:, row].tobytes()


def vehicle_types(fleet: tuple[Vehicle, ...], access: Access) -> list[list[int]]:
    """Return the rows of each type, the largest first. A vehicle that is under way is a type of its own."""
    types: dict[Any, list[int]] = {}
    for row, vehicle in enumerate(fleet):
        if vehicle.number != 0:
            types.setdefault(row if vehicle.under_way else _type_key(vehicle, access, row), []).append(row)
    return sorted(types.values(), key=lambda rows: (-fleet[rows[0]].capacity[0], -fleet[rows[0]].max_duration))
