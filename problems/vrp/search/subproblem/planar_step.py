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
    below,
    fork,
    priority_of,
    publish,
    sync,
    tolerated_loss,
)
from agileopt.problems.vrp.search.kernels.changes import (
    apply_change,
    is_complete,
)
from agileopt.problems.vrp.search.kernels.control import PRIORITY_TEMPERATURES, TEMPERATURE, adapt, prices_of
from agileopt.problems.vrp.search.kernels.record import Data, Run, keep_if_best, lone_turn
from agileopt.problems.vrp.search.kernels.ruin import MEAN_REMOVED, longest_string, string_count
from agileopt.problems.vrp.search.subproblem.layout import Selection, Subproblem, extract
from agileopt.problems.vrp.search.subproblem.planar_recreate import recreate
from agileopt.problems.vrp.search.subproblem.proposal import describe
from agileopt.problems.vrp.search.subproblem.ruin import ruin, two_opt_star

EXTRA_ROUTES, USUAL_SLOTS = 4, 96  # see `Selection`
TWO_OPT_STAR_PERCENT = 60  # of the steps that ruin two routes or more
TRIES, OTHER_SEGMENT, TAKES_HEAD = -1, -2, -3  # label the 2-opt*'s random streams; those from 0 up are the strings'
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
    longest = longest_string(problem, routes)
    seed = 1 + below(fork(stream, SEED), problem.node_count - 1)
    ruined = string_count(longest, MEAN_REMOVED, fork(stream, ROUTE_COUNT))
    wanted = Selection(seed, ruined, EXTRA_ROUTES, data.relaxation.slack, USUAL_SLOTS, 1, 0, problem.fleet.most_routes)
    extent = extract(problem, data.metric, routes, subproblem, wanted)
    ruin_stream = fork(stream, RUIN)
    change = ruin(problem, data.metric, subproblem, extent, longest, price, ruin_stream)
    if extent.ruined > 1 and below(fork(ruin_stream, TRIES), 100) < TWO_OPT_STAR_PERCENT:
        other = 2 + below(fork(ruin_stream, OTHER_SEGMENT), extent.ruined - 1)
        change += two_opt_star(problem, data.metric, subproblem, other, fork(ruin_stream, TAKES_HEAD))
    allowance = tolerated_loss(fork(stream, THRESHOLD), data.cooling.quantiles, temperature) - change
    added = recreate(
        problem, data.metric, subproblem, extent, allowance, data.relaxation.slack, price, fork(stream, RECREATE)
    )
    if added == NO_MOVE or change + added == 0:  # an equal cost nearly always means the same plan
        return NO_MOVE
    describe(problem, routes, subproblem, extent, seed, proposal)
    if not is_complete(proposal.words):
        return NO_MOVE
    return priority_of(change + added, PRIORITY_TEMPERATURES * temperature, fork(stream, PRIORITY))


def commit(data: Data, shared: Run, subproblem: Subproblem, words: Vector) -> None:
    apply_change(data.problem, shared.plan.routes, words)
