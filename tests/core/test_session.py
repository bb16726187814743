"""Each problem's updates are made twice: on a session, and by plain list operations on its JSON form."""

import copy
import json
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import agileopt
from agileopt.cpu_fallback.cpu_backend import CpuBackend
from tests.helpers import ROOT
from tests.released.test_released import is_within

QUICK = {"runs": 2, "steps": 150}


def point(random):
    return {"x": int(random.randint(100)), "y": int(random.randint(100))}


def change_network(document, random):
    customers, units = len(document["customers"]), document["facilities"]
    one, unit, has_matrix = int(random.randint(customers)), int(random.randint(len(units))), "costs" in document
    match random.randint(5):
        case 0:
            units[unit]["cost"] = int(random.randint(3000))
            return {"opening_costs": {unit: units[unit]["cost"]}}
        case 1 if unit:
            units[unit]["fixed"] = None if units[unit].get("fixed") else "closed"
            return {"out_of_service" if units[unit]["fixed"] else "in_service": [unit]}
        case 2 if has_matrix:
            document["costs"][one][unit] = [7.5, None, 1e15][random.randint(3)] if unit else 3
            return {"costs": [[one, unit, document["costs"][one][unit]]]}
        case 2:
            document["customers"][one].update(place := point(random))
            return {"move_customers": {str(one): place}}
        case 3 if customers > 2:
            for rows in document["customers"], document.get("costs", []), *document.get("demands", []):
                del rows[one : one + 1]
            return {"remove_customers": [one]}
    new = {} if has_matrix else point(random)
    document["customers"].append(dict(new))
    for row in document.get("demands", []):
        row.append(1)
    if has_matrix:
        new["costs"] = random.randint(500, size=len(units)).tolist()
        document["costs"].append(list(new["costs"]))
    return {"add_customers": [new]}


def change_uflp(document, solution, random):
    if random.randint(2):
        return change_network(document, random)
    one, demand = int(random.randint(len(document["customers"]))), float(random.choice([0, 0.5, 1.5, 3, 1e6]))
    document["customers"][one]["demand"] = demand
    return {"demands": {one: demand}}


def change_iov(document, solution, random):
    row = random.randint(9, size=len(document["customers"])).tolist()
    match random.randint(4):
        case 0:
            document["demands"][1] = list(row)
            return {"demands": {1: row}}
        case 1 if solution:
            document.update(demands=[*document["demands"][1:], list(row)], on_before=solution["periods"][0]["open"])
            return {"elapsed": 1, "add_periods": [row]}
    return change_network(document, random)


def serve_next(document, solution, random):
    route = solution["routes"][random.randint(len(solution["routes"]))]
    done = next((start for start in document["served"] if start[0] == route[0]), [])
    reached = route[len(done) : len(done) + 2]
    document["served"] += [] if done else [done]
    done += reached
    return {"served": reached[::-1]}


def cancel(document, rows, first, random):
    node = first + int(random.randint(len(rows)))
    if node == 0 or any(node in route for route in document["served"]):
        return []
    del rows[node - first]
    for row in document.get("durations", []):
        del row[node]
    del document.get("durations", [])[node : node + 1]
    document["served"] = [[stop - (stop > node) for stop in route] for route in document["served"]]
    return [node]


def change_ocvrp(document, solution, random):
    stores, customers = document["stores"], document["customers"]
    match random.randint(6):
        case 0 | 1 if solution:
            return serve_next(document, solution, random)
        case 2:
            return {"cancel_orders": cancel(document, customers, 1 + len(stores), random)}
        case 3:
            stores[1]["stock"] = [held + int(random.randint(3)) for held in stores[1]["stock"]]
            return {"stock": {2: stores[1]["stock"]}}
        case 4:
            xy = np.array([[row["x"], row["y"]] for row in [document["depot"], *stores, *customers]])
            document.setdefault("durations", np.linalg.norm(xy[:, None] - xy, axis=2).tolist())
            start, end = random.choice(len(xy), 2, replace=False).tolist()
            is_driven = any(end in route for route in document["served"])  # a fact keeps its time
            document["durations"][start][end] += 0 if is_driven else 20
            return {"travel_times": [(start, end, document["durations"][start][end])]}
    if document["served"]:  # what is left in a served store is out of reach
        return {}
    customers.append({**point(random), "order": np.eye(3)[random.randint(3)].tolist()})
    if "durations" not in document:
        return {"add_orders": [customers[-1]]}
    leaving, arriving = random.randint(20, 60, (2, len(document["durations"]))).tolist()
    document["durations"] = [[*row, time] for row, time in zip(document["durations"], arriving, strict=True)] + [
        [*leaving, 0]
    ]
    return {"add_orders": [{**customers[-1], "durations": {"leaving": leaving, "arriving": arriving}}]}


def change_vrp(document, solution, random):
    match random.randint(4):
        case 0 | 1 if solution:
            return serve_next(document, solution, random)
        case 2:
            return {"cancel_stops": cancel(document, document["nodes"], 0, random)}
    document["nodes"].append({**point(random), "demand": int(random.randint(9))})
    return {"add_stops": [document["nodes"][-1]]}


def change_display(document, solution, random):
    items = document["items"]
    one = int(random.randint(len(items)))
    match random.randint(5):
        case 0 if solution:
            shown = {item for table in solution["periods"][0] for item in table}
            for index, item in enumerate(items):
                item["attractiveness"] = min(150, item["attractiveness"] * (0.9 if index in shown else 1.03))
            document["margin_factors"] = [*document["margin_factors"][1:], 1]
            return {"shown": 1, "add_periods": [1]}
        case 1:
            del items[one]
            document["pairs"] = [
                [a - (a > one), b - (b > one), v] for a, b, v in document["pairs"] if one not in (a, b)
            ]
            return {"sold_out": [one]}
        case 2:
            items.append({"collection": "a", "price": 99, "margin": 30, "attractiveness": 90})
            document["pairs"].append([one, len(items) - 1, 12.5])
            return {"add_items": [{**items[-1], "affinity": {one: 12.5}}]}
    items[one].update(attractiveness=int(random.randint(100)), margin=int(random.randint(40)))
    return {"attractiveness": {one: items[one]["attractiveness"]}, "margins": [item["margin"] for item in items]}


def with_matrix(document):
    costs = np.random.RandomState(0).randint(1, 500, (len(document["customers"]), len(document["facilities"])))
    bare = {"facilities": [{"cost": 300} for _ in document["facilities"]], "customers": [{} for _ in costs]}
    return {**{key: value for key, value in document.items() if key != "unit_cost"}, **bare, "costs": costs.tolist()}


def first_document(case):
    problem, _, form = case.partition(" ")
    sizes = {
        "uflp": {"customers": 40, "facilities": 12},
        "iov": {"side": 4, "periods": 3, "opening_cost": 500},
        "ocvrp": {"stores": 4, "customers": 20, "stock": "abundant"},
        "display": {"items": 50, "tables": 2, "slots": 5, "periods": 3, "pairs": 5},
        "vrp": {"stops": 25},
    }
    document = json.loads(json.dumps(agileopt.generate(problem, **sizes[problem])))
    if form == "radio":
        del document["unit_cost"]
    return {**document, "served": []} if "vrp" in problem else with_matrix(document) if form == "matrix" else document


def opened(document):
    if document["problem"] == "display" and document.get("dense"):
        matrix = np.zeros((len(document["items"]),) * 2)
        for one, other, value in document["pairs"]:
            matrix[one, other] = matrix[other, one] = value
        document = {**document, "affinity": matrix, "pairs": None}
    return agileopt.read(document["problem"], {key: value for key, value in document.items() if key != "dense"})


CASES = ["uflp", "uflp matrix", "iov", "iov matrix", "iov radio", "ocvrp", "display", "display dense", "vrp"]
every_case = pytest.mark.parametrize("case", CASES)


@pytest.mark.slow
@every_case
@settings(max_examples=12)
@given(seed=st.integers(0, 10**6), price=st.sampled_from([0, 3]))
def test_after_any_updates_the_result_passes_the_checker_of_a_fresh_instance(case, seed, price):
    document, random, solution = first_document(case), np.random.RandomState(seed), None
    document.update({"dense": True} if "dense" in case else {})
    change = globals()[f"change_{document['problem']}"]
    session = agileopt.Session(opened(document), change_price=price)
    for _ in range(12):
        session.update(**copy.deepcopy(change(document, solution, random)))
        solution = None
        if random.randint(4) == 0:
            session = agileopt.Session.load(json.loads(json.dumps(session.to_dict())))
        if random.randint(3):
            result = session.solve(**QUICK)
            verdict, solution = agileopt.check(opened(document), result), result.solution
            assert (
                result.feasible and verdict.feasible and verdict.objective == pytest.approx(result.objective, rel=1e-9)
            )
            for start in document.get("served", ()):
                assert start in [route[: len(start)] for route in solution["routes"]]
    if document["problem"] in ("uflp", "iov") and not price:
        thorough = {"runs": 4, "steps": 3000}
        assert session.solve(**thorough).objective == pytest.approx(
            agileopt.solve(opened(document), **thorough).objective, rel=1e-6
        )


@pytest.mark.parametrize(
    ("case", "change", "cause"),
    [
        ("uflp", {"demands": {0: 5}, "remove_customers": [40]}, "no customer 40; they are 0 to 39"),
        ("uflp", {"demands": {0: float("nan")}}, "demands"),
        ("uflp", {"demands": [1, 2]}, "has 2 entries, not 40"),
        ("uflp", {"demand": {0: 1}}, 'did you mean "demands"'),
        ("uflp", {"remove_customers": range(40)}, "at least one of each"),
        ("uflp", {"add_customers": [{"lat": 1, "lon": 2}]}, 'needs "x" and "y"'),
        ("uflp", {"out_of_service": ["Paris"]}, '"Paris" is not the name'),
        ("uflp matrix", {"costs": [[0, 0, 1]], "add_customers": [{"costs": [1]}]}, "each of the 12 facilities"),
        ("iov", {"elapsed": 3}, "one must be left"),
        ("iov", {"add_periods": [[1]]}, "has 1 entries, not 16"),
        ("ocvrp", {"served": [9], "cancel_orders": [9]}, "customer 9 has been served"),
        ("ocvrp", {"now": 5, "stock": {9: [1, 1, 1]}}, "no store 9"),
        ("ocvrp", {"cancel_orders": [1]}, "no customer 1"),
        ("ocvrp", {"add_orders": [{"x": 1, "y": 1, "order": {"tea": 1}}]}, "no names"),
        ("display", {"sold_out": [3], "shown": 3}, "must be left"),
        ("display", {"add_items": [{"attractiveness": 3}]}, "rules need its collection"),
        ("vrp", {"served": [[3, 4], [5, 4]]}, "stop 4 is listed twice"),
        ("vrp", {"cancel_stops": [0]}, "0 is no stop"),
    ],
)
def test_a_rejected_update_leaves_the_session_as_it_was(case, change, cause):
    session = agileopt.Session(opened(first_document(case)))
    session.solve(**QUICK)
    before = copy.deepcopy(session.to_dict())
    with pytest.raises(agileopt.InputError, match=cause):
        session.update(**change)
    assert session.to_dict() == before


@every_case
@pytest.mark.parametrize("seed", range(4))
def test_a_preview_is_the_check_after_the_update_and_undo_takes_that_back(case, seed):
    document = first_document(case)
    session = agileopt.Session(opened(document))
    solution, before = session.solve(**QUICK).solution, session.to_dict()
    change = globals()[f"change_{document['problem']}"](document, solution, np.random.RandomState(seed))
    preview = session.preview(**change)
    assert session.to_dict() == before
    session.update(**change)
    assert (preview.cost, list(preview.violations)) == agileopt.check(session.instance, session.plan)
    session.solve(**QUICK)
    session.undo()
    assert session.to_dict() == before


@every_case
def test_a_saved_session_goes_on_as_the_original_does(case, tmp_path):
    session = agileopt.Session(opened(first_document(case)), change_price=0.5)
    session.solve(runs=1, steps=0)
    session.save(tmp_path / "live.json")
    resumed = agileopt.Session.load(tmp_path / "live.json")
    assert resumed.to_dict() == session.to_dict()
    assert resumed.solve(**QUICK).solution == session.solve(**QUICK).solution


@pytest.mark.parametrize("path", sorted((ROOT / "tests" / "saved").glob("*.json")), ids=lambda path: path.stem)
def test_a_session_of_format_1_opens_whole(path):
    saved, session = json.loads(path.read_text()), agileopt.Session.load(path)
    now = json.loads(json.dumps(session.to_dict()))
    assert is_within(saved["plan"], now["plan"]) and is_within(saved["instance"], now["instance"])
    assert session.solve(**QUICK).feasible


def test_a_file_that_is_no_session_is_refused(write):
    with pytest.raises(agileopt.InputError, match=r"x\.json.*reads format 1"):
        agileopt.Session.load(write({"format": 2, "problem": "uflp"}, "x.json"))
    with pytest.raises(agileopt.InputError, match="unknown key"):
        agileopt.Session.load(write(agileopt.generate("uflp"), "x.json"))


def decisions(solution):
    if "routes" in solution:
        return [sorted(route) for route in solution["routes"]]
    periods = solution.get("periods", [solution])
    return [period["open"] if isinstance(period, dict) else period for period in periods]


@pytest.mark.parametrize("problem", ["uflp", "iov", "ocvrp", "display", "vrp"])
def test_a_high_price_on_change_keeps_the_plan_and_a_tiny_one_does_not(problem):
    instance = agileopt.read(problem, agileopt.generate(problem))
    rough = agileopt.solve(instance, runs=1, steps=0)
    dear, cheap = (
        agileopt.Session(instance, change_price=price, start=rough).solve(runs=2, steps=1500) for price in (1e7, 1e-3)
    )
    assert decisions(dear.solution) == decisions(rough.solution) != decisions(cheap.solution)


@pytest.mark.parametrize(("price", "expected"), [(0.9, [1]), (1.1, [0])])
def test_a_facility_is_swapped_only_if_that_gains_the_price_of_both_changes(price, expected):
    for options in {}, {"facilities": 1}:
        instance = agileopt.read("uflp", {"opening_costs": [10, 8], "costs": [[1, 1]]}, **options)
        assert (
            agileopt.Session(instance, change_price=price, start={"open": [0]}).solve(**QUICK).solution["open"]
            == expected
        )


@pytest.mark.parametrize(
    ("problem", "sizes", "change"),
    [
        ("uflp", {"customers": 1000}, {"demands": {3: 1.5}}),
        ("uflp", {"customers": 300, "kind": "matrix"}, {"demands": {3: 1.5}}),
        ("iov", {"side": 20, "periods": 4}, {"demands": {1: {3: 6}}}),
        ("ocvrp", {"stores": 25, "customers": 150}, {"stock": {3: [9, 9, 9]}}),
        ("display", {"items": 500, "periods": 2}, {"margins": {3: 20}}),
        ("vrp", {"stops": 300}, {"change_stops": {4: {"demand": 1}}}),  # one that is served leaves the kernels' nodes
    ],
)
def test_only_what_changed_is_uploaded_again(problem, sizes, change, monkeypatch):
    sizes_sent, upload = [], CpuBackend.upload
    monkeypatch.setattr(
        CpuBackend, "upload", lambda self, values: sizes_sent.append(values.nbytes) or upload(self, values)
    )
    session = agileopt.Session(agileopt.read(problem, agileopt.generate(problem, **sizes)), backend="cpu")
    session.solve(**QUICK)
    first = sum(sizes_sent)
    session.update(**change)
    assert session.solve(**QUICK).feasible and 0 < sum(sizes_sent) - first < first / 4


def test_sessions_on_separate_threads_give_what_they_give_alone():
    def day(case):
        document, random = first_document(case), np.random.RandomState(1)
        with agileopt.Session(opened(document)) as session:
            for _ in range(6):
                solution = session.solve(**QUICK).solution
                session.update(**copy.deepcopy(globals()[f"change_{document['problem']}"](document, solution, random)))
            return session.solve(**QUICK).solution

    with ThreadPoolExecutor(len(CASES)) as pool:
        assert list(pool.map(day, CASES)) == list(map(day, CASES))


def test_a_van_that_is_late_by_now_goes_home_and_the_others_are_still_planned():
    session = agileopt.Session(opened(first_document("ocvrp")))
    session.update(travel_times=[(0, 1, 1000)])
    session.update(served=[[1]])
    result = session.solve(**QUICK)
    assert [1] in result.solution["routes"] and result.feasible
    assert any("past its max_duration of 480" in warning for warning in result.warnings)


def test_stock_that_nobody_had_ordered_serves_a_new_order():
    session = agileopt.Session(
        agileopt.read(
            "ocvrp",
            {
                "depot": {"x": 0, "y": 0},
                "stores": [{"x": 3, "y": 0, "demand": 1, "stock": {"tea": 1}}],
                "customers": [],
            },
        )
    )
    session.update(add_orders=[{"x": 3, "y": 4, "order": {"tea": 1}}])
    assert session.solve(**QUICK).objective == 12


def test_a_facility_that_is_fixed_open_is_so_again_once_it_is_back_in_service():
    facilities = [{"x": 0, "y": 0, "cost": 1}, {"x": 9, "y": 0, "cost": 100, "fixed": "open"}]
    session = agileopt.Session(agileopt.read("uflp", {"facilities": facilities, "customers": [{"x": 0, "y": 0}]}))
    session.update(out_of_service=[1])
    assert session.solve(**QUICK).objective == 1
    session = agileopt.Session.load(session.to_dict())
    session.update(in_service=[1])
    assert session.solve(**QUICK).objective == 101


def test_an_added_customer_has_the_penalty_that_was_stated_for_all():
    document = {"facilities": [{"x": 0, "y": 0, "cost": 1}], "customers": [{"x": 0, "y": 0}]}
    for instance in agileopt.read("uflp", document, penalty=7), agileopt.read("uflp", document | {"penalties": 7}):
        session = agileopt.Session.load(agileopt.Session(instance).to_dict())
        session.update(add_customers=[{"x": 100, "y": 0}])
        assert session.solve(**QUICK).objective == 8


def test_a_closed_session_says_so():
    with agileopt.Session(opened(first_document("uflp"))) as session:
        pass
    with pytest.raises(agileopt.InputError, match="closed"):
        session.solve()
