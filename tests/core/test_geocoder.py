"""Addresses, against a stand-in on loopback that answers as Nominatim's and Photon's API references say."""

import json
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, urlsplit

import openpyxl
import pytest

import agileopt
from agileopt import BackendError, InputError
from agileopt.addresses import server as client
from tests.helpers import running_service

# By query: latitude, longitude, what kind of match it is, and its house number.
KNOWN = {
    "Yard Lane 1, 1000 Tarn": [(48.0, 11.0, "house", "1")],
    "Mill Road 12, 1000 Tarn": [(48.01, 11.0, "house", "12")],
    "Mill Road 14, 1000 Tarn": [(48.011, 11.0, "house", "14")],
    "Mill Road 99, 1000 Tarn": [(48.02, 11.0, "street", None)],
    "Mill Road 7, 1000 Tarn": [(48.02, 11.0, "house", "70")],
    "Lost Way 2, 1000 Tarn": [(48.0, 11.01, "city", None)],
    "High Street 3, 1000 Tarn": [(49.0, 11.0, "house", "3")],
    "Twin Street 4, 1000 Tarn": [(48.0, 11.02, "house", "4"), (48.1, 11.02, "house", "4")],
}
HEADER, CLEAN = (
    "Name,Street,House number,Postcode,City\n",
    "Depot,Yard Lane,1,1000,Tarn\nA,Mill Road,12,1000,Tarn\nB,Mill Road,14,1000,Tarn\n",
)


def nominatim(matches):
    ranks = {"house": 30, "street": 26, "city": 16}
    return [
        {
            "lat": str(lat),
            "lon": str(lon),
            "display_name": kind,
            "place_rank": ranks[kind],
            "address": {"house_number": number} if number else {},
        }
        for lat, lon, kind, number in matches
    ]


def photon(matches):
    features = [
        {
            "type": "Feature",
            "geometry": {"type": "Point", "coordinates": [lon, lat]},
            "properties": {"name": kind, "type": kind, **({"housenumber": number} if number else {})},
        }
        for lat, lon, kind, number in matches
    ]
    return {"type": "FeatureCollection", "features": features}


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        parts, server = urlsplit(self.path), self.server
        status, headers, body = 404, {}, "{}"
        if parts.path == server.route:
            server.asked.append((time.monotonic(), query := parse_qs(parts.query)["q"][0], self.headers["User-Agent"]))
            answer = (nominatim if parts.path == "/search" else photon)(KNOWN.get(query, []))
            status, headers, body = (server.faults and server.faults.pop(0)) or (200, {}, json.dumps(answer))
        self.send_response(status)
        for header in headers.items():
            self.send_header(*header)
        self.end_headers()
        self.wfile.write(body.encode())

    def log_message(self, *_):
        pass


@pytest.fixture(params=["/search", "/api"])
def server(request, monkeypatch, tmp_path):
    monkeypatch.setattr(client, "PAUSES", (0, 0))
    monkeypatch.setattr(client, "cache_folder", lambda: tmp_path)
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.route, server.asked, server.faults, server.url = (
            request.param,
            [],
            [],
            f"http://127.0.0.1:{server.server_port}",
        )
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield server
        server.shutdown()


def test_addresses_are_found_once_and_go_into_the_workbook(server, write, cli, tmp_path):
    table = write(HEADER + CLEAN + "C,Mill Road,12,1000,Tarn\n")
    for problem, *options in ["vrp"], ["uflp", "--facilities", 1]:
        outcome = cli(
            "solve",
            problem,
            table,
            *options,
            "--geocoder",
            server.url,
            "--steps",
            9,
            "--strict",
            "--out",
            tmp_path / "plan.xlsx",
        )
        assert outcome.code == 0, outcome.err
        rows = list(openpyxl.load_workbook(tmp_path / "plan.xlsx")["Addresses"].values)
        assert rows[2][1:5] == (3, "Mill Road 12, 1000 Tarn", 48.01, 11) and len(rows) == 5
    assert [agent for *_, agent in server.asked] == ["agileopt"] * 3


def test_an_address_in_one_column_fills_only_the_gaps_in_the_coordinates(server, write):
    table = write('Nombre,Dirección,Lat,Lon\nDepot,Nowhere,48,11\nA,"Mill Road 12, 1000 Tarn",,\n')
    assert agileopt.read("vrp", table, geocoder=server.url).places.points.tolist() == [[11, 48], [11, 48.01]]
    assert len(server.asked) == 1


@pytest.mark.parametrize(
    ("address", "doubt"),
    [
        ("Mill Road,99", "matches only the street"),
        ("Mill Road,7", "matches only another house"),
        ("Lost Way,2", "matches only the town"),
        ("High Street,3", "110 km from the others"),
        ("Twin Street,4", "several places"),
    ],
)
def test_a_doubtful_match_names_its_row(server, write, address, doubt):
    [warning] = agileopt.read("vrp", write(f"{HEADER}{CLEAN}C,{address},1000,Tarn\n"), geocoder=server.url).warnings
    assert ", row 5: " in warning and doubt in warning


def test_an_address_that_is_not_found_is_refused_and_so_is_one_without_a_geocoder(server, write):
    table = write(f"{HEADER}{CLEAN}C,Moon Base,1,,\n")
    with pytest.raises(InputError, match='no such address: row 5, "Moon Base 1"'):
        agileopt.read("vrp", table, geocoder=server.url)
    with pytest.raises(InputError, match="addresses, with --geocoder or --roads"):
        agileopt.read("vrp", table)


def test_a_busy_server_is_asked_again_when_it_says_and_a_failure_loses_no_answer(server, write):
    table = write(HEADER + CLEAN)
    server.faults += [(429, {"Retry-After": "1"}, ""), None, *[(503, {}, "")] * 3]
    with pytest.raises(BackendError, match=r"the geocoder at .* failed 3 times \(status 503\)"):
        agileopt.read("vrp", table, geocoder=server.url)
    assert server.asked[1][0] - server.asked[0][0] >= 1
    server.asked.clear()
    server.faults.append((200, {}, '{"features": [7]}'))
    with pytest.raises(BackendError, match="the geocoder at"):
        agileopt.read("vrp", table, geocoder=server.url)
    assert [query for _, query, _ in server.asked] == ["Mill Road 12, 1000 Tarn"]


def test_a_server_outside_the_users_network_is_asked_at_intervals(server, write, monkeypatch):
    assert [client._is_local(host) for host in ("localhost", "10.0.0.7", "maps.example")] == [True, True, False]
    monkeypatch.setattr(client, "_is_local", lambda _: False)
    monkeypatch.setattr(client, "PUBLIC_SECONDS", 0.1)
    began = time.monotonic()
    agileopt.read("vrp", write(HEADER + CLEAN), geocoder=server.url + server.route)
    assert server.asked[2][0] - began >= 0.2


@pytest.mark.slow
@pytest.mark.parametrize("server", ["/search"], indirect=True)
def test_service_finds_addresses_by_its_own_geocoder_and_no_request_names_one(server):
    with running_service("vrp", "--backend", "numpy", "--geocoder", server.url, verb="serve") as service:
        assert service.post("/v1/solve/vrp?runs=1&steps=1", content=HEADER + CLEAN).json()["feasible"]
        assert service.post(f"/v1/solve/vrp?geocoder={server.url}", content=HEADER + CLEAN).status_code == 422
