"""Whether a route can be on time, and its shortest shift. The checker finds both by driving it, and not by labels.

A later start never ends a route sooner, so a route is on time exactly if the drive from its earliest departure is. A
shift shortens as the departure is put off, until a window or the break is about to be missed. So only those departures
are tried that meet some deadline exactly without a wait before it.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from agileopt.problems.vrp.model.instance import NO_PLACE, WITH_TOLERANCE, Break, Instance, Vehicle, Windows

Call = tuple[int, float, Windows, float]  # a node, the time to drive there, its windows and its service


class Miss(NamedTuple):
    node: int  # NO_PLACE for the route's end
    time: float
    deadline: float
    break_start: float | None  # if the break came before it


class Drive(NamedTuple):
    """Of two drives, the lesser is the better."""

    miss_count: int
    clock: float
    misses: tuple[Miss, ...] = ()
    break_start: float | None = None


class Timing:
    def __init__(self, instance: Instance, vehicle: Vehicle, route: Sequence[int], times: Sequence[float]) -> None:
        stops, state, release = instance.stops, vehicle.under_way, 0.0
        aboard = state.aboard if state else ()
        calls: list[Call] = [(NO_PLACE, times[-1], ((0.0, vehicle.back_by),), 0.0)]
        for node, time in zip(route[::-1], times[-2::-1], strict=True):
            windows = stops.windows[node] or ((stops.earliest.item(node), stops.latest.item(node)),)
            if not instance.is_stop.item(node):
                windows, release = ((max(windows[0][0], release), windows[0][1]),), 0.0
            elif node not in aboard:
                release = max(release, stops.release.item(node))
            elif state and state.journey.is_delayed:
                windows = (*windows[:-1], (windows[-1][0], math.inf))
            calls.append((node, time, windows, stops.service.item(node)))
        self._calls, self._pause, self._may_wait = calls[::-1], vehicle.driver_break, not state
        self.departure = (
            vehicle.departure if state else max(vehicle.departure, release) + instance.loading_time(vehicle)
        )
        # A driver who leaves no sooner has had the break.
        self._rested = self._pause.earliest + self._pause.duration if self._pause and not state else math.inf
        if self._pause and self.departure > self._pause.latest:
            self.departure = max(self.departure, self._rested)
        self.drive = self._from(self.departure)
        if (
            self.drive.misses
            and self.departure < self._rested < math.inf
            and not (rested := self._from(self._rested)).misses
        ):
            self.departure, self.drive = self._rested, rested

    @property
    def waits_until(self) -> float:
        """Return a departure up to which the drive stays the same, since the vehicle only waits less at its first stop."""
        _, time, windows, _ = self._calls[0]
        return 0.0 if self._pause else windows[0][0] - time

    def shortest_shift(self, enough: float = 0.0) -> float:
        """Any shift within `enough` will do. A route that is late leaves as soon as is of use."""
        shortest = self.drive.clock - self.departure
        if shortest <= enough or not self._may_wait:
            return shortest
        if self.drive.misses:
            return min(shortest, self.drive.clock - self.waits_until)
        busy = sum(time + service for _, time, _, service in self._calls)
        for departure in sorted({time for time in self._tight_departures() if self.departure < time < math.inf}):
            drive = self._from(departure)
            if not drive.misses:
                shortest = min(shortest, drive.clock - departure)
            if shortest <= max(enough, busy) or (drive.misses and not departure < self._rested < math.inf):
                break
        return shortest

    def _tight_departures(self) -> Iterator[float]:
        busy, pause = 0.0, self._pause
        yield self._rested
        yield max(windows[-1][0] for _, _, windows, _ in self._calls)  # from which nothing waits
        for _, time, windows, service in self._calls:
            for _, closes in windows:
                yield closes - busy - time
                if pause:
                    yield from (closes - busy - time - pause.duration, pause.latest - busy, pause.latest - busy - time)
            busy += time + service

    def _from(self, departure: float) -> Drive:
        """Follow the best drive on which the break has been taken, and the one on which it has not."""
        unrested, rested = Drive(0, departure), None
        if (pause := self._pause) is None or departure >= self._rested:
            return _driven(unrested, self._calls)
        for call in self._calls:
            options = [_driven(rested, [call])] if rested else []
            if unrested.clock <= pause.latest * WITH_TOLERANCE:
                options.append(_driven(_with_break(unrested, call[1], pause), [call]))
            rested = min(options, key=lambda drive: drive[:2], default=None)
            unrested = _driven(unrested, [call])
        return rested if rested and unrested.clock > pause.latest * WITH_TOLERANCE else unrested


def _with_break(drive: Drive, time: float, pause: Break) -> Drive:
    """Take the break on the next leg: on arrival if that is in time, or else before it."""
    arrival = drive.clock + time
    start = max(arrival if arrival <= pause.latest * WITH_TOLERANCE else drive.clock, pause.earliest)
    return drive._replace(clock=max(arrival, pause.earliest) + pause.duration - time, break_start=start)


def _driven(drive: Drive, calls: Sequence[Call]) -> Drive:
    _, clock, misses, break_start = drive
    for node, time, windows, service in calls:
        clock += time
        for opens, closes in windows:
            if (start := opens if opens > clock else clock) <= closes * WITH_TOLERANCE:
                break
        else:
            misses += (Miss(node, start, closes, break_start),)
        clock = start + service
    return Drive(len(misses), clock, misses, break_start)
