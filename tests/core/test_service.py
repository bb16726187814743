"""The service as a real process, on loopback."""

import csv
import gzip
import os
import re
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import httpx
import pytest

import agileopt
from agileopt.service import server
from tests.helpers import ROOT, WAREHOUSES, metric, new_session, running_service

pytestmark = pytest.mark.slow

SMALL = agileopt.generate("uflp", customers=40)
WORK = {"runs": 2, "steps": 200}


@pytest.fixture(scope="module")
def service():
    with running_service("uflp", "ocvrp", "--max-body", 200_000, "--max-time", 5) as client:
        yield client


def test_sixteen_clients_each_get_their_own_answer(service):
    def day(seed):
        document = agileopt.generate(["uflp", "ocvrp"][seed % 2], seed)
        change = {"cancel_orders": [20]} if seed % 2 else {"demands": {str(seed): 9}}
        twin, path = agileopt.Session(agileopt.read(document["problem"], document)), new_session(service, document)
        for _ in range(2):
            assert service.post(f"/v1/solve/{document['problem']}", params=WORK, json=document).json()["solution"] == (
                agileopt.solve(agileopt.read(document["problem"], document), **WORK).solution
            )
            assert service.patch(path, json=change).status_code == 200
            twin.update(**change)
            assert service.post(f"{path}/solve", params=WORK).json()["solution"] == twin.solve(**WORK).solution
        assert service.delete(path).status_code == 204 and service.get(path).status_code == 404

    with ThreadPoolExecutor(16) as pool:
        list(pool.map(day, range(16)))
    assert metric(service, 'agileopt_requests_total{route="solve_session",status="200"}') >= 32


def test_a_table_is_an_instance_too(service):
    answer = service.post("/v1/solve/uflp?time=0.05&bound=true", content=WAREHOUSES.read_bytes()).json()
    assert answer["solution"]["open_names"] and answer["bound"] <= answer["objective"]


@pytest.mark.parametrize("form", ["text", "gzip", "workbook", "parts"])
def test_solves_and_sessions_take_tables_and_options_as_the_command_line_does(service, form, workbook):
    text, options = WAREHOUSES.read_bytes(), {"facilities": 2, "unit_cost": 3}
    body = {
        "text": {"content": text},
        "gzip": {"content": gzip.compress(text)},
        "workbook": {"content": workbook(towns=list(csv.reader(text.decode().splitlines()))).read_bytes()},
        "parts": {"files": {"input": ("towns.csv", text)}, "data": options},
    }[form]
    query = {} if form == "parts" else options
    expected = agileopt.solve(agileopt.read("uflp", WAREHOUSES, **options), **WORK)
    solved = service.post("/v1/solve/uflp", params={**query, **WORK}, **body).json()
    key = service.post("/v1/sessions", params={**query, "problem": "uflp"}, **body).json()["id"]
    assert len(expected.solution["open"]) == 2 and solved["solution"] == expected.solution
    assert service.post(f"/v1/sessions/{key}/solve", params=WORK).json()["objective"] == expected.objective


def test_several_inputs_are_a_folder_and_other_parts_fill_file_options(service):
    folder = ROOT / "examples" / "deliveries"
    expected = agileopt.solve(agileopt.read("ocvrp", folder), **WORK).solution
    for named in [], ["stock", "orders"]:
        files = [
            (path.stem if path.stem in named else "input", (path.name, path.read_bytes())) for path in folder.iterdir()
        ]
        assert service.post("/v1/solve/ocvrp", params=WORK, files=files).json()["solution"] == expected


def test_a_small_workbook_with_one_far_cell_is_refused(service, workbook):
    content = workbook(towns=[["x", "y"], *[[]] * 100_000, [None] * 999 + [1]]).read_bytes()
    assert len(content) < 20_000 and service.post("/v1/solve/uflp", content=content).status_code == 413


def test_a_sessions_body_loads_as_a_session(service):
    response = service.get(new_session(service, SMALL))
    for saved in response.json(), response.content:
        assert {"id": response.json()["id"], **agileopt.Session.load(saved).to_dict()} == response.json()


@pytest.mark.parametrize(
    ("path", "body", "status", "cause"),
    [
        ("/v1/solve/uflp?time=6", {"json": SMALL}, 422, "past the limit of 5 s"),
        ("/v1/solve/uflp?time=nan", {"json": SMALL}, 422, "time=nan"),
        ("/v1/solve/uflp?tme=1", {"json": SMALL}, 422, "'tme' is unknown"),
        ("/v1/solve/uflp", {"content": b" " * 200_001}, 413, "200,000 bytes"),
        ("/v1/solve/uflp", {"content": iter([b" " * 150_000] * 2)}, 413, "200,000 bytes"),
        ("/v1/solve/uflp", {"content": gzip.compress(b" " * 200_001)}, 413, "unpacked"),
        ("/v1/solve/uflp", {"content": gzip.compress(b"{}")[:-4]}, 422, "cut short"),
        (f"/v1/solve/uflp?sites={WAREHOUSES}", {"content": WAREHOUSES.read_bytes()}, 422, "'sites' is a file"),
        (
            "/v1/solve/uflp",
            {"files": {"input": WAREHOUSES.read_bytes(), "sites": (None, str(WAREHOUSES))}},
            422,
            "sites: needs the columns",
        ),
        (
            "/v1/solve/uflp?facilities=1",
            {"files": {"input": ("towns.csv", "x,y\n1,2\n3,four")}},
            422,
            "towns.csv, row 3",
        ),
        (
            "/v1/solve/uflp",
            {"content": b"--x\r\n", "headers": {"Content-Type": "multipart/form-data; boundary=x"}},
            422,
            "not whole",
        ),
        ("/v1/solve/uflp?facilities=few", {"json": SMALL}, 422, "facilities to open must be a whole number"),
        ("/v1/solve/uflp", {}, 422, "is empty"),
        ("/v1/sessions", {"content": WAREHOUSES.read_bytes()}, 422, 'the parameter "problem"'),
        ("/v1/solve/uflp", {"content": b'{"costs": [[1'}, 422, "cut short"),
        ("/v1/solve/tsp", {"json": SMALL}, 404, "choose from uflp, ocvrp"),
        ("/v1/sessions/none/solve", {}, 404, "no such session"),
        ("/v1/solve/uflp", {"content": str(WAREHOUSES)}, 422, "the data"),
        (f"/v1/solve/uflp?start={WAREHOUSES}", {"json": SMALL}, 422, "'start' is unknown"),
        ("/v1/sessions", {"json": {"problem": "uflp", "instance": str(WAREHOUSES)}}, 422, "expected object"),
        (
            "/v1/sessions",
            {"json": {"problem": "uflp", "instance": SMALL, "plan": str(WAREHOUSES)}},
            422,
            "expected object",
        ),
    ],
)
def test_a_bad_request_gets_its_status_and_cause_and_reads_no_file(service, path, body, status, cause):
    response = service.post(path, **body)
    assert response.status_code == status and cause in response.json()["detail"]


def started(client, pool, path, **body):
    """Post from another thread, and return once the solve has begun."""
    before, posted = metric(client, "agileopt_queue_seconds_count"), pool.submit(client.post, path, **body)
    while metric(client, "agileopt_queue_seconds_count") == before:
        assert not posted.done()
    return posted


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_short_solves_pass_long_ones_and_shutdown_answers_those_with_their_best(stop):
    with running_service("uflp", "--workers", 1, "--max-queue", 2) as client, ThreadPoolExecutor() as pool:
        long = [started(client, pool, "/v1/solve/uflp?time=60", json=SMALL) for _ in range(2)]
        short = client.post("/v1/solve/uflp", params=WORK, json=SMALL).json()
        assert short["solution"] == agileopt.solve(agileopt.read("uflp", SMALL), **WORK).solution
        assert not any(one.done() for one in long) and not short["warnings"]
        hasty = client.post("/v1/solve/uflp?time=0", json=SMALL).json()
        assert hasty["stats"]["steps"] == 0 and "No step" in hasty["warnings"][0]
        long.append(started(client, pool, "/v1/solve/uflp?time=60", json=SMALL))
        assert client.post("/v1/solve/uflp", json=SMALL).status_code == 429
        assert client.get("/healthz").json()["status"] == "ok"
        for _ in range(2):
            client.process.send_signal(stop)
        for answer in (one.result().json() for one in long):
            assert answer["feasible"] and answer["stats"]["interrupted"] and answer["stats"]["seconds"] < 60
        assert "Traceback" not in client.process.stderr.read() and client.process.wait() == 0


def test_a_solve_ends_when_its_client_hangs_up_and_its_session_stays_as_it_was():
    with running_service("uflp", "--max-time", 600) as client:
        path = new_session(client, SMALL)
        for route, body in ("/v1/solve/uflp", {"json": SMALL}), (f"{path}/solve", {}):
            with pytest.raises(httpx.ReadTimeout):
                client.post(f"{route}?time=600", timeout=0.3, **body)
        assert client.get(path).json()["solves"] == 0  # which waits for the session's solve to end
        for _ in range(600):
            time.sleep(0.1 * metric(client, "agileopt_pending"))
        assert metric(client, 'agileopt_requests_total{route="solve",status="499"}') == 1


def test_sessions_are_bounded_and_expire_and_need_the_token(tmp_path):
    with running_service("uflp", "--max-sessions", 1, "--max-idle", 2, "--state", tmp_path, token="sésame") as client:
        assert client.get("/healthz").status_code == 200
        for header in b"", b"Bearer wrong", "Basic sésame".encode():
            assert client.post("/v1/solve/uflp", json=SMALL, headers={"Authorization": header}).status_code == 401
        client.headers.update({b"Authorization": "Bearer sésame".encode()})
        path = new_session(client, SMALL)
        assert client.post("/v1/sessions", json={"problem": "uflp", "instance": SMALL}).status_code == 429
        time.sleep(2.1)
        assert client.get(path).status_code == 404 and not list(tmp_path.glob("*.session"))
        new_session(client, SMALL)


def test_no_address_beyond_loopback_is_bound_without_a_token(cli, monkeypatch):
    monkeypatch.delenv("AGILEOPT_TOKEN", raising=False)
    monkeypatch.setattr(server.socket, "socket", lambda *_: pytest.fail("a socket was opened"))
    assert cli("serve", "uflp", "--host", "0.0.0.0").refuses("AGILEOPT_TOKEN", "--allow-anonymous")


def test_the_service_keeps_to_its_schema(tmp_path):
    with running_service("--max-time", 0.01, "--max-sessions", 1000) as client:
        models = client.get("/openapi.json").json()["components"]["schemas"]
        assert "opening_costs" in models["uflp.Form"]["properties"]
        key = new_session(client, SMALL).rpartition("/")[2]
        (tmp_path / "schemathesis.toml").write_text(
            f'[[operations]]\ninclude-method = ["GET", "PATCH", "POST"]\nparameters = {{ "path.id" = "{key}" }}\n'
        )
        checks = "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance"
        flags = [
            "--checks",
            checks,
            "--phases",
            "fuzzing",
            "--max-examples",
            "20",
            "--seed",
            "1",
            "--suppress-health-check",
            "all",
        ]
        command = [sys.executable, "-m", "schemathesis.cli", "run", str(client.base_url.join("/openapi.json")), *flags]
        done = subprocess.run(
            command, cwd=tmp_path, capture_output=True, text=True, env={**os.environ, "NO_PROXY": "127.0.0.1"}
        )
        assert done.returncode == 0 and re.search(r"Tested: 3[34]", done.stdout), (
            done.stdout[-4000:] + done.stderr[-2000:]
        )
        assert metric(client, 'agileopt_requests_total{route="session",status="200"}') > 5
