"""Builds a plan: from earlier routes, by savings, and by inserting what is left over."""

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
    lane,
    publish,
    spread,
    sync,
)
from agileopt.problems.routing.kernels import DEPOT, FREE, pin_of, random_rank
from agileopt.problems.vrp.kernels.insertion import BLINKS, InsertionParams
from agileopt.problems.vrp.kernels.record import HEAD, LEAST_RANK, STAGE, TURN, Data, Run, cost_of, keep_if_best
from agileopt.problems.vrp.kernels.recreate import RepairBudget, recreate
from agileopt.problems.vrp.kernels.routes import (
    PENALTIES,
    MISSING,
    NO_ROOM,
    NOWHERE,
    WAITING,
    Plan,
    Routes,
    begin_route,
    cut,
    insert,
    set_waiting,
)
from agileopt.problems.vrp.kernels.savings import fit_fleet, merge_by_savings, stops_beside
from agileopt.problems.vrp.kernels.evaluation import (
    BROKEN,
    SOUND,
    commit_or_rollback,
    longest_duration,
    survey,
    evaluate_touched,
)
from agileopt.problems.vrp.kernels.problem_data import MANDATORY, ProblemData, penalty_of, partner_of

LEAST_DESTROYED, MOST_DESTROYED = 10, 50  # percent of the routes, in the thesis's iterated local search
ENDLESS_PENALTY = 1 << 45
CLEARING, LAYING, MERGING, FITTING, INSERTING, WHOLE = range(6)  # the stages


def construct(data: Data, run: Run, stream: int, index: int, limit: Slice) -> bool:
    """Run 0 is the greedy one, so that the best of any number is never worse than it."""
    if limit.is_first:
        copy(data.initial, run.best)
        publish(run.best_score, 0, NO_MOVE)
    return build(data, run, index > 0, stream, limit.effort)


def perturb(data: Data, run: Run, stream: int, progress: int) -> None:
    """Destroy some of the best plan's routes, and build them anew. On a large instance that takes several steps."""
    if run.cursor[STAGE] == CLEARING:
        publish(run.cursor, LEAST_RANK, least_rank_kept(data, run, stream))
    build(data, run, True, stream, LAUNCH_EFFORT)


def least_rank_kept(data: Data, run: Run, stream: int) -> int:
    """At least two routes go. If there are very many, the ranks' even spread says where the cut lies."""
    count, routes = data.problem.node_count, 0
    for route in spread(count):
        routes += int(run.best[count + route] != DEPOT)
    routes = block_sum(routes)
    destroyed = max(
        2, routes * (LEAST_DESTROYED + below(fork(stream, -2), MOST_DESTROYED - LEAST_DESTROYED + 1)) // 100
    )
    if destroyed * count > LAUNCH_EFFORT:
        return (destroyed << 30) // routes
    threshold = -1
    for _ in range(min(destroyed, routes)):
        lowest = NO_MOVE
        for route in spread(count):
            if run.best[count + route] != DEPOT and random_rank(stream, route) > threshold:
                lowest = min(lowest, random_rank(stream, route))
        threshold = min(block_min(lowest), 1 << 30)
    return threshold + 1


def build(data: Data, run: Run, is_biased: bool, stream: int, effort: int) -> bool:
    """Begin with those routes in `run.best` whose random rank reaches the least. Return whether the plan is whole."""
    problem, plan, stage = data.problem, run.plan, run.cursor[STAGE]
    while stage < WHOLE and effort > 0:
        if stage == CLEARING:
            clear(problem, plan.routes)
            clear(problem, plan.kept)
            fill(run.spent, 0)
            publish(run.cursor, HEAD, 0)
        elif stage == LAYING:
            effort = lay_routes(data, run, stream, effort)
        elif stage == MERGING:
            effort = merge_by_savings(data, run, is_biased, fork(stream, -3), effort)
        elif stage == FITTING:
            effort = fit_fleet(problem, plan, effort)
        else:
            effort = insert_the_rest(data, run, is_biased, stream, effort)
        if effort > 0:
            commit_or_rollback(problem, plan, True)
            publish(run.cursor, TURN, 0)
            stage, effort = stage + 1, effort - 10 * problem.node_count
    publish(run.cursor, STAGE, CLEARING if stage == WHOLE else stage)
    if stage == WHOLE:
        keep_if_best(data, run, longest_duration(problem, plan))
    return stage == WHOLE


def lay_routes(data: Data, run: Run, stream: int, effort: int) -> int:
    """Return the effort that is left. If there is any, all are laid; as in the stages that follow."""
    problem, plan, count, route = data.problem, run.plan, data.problem.node_count, run.cursor[TURN]
    merges = len(data.savings.tails) > 0  # then a route takes the number of one of its stops, so each stop has one free
    while lane() == 0 and route < count and effort > 0:
        first = run.best[count + route]
        if first != DEPOT and random_rank(stream, route) >= run.cursor[LEAST_RANK]:
            effort -= lay(problem, run, route, first if merges else route)
        route, effort = route + 1, effort - 20
    effort = block_min(effort)
    publish(run.cursor, TURN, block_max(route))
    for node in spread(count - 1 if merges and effort > 0 else 0):
        give_own_route(problem, plan, node + 1)
    return effort


def insert_the_rest(data: Data, run: Run, is_biased: bool, stream: int, effort: int) -> int:
    """A stop that fits nowhere at first may fit once others are in, so each has two turns."""
    turn, count = run.cursor[TURN], len(data.order)
    while turn < 2 * count and effort > 0:
        node = data.order[turn if turn < count else turn - count]
        if run.plan.routes.route[node] == NOWHERE or (data.polishes and turn >= count):
            relocate(data.problem, run, node, is_biased, fork(stream, -4 - turn))
            effort -= 4000 + 4 * count + 300 * stops_beside(run.plan, node)
        turn, effort = turn + 1, effort - 20
    publish(run.cursor, TURN, turn)
    return effort


def clear(problem: ProblemData, routes: Routes) -> None:
    fill(routes.route, NOWHERE)
    fill(routes.first, DEPOT)
    fill(routes.stops, 0)
    fill(routes.duration, 0)
    fill(routes.totals, 0)
    missing, penalties = 0, 0
    for node in spread(problem.node_count - 1):
        missing += int(penalty_of(problem, node + 1) == MANDATORY)
        penalties += max(0, penalty_of(problem, node + 1))
    publish(routes.totals, MISSING, block_sum(missing))
    publish(routes.totals, PENALTIES, block_sum(penalties))
    publish(routes.spare, NOWHERE, NO_ROOM)


def lay(problem: ProblemData, run: Run, recorded: int, route: int) -> int:
    """Lay a recorded route under a number, and cut it back until it keeps the rules. Return the effort."""
    plan, routes, count = run.plan, run.plan.routes, problem.node_count
    begin_route(problem, routes, route, run.best[2 * count + recorded])
    previous, node = DEPOT, run.best[count + recorded]
    while node != DEPOT:
        insert(problem, plan, node, route, previous)
        previous, node = node, run.best[node]
    effort = 400 * routes.stops[route]
    while survey(problem, plan, route) != SOUND and pin_of(problem.past, routes.last[route]) == FREE:
        take(problem, plan, routes.last[route])
        plan.journal.counts[WAITING], effort = 0, effort + 100 * routes.stops[route]
    return effort


def take(problem: ProblemData, plan: Plan, node: int) -> None:
    """Set a stop waiting, routed or not, and its partner too unless that has been served."""
    for turn in range(2 if partner_of(problem, node) else 1):
        stop = abs(problem.rules.partner[node]) if turn else node
        if plan.routes.route[stop] == NOWHERE:
            set_waiting(plan.journal, stop)
        elif pin_of(problem.past, stop) == FREE:
            cut(problem, plan, stop, 1, True)


def give_own_route(problem: ProblemData, plan: Plan, node: int) -> None:
    """Take the first vehicle_type of vehicle that can serve it, however many there are. The vehicle_types come largest first."""
    is_wanted = penalty_of(problem, node) == MANDATORY or (problem.has_rewards and penalty_of(problem, node) > 0)
    if partner_of(problem, node) < 0 or plan.routes.route[node] != NOWHERE or not is_wanted:
        return
    for vehicle_type in range(len(problem.fleet.number)):
        route, previous, stop = node, DEPOT, node
        begin_route(problem, plan.routes, route, vehicle_type)
        while stop > 0:
            insert(problem, plan, stop, route, previous)
            previous, stop = stop, partner_of(problem, stop)
        if not is_general() or survey(problem, plan, route) != BROKEN:
            return
        cut(problem, plan, node, 2, False)
        plan.routes.duration[route] = 0


def relocate(problem: ProblemData, run: Run, node: int, is_biased: bool, stream: int) -> None:
    """Move a stop, routed or not, to its cheapest place if that gains."""
    plan, longest = run.plan, longest_duration(problem, run.plan)
    before = cost_of(problem, plan, longest, ENDLESS_PENALTY)
    sync()
    if lane() == 0:
        take(problem, plan, node)
    evaluate_touched(problem, plan)
    budget = RepairBudget(before - cost_of(problem, plan, longest, ENDLESS_PENALTY), ENDLESS_PENALTY, False)
    params = InsertionParams(stream, BLINKS * int(is_biased), False, longest, 0, 0)
    gains = recreate(problem, plan, run.queue, params, budget)
    gains = gains and evaluate_touched(problem, plan) == SOUND
    commit_or_rollback(problem, plan, gains and cost_of(problem, plan, longest_duration(problem, plan), ENDLESS_PENALTY) < before)
