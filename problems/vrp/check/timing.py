"""Whether a route can be on time, and its cheapest timetable. The checker finds both by driving it, and not by labels.

A later start never ends a route sooner, so a route is on time exactly if a drive from its earliest departure is. As the
departure is put off, the cost changes evenly until some stop or break is reached at a bound of its window without a wait
before it. So only those departures are tried. In traffic there is one departure, in time for the first stop.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from itertools import accumulate, combinations
from typing import NamedTuple

from agileopt.problems.vrp.model.instance import NO_PLACE, TOLERANCE, WITH_TOLERANCE, Instance
from agileopt.problems.vrp.model.vehicle import Break, Vehicle, Windows

Call = tuple[int, float, Windows, float]  # a node, the usual time to get there, its windows and its service


class Miss(NamedTuple):
    node: int  # NO_PLACE for the route's end
    time: float
    deadline: float
    break_start: float | None  # of the last break before it


class Drive(NamedTuple):
    departure: float
    clock: float
    misses: tuple[Miss, ...] = ()
    late_cost: float = 0.0
    delay: float = 0.0  # by which traffic has lengthened the driving
    breaks: int = 0  # that are behind it
    break_start: float | None = None

    @property
    def shift(self) -> float:
        return self.clock - self.departure


class Timing:
    """`drive` is the best from the earliest departure. Without one, the load leaves no leg for some break."""

    def __init__(
        self,
        instance: Instance,
        vehicle: Vehicle,
        route: Sequence[int],
        times: Sequence[float],
        allows: Callable[[Break, int], bool],
    ) -> None:
        """`allows` tells whether the load on a leg is light enough for a break."""
        stops, state, release = instance.stops, vehicle.under_way, 0.0
        aboard, deadlines = state.aboard if state else (), dict(state.ride_deadlines if state else ())
        stays, self._driving = instance.stays(vehicle, route), sum(times)
        self.serving, times = sum(stays), _with_pauses(vehicle, times)
        calls: list[Call] = [(NO_PLACE, times[-1], ((0.0, vehicle.back_by),), 0.0)]
        for node, time, stay in zip(route[::-1], times[-2::-1], stays[::-1], strict=True):
            windows = instance.windows(node)
            if not instance.is_stop.item(node):
                windows, release = ((max(windows[0][0], release), windows[0][1]),), 0.0
            elif node not in aboard:
                release = max(release, stops.release.item(node))
            elif state and state.journey.is_delayed:
                windows = (*windows[:-1], (windows[-1][0], math.inf))
            elif node in deadlines:
                windows = ((windows[0][0], min(windows[0][1], deadlines[node])),)
            calls.append((node, time, windows, stay))
        self.calls, self._vehicle, self._allows, self._traffic = calls[::-1], vehicle, allows, instance.traffic
        priced = [node for node in route if stops.due.item(node) < math.inf] if instance.prices_lateness else []
        self._dues = {node: (stops.due.item(node), stops.late_cost.item(node)) for node in priced}
        ready = vehicle.departure if state else max(vehicle.departure, release) + instance.loading_time(vehicle)
        self.drive = self._from(ready if state else self._first_departure(ready))
        for pause in () if state or self._traffic else vehicle.breaks:
            if (self.drive is None or self.drive.misses) and pause.rested_from > ready:
                rested = self._from(pause.rested_from)
                self.drive = rested if rested and not rested.misses else self.drive
        self.long_ride: tuple[int, int] | None = None  # a pair whose limit no timetable keeps
        if instance.limits_rides and self.drive and not self.drive.misses:
            self._keep_rides(instance, self.drive.departure)

    def _first_departure(self, ready: float) -> float:
        """A vehicle does not leave during a break, nor in traffic before it has to."""
        departure = ready
        if self._traffic:
            _, time, windows, _ = self.calls[0]
            departure = max(ready, self._in_traffic(windows[0][0], time, backwards=True))
        for pause in self._vehicle.breaks:
            last_chance = pause.windows[0][1] if self._traffic else pause.latest
            if last_chance < departure < pause.rested_from:
                departure = last_chance if last_chance >= ready else pause.rested_from
        return departure

    def _keep_rides(self, instance: Instance, departure: float) -> None:
        """Put pickups off, from the last one back, until no ride is too long or a window is missed."""
        calls, place = list(self.calls), {call[0]: at for at, call in enumerate(self.calls)}
        pairs = [pair for node in place if (pair := instance.pair_of.get(node)) and node == pair.pickup]
        pairs = [pair for pair in pairs if place.get(pair.delivery, 0) > place[pair.pickup]]
        start = Drive(departure, departure)
        for _ in range(len(pairs) + 1 if pairs else 0):
            drives = accumulate(calls, lambda drive, call: self._driven(drive, [call]), initial=start)
            ends, self.long_ride = [drive.clock for drive in drives][1:], None
            for pickup, delivery, _ in reversed(pairs):
                reached, limit = ends[place[delivery]] - calls[place[delivery]][3], instance.ride_limit(pickup)
                if reached > (ends[place[pickup]] + limit) * WITH_TOLERANCE:
                    node, time, windows, service = calls[place[pickup]]
                    calls[place[pickup]] = node, time, ((reached - limit - service, windows[0][1]),), service
                    self.long_ride = pickup, delivery
            if (drive := self._driven(start, calls)).misses:
                return
            if self.long_ride is None:
                self.calls, self.drive = calls, drive
                return

    @property
    def waits_until(self) -> float:
        """Return a departure up to which the drive stays the same, since the vehicle only waits less at its first stop."""
        _, time, windows, _ = self.calls[0]
        return 0.0 if self._vehicle.breaks or self._traffic else windows[0][0] - time

    def cheapest(self, first: Drive) -> Drive:
        """Return the best drive from any departure. A route that is late leaves as soon as is of use."""
        vehicle, best = self._vehicle, first
        if first.shift <= vehicle.free_shift or vehicle.under_way or self._traffic:
            return first
        if first.misses:
            return first._replace(departure=max(first.departure, self.waits_until))
        busy, ends = sum(time + service for _, time, _, service in self.calls), {first.clock}
        for departure in sorted({time for time in self._tight_departures() if first.departure < time < math.inf}):
            drive = self._from(departure)
            if drive and not drive.misses:
                best = min(best, drive, key=self._rank)
                ends.add(drive.clock)
            elif all(pause.rested_from <= departure for pause in vehicle.breaks):
                break
            if best.shift <= max(vehicle.free_shift, busy) and not self._dues:
                break
        # Where lateness has a price, it may pay to shorten the shift only as far as a limit.
        for departure in {end - limit for end in ends for limit in (vehicle.max_shift, vehicle.overtime_after)}:
            if self._dues and departure > first.departure and (drive := self._from(departure)):
                best = min(best, drive, key=self._rank)
        return best

    def _rank(self, drive: Drive) -> tuple[int, bool, float, float]:
        vehicle, driving = self._vehicle, self._driving + drive.delay
        most_driving = min(vehicle.max_driving_time, vehicle.max_duration - self.serving)
        is_too_long = max(drive.shift - vehicle.max_shift, driving - most_driving) > TOLERANCE * drive.clock
        cost = drive.late_cost + vehicle.running_cost(0.0, driving, drive.shift)
        return len(drive.misses), is_too_long, cost, drive.shift

    def _tight_departures(self) -> Iterator[float]:
        breaks, busy = self._vehicle.breaks, 0.0
        sums = list(accumulate((pause.duration for pause in breaks), initial=0.0))
        rests = {0.0, *(end - start for start, end in combinations(sums, 2))}

        def bounds(windows: Windows) -> list[float]:
            return [bound for window in windows for bound in (window if self._dues else window[1:])]

        of_breaks = [bound for pause in breaks for bound in bounds(pause.windows)]
        yield from (pause.rested_from for pause in breaks)
        yield max(windows[-1][0] for _, _, windows, _ in self.calls)  # from which nothing waits
        for node, time, windows, service in self.calls:
            on_arrival = (*bounds(windows), *self._dues.get(node, ())[:1], *of_breaks)
            for rest in rests:
                yield from (bound - busy - time - rest for bound in on_arrival)
                yield from (bound - busy - rest for bound in of_breaks)
            busy += time + service

    def _from(self, departure: float) -> Drive | None:
        """Follow every way of taking the breaks that may be the best, and return the best."""
        breaks, rested, last_leg = self._vehicle.breaks, 0, len(self.calls) - 1
        if not (breaks or self._traffic):
            return self._driven(Drive(departure, departure), self.calls)
        for pause in () if self._vehicle.under_way else breaks:
            if departure < pause.rested_from or not self._allows(pause, 0):
                break
            rested += 1
        drives = [Drive(departure, departure, breaks=rested)]
        for leg in range(last_leg + 1):
            drives = self._worth_following([after for drive in drives for after in self._over(drive, leg)])
        finished = [one for one in drives if all(self._allows(pause, last_leg) for pause in breaks[one.breaks :])]
        return min(finished, key=self._rank, default=None)

    def _over(self, drive: Drive, leg: int) -> Iterator[Drive]:
        """Yield the drive after a leg and its service: without a break, with its next one, and so on."""
        node, left, windows, service = self.calls[leg]
        for pause in (*self._vehicle.breaks[drive.breaks :], None):
            arrival = self._in_traffic(drive.clock, left)
            delay = drive.delay + arrival - drive.clock - left if self._traffic else 0.0
            served = self._driven(drive._replace(clock=arrival, delay=delay), [(node, 0.0, windows, service)])
            if pause is None or served.clock <= pause.latest * WITH_TOLERANCE:
                yield served
            if pause is None or not self._allows(pause, leg):
                return
            starts = [
                max(opens, drive.clock) for opens, closes in pause.windows if drive.clock <= closes * WITH_TOLERANCE
            ]
            if not starts or (self._traffic and served.clock <= pause.earliest and not pause.max_load):
                return
            covered = left if arrival <= starts[0] else self._covered(drive.clock, starts[0])
            delay = drive.delay + min(arrival, starts[0]) - drive.clock - covered if self._traffic else 0.0
            shown = max(arrival, starts[0]) if arrival <= pause.latest else starts[0]
            drive = drive._replace(
                clock=starts[0] + pause.duration, delay=delay, breaks=drive.breaks + 1, break_start=shown
            )
            left -= covered

    def _worth_following(self, drives: list[Drive]) -> list[Drive]:
        """In traffic, being later may save driving, so only misses rule a drive out."""
        kept: list[Drive] = []
        for drive in sorted(drives, key=lambda one: (len(one.misses), one.clock, one.late_cost)):
            rivals = [other for other in kept if other.breaks == drive.breaks]
            is_beaten = not self._traffic and any(other.late_cost <= drive.late_cost for other in rivals)
            if not (is_beaten or (rivals and drive.misses)):
                kept.append(drive)
        return kept

    def _driven(self, drive: Drive, calls: Sequence[Call]) -> Drive:
        departure, clock, misses, late_cost, delay, breaks, break_start = drive
        for node, time, windows, service in calls:
            clock += time
            for opens, closes in windows:
                if (start := opens if opens > clock else clock) <= closes * WITH_TOLERANCE:
                    break
            else:
                misses += (Miss(node, start, closes, break_start),)
            if node in self._dues:
                due, price = self._dues[node]
                late_cost += price * max(0.0, start - due)
            clock = start + service
        return Drive(departure, clock, misses, late_cost, delay, breaks, break_start)

    def _periods(self) -> list[tuple[float, float, float]]:
        changes, factors = self._traffic or ((), (1.0,))
        return list(zip((-math.inf, *changes), (*changes, math.inf), factors, strict=True))

    def _covered(self, start: float, end: float) -> float:
        return sum(factor * max(0.0, min(end, closes) - max(start, opens)) for opens, closes, factor in self._periods())

    def _in_traffic(self, clock: float, usual: float, backwards: bool = False) -> float:
        """Return when a way of this usual time ends, or else when it must begin."""
        if not self._traffic:
            return clock + usual
        sign = -1 if backwards else 1
        for opens, closes, factor in self._periods()[::sign]:
            span = max(0.0, min(clock, closes) - opens if backwards else closes - max(clock, opens))
            spent = min(span, usual / factor)
            clock, usual = clock + sign * spent, max(0.0, usual - spent * factor) if spent == span else 0.0
        return clock


def _with_pauses(vehicle: Vehicle, times: Sequence[float]) -> Sequence[float]:
    if not (rule := vehicle.break_after):
        return times
    driven, stint = vehicle.under_way.journey.driven[1] if vehicle.under_way else 0.0, rule.driving * WITH_TOLERANCE
    stints, found = max(1, math.ceil(driven / stint)), []
    for time in times:
        driven += time
        further = max(0, math.ceil(driven / stint) - stints)
        stints += further
        found.append(time + further * rule.duration)
    return found
