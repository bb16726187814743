"""Sets up each method's search, and reads its solution back."""

from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from agileopt.engine.search import PROGRESS_LEVELS, Cooperation, Search
from agileopt.kernel import Buffer, geometric_thresholds
from agileopt.kernel.streams import exponential_quantiles
from agileopt.kernel.tiles import TILE
from agileopt.problems.uflp.kernels import annealing, savings, switching, team
from agileopt.problems.uflp.kernels.network import Finds, Network, Reach, has_matrix
from agileopt.problems.uflp.kernels.plan import Plan
from agileopt.problems.uflp.kernels.recombine import Regions
from agileopt.problems.uflp.model import Instance
from agileopt.problems.uflp.prepare import Prepared

PAPER_THRESHOLDS = geometric_thresholds(0.4, 0.8)
QUANTILES = exponential_quantiles()
HEAT = np.geomspace(0.05, 0.015, PROGRESS_LEVELS)  # the temperature at the start of a spell, as a share of the stake
SWAP_HEAT = 3  # times as hot for a matrix with a fixed number open, where no toll shakes the plan up
SPELL_VISITS, SHORTEST_SPELL = 1.5, 256  # per facility, and in all
COOLING, BRIEF_COOLING = 128, 960  # levels of progress over which the last spell cools
BRIEF_SECONDS_PER_VISIT = 1e-5  # a solve with less has time for few spells
FREEZING = np.clip((1000 - np.arange(PROGRESS_LEVELS)) / 200, 0, 1)
TEAM_HEAT = np.geomspace(0.1, 0.008, PROGRESS_LEVELS) * FREEZING  # a team cools once, and to nothing
FACILITIES_PER_MEMBER = 8
USEFUL_VISITS = 1000  # per facility, of all runs of a team
RESTARTS = (256, 512, 640, 768, 896, 960, 1000)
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
        "finishing_seconds": FINISHING_SECONDS_PER_CUSTOMER * network.customer_count,
    }
    if method != "best":
        everything = np.concatenate([prepared.fixed, movable])
        listing = savings.Savings(network, everything, len(prepared.fixed), open_exactly, thresholds)
        return Search(
            listing,
            savings.Run(plan, Buffer(np.int64, 1)),
            construct=savings.construct,
            report=savings.report,
            deterministic=method == "greedy",
            **shared,
        )
    kept = movable[np.isin(prepared.facilities[movable], start)] if start else movable[:0]
    queue = 1 << annealing.QUEUE_BITS
    queued = np.resize(movable, -(-len(movable) // queue) * queue)
    spell = max(SHORTEST_SPELL, int(SPELL_VISITS * len(queued)))
    is_brief = seconds is not None and seconds < BRIEF_SECONDS_PER_VISIT * spell
    heat = HEAT * (SWAP_HEAT if open_exactly and has_matrix(network) else 1)
    data = annealing.Annealing(
        network=network,
        initial=np.concatenate([prepared.fixed, kept]),
        fixed_count=len(prepared.fixed),
        open_exactly=open_exactly,
        spell=spell,
        fade=(1 << 2 * annealing.HEAT_BITS) // spell,
        last_fade=(1 << annealing.HEAT_BITS) // (BRIEF_COOLING if is_brief else COOLING),
        queued=queued,
        movable_count=len(movable),
        heat=(heat * (1 << annealing.HEAT_BITS)).astype(np.int32),
        team_heat=(TEAM_HEAT * (1 << annealing.HEAT_BITS)).astype(np.int32),
        quantiles=QUANTILES,
    )
    slots = network.facility_count + 1
    run = annealing.Run(
        plan=plan,
        stake=Buffer(np.int64, 1),
        toll=Buffer(np.int64, 1),
        clock=Buffer(np.int64, 1),
        is_cold=Buffer(np.int64, 1),
        regions=Regions(*(Buffer(dtype, slots, scratch=True) for dtype in (np.int32, np.int32, np.int64, np.int32))),
        inbox=Buffer(np.int32, plan.best.length),
        due=Buffer(np.int64, len(queued)),
        relief=Buffer(np.int64, slots),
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
        team.Member(scratch_buffers(network, 1), Buffer(np.int64, slots)),
        team.propose,
        (team.commit_facilities, team.commit_customers, team.commit_lists),
        team.record,
        team.note_record,
        team.review,
        resources=slots,
        most_claims=team.MOST_SWITCH_CLAIMS,
        proposal_length=team.PROPOSAL_LENGTH,
        team_size=movable // FACILITIES_PER_MEMBER,
        useful_steps=USEFUL_VISITS * movable,
    )


def scratch_buffers(network: Network, switches: int) -> team.Scratch:
    """Return a member's scratch for proposals of so many switches."""
    searches = 0 if has_matrix(network) else network.tile_count, 1, network.customer_count, 1
    others = switches * switching.NOTES, network.facility_count, 1, len(network.facilities.left)
    finds = Finds(*(Buffer(np.int32, 2 * switches * length, scratch=True) for length in searches))
    return team.Scratch(finds, *(Buffer(np.int32, length, scratch=True) for length in others))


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
        gaps=Buffer(np.int32, 2),
        reach=Reach(Buffer(np.int64, network.tile_count * TILE), Buffer(np.int32, len(network.customers.left))),
        finds=finds_buffers(network),
        stand_ins=Buffer(np.int32, facilities, scratch=True),
        stand_in_count=Buffer(np.int32, 1, scratch=True),
        stand_in_tiles=Buffer(np.int32, len(network.facilities.left), scratch=True),
    )


def finds_buffers(network: Network) -> Finds:
    lengths = network.tile_count, 1, network.customer_count, 1
    return Finds(*(Buffer(np.int32, length, scratch=True) for length in lengths))


def decode_arrays(
    instance: Instance, prepared: Prepared, best: NDArray[np.int32]
) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """Return the open facilities, and each customer's, as indices of the instance."""
    count = instance.customer_count
    opened = np.sort(prepared.facilities[best[count + 1 : count + 1 + best[count]]])
    assignment = np.empty(count, np.intp)
    assignment[prepared.customers] = np.append(prepared.facilities, opened[0])[best[:count]]
    if instance.costs is not None:
        # The search takes a very dear pair for a forbidden one, and leaves its customer without a facility.
        stranded = np.flatnonzero(best[:count] == len(prepared.facilities))
        assignment[stranded] = opened[instance.costs[np.ix_(stranded, opened)].argmin(axis=1)]
    return opened, assignment


@lru_cache(maxsize=8)
def shuffled(count: int) -> NDArray[np.int32]:
    """Return a fixed order that looks random and is the same with every version of NumPy."""
    keys = np.arange(1, count + 1, dtype=np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    keys = (keys ^ keys >> np.uint64(31)) * np.uint64(0xBF58476D1CE4E5B9)
    return np.argsort(keys).astype(np.int32)
