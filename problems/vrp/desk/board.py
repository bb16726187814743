"""Each vehicle's day, and the state of each stop, as the page shows them."""

import math
from collections.abc import Iterator
from typing import Any

from agileopt.base.wording import counted
from agileopt.model.desk import Board, Call, Row, Tone, VehicleDay
from agileopt.problems.vrp.model.fleet_routes import read_routes
from agileopt.problems.vrp.model.history import has_begun
from agileopt.problems.vrp.model.instance import Instance
from agileopt.problems.vrp.model.journeys import Journey
from agileopt.problems.vrp.model.vehicle_names import vehicle_names
from agileopt.problems.vrp.output.itinerary import LOAD_COLUMNS, Itineraries, Visit, load_labels
from agileopt.problems.vrp.output.report import units_of
from agileopt.report.summary import with_unit
from agileopt.report.timeline import ticks

VAN = "van:"  # begins a vehicle's id
TIGHT_MINUTES = 5  # before its window closes. Without a spread of travel times, a stop with less to spare is at risk
MOST_UNUSED = 20  # vehicles that are shown of one row of the fleet
Flags = Iterator[tuple[Tone, str]]


class BoardMaker:
    """The instance is in the user's numbers."""

    def __init__(self, instance: Instance, solution: dict[str, Any]) -> None:
        if instance.parts:
            solution = {**solution, "routes": list(map(list, read_routes(instance, solution)[0].values()))}
        self._instance, self._solution, self._units = instance, solution, units_of(instance)
        self._itineraries, self._names = Itineraries(instance, solution), vehicle_names(instance.fleet)
        self._journeys = {self._names[journey.vehicle]: journey for journey in instance.journeys}
        self._rows: dict[str, Row] = {}

    def board(self) -> Board:
        instance, solution = self._instance, self._solution
        days = [self._day(number, name) for number, name in enumerate(solution["vehicle_names"])]
        for name in self._unused():
            self._add_van(name, None)
            days.append(VehicleDay(VAN + name, None, [], []))
        days.sort(key=lambda day: self._names.find(day.row.removeprefix(VAN)) or (0, 0))
        for node, key, reason in zip(solution["skipped"], solution["skipped_ids"], solution["reasons"], strict=True):
            flags: tuple[tuple[Tone, str], ...] = (("error", reason),)
            self._rows[key] = Row(key, instance.name(node), "not served", "", "", flags, ("move", "cancel"), True)
        times = [time for day in days for _, *span in day.activities for time in span]
        times += [] if instance.now is None else [instance.now]
        return Board(
            rows=list(self._rows.values()),
            lists=[("Not served", solution["skipped_ids"])] if solution["skipped"] else [],
            days=days,
            ticks=ticks(min(times), max(times), instance.by_clock, is_rounded_out=True) if times else [],
            clock=None if instance.now is None else (instance.now, self._time(instance.now)),
        )

    def _time(self, time: float) -> str:
        return with_unit(self._itineraries.shown(time), None)

    def _unused(self) -> Iterator[str]:
        """Of a fleet without a limit, that is one vehicle more than has been needed."""
        instance, used = self._instance, self._solution["vehicle_names"]
        found = dict.fromkeys(name for name in self._journeys if name not in used)
        spare = (instance.vehicles or math.inf) - len(used)
        for row, vehicle in enumerate(instance.fleet):
            units = range(len(used) + len(self._journeys) + MOST_UNUSED)[: vehicle.number]
            free = [name for unit in units if (name := self._names[row, unit]) not in used and name not in found]
            most = 1 if vehicle.number is None and not instance.vehicles else MOST_UNUSED
            found |= dict.fromkeys(free[: int(max(0, min(most, spare)))])
        return iter(found)

    def _day(self, number: int, name: str) -> VehicleDay:
        self._add_van(name, number)
        spans = [span for span in self._itineraries.days[number] if -math.inf < span[1] < span[2] < math.inf]
        calls = [self._call(number, name, visit) for visit in self._itineraries.visits[number]]
        return VehicleDay(VAN + name, number + 1, spans, calls)

    def _add_van(self, name: str, number: int | None) -> None:
        solution, journey = self._solution, self._journeys.get(name)
        is_out = bool(journey and journey.is_out_of_service)
        actions: tuple[str, ...] = ("back",) if is_out else ("late", "out")
        actions += ("unlock",) if journey and journey.locked is not None else ()
        holder, time, detail = "out of service" if is_out else "not used" if number is None else "in use", "", ""
        if number is not None:
            time = self._time(solution["arrivals"][number][-1])
            stops = counted(int(self._instance.is_stop[solution["routes"][number]].sum()), "stop")
            distance = with_unit(round(solution["distances"][number], 1), self._units["Distance"])
            detail = f"{stops} · {distance} · {self._time(solution['departures'][number])} to {time}"
        flags = tuple(self._van_flags(journey, number))
        self._rows[VAN + name] = Row(VAN + name, name, holder, time, detail, flags, actions)

    def _van_flags(self, journey: Journey | None, number: int | None) -> Flags:
        if journey and journey.is_out_of_service:
            yield "error", "out of service"
        elif number is None:
            yield "plain", "not used"
        if journey and journey.free_at > (self._instance.now or 0):
            yield "warning", f"held up until {self._time(journey.free_at)}"
        if journey and journey.locked is not None:
            yield "plain", "locked"
        if number in self._solution.get("dispatch", ()):
            yield "good", "should leave now"
        elif number is not None and (held := self._solution.get("held_until")) and held[number] is not None:
            yield "plain", f"can wait until {self._time(held[number])}"

    def _call(self, number: int, van: str, visit: Visit) -> Call:
        instance, solution, entry = self._instance, self._solution, visit["Stop"] - 1
        route, note = solution["routes"][number], visit["Note"] or ""
        times = " · ".join(
            f"{label} {with_unit(visit[key], self._units.get(key))}"
            for key, label in _TIMES
            if visit.get(key) not in (None, "")
        )
        loads = " · ".join(
            f"{key} {with_unit(visit[key], self._units.get(key))}"
            for column in LOAD_COLUMNS
            for key in load_labels(instance, column)
            if visit[key]
        )
        if not 0 <= entry < len(route) or not instance.is_stop[route[entry]]:
            return Call(None, visit["Name"], 0.0, times, loads, note, is_fixed=entry < solution["fixed"][number])
        node, key, start = route[entry], solution["ids"][number][entry], solution["starts"][number][entry]
        lateness, windows = solution["lateness"][number][entry], self._windows(node)
        lateness = max(lateness, start - windows[-1][1] if windows and windows[-1][1] is not None else 0.0)
        is_fixed = entry < solution["fixed"][number]
        state = self._state(van, node) if is_fixed else None
        flags = [*([state] if state else []), *self._risks(visit, start, windows, lateness, state)]
        actions = _ACTIONS[state and state[1]]
        self._rows[key] = Row(key, visit["Name"], van, self._time(start), "", tuple(flags), actions)
        return Call(key, visit["Name"], start, times, loads, note, windows, round(lateness, 2), is_fixed)

    def _windows(self, node: int) -> tuple[tuple[float, float | None], ...]:
        *windows, (opens, closes) = self._instance.windows(node)
        windows.append((opens, min(closes, self._instance.stops.due.item(node))))
        return tuple(
            (opens, closes if closes < math.inf else None) for opens, closes in windows if opens or closes < math.inf
        )

    def _state(self, van: str, node: int) -> tuple[Tone, str]:
        visit = next(visit for visit in self._journeys[van].visits if visit.node == node)
        if visit.is_reported:
            return "good", "done"
        return "plain", "served as planned" if has_begun(visit, self._instance.now) else "on the way"

    def _risks(
        self, visit: Visit, start: float, windows: tuple[tuple[float, float | None], ...], lateness: float, state: Any
    ) -> Flags:
        unit, closes = self._units["Late"], math.inf if not windows or windows[-1][1] is None else windows[-1][1]
        if round(lateness, 2):
            yield "error", f"{with_unit(round(lateness, 1) or round(lateness, 2), unit)} late"
        elif state and state[1] != "on the way":
            return
        elif visit["Risk"]:
            yield "warning", f"at risk: on time on {visit['On time']} of days"
        elif self._instance.by_clock and "on_time" not in self._solution and closes - start < TIGHT_MINUTES:
            yield "warning", f"at risk: {max(0, math.floor(closes - start))} min to spare"


_TIMES = (("Break before", "Break"), ("Arrive", "Arrive"), ("Wait", "Wait"), ("Leave", "Leave"), ("Window", "Window"))
_ACTIONS = {
    None: ("move", "done", "cancel"),
    "on the way": ("done", "failed", "cancel"),
    "served as planned": ("done", "failed"),
    "done": (),
}
