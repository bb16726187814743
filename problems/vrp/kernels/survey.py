"""Walks a route to test it against every rule, and to work out what an insertion needs to know of it."""

from agileopt.kernel import block_max, lane, spread, sync
from agileopt.problems.routing.kernels import DEPOT
from agileopt.problems.vrp.kernels.routes import NODES, ROUTES, WAITING, Plan, settle
from agileopt.problems.vrp.kernels.world import NO_ROAD, World, collects, is_in_zone, travel_time

SOUND, ONLY_COLLECTS, BROKEN = 0, 1, 2


def has_profile(world: World) -> bool:
    return len(world.rules.earliest) + len(world.rules.partner) > 0


def survey(world: World, plan: Plan, route: int, slack: int = 0) -> int:
    """For one lane. A load may pass the capacity by the slack."""
    routes, profile, rules, fleet, kind = plan.routes, plan.profile, world.rules, world.fleet, plan.routes.kind[route]
    carried, clock, duration, collected = fleet.capacity[kind] - routes.spare[route], fleet.start[kind], 0, 0
    previous, node, peak, broken = DEPOT, routes.first[route], carried, False
    while node != DEPOT:
        broken |= routes.leg_in[node] >= NO_ROAD or not is_in_zone(world, node, kind)
        if len(rules.service) > 0:
            time = travel_time(world.roads, previous, node, routes.leg_in[node])
            duration += time + rules.service[node]
            if len(rules.earliest) > 0:
                clock = max(clock + time, rules.earliest[node])
                broken |= clock > rules.latest[node]
                clock += rules.service[node]
                profile.leaves_at[node] = clock
        if len(rules.collected) > 0:
            broken |= collected > 0 and rules.collected[node] == 0
            collected += rules.collected[node]
        if len(rules.partner) > 0:
            carried += rules.parcel[node] - world.demand[node]
            peak = max(peak, carried)
            profile.carried[node], profile.peak[node] = carried, peak
        previous, node = node, routes.after[node]
    if previous != DEPOT:
        broken |= routes.leg[previous] >= NO_ROAD
        time = travel_time(world.roads, previous, DEPOT, routes.leg[previous]) if len(rules.service) > 0 else 0
        duration += time
        broken |= clock + time > fleet.end[kind]
    due, following = fleet.end[kind], DEPOT
    while len(rules.earliest) > 0 and previous != DEPOT:
        due -= travel_time(world.roads, previous, following, routes.leg[previous]) + rules.service[previous]
        due = profile.due_by[previous] = min(due, rules.latest[previous])
        following, previous = previous, routes.before[previous]
    routes.duration[route], routes.spare_back[route] = duration, fleet.capacity[kind] - collected
    if broken or duration > fleet.limit[kind] or max(peak - slack, collected) > fleet.capacity[kind]:
        return BROKEN
    return ONLY_COLLECTS if collects(rules, routes.first[route]) else SOUND


def survey_touched(world: World, plan: Plan, slack: int = 0) -> int:
    """Return the worst finding among the routes in the journal."""
    sync()
    worst = SOUND
    for slot in spread(plan.journal.counts[ROUTES]):
        worst = max(worst, survey(world, plan, plan.journal.routes[slot], slack))
    sync()
    return block_max(worst)


def conclude(world: World, plan: Plan, keeps: bool) -> None:
    """Keep or undo all changes, and empty the journal."""
    if keeps:
        settle(world, plan, plan.routes, plan.kept)
    else:
        settle(world, plan, plan.kept, plan.routes)
        if has_profile(world):
            survey_touched(world, plan)
    if lane() == 0:
        plan.journal.counts[NODES] = plan.journal.counts[ROUTES] = plan.journal.counts[WAITING] = 0
    sync()


def longest_duration(world: World, plan: Plan) -> int:
    if not world.rules.balance:
        return 0
    longest = 0
    for route in spread(len(plan.routes.duration)):
        longest = max(longest, plan.routes.duration[route])
    return block_max(longest)
