"""Brings a period within the rules when its tables compete for the items that the rules call for."""

from agileopt.kernel import NO_MOVE, below, block_min, fork, index_of, lane, pack, spread
from agileopt.problems.display.kernels.shop import (
    Plan,
    Shop,
    commit,
    lift,
    replace_items,
    set_slot,
    table_of,
    violation,
    violation_change,
)

ROUNDS_PER_SLOT = 20  # of the period, before a construction gives up
PATIENT_ROUNDS = 4  # per slot of one table, before a period may repeat another
WORSENING_ODDS = 12  # one in so many swaps that add to the violation is made


def mend_period(shop: Shop, plan: Plan, period: int, rounds: int, stream: int) -> None:
    """Swap items onto tables that break a rule, from the shelf or from each other; failing that, copy a period."""
    for turn in range(rounds):
        table = broken_table(shop, plan, period, fork(stream, 2 * turn))
        if table == NO_MOVE:
            return
        if turn >= min(rounds >> 1, PATIENT_ROUNDS * shop.slots) and _copy_period(shop, plan, period):
            return
        _swap_onto(shop, plan, table, period, fork(stream, 2 * turn + 1))


def mend_new_period(shop: Shop, plan: Plan, period: int, stream: int) -> None:
    """Mend a period that was just built. If the one before could not be mended, trying long would only delay the answer."""
    hopeless = period > 0 and broken_table(shop, plan, period - 1, stream) != NO_MOVE
    mend_period(shop, plan, period, shop.slots * (2 if hopeless else ROUNDS_PER_SLOT * shop.tables), stream)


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
