"""GeoJSON, GPX, KML and the map in a browser."""

import json
from dataclasses import replace
from itertools import pairwise
from xml.etree import ElementTree

import pytest
from matplotlib.figure import Figure

import agileopt
from agileopt import registry
from agileopt.report.assets import map_script, map_style
from agileopt.report.geojson import cut_at_antimeridian, map_collection
from agileopt.report.model import feature
from agileopt.results.template import template_workbook
from agileopt.roads import Network

MARKUP = "<img src=x onerror=\"document.title='taken'\">"
ACROSS_THE_DATE_LINE = {"nodes": [{"lat": -16, "lon": 179.5}, {"lat": -17, "lon": -179.5}]}


class Grid:
    """Streets that run east and north."""

    credit = Network.credit

    def shapes(self, legs):
        return [[list(start), [end[0], start[1]], list(end)] for start, end in legs]

    def streets(self, bounds):
        return [[list(bounds[:2]), list(bounds[2:])]]


def solved(problem, given):
    return agileopt.solve(agileopt.read(problem, given), runs=1, steps=20, backend="numpy")


def lines_of(collection):
    return [one["geometry"]["coordinates"] for one in collection["features"] if one["geometry"]["type"] != "Point"]


@pytest.fixture
def example(write):
    return lambda problem: solved(problem, write(template_workbook(registry.find_problem(problem)), "in.xlsx"))


@pytest.fixture
def text(tmp_path):
    def of(result, suffix, **options):
        result.write(tmp_path / f"out.{suffix}", **options)
        return (tmp_path / f"out.{suffix}").read_text("utf-8")

    return of


@pytest.fixture
def on_grid(example):
    def solve(problem):
        result = example(problem)
        return replace(result, _instance=replace(result._instance, roads=Grid()))

    return solve


@pytest.fixture
def shown(browser):
    page = browser.new_page(viewport={"width": 600, "height": 400})

    def show(features, **members):
        page.set_content(f'<style>{map_style()}</style><div id="map" style="height: 380px"></div>')
        page.add_script_tag(content=map_script())
        page.evaluate(
            "plan => { window.view = AgileoptMap.show(map, plan, {onSelect: about => window.clicked = about}) }",
            {"features": features, **members},
        )
        return page

    yield show
    page.close()


@pytest.mark.parametrize("problem", ["vrp", "ocvrp", "uflp", "tpp"])
def test_lines_follow_the_streets_and_credit_them(problem, on_grid, text):
    result = on_grid(problem)
    collection = json.loads(text(result, "geojson"))
    steps = [step for line in lines_of(collection) for step in pairwise(line)]
    assert steps and all(here[0] == there[0] or here[1] == there[1] for here, there in steps)
    assert collection["credit"] == Network.credit and "streets" not in collection
    [[(west, south), (east, north)]] = map_collection(
        registry.find_problem(problem).report(result._instance, result.solution)
    )["streets"]
    assert all(west < x < east and south < y < north for (x, y), _ in steps)


@pytest.mark.parametrize("problem", ["vrp", "ocvrp", "tpp"])
def test_a_picture_follows_the_streets_and_credits_them(problem, on_grid):
    result, figure = on_grid(problem), Figure()
    registry.find_problem(problem).report(result._instance, result.solution).draw(figure)
    ways = [line.get_xydata() for line in figure.axes[0].lines if line.get_linestyle() == "-"]
    assert ways and all((way[1:] == way[:-1]).any(axis=1).all() for way in ways)
    assert Network.credit in [text.get_text() for text in figure.axes[0].texts]


def test_gpx_and_kml_follow_the_streets_and_credit_them(on_grid, text):
    result = on_grid("vrp")
    lengths = list(map(len, lines_of(json.loads(text(result, "geojson")))))
    gpx, kml = (ElementTree.fromstring(text(result, suffix)) for suffix in ("gpx", "kml"))
    assert lengths == [2 * len(route) + 3 for route in result.solution["routes"]]
    assert [len(track) for track in gpx.findall("{*}trk/{*}trkseg")] == lengths
    assert [len(line.text.split()) for line in kml.findall(".//{*}LineString/{*}coordinates")] == lengths
    assert gpx.findtext("{*}metadata/{*}desc") == kml.findtext("{*}Document/{*}description") == Network.credit


def test_geojson_is_cut_at_the_antimeridian(text):
    [parts] = lines_of(json.loads(text(solved("vrp", ACROSS_THE_DATE_LINE), "geojson")))
    assert parts == [
        [[179.5, -16], [180, -16.5]],
        [[-180, -16.5], [-179.5, -17], [-180, -16.5]],
        [[180, -16.5], [179.5, -16]],
    ]


def test_a_leg_along_the_antimeridian_is_cut_without_a_division_by_zero():
    assert cut_at_antimeridian([[180, 1], [-180, 2]]) == [[[180, 1], [180, 1]], [[-180, 1], [-180, 2]]]


def test_lines_in_the_plane_are_not_cut(text):
    collection = json.loads(text(solved("vrp", {"nodes": [{"x": 170, "y": 0}, {"x": -170, "y": 0}]}), "geojson"))
    assert lines_of(collection) == [[[170, 0], [-170, 0], [170, 0]]] and collection["geographic"] is False


@pytest.mark.slow
def test_the_map_keeps_both_sides_of_the_antimeridian_together(shown, text):
    page = shown(**json.loads(text(solved("vrp", ACROSS_THE_DATE_LINE), "geojson")))
    assert page.evaluate("view.leaflet.getBounds().getEast() - view.leaflet.getBounds().getWest()") < 5


@pytest.mark.slow
@pytest.mark.parametrize(("geographic", "scale"), [(True, 1), (False, 1e-3), (False, 1e7)])
def test_a_click_selects_a_place_whose_name_stays_text(geographic, scale, shown):
    places = [feature("Point", [scale * x, 0], role="stop", name=MARKUP * (x == 1)) for x in range(3)]
    page = shown(places, geographic=geographic, credit=MARKUP)
    page.evaluate("name => view.select(name)", MARKUP)
    assert page.inner_text(".leaflet-popup strong") == page.inner_text(".leaflet-control-attribution") == MARKUP
    page.click("#map")
    assert page.evaluate("clicked.name") == MARKUP and page.locator("img").count() == 0


@pytest.mark.slow
def test_the_legend_leads_to_each_unserved_stop_and_an_update_keeps_the_view(shown):
    places = [
        feature("Point", [x, x], role=role, name=str(x)) for x, role in enumerate(["depot", "skipped", "skipped"])
    ]
    page = shown(places)
    for name in "12":
        page.get_by_role("button", name="Unserved (2)").click()
        assert page.locator(".leaflet-popup strong").last.inner_text() == name
    before = page.evaluate("view.leaflet.getZoom()")
    page.evaluate("features => view.update({features})", places[:1])
    assert page.inner_text(".map-legend") == "Depot (1)" and page.evaluate("view.leaflet.getZoom()") == before


@pytest.mark.slow
def test_the_report_loads_the_tiles_that_it_was_given(browser, example, text, tile_server, tmp_path):
    text(example("uflp"), "html", tiles=tile_server + "{z}/{x}/{y}.svg")
    page = browser.new_page()
    page.goto((tmp_path / "out.html").as_uri())
    assert page.locator(".leaflet-tile-loaded").first.get_attribute("src").startswith(tile_server)


@pytest.mark.parametrize(
    "url", ["", "https://host/map.png", "file:///{z}/{x}/{y}", "https://a;b/{z}/{x}/{y}", "http://a/{z}/{x}/{y}?{key}"]
)
def test_a_bad_tile_url_is_refused_before_the_search(url, cli, write, tmp_path):
    outcome = cli("solve", "vrp", write(ACROSS_THE_DATE_LINE), f"--tiles={url}", f"--out={tmp_path}/out.html")
    assert outcome.code == 2 and "is not the URL of a tile layer" in outcome.err and not outcome.out
