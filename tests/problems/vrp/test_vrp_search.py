"""The search on generated instances and on cases that are hard for it."""

import pytest

import agileopt
from agileopt.problems.vrp.generate import RULES

THOROUGH = {"runs": 4, "steps": 1500}


@pytest.mark.parametrize("method", ["greedy", "paper", "best"])
@pytest.mark.parametrize(
    "rules",
    ["", "shift,open", "backhauls", "skips,zones", "rewards", "pairs,windows", "balance", "windows,shift,zones,pairs"],
)
def test_every_method_keeps_the_rules_with_and_without_a_matrix(method, rules):
    for stops in 60, 450:
        instance = agileopt.read("vrp", agileopt.generate("vrp", 5, stops=stops, rules=rules))
        assert agileopt.solve(instance, runs=2, steps=300 if method == "best" else 2, method=method).violations == ()


@pytest.mark.parametrize("stops", [60, 450])
@pytest.mark.parametrize(
    "rules",
    [
        "depots,costs,skills,limits",
        "loads,pickups,backhauls,pairs",
        "multiwindows,breaks,max_shift,costs",
        "reloads,releases,loading,windows,depots",
        ",".join(rule for rule in RULES[: RULES.index("overtime")] if rule not in ("rewards", "balance")),
        "overtime,order,groups,late,setups,rests,pauses,profiles,longest",
    ],
)
def test_the_search_serves_every_stop_under_the_rules_of_a_real_fleet(rules, stops):
    instance = agileopt.read("vrp", agileopt.generate("vrp", 5, stops=stops, rules=rules))
    assert agileopt.solve(instance, runs=2, steps=300).violations == ()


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
@pytest.mark.parametrize("rules", [{}, {"max_duration": 1e6}, {"max_stops": 9, "reloads": True, "max_reloads": 0}])
def test_a_stop_is_served_if_it_fits_to_within_the_tolerance_and_else_is_too_heavy(rules, method):
    stops = [{"x": 1, "y": 0, "demand": demand} for demand in (10 + 7e-9, 3, 10 + 13e-9)]
    instance = agileopt.read("vrp", {"nodes": [{"x": 0, "y": 0}, *stops], "capacity": 10, **rules})
    result = agileopt.solve(instance, runs=2, method=method)
    assert sorted(result.solution["routes"]) == [[1], [2]]
    assert result.violations == ("stop 3 cannot be served: it is too heavy for any vehicle", "stop 3 is not served")


def test_a_stop_that_fills_a_vehicle_to_within_the_tolerance_does_not_stall_the_search():
    document = agileopt.generate("vrp", 3, stops=30)
    document["nodes"].append({"x": 0, "y": 0, "demand": document["capacity"] * (1 + 7e-10)})
    instance = agileopt.read("vrp", document)
    result = agileopt.solve(instance, **THOROUGH)
    assert result.feasible and result.objective < agileopt.solve(instance, method="greedy").objective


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
