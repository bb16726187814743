"""The data and the state of a search, a plan's cost and score, and a run's incumbent.

The *cost* is what annealing minimizes, with adaptive penalties for missing stops and violations. The *score* ranks plans
for the user, and depends on no such penalty. `Run.best` holds the plan with the lowest score among those whose routes
break no rule.
"""

from typing import Any, NamedTuple

from agileopt.kernel import NO_MOVE, CoolingSchedule, Proposal, Turn, Vector, publish, spread_team
from agileopt.problems.routing.kernels import Queue
from agileopt.problems.vrp.search.kernels.evaluation import longest_duration
from agileopt.problems.vrp.search.kernels.problem_data import ProblemData, longest_cost
from agileopt.problems.vrp.search.kernels.routes import (
    LENGTH,
    MISSING,
    OVERLOAD,
    PENALTIES,
    VEHICLE_COST,
    VIOLATION,
    Plan,
    faults_of,
)
from agileopt.problems.vrp.search.kernels.switches import is_general
from agileopt.problems.vrp.search.kernels.violations import MOST_VIOLATION, violation_cost

# A construction's cursor: its stage, its turn within that, the first saving that is not discarded, and the least random
# rank of the routes that it restores.
STAGE, TURN, FIRST_SAVING, LEAST_RANK = CURSOR = range(4)


class Savings(NamedTuple):
    """Pairs of stops, the greatest saving first."""

    tails: Vector
    heads: Vector
    positive: int  # how many of them save anything
    reversible: int  # whether a route costs the same both ways
    thresholds: Vector  # for `geometric`
    lists: int = 1  # of equal length, one after the other; a biased construction draws one of them
    weighs_collections: int = 0  # whether a route of optional collections is joined on only if that pays


class Scoring(NamedTuple):
    """A score's bit fields, from the highest: the missing mandatory stops, the objective, and what breaks its ties."""

    objective_bits: int
    objective_shift: int  # low bits dropped so that the objective fits its field
    tie_bits: int
    tie_shift: int


class Prices(NamedTuple):
    """What a step charges for a plan's faults."""

    missing: int  # for a mandatory stop
    overload: int
    rate: int  # see `violations`


class Relaxation(NamedTuple):
    """What the rules let the annealer do besides moving single stops."""

    slack: int  # by which a load may pass the capacity for a while
    least_prices: Prices
    most_penalty: int  # for a mandatory stop that is missing
    is_patient: int  # whether the search may stay infeasible for long in its first half; see `control`
    is_reversible: int  # whether a route keeps its cost and its rules when it is driven the other way
    exchange_cost: int  # the most that 2-opt* may add
    has_shortcuts: int  # whether a detour can be quicker than the direct leg
    shrinks_until: int  # up to this level of progress, a plan that keeps every rule must do with a vehicle less
    relaxed_until: int  # from this level of progress on, a search that has found no feasible plan is strict
    fewest_routes: int  # that could carry the load
    most_shrunk: int  # the routes of the largest plan that is made to shrink


class Data(NamedTuple):
    problem: ProblemData
    savings: Savings
    scoring: Scoring
    cooling: CoolingSchedule
    cooling_spans: Vector  # by log2 of a run's steps per stop: how many of the schedule's last levels it goes through
    relaxation: Relaxation
    initial: Vector  # laid out as `Run.best`; empty without a start
    order: Vector  # in which a construction inserts the stops that are left over
    relocates: int  # whether it then moves each stop to its cheapest place, and leaves the plan to `local_search`
    starts_with_all: int  # whether the savings take in optional stops too
    metric: Any  # these two are for the steps in `subproblem`
    timed: Any


class ChangeLog(NamedTuple):
    """What a team's commits have changed. An entry is a node, or `node_count` plus a route."""

    entries: Vector  # a ring buffer
    count: Vector
    latest: Vector  # by entry: its last place in the ring


class RouteCache(NamedTuple):
    """See `route_cache`."""

    keys: Vector  # 0 in an empty slot
    costs: Vector
    stops: Vector  # [slot, position]


class Run(NamedTuple):
    plan: Plan
    queue: Queue
    is_discarded: Vector  # scratch: by saving
    search_state: Vector  # the temperature and the penalties; see `control`
    absence: Vector  # by node: what it costs, beyond the penalty, while a mandatory stop is unserved
    best: Vector  # three rows of `node_count`: each node's successor, each route's first node, and its vehicle type
    best_score: Vector
    log: ChangeLog
    subproblem: Any  # these two are for the steps in `subproblem`
    times: Any
    proposal: Proposal
    cursor: Vector  # of the construction
    route_cache: RouteCache


def lone_turn(stream: int, progress: int) -> Turn:
    """Return the turn of a run that is in no team."""
    return Turn(stream, progress, 0, 0, 1)


def cost_of(problem: ProblemData, plan: Plan, longest: int, prices: Prices) -> int:
    """`longest` is the longest route's duration, which counts only where the routes are to be balanced."""
    totals = plan.routes.totals
    cost = totals[LENGTH] + totals[VEHICLE_COST] + totals[PENALTIES] + prices.missing * totals[MISSING]
    cost += prices.overload * totals[OVERLOAD] + violation_cost(min(totals[VIOLATION], MOST_VIOLATION), prices.rate)
    return cost + longest_cost(problem.balance, longest)


def record_score(data: Data, run: Run, longest: int) -> int:
    """Return the plan's score if it beats the incumbent and breaks no rule, or else NO_MOVE."""
    weight, routes, scoring = data.problem.balance.weight, run.plan.routes, data.scoring
    objective, tie = routes.totals[PENALTIES], routes.totals[LENGTH] + routes.totals[VEHICLE_COST]
    if is_general() and len(data.problem.balance.rate) > 0:
        weight, tie = 0, tie + longest_cost(data.problem.balance, longest)
    if data.problem.has_rewards:
        tie = longest if weight else tie
    else:
        objective += weight * longest if weight else tie
    score = routes.totals[MISSING] << scoring.objective_bits | min(
        objective >> scoring.objective_shift, (1 << scoring.objective_bits) - 1
    )
    score = score << scoring.tie_bits | min(tie >> scoring.tie_shift, (1 << scoring.tie_bits) - 1)
    return score if score < run.best_score[0] and faults_of(routes) == 0 else NO_MOVE


def copy_to_best(problem: ProblemData, run: Run, turn: Turn) -> None:
    routes, count = run.plan.routes, problem.node_count
    for node in spread_team(turn, count):
        run.best[node] = routes.after[node]
    for route in spread_team(turn, count):
        run.best[count + route] = routes.first[route]
    for route in spread_team(turn, count if is_general() else 0):
        run.best[2 * count + route] = routes.vehicle_type[route]


def keep_if_best(data: Data, run: Run, longest: int) -> None:
    score = record_score(data, run, longest)
    if score != NO_MOVE:
        copy_to_best(data.problem, run, lone_turn(0, 0))
        publish(run.best_score, 0, score)


def record(data: Data, shared: Run, turn: Turn) -> None:
    if record_score(data, shared, longest_duration(data.problem, shared.plan)) != NO_MOVE:
        copy_to_best(data.problem, shared, turn)


def note_record(data: Data, shared: Run) -> None:
    score = record_score(data, shared, longest_duration(data.problem, shared.plan))
    if score != NO_MOVE:
        publish(shared.best_score, 0, score)


def has_served_all(data: Data, run: Run) -> bool:
    """Tell whether the incumbent serves every mandatory stop."""
    return run.best_score[0] >> data.scoring.objective_bits + data.scoring.tie_bits == 0


def report(data: Data, run: Run) -> int:
    if run.cursor[STAGE] == 0:  # else the plan is half built
        keep_if_best(data, run, longest_duration(data.problem, run.plan))
    return run.best_score[0]
