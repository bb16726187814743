"""Random instances, after the recipes of the MED and Körkel-Ghosh classes."""

from typing import Any

import numpy as np

from agileopt.engine.budget import require_whole
from agileopt.errors import InputError
from agileopt.files.sources.documents import Amount, convert
from agileopt.problems.uflp.model import require_size

SIDE = 10_000  # of the square that holds the points


def generate(
    seed: int,
    facilities: int | None = None,
    customers: int | None = None,
    kind: str = "plane",
    opening_cost: float | None = None,
) -> dict[str, Any]:
    require_whole("facilities", facilities, 1)
    require_whole("customers", customers, 1)
    if kind not in ("plane", "matrix"):
        raise InputError(f"the kind must be plane or matrix, not {kind!r}")
    facilities = facilities or min(customers or 200, 10_000)
    customers = customers or facilities
    require_size("the instance to generate", facilities, customers, matrix=kind == "matrix")
    if opening_cost is not None:
        opening_cost = convert(opening_cost, Amount, "the opening cost")
    random = np.random.RandomState(seed)  # the one generator whose numbers NumPy promises never to change
    if kind == "matrix":
        lowest = 1000 if opening_cost is None else opening_cost
        return {
            "opening_costs": np.rint(random.uniform(lowest, 2 * lowest, facilities)).tolist(),
            "costs": random.randint(1000, 2001, (customers, facilities)).tolist(),
        }
    points = random.randint(0, SIDE + 1, (max(facilities, customers), 2)).tolist()
    cost = round(SIDE * customers**0.5 / 100) if opening_cost is None else opening_cost
    return {
        "facilities": [{"x": x, "y": y, "cost": cost} for x, y in points[:facilities]],
        "customers": [{"x": x, "y": y} for x, y in points[:customers]],
    }
