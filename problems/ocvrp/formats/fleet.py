"""Windows, service times and the fleet, as a fleet routing instance with the same node numbers."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import msgspec

from agileopt.errors import InputError
from agileopt.files.sources import documents
from agileopt.files.sources.documents import Amount, Count, Place, Strict
from agileopt.problems.ocvrp.model import Instance
from agileopt.problems.vrp.formats.document import day_so_far, instance_of
from agileopt.problems.vrp.formats.forms import FleetRow, Form, Node
from agileopt.problems.vrp.formats.rows import fleet_row, node_rows
from agileopt.problems.vrp.model import instance as vrp
from agileopt.problems.vrp.model.journeys import Journey
from agileopt.problems.vrp.model.keys import UNCERTAINTY_KEYS, Chance, Reference, Spread, Time

RATES = ("cost_per_distance", "cost_per_time", "cost_per_driving_time")
DEPOT_KEYS = ("start", "end", "open_start", "reloads", "max_reloads")  # of a row; they need several depots or reloads
UNCERTAINTY = tuple(key.name for key in UNCERTAINTY_KEYS)
FLEET_OPTIONS = ("departure", "back_by", *UNCERTAINTY)
WITH_SIGMA = "cannot go with --sigma, which is only for vans that are alike, and no time windows; use --travel-spread"


class Depot(Place, kw_only=True):
    service_time: Amount | None = None
    earliest: Time | None = None
    latest: Time | None = None


class Stop(Depot, kw_only=True):
    windows: tuple[tuple[Time, Time | None], ...] = ()
    zone: str | int | None = None
    skills: tuple[str | int, ...] = ()
    vehicles: tuple[Reference, ...] | None = None


STOP_KEYS = tuple(key for key in Stop.__struct_fields__ if key not in Place.__struct_fields__)


class FleetRules(Strict, kw_only=True):
    """What only fleet routing's search can keep to."""

    nodes: Sequence[Depot] = ()
    fleet: list[FleetRow] | None = None
    departure: Time | None = None
    back_by: Time | None = None
    travel_spread: Spread | None = None
    on_time: Chance | None = None
    by_clock: bool = False
    now: Amount | None = None
    served_by: tuple[Count, ...] = ()
    journeys: tuple[Journey, ...] = ()

    def first_in_use(self) -> str | None:
        """Return the key of a rule that is stated, if there is any."""
        shared = (key for key in ("fleet", *FLEET_OPTIONS, "now") if getattr(self, key) is not None)
        return next(shared, None) or next((key for node in self.nodes for key in stop_rules(node)), None)


def stop_rules(node: Depot) -> dict[str, Any]:
    stated = {key: getattr(node, key, None) for key in STOP_KEYS}
    return {key: value for key, value in stated.items() if value is not None and (value != () or key == "vehicles")}


def routing_of(instance: Instance) -> vrp.Instance:
    """Return any instance as one of fleet routing, which knows nothing of stock."""
    routing = instance.routing or built_routing("the instance", instance, FleetRules(), [])
    return routing if routing.roads is instance.roads else replace(routing, roads=instance.roads)


def built_routing(origin: str, instance: Instance, rules: FleetRules, notes: list[str]) -> vrp.Instance:
    rows = documents.place_rows(instance.places, instance.names, instance.node_count)
    for row, demand in zip(rows[1:], instance.demands.tolist(), strict=False):
        row["demand"] = demand
    for row, node in zip(rows, rules.nodes, strict=False):
        row.update(stop_rules(node))
    form = Form(
        nodes=[Node(**row) for row in rows],
        fleet=rules.fleet
        and [valid_van(f"{origin}, fleet[{at}]", row, instance) for at, row in enumerate(rules.fleet)],
        depot=0,
        load_names=("",),
        durations=instance.durations,
        capacity=documents.finite(instance.capacity),
        max_duration=documents.finite(instance.max_duration),
        departure=rules.departure,
        back_by=rules.back_by,
        travel_spread=rules.travel_spread,
        on_time=rules.on_time,
        cost_per_distance=0,
        cost_per_driving_time=1,
        vehicles=instance.vehicles,
        service_time=instance.service_time,
        by_clock=rules.by_clock,
        served=tuple(map(list, instance.served)),
        served_by=rules.served_by,
        journeys=rules.journeys,
        now=rules.now,
        speed=instance.speed,
        timetable="shortest" if instance.timetable == "shortest" else "earliest",
    )
    routing = instance_of(origin, form, notes, instance.node_kinds)
    # Beside a matrix of times, the speed is for the straight lines to a new place.
    return replace(
        routing, roads=instance.roads, speed=instance.speed, ids=instance.ids, usual_legs=instance.usual_legs
    )


def valid_van(where: str, row: FleetRow, instance: Instance) -> FleetRow:
    """A van that states no rate costs its travel time."""
    for key in DEPOT_KEYS:
        if getattr(row, key) is not None and getattr(row, key) is not False:
            raise InputError(f'{where}: "{key}" is not for ocvrp, whose vans leave from one depot and do not reload')
    if instance.durations is not None:
        if row.speed is not None:
            raise InputError(f'{where}: a matrix gives the travel times, so state a "speed_factor" in place of "speed"')
        if row.max_distance is not None or row.cost_per_distance:
            advice = 'state "max_driving_time" or "cost_per_driving_time"'
            raise InputError(f"{where}: a matrix of travel times has no distances to limit or price; {advice}")
    if all(getattr(row, key) is None for key in RATES):
        return row
    return msgspec.structs.replace(row, cost_per_driving_time=row.cost_per_driving_time or 0)


def add_fleet_rules(document: dict[str, Any], routing: vrp.Instance) -> None:
    own_rows = [document["depot"], *document["stores"], *document["customers"]]
    for own, row in zip(own_rows, node_rows(routing), strict=True):
        own.update({key: row[key] for key in STOP_KEYS if key in row})
    fleet = [
        {key: value for key, value in fleet_row(van).items() if key not in DEPOT_KEYS}
        | {key: getattr(van, key) for key in RATES}
        for van in routing.fleet
    ]
    document.update({key: value for key in UNCERTAINTY if (value := getattr(routing, key)) is not None})
    document.update(fleet=fleet, by_clock=routing.by_clock, served_by=list(routing.served_by), **day_so_far(routing))
