"""The service as a real process, on loopback."""

import gzip
import os
import re
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import httpx
import pytest

import agileopt
from agileopt.service import journal, server
from agileopt.service.limits import Refusal
from tests.helpers import WAREHOUSES, running_service

SMALL = agileopt.generate("uflp", customers=40)
WORK = {"runs": 2, "steps": 200}


@pytest.fixture(scope="module")
def service():
    with running_service("uflp", "ocvrp", "--max-body", 200_000, "--max-time", 5) as client:
        yield client


def new_session(client, document=SMALL):
    response = client.post("/v1/sessions", json={"problem": document["problem"], "instance": document})
    assert response.status_code == 201, response.text
    return f"/v1/sessions/{response.json()['id']}"


def metric(client, name):
    return float(re.search(rf"^{re.escape(name)} (.*)", client.get("/metrics").text, re.MULTILINE)[1])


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


@pytest.mark.parametrize(
    ("path", "body", "status", "cause"),
    [
        ("/v1/solve/uflp?time=6", {"json": SMALL}, 422, "past the limit of 5 s"),
        ("/v1/solve/uflp?time=nan", {"json": SMALL}, 422, "time=nan"),
        ("/v1/solve/uflp?tme=1", {"json": SMALL}, 422, "'tme' is unknown"),
        ("/v1/solve/uflp", {"content": b" " * 200_001}, 413, "200,000 bytes"),
        ("/v1/solve/uflp", {"content": iter([b" " * 150_000] * 2)}, 413, "200,000 bytes"),
        ("/v1/solve/uflp", {"content": gzip.compress(b"{}")}, 422, "not gzip"),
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


def test_the_queue_is_bounded_and_waiting_uses_up_a_deadline():
    with running_service("uflp", "--workers", 1, "--max-queue", 1) as client, ThreadPoolExecutor() as pool:
        posts = []
        for seconds in 3, 0.2:
            posts.append(pool.submit(client.post, f"/v1/solve/uflp?time={seconds}", json=SMALL))
            while metric(client, "agileopt_pending") < len(posts) or not metric(client, "agileopt_queue_seconds_count"):
                assert not posts[0].done()
        assert client.post("/v1/solve/uflp", json=SMALL).status_code == 429
        assert client.get("/healthz").json()["status"] == "ok" and not posts[0].done()
        late = posts[1].result().json()
        assert late["feasible"] and late["stats"]["queued_seconds"] > 0.2 and late["stats"]["steps"] == 0


def test_sessions_are_bounded_and_expire_and_need_the_token(tmp_path):
    with running_service("uflp", "--max-sessions", 1, "--max-idle", 2, "--state", tmp_path, token="sésame") as client:
        assert client.get("/healthz").status_code == 200
        for header in b"", b"Bearer wrong", "Basic sésame".encode():
            assert client.post("/v1/solve/uflp", json=SMALL, headers={"Authorization": header}).status_code == 401
        client.headers.update({b"Authorization": "Bearer sésame".encode()})
        path = new_session(client)
        assert client.post("/v1/sessions", json={"problem": "uflp", "instance": SMALL}).status_code == 429
        time.sleep(2.1)
        assert client.get(path).status_code == 404 and not list(tmp_path.glob("*.session"))
        new_session(client)


def test_no_address_beyond_loopback_is_bound_without_a_token(cli, monkeypatch):
    monkeypatch.delenv("AGILEOPT_TOKEN", raising=False)
    monkeypatch.setattr(server.socket, "socket", lambda *_: pytest.fail("a socket was opened"))
    assert cli("serve", "uflp", "--host", "0.0.0.0").refuses("AGILEOPT_TOKEN", "--allow-anonymous")


def test_every_acknowledged_update_survives_a_kill(tmp_path, cli):
    acknowledged = []

    def keep_updating(client, path):
        with pytest.raises((httpx.TransportError, RuntimeError)):
            for number in range(10_000):
                client.patch(path, json={"add_customers": [{"x": number, "y": 0}]}).raise_for_status()
                acknowledged.append(number)

    with ThreadPoolExecutor() as pool, running_service("uflp", "ocvrp", "--state", tmp_path) as client:
        assert cli("serve", "uflp", "--port", 0, "--state", tmp_path).refuses("another server")
        vans, path = new_session(client, agileopt.generate("ocvrp")), new_session(client)
        route = client.post(f"{vans}/solve", params=WORK).json()["solution"]["routes"][0]
        client.patch(vans, json={"served": route[:2]}).raise_for_status()
        before, updating = client.get(vans).json(), pool.submit(keep_updating, client, path)
        while len(acknowledged) < 50 and not updating.done():
            time.sleep(0.01)
    updating.result()
    (tmp_path / "damaged.session").write_text("{\n")
    with (tmp_path / f"{vans.rpartition('/')[2]}.session").open("a") as file:
        file.write('{"update": {"cancel_or')
    with running_service("uflp", "ocvrp", "--state", tmp_path) as client:
        added = [customer["x"] for customer in client.get(path).json()["instance"]["customers"][40:]]
        assert len(acknowledged) >= 50 and added[: len(acknowledged)] == acknowledged
        assert client.get(vans).json() == before and before["instance"]["served"] == [route[:2]]
    assert (tmp_path / "damaged.session").read_text() == "{\n"


def test_a_journal_stays_short_and_a_failed_write_changes_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr(journal, "SHORT_BYTES", 0)
    session, path = journal.JournalledSession(agileopt.read("uflp", SMALL)), tmp_path / "one.session"
    session.keep_in(path)
    first = path.stat().st_size
    for number in range(400):
        session.update(demands={"1": number})
    with monkeypatch.context() as patch, pytest.raises(Refusal, match="is as it was"):
        patch.setattr(os, "fsync", lambda handle: os.close(-1))
        session.update(remove_customers=[0])
    assert path.stat().st_size < 2.2 * first and len(session.to_dict()["instance"]["customers"]) == 40
    assert journal.JournalledSession.replayed(path).to_dict() == session.to_dict()


def test_the_service_keeps_to_its_schema(tmp_path):
    with running_service("--max-time", 0.01, "--max-sessions", 1000) as client:
        models = client.get("/openapi.json").json()["components"]["schemas"]
        assert "opening_costs" in models["uflp.Form"]["properties"]
        key = new_session(client).rpartition("/")[2]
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
            "40",
            "--seed",
            "1",
            "--suppress-health-check",
            "all",
        ]
        command = [sys.executable, "-m", "schemathesis.cli", "run", str(client.base_url.join("/openapi.json")), *flags]
        done = subprocess.run(
            command, cwd=tmp_path, capture_output=True, text=True, env={**os.environ, "NO_PROXY": "127.0.0.1"}
        )
        assert done.returncode == 0 and re.search(r"Tested: [78]", done.stdout), (
            done.stdout[-4000:] + done.stderr[-2000:]
        )
        assert metric(client, 'agileopt_requests_total{route="session",status="200"}') > 5
