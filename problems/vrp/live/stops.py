"""Stops that are added, changed or cancelled."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import msgspec
import numpy as np
from msgspec import structs
from numpy.typing import NDArray

from agileopt.changes import ORIGIN, Rows, names_after, points_like, refusal
from agileopt.problems.routing.matrices import Legs, extended
from agileopt.problems.routing.road_legs import road_legs
from agileopt.problems.vrp.formats.document import require_pairs
from agileopt.problems.vrp.formats.rows import loads_of, node_rows, stops_of
from agileopt.problems.vrp.live.day import Day
from agileopt.problems.vrp.live.forms import NewStop
from agileopt.problems.vrp.model.history import has_begun, without_place
from agileopt.problems.vrp.model.instance import NO_PLACE, WITH_TOLERANCE, Instance, Pair, Stops, require_size
from agileopt.problems.vrp.model.journeys import Journey, Visit
from agileopt.problems.vrp.model.remaining import remaining
from agileopt.roads.unreached import without_road_warnings

PLACE_KEYS = {"x", "y", "lat", "lon", "distances", "durations"}


def with_new_stops(
    instance: Instance, added: Sequence[NewStop], pairs: Sequence[Any], key: str = "add_stops", node: int | None = None
) -> Instance:
    """`pairs` go by position in `added`. `node` is the stop that a single new one is to replace."""
    count, kinds = instance.node_count, len(instance.load_names)
    require_size(ORIGIN, count + len(added), instance.distances is not None)
    if not instance.has_rewards and any(stop.reward is not None for stop in added):
        raise refusal(key, "the instance has no rewards")
    new = stops_of(f"{ORIGIN}, {key}", added, instance, [vehicle.name for vehicle in instance.fleet])
    points = points_like(instance.places, added, key, required=False)
    places, matrices = None if instance.places is None or points is None else instance.places.joined(points), {}
    names = [str(stop.name or f"stop {row}") for row, stop in enumerate(added, count if node is None else node)]
    is_measured = instance.distances is None or all(stop.distances and stop.durations for stop in added)
    by_road = road_legs(None if is_measured else instance.roads, places, names)
    for name, factor in ("distances", 1.0), ("durations", instance.time_per_distance):
        legs = [getattr(stop, name) for stop in added]
        if instance.distances_are_times:
            legs = [stop.distances or stop.durations if name == "distances" else None for stop in added]
        elif name == "durations" and instance.durations is not None and instance.speed is not None:
            legs = [stop.durations or _scaled(stop.distances, factor) for stop in added]
        if getattr(instance, name) is not None:
            legs = [own or found for own, found in zip(legs, getattr(by_road, name), strict=True)]
            matrices[name] = extended(getattr(instance, name), legs, places, factor, f"{key}[{{}}].{name}")
        elif any(legs):
            raise refusal(key, f'the instance has no matrix "{name}"')
    if len(matrices) == 2:
        gaps = np.isinf(matrices["distances"] + matrices["durations"])
        matrices["distances"][gaps] = matrices["durations"][gaps] = np.inf
    new_pairs = [
        Pair(count + pickup, count + delivery, loads_of(quantity, kinds, f"{ORIGIN}, add_pairs[{index}]"))
        for index, (pickup, delivery, quantity) in enumerate(pairs)
    ]
    instance = replace(
        instance,
        stops=Stops._make(map(np.concatenate, zip(instance.stops, new, strict=True))),
        places=places,
        distances=matrices.get("distances"),
        durations=matrices.get("durations"),
        names=names_after(instance.names, np.ones(count, bool), added),
        pairs=(*instance.pairs, *new_pairs),
        warnings=(*instance.warnings, *by_road.warnings),
    )
    if new_pairs:
        require_pairs(f"{ORIGIN}, pairs", instance)
    return instance


def _scaled(legs: Legs | None, factor: float) -> Legs | None:
    def times(lengths: Any) -> Any:
        return lengths and [length and length * factor for length in lengths]

    return legs and Legs(leaving=times(legs.leaving), arriving=times(legs.arriving))


def _rows_taken(instance: Instance, rows: NDArray[np.intp]) -> Instance:
    """Return the instance with these nodes. What refers to nodes is left for the caller."""
    return replace(
        instance,
        stops=Stops._make(column[rows] for column in instance.stops),
        places=None if instance.places is None else instance.places[rows],
        distances=None if instance.distances is None else instance.distances[rows][:, rows],
        durations=None if instance.durations is None else instance.durations[rows][:, rows],
        names=instance.names and tuple(map(instance.names.__getitem__, rows.tolist())),
    )


def change_stop(day: Day, node: int, change: Any) -> None:
    """Goods on board suffice for a demand that has not grown. Otherwise the whole of it is sent afresh."""
    instance, key = day.instance, f"change_stops[{day.instance.name(node)}]"
    given = {name: value for name, value in msgspec.to_builtins(change).items() if name != "failed"}
    if not instance.is_stop[node]:
        raise refusal(key, "a depot cannot be changed")
    if change.failed:
        _fail(day, node, key)
    if not given:
        return
    _refuse_if_served(day, node, key)
    old = node_rows(replace(_rows_taken(instance, np.array([node])), depots=()))[0]
    replaced = (
        {"earliest", "latest"}
        if "windows" in given
        else {"windows"}
        if given.keys() & {"earliest", "latest"}
        else set()
    )
    replaced |= {"mandatory"} if "penalty" in given else set()
    stop = msgspec.convert({name: value for name, value in old.items() if name not in replaced} | given, NewStop)
    moves = not PLACE_KEYS.isdisjoint(given)
    if moves:
        bare = replace(instance, warnings=without_road_warnings(instance.warnings, [instance.name(node)]))
    else:
        bare = replace(instance, distances=None, durations=None)
    rows = np.arange(instance.node_count)
    rows[node] = len(rows)
    changed = _rows_taken(with_new_stops(bare, [stop], (), key, node), rows)
    changed = changed if moves else replace(changed, distances=instance.distances, durations=instance.durations)
    require_pairs(f"{ORIGIN}, pairs", changed)
    surplus = instance.stops.demand[node] - changed.stops.demand[node]
    stop_heading_for(day, node, [node] if moves else [])
    if (surplus < 0).any() or not changed.has_goods[node]:
        day.unload([node])
    for journey in list(day.journeys.values()):
        if surplus.any() and node in journey.loaded():
            day.add_surplus(journey.vehicle, surplus)
    day.instance = changed


def _fail(day: Day, node: int, key: str) -> None:
    """The vehicle has been there, and still has the goods. Its plan has the stop last."""
    journey = next((journey for journey in day.journeys.values() if node in journey.route), None)
    if journey is None:
        raise refusal(key, "no vehicle has reached it; report it as served in the same update")
    visits = [structs.replace(visit, node=None) if visit.node == node else visit for visit in journey.visits]
    if day.instance.has_goods[node] and visits[0].loaded is not None and node not in journey.loaded():
        visits[0] = structs.replace(visits[0], loaded=(*visits[0].loaded, node))
    day.put(structs.replace(journey, visits=tuple(visits)))
    day.unplan([node])
    day.routes[journey.vehicle] = [*day.routes.get(journey.vehicle, ()), node]
    heading = visits[-1]
    if heading.node is not None and not has_begun(heading, day.instance.now) and _is_too_full(day, journey):
        stop_heading_for(day, heading.node, [])
    if _is_too_full(day, journey):
        day.add_faults(journey.vehicle, [f"is past its capacity with the goods for {day.instance.name(node)}"])


def _is_too_full(day: Day, journey: Journey) -> bool:
    """What remains of the day gives a vehicle room for all that it has."""
    left = remaining(day.instance)
    room = left.instance.fleet[left.row_of(journey.vehicle)].capacity
    return bool(np.greater(room, np.multiply(day.instance.fleet[journey.row].capacity, WITH_TOLERANCE)).any())


def _refuse_if_served(day: Day, node: int, key: str) -> None:
    visits = (visit for journey in day.journeys.values() for visit in journey.visits)
    if any(visit.node == node and has_begun(visit, day.instance.now) for visit in visits):
        raise refusal(key, f"{day.instance.name(node)} has been served")


def stop_heading_for(day: Day, node: int, gone: Sequence[int]) -> None:
    """A vehicle on its way there gets there all the same, and is free on arriving. The places in `gone` are lost."""
    for journey in list(day.journeys.values()):
        if any(visit.position == node for visit in journey.visits):
            visits = list(journey.visits)
            if visits[-1].node == node and day.instance.is_stop[node]:
                free = max(visits[-1].arrival, day.instance.now or 0)
                visits[-1] = structs.replace(visits[-1], node=None, start=free, leaving=free)
            day.put(structs.replace(journey, visits=tuple(visits)))
            if gone:
                day.put(without_place(day.instance, day.journeys[journey.vehicle], node, gone))


def cancel_stops(day: Day, kept: NDArray[np.bool_], key: str = "cancel_stops") -> None:
    """A pair goes together, unless its parcel has been picked up: that then goes back to a depot."""
    instance = day.instance
    for node in np.flatnonzero(~kept & ~instance.is_stop).tolist():
        raise refusal(key, f"node {node} is no stop, but a depot")
    for pickup, delivery, quantity in (pair for pair in instance.pairs if not kept[list(pair.nodes)].all()):
        calls = (
            (journey, visit) for journey in day.journeys.values() for visit in journey.visits if visit.node == pickup
        )
        carrier = next((journey for journey, visit in calls if has_begun(visit, instance.now)), None)
        kept[pickup], kept[delivery] = kept[pickup] and carrier is not None, False
        if carrier:
            day.add_surplus(carrier.vehicle, quantity)
    gone = np.flatnonzero(~kept).tolist()
    for node in gone:
        _refuse_if_served(day, node, key)
        stop_heading_for(day, node, gone)
    day.unload(gone)
    day.unplan(set(gone))
    _renumber(day, kept)
    if instance.roads:
        day.instance = replace(
            day.instance, warnings=without_road_warnings(instance.warnings, map(instance.name, gone))
        )


def _renumber(day: Day, kept: NDArray[np.bool_]) -> None:
    instance, number = day.instance, [*(np.cumsum(kept) - 1).tolist(), NO_PLACE]  # so that NO_PLACE stays

    def all_of(nodes: Sequence[int]) -> tuple[int, ...]:
        return tuple(map(number.__getitem__, nodes))

    def renumbered(visit: Visit) -> Visit:
        return structs.replace(
            visit,
            node=None if visit.node is None else number[visit.node],
            position=number[visit.position] if isinstance(visit.position, int) else visit.position,
            loaded=visit.loaded and all_of(visit.loaded),
        )

    for journey in list(day.journeys.values()):
        day.put(structs.replace(journey, visits=tuple(map(renumbered, journey.visits))))
    day.routes = {vehicle: list(all_of(route)) for vehicle, route in day.routes.items()}
    if day.announced is not None:
        stays = kept.tolist()
        day.announced = {
            name: [
                node if isinstance(node, str) else number[node] if stays[node] else instance.name(node)
                for node in route
            ]
            for name, route in day.announced.items()
        }
    day.instance = replace(
        _rows_taken(instance, np.flatnonzero(kept)),
        fleet=tuple(
            one._replace(start=number[one.start], end=number[one.end], reloads=all_of(one.reloads))
            for one in instance.fleet
        ),
        depots=all_of(instance.depots),
        depot=number[instance.depot],
        end=None if instance.end is None else number[instance.end],
        pairs=tuple(
            Pair(number[one.pickup], number[one.delivery], one.quantity) for one in instance.pairs if kept[one.delivery]
        ),
    )


def kept_nodes(nodes: Rows, cancelled: Sequence[Any], count: int, key: str = "cancel_stops") -> NDArray[np.bool_]:
    """Return a mask over `count` nodes, of which those past `nodes` have been added since."""
    kept = np.ones(count, bool)
    kept[nodes.all(cancelled, key)] = False
    return kept
