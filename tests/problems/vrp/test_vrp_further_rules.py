"""Priced lateness, split demands, profiles and their like, where users meet them: files, sessions, quotes and reports.

`test_vrp_rules.py` compares the same rules with a brute force.
"""

import itertools
import json
import math
import random
import re

import pytest

import agileopt
from agileopt.problems.vrp.problem import PROBLEM
from agileopt.problems.vrp.search import prepare
from tests.problems.vrp.simulator import is_close

FURTHER = [
    "late",
    "split",
    "setups",
    "rests",
    "pauses",
    "profiles",
    "traffic",
    "longest",
    "overtime",
    "rides",
    "order",
    "groups",
]
OTHERS = ["windows", "costs", "reloads", "pairs", "max_shift", "limits", "multiwindows", "depots", "loads"]
REFUSED = [{"rides", other} for other in ("rests", "traffic", "multiwindows")] + [{"pauses", "traffic"}]
QUICK = {"runs": 1, "steps": 30, "backend": "numpy"}


def on_a_line(*stops, **rules):
    nodes = [
        {"name": "Depot", "x": 0, "y": 0},
        *({"name": "ABCD"[at], "y": 0, **stop} for at, stop in enumerate(stops)),
    ]
    return {"nodes": nodes, **rules}


def solved(document):
    return agileopt.solve(agileopt.read("vrp", document), **QUICK)


def session_of(document):
    live = agileopt.Session(agileopt.read("vrp", document), backend="numpy")
    live.solve(runs=1, steps=30)
    return live


def saved(live):
    return json.loads(json.dumps(live.to_dict(), allow_nan=False))


def sheet(instance, result, name):
    (found,) = (one for one in PROBLEM.report(instance, result.solution).sheets if one.title == name)
    return [dict(zip(found.columns, row, strict=True)) for row in found.rows]


def combination(seed):
    chance = random.Random(seed)
    while True:
        rules = {FURTHER[seed % len(FURTHER)], *chance.sample(FURTHER, seed % 3), *chance.sample(OTHERS, seed % 4)}
        if not any(both <= rules for both in REFUSED):
            return ",".join(sorted(rules))


def test_a_van_that_is_held_keeps_a_customer_whose_lateness_has_a_price():
    live = session_of(on_a_line({"x": 10, "latest": 10}, late_cost=2, fleet=[{"count": 1}]))
    live.update(now=0, vehicles={"Driver 1": {"free_at": 15}})
    result = live.solve(runs=1, steps=30)
    assert result.feasible and not result.warnings and (result.objective, result.solution["lateness"]) == (50, [[15]])
    assert [(row["Late"], row["Window"]) for row in sheet(live.instance, result, "Driver 1")][1] == (15, "0.0 to 10.0")
    live.update(now=30)
    assert live.solve(runs=1, steps=30).objective == 50


def test_the_speed_changes_within_a_leg_and_the_slack_allows_for_the_jam():
    solution = solved(on_a_line({"x": 30, "latest": 90}, traffic=[[10, 0.5], [70, 2]])).solution
    assert (solution["arrivals"], solution["durations"]) == ([[50, 80]], [80])
    two = on_a_line({"x": 10}, {"x": 20, "latest": 50, "after": ["A"]}, traffic=[[30, 0.25]])
    assert solved(two).solution["slack"] == [[15, 30]]


def test_a_session_takes_new_traffic():
    live = session_of(on_a_line({"x": 30}))
    live.update(traffic=[[0, 0.5]])
    assert live.solve(runs=1, steps=1).solution["arrivals"] == [[60, 120]]


def test_every_break_and_pause_is_listed_and_on_the_drivers_sheet():
    breaks = [{"earliest": at, "latest": at, "duration": 5} for at in (200, 20)]
    instance = agileopt.read("vrp", on_a_line({"x": 150}, breaks=breaks, break_after={"driving": 100, "duration": 45}))
    result = agileopt.solve(instance, **QUICK)
    assert result.solution["pauses"] == [[[20, 25], [105, 150], [200, 205], [255, 300]]]
    assert [row["Break before"] for row in sheet(instance, result, "Driver 1")][1] == "20.0 to 25.0, 105.0 to 150.0"


def test_a_setup_is_spent_once_at_a_place():
    stops = [{"x": 5, "setup_time": 10, "service_time": 1}] * 2
    assert solved(on_a_line(*stops)).solution["starts"] == [[5, 16]]
    apart = solved(on_a_line(stops[0], stops[1] | {"place": "next door"}))
    assert apart.solution["durations"] == [32]


SPLIT = on_a_line({"x": 10, "demand": 25, "split": True}, {"x": 11, "demand": 4}, capacity=10)


def test_a_split_stop_is_on_several_routes_under_its_own_number():
    instance = agileopt.read("vrp", SPLIT)
    result = agileopt.solve(instance, **QUICK)
    solution = json.loads(json.dumps(result.solution))
    assert result.feasible and result.objective == 62 and sorted(map(sorted, solution["routes"])) == [[1], [1], [1, 2]]
    assert sorted(one["quantity"] for one in solution["splits"]) == [5, 10, 10]
    assert all(solution["routes"][one["route"]][one["position"]] == 1 for one in solution["splits"])
    rows = [row for row in sheet(instance, result, "All stops") if row["Name"] == "A"]
    assert sorted((row["Node"], row["Unload"]) for row in rows) == [(1, 5), (1, 10), (1, 10)]
    assert agileopt.check(instance, {"routes": [[1, 2], [1], [1]]}).feasible
    assert agileopt.check(instance, {"routes": [[1, 2], [1]]}).violations[0] == "A is not served in full"
    assert agileopt.check(instance, {"routes": [[2], [1], [1], [1], [1]]}).violations[0] == "A is visited 4 times"
    solution["splits"][0]["quantity"] -= 1
    assert not agileopt.check(instance, solution).feasible


def test_the_parts_follow_the_vehicles_that_there_are():
    fleet = [{"capacity": 10}, {"capacity": 8, "count": 2}]
    result = solved(on_a_line({"x": 1, "demand": 25, "split": True}, fleet=fleet))
    assert result.feasible and sorted(one["quantity"] for one in result.solution["splits"]) == [7, 8, 10]
    assert "splits" not in solved(on_a_line({"x": 1, "demand": 10, "split": True}, fleet=fleet)).solution
    short = solved(SPLIT | {"vehicles": 2})
    assert short.solution["skipped"] == [1] and short.violations[-1] == "A is not served in full"


@pytest.mark.parametrize("has_matrix", [False, True])
def test_a_session_reports_changes_adds_and_cancels_split_stops(has_matrix):
    live = session_of(SPLIT | ({"distances": [[0, 10, 11], [10, 0, 1], [11, 1, 0]]} if has_matrix else {}))
    legs = {"distances": {"leaving": [20, 10, 9], "arriving": [20, 10, 9]}} if has_matrix else {}
    order = {"name": "C", "x": 20, "y": 0, "demand": 12, "split": True, **legs}
    assert live.quote(add_stops=[order]).cost == 80
    live.update(add_stops=[order], change_stops={"A": {"earliest": 30}})
    result = live.solve(runs=1, steps=60)
    assert result.feasible and sum(route.count(3) for route in result.solution["routes"]) == 2
    assert saved(agileopt.Session.load(saved(live))) == saved(live) and len(saved(live)["instance"]["nodes"]) == 4
    live.update(change_stops={"A": {"demand": 14}}, cancel_stops=["C"])
    solution = live.solve(runs=1, steps=60).solution
    assert sorted(one["quantity"] for one in solution["splits"]) == [4, 10] and solution["distance"] == 42
    with pytest.raises(agileopt.InputError, match="A is split over several vehicles; name the one"):
        live.update(now=40, served=["A"])
    live.update(now=40, served=[{"stop": "A", "vehicle": name, "time": 35} for name in solution["vehicle_names"]])
    after = live.solve(runs=1, steps=10)
    assert after.feasible and [
        starts[route.index(1)] for route, starts in zip(*map(after.solution.get, ("routes", "starts")), strict=True)
    ] == [35, 35]


def test_each_vehicle_travels_by_its_profile_and_a_new_stop_needs_legs_for_each():
    profiles = {
        "van": {"durations": [[0, 9, 1], [9, 0, 9], [1, 9, 0]]},
        "bike": {"durations": [[0, 2, 9], [2, 0, 9], [9, 9, 0]]},
    }
    fleet = [{"name": name, "profile": name} for name in profiles]
    live = session_of({"nodes": [{}] * 3, "profiles": profiles, "fleet": fleet})
    assert live.solve(runs=1, steps=30).solution["routes"] == [[2], [1]]
    legs = {
        name: {"durations": {"leaving": row, "arriving": row}} for name, row in (("van", [9] * 3), ("bike", [2, 1, 9]))
    }
    with pytest.raises(agileopt.InputError, match='needs its legs for "bike"'):
        live.update(add_stops=[{"profiles": {"van": legs["van"]}}])
    quoted = live.quote(add_stops=[{"profiles": legs}])
    assert (quoted.vehicle, quoted.cost) == ("bike", 1)
    live.update(add_stops=[{"profiles": legs}])
    assert agileopt.Session.load(saved(live), backend="numpy").solve(runs=1, steps=30).objective == 7


def test_a_price_on_the_longest_route_shares_the_work_out():
    stops = [{"x": 10, "service_time": 30}, {"x": 11, "service_time": 30}]
    cheap, dear = (solved(on_a_line(*stops, longest_cost=price)) for price in (0.5, 1))
    assert (cheap.objective, len(cheap.solution["routes"]), dear.objective) == (63, 1, 94)


def test_tables_state_the_same_rules_as_json(tmp_path):
    files = {
        "stops": """name,x,y,demand,latest,Late cost,Setup time,Split,One of,After,Position
Depot,0,0,,,,,,,,
A,3,4,25,50,2,5,yes,,,
B,6,8,1,,,,,home,,
C,6,9,1,,,,,home,,
D,1,1,1,,,,,,,first
E,2,2,1,,,,,,D,
""",
        "fleet": """name,capacity,profile,Break,Break window,Break after,Overtime after,Overtime cost
Van,10,,15,100-120; 300-320,,200,0.5
Bike,4,Bike,20,,90,,
""",
        "settings": "setting,value\nLongest cost,3\nLate cost,7\n",
        "traffic": "From,Speed factor\n30,1\n",
        "bike durations": "\n".join(
            ",".join([name, *(other if not name else str(2 * (other != name)) for other in ["Depot", *"ABCDE"])])
            for name in ["", "Depot", *"ABCDE"]
        ),
    }
    for name, text in files.items():
        (tmp_path / f"{name}.csv").write_text(text)
    instance = agileopt.read("vrp", tmp_path)
    document = PROBLEM.document(instance)
    _, first, second, _, fourth, fifth = document["nodes"]
    assert not instance.warnings and (document["longest_cost"], document["late_cost"]) == (3, 7)
    assert [first[key] for key in ("late_cost", "setup_time", "latest", "split")] == [2, 5, 50, [10, 4, 10, 1]]
    assert (second["one_of"], fourth["position"], fifth["after"]) == ("home", "first", [4])
    van, bike = document["fleet"]
    assert van["breaks"] == [{"earliest": at, "latest": at + 20, "duration": 15} for at in (100, 300)]
    assert (van["overtime_after"], bike["profile"], bike["break_after"]) == (
        200,
        "bike",
        {"driving": 90, "duration": 20},
    )
    assert document["profiles"]["bike"]["durations"][0] == [0, 2, 2, 2, 2, 2]


def test_a_table_of_traffic_goes_by_the_clock(tmp_path):
    (tmp_path / "stops.csv").write_text("name,lat,lon\nDepot,48,2\nA,48.1,2\n")
    (tmp_path / "traffic.csv").write_text("Time,Factor\n7:30,0.6\n9:00,1\n")
    instance = agileopt.read("vrp", tmp_path)
    assert instance.by_clock and PROBLEM.document(instance)["traffic"] == [[450, 0.6], [540, 1]]


BREAK = {"earliest": 5, "latest": 6, "duration": 9}
RIDE = {"pairs": [[1, 2, 1]], "max_ride_time": 9}


@pytest.mark.parametrize(
    ("first", "rules", "cause"),
    [
        ({}, RIDE | {"break": BREAK}, '"max_ride_time" cannot be combined with a "break"'),
        ({}, RIDE | {"traffic": [[1, 2]]}, '"max_ride_time" cannot be combined with "traffic"'),
        ({"windows": [[0, 1], [5, 6]]}, RIDE, 'A has several "windows", which cannot be combined with "max_ride_time"'),
        ({"release": 3}, RIDE, 'A has a "release", which cannot be combined'),
        ({"max_ride_time": 3}, {}, 'A has a "max_ride_time", and is not the pickup of a pair'),
        ({"one_of": "a"}, RIDE, 'A has "one_of", which cannot be combined with a pair'),
        ({"one_of": "a", "penalty": 3}, {}, 'A has "one_of", so it is not optional'),
        ({"after": ["A"]}, {}, "A is to come after A"),
        ({"after": ["Z"]}, {}, 'nodes[1].after: "Z" is not the name of exactly one node'),
        ({"split": True, "penalty": 3}, {}, 'A has "split", which cannot be combined with a "penalty"'),
        ({"split": [1, 2], "demand": 4}, {}, 'nodes[1].split: the parts do not add up to its "demand"'),
        ({}, {"traffic": [[1, 2]], "break_after": {"driving": 1, "duration": 1}}, '"break_after" cannot be combined'),
        ({}, {"traffic": [[1, 2], [1, 3]]}, "traffic: the time 1 is listed twice"),
        ({}, {"traffic": [[1, 0]]}, "traffic[0][1]"),
        ({}, {"longest_cost": 1, "balance": True}, '"longest_cost" cannot be combined with "balance"'),
        ({}, {"breaks": [BREAK | {"max_load": 1}], "reloads": True}, '"max_load" cannot be combined with "reloads"'),
        ({}, {"breaks": [BREAK, BREAK]}, "breaks: they cannot all be taken"),
        ({}, {"breaks": [BREAK], "break": BREAK}, 'has "break" and "breaks" too'),
        ({}, {"break": {"duration": 3}}, 'break: needs "earliest" and "latest"'),
        ({}, {"profile": "bike"}, 'there is no profile "bike"'),
        ({}, {"profiles": {"bike": {"durations": [[0]]}}}, "profiles.bike.durations: has 1 rows, not 3"),
        ({}, {"overtime_after": 3}, '"overtime_after" and "overtime_cost" go together'),
    ],
)
def test_what_cannot_be_is_refused_by_name(first, rules, cause):
    with pytest.raises(agileopt.InputError, match=re.escape(cause)):
        agileopt.read("vrp", on_a_line({"x": 1, **first}, {"x": 2}, **rules))


@pytest.mark.parametrize("seed", range(len(FURTHER)))
def test_an_instances_own_kernels_give_what_those_for_every_rule_give(seed, monkeypatch):
    instance = agileopt.read("vrp", agileopt.generate("vrp", seed, stops=12, route_length=4, rules=combination(seed)))
    complete = agileopt.solve(instance, **QUICK)
    monkeypatch.setattr(prepare, "is_warmed_up", lambda _: False)
    assert agileopt.solve(instance, **QUICK).solution == complete.solution


def cheapest_insertion(instance, plan, stop):
    """Try a new stop at every position that is not fixed, on the routes that there are."""
    changes = []
    for number, route in enumerate(plan["routes"]):
        for at in range(plan["fixed"][number], len(route) + 1):
            routes = [*plan["routes"][:number], [*route[:at], stop, *route[at:]], *plan["routes"][number + 1 :]]
            splits = [
                one | {"position": one["position"] + (one["route"] == number and one["position"] >= at)}
                for one in plan.get("splits", ())
            ]
            verdict = agileopt.check(instance, {**plan, "routes": routes, "splits": splits, "route_names": None})
            changes += [verdict.objective] if all("not served" in fault for fault in verdict.violations) else []
    return min(changes, default=math.inf)


def drive_a_day(seed, backend="numpy", steps=15):
    chance, rules = random.Random(seed), combination(seed)
    document = agileopt.generate("vrp", seed, stops=20, route_length=5, rules=rules)
    live, now = agileopt.Session(agileopt.read("vrp", document), backend=backend), 0
    for turn in itertools.count():
        afresh = agileopt.Session.load(saved(live), backend=backend)
        assert saved(afresh) == saved(live), rules
        result = live.solve(runs=1, steps=steps)
        plan = result.solution
        again = afresh.solve(runs=1, steps=steps)
        assert again.feasible == result.feasible or "split" in rules
        for key, value in again.solution.items() if "split" not in rules else ():  # loading puts the parts last
            assert is_close(plan[key], value), (key, plan[key], value)
        assert all("not served" in fault or "cannot be served" in fault for fault in result.violations), (
            rules,
            result.violations,
        )
        longest = document.get("longest_cost", 0) * max(plan["durations"])
        assert result.objective == pytest.approx(sum(plan["costs"]) + longest), rules
        assert PROBLEM.report(live.instance, plan).sheets
        if turn == 5:
            return
        count = len(saved(live)["instance"]["nodes"])
        stop = {"x": chance.randint(0, 1000), "y": chance.randint(0, 1000), "latest": now + 2500, "setup_time": 30}
        if "profiles" in rules:
            legs = {way: [chance.randint(50, 900) for _ in range(count)] for way in ("leaving", "arriving")}
            stop["profiles"] = {"bike": {"distances": legs, "durations": legs}}
        quoted = live.quote(add_stops=[stop])
        live.update(add_stops=[stop])
        cheapest = cheapest_insertion(live.instance, plan, count) - result.objective
        if not (result.warnings or "traffic" in rules or "profiles" in rules):  # where a detour may save time
            assert (quoted.cost if quoted.feasible else math.inf) <= cheapest + 1e-6, rules
        now += chance.randint(100, 900)
        held = {chance.choice(plan["vehicle_names"]): {"free_at": now + chance.randint(0, 200)}}
        live.update(now=now, vehicles=held if turn % 2 else {})


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(len(FURTHER)))
def test_a_random_day_with_these_rules_is_checked_quoted_saved_and_reported(seed):
    drive_a_day(seed, "cpu", 200)


@pytest.mark.parametrize(
    ("header", "cells", "key", "value"),
    [
        ("After", ("", "1"), "after", [1]),
        ("Predecessors,Before", (",9", "1,9"), "after", [1]),
        ("After stop,Before", (",9", "1,9"), "after", [1]),
        ("After,Before", ("2,9", "1,9"), "earliest", 1),
        ("From,To", ("2,9", "1,9"), "earliest", 1),
    ],
)
def test_a_column_after_holds_stops_or_times_as_its_table_shows(header, cells, key, value, tmp_path):
    empty = "," * header.count(",")
    path = tmp_path / "stops.csv"
    path.write_text(f"name,x,y,{header}\ndepot,0,0,{empty}\n1,1,0,{cells[0]}\n2,2,0,{cells[1]}\n")
    node = PROBLEM.document(agileopt.read("vrp", path))["nodes"][2]
    assert {name: node[name] for name in node.keys() & {"after", "earliest"}} == {key: value}


def test_a_label_in_a_table_is_the_same_in_any_case_or_form(tmp_path):
    path = tmp_path / "stops.csv"
    path.write_text("name,x,y,One of\ndepot,0,0,\nA,1,0,Caf\u00e9\nB,2,0,CAFE\u0301\n", "utf-8")
    assert agileopt.solve(agileopt.read("vrp", path), runs=1, steps=10).solution["routes"] == [[1]]
