import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import agileopt
from tests.helpers import MARKUP
from tests.problems.iov.highs import by_highs

WORK = {"runs": 4, "steps": 3000}
PAGE = {"opening_costs": [10, 12], "costs": [[1, 4], [5, 2]], "demands": [[3, 0], [1, 2]], "keep_factor": 0.5}
SAMPLES = [(time, f"car {car}", 4 * time + 30 * car, 500 * (car % 2)) for time in range(0, 900, 30) for car in range(6)]


def solve(source, solving=(), **options):
    return agileopt.solve(agileopt.read("iov", source, **options), **WORK, **dict(solving))


@pytest.mark.slow
@settings(max_examples=40)
@given(st.integers(0, 10**6), st.integers(1, 6), st.integers(1, 5), st.sampled_from([0, 0.2, 0.5, 1]))
def test_the_horizon_gets_the_optimum_of_highs(seed, units, periods, keep):
    random = np.random.RandomState(seed)
    opening, costs, demands = (
        random.randint(0, 90, units),
        random.randint(0, 30, (7, units)),
        random.randint(0, 4, (periods, 7)),
    )
    demands[random.rand(periods) < 0.3] = 0
    document = {"opening_costs": opening, "costs": costs, "demands": demands, "keep_factor": keep}
    assert solve(document).objective == pytest.approx(by_highs(document).fun)


QUIET = {**PAGE, "demands": [[0, 0], [3, 0], [0, 0], [0, 0], [3, 0], [0, 0]]}


@pytest.mark.parametrize(
    ("keep", "options", "on"),
    [
        (0.5, {}, [0, 1, 0, 0, 1, 0]),
        (0.5, {"team_size": 2}, [0, 1, 0, 0, 1, 0]),
        (0.2, {}, [0, 1, 1, 1, 1, 0]),
        (0.2, {"policy": "each"}, [0, 1, 0, 0, 1, 0]),
        (0.5, {"method": "greedy"}, [0, 1, 0, 0, 1, 0]),
        (0.5, {"every": 3}, [0, 1, 1, 0, 1, 1]),
        (0.5, {"policy": "first"}, [0, 1, 1, 1, 1, 1]),
    ],
)
def test_a_period_without_demand_needs_no_unit(keep, options, on):
    result = solve(QUIET, options, keep_factor=keep)
    assert result.feasible and [len(period["open"]) for period in result.solution["periods"]] == on
    assert result.solution["periods"][0]["assignment"] == [None, None]


def test_only_a_customer_without_demand_may_lack_a_unit():
    def verdict(assignment):
        periods = [{"open": [0], "assignment": assignment}, {"open": [0]}]
        return agileopt.check(agileopt.read("iov", PAGE), {"periods": periods})

    assert verdict([0, None]) == verdict([0, 0]) == (29, [])
    assert verdict([None, 0]).violations == ["period 1: customer 0 has demand, and no unit"]


@pytest.mark.parametrize("fixed", [None, "closed"])
def test_a_plan_with_no_unit_on_is_written_in_every_form(fixed, tmp_path):
    place = {"x": 0, "y": 0}
    document = {"facilities": [{**place, "cost": 5, "fixed": fixed}], "customers": [place], "demands": [[0], [0]]}
    result = solve(document)
    assert result.objective == 0
    for suffix in "json", "csv", "xlsx", "html", "svg", "geojson":
        result.write(tmp_path / f"plan.{suffix}")
    assert agileopt.check(agileopt.read("iov", document), tmp_path / "plan.json") == (0, [])


def test_a_session_passes_through_a_period_with_no_unit_on():
    session = agileopt.Session(agileopt.read("iov", QUIET))
    assert session.solve(**WORK).objective == 26
    session.update(elapsed=3, demands={5: [0, 4]})
    assert agileopt.Session.load(session.to_dict()).solve(**WORK).objective == 13 + 20


def test_a_unit_that_was_on_pays_the_keep_factor():
    instance = agileopt.read("iov", PAGE)
    for plan, cost in ([[0], [0]], 10 + 3 + 5 + 11), ([[0], [1]], 10 + 3 + 12 + 8), ([[0], [0, 1]], 10 + 3 + 17 + 5):
        assert agileopt.check(instance, {"periods": [{"open": units} for units in plan]}).objective == cost
    assert not agileopt.check(instance, {"periods": [{"open": [0]}, {"open": []}]}).feasible


@pytest.mark.parametrize("seed", range(3))
def test_the_policies_do_what_they_say_and_the_horizon_beats_them(seed):
    grid = agileopt.generate("iov", seed, side=7, periods=8)
    assert {sum(period) for period in grid["demands"]} == {5 * 49} and grid["demands"][0] != grid["demands"][7]
    results = {
        policy: solve(grid, {"policy": policy}) for policy in ("one", "all", "first", "every", "each", "horizon")
    }
    plans = {
        policy: [tuple(period["open"]) for period in result.solution["periods"]] for policy, result in results.items()
    }
    assert {len(units) for units in plans["one"]} == {1} and {len(units) for units in plans["all"]} == {49}
    assert len(set(plans["first"])) == len(set(plans["every"][:5])) == len(set(plans["every"][5:])) == 1
    assert results["horizon"].objective == min(result.objective for result in results.values())


@pytest.mark.parametrize(
    ("throughput", "delay", "cost"),
    [(10, 0.5, 15.13), (0.5, 10, 30.13), (100, 10, 15.13), (100, 0.5, 7.63), (0.1, 0.5, 22.63)],
)
def test_a_slower_or_later_link_costs_more(throughput, delay, cost):
    assert solve({"opening_costs": [0], "throughput": [[throughput]], "delay": [[delay]]}).objective == pytest.approx(
        cost
    )


def test_the_radio_meets_both_targets_at_its_range():
    document = {"facilities": [{"x": 0, "y": 0, "cost": 0}], "customers": [{"x": 200, "y": 0}]}
    assert solve(document, radio_range=200).objective == pytest.approx(15.13)


def as_sumo(samples):
    steps = "".join(
        f'<timestep time="{t}"><vehicle id="{car}" x="{x}" y="{y}" speed="1"/></timestep>\n' for t, car, x, y in samples
    )
    return f'<?xml version="1.0"?>\n<fcd-export>\n{steps}</fcd-export>'


def test_a_table_and_sumos_file_give_the_same_plan(write):
    table = "Time;Vehicle;X;Y\n" + "".join(f"{t};{car};{x};{y}\n" for t, car, x, y in SAMPLES)
    by_clock = "time,vehicle,x,y\n" + "".join(f"8:{t // 60:02}:{t % 60:02},{car},{x},{y}\n" for t, car, x, y in SAMPLES)
    first, *others = (solve(write(text), energy=9) for text in (table, by_clock, as_sumo(SAMPLES)))
    plans = [period["open"] for period in first.solution["periods"]]
    assert len(plans) == 3 and plans[0] != plans[2] and all(other.objective == first.objective for other in others)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (as_sumo(SAMPLES)[:-60], ["line 182", "cut short"]),
        (as_sumo([(0, "a", "east", 0)]), ["row 3", '"east" is not a number']),
        ('<?xml version="1.0"?><!DOCTYPE a [<!ENTITY b "c">]><a/>', ["entities"]),
        ("time,x,y\n0,1,1\n", ["vehicle"]),
        ("time,vehicle,x,y\n0,a,1,1\n9e9,a,1,1\n", ["--period"]),
    ],
    ids=range(5),
)
def test_a_bad_trace_is_refused_with_its_place(text, words, cli, write):
    assert cli("solve", "iov", write(text)).refuses("input.csv", *words)


@pytest.mark.slow
def test_the_slider_shows_each_periods_units(browser, write, tmp_path):
    units = write(
        f'name,x,y,energy\n"{MARKUP.replace(chr(34), "")}",300,250,9\nMiddle,1800,250,9\nEast,3300,250,9\n', "units.csv"
    )
    result = solve(write(as_sumo(SAMPLES)), units=units)
    result.write(tmp_path / "plan.html")
    page = browser.new_page()
    page.goto((tmp_path / "plan.html").as_uri())
    for period, plan in enumerate(result.solution["periods"]):
        page.fill("#period", str(period))
        assert page.inner_text("#on") == "On: " + ", ".join(plan["open_names"])
        assert f"On ({len(plan['open'])})" in page.inner_text(".map-legend") or not plan["open"]
        assert "Energy" in page.inner_text("#figures")
    assert "taken" not in page.title()
