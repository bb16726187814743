"""The instance as the kernels see it, and a run's plan. Tables are numbered through all periods."""

from typing import NamedTuple

from agileopt.kernel import NO_MOVE, Vector, block_sum, copy, lane, part, publish, spread, sync

RATE_BITS = 28
EMPTY = -1
NO_PERIOD = -1
STALE = 0  # as a worth: it must be worked out anew. A true worth of 0 always is
VIOLATED_BITS = 61  # a score from here up is a violation; one below 0 is minus a feasible plan's value
MISSING_ITEM = 1 << 40  # as a violation, it weighs as much as the greatest margin


class Affinities(NamedTuple):
    """A matrix with padded rows, in `compact` or `values`; or else `first` and `other` list each item's pairs in order.

    What is not used is empty, so that all forms share one compiled kernel.
    """

    compact: Vector  # of int16: half the memory, and so nearly twice the speed
    unit: int  # what a 1 in `compact` is worth
    values: Vector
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


class Table(NamedTuple):
    """A table's items and what the rules count of them: a view of a plan's table, or a draft for one."""

    items: Vector
    collection_counts: Vector
    expensive_count: Vector
    margin: Vector


def table_of(shop: Shop, plan: Plan, table: int) -> Table:
    return Table(
        items_of(shop, plan.items, table),
        part(plan.collection_counts, table * shop.collection_count, shop.collection_count),
        part(plan.expensive_counts, table, 1),
        part(plan.margins, table, 1),
    )


def items_of(shop: Shop, items: Vector, table: int) -> Vector:
    return part(items, table * shop.slots, shop.slots)


def affinity(shop: Shop, item: int, other: int) -> int:
    pairs = shop.affinities
    if len(pairs.compact) > 0:
        return pairs.compact[item * shop.row + other] * pairs.unit
    if len(pairs.first) == 0:
        return pairs.values[item * shop.row + other]
    low, high = pairs.first[item], pairs.first[item + 1]
    while low < high:
        middle = (low + high) >> 1
        if pairs.other[middle] == other:
            return pairs.values[middle]
        low, high = (middle + 1, high) if pairs.other[middle] < other else (low, middle)
    return 0


def aged(shop: Shop, attractiveness: int, shown: bool) -> int:
    if shown:
        return max(shop.floor, (attractiveness * shop.after_showing) >> RATE_BITS)
    return min(shop.ceiling, (attractiveness * shop.after_resting) >> RATE_BITS)


def affinity_share(shop: Shop, items: Vector) -> int:
    """Return this lane's share of the sum over a table's pairs."""
    share = 0
    for slot in spread(shop.slots):
        for other in range(slot):
            share += affinity(shop, items[slot], items[other])
    return share


def worth(shop: Shop, plan: Plan, period: int, item: int) -> int:
    """Return an item's attractiveness in a period, less what showing it then takes from its later showings."""
    return worth_if(shop, plan, period, item, NO_PERIOD, False)


def worth_if(shop: Shop, plan: Plan, period: int, item: int, other_period: int, shown_then: bool) -> int:
    """Return what an item would be worth if it were shown in another period, or were not."""
    total = shop.attractiveness[item]
    for earlier in range(period):
        shown = shown_then if earlier == other_period else plan.holder[earlier * shop.row + item] != 0
        total = aged(shop, total, shown)
    worn, rested = aged(shop, total, True), aged(shop, total, False)
    for later in range(period + 1, shop.periods):
        shown = shown_then if later == other_period else plan.holder[later * shop.row + item] != 0
        total += worn - rested if shown else 0
        worn, rested = aged(shop, worn, shown), aged(shop, rested, shown)
    return total


def holder_tag(shop: Shop, table: int) -> int:
    """Return how `Plan.holder` names a table."""
    return 1 + table % shop.tables


def loyalty(shop: Shop, period: int, tag: int, item: int) -> int:
    """Return the price that is saved if an item stays where the earlier plan has it."""
    return shop.change_price if len(shop.home) > 0 and shop.home[period * shop.row + item] == tag else 0


def violation(shop: Shop, table: Table, period: int) -> int:
    missing = max(0, shop.min_expensive - table.expensive_count[0])
    for collection in range(shop.collection_count):
        missing += max(0, shop.min_per_collection - table.collection_counts[collection])
    return missing * MISSING_ITEM + max(0, shop.min_margin[period] - table.margin[0])


def violation_change(shop: Shop, table: Table, period: int, leaving: int, entering: int) -> int:
    lacking = shop.min_expensive - table.expensive_count[0]
    missing = max(0, lacking + shop.expensive[leaving] - shop.expensive[entering]) - max(0, lacking)
    if shop.collection[leaving] != shop.collection[entering]:
        missing += int(table.collection_counts[shop.collection[leaving]] <= shop.min_per_collection)
        missing -= int(table.collection_counts[shop.collection[entering]] < shop.min_per_collection)
    short = shop.min_margin[period] - table.margin[0]
    return missing * MISSING_ITEM + max(0, short + shop.margin[leaving] - shop.margin[entering]) - max(0, short)


def set_slot(shop: Shop, table: Table, slot: int, item: int) -> None:
    """Put an item, or EMPTY, on a draft or a lifted table. For one lane."""
    for sign, counted in (-1, table.items[slot]), (1, item):
        if counted != EMPTY:
            table.collection_counts[shop.collection[counted]] += sign
            table.expensive_count[0] += sign * shop.expensive[counted]
            table.margin[0] += sign * shop.margin[counted]
    table.items[slot] = item


def set_items(shop: Shop, table: Table, items: Vector) -> None:
    sync()
    for slot in range(shop.slots if lane() == 0 else 0):
        set_slot(shop, table, slot, items[slot])
    sync()


def commit_effort(shop: Shop) -> int:
    return 2000 + shop.slots * (100 + 2 * shop.slots + 2 * shop.periods)


def lift(shop: Shop, plan: Plan, table: int) -> None:
    """Take a full table out of the plan's value, and free its items. They stay in their slots."""
    _count(shop, plan, table, -1)


def commit(shop: Shop, plan: Plan, table: int) -> None:
    """Make a lifted table, now full, part of the plan."""
    _count(shop, plan, table, 1)


def _count(shop: Shop, plan: Plan, table: int, sign: int) -> None:
    period, tag, shown = table // shop.tables, holder_tag(shop, table), table_of(shop, plan, table)
    sync()
    value = affinity_share(shop, shown.items)
    for slot in spread(shop.slots):
        value += set_holder(shop, plan, period, shown.items[slot], tag if sign > 0 else 0)
        value += loyalty(shop, period, tag, shown.items[slot])
    value = block_sum(value)
    if lane() == 0:
        plan.value[0] += sign * value
        plan.violation[0] += sign * (-(-violation(shop, shown, period) >> 12))
    sync()


def set_holder(shop: Shop, plan: Plan, period: int, item: int, tag: int) -> int:
    """Note which table shows an item in a period, and return its worth then. Its other worths become stale."""
    own = plan.worth[period * shop.row + item]
    own = worth(shop, plan, period, item) if own == STALE else own
    plan.holder[period * shop.row + item] = tag
    for other in range(shop.periods):
        plan.worth[other * shop.row + item] = own if other == period else STALE
    return own


def replace_items(shop: Shop, plan: Plan, table: int, source: Vector, model: int) -> None:
    """Fill a lifted table like one of `source`, leaving a slot empty if its item is on another table."""
    holders, lifted = table // shop.tables * shop.row, table_of(shop, plan, table)
    sync()
    for slot in range(shop.slots if lane() == 0 else 0):
        item = source[model * shop.slots + slot]
        set_slot(shop, lifted, slot, item if item != EMPTY and plan.holder[holders + item] == 0 else EMPTY)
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
