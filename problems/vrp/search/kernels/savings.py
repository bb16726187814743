"""Clarke and Wright's (1964) parallel savings, with the biased randomization of L. do C. Martins's thesis.

Each stop starts on a route of its own. A merge takes an arc from the sorted savings list and joins the two routes that
end in its stops. The greedy form takes the first eligible arc, and the biased form the k-th with probability β(1-β)^k.
Afterwards `fit_fleet` keeps the most valuable routes that there are vehicles for.

An arc that has been tried, or found ineligible, is marked in `run.is_discarded` and never looked at again. So a merge
costs the arcs that it passes over, plus the stops of the shorter route; with rules, those of both routes. The work is
counted as effort (see `Slice`), and `run.cursor` holds the place from which the next launch goes on.
"""

from agileopt.kernel import (
    NO_MOVE,
    below,
    block_min,
    fork,
    geometric,
    index_of,
    lane,
    pack,
    publish,
    spread,
    sync,
)
from agileopt.kernel.streams import BETA_LEVELS
from agileopt.problems.routing.kernels import DEPOT
from agileopt.problems.vrp.search.kernels.evaluation import (
    commit_or_rollback,
    evaluate_route,
    evaluate_touched,
)
from agileopt.problems.vrp.search.kernels.problem_data import ProblemData, penalty_of
from agileopt.problems.vrp.search.kernels.record import FIRST_SAVING, TURN, Data, Run
from agileopt.problems.vrp.search.kernels.routes import (
    LENGTH,
    NO_TYPE,
    UNASSIGNED,
    USED,
    USED_OF_TYPE,
    VEHICLE_COST,
    Plan,
    cut,
    insert,
    set_vehicle_type,
)
from agileopt.problems.vrp.search.kernels.switches import is_general
from agileopt.problems.vrp.search.kernels.vehicle_types import cheapest_free_type
from agileopt.problems.vrp.search.kernels.violations import INCOMPLETE, is_beyond_repair

WINDOW = 32  # arcs that the lanes test side by side
BETA_STREAM, LIST_STREAM = -1, -2  # labels; a merge's draw has its number as the label
# The effort of a merge, of an arc that is passed over, and of a stop that changes its route.
MERGE_EFFORT, ARC_EFFORT, MOVE_EFFORT = 1500, 4, 300
EVALUATION_EFFORT, SUMMARY_WORD_EFFORT = 100, 25  # for one stop, and for each word of its rules' summaries
DISSOLVE_EFFORT, ROUTE_EFFORT = 2000, 3  # of taking one route out of the fleet, and of each that is looked at for it
# In a route's value, one mandatory stop outweighs any optional one, and the sum fits a packed key.
MANDATORY_VALUE_SHIFT, PENALTY_VALUE_SHIFT = 28, 20
INCOMPLETE_VALUE = -1  # less than any other route's


def merge_by_savings(data: Data, run: Run, is_biased: bool, stream: int, effort: int) -> int:
    """Merge routes until the effort or the list runs out. Return the effort that is left, which is positive if done."""
    problem, plan, savings = data.problem, run.plan, data.savings
    beta_level, list_length = below(fork(stream, BETA_STREAM), BETA_LEVELS), len(savings.tails) // savings.lists
    first_eligible, merges = run.cursor[FIRST_SAVING], run.cursor[TURN]
    if is_biased and merges == 0:
        first_eligible = list_length * below(fork(stream, LIST_STREAM), savings.lists)
    list_start = first_eligible - first_eligible % max(1, list_length)
    while effort > 0:
        # A merge that saves nothing is made only while there are more routes than vehicles.
        end = list_start + (list_length if plan.routes.totals[USED] > problem.fleet.most_routes else savings.positive)
        position = geometric(fork(stream, merges), savings.thresholds, beta_level) if is_biased else 0
        chosen, scanned_from = first_eligible - 1, first_eligible
        for rank in range(1 + position):
            found = next_eligible(data, run, chosen + 1, end)
            if found == NO_MOVE:
                if rank == 0:
                    return effort
                break  # a position past the end takes the last arc
            first_eligible, chosen = first_eligible if rank else found, found
        tail, head = savings.tails[chosen], savings.heads[chosen]
        effort -= ARC_EFFORT * (chosen - scanned_from) + merge_effort(problem, plan, tail, head)
        publish(run.is_discarded, chosen, 1)
        if lane() == 0:
            join_routes(problem, plan, tail, head)
        # Makes the joined route visible to all lanes.
        sync()
        if is_general():  # with a capacity alone, an eligible merge is feasible
            evaluate_touched(problem, plan)
            joined = plan.routes.route[tail]
            is_accepted = plan.routes.spare[joined] >= 0 and not is_beyond_repair(plan.routes.violation[joined])
            if is_accepted and savings.weighs_collections:
                is_accepted = collections_pay(problem, plan, tail, head)
            commit_or_rollback(problem, plan, is_accepted)
        merges += 1
    publish(run.cursor, FIRST_SAVING, first_eligible)
    publish(run.cursor, TURN, merges)
    return effort


def merge_effort(problem: ProblemData, plan: Plan, tail: int, head: int) -> int:
    tail_stops, head_stops = stops_beside(plan, tail), stops_beside(plan, head)
    per_stop = (EVALUATION_EFFORT + SUMMARY_WORD_EFFORT * problem.summary_words) * is_general()
    return MERGE_EFFORT + MOVE_EFFORT * min(tail_stops, head_stops) + per_stop * (tail_stops + head_stops)


def stops_beside(plan: Plan, node: int) -> int:
    """Return the number of stops on a node's route."""
    return plan.routes.stops[plan.routes.route[node]]


def next_eligible(data: Data, run: Run, first: int, end: int) -> int:
    """Return the first eligible arc from `first` up to `end`, or NO_MOVE. The ineligible ones on the way are discarded."""
    while first < end:  # ends: each turn passes a window
        found = NO_MOVE
        for offset in spread(min(WINDOW, end - first)):
            index = first + offset
            if not run.is_discarded[index]:
                if is_eligible(data, run.plan, data.savings.tails[index], data.savings.heads[index]):
                    found = index
                    break
                run.is_discarded[index] = 1
        found = block_min(found)
        # Makes the marks visible, since the next window may give an arc to another lane.
        sync()
        if found != NO_MOVE:
            return found
        first += WINDOW
    return NO_MOVE


def is_eligible(data: Data, plan: Plan, tail: int, head: int) -> bool:
    """Tell whether an arc links the ends of two routes whose loads fit one vehicle. If not, it never will."""
    routes, capacity = plan.routes, data.problem.fleet.capacity
    tail_route, head_route = routes.route[tail], routes.route[head]
    at_ends = routes.after[tail] == DEPOT and routes.before[head] == DEPOT
    if data.savings.reversible:
        at_ends = (
            min(routes.after[tail], routes.before[tail]) == DEPOT
            and min(routes.after[head], routes.before[head]) == DEPOT
        )
    if not at_ends or tail_route == head_route or min(tail_route, head_route) == UNASSIGNED:
        return False
    # Both loads fit the larger vehicle if the room that is left in the two would fill the smaller.
    smaller = min(capacity[routes.vehicle_type[tail_route]], capacity[routes.vehicle_type[head_route]])
    return routes.spare[tail_route] + routes.spare[head_route] >= smaller


def join_routes(problem: ProblemData, plan: Plan, tail: int, head: int) -> None:
    """Move the stops of the shorter route onto the longer, so that all merges together take n log n."""
    routes = plan.routes
    keeps_tail = routes.stops[routes.route[tail]] >= routes.stops[routes.route[head]]
    anchor, node = (tail, head) if keeps_tail else (head, tail)
    route = routes.route[anchor]
    appends = routes.after[anchor] == DEPOT if keeps_tail else routes.before[anchor] != DEPOT
    forwards = routes.before[node] == DEPOT
    while node != DEPOT:
        upcoming = routes.after[node] if forwards else routes.before[node]
        cut(problem, plan, node, 1, False)
        insert(problem, plan, node, route, routes.last[route] if appends else DEPOT)
        node = upcoming


def collections_pay(problem: ProblemData, plan: Plan, tail: int, head: int) -> bool:
    """Test a merge that is not yet committed by the thesis's rule for optional backhauls.

    A route of collections alone, which is incomplete, may follow one that delivers only if it adds less cost than the
    penalties for skipping it. Any other merge passes.
    """
    before, after = plan.committed, plan.routes
    collecting = before.route[head]
    if before.violation[collecting] < INCOMPLETE or before.violation[before.route[tail]] >= INCOMPLETE:
        return True
    node, penalties = before.first[collecting], 0
    own_cost = before.vehicle_cost[collecting] + before.leg_in[node]
    while node != DEPOT:
        if penalty_of(problem, node) < 0:  # mandatory
            return True
        node, penalties, own_cost = (
            before.after[node],
            penalties + penalty_of(problem, node),
            own_cost + before.leg[node],
        )
    cost_without = before.totals[LENGTH] + before.totals[VEHICLE_COST] - own_cost
    return after.totals[LENGTH] + after.totals[VEHICLE_COST] - cost_without < penalties


def fit_fleet(problem: ProblemData, plan: Plan, effort: int) -> int:
    """Dissolve the routes that are incomplete, and the least valuable ones for which no vehicle is left.

    Return the effort that is left, which is positive if the routes fit.
    """
    routes, fleet = plan.routes, problem.fleet
    while effort > 0:
        choice = NO_MOVE
        for route in spread(len(routes.stops)):
            first, vehicle_type = routes.first[route], routes.vehicle_type[route]
            if first != DEPOT:
                if is_general() and routes.violation[route] > 0:
                    choice = min(choice, pack(INCOMPLETE_VALUE, route))
                elif (
                    routes.totals[USED] > fleet.most_routes
                    or routes.totals[USED_OF_TYPE + vehicle_type] > fleet.number[vehicle_type]
                ):
                    choice = min(choice, pack(route_value(problem, plan, route), route))
        choice = block_min(choice)
        if choice == NO_MOVE:
            break
        per_stop = MOVE_EFFORT + EVALUATION_EFFORT * len(fleet.number)
        effort -= DISSOLVE_EFFORT + ROUTE_EFFORT * len(routes.stops) + per_stop * routes.stops[index_of(choice)]
        # All lanes have read the route before one of them changes it.
        sync()
        if lane() == 0:
            reassign_vehicle(problem, plan, index_of(choice))
        commit_or_rollback(problem, plan, True)
    return effort


def route_value(problem: ProblemData, plan: Plan, route: int) -> int:
    """Return what is lost with a route: its mandatory stops first, and then its rewards or penalties."""
    if len(problem.penalty) == 0:
        return plan.routes.stops[route]
    node, value = plan.routes.first[route], 0
    while node != DEPOT:
        penalty = penalty_of(problem, node)
        value += -penalty << MANDATORY_VALUE_SHIFT if penalty < 0 else penalty >> PENALTY_VALUE_SHIFT
        node = plan.routes.after[node]
    return value


def reassign_vehicle(problem: ProblemData, plan: Plan, route: int) -> None:
    """Give a route another type of vehicle that is free and fit for it, or else leave its stops unserved."""
    routes, vehicle_type = plan.routes, NO_TYPE
    if is_general() and routes.totals[USED] <= problem.fleet.most_routes:
        vehicle_type = cheapest_free_type(problem, plan, route)
    if vehicle_type == NO_TYPE or vehicle_type == routes.vehicle_type[route]:
        cut(problem, plan, routes.first[route], problem.node_count, False)
    else:
        set_vehicle_type(problem, plan, route, vehicle_type)
    if is_general():
        evaluate_route(problem, plan, route, DEPOT, DEPOT)
