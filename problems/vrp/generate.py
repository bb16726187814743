"""Random instances, in the manner of Uchoa et al.'s: points on a grid of 1,000, with any of the rules."""

from itertools import product
from typing import Any

import numpy as np

from agileopt.engine.budget import require_whole
from agileopt.errors import InputError
from agileopt.problems.vrp.model.instance import require_size

SIDE, MOST_DEMAND = 1000, 20
DAY, DEPOTS = 10 * SIDE, 3
RULES = (
    *("shift", "open", "backhauls", "skips", "rewards", "pairs", "zones", "balance", "windows", "depots", "costs"),
    *("limits", "loads", "pickups", "skills", "multiwindows", "breaks", "loading", "max_shift", "reloads", "releases"),
    *("overtime", "rides", "order", "groups", "late", "split", "setups", "rests", "pauses", "profiles", "traffic"),
    "longest",
)


def generate(seed: int, stops: int = 100, route_length: int = 10, rules: str = "") -> dict[str, Any]:
    require_whole("stops", stops, 1)
    require_whole("route_length", route_length, 2)
    require_size("the instance to generate", stops + 1, matrix=False)
    chosen = set(filter(None, str(rules).replace(" ", "").split(",")))
    for rule in chosen.difference(RULES):
        raise InputError(f"there is no rule {rule!r}; choose from {', '.join(RULES)}")
    chosen |= {"pairs"} if "rides" in chosen else set()
    chosen |= {"windows"} if "late" in chosen else set()
    random = np.random.RandomState(seed)
    nodes = [{"x": x, "y": y} for x, y in random.randint(0, SIDE + 1, (stops + 1, 2)).tolist()]
    demands, draws = (
        random.randint(1, MOST_DEMAND + 1, stops + 1).tolist(),
        random.randint(100, size=(stops + 1, 2)).tolist(),
    )
    document: dict[str, Any] = {"capacity": route_length * (MOST_DEMAND + 1) // 2}
    pairs: list[Any] = [[first, first + 1, demands[first]] for first in range(1, stops, 5)] if "pairs" in chosen else []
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
        "limits": {"max_distance": 4 * SIDE, "max_driving_time": 7 * SIDE // 2, "max_stops": route_length + 1},
        "breaks": {"break": {"earliest": SIDE, "latest": 2 * SIDE, "duration": SIDE // 20}},
        "overtime": {"overtime_after": 2 * SIDE, "overtime_cost": 0.5},
        "rides": {"max_ride_time": 3 * SIDE // 2},
        "late": {"late_cost": 0.5},
        "rests": {
            "breaks": [
                {"earliest": at, "latest": at + SIDE // 2, "duration": SIDE // 20} for at in (SIDE // 2, 5 * SIDE // 2)
            ]
        },
        "pauses": {"break_after": {"driving": SIDE, "duration": SIDE // 20}},
        "traffic": {"traffic": [[SIDE, 0.7], [2 * SIDE, 1.1], [3 * SIDE, 0.9]]},
        "longest": {"longest_cost": 2},
        "max_shift": {"max_shift": 4 * SIDE},
        "reloads": {"reloads": True, "max_reloads": 3, "fixed_cost": SIDE // 2},
    }
    for rule, settings in extras.items():
        document.update(settings if rule in chosen else {})
    _add_stop_rules(nodes, chosen, paired, random)
    if "loads" in chosen:
        document.update(capacity=[document["capacity"]] * 2, load_names=["kg", "litres"])
        for pair in pairs:
            pair[2] = [pair[2], MOST_DEMAND + 1 - pair[2]]
    if "depots" in chosen:
        nodes += [{"x": x, "y": y} for x, y in random.randint(0, SIDE + 1, (DEPOTS - 1, 2)).tolist()]
        document["depots"] = [0, *range(stops + 1, len(nodes))]
    for depot in document.get("depots", [0]) if "loading" in chosen else ():
        nodes[depot]["service_time"] = SIDE // 20
    if "profiles" in chosen:
        require_size("the instance to generate", len(nodes), matrix=True)
        points = np.array([(row["x"], row["y"]) for row in nodes])
        blocks = abs(points[:, None] - points).sum(axis=2)
        document["profiles"] = {"bike": {"distances": (blocks * 0.7).round().tolist(), "durations": blocks.tolist()}}
    if chosen & {"depots", "costs", "skills", "profiles"}:
        document["fleet"] = _fleet(document, chosen)
    return {**document, "nodes": nodes}


def _add_stop_rules(nodes: list[dict[str, Any]], chosen: set[str], paired: set[int], random: Any) -> None:
    draws = random.randint(100, size=(len(nodes), 4)).tolist()
    for node, row in enumerate(nodes[1:], 1):
        pickup, volume, opening, release = draws[node]
        if "pickups" in chosen and "demand" in row and node % 2:
            row["pickup"] = 1 + pickup % MOST_DEMAND
        for key in row.keys() & {"demand", "collection", "pickup"} if "loads" in chosen else ():
            row[key] = [row[key], 1 + volume % MOST_DEMAND]
        if "skills" in chosen and node % 4 == 0 and node not in paired:
            row["skills"] = ["lift"]
        if "multiwindows" in chosen and node not in paired and ("windows" not in chosen or node % 2):
            row.pop("earliest", None)
            row.pop("latest", None)
            row["windows"] = [[opens, opens + SIDE] for opens in range(10 * opening, 3 * DAY // 5, DAY // 5)]
        if "order" in chosen and node % 20 == 4 and "demand" in row:
            row["position"] = "first" if node % 40 == 4 else "last"
        if "order" in chosen and node % 10 == 9 and "windows" not in chosen:
            row["after"] = [node - 1]
        if "groups" in chosen and node % 10 in (3, 5, 0):
            row.update(one_of=f"group {(node - 1) // 10}", mandatory=True)
        if "setups" in chosen:
            row.update({key: nodes[node - 1][key] for key in "xy" if node % 3 == 0}, setup_time=SIDE // 25)
        if "split" in chosen and node % 10 == 8 and "demand" in row and "order" not in chosen:
            row.update(demand=np.multiply(row["demand"], MOST_DEMAND).tolist(), split=True, mandatory=True)
            row.pop("reward", None)
        if "releases" in chosen and "demand" in row:  # in time for its window, from anywhere
            row["release"] = min(SIDE * (release % 3), row.get("earliest", DAY))


def _fleet(document: dict[str, Any], chosen: set[str]) -> list[dict[str, Any]]:
    """Return a row for each depot, zone and type of vehicle."""
    types: list[dict[str, Any]] = [{"name": "van"}]
    if chosen & {"costs", "skills"}:
        types.append({"name": "truck", "capacity": np.multiply(document["capacity"], 2).tolist()})
    if "costs" in chosen:
        types[0].update(fixed_cost=SIDE // 5, cost_per_time=0.1, speed_factor=1.25)
        types[1].update(fixed_cost=SIDE // 2, cost_per_distance=1.25, cost_per_driving_time=0.25)
    if "skills" in chosen:
        types[1]["skills"] = ["lift"]
    if "profiles" in chosen:
        types.append({"name": "bike", "profile": "bike"})
    rows = []
    for depot, zone, row in product(
        document.get("depots", [0]), ["west", "east"] if "zones" in chosen else [""], types
    ):
        name = " ".join(filter(None, [zone, row["name"], f"at {depot}" if "depots" in chosen else ""]))
        rows.append({**row, "name": name, "count": None, "start": depot} | ({"zone": zone} if zone else {}))
    return rows
