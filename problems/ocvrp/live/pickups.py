"""Follows the stock that vans pick up.

A driver takes what the pick list says when service at the store begins. From then on the store stands for those goods
alone, and its shelves no longer count.
"""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any, NamedTuple

from msgspec import structs

from agileopt.model.changes import refusal
from agileopt.problems.ocvrp.cargo import cargo_of, customers_aboard, supplied_stops
from agileopt.problems.ocvrp.live.forms import Change
from agileopt.problems.ocvrp.live.goods import labelled, stores_of, with_picked_up
from agileopt.problems.ocvrp.model import Instance, Labelled
from agileopt.problems.ocvrp.schedule import picks_of
from agileopt.problems.vrp.live.day import Day
from agileopt.problems.vrp.model.journeys import Journey, VehicleId


class Progress(NamedTuple):
    journeys: dict[VehicleId, Journey]
    stores: dict[int, VehicleId]  # those where service has begun


def progress_of(instance: Instance, day: Day) -> Progress:
    return Progress(dict(day.journeys), _begun_stores(instance, day))


def _begun_stores(instance: Instance, day: Day) -> dict[int, VehicleId]:
    """Return the van of each store where service has begun."""
    now = day.instance.now
    return {
        visit.node: journey.vehicle
        for journey in day.journeys.values()
        for visit in journey.visits
        if visit.node and instance.is_store(visit.node) and (visit.is_reported or now is None or visit.start < now)
    }


def take_pickups(instance: Instance, day: Day, change: Change, before: Progress) -> Instance:
    """Record the goods of each store that has been begun since `before`. A report may also take a visit back."""
    begun, stores = _begun_stores(instance, day), stores_of(instance)
    known = {
        store: goods for store, goods in instance.picked_up.items() if begun.get(store) == before.stores.get(store, ())
    }
    for name, goods in (change.picked_up or {}).items():
        if (store := stores.find(name, "picked_up")) not in begun:
            raise refusal("picked_up", f"no van has reached {instance.name(store)}; report it as served in this update")
        known[store] = labelled(instance, goods, f"picked_up[{name}]")
    instance, new = with_picked_up(instance, known), begun.keys() - known
    taken: dict[int, Labelled] = {}
    if day.announced is None:
        # With no plan there is no pick list, so the van may have taken anything that was there before a new count.
        taken = {store: instance.holdings[store - 1] for store in new & {*stores.all(change.stock or (), "stock")}}
    else:
        taken = {store: defaultdict(float) for store in new}
        for van in {begun[store] for store in new}:
            journey, earlier = day.journey(van), before.journeys.get(van)
            # The driver has the pick list that was made for the journey as it was.
            is_as_planned = earlier is None or journey.route[: len(earlier.route)] == earlier.route
            picks = picks_of(instance, journey.route + day.rest(van), earlier if is_as_planned else journey)
            _rank_customers(instance, day, journey, [pick for pick in picks if pick["store"] not in begun])
            for pick in picks:
                if pick["store"] in new:
                    taken[pick["store"]][pick["product"]] += pick["quantity"]
    return with_picked_up(instance, known | {store: dict(goods) for store, goods in taken.items()})


def _rank_customers(instance: Instance, day: Day, journey: Journey, picks_ahead: list[dict[str, Any]]) -> None:
    """Customers who need no further store have first claim on the goods on board.

    `set_goods_aside` later releases those for whom there are none.
    """
    waiting, rest = {pick["customer"] for pick in picks_ahead}, day.rest(journey.vehicle)
    unplanned = [node for node in customers_aboard(instance, journey) if node not in rest]
    planned = sorted((node for node in rest if not instance.is_store(node)), key=waiting.__contains__)
    _load(instance, day, journey, [*unplanned, *planned])


def _load(instance: Instance, day: Day, journey: Journey, stops: Iterable[int]) -> None:
    """List the stops whose goods are on board. Those reached stay listed, in case a delivery fails or is taken back."""
    if journey.visits and journey.visits[0].loaded is not None:
        stores = [node for node in journey.visits[0].loaded if instance.is_store(node) and day.instance.has_goods[node]]
        served = [node for node in journey.route if not instance.is_store(node)]
        first = structs.replace(journey.visits[0], loaded=(*stores, *served, *stops))
        if first != journey.visits[0]:
            day.put(structs.replace(journey, visits=(first, *journey.visits[1:])))


def set_goods_aside(instance: Instance, day: Day) -> Instance:
    """Bind each customer to the van with its goods, and take those that would be short out of the plan."""
    begun = _begun_stores(instance, day)
    instance = with_picked_up(instance, {store: goods for store, goods in instance.picked_up.items() if store in begun})
    for van, rest in {van: day.rest(van) for van in {**day.routes, **day.journeys}}.items():
        journey = day.journey(van)
        rest = supplied_stops(instance, journey, rest)
        day.routes[van] = (*journey.route, *rest)
        if journey.visits:
            aboard = [] if journey.is_out_of_service else _bound_stops(instance, day, journey, rest)
            _load(instance, day, journey, aboard)
    return instance


def _bound_stops(instance: Instance, day: Day, journey: Journey, rest: list[int]) -> list[int]:
    """Return the stops that must stay with this van.

    They are the customers whose whole order is on board; those who have a part on board, while the route has the rest;
    and the stores that hold that rest.
    """
    missing, earlier = cargo_of(instance, journey).missing, customers_aboard(instance, journey)
    whole = [node for node in earlier if instance.order_of(node) and not missing[node]]
    picks = picks_of(instance, journey.route + rest, journey)
    begun = (pick["customer"] for pick in picks if pick["store"] in instance.picked_up and pick["customer"] in rest)
    customers = dict.fromkeys([*whole, *begun])
    stores = {pick["store"] for pick in picks if pick["customer"] in customers}
    return [*customers, *(node for node in rest if node in stores and not day.instance.has_goods[node])]
