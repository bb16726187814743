"""The paper's methods: BR-GRASP builds whole plans, and BR-ILS rebuilds the last periods of one."""

from typing import NamedTuple

from agileopt.kernel import (
    LAUNCH_EFFORT,
    NO_MOVE,
    Slice,
    Vector,
    below,
    block_min,
    block_sum,
    copy,
    fork,
    lane,
    publish,
    spread,
    sync,
)
from agileopt.kernel.streams import BETA_LEVELS
from agileopt.problems.display.kernels.mending import ROUND, TASK, mend_new_period
from agileopt.problems.display.kernels.shop import (
    EMPTY,
    Plan,
    Shop,
    Table,
    affinity,
    commit,
    keep_if_best,
    lift,
    replace_items,
    score,
    set_slot,
    start_plan,
    table_of,
    violation,
    violation_change,
)
from agileopt.problems.display.kernels.table import (
    BARRED,
    LOWEST_GAIN,
    Bench,
    Bias,
    build_effort,
    fill_table,
    load_gains,
    swap,
)

PATIENCE = 1000  # swaps in a row that keep to the rules and gain nothing
MOST_DRAWS = 8 * PATIENCE  # in a row, where few swaps keep to the rules
BATCH = 32  # swaps that are tried side by side; the first that gains is made


class Grasp(NamedTuple):
    shop: Shop
    thresholds: Vector
    rebuilt_percents: Vector


class Run(NamedTuple):
    plan: Plan
    bench: Bench
    base: Vector  # the items of the plan that BR-ILS perturbs
    credit: Vector
    cursor: Vector
    rebuilding: Vector  # of a step under way: 1 + its first period, and the score before it


def construct(data: Grasp, run: Run, stream: int, index: int, limit: Slice) -> bool:
    """Run 0 is the greedy one, so that the best of any number is never worse than it."""
    if limit.is_first:
        start_plan(run.plan)
    return build_periods(data, run, 0, index == 0, stream if index else 0, limit.effort)


def step(data: Grasp, run: Run, stream: int, progress: int) -> None:
    """Rebuild the last periods, and accept a loss if the last gain covers it. A large plan takes several steps."""
    shop, plan = data.shop, run.plan
    if run.rebuilding[0] == 0:
        percent = data.rebuilt_percents[below(fork(stream, -1), len(data.rebuilt_percents))]
        publish(run.rebuilding, 0, 1 + shop.periods * (100 - percent) // 100)
        publish(run.rebuilding, 1, score(plan))
        copy(plan.items, run.base)
        clear_periods(shop, plan, run.rebuilding[0] - 1)
    first_period = run.rebuilding[0] - 1
    if not build_periods(data, run, first_period, False, stream, 2 * LAUNCH_EFFORT):
        return
    publish(run.rebuilding, 0, 0)
    loss = score(plan) - run.rebuilding[1]
    if loss <= run.credit[0]:
        publish(run.credit, 0, min(BARRED, max(0, -loss)))
        return
    clear_periods(shop, plan, first_period)
    for table in range(first_period * shop.tables, shop.periods * shop.tables):
        replace_items(shop, plan, table, run.base, table)
        commit(shop, plan, table)


def report(data: Grasp, run: Run) -> int:
    return run.plan.best_score[0]


def clear_periods(shop: Shop, plan: Plan, first_period: int) -> None:
    for table in range(first_period * shop.tables, shop.periods * shop.tables):
        lift(shop, plan, table)
        for slot in range(shop.slots if lane() == 0 else 0):
            set_slot(shop, table_of(shop, plan, table), slot, EMPTY)
    sync()


def build_periods(data: Grasp, run: Run, first_period: int, greedy: bool, stream: int, effort: int) -> bool:
    """Return whether the plan is whole. Later periods are empty meanwhile, so an item's worth is its attractiveness.

    A pass over a period builds or improves each table, and then mends them.
    """
    shop, plan, passes, task = data.shop, run.plan, 1 if greedy else 2, run.cursor[TASK]
    bias = Bias(data.thresholds, -1 if greedy else below(fork(stream, -2), BETA_LEVELS), greedy)
    tasks = (shop.periods - first_period) * passes * (shop.tables + 1)
    while task < tasks and effort > 0:
        done, place = task // (shop.tables + 1), task % (shop.tables + 1)
        period, improving = first_period + done // passes, done % passes
        if place == shop.tables:
            effort = mend_new_period(shop, plan, period, run.cursor, fork(stream, -3 - period), effort)
        else:
            table = period * shop.tables + place
            draws, lifted = fork(fork(stream, table), improving), table_of(shop, plan, table)
            if improving:
                lift(shop, plan, table)
            load_gains(shop, plan, run.bench, table, True)
            fill_table(shop, run.bench, lifted, bias, fork(draws, 0))
            effort -= build_effort(shop, table) >> 1
            effort -= swap_at_random(shop, run.bench, lifted, period, improving > 0, fork(draws, 1))
            commit(shop, plan, table)
        task += int(run.cursor[ROUND] == 0)
    publish(run.cursor, TASK, task if task < tasks else 0)
    if task == tasks:
        keep_if_best(plan)
    return task == tasks


def swap_at_random(shop: Shop, bench: Bench, table: Table, period: int, improving: bool, stream: int) -> int:
    """Make random swaps that reduce the violation or, when improving, that gain within the rules. Return the effort."""
    batches, failures, draws = 0, 0, 0
    while failures < PATIENCE and draws < MOST_DRAWS and (improving or violation(shop, table, period) > 0):
        success, allowed = NO_MOVE, 0
        for attempt in spread(BATCH):
            slot, item = _drawn_swap(shop, stream, batches * BATCH + attempt)
            leaving = table.items[slot]
            if bench.gain[item] >= LOWEST_GAIN:
                change = violation_change(shop, table, period, leaving, item)
                gains = improving and bench.gain[item] - affinity(shop, leaving, item) > bench.gain[leaving] + BARRED
                allowed += int(improving and change == 0)
                success = min(success, attempt if change < 0 or (change == 0 and gains) else NO_MOVE)
        success = block_min(success)
        failures, draws = failures + block_sum(allowed), draws + BATCH
        if success != NO_MOVE:
            slot, item = _drawn_swap(shop, stream, batches * BATCH + success)
            swap(shop, bench, table, slot, item)
            failures = draws = 0
        batches += 1
    return batches * 500


def _drawn_swap(shop: Shop, stream: int, attempt: int) -> tuple[int, int]:
    return below(fork(stream, 2 * attempt), shop.slots), below(fork(stream, 2 * attempt + 1), shop.item_count)
