"""Our method: rebuild one or two tables by tabu search, at what their items are worth to the whole horizon.

A table starts again from itself, from nothing, or from a table of another period or run. That is how a dense table,
once found, spreads until its items are worn out.
"""

from typing import NamedTuple

from agileopt.kernel import Vector, below, fork, lane, spread, sync
from agileopt.kernel.streams import BETA_LEVELS, tolerated_loss
from agileopt.problems.display.kernels.mending import mend_new_period, mend_period
from agileopt.problems.display.kernels.shop import (
    EMPTY,
    Plan,
    Shop,
    commit,
    keep_if_best,
    lift,
    replace_items,
    set_slot,
    start_plan,
)
from agileopt.problems.display.kernels.table import Bench, Bias, fill_table, load_gains
from agileopt.problems.display.kernels.tabu import tabu_search

HEAT_BITS = 30
EXPLORING, POLISHING = 20, 2  # tabu iterations for each slot of a table
# Of 100 steps, those up to each mark start from nothing, from the table itself, from another run's table, or from
# another of this run's. The rest exchange two tables.
FRESH, DEEPER, BORROWED, COPIED = 12, 18, 33, 78
# One rebuild in so many takes no tabu search, and so may be far from greedy. In a small catalogue, where tabu search
# always ends at the same table, more do.
RECKLESS_ODDS = 16


class Annealing(NamedTuple):
    shop: Shop
    initial: Vector  # the items to begin with, by table and slot, or EMPTY
    heat: Vector  # the temperature at each level of progress, as a fraction of 2^30 of the plan's value
    quantiles: Vector
    thresholds: Vector


class Run(NamedTuple):
    plan: Plan
    bench: Bench
    inbox: Vector  # another run's best items, once one has come


def construct(data: Annealing, run: Run, stream: int, index: int) -> None:
    """Lay the initial tables that are whole, and then fill the others."""
    shop, plan = data.shop, run.plan
    start_plan(plan)
    for slot in spread(len(run.inbox)):
        run.inbox[slot] = EMPTY
    for table in range(shop.periods * shop.tables):
        if data.initial[(table + 1) * shop.slots - 1] != EMPTY:
            replace_items(shop, plan, table, data.initial, table * shop.slots)
            commit(shop, plan, table)
    for period in range(shop.periods):
        for table in range(period * shop.tables, (period + 1) * shop.tables):
            if data.initial[(table + 1) * shop.slots - 1] == EMPTY:
                replace_items(shop, plan, table, data.initial, table * shop.slots)
                rebuild(data, run, table, POLISHING * shop.slots, fork(stream, table))
        mend_new_period(shop, plan, period, fork(stream, -1 - period))
    keep_if_best(plan)


def step(data: Annealing, run: Run, stream: int, progress: int) -> None:
    shop, plan = data.shop, run.plan
    if plan.violation[0] > 0:
        mend_period(shop, plan, below(fork(stream, 0), shop.periods), 2 * shop.slots, fork(stream, 1))
    else:
        temperature = ((abs(plan.value[0]) >> 14) * data.heat[progress]) >> (HEAT_BITS - 14)
        try_tables(
            data, run, plan.value[0] - tolerated_loss(fork(stream, 0), data.quantiles, temperature), fork(stream, 1)
        )
    keep_if_best(plan)


def report(data: Annealing, run: Run) -> int:
    return run.plan.best_score[0]


def try_tables(data: Annealing, run: Run, least_value: int, stream: int) -> None:
    shop, plan, saved = data.shop, run.plan, run.bench.saved
    kind, count = below(fork(stream, 0), 100), shop.periods * shop.tables
    table, model = below(fork(stream, 1), count), below(fork(stream, 2), count)
    borrows = DEEPER <= kind < BORROWED and run.inbox[0] != EMPTY
    # `saved` holds the first table's items, the second's, and the first's new start.
    for slot in spread(shop.slots):
        own, theirs = (
            plan.items[table * shop.slots + slot],
            (run.inbox if borrows else plan.items)[model * shop.slots + slot],
        )
        saved[slot], saved[2 * shop.slots + slot] = own, EMPTY if kind < FRESH else own if kind < DEEPER else theirs
    sync()
    second = model if kind >= COPIED else rival(shop, plan, saved, table, kind < DEEPER, fork(stream, 3))
    tables = 1 if second == table else 2
    for slot in spread(shop.slots):
        saved[shop.slots + slot] = plan.items[second * shop.slots + slot]
    for turn in range(tables):
        lift(shop, plan, second if turn else table)
    for turn in range(tables):
        target, draws = second if turn else table, fork(stream, 4 + turn)
        replace_items(shop, plan, target, saved, shop.slots * (2 if turn == 0 else 0 if kind >= COPIED else 1))
        effort = EXPLORING if kind < DEEPER and turn == 0 else POLISHING
        reckless = below(fork(draws, 0), min(RECKLESS_ODDS, 2 + (shop.item_count >> 3))) == 0
        if reckless or (kind < FRESH and turn == 0):
            place_at_random(shop, plan, target, fork(draws, 1))
        rebuild(data, run, target, 0 if reckless else effort * shop.slots, fork(draws, 2))
    if plan.violation[0] > 0 or plan.value[0] < least_value:
        for turn in range(tables):
            lift(shop, plan, second if turn else table)
        for turn in range(tables):
            replace_items(shop, plan, second if turn else table, saved, turn * shop.slots)
            commit(shop, plan, second if turn else table)


def rival(shop: Shop, plan: Plan, saved: Vector, table: int, any_item: bool, stream: int) -> int:
    """Return a table of the same period that holds an item which this one wants, or else the table itself."""
    period = table // shop.tables
    for attempt in range(1 if any_item else 3):
        draw = fork(stream, attempt)
        item = below(draw, shop.item_count) if any_item else saved[2 * shop.slots + below(draw, shop.slots)]
        if plan.holder[period * shop.row + item] > 0:
            return period * shop.tables + plan.holder[period * shop.row + item] - 1
    return table


def place_at_random(shop: Shop, plan: Plan, table: int, stream: int) -> None:
    """Put a random item in a random slot of a lifted table, if it is free."""
    item = below(fork(stream, 0), shop.item_count)
    if lane() == 0:
        is_free = plan.holder[table // shop.tables * shop.row + item] == 0
        for slot in range(shop.slots):
            is_free &= plan.items[table * shop.slots + slot] != item
        if is_free:
            set_slot(shop, plan, table, below(fork(stream, 1), shop.slots), item)
    sync()


def rebuild(data: Annealing, run: Run, table: int, iterations: int, stream: int) -> None:
    shop, plan = data.shop, run.plan
    load_gains(shop, plan, run.bench, table)
    fill_table(
        shop, plan, run.bench, table, Bias(data.thresholds, below(fork(stream, 0), BETA_LEVELS), True), fork(stream, 1)
    )
    tabu_search(shop, plan, run.bench, table, iterations, fork(stream, 2))
    commit(shop, plan, table)
