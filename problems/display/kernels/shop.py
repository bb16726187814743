"""The instance as the kernels see it, in integers. Tables are numbered through all periods."""

from typing import NamedTuple

from agileopt.kernel import Vector, part, spread

RATE_BITS = 28  # binary places of the factors by which attractiveness changes
EMPTY = -1  # in a slot, in place of an item


class Affinities(NamedTuple):
    """A matrix with padded rows, in `compact` or `values`; or else compressed sparse rows, in the last three fields.

    What is not used is empty, so that all forms share one compiled kernel.
    """

    compact: Vector  # of int16: half the memory, and so nearly twice the speed
    unit: int  # the value of a 1 in `compact`
    values: Vector
    first: Vector  # by item: where its pairs begin in `other` and `values`
    other: Vector  # by pair: the other item, in rising order


class Shop(NamedTuple):
    item_count: int
    row_length: int  # of any array by item: the items, padded to whole tiles
    periods: int
    tables: int  # in one period
    slots: int
    affinities: Affinities
    attractiveness: Vector  # by item, in the first period
    after_showing: int  # the factor on attractiveness after a period on display, with RATE_BITS binary places
    after_resting: int  # the factor after a period off
    floor: int
    ceiling: int
    collection: Vector
    collection_count: int
    min_per_collection: int
    expensive: Vector
    min_expensive: int
    margin: Vector
    min_margin: Vector  # by period
    previous_holder: Vector  # as `Plan.holder`, of the plan that the solve starts from; empty if changes are free
    change_price: int


def items_of(shop: Shop, items: Vector, table: int) -> Vector:
    return part(items, table * shop.slots, shop.slots)


def affinity(shop: Shop, item: int, other: int) -> int:
    pairs = shop.affinities
    if len(pairs.compact) > 0:
        return pairs.compact[item * shop.row_length + other] * pairs.unit
    if len(pairs.first) == 0:
        return pairs.values[item * shop.row_length + other]
    low, high = pairs.first[item], pairs.first[item + 1]
    while low < high:  # ends: the range halves
        middle = (low + high) >> 1
        if pairs.other[middle] == other:
            return pairs.values[middle]
        low, high = (middle + 1, high) if pairs.other[middle] < other else (low, middle)
    return 0


def affinity_share(shop: Shop, items: Vector) -> int:
    """Return this lane's share of the sum over a table's pairs."""
    share = 0
    for slot in spread(shop.slots):
        for other in range(slot):
            share += affinity(shop, items[slot], items[other])
    return share


def next_attractiveness(shop: Shop, attractiveness: int, shown: bool) -> int:
    if shown:
        return max(shop.floor, (attractiveness * shop.after_showing) >> RATE_BITS)
    return min(shop.ceiling, (attractiveness * shop.after_resting) >> RATE_BITS)


def holder_tag(shop: Shop, table: int) -> int:
    """Return how `Plan.holder` names a table: by its number within its period, from 1."""
    return 1 + table % shop.tables


def stability_bonus(shop: Shop, period: int, tag: int, item: int) -> int:
    """Return the change price that is saved if an item stays where the previous plan has it."""
    stays = len(shop.previous_holder) > 0 and shop.previous_holder[period * shop.row_length + item] == tag
    return shop.change_price if stays else 0
