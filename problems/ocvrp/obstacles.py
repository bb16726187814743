"""Reasons why no plan can serve everybody that are certain and quick to find."""

from collections.abc import Iterator

import numpy as np

from agileopt.base.slices import row_blocks
from agileopt.problems.ocvrp.check import shortages
from agileopt.problems.ocvrp.model import TOLERANCE, Instance
from agileopt.problems.ocvrp.prepare import Prepared
from agileopt.problems.routing.matrices import shortest

MOST_DETOUR_NODES = 20_000  # that shortest-path searches may settle in all; a matrix's detours are costly to rule out


def impossible_reports(instance: Instance) -> Iterator[str]:
    if not instance.routing and len(instance.served) > (instance.vehicles or instance.node_count):
        yield f"{len(instance.served)} routes have begun, and there are {instance.vehicles} vans"
    for route in () if instance.routing else instance.served:
        yield from (f"what was served {fault}" for fault in shortages(instance, route))


def short_products(instance: Instance) -> Iterator[str]:
    wanted, held = [0.0] * len(instance.products), [0.0] * len(instance.products)
    for totals, rows in (wanted, instance.orders), (held, instance.stock):
        for lines in rows:
            for product, quantity in lines.items():
                totals[product] += quantity
    where = "picked up or in the stores still to be served" if instance.picked_up else "in the stores"
    for product, (ordered, stock) in enumerate(zip(wanted, held, strict=True)):
        if ordered > stock * (1 + TOLERANCE):
            yield f"{instance.product_name(product)} is short: {ordered:.10g} ordered, {stock:.10g} {where}"


def obstacles(instance: Instance, prepared: Prepared) -> Iterator[str]:
    yield from short_products(instance)
    capacity = instance.capacity * (1 + TOLERANCE)
    for store in np.flatnonzero(instance.demands > capacity).tolist():
        yield f"{instance.name(store + 1)} needs {instance.demands[store]:g}, more than a van's capacity of {instance.capacity:g}"
    if instance.vehicles and instance.demands.sum() > instance.vehicles * capacity:
        yield f"the stores need {instance.demands.sum():g}, more than {instance.vehicles} vans of {instance.capacity:g} carry"
    yield from _out_of_reach(instance, prepared)


def _out_of_reach(instance: Instance, prepared: Prepared) -> Iterator[str]:
    """Name the stops that no route reaches in time. A matrix may have quicker detours, so it takes shortest paths."""
    network, goods, times = prepared.network, prepared.goods, prepared.times
    stores, limit = 1 + goods.store_count, network.max_duration * (1 + TOLERANCE)
    outward, homeward, searches = times[0], times[:, 0], MOST_DETOUR_NODES // network.node_count
    unreachable = 4 * (network.max_duration + 1)  # longer than any two legs, which are cut off just past the limit
    customers = np.repeat(np.arange(network.node_count), np.diff(goods.first_line))
    has_product = (goods.stock > 0).T[goods.product]
    arrival = np.empty(len(customers), np.int64)
    for rows in row_blocks(*has_product.shape):
        by_store = outward[:stores] + network.times_into[customers[rows], :stores]
        arrival[rows] = np.where(has_product[rows], by_store, unreachable).min(axis=1)
    late = np.flatnonzero((arrival + homeward[customers] + 2 * network.service_time > limit) & has_product.any(axis=1))
    if instance.durations is not None and (len(late) or (outward + homeward + network.service_time > limit).any()):
        outward, homeward = shortest(times, outward), shortest(network.times_into, homeward)
    too_far = outward + homeward + network.service_time > limit
    for node in np.flatnonzero(too_far[1:]).tolist():
        yield f"no route reaches {instance.name(prepared.nodes[node + 1])} and returns in time"
    doubtful = [line for line in late.tolist() if not too_far[customers[line]]]
    for line in doubtful if instance.durations is None else doubtful[:searches]:
        customer = customers[line]
        if instance.durations is not None:
            from_source = np.full(network.node_count, unreachable)
            from_source[:stores][has_product[line]] = outward[:stores][has_product[line]]
            if shortest(times, from_source)[customer] + homeward[customer] + 2 * network.service_time <= limit:
                continue
        product = instance.product_name(goods.product[line])
        yield f"no route reaches {instance.name(prepared.nodes[customer])} in time by way of a store with {product}"
