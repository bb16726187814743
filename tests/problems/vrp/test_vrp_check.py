"""What the checker, the timetable and the reasons for unserved stops say, on cases worked out by hand."""

import re

import pytest

import agileopt
from agileopt.problems.vrp.check.reasons import obstacles
from agileopt.problems.vrp.generate import RULES
from agileopt.problems.vrp.model.plan import plan_of_rows
from agileopt.problems.vrp.search.first import first_routes
from tests.problems.vrp.plans import solution_of_routes


def triangle(first=None, second=None, depot=None, **rules):
    """The legs of the route [1, 2] are 3, 4 and 5."""
    places = [{"x": 0, "y": 0}, {"x": 3, "y": 0}, {"x": 3, "y": 4}]
    nodes = [place | (keys or {}) for place, keys in zip(places, (depot, first, second), strict=True)]
    return agileopt.read("vrp", {"nodes": nodes, **rules})


def pause(earliest, latest, duration):
    return {"break": {"earliest": earliest, "latest": latest, "duration": duration}}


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
        ({"max_distance": 11}, [[1, 2]], "covers a distance of 12"),
        ({"max_driving_time": 11}, [[1, 2]], "drives for 12"),
        ({"max_stops": 1}, [[1, 2]], "has 2 stops"),
        ({"max_shift": 11}, [[1, 2]], "has a shift of 12"),
        ({"back_by": 13, **pause(4, 5, 2)}, [[1, 2]], "ends at 14, after 13, with its break at 4"),
        ({"reloads": True}, [[1, 0, 2]], "on trip 2 only collects"),
        ({"reloads": True}, [[1, 2], [0]], "route 2 has no stop"),
        ({"max_reloads": 1}, [[0, 1, 2, 0]], "has 2 reloads"),
        ({"depot": {"service_time": 8}}, [[1, 2]], "reaches stop 1 at 11"),
        ({"second": {"release": 8}}, [[1, 2]], "reaches stop 1 at 11"),
        ({"second": {"skills": ["lift"]}}, [[1, 2]], 'lacks the skill "lift"'),
        ({"second": {"vehicles": []}}, [[1, 2]], "which may not serve it"),
        ({"second": {"pickup": 6}, "capacity": 5}, [[2, 1]], "carries 8"),
    ],
)
def test_the_checker_names_each_broken_rule(change, routes, fault):
    instance = triangle(**{"first": {"demand": 2, "latest": 10}, "second": {"collection": 4}, **change})
    assert fault in " ".join(agileopt.check(instance, {"routes": routes}).violations)


def test_an_overload_names_its_kind_of_load():
    instance = triangle({"demand": [1, 2]}, {"demand": [1, 2]}, capacity=[5, 3], load_names=["kg", "pallets"])
    assert "carries 4 pallets, and the capacity is 3" in agileopt.check(instance, {"routes": [[1, 2]]}).violations[0]


def test_routes_without_vehicles_get_the_cheapest_rows_that_suit_and_empty_routes_cost_nothing():
    fleet = [{"fixed_cost": 100, "capacity": 9}, {"fixed_cost": 50, "capacity": 1}, {"fixed_cost": 7, "capacity": 1}]
    result = agileopt.check(triangle({"demand": 1}, {"demand": 5}, fleet=fleet), {"routes": [[1], [], [2]]})
    assert result.feasible and result.objective == 7 + 6 + 100 + 10


def test_a_vehicle_leaves_late_enough_for_a_later_window_that_spares_it_the_wait():
    instance = triangle({"windows": [[0, 5], [40, 44]]}, {"earliest": 50}, timetable="shortest")
    solution = solution_of_routes(instance, [[1, 2], []], [0, 0])
    assert solution["routes"] == [[1, 2]]  # a vehicle that neither has left nor has a stop is not listed
    assert (solution["departures"], solution["shifts"], solution["costs"]) == ([41], [14], [12])
    assert (solution["arrivals"], solution["starts"], solution["waits"]) == ([[44, 48, 55]], [[44, 50]], [[0, 2]])


def test_a_break_is_taken_during_a_wait_where_it_can_be():
    solution = solution_of_routes(triangle({"latest": 3}, {"earliest": 20}, **pause(0, 15, 10)), [[1, 2]], [0])
    assert (solution["breaks"], solution["shifts"], solution["waits"]) == ([7], [25], [[0, 3]])


@pytest.mark.parametrize(("excess", "is_feasible"), [(4e-10, True), (1e-8, False)])
def test_a_shift_is_as_tolerant_as_the_clock_at_which_it_ends(excess, is_feasible):
    instance = triangle({"latest": 1e6}, {"earliest": (1e6 + 10) * (1 + excess)}, max_shift=18)
    assert agileopt.check(instance, {"routes": [[1, 2]]}).feasible == is_feasible


@pytest.mark.parametrize(("latest", "count"), [(3, 1), (30, 0)])
def test_a_day_that_runs_past_max_duration_by_waiting_gets_a_warning(latest, count):
    instance = triangle({"latest": latest}, {"earliest": 20}, max_duration=15, timetable="shortest")
    warnings = plan_of_rows(instance, [[1, 2]], [0]).warnings()
    assert len(warnings) == count and all("lasts 25" in text and "max_shift" in text for text in warnings)


@pytest.mark.parametrize(
    ("second", "rules", "reason"),
    [
        ({"skills": ["lift"]}, {}, "skills"),
        ({"vehicles": [1]}, {"fleet": [{}, {"count": 0}]}, "allowed"),
        ({"demand": [1, 9]}, {"capacity": [5, 5], "load_names": ["kg", "pallets"]}, "load of pallets"),
        ({"demand": [4, 4]}, {"fleet": [{"capacity": [5, 1]}, {"capacity": [1, 5]}]}, "room for its load"),
        ({"pickup": 9}, {"capacity": 5}, "too heavy"),
        ({"collection": 1}, {"max_stops": 1}, "enough stops"),
        ({}, {"max_distance": 9}, "max_distance"),
        ({}, {"max_driving_time": 9}, "max_driving_time"),
        ({}, {"max_shift": 9}, "too far for a shift"),
        ({"release": 6, "latest": 10}, {}, "released too late"),
        ({"windows": [[0, 4], [20, 30]]}, {"back_by": 24}, "window"),
        ({"latest": 6}, {"depot": {"service_time": 2}}, "window"),
    ],
)
def test_a_stop_that_no_vehicle_can_serve_gets_its_reason(second, rules, reason):
    found = obstacles(triangle(None, second, **rules))
    assert list(found) == [2] and reason in found[2]


def test_a_pair_whose_windows_are_a_shift_apart_gets_its_reason():
    found = obstacles(triangle({"latest": 5}, {"earliest": 50}, pairs=[[1, 2, 1]], max_shift=40))
    assert found == dict.fromkeys([1, 2], "the wait between stop 1 and stop 2 is too long for a shift")


@pytest.mark.parametrize("fleet", [[{"reloads": [1]}], [{}, {"start": 1}]], ids=["reload", "start"])
def test_a_nearer_depot_lifts_the_reason_of_a_late_release(fleet):
    late = {"release": 6, "latest": 10}
    assert list(obstacles(triangle(None, late))) == [2] and not obstacles(triangle(None, late, fleet=fleet))


@pytest.mark.parametrize(
    "rules", [*RULES, ",".join(rule for rule in RULES[: RULES.index("overtime")] if rule != "rewards")]
)
def test_generated_stops_can_be_served_and_the_first_routes_keep_the_rules(rules):
    instance = agileopt.read("vrp", agileopt.generate("vrp", 1, stops=60, rules=rules))
    rows, routes = zip(*first_routes(instance, ()), strict=True)
    violations = agileopt.check(instance, solution_of_routes(instance, list(routes), list(rows))).violations
    assert all("is not served" in violation for violation in violations)
    assert rules == "rewards" or not obstacles(instance)  # with rewards, the shift is meant to be short


@pytest.mark.parametrize(
    ("name", "rounding", "scale"),
    [
        ("depots-PR11A", "none", 1000),
        ("mixed-X115-HVRP", "none", 0.01),  # the instance states its costs in hundredths
        ("prizes-C1_10_2", "dimacs", 10),
        ("sites-PR02", "none", 1000),
        ("trips-C201R0.25", "dimacs", 10),
        ("windows-C1_10_1", "dimacs", 1),
    ],
)
def test_a_published_solution_is_feasible_at_its_published_cost(public_instances, name, rounding, scale):
    solution = public_instances / "vrp" / f"{name}.sol"
    result = agileopt.check(agileopt.read("vrp", solution.with_suffix(".vrp"), rounding=rounding), solution)
    cost = float(re.search(r"Cost:? +([\d.]+)", solution.read_text())[1])
    assert not result.violations and result.objective == pytest.approx(cost / scale, rel=1e-5)
