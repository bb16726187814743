"""Uncertain travel times: the chances beside a plain simulation, and plans that keep a least chance."""

import math
from itertools import permutations

import numpy as np
import pytest

import agileopt
from agileopt import InputError, Session

DAYS = 100_000


def simulated(document, route, departure, spread):
    """Return each stop's chance, for straight lines at speed 1."""
    nodes, random, variance = document["nodes"], np.random.default_rng(7), math.log1p(spread**2)
    clock, chances = np.full(DAYS, float(departure)), []
    for start, end in zip([0, *route], route, strict=False):
        node = nodes[end]
        leg = math.dist(*((one["x"], one["y"]) for one in (nodes[start], node)))
        clock = clock + leg * random.lognormal(-variance / 2, math.sqrt(variance), DAYS)
        windows = node.get("windows") or [(node.get("earliest", 0), node.get("latest", math.inf))]
        chances.append(float(np.mean(clock <= windows[-1][1])))
        starts = clock.copy()
        for opens, closes in reversed(windows):
            starts = np.where(clock <= closes, np.maximum(clock, opens), starts)
        clock = starts + node.get("service_time", document.get("service_time", 0))
    return chances


def all_simulated(document, solution, spread):
    routes = zip(solution["routes"], solution["departures"], strict=True)
    return [chance for route, departure in routes for chance in simulated(document, route, departure, spread)]


def reported(solution):
    return [chance for route in solution["on_time"] for chance in route]


def tight(seed, stops, rules="windows"):
    document = agileopt.generate("vrp", seed, stops=stops, route_length=8, rules=rules)
    for node in document["nodes"][1:]:
        if "latest" in node:
            node["latest"] = max(
                node["earliest"] + 350, 1.9 * math.dist(*((n["x"], n["y"]) for n in (node, document["nodes"][0])))
            )
    return document


@pytest.mark.parametrize("rules", ["windows", "windows,max_shift", "multiwindows", "windows,releases"])
@pytest.mark.parametrize("spread", [0.1, 0.6])
def test_the_chances_agree_with_a_plain_simulation(rules, spread):
    document = tight(1, 30, rules)
    solution = agileopt.solve(agileopt.read("vrp", document, travel_spread=spread), runs=1, steps=300).solution
    assert list(map(len, solution["on_time"])) == list(map(len, solution["routes"]))
    assert reported(solution) == pytest.approx(all_simulated(document, solution, spread), abs=0.02)
    assert min(reported(solution)) < 0.99 or spread < 0.5


def test_a_spread_alone_changes_no_route_and_no_spread_adds_no_key():
    plain, certain, uncertain = (
        agileopt.solve(agileopt.read("vrp", tight(2, 20), travel_spread=spread), runs=1, steps=100)
        for spread in (None, 0, 0.3)
    )
    assert "on_time" not in plain.solution
    assert set(reported(certain.solution)) == {1}
    assert (uncertain.solution["routes"], uncertain.objective) == (plain.solution["routes"], plain.objective)


def test_a_break_and_a_vehicle_s_speed_count_in_the_chance():
    nodes = [{"x": 0, "y": 0}, {"x": 200, "y": 0, "latest": 150}]
    fleet = [{"speed_factor": 2, "break": {"earliest": 10, "latest": 20, "duration": 30}, "back_by": 1000}]
    instance = agileopt.read("vrp", {"nodes": nodes, "fleet": fleet, "travel_spread": 0.3})
    variance = math.log1p(0.09)
    expected = 0.5 * math.erfc(-(math.log(120 / 100) + variance / 2) / math.sqrt(2 * variance))
    assert agileopt.solve(instance, runs=1, steps=5).solution["on_time"] == [[pytest.approx(expected, abs=0.015)]]


@pytest.mark.parametrize(("seed", "spread", "wanted"), [(1, 0.3, 0.95), (2, 0.2, 0.99), (3, 0.6, 0.8), (4, 0.3, 0.9)])
@pytest.mark.parametrize("rules", ["windows", "windows,max_shift,releases"])
def test_every_stop_gets_the_chance_that_is_asked_for(seed, spread, wanted, rules):
    document = tight(seed, 50, rules.replace(",releases", ""))
    for node in document["nodes"][1::3] if "releases" in rules else ():
        node["release"] = max(0, node["earliest"] - 2500)
    plain = agileopt.solve(agileopt.read("vrp", document, travel_spread=spread), runs=1, steps=2000)
    result = agileopt.solve(agileopt.read("vrp", document, travel_spread=spread, on_time=wanted), runs=1, steps=2000)
    assert result.feasible and not result.warnings and result.solution["at_risk"] == []
    assert min(all_simulated(document, result.solution, spread)) >= wanted - 0.005 > min(reported(plain.solution))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_a_tiny_plan_is_as_cheap_as_brute_force_finds_with_a_little_more_chance(seed):
    document = tight(seed, 4)
    nodes, costs = document["nodes"], {}
    for route in (route for size in range(1, 5) for route in permutations(range(1, 5), size)):
        if (
            min(simulated(document, route, 0, 0.3)) >= 0.965
            and agileopt.check(
                agileopt.read("vrp", {**document, "nodes": [nodes[0], *(nodes[one] for one in route)]}),
                {"routes": [list(range(1, len(route) + 1))]},
            ).feasible
        ):
            points = [(nodes[one]["x"], nodes[one]["y"]) for one in (0, *route, 0)]
            costs[frozenset(route)] = min(
                costs.get(frozenset(route), math.inf), sum(map(math.dist, points, points[1:]))
            )
    best = {frozenset(): 0.0}
    for _ in range(4):
        for done, cost in list(best.items()):
            for stops in (stops for stops in costs if not stops & done):
                best[done | stops] = min(best.get(done | stops, math.inf), cost + costs[stops])
    result = agileopt.solve(agileopt.read("vrp", document, travel_spread=0.3, on_time=0.95), runs=2, steps=300)
    assert result.feasible and result.objective <= best[frozenset(range(1, 5))] + 1e-6


def test_the_simulation_mends_what_the_estimate_does_not_know():
    document = {**tight(5, 25), "break": {"earliest": 1200, "latest": 1800, "duration": 250}}
    result = agileopt.solve(agileopt.read("vrp", document, travel_spread=0.3, on_time=0.95), runs=1, steps=500)
    assert result.feasible and min(reported(result.solution)) >= 0.943


def test_the_checker_refuses_a_plan_that_is_too_risky():
    nodes = [{"x": 0, "y": 0}, {"x": 100, "y": 0}, {"name": "Far", "x": 100, "y": 100, "latest": 250}]
    instance = agileopt.read("vrp", {"nodes": nodes, "travel_spread": 0.3, "on_time": 0.95})
    assert agileopt.check(instance, {"routes": [[2, 1]]}).feasible
    (fault,) = agileopt.check(instance, {"routes": [[1, 2]]}).violations
    assert fault.startswith("route 1 is on time at Far with a chance of about 0.8")


def test_a_stop_that_is_too_risky_even_alone_is_named():
    nodes = [{"x": 0, "y": 0}, {"name": "Far", "x": 100, "y": 0, "latest": 110}, {"x": 5, "y": 5}]
    result = agileopt.solve(
        agileopt.read("vrp", {"nodes": nodes, "travel_spread": 0.3, "on_time": 0.9}), runs=1, steps=20
    )
    assert result.solution["routes"] == [[2]]
    assert "Far cannot be served: not even a vehicle that drives straight there is on time" in result.violations[0]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"on_time": 0.9}, "travel_spread"),
        ({"travel_spread": 0.3, "on_time": 95}, "on_time"),
        ({"travel_spread": -1}, "travel_spread"),
    ],
)
def test_a_bad_setting_is_refused_by_name(keys, words):
    with pytest.raises(InputError, match=words):
        agileopt.read("vrp", {**tight(0, 3), **keys})


def test_a_table_of_settings_states_both(workbook):
    stops = [["Name", "x", "y", "Latest"], ["Depot", 0, 0, ""], ["A", 10, 0, 30]]
    instance = agileopt.read("vrp", workbook(stops=stops, settings=[["Travel spread", "30%"], ["On time", 0.95]]))
    assert (instance.travel_spread, instance.on_time, instance.warnings) == (pytest.approx(0.3), 0.95, ())


def test_reports_mark_the_stops_at_risk(tmp_path):
    nodes = [
        {"x": 0, "y": 0},
        {"name": "Near", "x": 5, "y": 0, "latest": 500},
        {"name": "Far", "x": 100, "y": 0, "latest": 105},
    ]
    result = agileopt.solve(agileopt.read("vrp", {"nodes": nodes, "travel_spread": 0.3}), runs=1, steps=20)
    result.write(tmp_path / "plan.csv")
    marked = [line for line in (tmp_path / "plan.csv").read_text().splitlines() if "at risk" in line]
    assert result.solution["at_risk"] == [2] and len(marked) == 1 and "Far" in marked[0]
    assert any("at risk" in line and "Far" in line for line in result.summary().splitlines())


def test_a_session_keeps_the_chance_through_new_orders_and_a_restart():
    document = tight(6, 45)
    later = document["nodes"][-5:]
    live = Session(agileopt.read("vrp", {**document, "nodes": document["nodes"][:-5]}, travel_spread=0.3, on_time=0.95))
    live.solve(runs=1, steps=500)
    for order in later:
        live = Session.load(live.to_dict())
        live.update(add_stops=[order])
        result = live.solve(runs=1, steps=100)
        assert result.feasible and min(all_simulated(document, result.solution, 0.3)) >= 0.945


def test_goods_on_board_are_delivered_at_any_risk_with_a_warning():
    nodes = [
        {"x": 0, "y": 0},
        {"x": 10, "y": 0, "demand": 1, "latest": 30},
        {"name": "Far", "x": 110, "y": 0, "demand": 1, "latest": 200},
    ]
    live = Session(agileopt.read("vrp", {"nodes": nodes, "travel_spread": 0.3, "on_time": 0.95}))
    (name,) = live.solve(runs=1, steps=50).solution["vehicle_names"]
    live.update(now=20, vehicles={name: {"at": 1, "free_at": 95}})
    result = live.solve(runs=1, steps=50)
    assert result.feasible and result.solution["routes"] == [[1, 2]] and result.solution["at_risk"] == [2]
    assert any("below 0.95 at Far" in warning for warning in result.warnings)


def test_omnichannel_routing_with_a_fleet_takes_both():
    document = agileopt.generate("ocvrp", 4, stores=3, customers=8, rules="windows,fleet")
    live = Session(agileopt.read("ocvrp", document, travel_spread=0.2, on_time=0.9))
    result = live.solve(runs=1, steps=300)
    assert result.feasible and min(reported(result.solution)) >= 0.89 and "On time" in result.summary()
    saved = live.to_dict()["instance"]
    assert (saved["travel_spread"], saved["on_time"]) == (0.2, 0.9)
    with pytest.raises(InputError, match="sigma"):
        agileopt.read("ocvrp", agileopt.generate("ocvrp"), travel_spread=0.2, sigma=1, max_duration=900)
