"""Stops that are added, changed or cancelled."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from typing import Any

import msgspec
import numpy as np
from msgspec import structs
from numpy.typing import NDArray

from agileopt.errors import InputError
from agileopt.files.sources import documents
from agileopt.model.changes import ORIGIN, Reference, Rows, names_after, points_like, refusal
from agileopt.problems.routing.matrices import Legs, extended
from agileopt.problems.routing.road_legs import road_legs
from agileopt.problems.vrp.formats.document import require_pairs
from agileopt.problems.vrp.formats.forms import Node
from agileopt.problems.vrp.formats.profiles import MATRICES
from agileopt.problems.vrp.formats.rows import node_rows, objects, stops_of, with_split_stops
from agileopt.problems.vrp.formats.stop_keys import relax, with_stated_keys
from agileopt.problems.vrp.formats.values import loads_of
from agileopt.problems.vrp.live.day import Day
from agileopt.problems.vrp.live.forms import NewStop, ProfileLegs
from agileopt.problems.vrp.model.history import has_begun, without_place
from agileopt.problems.vrp.model.instance import WITH_TOLERANCE, Instance, Pair, Profile, Stops, require_size
from agileopt.problems.vrp.model.journeys import Journey
from agileopt.problems.vrp.model.revisions import matrices_among, with_nodes
from agileopt.problems.vrp.model.vehicle_names import vehicle_names
from agileopt.roads import PROFILES
from agileopt.roads.unreached import without_road_warnings

PLACE_KEYS = {"x", "y", "lat", "lon", "distances", "durations", "profiles"}


def with_new_stops(
    instance: Instance, added: Sequence[NewStop], pairs: Sequence[Any], key: str = "add_stops", node: int | None = None
) -> Instance:
    """`pairs` go by position in `added`. `node` is the stop that a single new one is to replace."""
    earlier, count, kinds = instance, instance.node_count, len(instance.load_names)
    require_size(ORIGIN, count - len(instance.cancelled) + len(added), instance.distances is not None)
    if not instance.has_rewards and any(stop.reward is not None for stop in added):
        raise refusal(key, "the instance has no rewards")
    names, ids = (
        names_after(instance.names, np.ones(count, bool), added),
        instance.ids.extended(len(added), documents.names(added)),
    )

    def find(reference: Reference, _: str) -> int:
        """A new stop may name others of its update. One that is to replace a stop is none of them."""
        known = range(count + len(added) * (node is None))
        return Rows("node", known, names, ids, instance.hidden).find(reference, f"{key}, after")

    new = stops_of(lambda index: f"{ORIGIN}, {key}[{index}]", added, instance, vehicle_names(instance.fleet), find)
    relax(new, instance.late_cost, np.ones(len(added), bool))
    points = points_like(instance.places, added, key, required=False)
    new_pairs = [
        Pair(count + pickup, count + delivery, loads_of(quantity, kinds, f"{ORIGIN}, add_pairs[{index}]"))
        for index, (pickup, delivery, quantity) in enumerate(pairs)
    ]
    instance = replace(
        with_stated_keys(instance, added),
        stops=Stops._make(map(np.concatenate, zip(instance.stops, new, strict=True))),
        places=None if instance.places is None or points is None else instance.places.joined(points),
        names=names,
        ids=ids,
        pairs=(*instance.pairs, *new_pairs),
    )
    if new_pairs:
        require_pairs(f"{ORIGIN}, pairs", instance)
    for name in {name for stop in added for name in stop.profiles or ()} - {instance.profile, *instance.profiles}:
        raise refusal(key, f'the instance has no profile "{name}"')
    if instance.matrix_rows is not None or (instance.distances is not None and all(map(is_at_row, added))):
        rows = rows_of_places(earlier, added, lambda index: f"{ORIGIN}, {key}[{index}]")
        if earlier.matrix_rows is None:
            instance = replace(instance, **matrices_among(instance, np.append(np.arange(count), rows)))
        else:
            instance = replace(instance, matrix_rows=np.append(earlier.matrix_rows, rows))
    elif instance.distances is not None:
        instance = _with_legs_of_all_profiles(instance, added, key, count if node is None else node)
    else:
        for name in (name for stop in added for name in ("distances", "durations") if getattr(stop, name)):
            raise refusal(key, f'the instance has no matrix "{name}"')
    if node is not None:
        return instance
    return with_split_stops(lambda new: f"{ORIGIN}, {key}[{new - count}]", instance, dict(enumerate(added, count)))


def is_at_row(stop: Node) -> bool:
    """Tell whether a stop's legs are those of a row that the matrices have."""
    return isinstance(stop.place, int) and not any(getattr(stop, key, None) for key in (*MATRICES, "profiles"))


def rows_of_places(instance: Instance, added: Sequence[Node], where: Callable[[int], str]) -> NDArray[np.intp]:
    """Return new stops' rows in the matrices. Where no node states a `place`, each is its own, by the user's number."""
    assert instance.distances is not None
    rows = instance.listed if instance.matrix_rows is None else np.arange(len(instance.distances))
    for index, stop in enumerate(added):
        if not (is_at_row(stop) and 0 <= stop.place < len(rows)):
            raise InputError(f'{where(index)}: needs a "place" from 0 to {len(rows) - 1}, its row in the matrices')
    return rows[[stop.place for stop in added]]


def _with_legs_of_all_profiles(instance: Instance, added: Sequence[NewStop], key: str, first: int) -> Instance:
    """A profile with matrices of its own needs a new stop's legs too, since straight lines would be another vehicle's."""
    names = [str(stop.name or instance.name(node)) for node, stop in enumerate(added, first)]
    main = [ProfileLegs(distances=stop.distances, durations=stop.durations) for stop in added]
    stated = [stop.profiles or {} for stop in added]
    grown = _with_new_legs(
        instance, [own.get(instance.profile, legs) for own, legs in zip(stated, main, strict=True)], key, names
    )
    profiles = {}
    for name in instance.profiles:
        roads = instance.roads.for_profile(name) if instance.roads and name in PROFILES else None
        for index in (index for index, own in enumerate(stated) if name not in own and not roads):
            raise refusal(f"{key}[{index}]", f'needs its legs for "{name}", under "profiles"')
        view = replace(instance.for_profile(name), roads=roads)
        view = _with_new_legs(view, [own.get(name, ProfileLegs()) for own in stated], key, names)
        profiles[name] = Profile._make(getattr(view, field) for field in Profile._fields)
    return replace(grown, profiles=profiles) if profiles else grown


def _with_new_legs(instance: Instance, added: Sequence[ProfileLegs], key: str, names: Sequence[str]) -> Instance:
    """Extend the matrices of an instance whose other parts have the new stops already."""
    places, count, speed = instance.places, instance.node_count - len(added), instance.speed
    lengths, times = [stop.distances for stop in added], [stop.durations for stop in added]
    if instance.distances_are_times:
        lengths = times = [stop.distances or stop.durations for stop in added]
    elif instance.durations is None and any(times):
        raise refusal(key, 'the instance has no matrix "durations"')
    network = None if all(lengths) and all(times) else instance.roads
    by_road = road_legs(network, places[instance.listed] if places and network else None, names)

    def grown(matrix: Any, own: list[Legs | None], measured: list[Legs | None], factor: float, name: str) -> Any:
        legs = [given or found for given, found in zip(own, measured, strict=True)]
        matrix = extended(matrix, legs, places, factor, f"{key}[{{}}].{name}", instance.hidden)
        for whole, parts in instance.parts.items():
            matrix[count:, parts], matrix[parts, count:] = matrix[count:, [whole]], matrix[whole, count:]
        return matrix

    instance = replace(instance, warnings=(*instance.warnings, *by_road.warnings))
    if instance.distances_are_times:
        return replace(
            instance, distances=grown(instance.distances, times, by_road.durations, instance.straight_time, "durations")
        )
    distances = grown(instance.distances, lengths, by_road.distances, 1.0, "distances")
    if instance.durations is None:
        return replace(instance, distances=distances)
    if speed is not None:
        times = [stop.durations or _scaled(stop.distances, instance.straight_time) for stop in added]
    durations = grown(instance.durations, times, by_road.durations, instance.straight_time, "durations")
    for new in np.s_[count:], np.s_[:, count:]:
        gaps = np.isinf(distances[new] + durations[new])
        distances[new][gaps] = durations[new][gaps] = np.inf
    return replace(instance, distances=distances, durations=durations)


def _scaled(legs: Legs | None, factor: float) -> Legs | None:
    def times(lengths: Any) -> Any:
        return lengths and [length and length * factor for length in lengths]

    return legs and Legs(leaving=times(legs.leaving), arriving=times(legs.arriving))


def change_stop(day: Day, node: int, change: Any) -> None:
    """Goods on board suffice for a demand that has not grown. Otherwise the whole of it is sent afresh."""
    instance, key = day.instance, f"change_stops[{day.instance.name(node)}]"
    given = {name: value for name, value in msgspec.to_builtins(change).items() if name != "failed"}
    if not instance.is_stop[node]:
        raise refusal(key, "a depot cannot be changed")
    parts = instance.parts.get(node, [node])
    if change.failed:
        reached = [
            (visit.start, visit.node) for one in day.journeys.values() for visit in one.visits if visit.node in parts
        ]
        _fail(day, max(reached, default=(0, node))[1] or node, key)
    if not given:
        return
    for part in parts:
        _refuse_if_served(day, part, key)
    alone = replace(with_nodes(instance, np.array(parts)), depots=(), cancelled=())
    alone.stops.part_of[1:] = 0
    old = node_rows(alone)[0]
    if is_divided_anew := not given.keys().isdisjoint({"demand", "split"}):
        old |= {"split": True} if "split" in old else {}
        _drop(day, set(parts[1:]))
        instance, parts = day.instance, [node]
    old |= {"after": instance.numbers(old["after"])} if "after" in old else {}
    replaced = (
        {"earliest", "latest"}
        if "windows" in given
        else {"windows"}
        if given.keys() & {"earliest", "latest"}
        else set()
    )
    replaced |= {"mandatory"} if "penalty" in given else set()
    stop = msgspec.convert({name: value for name, value in old.items() if name not in replaced} | given, NewStop)
    moves = not PLACE_KEYS.isdisjoint(given) or (instance.distances is not None and isinstance(given.get("place"), int))
    if moves:
        bare = replace(instance, warnings=without_road_warnings(instance.warnings, [instance.name(node)]))
    else:
        bare = replace(instance, distances=None, durations=None, matrix_rows=None, profiles={})
    rows = np.arange(instance.node_count)
    rows[parts] = len(rows)
    changed = replace(with_nodes(with_new_stops(bare, [stop], (), key, node), rows), ids=instance.ids)
    if parts[1:]:
        changed.stops.demand[parts] = instance.stops.demand[parts]
        changed.stops.pickup[parts[1:]], changed.stops.part_of[parts[1:]] = 0, node
        changed = replace(
            changed,
            names=changed.names and tuple("" if row in parts[1:] else name for row, name in enumerate(changed.names)),
        )
    if moves:
        changed = replace(changed, usual_legs=usual_legs_without(instance, parts))
    else:
        changed = replace(
            changed, **{field: getattr(instance, field) for field in (*MATRICES, "matrix_rows", "profiles")}
        )
    require_pairs(f"{ORIGIN}, pairs", changed)
    changed = with_split_stops(lambda _: f"{ORIGIN}, {key}", changed, {node: stop} if is_divided_anew else {})
    surplus = instance.stops.demand[node] - changed.stops.demand[node]
    for part in parts:
        stop_heading_for(day, part, parts if moves else [])
    if (surplus < 0).any() or not changed.has_goods[node]:
        day.unload([node])
    for journey in list(day.journeys.values()):
        if surplus.any() and node in journey.loaded:
            day.add_surplus(journey.vehicle, surplus)
    day.adopt(changed)


def _fail(day: Day, node: int, key: str) -> None:
    """The vehicle has been there, and still has the goods. Its plan has the stop last."""
    journey = next((journey for journey in day.journeys.values() if node in journey.route), None)
    if journey is None:
        raise refusal(key, "no vehicle has reached it; report it as served in the same update")
    visits = [structs.replace(visit, node=None) if visit.node == node else visit for visit in journey.visits]
    if day.instance.has_goods[node] and visits[0].loaded is not None and node not in journey.loaded:
        visits[0] = structs.replace(visits[0], loaded=(*visits[0].loaded, node))
    day.put(structs.replace(journey, visits=tuple(visits)))
    day.unplan([node])
    day.routes[journey.vehicle] = (*day.routes.get(journey.vehicle, ()), node)
    heading = visits[-1]
    if heading.node is not None and not has_begun(heading, day.instance.now) and _is_too_full(day, journey):
        stop_heading_for(day, heading.node, [])
    if _is_too_full(day, journey):
        day.add_faults(journey.vehicle, [f"is past its capacity with the goods for {day.instance.name(node)}"])


def _is_too_full(day: Day, journey: Journey) -> bool:
    """What remains of the day gives a vehicle room for all that it has."""
    stated = day.instance.fleet[journey.row].capacity
    return bool(np.greater(day.state(journey.vehicle).capacity, np.multiply(stated, WITH_TOLERANCE)).any())


def server_of(day: Day, node: int) -> Journey | None:
    """Return the journey on which a stop's service has begun."""
    for journey in [journey for journey in day.journeys.values() if node in journey.route]:
        if any(visit.node == node and has_begun(visit, day.instance.now) for visit in journey.visits):
            return journey
    return None


def _refuse_if_served(day: Day, node: int, key: str) -> None:
    if server_of(day, node):
        raise refusal(key, f"{day.instance.name(node)} has been served")


def stop_heading_for(day: Day, node: int, gone: Sequence[int]) -> None:
    """A vehicle on its way there gets there all the same, and is free on arriving. The places in `gone` are lost."""
    for journey in [journey for journey in day.journeys.values() if node in journey.positions]:
        visits = list(journey.visits)
        if visits[-1].node == node and day.instance.is_stop[node]:
            free = max(visits[-1].arrival, day.instance.now or 0)
            visits[-1] = structs.replace(visits[-1], node=None, start=free, leaving=free)
        journey = structs.replace(journey, visits=tuple(visits))
        day.put(without_place(day.instance, journey, node, gone) if gone else journey)


def usual_legs_without(instance: Instance, nodes: Collection[int]) -> dict[tuple[int, int], tuple[float, float]]:
    gone = nodes if instance.matrix_rows is None else ()  # a place outlasts its stops
    return {ends: leg for ends, leg in instance.usual_legs.items() if ends[0] not in gone and ends[1] not in gone}


def cancel_stops(day: Day, nodes: Sequence[int], key: str = "cancel_stops") -> None:
    """A pair goes together, unless its parcel has been picked up: that then goes back to a depot."""
    instance, gone = day.instance, {part for node in nodes for part in day.instance.parts.get(node, [node])}
    for node in (node for node in nodes if not instance.is_stop[node]):
        raise refusal(key, f"node {instance.numbers([node])[0]} is no stop, but a depot")
    for pickup, delivery, quantity in [pair for pair in instance.pairs if not gone.isdisjoint(pair.nodes)]:
        carrier = server_of(day, pickup)
        gone.update([delivery] if carrier else [pickup, delivery])
        if carrier:
            day.add_surplus(carrier.vehicle, quantity)
    for node in sorted(gone):
        _refuse_if_served(day, node, key)
    _drop(day, gone)


def _drop(day: Day, gone: set[int]) -> None:
    instance = day.instance
    for node in sorted(gone):
        stop_heading_for(day, node, sorted(gone))
    day.unload(gone)
    day.unplan(gone)
    for journey in [journey for journey in day.journeys.values() if journey.pickups]:
        day.amend(journey.vehicle, pickups=tuple(node for node in journey.pickups if node not in gone))
    day.announced = day.announced and {
        vehicle: route
        if gone.isdisjoint(route)
        else tuple(instance.name(int(node)) if node in gone else node for node in route)
        for vehicle, route in day.announced.items()
    }
    stops = instance.stops
    if "after" in instance.stated_keys:
        stops = stops._replace(after=objects([tuple(one for one in own if one not in gone) for own in stops.after]))
    names = list(instance.names or ())
    for node in gone if names else ():
        names[node] = ""
    day.set(
        stops=stops,
        names=tuple(names) or None,
        pairs=tuple(pair for pair in instance.pairs if pair.delivery not in gone),
        cancelled=tuple(sorted([*instance.cancelled, *gone])),
        usual_legs=usual_legs_without(instance, gone),
        warnings=without_road_warnings(instance.warnings, map(instance.name, gone if instance.roads else ())),
    )
