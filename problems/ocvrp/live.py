"""Live changes: orders added or cancelled, stock corrected, travel times changed, and stops served."""

from dataclasses import replace
from typing import Any

import numpy as np

from agileopt.changes import ORIGIN, Reference, Rows, names_after, points_like, refusal
from agileopt.errors import InputError
from agileopt.files import documents
from agileopt.files.documents import Amount, Matrix, Strict
from agileopt.problem import Solution
from agileopt.problems.ocvrp.check import shortages
from agileopt.problems.ocvrp.formats.document import Customer, Goods, Speed, numbered_goods
from agileopt.problems.ocvrp.formats.fleet import WITH_SIGMA, routing_of, stop_rules, with_travel
from agileopt.problems.ocvrp.model import Instance, Labelled, require_size
from agileopt.problems.routing.matrices import Legs, extended
from agileopt.problems.routing.served import Reports, beginning_with, refuse_cancelling, routes_without, with_reports
from agileopt.problems.vrp.live import forms, update
from agileopt.problems.vrp.plans import plan_of


class NewOrder(Customer, kw_only=True):
    durations: Legs | None = None


class Change(Strict, kw_only=True):
    served: Reports = ()
    stock: dict[Reference, Goods] | None = None  # by store; products that are not named stay as they are
    travel_times: tuple[tuple[Reference, Reference, Amount | None], ...] = ()  # from, to, time
    durations: Matrix = None
    speed: Speed | None = None
    add_orders: tuple[NewOrder, ...] = ()
    cancel_orders: tuple[Reference, ...] = ()


def changed(instance: Instance, plan: Solution | None, change: Change) -> tuple[Instance, Solution | None]:
    earlier = instance
    routes, count = plan["routes"] if plan else [], instance.node_count
    served = with_reports(
        instance.served, routes, change.served, Rows("stop", range(1, count), instance.names), instance.name
    )
    if len(served) > (instance.vehicles or count):
        raise refusal("served", f"{len(served)} routes have begun, and there are {instance.vehicles} vans")
    kept = Rows("customer", range(1 + instance.store_count, count), instance.names).kept(
        change.cancel_orders, "cancel_orders"
    )
    refuse_cancelling(served, kept, "cancel_orders", instance.name)
    instance = _with_times(replace(instance, served=served), change)
    if change.stock or change.add_orders or change.cancel_orders:
        instance = _with_goods(instance, change, kept.tolist())
    if change.add_orders or change.cancel_orders:
        instance = _with_nodes(instance, change, kept)
    for shortage in (fault for route in instance.served for fault in shortages(instance, route)):
        raise refusal("served" if change.served else "stock", f"what was served {shortage}")
    if earlier.routing or any(map(stop_rules, change.add_orders)):
        return _with_routing(earlier, instance, plan, change)
    return instance, plan and {"routes": routes_without(beginning_with(served, routes), kept)}


def _with_routing(
    earlier: Instance, instance: Instance, plan: Solution | None, change: Change
) -> tuple[Instance, Solution | None]:
    """Make the same change to the instance of fleet routing, which the first order with a window brings about."""
    if instance.sigma is not None:
        key = next(key for order in change.add_orders for key in stop_rules(order))
        raise refusal("add_orders", f'"{key}" {WITH_SIGMA}')
    routing = routing_of(earlier)
    if instance.durations is not None and any(
        van.cost_per_distance or van.max_distance < np.inf for van in routing.fleet
    ):
        key = "travel_times" if change.travel_times else "durations"
        raise refusal(key, "a matrix of travel times has no distances, and the fleet limits or prices them")
    added = tuple(
        forms.NewStop(
            **{key: getattr(order, key) for key in documents.Place.__struct_fields__},
            **stop_rules(order),
            distances=order.durations,
        )
        for order in change.add_orders
    )
    reports: Any = change.served  # a list of names is one of reports too, though not to a type checker
    same_change = forms.Change(served=reports, add_stops=added, cancel_stops=change.cancel_orders)
    plan = plan and plan_of(routing, plan)
    try:
        routing, plan = update.changed(with_travel(routing, _with_times(earlier, change)), plan, same_change)
    except InputError as error:
        raise InputError(str(error).replace("add_stops", "add_orders")) from None
    return replace(instance, routing=with_travel(routing, instance), served=routing.served), plan


def _with_times(instance: Instance, change: Change) -> Instance:
    count, durations = instance.node_count, instance.durations
    if change.speed is not None:
        instance = replace(instance, speed=change.speed)
        if durations is not None:
            raise refusal("speed", 'the times come from a matrix; change them with "travel_times" or "durations"')
    if change.durations is not None:
        durations = documents.matrix(change.durations, (count, count), ORIGIN, "durations", gaps=True)
    if change.travel_times:
        if durations is None:
            assert instance.places is not None
            durations = instance.places.distance_matrix(instance.places) * instance.time_per_distance
        durations, nodes = durations.copy(), Rows("node", range(count), instance.names)
        for start, end, time in change.travel_times:
            durations[tuple(nodes.all((start, end), "travel_times"))] = np.inf if time is None else time
    return replace(instance, durations=durations)


def _labelled(instance: Instance, goods: Goods, key: str) -> Labelled:
    if isinstance(goods, list):
        if len(goods) != len(instance.listed):
            raise refusal(key, f"has {len(goods)} quantities, and lists have {len(instance.listed)}; name the products")
        return dict(zip(instance.listed, goods, strict=True))
    if goods and instance.listed and isinstance(instance.listed[0], int):
        raise refusal(key, f"the products have no names; give a list of {len(instance.listed)} quantities")
    return dict(goods.items())


def _with_goods(instance: Instance, change: Change, kept: list[bool]) -> Instance:
    holdings, stores = list(instance.holdings), Rows("store", range(1, 1 + instance.store_count), instance.names)
    for store, goods in (change.stock or {}).items():
        row = stores.find(store, "stock") - 1
        holdings[row] = {**holdings[row], **_labelled(instance, goods, f"stock[{store}]")}
    orders = [
        {instance.products[product]: quantity for product, quantity in order.items()}
        for order, stays in zip(instance.orders, kept[1 + instance.store_count :], strict=True)
        if stays
    ]
    for index, customer in enumerate(change.add_orders):
        wanted = _labelled(instance, customer.order, f"add_orders[{index}].order")
        orders.append({label: quantity for label, quantity in wanted.items() if quantity})
    return replace(instance, **numbered_goods(ORIGIN, holdings, orders))


def _with_nodes(instance: Instance, change: Change, kept: np.typing.NDArray[np.bool_]) -> Instance:
    added, places, durations = change.add_orders, instance.places, instance.durations
    require_size(ORIGIN, instance.store_count, len(kept) + len(added) - 1 - instance.store_count)
    new_places = points_like(places, added, "add_orders", required=False)
    places = None if places is None or new_places is None else places.joined(new_places)
    everyone = np.append(kept, np.ones(len(added), bool))
    if durations is not None:
        legs = [order.durations for order in added]
        durations = extended(durations, legs, places, instance.time_per_distance, "add_orders[{}].durations")
        durations = durations if kept.all() else durations[np.ix_(everyone, everyone)]
    elif any(order.durations for order in added):
        raise refusal("add_orders", 'the times come from coordinates; leave "durations" out')
    return replace(
        instance,
        places=None if places is None else places[everyone],
        durations=durations,
        names=names_after(instance.names, kept, added),
        served=tuple(map(tuple, routes_without(instance.served, kept))),
    )
