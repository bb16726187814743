"""Ruin and recreate by a team of runs on one plan.

A run takes its step on a private draft, and proposes the links in which the draft then differs from the shared plan. It
claims the routes that changed, each node that was unserved, and the fleet if it needs one more van of a limited number.
Time, load and stock are rules of single routes, so proposals with disjoint claims are feasible together and their costs
add up. A commit writes the links, and works out the rest of those routes anew.
"""

from agileopt.kernel import (
    NO_MOVE,
    Proposal,
    Turn,
    Vector,
    atomic_add,
    claim,
    fork,
    lane,
    priority_of,
    publish,
    spread,
    spread_team,
    sync,
)
from agileopt.problems.ocvrp.kernels.annealing import Annealing, Draft, Run, adapt_penalties, attempt, temperature_at
from agileopt.problems.ocvrp.kernels.plan import SHUFFLED, Plan, clear_lists, link_of, restock, score_of, set_shuffled
from agileopt.problems.ocvrp.kernels.routes import NO_LEG, RISK, USED, evaluate_route
from agileopt.problems.routing.kernels import DEPOT, UNSERVED

LINK_COUNT, RISK_HIGH, RISK_LOW, FIRST_LINK = range(4)  # a proposal's words; the change in risk takes two
HALF_BITS = 16
HALF_MASK, LOW_BITS = (1 << HALF_BITS) - 1, 31
MOST_ADAPTATIONS = 8  # steps by which an epoch moves the penalties
TEAM_SIZE = 16  # there are few routes to claim, and further teams keep other groupings of the stores alive


def propose(data: Annealing, run: Run, draft: Draft, proposal: Proposal, turn: Turn) -> int:
    """A link's word is an index of `link_of` and its new value. A route is claimed by its index there, as is a node."""
    heat = data.team_heat[turn.progress] if turn.members >= TEAM_SIZE else data.heat[turn.progress]
    temperature = temperature_at(data, run.routes, heat)
    change = attempt(data, run, draft, turn.stream, temperature)
    if change == NO_MOVE:
        return NO_MOVE
    old, new, lists, words = run.routes, draft.plan.routes, draft.plan.lists, proposal.words
    nodes = data.world.roads.node_count
    publish(words, LINK_COUNT, 0)
    for index in spread(len(run.record.links)):
        link = link_of(new, index)
        if link != link_of(old, index):
            slot = FIRST_LINK + atomic_add(words, LINK_COUNT, 1)
            if slot < len(words):
                words[slot] = index << HALF_BITS | link - UNSERVED
            route = index - nodes if index >= nodes else old.route[index]
            if route == UNSERVED:
                claim(proposal, index)
            else:
                set_shuffled(draft.plan, route)
    sync()
    if not 0 < words[LINK_COUNT] <= len(words) - FIRST_LINK:
        return NO_MOVE
    for slot in spread(lists.counts[SHUFFLED]):
        claim(proposal, nodes + lists.shuffled[slot])
    if lane() == 0:
        if new.totals[USED] > old.totals[USED] and data.world.roads.vehicles < len(old.first):
            claim(proposal, DEPOT)
        risk = new.totals[RISK] - old.totals[RISK]
        words[RISK_HIGH], words[RISK_LOW] = risk >> LOW_BITS, risk & ((1 << LOW_BITS) - 1)
    return priority_of(change, temperature >> 2, fork(turn.stream, -1))


def commit(data: Annealing, run: Run, draft: Draft, words: Vector) -> None:
    """Every route that changes has a changed link of its own: its first, or that of a node which it had."""
    roads, routes, lists = data.world.roads, run.routes, draft.plan.lists
    plan = Plan(routes, run.shelves, lists)
    clear_lists(plan)
    sync()
    for slot in spread(words[LINK_COUNT]):
        index, link = words[FIRST_LINK + slot] >> HALF_BITS, (words[FIRST_LINK + slot] & HALF_MASK) + UNSERVED
        route = index - roads.node_count if index >= roads.node_count else routes.route[index]
        if route != UNSERVED:
            set_shuffled(plan, route)
        if index >= roads.node_count:
            routes.first[route] = link
        elif link == UNSERVED:
            routes.route[index], routes.leg[index] = UNSERVED, NO_LEG
        else:
            routes.after[index] = link
    sync()
    for slot in spread(lists.counts[SHUFFLED]):
        evaluate_route(roads, routes, lists.shuffled[slot])
        run.versions[lists.shuffled[slot]] += 1
    if lane() == 0:
        atomic_add(routes.totals, RISK, (words[RISK_HIGH] << LOW_BITS) + words[RISK_LOW])
    restock(data.world, plan)


def record(data: Annealing, run: Run, turn: Turn) -> None:
    if score_of(data.world, run.routes) < run.record.score[0]:
        for index in spread_team(turn, len(run.record.links)):
            run.record.links[index] = link_of(run.routes, index)


def note_record(data: Annealing, run: Run) -> None:
    publish(run.record.score, 0, min(run.record.score[0], score_of(data.world, run.routes)))


def review(data: Annealing, run: Run, turn: Turn) -> None:
    adapt_penalties(data, run, min(turn.members, MOST_ADAPTATIONS))
