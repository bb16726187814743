"""A session's day: each key of an update on cases worked out by hand, and random days in the simulator."""

import json
import math
from itertools import permutations
from random import Random

import pytest

import agileopt
from agileopt.problems.vrp.problem import PROBLEM
from tests.helpers import ROOT
from tests.problems.vrp.simulator import DeliveryDay

DEPOT = {"name": "Depot", "x": 0, "y": 0}


def stop(name, x, y=0, **keys):
    return {"name": name, "x": x, "y": y, "demand": 1, **keys}


def opened(stops, routes=None, vans=2, change_price=0, **rules):
    """Routes are for Van 1 and on. A unit of distance takes a minute."""
    document = {"nodes": [DEPOT, *stops], "capacity": 3, "fleet": [{"name": "Van", "count": vans}], **rules}
    start = routes and {"routes": routes}
    return agileopt.Session(agileopt.read("vrp", document), start=start, change_price=change_price, backend="numpy")


def east_and_west(**keys):
    """Van 1 reaches A, B and C at 10, 20 and 30, and so does Van 2 with X, Y and Z."""
    stops = [stop(name, x) for name, x in zip("ABCXYZ", (10, 20, 30, -10, -20, -30), strict=True)]
    return opened(stops, [[1, 2, 3], [4, 5, 6]], **keys)


def solved(session, **change):
    session.update(**change)
    return session.solve(runs=1, steps=40)


def by_van(result, key="route_names"):
    return dict(zip(result.solution["vehicle_names"], result.solution[key], strict=True))


def reasons(result):
    return dict(zip(result.solution["skipped_names"], result.solution["reasons"], strict=True))


def reloaded(session):
    return agileopt.Session.load(json.loads(json.dumps(session.to_dict())), backend="numpy")


@pytest.mark.parametrize("facts", [{"now": 5}, {"served": ["A", "X"]}], ids=["now", "served"])
def test_cancelling_stops_moves_no_parcel_between_vans_on_the_road(facts):
    stops = [stop("A", 10), stop("B", 50), stop("C", 51), stop("X", 11), stop("Y", 52), stop("Z", 53)]
    result = solved(opened(stops, [[1, 2, 3], [4, 5, 6]]), **facts, cancel_stops=["C", "Y"])
    assert by_van(result) == {"Van 1": ["A", "B"], "Van 2": ["X", "Z"]}


def test_an_order_at_eleven_gets_no_vehicle_that_leaves_at_nine():
    result = solved(east_and_west(vans=3, departure="9:00"), now="11:00", add_stops=[stop("New", 5)])
    assert by_van(result)["Van 3"] == ["New"]
    assert by_van(result, "departures") == {"Van 1": 540, "Van 2": 540, "Van 3": 660}


@pytest.mark.parametrize("facts", [{"now": 5}, {"served": ["A", "X"]}], ids=["now", "served"])
def test_new_boxes_do_not_go_to_a_van_that_has_left_without_them(facts):
    result = solved(east_and_west(capacity=9), **facts, add_stops=[stop("New", 25)])
    assert reasons(result) == {"New": "every vehicle has left without its goods, and none reloads"}


def test_a_van_under_way_reloads_for_new_boxes():
    result = solved(east_and_west(capacity=9, reloads=True), now=5, add_stops=[stop("New", 0, 5)])
    assert result.feasible and ["Depot", "New"] in [route[-2:] for route in by_van(result).values()]


def test_a_van_under_way_takes_a_new_pickup():
    result = solved(east_and_west(), now=5, add_stops=[stop("New", 25, demand=0, pickup=1)])
    assert "New" in by_van(result)["Van 1"] and result.objective == 120


def test_cancelling_all_stops_of_one_van_renames_no_other():
    result = solved(east_and_west(), cancel_stops=["A", "B", "C"])
    assert by_van(result).keys() == {"Van 2"}
    assert result.solution["changes"]["Van 1"] == {"added": [], "removed": ["A", "B", "C"], "reordered": False}


def test_a_van_whose_stops_are_all_cancelled_on_the_road_drives_home():
    result = solved(east_and_west(), now=5, cancel_stops=["A", "B", "C"])
    assert by_van(result)["Van 1"] == [] and by_van(result, "distances") == {"Van 1": 20, "Van 2": 60}


def test_a_real_order_that_breaks_a_window_is_a_warning():
    session = opened([stop("A", 10, latest=15), stop("B", 20), stop("C", 30)], [[1, 2, 3]])
    result = solved(session, served=[["B", "A"]])
    assert result.feasible and by_van(result) == {"Van 1": ["B", "A", "C"]}
    assert result.warnings == ("Van 1 is late: it serves A at 30, after 15.",)


def test_the_change_price_is_not_charged_for_dropping_a_stop():
    session = opened([stop("A", 1, penalty=5), stop("B", 100, penalty=5)], [[1, 2]], change_price=1000)
    assert solved(session).objective == 7


def test_now_fixes_the_stops_reached_and_the_one_headed_for():
    result = solved(east_and_west(), now=15)
    assert result.solution["fixed"] == [2, 2] and result.solution["changes"] == {}
    assert result.solution["starts"][0][:2] == [10, 20]


def test_the_solution_has_each_start_of_service_and_wait():
    solution = solved(opened([stop("A", 10, latest=10), stop("B", 20, earliest=50)])).solution
    assert (solution["starts"], solution["waits"]) == ([[10, 50]], [[0, 30]])


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"now": 14}, "the clock never goes back"),
        ({"cancel_stops": ["A"]}, "A has been served"),
        ({"change_stops": {"A": {"demand": 2}}}, "A has been served"),
        ({"change_stops": {"C": {"failed": True}}}, "no vehicle has reached it"),
        ({"change_stops": {"Depot": {"x": 1}}}, "a depot cannot be changed"),
        ({"now": 50, "vehicles": {"Van 3": {"free_at": 60}}}, 'there is no vehicle "Van 3"'),
        ({"add_vehicles": [{"name": "Van 2"}]}, 'there is a vehicle "Van 2" already'),
        ({"add_vehicles": [{"start": "C"}]}, "C is a stop"),
        ({"durations": [[0]]}, "durations"),
    ],
)
def test_a_refused_update_names_its_cause_and_changes_nothing(change, cause):
    session = east_and_west()
    session.update(now=15)
    before = session.to_dict()
    with pytest.raises(agileopt.InputError, match=cause):
        session.update(**change)
    assert session.to_dict() == before


def test_served_with_times_replaces_what_was_assumed():
    result = solved(east_and_west(), now=40, served={"Van 1": [{"stop": "A", "time": 30, "left": 38}]})
    assert by_van(result, "starts")["Van 1"] == pytest.approx([30, 48, 58])


def test_a_stop_served_by_another_van_than_planned_is_a_warning():
    result = solved(east_and_west(capacity=9), now=5, served=[{"stop": "C", "vehicle": "Van 2"}])
    assert result.feasible and "C" in by_van(result)["Van 2"] and "C" not in by_van(result)["Van 1"]
    assert result.warnings == ("Van 2 served C, whose goods it was not known to have.",)


def test_a_van_goes_on_from_where_it_is():
    result = solved(east_and_west(), now=15, vehicles={"Van 1": {"at": {"x": 30, "y": 7}}})
    assert (by_van(result)["Van 1"], by_van(result, "starts")["Van 1"]) == (["A", "C", "B"], [10, 22, 32])


def test_a_van_stands_still_until_it_is_free_even_if_it_says_where():
    session = east_and_west()
    assert by_van(solved(session, now=15, vehicles={"Van 1": {"free_at": 100}}), "starts")["Van 1"][:2] == [10, 105]
    result = solved(session, now=20, vehicles={"Van 1": {"at": {"x": 15, "y": 0}}})
    assert min(by_van(result, "starts")["Van 1"][1:]) >= 105


def test_a_delay_that_ends_sooner_gives_the_time_back():
    session = east_and_west()
    session.update(now=15, vehicles={"Van 1": {"free_at": 100}})
    assert by_van(solved(session, now=20, vehicles={"Van 1": {"free_at": 30}}), "starts")["Van 1"] == [10, 35, 45]


def test_a_van_that_is_delayed_past_one_window_waits_for_the_next():
    session = opened([stop("A", 10, windows=[[0, 12], [60, 70]])], [[1]])
    assert solved(session, now=5, vehicles={"Van 1": {"free_at": 20}}).solution["starts"] == [[60]]


def test_a_delay_warns_of_the_break_and_the_limit_that_it_breaks():
    rules = {"break": {"earliest": 40, "latest": 50, "duration": 5}, "max_driving_time": 45}
    session = opened([stop("A", 10), stop("B", 20)], [[1, 2]], **rules)
    result = solved(session, now=15, speed=0.5, vehicles={"Van 1": {"free_at": 100}})
    assert result.feasible and result.warnings == (
        "Van 1 has no break in its plan; it was to begin by 50.",
        "Van 1 comes to 65, past its max_driving_time of 45.",
    )


def broken_down(session, goods):
    return solved(
        session, now=15, vehicles={"Van 1": {"out_of_service": True, "at": {"x": 15, "y": 0}, "goods": goods}}
    )


def test_a_broken_van_has_its_goods_sent_afresh():
    routes = by_van(broken_down(east_and_west(vans=3), "resend"))
    assert routes["Van 1"] == ["A"] and sorted(routes["Van 3"]) == ["B", "C"]


def test_a_broken_van_has_its_goods_fetched_from_where_it_is_towed():
    session = east_and_west()
    result = broken_down(session, "fetch")
    route = by_van(result)["Van 2"]
    assert result.feasible and all(route.index(f"Van 1: goods for {name}") < route.index(name) for name in "BC")
    assert result.objective == 15 + 120
    assert solved(session, now=16, vehicles={"Van 1": {"at": {"x": 40, "y": 0}}}).objective == 40 + 140


def test_a_repaired_van_delivers_its_own_goods():
    session = east_and_west()
    broken_down(session, "fetch")
    result = solved(session, now=18, vehicles={"Van 1": {"out_of_service": False}})
    assert result.objective == 120 and {"B", "C"} < set(by_van(result)["Van 1"])


def test_goods_that_cannot_be_fetched_in_time_say_where_they_are():
    session = opened([stop("A", 10), stop("B", 20, latest=25), stop("X", -30)], [[1, 2], [3]])
    assert reasons(broken_down(session, "fetch"))["B"] == (
        "its goods are still on Van 1, and no vehicle can meet its window"
    )
    assert "still on Van 1, and its window closed at 25" in reasons(solved(session, now=26))["B"]
    assert solved(session, change_stops={"B": {"latest": 200}}).feasible


def test_an_added_vehicle_leaves_no_sooner_than_now():
    result = solved(east_and_west(max_stops=3), now=15, add_stops=[stop("New", 5)], add_vehicles=[{"name": "Taxi"}])
    assert (by_van(result)["Taxi"], by_van(result, "starts")["Taxi"]) == (["New"], [20])


def test_an_added_pair_goes_to_a_van_under_way():
    ends = [stop("From", 28, demand=0), stop("To", 5, demand=0)]
    result = solved(east_and_west(), now=15, add_stops=ends, add_pairs=[[0, 1, 1]])
    assert result.objective == 120 and by_van(result)["Van 1"][-1] == "To"


@pytest.mark.parametrize(
    ("change", "van", "start"),
    [
        ({"earliest": 90}, "Van 1", 90),
        ({"x": 45}, "Van 1", 45),
        ({"demand": 2}, "Van 3", 45),
        ({"demand": 0.5}, "Van 1", 30),
    ],
)
def test_a_changed_stop_stays_on_its_van_unless_it_needs_more_goods(change, van, start):
    result = solved(east_and_west(vans=3), now=15, change_stops={"C": change})
    assert (by_van(result)[van][-1], by_van(result, "starts")[van][-1]) == ("C", start)


def test_a_failed_delivery_is_tried_again_by_the_van_that_has_it():
    result = solved(east_and_west(vans=3), now=15, change_stops={"A": {"failed": True, "earliest": 80}})
    assert (by_van(result)["Van 1"], by_van(result, "starts")["Van 1"][-1]) == (["B", "C", "A"], 80)


def test_a_failed_delivery_whose_window_has_closed_is_late_with_a_warning():
    session = opened([stop("A", 10, latest=12), stop("B", 20)], [[1, 2]])
    result = solved(session, now=15, change_stops={"A": {"failed": True}})
    assert result.feasible and result.warnings == ("Van 1 is late: it serves A at 30, after 12.",)


def test_a_van_gives_up_a_pickup_that_a_failed_delivery_leaves_no_room_for():
    session = opened([stop("A", 10, demand=3), stop("B", 20, demand=0, pickup=3)], [[1, 2]], vans=1)
    result = solved(session, now=15, change_stops={"A": {"failed": True}})
    assert by_van(result, "starts") == {"Van": [30, 40]} and not result.warnings


DOUBLED = [[2 * abs(one - other) for other in (0, 10, 20)] for one in (0, 10, 20)]


@pytest.mark.parametrize("traffic", [{"speed": 0.5}, {"durations": DOUBLED}, {"travel_times": [["A", "B", 20]]}])
def test_traffic_slows_the_rest_of_the_leg_that_a_van_is_on(traffic):
    result = solved(opened([stop("A", 10), stop("B", 20)], [[1, 2]]), now=15, **traffic)
    assert result.solution["starts"] == [[10, 25]] and result.objective == 40


def test_a_jam_after_a_position_keeps_the_van_no_nearer_than_it_is():
    session = east_and_west()
    session.update(now=15, vehicles={"Van 1": {"at": {"x": 14, "y": 0}}})
    session.update(travel_times=[["X", "Z", 99]])
    assert min(by_van(solved(reloaded(session)), "starts")["Van 1"][1:]) >= 21


@pytest.mark.parametrize("seed", range(6))
def test_goods_on_board_are_as_little_late_as_can_be(seed):
    random = Random(seed)
    stops = [stop(name, random.uniform(-30, 30), random.uniform(-30, 30)) for name in "ABCDE"]
    session = opened(stops, [[1, 2, 3, 4, 5]], capacity=5)
    due = {one["name"]: random.uniform(60, 200) for one in stops}
    session.update(now=1, vehicles={"Van 1": {"at": {"x": 1, "y": 0}, "free_at": 100}})
    session.update(change_stops={name: {"latest": time} for name, time in due.items()})
    result = session.solve(runs=1, steps=150)

    def lateness(order):
        clock, place, total = 100, (1, 0), 0
        for one in order:
            clock += math.dist(place, place := (one["x"], one["y"]))
            total += max(0, clock - due[one["name"]])
        return total

    found = lateness(stops[node - 1] for node in result.solution["routes"][0])
    assert result.feasible and "Van 1 is late" in result.warnings[0]
    assert found == pytest.approx(min(map(lateness, permutations(stops))))


def test_an_instance_with_served_stops_keeps_them_first():
    result = solved(opened([stop("A", 10), stop("B", 20), stop("C", 30)], served=[[2]]))
    assert result.objective == 60 and by_van(result) == {"Van 1": ["B", "C", "A"]}


def test_goods_stay_where_they_are_in_a_session_of_the_last_release():
    session = agileopt.Session.load(ROOT / "tests" / "saved" / "vrp.json", backend="numpy")
    plan = session.to_dict()["plan"]
    before = dict(zip(plan["vehicle_names"], map(sorted, plan["routes"]), strict=True))
    result = solved(session, add_stops=[{"x": 500, "y": 500, "demand": 1}])
    after = {name: sorted(route) for name, route in by_van(result, "routes").items()}
    assert result.feasible and after == {**before, "Driver 3": [25]}


@pytest.mark.parametrize("suffix", [".csv", ".xlsx", ".html", ".sol", ".svg", ".geojson", ".gpx", ".kml", ".json"])
def test_a_live_solution_has_every_report_and_passes_the_check(suffix, tmp_path):
    def place(lon):
        return {"lat": 48, "lon": lon}

    nodes = [{"name": "Depot", **place(0)}]
    nodes += [
        {"name": name, "demand": 1, **place(lon)} for name, lon in zip("ABXY", (0.1, 0.4, -0.4, 0.5), strict=True)
    ]
    instance = agileopt.read("vrp", {"nodes": nodes, "fleet": [{"name": "Van", "count": 3}], "departure": "9:00"})
    session = agileopt.Session(instance, start={"routes": [[1, 2], [3], [4]]}, backend="numpy")
    vehicles = {"Van 1": {"out_of_service": True, "at": place(0.2), "goods": "fetch"}, "Van 3": {"at": place(0.21)}}
    result = solved(session, now="9:15", cancel_stops=["X"], vehicles=vehicles)
    assert (by_van(result)["Van 1"], by_van(result)["Van 2"]) == (["A"], [])
    result.write(path := tmp_path / f"plan{suffix}")
    assert path.stat().st_size
    if suffix == ".csv":
        assert "Out of service after this" in path.read_text().splitlines()[2]
    if suffix in (".json", ".sol"):
        verdict = agileopt.check(reloaded(session).instance, path)
        assert verdict.feasible and verdict.objective == pytest.approx(result.objective)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [*range(12), 111, 358])
def test_a_random_day_can_be_driven(seed):
    assert DeliveryDay(seed, steps=4).run().done


@pytest.mark.parametrize(("x", "next_start"), [(10.001, 50), (12, 21)])
def test_a_position_during_a_service_does_not_move_its_start(x, next_start):
    session = opened([stop("A", 10, service_time=30), stop("B", 20)], [[1, 2]], vans=1)
    result = solved(session, now=13, vehicles={"Van": {"at": {"x": x, "y": 0}}})
    assert result.feasible and result.solution["starts"][0][:2] == [10, next_start]


def test_a_report_of_the_next_stop_cuts_a_service_short_and_keeps_its_start():
    session = opened([stop("A", 10, service_time=30), stop("B", 20)], [[1, 2]], vans=1)
    session.update(now=15)
    assert solved(session, now=26, served=[{"stop": "B", "time": 25}]).solution["starts"][0][:2] == [10, 25]


@pytest.mark.parametrize("at", ["Depot", {"x": 0.001, "y": 0}])
def test_a_van_that_is_still_at_its_depot_loads_a_new_order(at):
    session = opened([stop("A", 10)], [[1]], vans=1)
    session.update(now=5, vehicles={"Van": {"at": at, "free_at": 8}})
    result = solved(reloaded(session), add_stops=[stop("New", 5)])
    assert result.feasible and (result.objective, result.solution["departures"]) == (20, [8])


def test_a_session_solves_from_another_plan_that_it_is_given():
    session = east_and_west(change_price=1000)
    result = session.solve(runs=1, steps=40, start={"routes": [[4, 5, 6], [1, 2, 3]]})
    assert sorted(by_van(result)["Van 1"]) == ["X", "Y", "Z"] and session.plan["routes"] == result.solution["routes"]


def test_the_quick_rules_answer_lists_its_changes():
    session = east_and_west()
    session.update(cancel_stops=["C"])
    solution = PROBLEM.first_solution(session.instance, session.plan)
    assert solution["changes"] == {"Van 1": {"added": [], "removed": ["C"], "reordered": False}}
