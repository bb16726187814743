"""Lets the runs of a team take the general step on a plan that they share.

The step changes a plan in place, so each member works on a copy, with the shared plan as that copy's committed routes.
An accepted step is described in a proposal, and then every step is rolled back. Commits list what they change in a log,
from which a member brings its copy up to date in time proportional to those changes.
"""

from typing import Any, NamedTuple

from agileopt.kernel import (
    NO_MOVE,
    Proposal,
    Turn,
    Vector,
    atomic_add,
    atomic_store,
    claim,
    copy,
    fork,
    priority_of,
    publish,
    spread,
    sync,
)
from agileopt.problems.routing.kernels import DEPOT, Queue
from agileopt.problems.vrp.search.kernels.annealing import ruin_and_recreate
from agileopt.problems.vrp.search.kernels.changes import (
    LEG_COUNT,
    ROUTE_COUNT,
    add_leg,
    add_route,
    apply_change,
    begin_change,
    changed_route,
    is_complete,
    is_new_leg,
    leg_route,
    leg_start,
)
from agileopt.problems.vrp.search.kernels.control import PRIORITY_TEMPERATURES, TEMPERATURE
from agileopt.problems.vrp.search.kernels.evaluation import commit_or_rollback, evaluate_route
from agileopt.problems.vrp.search.kernels.problem_data import ProblemData, first_alternative, legs_go_by_type
from agileopt.problems.vrp.search.kernels.record import ChangeLog, Data, Run
from agileopt.problems.vrp.search.kernels.routes import (
    NODES,
    ROUTES,
    UNASSIGNED,
    Journal,
    Plan,
    Routes,
    copy_node,
    copy_route,
)
from agileopt.problems.vrp.search.kernels.switches import is_general

PRIORITY = -1  # labels a random stream apart from the step's own


class Member(NamedTuple):
    routes: Routes
    journal: Journal
    summaries: Vector
    queue: Queue
    seen: Vector  # one more than the log's entries that the copy has; 0 before it is made
    subproblem: Any  # these two are for the timed step
    times: Any


def propose(data: Data, shared: Run, own: Member, proposal: Proposal, turn: Turn) -> int:
    problem, plan = data.problem, Plan(own.routes, shared.plan.routes, own.journal, own.summaries)
    update_copy(problem, shared, own)
    outcome = ruin_and_recreate(data, shared, plan, own.queue, turn.stream, turn.progress)
    if outcome.is_accepted:
        describe(problem, plan, own.queue.nodes, proposal)
    commit_or_rollback(problem, plan, False)
    if not (outcome.is_accepted and is_complete(proposal.words)):
        return NO_MOVE
    return priority_of(
        outcome.change, PRIORITY_TEMPERATURES * shared.search_state[TEMPERATURE], fork(turn.stream, PRIORITY)
    )


def update_copy(problem: ProblemData, shared: Run, own: Member) -> None:
    """Copy what the log lists since this member's last step. An entry that it has twice is copied once."""
    log, source, count = shared.log, shared.plan, problem.node_count
    seen, logged = own.seen[0] - 1, log.count[0]
    if seen == logged:
        return
    is_whole = seen < 0 or logged - seen > len(log.entries)
    for index in spread(2 * count if is_whole else logged - seen):
        at = (seen + index) & (len(log.entries) - 1)
        entry = index if is_whole else log.entries[at]
        if not is_whole and log.latest[entry] != at:
            continue
        if entry >= count:
            copy_route(source.routes, own.routes, entry - count)
        else:
            copy_node(source.routes, own.routes, entry)
            for word in range(entry * problem.summary_words, (entry + 1) * problem.summary_words):
                own.summaries[word] = source.summaries[word]
    copy(source.routes.totals, own.routes.totals)
    publish(own.seen, 0, logged + 1)


def describe(problem: ProblemData, plan: Plan, is_changed: Vector, proposal: Proposal) -> None:
    """Propose what the journal lists and differs from the committed routes. `is_changed` is scratch, by route."""
    routes, committed, journal = plan.routes, plan.committed, plan.journal
    sync()  # the step has finished with the queue, which `is_changed` reuses
    for index in spread(journal.counts[ROUTES]):
        route = journal.routes[index]
        is_changed[route] = int(routes.stops[route] > 0 and routes.vehicle_type[route] != committed.vehicle_type[route])
    begin_change(proposal)
    for index in spread(journal.counts[NODES] + journal.counts[ROUTES]):
        start = journal.nodes[index] if index < journal.counts[NODES] else DEPOT
        route = routes.route[start] if start != DEPOT else journal.routes[index - journal.counts[NODES]]
        end = routes.after[start] if start != DEPOT else routes.first[route]
        has_new_type = route != UNASSIGNED and routes.vehicle_type[route] != committed.vehicle_type[route]
        goes_by_type = (min(start, end) == DEPOT or legs_go_by_type(problem)) and max(start, end) > DEPOT
        if is_new_leg(committed, route, start, end) or (has_new_type and goes_by_type):
            add_leg(proposal, route, start, end)
            if route != UNASSIGNED:
                atomic_store(is_changed, route, 1)
            if start != DEPOT and committed.route[start] == UNASSIGNED:
                claim(proposal, problem.node_count + first_alternative(problem, start))
    sync()  # `is_changed` is complete
    for index in spread(journal.counts[ROUTES]):
        route = journal.routes[index]
        if is_changed[route]:
            add_route(
                problem,
                committed,
                proposal,
                route,
                routes.vehicle_type[route],
                routes.stops[route],
                routes.spare[route],
            )
    sync()


def commit(data: Data, shared: Run, own: Member, words: Vector) -> None:
    commit_change(data.problem, shared, words)


def commit_change(problem: ProblemData, shared: Run, words: Vector) -> None:
    plan = shared.plan
    apply_change(problem, plan.routes, words)
    for index in spread(words[ROUTE_COUNT]):
        route = changed_route(words, index)
        if is_general():
            evaluate_route(problem, plan, route, DEPOT, DEPOT)
        log_route(problem, plan.routes, shared.log, route)
    for index in spread(words[LEG_COUNT]):
        if leg_route(words, index) == UNASSIGNED:
            _log(shared.log, atomic_add(shared.log.count, 0, 1), leg_start(words, index))
    sync()


def log_route(problem: ProblemData, routes: Routes, log: ChangeLog, route: int) -> None:
    at, node = atomic_add(log.count, 0, 1 + routes.stops[route]), routes.first[route]
    _log(log, at, problem.node_count + route)
    while node != DEPOT:
        at += 1
        _log(log, at, node)
        node = routes.after[node]


def _log(log: ChangeLog, number: int, entry: int) -> None:
    at = number & (len(log.entries) - 1)
    log.entries[at], log.latest[entry] = entry, at
