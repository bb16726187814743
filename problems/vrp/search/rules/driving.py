"""What a walk along a route meets on a leg: traffic, and the driver's breaks."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from agileopt.kernel import Reals, Vector
from agileopt.problems.routing.kernels import DEPOT
from agileopt.problems.vrp.model.vehicle import Windows as Spans
from agileopt.problems.vrp.search.kernels.moves import Move, link_along
from agileopt.problems.vrp.search.kernels.problem_data import ProblemData
from agileopt.problems.vrp.search.kernels.routes import Routes
from agileopt.problems.vrp.search.kernels.switches import has_break_loads, has_traffic
from agileopt.problems.vrp.search.rules.protocol import Leg
from agileopt.problems.vrp.search.rules.schedule import Summary, merge
from agileopt.problems.vrp.search.rules.visits import Label, extended
from agileopt.problems.vrp.search.scaling import ENDLESS, NO_REALS, NOTHING, Scaled, limits_of

PACE, SPEED, FACTORS = range(3)  # the columns of `Traffic.factors`
DELIVERED, GAINED, LOAD_COLUMNS = range(3)  # of `Breaks.loads`


class Windows(NamedTuple):
    first: Vector  # by owner, and one more: where its windows begin
    bounds: Vector  # [window, opening or closing]


class Traffic(NamedTuple):
    """A leg's usual time is that at the top speed."""

    ends: Vector  # by period; empty without traffic
    factors: Reals  # [period, column]


class Breaks(NamedTuple):
    first: Vector  # by vehicle type, and one more
    windows: Windows  # the next three are by break too
    duration: Vector
    rested_from: Vector  # a driver who leaves no sooner has had it
    spare_load: (
        Vector  # [break, kind of load]: its limit, less what was collected before the route; empty if none has one
    )
    loads: Vector  # [node, kind of load, column]
    kinds: int


def windows_of(scaled: Scaled, windows: Sequence[Spans]) -> Windows:
    opens, closes = np.array([window for own in windows for window in own], float).reshape(-1, 2).T
    return Windows(
        np.cumsum([0, *map(len, windows)]), np.column_stack([scaled.times(opens), scaled.time_limits(closes)])
    )


def traffic_of(scaled: Scaled) -> Traffic:
    if not (traffic := scaled.instance.traffic):
        return NO_TRAFFIC
    speeds = np.array(traffic.factors) / scaled.instance.top_speed
    return Traffic(np.append(scaled.times(traffic.changes), ENDLESS), np.column_stack([1 / speeds, speeds]))


def breaks_of(scaled: Scaled) -> Breaks:
    owners = [(vehicle, pause) for vehicle in scaled.vehicles for pause in vehicle.breaks]
    rested_from = scaled.times([pause.rested_from for _, pause in owners])
    rested_from[[vehicle.under_way is not None for vehicle, _ in owners]] = ENDLESS
    breaks = NO_BREAKS._replace(
        first=np.cumsum([0, *(len(vehicle.breaks) for vehicle in scaled.vehicles)]),
        windows=windows_of(scaled, [pause.windows for _, pause in owners]),
        duration=scaled.durations([pause.duration for _, pause in owners]),
        rested_from=rested_from,
    )
    if not any(pause.max_load for _, pause in owners):
        return breaks
    stops, kinds = scaled.stops, len(scaled.instance.load_names)
    gained = scaled.loads(stops.pickup + stops.collection)
    for pickup, delivery, quantity in scaled.pairs:
        gained[pickup] = scaled.loads(np.array(quantity))
        gained[delivery] = -gained[pickup]
    collected = np.array([vehicle.under_way.collected if vehicle.under_way else [0.0] * kinds for vehicle, _ in owners])
    limits = limits_of([pause.max_load or [np.inf] * kinds for _, pause in owners], scaled.load_scales)
    loads = np.stack([scaled.loads(stops.demand), gained], axis=2)
    return breaks._replace(spare_load=limits - scaled.loads(collected), loads=loads, kinds=kinds)


def window_for(windows: Windows, owner: int, time: int) -> tuple[int, int]:
    """Return the first window that is still open at a time, or else the last."""
    window = windows.first[owner]
    while window + 1 < windows.first[owner + 1] and windows.bounds[2 * window + 1] < time:  # ends: its windows do
        window += 1
    return windows.bounds[2 * window], windows.bounds[2 * window + 1]


def last_closing(windows: Windows, owner: int) -> int:
    return windows.bounds[2 * windows.first[owner + 1] - 1]


def is_in_traffic(traffic: Traffic) -> bool:
    return has_traffic() and len(traffic.ends) > 0


def driven(traffic: Traffic, label: Label, until: int) -> Label:
    """Drive on to the end of the leg, but no longer than until a time."""
    clock, left = label.timing.finish, label.left
    if is_in_traffic(traffic):
        period = _period_at(traffic, clock)
        while left > 0 and clock < until:  # ends: each turn passes a period, and the last is endless
            end, needed = (
                min(traffic.ends[period], until),
                int(float(left) * traffic.factors[FACTORS * period + PACE]) + 1,
            )
            if clock + needed <= end:
                clock, left = clock + needed, 0
            else:
                left = max(0, left - int(float(end - clock) * traffic.factors[FACTORS * period + SPEED]))
                clock, period = end, period + 1
    else:
        time = max(0, min(left, until - clock))
        clock, left = clock + time, left - time
    time = clock - label.timing.finish
    timing = merge(label.timing, Leg(0, time), Summary(0, 0, ENDLESS, 0))
    return Label(timing, left, label.driving + time, label.lateness, label.is_pushing)


def leaving_for(traffic: Traffic, arrival: int, usual: int) -> int:
    """Return when a leg must begin, in order to end by a time."""
    period = _period_at(traffic, arrival)
    while period > 0:  # ends: each turn passes a period
        covered = int(float(arrival - traffic.ends[period - 1]) * traffic.factors[FACTORS * period + SPEED])
        if covered >= usual:
            break
        arrival, usual, period = traffic.ends[period - 1], usual - covered, period - 1
    return arrival - int(float(usual) * traffic.factors[FACTORS * period + PACE]) - 1


def _period_at(traffic: Traffic, time: int) -> int:
    low, high = 0, len(traffic.ends) - 1
    while low < high:  # ends: each turn halves the range
        middle = (low + high) >> 1
        low, high = (middle + 1, high) if traffic.ends[middle] <= time else (low, middle)
    return low


def rested(traffic: Traffic, breaks: Breaks, label: Label, pause: int) -> Label:
    """Take a break as soon as it may begin, and drive until then."""
    opens, closes = window_for(breaks.windows, pause, label.timing.finish)
    waiting, duration = driven(traffic, extended(label, Summary(0, 0, closes, 0)), opens), breaks.duration[pause]
    return extended(waiting, Summary(duration, opens + duration, ENDLESS, 0))


def limits_loads(breaks: Breaks) -> bool:
    return has_break_loads() and len(breaks.spare_load) > 0


def overload_at_break(problem: ProblemData, breaks: Breaks, routes: Routes, move: Move, pause: int, after: int) -> int:
    """Return a violation if the load on the leg from a node, or DEPOT, is too much for a break."""
    for kind in range(breaks.kinds if limits_loads(breaks) else 0):
        load, column = 0, DELIVERED if after == DEPOT else GAINED
        node = link_along(routes, move, DEPOT).end
        while node > DEPOT:
            load += breaks.loads[(node * breaks.kinds + kind) * LOAD_COLUMNS + column]
            column, node = DELIVERED if node == after else column, link_along(routes, move, node).end
        if load > breaks.spare_load[pause * breaks.kinds + kind]:
            return problem.least_violation
    return 0


NO_TRAFFIC, NO_WINDOWS = Traffic(NOTHING, NO_REALS), Windows(NOTHING, NOTHING)
NO_BREAKS = Breaks(NOTHING, NO_WINDOWS, NOTHING, NOTHING, NOTHING, NOTHING, 0)
