"""A dispatcher's day over HTTP: the clock, quotes, and a restart in the middle."""

import json
import re
import shutil
import subprocess

import pytest
from fastapi.testclient import TestClient

import agileopt
from agileopt import registry
from agileopt.service import journal
from agileopt.service.app import Service
from agileopt.service.limits import Limits
from tests.helpers import ROOT, new_session, require, running_service

pytestmark = pytest.mark.slow

WORK = {"runs": 1, "steps": 3}
ORDER = {"add_stops": [{"name": "new", "lat": 41.39, "lon": 2.16, "pickup": 1}]}


def started(folder):
    hardware = {"backend": "numpy", "threads": None, "device": None}
    problems = [registry.find_problem(name) for name in ("vrp", "uflp")]
    return TestClient(Service(problems, Limits(), hardware, None, folder).app(), base_url="http://localhost")


@pytest.mark.parametrize("short_bytes", [0, journal.SHORT_BYTES])
def test_a_day_and_its_quotes_are_the_same_after_a_restart(tmp_path, monkeypatch, short_bytes):
    monkeypatch.setattr(journal, "SHORT_BYTES", short_bytes)
    client = started(tmp_path)
    morning = agileopt.Session(agileopt.read("vrp", ROOT / "examples" / "morning"), backend="numpy")
    path = new_session(client, {"problem": "vrp", **morning.to_dict()["instance"]})
    solution = client.post(f"{path}/solve", params=WORK).json()["solution"]
    (first, second), (stop, other) = solution["vehicle_names"][:2], solution["route_names"][0][:2]
    updates = [
        {"now": "9:40", "served": [{"stop": stop, "time": "9:35"}], "speed": 18},
        {"change_stops": {stop: {"failed": True, "latest": "13:00", "earliest": "9:00"}}},
        {"add_vehicles": [{"name": "Spare", "capacity": 40, "back_by": "18:00"}]},
        {"now": "9:50", "vehicles": {first: {"at": {"lat": 41.4, "lon": 2.15}, "free_at": "10:00"}}},
        {"travel_times": [[stop, other, 30]]},
        {"vehicles": {second: {"out_of_service": True, "goods": "fetch"}}},
    ]
    for update in updates:
        client.patch(path, json=update).raise_for_status()
        assert client.post(f"{path}/solve", params=WORK).json()["solution"]["routes"]
        saved, quote = client.get(path).json(), client.post(f"{path}/quote", json=ORDER).json()
        client = started(tmp_path)
        assert client.get(path).json() == saved and client.post(f"{path}/quote", json=ORDER).json() == quote
        assert quote == json.loads(json.dumps(agileopt.Session.load(saved, backend="numpy").quote(**ORDER).to_dict()))
    assert quote["feasible"]


@pytest.mark.parametrize("short_bytes", [0, journal.SHORT_BYTES])
def test_a_previewed_route_is_made_and_taken_back_once_across_restarts(tmp_path, monkeypatch, short_bytes):
    monkeypatch.setattr(journal, "SHORT_BYTES", short_bytes)
    client, once = started(tmp_path), {"Idempotency-Key": "take it back"}
    path = new_session(client, agileopt.generate("vrp", stops=12, route_length=4))
    assert client.post(f"{path}/undo").status_code == 422
    client.patch(path, json={"cancel_stops": [1]}).raise_for_status()
    solution = client.post(f"{path}/solve", params=WORK).json()["solution"]
    move = {"vehicles": {solution["vehicle_names"][0]: {"route": solution["ids"][0][::-1], "locked": True}}}
    before, preview = client.get(path).json(), client.post(f"{path}/preview", json=move).json()
    assert preview["feasible"] and preview["cost_change"] == pytest.approx(0) and client.get(path).json() == before
    client.patch(path, json=move).raise_for_status()
    assert started(tmp_path).post(f"{path}/solve", params=WORK).json()["solution"]["ids"][0] == solution["ids"][0][::-1]
    for _ in range(2):
        assert started(tmp_path).post(f"{path}/undo", headers=once).json()["updates"] == 1
        assert started(tmp_path).get(path).json() == before
    assert started(tmp_path).post(f"{path}/undo").json()["updates"] == 0


def test_a_solution_is_checked_as_json_or_as_files():
    client, nodes = started(None), [{"x": 0, "y": 0}, {"name": "Shop", "x": 3, "y": 4}]
    good = client.post("/v1/check/vrp", json={"instance": {"nodes": nodes}, "solution": {"routes": [[1]]}}).json()
    assert (good["objective"], good["feasible"], good["violations"]) == (10, True, [])
    files = {"input": ("stops.csv", "name,x,y\ndepot,0,0\nShop,3,4\n"), "solution": ("plan.json", '{"routes": []}')}
    bad = client.post("/v1/check/vrp", files=files)
    assert bad.status_code == 200 and bad.json()["violations"] == ["Shop is not served"]
    refused = client.post("/v1/check/vrp", json={"instance": {"nodes": nodes}})
    assert refused.status_code == 422 and "solution" in refused.json()["detail"]


def test_the_schema_has_the_live_keys_and_the_quote():
    schema = started(None).get("/openapi.json").json()
    models = schema["components"]["schemas"]
    keys = {"now", "served", "vehicles", "add_vehicles", "change_stops", "travel_times", "durations", "speed"}
    assert keys <= models["vrp.Change"]["properties"].keys()
    assert {"cost", "vehicle", "start", "reason"} <= models["Quote"]["properties"].keys()
    assert "post" in schema["paths"]["/v1/sessions/{id}/quote"]


def test_a_problem_without_orders_has_no_quote():
    client = started(None)
    response = client.post(f"{new_session(client, agileopt.generate('uflp'))}/quote", json={})
    assert response.status_code == 422 and "no orders" in response.json()["detail"]


def test_the_manuals_session_works_as_it_is_typed():
    require(all(map(shutil.which, ["bash", "curl", "jq"])), "bash, curl and jq")
    lines = re.findall(r"^\$ (.*)", (ROOT / "docs" / "service.md").read_text("utf-8"), re.MULTILINE)
    with running_service("vrp", "--backend", "cpu") as client:
        script = "\n".join(lines).replace("http://127.0.0.1:8000", str(client.base_url))
        strict = 'set -e -o pipefail; curl() { command curl --silent --fail --noproxy "*" "$@"; }\n'
        printed = subprocess.run(["bash", "-c", strict + script], cwd=ROOT, capture_output=True, text=True, check=True)
    assert '"feasible": true' in printed.stdout and "Born bakery" in printed.stdout.rpartition('"start"')[2]


KNOWN = {"nodes": [{"x": 0, "y": 0}, {"x": 50, "y": 0, "latest": 90}, {"x": -50, "y": 0}]}
AHEAD = {"futures": [[{"x": -50, "y": 3, "release": 100}]], "next_decision": 100}


def leaving(response):
    solution = response.raise_for_status().json()["solution"]
    return [solution["routes"][number] for number in solution["dispatch"]]


def test_a_solve_looks_ahead_by_keys_of_its_body_or_by_parts_of_a_form(tmp_path):
    client, timed = started(tmp_path), {**WORK, "next_decision": 100}
    assert leaving(client.post("/v1/solve/vrp", params=WORK, json=KNOWN | AHEAD)) == [[1]]
    for name, content in (
        ("futures", json.dumps(AHEAD["futures"])),
        ("history", "day,received,x,y\n1,50,-50,3\n2,60,-50,4\n"),
    ):
        files = {"input": ("day.json", json.dumps(KNOWN)), name: (name, content)}
        assert leaving(client.post("/v1/solve/vrp", params=timed, files=files)) == [[1]]


def test_a_session_looks_ahead_and_its_vehicles_still_wait_after_a_restart(tmp_path):
    path = new_session(client := started(tmp_path), {"problem": "vrp", **KNOWN})
    assert leaving(client.post(f"{path}/solve", params=WORK, json=AHEAD)) == [[1]]
    (client := started(tmp_path)).patch(path, json={"now": 70}).raise_for_status()
    assert sorted(client.post(f"{path}/solve", params=WORK).json()["solution"]["departures"]) == [0, 100]


@pytest.mark.parametrize("name", ["futures", "history"])
def test_no_request_to_look_ahead_names_a_file_of_the_server(tmp_path, name):
    client, keys = started(tmp_path), {name: str(ROOT / "examples/days/past_orders.csv"), "next_decision": 100}
    for response in (
        client.post("/v1/solve/vrp", json=KNOWN | keys),
        client.post("/v1/solve/vrp", params=keys, json=KNOWN),
    ):
        assert response.status_code == 422 and "is a file" in response.json()["detail"]


def test_many_instances_come_as_a_list_or_as_parts_and_a_bad_one_keeps_its_place(tmp_path):
    client, path = started(tmp_path), str(ROOT / "examples/morning")
    alone = client.post("/v1/solve/vrp", params=WORK, json=KNOWN).json()
    results = client.post("/v1/solve-many/vrp", params=WORK, json=[KNOWN, {"nodes": 3}, path, KNOWN]).json()
    assert [result["solution"] for result in results] == [alone["solution"], {}, {}, alone["solution"]]
    assert results[1]["violations"][0].startswith("instance 1, nodes")
    files = [("input", (name, json.dumps(KNOWN))) for name in ("a.json", "b.json")]
    assert [one["feasible"] for one in client.post("/v1/solve-many/vrp", params=WORK, files=files).json()] == [True] * 2
    assert client.post("/v1/solve-many/vrp", json=KNOWN).status_code == 422
