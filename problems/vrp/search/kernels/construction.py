"""Builds a plan by Clarke and Wright's savings (1964), and rebuilds part of one for iterated local search.

The stages are: restore earlier routes, merge routes by savings, fit them to the fleet, and insert the stops that are
left over. A finished plan may leave stops out, but breaks no other rule. Every stage counts its effort and keeps its
place in `Run.cursor`, so a construction can be spread over several launches with the same result.
"""

from agileopt.kernel import (
    LAUNCH_EFFORT,
    NO_MOVE,
    Slice,
    below,
    block_max,
    block_min,
    block_sum,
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
from agileopt.problems.routing.kernels import DEPOT, RANK_BITS, random_rank
from agileopt.problems.vrp.search.kernels.evaluation import (
    commit_or_rollback,
    evaluate_route,
    evaluate_touched,
    longest_duration,
    strict_price_of,
    worst_violation,
)
from agileopt.problems.vrp.search.kernels.local_search import search_locally
from agileopt.problems.vrp.search.kernels.moves import Move, link, no_link
from agileopt.problems.vrp.search.kernels.pricing import ANY_TYPE, BLINKS, InsertionParams
from agileopt.problems.vrp.search.kernels.problem_data import (
    ProblemData,
    first_alternative,
    is_optional,
    partner_of,
    penalty_of,
)
from agileopt.problems.vrp.search.kernels.record import (
    FIRST_SAVING,
    LEAST_RANK,
    STAGE,
    TURN,
    Data,
    Prices,
    Run,
    cost_of,
    keep_if_best,
)
from agileopt.problems.vrp.search.kernels.recreate import RepairBudget, recreate
from agileopt.problems.vrp.search.kernels.repair import remove, repair_route, retry
from agileopt.problems.vrp.search.kernels.routes import (
    MISSING,
    NO_ROOM,
    PENALTIES,
    PENDING,
    UNASSIGNED,
    VEHICLE_COST,
    Plan,
    Routes,
    begin_route,
    insert,
    is_left_out,
)
from agileopt.problems.vrp.search.kernels.savings import (
    EVALUATION_EFFORT,
    MOVE_EFFORT,
    SUMMARY_WORD_EFFORT,
    fit_fleet,
    merge_by_savings,
    stops_beside,
)
from agileopt.problems.vrp.search.kernels.switches import is_general
from agileopt.problems.vrp.search.kernels.violations import MAX_RATE, is_beyond_repair

LEAST_DESTROYED, MOST_DESTROYED = 10, 50  # percent of the routes, in the thesis's iterated local search
CLEARING, RESTORING, MERGING, FITTING, INSERTING, FINISHED = range(6)  # the stages
# The labels of a construction's random streams. Those from 0 up are the routes' ranks; insertions count down from theirs.
DESTROYED_SHARE, MERGES, FIRST_INSERTION = -2, -3, -4

# Efforts, in the units of a `Slice`.
STAGE_EFFORT = 10  # for each node, at the end of a stage
SCAN_EFFORT = 20  # of looking at one route or stop
RESTORE_EFFORT = 400  # of linking one stop
RELOCATE_EFFORT, POSITION_EFFORT = 4000, 4  # of moving one stop, and of each position that it may have to try


def construct(data: Data, run: Run, stream: int, index: int, limit: Slice) -> bool:
    """Run 0 is the greedy one, so that the best of any number is never worse than it."""
    if limit.is_first:
        copy(data.initial, run.best)
        publish(run.best_score, 0, NO_MOVE)
    return build(data, run, index > 0, stream, limit.effort)


def perturb(data: Data, run: Run, stream: int, progress: int) -> None:
    """Destroy some of the best plan's routes, build them anew, and search locally. A large instance takes several steps.

    The first step only searches locally, from the construction's plan.
    """
    if run.cursor[STAGE] == CLEARING:
        publish(run.cursor, LEAST_RANK, least_rank_kept(data, run, stream))
    if build(data, run, True, stream, LAUNCH_EFFORT) and search_locally(data, run, LAUNCH_EFFORT):
        keep_if_best(data, run, longest_duration(data.problem, run.plan))
        publish(run.cursor, STAGE, CLEARING)


def least_rank_kept(data: Data, run: Run, stream: int) -> int:
    """Return the random rank below which routes are destroyed: at least two of them.

    With very many routes, the rank is estimated from the even spread of the ranks instead of being counted out.
    """
    count, routes = data.problem.node_count, 0
    for route in spread(count):
        routes += int(run.best[count + route] != DEPOT)
    routes = block_sum(routes)
    percent = LEAST_DESTROYED + below(fork(stream, DESTROYED_SHARE), MOST_DESTROYED - LEAST_DESTROYED + 1)
    destroyed = max(2, routes * percent // 100)
    if destroyed * count > LAUNCH_EFFORT:
        return (destroyed << RANK_BITS) // routes
    threshold = -1
    for _ in range(min(destroyed, routes)):
        lowest = NO_MOVE
        for route in spread(count):
            if run.best[count + route] != DEPOT and random_rank(stream, route) > threshold:
                lowest = min(lowest, random_rank(stream, route))
        threshold = min(block_min(lowest), 1 << RANK_BITS)
    return threshold + 1


def build(data: Data, run: Run, is_biased: bool, stream: int, effort: int) -> bool:
    """Begin with those routes in `run.best` whose random rank reaches the least. Return whether the plan is finished."""
    problem, plan, stage = data.problem, run.plan, run.cursor[STAGE]
    while stage < FINISHED and effort > 0:
        if stage == CLEARING:
            clear(problem, plan.routes)
            clear(problem, plan.committed)
            fill(run.is_discarded, 0)
            publish(run.cursor, FIRST_SAVING, 0)
        elif stage == RESTORING:
            effort = restore_routes(data, run, stream, effort)
        elif stage == MERGING:
            effort = merge_by_savings(data, run, is_biased, fork(stream, MERGES), effort)
        elif stage == FITTING:
            effort = fit_fleet(problem, plan, effort)
        else:
            effort = insert_the_rest(data, run, is_biased, stream, effort)
        if effort > 0:
            commit_or_rollback(problem, plan, True)
            publish(run.cursor, TURN, 0)
            stage, effort = stage + 1, effort - STAGE_EFFORT * problem.node_count
    publish(run.cursor, STAGE, CLEARING if stage == FINISHED and not data.relocates else stage)
    if stage == FINISHED:
        keep_if_best(data, run, longest_duration(problem, plan))
    return stage == FINISHED


def restore_routes(data: Data, run: Run, stream: int, effort: int) -> int:
    """Return the effort that is left. As with the stages that follow, any that is left means that it is finished."""
    problem, plan, count, route = data.problem, run.plan, data.problem.node_count, run.cursor[TURN]
    merges = len(data.savings.tails) > 0  # then a route takes the number of one of its stops, so each stop has one free
    while lane() == 0 and route < count and effort > 0:
        first = run.best[count + route]
        if first != DEPOT and random_rank(stream, route) >= run.cursor[LEAST_RANK]:
            effort -= restore_route(problem, run, route, first if merges else route)
        route, effort = route + 1, effort - SCAN_EFFORT
    effort = block_min(effort)
    publish(run.cursor, TURN, block_max(route))
    for node in spread(problem.first_reload - 1 if merges and effort > 0 else 0):
        give_own_route(problem, plan, node + 1, data.starts_with_all > 0)
    return effort


def insert_the_rest(data: Data, run: Run, is_biased: bool, stream: int, effort: int) -> int:
    """A stop that fits nowhere at first may fit once others are in, so each has two turns."""
    turn, count = run.cursor[TURN], len(data.order)
    while turn < 2 * count and effort > 0:
        node = data.order[turn if turn < count else turn - count]
        if is_left_out(data.problem, run.plan.routes, node) or (data.relocates and turn >= count):
            relocate(data, run, node, is_biased, fork(stream, FIRST_INSERTION - turn))
            effort -= RELOCATE_EFFORT + POSITION_EFFORT * count + MOVE_EFFORT * stops_beside(run.plan, node)
        turn, effort = turn + 1, effort - SCAN_EFFORT
    publish(run.cursor, TURN, turn)
    return effort


def clear(problem: ProblemData, routes: Routes) -> None:
    fill(routes.route, UNASSIGNED)
    fill(routes.first, DEPOT)
    fill(routes.stops, 0)
    fill(routes.charge, 0)
    fill(routes.violation, 0)
    fill(routes.vehicle_cost, 0)
    fill(routes.duration, 0)
    fill(routes.totals, 0)
    missing, penalties = 0, 0
    for node in spread(problem.first_reload - 1):
        missing += max(0, -penalty_of(problem, node + 1))
        penalties += max(0, penalty_of(problem, node + 1))
    publish(routes.totals, MISSING, block_sum(missing) - problem.ties.surplus_missing)
    publish(routes.totals, PENALTIES, block_sum(penalties))
    publish(routes.totals, VEHICLE_COST, problem.fleet.idle_cost)
    publish(routes.spare, UNASSIGNED, NO_ROOM)


def restore_route(problem: ProblemData, run: Run, recorded: int, route: int) -> int:
    """Restore a route of `run.best` under a number, and take out the stops that break a rule. Return the effort."""
    plan, routes, count = run.plan, run.plan.routes, problem.node_count
    begin_route(problem, routes, route, run.best[2 * count + recorded])
    previous, node = DEPOT, run.best[count + recorded]
    while node != DEPOT:
        insert(problem, plan, node, route, previous)
        previous, node = node, run.best[node]
    stops = routes.stops[route]
    while routes.spare[route] < 0 < routes.stops[route]:  # ends: each turn takes a stop out
        remove(problem, plan, routes.last[route])
    removed = repair_route(problem, plan, route, 0, route) if is_general() else 0
    plan.journal.counts[PENDING] = 0
    evaluation = EVALUATION_EFFORT + SUMMARY_WORD_EFFORT * problem.summary_words
    return stops * (RESTORE_EFFORT + evaluation * (1 + removed))


def give_own_route(problem: ProblemData, plan: Plan, node: int, includes_optional: bool) -> None:
    """Start a route for one stop or pair. It may exceed the fleet, until the stage FITTING."""
    partner, routes = partner_of(problem, node), plan.routes
    if (
        partner < 0
        or first_alternative(problem, node) != node
        or not is_left_out(problem, routes, node)
        or (penalty_of(problem, node) == 0 if includes_optional else is_optional(problem, node))
    ):
        return
    choice = _first_vehicle(problem, plan, node, partner) if is_general() else 0
    if choice != NO_MOVE:
        begin_route(problem, routes, node, index_of(choice))
        for turn in range(2 if partner else 1):
            insert(problem, plan, partner if turn else node, node, node if turn else DEPOT)
        if is_general():
            evaluate_route(problem, plan, node, DEPOT, DEPOT)


def _first_vehicle(problem: ProblemData, plan: Plan, node: int, partner: int) -> int:
    """Return the nearest of the largest vehicle types that can serve it, packed. The types come largest first."""
    fleet, choice = problem.fleet, NO_MOVE
    for vehicle_type in range(len(fleet.number)):
        capacity = fleet.capacity[vehicle_type]
        if capacity < (problem.demand[node] if choice == NO_MOVE else fleet.capacity[index_of(choice)]):
            break
        outward, onward = link(problem, vehicle_type, DEPOT, node), link(problem, vehicle_type, node, partner)
        homeward = link(problem, vehicle_type, partner, DEPOT) if partner else no_link()
        length = outward.length + onward.length + homeward.length
        move = Move(UNASSIGNED, vehicle_type, outward, onward, homeward, no_link(), DEPOT)
        if not is_beyond_repair(strict_price_of(problem, plan, move).violation):
            choice = min(choice, pack(length, vehicle_type))
    return choice


def relocate(data: Data, run: Run, node: int, is_biased: bool, stream: int) -> None:
    """Move a stop, routed or not, to its cheapest position if that gains."""
    problem, plan, prices = data.problem, run.plan, Prices(data.relaxation.most_penalty, 0, MAX_RATE)
    longest = longest_duration(problem, plan)
    before = cost_of(problem, plan, longest, prices)
    sync()  # all lanes have read the cost before lane 0 changes it
    if lane() == 0:
        if plan.routes.route[node] == UNASSIGNED:
            retry(problem, plan.journal, node)
        remove(problem, plan, node)
    evaluate_touched(problem, plan)
    budget = RepairBudget(before - cost_of(problem, plan, longest, prices), False)
    params = InsertionParams(
        stream, BLINKS * int(is_biased), longest, 0, True, prices, problem.fleet.most_routes, ANY_TYPE
    )
    gains = recreate(problem, plan, run.queue, params, budget, False) and worst_violation(plan) == 0
    after = cost_of(problem, plan, longest_duration(problem, plan), prices)
    commit_or_rollback(problem, plan, gains and after < before)
