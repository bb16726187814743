"""Sets up each method's search, and reads its solution back."""

from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from agileopt.base.pace import paced
from agileopt.engine.search import Cooperation, Search
from agileopt.kernel import Buffer, geometric_cooling, geometric_thresholds
from agileopt.kernel.tiles import TILE
from agileopt.problems.uflp.kernels import annealing, savings, switching, team
from agileopt.problems.uflp.kernels.crossover import Components
from agileopt.problems.uflp.kernels.network import Network, QueryBounds, QueryResult, has_matrix
from agileopt.problems.uflp.kernels.plan import Plan
from agileopt.problems.uflp.model import Instance
from agileopt.problems.uflp.prepare import Prepared

PAPER_THRESHOLDS = geometric_thresholds(0.4, 0.8)  # the thesis's range of β
# Temperatures are shares of the temperature scale. A lone run's cycles start at these, and a team cools once, to zero.
COOLING = geometric_cooling(0.05, 0.015, fraction_bits=16)
TEAM_COOLING = geometric_cooling(0.1, 0.008, fraction_bits=16, quench=range(800, 1000))
# A matrix with a fixed number open is annealed three times as hot, because no opening bias perturbs its plan.
SWAP_COOLING = geometric_cooling(0.05, 0.015, unit=3, fraction_bits=16)
CYCLE_VISITS, SHORTEST_CYCLE = 1.5, 256  # visits in an annealing cycle: per facility, and at least
QUENCH_LEVELS, BRIEF_QUENCH_LEVELS = 128, 960  # of progress, over which the last cycle cools
BRIEF_SECONDS_PER_VISIT = 1e-5  # of one cycle; a solve with less time is brief, and cools from its start
FACILITIES_PER_MEMBER = 8
USEFUL_VISITS = 1000  # per facility, of all runs of a team
RESTARTS = (256, 512, 640, 768, 896, 960, 1000)  # levels of progress
DEFAULT_VISITS = 100  # steps per facility
FINISHING_SECONDS_PER_CUSTOMER = 3e-7


def build_search(
    prepared: Prepared,
    method: str,
    start: list[int] | None,
    open_exactly: int = 0,
    seconds: float | None = None,
    thresholds: Any = PAPER_THRESHOLDS,
) -> Search:
    network = prepared.network
    movable = shuffled(network.facility_count)
    movable = movable[~np.isin(movable, prepared.fixed)]
    plan = plan_buffers(network)
    shared: dict[str, Any] = {
        "best": plan.best,
        "is_sliced": True,
        "objective_of": prepared.objective_of,
        "finishing_seconds": paced(FINISHING_SECONDS_PER_CUSTOMER * network.customer_count),
    }
    if method != "best":
        everything = np.concatenate([prepared.fixed, movable])
        return Search(
            savings.Savings(
                network=network,
                initial=everything,
                fixed_count=len(prepared.fixed),
                open_exactly=open_exactly,
                thresholds=thresholds,
            ),
            savings.Run(plan, opened_initial=Buffer(np.int64, 1)),
            construct=savings.construct,
            report=savings.report,
            deterministic=method == "greedy",
            **shared,
        )
    kept = movable[np.isin(prepared.facilities[movable], start)] if start else movable[:0]
    queue = 1 << annealing.QUEUE_BITS
    queued = np.resize(movable, -(-len(movable) // queue) * queue)
    cycle_visits = max(SHORTEST_CYCLE, int(CYCLE_VISITS * len(queued)))
    is_brief = seconds is not None and seconds < paced(BRIEF_SECONDS_PER_VISIT * cycle_visits)
    data = annealing.Annealing(
        network=network,
        initial=np.concatenate([prepared.fixed, kept]),
        fixed_count=len(prepared.fixed),
        open_exactly=open_exactly,
        cycle_visits=cycle_visits,
        visit_decay=(1 << 2 * annealing.FACTOR_BITS) // cycle_visits,
        quench_decay=(1 << annealing.FACTOR_BITS) // (BRIEF_QUENCH_LEVELS if is_brief else QUENCH_LEVELS),
        queued=queued,
        movable_count=len(movable),
        cooling=SWAP_COOLING if open_exactly and has_matrix(network) else COOLING,
        team_cooling=TEAM_COOLING,
    )
    slots = network.facility_count + 1  # with "no facility"
    run = annealing.Run(
        plan=plan,
        temperature_scale=Buffer(np.int64, 1),
        opening_bias=Buffer(np.int64, 1),
        cycle_step=Buffer(np.int64, 1),
        is_frozen=Buffer(np.int64, 1),
        components=Components(
            label=Buffer(np.int32, slots, scratch=True),
            next_label=Buffer(np.int32, slots, scratch=True),
            change=Buffer(np.int64, slots, scratch=True),
            count_change=Buffer(np.int32, slots, scratch=True),
        ),
        inbox=Buffer(np.int32, plan.best.length),
        next_visit=Buffer(np.int64, len(queued)),
        swap_savings=Buffer(np.int64, slots),
        cursor=Buffer(np.int64, len(annealing.CURSOR)),
    )
    return Search(
        data,
        run,
        construct=annealing.construct,
        report=annealing.report,
        step=annealing.step,
        default_steps=DEFAULT_VISITS * len(queued),
        restarts=RESTARTS,
        inbox=run.inbox,
        cooperation=_cooperation(network, len(movable)) if len(movable) else None,
        **shared,
    )


def _cooperation(network: Network, movable: int) -> Cooperation:
    slots = network.facility_count + 1
    return Cooperation(
        own=team.Member(scratch_buffers(network, switches=1), swap_savings=Buffer(np.int64, slots)),
        propose=team.propose,
        commit=(team.commit_facilities, team.commit_customers, team.commit_lists),
        record=team.record,
        note_record=team.note_record,
        review=team.review,
        resources=slots,
        most_claims=team.MOST_SWITCH_CLAIMS,
        proposal_length=team.PROPOSAL_LENGTH,
        team_size=movable // FACILITIES_PER_MEMBER,
        useful_steps=USEFUL_VISITS * movable,
    )


def scratch_buffers(network: Network, switches: int) -> team.Scratch:
    """Return a member's scratch for proposals of so many switches."""
    queries, tiles = switching.QUERIES_PER_SWITCH * switches, 0 if has_matrix(network) else network.tile_count
    return team.Scratch(
        query=query_buffers(tiles, network.customer_count, queries),
        drop_state=Buffer(np.int32, switches * switching.DROP_STATE_LENGTH, scratch=True),
        candidates=Buffer(np.int32, network.facility_count, scratch=True),
        candidate_count=Buffer(np.int32, 1, scratch=True),
        candidate_tiles=Buffer(np.int32, len(network.facilities.left), scratch=True),
    )


def plan_buffers(network: Network) -> Plan:
    customers, facilities = network.customer_count, network.facility_count
    return Plan(
        best=Buffer(np.int32, customers + 1 + facilities),
        best_cost=Buffer(np.int64, 1),
        cost=Buffer(np.int64, 1),
        open_count=Buffer(np.int32, 1),
        opened=Buffer(np.int32, facilities),
        slot=Buffer(np.int32, facilities + TILE),
        closing_change=Buffer(np.int64, facilities + TILE),
        nearest=Buffer(np.int32, customers),
        nearest_cost=Buffer(np.int64, customers),
        second=Buffer(np.int32, customers),
        second_cost=Buffer(np.int64, customers),
        marks=Buffer(np.int32, customers),
        hole_counters=Buffer(np.int32, switching.HOLE_COUNTERS),
        bounds=QueryBounds(
            limit=Buffer(np.int64, network.tile_count * TILE), radius=Buffer(np.int32, len(network.customers.left))
        ),
        query=query_buffers(network.tile_count, customers),
        candidates=Buffer(np.int32, facilities, scratch=True),
        candidate_count=Buffer(np.int32, 1, scratch=True),
        candidate_tiles=Buffer(np.int32, len(network.facilities.left), scratch=True),
    )


def query_buffers(tiles: int, customers: int, queries: int = 1) -> QueryResult:
    return QueryResult(
        tiles=Buffer(np.int32, queries * tiles, scratch=True),
        tile_count=Buffer(np.int32, queries, scratch=True),
        customers=Buffer(np.int32, queries * customers, scratch=True),
        customer_count=Buffer(np.int32, queries, scratch=True),
    )


def opened_in(best: NDArray[np.int32], customer_count: int) -> NDArray[np.int32]:
    """Return the open facilities of a solution that is laid out as `Plan.best`."""
    first = customer_count + 1
    return best[first : first + best[customer_count]]


def decode_arrays(
    instance: Instance, prepared: Prepared, best: NDArray[np.int32]
) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """Return the open facilities, and each customer's, as indices of the instance."""
    count = instance.customer_count
    opened = np.sort(prepared.facilities[opened_in(best, count)])
    assignment = np.empty(count, np.intp)
    assignment[prepared.customers] = np.append(prepared.facilities, opened[0])[best[:count]]
    if instance.costs is not None:
        # The search takes a very costly pair for a forbidden one, and leaves its customer without a facility.
        unassigned = np.flatnonzero(best[:count] == len(prepared.facilities))
        assignment[unassigned] = opened[instance.costs[np.ix_(unassigned, opened)].argmin(axis=1)]
    return opened, assignment


@lru_cache(maxsize=8)
def shuffled(count: int) -> NDArray[np.int32]:
    """Return a fixed order that looks random and is the same with every version of NumPy."""
    # The keys are the first half of SplitMix64's mixing.
    keys = np.arange(1, count + 1, dtype=np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    keys = (keys ^ keys >> np.uint64(31)) * np.uint64(0xBF58476D1CE4E5B9)
    return np.argsort(keys).astype(np.int32)
