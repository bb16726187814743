"""Chooses the times of a route. Plans, the clock, quotes and reports all take theirs from here; the checker has its own.

Of the timetables that keep every window and cost least, a route gets the one that starts its services earliest, so that
a delay has the most room. Its vehicle leaves later only to spare the wait at its first stop, to keep within its
`max_shift`, or where its time has a cost. If travel times are uncertain, it keeps a margin of that wait.
Under the rule "shortest", every vehicle acts as if its time had one.

Once the windows and the breaks' legs are chosen, a vehicle that leaves at t is ready at max(t + busy, ready), provided
that t is at most some latest departure (Savelsbergh, 1992). One pass along the route keeps a label with these three
numbers for each choice that no other dominates. With single windows and no break there is one. Traffic has no such
formula, so there a vehicle leaves in time for its first stop, and only the breaks' legs are chosen.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import accumulate, takewhile
from operator import add
from typing import Final

from agileopt.problems.vrp.model.instance import ROUNDING_NOISE, TOLERANCE, WITH_TOLERANCE, Instance
from agileopt.problems.vrp.model.path import (
    BEFORE_SHIFT,
    BreakLegs,
    Path,
    Timetable,
    drive,
    first_start,
    late_cost,
    may_end,
    path_of,
    ride,
)
from agileopt.problems.vrp.model.vehicle import Break, Vehicle, Windows

Label = tuple[float, float, float, BreakLegs]  # ready, latest departure, busy, the breaks so far; plain, for speed
Choice = tuple[float, BreakLegs]  # with a departure
READY: Final = 0
LATEST_DEPARTURE: Final = 1
BREAK_LEGS: Final = 3


def earliest_departure(instance: Instance, vehicle: Vehicle, route: Sequence[int]) -> float:
    return _without_first_wait(path_of(instance, vehicle, route, instance.route_legs([route], [vehicle])[0]), vehicle)


def _without_first_wait(path: Path, vehicle: Vehicle) -> float:
    if vehicle.under_way or not path.windows:
        return path.ready
    opens, time = path.windows[0][0][0], path.times[0]
    return max(path.ready, path.traffic.leaving(opens, time) if path.traffic else opens - path.lead * time)


def timetable(path: Path, vehicle: Vehicle, is_shortest: bool) -> Timetable:
    """If none is on time, return one that leaves as soon as is of use."""
    if path.traffic:
        return min(_cheapest(path, vehicle, _in_traffic(path, vehicle)), key=_earliness, default=None) or _late(
            path, vehicle
        )
    longest = 0.0 if is_shortest else vehicle.free_shift
    if not vehicle.breaks:
        table = drive(path, vehicle, _without_first_wait(path, vehicle), ())
        is_settled = table.shift <= longest and not any(table.waits[:1])
        if vehicle.under_way or is_settled or not (table.is_on_time and any(table.waits)):
            return table
    choices = set(_choices(path, vehicle, longest))
    if path.dues:
        tables = _cheapest(path, vehicle, [one for choice in choices for one in _trade_offs(path, vehicle, *choice)])
    else:
        tables = [drive(path, vehicle, *choice) for choice in choices]
    if not tables:
        return _late(path, vehicle)
    best = min(tables, key=lambda table: table.shift)
    tie = max(longest, best.shift) + best.arrivals[-1] * ROUNDING_NOISE  # rounding must not decide
    tables = [table for table in tables if not table.shift > tie or (path.dues and not is_shortest)]
    if is_shortest:
        return min(tables, key=lambda table: (table.departure, table.break_legs))
    best = min(tables, key=_earliness)
    if vehicle.under_way or not any(best.waits[:1]):
        return best
    first_breaks = (pause for pause, leg in zip(vehicle.breaks, best.break_legs, strict=False) if leg == 0)
    last_chance = min((pause.windows[0][1] for pause in first_breaks), default=math.inf)
    spared = best.waits[0] - (path.lead - 1) * path.times[0]
    return drive(path, vehicle, max(best.departure, min(best.departure + spared, last_chance)), best.break_legs)


def _earliness(table: Timetable) -> tuple[list[float], float, BreakLegs, float]:
    return table.starts, table.arrivals[-1], table.break_legs, table.departure


def _late(path: Path, vehicle: Vehicle) -> Timetable:
    """Each break comes before the first service that would end too late for it."""
    departure, legs = _without_first_wait(path, vehicle), list[int]()
    for pause in () if vehicle.under_way else vehicle.breaks:
        if departure > pause.latest or departure >= pause.rested_from:
            departure, legs = max(departure, pause.rested_from), [*legs, BEFORE_SHIFT]
    table = drive(path, vehicle, departure, tuple(legs))
    for pause in vehicle.breaks[len(legs) :]:
        if table.arrivals[-1] > pause.latest * WITH_TOLERANCE:
            legs.append(max([sum(end <= pause.latest for end in map(add, table.starts, path.services)), *legs]))
            table = drive(path, vehicle, departure, tuple(legs))
    return table._replace(is_on_time=False)


def _cheapest(path: Path, vehicle: Vehicle, tables: list[Timetable]) -> list[Timetable]:
    """Return those that cost least, of the ones that keep the vehicle's limits if any does."""

    def rank(table: Timetable) -> tuple[bool, float]:
        driving = sum(table.driving)
        most_driving = min(vehicle.max_driving_time, vehicle.max_duration - sum(path.services))
        is_too_long = max(table.shift - vehicle.max_shift, driving - most_driving) > TOLERANCE * table.arrivals[-1]
        return is_too_long, late_cost(path, table) + vehicle.running_cost(0.0, driving, table.shift)

    ranks = list(map(rank, tables))
    is_too_long, least = min(ranks, default=(False, 0.0))
    return [
        table for table, own in zip(tables, ranks, strict=True) if own <= (is_too_long, least * (1 + ROUNDING_NOISE))
    ]


def _rested_departures(path: Path, vehicle: Vehicle) -> list[float]:
    """Return the earliest departure after none of the breaks, after the first, and so on."""
    allowed = takewhile(lambda pause: not (vehicle.under_way or path.bars(pause, 0)), vehicle.breaks)
    return [path.ready, *(max(path.ready, pause.rested_from) for pause in allowed)]


def _choices(path: Path, vehicle: Vehicle, longest: float) -> Iterator[Choice]:
    """For each label that is on time, yield its earliest departure for a shift within `longest`."""
    leaves_by, departures = path.ready if vehicle.under_way else math.inf, _rested_departures(path, vehicle)
    labels: list[Label] = [
        (departure, leaves_by, 0.0, (BEFORE_SHIFT,) * rested)
        for rested, departure in enumerate(departures)
        if departure not in departures[rested + 1 :]
    ]
    for leg in range(len(path.times)):
        labels = [after for label in labels for after in _driven(path, label, leg, vehicle.breaks)]
        if leg < len(path.windows):
            labels = _undominated(list(_served(labels, path.windows[leg], path.services[leg])), bool(path.dues))
    for ready, latest, busy, legs in labels:
        if may_end(path, vehicle, len(legs), ready):
            earliest, departure = departures[legs.count(BEFORE_SHIFT)], min(latest, ready - max(busy, longest))
            # A delay that is only rounding is none.
            yield departure if departure > earliest + ready * ROUNDING_NOISE else earliest, legs


def _driven(path: Path, label: Label, leg: int, breaks: Sequence[Break]) -> Iterator[Label]:
    """Yield the label after a leg without a break, with its next one, and so on. Driving fills the wait for a break."""
    ready, latest, busy, legs = label
    if breaks[len(legs) :] and ready > breaks[len(legs)].latest * WITH_TOLERANCE:
        return
    time, options = path.times[leg], [(ready, latest, 0.0, legs)]
    for rested, latest, resting, legs in options:
        yield max(ready + time + resting, rested), latest, busy + time + resting, legs
        for pause in breaks[len(legs) : len(legs) + 1]:
            for opens, closes in () if path.bars(pause, leg) else pause.windows:
                if rested <= closes * WITH_TOLERANCE:
                    end, in_time = max(rested, opens) + pause.duration, min(latest, closes - busy - resting)
                    options.append((end, in_time, resting + pause.duration, (*legs, leg)))


def _served(labels: list[Label], windows: Windows, service: float) -> Iterator[Label]:
    for ready, latest, busy, legs in labels:
        for opens, closes in windows:
            if (start := max(ready, opens)) <= closes * WITH_TOLERANCE:
                yield start + service, min(latest, closes - busy), busy + service, legs
                if closes - busy >= latest:  # later windows allow no later departure
                    break


def _undominated(labels: list[Label], prices_lateness: bool) -> list[Label]:
    """Labels with the same breaks in their shift are equally busy, so the other two numbers decide.

    They are compared only if their last break is on the same leg, since that decides which services start earliest.
    """
    if len(labels) < 2:
        return labels
    kept, latest_by_breaks = [], dict[BreakLegs, float]()
    for label in sorted(labels, key=lambda one: (one[READY], -one[LATEST_DEPARTURE], -sum(one[BREAK_LEGS]))):
        legs, latest = label[BREAK_LEGS], label[LATEST_DEPARTURE]
        breaks = legs if prices_lateness else (len(legs), legs.count(BEFORE_SHIFT), *legs[-1:])
        if breaks not in latest_by_breaks or latest > latest_by_breaks[breaks]:
            latest_by_breaks[breaks] = latest
            kept.append(label)
    return kept


def _trade_offs(path: Path, vehicle: Vehicle, latest: float, legs: BreakLegs) -> list[Timetable]:
    """Leaving later, up to `latest`, trades waiting for lateness. Return the timetables at which the rate changes."""
    earliest = _rested_departures(path, vehicle)[legs.count(BEFORE_SHIFT)]
    turns, busy = {earliest, latest}, 0.0
    for leg, time in enumerate(path.times if latest > earliest else ()):
        breaks = [pause for pause, own in zip(vehicle.breaks, legs, strict=False) if own == leg]
        rests = list(accumulate((pause.duration for pause in breaks), initial=0.0))
        turns.update(
            opens - busy - time - rest for pause, rest in zip(breaks, rests, strict=False) for opens, _ in pause.windows
        )
        busy += time + rests[-1]
        if leg < len(path.windows):
            turns.update(
                bound - busy for window in (*path.windows[leg], path.dues.get(leg, ())[:1]) for bound in window
            )
            busy += path.services[leg]

    def on_time(departures: set[float]) -> list[Timetable]:
        tables = (drive(path, vehicle, time, legs) for time in departures if earliest <= time <= max(earliest, latest))
        return [table for table in tables if table.is_on_time and may_end(path, vehicle, len(legs), table.arrivals[-1])]

    tables = on_time(turns)
    limits = vehicle.max_shift, vehicle.overtime_after
    return tables + on_time({table.arrivals[-1] - limit for table in tables for limit in limits} - turns)


def _in_traffic(path: Path, vehicle: Vehicle) -> list[Timetable]:
    """Return each timetable that is on time. A break is put off to a later leg if the service before would not delay it."""
    departure, breaks = _without_first_wait(path, vehicle), vehicle.breaks
    for pause in () if vehicle.under_way else breaks:
        if (last_chance := pause.windows[0][1]) < departure < pause.rested_from:
            departure = last_chance if last_chance >= path.ready else pause.rested_from
    rested = sum(time <= departure for time in _rested_departures(path, vehicle)[1:])
    labels = [(departure, (BEFORE_SHIFT,) * rested)]
    for leg in range(len(path.times) if breaks else 0):
        labels = [after for label in labels for after in _through_traffic(path, *label, leg, breaks)]
    tables = (drive(path, vehicle, departure, legs) for _, legs in labels)
    return [one for one in tables if one.is_on_time and may_end(path, vehicle, len(one.break_legs), one.arrivals[-1])]


def _through_traffic(path: Path, clock: float, legs: BreakLegs, leg: int, breaks: Sequence[Break]) -> Iterator[Choice]:
    """Yield the time after a leg and its service, with each number of further breaks on it."""
    due = breaks[len(legs) :]
    for count in range(len(due) + 1 if not due or clock <= due[0].latest * WITH_TOLERANCE else 0):
        end = ride(path, leg, clock, due[:count]).free
        if leg < len(path.windows):
            end = first_start(path.windows[leg], end) + path.services[leg]
        yield end, (*legs, *[leg] * count)
        if any(path.bars(one, leg) or (end <= one.earliest and not one.max_load) for one in due[count : count + 1]):
            return
