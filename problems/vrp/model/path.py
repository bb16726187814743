"""A route as one vehicle would drive it, and its times once the departure and the breaks' legs are chosen."""

import math
from collections.abc import Mapping, Sequence
from itertools import accumulate, pairwise
from typing import NamedTuple

from agileopt.problems.routing.lognormal import factor_at
from agileopt.problems.vrp.model.instance import WITH_TOLERANCE, Instance, RouteLegs
from agileopt.problems.vrp.model.traffic import FREE_FLOW, Traffic
from agileopt.problems.vrp.model.under_way import loads_along
from agileopt.problems.vrp.model.vehicle import Break, BreakAfter, Vehicle, Windows

BEFORE_SHIFT = -2  # in place of the leg on which a break is taken
FIRST_STOP_CHANCE = 0.9999  # with which a vehicle is at its first stop when that opens, if travel times are uncertain

BreakLegs = tuple[int, ...]  # for the first of a vehicle's breaks. Any others are due only after its return


class Path(NamedTuple):
    lengths: list[float]  # these two, by leg
    times: list[float]  # the usual ones, with the pauses of `break_after`
    services: list[float]  # these two, by entry of the route
    windows: list[Windows]
    ready: float  # to leave
    pauses: Sequence[float] = ()  # by leg: the part of its time that is no driving
    dues: Mapping[int, tuple[float, float]] = {}  # by entry: from when lateness has a price, and that price
    barred: frozenset[tuple[int, int]] = frozenset()  # a break's number, and a leg with too much load for it
    traffic: Traffic | None = None
    lead: float = 1.0  # a vehicle leaves so many times its first leg's time before that stop opens

    def bars(self, pause: Break, leg: int) -> bool:
        return (pause.number, leg) in self.barred


class Timetable(NamedTuple):
    departure: float
    arrivals: list[float]  # at each entry of the route, and then at its end
    starts: list[float]
    waits: list[float]  # a break is no waiting
    driving: list[float]  # by leg
    break_legs: BreakLegs
    break_starts: dict[int, float]  # of those within the shift, by their numbers
    is_on_time: bool

    @property
    def shift(self) -> float:
        return self.arrivals[-1] - self.departure


class Ride(NamedTuple):
    """Along one leg."""

    arrival: float
    free: float  # after any breaks on arriving
    resting: float  # the length of those
    driving: float
    break_starts: list[float]


def first_start(windows: Windows, ready: float) -> float:
    """A service that misses every window starts at once."""
    for opens, closes in windows:
        if ready <= closes * WITH_TOLERANCE:
            return opens if opens > ready else ready
    return ready


def pause_count(rule: BreakAfter, driving: float) -> int:
    """Return how many pauses a day has had by the end of so much driving."""
    return max(0, math.ceil(driving / (rule.driving * WITH_TOLERANCE)) - 1)


def path_of(instance: Instance, vehicle: Vehicle, route: Sequence[int], legs: RouteLegs) -> Path:
    """Loading waits for its trip's last release, and the goods on board of a delayed vehicle may be late."""
    stops, state, release = instance.stops, vehicle.under_way, 0.0
    windows = list(map(instance.windows, route))
    if any(map(stops.release.item, route)):
        for index, node in reversed(list(enumerate(route))):
            if not instance.is_stop[node]:
                windows[index], release = ((max(release, windows[index][0][0]), windows[index][0][1]),), 0.0
            elif not (state and node in state.aboard):
                release = max(release, stops.release.item(node))
    for node, deadline in state.ride_deadlines if state else ():
        if node in route:
            ((opens, closes),) = windows[index := route.index(node)]
            windows[index] = ((opens, min(closes, deadline)),)
    for index, node in enumerate(route if state and state.journey.is_delayed else ()):
        if state and node in state.aboard:
            windows[index] = *windows[index][:-1], (windows[index][-1][0], math.inf)
    ready = max(vehicle.departure, 0.0 if state else release) + instance.loading_time(vehicle)
    path = Path(*legs, instance.stays(vehicle, route), windows, ready, traffic=instance.traffic)
    if instance.travel_spread and instance.timetable != "shortest":
        path = path._replace(lead=factor_at(FIRST_STOP_CHANCE, instance.travel_spread))
    if vehicle.break_after and sum(path.times) < math.inf:
        path = _with_pauses(path, vehicle.break_after, state.journey.driven[1] if state else 0.0)
    if instance.prices_lateness:
        dues = {at: (stops.due.item(node), stops.late_cost.item(node)) for at, node in enumerate(route)}
        path = path._replace(dues={at: due for at, due in dues.items() if due[0] < math.inf})
    if any(pause.max_load for pause in vehicle.breaks):
        path = path._replace(barred=_barred(instance, vehicle, route))
    return _waiting_for_rides(instance, vehicle, route, path) if instance.limits_rides else path


def _with_pauses(path: Path, rule: BreakAfter, driven: float) -> Path:
    counts = [pause_count(rule, driving) for driving in accumulate(path.times, initial=driven)]
    pauses = [(after - before) * rule.duration for before, after in pairwise(counts)]
    return path._replace(times=[time + pause for time, pause in zip(path.times, pauses, strict=True)], pauses=pauses)


def _barred(instance: Instance, vehicle: Vehicle, route: Sequence[int]) -> frozenset[tuple[int, int]]:
    return frozenset(
        (pause.number, leg)
        for pause in vehicle.breaks
        for kind, most in enumerate(pause.max_load or ())
        for leg, load in enumerate(loads_along(instance, vehicle, route, kind)[0])
        if load > most * WITH_TOLERANCE
    )


def _waiting_for_rides(instance: Instance, vehicle: Vehicle, route: Sequence[int], path: Path) -> Path:
    """Let each pickup's window open only as soon as its ride's limit allows. Leaving later then lengthens no ride.

    This is Bellman and Ford's relaxation, so a pass for each ride suffices. A path that cannot keep them stays as it is.
    """
    place, waiting = {node: at for at, node in enumerate(route)}, path._replace(windows=list(path.windows))
    rides = [
        (at, place[pair.delivery], path.services[at] + instance.ride_limit(node))
        for at, node in enumerate(route)
        if (pair := instance.pair_of.get(node)) and place.get(pair.delivery, at) > at
    ]
    for _ in range(len(rides) + 1):
        table = drive(waiting, vehicle, path.ready, ())
        starts, is_settled = table.starts, True
        if not table.is_on_time:
            break
        for pickup, delivery, longest in rides:
            if starts[delivery] > (starts[pickup] + longest) * WITH_TOLERANCE:
                waiting.windows[pickup], is_settled = ((starts[delivery] - longest, path.windows[pickup][0][1]),), False
        if is_settled:
            return waiting
    return path


def drive(path: Path, vehicle: Vehicle, departure: float, break_legs: BreakLegs) -> Timetable:
    """Begin each service as soon as can be."""
    clock, is_on_time, break_starts = departure, True, dict[int, float]()
    arrivals, starts, waits, driving = [], [], [], list(path.times)
    for leg, time in enumerate(path.times):
        if leg in break_legs or path.traffic:
            breaks = [pause for pause, own in zip(vehicle.breaks, break_legs, strict=False) if own == leg]
            arrival, clock, resting, driving[leg], begun = ride(path, leg, clock, breaks)
            for pause, start in zip(breaks, begun, strict=True):
                break_starts[pause.number], is_on_time = start, is_on_time and start <= pause.latest * WITH_TOLERANCE
            ready = arrival + resting
        else:
            clock = arrival = ready = clock + time
        arrivals.append(arrival)
        if leg < len(path.windows):
            windows = path.windows[leg]
            starts.append(start := first_start(windows, clock))
            waits.append(start - ready if start > ready else 0.0)
            is_on_time = is_on_time and start <= windows[-1][1] * WITH_TOLERANCE
            clock = start + path.services[leg]
    for leg, paused in enumerate(path.pauses):
        driving[leg] -= paused
    is_on_time = is_on_time and clock <= vehicle.back_by * WITH_TOLERANCE
    return Timetable(departure, arrivals, starts, waits, driving, break_legs, break_starts, is_on_time)


def ride(path: Path, leg: int, clock: float, breaks: Sequence[Break]) -> Ride:
    """Take each break as soon as it may begin. Where that costs no time, the last waits for the stop."""
    traffic, left = path.traffic or FREE_FLOW, path.times[leg]
    arrival, resting, driving, starts = None, 0.0, 0.0, []
    for pause in breaks:
        start, reached = first_start(pause.windows, clock), traffic.arrival(clock, left)
        may_wait = pause is breaks[-1] and not path.traffic and reached <= pause.latest * WITH_TOLERANCE
        start = reached if may_wait and first_start(pause.windows, reached) == reached else start
        if reached <= start:
            arrival, left, resting = reached if arrival is None else arrival, 0.0, resting + pause.duration
        else:
            left -= traffic.covered(clock, start)
        starts.append(start)
        clock, driving = start + pause.duration, driving + min(reached, start) - clock
    free = traffic.arrival(clock, left)
    driving = driving + free - clock if path.traffic and free < math.inf else path.times[leg]
    return Ride(free if arrival is None else arrival, free, resting, driving, starts)


def may_end(path: Path, vehicle: Vehicle, taken: int, end: float) -> bool:
    """Tell whether a route may end at a time, having had so many breaks."""
    last_leg = len(path.times) - 1
    return end <= vehicle.back_by * WITH_TOLERANCE and all(
        end <= pause.latest * WITH_TOLERANCE and not path.bars(pause, last_leg) for pause in vehicle.breaks[taken:]
    )


def late_cost(path: Path, table: Timetable) -> float:
    return sum(price * max(0.0, table.starts[entry] - due) for entry, (due, price) in path.dues.items())


def time_bounds(path: Path, vehicle: Vehicle) -> tuple[list[float], list[float]]:
    """By leg, return the earliest that any timetable begins it, and the latest that one may end it. Both ignore breaks."""
    times, leaves, due = path.times, [path.ready], [vehicle.back_by]
    for time, windows, service in zip(times, path.windows, path.services, strict=False):
        leaves.append(max(leaves[-1] + time, windows[0][0]) + service)
    for time, windows, service in zip(times[::-1], path.windows[::-1], path.services[::-1], strict=False):
        due.append(min(windows[-1][1], due[-1] - time - service))
    return leaves, due[::-1]
