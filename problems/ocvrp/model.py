"""An omnichannel routing instance. Nodes are numbered depot, stores, customers."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from agileopt.base.geometry import Places, time_per_distance
from agileopt.base.memory import require_memory
from agileopt.errors import InputError
from agileopt.files.sources.reading import ReadInstance
from agileopt.model.ids import NO_IDS, Ids
from agileopt.problems.vrp.model import instance as vrp

MAX_NODES = 10_000
MAX_STOCK_CELLS = 20_000_000  # stores × products that somebody orders
MAX_QUANTITY = 1e8
QUANTITY_UNITS = 1e6  # of the kernels, per unit of a product
QUANTITY_ROUNDING = 1e-15  # relative; what a decimal quantity may be off by as a double
BYTES_PER_PAIR = 40  # of nodes: the matrices of travel times, and their copies while they are prepared
TOLERANCE = 1e-9  # relative; decimals that add up to a limit exactly may pass it by this much as doubles

Lines = dict[int, float]  # quantities by product
Labelled = dict[str | int, float]  # the same by its name, or its position in the user's lists


@dataclass(frozen=True, eq=False)
class Instance(ReadInstance):
    problem: ClassVar[str] = "ocvrp"

    demands: NDArray[np.float64]  # by store
    stock: tuple[Lines, ...]  # by store: what a van can have from it; only of products that somebody orders
    orders: tuple[Lines, ...]  # by customer
    products: tuple[str | int, ...]  # names, or positions in the user's lists
    holdings: tuple[Labelled, ...]  # by store: all of its stock, for the orders to come
    picked_up: Mapping[int, Labelled] = field(default_factory=dict)  # by node of a served store: what its van took
    listed: Sequence[str | int] = ()  # what the positions in a list of quantities stand for
    served: tuple[tuple[int, ...], ...] = ()  # how routes must begin
    capacity: float = math.inf
    max_duration: float = math.inf
    service_time: float = 0.0
    vehicles: int | None = None
    places: Places | None = None
    durations: NDArray[np.float64] | None = None  # [from, to]; infinite where there is no way
    speed: float | None = None
    names: tuple[str, ...] | None = None
    sigma: float | None = None  # of each leg's lognormal delay
    reliability: float | None = None
    timetable: str = "earliest"  # these three, as in fleet routing
    ids: Ids = NO_IDS
    usual_legs: Mapping[tuple[int, int], tuple[float, float]] = field(default_factory=dict)
    routing: vrp.Instance | None = None  # with windows, a fleet or a clock: every rule but stock, on the same nodes

    @property
    def store_count(self) -> int:
        return len(self.stock)

    @property
    def node_count(self) -> int:
        return 1 + len(self.stock) + len(self.orders)

    @property
    def time_per_distance(self) -> float:
        return time_per_distance(self.places, self.speed)

    @property
    def mean_delay(self) -> float:
        return 0.0 if self.sigma is None else math.exp(self.sigma**2 / 2)

    @property
    def node_kinds(self) -> tuple[vrp.NodeKind, ...]:
        """Our words, for fleet routing's messages."""
        stores, customers = (
            vrp.NodeKind(1, "store", "stores[{}]"),
            vrp.NodeKind(1 + self.store_count, "customer", "customers[{}]"),
        )
        return vrp.NodeKind(0, "depot", "depot"), stores, customers

    def is_store(self, node: int) -> bool:
        return 1 <= node <= len(self.stock)

    def order_of(self, node: int) -> Lines:
        return self.orders[node - 1 - len(self.stock)]

    def name(self, node: int) -> str:
        if self.names and self.names[node]:
            return self.names[node]
        return "depot" if node == 0 else f"{'store' if self.is_store(node) else 'customer'} {node}"

    def product_name(self, product: int) -> str:
        label = self.products[product]
        return label if isinstance(label, str) else f"product {label}"

    def leg_times(self, route: list[int]) -> NDArray[np.float64]:
        """Return the travel time of each leg, from the depot and back to it."""
        starts, ends = [0, *route], [*route, 0]
        if self.durations is not None:
            return self.durations[starts, ends]
        assert self.places is not None
        return self.places[starts].distances(self.places[ends]) * self.time_per_distance


def whole_stock(quantities: NDArray[np.float64]) -> NDArray[np.int64]:
    return np.floor(quantities * QUANTITY_UNITS * (1 + QUANTITY_ROUNDING)).astype(np.int64)


def whole_order(quantities: NDArray[np.float64]) -> NDArray[np.int64]:
    return np.ceil(quantities * QUANTITY_UNITS * (1 - QUANTITY_ROUNDING)).astype(np.int64)


def require_size(origin: str, stores: int, customers: int, products: int = 0) -> None:
    nodes = 1 + stores + customers
    if not stores:
        raise InputError(f"{origin}: there must be at least one store")
    if nodes > MAX_NODES:
        raise InputError(
            f"{origin}: {stores:,} stores and {customers:,} customers are past the limit of {MAX_NODES:,} nodes"
        )
    if stores * products > MAX_STOCK_CELLS:
        raise InputError(
            f"{origin}: {stores:,} stores × {products:,} ordered products is past the limit of {MAX_STOCK_CELLS:,}"
        )
    require_memory(BYTES_PER_PAIR * nodes * (nodes + products), f"{origin}: an instance of {nodes:,} nodes")
