"""Turns an instance into the kernels' integers.

Times and loads are rounded up, at about 2^-40 of their limits, and the limits widened by half the checker's tolerance.
So a route exactly at a limit passes, and none that the checker would refuse does.
"""

import math
from dataclasses import dataclass
from itertools import chain

import numpy as np
from numpy.typing import NDArray

from agileopt.base.scaling import power_of_two_scale
from agileopt.base.slices import row_blocks
from agileopt.model.memo import Memo, same
from agileopt.problems.ocvrp.kernels.routes import Network
from agileopt.problems.ocvrp.kernels.ruin import Neighbours
from agileopt.problems.ocvrp.kernels.stock import Goods
from agileopt.problems.ocvrp.model import TOLERANCE, Instance, whole_order, whole_stock
from agileopt.problems.routing.matrices import longest_leg, nearest_columns, transposed

LIMIT_BITS = 40  # of the longest duration and of the capacity, once scaled
NEAREST_NODES, NEAREST_STORES, NEAREST_SAME_PRODUCT = 40, 6, 20  # the lengths of a node's lists of neighbours
ROUNDING_ALLOWANCE = 1.01  # widens a bound on a route's duration, so that legs rounded up still keep to it


@dataclass(frozen=True)
class Prepared:
    network: Network
    goods: Goods
    nodes: NDArray[np.intp]  # the instance's number for each of the kernels' nodes
    scale: float  # the kernels' units of time in one of the user's

    @property
    def times(self) -> NDArray[np.int64]:
        return self.network.times


def prepare(instance: Instance, memo: Memo) -> Prepared:
    # A customer who orders nothing needs no store before it, so the kernels take it for a store without stock.
    needs_stock = np.array([False] * (1 + instance.store_count) + [bool(order) for order in instance.orders])
    nodes = np.argsort(needs_stock, kind="stable")
    limit = min(instance.max_duration, _longest_route(instance))
    scale = _scale_for(max(limit, instance.mean_delay))
    whole_limit = int(limit * (1 + TOLERANCE / 2) * scale)
    times = _times(instance, nodes, scale, whole_limit + 1, memo)
    capacity = min(instance.capacity, float(instance.demands.sum()))
    load_scale = _scale_for(capacity)
    demand = np.zeros(len(nodes), np.int64)
    demand[1 : 1 + instance.store_count] = np.ceil(np.minimum(instance.demands * load_scale, 2 << LIMIT_BITS))
    network = Network(
        node_count=len(nodes),
        times=times,
        times_into=times if instance.durations is None else memo(transposed, times),
        demand=demand,
        service_time=math.ceil(min(instance.service_time * scale, whole_limit + 1)),
        max_duration=whole_limit,
        capacity=int(capacity * (1 + TOLERANCE / 2) * load_scale)
        if capacity == instance.capacity
        else int(demand.sum()),
        vehicles=instance.vehicles or len(nodes),
        route_cost=round(instance.mean_delay * scale),
        is_metric=int(instance.durations is None),
    )
    return Prepared(network, _goods(instance, nodes, int((~needs_stock).sum()) - 1), nodes, scale)


def _longest_route(instance: Instance) -> float:
    """Return a time that no route needs more of, to replace a limit that is absent or far too wide."""
    if instance.sigma is not None:
        return math.inf  # the slack within the limit matters too
    if instance.durations is None:
        assert instance.places is not None
        longest = 2 * float(instance.places.distances(instance.places[0]).max()) * instance.time_per_distance
    else:
        longest = longest_leg(instance.durations)
    return ROUNDING_ALLOWANCE * instance.node_count * (longest + instance.service_time)


def _scale_for(limit: float) -> float:
    return power_of_two_scale(limit * (1 + TOLERANCE), LIMIT_BITS)


def _times(instance: Instance, nodes: NDArray[np.intp], scale: float, too_long: int, memo: Memo) -> NDArray[np.int64]:
    """Scale the travel times. Those between the leading nodes that are as in the last solve are reused."""
    inputs, count = (instance.durations, instance.time_per_distance, scale, too_long), len(nodes)
    identities = (
        nodes[:, None] if instance.durations is not None or instance.places is None else instance.places.points[nodes]
    )
    old_inputs, old_identities, old_times = memo.notes.get("times", ((), identities[:0], np.empty((0, 0), np.int64)))
    shared = min(count, len(old_identities)) if same(inputs, old_inputs) else 0
    known = int(np.append((identities[:shared] != old_identities[:shared]).any(axis=1), True).argmax()) if shared else 0
    if known == count == len(old_identities):
        return old_times
    times = np.empty((count, count), np.int64)
    times[:known, :known] = old_times[:known, :known]
    pieces = ((rows, slice(None)) for rows in row_blocks(count, count, known))
    for rows, columns in chain([(slice(known), slice(known, None))], pieces):
        if instance.durations is not None:
            block = instance.durations[nodes[rows]][:, nodes[columns]] * scale
        else:
            assert instance.places is not None
            block = instance.places[nodes[rows]].distance_matrix(instance.places[nodes[columns]])
            block *= instance.time_per_distance * scale
        times[rows, columns] = np.ceil(np.minimum(block, too_long, out=block), out=block)
    np.fill_diagonal(times, 0)
    memo.notes["times"] = inputs, identities, times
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
        stock=whole_stock(stock),
        first_line=np.cumsum([0] * (2 + store_count) + list(map(len, orders)), dtype=np.int32),
        product=np.array([product for order in orders for product in order], np.int32),
        quantity=whole_order(quantities),
    )


def neighbours(prepared: Prepared, memo: Memo) -> Neighbours:
    goods = prepared.goods
    first_products = goods.product[goods.first_line[1 + goods.store_count : -1]]
    nodes, stores = memo(_nearest_nodes, prepared.times, goods.store_count)
    same_product = memo(_nearest_with_same_product, prepared.times, first_products)
    return Neighbours(
        nodes=nodes,
        node_count=nodes.shape[1],
        stores=stores,
        store_count=stores.shape[1],
        same_product=same_product,
        same_product_count=NEAREST_SAME_PRODUCT,
    )


def _nearest_nodes(times: NDArray[np.int64], stores: int) -> tuple[NDArray[np.int32], NDArray[np.int32]]:
    nodes = nearest_columns(times[:, 1:], np.arange(1, len(times)), NEAREST_NODES)
    return nodes, nearest_columns(times[:, 1 : 1 + stores], np.arange(1, 1 + stores), NEAREST_STORES)


def _nearest_with_same_product(times: NDArray[np.int64], first_products: NDArray[np.int32]) -> NDArray[np.int32]:
    same_product = np.zeros((len(times), NEAREST_SAME_PRODUCT), np.int32)
    for product in np.unique(first_products):
        members = len(times) - len(first_products) + np.flatnonzero(first_products == product)
        for some in (members[rows] for rows in row_blocks(len(members), len(members))):
            found = nearest_columns(times[np.ix_(some, members)], members, NEAREST_SAME_PRODUCT)
            same_product[some, : found.shape[1]] = found
    return same_product
