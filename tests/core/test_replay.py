"""A file of events, played through a session."""

import json

import pytest

from tests.helpers import ROOT

EXAMPLES = ROOT / "examples"
QUICK = "--backend", "numpy", "--runs", 1, "--steps", 3
LINE = {"nodes": [{"x": 0, "y": 0}, {"name": "far", "x": 10, "y": 0, "demand": 1, "latest": 12}]}


@pytest.mark.parametrize(
    ("problem", "instance", "events"),
    [("vrp", "morning", "morning"), ("ocvrp", "deliveries", "deliveries"), ("iov", "days/road.json", "road")],
)
def test_the_example_days_play_to_the_end(cli, tmp_path, problem, instance, events):
    path, out = EXAMPLES / "days" / f"{events}.jsonl", tmp_path / "day.json"
    outcome = cli("replay", problem, EXAMPLES / instance, path, *QUICK, "--out", out)
    assert outcome.code == 0, outcome
    day = json.loads(out.read_text())
    assert [event["line"] for event in day["events"]] == list(range(1, len(path.read_text().splitlines()) + 1))
    assert day["changes"] is not None and 0 < day["latency"]["median"] <= day["latency"]["p99"]


@pytest.mark.parametrize("layout", ["{}\n\n{}\n", "[\n{},\n{}\n]\n"])
def test_a_delay_shows_as_lateness(cli, write, layout):
    events = write(layout.format('{"now": 1}', '{"vehicles": {"Driver 1": {"free_at": 6}}}'), "day.jsonl")
    day = json.loads(cli("replay", "vrp", write(LINE, "line.json"), events, *QUICK, "--json").out)
    assert (day["cost"], day["late_stops"], day["lateness"], day["changes"]) == (20, 1, 3, 0)


def test_periods_that_have_passed_count_towards_the_cost(cli, write):
    road = write({"opening_costs": [10], "costs": [[1]], "demands": [[2]]}, "road.json")
    events = write('{"elapsed": 1, "add_periods": [[3]]}', "day.jsonl")
    assert json.loads(cli("replay", "iov", road, events, *QUICK, "--json").out)["cost"] == (10 + 2) + (5 + 3)


@pytest.mark.parametrize(
    ("events", "cause"),
    [
        ('{"now": 1}\n{"now": 2\n{"now": 3}', "from line 2 is not valid JSON"),
        ('{"now": 1}\n\n{"nwo": 2}', "day.jsonl, line 3"),
        ('[{"now": 2},\n{"now": 1}]', "day.jsonl, line 2, now: 1 is before 2"),
        ('{"now": 1}\n7', "line 2: an event must be a JSON object"),
        ('[{"now": 1}', "cut short"),
        ("[]", "holds no event"),
    ],
)
def test_a_bad_event_is_refused_with_its_line(cli, write, events, cause):
    assert cli("replay", "vrp", write(LINE, "line.json"), write(events, "day.jsonl"), *QUICK).refuses(cause)
