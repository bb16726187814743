"""Routes as sets of legs, by which two plans are compared whatever the order and direction of their routes."""

from collections.abc import Hashable, Iterable, Sequence
from itertools import pairwise


def undirected_legs(paths: Iterable[Sequence[Hashable]]) -> set[Hashable]:
    """Each path includes its two ends."""
    return {frozenset(leg) for path in paths for leg in pairwise(path)}
