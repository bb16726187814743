"""What each route has left to give.

Between two stores a van only hands goods out, so the balance is lowest just before a store and at the end. One row for
each store therefore answers, in one look-up for each line of an order, whether the order fits at any place.
"""

from typing import NamedTuple

from agileopt.kernel import NO_MOVE, Vector
from agileopt.problems.ocvrp.kernels.routes import Routes
from agileopt.problems.routing.kernels import (
    DEPOT,
)


class Goods(NamedTuple):
    store_count: int  # nodes 1 to this are stores
    product_count: int
    stock: Vector  # [store, product], with an empty row for the depot
    first_line: Vector  # by node: its order is the lines up to the next node's first
    product: Vector  # by line
    quantity: Vector


class Shelves(NamedTuple):
    supplier: Vector  # by node: the last store up to it on its route
    earlier_store: Vector  # by store
    last_store: Vector  # by route
    surplus: Vector  # [store, product]: its stock, less the orders up to the next store
    spare: Vector  # [store, product]: the least balance from the end of its stretch onwards


def fits(goods: Goods, shelves: Shelves, customer: int, store: int) -> bool:
    """Tell whether a customer can join a store's stretch and leave nobody short."""
    for line in range(goods.first_line[customer], goods.first_line[customer + 1]):
        if shelves.spare[store * goods.product_count + goods.product[line]] < goods.quantity[line]:
            return False
    return True


def book(goods: Goods, shelves: Shelves, customer: int, store: int, route: int, sign: int) -> None:
    """Charge a customer's order to a store's stretch, or with a sign of -1 give it back."""
    for line in range(goods.first_line[customer], goods.first_line[customer + 1]):
        shelves.surplus[store * goods.product_count + goods.product[line]] -= sign * goods.quantity[line]
        settle(goods, shelves, route, goods.product[line])


def balance(goods: Goods, shelves: Shelves, store: int, product: int) -> int:
    """Return what is in the van at the end of a store's stretch."""
    held = 0
    while store != DEPOT:
        held += shelves.surplus[store * goods.product_count + product]
        store = shelves.earlier_store[store]
    return held


def settle(goods: Goods, shelves: Shelves, route: int, product: int) -> None:
    store = shelves.last_store[route]
    held, least = balance(goods, shelves, store, product), NO_MOVE
    while store != DEPOT:
        least = min(least, held)
        shelves.spare[store * goods.product_count + product] = least
        held -= shelves.surplus[store * goods.product_count + product]
        store = shelves.earlier_store[store]


def is_supplied(goods: Goods, routes: Routes, customer: int) -> bool:
    """Tell from the route alone whether the stores before a customer cover its order and those before it."""
    for line in range(goods.first_line[customer], goods.first_line[customer + 1]):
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
