"""Each stop's nearest neighbours without a matrix, by projection on an axis (Friedman, Baskett and Shustek, 1975).

The stops are sorted along their widest axis. A search goes outwards from a stop in that order, and keeps the nearest so
far sorted. For k neighbours among n evenly spread stops it looks at about √(kn). It runs on the host.
"""

from typing import NamedTuple

from agileopt.kernel import NO_MOVE, Vector, index_of, value_of
from agileopt.kernel.block import INDEX_BITS
from agileopt.problems.vrp.search.kernels.problem_data import AXES, NEIGHBOUR_SHIFT, Neighbours, Roads, straight_line

BLOCKS = 8  # that share the stops


class Sweep(NamedTuple):
    roads: Roads
    order: Vector  # the stops, sorted along the first axis
    neighbours: Neighbours
    keys: Vector  # scratch: a row for each block


def find_neighbours(block: int, sweep: Sweep, start: int, count: int) -> None:
    """Fill the rows of this block's share of `count` stops.

    A direction is finished once the distance along the axis alone exceeds that of the farthest neighbour found.
    """
    points, order, keys, wanted = sweep.roads.points, sweep.order, sweep.keys, sweep.neighbours.length
    first, last = block * wanted, (block + 1) * wanted - 1
    for place in range(start + count * block // BLOCKS, start + count * (block + 1) // BLOCKS):
        node, offset, open_directions = order[place], 0, 2
        for slot in range(first, last + 1):
            keys[slot] = NO_MOVE if slot > first else node - NO_MOVE  # the stop itself sorts first
        while open_directions > 0 and wanted > 1:  # ends: both directions run out of stops
            offset, open_directions = offset + 1, 0
            for index in (place - offset, place + offset):
                other = order[index] if 0 <= index < len(order) else node
                across = points[AXES * other] - points[AXES * node]
                if other != node and (across * across) >> INDEX_BITS < value_of(keys[last]):
                    along = points[AXES * other + 1] - points[AXES * node + 1]
                    up = points[AXES * other + 2] - points[AXES * node + 2]
                    key = (across * across + along * along + up * up) >> INDEX_BITS << INDEX_BITS | other
                    open_directions += 1
                    if key < keys[last]:
                        slot = last
                        while keys[slot - 1] > key:  # ends: the first key is the least
                            keys[slot], slot = keys[slot - 1], slot - 1
                        keys[slot] = key
        for rank in range(wanted):
            other = index_of(keys[first + rank]) if rank else node
            sweep.neighbours.nodes[node * wanted + rank] = other
            sweep.neighbours.distances[node * wanted + rank] = (
                straight_line(sweep.roads, node, other) >> NEIGHBOUR_SHIFT
            )
