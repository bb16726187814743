"""The instance as the kernels see it, and a run's plan. Tables are numbered through all periods."""

from typing import NamedTuple

from agileopt.kernel import NO_MOVE, Vector, block_sum, copy, lane, publish, spread, sync

RATE_BITS = 28
EMPTY = -1
STALE = 0  # as a worth: it must be worked out anew. A true worth of 0 always is
VIOLATED_BITS = 61  # a score from here up is a violation; one below 0 is minus a feasible plan's value
MISSING_ITEM = 1 << 40  # as a violation, it weighs as much as the greatest margin


class Affinities(NamedTuple):
    """Either `values` is a matrix with padded rows, or `first` and `other` list each item's pairs in order."""

    values: Vector
    unit: int  # what a 1 in `values` is worth
    first: Vector
    other: Vector


class Shop(NamedTuple):
    item_count: int
    row: int  # the items, padded to whole tiles
    periods: int
    tables: int  # in one period
    slots: int
    affinities: Affinities
    attractiveness: Vector
    after_showing: int  # factors, as fractions of 2^28
    after_resting: int
    floor: int
    ceiling: int
    collection: Vector
    collection_count: int
    min_per_collection: int
    expensive: Vector
    min_expensive: int
    margin: Vector
    min_margin: Vector  # by period
    home: Vector  # as `Plan.holder`, of an earlier plan; empty if changing that has no price
    change_price: int


class Plan(NamedTuple):
    items: Vector  # [table, slot]
    holder: Vector  # [period, item]: 1 + the table of that period that shows it, or 0
    worth: Vector  # [period, item]: what showing it then adds to the whole horizon, given its other showings
    collection_counts: Vector  # [table, collection]
    expensive_counts: Vector
    margins: Vector
    value: Vector
    violation: Vector
    best: Vector
    best_score: Vector


def affinity(shop: Shop, item: int, other: int) -> int:
    pairs = shop.affinities
    if len(pairs.first) == 0:
        return pairs.values[item * shop.row + other] * pairs.unit
    low, high = pairs.first[item], pairs.first[item + 1]
    while low < high:
        middle = (low + high) >> 1
        if pairs.other[middle] == other:
            return pairs.values[middle] * pairs.unit
        low, high = (middle + 1, high) if pairs.other[middle] < other else (low, middle)
    return 0


def aged(shop: Shop, attractiveness: int, shown: bool) -> int:
    if shown:
        return max(shop.floor, (attractiveness * shop.after_showing) >> RATE_BITS)
    return min(shop.ceiling, (attractiveness * shop.after_resting) >> RATE_BITS)


def worth(shop: Shop, plan: Plan, period: int, item: int) -> int:
    """Return an item's attractiveness in a period, less what showing it then takes from its later showings."""
    known = plan.worth[period * shop.row + item]
    if known != STALE:
        return known
    known = shop.attractiveness[item]
    for earlier in range(period):
        known = aged(shop, known, plan.holder[earlier * shop.row + item] != 0)
    worn, rested = aged(shop, known, True), aged(shop, known, False)
    for later in range(period + 1, shop.periods):
        shown = plan.holder[later * shop.row + item] != 0
        known += worn - rested if shown else 0
        worn, rested = aged(shop, worn, shown), aged(shop, rested, shown)
    plan.worth[period * shop.row + item] = known
    return known


def loyalty(shop: Shop, table: int, period: int, item: int) -> int:
    """Return the price that is saved if an item stays where the earlier plan has it."""
    stays = len(shop.home) > 0 and shop.home[period * shop.row + item] == 1 + table - period * shop.tables
    return shop.change_price if stays else 0


def violation(shop: Shop, plan: Plan, table: int, period: int) -> int:
    missing = max(0, shop.min_expensive - plan.expensive_counts[table])
    for collection in range(shop.collection_count):
        missing += max(0, shop.min_per_collection - plan.collection_counts[table * shop.collection_count + collection])
    return missing * MISSING_ITEM + max(0, shop.min_margin[period] - plan.margins[table])


def violation_change(shop: Shop, plan: Plan, table: int, period: int, leaving: int, entering: int) -> int:
    lacking = shop.min_expensive - plan.expensive_counts[table]
    missing = max(0, lacking + shop.expensive[leaving] - shop.expensive[entering]) - max(0, lacking)
    if shop.collection[leaving] != shop.collection[entering]:
        counts = table * shop.collection_count
        missing += int(plan.collection_counts[counts + shop.collection[leaving]] <= shop.min_per_collection)
        missing -= int(plan.collection_counts[counts + shop.collection[entering]] < shop.min_per_collection)
    short = shop.min_margin[period] - plan.margins[table]
    return missing * MISSING_ITEM + max(0, short + shop.margin[leaving] - shop.margin[entering]) - max(0, short)


def set_slot(shop: Shop, plan: Plan, table: int, slot: int, item: int) -> None:
    """Put an item, or EMPTY, on a lifted table. For one lane."""
    for sign, counted in (-1, plan.items[table * shop.slots + slot]), (1, item):
        if counted != EMPTY:
            plan.collection_counts[table * shop.collection_count + shop.collection[counted]] += sign
            plan.expensive_counts[table] += sign * shop.expensive[counted]
            plan.margins[table] += sign * shop.margin[counted]
    plan.items[table * shop.slots + slot] = item


def lift(shop: Shop, plan: Plan, table: int) -> None:
    """Take a full table out of the plan's value, and free its items. They stay in their slots."""
    _count(shop, plan, table, -1)


def commit(shop: Shop, plan: Plan, table: int) -> None:
    """Make a lifted table, now full, part of the plan."""
    _count(shop, plan, table, 1)


def _count(shop: Shop, plan: Plan, table: int, sign: int) -> None:
    period, first, value = table // shop.tables, table * shop.slots, 0
    sync()
    for slot in spread(shop.slots):
        item = plan.items[first + slot]
        own = worth(shop, plan, period, item)
        value += own + loyalty(shop, table, period, item)
        for other in range(slot):
            value += affinity(shop, item, plan.items[first + other])
        plan.holder[period * shop.row + item] = 1 + table - period * shop.tables if sign > 0 else 0
        for other in range(shop.periods):
            plan.worth[other * shop.row + item] = own if other == period else STALE
    value = block_sum(value)
    if lane() == 0:
        plan.value[0] += sign * value
        plan.violation[0] += sign * (-(-violation(shop, plan, table, period) >> 12))
    sync()


def replace_items(shop: Shop, plan: Plan, table: int, source: Vector, first: int) -> None:
    """Fill a lifted table from `source[first:]`, leaving a slot empty if its item is on another table."""
    holders = table // shop.tables * shop.row
    sync()
    if lane() == 0:
        for slot in range(shop.slots):
            item = source[first + slot]
            set_slot(shop, plan, table, slot, item if item != EMPTY and plan.holder[holders + item] == 0 else EMPTY)
    sync()


def start_plan(plan: Plan) -> None:
    for slot in spread(len(plan.items)):
        plan.items[slot] = EMPTY
    publish(plan.best_score, 0, NO_MOVE)


def score(plan: Plan) -> int:
    return (1 << VIOLATED_BITS) + plan.violation[0] if plan.violation[0] > 0 else -plan.value[0]


def keep_if_best(plan: Plan) -> None:
    if score(plan) < plan.best_score[0]:
        copy(plan.items, plan.best)
        publish(plan.best_score, 0, score(plan))
