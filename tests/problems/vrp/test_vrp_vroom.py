"""VROOM's requests and answers, with pyvroom as the judge. It always gets matrices, so it asks no routing server."""

import itertools
import json
import math
import random
import re

import numpy as np
import pytest
from scipy.optimize import linprog

import agileopt
from agileopt.problems.vrp.formats.vroom.answer import answer
from agileopt.problems.vrp.formats.vroom.request import Request
from agileopt.problems.vrp.formats.vroom.translation import Translation
from agileopt.problems.vrp.problem import PROBLEM
from tests.helpers import running_service
from tests.problems.vrp.plans import solution_of_routes

RULES = ("loads", "windows", "skills", "costs", "distances", "speeds", "limits", "breaks", "shipments", "open")
RULES += ("priorities", "timestamps", "setup")
FINER_RULES = ("shared places", "types", "profiles", "rests", "break loads", "task costs")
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

    request = {
        "vehicles": [vehicle(number) for number in range(2 + jobs // 6)],
        "jobs": [step(job) | order() | some("loads", delivery=amounts(), pickup=amounts()) for job in range(jobs)],
        "shipments": [
            {"pickup": step(number), "delivery": step(number), **order(), **some("loads", amount=amounts())}
            for number in range(jobs // 4 * ("shipments" in rules))
        ],
        "matrices": {"car": {"durations": matrix(1), **every("distances", distances=matrix(11))}},
    }
    tasks = [*request["jobs"], *(one[end] for one in request["shipments"] for end in ("pickup", "delivery"))]
    for task in tasks:
        task |= every("shared places", location_index=rng.randint(0, 6), setup=rng.randint(0, 400))
        task |= some("types", service_per_type={"slow": rng.randint(0, 900)}, setup_per_type={"quick": 5, "slow": 200})
    if "profiles" in rules:
        request["matrices"]["bike"] = {"durations": matrix(1.5), **every("distances", distances=matrix(8))}
    for own in request["vehicles"]:
        own |= some("types", type=rng.choice(["slow", "quick"])) | some("profiles", profile="bike")
        own["costs"] |= some("task costs", per_task_hour=rng.randint(100, 4000))
        times = [zero + rng.randint(900, 1500), zero + rng.randint(4000, 5000)]
        spans = [[[times[0], times[0] + 600]], [[times[1], times[1] + 300], [times[1] + 900, times[1] + 1500]]]
        own |= every(
            "rests", breaks=[{"id": at, "service": rng.choice([0, 500]), "time_windows": spans[at]} for at in (0, 1)]
        )
        for pause in own.get("breaks", ()) if "loads" in rules else ():
            pause |= some("break loads", max_load=[rng.randint(6, 20), 12])
    return request


def finer_request(seed):
    rng = random.Random(seed)
    rules = {rule for rule in RULES if rng.random() < 0.4} | {
        FINER_RULES[seed % 6],
        *rng.sample(FINER_RULES, seed // 6 % 3),
    }
    return random_request(seed, rules=rules | ({"loads", "rests"} if "break loads" in rules else set()))


def vrooms_problem(request, folder):
    vroom = pytest.importorskip("vroom")
    (path := folder / "request.json").write_text(json.dumps(request))
    problem = vroom.Input.from_json(path)
    problem._distances = "distances" in request["matrices"]["car"]  # pyvroom notes them only if set from Python
    return problem


def vrooms_answer(request, folder):
    return vrooms_problem(request, folder).solve(5, 1).to_dict()


def our_answer(request, **budget):
    exchange = PROBLEM.dialects["vroom"].read("the request", request, None)
    if exchange.reply:
        return exchange.reply
    instance = agileopt.read("vrp", exchange.document)
    return exchange.answer(
        instance, agileopt.solve(instance, start=exchange.start(instance), **budget or {"runs": 4, "steps": 1500})
    )


def rewritten(request, theirs):
    """Return our answer with their routes, and our checker's objective."""
    translation = Translation(Request("the request", request))
    instance, tasks = agileopt.read("vrp", request), translation.request.tasks
    nodes = {(task.type, task.step.id): node for node, task in enumerate(tasks, translation.request.first_task)}
    rows = {request["vehicles"][at]["id"]: row for row, alike in enumerate(translation.vehicles_by_row) for at in alike}
    routes = [[nodes[step["type"], step["id"]] for step in one["steps"] if "job" in step] for one in theirs["routes"]]
    solution = solution_of_routes(instance, routes, [rows[route["vehicle"]] for route in theirs["routes"]])
    verdict = agileopt.check(instance, solution)
    assert all("is not served" in fault for fault in verdict.violations), verdict.violations
    return answer(translation, instance, solution), verdict.objective


def with_steps(request, routes, **options):
    steps = {
        one["vehicle"]: [{key: step[key] for key in ("type", "id") if key in step} for step in one["steps"]]
        for one in routes
    }
    vehicles = [vehicle | {"steps": steps.get(vehicle["id"], [])} for vehicle in request["vehicles"]]
    return request | {"vehicles": vehicles, "options": options}


def changed(path, value, request=SMALL):
    holder = request = json.loads(json.dumps(request))
    *outer, last = (int(key) if key.isdigit() else key for key in path.split("."))
    for key in outer:
        holder = holder[key]
    holder[last] = value
    return request


@pytest.mark.parametrize("seed", range(30))
def test_vrooms_routes_keep_our_rules_and_cost_the_same(seed, tmp_path):
    request = random_request(seed) if seed < 12 else finer_request(seed)
    theirs = vrooms_answer(request, tmp_path)
    ours, objective = rewritten(request, theirs)
    has_fractions = any("speed_factor" in vehicle for vehicle in request["vehicles"])  # cut off at each wait
    units = 2 if seed < 12 else 3  # of rounding in a route
    for key in theirs["summary"].keys() - {"computing_times", "waiting_time"}:
        slack = units * len(theirs["routes"]) * (has_fractions and key in ("cost", "duration"))
        assert ours["summary"][key] == pytest.approx(theirs["summary"][key], abs=slack), key
    rates = {vehicle["id"]: vehicle.get("costs", {}).get("per_task_hour", 0) / 3600 for vehicle in request["vehicles"]}
    steps = [(rates[route["vehicle"]], step) for route in theirs["routes"] for step in route["steps"]]
    of_breaks = sum(rate * step["service"] for rate, step in steps if step["type"] == "break")  # no search counts it
    assert objective + of_breaks == pytest.approx(theirs["summary"]["cost"], abs=(units + 1) * len(theirs["routes"]))
    assert sorted(ours["unassigned"], key=_identity) == sorted(theirs["unassigned"], key=_identity)


def _identity(task):
    return task["type"], task["id"]


@pytest.mark.parametrize("finer", [(), ("shared places", "types", "profiles", "task costs")])
def test_without_windows_every_field_of_the_routes_is_vrooms(finer, tmp_path):
    request = random_request(1, rules={*RULES, *finer} - {"windows", "breaks"})
    theirs = vrooms_answer(request, tmp_path)
    assert rewritten(request, theirs)[0]["routes"] == theirs["routes"]


def test_our_answer_is_no_worse_than_vrooms(tmp_path):
    request = random_request(2, rules=set(RULES) - {"priorities"})
    ours, theirs = our_answer(request)["summary"], vrooms_answer(request, tmp_path)["summary"]
    assert (ours["unassigned"], ours["cost"]) <= (theirs["unassigned"], theirs["cost"])


@pytest.mark.parametrize("seed", range(12))
def test_our_routes_keep_every_rule_and_are_no_worse_than_vrooms_with_the_finer_rules(seed, tmp_path):
    request = finer_request(seed)
    ours, theirs = our_answer(request), vrooms_answer(request, tmp_path)
    forced = with_steps(request, ours["routes"], c=True)
    assert our_answer(forced)["summary"]["violations"] == []
    for route in ours["routes"]:
        assert_steps_keep_the_windows(request, route)
    ranks = [
        (-one["summary"]["priority"], one["summary"]["unassigned"], one["summary"]["cost"]) for one in (ours, theirs)
    ]
    assert ranks[0] <= (*ranks[1][:2], ranks[1][2] + 3 * len(theirs["routes"]))


def assert_steps_keep_the_windows(request, route):
    (vehicle,) = (one for one in request["vehicles"] if one["id"] == route["vehicle"])
    given = {("job", one["id"]): one for one in request["jobs"]} | {
        ("break", one["id"]): one for one in vehicle.get("breaks", ())
    }
    given |= {(end, one[end]["id"]): one[end] for one in request["shipments"] for end in ("pickup", "delivery")}
    clock, closes = vehicle.get("time_window", (0, math.inf))
    for step in route["steps"]:
        windows, start = (
            given.get((step["type"], step.get("id")), {}).get("time_windows"),
            step["arrival"] + step["waiting_time"],
        )
        assert step["arrival"] >= clock and (not windows or any(low <= start <= high for low, high in windows))
        clock = start + step["setup"] + step["service"]
    assert clock <= closes and sum(step["type"] == "break" for step in route["steps"]) == len(vehicle.get("breaks", ()))


def test_one_point_of_priority_outweighs_thirty_jobs():
    jobs = [{"id": job, "location_index": 1, "delivery": [1]} for job in range(30)]
    request = changed("jobs", [*jobs, {"id": 30, "location_index": 2, "delivery": [30], "priority": 1}])
    summary = our_answer(changed("vehicles.0.capacity", [30], request))["summary"]
    assert (summary["priority"], summary["unassigned"]) == (1, 30)


def test_the_search_starts_from_given_steps_and_refuses_invalid_ones():
    request = changed(
        "vehicles", [SMALL["vehicles"][0], SMALL["vehicles"][0] | {"id": 8, "steps": [{"type": "job", "id": 1}]}]
    )
    exchange = PROBLEM.dialects["vroom"].read("the request", request, None)
    assert exchange.start(agileopt.read("vrp", exchange.document)) == {"routes": [[1]], "vehicles": [1]}
    assert [(one["vehicle"], one["steps"][1]["id"]) for one in our_answer(request, runs=1, steps=0)["routes"]] == [
        (7, 2),
        (8, 1),
    ]
    both = [{"type": "job", "id": 1}, {"type": "job", "id": 2}]
    for steps, cause in (
        (both, "vehicles[1].steps: carries 6, and the capacity is 4"),
        ([{"type": "pickup", "id": 1}], "vehicles[1].steps[0]: there is no pickup 1"),
        ([both[0], both[0]], "vehicles[1].steps[1]: repeats vehicles[1].steps[0]"),
        ([both[0], {"type": "start"}], '"start" must be the first step'),
    ):
        with pytest.raises(agileopt.InputError, match=re.escape(cause)):
            our_answer(changed("vehicles.1.steps", steps, request))


def shuffled_plan(seed):
    """Return a request in plan mode whose steps are drawn at random."""
    rng = random.Random(seed)
    request = random_request(seed, rules={"windows", "shipments", *rng.sample([*RULES, *FINER_RULES], 9)} - {"speeds"})
    steps = [{"type": "job", "id": job["id"]} for job in request["jobs"][1:]]
    steps += [{"type": end, "id": one[end]["id"]} for one in request["shipments"] for end in ("pickup", "delivery")]
    rng.shuffle(steps)
    for at, vehicle in enumerate(request["vehicles"]):
        vehicle["steps"] = own = steps[at :: len(request["vehicles"])]
        places = sorted(rng.randint(0, len(own)) for _ in vehicle.get("breaks", ()))
        for pause, place in reversed(list(zip(vehicle.get("breaks", ()), places, strict=True))):
            own[place:place] = [{"type": "break", "id": pause["id"]}] * (rng.random() < 0.8)
    return request | {"options": {"c": True}}


def least_miss(request, vehicle, route):
    """Return the least sum of lead times and delays for a route's steps, by a linear program for each choice of windows."""
    given = {("job", one["id"]): one for one in request["jobs"]} | {
        ("break", one["id"]): one for one in vehicle.get("breaks", ())
    }
    given |= {(end, one[end]["id"]): one[end] for one in request["shipments"] for end in ("pickup", "delivery")}
    steps, (opens, closes), far = route["steps"], vehicle.get("time_window", (0, 2**32)), 2**32
    windows = [given[step["type"], step["id"]].get("time_windows") or [(0, far)] for step in steps[1:-1]]
    count, rows, bounds = len(steps), [], []
    unit = np.eye(2 * count)  # the starts, and then the misses
    for earlier, later in itertools.combinations(range(count), 2):
        is_leg = "break" not in (steps[earlier]["type"], steps[later]["type"])
        rows.append(unit[earlier] - unit[later])
        busy = sum(step["setup"] + step["service"] for step in steps[earlier:later])
        bounds.append(-busy - (steps[later]["duration"] - steps[earlier]["duration"]) * is_leg)
    rows += [side * unit[at] - unit[count + at] for at in range(count) for side in (-1, 1)]
    return min(
        linprog(unit[count:].sum(axis=0), rows, [*bounds, *(end for low, high in chosen for end in (-low, high))]).fun
        for chosen in itertools.product([(opens, far)], *windows, [(0, closes)])
    )


@pytest.mark.parametrize("seed", range(8))
def test_plan_mode_keeps_the_steps_and_misses_the_windows_by_least(seed):
    request = shuffled_plan(seed)
    ours = our_answer(request)
    assert [task["id"] for task in ours["unassigned"]] == [0]
    for vehicle, route in zip(request["vehicles"], ours["routes"], strict=True):
        assert [{key: step[key] for key in ("type", "id")} for step in route["steps"][1:-1]] == vehicle["steps"]
        missed = sum(violation.get("duration", 0) for violation in route["violations"])
        assert missed == pytest.approx(least_miss(request, vehicle, route), abs=0.01)


@pytest.mark.parametrize("seed", range(8))
def test_plan_mode_reports_what_vrooms_does(seed, tmp_path):
    """VROOM lets no vehicle without hours leave before the first window, so its routes may miss theirs by more."""
    request = shuffled_plan(seed)
    for ours, theirs in zip(
        our_answer(request)["routes"], vrooms_problem(request, tmp_path).check(1).to_dict()["routes"], strict=True
    ):
        untimed = [
            [
                {one["cause"] for one in step["violations"] if "duration" not in one}
                for step in (route, *route["steps"])
                if step.get("type") != "break"
            ]
            for route in (ours, theirs)
        ]
        missed = [sum(one.get("duration", 0) for one in route["violations"]) for route in (ours, theirs)]
        assert untimed[0] == untimed[1] and ours["cost"] == theirs["cost"] and missed[0] <= missed[1]


def test_plan_mode_names_each_violation_at_its_step():
    shipment = {"pickup": {"id": 5, "location_index": 1}, "delivery": {"id": 5, "location_index": 1}, "skills": [9]}
    breaks = [{"id": 1, "max_load": [0]}, {"id": 2}]
    steps = [("start", 0), ("job", 1), ("break", 1), ("job", 2), ("pickup", 5), ("end", 0)]
    steps = [{"type": kind, "id": number} for kind, number in steps]
    steps[0]["service_at"] = 40
    rules = {"max_tasks": 2, "max_travel_time": 400, "time_window": [50, 500], "breaks": breaks, "steps": steps}
    request = changed("vehicles.0", SMALL["vehicles"][0] | rules) | {"shipments": [shipment], "options": {"c": 1}}
    ours = our_answer(request)
    (route,) = ours["routes"]
    assert [[one["cause"] for one in step["violations"]] for step in route["steps"]] == [
        *(["lead_time", "load"], [], ["max_load"], []),
        *(["max_tasks", "skills", "precedence", "max_travel_time"], ["delay", "max_travel_time"]),
    ]
    assert route["violations"][:2] == [{"cause": "lead_time", "duration": 10}, {"cause": "delay", "duration": 120}]
    assert {"cause": "missing_break"} in route["violations"] and ours["summary"]["violations"] == route["violations"]
    with pytest.raises(agileopt.InputError, match=r'vehicles\[0\].steps: no timetable keeps their "service_" times'):
        our_answer(changed("vehicles.0.steps.1.service_before", 139, request))


def test_what_vroom_passes_over_is_accepted():
    request = changed("jobs.0.skils", [1], changed("vehicles.0.profile", "", changed("jobs.1.location", [2, 48, 35])))
    for options in None, {"g": None, "c": None, "l": None, "t": 4, "x": None}:
        ours = our_answer(request | {"options": options})
        assert ours["warnings"] == ['The unknown key "skils" of jobs[0] was ignored; did you mean "skills"?']
        assert ours["routes"][0]["steps"][1]["location"] == [2, 48]


def test_each_profile_has_its_own_speed_and_the_geometry_follows_the_steps():
    request = {"jobs": [{"id": 1, "location": [-120.95, 40.7]}], "options": {"g": True}}
    for profile, kmh in ("car", 60), ("cycling-regular", 15), ("foot", 5):
        vehicle = {"id": 1, "start": [-120.2, 38.5], "end": [-126.453, 43.252], "profile": profile}
        (route,) = our_answer(request | {"vehicles": [vehicle]}, runs=1, steps=1)["routes"]
        assert route["distance"] / route["duration"] * 3.6 == pytest.approx(kmh, 1e-3)
        assert route["geometry"] == "_p~iF~ps|U_ulLnnqC_mqNvxq`@"  # the example in Google's description of the format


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
        ("jobs.0.location", [200, 95], "jobs[0].location: [200.0, 95.0] is not a longitude and a latitude"),
        ("jobs.1.id", 1, "jobs[1]: the id 1 is that of jobs[0] too"),
        ("jobs.1.delivery", [1, 2], "jobs[1].delivery: has 2 amounts"),
        ("jobs.1.location_index", 3, "jobs[1].location_index: 3 is past the 3 rows"),
        ("jobs.1.location_index", None, 'jobs[1]: needs "location_index"'),
        ("jobs.1.time_windows", [[5, 4]], "jobs[1].time_windows: [5, 4] closes before it opens"),
        ("vehicles.0.costs", {"per_km": 1}, 'need a matrix of "distances"'),
        ("vehicles.0.breaks", [{"id": 1}, {"id": 1}], "breaks[1]: the id 1 is that of another"),
        ("vehicles.0.breaks", [{"id": at, "time_windows": [[9 - at] * 2]} for at in (1, 2)], "breaks: they do not fit"),
        ("vehicles.0.profile", "bike", 'has no "durations" for the profile "bike"'),
        ("vehicles.0", {"id": 1, "capacity": [1]}, "vehicles[0]: needs a start or an end"),
        ("matrices.car.durations.0.1", 0.5, "durations[0][1]: expected a whole number"),
    ],
)
def test_what_is_wrong_is_refused_by_name(path, value, cause):
    with pytest.raises(agileopt.InputError, match=re.escape(cause)):
        agileopt.read("vrp", changed(path, value))


def test_the_service_answers_as_vroom_does():
    with running_service("vrp", "--max-body", 5000) as client:
        ours = client.post("/v1/vroom?runs=2&steps=100", json=SMALL).json()
        assert ours["code"] == 0 and ours["unassigned"] == [{"id": 1, "type": "job", "location_index": 1}]
        assert (ours["summary"]["cost"], ours["routes"][0]["vehicle"]) == (410, 7) and "warnings" not in ours
        for body, status in (json.dumps(changed("vehicles", [])), 400), ("{", 400), ("", 400), (" " * 6000, 413):
            refused = client.post("/v1/vroom", content=body)
            assert (refused.status_code, refused.json()["code"]) == (
                status,
                4 if status == 413 else 2,
            ) and refused.json()["error"]
        assert "400" in client.get("/openapi.json").json()["paths"]["/v1/vroom"]["post"]["responses"]
        limited = client.post("/", json=SMALL | {"options": {"l": 0.05}}).json()
        assert limited["routes"] == ours["routes"] and client.get("/health").status_code == 200
        foreign = client.post("/", json=SMALL, headers={"Origin": "https://maps.example"})
        assert foreign.status_code == 403 and "access-control-allow-origin" not in foreign.headers


def test_the_pages_of_a_named_site_may_call_the_service_and_no_others():
    site, planned = (
        "https://maps.example",
        changed("vehicles.0.steps", [{"type": "job", "id": 1}]) | {"options": {"c": True}},
    )
    with running_service("vrp", "--cors-origin", site) as client:
        asked = client.options("/", headers={"Origin": site, "Access-Control-Request-Method": "POST"})
        answered = client.post("/", json=planned, headers={"Origin": site, "Sec-Fetch-Site": "cross-site"})
        assert [one.headers["access-control-allow-origin"] for one in (asked, answered)] == [site, site]
        assert answered.json()["summary"]["cost"] == 210
        assert client.post("/", json=planned, headers={"Origin": "https://other.example"}).status_code == 403
