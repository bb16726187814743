"""Takes part of a plan apart: one lane picks the routes, and then a lane cuts a string out of each."""

from agileopt.kernel import Vector, below, fork, lane, spread, sync
from agileopt.problems.routing.kernels import DEPOT, FREE, Queue, pin_of, string_start
from agileopt.problems.vrp.kernels.crossing import cross_routes
from agileopt.problems.vrp.kernels.routes import (
    NOWHERE,
    ROUTES,
    USED,
    USED_OF_KIND,
    WAITING,
    Plan,
    change_spare,
    count_route,
    cut,
    note_route,
    set_waiting,
)
from agileopt.problems.vrp.kernels.world import World, collects, partner_of

LONGEST_STRING, MEAN_REMOVED = 10, 10
SPLIT_ODDS = 2  # one string in so many spares some stops in its middle
MOST_RETRIED = 12  # unserved stops near the seed that a step tries to place
EXCHANGE_ODDS = 8  # one step in so many gives a route another kind of vehicle


def ruin(world: World, plan: Plan, scratch: Queue, seed: int, crossing: int, stream: int) -> None:
    """Cut a string of neighbouring stops out of each of the nearest routes (Christiaens and Vanden Berghe)."""
    ranks, gaps = scratch.nodes, scratch.keys
    longest = max(2, min(LONGEST_STRING, (world.roads.node_count - 1) // max(1, plan.routes.totals[USED])))
    sync()
    if lane() == 0:
        retry_unserved(world, plan, seed, stream)
        pick_routes(world, plan, ranks, seed, 1 + below(fork(stream, -1), (4 * MEAN_REMOVED) // (1 + longest)))
    sync()
    for slot in spread(plan.journal.counts[ROUTES]):
        node = world.near.nodes[seed * world.near.length + ranks[slot]]
        gaps[slot] = cut_string(world, plan, node, longest, fork(stream, ranks[slot]))
    sync()
    if lane() == 0:
        cross_routes(world, plan, gaps, crossing, fork(stream, -4))
        if world.rules.any:
            follow_rules(world, plan, fork(stream, -2))
    sync()


def pick_routes(world: World, plan: Plan, ranks: Vector, seed: int, wanted: int) -> None:
    """Note the nearest routes in the journal, and in `ranks` which of the seed's neighbours is on each."""
    journal, near = plan.journal, world.near
    for rank in range(near.length):
        node = near.nodes[seed * near.length + rank]
        route = plan.routes.route[node]
        if route != NOWHERE and not journal.has_route[route] and pin_of(world.past, node) == FREE:
            ranks[journal.counts[ROUTES]] = rank
            note_route(journal, route)
            if journal.counts[ROUTES] == wanted:
                break


def retry_unserved(world: World, plan: Plan, seed: int, stream: int) -> None:
    if len(world.rules.fee) == 0 and plan.routes.route[seed] != NOWHERE:
        return
    wanted = 1 + below(fork(stream, -3), MOST_RETRIED)
    for rank in range(world.near.length):
        node = world.near.nodes[seed * world.near.length + rank]
        if plan.routes.route[node] == NOWHERE and plan.journal.counts[WAITING] < wanted:
            partner = abs(partner_of(world.rules, node))
            is_listed = False
            for slot in range(plan.journal.counts[WAITING] if partner else 0):
                is_listed |= plan.journal.waiting[slot] == node
            if not is_listed:
                set_waiting(plan.journal, node)
                if partner and plan.routes.route[partner] == NOWHERE:
                    set_waiting(plan.journal, partner)


def cut_string(world: World, plan: Plan, node: int, longest: int, stream: int) -> int:
    """Return the node before the string."""
    routes, stops = plan.routes, plan.routes.stops[plan.routes.route[node]]
    length, spared = 1 + below(fork(stream, 0), min(longest, stops)), 0
    if 1 < length < stops and below(fork(stream, 1), SPLIT_ODDS) == 0:
        spared = 1 + below(fork(stream, 2), min(stops - length, 3 * LONGEST_STRING))
    node = string_start(routes.before, node, length + spared, fork(stream, 3))
    while pin_of(world.past, node) != FREE:
        node = routes.after[node]
    previous = routes.before[node]
    piece = 1 + below(fork(stream, 4), length - 1) if spared else length
    while node != DEPOT and length > 0:
        node = cut(world, plan, node, piece, True)
        length = piece = length - piece
        while node != DEPOT and spared > 0:
            node, spared = routes.after[node], spared - 1
    return previous


def follow_rules(world: World, plan: Plan, stream: int) -> None:
    """Take partners along, mostly clear routes that are left with collections alone, and at times change a vehicle."""
    routes, journal = plan.routes, plan.journal
    waiting = journal.counts[WAITING] if len(world.rules.partner) > 0 else 0
    for slot in range(waiting + journal.counts[ROUTES]):
        if slot < waiting:
            node, length = abs(world.rules.partner[journal.waiting[slot]]), 1
        else:
            node, length = routes.first[journal.routes[slot - waiting]], world.roads.node_count
            node = node if collects(world.rules, node) and below(fork(stream, slot), 2) == 0 else DEPOT
        if routes.route[node] != NOWHERE and pin_of(world.past, node) == FREE:
            cut(world, plan, node, length, True)
    if len(world.fleet.number) > 1 and journal.counts[ROUTES] > 0 and below(fork(stream, -1), EXCHANGE_ODDS) == 0:
        change_vehicle(world, plan, journal.routes[0], journal.routes[journal.counts[ROUTES] - 1], fork(stream, -2))


def change_vehicle(world: World, plan: Plan, route: int, other: int, stream: int) -> None:
    """Give a route a spare vehicle of a random kind or, if there is none, exchange it with the other route's."""
    routes, fleet = plan.routes, world.fleet
    for one in (route, other):
        if routes.stops[one] == 0 or pin_of(world.past, routes.first[one]) != FREE:
            return
    kind, own = below(stream, len(fleet.number)), routes.kind[route]
    if routes.totals[USED_OF_KIND + kind] >= fleet.number[kind]:
        kind = routes.kind[other]
        set_kind(world, plan, other, own)
    set_kind(world, plan, route, kind)


def set_kind(world: World, plan: Plan, route: int, kind: int) -> None:
    routes = plan.routes
    note_route(plan.journal, route)
    count_route(routes, route, -1)
    change_spare(routes, route, world.fleet.capacity[kind] - world.fleet.capacity[routes.kind[route]])
    routes.kind[route] = kind
    count_route(routes, route, 1)
