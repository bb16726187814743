"""The stock on vans under way: what they can spare, and what is set aside for customers.

A journey's `loaded` holds the stores whose bulk the van left with, and the customers for whom it has picked up goods.
"""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from agileopt.problems.ocvrp.model import QUANTITY_UNITS, TOLERANCE, Instance, Lines
from agileopt.problems.vrp.model.journeys import Journey


class Cargo(NamedTuple):
    spare: Lines  # with the shelves of a store that the van is heading for
    missing: dict[int, Lines]  # by customer with goods on board: the rest of its order


def journey_of(instance: Instance, route: Sequence[int]) -> Journey | None:
    """Return the journey that a route begins with."""
    for journey in instance.routing.journeys if instance.routing else ():
        if (begun := journey.route) and begun == list(route[: len(begun)]):
            return journey
    return None


def customers_aboard(instance: Instance, journey: Journey) -> list[int]:
    reached = set(journey.route)
    return [node for node in journey.loaded if node > instance.store_count and node not in reached]


def completed_stops(instance: Instance, journey: Journey) -> list[int]:
    """Return a journey's stops, but for a last store where the van has yet to pick up."""
    route = journey.route
    return route[:-1] if route and instance.is_store(route[-1]) and route[-1] not in instance.picked_up else route


def cargo_of(instance: Instance, journey: Journey | None) -> Cargo:
    held = defaultdict[int, float](float)

    def hand_out(order: Lines) -> Lines:
        missing = {product: _rounded(quantity - held[product]) for product, quantity in order.items()}
        for product, quantity in order.items():
            held[product] = max(0.0, held[product] - quantity)
        return {product: quantity for product, quantity in missing.items() if quantity > 0}

    def take(store: int) -> None:
        for product, quantity in instance.stock[store - 1].items():
            held[product] += quantity

    if journey is None:
        return Cargo({}, {})
    for node in (completed := completed_stops(instance, journey)):
        if instance.is_store(node):
            take(node)
        else:
            hand_out(instance.order_of(node))
    missing = {node: hand_out(instance.order_of(node)) for node in customers_aboard(instance, journey)}
    for store in journey.route[len(completed) :]:
        take(store)
    return Cargo({product: _rounded(quantity) for product, quantity in held.items()}, missing)


def _rounded(quantity: float) -> float:
    return round(quantity * QUANTITY_UNITS) / QUANTITY_UNITS


def supplied_stops(instance: Instance, journey: Journey | None, rest: Sequence[int]) -> list[int]:
    """Return the rest of a van's route without the customers whose goods would not be on board."""
    cargo, kept = cargo_of(instance, journey), []
    held = defaultdict(float, cargo.spare)
    for node in rest:
        if instance.is_store(node):
            sign, lines = 1, instance.stock[node - 1]
        else:
            sign, lines = -1, cargo.missing.get(node, instance.order_of(node))
        if sign > 0 or all(held[product] >= quantity * (1 - TOLERANCE) for product, quantity in lines.items()):
            kept.append(node)
            for product, quantity in lines.items():
                held[product] += sign * quantity
    return kept
