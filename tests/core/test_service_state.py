"""What the service keeps through repeats, kills and faults of the disk or the card, and what it says of them."""

import errno
import os
import shutil
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import httpx
import pytest
from fastapi.testclient import TestClient

import agileopt
from agileopt import registry
from agileopt.cpu_fallback.cpu_backend import CpuBackend
from agileopt.machine import diagnostics
from agileopt.service import journal, store
from agileopt.service.app import Service
from agileopt.service.limits import Limits, Refusal
from tests.helpers import new_session, running_service

pytestmark = pytest.mark.slow

SMALL = agileopt.generate("uflp", customers=40)
WORK = {"runs": 2, "steps": 200}
ADDITION = {"add_customers": [{"x": 1, "y": 2}]}


def in_process(folder, backend="cpu", **limits):
    hardware = {"backend": backend, "threads": 1, "device": None}
    service = Service([registry.find_problem("uflp")], Limits(**limits), hardware, None, folder)
    client = TestClient(service.app(), base_url="http://localhost")
    client.service = service
    return client


def health(client):
    response = client.get("/healthz")
    return response.status_code, response.json()["status"], " ".join(response.json()["causes"])


def test_every_acknowledged_update_survives_a_kill(tmp_path, cli):
    acknowledged = []

    def keep_updating(client, path):
        with pytest.raises((httpx.TransportError, RuntimeError)):
            for number in range(10_000):
                client.patch(path, json={"add_customers": [{"x": number, "y": 0}]}).raise_for_status()
                acknowledged.append(number)

    with ThreadPoolExecutor() as pool, running_service("uflp", "ocvrp", "--state", tmp_path) as client:
        assert cli("serve", "uflp", "--port", 0, "--state", tmp_path).refuses("another server")
        vans, path = new_session(client, agileopt.generate("ocvrp")), new_session(client, SMALL)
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


@pytest.mark.parametrize("short_bytes", [0, 1 << 18], ids=["rewritten", "appended"])
def test_a_request_with_a_key_counts_once_also_after_a_restart(tmp_path, monkeypatch, short_bytes):
    monkeypatch.setattr(journal, "SHORT_BYTES", short_bytes)
    once, answers = {"Idempotency-Key": "order 17"}, []
    for _ in range(2):
        with in_process(tmp_path) as client:
            key = client.post("/v1/sessions", json={"problem": "uflp", "instance": SMALL}, headers=once).json()["id"]
            path = f"/v1/sessions/{key}"
            answers += [client.patch(path, json=ADDITION, headers=once).json() for _ in range(2)]
            for number in range(150):
                client.patch(path, json={"demands": {"1": number}}).raise_for_status()
            other = client.patch(path, json={"remove_customers": [0]}, headers=once)
            assert other.status_code == 422 and "another update" in other.text
            assert len(client.get(path).json()["instance"]["customers"]) == 41
    assert answers == [{"id": key, "problem": "uflp", "solves": 0, "updates": 1}] * 4


def test_the_key_of_a_session_is_refused_for_another_until_that_session_is_gone(tmp_path):
    def create(key, query="", **more):
        body = {"problem": "uflp", "instance": SMALL, **more}
        return client.post(f"/v1/sessions{query}", json=body, headers={"Idempotency-Key": key})

    with in_process(tmp_path) as client:
        first = create("monday").json()["id"]
    with in_process(tmp_path) as client:
        for other in create("monday", change_price=2), create("monday", "?change_price=2"):
            assert other.status_code == 422 and "another session" in other.text
        assert create("monday").json()["id"] == first != create("tuesday").json()["id"]
        client.delete(f"/v1/sessions/{first}").raise_for_status()
        assert create("monday", change_price=2).status_code == 201


def test_a_folder_that_turns_read_only_is_named_and_recovered_from(tmp_path, monkeypatch):
    def refuse(*_, **__):
        raise OSError(errno.EROFS, os.strerror(errno.EROFS))

    with in_process(tmp_path, max_idle=100) as client:
        kept, idle = new_session(client, SMALL), new_session(client, SMALL)
        with monkeypatch.context() as patch:
            for owner, name in (Path, "open"), (Path, "unlink"), (store.tempfile, "TemporaryFile"):
                patch.setattr(owner, name, refuse)
            creation = client.post("/v1/sessions", json={"problem": "uflp", "instance": SMALL})
            for response in creation, client.patch(kept, json=ADDITION), client.delete(kept):
                assert response.status_code == 507 and "Read-only" in response.text
                assert str(tmp_path) not in response.text
            assert health(client) == (503, "failing", "the state folder cannot be written (Read-only file system)")
            client.service._store._entries[idle.rpartition("/")[2]].used_at -= 101
            assert client.get(idle).status_code == 404 and len(list(tmp_path.glob("*.session"))) == 2
        assert health(client) == (200, "ok", "")
        assert client.patch(kept, json=ADDITION).json()["updates"] == 1
        client.delete(new_session(client, SMALL)).raise_for_status()
        assert [path.stem for path in tmp_path.glob("*.session")] == [kept.rpartition("/")[2]]


def test_a_journal_that_is_lost_while_its_session_lives_is_written_anew(tmp_path):
    (folder := tmp_path / "state").mkdir()
    with in_process(folder) as client:
        path = new_session(client, SMALL)
        shutil.rmtree(folder)
        assert client.patch(path, json=ADDITION).status_code == 507 and health(client)[0] == 503
        folder.mkdir()
        assert client.patch(path, json=ADDITION).status_code == 200 and health(client)[0] == 200
    with in_process(folder) as client:
        assert len(client.get(path).json()["instance"]["customers"]) == 41


@pytest.mark.parametrize(("line", "damage"), [(0, b"{"), (0, b"[]"), (1, b"\xff\0"), (1, b"{}"), (2, b'{"plan": 7}')])
def test_a_damaged_journal_is_named_kept_and_resumed_once_it_is_mended(tmp_path, line, damage):
    with in_process(tmp_path) as client:
        path = new_session(client, SMALL)
        for _ in range(3):
            client.patch(path, json=ADDITION)
    (file,) = tmp_path.glob("*.session")
    lines = file.read_bytes().split(b"\n")
    file.write_bytes(damaged := b"\n".join([*lines[:line], damage, *lines[line + 1 :]]))
    (tmp_path / "other.session").write_bytes(damaged)
    with in_process(tmp_path) as client:
        response = client.get(path)
        assert response.status_code == 503 and f"line {line + 1} is damaged" in response.text
        assert health(client)[:2] == (200, "degraded") and file.read_bytes() == damaged
        file.write_bytes(b"\n".join(lines))
        assert client.get(path).json()["updates"] == 3 and "1 session journal" in health(client)[2]
        assert client.delete("/v1/sessions/other").status_code == 204 and health(client)[1] == "ok"
    assert (tmp_path / "other.damaged").read_bytes() == damaged


@pytest.mark.parametrize(("backend", "status", "verdict"), [("cuda", 503, "failing"), ("auto", 200, "degraded")])
def test_a_failing_card_shows_in_the_health_until_it_works_again(monkeypatch, backend, status, verdict):
    faults = ["an illegal memory access"]

    class Card(CpuBackend):
        def allocate(self, dtype, length):
            if faults:
                raise agileopt.BackendError(f"the GPU failed: {faults[0]}")
            return super().allocate(dtype, length)

    def open_card(device, width, with_host):
        card = Card(1)
        card.with_host = with_host
        return card

    diagnostics.warm_up("uflp", "cpu", 1, None)
    monkeypatch.setattr(registry, "_cuda_fault", lambda: None)
    monkeypatch.setattr(registry, "_open_cuda", open_card)
    with in_process(None, backend) as client:
        response = client.post("/v1/solve/uflp", params=WORK, json=SMALL)
        assert response.status_code == status and faults[0] in response.text
        assert health(client)[:2] == (status, verdict) and faults[0] in health(client)[2]
        faults.clear()
        assert health(client) == (200, "ok", "")
