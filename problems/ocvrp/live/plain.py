"""An update of an instance that keeps its own search: it has no clock, no windows and no fleet."""

from dataclasses import replace
from typing import Any

import numpy as np

from agileopt.files.sources import documents
from agileopt.model.changes import ORIGIN, Rows, names_after, points_like, refusal
from agileopt.problem import Solution
from agileopt.problems.ocvrp import vehicle_names
from agileopt.problems.ocvrp.check import shortages
from agileopt.problems.ocvrp.live.forms import Change
from agileopt.problems.ocvrp.live.goods import customers_of, with_goods
from agileopt.problems.ocvrp.model import Instance, require_size
from agileopt.problems.routing.matrices import extended
from agileopt.problems.routing.road_legs import road_legs
from agileopt.problems.routing.served import beginning_with, refuse_cancelling, routes_without, with_reports
from agileopt.roads.unreached import without_road_warnings


def changed(instance: Instance, plan: Solution | None, change: Change) -> tuple[Instance, Solution | None]:
    earlier, plan = instance, plan and vehicle_names.plan_of(instance, plan)
    routes, count = plan["routes"] if plan else [], instance.node_count
    reports: Any = change.served  # without times or vehicles
    served = with_reports(
        instance.served, routes, reports, Rows("stop", range(1, count), instance.names, instance.ids), instance.name
    )
    if len(served) > (instance.vehicles or count):
        raise refusal("served", f"{len(served)} routes have begun, and there are {instance.vehicles} vans")
    kept = customers_of(instance).kept(change.cancel_orders, "cancel_orders")
    refuse_cancelling(served, kept, "cancel_orders", instance.name)
    instance = with_goods(_with_times(replace(instance, served=served), change), change, kept)
    if change.add_orders or change.cancel_orders:
        instance = _with_nodes(instance, change, kept)
    for shortage in (fault for route in instance.served for fault in shortages(instance, route)):
        raise refusal("served" if change.served else "stock", f"what was served {shortage}")
    if not plan:
        return instance, None
    numbers = [
        int(number) if stays else earlier.name(node)
        for node, (stays, number) in enumerate(zip(kept, np.cumsum(kept) - 1, strict=True))
    ]
    announced = {
        van: [numbers[stop] if isinstance(stop, int) else stop for stop in route]
        for van, route in plan.get("announced", dict(zip(plan["vehicle_names"], routes, strict=True))).items()
    }
    routes = routes_without(beginning_with(served, routes), kept)
    return instance, vehicle_names.plan_of(instance, {**plan, "routes": routes, "announced": announced})


def _with_times(instance: Instance, change: Change) -> Instance:
    count, durations = instance.node_count, instance.durations
    usual = dict(instance.usual_legs if change.durations is None else {})
    if change.speed is not None:
        instance = replace(instance, speed=change.speed)
    if change.durations is not None:
        durations = documents.matrix(change.durations, (count, count), ORIGIN, "durations", gaps=True)
    if change.travel_times:
        if durations is None:
            assert instance.places is not None
            durations = instance.places.distance_matrix(instance.places) * instance.time_per_distance
        durations, nodes = durations.copy(), Rows("node", range(count), instance.names, instance.ids)
        for start, end, time in change.travel_times:
            ends = nodes.find(start, "travel_times"), nodes.find(end, "travel_times")
            usual.setdefault(ends, (durations.item(ends),) * 2)
            durations[ends] = np.inf if time is None else time
    return replace(instance, durations=durations, usual_legs=usual)


def _with_nodes(instance: Instance, change: Change, kept: np.typing.NDArray[np.bool_]) -> Instance:
    added, places, durations = change.add_orders, instance.places, instance.durations
    require_size(ORIGIN, instance.store_count, len(kept) + len(added) - 1 - instance.store_count)
    new_places = points_like(places, added, "add_orders", required=False)
    places = None if places is None or new_places is None else places.joined(new_places)
    everyone, number = np.append(kept, np.ones(len(added), bool)), (np.cumsum(kept) - 1).tolist()
    names = [str(order.name or f"customer {node}") for node, order in enumerate(added, int(kept.sum()))]
    by_road = road_legs(None if all(order.durations for order in added) else instance.roads, places, names)
    if instance.roads:
        warnings = without_road_warnings(instance.warnings, map(instance.name, np.flatnonzero(~kept).tolist()))
        instance = replace(instance, warnings=warnings + by_road.warnings)
    if durations is not None:
        legs = [order.durations or found for order, found in zip(added, by_road.durations, strict=True)]
        durations = extended(durations, legs, places, instance.time_per_distance, "add_orders[{}].durations")
        durations = durations if kept.all() else durations[np.ix_(everyone, everyone)]
    elif any(order.durations for order in added):
        raise refusal("add_orders", 'the times come from coordinates; leave "durations" out')
    return replace(
        instance,
        places=None if places is None else places[everyone],
        durations=durations,
        names=names_after(instance.names, kept, added),
        ids=instance.ids.taken(np.flatnonzero(kept).tolist()).extended(len(added), documents.names(added)),
        served=tuple(map(tuple, routes_without(instance.served, kept))),
        usual_legs={
            (number[start], number[end]): leg
            for (start, end), leg in instance.usual_legs.items()
            if kept[start] and kept[end]
        },
    )
