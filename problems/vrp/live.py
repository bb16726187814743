"""Live changes: stops added, cancelled or served."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from agileopt.changes import ORIGIN, Reference, Rows, names_after, points_like, refusal
from agileopt.files.documents import Amount, Count, Strict
from agileopt.problem import Solution
from agileopt.problems.routing.matrices import Legs, extended
from agileopt.problems.routing.served import Reports, beginning_with, refuse_cancelling, routes_without, with_reports
from agileopt.problems.vrp.check import RouteRules
from agileopt.problems.vrp.formats.document import require_pairs
from agileopt.problems.vrp.formats.forms import Node
from agileopt.problems.vrp.formats.rows import stops_of
from agileopt.problems.vrp.model import Instance, Pair, Stops, require_size


class NewStop(Node, kw_only=True):
    distances: Legs | None = None
    durations: Legs | None = None


class Change(Strict, kw_only=True):
    served: Reports = ()
    add_stops: tuple[NewStop, ...] = ()
    add_pairs: tuple[tuple[Count, Count, Amount], ...] = ()  # by position in `add_stops`
    cancel_stops: tuple[Reference, ...] = ()


def start_of(instance: Instance, plan: Solution | None) -> list[tuple[int, list[int]]]:
    """Return the plan's routes with their rows of the fleet: served stops first, and no half of a pair alone."""
    routes, rows = beginning_with(instance.served, plan["routes"] if plan else []), plan["vehicles"] if plan else []
    begun = {route[0]: row for route, row in zip(instance.served, instance.served_by, strict=True)}
    settled = {node for route in instance.served for node in route}
    place = {
        node: (number, stop)
        for number, route in enumerate(routes if instance.pairs else ())
        for stop, node in enumerate(route)
    }
    for pickup, delivery, _ in instance.pairs:
        first, second = place.get(pickup), place.get(delivery)
        if not (first and second and first[0] == second[0] and first < second):
            for node in {pickup, delivery}.intersection(place) - settled:
                routes[place[node][0]].remove(node)
    return [
        (begun[route[0]] if route[0] in begun else rows[number], route) for number, route in enumerate(routes) if route
    ]


def impossible_past(instance: Instance) -> Iterator[str]:
    served, rules = list(map(list, instance.served)), RouteRules(instance)
    for route, row, (_, times) in zip(served, instance.served_by, instance.route_legs(served), strict=True):
        yield from (f"what was served {fault}" for fault in rules.faults(route, [*times[:-1], 0], instance.fleet[row]))
        for pickup, delivery, _ in instance.pairs:
            if delivery in route and pickup not in route[: route.index(delivery)]:
                yield f"{instance.name(delivery)} was served before its pickup, {instance.name(pickup)}"
    begun = Counter(instance.served_by)
    if len(served) > (instance.vehicles or len(served)) or any(
        vehicle.number is not None and begun[row] > vehicle.number for row, vehicle in enumerate(instance.fleet)
    ):
        yield f"{len(served)} routes have begun, more than there are vehicles for"


def changed(instance: Instance, plan: Solution | None, change: Change) -> tuple[Instance, Solution | None]:
    stops = Rows("node", range(instance.node_count), instance.names)
    if change.served:
        instance = _with_served(instance, plan, change.served, stops)
    kept = stops.kept(change.cancel_stops, "cancel_stops")
    for pair in instance.pairs:
        kept[list(pair[:2])] = kept[list(pair[:2])].all()
    for node in np.flatnonzero(~kept & ~instance.is_stop).tolist():
        raise refusal("cancel_stops", f"node {node} is no stop, but a depot")
    refuse_cancelling(instance.served, kept, "cancel_stops", instance.name)
    if plan:
        start = start_of(instance, plan)
        plan = {"routes": routes_without([route for _, route in start], kept), "vehicles": [row for row, _ in start]}
    return _with_nodes(
        instance, kept, change
    ) if change.add_stops or change.add_pairs or change.cancel_stops else instance, plan


def _with_served(instance: Instance, plan: Solution | None, reports: Reports, stops: Rows) -> Instance:
    served = with_reports(instance.served, plan["routes"] if plan else [], reports, stops, instance.name)
    for node in (node for route in served for node in route if not instance.is_stop[node]):
        raise refusal("served", f"node {node} is no stop, but a depot")
    row_of = {node: row for row, route in start_of(instance, plan) for node in route}
    if len(instance.fleet) > 1 and (unplanned := [route[0] for route in served if route[0] not in row_of]):
        raise refusal(
            "served", f"{instance.name(unplanned[0])} is on no route of the last plan, so its vehicle is not known"
        )
    instance = replace(instance, served=served, served_by=tuple(row_of.get(route[0], 0) for route in served))
    for fault in impossible_past(instance):
        raise refusal("served", fault)
    return instance


def _with_nodes(instance: Instance, kept: NDArray[np.bool_], change: Change) -> Instance:
    added, first_new = change.add_stops, int(kept.sum())
    require_size(ORIGIN, first_new + len(added), instance.distances is not None)
    if not instance.has_rewards and any(stop.reward is not None for stop in added):
        raise refusal("add_stops", "the instance has no rewards")
    new = stops_of(f"{ORIGIN}, add_stops", added, instance.service_time, instance.skip_cost, instance.has_rewards)
    points, everyone = (
        points_like(instance.places, added, "add_stops", required=False),
        np.append(kept, np.ones(len(added), bool)),
    )
    places = None if instance.places is None or points is None else instance.places.joined(points)
    matrices = {}
    for key, factor in ("distances", 1.0), ("durations", instance.time_per_distance):
        legs = [getattr(stop, key) for stop in added]
        if getattr(instance, key) is not None:
            matrices[key] = extended(getattr(instance, key), legs, places, factor, f"add_stops[{{}}].{key}")[
                np.ix_(everyone, everyone)
            ]
        elif any(legs):
            raise refusal("add_stops", f'the instance has no matrix "{key}"')
    if len(matrices) == 2:
        gaps = np.isinf(matrices["distances"] + matrices["durations"])
        matrices["distances"][gaps] = matrices["durations"][gaps] = np.inf
    number = (np.cumsum(kept) - 1).tolist()
    pairs = [
        Pair(number[pair.pickup], number[pair.delivery], pair.quantity) for pair in instance.pairs if kept[pair.pickup]
    ]
    pairs += [
        Pair(first_new + pickup, first_new + delivery, quantity) for pickup, delivery, quantity in change.add_pairs
    ]
    instance = replace(
        instance,
        stops=Stops._make(np.append(column[kept], more) for column, more in zip(instance.stops, new, strict=True)),
        places=None if places is None else places[everyone],
        distances=matrices.get("distances"),
        durations=matrices.get("durations"),
        names=names_after(instance.names, kept, added),
        depot=number[instance.depot],
        end=None if instance.end is None else number[instance.end],
        pairs=tuple(pairs),
        served=tuple(map(tuple, routes_without(instance.served, kept))),
    )
    require_pairs(f"{ORIGIN}, pairs", instance)
    return instance
