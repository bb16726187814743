import json
import re
from dataclasses import replace
from xml.etree import ElementTree

import openpyxl
import pytest

import agileopt
from agileopt import registry
from agileopt.results.template import template_workbook

WARNINGS = ('column "<b> & \\1" was not used', "the second doubt")
# The unit of the objective, and of one column of the first sheet.
UNITS = {
    "vrp": ("km", "Load", "kg"),
    "ocvrp": ("min", "Bulk load", "kg"),
    "uflp": ("€", "Demand", "t"),
    "tpp": ("€", "Distance to it", "km"),
    "iov": (None, "Energy", "Wh"),
    "display": (None, "Margin", "€"),
    "shelf": ("€/day", "Area", "m²"),
    "flowshop": ("min", "Volume", "m³"),
}


def solved(problem, given, **options):
    return agileopt.solve(agileopt.read(problem, given, **options), runs=1, steps=200)


def first_figure(result):
    return next(line for line in result.summary().splitlines() if line.startswith("  "))


@pytest.fixture
def example(write):
    return lambda problem: solved(problem, write(template_workbook(registry.find_problem(problem)), "in.xlsx"))


@pytest.fixture
def written(tmp_path):
    def to_file(result, suffix):
        result.write(tmp_path / f"out.{suffix}")
        return tmp_path / f"out.{suffix}"

    return to_file


@pytest.mark.parametrize("problem", UNITS)
def test_figures_have_their_units_everywhere_but_in_csv(problem, example, written):
    result, (objective_unit, column, unit) = example(problem), UNITS[problem]
    assert re.search(rf"\d {objective_unit}$" if objective_unit else r"\d$", first_figure(result))
    assert f"{column} ({unit})" in result.summary()
    page = written(result, "html").read_text("utf-8")
    assert f">{column} ({unit})</th>" in page and f"<dd>{first_figure(result).split('  ')[-1]}</dd>" in page
    overview, first = openpyxl.load_workbook(written(result, "xlsx")).worksheets[:2]
    assert overview["B2"].value == pytest.approx(result.objective)
    assert overview["B2"].number_format.endswith(f'" {objective_unit}"' if objective_unit else "General")
    cell = first.cell(2, 1 + [heading.value for heading in first[1]].index(column))
    assert cell.data_type == "n" and cell.number_format.endswith(f'" {unit}"')
    header = written(result, "csv").read_text("utf-8").splitlines()[0]
    assert re.findall(r"\(.*?\)", header) == (["(km)"] if problem == "uflp" else [])


@pytest.mark.parametrize("problem", UNITS)
def test_a_unit_that_is_not_known_is_not_made_up(problem):
    own = registry.find_problem(problem)
    instance = replace(agileopt.read(problem, own.samples()[0].document), units={})
    assert not any(own.report(instance, agileopt.solve(instance, runs=1, steps=50).solution).units.values())


def test_a_time_of_day_has_no_unit_and_a_map_label_has_one(example, written):
    result = example("vrp")
    assert "Duration (h:mm)" in result.summary() and "Leave  Finish" in result.summary()
    for suffix in "gpx", "kml", "html":
        assert "Unload 260 kg" in written(result, suffix).read_text("utf-8")
    assert json.loads(written(result, "geojson").read_text("utf-8"))["units"]["distance"] == "km"


def test_travel_times_that_stand_in_for_distances_are_shown_as_times(write):
    stops = write("Name,Lat,Lon\nDepot,52.1,5.1\nShop,52.12,5.13\n", "stops.csv")
    write("minutes,Depot,Shop\nDepot,0,7\nShop,8,0\n", "durations.csv")
    assert first_figure(solved("vrp", stops.parent)).endswith(" 15 min")


@pytest.mark.parametrize(("demands", "shown"), [(("Demand (t)", 3, 2), "10 t·km"), (("Demand", 1, 1), "5 km")])
def test_a_location_cost_without_prices_is_demand_times_distance(demands, shown, write):
    places = write("Name,x (km),y (km),{}\nA,0,0,{}\nB,3,4,{}\n".format(*demands))
    assert first_figure(solved("uflp", places, facilities=1)).endswith(f" {shown}")


@pytest.mark.slow
@pytest.mark.parametrize("problem", UNITS)
def test_warnings_come_first_in_the_summary_workbook_page_and_picture(problem, example, written):
    result = replace(example(problem), warnings=WARNINGS)
    assert result.summary().splitlines()[:2] == [f"Warning: {warning}" for warning in WARNINGS]
    rows = list(openpyxl.load_workbook(written(result, "xlsx")).worksheets[0].values)
    assert rows[1:3] == [("Warning", warning) for warning in WARNINGS]
    page = written(result, "html").read_text("utf-8")
    assert page.index("&lt;b&gt; &amp;") < page.index(WARNINGS[1]) < page.index("<dl>")
    assert f"Warning: {WARNINGS[1]}" in written(result, "svg").read_text("utf-8")


def test_warnings_come_first_in_map_files(example, written):
    result = replace(example("vrp"), warnings=(*WARNINGS, "odd\x00\uffff"))
    collection = json.loads(written(result, "geojson").read_text("utf-8"))
    assert list(collection)[:2] == ["type", "warnings"] and collection["warnings"] == list(result.warnings)
    metadata = ElementTree.parse(written(result, "gpx")).getroot()[0]
    assert metadata.findtext("{*}desc").splitlines()[:2] == [f"Warning: {warning}" for warning in WARNINGS]
    description = ElementTree.parse(written(result, "kml")).getroot()[0][1]
    assert description.text.startswith('Warning: column "&lt;b&gt; &amp; \\1" was not used<br>Warning: the second')


@pytest.mark.parametrize("suffix", ["geojson", "gpx", "kml", "html", "svg"])
def test_a_clean_result_has_no_word_of_warning(suffix, example, written):
    assert "warning" not in written(example("vrp"), suffix).read_text("utf-8").casefold()
