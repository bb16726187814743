"""A product display instance."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from agileopt.base.memory import require_memory
from agileopt.base.wording import counted
from agileopt.errors import InputError
from agileopt.files.sources.reading import ReadInstance

MAX_ITEMS, MAX_MATRIX_ITEMS = 500_000, 10_000
MAX_PERIODS, MAX_TABLES, MAX_SLOTS = 1000, 1000, 500
MAX_ITEM_PERIODS = 50_000_000
BYTES_PER_CELL = 32  # of the affinity matrix, or of the items by period, with the copies that a solve makes
TOLERANCE = 1e-9  # relative; decimals that add up to the least margin exactly may miss it by this much as doubles


class Pairs(NamedTuple):
    """Affinities that are not zero, once in each direction, sorted by `keys`: item × items + other item."""

    keys: NDArray[np.int64]
    values: NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class Instance(ReadInstance):
    problem: ClassVar[str] = "display"

    collection: NDArray[np.intp]  # by item: a position in `collections`
    collections: tuple[str, ...]
    prices: NDArray[np.float64]
    margins: NDArray[np.float64]
    attractiveness: NDArray[np.float64]
    affinity: NDArray[Any] | Pairs  # a matrix is symmetric, with zeros on its diagonal
    names: tuple[str, ...] | None
    tables: int = 1
    slots: int = 1
    margin_factors: tuple[float, ...] = (1.0,)  # one for each period
    min_per_collection: int = 0
    min_expensive: int = 0
    expensive_from: float = 0.0
    min_margin: float = 0.0
    decay: float = 0.0
    recovery: float = 0.0
    floor: float = 0.0
    ceiling: float = math.inf
    first_period: int = 0  # how many have been shown, and are no longer part of the instance
    must_break_even: bool = False  # a `min_margin` of 0 was stated, and is not merely the default

    @property
    def item_count(self) -> int:
        return len(self.prices)

    @property
    def periods(self) -> int:
        return len(self.margin_factors)

    @property
    def has_margin_rule(self) -> bool:
        return self.min_margin > 0 or self.must_break_even

    def lenient_margins(self, tolerance: float = TOLERANCE) -> NDArray[np.float64]:
        """Return the margins with each loss a little smaller, so that decimals that cancel exactly leave no loss."""
        return np.where(self.margins < 0, self.margins * (1 - tolerance), self.margins)

    def name(self, item: int) -> str:
        return (self.names and self.names[item]) or f"item {item}"


def require_size(origin: str, items: int, matrix: bool, periods: int = 1) -> None:
    if not items:
        raise InputError(f"{origin}: there must be at least one item")
    if items > (most := MAX_MATRIX_ITEMS if matrix else MAX_ITEMS):
        raise InputError(
            f"{origin}: {counted(items, 'item')} are past the limit of {most:,}"
            + (" for a matrix; list pairs instead" if matrix else "")
        )
    if items * periods > MAX_ITEM_PERIODS:
        raise InputError(
            f"{origin}: {counted(items, 'item')} × {counted(periods, 'period')} is past the limit of {MAX_ITEM_PERIODS:,}"
        )
    require_memory(
        BYTES_PER_CELL * items * (items * matrix + periods), f"{origin}: an instance of {counted(items, 'item')}"
    )
