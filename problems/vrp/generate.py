"""Random instances, in the manner of Uchoa et al.'s: points on a grid of 1,000, with any of the rules."""

from typing import Any

import numpy as np

from agileopt.engine.budget import require_whole
from agileopt.errors import InputError
from agileopt.problems.vrp.model import require_size

SIDE, MOST_DEMAND = 1000, 20
RULES = ("shift", "open", "backhauls", "skips", "rewards", "pairs", "zones", "balance", "windows")


def generate(seed: int, stops: int = 100, route_length: int = 10, rules: str = "") -> dict[str, Any]:
    require_whole("stops", stops, 1)
    require_whole("route_length", route_length, 2)
    require_size("the instance to generate", stops + 1, matrix=False)
    chosen = set(filter(None, str(rules).replace(" ", "").split(",")))
    for rule in chosen.difference(RULES):
        raise InputError(f"there is no rule {rule!r}; choose from {', '.join(RULES)}")
    random = np.random.RandomState(seed)
    nodes = [{"x": x, "y": y} for x, y in random.randint(0, SIDE + 1, (stops + 1, 2)).tolist()]
    demands, draws = (
        random.randint(1, MOST_DEMAND + 1, stops + 1).tolist(),
        random.randint(100, size=(stops + 1, 2)).tolist(),
    )
    document: dict[str, Any] = {"capacity": route_length * (MOST_DEMAND + 1) // 2}
    pairs = [[first, first + 1, demands[first]] for first in range(1, stops, 5)] if "pairs" in chosen else []
    paired, routes = {node for pair in pairs for node in pair[:2]}, -(-stops // route_length)
    for node, row in enumerate(nodes[1:], 1):
        if node not in paired:
            row["collection" if chosen & {"backhauls", "skips"} and node % 3 == 0 else "demand"] = demands[node]
            if "windows" in chosen:
                row.update(earliest=40 * draws[node][0], latest=40 * draws[node][0] + 3 * SIDE // 2)
            if "zones" in chosen and node % 2:
                row["zone"] = "west" if 2 * row["x"] < SIDE else "east"
        if "rewards" in chosen:
            row["reward"] = 1 + draws[node][1]
    extras: dict[str, dict[str, Any]] = {
        "shift": {"max_duration": 4 * SIDE, "service_time": 20},
        "open": {"open": True},
        "skips": {"skip_cost": 5},
        "balance": {"balance": True, "vehicles": routes + routes // 3 + 2},
        "rewards": {"vehicles": max(1, routes // 2), "max_duration": 2 * SIDE},
        "pairs": {"pairs": pairs},
    }
    for rule, settings in extras.items():
        document.update(settings if rule in chosen else {})
    return {**document, "nodes": nodes}
