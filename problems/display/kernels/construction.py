"""Biased-randomized construction of one table (Marmol, Martins, Hatami, Juan and Fernandez, 2020, pseudocode 1).

Each empty slot takes the item at a geometric position in the list of items by falling gain. Once the empty slots are
only just enough for what the rules still call for, the list holds only such items. The gains and the table's counts stay
up to date. The list is never sorted: position k costs k + 1 passes over the catalogue, and k is nearly always 0.
"""

from typing import NamedTuple

from agileopt.kernel import NO_MOVE, Vector, block_min, fork, geometric, index_of, pack, spread
from agileopt.problems.display.kernels.gains import LOWEST_GAIN, Scratch, insert_item, update_gains
from agileopt.problems.display.kernels.shop import EMPTY, Shop
from agileopt.problems.display.kernels.table import Table, collection_shortfall, lacks_collection_of

NO_BIAS = -1  # as a level of β: always take the first of the list
BEFORE_FIRST = -NO_MOVE  # a key below that of any item


class Bias(NamedTuple):
    thresholds: Vector
    level: int  # of β, or NO_BIAS
    meets_price_rule: bool  # else only the collections' minimum is met on the way


def fill_table(shop: Shop, scratch: Scratch, table: Table, bias: Bias, stream: int) -> None:
    """Count the table's items into freshly loaded gains, and fill its empty slots."""
    empty = 0
    for slot in range(shop.slots):
        if table.items[slot] == EMPTY:
            empty += 1
        else:
            update_gains(shop, scratch, table.items[slot], 1)
    for slot in range(shop.slots):
        if table.items[slot] == EMPTY:
            position = 0 if bias.level < 0 else geometric(fork(stream, slot), bias.thresholds, bias.level)
            item = _ranked_item(shop, scratch, table, empty, bias.meets_price_rule, position)
            insert_item(shop, scratch, table, slot, item)
            empty -= 1


def _ranked_item(shop: Shop, scratch: Scratch, table: Table, empty: int, meets_price_rule: bool, position: int) -> int:
    """Return the item at a position in the list, or its last.

    If the list is empty, the price rule is dropped, and then the collections' rule. A repair follows in any case.
    """
    any_collection = collection_shortfall(shop, table) < empty
    any_price = not meets_price_rule or shop.min_expensive - table.expensive_count[0] < empty
    previous = BEFORE_FIRST
    while position >= 0:  # ends: a turn passes an item, or drops a filter until some item is left
        choice, highest = NO_MOVE, LOWEST_GAIN
        for item in spread(shop.item_count):
            if scratch.gain[item] > highest and pack(-scratch.gain[item], item) > previous:
                wanted = any_collection or lacks_collection_of(shop, table, item)
                if wanted and (any_price or shop.expensive[item]):
                    choice, highest = pack(-scratch.gain[item], item), scratch.gain[item]
        choice = block_min(choice)
        if choice != NO_MOVE:
            previous, position = choice, position - 1
        elif previous != BEFORE_FIRST:
            break
        else:
            any_collection, any_price = any_collection or any_price, True
    return index_of(previous)
