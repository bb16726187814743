"""Slack induction by string removals (SISR; Christiaens and Vanden Berghe, 2020) within a subproblem.

A step only reads the plan, and an accepted one becomes a proposal. A rejected step has nothing to undo, and a run in a
team needs no memory but the chip's. Every stop stays served, and a vehicle may be overloaded at a penalty. A step costs
one pass over the subproblem's slots for each removed stop.
"""

from agileopt.kernel import (
    NO_MOVE,
    Proposal,
    Turn,
    Vector,
    atomic_store,
    below,
    fork,
    lane,
    priority_of,
    publish,
    spread,
    sync,
    tolerated_loss,
)
from agileopt.problems.vrp.kernels.changes import (
    add_leg,
    add_route,
    apply_change,
    begin_change,
    is_complete,
    is_new_leg,
)
from agileopt.problems.vrp.kernels.control import PRIORITY_TEMPERATURES, TEMPERATURE, adapt, prices_of
from agileopt.problems.vrp.kernels.planar.recreate import recreate
from agileopt.problems.vrp.kernels.planar.ruin import ruin
from agileopt.problems.vrp.kernels.problem_data import ProblemData
from agileopt.problems.vrp.kernels.record import Data, Run, keep_if_best, lone_turn
from agileopt.problems.vrp.kernels.routes import USED, Routes, empty_route
from agileopt.problems.vrp.kernels.ruin import LONGEST_STRING, string_count
from agileopt.problems.vrp.kernels.subproblem import CLOSED, Extent, Subproblem, extract

LEAST_SPARE_PERCENT = 30  # of a mean demand, that a route must have free to join a subproblem unruined
SEED, ROUTE_COUNT, RUIN, THRESHOLD, RECREATE, PRIORITY = range(6)  # the labels of a step's random streams


def step(data: Data, run: Run, stream: int, progress: int) -> None:
    turn = lone_turn(stream, progress)
    publish(run.proposal.claims, 0, 0)
    if propose(data, run, run.subproblem, run.proposal, turn) != NO_MOVE:
        commit(data, run, run.subproblem, run.proposal.words)
        keep_if_best(data, run, 0)
    sync()  # all lanes have read the search's state before it is adapted
    adapt(data, run, turn)


def propose(data: Data, shared: Run, subproblem: Subproblem, proposal: Proposal, turn: Turn) -> int:
    problem, routes, stream = data.problem, shared.plan.routes, turn.stream
    temperature = shared.search_state[TEMPERATURE]
    price = prices_of(data, shared).overload
    longest = max(2, min(LONGEST_STRING, (problem.node_count - 1) // routes.totals[USED]))
    seed = 1 + below(fork(stream, SEED), problem.node_count - 1)
    ruined = string_count(longest, fork(stream, ROUTE_COUNT))
    extent = extract(
        problem, data.plane, routes, subproblem, seed, ruined, data.relaxation.slack * LEAST_SPARE_PERCENT // 100
    )
    change = ruin(problem, data.plane, subproblem, extent, longest, price, fork(stream, RUIN))
    allowance = tolerated_loss(fork(stream, THRESHOLD), data.cooling.quantiles, temperature) - change
    added = recreate(
        problem, data.plane, subproblem, extent, allowance, data.relaxation.slack, price, fork(stream, RECREATE)
    )
    if added == NO_MOVE or change + added == 0:  # an equal cost nearly always means the same plan
        return NO_MOVE
    describe(problem, routes, subproblem, extent, seed, proposal)
    if not is_complete(proposal.words):
        return NO_MOVE
    return priority_of(change + added, PRIORITY_TEMPERATURES * temperature, fork(stream, PRIORITY))


def describe(
    problem: ProblemData, routes: Routes, subproblem: Subproblem, extent: Extent, seed: int, proposal: Proposal
) -> None:
    """Propose whatever differs from the plan."""
    slots, segments = subproblem.slots, subproblem.segments
    for segment in spread(extent.segments):
        segments.is_changed[segment] = 0
    if lane() == 0 and segments.stops[0] > 0:
        segments.route[0] = empty_route(routes, seed)
    begin_change(proposal)
    for slot in spread(extent.slots):
        segment = slots.segment[slot]
        if segment != CLOSED:
            route, start, end = segments.route[segment], slots.node[slot], slots.node[slots.next[slot]]
            if is_new_leg(routes, route, start, end):
                add_leg(proposal, route, start, end)
                atomic_store(segments.is_changed, segment, 1)
    sync()  # `is_changed` is complete
    for segment in spread(extent.segments):
        if segments.is_changed[segment]:
            add_route(
                problem, routes, proposal, segments.route[segment], 0, segments.stops[segment], segments.spare[segment]
            )
    sync()


def commit(data: Data, shared: Run, subproblem: Subproblem, words: Vector) -> None:
    apply_change(data.problem, shared.plan.routes, words)
