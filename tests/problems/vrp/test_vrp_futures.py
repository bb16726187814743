"""Looking ahead: places that share a matrix, which routes leave now, and futures from a history."""

import json
import math
import tracemalloc
from functools import cache
from itertools import combinations, pairwise, permutations

import numpy as np
import pytest

import agileopt
from agileopt import InputError, Session
from tests.helpers import ROOT

NEXT, BUDGET = 100, {"runs": 1, "steps": 300}
DAY, HISTORY = ROOT / "examples/same_day", ROOT / "examples/days/past_orders.csv"


def town(seed, places=8):
    points = np.random.default_rng(seed).integers(0, 40, (places, 2))
    return np.ceil(np.linalg.norm(points[:, None] - points, axis=2)).astype(np.int32)


def orders_in(random, matrix, count, release):
    orders = []
    for place in random.integers(1, len(matrix), count).tolist():
        latest = release + int(matrix[0, place]) + int(random.choice([20, 60, 150, 220]))
        orders.append({"place": place, "demand": int(random.integers(1, 5)), "latest": latest, "release": release})
    return orders


def day_of(matrix, orders, **more):
    return agileopt.read(
        "vrp", {"nodes": [{"place": 0}, *orders], "distances": matrix, "durations": matrix, "capacity": 9, **more}
    )


def drive(matrix, route, clock):
    cost = 0
    for start, order in pairwise([{"place": 0}, *route]):
        leg = int(matrix[start["place"], order["place"]])
        clock, cost = clock + leg, cost + leg
        if clock > order["latest"]:
            return math.inf
    return cost + int(matrix[route[-1]["place"], 0]) if sum(order["demand"] for order in route) <= 9 else math.inf


def least_cost(matrix, orders, clock):
    @cache
    def of(left):
        groups = ((left[0], *others) for size in range(len(left)) for others in combinations(left[1:], size))
        return left and min(
            min(drive(matrix, [orders[one] for one in route], clock) for route in permutations(group))
            + (of(tuple(one for one in left if one not in group)) or 0)
            for group in groups
        )

    return of(tuple(range(len(orders)))) or 0


def expected_cost(matrix, known, futures, now):
    waiting = [order for index, order in enumerate(known) if index not in now]
    later = np.mean([least_cost(matrix, waiting + future, NEXT) for future in futures])
    return least_cost(matrix, [known[index] for index in now], 0) + later


def leaving(solution):
    return {node - 1 for number in solution["dispatch"] for node in solution["routes"][number]}


@pytest.mark.slow
def test_the_decision_on_tiny_days_is_near_the_best_policy_by_brute_force():
    gaps, naive = [], []
    for seed in range(30):
        matrix, random = town(seed), np.random.default_rng([seed, 1])
        known, futures = orders_in(random, matrix, 4, 0), [orders_in(random, matrix, 2, NEXT) for _ in range(8)]
        policies = {
            frozenset(now): expected_cost(matrix, known, futures, now)
            for size in range(5)
            for now in combinations(range(4), size)
        }
        solution = agileopt.solve(day_of(matrix, known), futures=futures, next_decision=NEXT, **BUDGET).solution
        gaps.append(policies[frozenset(leaving(solution))] / min(policies.values()) - 1)
        naive.append(policies[frozenset(range(4))] / min(policies.values()) - 1)
    assert np.mean(gaps) < 0.015 < 0.03 < np.mean(naive)
    assert max(gaps) < 0.2 and gaps.count(0) >= 22


@pytest.mark.parametrize("more", [{}, {"vehicles": 16}, {"reloads": True, "vehicles": 16}, {"cost_per_time": 1}])
def test_routes_cover_the_known_orders_and_all_that_do_not_leave_can_wait(more):
    matrix, random = town(1, 30), np.random.default_rng(2)
    known, futures = orders_in(random, matrix, 45, 0), [orders_in(random, matrix, 20, NEXT) for _ in range(6)]
    instance = day_of(matrix, known, **more)
    result = agileopt.solve(instance, futures=futures, next_decision=NEXT, **BUDGET)
    solution = result.solution
    assert result.feasible and agileopt.check(instance, result).objective == result.objective
    assert sorted(node for route in solution["routes"] for node in route if node) == list(range(1, 46))
    for number, route in enumerate(solution["routes"]):
        assert (solution["departures"][number] < NEXT) == (number in solution["dispatch"])
        if number not in solution["dispatch"] and 0 not in route:
            assert drive(matrix, [known[node - 1] for node in route], NEXT) < math.inf
        for node, share in zip(route, solution["dispatch_share"][number], strict=True):
            assert 0 <= share <= 1 and (share == 1 or drive(matrix, [known[node - 1]], NEXT) < math.inf)
    assert 0 < len(solution["dispatch"]) < len(solution["routes"]) or "vehicles" in more


def two_directions(**more):
    nodes = [
        {"x": 0, "y": 0},
        {"name": "East", "x": 50, "y": 0, "demand": 1, "latest": 90},
        {"name": "Near", "x": 50, "y": 20, "demand": 1},
    ]
    return agileopt.read("vrp", {"nodes": [*nodes, {"name": "West", "x": -50, "y": 0, "demand": 1}], **more})


WESTERN = [[{"x": -50, "y": 3, "demand": 1, "release": NEXT}]] * 3


def test_an_order_waits_for_those_that_will_come_beside_it_and_another_goes_along_now():
    result = agileopt.solve(two_directions(), futures=WESTERN, next_decision=NEXT, **BUDGET)
    solution = result.solution
    shares = {
        name: share
        for names, own in zip(solution["route_names"], solution["dispatch_share"], strict=True)
        for name, share in zip(names, own, strict=True)
    }
    assert leaving(solution) == {0, 1} and shares == {"East": 1, "Near": 1, "West": 0}
    assert "Leave now" in result.summary()


def test_no_known_order_is_lost_to_a_decision_that_the_fleet_cannot_keep():
    result = agileopt.solve(two_directions(vehicles=1), futures=WESTERN, next_decision=NEXT, **BUDGET)
    assert result.feasible and leaving(result.solution) == {0, 1, 2}


@pytest.mark.parametrize("futures", [[], [[]], [[{"x": 9000, "y": 0, "latest": 101}]]])
def test_futures_without_an_order_that_can_be_served_still_give_a_decision(futures):
    result = agileopt.solve(two_directions(), futures=futures, next_decision=NEXT, **BUDGET)
    assert result.feasible and 0 in leaving(result.solution)


def test_in_a_session_the_vehicles_that_wait_stay_at_the_depot():
    live = Session(two_directions())
    live.solve(futures=WESTERN, next_decision=NEXT, **BUDGET)
    live.update(now=40, add_stops=[{"name": "Early", "x": -45, "y": 0, "demand": 1}])
    assert NEXT in live.solve(**BUDGET).solution["departures"]
    live = Session.load(json.loads(json.dumps(live.to_dict())))
    live.update(now=NEXT, add_stops=[{"name": "Late", "x": -50, "y": 3, "demand": 1, "latest": 170}])
    solution = live.solve(futures=[[]], next_decision=2 * NEXT, **BUDGET).solution
    assert [sorted(solution["route_names"][number]) for number in solution["dispatch"]] == [["Early", "Late", "West"]]


def test_a_waiting_vehicle_leaves_once_a_new_order_cannot_wait():
    live = Session(two_directions())
    live.solve(futures=WESTERN, next_decision=NEXT, **BUDGET)
    live.update(now=40, add_stops=[{"x": -45, "y": 0, "demand": 1, "latest": 95}])
    result = live.solve(**BUDGET)
    assert result.feasible and max(result.solution["departures"]) == 40 and "held_until" not in result.solution


def test_a_route_waits_only_if_it_keeps_its_chance_to_be_on_time():
    nodes = [{"x": 0, "y": 0}, {"x": -50, "y": 0, "latest": 155}]
    for keys, dispatch in ({}, []), ({"travel_spread": 0.3, "on_time": 0.95}, [0]):
        result = agileopt.solve(
            agileopt.read("vrp", {"nodes": nodes, **keys}), futures=WESTERN, next_decision=NEXT, **BUDGET
        )
        assert result.feasible and result.solution["dispatch"] == dispatch


def test_futures_give_the_same_bits_on_every_backend_and_number_of_threads():
    matrix, random = town(3, 20), np.random.default_rng(3)
    instance, futures = (
        day_of(matrix, orders_in(random, matrix, 30, 0)),
        [orders_in(random, matrix, 15, NEXT) for _ in range(3)],
    )
    first, *others = (
        agileopt.solve(instance, futures=futures, next_decision=NEXT, runs=1, steps=30, **hardware).solution
        for hardware in ({"backend": "numpy"}, {"backend": "cpu", "threads": 1}, {"backend": "cpu", "threads": 5})
    )
    assert others == [first, first]


def test_memory_grows_with_the_orders_and_not_with_a_matrix_for_each_future():
    matrix, random = town(4, 600), np.random.default_rng(4)
    instance, peaks = day_of(matrix, orders_in(random, matrix, 500, 0)), []
    for count in 2, 2, 12:
        futures = [orders_in(random, matrix, 300, NEXT) for _ in range(count)]
        tracemalloc.start()
        agileopt.solve(instance, futures=futures, next_decision=NEXT, runs=1, steps=4)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert (peaks[2] - peaks[1]) / 10 < 800 * 800 * 4  # half of one future's own matrix


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"futures": WESTERN}, "next_decision"),
        ({"next_decision": NEXT}, "futures or history"),
        ({"futures": WESTERN, "next_decision": 0}, "after the present"),
        ({"futures": WESTERN, "next_decision": "soon"}, "not a time"),
        ({"futures": [[{"x": 1, "y": 1}], [{"demand": 1}]], "next_decision": NEXT}, r"futures\[1\]\[0\]: needs"),
        ({"futures": [[{"x": 1, "y": 1, "weight": 1}]], "next_decision": NEXT}, "weight"),
        ({"futures": [[{"x": 1, "y": 1, "after": [1]}]], "next_decision": NEXT}, "cannot have after"),
        ({"futures": WESTERN, "next_decision": NEXT, "method": "paper"}, "method best"),
    ],
)
def test_a_bad_request_to_look_ahead_says_where_and_why(options, words):
    with pytest.raises(InputError, match=words):
        agileopt.solve(two_directions(), **options, **BUDGET)


def test_places_give_the_plan_of_the_expanded_matrix():
    matrix, random = town(5), np.random.default_rng(5)
    orders = orders_in(random, matrix, 20, 0)
    rows = [0, *(order["place"] for order in orders)]
    nodes = [{}, *({key: value for key, value in order.items() if key != "place"} for order in orders)]
    expanded = {"nodes": nodes, "capacity": 9, "distances": matrix[np.ix_(rows, rows)].tolist()}
    assert (
        agileopt.solve(day_of(matrix, orders), **BUDGET).solution
        == agileopt.solve(agileopt.read("vrp", expanded), **BUDGET).solution
    )


@pytest.mark.parametrize("place", [8, -1, "north"])
def test_a_place_outside_the_matrix_is_refused(place):
    with pytest.raises(InputError, match=r"nodes\[1\].place: must be a row of the matrices, from 0 to 7"):
        day_of(town(0), [{"place": place}])
    with pytest.raises(InputError, match=r'futures\[0\]\[0\]: needs a "place" from 0 to 7'):
        agileopt.solve(day_of(town(0), [{"place": 1}]), futures=[[{"place": place}]], next_decision=NEXT, **BUDGET)


def test_a_session_adds_moves_and_cancels_stops_by_place_and_saves_one_matrix():
    matrix = np.array([[0, 10, 20, 30], [10, 0, 15, 25], [20, 15, 0, 12], [30, 25, 12, 0]])
    live = Session(day_of(matrix, [{"name": "A", "place": 1}, {"name": "B", "place": 1}]))

    def cost(**changes):
        live.update(**changes)
        found = live.solve(**BUDGET).objective
        assert Session.load(live.to_dict()).solve(**BUDGET).objective == found
        return found

    assert cost(add_stops=[{"name": "C", "place": 3}]) == 65
    assert cost(change_stops={"C": {"place": 2}}) == 45
    assert cost(change_stops={"C": {"demand": 2}}, cancel_stops=["A"]) == 45
    assert cost(travel_times=[["B", "C", None], ["C", "B", None]]) == 60
    assert cost(add_stops=[{"place": 1}], restore_legs=[["B", "C"]]) == 45
    assert np.shape(live.to_dict()["instance"]["distances"]) == (4, 4)
    assert live.quote({"place": 3}).cost == 22
    with pytest.raises(InputError, match='needs a "place"'):
        live.update(add_stops=[{"name": "Nowhere"}])


def test_without_places_a_node_s_number_is_its_row():
    live = Session(agileopt.read("vrp", {"nodes": [{}, {}, {}], "distances": [[0, 5, 9], [5, 0, 6], [9, 6, 0]]}))
    live.update(add_stops=[{"place": 2}])
    result = live.solve(futures=[[{"place": 1}]], next_decision=NEXT, **BUDGET)
    assert (result.objective, result.solution["dispatch"]) == (20, [])


def test_the_command_line_draws_futures_from_a_history(cli):
    outcome = cli(
        "solve",
        "vrp",
        DAY,
        "--history",
        HISTORY,
        "--next-decision",
        "10:00",
        "--runs",
        1,
        "--steps",
        300,
        "--json",
        "--strict",
    )
    solution = outcome.json["solution"]
    assert outcome.code == 0 and solution["next_decision"] == 600
    assert 0 < len(leaving(solution)) < 10


@pytest.mark.parametrize(
    "table",
    [
        "Ordered at,Lat,Lon,Boxes,From,Until\n2031-03-04 08:20,41.4,2.1,2,2031-03-04 10:00,2031-03-04 11:00\n"
        "2031-03-05 08:40,41.4,2.1,2,2031-03-05 10:00,2031-03-05 11:00\n",
        "Day;Received;Latitude;Longitude;Quantity;Window\nMon;8:20;41,4;2,1;2;10:00-11:00\nTue;8:40;41,4;2,1;2;10:00-11:00\n",
        "Date,Time,Lat,Lon,Demand,Earliest,Latest\n2031-03-04,8:20,41.4,2.1,2,10:00,11:00\n2031-03-05,8:40,41.4,2.1,2,10:00,11:00\n",
    ],
)
def test_a_history_reads_alike_however_its_days_are_written(table, write):
    from agileopt.model.memo import Memo
    from agileopt.problems.vrp.formats.history import read_history

    history = read_history(write(table), agileopt.read("vrp", DAY), Memo())
    assert ([[time for time, _ in day] for day in history.days], history.warnings) == ([[500], [520]], ())
    drawn = {
        (one.lat, one.demand, one.earliest, one.latest, one.release)
        for future in history.futures(480, 540, 5, 0)
        for one in future
    }
    assert drawn == {(41.4, 2, 600, 660, 540)}


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ("Lat,Lon,Boxes\n41.4,2.1,2\n", "received"),
        ("Received,Boxes,Customer\n8:20,2,Nobody\n", "Nobody"),
        ("Received,Lat,Lon\n8:20,41.4,2.1\n,41.4,2.2\n", "row 3"),
    ],
)
def test_a_bad_history_is_refused_with_its_file_and_cause(table, words, write, cli):
    assert cli("solve", "vrp", DAY, "--history", write(table), "--next-decision", "9:00").refuses("input.csv", words)


def test_a_replay_shows_what_looking_ahead_saved(cli):
    words = "replay", "vrp", DAY, ROOT / "examples/days/same_day.jsonl", "--runs", 1, "--steps", 400
    day = cli(*words, "--history", HISTORY, "--next-decision", "8:30", "--json").json
    assert day["feasible"] and day["without_looking_ahead"]["cost"] == cli(*words, "--json").json["cost"]
    assert day["saved"] == pytest.approx(day["without_looking_ahead"]["cost"] - day["cost"]) and day["saved"] > 0
    assert "by looking ahead" in cli(*words, "--history", HISTORY, "--next-decision", "9:00").out
    assert cli(*words, "--history", HISTORY).refuses("--next-decision")
