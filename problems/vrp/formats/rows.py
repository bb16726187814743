"""The JSON form's nodes and rows of the fleet, as the model's and back."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from agileopt.base.geometry import time_per_distance
from agileopt.errors import InputError
from agileopt.files.sources import documents
from agileopt.problems.vrp.formats import stop_keys
from agileopt.problems.vrp.formats.breaks import break_after_of, break_keys, breaks_of
from agileopt.problems.vrp.formats.forms import FleetRow, Limits, Node, minutes
from agileopt.problems.vrp.formats.values import load_form, loads_of, merged_windows
from agileopt.problems.vrp.model.instance import NO_PLACE, TOLERANCE, WHOLE, Instance, Stops
from agileopt.problems.vrp.model.journeys import VehicleId
from agileopt.problems.vrp.model.keys import STOP_KEYS, VEHICLE_KEYS, Reference
from agileopt.problems.vrp.model.parts import divisions, with_parts
from agileopt.problems.vrp.model.vehicle import Allowed, Vehicle
from agileopt.problems.vrp.model.vehicle_names import VehicleNames, vehicle_names

NO_SKILLS: frozenset[str] = frozenset()
LOAD_KEYS = ("demand", "collection", "pickup")
ALWAYS_SAVED = ("max_duration", "departure", "back_by")  # programs may count on these keys of a saved fleet
NUMERIC_LIMITS = ("departure", "back_by", *(key.name for key in VEHICLE_KEYS))


def position(reference: Reference, names: Sequence[str] | None, count: int, where: str, what: str) -> int:
    if isinstance(reference, str):
        if not names or names.count(reference) != 1:
            raise InputError(f'{where}: "{reference}" is not the name of exactly one {what}')
        return names.index(reference)
    if reference >= count:
        raise InputError(f"{where}: there is no {what} {reference}; they are 0 to {count - 1}")
    return reference


def objects(values: Sequence[Any]) -> NDArray[np.object_]:
    return np.fromiter(values, object, len(values))


def stops_of(
    where: Callable[[int], str],
    nodes: Sequence[Node],
    defaults: Instance,
    names: VehicleNames,
    find: stop_keys.FindNode,
) -> Stops:
    """`defaults` gives the kinds of load, and what a node takes if it states no service time or penalty."""
    loads = [_load_column(where, nodes, key, len(defaults.load_names)) for key in LOAD_KEYS]
    for index in np.flatnonzero(loads[1].any(axis=1) & (loads[0] + loads[2]).any(axis=1)).tolist():
        raise InputError(
            f'{where(index)}: a "collection" comes after all deliveries; for a stop that also delivers, use "pickup"'
        )
    numbers, windows, allowed = [], [], []
    for index, (node, collected) in enumerate(zip(nodes, loads[1][:, 0].tolist(), strict=True)):
        spans = _windows(where(index), node)
        penalty = node.penalty
        if penalty is None and collected and defaults.skip_cost is not None:
            penalty = defaults.skip_cost * collected
        if node.mandatory or (penalty is None and not defaults.has_rewards):
            penalty = math.inf
        service = defaults.service_time if node.service_time is None else node.service_time
        release = 0 if node.release is None else minutes(node.release, 0, f"{where(index)}.release")
        numbers.append((service, spans[0][0], spans[-1][1], release, node.reward or 0, penalty or 0, node.priority))
        windows.append(tuple(spans) if len(spans) > 1 else ())
        allowed.append(None if node.vehicles is None else _allowed(f"{where(index)}.vehicles", node, names))
    columns = (
        *loads,
        *np.array(numbers, np.float64).reshape(-1, 7).T.copy(),
        objects(["" if node.zone is None else str(node.zone) for node in nodes]),
        objects([node.note or "" for node in nodes]),
        objects(windows),
        objects([frozenset(map(str, node.skills)) if node.skills else NO_SKILLS for node in nodes]),
        objects(allowed),
        np.full(len(nodes), np.inf),
        np.full(len(nodes), WHOLE),
    )
    declared = dict(stop_keys.read_columns(where, nodes, find))
    return Stops._make([*columns, *map(declared.get, Stops._fields[len(columns) :])])


def _load_column(where: Callable[[int], str], nodes: Sequence[Node], key: str, kinds: int) -> NDArray[np.float64]:
    given = [getattr(node, key) for node in nodes]
    if kinds > 1 or list in set(map(type, given)):
        given = [loads_of(amount, kinds, f"{where(index)}.{key}") for index, amount in enumerate(given)]
    return np.array(given, np.float64).reshape(-1, kinds)


def _allowed(where: str, node: Node, names: VehicleNames) -> Allowed:
    """A row's own name means any of its vehicles."""
    found, rows = set[int | VehicleId](), [name for name, _ in names.rows]
    for one in node.vehicles or ():
        vehicle = names.find(one) if isinstance(one, str) and one not in rows else None
        found.add(
            vehicle
            or position(
                one,
                rows,
                len(rows),
                where,
                "vehicle or row of the fleet" if isinstance(one, str) else "row of the fleet",
            )
        )
    return frozenset(found)


def _windows(where: str, node: Node) -> list[tuple[float, float]]:
    if node.earliest is None and node.latest is None and not node.windows:
        return [(0.0, math.inf)]
    if node.windows and (node.earliest, node.latest) != (None, None):
        raise InputError(f'{where}: has "windows", and "earliest" or "latest" too; keep one')
    return merged_windows(where, node.windows or [(node.earliest, node.latest)])


def vehicle_of(where: str, row: FleetRow, shared: Limits, instance: Instance) -> Vehicle:
    """`shared` holds where the row is silent. The instance gives the nodes, and needs no fleet yet."""

    def stated(key: str) -> Any:
        return getattr(shared if getattr(row, key) is None else row, key)

    def node(reference: Reference, key: str) -> int:
        return position(reference, instance.names, instance.node_count, f"{where}.{key}", "node")

    for key, is_open in ("start", row.open_start), ("end", row.open):
        if is_open and getattr(row, key) is not None:
            raise InputError(f'{where}: its {key} is open, and it has the key "{key}" too; keep one')
    home = instance.depot if row.start is None else node(row.start, "start")
    if row.end is not None:
        end = node(row.end, "end")
    elif row.open or (row.open is None and instance.end is None):
        end = NO_PLACE
    else:
        end = home if instance.end is None or instance.end == instance.depot else instance.end
    if (profile := stated("profile")) and profile not in (known := [instance.profile, *instance.profiles]):
        choice = f"choose from {', '.join(filter(None, known))}" if any(known) else 'give "profiles", or roads'
        raise InputError(f'{where}: there is no profile "{profile}"; {choice}')
    if row.speed is not None and instance.for_profile(profile or "").durations is not None:
        raise InputError(f'{where}: a matrix gives the travel times, so state a "speed_factor" in place of "speed"')
    numbers: dict[str, Any] = {
        key: minutes(stated(key), Vehicle._field_defaults[key], f"{where}.{key}") for key in NUMERIC_LIMITS
    }
    if (stated("overtime_after") is None) != (stated("overtime_cost") is None):
        raise InputError(f'{where}: "overtime_after" and "overtime_cost" go together; give both')
    if not row.open_start:
        numbers["departure"] = max(numbers["departure"], float(instance.stops.earliest[home]))
    if end != NO_PLACE:
        numbers["back_by"] = min(numbers["back_by"], float(instance.stops.latest[end]))
    reloads = stated("reloads")
    if reloads is None and stated("max_reloads"):
        reloads = True
    resting = shared if row.driver_break is None and row.breaks is None else row
    own_speed = 1.0 if row.speed is None else instance.time_per_distance / time_per_distance(instance.places, row.speed)
    return Vehicle(
        name="" if row.name is None else str(row.name),
        number=row.count,
        capacity=loads_of(stated("capacity"), len(instance.load_names), f"{where}.capacity", math.inf),
        start=NO_PLACE if row.open_start else home,
        end=end,
        speed_factor=row.speed_factor * own_speed,
        zone="" if row.zone is None else str(row.zone),
        skills=frozenset(map(str, row.skills)),
        profile=profile or instance.profile,
        type="" if stated("type") is None else str(stated("type")),
        breaks=breaks_of(where, resting.driver_break, resting.breaks, len(instance.load_names)),
        break_after=break_after_of(f"{where}.break_after", stated("break_after")),
        reloads=(home,) if reloads is True else tuple(sorted({node(depot, "reloads") for depot in reloads or ()})),
    )._replace(**numbers)


def with_split_stops(where: Callable[[int], str], instance: Instance, nodes: Mapping[int, Node]) -> Instance:
    """Divide those of some stops that may be split, unless they state their parts."""
    if "split" not in instance.stated_keys:
        return instance
    wanted = {node: form.split for node, form in nodes.items() if form.split and instance.is_stop[node]}
    amounts = divisions(instance, [node for node, split in wanted.items() if split is True])
    for node in wanted.keys() - amounts.keys():
        amounts[node] = [loads_of(part, len(instance.load_names), f"{where(node)}.split") for part in wanted[node]]
        if not np.allclose(np.sum(amounts[node], axis=0), instance.stops.demand[node], TOLERANCE):
            raise InputError(f'{where(node)}.split: the parts do not add up to its "demand"')
    return with_parts(instance, dict(sorted(amounts.items())))


def node_rows(instance: Instance) -> list[dict[str, Any]]:
    """Return the nodes with the keys that differ from their defaults."""
    stops, rows = (
        stop_keys.as_stated(instance),
        documents.place_rows(instance.places, instance.names, instance.node_count),
    )
    has_one_window, is_mandatory = ~stops.windows.astype(bool), np.isinf(stops.penalty)
    may_skip = instance.has_rewards or instance.skip_cost is not None
    names = vehicle_names(instance.fleet)

    def allowed_form(allowed: frozenset[Any]) -> list[int | str]:
        vehicles = sorted(one for one in allowed if isinstance(one, tuple))
        return [*sorted(allowed.difference(vehicles)), *map(names.__getitem__, vehicles)]

    columns: list[tuple[str, Any, Any, Any]] = [
        *((key, getattr(stops, key), getattr(stops, key).any(axis=1), load_form) for key in LOAD_KEYS),
        ("service_time", stops.service, stops.service != np.where(instance.is_stop, instance.service_time, 0), float),
        ("earliest", stops.earliest, has_one_window & (stops.earliest > 0), float),
        ("latest", stops.latest, has_one_window & np.isfinite(stops.latest), float),
        ("windows", stops.windows, ~has_one_window, documents.finite),
        ("release", stops.release, stops.release > 0, float),
        ("reward", stops.reward, np.full(len(rows), instance.has_rewards), float),
        ("penalty", stops.penalty, ~is_mandatory, float),
        ("priority", stops.priority, stops.priority > 0, int),
        ("mandatory", is_mandatory, is_mandatory & may_skip, bool),
        ("zone", stops.zone, stops.zone != "", str),
        ("skills", stops.skills, stops.skills.astype(bool), sorted),
        ("vehicles", stops.vehicles, [allowed is not None for allowed in stops.vehicles], allowed_form),
        ("note", stops.note, stops.note != "", str),
        *(
            (
                key.name,
                getattr(stops, key.name),
                stop_keys.is_stated(instance, key.name),
                partial(stop_keys.written, key),
            )
            for key in STOP_KEYS
        ),
    ]
    for key, column, is_stated, written in columns:
        stating = np.flatnonzero(is_stated)
        for node, value in zip(stating.tolist(), column[stating].tolist(), strict=True):
            rows[node][key] = written(value)
    for row, place in zip(rows, () if instance.matrix_rows is None else instance.matrix_rows.tolist(), strict=False):
        row["place"] = place
    for node, parts in instance.parts.items():
        rows[node]["split"] = list(map(load_form, instance.stops.demand[parts].tolist()))
    return rows


def fleet_row(vehicle: Vehicle) -> dict[str, Any]:
    row: dict[str, Any] = {"name": vehicle.name, "count": vehicle.number, "capacity": load_form(vehicle.capacity)}
    row |= {"zone": vehicle.zone, **{key: documents.finite(getattr(vehicle, key)) for key in ALWAYS_SAVED}}
    for key in (*NUMERIC_LIMITS, "speed_factor"):
        if (value := getattr(vehicle, key)) != Vehicle._field_defaults[key]:
            row[key] = value
    row |= {"overtime_cost": vehicle.overtime_cost} if "overtime_after" in row else {}
    row |= {"open_start": True} if vehicle.start == NO_PLACE else {"start": vehicle.start}
    row |= {"open": True} if vehicle.end == NO_PLACE else {"end": vehicle.end}
    row |= {"skills": sorted(vehicle.skills)} if vehicle.skills else {}
    row |= {key: value for key in ("profile", "type") if (value := getattr(vehicle, key))} | break_keys(vehicle)
    return row | ({"reloads": list(vehicle.reloads)} if vehicle.reloads or "max_reloads" in row else {})
