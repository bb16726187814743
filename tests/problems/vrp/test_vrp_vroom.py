"""VROOM's requests and answers, with pyvroom as the judge. It always gets matrices, so it asks no routing server."""

import json
import random
import re

import pytest

import agileopt
from agileopt.problems.vrp.formats.vroom import Translation
from agileopt.problems.vrp.formats.vroom_answer import answer
from agileopt.problems.vrp.formats.vroom_request import Request
from agileopt.problems.vrp.problem import PROBLEM
from tests.helpers import running_service
from tests.problems.vrp.plans import solution_of_routes

RULES = ("loads", "windows", "skills", "costs", "distances", "speeds", "limits", "breaks", "shipments", "open")
RULES += ("priorities", "timestamps", "setup")
SMALL = {
    "vehicles": [{"id": 7, "start_index": 0, "end_index": 0, "capacity": [4]}],
    "jobs": [
        {"id": 1, "location_index": 1, "delivery": [3], "service": 60},
        {"id": 2, "location_index": 2, "delivery": [3], "priority": 5},
    ],
    "matrices": {"car": {"durations": [[0, 100, 200], [110, 0, 150], [210, 160, 0]]}},
}


def random_request(seed, jobs=10, rules=None):
    rng = random.Random(seed)
    rules = [rule for rule in RULES if rng.random() < 0.5] if rules is None else rules
    zero, places = 1_700_000_000 * ("timestamps" in rules), iter(range(2, 2 * jobs + 4))
    points = [complex(rng.uniform(0, 1500), rng.uniform(0, 1500)) for _ in range(2 * jobs + 4)]

    def some(rule, **keys):
        return {key: value for key, value in keys.items() if rule in rules and rng.random() < 0.7}

    def every(rule, **keys):
        return keys if rule in rules else {}

    def amounts():
        return [rng.randint(0, 6), rng.randint(0, 3)]

    def step(number):
        opens = zero + rng.randint(0, 6000)
        windows = [[opens, opens + 1500], [opens + 3000, opens + 4000]][: rng.randint(1, 2)]
        keys = some("windows", time_windows=windows) | some("setup", setup=rng.randint(1, 90))
        return {"id": number, "location_index": next(places), "service": rng.randint(0, 300), **keys}

    def order():
        return some("skills", skills=[rng.randint(1, 2)]) | some("priorities", priority=rng.randint(0, 100))

    def vehicle(number):
        ends, opens = {"start_index": rng.randint(0, 1), "end_index": rng.randint(0, 1)}, zero + rng.randint(0, 900)
        ends.pop(rng.choice([*ends, None]) if "open" in rules else None, None)
        costs = some("costs", fixed=rng.randint(0, 900), per_hour=rng.randint(1000, 5000))
        pause = {"id": 1, "service": 600, "time_windows": [[rests := zero + rng.randint(0, 7000), rests + 1200]]}
        return {
            "id": number,
            **ends,
            "costs": costs | some("distances", per_km=rng.randint(1, 200)),
            **every("loads", capacity=[rng.randint(12, 30), rng.randint(8, 16)]),
            **some("windows", time_window=[opens, opens + 11_000]),
            **some("skills", skills=rng.sample([1, 2], rng.randint(1, 2))),
            **some("speeds", speed_factor=rng.randint(60, 170) / 100),
            **some("limits", max_tasks=rng.randint(3, 9), max_travel_time=rng.randint(2500, 6000)),
            **(some("limits", max_distance=rng.randint(30_000, 70_000)) if "distances" in rules else {}),
            **some("breaks", breaks=[pause]),
        }

    def matrix(factor):
        return [[round(abs(one - other) * factor * rng.uniform(1, 1.2)) for other in points] for one in points]

    return {
        "vehicles": [vehicle(number) for number in range(2 + jobs // 6)],
        "jobs": [step(job) | order() | some("loads", delivery=amounts(), pickup=amounts()) for job in range(jobs)],
        "shipments": [
            {"pickup": step(number), "delivery": step(number), **order(), **some("loads", amount=amounts())}
            for number in range(jobs // 4 * ("shipments" in rules))
        ],
        "matrices": {"car": {"durations": matrix(1), **every("distances", distances=matrix(11))}},
    }


def vrooms_answer(request, folder):
    vroom = pytest.importorskip("vroom")
    (path := folder / "request.json").write_text(json.dumps(request))
    problem = vroom.Input.from_json(path)
    problem._distances = "distances" in request["matrices"]["car"]  # pyvroom notes them only if set from Python
    return problem.solve(5, 1).to_dict()


def our_answer(request, **budget):
    exchange = PROBLEM.dialects["vroom"].read("the request", request, None)
    instance = agileopt.read("vrp", exchange.document)
    return exchange.answer(instance, agileopt.solve(instance, **budget or {"runs": 4, "steps": 1500}))


def rewritten(request, theirs):
    """Return our answer with their routes, and our checker's objective."""
    translation = Translation(Request("the request", request))
    instance, tasks = agileopt.read("vrp", request), translation.request.tasks
    nodes = {(task.type, task.step.id): node for node, task in enumerate(tasks, translation.request.first_task)}
    rows = {vehicle.id: row for row, alike in enumerate(translation.vehicles_by_row) for vehicle in alike}
    routes = [[nodes[step["type"], step["id"]] for step in one["steps"] if "job" in step] for one in theirs["routes"]]
    solution = solution_of_routes(instance, routes, [rows[route["vehicle"]] for route in theirs["routes"]])
    return answer(translation, solution), agileopt.check(instance, solution).objective


def changed(path, value, request=SMALL):
    holder = request = json.loads(json.dumps(request))
    *outer, last = (int(key) if key.isdigit() else key for key in path.split("."))
    for key in outer:
        holder = holder[key]
    holder[last] = value
    return request


@pytest.mark.parametrize("seed", range(12))
def test_vrooms_routes_keep_our_rules_and_cost_the_same(seed, tmp_path):
    request = random_request(seed)
    theirs = vrooms_answer(request, tmp_path)
    ours, objective = rewritten(request, theirs)
    has_fractions = any("speed_factor" in vehicle for vehicle in request["vehicles"])  # cut off at each wait
    for key in theirs["summary"].keys() - {"computing_times", "waiting_time"}:
        slack = 2 * len(theirs["routes"]) * (has_fractions and key in ("cost", "duration"))
        assert ours["summary"][key] == pytest.approx(theirs["summary"][key], abs=slack), key
    assert objective == pytest.approx(theirs["summary"]["cost"], abs=3 * len(theirs["routes"]))
    assert sorted(ours["unassigned"], key=_identity) == sorted(theirs["unassigned"], key=_identity)


def _identity(task):
    return task["type"], task["id"]


def test_without_windows_every_field_of_the_routes_is_vrooms(tmp_path):
    request = random_request(1, rules=set(RULES) - {"windows", "breaks"})
    theirs = vrooms_answer(request, tmp_path)
    assert rewritten(request, theirs)[0]["routes"] == theirs["routes"]


def test_our_answer_is_no_worse_than_vrooms(tmp_path):
    request = random_request(2, rules=set(RULES) - {"priorities"})
    ours, theirs = our_answer(request)["summary"], vrooms_answer(request, tmp_path)["summary"]
    assert (ours["unassigned"], ours["cost"]) <= (theirs["unassigned"], theirs["cost"])


@pytest.mark.parametrize(
    ("window", "types", "arrivals"),
    [
        ([0, 10], ["start", "break", "job", "end"], [10, 10, 240, 1210]),
        ([1050, 1060], ["start", "job", "break", "end"], [800, 1000, 1050, 1240]),
        ([5000, 6000], ["start", "job", "break", "end"], [800, 1000, 1210, 5030]),
    ],
)
def test_a_break_is_a_step_even_before_leaving_or_after_the_return(window, types, arrivals):
    request = changed("vehicles.0.breaks", [{"id": 3, "service": 30, "time_windows": [window]}])
    request = changed("jobs.1.time_windows", [[1000, 1000]], request)
    theirs = {"routes": [{"vehicle": 7, "steps": [{"type": "job", "id": 2, "job": 2}]}]}
    steps = rewritten(request, theirs)[0]["routes"][0]["steps"]
    assert [step["type"] for step in steps] == types and [step["arrival"] for step in steps] == arrivals


def test_a_window_of_timestamps_is_not_missed_by_a_second():
    request = changed("vehicles.0.time_window", [1_700_000_000, 1_700_009_000])
    request = changed("jobs.1.time_windows", [[1_700_000_000, 1_700_000_199]], request)
    ours = our_answer(request)
    assert [task["id"] for task in ours["unassigned"]] == [2]
    assert ours["routes"][0]["steps"][1]["arrival"] == 1_700_000_100


def test_a_matrix_of_costs_is_the_objective():
    request = changed("matrices.car.costs", [[0, 1, 2], [3, 0, 4], [5, 6, 0]])
    summary = our_answer(request)["summary"]
    assert (summary["cost"], summary["duration"]) == (7, 410)


def test_only_coordinates_mean_straight_lines_and_a_warning():
    request = {"vehicles": [{"id": 1, "start": [2, 48]}], "jobs": [{"id": 1, "location": [2, 49]}]}
    instance = agileopt.read("vrp", request, speed=30)
    assert instance.warnings == ("There is no matrix, so travel is in straight lines at 30 km/h, not on roads.",)
    assert agileopt.check(instance, {"routes": [[1]]}).objective == 13_343


def test_a_clean_request_has_no_warning():
    assert not agileopt.read("vrp", changed("vehicles.0.costs", {"per_hour": 50, "fixed": 9})).warnings


@pytest.mark.parametrize(
    ("path", "value", "cause"),
    [
        ("jobs.0.service_per_type", {"van": 5}, 'jobs[0]: "service_per_type" is not modelled'),
        ("jobs.0", {"id": 1, "location_index": 0, "setup": 5}, 'jobs[0]: "setup" is not modelled at a place'),
        ("jobs.0.skils", [1], 'unknown key "skils"; did you mean "skills"?'),
        ("jobs.1.id", 1, "jobs[1]: the id 1 is that of jobs[0] too"),
        ("jobs.1.delivery", [1, 2], "jobs[1].delivery: has 2 amounts"),
        ("jobs.1.location_index", 3, "jobs[1].location_index: 3 is past the 3 rows"),
        ("jobs.1.location_index", None, 'jobs[1]: needs "location_index"'),
        ("jobs.1.time_windows", [[5, 4]], "jobs[1].time_windows: [5, 4] closes before it opens"),
        ("vehicles.0.steps", [{"type": "start"}], 'vehicles[0]: "steps" is not modelled'),
        ("vehicles.0.costs", {"per_task_hour": 1}, '"per_task_hour" is not modelled'),
        ("vehicles.0.costs", {"per_km": 1}, 'need a matrix of "distances"'),
        ("vehicles.0.breaks", [{"id": 1}, {"id": 2}], 'more than one of "breaks" is not modelled'),
        ("vehicles.0.breaks", [{"id": 1, "service": 1, "max_load": [1]}], '"max_load" is not modelled'),
        ("vehicles.0.profile", "bike", 'has no "durations" for the profile "bike"'),
        ("vehicles.0", {"id": 1, "capacity": [1]}, "vehicles[0]: needs a start or an end"),
        ("matrices.car.durations.0.1", 0.5, "durations[0][1]: expected a whole number"),
        ("options", {"g": True}, '"g", the geometry, is not modelled'),
    ],
)
def test_what_is_not_modelled_or_is_wrong_is_refused_by_name(path, value, cause):
    with pytest.raises(agileopt.InputError, match=re.escape(cause)):
        agileopt.read("vrp", changed(path, value))


def test_the_service_answers_as_vroom_does():
    with running_service("vrp", "--max-body", 5000) as client:
        ours = client.post("/v1/vroom?runs=2&steps=100", json=SMALL).json()
        assert ours["code"] == 0 and ours["unassigned"] == [{"id": 1, "type": "job", "location_index": 1}]
        assert (ours["summary"]["cost"], ours["routes"][0]["vehicle"]) == (410, 7) and "warnings" not in ours
        for body, status in (json.dumps(changed("vehicles", [])), 400), ("{", 400), ("", 400), (" " * 6000, 413):
            refused = client.post("/v1/vroom", content=body)
            assert (refused.status_code, refused.json()["code"]) == (status, 2) and refused.json()["error"]
        assert "400" in client.get("/openapi.json").json()["paths"]["/v1/vroom"]["post"]["responses"]
