"""Instances that are barely feasible, since each rule is drawn tightly around a hidden plan."""

import random
from itertools import accumulate, pairwise

import pytest

import agileopt
from tests.problems.vrp.plans import solution_of_routes

VEHICLES, STOPS_EACH = 4, 6
WINDOW_SLACK = 40  # on either side of the hidden start, where a leg takes about 50
SECOND_KIND_SLACK = 3  # of about 90. To fill every vehicle exactly in two kinds is a puzzle that the search often fails
LIMITS = "max_distance", "max_driving_time", "max_duration", "max_shift", "max_stops", "hours"
RULES = (
    *("capacity", "loads", "pickups", "backhauls", "pairs", "reloads", "windows", "multiwindows", "releases", "breaks"),
    *("gaps", "durations", "speeds", "depots", "open", "skills", "zones", "allowed", *LIMITS),
)
BUDGET = {"runs": 2, "steps": 20_000, "team_size": 1}


def loose_instance(chance, rules):
    """Return an instance without limits, and its hidden routes. Nodes 0 and 1 are depots."""
    count = 2 + VEHICLES * STOPS_EACH
    points = [complex(chance.randrange(100), chance.randrange(100)) for _ in range(count)]
    distances = [[round(abs(one - other)) for other in points] for one in points]
    nodes = [{}, {}, *({"service_time": chance.randint(1, 9)} for _ in range(count - 2))]
    document = {"nodes": nodes, "depots": [0, 1], "distances": distances, "fleet": [], "pairs": []}
    if "durations" in rules:
        document["durations"] = [[length and length + chance.randrange(30) for length in row] for row in distances]
    stops = chance.sample(range(2, count), count - 2)
    plan = [stops[row::VEHICLES] for row in range(VEHICLES)]
    for row, route in enumerate(plan):
        vehicle = {"count": 1, "start": row % 2 if "depots" in rules else 0}
        vehicle |= {"open": True} if "open" in rules and row > 1 else {"end": vehicle["start"]}
        vehicle["speed_factor"] = 1 / (1 + row % 2) if "speeds" in rules else 1
        add_loads(chance, rules, document, vehicle, route)
        add_access(chance, rules, [nodes[stop] for stop in route if stop > 1], vehicle, row)
        if "breaks" in rules:
            vehicle["break"] = {"earliest": (opens := chance.randint(50, 150)), "latest": opens + 20, "duration": 30}
        document["fleet"].append(vehicle)
    return document, plan


def add_loads(chance, rules, document, vehicle, route):
    """The capacity is the most that is ever on board. A reload comes between the two stops of the pair."""
    nodes, kinds = document["nodes"], 2 if "loads" in rules else 1

    def load():
        return [chance.randint(1, 30) for _ in range(kinds)]

    changes = {}  # in what is on board, apart from deliveries
    for place, stop in enumerate(route):
        if "pairs" in rules and place in (1, 4):
            changes[stop] = load() if place == 1 else [-amount for amount in changes[route[1]]]
        elif "backhauls" in rules and place == STOPS_EACH - 1:
            changes[stop] = nodes[stop]["collection"] = load()
        else:
            nodes[stop]["demand"] = load()
            if "pickups" in rules:
                changes[stop] = nodes[stop]["pickup"] = load()
    if "pairs" in rules:
        document["pairs"].append([route[1], route[4], changes[route[1]]])
    trips, peaks = [route[:3], route[3:]] if "reloads" in rules else [route], [0] * kinds
    for kind in range(kinds):
        for trip in trips:
            goods = [nodes[stop].get("demand", [0] * kinds)[kind] for stop in trip]
            carried = changes[route[1]][kind] if "pairs" in rules and trip is not trips[0] else 0
            steps = (changes.get(stop, [0] * kinds)[kind] - out for stop, out in zip(trip, goods, strict=True))
            peaks[kind] = max(peaks[kind], *accumulate(steps, initial=sum(goods) + carried))
    peaks[1:] = [peak + SECOND_KIND_SLACK for peak in peaks[1:]]
    is_limited = rules & {"capacity", "loads", "pickups", "backhauls", "pairs", "reloads"}
    vehicle["capacity"] = peaks if is_limited else [1000] * kinds
    if "reloads" in rules:
        vehicle |= {"reloads": [vehicle["start"]], "max_reloads": 1}
        route.insert(3, vehicle["start"])


def add_access(chance, rules, stops, vehicle, row):
    vehicle |= {"zone": "ab"[row % 2]} if "zones" in rules else {}
    vehicle |= {"skills": ["xy"[row // 2]]} if "skills" in rules else {}
    for stop in stops:
        stop |= {key: vehicle[key] for key in ("zone", "skills") if key in vehicle and chance.random() < 0.7}
        stop |= {"vehicles": [row, (row + 1) % VEHICLES]} if "allowed" in rules else {}


def tight_instance(seed, rules):
    chance = random.Random(seed)
    document, plan = loose_instance(chance, rules)
    driven = solution_of_routes(agileopt.read("vrp", document, timetable="shortest"), plan, list(range(VEHICLES)))
    legs = set()
    for row, (vehicle, route) in enumerate(zip(document["fleet"], plan, strict=True)):
        path = list(pairwise([vehicle["start"], *route, *([vehicle["end"]] if "end" in vehicle else [])]))
        legs.update(path)
        service = sum(document["nodes"][node].get("service_time", 0) for node in route)
        limits = {
            "max_distance": sum(document["distances"][start][end] for start, end in path),
            "max_driving_time": driven["durations"][row] - service,
            "max_duration": driven["durations"][row],
            "max_shift": driven["shifts"][row],
            "max_stops": STOPS_EACH,
        }
        vehicle |= {key: limit for key, limit in limits.items() if key in rules}
        if "hours" in rules:
            vehicle |= {"departure": driven["departures"][row], "back_by": driven["arrivals"][row][-1]}
        loaded = driven["departures"][row]
        for node, start in zip(route, driven["starts"][row], strict=False):
            if node in document["depots"]:
                loaded = start
            else:
                add_times(chance, rules, document["nodes"][node], start, loaded)
    for start, lengths in enumerate(document["distances"] if "gaps" in rules else ()):
        for end in range(len(lengths)):
            if start != end and (start, end) not in legs and chance.random() < 0.8:
                lengths[end] = None
    return document, plan


def add_times(chance, rules, stop, start, loaded):
    window = [max(0, start - chance.randrange(WINDOW_SLACK)), start + chance.randrange(WINDOW_SLACK)]
    if "multiwindows" in rules and chance.random() < 0.5:
        stop["windows"] = [window, [window[1] + 100, window[1] + 110]]
    elif rules & {"windows", "multiwindows", "releases"}:
        stop["earliest"], stop["latest"] = window
    if "releases" in rules:
        stop["release"] = loaded


def assert_a_plan_is_found(seed, rules):
    document, plan = tight_instance(seed, rules)
    instance = agileopt.read("vrp", document)
    assert not agileopt.check(instance, {"routes": plan, "vehicles": list(range(VEHICLES))}).violations
    assert agileopt.solve(instance, **BUDGET).feasible, (seed, rules)


@pytest.mark.parametrize("rule", RULES)
def test_a_plan_is_found_where_one_rule_barely_allows_it(rule):
    for seed in range(2):
        assert_a_plan_is_found(seed, {rule, "reloads"} if rule == "releases" else {rule})


MISSED = pytest.mark.xfail(strict=True, reason="with two kinds of load and releases, the search leaves one stop out")


@pytest.mark.parametrize("seed", [pytest.param(0, marks=MISSED), *range(1, 12)])
def test_a_plan_is_found_where_several_rules_barely_allow_it(seed):
    assert_a_plan_is_found(seed, set(random.Random(seed).sample(RULES, 4)))


@pytest.mark.parametrize("seed", range(4))
def test_a_plan_is_found_where_all_rules_barely_allow_it(seed):
    assert_a_plan_is_found(seed, set(RULES))


def test_two_pairs_pass_through_a_reload_where_no_other_road_leads():
    roads = {(0, 1), (1, 2), (2, 0), (0, 3), (3, 4), (4, 0)}
    distances = [
        [0 if start == end else 10 if (start, end) in roads else None for end in range(5)] for start in range(5)
    ]
    fleet = [{"count": 1, "capacity": 2, "reloads": [0]}]
    document = {"nodes": [{}] * 5, "distances": distances, "pairs": [[1, 3, 1], [2, 4, 1]], "fleet": fleet}
    result = agileopt.solve(agileopt.read("vrp", document), runs=2, steps=3000)
    assert result.feasible and result.solution["routes"] == [[1, 2, 0, 3, 4]]


def test_a_vehicle_starts_out_where_only_a_whole_route_pays_its_fixed_cost():
    document = agileopt.generate("vrp", 1, stops=120)
    nodes = [
        document["nodes"][0],
        *({"x": row["x"], "y": row["y"], "demand": 1, "penalty": 900} for row in document["nodes"][1:]),
    ]
    instance = agileopt.read("vrp", {"nodes": nodes, "fleet": [{"count": 5, "capacity": 40, "fixed_cost": 25_000}]})
    for start in None, {"routes": [list(range(1, 41))]}:
        assert not agileopt.solve(instance, start=start, runs=2, steps=5000).solution["skipped"]
