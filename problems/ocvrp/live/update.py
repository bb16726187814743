"""An update of a session. An instance moves to fleet routing at the first key that needs it."""

from dataclasses import replace
from typing import Any

import numpy as np
from msgspec import UNSET, structs

from agileopt.model.changes import ORIGIN, refusal
from agileopt.problem import Plan, Solution
from agileopt.problems.ocvrp.check import fleet_part, shortages
from agileopt.problems.ocvrp.formats.fleet import RATES, WITH_SIGMA, routing_of, stop_rules, valid_van
from agileopt.problems.ocvrp.live import plain
from agileopt.problems.ocvrp.live.forms import Change
from agileopt.problems.ocvrp.live.goods import customers_of, stores_of, with_goods
from agileopt.problems.ocvrp.live.pickups import progress_of, set_goods_aside, take_pickups
from agileopt.problems.ocvrp.model import Instance, require_size
from agileopt.problems.vrp.live import forms
from agileopt.problems.vrp.live.day import Day
from agileopt.problems.vrp.live.stops import cancel_stops, change_stop, with_new_stops
from agileopt.problems.vrp.live.update import change_vehicles, outcome, take_events
from agileopt.problems.vrp.model import instance as vrp

CLOCK_KEYS = ("vehicles", "add_vehicles", "change_stops", "picked_up", "restore_legs")  # and `now`
NO_CLOCK = 'cannot go with --sigma, whose plans have no clock; report only which stops have been "served"'


def changed(instance: Instance, plan: Any, change: Change) -> tuple[Instance, Solution | Plan | None]:
    clock_key = "now" if change.now is not None else next((key for key in CLOCK_KEYS if getattr(change, key)), None)
    rule = next((key for order in change.add_orders for key in stop_rules(order)), None)
    if change.speed is not None and instance.durations is not None:
        raise refusal("speed", 'the times come from a matrix; change them with "travel_times" or "durations"')
    if instance.sigma is not None:
        if clock_key:
            raise refusal(clock_key, NO_CLOCK)
        if rule:
            raise refusal("add_orders", f'"{rule}" {WITH_SIGMA}')
        if _has_details(change.served):
            raise refusal("served", f"a time or a vehicle {NO_CLOCK}")
    elif instance.routing or instance.served or change.served or clock_key or rule:
        return _with_routing(instance, plan, change)
    return plain.changed(instance, plan, change)


def _has_details(served: Any) -> bool:
    reports = (report for entry in served for report in (entry if isinstance(entry, list) else [entry]))
    return any(isinstance(served, dict) or isinstance(report, forms.Served) for report in reports)


def _with_routing(instance: Instance, plan: Any, change: Change) -> tuple[Instance, Plan | None]:
    """Apply a change in fleet routing's order: the clock, the drivers' reports, and then what changes for the future."""
    routing, change = routing_of(instance), _for_vans(instance, change)
    day = Day(replace(routing, warnings=instance.warnings) if instance.roads else routing, plan and fleet_part(plan))
    nodes, before = day.nodes(), progress_of(instance, day)
    take_events(day, change, nodes)
    _keep_times_alone(day, change)
    instance = take_pickups(instance, day, change, before)
    for stop, own in (change.change_stops or {}).items():
        _change_stop(instance, day, nodes.find(stop, "change_stops"), own)
    if added := change.add_orders:
        require_size(ORIGIN, instance.store_count, len(instance.orders) + len(added))
        stops = [as_stop(day.instance, order, forms.NewStop, "add_orders") for order in added]
        day.adopt(with_new_stops(day.instance, stops, (), "add_orders"))
    change_vehicles(day, change, nodes)
    kept = customers_of(instance).kept(change.cancel_orders, "cancel_orders")
    if change.cancel_orders:
        cancel_stops(day, np.flatnonzero(~kept).tolist(), "cancel_orders")
        day.compact()  # the orders move up, and the two instances share their numbers
    instance = replace(with_goods(instance, change, kept), names=day.instance.names)
    for name in (name for name, own in (change.vehicles or {}).items() if own.route):
        begun = day.journey(van := day.vehicle(name, "vehicles")).route
        for shortage in shortages(instance, begun + day.rest(van), len(begun)):
            raise refusal(f"vehicles[{name}].route", f"it {shortage}")
    instance = set_goods_aside(instance, day)
    routing, plan = outcome(day)
    return _synchronized_with(instance, routing, change), plan


def _for_vans(instance: Instance, change: Change) -> Change:
    """Return the change with ocvrp's defaults: a van costs its travel time, and a lost van's goods are sent anew."""
    added, changes = [], {}
    for index, row in enumerate(change.add_vehicles):
        row = valid_van(f"{ORIGIN}, add_vehicles[{index}]", row, instance)
        states_no_rate = all(getattr(row, key) is None for key in RATES)
        rates = {key: getattr(row, key) or float(states_no_rate and key == "cost_per_driving_time") for key in RATES}
        added.append(structs.replace(row, **rates))
    for name, own in (change.vehicles or {}).items():
        if own.goods == "fetch":
            advice = 'with "resend", its stores get new bulk from the depot and its customers other stock'
            raise refusal(f"vehicles[{name}].goods", f"ocvrp cannot fetch goods from a van; {advice}")
        changes[name] = structs.replace(own, goods="resend")
    return structs.replace(change, add_vehicles=tuple(added), vehicles=changes)


def _keep_times_alone(day: Day, change: Change) -> None:
    """Traffic gives an instance of coordinates two matrices. Ours has one of times, which also serves as its distances."""
    if (routing := day.instance).durations is not None:
        if any(van.cost_per_distance or van.max_distance < np.inf for van in routing.fleet):
            key = "travel_times" if change.travel_times else "durations"
            raise refusal(key, "a matrix of travel times has no distances, and the fleet limits or prices them")
        usual = {ends: (time, time) for ends, (_, time) in routing.usual_legs.items()}
        day.set(distances=routing.durations, durations=None, distances_are_times=True, usual_legs=usual)


def as_stop(routing: vrp.Instance, own: Any, form: Any, key: str) -> Any:
    stated = {name: value for name, value in structs.asdict(own).items() if name != "order" and value is not UNSET}
    if stated.get("durations") and routing.distances is None:
        raise refusal(key, 'the times come from coordinates; leave "durations" out')
    return form(**stated)


def _change_stop(instance: Instance, day: Day, node: int, own: Any) -> None:
    key = f"change_stops[{instance.name(node)}]"
    if own.demand is not UNSET:
        stores_of(instance).find(node, f"{key}.demand")
    stop = as_stop(day.instance, own, forms.StopChange, key)
    if own.order is not UNSET:
        stop = structs.replace(stop, demand=0)  # so that it counts as a change, which a served stop refuses
    carriers = [] if instance.is_store(node) else [one for one in day.journeys.values() if node in one.loaded]
    change_stop(day, node, stop)
    # An order weighs nothing, so fleet routing takes it for one without goods and unloads it.
    for earlier in carriers:
        journey = day.journey(earlier.vehicle)
        first = structs.replace(journey.visits[0], loaded=earlier.visits[0].loaded)
        day.put(structs.replace(journey, visits=(first, *journey.visits[1:])))


def _synchronized_with(instance: Instance, routing: vrp.Instance, change: Change) -> Instance:
    """Return the instance with the places, times and vans of its routing."""
    if change.add_vehicles:  # a saved row that has no limit would take these
        instance = replace(instance, capacity=np.inf, max_duration=np.inf)
    return replace(
        instance,
        demands=routing.stops.demand[1 : 1 + instance.store_count, 0].copy(),
        places=routing.places,
        durations=routing.distances,
        speed=change.speed or instance.speed,
        vehicles=routing.vehicles,
        served=routing.served,
        ids=routing.ids,
        usual_legs=routing.usual_legs,
        warnings=routing.warnings if instance.roads else instance.warnings,
        routing=routing,
    )
