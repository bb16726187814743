"""Brings a period within the rules when its tables compete for the items that the rules call for."""

from agileopt.kernel import (
    LAUNCH_EFFORT,
    NO_MOVE,
    Vector,
    below,
    block_min,
    fork,
    index_of,
    lane,
    pack,
    publish,
    spread,
)
from agileopt.problems.display.kernels.shop import (
    Plan,
    Shop,
    commit,
    commit_effort,
    lift,
    replace_items,
    set_slot,
    table_of,
    violation,
    violation_change,
)

ROUNDS_PER_SLOT = 20  # of the period, before a construction gives up
PATIENT_ROUNDS = 4  # per slot of one table, before a period may repeat another
STEP_ROUNDS = 2  # per slot of one table, in a step
TASK, ROUND = CURSOR = range(2)  # of a construction: a table to build or a period to mend; and that mending's round
WORSENING_ODDS = 12  # one in so many swaps that add to the violation is made


def mend_period(shop: Shop, plan: Plan, period: int, stream: int) -> None:
    """For a step."""
    rounds = min(STEP_ROUNDS * shop.slots, 1 + LAUNCH_EFFORT // _round_effort(shop))
    _mend(shop, plan, period, 0, rounds, rounds, stream)


def mend_new_period(shop: Shop, plan: Plan, period: int, cursor: Vector, stream: int, effort: int) -> int:
    """Mend a period that was just built, and return the effort that is left. The cursor's round is 0 again at the end.

    If the period before could not be mended, trying long would only delay the answer.
    """
    hopeless = period > 0 and broken_table(shop, plan, period - 1, stream) != NO_MOVE
    rounds, first = shop.slots * (2 if hopeless else ROUNDS_PER_SLOT * shop.tables), cursor[ROUND]
    end = min(rounds, first + 1 + effort // _round_effort(shop))
    reached = _mend(shop, plan, period, first, end, rounds, stream)
    publish(cursor, ROUND, end if reached == end < rounds else 0)
    return effort - (1 + reached - first) * _round_effort(shop)


def _round_effort(shop: Shop) -> int:
    return 5 * shop.item_count + 4 * commit_effort(shop)


def _mend(shop: Shop, plan: Plan, period: int, first: int, end: int, rounds: int, stream: int) -> int:
    """Swap items onto tables that break a rule, from the shelf or from each other; failing that, copy a period.

    Return the round in which that succeeded, or else `end`.
    """
    for turn in range(first, end):
        table = broken_table(shop, plan, period, fork(stream, 2 * turn))
        if table == NO_MOVE:
            return turn
        if turn >= min(rounds >> 1, PATIENT_ROUNDS * shop.slots) and _copy_period(shop, plan, period):
            return turn
        _swap_onto(shop, plan, table, period, fork(stream, 2 * turn + 1))
    return end


def broken_table(shop: Shop, plan: Plan, period: int, stream: int) -> int:
    choice = NO_MOVE
    for offset in spread(shop.tables):
        if violation(shop, table_of(shop, plan, period * shop.tables + offset), period) > 0:
            choice = min(choice, pack(below(fork(stream, offset), 1 << 30), offset))
    choice = block_min(choice)
    return choice if choice == NO_MOVE else period * shop.tables + index_of(choice)


def _swap_onto(shop: Shop, plan: Plan, table: int, period: int, stream: int) -> None:
    slot = below(fork(stream, -1), shop.slots)
    leaving, least, choice = plan.items[table * shop.slots + slot], NO_MOVE, NO_MOVE
    for item in spread(shop.item_count):
        holder = period * shop.tables + plan.holder[period * shop.row + item] - 1
        if holder != table:
            change = violation_change(shop, table_of(shop, plan, table), period, leaving, item)
            if holder >= period * shop.tables:
                change += violation_change(shop, table_of(shop, plan, holder), period, item, leaving)
            if change <= least:
                key = pack(below(fork(stream, item), 1 << 30), item)
                least, choice = change, key if change < least else min(key, choice)
    overall = block_min(least)
    if overall == NO_MOVE or (overall > 0 and below(fork(stream, -2), WORSENING_ODDS) > 0):
        return
    item = index_of(block_min(choice if least == overall else NO_MOVE))
    holder = period * shop.tables + plan.holder[period * shop.row + item] - 1
    tables = 2 if holder >= period * shop.tables else 1
    for turn in range(tables):
        lift(shop, plan, holder if turn else table)
    if lane() == 0:
        set_slot(shop, table_of(shop, plan, table), slot, item)
        for other in range(shop.slots * (tables - 1)):
            if plan.items[holder * shop.slots + other] == item:
                set_slot(shop, table_of(shop, plan, holder), other, leaving)
    for turn in range(tables):
        commit(shop, plan, holder if turn else table)


def _copy_period(shop: Shop, plan: Plan, period: int) -> bool:
    """Repeat the tables of a period that meet this one's rules too, if there is one."""
    for model in range(shop.periods):
        if plan.items[model * shop.tables * shop.slots] >= 0 and _would_do(shop, plan, model, period):
            for offset in range(shop.tables):
                lift(shop, plan, period * shop.tables + offset)
            for offset in range(shop.tables):
                replace_items(shop, plan, period * shop.tables + offset, plan.items, model * shop.tables + offset)
                commit(shop, plan, period * shop.tables + offset)
            return True
    return False


def _would_do(shop: Shop, plan: Plan, model: int, period: int) -> bool:
    worst = 0
    for offset in spread(shop.tables):
        worst = min(worst, -violation(shop, table_of(shop, plan, model * shop.tables + offset), period))
    return block_min(worst) == 0
