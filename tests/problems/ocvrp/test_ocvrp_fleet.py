"""Windows and a mixed fleet, which fleet routing's search solves with stock as one more rule."""

import itertools
import math
import random
from functools import cache

import openpyxl
import pytest

import agileopt
from agileopt.base import memory
from agileopt.problems.ocvrp.problem import PROBLEM

SMALL = {
    "depot": {"x": 0, "y": 0},
    "stores": [
        {"name": "A", "x": 3, "y": 0, "demand": 5, "stock": {"Tea": 1}},
        {"name": "B", "x": 3, "y": 4, "demand": 5, "stock": {"Tea": 1, "Jam": 2}, "service_time": 2},
    ],
    "customers": [{"name": "C", "x": 0, "y": 4, "order": {"Tea": 2, "Jam": 1}, "earliest": 20, "latest": 30}],
    "fleet": [{"name": "Bike", "capacity": 5}, {"name": "Van", "capacity": 10, "fixed_cost": 7}],
}
TABLES = {
    "stores": [["name", "x", "y", "demand", "service time"], ["Depot", 0, 0], ["A", 3, 0, 5], ["B", 3, 4, 5, 2]],
    "stock": [["store", "product", "quantity"], ["A", "Tea", 1], ["B", "Tea", 1], ["B", "Jam", 2]],
    "orders": [
        ["customer", "x", "y", "product", "qty", "earliest", "latest"],
        ["C", 0, 4, "Tea", 2, 20, 30],
        ["C", 0, 4, "Jam", 1],
    ],
    "fleet": [["name", "capacity", "fixed cost"], ["Bike", 5], ["Van", 10, 7]],
}
PLAIN = {**SMALL, "fleet": None, "stores": SMALL["stores"][:1], "customers": []}


def solve(source, **options):
    return agileopt.solve(agileopt.read("ocvrp", source, **options), runs=2, steps=500)


def tiny_instance(seed):
    chance = random.Random(seed)
    draw = chance.randint
    stores, customers, products = draw(1, 3), draw(1, 3), draw(1, 3)
    points = [(draw(0, 9), draw(0, 9)) for _ in range(1 + stores + customers)]

    def stop(**keys):
        opens = draw(0, 30)
        window = {"earliest": opens, "latest": opens + draw(10, 60)} if draw(0, 1) else {}
        return {"service_time": draw(0, 2), "skills": ["cold"] * (draw(0, 9) == 0), **window, **keys}

    def van():
        return {
            "count": draw(1, 2),
            "capacity": draw(6, 14),
            "fixed_cost": chance.choice([0, 10]),
            "speed_factor": chance.choice([1, 1, 2]),
            "departure": draw(0, 10),
            "back_by": draw(60, 140),
            "max_duration": chance.choice([40, 200]),
            "skills": ["cold"] * draw(0, 1),
            "open": draw(0, 4) == 0,
        }

    return {
        "stores": [stop(demand=draw(0, 7), stock=[draw(0, 4) for _ in range(products)]) for _ in range(stores)],
        "customers": [stop(order=[chance.choice([0, 1, 1, 2]) for _ in range(products)]) for _ in range(customers)],
        "fleet": [van(), van()],
        "durations": [[abs(x - u) + abs(y - v) if seed % 2 else draw(0, 15) for u, v in points] for x, y in points],
    }


def brute_force(document):
    nodes, times = [None, *document["stores"], *document["customers"]], document["durations"]
    vans = [row for row in document["fleet"] for _ in range(row["count"])]

    def cost(route, van):
        clock, driving, held = van["departure"], 0, [0] * len(nodes[1]["stock"])
        for previous, node in itertools.pairwise([0, *route]):
            stop, leg = nodes[node], times[previous][node] / van["speed_factor"]
            clock, driving = max(clock + leg, stop.get("earliest", 0)), driving + leg
            changes = stop["stock"] if "stock" in stop else [-quantity for quantity in stop["order"]]
            held = [have + change for have, change in zip(held, changes, strict=True)]
            if clock > stop.get("latest", math.inf) or min(held) < 0 or not set(stop["skills"]) <= set(van["skills"]):
                return math.inf
            clock += stop["service_time"]
        home = 0 if van["open"] else times[route[-1]][0] / van["speed_factor"]
        fits = clock + home <= van["back_by"] and sum(nodes[node].get("demand", 0) for node in route) <= van["capacity"]
        fits = fits and driving + home + sum(nodes[node]["service_time"] for node in route) <= van["max_duration"]
        return van["fixed_cost"] + driving + home if fits else math.inf

    @cache
    def cover(members, first):
        if not members or first == len(vans):
            return math.inf if members else 0
        routes = (route for size in range(len(members)) for route in itertools.permutations(members, size + 1))
        driven = (cost(route, vans[first]) + cover(members.difference(route), first + 1) for route in routes)
        return min(cover(members, first + 1), *driven)

    return cover(frozenset(range(1, len(nodes))), 0)


@pytest.mark.slow
def test_optima_match_brute_force():
    feasible, missed = 0, []
    for seed in range(200):
        document = tiny_instance(seed)
        instance, optimum = agileopt.read("ocvrp", document), brute_force(document)
        for team_size in 1, 4:
            result = agileopt.solve(instance, runs=4, steps=1500, team_size=team_size)
            if (result.objective if result.feasible else math.inf) != pytest.approx(optimum):
                missed.append((seed, team_size, result.objective, optimum))
        paper = agileopt.solve(instance, runs=2, method="paper")
        first = agileopt.check(instance, PROBLEM.first_solution(instance, None))
        for found in result, paper, first:
            assert not any(fault.startswith(("route", "the pick")) for fault in found.violations), seed
        feasible += optimum < math.inf
    assert missed == [] and 50 < feasible < 190


def test_the_solution_has_vans_times_and_picks():
    result = solve(SMALL)
    solution = result.solution
    assert (result.objective, solution["travel_time"], solution["vehicles"]) == (21, 14, [1])
    assert (solution["route_names"], solution["unserved"], solution["loads"]) == (
        [["A", "B", "C"]],
        [],
        [[10, 5, 0, 0]],
    )
    assert 20 <= solution["starts"][0][2] <= 30 and len(solution["picks"]) == 3


def test_check_lists_shortages_beside_the_fleets_rules():
    verdict = agileopt.check(agileopt.read("ocvrp", SMALL, back_by=25), {"routes": [[2, 3, 1]], "vehicles": [0]})
    assert verdict.violations == [
        "route 1 carries 10, and the capacity is 5",
        "route 1 ends at 28, after 25",
        "route 1 reaches C without enough Tea from the stores before it",
    ]


def test_an_impossible_instance_says_why():
    customers = [
        {**SMALL["customers"][0], "order": {"Tea": 3}},
        {"name": "D", "x": 9, "y": 0, "order": {}, "latest": 1},
    ]
    result = solve({**SMALL, "customers": customers})
    assert result.solution["unserved_names"] == ["C", "D"]
    assert list(result.violations[:2]) == [
        "Tea is short: 3 ordered, 2 in the stores",
        "D cannot be served: no vehicle can meet its window",
    ]


def test_tables_read_like_the_json_form(workbook):
    instance = agileopt.read("ocvrp", workbook(**TABLES))
    expected = PROBLEM.document(agileopt.read("ocvrp", {**SMALL, "depot": {"name": "Depot", "x": 0, "y": 0}}))
    assert PROBLEM.document(instance) == expected and instance.warnings == ()


def test_clock_times_come_from_the_customers_and_the_settings(workbook):
    tables = {
        "orders": [["customer", "product"], ["C", "Tea"]],
        "customers": [["name", "x", "y", "time window"], ["C", 0, 4, "9:00-10:30"]],
        "settings": [["setting", "value"], ["departure", "8:00"]],
    }
    document = PROBLEM.document(agileopt.read("ocvrp", workbook(**{**TABLES, **tables})))
    assert (document["customers"][0]["earliest"], document["customers"][0]["latest"]) == (540, 630)
    assert document["by_clock"] and [van["departure"] for van in document["fleet"]] == [480, 480]


def test_a_date_counts_only_beside_a_window(workbook):
    orders = [
        ["customer", "x", "y", "product", "delivery date", "time window"],
        ["C", 0, 4, "Tea", "2031-03-04", "9:00-10:00"],
        ["D", 0, 2, "Tea", "2031-03-05", "9:00-10:00"],
    ]
    for width, expected in (6, [540, 1980]), (5, [None, None]):
        instance = agileopt.read("ocvrp", workbook(**{**TABLES, "orders": [row[:width] for row in orders]}))
        assert [customer.get("earliest") for customer in PROBLEM.document(instance)["customers"]] == expected


def test_stops_without_names_are_called_stores_and_customers():
    result = solve({**PLAIN, "customers": [{"x": 9, "y": 0, "order": {}, "latest": 1}]})
    assert [fault.split()[:2] for fault in result.violations] == [["customer", "2"]] * 2


def test_lines_of_one_order_with_different_windows_are_refused(workbook, cli):
    orders = [*TABLES["orders"], ["C", 0, 4, "Jam", 1, 20, 40]]
    assert cli("solve", "ocvrp", workbook(**{**TABLES, "orders": orders})).refuses('row 4: its "latest" differs')


@pytest.mark.parametrize("rows", [[["capacity", "speed"], [10, 2]], [["capacity", 10], ["speed", 2]]])
def test_a_table_called_fleet_may_hold_the_settings(rows, workbook):
    plain = {"stores": [row[:4] for row in TABLES["stores"]], "orders": [row[:5] for row in TABLES["orders"]]}
    instance = agileopt.read("ocvrp", workbook(**{**TABLES, **plain, "fleet": rows}))
    assert (instance.capacity, instance.speed, instance.vehicles, instance.routing) == (10, 2, None, None)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"sigma": 1, "max_duration": 50}, '"fleet" cannot go with --sigma'),
        ({"sigma": 1, "max_duration": 50, "fleet": None}, '"service_time" cannot go with --sigma'),
        ({"fleet": [{"reloads": True}]}, 'fleet[0]: "reloads" is not for ocvrp'),
        ({"fleet": [{"start": 0}]}, 'fleet[0]: "start" is not for ocvrp'),
        ({"fleet": [{"max_distance": 9}], "durations": [[1] * 4] * 4}, "has no distances"),
        ({"customers": [{"x": 0, "y": 0, "order": {}, "earliest": 2, "latest": 1}]}, "customers[0]: its window closes"),
    ],
)
def test_bad_documents_are_refused(changes, message, write, cli):
    assert cli("solve", "ocvrp", write({**SMALL, **changes})).refuses(message)


def test_stock_that_would_not_fit_in_memory_is_refused(monkeypatch):
    stores = [{"x": 0, "y": 1, "demand": 1, "latest": 9}]
    customers = [{"x": 0, "y": 0, "order": {f"P{number}": 1}} for number in range(2000)]
    instance = agileopt.read("ocvrp", {**PLAIN, "stores": stores, "customers": customers})
    monkeypatch.setattr(memory, "available_bytes", lambda: 3e8)
    with pytest.raises(agileopt.InputError, match="2,000 ordered products along 2,002 nodes needs about"):
        agileopt.solve(instance, runs=1, steps=1)


def test_every_output_is_written_and_the_solution_files_check(tmp_path, write, cli):
    path = write(SMALL)
    outputs = [f"--out={tmp_path}/plan.{form}" for form in ("json", "csv", "xlsx", "html", "geojson", "sol", "svg")]
    assert cli("solve", "ocvrp", path, "--runs", 2, "--steps", 200, *outputs).code == 0
    assert [cli("check", "ocvrp", path, tmp_path / f"plan.{form}").code for form in ("json", "sol")] == [0, 0]
    book = openpyxl.load_workbook(tmp_path / "plan.xlsx")
    assert list(book["Pick list"].values)[1] == (1, "A", "Tea", 1, "C")
    assert {"Deliver 2 × Tea, 1 × Jam", "20.0 to 30.0"} <= set(list(book["Van"].values)[4])


@pytest.mark.parametrize("rules", ["windows", "fleet", "windows,fleet"])
def test_a_generated_instance_is_solved_and_keeps_its_document(rules):
    instance = agileopt.read("ocvrp", agileopt.generate("ocvrp", rules=rules))
    document = PROBLEM.document(instance)
    assert PROBLEM.document(agileopt.read("ocvrp", document)) == document
    assert agileopt.solve(instance, runs=2, steps=3000).feasible


@pytest.mark.parametrize("has_matrix", [False, True])
def test_a_session_adds_and_cancels_orders_and_resumes(has_matrix):
    times = [[0, 3, 5, 4], [3, 0, 4, 5], [5, 4, 0, 3], [4, 5, 3, 0]] if has_matrix else None
    session = agileopt.Session(agileopt.read("ocvrp", {**SMALL, "durations": times}))
    session.solve(runs=2, steps=200)
    session.update(add_orders=[{"name": "D", "x": 0, "y": 2, "order": {"Jam": 1}, "latest": 15}])
    assert session.solve(runs=2, steps=500).solution["route_names"] == [["A", "B", "D", "C"]]
    session.update(cancel_orders=["C"])
    resumed = agileopt.Session.load(session.to_dict())
    assert resumed.to_dict()["instance"] == session.to_dict()["instance"]
    result = resumed.solve(runs=2, steps=500)
    assert result.feasible and result.solution["route_names"] == [["A", "B", "D"]]


def test_the_first_order_with_a_window_may_come_in_a_session():
    order = {"name": "D", "x": 0, "y": 4, "order": {"Tea": 1}, "earliest": 50}
    session = agileopt.Session(agileopt.read("ocvrp", PLAIN))
    session.solve(runs=1, steps=10)
    session.update(add_orders=[order])
    assert session.solve(runs=1, steps=100).solution["starts"][0][1] == 50
    uncertain = agileopt.Session(agileopt.read("ocvrp", PLAIN, sigma=1, max_duration=99))
    with pytest.raises(agileopt.InputError, match='"earliest" cannot go with --sigma'):
        uncertain.update(add_orders=[order])
