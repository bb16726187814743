"""Finds the legs between a stop and all of a subproblem's slots."""

from agileopt.kernel import Vector, spread
from agileopt.problems.vrp.search.subproblem.layout import INWARD, OUTWARD, Metric, Slots, length_of, table_row
from agileopt.problems.vrp.search.subproblem.timing import Legs


def find_legs(metric: Metric, slots: Slots, legs: Legs, count: int, entered: int, left: int) -> None:
    """Find the legs from each slot to the one that is `entered`, and from the one that is `left` to each slot's next."""
    to_x, to_y, x, y = slots.x[entered], slots.y[entered], slots.x[left], slots.y[left]
    if len(metric.points) > 0:
        for slot in spread(count):
            into = length_of(metric, slots.x[slot] - to_x, slots.y[slot] - to_y)
            out_of = length_of(metric, slots.next_x[slot] - x, slots.next_y[slot] - y)
            legs.into[slot] = legs.time_into[slot] = into
            legs.out_of[slot] = legs.time_out_of[slot] = out_of
    else:
        inward, outward = table_row(metric, to_x, INWARD), table_row(metric, x, OUTWARD)
        _look_up(metric.lengths, inward, outward, slots, legs.into, legs.out_of, count)
        if len(metric.times) > 0:
            _look_up(metric.times, inward, outward, slots, legs.time_into, legs.time_out_of, count)
        else:
            for slot in spread(count):
                legs.time_into[slot], legs.time_out_of[slot] = legs.into[slot], legs.out_of[slot]


def _look_up(table: Vector, inward: int, outward: int, slots: Slots, into: Vector, out_of: Vector, count: int) -> None:
    for slot in spread(count):
        into[slot], out_of[slot] = table[inward + slots.x[slot]], table[outward + slots.next_x[slot]]
