"""An instance: a facility location network, and its demands in each period."""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from agileopt.base.memory import require_memory
from agileopt.errors import InputError
from agileopt.files.sources.reading import ReadInstance
from agileopt.problems.uflp import model as uflp

MAX_PERIODS = 2000
MAX_ROW_PERIODS = 20_000_000  # (units + customers) × periods
BYTES_PER_ROW_PERIOD = 200  # two runs' state, and the solution as lists


class Service(NamedTuple):
    """How a link's quality becomes a cost, and a distance a quality."""

    gamma: float
    throughput_weight: float
    delay_weight: float
    overhead: float
    radio_range: float


class Links(NamedTuple):
    throughput: NDArray[np.float64]  # Mb/s
    delay: NDArray[np.float64]  # seconds


@dataclass(frozen=True, eq=False)
class Instance(ReadInstance):
    problem: ClassVar[str] = "iov"

    network: uflp.Instance  # its own demands are all 1, and it has no capacities
    demands: NDArray[np.float64]  # [period, customer]
    keep_factor: float
    on_before: NDArray[np.bool_]
    service: Service | None = None  # None: the costs are the network's own, a matrix or distances
    measured: Links | None = None  # [customer, unit], from which the network's matrix was made
    first_period: int = 0  # how many have elapsed
    period_seconds: float | None = None
    start_seconds: float = 0.0  # of the day, at which period 0 began
    capacities: NDArray[np.float64] | None = None  # [period, unit]; infinite where there is no limit

    @property
    def periods(self) -> int:
        return len(self.demands)

    def period_name(self, period: int) -> str:
        return f"period {self.first_period + 1 + period}"


def overloads(
    demands: NDArray[np.float64], units: NDArray[np.intp], capacities: NDArray[np.float64]
) -> NDArray[np.float64]:
    """Return by how much each unit is over its capacity in one period, in which `units` serve the `demands`."""
    loads = np.bincount(units, demands, len(capacities))
    return np.where(loads > capacities * (1 + uflp.TOLERANCE), loads - capacities, 0)


def require_size(origin: str, units: int, customers: int, periods: int) -> None:
    size = f"{units:,} units, {customers:,} customers and {periods:,} periods"
    if not 1 <= periods <= MAX_PERIODS:
        raise InputError(f"{origin}: {periods:,} periods; there must be 1 to {MAX_PERIODS:,}")
    if units * customers > uflp.MAX_MATRIX_CELLS or (units + customers) * periods > MAX_ROW_PERIODS:
        limits = f"{uflp.MAX_MATRIX_CELLS:,} links, or of {MAX_ROW_PERIODS:,} units and customers over all periods"
        raise InputError(f"{origin}: {size} are past the limit of {limits}")
    uflp.require_size(origin, units, customers, matrix=True)
    require_memory(BYTES_PER_ROW_PERIOD * (units + customers) * periods, f"{origin}: an instance of {size}")
