"""Sets up each method's search."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from agileopt.base.pace import paced
from agileopt.engine.search import Cooperation, Search, restart_levels
from agileopt.kernel import Buffer, geometric_cooling, geometric_thresholds
from agileopt.problems.display.kernels import annealing, team
from agileopt.problems.display.kernels.baselines import grasp, ils
from agileopt.problems.display.kernels.gains import Scratch
from agileopt.problems.display.kernels.moves import move_length
from agileopt.problems.display.kernels.plan import INFEASIBLE_SCORE, Plan
from agileopt.problems.display.kernels.repair import CURSOR
from agileopt.problems.display.kernels.shop import Shop
from agileopt.problems.display.kernels.table import Table
from agileopt.problems.display.kernels.tabu import LONGEST_TENURE
from agileopt.problems.display.prepare import Prepared


class Variant(NamedTuple):
    """One of the paper's methods."""

    selection: int  # how a slot selects its item
    is_iterated: bool  # ILS perturbs its plan, where GRASP only builds further ones


VARIANTS = {
    "br-grasp": Variant(grasp.BIASED, is_iterated=False),
    "br-ils": Variant(grasp.BIASED, is_iterated=True),
    "grasp": Variant(grasp.RESTRICTED, is_iterated=False),
    "ils": Variant(grasp.FIRST, is_iterated=True),
}
PAPER_THRESHOLDS = geometric_thresholds(0.8, 0.99)  # the paper's range of β
DESTROYED_PERCENTS = np.array([10, 30, 40, 55, 70, 80, 100], np.int32)  # of the periods: the paper's k
DEFAULT_ILS_STEPS = 20

FIRST_TEMPERATURE, LAST_TEMPERATURE = 0.08, 0.007  # in the mean value of a table, over the root of their number
TEMPERATURE_FRACTION_BITS = 16
SMALL_CATALOGUE = 40  # items; with fewer, the next best table is further below the best, so annealing starts hotter
RESTARTS = restart_levels(first=64, every=64)
DEFAULT_STEPS_PER_TABLE = 100
# For each table of the horizon: the runs that one plan keeps busy, and the steps and CPU seconds that it can use.
TEAM_SIZE_PER_TABLE, USEFUL_STEPS_PER_TABLE, SHARED_SECONDS_PER_TABLE = 32, 5000, 0.02

# The seconds that decoding and checking a plan take: once, and in each period for a pair, a slot and an item.
FINISHING_SECONDS, SECONDS_PER_PAIR, SECONDS_PER_SLOT, SECONDS_PER_ITEM = 5e-4, 5e-8, 6e-7, 1e-8
LISTED_PAIRS_PER_PAIR = 50  # of a sparse list, that the checker goes through in the time of one pair on a table


def paper_search(prepared: Prepared, variant: Variant, thresholds: Any, greedy: bool) -> Search:
    """The `greedy` plan is the first run of BR-GRASP."""
    shop, plan = prepared.shop, _plan_buffers(prepared.shop)
    run = grasp.Run(
        plan=plan,
        scratch=_scratch_buffers(shop),
        base=Buffer(np.int32, plan.items.length),
        credit=Buffer(np.int64, 1),
        cursor=Buffer(np.int64, len(CURSOR)),
        perturbation=Buffer(np.int64, len(ils.PERTURBATION)),
    )
    return Search(
        data=grasp.Baseline(shop, variant.selection, thresholds, DESTROYED_PERCENTS),
        state=run,
        best=plan.best,
        construct=grasp.construct,
        report=grasp.report,
        step=ils.step if variant.is_iterated else None,
        default_steps=DEFAULT_ILS_STEPS,
        deterministic=greedy,
        **_common(prepared),
    )


def annealing_search(prepared: Prepared, initial: NDArray[np.int32]) -> Search:
    shop, plan = prepared.shop, _plan_buffers(prepared.shop)
    tables = shop.periods * shop.tables
    cooling = geometric_cooling(
        FIRST_TEMPERATURE * max(1, SMALL_CATALOGUE / shop.item_count),
        LAST_TEMPERATURE,
        unit=(1 << annealing.TEMPERATURE_SCALE_SHIFT) / tables**1.5,  # the kernel multiplies by the plan's value
        fraction_bits=TEMPERATURE_FRACTION_BITS,
    )
    run = annealing.Run(
        plan=plan,
        scratch=_scratch_buffers(shop),
        move=Buffer(np.int32, move_length(shop), scratch=True),
        inbox=Buffer(np.int32, plan.items.length),
        cursor=Buffer(np.int64, len(CURSOR)),
    )
    return Search(
        data=annealing.Annealing(shop, initial, cooling, PAPER_THRESHOLDS),
        state=run,
        best=plan.best,
        construct=annealing.construct,
        report=annealing.report,
        step=annealing.step,
        default_steps=DEFAULT_STEPS_PER_TABLE * tables,
        restarts=RESTARTS,
        inbox=run.inbox,
        cooperation=_cooperation(shop),
        **_common(prepared),
    )


def _cooperation(shop: Shop) -> Cooperation:
    tables = shop.periods * shop.tables
    return Cooperation(
        own=_scratch_buffers(shop),
        propose=team.propose,
        commit=(team.commit_removals, team.commit_insertions),
        record=team.record,
        note_record=team.note_record,
        review=team.review,
        resources=team.resource_count(shop),
        most_claims=team.most_claims(shop),
        proposal_length=move_length(shop),
        team_size=TEAM_SIZE_PER_TABLE * tables,
        useful_steps=USEFUL_STEPS_PER_TABLE * tables,
        shared_seconds=paced(SHARED_SECONDS_PER_TABLE * tables),
    )


def _common(prepared: Prepared) -> dict[str, Any]:
    shop = prepared.shop
    slots, pairs = shop.tables * shop.slots, shop.tables * shop.slots**2
    if len(shop.affinities.first):
        pairs = min(pairs, len(shop.affinities.other) // LISTED_PAIRS_PER_PAIR)
    per_period = SECONDS_PER_PAIR * pairs + SECONDS_PER_SLOT * slots + SECONDS_PER_ITEM * shop.row_length
    return {
        "objective_of": lambda score: None if score >= INFEASIBLE_SCORE else -score / prepared.scale,
        "finishing_seconds": paced(FINISHING_SECONDS + shop.periods * per_period),
        "is_sliced": True,
    }


def _plan_buffers(shop: Shop) -> Plan:
    tables = shop.periods * shop.tables
    return Plan(
        items=Buffer(np.int32, tables * shop.slots),
        holder=Buffer(np.int16, shop.periods * shop.row_length),
        marginal_values=Buffer(np.int32, shop.periods * shop.row_length),
        collection_counts=Buffer(np.int32, tables * shop.collection_count),
        expensive_counts=Buffer(np.int32, tables),
        margins=Buffer(np.int64, tables),
        value=Buffer(np.int64, 1),
        violation=Buffer(np.int64, 1),
        best=Buffer(np.int32, tables * shop.slots),
        best_score=Buffer(np.int64, 1),
    )


def _scratch_buffers(shop: Shop) -> Scratch:
    def scratch(length: int, dtype: type = np.int32) -> Buffer:
        return Buffer(dtype, length, scratch=True)

    return Scratch(
        gain=scratch(shop.row_length),
        candidate_list=scratch(shop.row_length),
        candidate_count=scratch(1),
        removal_loss=scratch(shop.slots),
        best_items=scratch(shop.slots),
        tabu_list=scratch(LONGEST_TENURE),
        candidate=Table(
            items=scratch(shop.slots),
            collection_counts=scratch(shop.collection_count),
            expensive_count=scratch(1),
            margin=scratch(1, np.int64),
        ),
    )
