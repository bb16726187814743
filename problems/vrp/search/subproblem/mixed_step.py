"""Takes the timed step where it can, and else the general one, on the same plan.

The timed step is two or three times cheaper, but sees only a few routes. So the general step takes over while stops are
missing or the fleet is to shrink, and now and then for its moves on whole vehicles.
"""

from agileopt.kernel import NO_MOVE, Proposal, Turn, publish, sync
from agileopt.problems.vrp.search.kernels.annealing import improve, update_committed
from agileopt.problems.vrp.search.kernels.control import IS_STRICT, STEPS, adapt, most_routes_of
from agileopt.problems.vrp.search.kernels.cooperation import Member, commit_change
from agileopt.problems.vrp.search.kernels.cooperation import propose as propose_general
from agileopt.problems.vrp.search.kernels.record import Data, Run, has_served_all, keep_if_best, lone_turn
from agileopt.problems.vrp.search.kernels.routes import MISSING, USED
from agileopt.problems.vrp.search.subproblem.timed_step import propose as propose_timed

GENERAL_PERIOD = 16  # one step in so many is a general one in any case


def step(data: Data, run: Run, stream: int, progress: int) -> None:
    if run.log.count[0] > 0:
        update_committed(data.problem, run, True)
    if _takes_timed_step(data, run, 1):
        publish(run.proposal.claims, 0, 0)
        if propose_timed(data, run, run.subproblem, run.times, run.proposal, stream) != NO_MOVE:
            commit_change(data.problem, run, run.proposal.words)
            update_committed(data.problem, run, False)
            keep_if_best(data, run, 0)
        sync()  # all lanes have read the search's state before it is adapted
    else:
        improve(data, run, stream, progress)
    adapt(data, run, lone_turn(stream, progress))


def propose(data: Data, shared: Run, own: Member, proposal: Proposal, turn: Turn) -> int:
    if _takes_timed_step(data, shared, turn.members):
        return propose_timed(data, shared, own.subproblem, own.times, proposal, turn.stream)
    return propose_general(data, shared, own, proposal, turn)


def _takes_timed_step(data: Data, run: Run, members: int) -> bool:
    """A team's members all take the same kind, since an epoch lasts as long as its slowest step."""
    if not data.timed.applies:
        return False
    totals = run.plan.routes.totals
    is_settled = totals[MISSING] + run.search_state[IS_STRICT] == 0 and totals[USED] <= most_routes_of(data, run)
    return is_settled and has_served_all(data, run) and run.search_state[STEPS] // members % GENERAL_PERIOD > 0
