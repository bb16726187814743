"""Shortens a tour by 2-opt and or-opt moves, at the nodes whose legs have changed."""

from agileopt.kernel import NO_MOVE, block_min, index_of, lane, pack, spread, sync, value_of
from agileopt.problems.tpp.kernels.tour import Roads, Scratch, Tour, best_shift, leg, rearrange, shift

LONGEST_SHIFT = 3


def improve_order(roads: Roads, tour: Tour, scratch: Scratch, effort: int) -> int:
    """Return the effort that is left. If there is any, no move gains."""
    length, is_twist_known = tour.length[0], roads.is_symmetric > 0
    while effort > 0:
        effort -= 1000 + length * (10 if is_twist_known else 50)
        position = NO_MOVE
        for candidate in spread(length):
            position = min(position, candidate if tour.is_fresh[tour.nodes[candidate]] else NO_MOVE)
        position = block_min(position)
        if position == NO_MOVE:
            return 1
        sync()
        if lane() == 0:
            tour.is_fresh[tour.nodes[position]] = 0
            for index in range(0 if is_twist_known else length):
                start, end = tour.nodes[index], tour.nodes[index + 1]
                scratch.sums[index] = (
                    (scratch.sums[index - 1] if index else 0) + leg(roads, end, start) - leg(roads, start, end)
                )
        sync()
        is_twist_known = not improve_at(roads, tour, scratch, position) or roads.is_symmetric > 0
    return effort


def improve_at(roads: Roads, tour: Tour, scratch: Scratch, position: int) -> bool:
    """Make the first kind of move that gains: a reversal on either side of the position, or a shift from it on."""
    for kind in range(2 + LONGEST_SHIFT):
        count, own = kind - 1, position if kind else (position if position else tour.length[0]) - 1
        if kind < 2:
            choice = best_reversal(roads, tour, scratch, own)
        elif position > 0 and position + count <= tour.length[0]:
            choice = best_shift(roads, tour, position, count)
        else:
            break
        if value_of(choice) < 0:
            other = index_of(choice)
            sync()
            if lane() == 0:
                for end in (own, own + max(1, count), other, other + 1):
                    tour.is_fresh[tour.nodes[end]] = 1
            if kind < 2:
                rearrange(tour, scratch, min(own, other) + 1, max(own, other) + 1, 0)
            else:
                shift(tour, scratch, position, count, choice)
            return True
    return False


def best_reversal(roads: Roads, tour: Tour, scratch: Scratch, own: int) -> int:
    """Pair a leg with each other. `scratch.sums` adds up by how much the legs are longer backwards."""
    nodes, choice = tour.nodes, NO_MOVE
    for other in spread(tour.length[0]):
        first, last = min(own, other), max(own, other)
        change = leg(roads, nodes[first], nodes[last]) + leg(roads, nodes[first + 1], nodes[last + 1])
        change -= leg(roads, nodes[own], nodes[own + 1]) + leg(roads, nodes[other], nodes[other + 1])
        if last > first + 1:
            choice = min(
                choice,
                pack(change + (0 if roads.is_symmetric else scratch.sums[last - 1] - scratch.sums[first]), other),
            )
    return block_min(choice)
