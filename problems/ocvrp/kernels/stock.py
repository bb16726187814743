"""What each route has left to give.

Between two stores a van only hands goods out, so the balance is lowest just before a store and at the end. One row for
each store therefore answers, in one look-up for each line of an order, whether the order fits at any place.
"""

from collections.abc import Iterable
from typing import NamedTuple

from agileopt.kernel import NO_MOVE, Vector, atomic_add, atomic_store, spread
from agileopt.kernel.block import stride
from agileopt.problems.ocvrp.kernels.routes import Routes
from agileopt.problems.routing.kernels import DEPOT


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
    balance: Vector  # [store, product]: what is in the van at the end of its stretch, which lasts up to the next store
    spare: Vector  # [store, product]: the least balance from the end of its stretch onwards


class Order(NamedTuple):
    """A customer's lines, with the first at hand, since it is often the only one."""

    product: int
    quantity: int
    second_line: int
    end: int


def lines_of(goods: Goods, customer: int) -> Iterable[int]:
    return stride(goods.first_line[customer], goods.first_line[customer + 1], 1)


def order_of(goods: Goods, customer: int) -> Order:
    first = goods.first_line[customer]
    return Order(goods.product[first], goods.quantity[first], first + 1, goods.first_line[customer + 1])


def fits(goods: Goods, shelves: Shelves, order: Order, store: int) -> bool:
    """Tell whether an order can join a store's stretch and leave nobody short."""
    row = store * goods.product_count
    least = shelves.spare[row + order.product] - order.quantity
    for line in stride(order.second_line, order.end, 1):
        least = min(least, shelves.spare[row + goods.product[line]] - goods.quantity[line])
    return least >= 0


def book(goods: Goods, shelves: Shelves, customer: int, supplier: int, route: int) -> None:
    """Charge a customer's order to a store's stretch. For one lane."""
    for line in lines_of(goods, customer):
        product, quantity = goods.product[line], goods.quantity[line]
        store, least = shelves.last_store[route], NO_MOVE
        while store != DEPOT:
            cell = store * goods.product_count + product
            held = shelves.balance[cell] - quantity
            least = min(least, held)
            shelves.balance[cell], shelves.spare[cell] = held, least
            store, quantity = shelves.earlier_store[store], 0 if store == supplier else quantity


def charge(goods: Goods, shelves: Shelves, customer: int, store: int, sign: int) -> int:
    """Take an order from one store's balance, or with a sign of -1 give it back. The result is negative if short."""
    signs = 0
    for line in lines_of(goods, customer):
        cell = store * goods.product_count + goods.product[line]
        held = shelves.balance[cell] - sign * goods.quantity[line]
        shelves.balance[cell], signs = held, signs | held
    return signs


def refund(goods: Goods, shelves: Shelves, customer: int, route: int) -> None:
    """Give a customer's order back to the balances, but do not `settle` them. Lanes may share a route."""
    end = shelves.earlier_store[shelves.supplier[customer]]
    for line in lines_of(goods, customer):
        store = shelves.last_store[route]
        while store != end:
            atomic_add(shelves.balance, store * goods.product_count + goods.product[line], goods.quantity[line])
            store = shelves.earlier_store[store]


def settle(goods: Goods, shelves: Shelves, route: int, product: int) -> None:
    """Work out what a route can spare of a product from its balances. Several lanes may do the same."""
    store, least = shelves.last_store[route], NO_MOVE
    while store != DEPOT:
        least = min(least, shelves.balance[store * goods.product_count + product])
        atomic_store(shelves.spare, store * goods.product_count + product, least)
        store = shelves.earlier_store[store]


def copy_rows(goods: Goods, source: Shelves, target: Shelves, route: int) -> None:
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
