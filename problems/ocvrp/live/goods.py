"""Changes to stock and orders."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from msgspec import UNSET
from numpy.typing import NDArray

from agileopt.model.changes import ORIGIN, Rows, refusal
from agileopt.problems.ocvrp.formats.document import Goods, numbered_goods
from agileopt.problems.ocvrp.live.forms import Change
from agileopt.problems.ocvrp.model import Instance, Labelled


def stores_of(instance: Instance) -> Rows:
    return Rows("store", range(1, 1 + instance.store_count), instance.names, instance.ids)


def customers_of(instance: Instance) -> Rows:
    return Rows("customer", range(1 + instance.store_count, instance.node_count), instance.names, instance.ids)


def labelled(instance: Instance, goods: Goods, key: str) -> Labelled:
    if isinstance(goods, list):
        if len(goods) != len(instance.listed):
            raise refusal(key, f"has {len(goods)} quantities, and lists have {len(instance.listed)}; name the products")
        return dict(zip(instance.listed, goods, strict=True))
    if goods and instance.listed and isinstance(instance.listed[0], int):
        raise refusal(key, f"the products have no names; give a list of {len(instance.listed)} quantities")
    return dict(goods.items())


def with_picked_up(instance: Instance, picked_up: Mapping[int, Labelled]) -> Instance:
    if picked_up == instance.picked_up:
        return instance
    return replace(instance, **numbered_goods(ORIGIN, instance.holdings, _orders(instance), picked_up))


def _without_zeros(goods: Labelled) -> Labelled:
    return {label: quantity for label, quantity in goods.items() if quantity}


def _orders(instance: Instance) -> list[Labelled]:
    return [{instance.products[product]: quantity for product, quantity in order.items()} for order in instance.orders]


def with_goods(instance: Instance, change: Change, kept: NDArray[np.bool_]) -> Instance:
    """`kept` marks the nodes that are not cancelled."""
    if not (change.stock or change.add_orders or change.cancel_orders or change.change_stops):
        return instance

    def ordered(goods: Goods, key: str) -> Labelled:
        return _without_zeros(labelled(instance, goods, key))

    holdings, orders, first = list(instance.holdings), _orders(instance), 1 + instance.store_count
    for store, goods in (change.stock or {}).items():
        row = stores_of(instance).find(store, "stock") - 1
        holdings[row] = _without_zeros({**holdings[row], **labelled(instance, goods, f"stock[{store}]")})
    for stop, own in (change.change_stops or {}).items():
        if own.order is not UNSET:
            key = f"change_stops[{stop}].order"
            orders[customers_of(instance).find(stop, key) - first] = ordered(own.order, key)
    orders = [order for order, stays in zip(orders, kept[first:].tolist(), strict=True) if stays]
    orders += [ordered(one.order, f"add_orders[{index}].order") for index, one in enumerate(change.add_orders)]
    return replace(instance, **numbered_goods(ORIGIN, holdings, orders, instance.picked_up))
