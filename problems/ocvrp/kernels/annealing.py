"""Ruin and recreate with simulated annealing, after Christiaens and Vanden Berghe (2020).

A step works on a draft, which begins as a copy of the kept plan and replaces it if annealing accepts. The kept plan
always holds the limits of time, load and stock; unserved nodes and risk have penalties that adapt. A step costs a scan
of all places for each node that it puts back.
"""

from typing import NamedTuple

from agileopt.kernel import (
    LAUNCH_EFFORT,
    NO_MOVE,
    Slice,
    Vector,
    below,
    block_min,
    copy,
    fork,
    index_of,
    lane,
    pack,
    publish,
    spread,
    sync,
)
from agileopt.kernel.block import block_min_narrow
from agileopt.kernel.streams import tolerated_loss
from agileopt.problems.ocvrp.kernels.plan import (
    FEW_PRODUCTS,
    STALE,
    WAITING,
    Plan,
    Record,
    World,
    clear_lists,
    copy_plan,
    keep_if_best,
    note_risk,
    plan_cost,
    set_shuffled,
    set_waiting,
    start_plan,
)
from agileopt.problems.ocvrp.kernels.recreate import InsertionParams, priced, recreate
from agileopt.problems.ocvrp.kernels.routes import LENGTH, MISSING, RISK, USED, Routes, insert
from agileopt.problems.ocvrp.kernels.ruin import Neighbours, ruin
from agileopt.problems.ocvrp.kernels.stock import Goods, Shelves, copy_rows
from agileopt.problems.routing.kernels import DEPOT, UNSERVED, Queue, adapt_penalty, random_rank

HEAT_BITS = 24
RETRIED = 4  # unserved nodes that a step tries to place, on average
DARING_ODDS = 8  # while nodes are unserved, one step in so many inserts past the time limit
THOROUGH_ODDS = 32  # one step in so many goes on to restock however much its stores cost
MAX_PENALTY, MAX_RISK_PRICE = 1 << 46, 1 << 30
PLACE_EFFORT = 4  # of scoring one place
ENDLESS = 1 << 60
RISK_PRICE, MISSING_PENALTY = 0, 1


class Annealing(NamedTuple):
    world: World
    near: Neighbours
    initial: Vector  # routes to begin with, each cut back to the limits and followed by DEPOT
    heat: Vector  # the temperature at each level of progress, as a fraction of 2^24 of the plan's time
    team_heat: Vector  # hotter, since only the best of a team's accepted changes are committed
    quantiles: Vector
    least_penalty: int  # for an unserved node
    first_risk_price: int


class Draft(NamedTuple):
    plan: Plan
    queue: Queue


class Run(NamedTuple):
    """The kept plan of a run that is alone, or of a team, whose members have drafts of their own."""

    routes: Routes
    shelves: Shelves
    versions: Vector  # by route: rises whenever its stock changes
    record: Record
    penalties: Vector
    placed: Vector  # the nodes before this have had their turn in the construction
    draft: Draft


def construct(data: Annealing, run: Run, stream: int, index: int, limit: Slice) -> bool:
    """Lay the initial routes, and insert every other node, a batch in each slice. Stores have the lowest numbers."""
    world, plan, count = data.world, run.draft.plan, data.world.roads.node_count
    if limit.is_first:
        lay_initial(data, run)
    first = run.placed[0]
    end = min(count, first + 1 + LAUNCH_EFFORT // (PLACE_EFFORT * (count + world.goods.store_count)))
    for node in spread(count):
        if max(1, first) <= node < end and plan.routes.route[node] == UNSERVED:
            set_waiting(plan, node)
    publish(run.placed, 0, end)
    recreate(world, plan, run.draft.queue, InsertionParams(stream, ENDLESS, 0, 0, data.first_risk_price, 0))
    sync()
    clear_lists(plan)
    if end == count:
        note_risk(world.risks, plan.routes)
        keep_draft(world, run)
    return end == count


def lay_initial(data: Annealing, run: Run) -> None:
    world, plan = data.world, run.draft.plan
    start_plan(world, plan, run.record)
    if lane() == 0:
        run.penalties[RISK_PRICE], run.penalties[MISSING_PENALTY] = data.first_risk_price, data.least_penalty
        route, previous = 0, DEPOT
        for slot in range(len(data.initial)):
            if data.initial[slot] == DEPOT:
                set_shuffled(plan, route)
                route += 1
            else:
                insert(world.roads, plan.routes, data.initial[slot], route, previous)
            previous = data.initial[slot]
    sync()


def step(data: Annealing, run: Run, stream: int, progress: int) -> None:
    if attempt(data, run, run.draft, stream, temperature_at(data, run.routes, data.heat[progress])) != NO_MOVE:
        keep_draft(data.world, run)
    adapt_penalties(data, run, 1)


def report(data: Annealing, run: Run) -> int:
    keep_if_best(data.world, run.routes, run.record)
    return run.record.score[0]


def attempt(data: Annealing, run: Run, draft: Draft, stream: int, temperature: int) -> int:
    """Ruin and recreate a copy of the kept plan. Return the change in penalized cost if it is accepted, else NO_MOVE."""
    world, plan, routes = data.world, draft.plan, draft.plan.routes
    reset_draft(world.goods, run, plan)
    penalty, price = run.penalties[MISSING_PENALTY], run.penalties[RISK_PRICE]
    cost = penalized_cost(world, routes, penalty, price)
    threshold = cost + tolerated_loss(fork(stream, 0), data.quantiles, temperature)
    is_incomplete = routes.totals[MISSING] > 0
    overtime = 2 * world.roads.limit if is_incomplete and below(fork(stream, 4), DARING_ODDS) == 0 else 0
    is_thorough = is_incomplete or below(fork(stream, 5), THOROUGH_ODDS) == 0
    lenience = ENDLESS if is_thorough else routes.totals[LENGTH] // world.roads.node_count  # a mean leg
    ruin(world, data.near, plan, choose_seed(world, plan, fork(stream, 1)), fork(stream, 2))
    left_out = routes.totals[MISSING] - plan.lists.counts[WAITING]
    allowance = threshold - plan_cost(world, routes) - penalty * left_out
    params = InsertionParams(fork(stream, 3), allowance, lenience, penalty, price, overtime)
    if not recreate(world, plan, draft.queue, params):
        return NO_MOVE
    note_risk(world.risks, routes)
    new_cost = penalized_cost(world, routes, penalty, price)
    return new_cost - cost if new_cost <= threshold and is_in_time(run.routes, routes) else NO_MOVE


def penalized_cost(world: World, routes: Routes, missing_penalty: int, risk_price: int) -> int:
    return plan_cost(world, routes) + missing_penalty * routes.totals[MISSING] + priced(routes.totals[RISK], risk_price)


def temperature_at(data: Annealing, routes: Routes, heat: int) -> int:
    cost = routes.totals[LENGTH] + data.world.roads.route_fee * routes.totals[USED]
    return ((cost >> 12) * heat) >> (HEAT_BITS - 12)


def choose_seed(world: World, plan: Plan, stream: int) -> int:
    """Return the node to ruin around. If some are unserved, set a few waiting and often ruin where they would go."""
    nodes, missing, seed = world.roads.node_count, plan.routes.totals[MISSING], NO_MOVE
    sync()  # all have read the totals
    if missing > 0:
        for node in spread(nodes):
            draw = below(fork(stream, node), missing)
            if node != DEPOT and plan.routes.route[node] == UNSERVED and draw < RETRIED:
                set_waiting(plan, node)
                seed = min(seed, pack(random_rank(stream, nodes + node), node))
        seed = block_min(seed)
        sync()
    aim = below(fork(stream, -1), 4)
    if seed == NO_MOVE or aim == 0:
        return 1 + below(fork(stream, -2), nodes - 1)
    return index_of(seed) if aim == 1 else random_source(world.goods, index_of(seed), fork(stream, -3))


def random_source(goods: Goods, node: int, stream: int) -> int:
    """Return a store with one of the products that a node orders; for a store, any store."""
    lines = goods.first_line[node + 1] - goods.first_line[node]
    choice = pack(1 << 31, 1 + below(fork(stream, 0), goods.store_count))
    if lines > 0:
        product = goods.product[goods.first_line[node] + below(fork(stream, -1), lines)]
        for store in spread(goods.store_count + 1):
            if goods.stock[store * goods.product_count + product] > 0:
                choice = min(choice, pack(random_rank(stream, store), store))
    return index_of(block_min(choice))


def is_in_time(kept: Routes, routes: Routes) -> bool:
    """A ruin may lengthen a route: by reconnecting it, or where a detour is quicker than the direct leg.

    A van whose served stops have made it late may stay so.
    """
    in_time = 1
    for route in spread(len(routes.room)):
        in_time &= int(routes.room[route] >= min(0, kept.room[route]))
    return block_min_narrow(in_time) == 1


def reset_draft(goods: Goods, run: Run, plan: Plan) -> None:
    sync()
    copy_plan(goods, Plan(run.routes, run.shelves, plan.lists), plan)
    clear_lists(plan)
    if goods.product_count > FEW_PRODUCTS:
        for route in range(len(run.versions)):
            if plan.lists.copied_version[route] != run.versions[route]:
                copy_rows(goods, run.shelves, plan.shelves, route)
        sync()
        copy(run.versions, plan.lists.copied_version)
    sync()


def keep_draft(world: World, run: Run) -> None:
    plan = run.draft.plan
    sync()
    copy_plan(world.goods, plan, Plan(run.routes, run.shelves, plan.lists))
    if world.goods.product_count > FEW_PRODUCTS:
        for route in range(len(run.versions)):
            if plan.lists.copied_version[route] == STALE:
                copy_rows(world.goods, plan.shelves, run.shelves, route)
                if lane() == 0:
                    run.versions[route] += 1
    sync()
    keep_if_best(world, run.routes, run.record)


def adapt_penalties(data: Annealing, run: Run, steps: int) -> None:
    sync()
    if lane() == 0:
        penalty, price, totals = run.penalties[MISSING_PENALTY], run.penalties[RISK_PRICE], run.routes.totals
        penalty = adapt_penalty(penalty, totals[MISSING] > 0, steps)
        price = adapt_penalty(price, totals[RISK] > data.world.risks.budget, steps)
        run.penalties[MISSING_PENALTY] = max(data.least_penalty, min(penalty, MAX_PENALTY))
        run.penalties[RISK_PRICE] = min(price, MAX_RISK_PRICE)
