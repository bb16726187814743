"""The construction of a standard GRASP (Feo and Resende, 1995), for one table.

A slot takes a uniformly random item of the restricted candidate list: those whose gain is at least
highest − α (highest − lowest), over the items that the slot may take. As in the biased construction, those are only the
items of collections that are short, once the empty slots are just enough for them. The gains and the table's counts stay
up to date, and a slot costs three passes over the catalogue.
"""

from agileopt.kernel import NO_MOVE, block_max, block_min, fork, index_of, spread
from agileopt.problems.display.kernels.gains import LOWEST_GAIN, Scratch, insert_item
from agileopt.problems.display.kernels.repair import random_key
from agileopt.problems.display.kernels.shop import Shop
from agileopt.problems.display.kernels.table import Table, collection_shortfall, lacks_collection_of

ALPHA_PERCENT = 10  # of the range of gains: α = 0.1 in table 3 of Marmol et al.


def fill_from_restricted_list(shop: Shop, scratch: Scratch, table: Table, stream: int) -> None:
    """Fill an empty table whose gains are freshly loaded."""
    for slot in range(shop.slots):
        any_collection, item = collection_shortfall(shop, table) < shop.slots - slot, NO_MOVE
        # If the collections that are short have no free item, any will do. A repair follows.
        while item == NO_MOVE:  # ends: there are no fewer items than slots
            item, any_collection = _drawn_item(shop, scratch, table, any_collection, fork(stream, slot)), True
        insert_item(shop, scratch, table, slot, item)


def _drawn_item(shop: Shop, scratch: Scratch, table: Table, any_collection: bool, stream: int) -> int:
    """Return a random item of the restricted list, or NO_MOVE if it is empty."""
    lowest, highest = -LOWEST_GAIN, LOWEST_GAIN
    for item in spread(shop.item_count):
        if scratch.gain[item] >= LOWEST_GAIN and (any_collection or lacks_collection_of(shop, table, item)):
            lowest, highest = min(lowest, scratch.gain[item]), max(highest, scratch.gain[item])
    lowest, highest = block_min(lowest), block_max(highest)
    threshold, choice = highest - (highest - lowest) * ALPHA_PERCENT // 100, NO_MOVE
    for item in spread(shop.item_count):
        if scratch.gain[item] >= threshold and (any_collection or lacks_collection_of(shop, table, item)):
            choice = min(choice, random_key(stream, item))
    choice = block_min(choice)
    return choice if choice == NO_MOVE else index_of(choice)
