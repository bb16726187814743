"""A facility location instance."""

from dataclasses import dataclass
from typing import Any, ClassVar, Literal

import numpy as np
from numpy.typing import NDArray

from agileopt.base.geometry import Places
from agileopt.base.memory import require_memory
from agileopt.errors import InputError
from agileopt.files.sources.reading import ReadInstance

MAX_FACILITIES = 1_000_000
MAX_CUSTOMERS = 1_000_000
MAX_MATRIX_CELLS = 200_000_000
UNSERVED = -1  # in an assignment as an array; a solution has null there
TOLERANCE = 1e-9  # the share by which rounding may take a load past a capacity, or a distance past the limit
BYTES_PER_CELL = 32  # the user's matrix, the kernels' copy, and working copies
Objective = Literal["cost", "cover", "center"]


@dataclass(frozen=True, eq=False)
class Instance(ReadInstance):
    """Serving a customer costs its demand × `unit_cost` × its entry in `costs`, or its distance if there is none."""

    problem: ClassVar[str] = "uflp"

    opening_costs: NDArray[np.float64]
    demands: NDArray[np.float64]
    fixed_open: NDArray[np.bool_]
    fixed_closed: NDArray[np.bool_]
    costs: NDArray[np.float64] | None = None  # [customer, facility]; infinite where it cannot serve
    facility_places: Places | None = None
    customer_places: Places | None = None
    facility_names: tuple[str, ...] | None = None
    customer_names: tuple[str, ...] | None = None
    unit_cost: float = 1.0
    open_exactly: int | None = None
    capacities: NDArray[np.float64] | None = None  # by facility; infinite where there is no limit
    stated_loads: NDArray[np.float64] | None = None  # by customer; see `loads`
    penalties: NDArray[np.float64] | None = None  # by customer, for leaving it unserved; infinite if it must be served
    usual_penalty: float | None = None  # that was stated for all customers, and so holds for new ones
    suspended: frozenset[int] = frozenset()  # the facilities that are fixed open again once they are back in service
    max_distance: float | None = None  # the greatest entry in `costs`, or distance, over which a customer is served
    # "cover": the most demand within `max_distance`. "center": the least longest distance. Both need `open_exactly`.
    objective: Objective = "cost"
    open_counts: range | None = None  # in place of `open_exactly`: each of these counts is solved
    unapplied_capacities: NDArray[np.float64] | None = None  # a benchmark's; to exceed one is only worth a warning

    @property
    def loads(self) -> NDArray[np.float64]:
        """What each customer takes of its facility's capacity."""
        return self.demands if self.stated_loads is None else self.stated_loads

    @property
    def capacity_can_bind(self) -> bool:
        return self.capacities is not None and bool((self.capacities[~self.fixed_closed] < self.loads.sum()).any())

    @property
    def may_go_unserved(self) -> NDArray[np.bool_]:
        if self.penalties is None:
            return np.full(self.customer_count, self.objective == "cover")
        return np.isfinite(self.penalties)

    @property
    def facility_count(self) -> int:
        return len(self.opening_costs)

    @property
    def customer_count(self) -> int:
        return len(self.demands)

    def rates(self, customers: Any, facilities: Any) -> NDArray[np.float64]:
        """Return the entries in `costs`, or the distances, for indices that broadcast."""
        if self.costs is not None:
            return self.costs[customers, facilities]
        assert self.customer_places is not None and self.facility_places is not None
        return self.customer_places[customers].distances(self.facility_places[facilities])

    def reaches(self, rates: NDArray[np.float64]) -> NDArray[np.bool_]:
        return np.isfinite(rates) if self.max_distance is None else rates <= self.max_distance * (1 + TOLERANCE)

    def facility_name(self, facility: int) -> str:
        return (self.facility_names and self.facility_names[facility]) or f"facility {facility}"

    def customer_name(self, customer: int) -> str:
        return (self.customer_names and self.customer_names[customer]) or f"customer {customer}"


def require_size(origin: str, facilities: int, customers: int, matrix: bool) -> None:
    """Refuse a size past the limits or the memory at hand, before anything of that size is allocated."""
    size = f"{facilities:,} facilities and {customers:,} customers"
    if not facilities or not customers:
        raise InputError(f"{origin}: {size}; there must be at least one of each")
    if facilities > MAX_FACILITIES or customers > MAX_CUSTOMERS:
        raise InputError(f"{origin}: {size} are past the limits of {MAX_FACILITIES:,} and {MAX_CUSTOMERS:,}")
    if matrix and facilities * customers > MAX_MATRIX_CELLS:
        raise InputError(f"{origin}: {size} are past the limit of {MAX_MATRIX_CELLS:,} costs; give coordinates instead")
    if matrix:
        require_memory(BYTES_PER_CELL * facilities * customers, f"{origin}: a matrix of {size}")
