"""The paper's method: merge routes by savings in two phases, at a geometric position in the list, and then 2-opt.

The list is never sorted. Each route holds its best offer, the greatest saving from a node after its last one, and the
offers are taken in order; one that has lapsed is renewed when its turn comes.
"""

from typing import NamedTuple

from agileopt.kernel import (
    NO_MOVE,
    Slice,
    Vector,
    below,
    block_min,
    fork,
    geometric,
    index_of,
    lane,
    pack,
    publish,
    spread,
    sync,
)
from agileopt.kernel.streams import BETA_LEVELS
from agileopt.problems.ocvrp.kernels.plan import (
    Plan,
    Record,
    World,
    keep_if_best,
    note_risk,
    restock,
    set_shuffled,
    start_plan,
)
from agileopt.problems.ocvrp.kernels.recreate import place
from agileopt.problems.ocvrp.kernels.routes import USED, exchange_tails, insert, remove, reverse, time_between
from agileopt.problems.ocvrp.kernels.stock import fits, is_supplied, order_of
from agileopt.problems.routing.kernels import (
    DEPOT,
    UNSERVED,
)

HELD_BACK, MOST_HELD_BACK = 20, 60  # percent of the limit, when travel times are uncertain
PHASE, TURN = CURSOR = range(2)  # a phase's turns make each route's first offer, and then the merges
ATTACHING, JOINING, POLISHING = range(3)


class Savings(NamedTuple):
    world: World
    thresholds: Vector


class Run(NamedTuple):
    plan: Plan
    record: Record
    last: Vector  # by route
    offer: Vector  # the packed change in time, and the node; or one further down the list while a draw passes over it
    passed_over: Vector  # the route's true offer meanwhile, else 0
    cursor: Vector


class Phase(NamedTuple):
    joins_routes: bool  # else it only attaches single customers
    held_back: int  # of each route's room


def construct(data: Savings, run: Run, stream: int, index: int, limit: Slice) -> bool:
    """Run 0 is the greedy one, so that the best of any number is never worse than it."""
    world, plan, routes = data.world, run.plan, len(run.offer)
    if limit.is_first:
        give_each_store_a_route(world, run)
    percent = 0 if len(world.risks.table) == 0 else below(fork(stream, 0), MOST_HELD_BACK) if index & 1 else HELD_BACK
    level, effort, stage, turn = below(fork(stream, 1), BETA_LEVELS), limit.effort, run.cursor[PHASE], run.cursor[TURN]
    while stage < POLISHING and effort > 0:
        phase, offers = Phase(stage == JOINING, world.roads.limit * percent // 100), 1
        if turn < routes:
            publish(run.offer, turn, next_offer(world, run, phase, turn, -NO_MOVE))
        else:
            draw = fork(stream, 2 + 2 * (turn - routes) + stage)
            route, offers = ranked_route(world, run, phase, geometric(draw, data.thresholds, level) if index else 0)
            if route == UNSERVED:
                stage, turn = stage + 1, -1
            else:
                merge(world, run, phase, route)
        turn, effort = turn + 1, effort - offers * (1000 + 2 * world.roads.node_count)
    publish(run.cursor, PHASE, stage)
    publish(run.cursor, TURN, turn)
    if effort <= 0:
        return False
    for route in spread(len(run.offer)):
        two_opt(world, plan, route)
    sync()
    dissolve_spare_routes(world, plan)
    note_risk(world.risks, plan.routes)
    keep_if_best(world, plan.routes, run.record)
    return True


def report(data: Savings, run: Run) -> int:
    return run.record.score[0]


def give_each_store_a_route(world: World, run: Run) -> None:
    roads, plan = world.roads, run.plan
    start_plan(world, plan, run.record)
    for route in spread(len(run.last)):
        store = route + 1
        round_trip = time_between(roads, DEPOT, store) + time_between(roads, store, DEPOT)
        if round_trip + roads.service <= roads.limit and roads.demand[store] <= roads.capacity:
            insert(roads, plan.routes, store, route, DEPOT)
            set_shuffled(plan, route)
            run.last[route] = store
    restock(world, plan)


def is_eligible(world: World, plan: Plan, phase: Phase, route: int, node: int, change: int) -> bool:
    """Tell whether a node may follow a route's last, where that changes the time of both together by `change`."""
    roads, routes, other = world.roads, plan.routes, plan.routes.route[node]
    room = routes.room[route] - phase.held_back - change
    if other == UNSERVED:
        alone = time_between(roads, DEPOT, node) + time_between(roads, node, DEPOT) + roads.service
        if node <= world.goods.store_count or alone > room:
            return False
        return fits(world.goods, plan.shelves, order_of(world.goods, node), plan.shelves.last_store[route])
    if not phase.joins_routes or other == route or routes.before[node] != DEPOT:
        return False
    pays = change <= roads.route_fee or routes.totals[USED] > roads.vehicles
    return (
        pays and roads.limit - routes.room[other] <= room and routes.load[route] + routes.load[other] <= roads.capacity
    )


def next_offer(world: World, run: Run, phase: Phase, route: int, previous: int) -> int:
    """Return a route's best eligible offer that is worse than the previous one."""
    roads, last, offer = world.roads, run.last[route], NO_MOVE
    if last != DEPOT:
        row = last * roads.node_count
        for node in spread(roads.node_count):
            change = roads.times[row + node] - roads.times[row] - roads.times[node]
            key = (change << 20) | node
            if previous < key < offer and is_eligible(world, run.plan, phase, route, node, change):
                offer = key
    return block_min(offer)


def ranked_route(world: World, run: Run, phase: Phase, position: int) -> tuple[int, int]:
    """Bring the offer at a position in the list to the top. Return its route, and how many offers that took.

    A short list wraps around.
    """
    rank, offers = 0, 1
    while True:
        top, route = NO_MOVE, NO_MOVE
        for candidate in spread(len(run.offer)):
            if run.offer[candidate] < top:
                top, route = run.offer[candidate], candidate
        offer = block_min(top)
        if offer == NO_MOVE:
            if rank == 0:
                return UNSERVED, offers
            restore_offers(run)
            position, rank = position - rank, 0
            continue
        route = block_min(route if top == offer else NO_MOVE)
        if run.last[route] != DEPOT and is_eligible(world, run.plan, phase, route, index_of(offer), offer >> 20):
            if rank == position:
                return route, offers
            rank += 1
            publish(run.passed_over, route, run.passed_over[route] or offer)
        publish(run.offer, route, next_offer(world, run, phase, route, offer))
        offers += 1


def restore_offers(run: Run) -> None:
    sync()
    for route in spread(len(run.offer)):
        if run.passed_over[route] != 0:
            run.offer[route], run.passed_over[route] = run.passed_over[route], 0
    sync()


def merge(world: World, run: Run, phase: Phase, route: int) -> None:
    plan, node = run.plan, index_of(run.offer[route])
    other, last = plan.routes.route[node], run.last[route]
    restore_offers(run)
    if other == UNSERVED:
        place(world, plan, node, last, False)
        publish(run.last, route, node)
    else:
        if lane() == 0:
            exchange_tails(world.roads, plan.routes, last, node)
            set_shuffled(plan, route)
            run.last[route], run.last[other] = run.last[other], DEPOT
        restock(world, plan)
    publish(run.offer, route, next_offer(world, run, phase, route, -NO_MOVE))


def two_opt(world: World, plan: Plan, route: int) -> None:
    """Reverse stretches of a route while that shortens it and leaves nobody short. One lane takes each route."""
    roads, routes = world.roads, plan.routes
    head, improved = routes.first[route], False
    while head != DEPOT:
        previous, tail, inner = routes.before[head], head, 0
        has_store = head <= world.goods.store_count
        while routes.after[tail] != DEPOT:
            inner += time_between(roads, routes.after[tail], tail) - routes.leg[tail]
            tail = routes.after[tail]
            has_store |= tail <= world.goods.store_count
            joints = time_between(roads, previous, tail) + time_between(roads, head, routes.after[tail])
            if inner + joints < time_between(roads, previous, head) + routes.leg[tail] and try_reversal(
                world, plan, head, tail, has_store
            ):
                head, improved = tail, True
                break
        head = routes.after[head]
        if head == DEPOT and improved:
            head, improved = routes.first[route], False


def try_reversal(world: World, plan: Plan, head: int, tail: int, has_store: bool) -> bool:
    reverse(world.roads, plan.routes, head, tail)
    node = tail
    while has_store and node != plan.routes.after[head]:
        if not is_supplied(world.goods, plan.routes, node):
            reverse(world.roads, plan.routes, tail, head)
            return False
        node = plan.routes.after[node]
    return True


def dissolve_spare_routes(world: World, plan: Plan) -> None:
    """If there are more routes than vans, leave the stops of the smallest unserved."""
    routes = plan.routes
    while routes.totals[USED] > world.roads.vehicles:
        smallest = NO_MOVE
        for route in spread(len(routes.stops)):
            smallest = min(smallest, pack(routes.stops[route], route) if routes.stops[route] > 0 else NO_MOVE)
        route = index_of(block_min(smallest))
        sync()
        while lane() == 0 and routes.first[route] != DEPOT:
            remove(world.roads, routes, routes.first[route])
        sync()
