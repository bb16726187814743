"""Method `paper`: the savings-based drop heuristic (De Armas et al., 2017), biased-randomized as in Martins's thesis.

All facilities start open. A step closes the one at a geometric position in the list of savings, until none saves. The
savings are the plan's closing changes, negated, so they are always up to date. The list is never sorted: a step filters
all facilities by a moving cutoff, selects from the few that pass, and makes one drop.
"""

from typing import NamedTuple

from agileopt.kernel import (
    NO_MOVE,
    Slice,
    Vector,
    below,
    block_min,
    fork,
    geometric,
    index_of,
    pack,
    publish,
    spread,
    sync,
)
from agileopt.kernel.block import PACK_LIMIT
from agileopt.kernel.streams import BETA_LEVELS
from agileopt.kernel.tiles import TILE_BITS, append_marked, spread_in_tile, spread_tiles
from agileopt.problems.uflp.kernels.network import Network, find_affected
from agileopt.problems.uflp.kernels.plan import (
    CANNOT_CLOSE,
    Plan,
    close_facility,
    keep_if_best,
    open_facility,
    start_empty,
    switch_effort,
)

SPARE_ENTRIES = 32  # entries past the drawn position; with more, the cutoff is lowered again
BETA_STREAM = 0  # the other labels are the number of facilities still open


class Savings(NamedTuple):
    network: Network
    initial: Vector  # the facilities to begin with; first those that must stay open
    fixed_count: int
    open_exactly: int  # 0: any number
    thresholds: Vector  # of the geometric distribution, for each level of β


class Run(NamedTuple):
    plan: Plan
    opened_initial: Vector  # how many of the initial facilities are open so far


def open_initial(network: Network, plan: Plan, done: Vector, initial: Vector, fixed_count: int, limit: Slice) -> int:
    """Open the initial facilities, from where `done` says that the last slice stopped.

    Return the effort that is left. If there is any, all are open.
    """
    effort, index = limit.effort, done[0]
    if limit.is_first:
        start_empty(network, plan)
    while index < len(initial) and effort > 0:
        facility = initial[index]
        affected = find_affected(network, plan.bounds, plan.query, facility)
        open_facility(network, plan, facility, affected)
        if index < fixed_count:
            publish(plan.closing_change, facility, plan.closing_change[facility] + CANNOT_CLOSE)
        effort, index = effort - switch_effort(network, affected), index + 1
    publish(done, 0, index)
    return effort


def construct(data: Savings, state: Run, stream: int, run: int, limit: Slice) -> bool:
    """Close facilities until none saves. Run 0 is greedy, so that the best of any number of runs is never worse."""
    network, plan = data.network, state.plan
    effort = open_initial(network, plan, state.opened_initial, data.initial, data.fixed_count, limit)
    level = below(fork(stream, BETA_STREAM), BETA_LEVELS)
    worth_closing = CANNOT_CLOSE >> 1 if data.open_exactly else 0
    cutoff, margin = -PACK_LIMIT, 1
    while effort > 0 and plan.open_count[0] > max(1, data.open_exactly):
        position = geometric(fork(stream, plan.open_count[0]), data.thresholds, level) if run else 0
        # Only the head of the list matters, so raise a cutoff until it lets enough of the list through.
        listed = shortlist(plan, cutoff)
        while listed <= position and cutoff < worth_closing:  # ends: the margin is positive
            cutoff, margin = min(cutoff + margin, worth_closing), min(2 * margin, CANNOT_CLOSE >> 1)
            listed, effort = shortlist(plan, cutoff), effort - (network.facility_count >> 1)
        if listed == 0:
            return True
        choice = ranked_closing(plan, listed, position % listed)
        if listed > position + SPARE_ENTRIES:
            margin = max(1, margin >> 2)
            cutoff = min(cutoff, plan.closing_change[choice] + margin)
        close_facility(network, plan, choice)
        effort -= (network.facility_count >> 1) + listed + 2 * switch_effort(network, plan.query.customer_count[0])
    return effort > 0


def shortlist(plan: Plan, cutoff: int) -> int:
    """List the facilities whose closing changes the cost by less than the cutoff, and return how many there are."""
    publish(plan.candidate_count, 0, 0)
    for tile in spread_tiles(len(plan.closing_change) >> TILE_BITS):
        first, mask = tile << TILE_BITS, 0
        for place in spread_in_tile():
            mask |= int(plan.closing_change[first + place] < cutoff) << place
        append_marked(plan.candidates, plan.candidate_count, first, mask)
    sync()
    return plan.candidate_count[0]


def ranked_closing(plan: Plan, listed: int, position: int) -> int:
    """Return the facility at a position in the shortlist, with the greatest saving first."""
    previous = -NO_MOVE
    for _ in range(position + 1):
        choice = NO_MOVE
        for slot in spread(listed):
            key = pack(plan.closing_change[plan.candidates[slot]], plan.candidates[slot])
            choice = min(choice, key if key > previous else NO_MOVE)
        previous = block_min(choice)
    return index_of(previous)


def report(data: Savings, state: Run) -> int:
    return keep_if_best(data.network, state.plan)
