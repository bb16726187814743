"""The cheapest order that a run has met for each set of stops (Juan et al., 2011), for the thesis's iterated local search.

It is a direct-mapped table. A set's key is the sum of a random word for each stop and one for the vehicle's type, so the
order plays no part. A set takes over the slot of another, and routes that are longer than a slot are not kept.
"""

from agileopt.kernel import fork, lane
from agileopt.problems.routing.kernels import DEPOT
from agileopt.problems.vrp.search.kernels.evaluation import route_length
from agileopt.problems.vrp.search.kernels.problem_data import ProblemData
from agileopt.problems.vrp.search.kernels.record import RouteCache
from agileopt.problems.vrp.search.kernels.routes import Plan, cut, insert

SLOTS_PER_NODE, MOST_SLOTS, SLOT_STOPS = 8, 1024, 48
KEY_BITS = 48  # of a stop's word, so that their sum cannot overflow


def key_of(plan: Plan, route: int) -> int:
    node, key = plan.routes.first[route], 1 + (fork(1, plan.routes.vehicle_type[route]) & (1 << KEY_BITS) - 1)
    while node != DEPOT:
        node, key = plan.routes.after[node], key + (fork(0, node) & (1 << KEY_BITS) - 1)
    return key


def recall_or_remember(problem: ProblemData, plan: Plan, cache: RouteCache, route: int) -> None:
    """Give a route its known order if that is cheaper, or else note its own. The caller syncs, evaluates and commits."""
    if lane() == 0 and 0 < plan.routes.stops[route] <= SLOT_STOPS:
        key, cost = key_of(plan, route), route_length(plan, route) + plan.routes.vehicle_cost[route]
        slot = key % len(cache.keys)
        if cache.keys[slot] != key or cost < cache.costs[slot]:
            cache.keys[slot], cache.costs[slot], node = key, cost, plan.routes.first[route]
            for position in range(SLOT_STOPS):
                cache.stops[slot * SLOT_STOPS + position] = node
                node = DEPOT if node == DEPOT else plan.routes.after[node]
        elif cost > cache.costs[slot]:
            _reorder(problem, plan, cache, route, slot)


def _reorder(problem: ProblemData, plan: Plan, cache: RouteCache, route: int, slot: int) -> None:
    """Move each of the slot's stops in turn to the route's end."""
    for position in range(SLOT_STOPS):
        node = cache.stops[slot * SLOT_STOPS + position]
        if node != DEPOT and plan.routes.route[node] == route and node != plan.routes.last[route]:
            cut(problem, plan, node, 1, False)
            insert(problem, plan, node, route, plan.routes.last[route])
