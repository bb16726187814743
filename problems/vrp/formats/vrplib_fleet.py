"""VRPLIB's keys for vehicles, in PyVRP's dialect: a specification holds for all, and a section has a row for each."""

from collections.abc import Callable
from itertools import groupby
from typing import Any

from agileopt.errors import InputError
from agileopt.problems.routing.tsplib import CUT_SHORT, Layout, Line, numbers_in

NUMBERS = {
    "VEHICLES_MAX_DURATION": "max_shift",
    "VEHICLES_MAX_DISTANCE": "max_distance",
    "VEHICLES_MAX_RELOADS": "max_reloads",
    "VEHICLES_FIXED_COST": "fixed_cost",
    "VEHICLES_UNIT_DISTANCE_COST": "cost_per_distance",
}
SECTIONS = ("CAPACITY", "VEHICLES_DEPOT", "VEHICLES_RELOAD_DEPOT", "VEHICLES_ALLOWED_CLIENTS", *NUMBERS)
KEYWORDS = {*NUMBERS, *(f"{name}_SECTION" for name in SECTIONS)}
Positions = Callable[[str, list[float]], list[int]]  # of the nodes that a section numbers so


def put_fleet(layout: Layout, document: dict[str, Any], depots: list[int], positions: Positions) -> None:
    for key, name in NUMBERS.items():
        if key in layout.specifications:
            document[name] = layout.number(key, whole=name == "max_reloads")
    keys = [name for name in SECTIONS if f"{name}_SECTION" in layout.sections]
    if not keys:
        return
    count = document.pop("vehicles", None) or len(layout.sections[f"{keys[0]}_SECTION"])
    vehicles: list[dict[str, Any]] = [{"start": depots[0]} for _ in _lines(layout, f"{keys[0]}_SECTION", count)]
    for name in keys:
        key = f"{name}_SECTION"
        for vehicle, line in zip(vehicles, _lines(layout, key, count), strict=True):
            width = 2 if name in (*NUMBERS, "VEHICLES_DEPOT") else None
            values = numbers_in(layout.origin, line, width)[1:]
            if name in NUMBERS:
                vehicle[NUMBERS[name]] = int(values[0]) if values[0].is_integer() else values[0]
            elif name == "CAPACITY":
                vehicle["capacity"] = values[0] if len(values) == 1 else values
            elif name == "VEHICLES_ALLOWED_CLIENTS":
                vehicle["allowed"] = frozenset(positions(key, values))
            elif not set(nodes := positions(key, values)) <= set(depots):
                raise InputError(f"{layout.origin}, line {line.number}: names a node that is not in DEPOT_SECTION")
            else:
                vehicle.update({"start": nodes[0]} if name == "VEHICLES_DEPOT" else {"reloads": nodes})
    fleet = document["fleet"] = [{**vehicle, "count": len(list(same))} for vehicle, same in groupby(vehicles)]
    if "VEHICLES_ALLOWED_CLIENTS" in keys:
        allowed = [row.pop("allowed") for row in fleet]
        for position, node in enumerate(document["nodes"]):
            if len(rows := [row for row, stops in enumerate(allowed) if position in stops]) < len(fleet):
                node["vehicles"] = rows


def _lines(layout: Layout, key: str, count: int) -> list[Line]:
    lines = layout.sections[key]
    if not lines:
        raise layout.missing(key)
    if len(lines) != count:
        hint = CUT_SHORT * (lines[-1].is_last and len(lines) < count)
        raise layout.error(key, f"has {len(lines):,} rows for {count:,} vehicles{hint}")
    first = int(lines[0].words[0] != "0")
    for number, line in enumerate(lines, first):
        if line.words[0] != str(number):
            raise InputError(f"{layout.origin}, line {line.number}: expected vehicle {number}, not {line.words[0]}")
    return lines
