"""Matches passengers with drivers who are going their way. Run it: python examples/shared_rides.py

The people and places are made up. Places are in km, and times in minutes after 7:00.
"""

import math
from typing import Any, NamedTuple

import agileopt

KM_PER_MINUTE, BOARDING_MINUTES, LONGEST_WAIT = 0.5, 1, 10
UNMATCHED_KM = 100  # leaving a request out is as bad as so much driving


class Driver(NamedTuple):
    name: str
    origin: tuple[float, float]
    destination: tuple[float, float]
    departure: float
    seats: int  # that are free
    longest_detour: float


class Request(NamedTuple):
    name: str
    origin: tuple[float, float]
    destination: tuple[float, float]
    ready: float
    passengers: int
    longest_ride: float


DRIVERS = [
    Driver("Amira", (0, 2), (14, 9), departure=0, seats=3, longest_detour=6),
    Driver("Bruno", (1, 14), (15, 7), departure=5, seats=2, longest_detour=6),
    Driver("Chen", (9, 0), (13, 12), departure=10, seats=4, longest_detour=8),
]
REQUESTS = [
    Request("Dara", (2, 3), (13, 8), ready=4, passengers=1, longest_ride=35),
    Request("Emil and Fay", (3, 5), (8, 6), ready=8, passengers=2, longest_ride=20),
    Request("Gus", (5, 4), (12, 9), ready=12, passengers=1, longest_ride=35),
    Request("Hana", (3, 13), (14, 8), ready=9, passengers=1, longest_ride=32),
    Request("Ivo", (6, 11), (11, 11), ready=15, passengers=1, longest_ride=18),
    Request("Jo and Kit", (10, 2), (14, 10), ready=14, passengers=2, longest_ride=30),
    Request("Lea", (9, 6), (13, 11), ready=22, passengers=1, longest_ride=25),
    Request("Mo", (12, 3), (10, 9), ready=18, passengers=1, longest_ride=22),
]


def as_routing(drivers: list[Driver], requests: list[Request]) -> dict[str, Any]:
    """Return the JSON form of `vrp`. Request k is picked up at node 2k and dropped off at the next."""
    nodes: list[dict[str, Any]] = []

    def add_node(name: str, place: tuple[float, float], **rules: float) -> int:
        nodes.append({"name": name, "x": place[0], "y": place[1], **rules})
        return len(nodes) - 1

    pairs, fleet = [], []
    stop = {"service_time": BOARDING_MINUTES, "penalty": UNMATCHED_KM / 2}
    for name, origin, destination, ready, passengers, longest_ride in requests:
        pickup = add_node(
            f"pick up {name}", origin, earliest=ready, latest=ready + LONGEST_WAIT, max_ride_time=longest_ride, **stop
        )
        drop_off = add_node(f"drop off {name}", destination, **stop)
        pairs.append([pickup, drop_off, passengers])
    for name, origin, destination, departure, seats, longest_detour in drivers:
        ends = {"start": add_node(f"{name}'s home", origin), "end": add_node(f"{name}'s work", destination)}
        limits = {"capacity": seats, "max_distance": math.dist(origin, destination) + longest_detour}
        fleet.append({"name": name, "departure": departure, **ends, **limits})
    depots = list(range(2 * len(requests), len(nodes)))
    return {"nodes": nodes, "depots": depots, "pairs": pairs, "fleet": fleet, "speed": KM_PER_MINUTE}


if __name__ == "__main__":
    plan = agileopt.solve(agileopt.read("vrp", as_routing(DRIVERS, REQUESTS)), runs=4, steps=500).solution
    for row, names, starts in zip(plan["vehicles"], plan["route_names"], plan["starts"], strict=True):
        print(f"{DRIVERS[row].name}, with {DRIVERS[row].seats} free seats:")
        for name, minute in zip(names, starts, strict=True):
            print(f"  7:{minute:02.0f}  {name}")
    unmatched = [request.name for number, request in enumerate(REQUESTS) if 2 * number in plan["skipped"]]
    print("Without a ride:", ", ".join(unmatched) or "nobody")
