"""Our method: simulated annealing whose move rebuilds one or two tables by tabu search.

Items count at what they are worth to the whole horizon. A table starts again from itself, from nothing, or from a table
of another period or run. That is how a dense table, once found, spreads until its items are worn out. A step costs some
dozens of passes over the catalogue, and a plan that keeps to the rules goes on doing so.
"""

from typing import NamedTuple

from agileopt.kernel import NO_MOVE, Slice, Vector, below, block_sum, copy, fill, fork, lane, publish, spread, sync
from agileopt.kernel.streams import BETA_LEVELS, tolerated_loss
from agileopt.problems.display.kernels.mending import ROUND, TASK, mend_new_period, mend_period
from agileopt.problems.display.kernels.moves import apply_half, load_move_gains, new_items, start_draft, table_count
from agileopt.problems.display.kernels.shop import (
    EMPTY,
    Plan,
    Shop,
    Table,
    commit,
    commit_effort,
    items_of,
    keep_if_best,
    replace_items,
    start_plan,
    table_of,
)
from agileopt.problems.display.kernels.table import Bench, Bias, build_effort, fill_table, load_gains, most_filled
from agileopt.problems.display.kernels.tabu import tabu_search

HEAT_BITS = 30
EXPLORING, POLISHING = 20, 2  # tabu iterations for each slot of a table
# Of 100 moves, those up to each mark start from nothing, from the table itself, from another run's table, or from
# another of this run's. The rest exchange two tables. The first two kinds explore, and the others polish.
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
    move: Vector
    inbox: Vector  # another run's best items, once one has come
    cursor: Vector


def construct(data: Annealing, run: Run, stream: int, index: int, limit: Slice) -> bool:
    """Lay the initial tables that are whole. Then, period by period, fill the others and mend."""
    shop, plan, count = data.shop, run.plan, data.shop.periods * data.shop.tables
    if limit.is_first:
        start_plan(plan)
        fill(run.inbox, EMPTY)
    task, effort = run.cursor[TASK], limit.effort
    while task < 2 * count + shop.periods and effort > 0:
        period, place = (task - count) // (shop.tables + 1), (task - count) % (shop.tables + 1)
        if task >= count and place == shop.tables:
            effort = mend_new_period(shop, plan, period, run.cursor, fork(stream, -1 - period), effort)
        else:
            table = task if task < count else period * shop.tables + place
            is_given, effort = data.initial[(table + 1) * shop.slots - 1] != EMPTY, effort - 100
            if is_given == (task < count):
                effort -= lay_table(data, run, table, limit.is_hurried and not is_given, fork(stream, table))
        task += int(run.cursor[ROUND] == 0)
    publish(run.cursor, TASK, task)
    return task == 2 * count + shop.periods


def lay_table(data: Annealing, run: Run, table: int, repeats: bool, stream: int) -> int:
    """Fill up a table's initial items or, if it `repeats`, those that it had a period before. Return the effort."""
    shop, plan, effort = data.shop, run.plan, commit_effort(data.shop)
    if repeats and table >= shop.tables:
        replace_items(shop, plan, table, plan.items, table - shop.tables)
    else:
        replace_items(shop, plan, table, data.initial, table)
    lifted = table_of(shop, plan, table)
    if empty_slots(shop, lifted) > 0:
        load_gains(shop, plan, run.bench, table, True)
        rebuild(data, run.bench, lifted, table // shop.tables, POLISHING * shop.slots, stream)
        effort = build_effort(shop, table)
    commit(shop, plan, table)
    return effort


def empty_slots(shop: Shop, table: Table) -> int:
    empty = 0
    for slot in spread(shop.slots):
        empty += int(table.items[slot] == EMPTY)
    return block_sum(empty)


def step(data: Annealing, run: Run, stream: int, progress: int) -> None:
    shop, plan = data.shop, run.plan
    if plan.violation[0] > 0:
        mend_period(shop, plan, below(fork(stream, 0), shop.periods), fork(stream, 1))
    else:
        most_loss = tolerated_loss(fork(stream, 0), data.quantiles, temperature(data, plan, progress))
        loss = draft_move(data, run, run.bench, run.move, EXPLORING, True, fork(stream, 1))
        for enters in range(2 if loss <= most_loss else 0):
            apply_half(shop, plan, run.bench, run.move, enters > 0, False)
    keep_if_best(plan)


def report(data: Annealing, run: Run) -> int:
    keep_if_best(run.plan)  # a team's moves leave this to `record`, which is an epoch behind
    return run.plan.best_score[0]


def temperature(data: Annealing, plan: Plan, progress: int) -> int:
    return ((abs(plan.value[0]) >> 14) * data.heat[progress]) >> (HEAT_BITS - 14)


def draft_move(
    data: Annealing, run: Run, bench: Bench, move: Vector, exploring: int, may_cache: bool, stream: int
) -> int:
    """Write a random move, and return the value that it would lose; NO_MOVE if it would break a rule."""
    shop, kind, loss = data.shop, below(fork(stream, 0), 100), 0
    _choose_tables(data, run, move, kind, stream)
    for turn in range(table_count(move)):
        draws, items = fork(stream, 4 + turn), new_items(shop, move, turn)
        reckless = below(fork(draws, 0), min(RECKLESS_ODDS, 2 + (shop.item_count >> 3))) == 0
        effort = 0 if reckless else exploring if kind < DEEPER and turn == 0 else POLISHING
        is_seeded = reckless or (kind < FRESH and turn == 0)
        seed = below(fork(fork(draws, 1), 0), shop.item_count) if is_seeded else EMPTY
        loss += load_move_gains(shop, run.plan, bench, move, turn, may_cache)
        start_draft(shop, bench, items, seed, below(fork(fork(draws, 1), 1), shop.slots))
        if empty_slots(shop, bench.draft) > most_filled(shop):
            return NO_MOVE
        value = rebuild(data, bench, bench.draft, move[turn] // shop.tables, effort * shop.slots, fork(draws, 2))
        if value == NO_MOVE:
            return NO_MOVE
        loss -= value
        copy(bench.draft.items, items)
        sync()
    return loss


def _choose_tables(data: Annealing, run: Run, move: Vector, kind: int, stream: int) -> None:
    """Write a move's tables, and the items that each starts from."""
    shop, plan, count = data.shop, run.plan, data.shop.periods * data.shop.tables
    table, model = below(fork(stream, 1), count), below(fork(stream, 2), count)
    borrows = DEEPER <= kind < BORROWED and run.inbox[0] != EMPTY
    wanted = items_of(shop, run.inbox if borrows else plan.items, table if kind < DEEPER else model)
    second = model if kind >= COPIED else _rival(shop, plan, wanted, table, kind < DEEPER, fork(stream, 3))
    sync()
    first = below(fork(stream, -1), shop.slots)  # of the slots that are emptied; of a very large table, not all are
    for slot in spread(shop.slots):
        is_emptied = kind < FRESH and (slot + shop.slots - first) % shop.slots < most_filled(shop)
        new_items(shop, move, 0)[slot] = EMPTY if is_emptied else wanted[slot]
        new_items(shop, move, 1)[slot] = plan.items[(table if kind >= COPIED else second) * shop.slots + slot]
    if lane() == 0:
        move[0], move[1] = table, second
    sync()


def _rival(shop: Shop, plan: Plan, wanted: Vector, table: int, any_item: bool, stream: int) -> int:
    """Return a table of the same period that holds an item which this one wants, or else the table itself."""
    period = table // shop.tables
    for attempt in range(1 if any_item else 3):
        draw = fork(stream, attempt)
        item = below(draw, shop.item_count) if any_item else wanted[below(draw, shop.slots)]
        if plan.holder[period * shop.row + item] > 0:
            return period * shop.tables + plan.holder[period * shop.row + item] - 1
    return table


def rebuild(data: Annealing, bench: Bench, table: Table, period: int, iterations: int, stream: int) -> int:
    """Fill and improve a table whose gains are loaded. Return its value, or NO_MOVE if it breaks a rule."""
    bias = Bias(data.thresholds, below(fork(stream, 0), BETA_LEVELS), True)
    fill_table(data.shop, bench, table, bias, fork(stream, 1))
    return tabu_search(data.shop, bench, table, period, iterations, fork(stream, 2))
