"""Work on tiles of 32 neighbouring items: a warp takes a tile at a time, and a CPU core takes it as one vector loop.

A test over a tile builds a mask, with one bit for each of the lane's own items; only the set bits cost more work.
"""

from collections.abc import Iterable

from agileopt.kernel.bits import bit_count, lowest_bit
from agileopt.kernel.block import Vector, atomic_add, lane, stride, width

TILE_BITS = 5
TILE = 1 << TILE_BITS


def spread_tiles(count: int) -> Iterable[int]:
    """Return the share of `range(count)` that falls to this lane's warp."""
    return stride(lane() >> TILE_BITS, count, max(1, width() >> TILE_BITS))


def spread_in_tile() -> Iterable[int]:
    """Return this lane's share of the places in its warp's tile."""
    return stride(lane() & (TILE - 1), TILE, min(width(), TILE))


def append_marked(items: Vector, counter: Vector, first: int, mask: int) -> None:
    """Append `first + bit` for each set bit. Lanes append in no fixed order, so no result may depend on it."""
    if mask != 0:
        slot = atomic_add(counter, 0, bit_count(mask))
        while mask != 0:  # ends: each turn clears a bit
            items[slot] = first + lowest_bit(mask)
            slot += 1
            mask &= mask - 1
