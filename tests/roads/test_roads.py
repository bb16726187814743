"""The problems on a generated map. These solve with NumPy, since another Python would compile every kernel anew."""

import json
import pickle
import re
import shutil
from xml.etree import ElementTree

import numpy as np
import pytest

import agileopt
from agileopt import InputError, Session
from agileopt.problems.vrp.formats.vroom.travel import encoded_polyline
from agileopt.problems.vrp.problem import PROBLEM
from agileopt.roads import network_of, streets
from agileopt.roads.choice import service_network
from agileopt.roads.extract import Extract
from tests.roads import town
from tests.roads.town import at, blocks, point


def solved(instance):
    return agileopt.solve(instance, runs=1, steps=5, backend="numpy")


def test_a_one_way_street_makes_the_way_back_longer(roads):
    instance = agileopt.read("vrp", town.vrp(), **roads)
    assert (instance.distances[0, 1], instance.distances[1, 0]) == (blocks(2), blocks(4))
    assert instance.durations[0, 1] == pytest.approx(2 * town.BLOCK_KM * 60 / 25, rel=0.2)
    assert (instance.warnings, instance.units["distance"], instance.units["time"]) == ((), "km", "min")
    assert solved(instance).objective == blocks(16)


def test_a_routers_blocks_add_up_to_the_extracts_table(extract, router):
    document = {"nodes": [at(east + 0.3, north) for east in range(4) for north in range(1, 4)]}
    ours, theirs = agileopt.read("vrp", document, roads=extract), agileopt.read("vrp", document, router=router)
    assert np.allclose(ours.durations, theirs.durations)
    assert network_of(theirs).osrm.block < 12


def test_every_problem_travels_by_road(roads):
    times = agileopt.read("vrp", town.vrp(), **roads).durations
    assert solved(agileopt.read("tpp", town.tpp(), **roads)).objective - 3 == blocks(6)
    assert solved(agileopt.read("uflp", town.uflp(), **roads)).objective - 1 == blocks(4 + 6)
    for rules in {}, {"departure": 0}:
        result = solved(agileopt.read("ocvrp", town.ocvrp(**rules), **roads))
        assert result.objective == pytest.approx(times[0, 1] + times[1, 2] + times[2, 0])


def test_a_walker_ignores_one_way_streets_and_takes_footways(extract):
    document = {"nodes": [at(0, 0), at(2, 0), at(0, 4), at(1, 3)]}
    car, bike, foot = (agileopt.read("vrp", document, roads=extract, profile=one) for one in ("car", "bike", "foot"))
    assert (foot.distances[1, 0], foot.distances[2, 3], car.distances[2, 3]) == (blocks(2), blocks(2**0.5), blocks(2))
    assert car.durations[0, 1] < bike.durations[0, 1] < foot.durations[0, 1]


def test_each_vehicle_travels_and_is_drawn_by_its_own_profile(extract, tmp_path):
    fleet = [{"name": "Van"}, {"name": "Walker", "profile": "foot", "start": 1}]
    document = {"nodes": [at(0, 0), at(0, 4), at(1, 3), at(2, 0)], "fleet": fleet, "depot": 0}
    session = Session(agileopt.read("vrp", document, roads=extract), backend="numpy")
    session.update(add_stops=[at(1, 0, vehicles=["Van"])], change_stops={2: {"vehicles": ["Walker"]}})
    session = Session.load(session.to_dict(), roads=extract, backend="numpy")
    result = session.solve(runs=1, steps=20)
    assert result.solution["distances"] == [blocks(6), blocks(2 * 2**0.5)]
    features = PROBLEM.report(session.instance, result.solution).features()
    _, walk = (one["geometry"]["coordinates"] for one in features if one["properties"]["role"] == "route")
    assert {tuple(np.round(point, 5)) for point in walk} == {tuple(town.point(0, 4)), tuple(town.point(1, 3))}


def test_a_request_to_vroom_goes_by_road_with_its_geometry(extract):
    jobs = [{"id": 1, "location": town.point(0, 0)}]
    for profile, length in ("car", 4), ("foot-walking", 2):
        request = {
            "vehicles": [{"id": 1, "start": town.point(2, 0), "profile": profile}],
            "jobs": jobs,
            "options": {"g": True},
        }
        exchange = PROBLEM.dialects["vroom"].read("the request", request, None, service_network(extract, None, None))
        instance = agileopt.read("vrp", exchange.document)
        reply = exchange.answer(instance, solved(instance))
        (route,) = reply["routes"]
        assert route["distance"] / 1000 == blocks(length) and "warnings" not in reply
        assert (route["geometry"] == encoded_polyline([town.point(east, 0) for east in (2, 1, 0)])) == (
            profile != "car"
        )
        assert solved(agileopt.read("vrp", request, roads=extract)).objective == route["duration"]


def test_places_that_the_roads_miss_are_named(roads):
    instance = agileopt.read("vrp", town.vrp(at(2, 8, "Farm"), at(2, 400, "Typo"), at(40.5, 0, "Island")), **roads)
    faults = [warning.partition(":")[0] for warning in instance.warnings]
    assert faults == ['"Island" is cut off', '"Typo" is off the map', '"Farm" is far from any road']
    assert (instance.distances[4, 5], instance.distances[5, 5], instance.distances[0, 7]) == (blocks(6), 0, np.inf)


def test_a_speed_beside_roads_gets_a_warning(extract):
    plain = agileopt.read("vrp", town.vrp(), roads=extract)
    for problem, document in ("vrp", town.vrp(fleet=[{"speed": 5}])), ("ocvrp", town.ocvrp(speed=5)):
        instance = agileopt.read(problem, document, roads=extract)
        assert "A speed has no effect" in instance.warnings[0]
        assert instance.durations[0, 1] == plain.durations[0, 1]


def test_a_leg_follows_the_streets(roads):
    network = network_of(pickle.loads(pickle.dumps(agileopt.read("vrp", town.vrp(), **roads))))
    back, to_island = network.shapes([(point(1, 0), point(0, 0)), (point(0, 0), point(40.5, 0))])
    assert np.abs(np.diff(back, axis=0)).sum() == pytest.approx(3 * town.DEGREES)
    assert to_island == [point(0, 0), point(40.5, 0)]
    assert len(network.streets([9.99, -0.01, 10.01, 0.01])) == (11 if "roads" in roads else 0)


def test_a_crowded_map_leaves_out_its_least_streets(extract, monkeypatch):
    monkeypatch.setattr(streets, "MOST_POINTS", 51)
    assert len(Extract(extract, "car").streets([9.99, -0.01, 10.01, 0.01])) == 10


def test_stops_that_a_session_adds_or_moves_go_by_road(roads):
    session = Session(agileopt.read("vrp", town.vrp(), **roads), backend="numpy")
    session.solve(runs=1, steps=5)
    assert session.quote(at(0, -2, "Near")).cost == pytest.approx(0, abs=0.01)
    session.update(add_stops=[at(4, 0, "New"), at(2, 9, "Farm")])
    assert (session.instance.distances[1, 5], session.instance.distances[5, 1]) == (blocks(2), blocks(4))
    assert session.solve(runs=1, steps=5).warnings[0].startswith('"Farm" is far')
    session.update(change_stops={"Farm": at(3, 0)})
    assert (session.instance.distances[6, 5], session.instance.distances[5, 6]) == (blocks(1), blocks(3))
    assert session.instance.warnings == ()


@pytest.mark.parametrize("rules", [{}, {"departure": 0}], ids=["plain", "fleet"])
def test_orders_that_a_session_adds_go_by_road(extract, rules):
    session = Session(agileopt.read("ocvrp", town.ocvrp(**rules), roads=extract), backend="numpy")
    before, order = session.solve(runs=1, steps=5), at(0, -3, "Farm", order={"tea": 1})
    quote = session.quote(order)
    session.update(add_orders=[order])
    nodes = [at(0, 0), at(2, 0), at(4, 4), at(0, -3)]
    assert np.allclose(session.instance.durations, agileopt.read("vrp", {"nodes": nodes}, roads=extract).durations)
    after = session.solve(runs=1, steps=5)
    assert after.warnings[0].startswith('"Farm" is far')
    assert after.objective - before.objective == pytest.approx(quote.cost)
    session.update(cancel_orders=["Farm"])
    assert session.instance.warnings == ()


def test_customers_that_a_session_adds_or_moves_go_by_road(extract):
    session = Session(agileopt.read("uflp", town.uflp(), roads=extract), backend="numpy")
    session.update(add_customers=[at(1, 0, "New")], move_customers={"Corner": at(4, 0)}, remove_customers=["West"])
    assert session.instance.costs[:, 0].tolist() == [blocks(2), blocks(3)]


def test_a_saved_session_names_no_roads_and_takes_them_again(roads, tmp_path):
    Session(agileopt.read("vrp", town.vrp(), **roads), backend="numpy").save(path := tmp_path / "day.json")
    assert not any(word in path.read_text() for word in ("town", "127.0.0.1"))
    session = Session.load(path, backend="numpy", **roads)
    session.update(add_stops=[at(4, 0)])
    assert session.instance.distances[5, 1] == blocks(4)
    session = Session.load(path, backend="numpy")
    assert session.solve(runs=1, steps=5).objective == blocks(16)
    with pytest.raises(InputError, match="load it with roads="):
        session.update(add_stops=[at(4, 0)])


@pytest.mark.slow
def test_an_extract_is_prepared_once_unless_the_cache_is_damaged(extract, road_cache, tmp_path, monkeypatch):
    agileopt.read("vrp", town.vrp(), roads=extract)
    tools, run = [], Extract._run
    monkeypatch.setattr(Extract, "_run", lambda self, tool, *rest: (tools.append(tool), run(self, tool, *rest)))
    agileopt.read("vrp", town.vrp(), roads=shutil.copy(extract, tmp_path / "copy.osm.pbf"))
    assert not tools
    for graph in road_cache.glob("roads/*-car-*/*.hsgr"):
        graph.unlink()
    assert agileopt.read("vrp", town.vrp(), roads=extract).distances[0, 1] == blocks(2)
    assert tools == ["extract", "contract"]


@pytest.mark.slow
def test_a_damaged_extract_is_refused_by_name(extract, write):
    broken = write(extract.read_bytes()[:200], "broken.osm.pbf")
    with pytest.raises(InputError, match=r"broken\.osm\.pbf: is damaged"):
        agileopt.read("vrp", town.vrp(), roads=broken)


def test_the_command_lines_routes_follow_the_streets(roads, write, cli, tmp_path):
    ((name, value),), out = roads.items(), tmp_path / "routes.geojson"
    day = write({"nodes": [at(0, 0), at(1, 1)]}, "day.json")
    assert cli("solve", "vrp", day, f"--{name}", value, "--runs", 1, "--backend", "numpy", "--out", out).code == 0
    shapes = [feature["geometry"] for feature in json.loads(out.read_text())["features"]]
    (line,) = [shape["coordinates"] for shape in shapes if shape["type"] == "LineString"]
    assert np.abs(np.diff(line, axis=0)).min(axis=1).max() < 1e-6  # no step is a diagonal


@pytest.mark.parametrize("problem", ["vrp", "ocvrp", "uflp", "tpp"])
def test_a_report_holds_the_extracts_streets_and_their_credit(problem, extract, tmp_path):
    solved(agileopt.read(problem, getattr(town, problem)(), roads=extract)).write(page := tmp_path / "plan.html")
    drawn = json.loads(re.search(r'id="data"[^>]*>(.*?)</script>', page.read_text("utf-8"), re.DOTALL)[1])["map"]
    lines = [one["geometry"]["coordinates"] for one in drawn["features"] if one["geometry"]["type"] == "LineString"]
    crossings = {tuple(place) for street in drawn["streets"] for place in street}
    assert {(round(x, 5), round(y, 5)) for line in lines for x, y in line} <= crossings
    assert drawn["credit"] == "© OpenStreetMap contributors"
    assert lines and all(np.abs(np.diff(line, axis=0)).min(axis=1).max() < 1e-6 for line in lines)


def test_gpx_and_kml_are_as_long_as_the_route_that_was_planned(roads, tmp_path):
    result = solved(agileopt.read("vrp", town.vrp(), **roads))
    for suffix in "gpx", "kml":
        result.write(tmp_path / f"plan.{suffix}")
    gpx, kml = (ElementTree.parse(tmp_path / f"plan.{suffix}") for suffix in ("gpx", "kml"))
    track = [[one.get("lon"), one.get("lat")] for one in gpx.findall(".//{*}trkpt")]
    line = [words.split(",")[:2] for words in kml.findtext(".//{*}LineString/{*}coordinates").split()]
    for points in track, line:
        assert blocks(np.hypot(*np.diff(np.array(points, float), axis=0).T).sum() / town.DEGREES) == result.objective
