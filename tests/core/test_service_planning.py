"""The routes that the page uses, and what keeps other sites' pages out."""

import io
import json
import struct
import sys
import time
import zipfile

import pytest

import agileopt
from agileopt.errors import InputError
from agileopt.files.sources import unpacking
from tests.helpers import WAREHOUSES, metric, new_session, running_service

pytestmark = pytest.mark.slow

ROUND = agileopt.generate("vrp", stops=150)
TOWNS = {"content": WAREHOUSES.read_bytes()}


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    """It is started by `app`, whose browser is a script that notes the address."""
    folder = tmp_path_factory.mktemp("browser")
    (folder / "open.py").write_text(f"import sys; open({str(folder / 'opened')!r}, 'w').write(sys.argv[1])")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("BROWSER", f"{sys.executable} {folder / 'open.py'} %s")
        with running_service("--backend", "cpu", "--max-body", 200_000, verb="app") as client:
            client.opened = folder / "opened"
            yield client


def events(response):
    lines = filter(None, response.iter_lines())
    for line in lines:
        yield line.removeprefix("event: "), json.loads(next(lines).removeprefix("data: "))


def test_app_opens_the_page_which_has_a_strict_policy(service):
    assert "open in your browser" in service.process.stderr.readline()
    page = service.get(service.opened.read_text())
    policy = page.headers["content-security-policy"]
    assert page.status_code == 200 and "default-src 'none'" in policy and "unsafe" not in policy
    assert service.get("/page/__init__.py").status_code == 404


def test_a_stream_gives_ever_better_solutions_with_their_map(service):
    started, *solutions, done = events(service.post("/v1/solve/vrp/stream?time=1", json=ROUND))
    objectives = [data["result"]["objective"] for _, data in solutions]
    assert (started[0], done[0], done[1]["stopped"]) == ("started", "done", False)
    assert objectives == sorted(objectives, reverse=True) and len(objectives) > 1
    assert len(solutions[-1][1]["view"]["map"]["features"]) > 150


def test_a_stopped_stream_ends_with_the_sessions_plan(service):
    path, seen = new_session(service, ROUND), []
    with service.stream("POST", f"{path}/stream?time=60") as response:
        for _, data in events(response):
            seen.append(data)
            if len(seen) == 2:
                assert service.delete(f"/v1/streams/{seen[0]['stream']}").status_code == 204
    assert seen[-1]["stopped"] and seen[-1]["seconds"] < 30
    assert service.get(path).json()["plan"]["routes"] == seen[-2]["result"]["solution"]["routes"]
    assert service.delete(f"/v1/streams/{seen[0]['stream']}").status_code == 404


def test_hanging_up_ends_a_stream(service):
    with service.stream("POST", "/v1/solve/vrp/stream?time=60", json=ROUND) as response:
        next(events(response))
    deadline = time.monotonic() + 20
    while metric(service, "agileopt_pending"):
        assert time.monotonic() < deadline
        time.sleep(0.05)


@pytest.mark.parametrize(("query", "cause"), [("time=61", "past the limit"), ("runs=2", "'runs' is unknown")])
def test_a_stream_that_cannot_start_is_refused_with_a_status(service, query, cause):
    response = service.post(f"/v1/solve/uflp/stream?{query}", **TOWNS)
    assert response.status_code == 422 and cause in response.json()["detail"]


def test_every_form_that_a_view_lists_can_be_had(service):
    template = service.get("/v1/template/vrp").content
    *_, (_, last), _ = events(service.post("/v1/solve/vrp/stream?time=0.05", content=template))
    files = {"input": template, "result": json.dumps({**last["result"], "objective": 1}).encode()}
    outputs = {form: service.post(f"/v1/output/vrp/{form}", files=files) for form in last["view"]["forms"]}
    assert len(outputs) == 10 and all(output.status_code == 200 and output.content for output in outputs.values())
    assert outputs["json"].json()["objective"] == last["result"]["objective"]
    assert "choose from xlsx" in service.post("/v1/output/vrp/exe", files=files).json()["detail"]
    files["result"] = json.dumps({**last["result"], "solution": {"routes": [[99]]}}).encode()
    assert service.post("/v1/output/vrp/xlsx", files=files).status_code == 422


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"Content-Type": "application/x-www-form-urlencoded"}, 200),  # as curl sends it
        ({"Host": "localhost:1", "Origin": "http://localhost:1"}, 200),
        ({"Host": "[::1]:1"}, 200),
        ({"Host": "localhost:1", "Origin": "http://localhost:1", "Content-Type": "text/plain"}, 415),
        ({"Host": "localhost:1", "Origin": "http://localhost:2"}, 403),
        ({"Origin": "https://other.example"}, 403),
        ({"Origin": "null"}, 403),
        ({"Sec-Fetch-Site": "same-site"}, 403),
        ({"Host": "rebound.example", "Origin": "http://rebound.example", "Sec-Fetch-Site": "same-origin"}, 403),
    ],
)
def test_only_the_servers_own_page_and_plain_clients_get_in(service, headers, status):
    assert service.post("/v1/inspect/uflp", headers=headers, **TOWNS).status_code == status


def test_a_long_text_in_many_cells_counts_each_time(service, workbook, monkeypatch):
    path = workbook(towns=[["name", "lat", "lon"], *[["x" * 30_000, 50, 5]] * 100])
    assert service.post("/v1/inspect/uflp", content=path.read_bytes()).status_code == 413
    monkeypatch.setattr(unpacking, "MAX_UNPACKED_BYTES", 1_000_000)
    with pytest.raises(InputError, match="unpacked, it is past the limit of 1,000,000 bytes"):
        agileopt.read("uflp", path)


def test_a_workbook_that_understates_its_size_is_refused(workbook, write):
    packed = io.BytesIO(workbook(towns=[["name", "lat", "lon"], ["A", 50, 5]]).read_bytes())
    with zipfile.ZipFile(packed, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/padding.xml", b" " * 100_000)
    content = bytearray(packed.getvalue())
    struct.pack_into("<I", content, content.rindex(b"PK\x01\x02") + 24, 10)  # the last part's unpacked size
    with pytest.raises(InputError, match="longer than the archive says"):
        agileopt.read("uflp", write(bytes(content), "short.xlsx"))
