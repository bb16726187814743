import csv
import datetime
import json
import re
from xml.etree import ElementTree

import openpyxl
import pytest
import vrplib

import agileopt
from tests.helpers import MARKUP, ROOT

MORNING = ROOT / "examples" / "morning"
QUICK = {"runs": 2, "steps": 300}
STOPS = "name,lat,lon,demand,from,until\ndepot,41.40,2.17,,,\nAnna,41.41,2.19,2,{},{}\n"
VRPLIB = """NAME : tiny
TYPE : CVRP
DIMENSION : 3
EDGE_WEIGHT_TYPE : EUC_2D
CAPACITY : 5
NODE_COORD_SECTION
1 0 0
2 1 1
3 3 1
DEMAND_SECTION
1 0
2 2
3 3
DEPOT_SECTION
1
-1
EOF
"""


def solve(source, **options):
    return agileopt.solve(agileopt.read("vrp", source, **options), **QUICK)


@pytest.mark.parametrize("name", ["A-n32-k5", "CMT6", "E-n13-k4", "ORTEC-n242-k12"])
def test_a_published_solution_gets_its_published_cost(name, public_instances, cli):
    path = public_instances / "vrp" / "dialects" / name
    published = float(re.search(r"Cost\D*([\d.]+)", path.with_suffix(".sol").read_text())[1])
    verdict = cli("check", "vrp", path.with_suffix(".vrp"), path.with_suffix(".sol"), "--json").json
    assert verdict["feasible"] and verdict["objective"] == pytest.approx(published, abs=0.005)


def test_solomons_first_instance_gets_its_optimum(public_instances):
    instance = agileopt.read("vrp", public_instances / "vrp" / "dialects" / "C101.txt")
    assert agileopt.solve(instance, runs=2, steps=20_000).objective == pytest.approx(828.94, abs=0.005)


def test_vrplib_rounds_unless_told_otherwise_and_reads_our_solution(write, tmp_path):
    result = solve(write(VRPLIB))
    assert (result.objective, solve(write(VRPLIB), rounding="none").objective) == (
        6,
        pytest.approx(2**0.5 + 2 + 10**0.5),
    )
    result.write(tmp_path / "out.sol")
    assert vrplib.read_solution(tmp_path / "out.sol") == {"routes": result.solution["routes"], "cost": 6}


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (
            VRPLIB.replace("DEPOT_SECTION", "RELEASE_TIME_SECTION\n1 0\nDEPOT_SECTION"),
            ["line 14", "RELEASE_TIME_SECTION"],
        ),
        (VRPLIB.replace("3 3\n", ""), ["DEMAND_SECTION", "2 rows for 3"]),
        (VRPLIB.replace("2 2\n", "2 -2\n"), ["line 12"]),
        (VRPLIB.replace("EUC_2D", "XRAY1"), ["XRAY1 is not modelled"]),
        (STOPS.format("soon", "10:00"), ["row 3", '"from"', '"soon" is not a time']),
        (STOPS.format("11:00", "2:00"), ["row 3", "write 2 pm"]),
        (STOPS.format("", "").replace("41.41", "412.3"), ["row 3", "not a latitude"]),
        (STOPS.format("", "").replace("depot", "Bea"), ["--depot"]),
    ],
    ids=range(8),
)
def test_bad_input_is_refused_with_its_place(text, words, cli, write):
    assert cli("solve", "vrp", write(text)).refuses("input.csv", *words)


def test_chaos_file_ends_at_its_last_point(write):
    result = solve(write("n 4\nm 1\ntmax 10\n0 0 0\n3 4 7\n9 9 50\n6 0 0\n"))
    assert (result.objective, result.solution["routes"], result.solution["skipped"]) == (7, [[1]], [2])


@pytest.mark.parametrize("opens", ["9:30", "09:30:00", "9.30 am", "9:30 AM", "9.30", "9h30"])
def test_clock_times_read_as_people_type_them(opens, write):
    assert solve(write(STOPS.format(opens, "2.15 pm"))).solution["arrivals"][0][0] == pytest.approx(570)


def test_a_workbook_holds_time_cells_and_the_fleet(tmp_path):
    book = openpyxl.Workbook()
    book.active.title = "Stops"
    for row in (
        ["Name", "Lat", "Lng", "Boxes", "From"],
        ["Depot", 41.4, 2.17],
        ["Anna", 41.41, 2.19, 7, datetime.time(9, 30)],
    ):
        book.active.append(row)
    fleet = book.create_sheet("Vans")
    for row in ["Driver", "Capacity", "Shift"], ["Bike", 2, "8:00"], ["Van", 9, "1.5 h"]:
        fleet.append(row)
    book.save(tmp_path / "day.xlsx")
    solution = solve(tmp_path / "day.xlsx").solution
    assert solution["vehicles"] == [1] and solution["arrivals"][0][0] == pytest.approx(570)


def test_a_road_matrix_replaces_straight_lines(write):
    stops = write("name,lat,lon\ndepot,41.40,2.17\nA,41.41,2.19\nB,41.42,2.15\n")
    labelled = write(",B,A,depot\nA,-,0,7\nB,0,2,9\ndepot,1,8,0\n", "roads.csv")
    metres = [[0, 8000, 1000], [7000, 0, None], [9000, 2000, 0]]
    reply = write({"code": "Ok", "distances": metres, "durations": metres, "destinations": []}, "osrm.json")
    for matrix in labelled, reply:
        result = solve(stops, matrix=matrix)
        assert (result.objective, result.solution["route_names"]) == (10, [["B", "A"]])
    with pytest.raises(agileopt.InputError, match=r"osrm\.json.*NoTable"):
        solve(stops, matrix=write({"code": "NoTable"}, "osrm.json"))


def test_each_driver_gets_a_sheet_and_a_track(tmp_path):
    result = solve(MORNING)
    routes = result.solution["route_names"]
    for suffix in "xlsx", "gpx", "kml", "geojson":
        result.write(tmp_path / f"day.{suffix}")
    for sheet, route in zip(
        openpyxl.load_workbook(tmp_path / "day.xlsx").worksheets[-len(routes) :], routes, strict=True
    ):
        rows = [dict(zip(next(sheet.values), row, strict=True)) for row in sheet.values][2:-1]
        assert [row["Name"] for row in rows] == route and all(re.fullmatch(r"\d+:\d\d", row["Arrive"]) for row in rows)
        assert f"destination={rows[0]['Latitude']:.6f},{rows[0]['Longitude']:.6f}" in sheet[3][-1].hyperlink.target
    tracks = ElementTree.parse(tmp_path / "day.gpx").findall("{*}rte")
    assert [len(track.findall("{*}rtept")) for track in tracks] == [len(route) + 2 for route in routes]
    assert len(ElementTree.parse(tmp_path / "day.kml").findall(".//{*}LineString")) == len(routes)
    features = json.loads((tmp_path / "day.geojson").read_text())["features"]
    assert sum(feature["geometry"]["type"] == "LineString" for feature in features) == len(routes)


@pytest.mark.slow
def test_the_map_works_on_a_phone_and_a_name_stays_text(browser, tmp_path):
    names = ["depot", MARKUP, "</script><script>document.title='taken'</script>", "=1+1\x01"]
    nodes = [{"name": name, "lat": 41.4 + row / 90, "lon": 2.1 + row % 2 / 50} for row, name in enumerate(names)]
    result = solve({"nodes": nodes, "fleet": [{"name": MARKUP}]})
    for suffix in "html", "gpx", "kml", "csv":
        result.write(tmp_path / f"day.{suffix}")
    page, errors = browser.new_page(viewport={"width": 360, "height": 740}, is_mobile=True, has_touch=True), []
    page.on("pageerror", lambda error: errors.append(error))
    page.goto((tmp_path / "day.html").as_uri())
    page.select_option("#driver", "0")
    assert sorted(page.locator("#stops strong").all_text_contents()) == sorted([*names, "depot"])
    assert page.locator("#stops a").nth(1).get_attribute("href").startswith("https://www.google.com/maps/dir/")
    assert (
        300
        < page.locator("#map").bounding_box()["width"]
        <= page.evaluate("document.documentElement.scrollWidth")
        <= 360
    )
    scale = page.inner_text(".leaflet-control-scale-line")
    page.tap(".leaflet-control-zoom-in")
    page.get_by_text(scale, exact=True).wait_for(state="detached")
    assert "taken" not in page.title() and page.locator("img").count() == 0 and errors == []
    for suffix in "gpx", "kml":
        assert MARKUP in "".join(ElementTree.parse(tmp_path / f"day.{suffix}").getroot().itertext())
    assert not any(
        cell.startswith("=") for row in csv.reader((tmp_path / "day.csv").read_text().splitlines()) for cell in row
    )


@pytest.mark.slow
def test_a_long_route_keeps_its_row_low_on_a_phone(browser, tmp_path):
    agileopt.solve(agileopt.read("vrp", ROOT / "examples" / "morning"), runs=1).write(tmp_path / "day.html")
    page = browser.new_page(viewport={"width": 360, "height": 740}, is_mobile=True)
    page.goto((tmp_path / "day.html").as_uri())
    assert page.locator("tbody tr").first.bounding_box()["height"] < 300
