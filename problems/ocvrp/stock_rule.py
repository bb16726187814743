"""Stock as a rule of fleet routing, with a channel for each product that somebody orders.

A store adds its stock to what a van can hand out, and a customer takes its order from that. The balance must never fall
below zero. A shortage only makes a route INCOMPLETE, since inserting a store before the customer can repair it.
Two parts of a route merge in O(1) for each product.
"""

from typing import NamedTuple

import numpy as np

from agileopt.base.memory import require_memory
from agileopt.kernel import Vector
from agileopt.problems.ocvrp.cargo import cargo_of
from agileopt.problems.ocvrp.model import Instance, whole_order, whole_stock
from agileopt.problems.vrp.model.instance import Extension
from agileopt.problems.vrp.search.kernels.violations import INCOMPLETE
from agileopt.problems.vrp.search.rules.protocol import Leg, summarized_rule
from agileopt.problems.vrp.search.scaling import NOTHING, Scaled

BYTES_PER_CELL = 128  # for a node and a product: its change as it is prepared, and the summaries of two runs


class Data(NamedTuple):
    products: int
    change: Vector  # [node, product]
    first_balance: Vector  # [vehicle type, product]


class Summary(NamedTuple):
    """The last and the lowest balance along a part of a route, both relative to the balance before it."""

    balance: int
    lowest: int


def extension_of(instance: Instance) -> Extension:
    nodes, products = instance.node_count, len(instance.products)
    require_memory(
        BYTES_PER_CELL * nodes * products,
        f"with windows or a fleet, the stock of {products:,} ordered products along {nodes:,} nodes",
    )
    needs_store = [False] * (1 + instance.store_count) + list(map(bool, instance.orders))
    return Extension((RULE,), np.array(needs_store, np.intp), instance)


def prepare(scaled: Scaled) -> tuple[int, Data] | None:
    instance = scaled.extension
    if not (products := len(instance.products)):
        return None
    on_board = [
        cargo_of(instance, vehicle.under_way.journey if vehicle.under_way else None) for vehicle in scaled.vehicles
    ]
    missing = {node: lines for cargo in on_board for node, lines in cargo.missing.items()}
    change = np.zeros((len(scaled.nodes), products), np.int64)
    for row, node in zip(change[1:], scaled.nodes[1:].tolist(), strict=True):
        lines = instance.stock[node - 1] if instance.is_store(node) else missing.get(node, instance.order_of(node))
        quantities = np.array(list(lines.values()))
        row[list(lines)] = whole_stock(quantities) if instance.is_store(node) else -whole_order(quantities)
    first_balance = np.zeros((len(scaled.vehicles), products), np.int64)
    for row, cargo in zip(first_balance, on_board, strict=True):
        row[list(cargo.spare)] = whole_stock(np.array(list(cargo.spare.values())))
    return products, Data(products, change, first_balance)


def of_start(data: Data, channel: int, vehicle_type: int) -> Summary:
    return Summary(data.first_balance[vehicle_type * data.products + channel], 0)


def of_stop(data: Data, channel: int, vehicle_type: int, node: int) -> Summary:
    change = data.change[node * data.products + channel]
    return Summary(change, min(0, change))


def of_end(data: Data, channel: int, vehicle_type: int) -> Summary:
    return Summary(0, 0)


def merge(first: Summary, leg: Leg, second: Summary) -> Summary:
    return Summary(first.balance + second.balance, min(first.lowest, first.balance + second.lowest))


def violation(data: Data, channel: int, vehicle_type: int, summary: Summary) -> int:
    return INCOMPLETE if summary.lowest < 0 else 0


RULE = summarized_rule(
    prepare,
    Data(0, NOTHING, NOTHING),
    Summary,
    of_start=of_start,
    of_stop=of_stop,
    of_end=of_end,
    merge=merge,
    violation=violation,
)
