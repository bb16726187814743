"""Adjacent string removal within a subproblem, the order in which its stops go back, and 2-opt* between two segments.

One lane removes a string from each of the nearest segments, and updates its links, its count of stops and its spare
capacity. A removed stop's slot is CLOSED until the stop is reinserted.
"""

from agileopt.kernel import atomic_add, below, block_sum, fork, lane, spread, sync
from agileopt.problems.routing.kernels import DEPOT
from agileopt.problems.vrp.search.kernels.problem_data import ProblemData
from agileopt.problems.vrp.search.kernels.recreate import AT_RANDOM, BY_SIZE, FAR_FIRST, SORTING, SORTINGS
from agileopt.problems.vrp.search.kernels.routes import overload_of
from agileopt.problems.vrp.search.kernels.ruin import (
    IS_SPLIT,
    PRESERVED,
    SPLIT_ODDS,
    SPLIT_POINT,
    STRING_LENGTH,
    STRING_START,
)
from agileopt.problems.vrp.search.kernels.switches import is_general
from agileopt.problems.vrp.search.subproblem.layout import (
    CLOSED,
    SLOT_BITS,
    SLOTS,
    Extent,
    Metric,
    Subproblem,
    leg_of,
    length_cost,
    link,
)

SIZE_BITS, TIE_BITS = 26, 8  # low bits dropped from a demand in a sorting key, and random bits that break its ties


def ruin(
    problem: ProblemData, metric: Metric, subproblem: Subproblem, extent: Extent, longest: int, price: int, stream: int
) -> int:
    """Return the change in cost. `subproblem.keys` gets the removed stops' slots."""
    segments, change = subproblem.segments, 0
    if lane() == 0:
        subproblem.removed[0] = 0
    sync()
    for index in spread(extent.ruined):
        overload = overload_of(segments.spare[index + 1])
        length = remove_string(problem, metric, subproblem, index + 1, longest, fork(stream, index))
        change += length_cost(problem, metric, segments.vehicle_type[index + 1], length)
        change += price * (overload_of(segments.spare[index + 1]) - overload)
    sync()  # every string is out
    return block_sum(change)


def remove_string(
    problem: ProblemData, metric: Metric, subproblem: Subproblem, segment: int, longest: int, stream: int
) -> int:
    """Return the change in length. A split string preserves a few stops in their middle."""
    slots, segments = subproblem.slots, subproblem.segments
    head, size = segments.first[segment], segments.size[segment]
    length, preserved = 1 + below(fork(stream, STRING_LENGTH), min(longest, size)), 0
    if 1 < length < size and below(fork(stream, IS_SPLIT), SPLIT_ODDS) == 0:
        preserved = 1 + below(fork(stream, PRESERVED), size - length)
    first = segments.anchor[segment] - below(fork(stream, STRING_START), length + preserved)
    first = max(head + 1, min(first, head + 1 + size - length - preserved))
    before_preserved = 1 + below(fork(stream, SPLIT_POINT), length - 1) if preserved else length
    listed, change, load = atomic_add(subproblem.removed, 0, length), 0, 0
    for offset in range(length):
        slot = first + offset + (preserved if offset >= before_preserved else 0)
        subproblem.keys[listed + offset], slots.segment[slot] = slot, CLOSED
        change, load = change - slots.length[slot], load + problem.demand[slots.node[slot]]
    change += link(metric, slots, first - 1, first + before_preserved)
    if preserved:
        change += link(metric, slots, first + before_preserved + preserved - 1, first + length + preserved)
    segments.anchor[segment] = first - 1
    segments.stops[segment] -= length
    segments.spare[segment] += load
    return change


def sort_removed(problem: ProblemData, metric: Metric, subproblem: Subproblem, count: int, stream: int) -> None:
    slots, keys, sorting = subproblem.slots, subproblem.keys, below(fork(stream, SORTING), SORTINGS)
    for index in spread(count):
        slot = keys[index]
        rank = below(fork(stream, slot), 1 << TIE_BITS)
        if sorting >= BY_SIZE:
            rank = leg_of(metric, slots.x[0], slots.y[0], slots.x[slot], slots.y[slot])[0]
            rank = -rank if sorting < FAR_FIRST else rank
        elif sorting >= AT_RANDOM:
            rank -= problem.demand[slots.node[slot]] >> SIZE_BITS << TIE_BITS
        keys[index] = rank << SLOT_BITS | slot
    sync()  # all lanes have written their keys
    for index in spread(count):
        key, ahead = keys[index], 0
        for other in range(count):
            ahead += int(keys[other] < key)
        subproblem.queue[ahead] = key & (SLOTS - 1)
    sync()


def two_opt_star(problem: ProblemData, metric: Metric, subproblem: Subproblem, other: int, stream: int) -> int:
    """Give the first segment's tail for the other's tail or head, if both routes are whole and the loads fit.

    A head is taken only where routes may be reversed. Return the change in cost.
    """
    segments = subproblem.segments
    capacity = problem.fleet.capacity[segments.vehicle_type[1]]
    our_spare, their_spare = segments.spare[1], segments.spare[other]
    if not (is_whole(subproblem, 1) and is_whole(subproblem, other)) or min(our_spare, their_spare) < 0:
        return 0
    given, their_head = capacity - our_spare - head_load(problem, subproblem, 1), head_load(problem, subproblem, other)
    their_tail = capacity - their_spare - their_head
    tail_fits = -their_spare <= their_tail - given <= our_spare
    head_fits = not is_general() and -their_spare <= their_head - given <= our_spare
    takes_head, change = head_fits and (not tail_fits or below(stream, 2) == 0), 0
    sync()  # all lanes have read the spare capacities
    if lane() == 0 and (tail_fits or head_fits):
        gained = (their_head if takes_head else their_tail) - given
        segments.spare[1], segments.spare[other] = our_spare - gained, their_spare + gained
        change = exchange_ends(metric, subproblem, other, takes_head)
    sync()
    return length_cost(problem, metric, segments.vehicle_type[1], block_sum(change))


def is_whole(subproblem: Subproblem, segment: int) -> bool:
    head = subproblem.segments.first[segment]
    return (
        subproblem.slots.node[head] == DEPOT
        and subproblem.slots.node[head + subproblem.segments.size[segment] + 1] == DEPOT
    )


def head_load(problem: ProblemData, subproblem: Subproblem, segment: int) -> int:
    first, load = subproblem.segments.first[segment] + 1, 0
    for offset in spread(subproblem.segments.anchor[segment] + 1 - first):
        is_served = subproblem.slots.segment[first + offset] == segment
        load += problem.demand[subproblem.slots.node[first + offset]] if is_served else 0
    return block_sum(load)


def exchange_ends(metric: Metric, subproblem: Subproblem, other: int, takes_head: bool) -> int:
    """Exchange the ends, and return the change in length. A head and a tail are both reversed when they swap."""
    slots, segments = subproblem.slots, subproblem.segments
    our_cut, their_cut, their_depot = segments.anchor[1], segments.anchor[other], segments.first[other]
    our_tail, their_tail, change = slots.next[our_cut], slots.next[their_cut], 0
    for side in range(2):
        source, target = (1, other) if side else (other, 1)
        slot = front = our_tail if side else slots.next[their_depot] if takes_head else their_tail
        turned, end = their_tail if side else 0, their_tail if takes_head and not side else -1
        while slots.node[slot] != DEPOT and slot != end:
            following, slots.segment[slot] = slots.next[slot], target
            segments.stops[source] -= 1
            segments.stops[target] += 1
            if takes_head:
                change, turned = change + link(metric, slots, slot, turned), slot
            slot = following
        joint = (their_depot if takes_head else their_cut) if side else our_cut
        change += link(metric, slots, joint, turned if takes_head else front)
    return change
