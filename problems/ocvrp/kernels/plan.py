"""A run's plan: its routes with their stock, its score, and the record of its best."""

from typing import NamedTuple

from agileopt.kernel import NO_MOVE, Vector, atomic_add, block_sum, publish, spread, sync
from agileopt.problems.ocvrp.kernels.routes import LENGTH, MISSING, USED, Roads, Routes, remove, start_empty
from agileopt.problems.ocvrp.kernels.stock import Goods, Shelves, balance, book, settle
from agileopt.problems.routing.kernels import (
    DEPOT,
    FREE,
    UNSERVED,
    Past,
    moves_cost,
    pin_of,
)

# A score orders by unserved nodes, then by whether the plan is too risky, then by its risk if so and its cost if not.
MISSING_BITS, RISKY_BITS, DROPPED_COST_BITS = 48, 47, 8
FEW_PRODUCTS = 8  # so few that one lane copies a store's row sooner than all lanes find it
ROOM_LEVELS = 256  # of the table of risks


class Risks(NamedTuple):
    """Minus the logarithm of a route's chance to end in time, so that the routes' risks add up."""

    table: Vector  # [stops, level of room]; empty if travel times are certain
    most_stops: int  # the table's last row
    room_bits: int  # a level is 2^this units of time
    budget: int


class World(NamedTuple):
    roads: Roads
    goods: Goods
    risks: Risks
    past: Past


class Lists(NamedTuple):
    """What a step has disturbed. Lanes append in no fixed order."""

    waiting: Vector  # nodes to put back
    shuffled: Vector  # routes whose order of stores has changed
    is_shuffled: Vector
    is_changed: Vector  # by store: whether its rows of stock differ from the kept plan's
    counts: Vector


WAITING, SHUFFLED = 0, 1


class Plan(NamedTuple):
    routes: Routes
    shelves: Shelves
    lists: Lists
    best: Vector  # for each node the one after it, or UNSERVED; then each route's first
    best_score: Vector


def start_plan(world: World, plan: Plan) -> None:
    start_empty(world.roads, plan.routes)
    publish(plan.routes.totals, MISSING, world.roads.node_count - 1)
    publish(plan.best_score, 0, NO_MOVE)


def set_waiting(plan: Plan, node: int) -> None:
    plan.lists.waiting[atomic_add(plan.lists.counts, WAITING, 1)] = node


def set_shuffled(plan: Plan, route: int) -> None:
    """For one lane."""
    if not plan.lists.is_shuffled[route]:
        plan.lists.is_shuffled[route] = 1
        plan.lists.shuffled[atomic_add(plan.lists.counts, SHUFFLED, 1)] = route


def charge(world: World, plan: Plan, customer: int, sign: int) -> None:
    """Book a routed customer's order, or with a sign of -1 give it back. For one lane."""
    route = plan.routes.route[customer]
    book(world.goods, plan.shelves, customer, plan.shelves.supplier[customer], route, sign)
    store = plan.shelves.last_store[route] if world.goods.product_count > FEW_PRODUCTS else DEPOT
    while store != DEPOT:
        plan.lists.is_changed[store] = 1
        store = plan.shelves.earlier_store[store]


def restock(world: World, plan: Plan) -> None:
    """Work out the shuffled routes' stock anew, and set the customers waiting who turn out to be short."""
    goods, shelves, lists = world.goods, plan.shelves, plan.lists
    sync()
    shuffled = lists.counts[SHUFFLED]
    if shuffled == 0:
        return
    if goods.product_count > FEW_PRODUCTS:
        for slot in range(shuffled):
            node = plan.routes.first[lists.shuffled[slot]]
            while node != DEPOT:
                for product in spread(goods.product_count if node <= goods.store_count else 0):
                    shelves.surplus[node * goods.product_count + product] = goods.stock[
                        node * goods.product_count + product
                    ]
                node = plan.routes.after[node]
        sync()
    for slot in spread(shuffled):
        _walk(world, plan, lists.shuffled[slot])
    sync()
    for slot in range(shuffled):
        for product in spread(goods.product_count):
            settle(goods, shelves, lists.shuffled[slot], product)
    publish(lists.counts, SHUFFLED, 0)


def _walk(world: World, plan: Plan, route: int) -> None:
    goods, routes, shelves = world.goods, plan.routes, plan.shelves
    store, node = DEPOT, routes.first[route]
    while node != DEPOT:
        upcoming = routes.after[node]
        if node <= goods.store_count:
            shelves.earlier_store[node], store = store, node
            plan.lists.is_changed[store] = 1
            if goods.product_count <= FEW_PRODUCTS:
                for cell in range(store * goods.product_count, (store + 1) * goods.product_count):
                    shelves.surplus[cell] = goods.stock[cell]
        first, end, covered = goods.first_line[node], goods.first_line[node + 1], True
        for line in range(first, end):
            covered &= balance(goods, shelves, store, goods.product[line]) >= goods.quantity[line]
        if covered or pin_of(world.past, node) != FREE:
            shelves.supplier[node] = store
            for line in range(first, end):
                shelves.surplus[store * goods.product_count + goods.product[line]] -= goods.quantity[line]
        else:
            remove(world.roads, routes, node)
            set_waiting(plan, node)
        node = upcoming
    shelves.last_store[route] = store
    plan.lists.is_shuffled[route] = 0


def route_risk(risks: Risks, stops: int, room: int) -> int:
    cell = min(stops, risks.most_stops) * (ROOM_LEVELS + 1) + (max(0, room) >> risks.room_bits)
    within = ((max(0, room) & ((1 << risks.room_bits) - 1)) << 16) >> risks.room_bits
    return risks.table[cell] + (((risks.table[cell + 1] - risks.table[cell]) * within) >> 16)


def plan_risk(risks: Risks, routes: Routes) -> int:
    if len(risks.table) == 0:
        return 0
    risk = 0
    for route in spread(len(routes.room)):
        risk += route_risk(risks, routes.stops[route], routes.room[route])
    return block_sum(risk)


def plan_cost(world: World, routes: Routes) -> int:
    return routes.totals[LENGTH] + world.roads.route_fee * routes.totals[USED] + moves_cost(world.past, routes.route)


def keep_if_best(world: World, plan: Plan, risk: int) -> None:
    routes = plan.routes
    score = routes.totals[MISSING] << MISSING_BITS
    score += (1 << RISKY_BITS) + risk if risk > world.risks.budget else plan_cost(world, routes) >> DROPPED_COST_BITS
    if score < plan.best_score[0]:
        for node in spread(len(routes.after)):
            plan.best[node] = UNSERVED if routes.route[node] == UNSERVED else routes.after[node]
        for route in spread(len(routes.first)):
            plan.best[len(routes.after) + route] = routes.first[route]
        publish(plan.best_score, 0, score)
