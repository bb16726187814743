"""Stops whose demand is delivered in several visits.

Such a stop keeps its first part, and each further part is a hidden node at the same place. So the search, the checker and a
session treat every part as a stop. A solution names them all by the one stop, and its `splits` tell them apart.
"""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from agileopt.files.sources.documents import Count, Strict
from agileopt.problems.vrp.model.instance import WITH_TOLERANCE, Instance
from agileopt.problems.vrp.model.keys import Load
from agileopt.problems.vrp.model.revisions import with_nodes
from agileopt.problems.vrp.model.vehicle import Loads

MOST_PARTS = 1000  # of one stop. Any rest stays in the last, which then fits no vehicle


class Split(Strict, kw_only=True):
    stop: Count
    route: Count
    position: Count  # in that route
    part: Count  # from 0
    quantity: Load


def divisions(instance: Instance, stops: Iterable[int]) -> dict[int, list[Loads]]:
    """Fill the largest vehicles that suit each stop, while they last, until the rest fits the next one."""
    free = [math.inf if one.number is None or (one.reloads and one.number) else one.number for one in instance.fleet]
    found = {}
    for node in stops:
        rows = [one.row for one in instance.fleet if one.number != 0 and one.suits(*instance.needs(node))]
        rest, parts = instance.stops.demand[node], list[Loads]()
        shares = {row: _share(instance.fleet[row].capacity, rest) for row in rows}
        while rows and max(shares.values()) * WITH_TOLERANCE < 1 and len(parts) + 1 < MOST_PARTS:
            row = max(rows, key=lambda row: (free[row] > 0 and shares[row] > 0, shares[row]))
            if (share := _share(instance.fleet[row].capacity, rest)) * WITH_TOLERANCE >= 1:
                break
            part = np.minimum(rest * share, instance.fleet[row].capacity)
            whole_units = np.floor(part * WITH_TOLERANCE)
            part = np.where(rest == np.floor(rest), whole_units, part) if whole_units.any() else part
            if not part.any():
                break
            rest, free[row] = rest - part, free[row] - 1
            parts.append(tuple(part.tolist()))
        found[node] = [*parts, tuple(rest.tolist())]
    return found


def _share(capacity: Loads, load: NDArray[np.float64]) -> float:
    """Return how much of a load fits."""
    return min((most / amount for most, amount in zip(capacity, load.tolist(), strict=True) if amount), default=1.0)


def with_parts(instance: Instance, amounts: Mapping[int, Sequence[Loads]]) -> Instance:
    """Append the further parts of these stops. What a stop hands over goes with its first part."""
    wholes = [node for node, parts in amounts.items() for _ in parts[1:]]
    if not wholes:
        return instance
    count = instance.node_count
    instance = with_nodes(instance, np.array([*range(count), *wholes]))
    stops, ids = instance.stops, instance.ids
    stops.demand[list(amounts)] = [parts[0] for parts in amounts.values()]
    stops.demand[count:] = [part for parts in amounts.values() for part in parts[1:]]
    stops.pickup[count:], stops.part_of[count:] = 0, wholes
    names = instance.names and instance.names[:count] + ("",) * len(wholes)
    return replace(instance, names=names, ids=ids.taken([*range(count), *[count - 1] * len(wholes)]))


def splits_form(instance: Instance, routes: Iterable[Sequence[int]]) -> list[dict[str, Any]]:
    part_of = {node: part for nodes in instance.parts.values() for part, node in enumerate(nodes)}
    return [
        {
            "stop": instance.numbers([node])[0],
            "route": number,
            "position": position,
            "part": part_of[node],
            "quantity": amounts if len(amounts := instance.stops.demand[node].tolist()) > 1 else amounts[0],
        }
        for number, route in enumerate(routes)
        for position, node in enumerate(route)
        if node in part_of
    ]


def told_apart(
    instance: Instance, routes: Sequence[Sequence[int]], splits: Sequence[Split], rows: Sequence[int] | None
) -> list[tuple[int, ...]]:
    """Return routes of whole stops with a part at each visit. Where `splits` is silent, the most room gets the largest."""
    found, free = list(map(list, routes)), {whole: list(nodes) for whole, nodes in instance.parts.items()}
    visits = [(number, at) for number, route in enumerate(routes) for at, node in enumerate(route) if node in free]
    for split, node in _stated_parts(instance, routes, splits):
        if (visit := (split.route, split.position)) in visits and node in (nodes := free[int(instance.wholes(node))]):
            found[split.route][split.position] = node
            nodes.remove(node)
            visits.remove(visit)
    demands = instance.stops.demand[:, 0]

    def room(visit: tuple[int, int]) -> float:
        capacity = instance.fleet[rows[visit[0]]].capacity[0] if rows else 0.0
        return capacity - sum(demands.item(node) for node in routes[visit[0]] if node not in free)

    for number, at in sorted(visits, key=room, reverse=True):
        if nodes := free[routes[number][at]]:
            found[number][at] = max(nodes, key=demands.item)
            nodes.remove(found[number][at])
    return list(map(tuple, found))


def _stated_parts(
    instance: Instance, routes: Sequence[Sequence[int]], splits: Sequence[Split]
) -> Iterator[tuple[Split, int]]:
    for split in (split for split in splits if split.route < len(routes) and split.position < len(routes[split.route])):
        whole = routes[split.route][split.position]
        if split.part < len(nodes := instance.parts.get(whole, ())) and instance.numbers([whole]) == [split.stop]:
            yield split, nodes[split.part]


def misstated_quantities(instance: Instance, routes: Sequence[Sequence[int]], splits: Sequence[Split]) -> Iterator[str]:
    for split, node in _stated_parts(instance, routes, splits):
        own, stated = instance.stops.demand[node], np.ravel(split.quantity)
        if len(stated) != len(own) or not np.allclose(stated, own):
            amounts = ", ".join(f"{amount:.10g}" for amount in own)
            yield f'part {split.part} of {instance.name(node)} is {amounts}; its "split" may list other amounts'
