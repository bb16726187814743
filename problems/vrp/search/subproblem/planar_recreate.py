"""Greedy insertion with blinks within a subproblem.

Each removed stop goes into its cheapest slot, with one slot passed over at random. That is one pass over the slots
without a branch, in 32 bits. The segments' spare capacities are kept exact; the slots' copies of them are rounded.
"""

from typing import NamedTuple

from agileopt.kernel import NO_MOVE, below, fork, lane, spread, sync
from agileopt.kernel.bits import narrow
from agileopt.kernel.block import NO_MOVE_NARROW, block_min_narrow
from agileopt.problems.vrp.search.kernels.problem_data import ProblemData
from agileopt.problems.vrp.search.kernels.recreate import SORTING
from agileopt.problems.vrp.search.kernels.routes import OVERLOAD_BITS, overload_of
from agileopt.problems.vrp.search.subproblem.layout import (
    LENGTH_BITS,
    ROOM_BITS,
    SLOT_BITS,
    SLOTS,
    Extent,
    Metric,
    Slots,
    Subproblem,
    length_of,
)
from agileopt.problems.vrp.search.subproblem.ruin import sort_removed

# In longest legs, a detour is between -1 and 2 and an overload costs at most 1. A forbidden slot costs 5.5 more, so it is
# between 4 and 8, above every allowed one.
MOST_OVERLOAD_PENALTY, LEAST_FORBIDDEN, FORBIDDEN = 1 << LENGTH_BITS, 4 << LENGTH_BITS, 11 << LENGTH_BITS - 1
EXCESS_BITS = 14  # low bits dropped from an excess over the room, so that it can be multiplied by a rate
MOST_RATE = 1 << 20


class Insertion(NamedTuple):
    x: int
    y: int
    need: int  # its demand, in the units of a slot's room
    segment: int  # once it is made


class Pricing(NamedTuple):
    most_over: int  # by which a stop's `need` may exceed the room
    rate: int  # the price of 2^EXCESS_BITS units of that excess
    blink: int  # the slot that is passed over


def recreate(
    problem: ProblemData,
    metric: Metric,
    subproblem: Subproblem,
    extent: Extent,
    allowance: int,
    slack: int,
    price: int,
    stream: int,
) -> int:
    """Return the change in cost, or NO_MOVE as soon as it passes the allowance. A load may pass its capacity by `slack`."""
    slots, segments, count = subproblem.slots, subproblem.segments, subproblem.removed[0]
    sort_removed(problem, metric, subproblem, count, fork(stream, SORTING))
    for slot in spread(extent.slots):
        slots.room[slot] = segments.spare[slots.segment[slot]] >> ROOM_BITS
    rate = min(price << ROOM_BITS + EXCESS_BITS - OVERLOAD_BITS >> metric.shift, MOST_RATE)
    change, last = 0, Insertion(0, 0, 0, 0)
    for turn in range(count):
        stop = subproblem.queue[turn]
        x, y, demand = slots.x[stop], slots.y[stop], problem.demand[slots.node[stop]]
        pricing = Pricing(slack >> ROOM_BITS, rate, below(fork(stream, turn), SLOTS))
        cheapest = cheapest_slot(metric, slots, extent.slots, Insertion(x, y, demand >> ROOM_BITS, 0), last, pricing)
        if cheapest >> SLOT_BITS >= LEAST_FORBIDDEN:
            return NO_MOVE
        previous = cheapest & (SLOTS - 1)
        segment, next_x, next_y = slots.segment[previous], slots.next_x[previous], slots.next_y[previous]
        into, out_of = (
            length_of(metric, slots.x[previous] - x, slots.y[previous] - y),
            length_of(metric, next_x - x, next_y - y),
        )
        spare, last = segments.spare[segment], Insertion(x, y, demand >> ROOM_BITS, segment)
        change += into + out_of - slots.length[previous] << metric.shift
        if spare < demand:
            change += price * (overload_of(spare - demand) - overload_of(spare))
        if change > allowance:
            return NO_MOVE
        sync()  # all lanes have read the slot that lane 0 now changes
        if lane() == 0:
            slots.next[stop], slots.next_x[stop], slots.next_y[stop] = slots.next[previous], next_x, next_y
            slots.next[previous], slots.next_x[previous], slots.next_y[previous] = stop, x, y
            slots.length[previous], slots.length[stop] = into, out_of
            slots.segment[stop], slots.room[stop] = segment, slots.room[previous]
            segments.spare[segment] = spare - demand
            segments.stops[segment] += 1
        sync()
    return change


def cheapest_slot(metric: Metric, slots: Slots, count: int, stop: Insertion, last: Insertion, pricing: Pricing) -> int:
    """Return the least cost and its slot, packed. The pass also takes the last insertion from its segment's room.

    Every value is narrowed, or a CPU's vectors would be half as long. The penalty for an overload is approximate.
    """
    cheapest, need = narrow(NO_MOVE_NARROW), narrow(stop.need)
    for slot in spread(count):
        taken = narrow(last.need) if narrow(slots.segment[slot]) == narrow(last.segment) else narrow(0)
        room = slots.room[slot] = narrow(slots.room[slot] - taken)
        into = length_of(metric, slots.x[slot] - stop.x, slots.y[slot] - stop.y)
        out_of = length_of(metric, slots.next_x[slot] - stop.x, slots.next_y[slot] - stop.y)
        over = narrow(need - room)
        overload_penalty = min(
            narrow(((min(over, need) >> EXCESS_BITS) + 1) * pricing.rate), narrow(MOST_OVERLOAD_PENALTY)
        )
        is_allowed = (over <= narrow(pricing.most_over)) & (narrow(slot) != narrow(pricing.blink))
        overload_penalty = max(overload_penalty if over > 0 else narrow(0), narrow(0 if is_allowed else FORBIDDEN))
        key = narrow(into + out_of - slots.length[slot] + overload_penalty << SLOT_BITS)
        cheapest = min(cheapest, narrow(key + narrow(slot)))
    return block_min_narrow(cheapest)
