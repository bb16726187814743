"""An update of a session. An instance moves to fleet routing at the first key that needs it."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
from msgspec import UNSET, structs

from agileopt.changes import ORIGIN, Rows, refusal
from agileopt.errors import InputError
from agileopt.problem import Solution
from agileopt.problems.ocvrp.check import fleet_part
from agileopt.problems.ocvrp.formats.fleet import RATES, WITH_SIGMA, routing_of, stop_rules, valid_van, with_travel
from agileopt.problems.ocvrp.live import plain
from agileopt.problems.ocvrp.live.forms import Change
from agileopt.problems.ocvrp.live.goods import customers_of, stores_of, with_goods
from agileopt.problems.ocvrp.live.pickups import progress_of, set_goods_aside, take_pickups
from agileopt.problems.ocvrp.model import Instance, require_size
from agileopt.problems.vrp.live import forms
from agileopt.problems.vrp.live.clock import mark_delays
from agileopt.problems.vrp.live.day import Day
from agileopt.problems.vrp.live.stops import cancel_stops, change_stop, with_new_stops
from agileopt.problems.vrp.live.update import change_vehicles, take_events
from agileopt.problems.vrp.model import instance as vrp
from agileopt.problems.vrp.model.plan import plan_of

CLOCK_KEYS = ("vehicles", "add_vehicles", "change_stops", "picked_up")  # and `now`
NO_CLOCK = 'cannot go with --sigma, whose plans have no clock; report only which stops have been "served"'


def changed(instance: Instance, plan: Solution | None, change: Change) -> tuple[Instance, Solution | None]:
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
        try:
            return _with_routing(instance, plan, change)
        except InputError as error:
            raise InputError(_in_own_terms(instance, str(error).replace(".distances", ".durations"))) from None
    return plain.changed(instance, plan, change)


def _has_details(served: Any) -> bool:
    reports = (report for entry in served for report in (entry if isinstance(entry, list) else [entry]))
    return any(isinstance(served, dict) or isinstance(report, forms.Served) for report in reports)


def _in_own_terms(instance: Instance, text: str) -> str:
    """To fleet routing, a store or a customer without a name is a stop."""
    return re.sub(
        r"\bstop (\d+)\b", lambda stop: f"{'store' if instance.is_store(int(stop[1])) else 'customer'} {stop[1]}", text
    )


def _with_routing(instance: Instance, plan: Solution | None, change: Change) -> tuple[Instance, Solution | None]:
    """Apply a change in fleet routing's order: the clock, the drivers' reports, and then what changes for the future."""
    routing, change = routing_of(instance), _for_vans(instance, change)
    day = Day(_with_distances(routing, instance), plan and plan_of(routing, fleet_part(plan)))
    nodes, before = Rows("node", range(instance.node_count), instance.names), progress_of(instance, day)
    take_events(day, change, nodes)
    instance = take_pickups(instance, day, change, before)
    for stop, own in (change.change_stops or {}).items():
        _change_stop(instance, day, nodes.find(stop, "change_stops"), own)
    if added := change.add_orders:
        require_size(ORIGIN, instance.store_count, len(instance.orders) + len(added))
        stops = [_as_stop(day, order, forms.NewStop, "add_orders") for order in added]
        day.instance = with_new_stops(day.instance, stops, (), "add_orders")
    change_vehicles(day, change, nodes)
    kept = customers_of(instance).kept(change.cancel_orders, "cancel_orders")
    if change.cancel_orders:
        _cancel(instance, day, np.append(kept, np.ones(len(added), bool)))
    instance = set_goods_aside(with_goods(instance, change, kept), day)
    mark_delays(day)
    routing, plan = day.outcome()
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


def _with_distances(routing: vrp.Instance, instance: Instance) -> vrp.Instance:
    """Beside a matrix of times, fleet routing needs the speed to time the legs to a new place."""
    if instance.durations is None:
        return routing
    distances = instance.durations / instance.time_per_distance
    routing = replace(routing, roads=instance.roads, warnings=instance.warnings)
    return replace(
        routing, distances=distances, durations=instance.durations, distances_are_times=False, speed=instance.speed
    )


def _as_stop(day: Day, own: Any, form: Any, key: str) -> Any:
    stated = {name: value for name, value in structs.asdict(own).items() if name != "order" and value is not UNSET}
    if legs := stated.get("durations"):
        if day.instance.durations is None:
            raise refusal(key, 'the times come from coordinates; leave "durations" out')
        stated["distances"] = legs
    return form(**stated)


def _change_stop(instance: Instance, day: Day, node: int, own: Any) -> None:
    key = f"change_stops[{instance.name(node)}]"
    if own.demand is not UNSET:
        stores_of(instance).find(node, f"{key}.demand")
    stop = _as_stop(day, own, forms.StopChange, key)
    if own.order is not UNSET:
        stop = structs.replace(stop, demand=0)  # so that it counts as a change, which a served stop refuses
    carriers = [] if instance.is_store(node) else [one for one in day.journeys.values() if node in one.loaded()]
    change_stop(day, node, stop)
    # An order weighs nothing, so fleet routing takes it for one without goods and unloads it.
    for earlier in carriers:
        journey = day.journey(earlier.vehicle)
        first = structs.replace(journey.visits[0], loaded=earlier.visits[0].loaded)
        day.put(structs.replace(journey, visits=(first, *journey.visits[1:])))


def _cancel(instance: Instance, day: Day, kept: np.typing.NDArray[np.bool_]) -> None:
    cancel_stops(day, kept, "cancel_orders")
    for route in (day.announced or {}).values():
        route[:] = [_in_own_terms(instance, stop) if isinstance(stop, str) else stop for stop in route]


def _synchronized_with(instance: Instance, routing: vrp.Instance, change: Change) -> Instance:
    """Return the instance with the places, times and vans of its routing."""
    if routing.durations is not None and any(
        van.cost_per_distance or van.max_distance < np.inf for van in routing.fleet
    ):
        key = "travel_times" if change.travel_times else "durations"
        raise refusal(key, "a matrix of travel times has no distances, and the fleet limits or prices them")
    instance = replace(
        instance,
        demands=routing.stops.demand[1 : 1 + instance.store_count, 0].copy(),
        places=routing.places,
        durations=routing.durations,
        speed=change.speed or instance.speed,
        names=routing.names,
        vehicles=routing.vehicles,
        served=routing.served,
    )
    if instance.roads:
        instance = replace(instance, warnings=tuple(_in_own_terms(instance, text) for text in routing.warnings))
    if change.add_vehicles:  # a saved row that has no limit would take these
        instance = replace(instance, capacity=np.inf, max_duration=np.inf)
    return replace(instance, routing=with_travel(routing, instance))
