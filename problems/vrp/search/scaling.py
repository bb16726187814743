"""An instance in the kernels' order and units, from which each rule prepares its own arrays.

Times and loads are rounded up, and the limits widened by half the checker's tolerance. So a route exactly at a limit
passes, and none that the checker would refuse does. A single load gets the whole tolerance, as it does in `obstacles`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from agileopt.base.scaling import power_of_two_scale
from agileopt.problems.vrp.model.instance import WITH_HALF_TOLERANCE, WITH_TOLERANCE, Instance, Pair, Stops
from agileopt.problems.vrp.model.vehicle import Vehicle
from agileopt.problems.vrp.search.access import Access

LOAD_BITS = 40  # of the greatest load that a vehicle can have
ENDLESS = 1 << 60  # as a limit: none
MAX_AMOUNT = 1 << 42  # of a penalty, a load or a service time
LATENESS_WEIGHT = 64  # a unit of lateness costs as much as so many of driving
NOTHING, NO_REALS = np.empty(0, np.int64), np.empty(0)

Derived = TypeVar("Derived")


def amounts_of(values: Any, scale: Any, most: int = MAX_AMOUNT) -> NDArray[np.int64]:
    return np.ceil(np.minimum(np.asarray(values) * scale, most)).astype(np.int64)


def limits_of(values: Any, scale: Any) -> NDArray[np.int64]:
    return np.minimum(np.asarray(values) * (scale * WITH_HALF_TOLERANCE), ENDLESS).astype(np.int64)


@dataclass(frozen=True, eq=False)
class Scaled:
    instance: Instance
    nodes: NDArray[np.intp]  # each of the kernels' nodes as one of the instance
    first_reload: int  # the stops are the nodes from 1 up to this
    stops: Stops  # by the kernels' node, as are the next three
    due: NDArray[np.float64]  # the time after which a delayed vehicle's delivery is late; else infinite
    deadlines: NDArray[np.float64]  # that `on_time` is to hold for
    carrier: NDArray[np.intp]  # the vehicle type that has its goods on board, or -1
    pairs: list[Pair]  # in the kernels' numbers
    vehicles: list[Vehicle]  # by vehicle type
    access: Access
    distance_scale: float  # the kernels' units in one of the user's
    time_scale: float
    cost_scale: float
    leg: float  # the length of a typical one, which violations are measured against
    has_missing_roads: bool
    extension: Any  # see `model.Extension`

    @cached_property
    def _derived(self) -> dict[Any, Any]:
        return {}

    def once(self, derive: Callable[["Scaled"], Derived]) -> Derived:
        """Return `derive(self)`, which is worked out only once however many rules ask for it."""
        if derive not in self._derived:
            self._derived[derive] = derive(self)
        return self._derived[derive]

    @cached_property
    def is_reload(self) -> NDArray[np.bool_]:
        return np.arange(len(self.nodes)) >= self.first_reload

    @cached_property
    def has_released_trips(self) -> bool:
        return bool(self.stops.release.any() and self.is_reload.any())

    @cached_property
    def _columns(self) -> dict[str, tuple[Any, ...]]:
        return dict(zip(Vehicle._fields, zip(*self.vehicles, strict=True), strict=True))

    def by_type(self, field: str) -> NDArray[np.float64]:
        return np.array(self._columns[field], np.float64)

    @cached_property
    def is_under_way(self) -> NDArray[np.bool_]:
        return np.array([vehicle.under_way is not None for vehicle in self.vehicles])

    @cached_property
    def pays_for_time(self) -> bool:
        return any(self._columns["cost_per_time"]) or any(self._columns["overtime_cost"])

    @cached_property
    def loading_times(self) -> NDArray[np.float64]:
        """By vehicle type, at its start."""
        return np.array(list(map(self.instance.loading_time, self.vehicles)))

    @cached_property
    def needs_depot(self) -> NDArray[np.bool_]:
        """Marks the stops whose goods wait at a depot."""
        return self.instance.has_goods[self.nodes] & (self.carrier < 0)

    @cached_property
    def may_be_late(self) -> NDArray[np.bool_]:
        return np.isfinite(self.due)

    @cached_property
    def is_walked(self) -> bool:
        """Whether a route's times have no summary; see `rules.timetable`."""
        stops, instance = self.stops, self.instance
        by_vehicle = (self._columns[field] for field in ("breaks", "break_after", "cost_per_service_time"))
        by_stop = (stops.setup_time, stops.setup_per_type, stops.service_per_type) if instance.has_varying_stays else ()
        is_priced = self.may_be_late.any() or (instance.prices_lateness and np.isfinite(stops.due).any())
        return bool(instance.traffic or is_priced or any(map(any, (*by_vehicle, *by_stop, stops.windows))))

    @cached_property
    def _greatest_capacity(self) -> NDArray[np.float64]:
        return self.by_type("capacity").max(axis=0)

    @cached_property
    def load_scales(self) -> NDArray[np.float64]:
        stops = self.stops
        most = np.maximum(stops.demand.sum(axis=0), (stops.collection + stops.pickup).sum(axis=0))
        most += sum(np.array(pair.quantity) for pair in self.pairs)
        most += np.sum([vehicle.under_way.collected for vehicle in self.vehicles if vehicle.under_way], axis=0)
        most = np.minimum(most, self._greatest_capacity)
        return np.array([power_of_two_scale(load, LOAD_BITS) for load in most.tolist()])

    @cached_property
    def capacities(self) -> NDArray[np.int64]:
        """[vehicle type, kind of load]"""
        return limits_of(self.by_type("capacity"), self.load_scales)

    def loads(self, values: Any) -> NDArray[np.int64]:
        """Scale loads, whose last axis is their kind. One that the checker lets the largest vehicle carry at most fills it."""
        amounts, fits = amounts_of(values, self.load_scales), values <= self._greatest_capacity * WITH_TOLERANCE
        return np.minimum(amounts, self.capacities.max(axis=0), out=amounts, where=fits)

    def durations(self, values: Any) -> NDArray[np.int64]:
        return amounts_of(values, self.time_scale)

    def times(self, values: Any) -> NDArray[np.int64]:
        return amounts_of(values, self.time_scale, ENDLESS >> 1)

    def time_limits(self, values: Any) -> NDArray[np.int64]:
        return limits_of(values, self.time_scale)
