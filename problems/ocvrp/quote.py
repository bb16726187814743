"""What an order would cost: fleet routing's quote, on a van that has enough stock by then."""

from dataclasses import replace

import numpy as np

from agileopt.changes import names_after, refusal
from agileopt.errors import InputError
from agileopt.files.documents import Place, Strict
from agileopt.memo import Memo
from agileopt.problem import Solution
from agileopt.problems.ocvrp.cargo import journey_of
from agileopt.problems.ocvrp.check import fleet_part, shortages
from agileopt.problems.ocvrp.formats.fleet import named_routing, stop_rules
from agileopt.problems.ocvrp.live.forms import Change, NewOrder
from agileopt.problems.ocvrp.live.goods import with_goods
from agileopt.problems.ocvrp.model import Instance
from agileopt.problems.vrp.live import quote as fleet
from agileopt.problems.vrp.live.forms import NewStop
from agileopt.problems.vrp.model import instance as vrp
from agileopt.problems.vrp.model.plan import plan_of
from agileopt.quote import Quote


class Order(Strict, kw_only=True):
    add_orders: tuple[NewOrder, ...] = ()


def quote(instance: Instance, plan: Solution, order: Order, memo: Memo) -> Quote:
    if not (added := order.add_orders):
        raise refusal("add_orders", "a quote needs at least one order")
    if instance.sigma is not None:
        raise refusal("add_orders", "a quote takes travel times as certain, so it cannot go with --sigma")
    if instance.durations is None and any(customer.durations for customer in added):
        raise refusal("add_orders", 'the times come from coordinates; leave "durations" out')
    everyone = np.ones(instance.node_count, bool)
    after = with_goods(instance, Change(add_orders=added), everyone)
    after = replace(after, names=names_after(instance.names, everyone, added))
    stops = tuple(_as_stop(customer, after.name(node)) for node, customer in enumerate(added, instance.node_count))

    def stock_faults(route: list[int]) -> list[str]:
        journey = journey_of(instance, route)
        return list(shortages(after, route, len(journey.route) if journey else 0))

    try:
        return fleet.quote(*memo(_as_fleet_routing, instance, plan), fleet.Order(add_stops=stops), memo, stock_faults)
    except InputError as error:
        raise InputError(str(error).replace("add_stops", "add_orders").replace(".distances", ".durations")) from None


def _as_fleet_routing(instance: Instance, plan: Solution) -> tuple[vrp.Instance, Solution]:
    """To time the legs to a new place, a matrix of times needs the speed beside it."""
    routing = replace(named_routing(instance), speed=instance.speed)
    if instance.durations is not None:
        distances = instance.durations / instance.time_per_distance
        routing = replace(routing, distances=distances, durations=instance.durations, distances_are_times=False)
    return routing, plan_of(routing, fleet_part(plan))


def _as_stop(order: NewOrder, name: str) -> NewStop:
    place = {key: getattr(order, key) for key in Place.__struct_fields__ if key != "name"}
    return NewStop(name=name, distances=order.durations, durations=order.durations, **place, **stop_rules(order))
