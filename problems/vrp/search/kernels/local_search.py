"""What the thesis's iterated local search does with a rebuilt plan: swaps between routes, and then the cache of routes.

Each stop is tried against its nearest neighbours on other routes. The lanes price the changes in length, and leave out
the swaps that overload a vehicle. The best one is made, and undone if a rule forbids it or the plan costs no less.
"""

from agileopt.kernel import NO_MOVE, block_min, index_of, lane, pack, publish, spread, sync
from agileopt.problems.vrp.search.kernels.evaluation import (
    commit_or_rollback,
    evaluate_touched,
    longest_duration,
    worst_violation,
)
from agileopt.problems.vrp.search.kernels.problem_data import ProblemData, leg_length, next_companion, partner_of
from agileopt.problems.vrp.search.kernels.record import TURN, Data, Prices, Run, cost_of
from agileopt.problems.vrp.search.kernels.route_cache import recall_or_remember
from agileopt.problems.vrp.search.kernels.routes import ROUTES, UNASSIGNED, Plan, cut, insert
from agileopt.problems.vrp.search.kernels.savings import EVALUATION_EFFORT, SUMMARY_WORD_EFFORT
from agileopt.problems.vrp.search.kernels.violations import MAX_RATE

TURN_EFFORT = 600  # of looking at one stop's swaps or at one route, in the units of a `Slice`


def search_locally(data: Data, run: Run, effort: int) -> bool:
    """Give each stop a turn, and then each route. Return whether all have had it; if not, `run.cursor` holds the next."""
    problem, plan, turn, stops = data.problem, run.plan, run.cursor[TURN], len(data.order)
    prices, turns = Prices(data.relaxation.most_penalty, 0, MAX_RATE), stops + problem.node_count - 1
    while turn < turns and effort > 0:
        before = cost_of(problem, plan, longest_duration(problem, plan), prices)
        sync()  # all lanes have read the cost before one changes it
        if turn < stops:
            swap_with_neighbour(problem, plan, data.order[turn])
        else:
            recall_or_remember(problem, plan, run.route_cache, 1 + turn - stops)
        sync()  # the new links and the journal
        for slot in range(plan.journal.counts[ROUTES]):
            stop_effort = EVALUATION_EFFORT + SUMMARY_WORD_EFFORT * problem.summary_words
            effort -= 2 * stop_effort * plan.routes.stops[plan.journal.routes[slot]]
        if plan.journal.counts[ROUTES] > 0:
            evaluate_touched(problem, plan)
            after = cost_of(problem, plan, longest_duration(problem, plan), prices)
            commit_or_rollback(problem, plan, worst_violation(plan) == 0 and after < before)
        turn, effort = turn + 1, effort - TURN_EFFORT - (problem.node_count if problem.balance.weight else 0)
    publish(run.cursor, TURN, turn if turn < turns else 0)
    return turn == turns


def swap_with_neighbour(problem: ProblemData, plan: Plan, node: int) -> None:
    """Make the swap that shortens the plan most, if any does. The caller syncs, evaluates and commits."""
    routes, choice = plan.routes, NO_MOVE
    for rank in spread(problem.neighbours.length - 1 if _can_move(problem, plan, node) else 0):
        other = problem.neighbours.nodes[node * problem.neighbours.length + 1 + rank]
        if other > 0 and _can_move(problem, plan, other) and _keeps_loads(problem, plan, node, other):
            change = _added_length(problem, plan, node, other) + _added_length(problem, plan, other, node)
            if change < 0:
                choice = min(choice, pack(change, other))
    choice = block_min(choice)
    sync()  # all lanes have read the routes before one changes them
    if choice != NO_MOVE and lane() == 0:
        other = index_of(choice)
        own_route, own_previous = routes.route[node], routes.before[node]
        other_route, other_previous = routes.route[other], routes.before[other]
        for turn in range(2):
            cut(problem, plan, other if turn else node, 1, False)
        for turn in range(2):
            route, previous = (own_route, own_previous) if turn else (other_route, other_previous)
            insert(problem, plan, other if turn else node, route, previous)


def _can_move(problem: ProblemData, plan: Plan, node: int) -> bool:
    is_tied = partner_of(problem, node) != 0 or next_companion(problem, node) != node
    return plan.routes.route[node] != UNASSIGNED and not is_tied


def _keeps_loads(problem: ProblemData, plan: Plan, node: int, other: int) -> bool:
    own, theirs = plan.routes.route[node], plan.routes.route[other]
    gained = problem.demand[other] - problem.demand[node]
    return own != theirs and plan.routes.spare[own] >= gained and plan.routes.spare[theirs] >= -gained


def _added_length(problem: ProblemData, plan: Plan, leaving: int, entering: int) -> int:
    routes, vehicle_type = plan.routes, plan.routes.vehicle_type[plan.routes.route[leaving]]
    length = -routes.leg_in[leaving] - routes.leg[leaving]
    for side in range(2):
        start, end = (entering, routes.after[leaving]) if side else (routes.before[leaving], entering)
        length += leg_length(problem, vehicle_type, start, end)
    return length
