"""Annealing by a team of runs on one plan.

A move claims its tables, the right to take each item that enters them, and the right to give up each that leaves. So no
two moves of an epoch wear out the same item, or both count on resting it. A plan that breaks a rule is mended instead,
one period in an epoch.
"""

from agileopt.kernel import (
    NO_MOVE,
    Proposal,
    Turn,
    Vector,
    below,
    block_sum,
    claim,
    fork,
    lane,
    priority_of,
    publish,
    spread,
    spread_team,
)
from agileopt.kernel.streams import tolerated_loss
from agileopt.problems.display.kernels.annealing import EXPLORING, Annealing, Run, draft_move, temperature
from agileopt.problems.display.kernels.mending import broken_table, mend_period
from agileopt.problems.display.kernels.moves import apply_half, moved_item, table_count
from agileopt.problems.display.kernels.shop import EMPTY, STALE, Plan, Shop, score, worth
from agileopt.problems.display.kernels.table import Bench

# An epoch lasts as long as its longest step, so the many runs of a large team each explore less.
LARGE_TEAM, BRIEF_EXPLORING = 16, 6  # runs; tabu iterations for each slot
SEED_COUNT = 1 << 31  # a mending's words are minus one minus its period, and a seed


def resource_count(shop: Shop) -> int:
    return 2 * shop.item_count + shop.periods * shop.tables


def propose(data: Annealing, run: Run, bench: Bench, proposal: Proposal, turn: Turn) -> int:
    shop, plan, stream = data.shop, run.plan, turn.stream
    if plan.violation[0] > 0:
        return _propose_mending(shop, plan, proposal, stream)
    heat = temperature(data, plan, turn.progress)
    exploring = EXPLORING if turn.members < LARGE_TEAM else BRIEF_EXPLORING
    loss = draft_move(data, run, bench, proposal.words, exploring, False, fork(stream, 1))
    if loss > tolerated_loss(fork(stream, 0), data.quantiles, heat) or _claim_move(shop, plan, proposal) == 0:
        return NO_MOVE
    return priority_of(loss, heat, fork(stream, 2))


def _claim_move(shop: Shop, plan: Plan, proposal: Proposal) -> int:
    """Return how many items enter or leave."""
    move, moved = proposal.words, 0
    for turn in range(table_count(move)):
        if lane() == 0:
            claim(proposal, 2 * shop.item_count + move[turn])
        for index in spread(2 * shop.slots):
            item = moved_item(shop, plan, move, turn, index >> 1, index & 1 > 0)
            if item != EMPTY:
                claim(proposal, 2 * item + (index & 1))
                moved += 1
    return block_sum(moved)


def _propose_mending(shop: Shop, plan: Plan, proposal: Proposal, stream: int) -> int:
    period = below(fork(stream, 0), shop.periods)
    if broken_table(shop, plan, period, fork(stream, 1)) == NO_MOVE:
        return NO_MOVE
    if lane() == 0:
        proposal.words[0], proposal.words[1] = -1 - period, below(fork(stream, 2), SEED_COUNT)
        claim(proposal, 0)  # as every mending does, since it may touch any item
    return priority_of(0, 1, fork(stream, 3))


def give_up_items(data: Annealing, run: Run, bench: Bench, words: Vector) -> None:
    shop = data.shop
    if words[0] < 0:
        mend_period(shop, run.plan, -1 - words[0], fork(0, words[1]))
    else:
        apply_half(shop, run.plan, bench, words, False, True)


def take_items(data: Annealing, run: Run, bench: Bench, words: Vector) -> None:
    if words[0] >= 0:
        apply_half(data.shop, run.plan, bench, words, True, True)


def record(data: Annealing, run: Run, turn: Turn) -> None:
    plan = run.plan
    if score(plan) < plan.best_score[0]:
        for slot in spread_team(turn, len(plan.items)):
            plan.best[slot] = plan.items[slot]


def note_record(data: Annealing, run: Run) -> None:
    publish(run.plan.best_score, 0, min(score(run.plan), run.plan.best_score[0]))


def review(data: Annealing, run: Run, turn: Turn) -> None:
    """Work out the worths that construction left stale, a period in each of the first epochs."""
    shop, plan, period = data.shop, run.plan, turn.step
    for item in spread(shop.item_count if period < shop.periods else 0):
        if plan.worth[period * shop.row + item] == STALE:
            plan.worth[period * shop.row + item] = worth(shop, plan, period, item)
