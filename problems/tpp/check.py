"""Scores a route and its purchases from the user's own numbers."""

import math
from collections import Counter
from typing import Any

import numpy as np

from agileopt.files.sources.documents import Strict, solution_form
from agileopt.problem import Verdict
from agileopt.problems.tpp.model import Instance


class SolutionForm(Strict, kw_only=True):
    route: list[int]
    purchases: list[int] | None = None  # by default, each product where the route has it cheapest
    route_names: list[str] | None = None
    # What follows from those, and is not read.
    shopping_lists: Any = None
    travel_cost: Any = None
    purchase_cost: Any = None


def check(instance: Instance, solution: dict[str, Any]) -> Verdict:
    form, (nodes, products) = solution_form(solution, SolutionForm), instance.prices.shape
    if strays := [node for node in form.route if not 0 < node < nodes]:
        return Verdict(None, [f"node {node} is on the route, and the markets are 1 to {nodes - 1}" for node in strays])
    broken = [f"{instance.name(node)} is visited {n} times" for node, n in Counter(form.route).items() if n > 1]
    visited = [0, *form.route]
    if form.purchases is None:
        paid = instance.prices[visited].min(axis=0)
        broken += [
            f"no visited market sells {instance.product_name(k)}" for k in np.flatnonzero(np.isinf(paid)).tolist()
        ]
    elif len(form.purchases) != products or not all(0 <= node < nodes for node in form.purchases):
        return Verdict(
            None, [*broken, f'"purchases" must give each of the {products} products a node, 0 to {nodes - 1}']
        )
    else:
        paid = instance.prices[form.purchases, np.arange(products)]
        for product in np.flatnonzero(np.isinf(paid) | ~np.isin(form.purchases, visited)).tolist():
            cause = "does not sell it" if np.isinf(paid[product]) else "is not visited"
            broken.append(
                f"{instance.product_name(product)} is bought at {instance.name(form.purchases[product])}, which {cause}"
            )
    legs = instance.legs(form.route).tolist()
    for start, end, leg in zip(visited, [*form.route, 0], legs, strict=True):
        broken += [f"no road leads from {instance.name(start)} to {instance.name(end)}"] if math.isinf(leg) else []
    if math.inf in legs or np.isinf(paid).any():
        return Verdict(None, broken)
    return Verdict(instance.unit_cost * math.fsum(legs) + math.fsum((paid * instance.quantities).tolist()), broken)
