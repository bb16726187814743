"""Work on one lifted table, with every item's gain from joining it kept as a vector."""

from typing import NamedTuple

from agileopt.kernel import NO_MOVE, Vector, block_min, fork, geometric, index_of, lane, pack, spread, sync
from agileopt.kernel.bits import narrow
from agileopt.problems.display.kernels.shop import EMPTY, Plan, Shop, loyalty, set_slot, worth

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
    saved: Vector  # the items of the tables that a step may have to put back


def load_gains(shop: Shop, plan: Plan, bench: Bench, table: int) -> None:
    period = table // shop.tables
    for item in spread(shop.item_count):
        bench.gain[item] = worth(shop, plan, period, item) - (BARRED if plan.holder[period * shop.row + item] else 0)
    for item in spread(shop.item_count if len(shop.home) > 0 else 0):
        bench.gain[item] += loyalty(shop, table, period, item)
    for item in spread(shop.row - shop.item_count):
        bench.gain[shop.item_count + item] = -BARRED
    for slot in range(shop.slots):
        if plan.items[table * shop.slots + slot] != EMPTY:
            join(shop, bench, plan.items[table * shop.slots + slot], 1)
    sync()


def join(shop: Shop, bench: Bench, item: int, sign: int) -> None:
    """Count an item as on the table or, with a sign of -1, as off it again."""
    pairs, unit = shop.affinities, narrow(sign * shop.affinities.unit)
    sync()
    if len(pairs.first) == 0:
        for other in spread(shop.row):
            bench.gain[other] += unit * pairs.values[item * shop.row + other]
    else:
        for offset in spread(pairs.first[item + 1] - pairs.first[item]):
            bench.gain[pairs.other[pairs.first[item] + offset]] += unit * pairs.values[pairs.first[item] + offset]
    sync()
    if lane() == 0:
        bench.gain[item] -= sign * BARRED
    sync()


class Bias(NamedTuple):
    thresholds: Vector
    level: int  # of β; -1 is greedy
    minds_price: bool  # else only the collections' minimum is met on the way


def fill_table(shop: Shop, plan: Plan, bench: Bench, table: int, bias: Bias, stream: int) -> None:
    """Fill the empty slots from a geometric position in the list of gains, leaving room for what the rules call for."""
    empty = 0
    for slot in range(shop.slots):
        empty += int(plan.items[table * shop.slots + slot] == EMPTY)
    for slot in range(shop.slots):
        if plan.items[table * shop.slots + slot] == EMPTY:
            position = 0 if bias.level < 0 else geometric(fork(stream, slot), bias.thresholds, bias.level)
            item = _ranked_item(shop, plan, bench, table, empty, bias.minds_price, position)
            join(shop, bench, item, 1)
            if lane() == 0:
                set_slot(shop, plan, table, slot, item)
            sync()
            empty -= 1


def _ranked_item(shop: Shop, plan: Plan, bench: Bench, table: int, empty: int, minds_price: bool, position: int) -> int:
    """Return the item at a position in the list, or its last. If no item suits the rules, any will do for now."""
    counts, lacking = table * shop.collection_count, 0
    for collection in range(shop.collection_count):
        lacking += max(0, shop.min_per_collection - plan.collection_counts[counts + collection])
    any_collection = lacking < empty
    any_price = not minds_price or shop.min_expensive - plan.expensive_counts[table] < empty
    previous = -NO_MOVE
    while position >= 0:
        choice, highest = NO_MOVE, LOWEST_GAIN
        for item in spread(shop.item_count):
            if bench.gain[item] > highest and pack(-bench.gain[item], item) > previous:
                wanted = (
                    any_collection or plan.collection_counts[counts + shop.collection[item]] < shop.min_per_collection
                )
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


def swap(shop: Shop, plan: Plan, bench: Bench, table: int, slot: int, item: int) -> None:
    join(shop, bench, plan.items[table * shop.slots + slot], -1)
    join(shop, bench, item, 1)
    if lane() == 0:
        set_slot(shop, plan, table, slot, item)
    sync()
