"""Tabu search (Glover, 1989) over swaps of one table's items.

One pass of the lanes updates every item's gain and lists those worth a swap; only these are scored against each slot.
"""

from agileopt.kernel import (
    LAUNCH_EFFORT,
    NO_MOVE,
    below,
    block_min,
    block_sum,
    copy,
    fill,
    fork,
    lane,
    publish,
    spread,
    sync,
)
from agileopt.kernel.bits import narrow
from agileopt.kernel.tiles import TILE_BITS, append_marked, spread_in_tile, spread_tiles
from agileopt.problems.display.kernels.shop import (
    EMPTY,
    Shop,
    Table,
    affinity,
    affinity_share,
    set_items,
    set_slot,
    violation,
    violation_change,
)
from agileopt.problems.display.kernels.table import BARRED, LOWEST_GAIN, VALUE_BITS, Bench, swap

SLOT_BITS, ITEM_BITS = 9, 20
SHORTEST_REST, LONGEST_REST = 2, 10  # iterations for which an item that left stays away
SHORTLIST = 4  # items worth scoring against every slot; up to twice as many is as good
MOST_EFFORT = LAUNCH_EFFORT // 2  # of a search, and of the repair before it


def tabu_search(shop: Shop, bench: Bench, table: Table, period: int, iterations: int, stream: int) -> int:
    """Leave the table at the best that was seen, and return its value; NO_MOVE if swaps cannot make it obey the rules."""
    if not _obey_rules(shop, bench, table, period):
        return NO_MOVE
    value = -affinity_share(shop, table.items)  # the gains count each pair twice
    for slot in spread(shop.slots):
        value += bench.gain[table.items[slot]] + BARRED
    value = block_sum(value)
    if iterations == 0:
        return value
    rest = SHORTEST_REST + below(stream, LONGEST_REST - SHORTEST_REST + 1)
    fill(bench.resting, EMPTY)
    cutoff = _weakest_gain(shop, bench, table)
    notch, wanted, last_error = 1 + (abs(cutoff) >> 4), SHORTLIST, 0
    best, turn, newest, second_newest = value, 0, EMPTY, EMPTY
    copy(table.items, bench.best_items)
    listed = _shortlist(shop, bench, 0, 0, cutoff)
    effort = MOST_EFFORT
    for iteration in range(iterations):
        scoring = 3 * shop.slots * (listed + 32)
        effort -= 1000 + (shop.row >> 1) + min(scoring, MOST_EFFORT >> 2)
        if effort < 0:
            break
        held = below(fork(stream, iteration), 3)  # of the newest items, that must stay
        for slot in spread(shop.slots):
            stays = (slot == newest and held > 0) or (slot == second_newest and held > 1)
            bench.leaving_cost[slot] = BARRED if stays else bench.gain[table.items[slot]] + BARRED
        sync()
        is_short = scoring <= MOST_EFFORT >> 2
        move = _best_swap(shop, bench, table, period, listed if is_short else 0)
        # Steer the cutoff towards a list of the wanted length, in notches that grow while it errs the same way.
        is_stuck = move == NO_MOVE and is_short
        wanted = min(shop.item_count, 2 * wanted) if is_stuck else max(SHORTLIST, wanted - 1 - (wanted >> 5))
        error = int(listed > 2 * wanted) - int(listed < wanted)
        notch = (
            min(1 << VALUE_BITS, notch + (notch >> 1) + 1)
            if error * last_error > 0
            else notch - (notch >> 2) * abs(error)
        )
        cutoff, last_error = max(LOWEST_GAIN, min(cutoff + error * notch, -LOWEST_GAIN)), error
        leaving, entering = EMPTY, EMPTY
        if move != NO_MOVE:
            newest, second_newest = move & ((1 << SLOT_BITS) - 1), newest
            leaving, entering = table.items[newest], (move >> SLOT_BITS) & ((1 << ITEM_BITS) - 1)
            value -= move >> (SLOT_BITS + ITEM_BITS)
        sync()
        if lane() == 0:
            if bench.resting[turn] != EMPTY:
                bench.gain[bench.resting[turn]] += BARRED
            bench.resting[turn] = leaving
            if move != NO_MOVE:
                bench.gain[entering] -= BARRED
                set_slot(shop, table, newest, entering)
        turn = turn + 1 if turn + 1 < rest else 0
        listed = _shortlist(shop, bench, max(0, leaving), max(0, entering), cutoff)
        if value > best:
            best = value
            copy(table.items, bench.best_items)
    set_items(shop, table, bench.best_items)
    return best


def _weakest_gain(shop: Shop, bench: Bench, table: Table) -> int:
    weakest = NO_MOVE
    for slot in spread(shop.slots):
        weakest = min(weakest, bench.gain[table.items[slot]] + BARRED)
    weakest = block_min(weakest)
    return weakest - (abs(weakest) >> 3)


def _shortlist(shop: Shop, bench: Bench, leaving: int, entering: int, cutoff: int) -> int:
    """Apply a swap to the gains, and list the items whose gain then reaches the cutoff."""
    pairs, unit, least = shop.affinities, narrow(shop.affinities.unit), narrow(cutoff)
    publish(bench.listed_count, 0, 0)
    gone, come = leaving * shop.row, entering * shop.row
    if len(pairs.compact) > 0:
        for item in spread(shop.row):
            bench.gain[item] += unit * (pairs.compact[come + item] - pairs.compact[gone + item])
    elif len(pairs.first) == 0:
        for item in spread(shop.row):
            bench.gain[item] += pairs.values[come + item] - pairs.values[gone + item]
    else:
        for sign, moved in (-1, leaving), (1, entering):
            for offset in spread(pairs.first[moved + 1] - pairs.first[moved]):
                bench.gain[pairs.other[pairs.first[moved] + offset]] += sign * pairs.values[pairs.first[moved] + offset]
            sync()
    sync()
    for tile in spread_tiles(shop.row >> TILE_BITS):
        first, mask = tile << TILE_BITS, 0
        for place in spread_in_tile():
            mask |= int(bench.gain[first + place] >= least) << place
        append_marked(bench.listed, bench.listed_count, first, mask)
    sync()
    return bench.listed_count[0]


def _best_swap(shop: Shop, bench: Bench, table: Table, period: int, listed: int) -> int:
    """Return the least loss from a swap within the rules, with its item and its slot in the low bits."""
    move = (BARRED >> 1) << (SLOT_BITS + ITEM_BITS)
    for index in spread(listed):
        item = bench.listed[index]
        for slot in range(shop.slots):
            leaving = table.items[slot]
            loss = bench.leaving_cost[slot] + affinity(shop, leaving, item) - bench.gain[item]
            key = (((loss << ITEM_BITS) | item) << SLOT_BITS) | slot
            if key < move and violation_change(shop, table, period, leaving, item) == 0:
                move = key
    move = block_min(move)
    return move if move < (BARRED >> 1) << (SLOT_BITS + ITEM_BITS) else NO_MOVE


def _obey_rules(shop: Shop, bench: Bench, table: Table, period: int) -> bool:
    """Make the swaps that most reduce the violation, and of those the least costly. Return whether none is left."""
    span = max(1, min(shop.slots, MOST_EFFORT // (8 * shop.item_count)))  # of the slots that a round tries
    for turn in range(min(2 * shop.slots, 1 + MOST_EFFORT // (span * shop.item_count))):
        if violation(shop, table, period) == 0:
            return True
        least, move = 0, NO_MOVE
        for offset in range(span):
            slot = (turn * span + offset) % shop.slots
            leaving = table.items[slot]
            for item in spread(shop.item_count):
                if bench.gain[item] >= LOWEST_GAIN:
                    change = violation_change(shop, table, period, leaving, item)
                    key = (
                        (((bench.gain[leaving] + BARRED - bench.gain[item]) << ITEM_BITS) | item) << SLOT_BITS
                    ) | slot
                    if change < least or (change == least and key < move):
                        least, move = change, key
        overall = block_min(least)
        if overall == 0 and span == shop.slots:
            return False
        move = block_min(move if least == overall else NO_MOVE)
        if overall < 0:
            swap(shop, bench, table, move & ((1 << SLOT_BITS) - 1), (move >> SLOT_BITS) & ((1 << ITEM_BITS) - 1))
    return violation(shop, table, period) == 0
