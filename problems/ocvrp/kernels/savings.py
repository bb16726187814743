"""The biased-randomized savings heuristic of Martins, Bayliss, Copado-Méndez, Panadero and Juan (2020).

It extends that of Clarke and Wright (1964). Each store starts a route. The first phase attaches single customers to
the ends of routes that have their goods, the second also joins routes, and 2-opt then shortens each route. Every merge
takes the eligible saving at a geometrically distributed position of the list, and leaves the plan feasible.

The list is never built. Each route holds only its best merge with a node after its last one, and the best of those is
the top of the list. A merge that is no longer eligible is replaced when it comes to the top. A merge costs a scan of
the nodes for each entry of the list that its draw looks at.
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
    value_of,
)
from agileopt.kernel.block import INDEX_BITS
from agileopt.kernel.streams import BETA_LEVELS
from agileopt.problems.ocvrp.kernels.plan import (
    Incumbent,
    Plan,
    ProblemData,
    mark_dirty,
    rebuild_inventory,
    start_plan,
    update_incumbent,
)
from agileopt.problems.ocvrp.kernels.recreate import insert_at
from agileopt.problems.ocvrp.kernels.risk import update_total_risk
from agileopt.problems.ocvrp.kernels.routes import ROUTE_COUNT, insert, remove, reverse, time_between, two_opt_star
from agileopt.problems.ocvrp.kernels.stock import fits, is_supplied, order_of
from agileopt.problems.routing.kernels import DEPOT, UNSERVED

# When travel times are uncertain, a route keeps a safety margin, in percent of the longest duration.
EVEN_RUN_MARGIN, MAX_ODD_RUN_MARGIN = 20, 60
ATTACHING, JOINING, TWO_OPT = range(3)  # the stages
STAGE, TURN = CURSOR = range(2)  # the indices of `Run.cursor`; a stage's turns scan each route once, and then merge
SCAN_EFFORT, NODE_EFFORT = 1000, 2  # of one `next_merge`, and of each node in it, in the unit of LAUNCH_EFFORT
TOP_OF_LIST = -NO_MOVE  # a key before every merge's
NOT_SKIPPED = 0
MARGIN_DRAW, BETA_DRAW, FIRST_MERGE_DRAW = range(3)  # the labels of streams; the two stages' merges take turns


class Savings(NamedTuple):
    problem: ProblemData
    thresholds: Vector  # of `geometric`


class Run(NamedTuple):
    plan: Plan
    incumbent: Incumbent
    last: Vector  # by route, as are the next two: its last node
    best_merge: Vector  # the packed change in time, which is minus the saving, and the node to append
    skipped_merge: Vector  # the true best while a draw skips it and `best_merge` holds a worse one, else NOT_SKIPPED
    cursor: Vector  # where the next slice goes on


class Phase(NamedTuple):
    joins_routes: bool  # else it only attaches single customers
    safety_margin: int  # the slack that each route must keep


def construct(data: Savings, run: Run, stream: int, index: int, limit: Slice) -> bool:
    """Build a plan. Run 0 is the greedy one, so that the best of any number of runs is never worse than it."""
    problem, plan, routes = data.problem, run.plan, len(run.best_merge)
    if limit.is_first:
        give_each_store_a_route(problem, run)
    margin, beta_level = safety_margin(problem, stream, index), below(fork(stream, BETA_DRAW), BETA_LEVELS)
    effort, stage, turn = limit.effort, run.cursor[STAGE], run.cursor[TURN]
    while stage < TWO_OPT and effort > 0:
        phase, scans = Phase(stage == JOINING, margin), 1
        if turn < routes:
            publish(run.best_merge, turn, next_merge(problem, run, phase, turn, TOP_OF_LIST))
        else:
            draw = fork(stream, FIRST_MERGE_DRAW + 2 * (turn - routes) + stage)
            position = geometric(draw, data.thresholds, beta_level) if index else 0
            route, scans = select_merge(problem, run, phase, position)
            if route == UNSERVED:
                stage, turn = stage + 1, -1
            else:
                apply_merge(problem, run, phase, route)
        turn, effort = turn + 1, effort - scans * (SCAN_EFFORT + NODE_EFFORT * problem.network.node_count)
    publish(run.cursor, STAGE, stage)
    publish(run.cursor, TURN, turn)
    if effort <= 0:
        return False
    for route in spread(routes):
        two_opt(problem, plan, route)
    sync()  # every lane's reversals are visible
    drop_excess_routes(problem, plan)
    update_total_risk(problem.risks, plan.routes)
    update_incumbent(problem, plan.routes, run.incumbent)
    return True


def report(data: Savings, run: Run) -> int:
    return run.incumbent.score[0]


def safety_margin(problem: ProblemData, stream: int, index: int) -> int:
    """Return the slack that a run's routes must keep. It differs by run, so that their plans differ in reliability."""
    if len(problem.risks.table) == 0:
        return 0
    percent = below(fork(stream, MARGIN_DRAW), MAX_ODD_RUN_MARGIN) if index & 1 else EVEN_RUN_MARGIN
    return problem.network.max_duration * percent // 100


def give_each_store_a_route(problem: ProblemData, run: Run) -> None:
    network, plan = problem.network, run.plan
    start_plan(problem, plan, run.incumbent)
    for route in spread(len(run.last)):
        store = route + 1
        if _duration_alone(problem, store) <= network.max_duration and network.demand[store] <= network.capacity:
            insert(network, plan.routes, store, route, DEPOT)
            mark_dirty(plan, route)
            run.last[route] = store
    rebuild_inventory(problem, plan)


def _duration_alone(problem: ProblemData, node: int) -> int:
    network = problem.network
    return time_between(network, DEPOT, node) + time_between(network, node, DEPOT) + network.service_time


def is_eligible(problem: ProblemData, plan: Plan, phase: Phase, route: int, node: int, change: int) -> bool:
    """Tell whether a node may follow a route's last, where that changes the time of both together by `change`."""
    network, routes, other = problem.network, plan.routes, plan.routes.route[node]
    slack = routes.slack[route] - phase.safety_margin - change
    if other == UNSERVED:
        if node <= problem.goods.store_count or _duration_alone(problem, node) > slack:
            return False
        return fits(problem.goods, plan.inventory, order_of(problem.goods, node), plan.inventory.last_store[route])
    if not phase.joins_routes or other == route or routes.before[node] != DEPOT:
        return False
    is_worthwhile = change <= network.route_cost or routes.totals[ROUTE_COUNT] > network.vehicles
    return (
        is_worthwhile
        and network.max_duration - routes.slack[other] <= slack
        and routes.load[route] + routes.load[other] <= network.capacity
    )


def next_merge(problem: ProblemData, run: Run, phase: Phase, route: int, previous: int) -> int:
    """Return a route's best eligible merge that comes after `previous` in the list, or NO_MOVE."""
    network, last, best = problem.network, run.last[route], NO_MOVE
    if last != DEPOT:
        row = last * network.node_count
        for node in spread(network.node_count):
            change = network.times[row + node] - network.times[row + DEPOT] - network.times[node]
            key = (change << INDEX_BITS) | node
            if previous < key < best and is_eligible(problem, run.plan, phase, route, node, change):
                best = key
    return block_min(best)


def select_merge(problem: ProblemData, run: Run, phase: Phase, position: int) -> tuple[int, int]:
    """Find the eligible merge at a position of the list, and leave it as its route's `best_merge`.

    Return that route, or UNSERVED if the list is empty, and the number of scans made. A short list wraps around.
    """
    rank, scans = 0, 1
    while True:  # ends: a turn passes or discards a merge, and each new pass has a lower position
        own_top, route = NO_MOVE, NO_MOVE
        for other in spread(len(run.best_merge)):
            if run.best_merge[other] < own_top:
                own_top, route = run.best_merge[other], other
        top = block_min(own_top)
        if top == NO_MOVE:
            if rank == 0:
                return UNSERVED, scans
            restore_skipped_merges(run)
            position, rank = position - rank, 0
            continue
        route = block_min(route if own_top == top else NO_MOVE)
        if run.last[route] != DEPOT and is_eligible(problem, run.plan, phase, route, index_of(top), value_of(top)):
            if rank == position:
                return route, scans
            rank += 1
            publish(run.skipped_merge, route, run.skipped_merge[route] or top)
        publish(run.best_merge, route, next_merge(problem, run, phase, route, top))
        scans += 1


def restore_skipped_merges(run: Run) -> None:
    sync()  # every lane has read the merges
    for route in spread(len(run.best_merge)):
        if run.skipped_merge[route] != NOT_SKIPPED:
            run.best_merge[route], run.skipped_merge[route] = run.skipped_merge[route], NOT_SKIPPED
    sync()  # the restored merges are visible


def apply_merge(problem: ProblemData, run: Run, phase: Phase, route: int) -> None:
    """Append the node of a route's `best_merge`: a single customer, or the whole route that the node begins."""
    plan, node = run.plan, index_of(run.best_merge[route])
    other, last = plan.routes.route[node], run.last[route]
    restore_skipped_merges(run)
    if other == UNSERVED:
        insert_at(problem, plan, node, last, False)
        publish(run.last, route, node)
    else:
        if lane() == 0:
            two_opt_star(problem.network, plan.routes, last, node)
            mark_dirty(plan, route)
            run.last[route], run.last[other] = run.last[other], DEPOT
        rebuild_inventory(problem, plan)
    publish(run.best_merge, route, next_merge(problem, run, phase, route, TOP_OF_LIST))


def two_opt(problem: ProblemData, plan: Plan, route: int) -> None:
    """Apply the first improving reversal that leaves nobody short, until there is none. One lane takes each route.

    The inventory is not kept up to date, since nothing reads it afterwards.
    """
    network, routes = problem.network, plan.routes
    head, improved = routes.first[route], False
    while head != DEPOT:
        previous, tail, inner_change = routes.before[head], head, 0  # the legs within change if times are asymmetric
        has_store = head <= problem.goods.store_count
        while routes.after[tail] != DEPOT:
            inner_change += time_between(network, routes.after[tail], tail) - routes.leg[tail]
            tail = routes.after[tail]
            has_store |= tail <= problem.goods.store_count
            new_legs = time_between(network, previous, tail) + time_between(network, head, routes.after[tail])
            old_legs = time_between(network, previous, head) + routes.leg[tail]
            if inner_change + new_legs < old_legs and try_reversal(problem, plan, head, tail, has_store):
                head, improved = tail, True
                break
        head = routes.after[head]
        if head == DEPOT and improved:
            head, improved = routes.first[route], False


def try_reversal(problem: ProblemData, plan: Plan, head: int, tail: int, has_store: bool) -> bool:
    """Reverse a part of a route, and undo that if it leaves a customer short, which takes a store in that part."""
    reverse(problem.network, plan.routes, head, tail)
    node = tail
    while has_store and node != plan.routes.after[head]:  # ends: it follows the reversed stretch
        if not is_supplied(problem.goods, plan.routes, node):
            reverse(problem.network, plan.routes, tail, head)
            return False
        node = plan.routes.after[node]
    return True


def drop_excess_routes(problem: ProblemData, plan: Plan) -> None:
    """While there are more routes than vans, leave the stops of the smallest unserved."""
    routes = plan.routes
    while routes.totals[ROUTE_COUNT] > problem.network.vehicles:  # ends: each turn empties a route
        smallest = NO_MOVE
        for route in spread(len(routes.stops)):
            smallest = min(smallest, pack(routes.stops[route], route) if routes.stops[route] > 0 else NO_MOVE)
        route = index_of(block_min(smallest))
        sync()  # every lane has read the routes
        while lane() == 0 and routes.first[route] != DEPOT:
            remove(problem.network, routes, routes.first[route])
        sync()  # the new number of routes is visible
