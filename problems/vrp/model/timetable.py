"""The times of a route: the shortest shift that keeps every window, and the earliest departure that gives it.

Once the windows and the break's leg are chosen, a vehicle that leaves at t is ready at max(t + busy, ready), provided
that t is at most some latest departure (the forward time slack of Savelsbergh, 1992). One pass along the route keeps a
label with these three numbers for each choice that no other dominates. With single windows and no break there is one.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Final, NamedTuple

from agileopt.problems.vrp.model.instance import NO_PLACE, ROUNDING_NOISE, WITH_TOLERANCE, Break, Instance, Vehicle

DUE, BEFORE_SHIFT = -1, -2  # in place of the leg on which the break is taken

Windows = Sequence[tuple[float, float]]
Label = tuple[float, float, float, int]  # ready, latest departure, busy, the break's leg; plain, for speed
READY: Final = 0
LATEST_DEPARTURE: Final = 1
BREAK_LEG: Final = 3


class Shift(NamedTuple):
    departure: float
    length: float
    break_leg: int = DUE  # negative if the break falls outside the shift
    is_on_time: bool = True


class Timetable(NamedTuple):
    arrivals: list[float]  # at each entry of the route, and then at its end
    starts: list[float]
    waits: list[float]  # the break is no waiting
    break_start: float | None


class Drive(NamedTuple):
    """A route as one vehicle would drive it. The lists are by leg."""

    lengths: list[float]
    times: list[float]
    shift: Shift
    table: Timetable


def route_cost(vehicle: Vehicle, distance: float, driving_time: float, shift: float) -> float:
    if math.isinf(distance):
        return math.inf
    timed = vehicle.cost_per_driving_time * driving_time + vehicle.cost_per_time * shift
    return vehicle.fixed_cost + vehicle.cost_per_distance * distance + timed


def running_cost(vehicle: Vehicle, distance: float, driving_time: float, shift: float) -> float:
    """Return a finite way's cost without the fixed cost."""
    timed = vehicle.cost_per_driving_time * driving_time + vehicle.cost_per_time * shift
    return vehicle.cost_per_distance * distance + timed


class Scheduler:
    """`times` are always those of a route's legs, from its vehicle's start to its end."""

    def __init__(self, instance: Instance) -> None:
        stops = instance.stops
        self.service: list[float] = stops.service.tolist()
        self._depots = frozenset(instance.depots)
        self._releases: list[float] = stops.release.tolist() if stops.release.any() else []
        self._opens: list[float] = stops.earliest.tolist()
        self._closes: list[float] = stops.latest.tolist()
        self._several: list[Windows] = stops.windows.tolist()
        self._has_choice = any(self._several)
        self.has_windows = bool(self._releases or any(self._opens) or stops.latest.min() < math.inf)

    def shift(self, route: Sequence[int], times: Sequence[float], vehicle: Vehicle) -> Shift:
        """If no timetable is on time, return one that leaves as soon as is of use."""
        if not (self.has_windows or vehicle.driver_break):
            departure = vehicle.departure + self._loading(vehicle)
            length = sum(times) + sum(map(self.service.__getitem__, route))
            return Shift(departure, length, DUE, departure + length <= vehicle.back_by * WITH_TOLERANCE)
        earliest, opens = self._limits(route, vehicle)
        leaves_by = earliest if vehicle.under_way else math.inf
        if self._has_choice or vehicle.driver_break:
            services = list(map(self.service.__getitem__, route))
            found = _best_choice(earliest, leaves_by, times, self._windows(route, opens), services, vehicle)
        else:
            found = self._only_choice(earliest, leaves_by, route, times, opens, vehicle.back_by)
        return found or self._late_shift(route, times, vehicle)

    def timetable(self, route: Sequence[int], times: Sequence[float], vehicle: Vehicle, shift: Shift) -> Timetable:
        """Begin each service as soon as can be after the shift's departure."""
        clock, service, pause = shift.departure, self.service, vehicle.driver_break
        arrivals: list[float] = []
        starts: list[float] = []
        waits: list[float] = []
        openings = self._limits(route, vehicle)[1]
        if not (self._has_choice or pause):
            for node, time, opens in zip(route, times, openings, strict=False):
                arrivals.append(arrival := clock + time)
                starts.append(
                    start := opens if opens > arrival and arrival <= self._closes[node] * WITH_TOLERANCE else arrival
                )
                waits.append(start - arrival if start > arrival else 0.0)
                clock = start + service[node]
            arrivals.append(clock + times[-1])
            return Timetable(arrivals, starts, waits, None)
        break_start, break_leg = None, shift.break_leg
        for leg, windows in enumerate([*self._windows(route, openings), ()]):
            arrival = ready = clock + times[leg]
            resting = 0.0
            if leg == break_leg and pause:
                if arrival <= pause.latest * WITH_TOLERANCE:  # better at a stop than by the roadside
                    break_start, resting = max(arrival, pause.earliest), pause.duration
                    ready = break_start + resting
                else:
                    break_start = max(clock, pause.earliest)
                    arrival = ready = arrival + pause.duration
            arrivals.append(arrival)
            for opens, closes in windows:
                if ready <= closes * WITH_TOLERANCE:
                    ready = opens if opens > ready else ready
                    break
            if windows:
                starts.append(ready)
                waits.append(ready - (arrival + resting) if ready > arrival + resting else 0.0)
                clock = ready + service[route[leg]]
        return Timetable(arrivals, starts, waits, break_start)

    def _loading(self, vehicle: Vehicle) -> float:
        return 0.0 if vehicle.start == NO_PLACE or vehicle.under_way else self.service[vehicle.start]

    def _limits(self, route: Sequence[int], vehicle: Vehicle) -> tuple[float, list[float]]:
        """Return the earliest departure and when each entry opens; a reload opens with its trip's last release."""
        opens, release = list(map(self._opens.__getitem__, route)), 0.0
        if not self._releases:
            return vehicle.departure + self._loading(vehicle), opens
        for index in reversed(range(len(route))):
            if route[index] in self._depots:
                opens[index], release = max(opens[index], release), 0.0
            else:
                release = max(release, self._releases[route[index]])
        return max(vehicle.departure, 0.0 if vehicle.under_way else release) + self._loading(vehicle), opens

    def _windows(self, route: Sequence[int], opens: list[float]) -> list[Windows]:
        return [self._several[node] or ((first, self._closes[node]),) for node, first in zip(route, opens, strict=True)]

    def _only_choice(
        self,
        earliest: float,
        leaves_by: float,
        route: Sequence[int],
        times: Sequence[float],
        openings: list[float],
        back_by: float,
    ) -> Shift | None:
        ready, latest, busy = earliest, leaves_by, 0.0
        for node, time, opens in zip(route, times, openings, strict=False):
            closes, service = self._closes[node], self.service[node]
            ready += time
            busy += time
            if ready < opens:
                ready = opens
            if ready > closes * WITH_TOLERANCE:
                return None
            if closes - busy < latest:
                latest = closes - busy
            ready += service
            busy += service
        ready += times[-1]
        return (
            _shortest(earliest, (ready, latest, busy + times[-1], DUE)) if ready <= back_by * WITH_TOLERANCE else None
        )

    def _late_shift(self, route: Sequence[int], times: Sequence[float], vehicle: Vehicle) -> Shift:
        earliest, openings = self._limits(route, vehicle)
        opens = openings[0] if route and not vehicle.under_way else 0.0
        shift = Shift(max(earliest, opens - times[0]), 0.0, DUE, False)
        if pause := vehicle.driver_break:
            table = self.timetable(route, times, vehicle, shift)
            is_break_due = vehicle.under_way or shift.departure < pause.earliest + pause.duration
            if shift.departure > pause.latest:
                shift = shift._replace(departure=max(shift.departure, pause.earliest + pause.duration))
            elif is_break_due and table.arrivals[-1] > pause.latest * WITH_TOLERANCE:
                ends = (start + self.service[node] for node, start in zip(route, table.starts, strict=True))
                shift = shift._replace(break_leg=sum(end <= pause.latest for end in ends))
        return shift._replace(length=self.timetable(route, times, vehicle, shift).arrivals[-1] - shift.departure)


def _best_choice(
    earliest: float,
    leaves_by: float,
    times: Sequence[float],
    windows: list[Windows],
    services: list[float],
    vehicle: Vehicle,
) -> Shift | None:
    pause = vehicle.driver_break
    rested = max(earliest, pause.earliest + pause.duration) if pause and leaves_by > earliest else math.inf
    labels: list[Label] = [(earliest, leaves_by, 0.0, DUE)] if earliest < rested else []
    labels += [(rested, math.inf, 0.0, BEFORE_SHIFT)] if rested < math.inf else []
    for leg, time in enumerate(times):
        labels = list(_driven(labels, leg, time, pause))
        if leg < len(windows):
            labels = _undominated(list(_served(labels, windows[leg], services[leg])))
    shifts = [
        _shortest(rested if label[BREAK_LEG] == BEFORE_SHIFT else earliest, label)
        for label in labels
        if label[READY]
        <= WITH_TOLERANCE * min(vehicle.back_by, pause.latest if pause and label[BREAK_LEG] == DUE else math.inf)
    ]
    if not shifts:
        return None
    best = min(shifts, key=lambda shift: shift.length)
    tie = best.length + (best.departure + best.length) * ROUNDING_NOISE  # rounding must not decide
    return min((shift for shift in shifts if not shift.length > tie), key=lambda one: (one.departure, one.break_leg))


def _driven(labels: list[Label], leg: int, time: float, pause: Break | None) -> Iterator[Label]:
    for ready, latest, busy, break_leg in labels:
        if pause and break_leg == DUE:
            if ready > pause.latest * WITH_TOLERANCE:
                continue
            rested = max(ready + time, pause.earliest) + pause.duration
            yield rested, min(latest, pause.latest - busy), busy + time + pause.duration, leg
        yield ready + time, latest, busy + time, break_leg


def _served(labels: list[Label], windows: Windows, service: float) -> Iterator[Label]:
    for ready, latest, busy, break_leg in labels:
        for opens, closes in windows:
            if (start := max(ready, opens)) <= closes * WITH_TOLERANCE:
                yield start + service, min(latest, closes - busy), busy + service, break_leg
                if closes - busy >= latest:  # later windows allow no later departure
                    break


def _undominated(labels: list[Label]) -> list[Label]:
    """Labels whose break is in the same state are equally busy, so the other two numbers decide."""
    if len(labels) < 2:
        return labels
    kept, latest_by_state = [], dict[int, float]()
    for label in sorted(labels, key=lambda label: (label[READY], -label[LATEST_DEPARTURE], -label[BREAK_LEG])):
        state, latest = min(label[BREAK_LEG], 0), label[LATEST_DEPARTURE]
        if state not in latest_by_state or latest > latest_by_state[state]:
            latest_by_state[state] = latest
            kept.append(label)
    return kept


def _shortest(earliest: float, label: Label) -> Shift:
    ready, latest, busy, break_leg = label
    departure = min(latest, ready - busy)
    if not departure > earliest + ready * ROUNDING_NOISE:  # a delay that is only rounding is none
        departure = earliest
    return Shift(departure, ready - departure, break_leg)
