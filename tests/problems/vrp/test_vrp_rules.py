"""Every rule, alone and combined, against a brute force that reads the JSON form by itself.

All times are whole numbers, so the brute force finds a timetable by trying every departure with every start of the break.
"""

import itertools
import math
import operator
import random
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np
import pytest

import agileopt
from agileopt.problems.vrp.check.reasons import obstacles
from agileopt.problems.vrp.check.route_rules import judge
from agileopt.problems.vrp.solver import first_solution
from tests.problems.vrp.plans import solution_of_routes

pytestmark = pytest.mark.slow

RULES = [
    *(
        "fleet",
        "kinds",
        "shift",
        "open",
        "end",
        "backhauls",
        "skips",
        "rewards",
        "pairs",
        "zones",
        "balance",
        "windows",
    ),
    *("depots", "open_start", "costs", "speeds", "max_distance", "max_driving_time", "max_stops", "loads", "pickups"),
    *("skills", "allowed", "multiwindows", "breaks", "loading", "max_shift", "reloads", "releases", "hours"),
    *("gaps", "durations", "optional"),
]
TIME_RULES = ["windows", "multiwindows", "breaks", "loading", "max_shift", "reloads", "releases", "hours", "costs"]
# These are drawn after all others, along with the rules that each cannot be combined with.
RELATIONS = {
    "overtime": set(),
    "rides": {"multiwindows", "breaks", "releases"},
    "position": set(),
    "after": {"pairs", "rides"},
    "groups": {"after", "optional", "skips", "rewards"},
    "late": set(),
    "setups": set(),
    "types": set(),
    "profiles": {"gaps"},
    "longest": {"balance"},
    "pauses": set(),
    "rests": {"breaks", "rides"},
    "traffic": {"pauses", "rides"},
}
HORIZON = 100  # no window opens and no break ends later, so nothing is gained by leaving later


def tiny(seed, rules):
    """Node 0 is a depot, the stops follow, and the last node may be another depot."""
    chance, rules = random.Random(seed), rules | {"pairs"} if "rides" in rules else rules
    draw, stop_count = chance.randint, 4 if "reloads" in rules else 5

    def load(low, high):
        return [draw(low, high), draw(low, high)] if "loads" in rules else draw(low, high)

    def matrix(gaps):  # one-way, and with detours that are shorter
        return [[None if chance.random() < gaps else draw(0, 20) * (a is not b) for b in nodes] for a in nodes]

    nodes = [
        {"x": 4 * draw(0, 4), "y": 4 * draw(0, 4)} for _ in range(1 + stop_count + bool(rules & {"end", "depots"}))
    ]
    depots = [0, *range(1 + stop_count, len(nodes))]
    document = {"nodes": nodes, "depots": depots, "rounding": "nearest", "balance": "balance" in rules}
    if seed % 2 or rules & {"gaps", "durations"}:
        document["distances"] = matrix(0.2 * ("gaps" in rules))
    if "durations" in rules:
        document["durations"] = matrix(0)
    if rules & {"fleet", "balance", "rewards"}:
        document["vehicles"] = draw(1 if "reloads" in rules else 2, 3)
    if "skips" in rules:
        document["skip_cost"] = 4
    if "pairs" in rules:
        document["pairs"] = [[stop_count - 1, stop_count, load(0, 6)]]
    for stop, node in enumerate(nodes[1 : 1 + stop_count], 1):
        node["service_time"] = draw(0, 4)
        if stop < stop_count - 1 or "pairs" not in rules:
            collects = rules & {"backhauls", "skips"} and stop in (2, 3)
            node["collection" if collects else "demand"] = load(int(bool(collects)), 5)
            if "pickups" in rules and not collects:
                node["pickup"] = load(0, 6)
        if "rewards" in rules:
            node.update(reward=draw(0, 9), mandatory=draw(0, 7) == 0)
        if "optional" in rules and draw(0, 1):
            node["penalty"] = draw(0, 30)
        if "multiwindows" in rules and draw(0, 2):
            node["windows"] = [[opens, opens + draw(0, 9)] for opens in (draw(0, 20), draw(30, 45), draw(55, 80))]
        elif "windows" in rules:
            node.update(earliest=(opens := draw(0, 50)), latest=opens + draw(5, 45))
        if "releases" in rules and draw(0, 1):
            node["release"] = draw(0, 40)
        for rule, key, values in (
            ("zones", "zone", "ab"),
            ("skills", "skills", [["a"], ["b"], ["a", "c"]]),
            ("allowed", "vehicles", [[0], [1], [0, 1]]),
        ):
            if rule in rules and draw(0, 1):
                node[key] = chance.choice(values)
    for depot in depots:
        if "loading" in rules:
            nodes[depot]["service_time"] = draw(1, 8)
        if "hours" in rules:
            nodes[depot].update(earliest=draw(0, 15), latest=draw(50, 110))
    is_mixed = rules & {
        "kinds",
        "zones",
        "depots",
        "costs",
        "speeds",
        "skills",
        "allowed",
        "open_start",
        "types",
        "profiles",
    }
    document["fleet"] = []
    for row in range(2 if is_mixed else 1):
        start = depots[-row] if "depots" in rules else 0
        vehicle = {"count": draw(1, 2 + ("reloads" not in rules)) if is_mixed or "reloads" in rules else 5}
        vehicle["capacity"] = load(5, 8 if "reloads" in rules else 14)
        vehicle |= {"open_start": True} if "open_start" in rules and row else {"start": start}
        vehicle |= {"open": True} if "open" in rules else {"end": depots[-1 + row] if "end" in rules else start}
        settings = {
            "shift": {"max_duration": draw(35, 70)},
            "rewards": {"max_duration": draw(35, 70)},
            "zones": {"zone": "ab"[row]},
            "skills": {"skills": [["a", "c"], ["b", "c"]][row]},
            "speeds": {"speed_factor": 1 / (1 + row)},
            "max_distance": {"max_distance": draw(25, 55)},
            "max_driving_time": {"max_driving_time": draw(25, 55)},
            "max_stops": {"max_stops": draw(1, 3)},
            "max_shift": {"max_shift": draw(35, 75)},
            "hours": {"departure": draw(0, 15), "back_by": draw(60, 120)},
            "breaks": {"break": {"earliest": (at := draw(5, 45)), "latest": at + draw(0, 12), "duration": draw(1, 15)}},
            "reloads": {"reloads": chance.choice([depots, [start]]), "max_reloads": chance.choice([1, 2, None])},
            "costs": {"fixed_cost": draw(0, 30), "cost_per_distance": draw(0, 3), "cost_per_time": draw(0, 2)}
            | {"cost_per_driving_time": draw(0, 2)},
        }
        for rule, values in settings.items():
            vehicle |= values if rule in rules else {}
        document["fleet"].append(vehicle)
    add_relations(chance, rules, document, stop_count)
    return document


def add_relations(chance, rules, document, stop_count):
    nodes, stops = document["nodes"], range(1, 1 + stop_count)
    for vehicle in document["fleet"] if "overtime" in rules else ():
        vehicle.update(overtime_after=chance.randint(15, 45), overtime_cost=chance.randint(1, 3))
    if "rides" in rules:
        document["max_ride_time"], nodes[stop_count - 1]["max_ride_time"] = (
            chance.randint(12, 35),
            chance.randint(12, 35),
        )
        if not rules & {"backhauls", "skips", "groups"}:
            document["pairs"].append([1, 2, nodes[1].pop("demand")])
            for key in "demand", "pickup":
                nodes[1].pop(key, None), nodes[2].pop(key, None)
    for stop in chance.sample(stops, 2) if "position" in rules else ():
        nodes[stop]["position"] = chance.choice(["first", "last"])
    if "after" in rules:
        last, *others = chance.sample(stops, 4)
        nodes[last]["after"] = others[: chance.randint(1, 2)]
        nodes[others[0]]["after"] = others[2 : 2 + chance.randint(0, 1)]
    for stop in stops[: chance.randint(2, 3) if "pairs" not in rules else 2] if "groups" in rules else ():
        nodes[stop]["one_of"] = "group"
    add_finer_times(chance, rules, document, stops)


def add_finer_times(chance, rules, document, stops):
    nodes, draw = document["nodes"], chance.randint
    if "late" in rules:
        document["late_cost"], nodes[1]["late_cost"] = draw(1, 3), draw(0, 5)
        for node in (nodes[stop] for stop in stops if "windows" not in nodes[stop]):
            node.update(earliest=(opens := draw(0, 40)), latest=opens + draw(0, 15))
    for stop in stops if "setups" in rules else ():
        nodes[stop]["setup_time"], other = draw(0, 9), draw(0, stop)
        nodes[stop].update(x=nodes[other]["x"], y=nodes[other]["y"])
        for key in document.keys() & {"distances", "durations"}:
            document[key][other][stop] = 0
    for stop in stops if "types" in rules else ():
        nodes[stop].update(service_per_type={"a": draw(0, 9)}, setup_per_type={chance.choice("ab"): draw(0, 6)})
    if "profiles" in rules:
        matrices = [[[draw(1, 20) * (a is not b) for b in nodes] for a in nodes] for _ in range(2)]
        document["profiles"] = {"bike": dict(zip(("distances", "durations"), matrices, strict=True))}
        document["fleet"][-1]["profile"] = "bike"
    if "longest" in rules:
        document["longest_cost"] = draw(1, 6) / 2
    if "traffic" in rules:
        document["traffic"] = [[draw(0, 15), 0.5], [draw(20, 35), 2], [draw(40, 55), chance.choice([0.25, 1])]]
    for row, vehicle in enumerate(document["fleet"]):
        if "types" in rules:
            vehicle.update(type="ab"[row], cost_per_service_time=draw(0, 2))
        if "pauses" in rules:
            vehicle["break_after"] = {"driving": draw(8, 30), "duration": draw(1, 9)}
        if "rests" in rules:
            opens = draw(3, 15), draw(35, 50)
            vehicle["breaks"] = [{"earliest": at, "latest": at + draw(0, 5), "duration": draw(1, 7)} for at in opens]


class Driven(NamedTuple):
    cost: float
    duration: float
    shift: float
    departure: float
    first_start: float


def leg(document, vehicle, key, start, end):
    if start is None or end is None or start == end:
        return 0
    if "profile" in vehicle:
        return document["profiles"][vehicle["profile"]][key][start][end]
    if "distances" not in document:
        return round(math.dist(*([document["nodes"][node][axis] for axis in "xy"] for node in (start, end))))
    return (
        math.inf if document["distances"][start][end] is None else document.get(key, document["distances"])[start][end]
    )


def trips_of(document, route):
    trips = [[]]
    for node in route:
        if node in document["depots"]:
            trips.append([])
        else:
            trips[-1].append(node)
    return trips


def is_allowed(document, route, row):
    vehicle, trips = document["fleet"][row], trips_of(document, route)
    stops = [document["nodes"][stop] for trip in trips for stop in trip]
    return (
        all(stop.get("zone") in (None, vehicle.get("zone")) for stop in stops)
        and all(set(stop.get("skills", ())) <= set(vehicle.get("skills", ())) for stop in stops)
        and all(row in stop.get("vehicles", [row]) for stop in stops)
        and all(node in vehicle.get("reloads", ()) for node in route if node in document["depots"])
        and len(trips) - 1 <= (vehicle.get("max_reloads") or math.inf)
        and len(stops) <= vehicle.get("max_stops", math.inf)
        and all(document["nodes"][node].get("position") != "first" for node in route[1:])
        and all(document["nodes"][node].get("position") != "last" for node in route[:-1])
        and all(set(document["nodes"][node].get("after", ())) <= set(route[:at]) for at, node in enumerate(route))
        and all([node for node in route if node in pair[:2]] in ([], pair[:2]) for pair in document.get("pairs", ()))
    )


def loads_fit(document, route, vehicle):
    nodes, parcels = document["nodes"], {}
    for trip in trips_of(document, route):
        collects = ["collection" in nodes[stop] for stop in trip]
        if trip and (collects[0] or collects != sorted(collects)):
            return False
        for done in range(len(trip) + 1):
            for pickup, delivery, quantity in document.get("pairs", ()) if done else ():
                parcels[pickup] = {pickup: quantity, delivery: 0}.get(trip[done - 1], parcels.get(pickup, 0))
            aboard = [nodes[stop].get("demand", 0) for stop in trip[done:]]
            aboard += [nodes[stop].get(key, 0) for stop in trip[:done] for key in ("pickup", "collection")]
            if np.any(sum(map(np.array, [*aboard, *parcels.values()])) > np.array(vehicle["capacity"])):
                return False
    return True


def windows_of(document, node):
    """Return the windows that bind, and the end and the price of one that does not."""
    stop = document["nodes"][node]
    *windows, (opens, closes) = stop.get("windows") or [[stop.get("earliest", 0), stop.get("latest", math.inf)]]
    if "late_cost" not in document or node in document["depots"]:
        return [*windows, (opens, closes)], 1e9, 0
    return [*windows, (opens, math.inf)], min(closes, 1e9), stop.get("late_cost", document["late_cost"])


def stays_of(document, route, vehicle):
    nodes, kind, stays = document["nodes"], vehicle.get("type"), []
    for origin, node in itertools.pairwise([vehicle.get("start"), *route]):
        stop = nodes[node]
        if origin is None or document.keys() & {"distances", "profiles"}:
            has_come = origin is None or leg(document, vehicle, "distances", origin, node) > 0
        else:
            has_come = any(nodes[origin][axis] != stop[axis] for axis in "xy")
        setup = stop.get("setup_per_type", {}).get(kind, stop.get("setup_time", 0)) * has_come
        stays.append(setup + stop.get("service_per_type", {}).get(kind, stop.get("service_time", 0)))
    return stays


def with_pauses(vehicle, times):
    """Drive one unit of time after another."""
    rule, since, found = vehicle.get("break_after"), 0, []
    for time in times if rule and math.inf not in times else ():
        for _ in range(int(time)):
            since, time = (1, time + rule["duration"]) if since == rule["driving"] else (since + 1, time)
        found.append(time)
    return found or times


def breaks_of(vehicle):
    return vehicle.get("breaks") or [vehicle[key] for key in vehicle if key == "break"]


def hours_of(document, route, vehicle):
    """Return the earliest departure, the latest return, and the release of each later trip."""
    nodes = document["nodes"]
    first, *releases = (
        max([0] + [nodes[stop].get("release", 0) for stop in trip]) for trip in trips_of(document, route)
    )
    start, end = (nodes[vehicle[key]] if key in vehicle else {} for key in ("start", "end"))
    ready = max(vehicle.get("departure", 0), start.get("earliest", 0), first) + start.get("service_time", 0)
    return ready, min(vehicle.get("back_by", math.inf), end.get("latest", math.inf)), releases


def all_timetables(document, route, vehicle, times):
    """Return the departures, shifts, first starts, costs of lateness and driving times. A shift that breaks a rule is infinite."""
    nodes, breaks, stays = document["nodes"], breaks_of(vehicle), iter(stays_of(document, route, vehicle))
    first, back_by, releases = hours_of(document, route, vehicle)
    rides = {delivery: pickup for pickup, delivery, _ in document["pairs"]} if "max_ride_time" in document else {}
    pickups = [pickup for pickup in rides.values() if pickup in route]  # every wait at each of them is tried too
    leaves, *others = np.meshgrid(
        np.arange(first, HORIZON),
        *([*range(pause["earliest"], pause["latest"] + 1), math.inf] for pause in breaks),
        *[np.arange(HORIZON if "latest" in str(nodes) else 1)] * len(pickups),
        sparse=True,
    )
    leaves, rests = leaves + sum(np.zeros_like(own) for own in others), list(zip(others, breaks, strict=False))
    held, clock, starts, left, late = dict(zip(pickups, others[len(breaks) :], strict=True)), leaves * 1.0, [], {}, 0
    for rest, _ in rests:
        clock = np.where(rest >= leaves, clock, math.inf)
    for node, time in itertools.zip_longest(route, with_pauses(vehicle, times)):
        left_at, clock = clock, clock + time
        for rest, pause in rests:
            clock = clock + pause["duration"] * ((left_at <= rest) & (rest < clock))
        if node is not None:
            ready = np.maximum(clock, releases.pop(0) if node in document["depots"] else held.get(node, 0))
            stay, start, (windows, due, price) = next(stays), np.full_like(clock, math.inf), windows_of(document, node)
            for opens, closes in windows:
                begins = np.maximum(ready, opens)
                for rest, pause in rests:
                    begins = np.where(begins + stay > rest, np.maximum(begins, rest + pause["duration"]), begins)
                start = np.minimum(start, np.where(begins <= closes, begins, math.inf))
            if node in rides:
                limit = nodes[rides[node]].get("max_ride_time", document["max_ride_time"])
                start = np.where(start <= left[rides[node]] + limit, start, math.inf)
            left[node] = clock = start + stay
            late = late + price * (start.clip(due, 2e9) - due)
            starts.append(start)
    is_valid = clock <= back_by
    for rest, pause in rests:
        is_valid &= np.isfinite(rest) | (leaves >= pause["earliest"] + pause["duration"]) | (clock <= pause["latest"])
    return leaves, np.where(is_valid, clock - leaves, math.inf), starts[0], late, sum(times)


def timetables_in_traffic(document, route, vehicle, times):
    """As `all_timetables`, from the one departure, with each break on each leg. A curve gives the way driven by any time."""
    ticks = np.arange(-2000, 4000)
    factors = np.ones(len(ticks))
    for time, factor in document["traffic"]:
        factors[ticks > time] = factor
    way, breaks, stays = np.cumsum(factors), breaks_of(vehicle), stays_of(document, route, vehicle)

    def after(clock, usual):
        return np.interp(np.interp(clock, ticks, way) + usual, way, ticks)

    (ready, back_by, releases), found = hours_of(document, route, vehicle), [(0, math.inf, 0, 0, 0)]
    opens = windows_of(document, route[0])[0][0][0]
    leaves = max(ready, after(max(opens, releases[0]) if route[0] in document["depots"] else opens, -times[0]))
    for pause in breaks:
        if pause["latest"] < leaves < pause["earliest"] + pause["duration"]:
            leaves = pause["latest"] if pause["latest"] >= ready else pause["earliest"] + pause["duration"]
    breaks = [pause for pause in breaks if leaves < pause["earliest"] + pause["duration"]]
    for legs in itertools.combinations_with_replacement(range(len(times) + 1), len(breaks) * (math.inf not in times)):
        clock, driving, late, starts, later_releases = leaves, 0, 0, [], iter(releases)
        for index, (node, time) in enumerate(itertools.zip_longest(route, times)):
            windows, due, price = windows_of(document, node) if node is not None else ([(0, back_by)], 1e9, 0)
            release, stay = next(later_releases) if node in document["depots"] else 0, [*stays, 0][index]

            def start_at(arrival, windows=windows, release=release):
                ready = max(arrival, release)
                return min((max(ready, opens) for opens, closes in windows if ready <= closes), default=1e9)

            for pause in (pause for pause, own in zip(breaks, legs, strict=False) if own == index):
                rest, arrival = max(clock, pause["earliest"]), after(clock, time)
                is_too_soon = start_at(arrival) + stay <= pause["earliest"]
                time -= np.interp(min(rest, arrival), ticks, way) - np.interp(clock, ticks, way)
                driving += min(rest, arrival) - clock
                clock, late = rest + pause["duration"], late + 1e9 * (rest > pause["latest"] or is_too_soon)
            driving, start = driving + after(clock, time) - clock, start_at(after(clock, time))
            clock, late = start + stay, late + price * max(0, start - due) + 1e9 * (start >= 1e9)
            starts.append(start)
        is_rested = all(own < len(times) or clock <= pause["latest"] for pause, own in zip(breaks, legs, strict=False))
        if late < 1e9 and is_rested and math.inf not in times:
            found.append((leaves, clock - leaves, starts[0], late, driving))
    return np.array(found).T


def legs_of(document, route, vehicle):
    path = list(itertools.pairwise([vehicle.get("start"), *route, vehicle.get("end")]))
    times = [leg(document, vehicle, "durations", *ends) / vehicle.get("speed_factor", 1) for ends in path]
    return [leg(document, vehicle, "distances", *ends) for ends in path], times


def driven(document, route, row):
    """Return None for a route that breaks a rule."""
    vehicle = document["fleet"][row]
    if not (is_allowed(document, route, row) and loads_fit(document, route, vehicle)):
        return None
    lengths, times = legs_of(document, route, vehicle)
    timetables = timetables_in_traffic if "traffic" in document else all_timetables
    leaves, shifts, first_starts, late, driving = np.broadcast_arrays(*timetables(document, route, vehicle, times))
    serving, is_valid = sum(stays_of(document, route, vehicle)), shifts < math.inf
    amounts = {"distance": sum(lengths), "driving_time": driving, "duration": driving + serving, "shift": shifts}
    for key, amount in amounts.items():
        is_valid &= amount <= vehicle.get(f"max_{key}", 1e9)
    if not is_valid.any():
        return None
    leaves, shifts, first_starts, late, driving = (
        own[is_valid] for own in (leaves, shifts, first_starts, late, driving)
    )
    costs = late + vehicle.get("fixed_cost", 0) + vehicle.get("cost_per_distance", 1) * sum(lengths)
    costs = costs + vehicle.get("cost_per_time", 0) * shifts + vehicle.get("cost_per_driving_time", 0) * driving
    costs += vehicle.get("overtime_cost", 0) * np.maximum(0, shifts - vehicle.get("overtime_after", 0))
    costs += vehicle.get("cost_per_service_time", 0) * serving
    is_best = costs == costs.min()
    is_shortest = is_best & (shifts == shifts[is_best].min())
    shortest = driving[is_shortest].min() + serving, shifts[is_best].min(), leaves[is_shortest].min()
    return Driven(costs.min(), *shortest, first_starts[is_best].min())


def stops_of(document):
    return tuple(node for node in range(len(document["nodes"])) if node not in document["depots"])


def routes_over(document, stops):
    """Yield every order of the stops, with or without a reload between any two."""
    calls = [[]] + [[depot] for depot in document["depots"] if "reloads" in document["fleet"][0]]
    for first, *others in itertools.permutations(stops):
        for between in itertools.product(calls, repeat=len(others)):
            yield [first, *(node for call, stop in zip(between, others, strict=True) for node in (*call, stop))]


def all_routes(document):
    stops = stops_of(document)
    subsets = (some for size in range(len(stops)) for some in itertools.combinations(stops, size + 1))
    return [
        (route, row)
        for some in subsets
        for route in routes_over(document, some)
        for row in range(len(document["fleet"]))
    ]


def score(document, routes, skipped):
    """Return how many mandatory stops are left out, and the objective as one to minimise."""
    nodes, has_rewards = document["nodes"], "reward" in document["nodes"][1]

    def penalty(node):
        if node.get("mandatory"):
            return math.inf
        if "skip_cost" in document and "collection" in node:
            return node.get("penalty", document["skip_cost"] * np.ravel(node["collection"])[0])
        return node.get("penalty", 0 if has_rewards else math.inf)

    members = [stop for stop in stops_of(document) if "one_of" in nodes[stop]]
    penalties = [penalty(nodes[stop]) for stop in skipped if stop not in members]
    served = len(set(members).difference(skipped))
    penalties += [math.inf] * (9 if served > 1 else 1 - served if members else 0)
    if has_rewards:
        travel = -sum(nodes[stop]["reward"] for stop in stops_of(document) if stop not in skipped)
    else:
        travel = max([0] + [one.duration for one in routes]) if document["balance"] else sum(one.cost for one in routes)
    if not has_rewards:
        travel += document.get("longest_cost", 0) * max([0] + [one.duration for one in routes])
    return penalties.count(math.inf), travel + sum(amount for amount in penalties if amount < math.inf)


def optimum(document):
    @cache
    def best_routes(stops, row):
        """Return those of which no other is both cheaper and shorter, as far as each counts."""
        found, best = sorted(filter(None, (driven(document, route, row) for route in routes_over(document, stops)))), []
        for route in found if document["balance"] or "longest_cost" in document else found[:1]:
            best += [route] if not best or route.duration < best[-1].duration else []
        return best

    def plans(left, rows):
        if not left:
            yield (), ()
            return
        yield from ((routes, (left[0], *skipped)) for routes, skipped in plans(left[1:], rows))
        for row, vehicle in enumerate(document["fleet"]):
            has_vehicle = rows.count(row) < vehicle["count"] and len(rows) < document.get("vehicles", 9)
            for size in range(len(left) if has_vehicle else 0):
                for others in itertools.combinations(left[1:], size):
                    for route in best_routes((left[0], *others), row):
                        rest = tuple(stop for stop in left[1:] if stop not in others)
                        yield from (((route, *routes), skipped) for routes, skipped in plans(rest, (*rows, row)))

    return min(score(document, *plan) for plan in plans(stops_of(document), ()))


def assert_timetable_holds(document, route, vehicle, solution):
    """Replay the times that a solution gives for its one route."""
    (clock,), (arrivals,), (starts,), (waits,), (pauses,), (shift,), (lateness,) = (
        solution[key] for key in ("departures", "arrivals", "starts", "waits", "pauses", "shifts", "lateness")
    )
    times, stays = legs_of(document, route, vehicle)[1], stays_of(document, route, vehicle)
    for pickup, delivery, _ in document["pairs"] if "max_ride_time" in document else ():
        if pickup in route:
            ride = starts[route.index(delivery)] - starts[route.index(pickup)] - stays[route.index(pickup)]
            assert ride <= document["nodes"][pickup].get("max_ride_time", document["max_ride_time"])
    resting = sum(with_pauses(vehicle, times)) - sum(times)
    for pause in breaks_of(vehicle):
        spans = (span for span in pauses if span[1] - span[0] == pause["duration"] and span[0] >= clock)
        if any(pause["earliest"] <= start <= pause["latest"] for start, _ in spans) and solution["breaks"] != [None]:
            resting += pause["duration"]
        else:
            assert clock >= pause["earliest"] + pause["duration"] or arrivals[-1] <= pause["latest"]
    assert arrivals[-1] - clock == shift
    if not (breaks_of(vehicle) and "break_after" in vehicle):  # or a pause may pass for a break
        assert shift == solution["durations"][0] + sum(waits) + resting
        assert resting == sum(end - start for start, end in pauses)
    for node, time, stay, arrival, start, late in zip(route, times, stays, arrivals, starts, lateness, strict=False):
        windows, due, _ = windows_of(document, node)
        assert clock + time / (2 if "traffic" in document else 1) <= arrival <= start
        assert any(opens <= start <= closes for opens, closes in windows) and late == max(0, start - due)
        clock = start + stay
        assert all(clock <= opens or closes <= start for opens, closes in pauses)


def assert_checked_alike(document):
    instance, chance = agileopt.read("vrp", document), random.Random(0)
    unservable, routes = obstacles(instance), all_routes(document)
    assert obstacles(instance, is_quick=True).keys() <= unservable.keys()
    for route, row in (one for one in routes if unservable.keys() & one[0]):
        assert not driven(document, route, row), (route, unservable)
    for route, row in chance.sample(routes, 60):
        if "reloads" in document["fleet"][row] and chance.random() < 0.2:  # perhaps a trip without a stop
            route.insert(chance.randint(0, len(route)), document["fleet"][row]["reloads"][0])
        expected, solution = driven(document, route, row), solution_of_routes(instance, [route], [row])
        faults = agileopt.check(instance, {"routes": [route], "vehicles": [row]}).violations if expected is None else ()
        (legs,) = instance.route_legs([route], [instance.fleet[row]])
        verdict = judge(instance, instance.fleet[row], route, legs)
        if expected is None:
            assert any("route" in fault or "a depot" in fault for fault in faults), (route, row)
            continue
        assert not verdict.faults and verdict.cost == expected.cost, (route, row)
        if route[-1] not in document["depots"]:  # a plan leaves out a reload that no stop follows
            late = solution_of_routes(replace(instance, timetable="shortest"), [route], [row])
            if "traffic" not in document:
                assert tuple(late[key][0] for key in ("costs", "durations", "shifts", "departures")) == expected[:4]
            assert solution["costs"][0] == expected.cost, (route, row)
            assert solution["starts"][0][0] == expected.first_start or "breaks" in document["fleet"][row], (route, row)
            assert solution["shifts"][0] <= document["fleet"][row].get("max_shift", math.inf)
            assert not solution["waits"][0][0] or solution["breaks"][0] is not None
            for times in solution, late:
                assert_timetable_holds(document, route, document["fleet"][row], times)
    first = first_solution(instance, None)
    assert all(driven(document, *route) for route in zip(first["routes"], first["vehicles"], strict=True))


def assert_optimal(document, *budgets):
    """Each budget is runs and steps. A later one is spent only if the one before misses the optimum."""
    instance, best = agileopt.read("vrp", document), optimum(document)
    # A call at a depot before the first stop or after the last may do better than the brute force.
    is_as_good = operator.le if any("reloads" in vehicle for vehicle in document["fleet"]) else operator.eq
    results = (agileopt.solve(instance, runs=runs, steps=steps) for runs, steps in budgets or [(4, 1500)])
    assert any(is_as_good(rescored(document, result), best) for result in results)


def rescored(document, result):
    """Return the brute force's score of a result, which must agree with the result's own."""
    solution = result.solution
    routes = [driven(document, *one) for one in zip(solution["routes"], solution["vehicles"], strict=True) if one[0]]
    assert all(routes)
    off_routes = [stop for stop in stops_of(document) if not any(stop in route for route in solution["routes"])]
    left_out, objective = score(document, routes, off_routes)
    members = [stop for stop in stops_of(document) if "one_of" in document["nodes"][stop]]
    unserved = [
        stop for stop in solution["skipped"] if stop not in members and score(document, routes, [stop, *members[1:]])[0]
    ]
    faults = [violation for violation in result.violations if " cannot be served: " not in violation]
    groups = ['the group "group" is not served'] if members and set(members) <= set(off_routes) else []
    assert faults == [f"stop {stop} is not served" for stop in unserved] + groups
    assert result.feasible == (left_out == 0)
    assert result.objective == pytest.approx(-objective if "reward" in document["nodes"][1] else objective)
    return left_out, objective


def combination(seed):
    chance = random.Random(seed)
    return {*chance.sample(RULES, chance.randint(2, 6)), *chance.sample(TIME_RULES, seed % 4)}


def with_relations(seed):
    """Each relation comes alone twice, and then they mix."""
    chance, names = random.Random(seed), sorted(RELATIONS)
    if seed < 2 * len(names):
        return {names[seed // 2], *["windows"] * (seed % 2)}
    rules = {*chance.sample([*RULES, *TIME_RULES, *["windows"] * 20], seed % 5), *chance.sample(names, 1 + seed % 4)}
    for rule, excluded in RELATIONS.items():
        rules -= excluded if rule in rules else set()
    return rules


@pytest.mark.parametrize("first", range(0, 120, 20))
def test_relations_are_checked_as_the_brute_force_checks_them(first):
    for seed in range(first, first + 20):
        assert_checked_alike(tiny(seed, with_relations(seed)))


@pytest.mark.parametrize("first", range(0, 120, 20))
def test_relations_give_the_optimum(first):
    for seed in range(first, first + 20):
        assert_optimal(tiny(seed, with_relations(seed)), (4, 1500), (16, 6000))


@pytest.mark.parametrize("rule", ["none", *RULES])
def test_each_rule_is_checked_as_the_brute_force_checks_it(rule):
    for seed in range(2):
        assert_checked_alike(tiny(seed, {rule}))


@pytest.mark.parametrize("first", range(0, 120, 20))
def test_combined_rules_are_checked_as_the_brute_force_checks_them(first):
    for seed in range(first, first + 20):
        assert_checked_alike(tiny(seed, combination(seed)))


@pytest.mark.parametrize("rule", ["none", *RULES])
def test_each_rule_gives_the_optimum(rule):
    for seed in range(4):
        assert_optimal(tiny(seed, {rule}))


@pytest.mark.parametrize("first", range(0, 160, 20))
def test_combined_rules_give_the_optimum(first):
    for seed in range(first, first + 20):
        assert_optimal(tiny(seed, combination(seed)))
