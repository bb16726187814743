"""The JSON form."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Annotated, Any

import msgspec
import numpy as np

from agileopt.files.sources import documents
from agileopt.files.sources.documents import Amount, Count, Matrix, PositiveCount, Strict
from agileopt.files.sources.source import Source
from agileopt.model.ids import read_ids
from agileopt.problems.ocvrp.formats.fleet import Depot, FleetRules, Stop, add_fleet_rules
from agileopt.problems.ocvrp.model import MAX_QUANTITY, Instance, Labelled, Lines, require_size
from agileopt.problems.routing.served import valid_served
from agileopt.problems.vrp.formats.document import read_usual_legs, usual_legs_form
from agileopt.problems.vrp.formats.forms import FleetRow, TimetableRule, UsualLeg
from agileopt.problems.vrp.model.instance import MAX_FLEET_ROWS
from agileopt.problems.vrp.model.journeys import Journey
from agileopt.problems.vrp.model.keys import Chance, Spread, Time

Quantity = Annotated[float, msgspec.Meta(ge=0, le=MAX_QUANTITY)]
Speed = Annotated[float, msgspec.Meta(ge=1e-9, le=1e9)]
Goods = list[Quantity] | dict[str, Quantity]


class Rules(Strict, kw_only=True):
    capacity: Amount | None = None
    max_duration: Amount | None = None
    service_time: Amount = 0.0
    vehicles: PositiveCount | None = None
    speed: Speed | None = None
    sigma: Annotated[float, msgspec.Meta(gt=0, le=5)] | None = None
    reliability: Annotated[float, msgspec.Meta(ge=0, le=0.9999)] | None = None
    timetable: TimetableRule = "earliest"


class Store(Stop, kw_only=True):
    demand: Amount
    stock: Goods = msgspec.field(default_factory=dict)
    picked_up: Goods | None = None  # a saved session's: what a van took here


class Customer(Stop, kw_only=True):
    order: Goods


class Form(Rules, kw_only=True):
    depot: Depot = msgspec.field(default_factory=Depot)
    stores: list[Store]
    customers: list[Customer]
    products: list[str] | None = None
    durations: Matrix = None
    served: tuple[list[int], ...] = ()
    served_by: tuple[Count, ...] = ()
    journeys: tuple[Journey, ...] = ()  # these five, a saved session's
    now: Amount | None = None
    ids: tuple[Count, ...] = ()
    next_id: Count = 0
    usual_legs: tuple[UsualLeg, ...] = ()
    fleet: Annotated[list[FleetRow], msgspec.Meta(min_length=1, max_length=MAX_FLEET_ROWS)] | None = None
    departure: Time | None = None
    back_by: Time | None = None
    travel_spread: Spread | None = None
    on_time: Chance | None = None
    by_clock: bool = False


def read_document(source: Source) -> tuple[Instance, Rules, FleetRules]:
    form = source.form(Form)
    require_size(source.origin, len(form.stores), len(form.customers))
    nodes = [form.depot, *form.stores, *form.customers]
    places = documents.places(source.origin, depot=[form.depot], stores=form.stores, customers=form.customers)
    if places is None and form.durations is None:
        raise source.error('needs coordinates, or "durations"')
    durations = None
    if form.durations is not None:
        durations = documents.matrix(form.durations, (len(nodes), len(nodes)), source.origin, "durations", gaps=True)
    groups = {
        "stores[{}].stock": [store.stock for store in form.stores],
        "customers[{}].order": [one.order for one in form.customers],
        "stores[{}].picked_up": [store.picked_up or {} for store in form.stores],
    }
    labels = _labels(source, form.products, groups)
    stock, orders, taken = ([_by_label(goods, labels) for goods in group] for group in groups.values())
    picked_up = {node: taken[node - 1] for node, store in enumerate(form.stores, 1) if store.picked_up is not None}
    for node in picked_up.keys() - {node for route in form.served for node in route}:
        raise source.error(f'stores[{node - 1}] has "picked_up", and is not among the "served"')
    instance = Instance(
        np.array([store.demand for store in form.stores]),
        **numbered_goods(source.origin, stock, orders, picked_up),
        listed=labels,
        served=valid_served(source.origin, form.served, range(1, len(nodes)).__contains__),
        places=places[0].joined(*places[1:]) if places else None,
        durations=durations,
        names=(names := documents.names(nodes)),
        ids=read_ids(source.origin, form.ids, form.next_id, len(nodes), names),
        usual_legs=read_usual_legs(source.origin, form.usual_legs, durations),
    )
    shared = {key: getattr(form, key) for key in FleetRules.__struct_fields__ if key != "nodes"}
    return instance, form, FleetRules(nodes=nodes, **shared)


def _labels(source: Source, products: list[str] | None, groups: Mapping[str, Sequence[Goods]]) -> Sequence[str | int]:
    """Return what the positions of a list of quantities stand for."""
    every = [(path.format(index), goods) for path, group in groups.items() for index, goods in enumerate(group)]
    lists = [(path, goods) for path, goods in every if isinstance(goods, list)]
    count = len(products) if products is not None else len(lists[0][1]) if lists else 0
    for path, goods in lists:
        if len(goods) != count:
            raise source.error(f"{path} has {len(goods)} quantities, and there are {count} products")
    if products is None and lists and any(goods and isinstance(goods, dict) for _, goods in every):
        raise source.error(
            'quantities stand both in lists and by name; "products" must name the positions in the lists'
        )
    if products is not None and len(set(products)) < count:
        raise source.error('two "products" have the same name')
    return range(count) if products is None else products


def _by_label(goods: Goods, labels: Sequence[str | int]) -> dict[str | int, float]:
    pairs: Iterable[tuple[str | int, float]] = (
        goods.items() if isinstance(goods, dict) else zip(labels, goods, strict=True)
    )
    return {label: quantity for label, quantity in pairs if quantity}


def numbered_goods(
    origin: str,
    holdings: Sequence[Labelled],
    orders: Sequence[Labelled],
    picked_up: Mapping[int, Labelled] | None = None,
) -> dict[str, Any]:
    """Return an instance's fields on goods. Only the products that somebody orders get a number."""
    products = tuple(dict.fromkeys(label for order in orders for label in order))
    require_size(origin, len(holdings), len(orders), len(products))
    index = {label: position for position, label in enumerate(products)}

    def numbered(rows: Sequence[Labelled]) -> tuple[Lines, ...]:
        return tuple({index[label]: quantity for label, quantity in row.items() if label in index} for row in rows)

    taken = {
        node: {label: amount for label, amount in goods.items() if amount} for node, goods in (picked_up or {}).items()
    }
    stock = numbered([taken.get(node, shelves) for node, shelves in enumerate(holdings, 1)])
    return {
        "stock": stock,
        "orders": numbered(orders),
        "products": products,
        "holdings": tuple(holdings),
        "picked_up": taken,
    }


def document_of(instance: Instance) -> dict[str, Any]:
    depot, *stops = documents.place_rows(instance.places, instance.names, instance.node_count)
    has_names = not instance.listed or isinstance(instance.listed[0], str)

    def written(goods: Labelled) -> Any:
        return dict(goods) if has_names else [goods.get(label, 0) for label in instance.listed]

    for row, demand, held in zip(stops, instance.demands.tolist(), instance.holdings, strict=False):
        row.update(demand=demand, stock=written(held))
    for node, goods in instance.picked_up.items():
        stops[node - 1]["picked_up"] = written(goods)
    for row, order in zip(stops[instance.store_count :], instance.orders, strict=True):
        row["order"] = written({instance.products[product]: quantity for product, quantity in order.items()})
    numbers = [name for name in (*Rules.__struct_fields__, "durations") if name != "timetable"]
    document = {
        **{name: documents.finite(getattr(instance, name)) for name in numbers},
        **instance.ids.to_dict(),
        "timetable": instance.timetable,
        "usual_legs": usual_legs_form(instance.usual_legs),
        "depot": depot,
        "stores": stops[: instance.store_count],
        "customers": stops[instance.store_count :],
        "products": list(instance.listed) if has_names and instance.listed else None,
        "served": list(map(list, instance.served)),
    }
    if instance.routing:
        add_fleet_rules(document, instance.routing)
    return document
