"""A move: new items for one or two tables. It is drafted without a change to the plan, and applied if accepted.

A move's words are its first table, its second (the first again if there is only one), and then their new items. It is
applied in two halves, so that one move may give up an item while another takes it for a different period.
"""

from agileopt.kernel import Vector, atomic_add, block_sum, fill, lane, part, spread, sync
from agileopt.problems.display.kernels.shop import (
    EMPTY,
    Plan,
    Shop,
    affinity_share,
    holder_tag,
    items_of,
    loyalty,
    set_holder,
    set_items,
    set_slot,
    table_of,
    worth,
    worth_if,
)
from agileopt.problems.display.kernels.table import BARRED, LOWEST_GAIN, Bench, load_gains

HEADER = 2  # words before the items


def table_count(move: Vector) -> int:
    return 1 if move[0] == move[1] else 2


def new_items(shop: Shop, move: Vector, turn: int) -> Vector:
    return part(move, HEADER + turn * shop.slots, shop.slots)


def load_move_gains(shop: Shop, plan: Plan, bench: Bench, move: Vector, turn: int, may_cache: bool) -> int:
    """Load the gains for one of a move's tables, and return the value that its present items add.

    For the first table, the second counts as empty. For the second, the first holds its new items.
    """
    table, other = move[turn], move[1 - turn]
    period, tag, other_period = table // shop.tables, holder_tag(shop, table), other // shop.tables
    present = items_of(shop, plan.items, table)
    load_gains(shop, plan, bench, table, may_cache)
    value = affinity_share(shop, present) + (_gain_share(shop, bench, present) if turn == 1 else 0)
    for shown in range(0 if other == table else 1 + turn):
        items = new_items(shop, move, 0) if shown else items_of(shop, plan.items, other)
        sync()
        for slot in spread(shop.slots):
            item = items[slot]
            holder = plan.holder[period * shop.row + item]
            is_taken = shown > 0 if other_period == period else holder != 0 and holder != tag
            gain = worth_if(shop, plan, period, item, other_period, shown > 0) + loyalty(shop, period, tag, item)
            bench.gain[item] = gain - BARRED * is_taken
    sync()
    return block_sum(value + (_gain_share(shop, bench, present) if turn == 0 else 0))


def _gain_share(shop: Shop, bench: Bench, items: Vector) -> int:
    share = 0
    for slot in spread(shop.slots):
        share += bench.gain[items[slot]]
    return share


def start_draft(shop: Shop, bench: Bench, items: Vector, extra_item: int, extra_slot: int) -> None:
    """Draft a table of those items that are free. An extra item, unless EMPTY, takes a slot if it is free too."""
    draft = bench.draft
    fill(draft.items, EMPTY)
    fill(draft.collection_counts, 0)
    sync()
    if lane() == 0:
        draft.expensive_count[0] = draft.margin[0] = 0
        for slot in range(shop.slots):
            if items[slot] != EMPTY and bench.gain[items[slot]] >= LOWEST_GAIN:
                set_slot(shop, draft, slot, items[slot])
                extra_item = EMPTY if items[slot] == extra_item else extra_item
        if extra_item != EMPTY and bench.gain[extra_item] >= LOWEST_GAIN:
            set_slot(shop, draft, extra_slot, extra_item)
    sync()


def moved_item(shop: Shop, plan: Plan, move: Vector, turn: int, slot: int, enters: bool) -> int:
    """Return the new item of a slot if it enters the table, or else the present one if it leaves; EMPTY if it stays."""
    present, new = items_of(shop, plan.items, move[turn]), new_items(shop, move, turn)
    item, others = (new[slot], present) if enters else (present[slot], new)
    stays = False
    for other in range(shop.slots):
        stays |= others[other] == item
    return EMPTY if stays else item


def apply_half(shop: Shop, plan: Plan, bench: Bench, move: Vector, enters: bool, refreshes: bool) -> None:
    """Take away the items that leave or, after that, put on those that enter. Only these items' entries are touched."""
    value, moved = 0, bench.best_items
    for turn in range(table_count(move)):
        table = move[turn]
        period, tag, shown = table // shop.tables, holder_tag(shop, table), table_of(shop, plan, table)
        value += affinity_share(shop, new_items(shop, move, turn) if enters else shown.items)
        for slot in spread(shop.slots):
            item = moved[slot] = moved_item(shop, plan, move, turn, slot, enters)
            if item != EMPTY:
                value += set_holder(shop, plan, period, item, tag if enters else 0) + loyalty(shop, period, tag, item)
        sync()
        for index in spread(shop.slots * shop.periods if refreshes else 0):
            item, other_period = moved[index // shop.periods], index % shop.periods
            if item != EMPTY:
                plan.worth[other_period * shop.row + item] = worth(shop, plan, other_period, item)
        if enters:
            set_items(shop, shown, new_items(shop, move, turn))
        sync()
    value = block_sum(value)
    if lane() == 0:
        atomic_add(plan.value, 0, value if enters else -value)  # other blocks apply their moves at the same time
    sync()
