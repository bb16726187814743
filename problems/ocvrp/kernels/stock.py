"""The stock on each route, kept so that an insertion's feasibility is a look-up.

A store's segment is the store and the customers after it, up to the next store. Within a segment a van only hands goods
out, so its balance is lowest at the segment's end. For each store and product we keep that balance, and the least
balance from there to the route's end. The latter is to stock what forward slack is to time windows: an order fits
anywhere in a segment if it is no larger. The test costs O(1) for each line of the order, and an update is linear in the
route's stores.
"""

from collections.abc import Iterable
from typing import NamedTuple

from agileopt.kernel import NO_MOVE, Vector, atomic_add, atomic_store, spread
from agileopt.kernel.block import stride
from agileopt.problems.ocvrp.kernels.routes import Routes
from agileopt.problems.routing.kernels import DEPOT


class Goods(NamedTuple):
    """The stores' stock and the customers' orders."""

    store_count: int  # nodes 1 to this are stores
    product_count: int
    stock: Vector  # [store, product], with an empty row for the depot
    first_line: Vector  # by node: its order is the lines up to the next node's first
    product: Vector  # by line
    quantity: Vector


class Inventory(NamedTuple):
    """What the vans hold along their routes."""

    segment: Vector  # by node: the store whose segment it is in
    earlier_store: Vector  # by store: the one before it on its route, or DEPOT
    last_store: Vector  # by route
    balance: Vector  # [store, product]: what is in the van at the end of the store's segment
    spare: Vector  # [store, product]: the least balance from the end of that segment onwards


class Order(NamedTuple):
    """A customer's lines. The first is copied here, since it is often the only one."""

    product: int
    quantity: int
    second_line: int
    end: int


def lines_of(goods: Goods, customer: int) -> Iterable[int]:
    return stride(goods.first_line[customer], goods.first_line[customer + 1], 1)


def order_of(goods: Goods, customer: int) -> Order:
    first = goods.first_line[customer]
    return Order(goods.product[first], goods.quantity[first], first + 1, goods.first_line[customer + 1])


def fits(goods: Goods, inventory: Inventory, order: Order, store: int) -> bool:
    """Tell whether an order can join a store's segment and leave nobody short."""
    row = store * goods.product_count
    least = inventory.spare[row + order.product] - order.quantity
    for line in stride(order.second_line, order.end, 1):
        least = min(least, inventory.spare[row + goods.product[line]] - goods.quantity[line])
    return least >= 0


def allocate_order(goods: Goods, inventory: Inventory, customer: int, segment: int, route: int) -> None:
    """Take an order from the balances of a segment and of all later ones, and update `spare`. For one lane."""
    for line in lines_of(goods, customer):
        product, quantity = goods.product[line], goods.quantity[line]
        store, least = inventory.last_store[route], NO_MOVE
        while store != DEPOT:
            cell = store * goods.product_count + product
            held = inventory.balance[cell] - quantity
            least = min(least, held)
            inventory.balance[cell], inventory.spare[cell] = held, least
            store, quantity = inventory.earlier_store[store], 0 if store == segment else quantity


def release_order(goods: Goods, inventory: Inventory, customer: int, route: int) -> None:
    """Give an order back to the balances. The caller then calls `update_spare`. Lanes may share a route."""
    end = inventory.earlier_store[inventory.segment[customer]]
    for line in lines_of(goods, customer):
        store = inventory.last_store[route]
        while store != end:  # ends: `end` is an earlier store of the route, or the depot
            atomic_add(inventory.balance, store * goods.product_count + goods.product[line], goods.quantity[line])
            store = inventory.earlier_store[store]


def deduct_order(goods: Goods, inventory: Inventory, customer: int, store: int, sign: int) -> int:
    """Take an order from one segment's balance only, or with a sign of -1 give it back.

    The result is negative if any of those balances then is.
    """
    sign_bits = 0
    for line in lines_of(goods, customer):
        cell = store * goods.product_count + goods.product[line]
        held = inventory.balance[cell] - sign * goods.quantity[line]
        inventory.balance[cell], sign_bits = held, sign_bits | held
    return sign_bits


def update_spare(goods: Goods, inventory: Inventory, route: int, product: int) -> None:
    """Recompute what a route can spare of a product from its balances. Several lanes may do the same."""
    store, least = inventory.last_store[route], NO_MOVE
    while store != DEPOT:
        least = min(least, inventory.balance[store * goods.product_count + product])
        atomic_store(inventory.spare, store * goods.product_count + product, least)
        store = inventory.earlier_store[store]


def copy_rows(goods: Goods, source: Inventory, target: Inventory, route: int) -> None:
    """Copy the rows of the stores that a route has in `source`."""
    store = source.last_store[route]
    while store != DEPOT:
        row = store * goods.product_count
        for product in spread(goods.product_count):
            target.balance[row + product] = source.balance[row + product]
        for product in spread(goods.product_count):
            target.spare[row + product] = source.spare[row + product]
        store = source.earlier_store[store]


def is_supplied(goods: Goods, routes: Routes, customer: int) -> bool:
    """Tell from the route alone whether the stores before a customer cover its order and those before it."""
    for line in lines_of(goods, customer):
        product, held, node = goods.product[line], 0, customer
        while node != DEPOT:
            if node <= goods.store_count:
                held += goods.stock[node * goods.product_count + product]
            for other in range(goods.first_line[node], goods.first_line[node + 1]):
                held -= goods.quantity[other] if goods.product[other] == product else 0
            node = routes.before[node]
        if held < 0:
            return False
    return True
