"""A shelf space instance."""

from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

from numpy.typing import NDArray

from agileopt.files.sources.reading import ReadInstance

MAX_ITEMS, MAX_FACINGS, MAX_ORDER = 100_000, 10_000, 1e12
MAX_CHOICES = 50_000_000  # of item, facings and surplus
TOLERANCE = 1e-12  # relative; decimals that add up to a limit exactly may pass it by this much as doubles

Numbers = NDArray[Any]


class Items(NamedTuple):
    area: Numbers
    price: Numbers
    cost: Numbers
    holding_cost: Numbers
    discount_price: Numbers
    order_cost: Numbers
    scale: Numbers
    elasticity: Numbers
    decay: Numbers
    min_facings: Numbers
    max_facings: Numbers
    life: Numbers


@dataclass(frozen=True, eq=False)
class Instance(ReadInstance):
    problem: ClassVar[str] = "shelf"

    items: Items
    space: float
    shelf_cost: float
    names: tuple[str, ...] | None = None

    def name(self, item: int) -> str:
        return (self.names and self.names[item]) or f"item {item}"
