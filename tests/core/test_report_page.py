"""How figures are worded, and how the page reads on a phone and on a desktop."""

import random
import re

import pytest

import agileopt
from agileopt import registry
from agileopt.base.wording import gap_text, hours_and_minutes
from agileopt.report.model import Timeline
from agileopt.report.timeline import layout


@pytest.fixture(scope="module")
def day(tmp_path_factory):
    """300 stops with windows, of which one is too heavy. Returns the result and its page."""
    folder, draw = tmp_path_factory.mktemp("day"), random.Random(1)
    rows = ["Name,Lat,Lon,Demand (kg),Service (min),Earliest,Latest", "Depot,41.391234,2.154321,0,0,07:00,19:00"]
    for number in range(300):
        name, load = (f"Customer {number} in the High Street", 60) if number else ("Foundry", 9000)
        place, hour = f"{draw.gauss(41.39, 0.04):.6f},{draw.gauss(2.15, 0.06):.6f}", draw.randint(8, 15)
        rows.append(f"{name},{place},{load},6,{hour:02}:00,{hour + 2:02}:00")
    (folder / "stops.csv").write_text("\n".join(rows))
    (folder / "vehicles.csv").write_text("Name,Count,Capacity (kg)\nVan,30,1100\n")
    result = agileopt.solve(agileopt.read("vrp", folder), runs=1, steps=20)
    result.write(folder / "day.html")
    return result, folder / "day.html"


@pytest.mark.parametrize(
    ("objective", "bound", "words"),
    [
        (113.8, 100, "13.8% above it"),
        (90, 100, "10.0% below it"),
        (100.25, 100, "0.25% above it"),
        (100.0000035, 100, "less than 0.01% above it"),
        (5, 0, "above it"),
        (7, 7, "optimal"),
    ],
)
def test_the_gap_is_a_share_of_the_bound(objective, bound, words):
    assert gap_text(objective, bound) == f"this solution is {words}"


@pytest.mark.parametrize(("minutes", "text"), [(260.27, "4:20"), (59.7, "1:00"), (0, "0:00"), (1505, "25:05")])
def test_a_duration_is_hours_and_minutes(minutes, text):
    assert hours_and_minutes(minutes) == text


def test_one_of_a_thing_is_singular():
    result = agileopt.solve(agileopt.read("vrp", {"nodes": [{"x": 0, "y": 0}, {"x": 3, "y": 4}]}), runs=1, steps=1)
    assert result.summary().startswith("Fleet routing: 1 route for 1 of 1 stop\n")


def test_a_summary_has_waiting_times_and_names_an_unserved_stop_once(day):
    result, _ = day
    lengths = result.solution["durations"][0], sum(result.solution["waits"][0])
    assert "Duration (h:mm)  Waiting (h:mm)" in result.summary() and result.summary().count("Foundry") == 1
    assert re.search(" +".join(map(hours_and_minutes, lengths)), result.summary())


def test_a_timeline_fills_each_shift(day):
    result, _ = day
    days = registry.find_problem("vrp").report(result._instance, result.solution).timeline().days
    assert [sum(end - start for _, start, end in spans) for _, spans in days] == pytest.approx(
        result.solution["shifts"]
    )


def test_an_omnichannel_timeline_shows_the_time_at_each_stop():
    instance = agileopt.read("ocvrp", agileopt.generate("ocvrp", stores=2, customers=3), service_time=7)
    solution = agileopt.solve(instance, runs=1, steps=1, backend="numpy").solution
    days = registry.find_problem("ocvrp").report(instance, solution).timeline().days
    assert [end - start for _, spans in days for kind, start, end in spans if kind == "Service"] == pytest.approx(
        [7] * 5
    )


@pytest.mark.parametrize("by_clock", [True, False])
@pytest.mark.parametrize("length", [3, 600, 1e5])
def test_a_timeline_has_a_few_ticks_at_any_length(length, by_clock):
    ticks = layout(Timeline([("Van", [("Driving", 7, 7 + length)])], by_clock))["ticks"]
    assert 2 <= len(ticks) <= 6 and all(0 <= at <= 100 for at, _ in ticks)


@pytest.mark.slow
@pytest.mark.parametrize("width", [360, 1280])
def test_a_large_plan_fits_the_screen(width, day, browser):
    result, path = day
    page = browser.new_page(viewport={"width": width, "height": 800})
    page.goto(path.as_uri())
    assert page.evaluate("document.documentElement.scrollHeight") < 5000
    assert page.locator("dd").first.bounding_box()["height"] < 30
    assert page.locator(".timeline > svg").count() == len(result.solution["routes"])
    assert page.locator("td, li", has_text="Foundry").count() == 1
    assert "Unserved (1)" in page.inner_text(".map-legend")
    page.click("summary:has-text('All stops')")
    row = page.locator("details:has(summary:has-text('All stops')) tbody tr").last
    assert row.locator("[data-label=Latitude]").inner_text() == "41.391234"
    for cell in row.locator("[data-label=Arrive]"), row.locator("a"):
        assert (box := cell.bounding_box())["x"] + box["width"] <= width
    assert page.evaluate("document.documentElement.scrollWidth") <= width


@pytest.mark.slow
def test_a_phone_gets_a_picture_drawn_for_its_width(browser, tmp_path):
    agileopt.solve(agileopt.read("shelf", agileopt.generate("shelf", items=6))).write(tmp_path / "out.html")
    page = browser.new_page(viewport={"width": 360, "height": 800})
    page.goto((tmp_path / "out.html").as_uri())
    assert page.locator("img").evaluate("image => image.width / image.naturalWidth") > 0.8
