"""What a dispatcher sees and decides: slack, ids, routes, locks, closed roads, previews and undo."""

import json

import numpy as np
import pytest

import agileopt
from agileopt import InputError
from agileopt.live import undo
from tests.problems.vrp.simulator import DispatchedDay
from tests.problems.vrp.test_vrp_live import DEPOT, by_van, east_and_west, opened, reasons, reloaded, solved, stop

MORNING_AND_AFTERNOON = [
    stop("A", 10, earliest="8:00", latest="10:00"),
    stop("B", 20, earliest="14:00", latest="16:00"),
]


@pytest.mark.parametrize(
    ("rules", "departure", "slack"),
    [
        ({}, 480, [110, 120]),
        ({"max_shift": 300}, 560, [30, 0]),
        ({"cost_per_time": 1}, 590, [0, 120]),
        ({"timetable": "shortest"}, 590, [0, 120]),
    ],
)
def test_a_van_leaves_as_early_as_its_cost_and_its_shift_allow(rules, departure, slack):
    solution = solved(opened(MORNING_AND_AFTERNOON, [[1, 2]], vans=1, departure="8:00", **rules)).solution
    assert (solution["departures"], solution["starts"]) == ([departure], [[departure + 10, 840]])
    assert solution["slack"] == [slack]


def test_a_van_does_not_wait_at_its_first_stop():
    solution = solved(opened([stop("A", 10, earliest=100), stop("B", 20, earliest=500)], [[1, 2]])).solution
    assert (solution["departures"], solution["waits"], solution["slack"]) == ([90], [[0, 390]], [[None, None]])


@pytest.mark.parametrize("seed", range(3))
def test_a_delay_of_the_slack_keeps_every_window_and_a_longer_one_does_not(seed):
    document = agileopt.generate("vrp", seed, stops=25, rules="windows")
    solution = agileopt.solve(agileopt.read("vrp", document), runs=1, steps=20).solution
    for route, arrivals, starts, slack in zip(
        *map(solution.get, ("routes", "arrivals", "starts", "slack")), strict=True
    ):
        latest, legs = [document["nodes"][node]["latest"] for node in route], np.subtract(arrivals[1:], starts)
        for first, spare in enumerate(slack):
            clock, lateness = starts[first] + spare, []
            for index in range(first, len(route)):
                clock = max(clock, starts[index])
                lateness.append(clock - latest[index])
                clock += legs[index]
            assert max(lateness) == pytest.approx(0, abs=1e-6)


def test_a_route_takes_its_stops_from_other_vans_and_a_lock_keeps_them():
    session = east_and_west(capacity=9)
    result = solved(session, vehicles={"Van 1": {"route": ["Z", "A"], "locked": True}})
    assert by_van(result)["Van 1"][:2] == ["Z", "A"] and result.feasible
    assert by_van(solved(reloaded(session)))["Van 1"][:2] == ["Z", "A"]
    assert solved(session, vehicles={"Van 1": {"locked": False}}).objective == 120


def test_other_stops_may_follow_locked_ones():
    session = opened([stop("A", 10), stop("B", 20)], [[2, 1]], vans=1)
    result = solved(session, vehicles={"Van": {"locked": True}}, add_stops=[stop("New", 25)])
    assert by_van(result) == {"Van": ["B", "A", "New"]}


def test_a_route_that_is_not_locked_is_only_the_next_solves_start():
    session = east_and_west()
    session.update(vehicles={"Van 1": {"route": ["X", "B", "C"]}, "Van 2": {"route": ["A", "Y", "Z"]}})
    assert session.plan["routes"] == [[4, 2, 3], [1, 5, 6]]
    assert solved(session).objective == 120


def test_a_locked_route_that_breaks_a_window_is_not_called_feasible():
    session = opened([stop("A", 10, latest=15), stop("B", 20)], [[1, 2]])
    result = solved(session, vehicles={"Van 1": {"route": ["B", "A"], "locked": True}})
    assert by_van(result) == {"Van 1": ["B", "A"]} and result.violations == ("route 1 reaches A at 30, after 15",)


@pytest.mark.parametrize(
    ("before", "route", "cause"),
    [
        ({"now": 5}, ["Z"], "the goods for Z are on Van 2"),
        ({"now": 5}, ["X"], "Van 2 is on its way to X"),
        ({"now": 15}, ["X"], "X has been served"),
        ({"now": 5, "add_stops": [stop("New", 1)]}, ["New"], "Van 1 has left without the goods for New"),
        ({"vehicles": {"Van 2": {"locked": True}}}, ["Y"], "Y is locked on Van 2"),
        ({"vehicles": {"Van 1": {"out_of_service": True}}}, ["A"], "Van 1 is out of service"),
        ({}, ["A", "A"], "A is listed twice"),
        ({}, ["A", "Depot", "B"], "Van 1 may not reload there"),
    ],
)
def test_a_route_that_cannot_be_driven_is_refused_with_the_reason(before, route, cause):
    session = east_and_west()
    session.update(**before)
    saved = session.to_dict()
    for call in session.preview, session.update:
        with pytest.raises(InputError, match=cause):
            call(vehicles={"Van 1": {"route": route}})
    assert session.to_dict() == saved


def test_a_preview_gives_the_cost_the_lateness_and_the_broken_rules_and_changes_nothing():
    session = opened([stop("A", 10, latest=15), stop("B", 20), stop("X", -10)], [[1, 2], [3]])
    saved, preview = session.to_dict(), session.preview(vehicles={"Van 1": {"route": ["X", "A", "B"]}})
    assert (preview.feasible, preview.cost, preview.cost_change, preview.lateness) == (False, 60, 0, 15)
    assert preview.violations == ("route 1 reaches A at 30, after 15",) and session.to_dict() == saved


def test_undo_brings_back_the_plan_and_ends_after_the_stated_number():
    session, states = east_and_west(), []
    for number in range(undo.MOST_UPDATES + 2):
        states.append(session.to_dict())
        solved(session, now=number, add_stops=[stop(f"New {number}", number, demand=0)])
    for state in states[:1:-1]:
        session.undo()
        assert session.to_dict() == state
    with pytest.raises(InputError, match="the last 20"):
        session.undo()


def test_an_id_outlasts_cancellations_and_a_save_and_tells_equal_names_apart():
    session = opened([stop("Shop", 10), stop("Shop", 20), stop("Shop", 30)], [[1, 2, 3]], vans=1)
    first, second, third = solved(session, vehicles={"Van": {"locked": True}}).solution["ids"][0]
    assert solved(session, cancel_stops=[first]).solution["ids"] == [[second, third]]
    session = reloaded(session)
    result = solved(session, cancel_stops=[third], change_stops={second: {"x": 25}}, add_stops=[stop("Shop", 5)])
    assert result.objective == 50 and result.solution["ids"][0][0] == second
    assert result.solution["ids"][0][1] not in (first, second, third)
    assert solved(session, served=[second]).solution["fixed"] == [1]
    with pytest.raises(InputError, match=first):
        session.update(cancel_stops=[first])


def test_a_name_that_looks_like_an_id_is_no_other_stops_id():
    session = opened([stop("id:2", 10), stop("B", 20)], [[1, 2]])
    assert by_van(solved(session, cancel_stops=["id:2"])) == {"Van 1": ["B"]}


def test_a_limit_on_vehicles_keeps_the_one_with_a_skill_once_the_clock_runs():
    fleet = [{"name": "Large", "count": 2, "capacity": 9}, {"name": "Small", "capacity": 2, "skills": ["cold"]}]
    session = opened([stop("A", 10)], fleet=fleet, vehicles=2)
    solved(session)
    result = solved(session, now=1, add_stops=[stop("Ice", -5, skills=["cold"])])
    assert result.feasible and by_van(result)["Small"] == ["Ice"]
    assert not solved(session, now=2, add_stops=[stop("Third", 0, 5)]).feasible


def with_one_road():
    document = {
        "nodes": [{"name": "Depot"}, {"name": "A"}],
        "distances": [[0, 10], [10, 0]],
        "durations": [[0, 30], [30, 0]],
    }
    return agileopt.Session(agileopt.read("vrp", document), backend="numpy")


@pytest.mark.parametrize("reopening", [{"travel_times": [["Depot", "A", 30]]}, {"restore_legs": [["Depot", "A"]]}])
def test_a_reopened_road_has_its_old_length(reopening):
    session = with_one_road()
    assert "closed" in reasons(solved(session, travel_times=[["Depot", "A", None]]))["A"]
    result = solved(reloaded(session), **reopening)
    assert result.objective == 20 and result.solution["durations"] == [60]


def test_only_a_changed_leg_can_be_restored():
    with pytest.raises(InputError, match="no update has changed the leg from Depot to A"):
        with_one_road().update(restore_legs=[["Depot", "A"]])


def test_a_stop_can_be_pinned_to_one_vehicle_of_a_row(write):
    session = opened([stop("A", 10, vehicles=["Van 2"]), stop("B", 11, vehicles=["Van 3"])], vans=3)
    assert by_van(solved(reloaded(session))) == {"Van 2": ["A"], "Van 3": ["B"]}
    assert not agileopt.check(session.instance, {"routes": [[1], [2]], "vehicle_names": ["Van 1", "Van 3"]}).feasible
    stops, fleet = write("name,x,y,vehicles\ndepot,0,0,\nA,1,1,Van 2\n"), write("name,count\nVan,3\n", "fleet.csv")
    assert by_van(agileopt.solve(agileopt.read("vrp", stops, fleet=fleet), runs=1, steps=5)) == {"Van 2": ["A"]}


def test_stops_that_are_added_to_a_matrix_leave_earlier_states_as_they_were():
    session = with_one_road()
    solved(session)

    def added(name, length):
        legs = {"leaving": [length, length], "arriving": [length, length]}
        return {"add_stops": [{"name": name, "distances": legs, "durations": legs}]}

    session.update(**added("Near", 6))
    near, saved = session.instance, json.dumps(session.to_dict())
    session.undo()
    assert solved(session, **added("Far", 50)).objective == 110
    assert agileopt.solve(near, runs=1, steps=5).objective == 22
    assert agileopt.Session(near).to_dict()["instance"] == json.loads(saved)["instance"]


@pytest.mark.parametrize("rules", ["windows", "windows,reloads", "pairs"])
def test_a_short_solve_of_a_large_day_changes_few_routes_and_serves_the_new_stop(rules):
    instance = agileopt.read("vrp", agileopt.generate("vrp", 1, stops=800, rules=rules))
    with agileopt.Session(instance) as session:
        before = session.solve(runs=1, steps=2000).solution
        session.update(add_stops=[{"x": 500, "y": 500}])
        result = session.solve(runs=1, steps=100)
        assert result.feasible and 0 < len(result.solution["changes"]) < len(before["routes"]) / 2
        assert agileopt.check(session.instance, result).objective == pytest.approx(result.objective)


def test_a_large_day_opens_no_second_route_on_a_vehicle_that_a_short_solve_leaves_alone():
    nodes = [DEPOT, *(stop(f"S{number}", 1 + number // 10, number % 10) for number in range(400))]
    routes = [list(range(first, first + 10)) for first in range(1, 401, 10)]
    session = opened(nodes[1:], routes, vans=40, capacity=10)
    result = solved(session, add_stops=[stop("New", 3, 3)])
    assert len(result.solution["routes"]) == 40 and len(result.solution["skipped"]) == 1


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12))
def test_a_random_day_with_a_dispatcher_can_be_driven(seed):
    assert DispatchedDay(seed).run(16).result.solution["routes"]
