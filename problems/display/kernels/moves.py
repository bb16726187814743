"""A move: new items for one or two tables. It is priced without a change to the plan, and applied if accepted.

A move's words are its first table, its second (the first again if there is only one), and then their new items. `side`
is 0 for the first table and 1 for the second. The price is exact: where the tables lie in different periods, it counts
what one's items do to their own marginal values in the other. A move is applied in two halves, removals and then
insertions, so that in a team one move may give up an item while another takes it for a different period.
"""

from agileopt.kernel import Vector, atomic_add, block_sum, fill, lane, part, spread, sync
from agileopt.problems.display.kernels.gains import EXCLUDED, LOWEST_GAIN, Scratch, load_gains
from agileopt.problems.display.kernels.plan import (
    NOT_SHOWN,
    Plan,
    marginal_value,
    marginal_value_if,
    set_holder,
    table_of,
)
from agileopt.problems.display.kernels.shop import EMPTY, Shop, affinity_share, holder_tag, items_of, stability_bonus
from agileopt.problems.display.kernels.table import set_items, set_slot

MOST_TABLES = 2  # of a move, and so the words before its items


def move_length(shop: Shop) -> int:
    return MOST_TABLES * (1 + shop.slots)


def table_count(move: Vector) -> int:
    return 1 if move[0] == move[1] else 2


def new_items(shop: Shop, move: Vector, side: int) -> Vector:
    return part(move, MOST_TABLES + side * shop.slots, shop.slots)


def load_move_gains(shop: Shop, plan: Plan, scratch: Scratch, move: Vector, side: int, may_cache: bool) -> int:
    """Load the gains for one of a move's tables, and return the value that its present items add.

    For the first table, the second counts as empty. For the second, the first holds its new items.
    """
    table, other = move[side], move[1 - side]
    period, tag, other_period = table // shop.tables, holder_tag(shop, table), other // shop.tables
    present = items_of(shop, plan.items, table)
    load_gains(shop, plan, scratch, table, may_cache)
    value = affinity_share(shop, present) + (_gain_share(shop, scratch, present) if side == 1 else 0)
    # The other table's present items count as not shown there; then, for the second table, its new items as shown.
    for shown in range(0 if other == table else 1 + side):
        items = new_items(shop, move, 0) if shown else items_of(shop, plan.items, other)
        # Another lane may just have read or written the gain of the same item.
        sync()
        for slot in spread(shop.slots):
            item = items[slot]
            holder = plan.holder[period * shop.row_length + item]
            is_taken = shown > 0 if other_period == period else holder != NOT_SHOWN and holder != tag
            gain = marginal_value_if(shop, plan, period, item, other_period, shown > 0)
            scratch.gain[item] = gain + stability_bonus(shop, period, tag, item) - EXCLUDED * is_taken
    sync()
    share = _gain_share(shop, scratch, present) if side == 0 else 0
    return block_sum(value + share)


def _gain_share(shop: Shop, scratch: Scratch, items: Vector) -> int:
    share = 0
    for slot in spread(shop.slots):
        share += scratch.gain[items[slot]]
    return share


def start_candidate(shop: Shop, scratch: Scratch, items: Vector, extra_item: int, extra_slot: int) -> None:
    """Start the candidate table from those items that are free. An extra item, unless EMPTY, takes a slot if free too."""
    candidate = scratch.candidate
    fill(candidate.items, EMPTY)
    fill(candidate.collection_counts, 0)
    sync()
    if lane() == 0:
        candidate.expensive_count[0] = candidate.margin[0] = 0
        for slot in range(shop.slots):
            if items[slot] != EMPTY and scratch.gain[items[slot]] >= LOWEST_GAIN:
                set_slot(shop, candidate, slot, items[slot])
                extra_item = EMPTY if items[slot] == extra_item else extra_item
        if extra_item != EMPTY and scratch.gain[extra_item] >= LOWEST_GAIN:
            set_slot(shop, candidate, extra_slot, extra_item)
    sync()


def moved_item(shop: Shop, plan: Plan, move: Vector, side: int, slot: int, enters: bool) -> int:
    """Return the new item of a slot if it enters the table, or else the present one if it leaves; EMPTY if it stays."""
    present, new = items_of(shop, plan.items, move[side]), new_items(shop, move, side)
    item, others = (new[slot], present) if enters else (present[slot], new)
    stays = False
    for other in range(shop.slots):
        stays |= others[other] == item
    return EMPTY if stays else item


def apply_half(shop: Shop, plan: Plan, scratch: Scratch, move: Vector, enters: bool, refreshes: bool) -> None:
    """Remove the items that leave or, after that, insert those that enter. Only these items' entries are touched.

    If it `refreshes`, their marginal values are computed again at once, since a team's proposals may not cache them.
    """
    value, moved = 0, scratch.best_items
    for side in range(table_count(move)):
        table = move[side]
        period, tag, shown = table // shop.tables, holder_tag(shop, table), table_of(shop, plan, table)
        value += affinity_share(shop, new_items(shop, move, side) if enters else shown.items)
        for slot in spread(shop.slots):
            item = moved[slot] = moved_item(shop, plan, move, side, slot, enters)
            if item != EMPTY:
                value += set_holder(shop, plan, period, item, tag if enters else NOT_SHOWN)
                value += stability_bonus(shop, period, tag, item)
        # All lanes must see `moved` and the new holders.
        sync()
        for index in spread(shop.slots * shop.periods if refreshes else 0):
            item, other_period = moved[index // shop.periods], index % shop.periods
            if item != EMPTY:
                fresh = marginal_value(shop, plan, other_period, item)
                plan.marginal_values[other_period * shop.row_length + item] = fresh
        if enters:
            set_items(shop, shown, new_items(shop, move, side))
        # The second table overwrites `moved`, and may read these marginal values.
        sync()
    value = block_sum(value)
    if lane() == 0:
        atomic_add(plan.value, 0, value if enters else -value)  # other blocks apply their moves at the same time
    sync()
