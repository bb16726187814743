"""The JSON form."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Annotated

import msgspec
import numpy as np

from agileopt.files import documents
from agileopt.files.documents import Amount, Matrix, Place, PositiveCount, Strict
from agileopt.files.source import Source
from agileopt.problems.ocvrp.model import MAX_QUANTITY, Instance, Lines, require_size

Quantity = Annotated[float, msgspec.Meta(ge=0, le=MAX_QUANTITY)]
Goods = list[Quantity] | dict[str, Quantity]


class Rules(Strict, kw_only=True):
    capacity: Amount | None = None
    max_duration: Amount | None = None
    service_time: Amount = 0.0
    vehicles: PositiveCount | None = None
    speed: Annotated[float, msgspec.Meta(ge=1e-9, le=1e9)] | None = None
    sigma: Annotated[float, msgspec.Meta(gt=0, le=5)] | None = None
    reliability: Annotated[float, msgspec.Meta(ge=0, le=0.9999)] | None = None


class Store(Place, kw_only=True):
    demand: Amount
    stock: Goods = msgspec.field(default_factory=dict)


class Customer(Place, kw_only=True):
    order: Goods


class Form(Rules, kw_only=True):
    depot: Place = msgspec.field(default_factory=Place)
    stores: list[Store]
    customers: list[Customer]
    products: list[str] | None = None
    durations: Matrix = None


def read_document(source: Source) -> tuple[Instance, Rules]:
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
    }
    labels = _labels(source, form.products, groups)
    stock, orders = ([_by_label(goods, labels) for goods in group] for group in groups.values())
    instance = Instance(
        np.array([store.demand for store in form.stores]),
        *ordered_goods(source, stock, orders),
        places=places[0].joined(*places[1:]) if places else None,
        durations=durations,
        names=documents.names(nodes),
    )
    return instance, form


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


def ordered_goods(
    source: Source, stock: Sequence[Mapping[str | int, float]], orders: Sequence[Mapping[str | int, float]]
) -> tuple[tuple[Lines, ...], tuple[Lines, ...], tuple[str | int, ...]]:
    """Return the stock, the orders and the products, of those products alone that somebody orders."""
    products = tuple(dict.fromkeys(label for order in orders for label in order))
    require_size(source.origin, len(stock), len(orders), len(products))
    index = {label: position for position, label in enumerate(products)}

    def numbered(rows: Sequence[Mapping[str | int, float]]) -> tuple[Lines, ...]:
        return tuple({index[label]: quantity for label, quantity in row.items() if label in index} for row in rows)

    return numbered(stock), numbered(orders), products
