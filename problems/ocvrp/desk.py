"""Omnichannel routing on the page: fleet routing's desk, with orders for products."""

from dataclasses import replace
from typing import Any

from msgspec import structs

from agileopt.base.instance import Solution
from agileopt.model.desk import Board, Field, MakeUnique
from agileopt.problems.ocvrp import with_fleet
from agileopt.problems.ocvrp.formats.fleet import routing_of
from agileopt.problems.ocvrp.model import Instance
from agileopt.problems.vrp.desk.actions import RoutingDesk
from agileopt.problems.vrp.model import instance as vrp


class OmnichannelDesk(RoutingDesk):
    def routing(self, instance: Instance) -> vrp.Instance:
        return routing_of(instance)

    def routed(self, instance: Instance, solution: Solution) -> tuple[vrp.Instance, Solution]:
        routing, shared = with_fleet.as_routing(instance, solution)
        return routing, shared if instance.routing else with_fleet.plan(instance, solution).solution({})

    def named(self, instance: Any, make_unique: MakeUnique) -> Any:
        names = make_unique(list(map(instance.name, range(instance.node_count))))
        return replace(instance, names=names, routing=instance.routing and replace(instance.routing, names=names))

    def board(self, instance: Instance, solution: Solution) -> Board:
        board = super().board(instance, solution)
        stores = set(self.routing(instance).ids.labels(range(1, 1 + instance.store_count)))
        for row in board.rows:
            # Plans with random delays have no clock, and a store is no order.
            kept = [name for name in row.actions if instance.sigma is None or name == "cancel"]
            row.actions = tuple(name for name in kept if name != "cancel" or row.id not in stores)
        board.actions["cancel"].title = "Cancel order"
        if "add" in board.actions:
            board.actions["add"].title, board.actions["add"].has_price = "Add an order", instance.sigma is None
        return structs.replace(board, tools=[name for name in board.tools if instance.sigma is None or name == "add"])

    def goods_fields(self, instance: Instance, routing: vrp.Instance) -> tuple[Field, ...]:
        product = Field("product", "Product", "choice", True, choices=tuple(_products(instance)))
        return product, Field("quantity", "Quantity", "number", True, "1")

    def addition(
        self, instance: Instance, routing: vrp.Instance, stop: dict[str, Any], values: dict[str, Any]
    ) -> dict[str, Any]:
        product, quantity = _products(instance)[values["product"]], values["quantity"]
        goods: Any = {product: quantity}
        if isinstance(product, int):
            goods = [quantity if one == product else 0 for one in instance.listed]
        return {"add_orders": [{**stop, "order": goods}]}

    def cancellation(self, row: str) -> dict[str, Any]:
        return {"cancel_orders": [row]}


def _products(instance: Instance) -> dict[str, str | int]:
    """Return by its name on the page each product that the input has."""
    labels = [*instance.listed, *(label for holding in instance.holdings for label in holding), *instance.products]
    return {label if isinstance(label, str) else f"product {label}": label for label in labels}
