"""What every registered problem must do."""

import csv
import json
from xml.etree import ElementTree

import openpyxl
import pytest

import agileopt
from agileopt import registry
from agileopt.cpu_fallback.cpu_backend import CpuBackend
from agileopt.cpu_fallback.numpy_backend import NumpyBackend
from agileopt.engine import clock, round_sizer
from agileopt.engine.budget import Budget
from agileopt.machine import diagnostics
from tests.helpers import every_problem, every_search


def default_instance(problem):
    return agileopt.read(problem, agileopt.generate(problem))


@pytest.mark.slow
@every_search
def test_numpy_agrees_with_cpu(problem):
    assert diagnostics.disagreements(problem, NumpyBackend(), NumpyBackend(), CpuBackend(2)) == []


@every_search
def test_one_thread_agrees_with_two(problem):
    assert diagnostics.disagreements(problem, CpuBackend(1), CpuBackend(1), CpuBackend(2), Budget(None, 37, 500)) == []


@every_search
def test_the_length_of_rounds_changes_no_solution(problem, monkeypatch):
    def solutions():
        return [
            case.solve(CpuBackend(2), CpuBackend(2), Budget(None, 3, 700)).solution
            for case in diagnostics.cases(problem)
        ]

    expected = solutions()
    monkeypatch.setattr(round_sizer, "GROWTH", 1)
    assert solutions() == expected


@every_search
def test_seeds_lead_to_different_constructions(problem):
    instance = default_instance(problem)
    assert len({agileopt.solve(instance, runs=6, steps=0, seed=seed).objective for seed in range(8)}) > 1


@pytest.mark.parametrize("method", ["best", "paper"])
@every_search
def test_a_solve_ends_at_its_deadline(problem, method, monkeypatch):
    """On a clock that moves a millisecond at each look, so that the machine's load plays no part."""
    instance, ticks = default_instance(problem), iter(range(10**9))
    monkeypatch.setattr(clock, "time", type("Clock", (), {"perf_counter": lambda: next(ticks) / 1000}))
    monkeypatch.setattr(round_sizer, "GROWTH", 1)
    monkeypatch.setattr(CpuBackend, "loading_seconds", property(lambda _: 0.0, lambda *_: None), raising=False)
    assert 0.25 < agileopt.solve(instance, time_limit=0.5, method=method, backend="cpu").stats["seconds"] <= 0.555


@every_search
def test_no_time_gives_the_first_solution_and_says_so(problem):
    result = agileopt.solve(default_instance(problem), time_limit=0)
    assert result.solution and any("too short" in note for note in result.notes)


@every_problem
def test_a_result_fed_back_is_never_worse(problem):
    instance = default_instance(problem)
    first = agileopt.solve(instance, runs=2, steps=5000)
    direction = -1 if first.maximizes else 1
    for steps in 0, 50:
        again = agileopt.solve(instance, runs=2, steps=steps, seed=5, start=first)
        assert again.feasible and direction * (again.objective - first.objective) <= 1e-7 * abs(first.objective)


@every_problem
def test_files_go_from_generate_through_solve_to_check(problem, cli, tmp_path):
    instance = tmp_path / "instance.json.gz"
    assert cli("generate", problem, "--seed", 3, "--out", instance).code == 0
    forms = registry.find_problem(problem).output_forms(agileopt.read(problem, instance))
    flags = [
        word for form in forms for word in ("--plot" if form in (".png", ".svg") else "--out", tmp_path / f"out{form}")
    ]
    solved = cli("solve", problem, instance, "--runs", 2, "--steps", 300, "--json", *flags)
    assert solved.code == 0 and solved.json == json.loads((tmp_path / "out.json").read_text())
    assert {"format": 1, "problem": problem, "feasible": True}.items() <= solved.json.items()
    for form in forms & {".json", ".sol"}:
        assert (
            cli("check", problem, instance, tmp_path / f"out{form}", "--json").json["objective"]
            == solved.json["objective"]
        )
    assert len(list(csv.reader((tmp_path / "out.csv").read_text().splitlines()))) > 1
    assert openpyxl.load_workbook(tmp_path / "out.xlsx")["Summary"]["B2"].value == pytest.approx(
        solved.json["objective"]
    )
    assert (tmp_path / "out.png").read_bytes().startswith(b"\x89PNG")
    assert ElementTree.parse(tmp_path / "out.svg").getroot().tag.endswith("svg")
    assert ".geojson" not in forms or json.loads((tmp_path / "out.geojson").read_text())["features"]


@pytest.mark.slow
@every_problem
def test_the_report_shows_in_a_phone_browser_and_loads_nothing(problem, browser, tmp_path):
    result = agileopt.solve(default_instance(problem), runs=1, steps=100)
    result.write(tmp_path / "report.html")
    page, requests = browser.new_page(viewport={"width": 390, "height": 800}), []
    page.on("request", lambda request: requests.append(request.url))
    page.goto((tmp_path / "report.html").as_uri())
    assert [url for url in requests if not url.startswith("data:")] == [page.url]
    assert (
        page.evaluate("document.querySelector('img')?.naturalWidth ?? document.querySelectorAll('#map *').length") > 9
    )
    assert page.evaluate("document.documentElement.scrollWidth") <= 390
    assert page.locator("tbody tr").first.is_visible()
    assert f"{result.objective:,.2f}".removesuffix(".00") in page.inner_text("dl")


@every_problem
def test_a_misspelt_key_is_refused(problem):
    document = agileopt.generate(problem)
    key = list(document)[-1]
    document[key + "z"] = document[key]
    with pytest.raises(agileopt.InputError, match=f'unknown key "{key}z"; did you mean "{key}"'):
        agileopt.read(problem, document)


@every_problem
def test_a_later_format_is_refused(problem):
    with pytest.raises(agileopt.InputError, match="reads format 1"):
        agileopt.read(problem, {**agileopt.generate(problem), "format": 2})
