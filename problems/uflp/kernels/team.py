"""Our method for a team: all runs anneal one plan, in a single cooling.

Each run has its own share of the facilities. It visits the most overdue one, prices the move as a lone run does, and
proposes it if annealing accepts it. The proposal claims the facilities that switch and those that they win customers
from or lose customers to, so that the prices of the moves of one epoch add up. `switching.py` commits them.
"""

from typing import NamedTuple

from agileopt.kernel import (
    NO_MOVE,
    Proposal,
    Turn,
    Vector,
    atomic_add,
    below,
    block_sum,
    claim,
    fork,
    lane,
    priority_of,
    publish,
    spread,
    spread_team,
    sync,
)
from agileopt.kernel.streams import tolerated_loss
from agileopt.problems.uflp.kernels.annealing import (
    HEAT_BITS,
    QUEUE_BITS,
    STAKE_BITS,
    Annealing,
    Run,
    appraise,
    most_overdue,
    stake_of,
    wait_after,
)
from agileopt.problems.uflp.kernels.network import Finds, Network, find_reached, separation, service_cost
from agileopt.problems.uflp.kernels.plan import CANNOT_CLOSE, CLOSED, Plan
from agileopt.problems.uflp.kernels.switching import Switch, begin_switch, end_switch, finds_at, reassign

ENTERING, LEAVING, PROPOSAL_LENGTH = range(3)
MOST_NEIGHBOURS = 22  # that a switch claims
MOST_SWITCH_CLAIMS = MOST_NEIGHBOURS + 2
STAKE_SAMPLES = 16  # in an epoch, at most


class Scratch(NamedTuple):
    """What a member needs of its own to price and switch facilities of a shared plan."""

    finds: Finds  # two searches' lists for each switch
    notes: Vector
    stand_ins: Vector
    stand_in_count: Vector
    stand_in_tiles: Vector


class Member(NamedTuple):
    scratch: Scratch
    relief: Vector  # by facility; zero between steps


def with_scratch(network: Network, plan: Plan, scratch: Scratch) -> Plan:
    return Plan(
        plan.best,
        plan.best_cost,
        plan.cost,
        plan.open_count,
        plan.opened,
        plan.slot,
        plan.closing_change,
        plan.nearest,
        plan.nearest_cost,
        plan.second,
        plan.second_cost,
        plan.marks,
        plan.gaps,
        plan.reach,
        finds_at(network, scratch.finds, 0),
        scratch.stand_ins,
        scratch.stand_in_count,
        scratch.stand_in_tiles,
    )


def propose(data: Annealing, run: Run, own: Member, proposal: Proposal, turn: Turn) -> int:
    network, nobody = data.network, data.network.facility_count
    plan = with_scratch(network, run.plan, own.scratch)
    start, end = (
        turn.member * data.movable_count // turn.members,
        (turn.member + 1) * data.movable_count // turn.members,
    )
    if start == end:
        return NO_MOVE
    first = start + (below(fork(turn.stream, 0), end - start) >> QUEUE_BITS << QUEUE_BITS)
    place = most_overdue(run, first, min(end - first, 1 << QUEUE_BITS))
    facility = data.queued[place]
    temperature = (run.stake[0] * data.team_heat[turn.progress]) >> HEAT_BITS
    change, entering, leaving, reached = CANNOT_CLOSE, nobody, facility, 0
    if plan.slot[facility] == CLOSED:
        entering, reached = facility, find_reached(network, plan.reach, plan.finds, facility)
        change, leaving = appraise(data, plan, own.relief, facility, reached, 0)
    elif plan.open_count[0] > 1 and not data.open_exactly:
        change = plan.closing_change[facility]
    wait = 2 if entering == nobody else wait_after(change, temperature)
    # The one write to the shared state: no other member reads this place, and a restart would clear it in `own`.
    publish(run.due, place, run.due[place] + wait + below(fork(turn.stream, 4), wait + 1))
    if change > tolerated_loss(fork(turn.stream, 1), data.quantiles, temperature):
        return NO_MOVE
    if lane() == 0:
        proposal.words[ENTERING], proposal.words[LEAVING] = entering, leaving
    claim_switch(network, plan, own.relief, proposal, 0, entering, leaving, reached)
    return priority_of(change, temperature, fork(turn.stream, 2))


def claim_switch(
    network: Network,
    plan: Plan,
    seen: Vector,
    proposal: Proposal,
    base: int,
    entering: int,
    leaving: int,
    reached: int,
) -> None:
    """Claim a switch's facilities and their neighbours, numbered from `base`. `seen` is zero before and after.

    `reached` counts the entering facility's customers, which `find_reached` has just listed.
    """
    nobody, first = network.facility_count, proposal.claims[0]
    sync()
    for slot in spread(reached):
        customer = plan.finds.customers[slot]
        if service_cost(network, customer, separation(network, customer, entering)) < plan.nearest_cost[customer]:
            _claim_once(proposal, seen, base, plan.nearest[customer])
    for slot in spread(0 if leaving == nobody else find_reached(network, plan.reach, plan.finds, leaving)):
        customer = plan.finds.customers[slot]
        falls_back = entering == nobody or separation(network, customer, entering) > plan.reach.limit[customer]
        if falls_back and plan.nearest[customer] == leaving:
            _claim_once(proposal, seen, base, plan.second[customer])
    sync()
    last = proposal.claims[0]
    overflows = last - first > MOST_NEIGHBOURS
    for slot in spread(len(seen) if overflows else last - first):
        seen[slot if overflows else proposal.claims[1 + first + slot] - base] = 0
    sync()
    if lane() == 0:
        if overflows:  # the neighbours only keep prices right, so the move can do without them
            proposal.claims[0] = first
        if entering != nobody or proposal.claims[0] == first:
            # A closing holds a facility that stays open, or else "no facility", so that the last two cannot both close.
            claim(proposal, base + entering)
        if leaving != nobody:
            claim(proposal, base + leaving)
    sync()


def _claim_once(proposal: Proposal, seen: Vector, base: int, facility: int) -> None:
    if atomic_add(seen, facility, 1) == 0:
        claim(proposal, base + facility)


def switch_of(own: Member, words: Vector) -> Switch:
    return Switch(words[ENTERING], words[LEAVING], own.scratch.finds, 0, own.scratch.notes)


def commit_facilities(data: Annealing, run: Run, own: Member, words: Vector) -> None:
    begin_switch(data.network, run.plan, switch_of(own, words))


def commit_customers(data: Annealing, run: Run, own: Member, words: Vector) -> None:
    reassign(data.network, with_scratch(data.network, run.plan, own.scratch), switch_of(own, words))


def commit_lists(data: Annealing, run: Run, own: Member, words: Vector) -> None:
    end_switch(data.network, run.plan, switch_of(own, words))


def record(data: Annealing, run: Run, turn: Turn) -> None:
    plan, customers = run.plan, data.network.customer_count
    if plan.cost[0] < plan.best_cost[0]:
        for index in spread_team(turn, customers + 1 + plan.open_count[0]):
            if index < customers:
                plan.best[index] = plan.nearest[index]
            else:
                plan.best[index] = plan.open_count[0] if index == customers else plan.opened[index - customers - 1]


def note_record(data: Annealing, run: Run) -> None:
    publish(run.plan.best_cost, 0, min(run.plan.cost[0], run.plan.best_cost[0]))


def review(data: Annealing, run: Run, turn: Turn) -> None:
    """Move the stake towards the median of some facilities' stakes, drawn by customer."""
    network, plan, stake, votes = data.network, run.plan, run.stake[0], 0
    samples = 1 if stake == 0 else min(turn.members, STAKE_SAMPLES)
    for sample in spread(samples):
        facility = plan.nearest[below(fork(turn.stream, sample), network.customer_count)]
        drawn = 0 if facility == network.facility_count else stake_of(network, plan, facility)
        votes += drawn if stake == 0 else 1 if drawn > stake else -1
    publish(run.stake, 0, max(0, stake + block_sum(votes) * ((stake >> STAKE_BITS) + 1)))
