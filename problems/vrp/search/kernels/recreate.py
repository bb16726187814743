"""Greedy insertion with blinks, the recreate of SISR (Christiaens and Vanden Berghe, 2020).

The pending stops are sorted in one of four ways, and each in turn goes to its cheapest position or stays unassigned. A
route is evaluated after every insertion. The acceptance threshold is known beforehand, so a step that cannot meet it
ends early. A stop costs a scan of its neighbours; only a mandatory one that fits beside none costs a scan of all nodes.
"""

from typing import NamedTuple

from agileopt.kernel import NO_MOVE, below, block_sum, fork, index_of, lane, pack, spread, sync, value_of
from agileopt.kernel.block import INDEX_BITS
from agileopt.problems.routing.kernels import DEPOT, RANK_BITS, Queue, random_rank, sort_queue
from agileopt.problems.vrp.search.kernels.evaluation import evaluate_route
from agileopt.problems.vrp.search.kernels.insertion import APART, EVERYWHERE, NEARBY, NEW_ROUTE, cheapest_insertion
from agileopt.problems.vrp.search.kernels.plain_insertion import cheapest_plain
from agileopt.problems.vrp.search.kernels.pricing import Insertion, InsertionParams, strictly
from agileopt.problems.vrp.search.kernels.problem_data import (
    ProblemData,
    distance,
    has_groups,
    is_optional,
    next_alternative,
    next_companion,
    partner_of,
    penalty_of,
)
from agileopt.problems.vrp.search.kernels.routes import (
    PENDING,
    Plan,
    account_for_insertion,
    attach,
    begin_route,
    empty_route,
    free_reload,
    is_left_out,
    leg_between,
    note_node,
    successor,
)
from agileopt.problems.vrp.search.kernels.switches import has_reloads, has_ties, is_general

# A step draws its order of insertion from range(SORTINGS). Below each of these bounds it sorts the stops at random, by
# size or reward, and far ones first; from the last on, near ones first. The weights are thus 4, 4, 2 and 1.
AT_RANDOM, BY_SIZE, FAR_FIRST, SORTINGS = 4, 8, 10, 11
LATER = 1 << 39  # added to a stop's rank for each phase
RANK_SHIFT = 3  # low bits dropped from a distance or a size, so that as a rank it stays small beside LATER
NOISE_BITS = 10  # of the random number that breaks ties of size, and multiplies a reward by 1 to 2
MIXED_PHASE_ODDS = 4  # one step in so many ignores the stops' phases
LAST_POSITION = (1 << INDEX_BITS) - 1  # packed with a limit, so that any position at that cost is less
SORTING, MIXES_PHASES = -1, -2  # label random streams; the labels from 0 up are the stops' ranks and blinks


class RepairBudget(NamedTuple):
    allowance: int  # by how much the cost may rise, counting the pending stops as skipped, before the step is rejected
    inserts_at_a_loss: bool  # optional stops too, since the first of a cluster never pays alone


def recreate(
    problem: ProblemData, plan: Plan, queue: Queue, params: InsertionParams, budget: RepairBudget, opens: bool
) -> bool:
    """Insert the pending stops. Give up, and return False, once the allowance is spent. With `opens` the first starts a route."""
    count, penalties = sort_pending(problem, plan, queue, params.stream, params.prices.missing)
    allowance = budget.allowance + penalties
    for turn in range(count):
        node, partner = queue.nodes[turn], partner_of(problem, queue.nodes[turn])
        penalty = skipping_cost(problem, node, params.prices.missing)
        penalty += skipping_cost(problem, partner, params.prices.missing) if partner > 0 else 0
        if has_groups(problem) and not is_left_out(problem, plan.routes, node):  # its group has just been served
            allowance -= penalty
            continue
        may_skip = is_optional(problem, node)
        terms = strictly(params) if may_skip else params  # that it can be left out is relaxation enough
        at_a_loss = budget.inserts_at_a_loss or (problem.has_rewards > 0 and penalty > 0)
        must_pay = not (at_a_loss if may_skip else params.is_strict)
        limit = pack(min(allowance, penalty) if must_pay else allowance, LAST_POSITION)
        scope = NEW_ROUTE if opens and turn == 0 else NEARBY
        found, chosen, tried = Insertion(limit, 0), node, node
        while True:  # ends: each round of its group widens the scope
            if is_general():
                own = cheapest_insertion(problem, plan, tried, terms, found.cost, scope)
            else:
                own = Insertion(cheapest_plain(problem, plan, node, params, limit, scope == EVERYWHERE), 0)
            if own.cost < found.cost:
                found, chosen = own, tried
            tried = next_alternative(problem, tried)
            if tried == node:
                widest = EVERYWHERE if next_companion(problem, node) == node else APART
                if found.cost != limit or scope == widest or may_skip or penalty > allowance:
                    break
                scope = APART if scope == EVERYWHERE else EVERYWHERE
        if found.cost != limit:
            allowance -= value_of(found.cost)
            apply_insertion(problem, plan, chosen, index_of(found.cost), found.secondary)
        elif penalty > allowance:
            return False
        else:
            allowance -= penalty
    return True


def skipping_cost(problem: ProblemData, node: int, missing_penalty: int) -> int:
    penalty = penalty_of(problem, node)
    return -penalty * missing_penalty if penalty < 0 else penalty


def sort_pending(problem: ProblemData, plan: Plan, queue: Queue, stream: int, missing_penalty: int) -> tuple[int, int]:
    """Sort the pending stops into the queue, and return their number and penalties. A delivery goes with its pickup."""
    sorting, pending, penalties = below(fork(stream, SORTING), SORTINGS), plan.journal.counts[PENDING], 0
    has_phases = is_general() and len(problem.phase) > 0 and below(fork(stream, MIXES_PHASES), MIXED_PHASE_ODDS) > 0
    for slot in spread(pending):
        node = plan.journal.pending[slot]
        note_node(plan.journal, node)
        rank = random_rank(stream, node)
        if sorting >= BY_SIZE:
            rank = (distance(problem.roads, DEPOT, node) >> RANK_SHIFT) * (-1 if sorting < FAR_FIRST else 1)
        elif sorting >= AT_RANDOM:
            size = max(0, penalty_of(problem, node)) if problem.has_rewards else problem.demand[node]
            noise = rank >> RANK_BITS - NOISE_BITS
            rank = noise - ((size >> RANK_SHIFT) + (size >> RANK_SHIFT + NOISE_BITS) * noise * problem.has_rewards)
        rank += LATER * problem.phase[node] if has_phases else 0
        queue.keys[slot] = NO_MOVE if partner_of(problem, node) < 0 else pack(rank, node)
        penalties += skipping_cost(problem, node, missing_penalty)
    return sort_queue(queue, pending), block_sum(penalties)


def apply_insertion(problem: ProblemData, plan: Plan, node: int, position: int, secondary: int) -> None:
    """Insert a stop, and then its delivery or its reload if it has one, and evaluate the route."""
    routes, count = plan.routes, problem.node_count
    previous, route = (position, routes.route[position]) if position < count else (DEPOT, position - count)
    vehicle_type, second, second_previous = route - count, partner_of(problem, node), secondary
    if vehicle_type >= 0:
        route = empty_route(routes, 1 if has_reloads() and problem.reloads.scanned_routes else node)
    if has_reloads() and second == DEPOT and secondary != 0:
        second = free_reload(problem, routes, abs(secondary) - 1, node)
        second_previous = previous if secondary > 0 else node
    stop, unchanged_head, following = node, previous, DEPOT
    while stop != DEPOT:  # ends: after the stop and its second node
        following = successor(routes, route, previous)
        replaced_leg = leg_between(routes, previous, following)
        sync()  # all lanes have read the leg that is replaced
        if lane() == 0:
            if vehicle_type >= 0 and stop == node:
                begin_route(problem, routes, route, vehicle_type)
            if has_reloads() or has_ties():  # a reload or another of its group was not pending
                note_node(plan.journal, stop)
            account_for_insertion(problem, plan, stop, route, replaced_leg)
        if is_general():
            sync()  # the legs go by the vehicle type
        for side in spread(2):
            attach(problem, plan, stop, route, following if side else previous, side == 1)
        sync()
        stop, previous = second if stop == node else DEPOT, second_previous
    if is_general():
        if lane() == 0:
            evaluate_route(problem, plan, route, unchanged_head, following if second == DEPOT else DEPOT)
        sync()
