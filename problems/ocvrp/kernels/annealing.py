"""Our method: ruin and recreate, with annealing."""

from typing import NamedTuple

from agileopt.kernel import (
    NO_MOVE,
    Vector,
    below,
    block_min,
    copy,
    fill,
    fork,
    index_of,
    lane,
    pack,
    publish,
    spread,
    sync,
)
from agileopt.kernel.streams import tolerated_loss
from agileopt.problems.ocvrp.kernels.plan import (
    FEW_PRODUCTS,
    SHUFFLED,
    WAITING,
    Plan,
    World,
    keep_if_best,
    plan_cost,
    plan_risk,
    set_shuffled,
    set_waiting,
    start_plan,
)
from agileopt.problems.ocvrp.kernels.recreate import Mood, priced, recreate
from agileopt.problems.ocvrp.kernels.routes import MISSING, Routes, copy_routes, insert
from agileopt.problems.ocvrp.kernels.ruin import Neighbours, ruin
from agileopt.problems.ocvrp.kernels.stock import Goods, Shelves
from agileopt.problems.routing.kernels import (
    DEPOT,
    UNSERVED,
    Queue,
    random_rank,
    steered,
)

HEAT_BITS = 24
RETRIED = 4  # unserved nodes that a step tries to place, on average
DARING_ODDS = 8  # while nodes are unserved, one step in so many inserts past the time limit
MAX_FEE, MAX_RISK_PRICE = 1 << 46, 1 << 30
ENDLESS = 1 << 61
RISK, RISK_PRICE, MISSING_FEE = 0, 1, 2


class Annealing(NamedTuple):
    world: World
    near: Neighbours
    initial: Vector  # routes to begin with, each cut back to the limits and followed by DEPOT
    heat: Vector  # the temperature at each level of progress, as a fraction of 2^24 of the plan's cost
    quantiles: Vector
    least_fee: int  # for an unserved node
    first_risk_price: int


class Run(NamedTuple):
    plan: Plan
    kept_routes: Routes
    kept_shelves: Shelves
    queue: Queue
    gauges: Vector


def construct(data: Annealing, run: Run, stream: int, index: int) -> None:
    """Lay the initial routes, and insert every other node."""
    world, plan = data.world, run.plan
    start_plan(world, plan)
    if lane() == 0:
        run.gauges[RISK_PRICE], run.gauges[MISSING_FEE] = data.first_risk_price, data.least_fee
        route, previous = 0, DEPOT
        for slot in range(len(data.initial)):
            if data.initial[slot] == DEPOT:
                set_shuffled(plan, route)
                plan.routes.room[route] = max(0, plan.routes.room[route])  # a van that is late by now goes home
                route += 1
            else:
                insert(world.roads, plan.routes, data.initial[slot], route, previous)
            previous = data.initial[slot]
    sync()
    for node in spread(world.roads.node_count):
        if node != DEPOT and plan.routes.route[node] == UNSERVED:
            set_waiting(plan, node)
    sync()
    recreate(world, plan, run.queue, Mood(stream, ENDLESS, 0, data.first_risk_price, 0))
    keep(world, run, plan_risk(world.risks, plan.routes))


def step(data: Annealing, run: Run, stream: int, progress: int) -> None:
    world, plan, routes = data.world, run.plan, run.plan.routes
    fee, price, cost = run.gauges[MISSING_FEE], run.gauges[RISK_PRICE], plan_cost(world, routes)
    temperature = ((cost >> 12) * data.heat[progress]) >> (HEAT_BITS - 12)
    ceiling = cost + fee * routes.totals[MISSING] + priced(run.gauges[RISK], price)
    ceiling += tolerated_loss(fork(stream, 0), data.quantiles, temperature)
    dares = routes.totals[MISSING] > 0 and below(fork(stream, 4), DARING_ODDS) == 0
    overtime = 2 * world.roads.limit if dares else 0
    seed = choose_seed(world, plan, fork(stream, 1))
    if lane() == 0:
        ruin(world, data.near, plan, seed, fork(stream, 2))
    sync()
    left_out = routes.totals[MISSING] - plan.lists.counts[WAITING]
    allowance = ceiling - plan_cost(world, routes) - fee * left_out
    risk, accepted = 0, recreate(world, plan, run.queue, Mood(fork(stream, 3), allowance, fee, price, overtime))
    if accepted:
        risk = plan_risk(world.risks, routes)
        accepted = plan_cost(world, routes) + fee * routes.totals[MISSING] + priced(risk, price) <= ceiling
    if accepted and is_in_time(routes):
        keep(world, run, risk)
    else:
        undo(world, run)
    if lane() == 0:
        steer_prices(data, run)


def report(data: Annealing, run: Run) -> int:
    return run.plan.best_score[0]


def choose_seed(world: World, plan: Plan, stream: int) -> int:
    """Return the node to ruin around. If some are unserved, set a few waiting and often ruin where they would go."""
    nodes, missing, seed = world.roads.node_count, plan.routes.totals[MISSING], NO_MOVE
    publish(plan.lists.counts, WAITING, 0)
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


def is_in_time(routes: Routes) -> bool:
    """A ruin may lengthen a route: by reconnecting it, or where a detour is quicker than the direct leg."""
    least = 0
    for route in spread(len(routes.room)):
        least = min(least, routes.room[route])
    return block_min(least) >= 0


def keep(world: World, run: Run, risk: int) -> None:
    keep_if_best(world, run.plan, risk)
    copy_routes(run.plan.routes, run.kept_routes)
    copy_shelves(world.goods, run.plan.shelves, run.kept_shelves, run.plan.lists.is_changed)
    publish(run.gauges, RISK, risk)


def undo(world: World, run: Run) -> None:
    lists = run.plan.lists
    sync()
    copy_routes(run.kept_routes, run.plan.routes)
    copy_shelves(world.goods, run.kept_shelves, run.plan.shelves, lists.is_changed)
    for slot in spread(lists.counts[SHUFFLED]):
        lists.is_shuffled[lists.shuffled[slot]] = 0
    publish(lists.counts, SHUFFLED, 0)


def copy_shelves(goods: Goods, source: Shelves, target: Shelves, is_changed: Vector) -> None:
    copy(source.supplier, target.supplier)
    copy(source.earlier_store, target.earlier_store)
    copy(source.last_store, target.last_store)
    if goods.product_count <= FEW_PRODUCTS:
        copy(source.surplus, target.surplus)
        copy(source.spare, target.spare)
        return
    for store in range(len(is_changed)):
        if is_changed[store]:
            row = store * goods.product_count
            for product in spread(goods.product_count):
                target.surplus[row + product] = source.surplus[row + product]
            for product in spread(goods.product_count):
                target.spare[row + product] = source.spare[row + product]
    sync()
    fill(is_changed, 0)


def steer_prices(data: Annealing, run: Run) -> None:
    fee = steered(run.gauges[MISSING_FEE], run.plan.routes.totals[MISSING] > 0)
    price = steered(run.gauges[RISK_PRICE], run.gauges[RISK] > data.world.risks.budget)
    run.gauges[MISSING_FEE], run.gauges[RISK_PRICE] = max(data.least_fee, min(fee, MAX_FEE)), min(price, MAX_RISK_PRICE)
