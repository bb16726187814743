"""A run's plan: its routes with their inventory, its cost, and the incumbent, which is the best plan so far.

Moving a customer updates the inventory at once. Moving a store only marks its route as dirty, and `rebuild_inventory`
later recomputes all dirty routes, in time proportional to their stops plus their stores × products. After that no
customer on a route is short: those who would be are removed, unless they have been served already.
"""

from typing import NamedTuple

from agileopt.kernel import NO_MOVE, Vector, atomic_add, copy, fill, lane, publish, spread, sync, width
from agileopt.problems.ocvrp.kernels.risk import Risks
from agileopt.problems.ocvrp.kernels.routes import (
    RISK,
    ROUTE_COUNT,
    TRAVEL_TIME,
    UNSERVED_COUNT,
    Network,
    Routes,
    remove,
    start_empty,
    successor,
)
from agileopt.problems.ocvrp.kernels.stock import Goods, Inventory, deduct_order, update_spare
from agileopt.problems.routing.kernels import DEPOT, FREE, UNSERVED, WarmStart, moves_cost, pin_of

# A score orders by unserved nodes, then by whether the plan is too risky, then by its risk if so and its cost if not.
UNSERVED_SHIFT, RISKY_SHIFT = 48, 47
DROPPED_COST_BITS = 8  # the lowest of a cost, so that the rest fits below RISKY_SHIFT
FEW_PRODUCTS = 8  # up to so many, copying all rows of the inventory is quicker than finding the changed ones
REMOVED, DIRTY = COUNTS = range(2)  # the indices of `Changes.counts`
STALE = 0  # in place of a version: the route's rows have changed since they were copied


class ProblemData(NamedTuple):
    network: Network
    goods: Goods
    risks: Risks
    warm_start: WarmStart


class Changes(NamedTuple):
    """What a step has changed. Lanes append to the lists in no fixed order."""

    removed: Vector  # the nodes to reinsert
    origin: Vector  # beside each: the route that it has yet to be unlinked from, or UNSERVED
    string_seeds: Vector  # a node of each string to remove
    dirty: Vector  # the routes whose inventory must be rebuilt
    is_dirty: Vector  # by route
    copied_version: Vector  # by route: the version of the current plan that its rows of inventory equal, or STALE
    counts: Vector  # the lengths of `removed` and `dirty`


class Plan(NamedTuple):
    routes: Routes
    inventory: Inventory
    changes: Changes


class Incumbent(NamedTuple):
    links: Vector  # see `link_of`
    score: Vector


def start_plan(problem: ProblemData, plan: Plan, incumbent: Incumbent) -> None:
    start_empty(problem.network, plan.routes)
    publish(plan.routes.totals, UNSERVED_COUNT, problem.network.node_count - 1)
    publish(incumbent.score, 0, NO_MOVE)


def copy_plan(goods: Goods, source: Plan, target: Plan) -> None:
    """Copy the routes and the inventory. With many products, the caller copies the changed rows. The caller syncs."""
    old, new, old_inventory, new_inventory = source.routes, target.routes, source.inventory, target.inventory
    if width() == 1:  # a CPU vectorizes only a loop over one array, whereas a GPU pays for each loop
        copy(old.after, new.after)
        copy(old.before, new.before)
        copy(old.route, new.route)
        copy(old.leg, new.leg)
        copy(old_inventory.segment, new_inventory.segment)
    else:
        for node in spread(len(old.after)):
            new.after[node], new.before[node], new.route[node] = old.after[node], old.before[node], old.route[node]
            new.leg[node], new_inventory.segment[node] = old.leg[node], old_inventory.segment[node]
    for route in spread(len(old.first)):
        new.first[route], new.slack[route] = old.first[route], old.slack[route]
        new.load[route], new.stops[route] = old.load[route], old.stops[route]
        new_inventory.last_store[route] = old_inventory.last_store[route]
        store = route + 1  # there are as many stores as routes, so this loop serves for both
        new_inventory.earlier_store[store] = old_inventory.earlier_store[store]
    copy(old.totals, new.totals)
    if goods.product_count <= FEW_PRODUCTS:
        for cell in spread(len(old_inventory.balance)):
            balance, spare = old_inventory.balance[cell], old_inventory.spare[cell]
            new_inventory.balance[cell], new_inventory.spare[cell] = balance, spare


def clear_changes(plan: Plan) -> None:
    """Empty the lists of removed nodes and dirty routes. The caller syncs."""
    fill(plan.changes.is_dirty, 0)
    fill(plan.changes.counts, 0)


def mark_removed(plan: Plan, node: int) -> None:
    """List a node for reinsertion, and mark it UNSERVED. If it is on a route, the caller unlinks it later."""
    slot = atomic_add(plan.changes.counts, REMOVED, 1)
    plan.changes.removed[slot], plan.changes.origin[slot] = node, plan.routes.route[node]
    plan.routes.route[node] = UNSERVED


def mark_dirty(plan: Plan, route: int) -> None:
    if atomic_add(plan.changes.is_dirty, route, 1) == 0:
        plan.changes.dirty[atomic_add(plan.changes.counts, DIRTY, 1)] = route


def rebuild_inventory(problem: ProblemData, plan: Plan) -> None:
    """Recompute the dirty routes' inventory segment by segment, and remove the customers who turn out to be short."""
    goods, inventory, changes = problem.goods, plan.inventory, plan.changes
    sync()  # the caller's moves and its list of dirty routes are visible
    for slot in range(changes.counts[DIRTY]):
        route, store = changes.dirty[slot], DEPOT
        while True:  # ends: each turn goes on to the route's next store
            if lane() == 0:
                _serve_segment(problem, plan, route, store)
            sync()  # lane 0's balances and the next store are visible
            earlier, store = store, inventory.last_store[route]
            if store == earlier:
                break
            row, earlier_row = store * goods.product_count, earlier * goods.product_count
            for product in spread(goods.product_count):
                inventory.balance[row + product] = inventory.balance[earlier_row + product] + goods.stock[row + product]
            sync()  # the new segment's opening balances are visible to lane 0
        for product in spread(goods.product_count):
            update_spare(goods, inventory, route, product)
        if lane() == 0:
            changes.is_dirty[route], changes.copied_version[route] = 0, STALE
    publish(changes.counts, DIRTY, 0)


def _serve_segment(problem: ProblemData, plan: Plan, route: int, store: int) -> None:
    """Deduct the orders after a store, or after the depot, and make the next store, if any, the route's last."""
    goods, routes, inventory = problem.goods, plan.routes, plan.inventory
    node = successor(routes, route, store)
    while node > goods.store_count:  # ends: it follows the route
        inventory.segment[node] = store
        if store == DEPOT or (
            deduct_order(goods, inventory, node, store, 1) < 0 and pin_of(problem.warm_start, node) == FREE
        ):
            if store != DEPOT:
                deduct_order(goods, inventory, node, store, -1)
            remove(problem.network, routes, node)
            mark_removed(plan, node)
        node = routes.after[node]
    if node != DEPOT:
        inventory.earlier_store[node], inventory.segment[node] = store, node
    inventory.last_store[route] = store if node == DEPOT else node


def routing_cost(network: Network, routes: Routes) -> int:
    return routes.totals[TRAVEL_TIME] + network.route_cost * routes.totals[ROUTE_COUNT]


def plan_cost(problem: ProblemData, routes: Routes) -> int:
    """Return the routing cost, plus the change price of the nodes that have left their route of the warm start."""
    return routing_cost(problem.network, routes) + moves_cost(problem.warm_start, routes.route)


def score_of(problem: ProblemData, routes: Routes) -> int:
    risk, score = routes.totals[RISK], routes.totals[UNSERVED_COUNT] << UNSERVED_SHIFT
    if risk > problem.risks.budget:
        return score + (1 << RISKY_SHIFT) + risk
    return score + (plan_cost(problem, routes) >> DROPPED_COST_BITS)


def link_of(routes: Routes, index: int) -> int:
    """Return the node after a node, or UNSERVED. The indices past the nodes give each route's first."""
    if index >= len(routes.after):
        return routes.first[index - len(routes.after)]
    return UNSERVED if routes.route[index] == UNSERVED else routes.after[index]


def update_incumbent(problem: ProblemData, routes: Routes, incumbent: Incumbent) -> None:
    score = score_of(problem, routes)
    if score < incumbent.score[0]:
        for index in spread(len(incumbent.links)):
            incumbent.links[index] = link_of(routes, index)
        publish(incumbent.score, 0, score)
