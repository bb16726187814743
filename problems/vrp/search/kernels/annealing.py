"""Slack induction by string removals (SISR; Christiaens and Vanden Berghe, 2020), from the savings' solution.

A step removes strings of neighbouring stops from a few routes, reinserts the stops greedily, and is accepted as in
simulated annealing. Now and then it also takes a vehicle out, or puts one to work, since no single stop is worth a fixed
cost. A plan may leave out mandatory stops and break rules, at prices that `control` adapts.

Between steps the journal is empty and every route is evaluated. Changes go through the journal, so a step and its rollback
take time proportional to the routes that it touches, whatever the instance's size.
"""

from typing import NamedTuple

from agileopt.kernel import (
    NO_MOVE,
    PROGRESS_LEVELS,
    Vector,
    below,
    block_min,
    block_sum,
    copy,
    fork,
    index_of,
    pack,
    publish,
    spread,
    tolerated_loss,
)
from agileopt.problems.routing.kernels import Queue
from agileopt.problems.vrp.search.kernels.control import IS_STRICT, TEMPERATURE, adapt, most_routes_of, prices_of
from agileopt.problems.vrp.search.kernels.evaluation import commit_or_rollback, longest_duration, worst_violation
from agileopt.problems.vrp.search.kernels.pricing import ANY_TYPE, BLINKS, InsertionParams
from agileopt.problems.vrp.search.kernels.problem_data import ProblemData, is_optional
from agileopt.problems.vrp.search.kernels.record import Data, Run, cost_of, keep_if_best, lone_turn
from agileopt.problems.vrp.search.kernels.recreate import RepairBudget, recreate
from agileopt.problems.vrp.search.kernels.routes import (
    MISSING,
    PENDING,
    UNASSIGNED,
    USED,
    VIOLATION,
    Plan,
    Routes,
    copy_node,
    copy_route,
    faults_of,
    is_left_out,
)
from agileopt.problems.vrp.search.kernels.ruin import EMPTIES, NO_FLEET_MOVE, OPENS, RELOADS, RuinParams, ruin
from agileopt.problems.vrp.search.kernels.switches import has_reloads, is_general
from agileopt.problems.vrp.search.kernels.two_opt_star import Exchange
from agileopt.problems.vrp.search.kernels.vehicle_types import MOST_EMPTIED
from agileopt.problems.vrp.search.kernels.violations import INCOMPLETE, INFEASIBLE

# A tiny instance has few distinct steps, so some of them diversify: they blink more often, and accept greater losses.
DIVERSIFYING_STEPS = 24  # the share of such steps is this divided by the square of the number of nodes
DIVERSIFYING_BLINKS = 300  # of BLINK_LEVELS
DIVERSIFYING_TEMPERATURE = 64  # times the usual one, in the first half of the budget
AT_A_LOSS_ODDS = 4  # one step in so many inserts optional stops even where they do not pay
ONE_TYPE_ODDS = 4  # one step in so many opens routes of one random type only; else the smallest would always win
FLEET_MOVE_ODDS = 32  # one step in so many makes each of the moves on the fleet
LONGEST_DISSOLVED = 100  # stops of a route that is emptied since the fleet must shrink
SAMPLED_ROUTES = 8  # the smallest of which is emptied
ENDLESS_ALLOWANCE = 1 << 60
# Where the longest route counts, half of the steps aim below its duration, by a random share of it.
TARGET_MARGIN_BITS = 4  # that share is at most 2^-this
TARGET_DRAW_BITS = 10  # and is drawn to so many bits

# The labels of a step's random streams.
DIVERSIFY, THRESHOLD, SEED, RUIN, TARGET_MARGIN, LOWER_TARGET = range(6)
FLEET_MOVE, RECREATE, AT_A_LOSS, SKIP_REPAIR, ONE_TYPE, OPENED_TYPE = range(6, 12)
ANY_STOP, SEEKS_FAULT = range(2)  # the labels within the seed's stream


class Outcome(NamedTuple):
    is_valid: bool  # keeps every rule that has no price
    is_accepted: bool
    change: int  # in cost
    longest: int  # the longest route's duration


def step(data: Data, run: Run, stream: int, progress: int) -> None:
    if run.log.count[0] > 0:
        update_committed(data.problem, run, True)
    improve(data, run, stream, progress)
    adapt(data, run, lone_turn(stream, progress))


def improve(data: Data, run: Run, stream: int, progress: int) -> None:
    outcome = ruin_and_recreate(data, run, run.plan, run.queue, stream, progress)
    if outcome.is_valid:
        keep_if_best(data, run, outcome.longest)
    commit_or_rollback(data.problem, run.plan, outcome.is_accepted)


def update_committed(problem: ProblemData, run: Run, is_whole: bool) -> None:
    """Copy to the committed routes what proposals have changed. A plan that is adopted from a team comes without its log."""
    plan, count = run.plan, problem.node_count
    for index in spread(2 * count if is_whole else run.log.count[0]):
        entry = index if is_whole else run.log.entries[index]
        if entry >= count:
            copy_route(plan.routes, plan.committed, entry - count)
        else:
            copy_node(plan.routes, plan.committed, entry)
    copy(plan.routes.totals, plan.committed.totals)
    publish(run.log.count, 0, 0)


def ruin_and_recreate(data: Data, run: Run, plan: Plan, queue: Queue, stream: int, progress: int) -> Outcome:
    """Leave the change in the plan and its journal, for the caller to keep or undo. `run` gives the prices."""
    problem, relaxation, routes = data.problem, data.relaxation, plan.routes
    prices = prices_of(data, run)
    most_routes = most_routes_of(data, run)
    is_strict = run.search_state[IS_STRICT] > 0
    longest = longest_duration(problem, plan)
    faults = faults_of(routes)
    violation, used = routes.totals[VIOLATION], routes.totals[USED]

    diversifies = below(fork(stream, DIVERSIFY), problem.first_reload) * problem.first_reload < DIVERSIFYING_STEPS
    temperature = run.search_state[TEMPERATURE]
    temperature *= DIVERSIFYING_TEMPERATURE if diversifies and 2 * progress < PROGRESS_LEVELS else 1
    before = cost_of(problem, plan, longest, prices)
    acceptance_threshold = before + tolerated_loss(fork(stream, THRESHOLD), data.cooling.quantiles, temperature)

    must_shrink = is_general() and used > most_routes
    fleet_move, seed = _choose_ruin(problem, plan, most_routes, stream)
    repairs = not (relaxation.has_shortcuts and below(fork(stream, SKIP_REPAIR), 2) == 0)
    exchange = Exchange(relaxation.is_reversible, relaxation.exchange_cost, prices)
    tolerated = INCOMPLETE - 1 if repairs else INFEASIBLE
    ruin(problem, plan, queue, seed, RuinParams(exchange, fleet_move, tolerated), fork(stream, RUIN))

    margin = below(fork(stream, TARGET_MARGIN), 1 << TARGET_DRAW_BITS) * below(fork(stream, LOWER_TARGET), 2)
    free_duration = longest - ((longest >> TARGET_MARGIN_BITS) * margin >> TARGET_DRAW_BITS)
    opened_type = ANY_TYPE
    if is_general() and (fleet_move == OPENS or below(fork(stream, ONE_TYPE), ONE_TYPE_ODDS) == 0):
        opened_type = below(fork(stream, OPENED_TYPE), len(problem.fleet.number))
    if fleet_move == OPENS:  # the stops that this vehicle has no room for are not to start another at a loss
        most_routes = used + 1
    blinks = DIVERSIFYING_BLINKS if diversifies else BLINKS
    slack = 0 if is_strict else relaxation.slack
    params = InsertionParams(
        fork(stream, RECREATE), blinks, free_duration, slack, is_strict, prices, most_routes, opened_type
    )
    inserts_at_a_loss = diversifies or fleet_move == OPENS or below(fork(stream, AT_A_LOSS), AT_A_LOSS_ODDS) == 0
    absences = _absence_cost(problem, plan, plan.committed, run.absence)
    allowance = acceptance_threshold + absences - cost_of(problem, plan, free_duration, prices)
    # Where insertions may mend what the ruin broke, or the step is taken at any cost, it must not end early.
    is_forced = (must_shrink and fleet_move == EMPTIES) or (is_strict and faults > 0)
    may_mend = routes.totals[VIOLATION] > violation and relaxation.has_shortcuts > 0
    budget = RepairBudget(ENDLESS_ALLOWANCE if is_forced or may_mend else allowance, inserts_at_a_loss)
    if not recreate(problem, plan, queue, params, budget, fleet_move == OPENS) or worst_violation(plan) >= INCOMPLETE:
        return Outcome(False, False, 0, 0)

    longest = longest_duration(problem, plan)
    after = cost_of(problem, plan, longest, prices) + _absence_cost(problem, plan, routes, run.absence) - absences
    is_accepted = (must_shrink and routes.totals[USED] < used) or after <= acceptance_threshold
    if is_strict and faults_of(routes) != faults:
        is_accepted = faults_of(routes) < faults
    return Outcome(True, is_accepted, after - before, longest)


def _choose_ruin(problem: ProblemData, plan: Plan, most_routes: int, stream: int) -> tuple[int, int]:
    """Return what the step does to the fleet, and its seed. A plan with too many routes loses its smallest."""
    routes, used = plan.routes, plan.routes.totals[USED]
    draw = below(fork(stream, FLEET_MOVE), FLEET_MOVE_ODDS) if is_general() else NO_FLEET_MOVE
    if is_general() and (draw == EMPTIES or used > most_routes):
        seed = _on_small_route(
            problem, routes, problem.first_reload if used > most_routes else SAMPLED_ROUTES, fork(stream, SEED)
        )
        is_small = routes.stops[routes.route[seed]] <= (LONGEST_DISSOLVED if used > most_routes else MOST_EMPTIED)
        return EMPTIES if is_small else NO_FLEET_MOVE, seed
    may_reload = has_reloads() and problem.reloads.pools > 0
    is_possible = (draw == OPENS and used < most_routes) or (draw == RELOADS and may_reload)
    return draw if is_possible else NO_FLEET_MOVE, choose_seed(problem, plan, fork(stream, SEED))


def _on_small_route(problem: ProblemData, routes: Routes, samples: int, stream: int) -> int:
    """Return the one of so many random stops whose route has the fewest."""
    choice = NO_MOVE
    for sample in spread(samples):
        node = 1 + below(fork(stream, sample), problem.first_reload - 1)
        stops = problem.node_count if routes.route[node] == UNASSIGNED else routes.stops[routes.route[node]]
        choice = min(choice, pack(stops, node))
    return index_of(block_min(choice))


def _absence_cost(problem: ProblemData, plan: Plan, routes: Routes, absence: Vector) -> int:
    """Sum the absence penalties of those pending stops that are unassigned in `routes`."""
    if routes.totals[MISSING] == 0:
        return 0
    cost = 0
    for slot in spread(plan.journal.counts[PENDING]):
        node = plan.journal.pending[slot]
        cost += absence[node] if is_left_out(problem, routes, node) else 0
    return block_sum(cost)


def choose_seed(problem: ProblemData, plan: Plan, stream: int) -> int:
    """Return a random stop. While some are missing or on routes that break a rule, often return the next of those."""
    count, routes = problem.first_reload, plan.routes
    seed, choice = 1 + below(fork(stream, ANY_STOP), count - 1), NO_MOVE
    if routes.totals[MISSING] + faults_of(routes) == 0 or below(fork(stream, SEEKS_FAULT), 2) > 0:
        return seed
    for offset in spread(count - 1):
        node = seed + offset if seed + offset < count else seed + offset + 1 - count
        if _has_fault(problem, routes, node):
            choice = pack(offset, node)
            break
    choice = block_min(choice)
    return seed if choice == NO_MOVE else index_of(choice)


def _has_fault(problem: ProblemData, routes: Routes, stop: int) -> bool:
    route = routes.route[stop]
    if route == UNASSIGNED:
        return is_left_out(problem, routes, stop) and not is_optional(problem, stop)
    return routes.spare[route] < 0 or routes.violation[route] > 0
