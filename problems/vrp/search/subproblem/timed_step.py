"""Slack induction by string removals (SISR; Christiaens and Vanden Berghe, 2020) within a subproblem that has times.

As the planar step, it only reads the plan, and an accepted one becomes a proposal. It knows matrices, windows, shifts,
skills, releases, several depots and optional stops, and prices violations as the general step does. It never leaves a mandatory
stop out. A step costs a few passes over the subproblem's slots for each removed stop.
"""

from agileopt.kernel import NO_MOVE, Proposal, below, fork, lane, priority_of, publish, spread, sync, tolerated_loss
from agileopt.kernel.bits import narrow
from agileopt.kernel.block import block_min_narrow
from agileopt.problems.routing.kernels import DEPOT
from agileopt.problems.vrp.search.kernels.annealing import AT_A_LOSS_ODDS, choose_seed
from agileopt.problems.vrp.search.kernels.changes import is_complete
from agileopt.problems.vrp.search.kernels.control import PRIORITY_TEMPERATURES, TEMPERATURE, most_routes_of, prices_of
from agileopt.problems.vrp.search.kernels.problem_data import NEIGHBOURS, ProblemData
from agileopt.problems.vrp.search.kernels.record import Data, Run
from agileopt.problems.vrp.search.kernels.recreate import RepairBudget
from agileopt.problems.vrp.search.kernels.routes import UNASSIGNED, Routes
from agileopt.problems.vrp.search.kernels.ruin import (
    EXCHANGE_PERCENT,
    MEAN_REMOVED,
    MOST_RETRIED,
    longest_string,
    string_count,
)
from agileopt.problems.vrp.search.subproblem.layout import (
    CLOSED,
    SLOT_BITS,
    SLOTS,
    Extent,
    Metric,
    Selection,
    Subproblem,
    extract,
    locate,
)
from agileopt.problems.vrp.search.subproblem.legs import find_legs
from agileopt.problems.vrp.search.subproblem.proposal import describe
from agileopt.problems.vrp.search.subproblem.risk import risk_cost
from agileopt.problems.vrp.search.subproblem.ruin import is_whole, ruin, two_opt_star
from agileopt.problems.vrp.search.subproblem.timed_recreate import recreate
from agileopt.problems.vrp.search.subproblem.timing import Times, copy_windows, time_segments

EXTRA_ROUTES = 8  # see `Selection`. Windows often leave no room on the nearest routes
UNUSED_VEHICLE_SLOTS = 2  # its start and its end. The unserved stops that a step retries come next
# The labels of a step's random streams.
SEED, ROUTE_COUNT, RETRIED, UNUSED_TYPE, RUIN, EXCHANGES, THRESHOLD, AT_A_LOSS, RECREATE, PRIORITY = range(10)


def propose(data: Data, shared: Run, subproblem: Subproblem, times: Times, proposal: Proposal, stream: int) -> int:
    problem, timed, plan, routes = data.problem, data.timed, shared.plan, shared.plan.routes
    temperature = shared.search_state[TEMPERATURE]
    prices = prices_of(data, shared)
    longest = longest_string(problem, routes)
    seed = choose_seed(problem, plan, fork(stream, SEED))
    retried = 1 + below(fork(stream, RETRIED), MOST_RETRIED) if len(problem.penalty) > 0 else 0
    wanted = Selection(
        seed,
        string_count(longest, MEAN_REMOVED, fork(stream, ROUTE_COUNT)),
        EXTRA_ROUTES,
        data.relaxation.slack,
        SLOTS,
        UNUSED_VEHICLE_SLOTS + retried,
        below(fork(stream, UNUSED_TYPE), len(problem.fleet.number)),
        most_routes_of(data, shared),
    )
    extent = extract(problem, data.metric, routes, subproblem, wanted)
    change = ruin(problem, data.metric, subproblem, extent, longest, prices.overload, fork(stream, RUIN))
    if retried > 0:
        _retry_unserved(problem, data.metric, routes, subproblem, seed, retried)
    copy_windows(timed, subproblem, times, extent)
    tries_exchange = extent.ruined > 0 and below(fork(stream, EXCHANGES), 100) < EXCHANGE_PERCENT
    while True:  # ends: the second turn tries no exchange
        estimated = time_segments(problem, timed, plan, subproblem, times, extent, prices.rate)
        other = _choose_exchange(data, subproblem, times, extent) if tries_exchange else CLOSED
        exchanged = 0 if other == CLOSED else two_opt_star(problem, data.metric, subproblem, other, stream)
        if exchanged == 0:
            break
        change, tries_exchange = change + exchanged, False

    tolerated = tolerated_loss(fork(stream, THRESHOLD), data.cooling.quantiles, temperature)
    budget = RepairBudget(tolerated - change - estimated, below(fork(stream, AT_A_LOSS), AT_A_LOSS_ODDS) == 0)
    added = recreate(data, routes, subproblem, times, extent, budget, prices, fork(stream, RECREATE))
    if added == NO_MOVE or change + added == 0:  # an equal cost nearly always means the same plan
        return NO_MOVE
    describe(problem, routes, subproblem, extent, seed, proposal)
    change += added + time_segments(problem, timed, plan, subproblem, times, extent, prices.rate)
    if timed.punctuality.channels > 0 and change <= tolerated:
        change += risk_cost(problem, timed, routes, subproblem, times, extent, prices.rate)
    if change > tolerated or not is_complete(proposal.words):
        return NO_MOVE
    return priority_of(change, PRIORITY_TEMPERATURES * temperature, fork(stream, PRIORITY))


def _retry_unserved(
    problem: ProblemData, metric: Metric, routes: Routes, subproblem: Subproblem, seed: int, wanted: int
) -> None:
    """Add the unserved stops that are nearest to the seed to those that were removed."""
    if lane() == 0:
        slot = UNUSED_VEHICLE_SLOTS
        for rank in range(NEIGHBOURS):
            node = problem.neighbours.nodes[seed * NEIGHBOURS + rank]
            if routes.route[node] == UNASSIGNED and slot < UNUSED_VEHICLE_SLOTS + wanted:
                subproblem.slots.node[slot], subproblem.keys[subproblem.removed[0]] = node, slot
                locate(problem.roads, metric, subproblem.slots, slot, node)
                subproblem.removed[0] += 1
                slot += 1
    sync()


def _choose_exchange(data: Data, subproblem: Subproblem, times: Times, extent: Extent) -> int:
    """Find the shortest 2-opt* at the first segment's cut that makes no stop late.

    Return the other segment, with its cut as its anchor, or CLOSED. A warm start prices each stop that would move.
    """
    slots, segments, own, legs = subproblem.slots, subproblem.segments, times.slots, times.legs
    cut = segments.anchor[1]
    if not is_whole(subproblem, 1) or len(data.problem.warm_start.earlier_route) > 0:
        return CLOSED
    find_legs(data.metric, slots, legs, extent.slots, slots.next[cut], cut)
    limit = narrow((data.relaxation.exchange_cost >> data.timed.shift) + slots.length[cut] << SLOT_BITS)
    choice, ready, arrive_by = limit, own.ready[cut], own.leave_by[cut] + slots.time[cut]
    for slot in spread(extent.slots):
        key = narrow(legs.into[slot] + legs.out_of[slot] - slots.length[slot] << SLOT_BITS | slot)
        our_lateness = own.ready[slot] + legs.time_into[slot] - arrive_by
        their_lateness = ready + legs.time_out_of[slot] - own.leave_by[slot] - slots.time[slot]
        if (key < choice) & (max(our_lateness, their_lateness) <= 0) and _may_exchange(subproblem, cut, slot):
            choice = key
    choice = narrow(block_min_narrow(choice))
    if choice == limit:
        return CLOSED
    other = slots.segment[choice & (SLOTS - 1)]
    publish(segments.anchor, other, choice & (SLOTS - 1))
    return other


def _may_exchange(subproblem: Subproblem, cut: int, slot: int) -> bool:
    """Tell whether a slot is on another whole route of the same type, and the exchange leaves both with new stops."""
    slots, segments, segment = subproblem.slots, subproblem.segments, subproblem.slots.segment[slot]
    if not 1 < segment < CLOSED or segments.vehicle_type[segment] != segments.vehicle_type[1]:
        return False
    has_head = max(slots.node[cut], slots.node[slot]) != DEPOT
    has_tail = max(slots.node[slots.next[cut]], slots.node[slots.next[slot]]) != DEPOT
    return has_head and has_tail and is_whole(subproblem, segment)
