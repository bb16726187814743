"""Reads and writes the declared keys of stops; see `model.keys`."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from operator import attrgetter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from agileopt.problems.vrp.formats.forms import Node, minutes
from agileopt.problems.vrp.model.instance import Instance, Stops
from agileopt.problems.vrp.model.keys import STOP_KEYS, Key, Reference, References, TimesByType

FindNode = Callable[[Reference, str], int]  # takes where the reference stands, for an error
KEYS = {key.name: key for key in STOP_KEYS}


def read_columns(where: Callable[[int], str], nodes: Sequence[Node], find: FindNode) -> Iterator[tuple[str, Any]]:
    for key in STOP_KEYS:
        column = np.empty(len(nodes), np.float64 if isinstance(key.blank, float) else object)
        column.fill(key.blank)
        values = list(map(attrgetter(key.name), nodes))
        for index, value in enumerate(values if values.count(None) < len(values) else ()):
            if value is not None:
                column[index] = _read(key, value, f"{where(index)}.{key.name}", find)
        yield key.name, column


def _read(key: Key, value: Any, where: str, find: FindNode) -> Any:
    if key.json == References:
        return tuple(sorted({find(stop, where) for stop in value}))
    if key.json == TimesByType:
        return tuple(sorted(value.items()))
    return minutes(value, key.blank, where) if isinstance(key.blank, float) else type(key.blank)(value)


def written(key: Key, value: Any) -> Any:
    return dict(value) if key.json == TimesByType else list(value) if key.json == References else value


def is_stated(instance: Instance, name: str) -> NDArray[np.bool_]:
    column = getattr(instance.stops, name)
    return column.astype(bool) if column.dtype == object else column != KEYS[name].blank


def with_stated_keys(instance: Instance, nodes: Sequence[Node]) -> Instance:
    """Note the keys that these nodes use, so that no other instance has to look for them."""
    names = {name for name in KEYS if list(map(attrgetter(name), nodes)).count(None) < len(nodes)}
    return instance if names <= instance.stated_keys else replace(instance, stated_keys=instance.stated_keys | names)


def relax(stops: Stops, late_cost: float, among: NDArray[np.bool_]) -> None:
    """Change some stops' `latest` and `service` into bounds that bind every vehicle. `as_stated` undoes that."""
    if late_cost < math.inf:
        stops.late_cost[among & np.isinf(stops.late_cost) & np.isfinite(stops.latest)] = late_cost
    for node in np.flatnonzero(among & np.isfinite(stops.late_cost) & np.isfinite(stops.latest)).tolist():
        stops.due[node] = _with_end(stops, node, math.inf)
    for node in np.flatnonzero(stops.service_per_type).tolist():
        stops.service_per_type[node] += ((None, stops.service.item(node)),)
        stops.service[node] = min(time for _, time in stops.service_per_type[node])


def as_stated(instance: Instance) -> Stops:
    """Return the stops with their own windows and service times, and each split one with its whole demand."""
    stops = instance.stops
    if not (instance.prices_lateness or instance.stated_keys):
        return stops
    stops = Stops._make(column.copy() for column in stops)
    for node in np.flatnonzero(np.isfinite(stops.due)).tolist():
        _with_end(stops, node, stops.due.item(node))
    for node in np.flatnonzero(stops.service_per_type).tolist():
        times = stops.service_per_type[node]
        stops.service_per_type[node], stops.service[node] = times[:-1], times[-1][1]
    for node, parts in instance.parts.items():
        stops.demand[node] = instance.stops.demand[parts].sum(axis=0)
    return stops


def _with_end(stops: Stops, node: int, end: float) -> float:
    """Let a stop's last window close at another time, and return the one that it had."""
    before, several = stops.latest.item(node), stops.windows[node]
    stops.latest[node], stops.windows[node] = end, several and (*several[:-1], (several[-1][0], end))
    return before
