"""What an order would cost: fleet routing's quote, on a van that has enough stock by then."""

from dataclasses import replace
from typing import Any

import numpy as np

from agileopt.files.sources.documents import Strict
from agileopt.model.changes import names_after, refusal
from agileopt.model.memo import Memo
from agileopt.model.quote import Quote
from agileopt.problems.ocvrp.cargo import journey_of
from agileopt.problems.ocvrp.check import fleet_part, shortages
from agileopt.problems.ocvrp.formats.fleet import routing_of
from agileopt.problems.ocvrp.live.forms import Change, NewOrder
from agileopt.problems.ocvrp.live.goods import with_goods
from agileopt.problems.ocvrp.live.update import as_stop
from agileopt.problems.ocvrp.model import Instance
from agileopt.problems.vrp.live import quote as fleet
from agileopt.problems.vrp.live.forms import NewStop
from agileopt.problems.vrp.model.plan import Plan, plan_of


class Order(Strict, kw_only=True):
    add_orders: tuple[NewOrder, ...] = ()


def quote(instance: Instance, plan: Any, order: Order, memo: Memo) -> Quote:
    if not (added := order.add_orders):
        raise refusal("add_orders", "a quote needs at least one order")
    if instance.sigma is not None:
        raise refusal("add_orders", "a quote takes travel times as certain, so it cannot go with --sigma")
    plan, everyone = memo(_fleet_plan, instance, plan), np.ones(instance.node_count, bool)
    stops = tuple(as_stop(plan.instance, customer, NewStop, "add_orders") for customer in added)
    after = replace(
        with_goods(instance, Change(add_orders=added), everyone), names=names_after(instance.names, everyone, added)
    )

    def stock_faults(route: list[int]) -> list[str]:
        journey = journey_of(instance, route)
        return list(shortages(after, route, len(journey.route) if journey else 0))

    return fleet.quote(plan.instance, plan, fleet.Order(add_stops=stops), memo, stock_faults, "add_orders")


def _fleet_plan(instance: Instance, given: Any) -> Plan:
    return plan_of(routing_of(instance), fleet_part(given))
