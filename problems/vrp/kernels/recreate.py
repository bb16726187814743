"""Puts the waiting stops back, one by one."""

from typing import NamedTuple

from agileopt.kernel import NO_MOVE, below, block_sum, fork, index_of, lane, pack, spread, sync, value_of
from agileopt.problems.routing.kernels import DEPOT, Queue, random_rank, sort_queue
from agileopt.problems.vrp.kernels.places import Mood, cheapest_plain, cheapest_ruled
from agileopt.problems.vrp.kernels.routes import (
    LENGTH,
    NOWHERE,
    WAITING,
    Plan,
    attach,
    begin_route,
    empty_route,
    leg_between,
    note_node,
    successor,
    take_on,
)
from agileopt.problems.vrp.kernels.survey import has_profile, survey
from agileopt.problems.vrp.kernels.world import MANDATORY, World, collects, distance, fee_of, partner_of

# Of 11 steps, those up to each mark sort the stops at random, by size or reward, or far ones first; one sorts near first.
AT_RANDOM, BY_SIZE, FAR_FIRST = 4, 8, 10
LATER = 1 << 40  # as a rank


class Terms(NamedTuple):
    allowance: int  # how much may be added to the cost, with the waiting stops' fees in it, before the step is lost
    missing_fee: int
    is_generous: bool  # takes optional stops at a loss: the first of a cluster never pays alone


def recreate(world: World, plan: Plan, queue: Queue, mood: Mood, terms: Terms) -> bool:
    """Give up, and return False, once the allowance is spent."""
    rules = world.rules
    count, fees = line_up(world, plan, queue, mood.stream, terms.missing_fee)
    allowance = terms.allowance + fees
    for turn in range(count):
        node, partner = queue.nodes[turn], partner_of(rules, queue.nodes[turn])
        fee = fee_for(world, node, terms.missing_fee) + (
            fee_for(world, partner, terms.missing_fee) if partner > 0 else 0
        )
        is_optional = fee_of(rules, node) != MANDATORY
        must_pay = is_optional and not terms.is_generous and not (rules.rewards and fee > 0)
        limit, everywhere = pack(min(allowance, fee) if must_pay else allowance, (1 << 20) - 1), False
        while True:
            if rules.any:
                choice, second = cheapest_ruled(world, plan, node, mood, limit, everywhere)
            else:
                choice, second = cheapest_plain(world, plan, node, mood, limit, everywhere), DEPOT
            if choice != limit or everywhere or is_optional or fee > allowance:
                break
            everywhere = True
        if choice != limit:
            allowance -= value_of(choice)
            place(world, plan, node, index_of(choice), second)
        elif fee > allowance:
            return False
        else:
            allowance -= fee
    return True


def fee_for(world: World, node: int, missing_fee: int) -> int:
    fee = fee_of(world.rules, node)
    return missing_fee if fee == MANDATORY else fee


def line_up(world: World, plan: Plan, queue: Queue, stream: int, missing_fee: int) -> tuple[int, int]:
    """Sort the waiting stops into the queue, and return their number and fees. A delivery goes with its pickup."""
    rules, sorting, waiting, fees = world.rules, below(fork(stream, -1), FAR_FIRST + 1), plan.journal.counts[WAITING], 0
    for slot in spread(waiting):
        node = plan.journal.waiting[slot]
        note_node(plan.journal, node)
        partner, rank = partner_of(rules, node), random_rank(stream, node)
        if sorting >= BY_SIZE:
            rank = (distance(world.roads, DEPOT, node) >> 3) * (-1 if sorting < FAR_FIRST else 1)
        elif sorting >= AT_RANDOM:
            size = max(0, fee_of(rules, node)) if rules.rewards else world.demand[node]
            rank = (rank >> 20) - ((size >> 3) + (size >> 13) * (rank >> 20) * rules.rewards)
        if rules.any and below(fork(stream, -2), 4) > 0:
            rank += LATER * (int(collects(rules, node)) + int(fee_of(rules, node) != MANDATORY))
        follows = partner < 0 and plan.routes.route[-partner] == NOWHERE
        queue.keys[slot] = NO_MOVE if follows else pack(rank, node)
        fees += fee_for(world, node, missing_fee)
    return sort_queue(queue, waiting), block_sum(fees)


def place(world: World, plan: Plan, node: int, where: int, second: int) -> None:
    routes, rules, count = plan.routes, world.rules, world.roads.node_count
    previous, route = (where, routes.route[where]) if where < count else (DEPOT, where - count)
    kind, length, stop = route - count, routes.totals[LENGTH], node
    route = route if kind < 0 else empty_route(routes, node)
    while stop > 0:
        following = successor(routes, route, previous)
        broken_leg = leg_between(routes, previous, following)
        sync()
        if lane() == 0:
            if kind >= 0 and stop == node:
                begin_route(world, routes, route, kind)
            take_on(world, plan, stop, route, broken_leg)
        for side in spread(2):
            attach(world, plan, stop, route, following if side else previous, side == 1)
        sync()
        stop, previous = partner_of(rules, stop), second
    if rules.any:
        if lane() == 0:
            retime(world, plan, node, route, routes.totals[LENGTH] - length)
        sync()


def retime(world: World, plan: Plan, node: int, route: int, detour: int) -> None:
    routes, rules = plan.routes, world.rules
    if has_profile(world) or len(world.roads.times) > 0:
        survey(world, plan, route)
    else:
        routes.duration[route] += detour + rules.service[node] if len(rules.service) > 0 else 0
        routes.spare_back[route] -= rules.collected[node] if len(rules.collected) > 0 else 0
