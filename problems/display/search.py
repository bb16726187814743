"""Sets up each method's search."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from agileopt.engine.search import PROGRESS_LEVELS, Cooperation, Search
from agileopt.kernel import Buffer, geometric_thresholds
from agileopt.kernel.streams import exponential_quantiles
from agileopt.problems.display.kernels import annealing, grasp, team
from agileopt.problems.display.kernels.mending import CURSOR
from agileopt.problems.display.kernels.moves import HEADER
from agileopt.problems.display.kernels.shop import VIOLATED_BITS, Plan, Shop, Table
from agileopt.problems.display.kernels.table import Bench
from agileopt.problems.display.kernels.tabu import LONGEST_REST
from agileopt.problems.display.prepare import Prepared

PAPER_THRESHOLDS = geometric_thresholds(0.8, 0.99)
REBUILT_PERCENTS = np.array([10, 30, 40, 55, 70, 80, 100], np.int32)
QUANTILES = exponential_quantiles()
FIRST_HEAT, LAST_HEAT = 0.08, 0.007  # temperatures, in mean tables' values over the root of their number
SMALL_CATALOGUE = 40  # items; with fewer, the next best table is further below the best, so annealing starts hotter
RESTARTS = tuple(range(64, 1000, 64))
DEFAULT_STEPS, DEFAULT_ILS_STEPS = 100, 20  # per table, and in all
# For each table of the horizon: the runs that one plan keeps busy, and the steps and CPU seconds that it can use.
TEAM_SIZE_PER_TABLE, USEFUL_STEPS_PER_TABLE, SHARED_SECONDS_PER_TABLE = 32, 5000, 0.02
FINISHING_SECONDS, FINISHING_SECONDS_PER_ITEM = 5e-4, 2e-7


def paper_search(prepared: Prepared, greedy: bool, ils: bool, thresholds: Any) -> Search:
    shop, plan = prepared.shop, _plan_buffers(prepared.shop)
    base, counters = Buffer(np.int32, plan.items.length), (Buffer(np.int64, size) for size in (1, len(CURSOR), 2))
    run = grasp.Run(plan, _bench_buffers(shop), base, *counters)
    functions = grasp.construct, grasp.report, grasp.step if ils and not greedy else None
    data = grasp.Grasp(shop, thresholds, REBUILT_PERCENTS)
    return Search(
        data, run, plan.best, *functions, default_steps=DEFAULT_ILS_STEPS, deterministic=greedy, **_common(prepared)
    )


def annealing_search(prepared: Prepared, initial: NDArray[np.int32]) -> Search:
    shop, plan = prepared.shop, _plan_buffers(prepared.shop)
    tables = shop.periods * shop.tables
    first_heat = FIRST_HEAT * max(1, SMALL_CATALOGUE / shop.item_count)
    heat = np.geomspace(first_heat, LAST_HEAT, PROGRESS_LEVELS) / tables**1.5
    data = annealing.Annealing(
        shop, initial, (heat * (1 << annealing.HEAT_BITS)).astype(np.int64), QUANTILES, PAPER_THRESHOLDS
    )
    move = Buffer(np.int32, HEADER + 2 * shop.slots, scratch=True)
    run = annealing.Run(
        plan, _bench_buffers(shop), move, Buffer(np.int32, plan.items.length), Buffer(np.int64, len(CURSOR))
    )
    functions = annealing.construct, annealing.report, annealing.step
    return Search(
        data,
        run,
        plan.best,
        *functions,
        default_steps=DEFAULT_STEPS * tables,
        restarts=RESTARTS,
        inbox=run.inbox,
        cooperation=_cooperation(shop, move.length),
        **_common(prepared),
    )


def _cooperation(shop: Shop, move_length: int) -> Cooperation:
    tables = shop.periods * shop.tables
    return Cooperation(
        _bench_buffers(shop),
        team.propose,
        (team.give_up_items, team.take_items),
        team.record,
        team.note_record,
        team.review,
        resources=team.resource_count(shop),
        most_claims=2 * (1 + 2 * shop.slots),
        proposal_length=move_length,
        team_size=TEAM_SIZE_PER_TABLE * tables,
        useful_steps=USEFUL_STEPS_PER_TABLE * tables,
        shared_seconds=SHARED_SECONDS_PER_TABLE * tables,
    )


def _common(prepared: Prepared) -> dict[str, Any]:
    shop = prepared.shop
    checked_pairs = shop.tables * shop.slots**2
    if len(shop.affinities.first):
        checked_pairs = min(checked_pairs, len(shop.affinities.other) // 50)
    checked = shop.periods * (checked_pairs / 4 + 3 * shop.tables * shop.slots + shop.row / 20)
    return {
        "objective_of": lambda score: None if score >= 1 << VIOLATED_BITS else -score / prepared.scale,
        "finishing_seconds": FINISHING_SECONDS + FINISHING_SECONDS_PER_ITEM * checked,
        "is_sliced": True,
    }


def _plan_buffers(shop: Shop) -> Plan:
    tables = shop.periods * shop.tables
    return Plan(
        items=Buffer(np.int32, tables * shop.slots),
        holder=Buffer(np.int16, shop.periods * shop.row),
        worth=Buffer(np.int32, shop.periods * shop.row),
        collection_counts=Buffer(np.int32, tables * shop.collection_count),
        expensive_counts=Buffer(np.int32, tables),
        margins=Buffer(np.int64, tables),
        value=Buffer(np.int64, 1),
        violation=Buffer(np.int64, 1),
        best=Buffer(np.int32, tables * shop.slots),
        best_score=Buffer(np.int64, 1),
    )


def _bench_buffers(shop: Shop) -> Bench:
    def scratch(length: int, dtype: type = np.int32) -> Buffer:
        return Buffer(dtype, length, scratch=True)

    draft = Table(scratch(shop.slots), scratch(shop.collection_count), scratch(1), scratch(1, np.int64))
    rows, slots = (scratch(shop.row), scratch(shop.row)), (scratch(shop.slots), scratch(shop.slots))
    return Bench(*rows, scratch(1), *slots, scratch(LONGEST_REST), draft)
