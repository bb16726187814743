"""Turns an instance into the kernels' integers.

Times and loads are rounded up, at about 2^-40 of their limits, and the limits widened by half the checker's tolerance.
So a route exactly at a limit passes, and none that the checker would refuse does.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from agileopt.problems.ocvrp.kernels.routes import Roads
from agileopt.problems.ocvrp.kernels.ruin import Neighbours
from agileopt.problems.ocvrp.kernels.stock import Goods
from agileopt.problems.ocvrp.model import TOLERANCE, Instance

LIMIT_BITS = 40
QUANTITY_UNITS = 1e6  # per unit of a product
NEAREST_NODES, NEAREST_STORES, NEAREST_RIVALS = 40, 6, 20
NEVER_RATIO = 1e7  # a leg this many times the typical one stands for "no way"
ROWS_AT_ONCE = 64  # of a matrix, so that the intermediate arrays stay in the cache


@dataclass(frozen=True)
class Prepared:
    roads: Roads
    goods: Goods
    nodes: NDArray[np.intp]  # each of the kernels' nodes as one of the instance
    scale: float  # the kernels' units of time in one of the user's

    @property
    def times(self) -> NDArray[np.int64]:
        return self.roads.times


def prepare(instance: Instance) -> Prepared:
    # A customer who orders nothing needs no store before it, just as a store does not.
    needs_stock = np.array([False] * (1 + instance.store_count) + [bool(order) for order in instance.orders])
    nodes = np.argsort(needs_stock, kind="stable")
    limit = min(instance.max_duration, _longest_route(instance))
    scale = _scale_for(max(limit, instance.mean_delay))
    whole_limit = int(limit * (1 + TOLERANCE / 2) * scale)
    times = _scaled_times(instance, nodes, scale, whole_limit + 1)
    capacity = min(instance.capacity, float(instance.demands.sum()))
    load_scale = _scale_for(capacity)
    demand = np.zeros(len(nodes), np.int64)
    demand[1 : 1 + instance.store_count] = np.ceil(np.minimum(instance.demands * load_scale, 2 << LIMIT_BITS))
    roads = Roads(
        node_count=len(nodes),
        times=times,
        times_back=times if instance.durations is None else np.ascontiguousarray(times.T),
        demand=demand,
        service=math.ceil(min(instance.service_time * scale, whole_limit + 1)),
        limit=whole_limit,
        capacity=int(capacity * (1 + TOLERANCE / 2) * load_scale)
        if capacity == instance.capacity
        else int(demand.sum()),
        vehicles=instance.vehicles or len(nodes),
        route_fee=round(instance.mean_delay * scale),
    )
    return Prepared(roads, _goods(instance, nodes, int((~needs_stock).sum()) - 1), nodes, scale)


def _longest_route(instance: Instance) -> float:
    """Return a time that no route needs more of, to stand in for a limit that is absent or far too wide."""
    if instance.sigma is not None:
        return math.inf  # the room within the limit matters too
    if instance.durations is None:
        assert instance.places is not None
        longest_leg = 2 * float(instance.places.distances(instance.places[0]).max()) * instance.time_per_distance
    else:
        sample = instance.durations.ravel()[:: 1 + instance.durations.size // 10_007]
        positive = sample[(sample > 0) & (sample < np.inf)]
        never = NEVER_RATIO * np.quantile(positive, 0.1) if len(positive) else np.inf
        longest_leg = float(instance.durations.max(where=instance.durations < never, initial=0))
    return 1.01 * instance.node_count * (longest_leg + instance.service_time)


def _scale_for(limit: float) -> float:
    return math.ldexp(1.0, min(600, LIMIT_BITS - math.frexp(limit * (1 + TOLERANCE))[1]))


def _scaled_times(instance: Instance, nodes: NDArray[np.intp], scale: float, too_long: int) -> NDArray[np.int64]:
    times = np.empty((len(nodes), len(nodes)), np.int64)
    for first in range(0, len(nodes), ROWS_AT_ONCE):
        rows = nodes[first : first + ROWS_AT_ONCE]
        if instance.durations is not None:
            block = instance.durations[rows][:, nodes] * scale
        else:
            assert instance.places is not None
            block = instance.places[rows].distance_matrix(instance.places[nodes]) * (instance.time_per_distance * scale)
        times[first : first + ROWS_AT_ONCE] = np.ceil(np.minimum(block, too_long, out=block), out=block)
    np.fill_diagonal(times, 0)
    return times


def _goods(instance: Instance, nodes: NDArray[np.intp], store_count: int) -> Goods:
    stock = np.zeros((1 + store_count, len(instance.products)))
    for row, held in zip(stock[1:], instance.stock, strict=False):
        row[list(held)] = list(held.values())
    orders = [instance.order_of(node) for node in nodes[1 + store_count :].tolist()]
    quantities = np.array([quantity for order in orders for quantity in order.values()])
    return Goods(
        store_count=store_count,
        product_count=len(instance.products),
        stock=np.floor(stock * QUANTITY_UNITS * (1 + 1e-15)).astype(np.int64),
        first_line=np.cumsum([0] * (2 + store_count) + list(map(len, orders)), dtype=np.int32),
        product=np.array([product for order in orders for product in order], np.int32),
        quantity=np.ceil(quantities * QUANTITY_UNITS * (1 - 1e-15)).astype(np.int64),
    )


def neighbours(prepared: Prepared) -> Neighbours:
    goods, count = prepared.goods, prepared.roads.node_count
    first_product = np.full(count, -1)
    first_product[1 + goods.store_count :] = goods.product[goods.first_line[1 + goods.store_count : -1]]
    rivals = np.zeros((count, NEAREST_RIVALS), np.int32)
    for product in np.unique(first_product[1 + goods.store_count :]):
        members = np.flatnonzero(first_product == product)
        found = _nearest(prepared.times[np.ix_(members, members)], members, NEAREST_RIVALS)
        rivals[members, : found.shape[1]] = found
    nodes = _nearest(prepared.times[:, 1:], np.arange(1, count), NEAREST_NODES)
    stores = _nearest(prepared.times[:, 1 : 1 + goods.store_count], np.arange(1, 1 + goods.store_count), NEAREST_STORES)
    return Neighbours(nodes, nodes.shape[1], stores, stores.shape[1], rivals, NEAREST_RIVALS)


def _nearest(times: NDArray[np.int64], columns: NDArray[Any], count: int) -> NDArray[np.int32]:
    """Return each row's nearest columns. The column in a key's low bits settles ties alike on every machine."""
    count, found = min(count, len(columns)), []
    for first in range(0, len(times), ROWS_AT_ONCE):
        keys = times[first : first + ROWS_AT_ONCE] << 16 | columns
        keys.partition(count - 1, axis=1)
        found.append(np.sort(keys[:, :count], axis=1) & 0xFFFF)
    return np.concatenate(found).astype(np.int32)
