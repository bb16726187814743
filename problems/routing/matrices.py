"""Travel matrices: nearest nodes, shortest ways, and new nodes."""

import threading
import weakref
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from agileopt.base.geometry import Places
from agileopt.base.slices import row_blocks
from agileopt.files.sources.documents import Amount, Strict
from agileopt.model.changes import refusal

NEVER_RATIO = 1e7  # a leg this many times the typical one stands for "no way"
SAMPLED_LEGS = 10_007  # about so many show what is typical
TYPICAL_QUANTILE = 0.1  # low, since most legs of a matrix may be such gaps
COLUMN_BITS = 16  # of a sorting key
SMALL_BLOCKS_PER_BLOCK = 16  # which makes them 128 KiB; fresh pages for larger ones cost more than the arithmetic
SPARE_NODES = 256  # that a matrix gets room for when it has to be copied
_growing = threading.Lock()


class Legs(Strict, kw_only=True):
    """A new node's row and column of a matrix: over the nodes before the update, then the new ones before it."""

    leaving: list[Amount | None]
    arriving: list[Amount | None]


class StraightLines:
    """The distances between all places. Those between places that an earlier table has are copied from it."""

    def __init__(self, places: Places, earlier: "StraightLines | None" = None) -> None:
        points = (places.points[:, 0] + 1j * places.points[:, 1]).tolist()  # as keys, far cheaper than tuples
        self._rows: dict[complex, int] = {point: row for row, point in enumerate(points)}
        self._is_geographic: bool = places.geographic
        self.distances: NDArray[np.float64] = np.empty((len(points), len(points)))
        new = np.arange(len(points))
        if earlier and earlier._is_geographic == places.geographic:
            old = np.array([earlier._rows.get(point, -1) for point in points], np.intp)
            for block in small_blocks(len(points)):
                earlier.distances[old[block]].take(old, axis=1, out=self.distances[block], mode="wrap")
            new = np.flatnonzero(old < 0)
        for rows in (new[block] for block in row_blocks(len(new), len(points))):
            self.distances[rows] = lines = places[rows[:, None]].distances(places)
            if len(new) < len(points):
                self.distances[:, rows] = lines.T


def small_blocks(count: int) -> Iterator[slice]:
    """Yield the rows of a square matrix in blocks so small that the allocator reuses their intermediate arrays."""
    return row_blocks(count, count * SMALL_BLOCKS_PER_BLOCK)


def longest_leg(matrix: NDArray[np.float64]) -> float:
    """Return the longest leg that does not stand for "no way"."""
    sample = matrix.ravel()[:: 1 + matrix.size // SAMPLED_LEGS]
    positive = sample[(sample > 0) & (sample < np.inf)]
    never = NEVER_RATIO * np.quantile(positive, TYPICAL_QUANTILE) if len(positive) else np.inf
    blocks = (matrix[rows] for rows in row_blocks(*matrix.shape))
    return max((float(block.max(where=block < never, initial=0)) for block in blocks), default=0.0)


class _Room(np.ndarray):
    """Memory that the matrices of a session's instances share, each as its top left corner."""

    corners: list[weakref.ref[NDArray[np.float64]]]


def _grown(matrix: NDArray[np.float64], size: int) -> NDArray[np.float64]:
    """Return a larger matrix that begins with this one. The rest is unwritten, and no other that is alive has it."""
    with _growing:
        room = matrix.base if isinstance(matrix.base, _Room) else None
        alive = [corner for ref in (() if room is None else room.corners) if (corner := ref()) is not None]
        if room is None or len(room) < size or max(map(len, alive)) > len(matrix):
            room, alive = _Room((size + SPARE_NODES, size + SPARE_NODES)), []
            room[: len(matrix), : len(matrix)] = matrix
        grown: NDArray[np.float64] = np.ndarray((size, size), buffer=room, strides=room.strides)
        room.corners = list(map(weakref.ref, [*alive, grown]))
        return grown


def extended(
    matrix: NDArray[np.float64],
    legs: Sequence[Legs | None],
    places: Places | None,
    per_distance: float,
    key: str,
    gone: Sequence[int] = (),
) -> NDArray[np.float64]:
    """Append nodes. One without legs of its own gets straight lines, if `places` has all nodes. Legs leave out the `gone`."""
    grown = _grown(matrix, len(matrix) + len(legs))
    for node, given in enumerate(legs, len(matrix)):
        others = np.delete(np.arange(node), np.array(gone, np.intp))
        lines: Any = given and [given.leaving, given.arriving]
        if given is None and places is not None:
            lines = [places[others].distances(places[node]) * per_distance] * 2
        if lines is None or {len(line) for line in lines} != {len(others)}:
            raise refusal(
                key.format(node - len(matrix)), f'needs "leaving" and "arriving", each for {len(others)} nodes'
            )
        both = np.zeros((2, node + 1))
        both[:, others] = np.array(lines, np.float64)
        grown[node, : node + 1], grown[: node + 1, node] = np.where(np.isnan(both), np.inf, both)
    return grown


def begins_with(matrix: NDArray[np.float64] | None, earlier: NDArray[np.float64] | None) -> bool:
    """Tell whether a matrix is known to have all the legs of an earlier one."""
    if matrix is None or earlier is None or matrix is earlier:
        return matrix is earlier
    return isinstance(matrix.base, _Room) and matrix.base is earlier.base


def transposed(matrix: NDArray[Any]) -> NDArray[Any]:
    turned = np.empty(matrix.shape[::-1], matrix.dtype)
    for rows in row_blocks(*matrix.shape):
        turned[:, rows] = matrix[rows].T
    return turned


def nearest_columns(times: NDArray[np.int64], columns: NDArray[Any], count: int) -> NDArray[np.int32]:
    """Return each row's nearest columns. The column in a key's low bits settles ties alike on every machine."""
    count, found = min(count, len(columns)), []
    for rows in row_blocks(*times.shape):
        keys = times[rows] << COLUMN_BITS
        keys |= columns
        keys.partition(count - 1, axis=1)
        found.append(np.sort(keys[:, :count], axis=1) & (1 << COLUMN_BITS) - 1)
    return np.concatenate(found).astype(np.int32)


def shortest(times: NDArray[Any], known: NDArray[Any], is_passable: Any = True) -> NDArray[Any]:
    """Shorten known times to each node by any detours over passable ones, by Bellman and Ford's relaxation."""
    known, changed = known.copy(), np.flatnonzero(np.ones(len(known), bool) & is_passable)
    while len(changed):
        through = known
        for some in (changed[rows] for rows in row_blocks(len(changed), len(known))):
            through = np.minimum(through, (known[some, None] + times[some]).min(axis=0))
        changed = np.flatnonzero((through < known) & is_passable)
        known = through
    return known
