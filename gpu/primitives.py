"""The block-wide primitives on a GPU: shuffles within a warp, then shared memory between warps."""

from typing import Any

from agileopt.kernel import block
from agileopt.kernel.bits import bit_count
from agileopt.kernel.block import lane, sync, width

WARP = 32


def shuffle_xor(value: int, lane_mask: int) -> int:
    """Return the value of the warp's lane whose index differs by the mask. The compiler supplies these three."""
    raise NotImplementedError


def ballot(flag: bool) -> int:
    """Return the flags of the warp's lanes as a mask."""
    raise NotImplementedError


def warp_results() -> Any:
    """Return the block's shared array with one word for each warp."""
    raise NotImplementedError


def block_min(value: int) -> int:
    for distance in (16, 8, 4, 2, 1):
        value = min(value, shuffle_xor(value, distance))
    if width() > WARP:
        results = share_among_warps(value)
        for warp in range(width() // WARP):
            value = min(value, results[warp])
    return value


def block_sum(value: int) -> int:
    for distance in (16, 8, 4, 2, 1):
        value += shuffle_xor(value, distance)
    if width() > WARP:
        results, value = share_among_warps(value), 0
        for warp in range(width() // WARP):
            value += results[warp]
    return value


def block_prefix_count(flag: bool) -> tuple[int, int]:
    raised = ballot(flag)
    before, total = bit_count(raised & ((1 << (lane() % WARP)) - 1)), bit_count(raised)
    if width() > WARP:
        results, total = share_among_warps(total), 0
        for warp in range(width() // WARP):
            before += results[warp] if warp < lane() // WARP else 0
            total += results[warp]
    return before, total


def share_among_warps(value: int) -> Any:
    results = warp_results()
    # Other warps may still be reading the results of the reduction before.
    sync()
    if lane() % WARP == 0:
        results[lane() // WARP] = value
    sync()
    return results


BLOCK_WIDE = {block.block_min: block_min, block.block_sum: block_sum, block.block_prefix_count: block_prefix_count}
