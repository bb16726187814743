"""The times of a route. Plans, the clock, quotes and reports all take theirs from here; the checker has its own.

Of the timetables that keep every window and cost least, a route gets the one that starts its services earliest, so that
a delay has the most room. Its vehicle leaves later only to spare the wait at its first stop, to keep within its
`max_shift`, or where its time has a cost. Under the rule "shortest", every vehicle acts as if its time had one.

Once the windows and the break's leg are chosen, a vehicle that leaves at t is ready at max(t + busy, ready), provided
that t is at most some latest departure (Savelsbergh, 1992). One pass along the route keeps a label with these three
numbers for each choice that no other dominates. With single windows and no break there is one.
"""

import math
from collections.abc import Iterator, Sequence
from operator import add
from typing import Final, NamedTuple

from agileopt.problems.vrp.model.instance import (
    ROUNDING_NOISE,
    WITH_TOLERANCE,
    Break,
    Instance,
    RouteLegs,
    Vehicle,
    Windows,
)

DUE, BEFORE_SHIFT = -1, -2  # in place of the leg on which the break is taken

Label = tuple[float, float, float, int]  # ready, latest departure, busy, the break's leg; plain, for speed
READY: Final = 0
LATEST_DEPARTURE: Final = 1
BREAK_LEG: Final = 3


class Path(NamedTuple):
    """A route as one vehicle would drive it."""

    lengths: list[float]  # these two, by leg
    times: list[float]
    services: list[float]  # these two, by entry of the route
    windows: list[Windows]
    ready: float  # to leave


class Timetable(NamedTuple):
    departure: float
    arrivals: list[float]  # at each entry of the route, and then at its end
    starts: list[float]
    waits: list[float]  # the break is no waiting
    break_start: float | None
    break_leg: int  # negative if the break falls outside the shift
    is_on_time: bool

    @property
    def shift(self) -> float:
        return self.arrivals[-1] - self.departure


def windows_of(instance: Instance, node: int) -> Windows:
    stops = instance.stops
    return stops.windows[node] or ((stops.earliest.item(node), stops.latest.item(node)),)


def first_start(windows: Windows, ready: float) -> float:
    """A service that misses every window starts at once."""
    for opens, closes in windows:
        if ready <= closes * WITH_TOLERANCE:
            return opens if opens > ready else ready
    return ready


def path_of(instance: Instance, vehicle: Vehicle, route: Sequence[int], legs: RouteLegs) -> Path:
    """Loading waits for its trip's last release, and the goods on board of a delayed vehicle may be late."""
    stops, state, release = instance.stops, vehicle.under_way, 0.0
    windows = [windows_of(instance, node) for node in route]
    if any(map(stops.release.item, route)):
        for index, node in reversed(list(enumerate(route))):
            if not instance.is_stop[node]:
                windows[index], release = ((max(release, windows[index][0][0]), windows[index][0][1]),), 0.0
            elif not (state and node in state.aboard):
                release = max(release, stops.release.item(node))
    for index, node in enumerate(route if state and state.journey.is_delayed else ()):
        if state and node in state.aboard:
            windows[index] = *windows[index][:-1], (windows[index][-1][0], math.inf)
    ready = max(vehicle.departure, 0.0 if state else release) + instance.loading_time(vehicle)
    return Path(*legs, list(map(stops.service.item, route)), windows, ready)


def earliest_departure(instance: Instance, vehicle: Vehicle, route: Sequence[int]) -> float:
    return _without_first_wait(path_of(instance, vehicle, route, instance.route_legs([route], [vehicle])[0]), vehicle)


def _without_first_wait(path: Path, vehicle: Vehicle) -> float:
    if vehicle.under_way or not path.windows:
        return path.ready
    return max(path.ready, path.windows[0][0][0] - path.times[0])


def timetable(path: Path, vehicle: Vehicle, is_shortest: bool) -> Timetable:
    """If none is on time, return one that leaves as soon as is of use."""
    longest = 0.0 if is_shortest or vehicle.cost_per_time else vehicle.max_shift  # that is as good as any shorter shift
    if not vehicle.driver_break:
        table = _drive(path, vehicle, _without_first_wait(path, vehicle), DUE)
        is_settled = table.shift <= longest and not any(table.waits[:1])
        if vehicle.under_way or is_settled or not (table.is_on_time and any(table.waits)):
            return table
    tables = [_drive(path, vehicle, *choice) for choice in set(_choices(path, vehicle, longest))]
    if not tables:
        return _late(path, vehicle)
    best = min(tables, key=lambda table: table.shift)
    tie = max(longest, best.shift) + best.arrivals[-1] * ROUNDING_NOISE  # rounding must not decide
    tables = [table for table in tables if not table.shift > tie]
    if is_shortest:
        return min(tables, key=lambda table: (table.departure, table.break_leg))
    best = min(tables, key=lambda table: (table.starts, table.arrivals[-1], table.break_leg, table.departure))
    if vehicle.under_way or not any(best.waits[:1]):
        return best
    last_chance = vehicle.driver_break.latest if vehicle.driver_break and best.break_leg == 0 else math.inf
    return _drive(path, vehicle, max(best.departure, min(best.departure + best.waits[0], last_chance)), best.break_leg)


def _drive(path: Path, vehicle: Vehicle, departure: float, break_leg: int) -> Timetable:
    """Begin each service as soon as can be."""
    clock, pause, break_start, is_on_time = departure, vehicle.driver_break, None, True
    arrivals, starts, waits = [], [], []
    for leg, time in enumerate(path.times):
        arrival = ready = clock + time
        if leg == break_leg and pause:
            if arrival <= pause.latest * WITH_TOLERANCE:  # better at a stop than by the roadside
                break_start = max(arrival, pause.earliest)
                clock, ready = break_start + pause.duration, arrival + pause.duration
            else:
                break_start = max(clock, pause.earliest)
                clock = arrival = ready = arrival + pause.duration
        else:
            clock = arrival
        arrivals.append(arrival)
        if leg < len(path.windows):
            windows = path.windows[leg]
            starts.append(start := first_start(windows, clock))
            waits.append(start - ready if start > ready else 0.0)
            is_on_time = is_on_time and start <= windows[-1][1] * WITH_TOLERANCE
            clock = start + path.services[leg]
    is_on_time = is_on_time and clock <= vehicle.back_by * WITH_TOLERANCE
    return Timetable(departure, arrivals, starts, waits, break_start, break_leg, is_on_time)


def _late(path: Path, vehicle: Vehicle) -> Timetable:
    """The break comes before the first service that would end too late for it."""
    table, pause = _drive(path, vehicle, _without_first_wait(path, vehicle), DUE), vehicle.driver_break
    if pause and table.departure > pause.latest:
        table = _drive(path, vehicle, max(table.departure, pause.earliest + pause.duration), DUE)
    elif pause and (vehicle.under_way or table.departure < pause.earliest + pause.duration):
        ends = map(add, table.starts, path.services)
        if table.arrivals[-1] > pause.latest * WITH_TOLERANCE:
            table = _drive(path, vehicle, table.departure, sum(end <= pause.latest for end in ends))
    return table._replace(is_on_time=False)


def _choices(path: Path, vehicle: Vehicle, longest: float) -> Iterator[tuple[float, int]]:
    """For each label that is on time, yield its earliest departure for a shift within `longest`, and the break's leg."""
    pause, leaves_by = vehicle.driver_break, path.ready if vehicle.under_way else math.inf
    rested = max(path.ready, pause.earliest + pause.duration) if pause and not vehicle.under_way else math.inf
    labels: list[Label] = [(path.ready, leaves_by, 0.0, DUE)] if path.ready < rested else []
    labels += [(rested, math.inf, 0.0, BEFORE_SHIFT)] if rested < math.inf else []
    for leg, time in enumerate(path.times):
        labels = list(_driven(labels, leg, time, pause))
        if leg < len(path.windows):
            labels = _undominated(list(_served(labels, path.windows[leg], path.services[leg])))
    for ready, latest, busy, break_leg in labels:
        if ready <= WITH_TOLERANCE * min(vehicle.back_by, pause.latest if pause and break_leg == DUE else math.inf):
            earliest = rested if break_leg == BEFORE_SHIFT else path.ready
            departure = min(latest, ready - max(busy, longest))
            # A delay that is only rounding is none.
            yield departure if departure > earliest + ready * ROUNDING_NOISE else earliest, break_leg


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
    """Labels whose break is on the same leg are equally busy, so the other two numbers decide."""
    if len(labels) < 2:
        return labels
    kept, latest_by_leg = [], dict[int, float]()
    for label in sorted(labels, key=lambda label: (label[READY], -label[LATEST_DEPARTURE])):
        leg, latest = label[BREAK_LEG], label[LATEST_DEPARTURE]
        if leg not in latest_by_leg or latest > latest_by_leg[leg]:
            latest_by_leg[leg] = latest
            kept.append(label)
    return kept


def time_bounds(path: Path, vehicle: Vehicle) -> tuple[list[float], list[float]]:
    """By leg, return the earliest that any timetable begins it, and the latest that one may end it. Both ignore the break."""
    times, leaves, due = path.times, [path.ready], [vehicle.back_by]
    for time, windows, service in zip(times, path.windows, path.services, strict=False):
        leaves.append(max(leaves[-1] + time, windows[0][0]) + service)
    for time, windows, service in zip(times[::-1], path.windows[::-1], path.services[::-1], strict=False):
        due.append(min(windows[-1][1], due[-1] - time - service))
    return leaves, due[::-1]


def forward_slack(deadlines: list[float], starts: list[float], waits: list[float], at_end: float) -> list[float | None]:
    """Return how much later each service could start, before it or anything after it misses its deadline; None: any."""
    slack: list[float | None] = []
    spare = at_end
    for deadline, start, wait in zip(deadlines[::-1], starts[::-1], waits[::-1], strict=True):
        spare = spare if spare < deadline - start else deadline - start
        slack.append(None if not spare < math.inf else spare if spare > 0 else 0.0)
        spare += wait
    return slack[::-1]
