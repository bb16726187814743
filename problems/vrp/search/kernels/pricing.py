"""What a stop costs at one position of a route: alone, with its delivery, or with a reload beside it.

A single stop takes a few merges of summaries, and a pair a walk along the route. Pricing ends as soon as the cost is known
to be above a bound. A price never depends on that bound otherwise, so lanes that have different ones agree.
"""

from typing import NamedTuple

from agileopt.kernel import NO_MOVE
from agileopt.problems.routing.kernels import DEPOT
from agileopt.problems.vrp.search.kernels.evaluation import bound_rules, price_of
from agileopt.problems.vrp.search.kernels.moves import NO_NODE, Link, Move, link, no_link
from agileopt.problems.vrp.search.kernels.problem_data import (
    LONGEST_LEG,
    ProblemData,
    distance_cost,
    longest_cost,
    may_reload_at,
    partner_of,
    travel_time,
)
from agileopt.problems.vrp.search.kernels.record import Prices
from agileopt.problems.vrp.search.kernels.routes import Plan, leg_between
from agileopt.problems.vrp.search.kernels.switches import (
    has_reloads,
)
from agileopt.problems.vrp.search.kernels.violations import INCOMPLETE, INFEASIBLE, Ceiling, violation_cost

BLINK_LEVELS, BLINKS = 1024, 10  # a position is passed over with a chance of BLINKS in BLINK_LEVELS
ANY_TYPE = -1
UNAFFORDABLE = 1 << 61  # as a bound on a cost


class InsertionParams(NamedTuple):
    """How one step recreates."""

    stream: int
    blinks: int  # the chance of passing over a position, in BLINK_LEVELS
    free_duration: int  # up to which a route's duration costs nothing, when the longest counts
    slack: int  # by which a load may pass the capacity
    is_strict: bool  # no insertion may add to a violation
    prices: Prices
    most_routes: int
    opened_type: int  # the only vehicle type that may start out, or ANY_TYPE


def strictly(params: InsertionParams) -> InsertionParams:
    stream, blinks, free_duration, _, _, prices, most_routes, opened_type = params
    return InsertionParams(stream, blinks, free_duration, 0, True, prices, most_routes, opened_type)


class InsertionPosition(NamedTuple):
    route: int  # UNASSIGNED for a new one
    vehicle_type: int
    previous: int
    following: int


class Insertion(NamedTuple):
    """The cost of an insertion, and where a second node goes with it.

    For a pickup, `secondary` is the node that its delivery follows. For another stop it is 0 if the stop goes in alone,
    k if a reload from pool k - 1 goes before it, and -k if one goes after it.
    """

    cost: int
    secondary: int


def seeks_shortcuts(params: InsertionParams) -> bool:
    """A step that diversifies does not count on the triangle inequality: a second node may shorten the way."""
    return params.blinks > BLINKS


def price_position(
    problem: ProblemData, plan: Plan, node: int, at: InsertionPosition, params: InsertionParams, bound: int
) -> Insertion:
    """Return what a stop costs at a position. NO_MOVE means that it breaks a rule, or costs more than `bound`."""
    into, out_of = link(problem, at.vehicle_type, at.previous, node), link(problem, at.vehicle_type, node, at.following)
    move = Move(at.route, at.vehicle_type, into, out_of, no_link(), no_link(), at.following)
    detour = into.length + out_of.length - leg_between(plan.routes, at.previous, at.following)
    if partner_of(problem, node) > 0:
        return _price_pair(problem, plan, move, detour, params, bound)
    if has_reloads():
        return _price_with_reloads(problem, plan, move, detour, params, bound)
    return Insertion(_price_move(problem, plan, move, detour, params, bound), 0)


def _price_move(problem: ProblemData, plan: Plan, move: Move, detour: int, params: InsertionParams, bound: int) -> int:
    """A violation or a charge that the move lessens does not count, so that the detour is a bound on the cost."""
    cost, rate = distance_cost(problem.fleet, move.vehicle_type, detour), params.prices.rate
    if cost > bound:
        return NO_MOVE
    before = violation_cost(plan.routes.violation[move.route], rate)
    most = before if params.is_strict else before + bound - cost
    price = price_of(problem, plan, move, Ceiling(rate, most))
    after = violation_cost(price.violation, rate)
    if price.violation >= INCOMPLETE or after > most:
        return NO_MOVE
    cost += max(0, price.cost - plan.routes.charge[move.route]) + max(0, after - before)
    return cost + _makespan_cost(problem, plan, move, detour, params.free_duration) if problem.balance.weight else cost


def _added_by_half(problem: ProblemData, plan: Plan, half: Move, params: InsertionParams) -> int:
    """Return a bound on what a pair adds to the cost of violations, from one of its stops alone."""
    if seeks_shortcuts(params):
        return 0
    rate = params.prices.rate
    violation = bound_rules(problem, problem.rules, plan, half, Ceiling(0, 0)).violation
    added = max(0, violation_cost(violation, rate) - violation_cost(plan.routes.violation[half.route], rate))
    return UNAFFORDABLE if violation >= INFEASIBLE or (params.is_strict and added > 0) else added


def _makespan_cost(problem: ProblemData, plan: Plan, move: Move, detour: int, free_duration: int) -> int:
    """Return the cost of the route's duration beyond `free_duration`. With a second node, length stands for time."""
    vehicle_type, into, out_of = move.vehicle_type, move.first, move.second
    duration = plan.routes.duration[move.route] if move.route else problem.balance.elapsed[vehicle_type]
    if move.third.start == NO_NODE:
        removed = leg_between(plan.routes, into.start, out_of.end)
        detour = travel_time(problem, vehicle_type, into.start, into.end, into.length)
        detour += travel_time(problem, vehicle_type, out_of.start, out_of.end, out_of.length)
        detour -= travel_time(problem, vehicle_type, into.start, out_of.end, removed)
    else:
        detour += problem.balance.service[move.third.start]
    duration += detour + problem.balance.service[into.end]
    return longest_cost(problem.balance, max(0, min(duration - free_duration, 16 * LONGEST_LEG)))


def _price_pair(
    problem: ProblemData, plan: Plan, pickup: Move, detour: int, params: InsertionParams, bound: int
) -> Insertion:
    """Try the delivery at each position after the pickup.

    Pricing both stops walks from one to the other, so each is first tested alone. After a failure, the route is tested only
    up to there. If that costs too much already, all later positions will.
    """
    routes, route, vehicle_type = plan.routes, pickup.route, pickup.vehicle_type
    delivery, replaced, best = problem.partner[pickup.first.end], pickup.second, Insertion(NO_MOVE, 0)
    by_pickup, tests_stretch = _added_by_half(problem, plan, pickup, params), False
    least_detour = distance_cost(problem.fleet, vehicle_type, detour) + by_pickup
    if by_pickup > 0 and least_detour > bound:
        return best
    while True:  # ends: at least every other turn moves on along the route
        into = link(problem, vehicle_type, replaced.start, NO_NODE if tests_stretch else delivery)
        out_of = link(problem, vehicle_type, delivery, NO_NODE if tests_stretch else replaced.end)
        is_next, most = replaced.start == pickup.first.end, min(bound, best.cost)
        added = 0 if tests_stretch else into.length + out_of.length - replaced.length
        length = detour + (added if is_next else max(0, added))
        least = distance_cost(problem.fleet, vehicle_type, length) + by_pickup
        for is_head in range(2 if least <= most and not (is_next or tests_stretch) else 0):
            onward = Link(delivery, NO_NODE, 0) if is_head else out_of
            half = Move(route, vehicle_type, into, onward, no_link(), no_link(), onward.end)
            more = max(0, _added_by_half(problem, plan, half, params) - by_pickup)
            if is_head and least_detour + more > most:
                return best
            least += 0 if is_head else more
            if least <= most:
                break
        cost = NO_MOVE
        if least <= most:
            move = Move(route, vehicle_type, pickup.first, into if is_next else pickup.second, out_of, into, out_of.end)
            cost = max(least, _price_move(problem, plan, move, length, params, most))
        if not tests_stretch and cost < best.cost:
            best = Insertion(cost, replaced.start)
        if replaced.end == DEPOT or (tests_stretch and cost == NO_MOVE) or least_detour > most:
            return best
        tests_stretch = not (tests_stretch or is_next) and cost == NO_MOVE and least <= most
        if not tests_stretch:
            replaced = Link(replaced.end, routes.after[replaced.end], routes.leg[replaced.end])


def _price_with_reloads(
    problem: ProblemData, plan: Plan, alone: Move, detour: int, params: InsertionParams, bound: int
) -> Insertion:
    """Try the stop alone and, unless that costs only its detour, with a reload at each depot before it and after it."""
    reloads, vehicle_type, best = problem.reloads, alone.vehicle_type, Insertion(NO_MOVE, 0)
    previous, node, following = alone.first.start, alone.first.end, alone.resume
    tries_all = seeks_shortcuts(params)
    for option in range(-1, 2 * reloads.pools):
        move, added, pool, is_after = alone, detour, option >> 1, option & 1
        if option >= 0:
            if not tries_all and distance_cost(problem.fleet, vehicle_type, detour) >= min(bound + 1, best.cost):
                break
            if not may_reload_at(problem, vehicle_type, pool) or (is_after and following == DEPOT):
                continue
            reload = problem.first_reload + pool * reloads.pool_size  # never on a route; see `routes.free_reload`
            into = link(problem, vehicle_type, node if is_after else previous, reload)
            out_of = link(problem, vehicle_type, reload, following if is_after else node)
            first, second = (alone.first, into) if is_after else (into, alone.second)
            move = Move(alone.route, vehicle_type, first, second, out_of, no_link(), following)
            added += into.length + out_of.length - (alone.second.length if is_after else alone.first.length)
        cost = _price_move(
            problem, plan, move, added if tries_all else max(added, detour), params, min(bound, best.cost)
        )
        if cost < best.cost:
            best = Insertion(cost, 0 if option < 0 else -1 - pool if is_after else 1 + pool)
    return best
