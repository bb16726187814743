"""Sorts points so that each tile of 32 is compact."""

import numpy as np
from numpy.typing import NDArray

from agileopt.kernel.tiles import TILE
from agileopt.problems.uflp.kernels.network import FARTHER_THAN_ALL, Points


def tile_order(grid: NDArray[np.int32]) -> NDArray[np.intp]:
    """Cut the points into strips of equal count, and each strip into tiles (sort-tile-recursive packing)."""
    count = grid.shape[1]
    tiles, (across, along) = -(-count // TILE), np.ptp(grid[:2], axis=1) + 1.0
    strips = min(tiles, max(1, round((tiles * across / along) ** 0.5)))
    # The index in the low bits makes every key distinct, so the fast unstable sort is the same everywhere.
    index = np.arange(count)
    by_x = np.sort(grid[0].astype(np.int64) << 20 | index) & 0xFFFFF
    strip = index // (TILE * -(-tiles // strips))
    return np.sort(strip << 40 | grid[1, by_x].astype(np.int64) >> 10 << 20 | by_x) & 0xFFFFF


def tiled_points(grid: NDArray[np.int32]) -> Points:
    tiles = -(-grid.shape[1] // TILE)
    padded = np.empty((3, tiles * TILE), np.int32)
    padded[:, : grid.shape[1]] = grid
    padded[:, grid.shape[1] :] = grid[:, -1:]
    by_tile = padded[:2].reshape(2, tiles, TILE)
    # A padding box is farther from every point than any radius.
    boxes = np.full((2, 2, -(-tiles // TILE) * TILE), 2 * FARTHER_THAN_ALL - 1, np.int32)
    boxes[:, 0, :tiles], boxes[:, 1, :tiles] = by_tile.min(axis=2), by_tile.max(axis=2)
    return Points(*padded, *boxes.reshape(4, -1))
