"""Finds a stop's cheapest place, with the lanes scoring its neighbours' legs.

A place is a node to follow; past the nodes, a route to begin; and past those, a kind of vehicle to start out.
A leg is at least twice the distance to its nearer end, less its length, out of the way; so most are never scored.
"""

from typing import NamedTuple

from agileopt.kernel import NO_MOVE, below, block_min, fork, lane, pack, spread, value_of, width
from agileopt.kernel.block import stride
from agileopt.kernel.tiles import TILE
from agileopt.problems.routing.kernels import DEPOT, FREE, SERVED, move_cost, pin_of
from agileopt.problems.vrp.kernels.routes import (
    NOWHERE,
    ROUTES,
    USED,
    USED_OF_KIND,
    Plan,
    Routes,
    leg_between,
    overload_of,
)
from agileopt.problems.vrp.kernels.world import (
    NEAR_BITS,
    NO_ROAD,
    World,
    collects,
    distance,
    is_in_zone,
    partner_of,
    travel_time,
)

BLINK_LEVELS, BLINKS = 1024, 10
UNBOUNDED = -2 * NO_ROAD


class Mood(NamedTuple):
    """How one step recreates."""

    stream: int
    blinks: int  # of 1,024 places are passed over
    dares: bool  # to break rules of time for now: where a detour is quicker, the next stop may mend it
    level: int  # up to which a route's time costs nothing, when the longest counts
    slack: int  # by which a load may pass the capacity
    overload_price: int


class Side(NamedTuple):
    """The place just before or after a stop."""

    stop: int
    is_after: bool
    link: int  # the leg between that stop and the new one
    twice: int  # their distance by the list of neighbours, or UNBOUNDED


def blinks_at(mood: Mood, node: int, place: int) -> bool:
    return below(fork(mood.stream, (node << 20) + place), BLINK_LEVELS) < mood.blinks


def surcharge(mood: Mood, spare: int, demand: int) -> int:
    return mood.overload_price * (overload_of(spare - demand) - overload_of(spare))


def route_end(plan: Plan, index: int) -> int:
    """Return the first or last stop of a route that this step has touched: that is where there is room."""
    route = plan.journal.routes[index >> 1]
    return plan.routes.last[route] if index & 1 else plan.routes.first[route]


def cheapest_plain(world: World, plan: Plan, node: int, mood: Mood, limit: int, everywhere: bool) -> int:
    """Return the packed cost and place, or `limit` if none is less. Only loads count.

    The nearest stops fill a warp, a lane for each. The others and the routes' ends are few, so each side gets a lane.
    """
    routes, roads, near, demand = plan.routes, world.roads, world.near, world.demand[node]
    choice, row, nearest = limit, node * near.length + 1, min(TILE, near.length - 1)
    for rank in spread(nearest):
        other, twice = near.nodes[row + rank], near.apart[row + rank] << (NEAR_BITS + 1)
        if _is_promising(routes, other, twice, demand - mood.slack, choice):
            inward = distance(roads, other, node)
            outward = distance(roads, node, other) if len(roads.matrix) > 0 else inward
            choice = _beside(world, routes, node, Side(other, False, outward, twice), mood, choice)
            choice = _beside(world, routes, node, Side(other, True, inward, twice), mood, choice)
    farther = near.length - 1 - nearest
    others = farther + (roads.node_count if everywhere else 2 * plan.journal.counts[ROUTES])
    for index in stride(lane() >> 1, others, max(1, width() >> 1)):
        if index < farther:
            other, twice = near.nodes[row + nearest + index], near.apart[row + nearest + index] << (NEAR_BITS + 1)
        else:
            other, twice = index - farther if everywhere else route_end(plan, index - farther), UNBOUNDED
        if _is_promising(routes, other, twice, demand - mood.slack, choice):
            for side in stride(lane() & 1, 2, min(2, width())):
                link = distance(roads, other if side else node, node if side else other)
                choice = _beside(world, routes, node, Side(other, side == 1, link, twice), mood, choice)
    choice, homeward = block_min(choice), distance(roads, node, DEPOT)
    if homeward > value_of(choice) or routes.totals[USED] >= world.fleet.most_routes:
        return choice
    return min(choice, pack(distance(roads, DEPOT, node) + homeward, 2 * roads.node_count))


def _is_promising(routes: Routes, other: int, twice: int, demand: int, choice: int) -> bool:
    is_near = twice - max(routes.leg[other], routes.leg_in[other]) <= value_of(choice)
    return is_near & (routes.spare[routes.route[other]] >= demand)


def _beside(world: World, routes: Routes, node: int, side: Side, mood: Mood, choice: int) -> int:
    leg = routes.leg[side.stop] if side.is_after else routes.leg_in[side.stop]
    leg -= surcharge(mood, routes.spare[routes.route[side.stop]], world.demand[node])
    if side.twice - leg > value_of(choice):
        return choice
    far = routes.after[side.stop] if side.is_after else routes.before[side.stop]
    through = side.link + distance(world.roads, node if side.is_after else far, far if side.is_after else node)
    place = side.stop if side.is_after else far if far != DEPOT else world.roads.node_count + routes.route[side.stop]
    key = pack(max(through, side.twice) - leg, place)
    return key if key < choice and not blinks_at(mood, node, place) else choice


def cheapest_ruled(world: World, plan: Plan, node: int, mood: Mood, limit: int, everywhere: bool) -> tuple[int, int]:
    """As `cheapest_plain`, under every rule. For a pickup, also return the node that its delivery follows."""
    routes, near, fleet, count = plan.routes, world.near, world.fleet, world.roads.node_count
    neighbours = 0 if everywhere else near.length
    stops = count if everywhere else neighbours + 2 * plan.journal.counts[ROUTES]
    kinds = len(fleet.number) if routes.totals[USED] < fleet.most_routes else 0
    choice, second, is_pair = limit, NO_MOVE, partner_of(world.rules, node) > 0
    for index in spread(stops + kinds):
        other, twice, kind, extra = DEPOT, UNBOUNDED, index - stops, 0
        if index < neighbours:
            other = near.nodes[node * near.length + index]
            twice = UNBOUNDED if is_pair else near.apart[node * near.length + index] << (NEAR_BITS + 1)
            is_far = twice - max(routes.leg[other], routes.leg_in[other]) > value_of(choice)
            if is_far | (routes.spare[routes.route[other]] < world.demand[node] - mood.slack):
                continue
        elif index < stops:
            other = index if everywhere else route_end(plan, index - neighbours)
        route = routes.route[other]
        if index < stops:
            kind, sides = routes.kind[route], 2 * int(routes.spare[route] >= world.demand[node] - mood.slack)
            extra = surcharge(mood, routes.spare[route], world.demand[node])
        else:
            sides = int(
                routes.totals[USED_OF_KIND + kind] < fleet.number[kind] and fleet.capacity[kind] >= world.demand[node]
            )
        for side in range(sides):
            previous = other if side or other == DEPOT else routes.before[other]
            following = routes.after[other] if side else other
            least = twice - leg_between(routes, previous, following)
            if least + extra <= value_of(choice):
                cost, delivery = price(world, plan, node, Spot(route, kind, previous, following), mood)
                place = previous if previous != DEPOT else count + route if route != NOWHERE else 2 * count + kind
                if (
                    cost != NO_MOVE
                    and pack(max(cost, least) + extra, place) < choice
                    and not blinks_at(mood, node, place)
                ):
                    choice, second = pack(max(cost, least) + extra, place), delivery
    best = block_min(choice)
    return best, block_min(second if choice == best else NO_MOVE) if is_pair else DEPOT


class Spot(NamedTuple):
    route: int  # NOWHERE for a new one
    kind: int
    previous: int
    following: int


def may_stand(world: World, plan: Plan, node: int, spot: Spot) -> bool:
    """Test the rules that do not go by time."""
    rules, routes, partner = world.rules, plan.routes, partner_of(world.rules, node)
    if pin_of(world.past, spot.previous) == SERVED or pin_of(world.past, spot.following) != FREE:
        return False
    if not is_in_zone(world, node, spot.kind) or (partner > 0 and not is_in_zone(world, partner, spot.kind)):
        return False
    if partner < 0 and routes.route[-partner] != spot.route:  # its pickup has been served
        return False
    if collects(rules, node):
        ends_deliveries = spot.following == DEPOT or collects(rules, spot.following)
        return spot.previous != DEPOT and ends_deliveries and rules.collected[node] <= routes.spare_back[spot.route]
    if len(rules.partner) > 0:
        capacity = world.fleet.capacity[spot.kind]
        carried = peak = 0 if spot.route == NOWHERE else capacity - routes.spare[spot.route]
        if spot.previous != DEPOT:
            carried, peak = plan.profile.carried[spot.previous], plan.profile.peak[spot.previous]
        if max(peak + world.demand[node], carried + rules.parcel[node]) > capacity:
            return False
    return not collects(rules, spot.previous)


def price(world: World, plan: Plan, node: int, spot: Spot, mood: Mood) -> tuple[int, int]:
    """Return what a stop costs here, or NO_MOVE. A pickup's delivery is tried at each later place, and the best is named."""
    if not may_stand(world, plan, node, spot):
        return NO_MOVE, DEPOT
    rules, roads, routes, kind = world.rules, world.roads, plan.routes, spot.kind
    previous, following, windows = spot.previous, spot.following, len(rules.earliest) > 0 and not mood.dares
    clock = plan.profile.leaves_at[previous] if windows and previous != DEPOT else world.fleet.start[kind]
    leg, length, duration = leg_between(routes, previous, following), 0, routes.duration[spot.route]
    lowest, chosen, stop, pickup = NO_MOVE, DEPOT, node, DEPOT
    while True:
        into, out_of = distance(roads, previous, stop), distance(roads, stop, following)
        added, arrives, time_on, total = length + into + out_of - leg, clock, 0, duration
        in_time = True
        if len(rules.service) > 0:
            time_in, time_on = travel_time(roads, previous, stop, into), travel_time(roads, stop, following, out_of)
            total += time_in + rules.service[stop] + time_on - travel_time(roads, previous, following, leg)
            if windows:
                arrives = max(clock + time_in, rules.earliest[stop])
                in_time = arrives <= rules.latest[stop]
                arrives += rules.service[stop]
        if pickup == DEPOT and partner_of(rules, stop) > 0:
            if not in_time:
                break
            pickup, previous, stop, leg, length, duration, clock = (
                stop,
                stop,
                rules.partner[stop],
                out_of,
                added,
                total,
                arrives,
            )
            continue
        if windows:
            in_time &= arrives + time_on <= (
                world.fleet.end[kind] if following == DEPOT else plan.profile.due_by[following]
            )
        if mood.dares or (in_time and total <= world.fleet.limit[kind] and added < NO_ROAD >> 1):
            cost = min(added, NO_ROAD >> 4) if mood.dares else added
            cost += rules.balance * max(0, min(total - mood.level, NO_ROAD)) + move_cost(world.past, node, spot.route)
            if cost < lowest:
                lowest, chosen = cost, previous
        if pickup == DEPOT or following == DEPOT or collects(rules, following):
            break
        if windows:
            clock = max(clock + travel_time(roads, previous, following, leg), rules.earliest[following])
            if clock > rules.latest[following]:
                break
            clock += rules.service[following]
        if plan.profile.carried[following] + rules.parcel[pickup] > world.fleet.capacity[kind]:
            break
        previous, following, leg = following, routes.after[following], routes.leg[following]
    return lowest, chosen
