"""A travelling purchaser's instance. Node 0 is the depot."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from agileopt.base.geometry import Places
from agileopt.base.memory import require_memory
from agileopt.errors import InputError
from agileopt.files.sources.reading import ReadInstance

MAX_NODES, MAX_PRODUCTS, MAX_PRICES = 5000, 200_000, 20_000_000
BYTES_PER_ENTRY = 40  # of the distances and the prices, with their copies for the kernels


@dataclass(frozen=True, eq=False)
class Instance(ReadInstance):
    problem: ClassVar[str] = "tpp"

    distances: NDArray[np.float64]  # [from, to]; infinite where there is no way
    prices: NDArray[np.float64]  # [node, product]; infinite where it is not sold
    quantities: NDArray[np.float64]
    unit_cost: float  # of distance
    places: Places | None = None
    names: tuple[str, ...] | None = None
    product_names: tuple[str, ...] | None = None

    def name(self, node: int) -> str:
        return (self.names and self.names[node]) or (f"market {node}" if node else "depot")

    def product_name(self, product: int) -> str:
        return (self.product_names and self.product_names[product]) or f"product {product}"

    def legs(self, route: list[int]) -> Any:
        return self.distances[[0, *route], [*route, 0]]


def require_size(origin: str, nodes: int, products: int) -> None:
    if not nodes:
        raise InputError(f"{origin}: there must be at least a depot")
    sizes = (nodes, MAX_NODES, "nodes"), (products, MAX_PRODUCTS, "products"), (nodes * products, MAX_PRICES, "prices")
    for count, most, what in sizes:
        if count > most:
            raise InputError(f"{origin}: {count:,} {what} are past the limit of {most:,}")
    require_memory(BYTES_PER_ENTRY * nodes * (nodes + products), f"{origin}: an instance of {nodes:,} nodes")
