"""Stops that have been served, which pin the start of their route."""

from collections.abc import Callable, Container, Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from agileopt.errors import InputError
from agileopt.files.table.references import relocated
from agileopt.model.changes import Reference, Rows, refusal
from agileopt.problems.routing.kernels import LAST_SERVED, SERVED

Routes = list[list[int]]
Served = tuple[tuple[int, ...], ...]
# A stop of the last plan, or all that one van has served so far, in order.
Reports = tuple[Reference | list[Reference], ...]


def valid_served(
    origin: str, routes: Sequence[Sequence[int]], is_stop: Callable[[int], bool], reload_depots: Container[int] = ()
) -> Served:
    seen: set[int] = set()
    for number, route in enumerate(routes):
        for node in (node for index, node in enumerate(route) if not (index and node in reload_depots)):
            if node in seen or not is_stop(node):
                cause = "is served twice" if node in seen else "is no stop"
                raise InputError(f"{origin}, served[{number}]: node {node} {cause}")
            seen.add(node)
    return tuple(tuple(route) for route in routes if route)


def with_reports(served: Served, plan: Routes, reports: Reports, stops: Rows, name: Callable[[int], str]) -> Served:
    """Add what drivers report. Single stops count in the plan's order, on the route that the plan has them on."""
    starts = {route[0]: list(route) for route in served}
    for history in (stops.all(report, "served") for report in reports if isinstance(report, list) and report):
        known = starts.get(history[0], [])
        others = {node for first, route in starts.items() if first != history[0] for node in route}
        if history[: len(known)] != known[: len(history)] or others & set(history) or len(set(history)) < len(history):
            raise refusal(
                "served", f"the route that begins at {name(history[0])} is at odds with what was served before"
            )
        starts[history[0]] = max(known, history, key=len)
    singles = set(stops.all((report for report in reports if not isinstance(report, list)), "served"))
    singles.difference_update(*starts.values())
    for route in beginning_with(tuple(map(tuple, starts.values())), plan) if singles else ():
        if reached := [node for node in route if node in singles]:
            starts.setdefault(route[0] if route[0] in starts else reached[0], []).extend(reached)
            singles.difference_update(reached)
    if singles:
        raise refusal(
            "served", f"{name(min(singles))} is on no route of the last plan; list all that its van has served"
        )
    return tuple(map(tuple, starts.values()))


def beginning_with(served: Served, plan: Routes) -> Routes:
    """Return the plan with the served stops at the start of routes. Its routes keep their places, even if empty."""
    starts, pinned, routes = {route[0]: route for route in served}, {node for route in served for node in route}, []
    for route in plan:
        start = next((starts.pop(node) for node in route if node in starts), ())
        routes.append([*start, *(node for node in route if node not in pinned)])
    return routes + list(map(list, starts.values()))


def refuse_cancelling(served: Served, kept: NDArray[np.bool_], key: str, name: Callable[[int], str]) -> None:
    for node in (node for route in served for node in route if not kept[node]):
        raise refusal(key, f"{name(node)} has been served")


def routes_without(routes: Sequence[Sequence[int]], kept: NDArray[np.bool_]) -> Routes:
    """Return routes in the numbering of the nodes that are kept."""
    numbers = np.where(kept, np.cumsum(kept) - 1, -1).tolist()
    return [[numbers[node] for node in route if numbers[node] >= 0] for route in routes]


def still_there(
    routes: Routes,
    old_names: list[list[str]] | None,
    names: Sequence[str] | None,
    stops: set[int],
    count: int,
    reloads: Container[int] = (),
) -> Routes:
    """Return an earlier solution's routes without the stops that are gone or repeated."""
    listed = [node for route in routes for node in route]
    listed_names, visited = [name for route in old_names or () for name in route], set(listed)
    depots = visited - stops
    is_valid = all(node in reloads for node in depots) and len(listed) == len(visited) + sum(
        listed.count(depot) - 1 for depot in depots
    )
    if is_valid and not (names and listed_names and listed_names != [names[node] for node in listed]):
        return list(map(list, routes))
    found = iter(relocated(listed, listed_names, names, count))
    unseen, kept = set(stops), Routes()
    for route in routes:
        kept.append([])
        for node in (next(found) for _ in route):
            if node is not None and (node in unseen or node in reloads):
                kept[-1].append(node)
                unseen.discard(node)
    return kept


def pins(served: Served, position: NDArray[np.intp], count: int) -> NDArray[np.int8]:
    """Return each of the kernels' nodes' pin, given their `position` by node; nothing if no stop is served."""
    marks = np.zeros(count if served else 0, np.int8)
    for route in served:
        marks[position[list(route)]] = SERVED
        marks[position[route[-1]]] = LAST_SERVED
    return marks


def moved_stops(served: Served, routes: Routes, name: Callable[[int], str]) -> Iterator[str]:
    by_first = {route[0]: route for route in routes if route}
    for start in served:
        if by_first.get(start[0], [])[: len(start)] != list(start):
            yield f"no route begins with {', '.join(map(name, start))}, as was served"
