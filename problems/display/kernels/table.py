"""Work on a draft or a lifted table, with every item's gain from joining it kept as a vector."""

from typing import NamedTuple

from agileopt.kernel import (
    LAUNCH_EFFORT,
    NO_MOVE,
    Vector,
    block_min,
    fork,
    geometric,
    index_of,
    lane,
    pack,
    part,
    spread,
    sync,
)
from agileopt.kernel.bits import narrow
from agileopt.problems.display.kernels.shop import (
    EMPTY,
    STALE,
    Plan,
    Shop,
    Table,
    commit_effort,
    holder_tag,
    loyalty,
    set_slot,
    worth,
)

VALUE_BITS = 28  # no gain is this large
BARRED = 1 << 30  # taken from the gain of an item that is on a table, or that may not come back yet
LOWEST_GAIN = -(1 << VALUE_BITS)


class Bench(NamedTuple):
    """Scratch."""

    gain: Vector  # by item: its worth, plus its affinity to the table's items
    listed: Vector
    listed_count: Vector
    leaving_cost: Vector  # by slot
    best_items: Vector
    resting: Vector  # a ring of the items that left last
    draft: Table


def load_gains(shop: Shop, plan: Plan, bench: Bench, table: int, may_cache: bool) -> None:
    """Set the gains for a table as if it were empty. Only a run that has the plan to itself may cache worths in it."""
    period, tag, any_stale = table // shop.tables, holder_tag(shop, table), False
    worths, holders = part(plan.worth, period * shop.row, shop.row), part(plan.holder, period * shop.row, shop.row)
    sync()
    for item in spread(shop.item_count):
        bench.gain[item] = worths[item] - BARRED * ((holders[item] != 0) & (holders[item] != narrow(tag)))
        any_stale |= worths[item] == STALE
    for item in spread(shop.item_count if any_stale else 0):
        if worths[item] == STALE:
            found = worth(shop, plan, period, item)
            bench.gain[item] += found
            if may_cache:
                worths[item] = found
    for item in spread(shop.item_count if len(shop.home) > 0 else 0):
        bench.gain[item] += loyalty(shop, period, tag, item)
    for item in spread(shop.row - shop.item_count):
        bench.gain[shop.item_count + item] = -BARRED
    sync()


def join(shop: Shop, bench: Bench, item: int, sign: int) -> None:
    """Count an item as on the table or, with a sign of -1, as off it again."""
    pairs, unit = shop.affinities, narrow(sign * shop.affinities.unit)
    sync()
    if len(pairs.compact) > 0:
        for other in spread(shop.row):
            bench.gain[other] += unit * pairs.compact[item * shop.row + other]
    elif len(pairs.first) == 0:
        for other in spread(shop.row):
            bench.gain[other] += narrow(sign) * pairs.values[item * shop.row + other]
    else:
        for offset in spread(pairs.first[item + 1] - pairs.first[item]):
            bench.gain[pairs.other[pairs.first[item] + offset]] += sign * pairs.values[pairs.first[item] + offset]
    sync()
    if lane() == 0:
        bench.gain[item] -= sign * BARRED
    sync()


class Bias(NamedTuple):
    thresholds: Vector
    level: int  # of β; -1 is greedy
    minds_price: bool  # else only the collections' minimum is met on the way


def most_filled(shop: Shop) -> int:
    """Return how many slots one step may fill, each by a pass over the catalogue."""
    return 1 + LAUNCH_EFFORT // (2 * shop.row)


def build_effort(shop: Shop, table: int) -> int:
    """Of a table from nothing. The first of a period works out every item's worth."""
    worths = shop.row * shop.periods if table % shop.tables == 0 else 0
    return worths + 2 * commit_effort(shop) + shop.slots * (5 * shop.row + 3000)


def fill_table(shop: Shop, bench: Bench, table: Table, bias: Bias, stream: int) -> None:
    """Count the table's items into freshly loaded gains, and fill its empty slots.

    Each takes the item at a geometric position in the list of gains, leaving room for what the rules call for.
    """
    empty = 0
    for slot in range(shop.slots):
        if table.items[slot] == EMPTY:
            empty += 1
        else:
            join(shop, bench, table.items[slot], 1)
    for slot in range(shop.slots):
        if table.items[slot] == EMPTY:
            position = 0 if bias.level < 0 else geometric(fork(stream, slot), bias.thresholds, bias.level)
            item = _ranked_item(shop, bench, table, empty, bias.minds_price, position)
            join(shop, bench, item, 1)
            if lane() == 0:
                set_slot(shop, table, slot, item)
            sync()
            empty -= 1


def _ranked_item(shop: Shop, bench: Bench, table: Table, empty: int, minds_price: bool, position: int) -> int:
    """Return the item at a position in the list, or its last. If no item suits the rules, any will do for now."""
    lacking = 0
    for collection in range(shop.collection_count):
        lacking += max(0, shop.min_per_collection - table.collection_counts[collection])
    any_collection = lacking < empty
    any_price = not minds_price or shop.min_expensive - table.expensive_count[0] < empty
    previous = -NO_MOVE
    while position >= 0:
        choice, highest = NO_MOVE, LOWEST_GAIN
        for item in spread(shop.item_count):
            if bench.gain[item] > highest and pack(-bench.gain[item], item) > previous:
                wanted = any_collection or table.collection_counts[shop.collection[item]] < shop.min_per_collection
                if wanted and (any_price or shop.expensive[item]):
                    choice, highest = pack(-bench.gain[item], item), bench.gain[item]
        choice = block_min(choice)
        if choice != NO_MOVE:
            previous, position = choice, position - 1
        elif previous != -NO_MOVE:
            break
        else:
            any_collection, any_price = any_collection or any_price, True
    return index_of(previous)


def swap(shop: Shop, bench: Bench, table: Table, slot: int, item: int) -> None:
    join(shop, bench, table.items[slot], -1)
    join(shop, bench, item, 1)
    if lane() == 0:
        set_slot(shop, table, slot, item)
    sync()
