"""Routes in the layout of a run's `best`, and back: each node's successor, each route's first node, and its type."""

from collections import Counter
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from agileopt.problems.routing.kernels import DEPOT
from agileopt.problems.vrp.search.buffers import BEST_ROWS
from agileopt.problems.vrp.search.prepare import Prepared

FleetRoute = tuple[int, list[int]]  # a row of the fleet, and a route of it


def encode(prepared: Prepared, start: list[FleetRoute]) -> tuple[NDArray[np.int32], NDArray[np.int32]]:
    """Return the routes that there are vehicles for, and each node's route or 0."""
    problem, position = prepared.problem, prepared.position.item
    type_of = {row: vehicle_type for vehicle_type, rows in enumerate(prepared.rows) for row in rows}
    pools: dict[int, list[int]] = {}
    for node in range(problem.node_count - 1, problem.first_reload - 1, -1):
        if (node - problem.first_reload) % problem.reloads.pool_size:
            pools.setdefault(int(prepared.scaled.nodes[node]), []).append(node)
    free, slot = problem.fleet.number.tolist(), 0
    is_new, new = (~prepared.scaled.is_under_way).tolist(), 0
    after, firsts, types, slots = ([0] * problem.node_count for _ in range(4))
    for row, route in _one_of_each_group(prepared, start):
        vehicle_type = type_of.get(row, -1)
        has_vehicle = vehicle_type >= 0 and free[vehicle_type] > 0 and slot < problem.fleet.most_routes
        has_vehicle = has_vehicle and new + is_new[vehicle_type] <= problem.fleet.most_new
        if has_vehicle and any(map(position, route)):
            new += is_new[vehicle_type]
            nodes = [position(node) or pools[node].pop() for node in route if position(node) or pools.get(node)]
            slot, free[vehicle_type] = slot + 1, free[vehicle_type] - 1
            firsts[slot], types[slot] = nodes[0], vehicle_type
            for node, successor in pairwise([*nodes, DEPOT]):
                after[node], slots[node] = successor, slot
    encoded = np.array([after, firsts, types] if start else [[]] * BEST_ROWS, np.int32)
    earlier_route = np.array(slots, np.int32)
    earlier_route[problem.first_reload :] = 0
    return encoded, earlier_route


def _one_of_each_group(prepared: Prepared, start: list[FleetRoute]) -> list[FleetRoute]:
    if not len(prepared.problem.ties.alternative):
        return start
    labels = prepared.scaled.instance.stops.one_of
    kept = {labels[node]: node for _, route in start for node in route if prepared.position[node]}
    return [
        (row, [node for node in route if not labels[node] or kept.get(labels[node]) == node]) for row, route in start
    ]


def decode(prepared: Prepared, best: NDArray[np.int32], start: list[FleetRoute]) -> list[FleetRoute]:
    after, firsts, vehicle_types = best.reshape(BEST_ROWS, -1)
    links, nodes, routes, types = after.tolist(), prepared.scaled.nodes.tolist(), [], []
    for node, vehicle_type in zip(
        firsts[firsts != DEPOT].tolist(), vehicle_types[firsts != DEPOT].tolist(), strict=True
    ):
        route, has_stop = [], False
        while node != DEPOT:
            route.append(nodes[node])
            has_stop, node = has_stop or node < prepared.problem.first_reload, links[node]
        if has_stop:
            routes.append(route)
            types.append(vehicle_type)
    return list(zip(_rows(prepared, routes, types, start), routes, strict=True))


def _rows(prepared: Prepared, routes: list[list[int]], types: list[int], start: list[FleetRoute]) -> list[int]:
    """Of the rows that are alike, a route takes the one that had most of its stops."""
    if all(len(rows) == 1 for rows in prepared.rows):
        return [prepared.rows[vehicle_type][0] for vehicle_type in types]
    instance, earlier_row = prepared.scaled.instance, {node: row for row, route in start for node in route}
    free = [len(routes) if vehicle.number is None else vehicle.number for vehicle in instance.fleet]
    shared = Counter(
        (number, earlier_row[node])
        for number, route in enumerate(routes)
        for node in route
        if node in earlier_row and instance.is_stop[node]
    )
    chosen: dict[int, int] = {}
    for (number, row), _ in shared.most_common():
        if number not in chosen and free[row] and row in prepared.rows[types[number]]:
            chosen[number], free[row] = row, free[row] - 1
    for number in (number for number in range(len(routes)) if number not in chosen):
        chosen[number] = next(row for row in prepared.rows[types[number]] if free[row])
        free[chosen[number]] -= 1
    return [chosen[number] for number in range(len(routes))]
