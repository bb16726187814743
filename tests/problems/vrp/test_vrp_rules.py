"""Every rule, alone and combined, against a brute force that reads the JSON form by itself.

All times are whole numbers, so the brute force finds a timetable by trying every departure with every start of the break.
"""

import itertools
import math
import random
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np
import pytest

import agileopt
from agileopt.problems.vrp.check.reasons import obstacles
from agileopt.problems.vrp.check.route_rules import judge
from agileopt.problems.vrp.search.first import first_routes
from tests.problems.vrp.plans import solution_of_routes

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
THOROUGH = {"runs": 4, "steps": 1500}
HORIZON = 100  # no window opens and no break ends later, so nothing is gained by leaving later


def tiny(seed, rules):
    """Node 0 is a depot, the stops follow, and the last node may be another depot."""
    chance = random.Random(seed)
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
    is_mixed = rules & {"kinds", "zones", "depots", "costs", "speeds", "skills", "allowed", "open_start"}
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
    return document


class Driven(NamedTuple):
    cost: float
    duration: float
    shift: float
    departure: float
    first_start: float


def leg(document, key, start, end):
    if start is None or end is None or start == end:
        return 0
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
        and all([node for node in route if node in pair[:2]] in ([], pair[:2]) for pair in document.get("pairs", ()))
    )


def loads_fit(document, route, vehicle):
    nodes, parcels = document["nodes"], []
    for trip in trips_of(document, route):
        collects = ["collection" in nodes[stop] for stop in trip]
        if trip and (collects[0] or collects != sorted(collects)):
            return False
        for done in range(len(trip) + 1):
            for pickup, delivery, quantity in document.get("pairs", ()) if done else ():
                parcels = {pickup: [quantity], delivery: []}.get(trip[done - 1], parcels)
            aboard = [nodes[stop].get("demand", 0) for stop in trip[done:]]
            aboard += [nodes[stop].get(key, 0) for stop in trip[:done] for key in ("pickup", "collection")]
            if np.any(sum(map(np.array, aboard + parcels)) > np.array(vehicle["capacity"])):
                return False
    return True


def windows_of(node):
    return node.get("windows") or [[node.get("earliest", 0), node.get("latest", math.inf)]]


def shortest_shift(document, route, vehicle, times):
    """Return the shortest shift and its earliest departure, and the earliest first start of any cheapest timetable.

    The shift is infinite if no timetable keeps the rules.
    """
    nodes, pause = document["nodes"], vehicle.get("break", {"earliest": 0, "latest": -1, "duration": 0})
    releases = [max([0] + [nodes[stop].get("release", 0) for stop in trip]) for trip in trips_of(document, route)]
    start = nodes[vehicle["start"]] if "start" in vehicle else {}
    closing = nodes[vehicle["end"]] if "end" in vehicle else {}
    first = max(vehicle.get("departure", 0), start.get("earliest", 0), releases.pop(0)) + start.get("service_time", 0)
    leaves, rests = np.meshgrid(np.arange(first, HORIZON), [*range(pause["earliest"], pause["latest"] + 1), math.inf])
    clock, ends = np.where(rests >= leaves, leaves, math.inf), []
    for node, time in itertools.zip_longest(route, times):
        clock = clock + time + pause["duration"] * ((clock <= rests) & (rests < clock + time))
        if node is not None:
            ready = np.maximum(clock, releases.pop(0) if node in document["depots"] else 0)
            service, clock = nodes[node].get("service_time", 0), np.full_like(clock, math.inf)
            for opens, closes in windows_of(nodes[node]):
                begins = np.maximum(ready, opens)
                begins = np.where(begins + service > rests, np.maximum(begins, rests + pause["duration"]), begins)
                clock = np.minimum(clock, np.where(begins <= closes, begins + service, math.inf))
            ends.append(clock - service)
    has_rested = np.isfinite(rests) | (leaves >= pause["earliest"] + pause["duration"]) | (clock <= pause["latest"])
    is_back = clock <= min(vehicle.get("back_by", math.inf), closing.get("latest", math.inf))
    shifts = np.where(has_rested & is_back, clock - leaves, math.inf)
    longest = shifts.min() if vehicle.get("cost_per_time") else vehicle.get("max_shift", 1e9)
    return shifts.min(), leaves[shifts == shifts.min()].min(), ends[0][shifts <= longest].min(initial=math.inf)


def legs_of(document, route, vehicle):
    path = list(itertools.pairwise([vehicle.get("start"), *route, vehicle.get("end")]))
    times = [leg(document, "durations", *ends) / vehicle.get("speed_factor", 1) for ends in path]
    return [leg(document, "distances", *ends) for ends in path], times


def driven(document, route, row):
    """Return None for a route that breaks a rule."""
    vehicle = document["fleet"][row]
    if not (is_allowed(document, route, row) and loads_fit(document, route, vehicle)):
        return None
    lengths, times = legs_of(document, route, vehicle)
    duration = sum(times) + sum(document["nodes"][node].get("service_time", 0) for node in route)
    shift, departure, first_start = shortest_shift(document, route, vehicle, times)
    amounts = {"distance": sum(lengths), "driving_time": sum(times), "duration": duration, "shift": shift}
    if any(amount > vehicle.get(f"max_{key}", 1e9) for key, amount in amounts.items()):
        return None
    cost = vehicle.get("fixed_cost", 0) + vehicle.get("cost_per_distance", 1) * sum(lengths)
    cost += vehicle.get("cost_per_time", 0) * shift + vehicle.get("cost_per_driving_time", 0) * sum(times)
    return Driven(cost, duration, shift, departure, first_start)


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

    penalties = [penalty(nodes[stop]) for stop in skipped]
    if has_rewards:
        travel = -sum(nodes[stop]["reward"] for stop in stops_of(document) if stop not in skipped)
    else:
        travel = max([0] + [one.duration for one in routes]) if document["balance"] else sum(one.cost for one in routes)
    return penalties.count(math.inf), travel + sum(amount for amount in penalties if amount < math.inf)


def optimum(document):
    @cache
    def cheapest(stops, row):
        found = filter(None, (driven(document, route, row) for route in routes_over(document, stops)))
        return min(found, key=lambda one: one.duration if document["balance"] else one.cost, default=None)

    def plans(left, rows):
        if not left:
            yield (), ()
            return
        yield from ((routes, (left[0], *skipped)) for routes, skipped in plans(left[1:], rows))
        for row, vehicle in enumerate(document["fleet"]):
            has_vehicle = rows.count(row) < vehicle["count"] and len(rows) < document.get("vehicles", 9)
            for size in range(len(left) if has_vehicle else 0):
                for others in itertools.combinations(left[1:], size):
                    if route := cheapest((left[0], *others), row):
                        rest = tuple(stop for stop in left[1:] if stop not in others)
                        yield from (((route, *routes), skipped) for routes, skipped in plans(rest, (*rows, row)))

    return min(score(document, *plan) for plan in plans(stops_of(document), ()))


def assert_timetable_holds(document, route, vehicle, solution):
    """Replay the times that a solution gives for its one route."""
    (clock,), (arrivals,), (starts,), (waits,), (rest,), (shift,) = (
        solution[key] for key in ("departures", "arrivals", "starts", "waits", "breaks", "shifts")
    )
    pause, times = vehicle.get("break"), legs_of(document, route, vehicle)[1]
    resting = 0 if rest is None else pause["duration"]
    assert arrivals[-1] - clock == shift == solution["durations"][0] + sum(waits) + resting
    if rest is not None:
        assert max(clock, pause["earliest"]) <= rest <= pause["latest"]
    elif pause:
        assert clock >= pause["earliest"] + pause["duration"] or arrivals[-1] <= pause["latest"]
    for node, time, arrival, start in zip(route, times, arrivals, starts, strict=False):
        assert clock + time <= arrival <= start
        assert any(opens <= start <= closes for opens, closes in windows_of(document["nodes"][node]))
        clock = start + document["nodes"][node].get("service_time", 0)
        assert rest is None or clock <= rest or rest + resting <= start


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
            assert tuple(late[key][0] for key in ("costs", "durations", "shifts", "departures")) == expected[:4]
            assert (solution["costs"][0], solution["starts"][0][0]) == (expected.cost, expected.first_start), (
                route,
                row,
            )
            assert solution["shifts"][0] <= document["fleet"][row].get("max_shift", math.inf)
            assert not solution["waits"][0][0] or solution["breaks"][0] is not None
            for times in solution, late:
                assert_timetable_holds(document, route, document["fleet"][row], times)
    assert all(driven(document, route, row) for row, route in first_routes(instance, unservable))


def assert_optimal(document):
    result = agileopt.solve(agileopt.read("vrp", document), **THOROUGH)
    solution, (missing, best) = result.solution, optimum(document)
    routes = [driven(document, *one) for one in zip(solution["routes"], solution["vehicles"], strict=True) if one[0]]
    assert all(routes)
    left_out, objective = score(document, routes, solution["skipped"])
    unserved = [stop for stop in solution["skipped"] if score(document, routes, [stop])[0]]
    faults = [violation for violation in result.violations if " cannot be served: " not in violation]
    assert faults == [f"stop {stop} is not served" for stop in unserved]
    assert result.feasible == (left_out == 0)
    # A call at a depot before the first stop or after the last may do better than the brute force.
    may_reload = any("reloads" in vehicle for vehicle in document["fleet"])
    assert (left_out, objective) <= (missing, best) if may_reload else (left_out, objective) == (missing, best)
    assert result.objective == pytest.approx(-objective if "reward" in document["nodes"][1] else objective)


def combination(seed):
    chance = random.Random(seed)
    return {*chance.sample(RULES, chance.randint(2, 6)), *chance.sample(TIME_RULES, seed % 4)}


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
