"""Every rule, alone and combined, against a brute force that reads the JSON form by itself."""

import itertools
import math
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import agileopt

RULES = [
    "fleet",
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
    "kinds",
]
THOROUGH = {"runs": 4, "steps": 1500}
STOPS = range(1, 6)


def tiny(seed, rules):
    random = np.random.RandomState(seed)

    def draw(low, high):
        return int(random.randint(low, high + 1))

    points = random.randint(0, 5, (7, 2)) * 7  # some coincide
    nodes = [{"x": x, "y": y} for x, y in points.tolist()][: 7 if "end" in rules and "open" not in rules else 6]
    document = {"nodes": nodes, "capacity": draw(6, 14), "open": "open" in rules, "balance": "balance" in rules}
    if seed % 2:  # one-way, and with detours that are shorter
        document["distances"] = (random.randint(0, 40, (len(nodes),) * 2) * (1 - np.eye(len(nodes)))).tolist()
    document.update({"end": 6} if len(nodes) == 7 else {})
    document.update({"vehicles": draw(2, 3)} if rules & {"fleet", "balance", "rewards"} else {})
    document.update({"max_duration": draw(50, 110), "service_time": 3} if rules & {"shift", "rewards"} else {})
    document.update({"skip_cost": 4} if "skips" in rules else {})
    document.update({"pairs": [[4, 5, draw(0, 6)]]} if "pairs" in rules else {})
    for stop in STOPS:
        if stop < 4 or "pairs" not in rules:
            collects = rules & {"backhauls", "skips"} and stop in (2, 3)
            nodes[stop]["collection" if collects else "demand"] = draw(int(bool(collects)), 5)
        if "rewards" in rules:
            nodes[stop].update(reward=draw(0, 9), mandatory=draw(0, 7) == 0)
        if "windows" in rules:
            nodes[stop].update(earliest=(opens := draw(0, 50)), latest=opens + draw(15, 70))
        if "zones" in rules and draw(0, 1):
            nodes[stop]["zone"] = "ab"[draw(0, 1)]
    document["fleet"] = [{"count": 5}]
    if rules & {"zones", "kinds"}:
        document["fleet"] = [
            {"count": draw(1, 2), "capacity": draw(5, 14), "zone": zone if "zones" in rules else None} for zone in "ab"
        ]
    return document


def length_and_time(document, route, vehicle):
    """Return None for a route that breaks a rule."""
    nodes, capacity = document["nodes"], vehicle.get("capacity", document["capacity"])
    path = [0, *route] + ([] if document["open"] else [document.get("end", 0)])
    legs = [
        document["distances"][a][b]
        if "distances" in document
        else math.hypot(*(nodes[a][k] - nodes[b][k] for k in "xy"))
        for a, b in itertools.pairwise(path)
    ]
    collected, service = [nodes[stop].get("collection", 0) for stop in route], document.get("service_time", 0)
    load, clock, parcels = sum(nodes[stop].get("demand", 0) for stop in route), 0, {}
    for pickup, delivery, quantity in document.get("pairs", ()):
        if [stop for stop in route if stop in (pickup, delivery)] not in ([], [pickup, delivery]):
            return None
        parcels = {pickup: quantity, delivery: -quantity}
    if collected[0] or sorted(collected, key=bool) != collected or max(load, sum(collected)) > capacity:
        return None
    for stop, leg in zip(route, legs, strict=False):
        clock = max(clock + leg, nodes[stop].get("earliest", 0))
        load += parcels.get(stop, 0) - nodes[stop].get("demand", 0)
        in_zone = nodes[stop].get("zone") in (None, vehicle.get("zone"))
        if clock > nodes[stop].get("latest", math.inf) + 1e-9 or load > capacity or not in_zone:
            return None
        clock += service
    time = sum(legs) + service * len(route)
    return None if time > document.get("max_duration", math.inf) + 1e-9 else (sum(legs), time)


def optimum(document):
    """Return the fewest mandatory stops that a plan leaves out, and the best objective with that many."""
    nodes, balance = document["nodes"], document["balance"]

    @cache
    def cheapest(stops, kind):
        found = (length_and_time(document, route, document["fleet"][kind]) for route in itertools.permutations(stops))
        return min((one[balance] for one in found if one), default=math.inf)

    def plans(left, kinds):
        if not left:
            yield (), ()
            return
        yield from ((costs, (left[0], *skipped)) for costs, skipped in plans(left[1:], kinds))
        for kind, vehicle in enumerate(document["fleet"]):
            has_vehicle = kinds.count(kind) < vehicle["count"] and len(kinds) < document.get("vehicles", 9)
            for size in range(len(left) if has_vehicle else 0):
                for others in itertools.combinations(left[1:], size):
                    if (cost := cheapest((left[0], *others), kind)) < math.inf:
                        rest = tuple(stop for stop in left[1:] if stop not in others)
                        yield from (((cost, *costs), skipped) for costs, skipped in plans(rest, (*kinds, kind)))

    def score(costs, skipped):
        has_rewards = "reward" in nodes[1]
        fees = [
            math.inf
            if nodes[stop].get("mandatory")
            else 4 * nodes[stop]["collection"]
            if "skip_cost" in document and "collection" in nodes[stop]
            else 0
            if has_rewards
            else math.inf
            for stop in skipped
        ]
        rewards = sum(nodes[stop].get("reward", 0) for stop in STOPS if stop not in skipped)
        travel = -rewards if has_rewards else max(costs, default=0) if balance else sum(costs)
        return fees.count(math.inf), travel + sum(fee for fee in fees if fee < math.inf)

    missing, cost = min(itertools.starmap(score, plans(tuple(STOPS), ())))
    return missing, -cost if "reward" in nodes[1] else cost


def assert_optimal(document):
    result, (missing, best) = agileopt.solve(agileopt.read("vrp", document), **THOROUGH), optimum(document)
    assert result.feasible == (missing == 0)
    assert all("served" in violation for violation in result.violations), result.violations
    if not missing:
        assert result.objective == pytest.approx(best, abs=1e-6)


@pytest.mark.parametrize("rule", ["none", *RULES])
def test_each_rule_gives_the_optimum(rule):
    for seed in range(12):
        assert_optimal(tiny(seed, {rule}))


@settings(max_examples=300)
@given(seed=st.integers(0, 10**6), rules=st.sets(st.sampled_from(RULES), min_size=2, max_size=6))
def test_rules_combine(seed, rules):
    assert_optimal(tiny(seed, rules))


@pytest.mark.parametrize("method", ["greedy", "paper", "best"])
@pytest.mark.parametrize(
    "rules",
    ["", "shift,open", "backhauls", "skips,zones", "rewards", "pairs,windows", "balance", "windows,shift,zones,pairs"],
)
def test_every_method_keeps_the_rules_with_and_without_a_matrix(method, rules):
    for stops in 60, 450:
        instance = agileopt.read("vrp", agileopt.generate("vrp", 5, stops=stops, rules=rules))
        assert agileopt.solve(instance, runs=2, steps=300 if method == "best" else 2, method=method).violations == ()


def test_the_methods_rank_as_they_should():
    instance = agileopt.read("vrp", agileopt.generate("vrp"))
    greedy, paper, best = (
        agileopt.solve(instance, runs=runs, method=method).objective
        for method, runs in (("greedy", 1), ("paper", 300), ("best", 2))
    )
    assert greedy > paper > best


def test_too_small_a_fleet_serves_what_it_can_and_gives_only_certain_reasons():
    stops = [
        {"name": "heavy", "x": 1, "y": 0, "demand": 11},
        {"name": "far", "x": 90, "y": 0, "demand": 1},
        {"name": "early", "x": 9, "y": 0, "demand": 1, "latest": 5},
        {"name": "big", "x": 2, "y": 0, "demand": 9},
        *({"name": "small", "x": 3, "y": y, "demand": 3} for y in range(3)),
    ]
    document = {"nodes": [{"x": 0, "y": 0}, *stops], "capacity": 10, "vehicles": 1, "max_duration": 100}
    result = agileopt.solve(agileopt.read("vrp", document), **THOROUGH)
    assert not result.feasible and sorted(result.solution["routes"][0]) == [5, 6, 7]
    assert dict(zip(result.solution["skipped_names"], result.solution["reasons"], strict=True)) == {
        "heavy": "it is too heavy for any vehicle",
        "far": "it is too far for a shift",
        "early": "no vehicle can meet its window",
        "big": "no room was found",
    }


@pytest.mark.parametrize(("limit", "routes"), [(0.6, 1), (0.6 * (1 - 1e-8), 2)])
def test_a_route_at_its_limit_passes_and_one_just_past_it_does_not(limit, routes):
    distances = [[0, 0.1, 0.25], [0.25, 0, 0.2], [0.3, 9, 0]]
    for rule, nodes in ("max_duration", [{}] * 3), ("capacity", [{}, {"demand": 0.2}, {"demand": 0.4}]):
        instance = agileopt.read("vrp", {"nodes": nodes, "distances": distances, rule: limit})
        assert len(agileopt.solve(instance, **THOROUGH).solution["routes"]) == routes


@pytest.mark.parametrize("method", ["greedy", "paper", "best"])
def test_a_stop_that_fills_a_vehicle_to_within_rounding_is_served(method):
    nodes = [{"x": 0, "y": 0}, {"x": 1, "y": 0, "demand": 10 + 7e-9}, {"x": 2, "y": 0, "demand": 3}]
    result = agileopt.solve(agileopt.read("vrp", {"nodes": nodes, "capacity": 10}), runs=2, method=method)
    assert sorted(result.solution["routes"]) == [[1], [2]] and result.feasible


@pytest.mark.parametrize("rules", [{}, {"max_duration": 1e6}], ids=["loads alone", "ruled"])
@pytest.mark.parametrize("excess", [1e-6, 0.1])
def test_an_overload_that_would_pay_is_not_kept_and_does_not_stall_the_search(rules, excess):
    """Any two of the far stops just overfill a vehicle, and sharing one would save a long trip."""
    near = agileopt.generate("vrp", 3, stops=30)
    capacity, depot = near["capacity"], near["nodes"][0]
    far = [{"x": depot["x"] + 20_000, "y": depot["y"], "demand": capacity * (1 + excess) / 2}] * 4
    without, with_far = (
        agileopt.solve(agileopt.read("vrp", {**near, **rules, "nodes": near["nodes"] + more}), runs=2, steps=20_000)
        for more in ([], far)
    )
    assert with_far.feasible
    assert with_far.objective <= without.objective + 4 * 40_000


def test_routes_exchange_ends_too_long_for_a_step_to_put_back():
    """Two full vans swap sides halfway. Only their 40-stop ends, traded whole, mend that."""
    lanes = [[{"x": 100 * (1 + step), "y": side, "demand": 1} for step in range(80)] for side in (-3000, 3000)]
    document = {"nodes": [{"x": 0, "y": 0}, *lanes[0], *lanes[1]], "capacity": 80, "vehicles": 2, "open": True}
    instance = agileopt.read("vrp", document)
    crossed = [[*range(1, 41), *range(121, 161)], [*range(81, 121), *range(41, 81)]]
    result = agileopt.solve(instance, runs=2, steps=2000, start={"routes": crossed})
    assert sorted(result.solution["routes"]) == [list(range(1, 81)), list(range(81, 161))]


@pytest.mark.parametrize(
    ("change", "routes", "fault"),
    [
        ({}, [[1]], "stop 2 is not served"),
        ({}, [[1, 2], [2]], "visited 2 times"),
        ({}, [[1, 2, 0]], "a depot"),
        ({}, [[1], [2]], "only collects"),
        ({}, [[2, 1]], "delivers after it has collected"),
        ({"capacity": 3}, [[1, 2]], "collects 4"),
        ({"max_duration": 11}, [[1, 2]], "takes 12"),
        ({"departure": 8}, [[1, 2]], "reaches stop 1 at 11, after 10"),
        ({"back_by": 11}, [[1, 2]], "ends at 12"),
    ],
)
def test_the_checker_names_each_broken_rule(change, routes, fault):
    nodes = [{"x": 0, "y": 0}, {"x": 3, "y": 0, "demand": 2, "latest": 10}, {"x": 3, "y": 4, "collection": 4}]
    assert fault in " ".join(
        agileopt.check(agileopt.read("vrp", {"nodes": nodes, **change}), {"routes": routes}).violations
    )
