"""Options, limits and a router's failures. The server is a stand-in on loopback, so these need no OSRM."""

import json
import sys
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, urlsplit

import pytest
from fastapi.testclient import TestClient

import agileopt
from agileopt import BackendError, InputError, Session, registry
from agileopt.roads import extract, router
from agileopt.roads.choice import service_network
from agileopt.service.app import Service
from agileopt.service.limits import Limits
from tests.helpers import running_service
from tests.roads import town
from tests.roads.town import at


class Handler(BaseHTTPRequestHandler):
    """Plays its server's `faults`, and then says that every leg is 7 km and 2 minutes."""

    def do_GET(self):
        self.server.paths.append(self.path)
        fault = self.server.faults.pop(0) if self.server.faults else None
        if fault == "silence":
            self.rfile.read(1)  # until the client hangs up
            return
        query = parse_qs(urlsplit(self.path).query)
        ends = {key: [{"distance": 0}] * len(query[key][0].split(";")) for key in ("sources", "destinations")}
        rows, columns = map(len, ends.values())
        table = {"code": "Ok", "distances": [[7000] * columns] * rows, "durations": [[120] * columns] * rows, **ends}
        status, body = fault or (200, json.dumps(table))
        self.send_response(status)
        self.send_header("Location", "/elsewhere")
        self.end_headers()
        self.wfile.write(body.encode())

    def log_message(self, *_):
        pass


@pytest.fixture
def server(monkeypatch):
    monkeypatch.setattr(router, "PAUSES", (0, 0))
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.paths, server.faults, server.url = [], [], f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield server
        server.shutdown()


def test_a_busy_or_silent_router_is_asked_again(server, monkeypatch):
    monkeypatch.setattr(router, "TIMEOUT_SECONDS", 1)
    server.faults += [(503, ""), "silence"]
    instance = agileopt.read("vrp", town.vrp(), router=f"{server.url}/osrm/", profile="bike")
    assert (instance.distances[0, 1], instance.durations[0, 1], len(server.paths)) == (7, 2, 3)
    assert server.paths[0].startswith("/osrm/table/v1/bike/10.000000,0.000000;")


@pytest.mark.parametrize(
    ("faults", "cause"),
    [
        ([(503, "")] * 3, "failed 3 times"),
        ([(200, "<html>")], "does not answer as OSRM"),
        ([(302, "")], "status 302"),
        ([(200, '{"code": "Ok"}')], "did not give the distances"),
        ([(400, '{"code": "InvalidQuery", "message": "why"}')], "InvalidQuery why"),
    ],
)
def test_a_routers_failure_names_it_and_the_cause(server, faults, cause):
    server.faults += faults
    with pytest.raises(BackendError, match=f"{server.url} .*{cause}"):
        agileopt.read("vrp", town.vrp(), router=server.url)
    assert len(server.paths) == len(faults)


def test_an_update_that_the_router_fails_changes_nothing(server):
    session = Session(instance := agileopt.read("vrp", town.vrp(), router=server.url), backend="numpy")
    server.faults += [(503, "")] * 3
    with pytest.raises(BackendError):
        session.update(add_stops=[at(1, 1)])
    assert session.instance is instance


def test_what_cannot_go_on_roads_is_refused_before_any_request(server):
    for document, options, cause in (
        ({"nodes": [at(0, 0)] * 5001}, {}, "past the limit of 25,000,000 pairs"),
        ({"nodes": [{"x": 0, "y": 0}]}, {}, 'no "lat" and "lon"'),
        ({"nodes": [at(0, 0)], "distances": [[0]]}, {}, "a matrix of its own"),
        (town.vrp(), {"profile": "boat"}, "choose from car, bike, foot"),
        (town.vrp(), {"roads": "town.osm.pbf"}, "not both"),
        (town.vrp(), {"router": None, "profile": "car"}, "needs --roads or --router"),
        (town.vrp(), {"router": server.url.removeprefix("http://")}, "http://HOST:PORT"),
        (town.vrp(router=server.url), {"router": None}, "router"),
    ):
        with pytest.raises(InputError, match=cause):
            agileopt.read("vrp", document, **{"router": server.url, **options})
    assert not server.paths


def test_an_extract_that_is_missing_or_too_large_is_refused_at_once(cli, write, monkeypatch):
    day, large = write(town.vrp(), "day.json"), write(b"x" * 11, "large.osm.pbf")
    monkeypatch.setattr(extract, "MAX_BYTES", 10)
    assert cli("solve", "vrp", day, "--roads", large).refuses("large.osm.pbf", "past the limit")
    assert cli("solve", "vrp", day, "--roads", large.with_name("gone.pbf")).refuses("gone.pbf", "cannot be read")


def test_without_the_bindings_roads_say_what_is_needed(write, monkeypatch):
    monkeypatch.setitem(sys.modules, "osrm", None)
    with pytest.raises(BackendError, match="roads extra" if sys.version_info >= (3, 12) else r"Python 3\.12 or later"):
        agileopt.read("vrp", town.vrp(), roads=write(b"x", "town.osm.pbf"))


def test_a_service_uses_its_roads_where_they_suit(server):
    with running_service("tpp", "--backend", "numpy", "--router", server.url) as client:
        plane = {**town.tpp(), "nodes": [{"x": 0, "y": 0}, {"x": 1, "y": 0}]}
        assert client.post("/v1/solve/tpp?runs=1", json=plane).json()["objective"] == 5
        assert client.post("/v1/solve/tpp?runs=1", json=town.tpp()).json()["objective"] == 17


def test_a_service_tells_its_clients_why_the_router_failed_but_not_where_it_is(server, caplog):
    hardware, roads = {"backend": "numpy", "threads": 1, "device": None}, service_network(None, server.url, None)
    service = Service([registry.find_problem("uflp")], Limits(), hardware, None, None, roads=roads)
    server.faults += [(503, "")] * 3
    with TestClient(service.app(), base_url="http://127.0.0.1") as client:
        response = client.post("/v1/solve/uflp", json=town.uflp())
    assert (response.status_code, response.json()["detail"]) == (503, "the server's router failed 3 times (status 503)")
    assert server.url in caplog.text


def test_a_request_to_vroom_asks_the_router_for_each_profile_and_gets_code_3_if_that_fails(server):
    hardware, roads = {"backend": "numpy", "threads": 1, "device": None}, service_network(None, server.url, None)
    service = Service([registry.find_problem("vrp")], Limits(), hardware, None, None, roads=roads)
    vehicles = [{"id": at, "start": town.point(0, 0), "profile": name} for at, name in enumerate(["car", "bicycle"])]
    request = {"vehicles": vehicles, "jobs": [{"id": 1, "location": town.point(1, 1)}]}
    with TestClient(service.app(), base_url="http://127.0.0.1") as client:
        reply = client.post("/?runs=1&steps=1", json=request).json()
        server.faults += [(503, "")] * 3
        assert client.post("/", json=request).json()["code"] == 3
    assert (reply["summary"]["duration"], reply["summary"]["distance"]) == (120, 7000) and "warnings" not in reply
    assert [path.split("/")[3] for path in server.paths[:2]] == ["car", "bike"]


def test_only_the_operator_chooses_a_services_roads(server, tmp_path):
    def started():
        hardware, roads = {"backend": "numpy", "threads": 1, "device": None}, service_network(None, server.url, None)
        service = Service([registry.find_problem("uflp")], Limits(), hardware, None, tmp_path, roads=roads)
        return TestClient(service.app(), base_url="http://127.0.0.1")

    new = {"problem": "uflp", "instance": town.uflp()}
    with started() as client:
        for name, value in ("router", server.url), ("roads", str(tmp_path / "town.osm.pbf")):
            for response in (
                client.post("/v1/solve/uflp", params={name: value}, json=town.uflp()),
                client.post("/v1/solve/uflp", json={**town.uflp(), name: value}),
                client.post("/v1/sessions", json={**new, name: value}),
                client.post("/v1/sessions", json={**new, "road_profile": value}),
            ):
                assert response.status_code == 422
        assert not server.paths
        saved = client.get(f"/v1/sessions/{client.post('/v1/sessions', json=new).json()['id']}")
        assert server.url not in saved.text
        again = {key: saved.json()[key] for key in ("problem", "instance", "road_profile")}
        path = f"/v1/sessions/{client.post('/v1/sessions', json=again).json()['id']}"
    with started() as client:
        assert client.patch(path, json={"add_customers": [at(1, 1)]}).status_code == 200
        assert client.get(path).json()["instance"]["costs"] == [[7]] * 3
