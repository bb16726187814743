"""The rows of a driver's sheet, from the start to the end of a route."""

import math
from operator import add
from typing import Any

import numpy as np
from numpy.typing import NDArray

from agileopt.files.text.clock import clock_text
from agileopt.problems.vrp.model.instance import NO_PLACE, Instance
from agileopt.problems.vrp.model.journeys import Journey
from agileopt.problems.vrp.model.vehicle_names import vehicle_names
from agileopt.report.model import Link

Visit = dict[str, Any]
LOAD_COLUMNS = ("Unload", "Load", "On board")


def load_labels(instance: Instance, label: str) -> list[str]:
    """Return a column's heading for each kind of load."""
    if len(names := instance.load_names) == 1:
        return [label]
    return [f"{label} ({name if name and names.count(name) == 1 else kind})" for kind, name in enumerate(names, 1)]


class Itineraries:
    def __init__(self, instance: Instance, solution: dict[str, Any]) -> None:
        self._instance, self._solution, stops = instance, solution, instance.stops
        self._loaded, self._unloaded = stops.collection + stops.pickup, stops.demand.copy()
        for pickup, delivery, quantity in instance.pairs:
            self._loaded[pickup] = self._unloaded[delivery] = quantity
        self._at_risk = set(solution.get("at_risk", ()))
        self._points = instance.places.map_points() if instance.places else None
        self._load_keys = [key for label in LOAD_COLUMNS for key in load_labels(instance, label)]
        self.columns = (
            *("Stop", "Name", "Node", "Break before", "Arrive", "Wait", "Late", "Window", "On time", "Risk", "Leave"),
            *self._load_keys,
            *("Note", "Latitude", "Longitude", "x", "y", "Link"),
        )
        names = vehicle_names(instance.fleet)
        by_name = {names[journey.vehicle]: journey for journey in instance.journeys}
        self._journeys = [by_name.get(name) for name in solution["vehicle_names"]]
        loads = list(map(self._loads, solution["routes"], self._journeys))
        self.days: list[list[tuple[str, float, float]]] = [[] for _ in loads]  # each activity, its start and its end
        self.visits = [self._visits(number, cells) for number, cells in enumerate(loads)]
        # By route, the most that is on board of each kind.
        self.peaks = [
            np.max(np.array(cells[:-1], float)[:, -len(instance.load_names) :], axis=0).tolist() for cells in loads
        ]

    def shown(self, time: float) -> str | float:
        return "" if math.isinf(time) else clock_text(time) if self._instance.by_clock else round(time, 2)

    def _number(self, node: int) -> int:
        return self._instance.numbers([node])[0] if self._instance.parts else node

    def break_of(self, number: int) -> str | None:
        return ", ".join(self._span(*span) for span in self._solution["pauses"][number]) or None

    def _visits(self, number: int, cells: list[list[float | None]]) -> list[Visit]:
        instance, solution, stops = self._instance, self._solution, self._instance.stops
        route, vehicle = solution["routes"][number], instance.fleet[solution["vehicles"][number]]
        nodes, arrivals = [vehicle.start, *route, vehicle.end], [math.nan, *solution["arrivals"][number]]
        starts = [-math.inf, *solution["starts"][number], arrivals[-1]]
        leaves = [solution["departures"][number], *map(add, instance.stays(vehicle, route), starts[1:-1])]
        if journey := self._journeys[number]:
            leaves[1 : 1 + len(journey.route)] = [visit.leaving for visit in journey.visits if visit.node is not None]
            nodes[-1] = NO_PLACE if journey.is_out_of_service else vehicle.end
        self.days[number] = _activities(arrivals, starts, leaves)
        self.days[number] += [("Break", start, end) for start, end in solution["pauses"][number]]
        waits, lateness = (dict(enumerate(solution[key][number], 1)) for key in ("waits", "lateness"))
        chances = dict(enumerate(solution["on_time"][number], 1)) if "on_time" in solution else {}
        rows: list[Visit] = []
        for stop, (node, loads) in enumerate(zip(nodes, cells, strict=True)):
            if node != NO_PLACE:
                is_reload = 0 < stop <= len(route) and not instance.is_stop[node]
                row = {
                    "Stop": stop,
                    "Name": instance.name(node),
                    "Node": self._number(node),
                    "Arrive": self.shown(arrivals[stop]) if stop else None,
                    "Wait": round(waits.get(stop, 0), 2) or None,
                    "Late": round(lateness.get(stop, 0), 2) or None,
                    "Window": self._window(node),
                    "On time": f"{chances[stop]:.1%}" if stop in chances and self._window(node) else None,
                    "Risk": "at risk" if stop in chances and self._number(node) in self._at_risk else None,
                    "Leave": self.shown(leaves[stop]) if stop <= len(route) else None,
                    "Note": ", ".join(filter(None, ["Reload", stops.note[node]])) if is_reload else stops.note[node],
                }
                rows.append(row | dict(zip(self._load_keys, loads, strict=True)) | self._place(node))
        if rows and journey and journey.is_out_of_service:
            rows[-1]["Note"] = ", ".join(filter(None, [rows[-1]["Note"], "Out of service after this"]))
        for pause in solution["pauses"][number] if rows else ():
            row = next((row for row in rows if starts[row["Stop"]] > pause[0]), rows[-1])
            row["Break before"] = ", ".join(filter(None, [row.get("Break before"), self._span(*pause)]))
        return rows

    def _loads(self, route: list[int], journey: Journey | None) -> list[list[float | None]]:
        """Return the cells of the load columns at the start, at each entry of the route, and at the end."""
        stops, kinds = self._instance.stops, len(self._instance.load_names)
        unloaded, loaded = (np.vstack([np.zeros(kinds), own[route]]) for own in (self._unloaded, self._loaded))
        firsts = [0, *(np.flatnonzero(~self._instance.is_stop[route]) + 1).tolist()]
        for first, end in zip(firsts, [*firsts[1:], len(route) + 1], strict=True):
            trip = route[first : end - 1]
            loaded[first] = stops.demand[trip].sum(axis=0)
            if end <= len(route):
                unloaded[end] = (stops.collection[trip] + stops.pickup[trip]).sum(axis=0)
        # Goods that were kept through a reload came on board before it.
        entries = [
            visit for at, visit in enumerate(journey.visits if journey else ()) if not at or visit.node is not None
        ]
        for entry, visit in enumerate(entries):
            for node in set(visit.loaded or ()).intersection(route):
                loaded[max(first for first in firsts if first <= route.index(node))] -= stops.demand[node]
                loaded[entry] += stops.demand[node]
        on_board = np.cumsum(loaded - unloaded, axis=0)
        cells = zip(_rounded(np.hstack([unloaded, loaded])), _rounded(on_board), strict=True)
        return [*([*(one or None for one in moved), *held] for moved, held in cells), [None] * len(self._load_keys)]

    def _window(self, node: int) -> str | None:
        *windows, (opens, closes) = self._instance.windows(node)
        windows.append((opens, min(closes, self._instance.stops.due.item(node))))
        return ", ".join(self._span(*window) for window in windows if window != (0, math.inf)) or None

    def _span(self, start: float, end: float) -> str:
        return f"{self.shown(start)} to {self.shown(end) or 'any time'}"

    def _place(self, node: int) -> Visit:
        if self._points is None or self._instance.places is None:
            return {}
        x, y = self._points[node]
        if not self._instance.places.geographic:
            return {"x": x, "y": y}
        link = Link(f"https://www.google.com/maps/dir/?api=1&destination={y:.6f},{x:.6f}")
        return {"Latitude": y, "Longitude": x, "Link": link}


def _activities(arrivals: list[float], starts: list[float], leaves: list[float]) -> list[tuple[str, float, float]]:
    """Each list has the route's start first; `leaves` lacks its end."""
    return [
        *(("Driving", *span) for span in zip(leaves, arrivals[1:], strict=True)),
        *(("Waiting", *span) for span in zip(arrivals[1:], starts[1:], strict=True)),
        *(("Service", *span) for span in zip(starts[1:], leaves[1:], strict=False)),
    ]


def _rounded(amounts: NDArray[np.float64]) -> list[list[float]]:
    return (amounts.round(9) + 0.0).tolist()  # the sum leaves no negative zero
