"""Which vehicles may serve which stops, and which rows of the fleet the search need not tell apart."""

import math
from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from agileopt.base.memory import require_memory
from agileopt.problems.vrp.model.instance import NO_PLACE, Instance, Stops
from agileopt.problems.vrp.model.vehicle import Vehicle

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
    zones, skill_sets, allowed = stops.zone.tolist(), stops.skills.tolist(), stops.vehicles.tolist()
    is_restricted = any(zones) or any(skill_sets) or allowed.count(None) < len(allowed)
    if not (is_restricted or first_reload < len(nodes) or any(states)):
        return Access(np.zeros(len(nodes), np.intp), np.ones((1, len(fleet)), bool))
    loaded_at = [state.loaded_at if state else math.inf for state in states]
    releases = stops.release.tolist() if min(loaded_at) < math.inf else [0.0] * len(nodes)
    depots = [NO_PLACE] * first_reload + nodes[first_reload:].tolist()
    groups: dict[tuple[Any, ...], int] = {}
    needs = zip(
        zones, skill_sets, allowed, carriers.tolist(), instance.has_goods[nodes].tolist(), releases, depots, strict=True
    )
    group = np.array([groups.setdefault(need, len(groups)) for need in needs])
    require_memory(BYTES_PER_CELL * len(groups) * len(fleet), f"{len(groups):,} different needs of stops")
    rows_of: dict[Any, list[int]] = defaultdict(list)  # by what a stop may allow
    for row, (vehicle, state) in enumerate(zip(fleet, states, strict=True)):
        for key in () if state and state.journey.is_overtime else (None, vehicle.row, (vehicle.row, vehicle.unit)):
            rows_of[key].append(row)
    may_serve = np.zeros((len(groups), len(fleet)), bool)
    for (zone, skills, own, carrier, has_goods, release, depot), marks in zip(groups, may_serve, strict=True):
        if carrier >= 0:
            marks[carrier] = True
            continue
        for row in (row for key in ([None] if own is None else own) for row in rows_of[key]):
            vehicle = fleet[row]
            has_load = not has_goods or (vehicle.can_load and release <= loaded_at[row])
            marks[row] = (
                has_load and vehicle.suits(zone, skills, None) and (depot == NO_PLACE or depot in vehicle.reloads)
            )
    return Access(group, may_serve)


def _type_key(vehicle: Vehicle, access: Access, row: int) -> tuple[Vehicle, bytes]:
    alike = vehicle._replace(name="", number=0, zone="", skills=frozenset(), row=0, unit=None)
    return alike, access.may_serve[:, row].tobytes()


def vehicle_types(fleet: tuple[Vehicle, ...], access: Access) -> list[list[int]]:
    """Return the rows of each type, the largest first. A vehicle that is under way is a type of its own."""
    types: dict[Any, list[int]] = {}
    for row, vehicle in enumerate(fleet):
        if vehicle.number != 0:
            types.setdefault(row if vehicle.under_way else _type_key(vehicle, access, row), []).append(row)
    return sorted(types.values(), key=lambda rows: (-fleet[rows[0]].capacity[0], -fleet[rows[0]].max_duration))
