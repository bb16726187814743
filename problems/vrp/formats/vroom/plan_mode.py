"""VROOM's plan mode: the times for given routes that miss their windows by least, and then take least time.

Take from each step's start all the travel and service before it. What is left is its *shift*, which never falls along the
route. A best timetable has only shifts that put some step on a bound of a window, so dynamic programming over those finds it.
A break may begin anywhere on its leg, so its windows open sooner by that leg's travel.
"""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from agileopt.problems.vrp.formats.vroom.forms import LARGEST, VehicleBreak, VehicleStep
from agileopt.problems.vrp.formats.vroom.request import TICKS, Request
from agileopt.problems.vrp.formats.vroom.routes import Fields, Route, Step


class Event(NamedTuple):
    """A step, the start or the end. All times are in ticks."""

    offset: int  # its start, if the vehicle leaves at 0 and never waits
    leeway: int  # by which it may begin later without delaying the next
    windows: NDArray[np.int64]  # [window, opening or closing], less the offset
    forced: NDArray[np.int64]  # likewise, the one window that it must keep


def planned_routes(request: Request) -> Iterator[Fields]:
    for index, vehicle in enumerate(request.vehicles):
        given = request.steps_of(index)
        inner = [(step, own) for step, own in given if step.type not in ("start", "end")]
        if inner:
            steps: list[Step] = [vehicle.breaks[own] if step.type == "break" else own for step, own in inner]
            start, end = (next((step for step, _ in given if step.type == kind), None) for kind in ("start", "end"))
            route = Route(request, vehicle, steps)
            times = _best_times(list(_events(route, [start, *(step for step, _ in inner), end])))
            if times is None:
                raise request.error(f"vehicles[{index}].steps", 'no timetable keeps their "service_" times')
            yield route.with_violations(route.fields(times[:-1], is_timed=True))


def _events(route: Route, given: Sequence[VehicleStep | None]) -> Iterator[Event]:
    legs, clock, travel = iter(route.legs), 0, 0
    for step, windows, own in zip([None, *route.steps, None], route.windows(), given, strict=True):
        if isinstance(step, VehicleBreak):
            offset, leeway = clock, travel
            clock += step.service * TICKS
        else:
            offset, leeway, leg = clock + travel, 0, next(legs, None)
            clock = offset + (0 if step is None else sum(route.stays[step]) * TICKS)
            travel = leg.seconds * route.pace if leg else 0
        lower = [time for time in (own.service_at, own.service_after) if time is not None] if own else []
        upper = [time for time in (own.service_at, own.service_before) if time is not None] if own else []
        forced = max(lower, default=0), min(upper, default=LARGEST)
        yield Event(
            offset, leeway, np.array(windows or [(0, LARGEST)]) * TICKS - offset, np.array([forced]) * TICKS - offset
        )


def _missed(windows: NDArray[np.int64], first: Any, last: Any) -> Any:
    """Return how far each span from `first` to `last` is from the nearest window."""
    return np.maximum(windows[:, :1] - last, first - windows[:, 1:]).clip(0).min(axis=0)


def _best_times(events: list[Event]) -> list[int] | None:
    bounds = [own - slack for one in events for own in (one.windows, one.forced) for slack in (0, one.leeway)]
    shifts = np.unique(np.concatenate(bounds).clip(0))
    # NumPy orders complex numbers by their real part first. That holds the misses, and the other the time taken.
    costs, best = [], -1j * shifts
    for event in events:
        is_forbidden = _missed(event.forced, shifts, shifts + event.leeway) > 0
        costs.append(np.where(is_forbidden, np.inf, best + _missed(event.windows, shifts, shifts + event.leeway)))
        best = np.minimum.accumulate(costs[-1])
    costs[-1] = costs[-1] + 1j * shifts
    chosen = [len(shifts) - 1]
    for cost in costs[::-1]:
        chosen.append(int(cost[: chosen[-1] + 1].argmin()))
    if np.isinf(costs[-1][chosen[1]]):
        return None
    times, least = [], 0
    for event, shift in zip(events, shifts[chosen[:0:-1]].tolist(), strict=True):
        first = max(shift, int(event.forced[0, 0]), least if event.leeway else 0)
        last = min(shift + event.leeway, int(event.forced[0, 1]))
        if first > last:
            return None
        options = np.unique(np.append(event.windows, first).clip(first, last))
        start = int(options[_missed(event.windows, options, options).argmin()])
        times.append(event.offset + start)
        least = start if event.leeway else 0
    return times
