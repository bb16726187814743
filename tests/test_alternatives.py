"""What every problem must do when it is asked for several plans."""

import copy
import json
from itertools import combinations

import openpyxl
import pytest

import agileopt
from agileopt import registry
from agileopt.cpu_fallback.cpu_backend import CpuBackend
from agileopt.cpu_fallback.numpy_backend import NumpyBackend
from agileopt.engine import clock, round_sizer, wave
from agileopt.engine.budget import Budget
from agileopt.gpu.backend import CudaBackend
from agileopt.machine import diagnostics
from agileopt.solving import api
from agileopt.solving.alternatives import LEAST_DIFFERENCE, difference
from tests.helpers import every_search, new_session, running_service
from tests.ptx.device import ExecutorDevice

WORK = {"runs": 4, "steps": 300, "team_size": 1}


def default_instance(problem):
    return agileopt.read(problem, agileopt.generate(problem))


def first_case(problem):
    cases = list(diagnostics.cases(problem))
    # uflp's first sample opens nearly every facility.
    case = next(case for case in cases if problem != "uflp" or case.label == "sample 2 by best")
    return case._replace(options={**case.options, "alternatives": 4})


def assert_sound(instance, result):
    problem, (best, *others) = api.problem_of(instance), result.alternatives
    assert (best.objective, best.difference, best.solution) == (result.objective, 0, result.solution)
    assert [plan.objective for plan in others] == sorted((plan.objective for plan in others), reverse=result.maximizes)
    decisions = [problem.decisions(instance, plan.solution) for plan in result.alternatives]
    assert all(difference(*pair) >= LEAST_DIFFERENCE for pair in combinations(decisions, 2))
    for plan, decided in zip(result.alternatives, decisions, strict=True):
        verdict = agileopt.check(instance, plan)
        assert verdict.feasible and verdict.objective == plan.objective
        assert plan.difference == difference(decided, decisions[0]) and plan.solution.keys() == best.solution.keys()


@pytest.mark.parametrize("team_size", [1, 4])
@every_search
def test_alternatives_are_feasible_differ_and_leave_the_best_plan_as_it_was(problem, team_size):
    instance, work = default_instance(problem), {**WORK, "team_size": team_size}
    plain, result = agileopt.solve(instance, **work), agileopt.solve(instance, alternatives=3, **work)
    assert result.solution == plain.solution and result.notes == plain.notes and len(result.alternatives) == 3
    assert not plain.alternatives and "alternatives" not in plain.to_dict()
    assert_sound(instance, result)


@every_search
def test_every_sample_and_method_gives_sound_alternatives_or_a_note(problem, tmp_path):
    for case in diagnostics.cases(problem):
        work = {**WORK, "steps": min(60, case.most_steps), **case.options}
        result = agileopt.solve(case.instance, alternatives=3, **work)
        assert result.solution == agileopt.solve(case.instance, **work).solution, case.label
        has_note = any("alternatives" in note or "asked for" in note for note in result.notes)
        assert has_note == (len(result.alternatives) < 3) and bool(result.alternatives) == result.feasible, case.label
        if result.feasible:
            assert_sound(case.instance, result)
            result.write(tmp_path / "plans.xlsx")


@every_search
def test_alternatives_are_the_same_on_numpy(problem):
    case, budget = first_case(problem), Budget(None, 3, 20, team_size=1)
    first, second = (case.solve(backend, backend, budget) for backend in (NumpyBackend(), CpuBackend(2)))
    assert len(first.alternatives) > 1 and first.alternatives == second.alternatives


@every_search
def test_threads_waves_and_the_length_of_rounds_change_no_alternative(problem, monkeypatch):
    case, budget = first_case(problem), Budget(None, 37, 100, team_size=1)
    expected = case.solve(CpuBackend(2), CpuBackend(2), budget).alternatives
    monkeypatch.setattr(round_sizer, "GROWTH", 1)
    monkeypatch.setattr(wave, "LEAST_RUNS", 1)
    assert len(expected) > 1 and case.solve(CpuBackend(1), CpuBackend(1), budget).alternatives == expected


@pytest.mark.slow
def test_alternatives_are_the_same_on_a_gpu(cuda_compiler):
    case, cpu, budget = first_case("uflp"), CpuBackend(2), Budget(None, 3, 30, team_size=1)
    expected = case.solve(cpu, cpu, budget).alternatives
    assert len(expected) > 1 and case.solve(CudaBackend(ExecutorDevice()), cpu, budget).alternatives == expected


@pytest.mark.slow
def test_alternatives_are_the_same_on_a_cluster(cluster):
    instance, work = default_instance("uflp"), {**WORK, "runs": 37, "alternatives": 4}
    expected = agileopt.solve(instance, **work).alternatives
    assert len(expected) == 4 and agileopt.solve(instance, cluster=cluster, **work).alternatives == expected


@every_search
def test_a_solve_with_alternatives_ends_at_its_deadline(problem, monkeypatch):
    """On a clock that moves a tenth of a millisecond at each look, so that the machine's load plays no part."""
    instance, ticks = default_instance(problem), iter(range(10**9))
    monkeypatch.setattr(clock, "time", type("Clock", (), {"perf_counter": lambda: next(ticks) / 10_000}))
    monkeypatch.setattr(round_sizer, "GROWTH", 1)
    monkeypatch.setattr(CpuBackend, "loading_seconds", property(lambda _: 0.0, lambda *_: None), raising=False)
    result = agileopt.solve(instance, time_limit=0.1, backend="cpu", alternatives=50)
    assert result.stats["seconds"] <= 0.101 and len(result.alternatives) > 1
    assert_sound(instance, result)


def relabelled(problem, solution):
    other = copy.deepcopy(solution)
    if problem in ("vrp", "ocvrp"):
        other["routes"] = [route[::-1] for route in other["routes"][::-1]]
    elif problem == "tpp":
        other["route"].reverse()
    elif problem == "display":
        other["periods"] = [[items[::-1] for items in tables[::-1]] for tables in other["periods"]]
    elif problem == "flowshop":
        for operation in (operation for job in other["operations"] for operation in job):
            operation["machine"] ^= 1
    else:
        for period in other.get("periods", [other]):
            period["open"].reverse()
    return other


@every_search
def test_labels_and_directions_are_no_difference(problem):
    instance, decisions = default_instance(problem), registry.find_problem(problem).decisions
    solution = agileopt.solve(instance, **WORK).solution
    other = relabelled(problem, solution)
    assert other != solution and decisions(instance, other) == decisions(instance, solution)


@every_search
def test_the_summary_and_the_files_show_the_alternatives(problem, cli, write, tmp_path):
    instance = write(json.dumps(agileopt.generate(problem)), "instance.json")
    outputs = [word for form in ("json", "xlsx", "html") for word in ("--out", tmp_path / f"out.{form}")]
    solved = cli(
        "solve", problem, instance, "--runs", 4, "--steps", 300, "--team-size", 1, "--alternatives", 3, *outputs
    )
    plans = json.loads((tmp_path / "out.json").read_text())["alternatives"]
    assert solved.code == 0 and "Decisions that differ" in solved.out and len(plans) == 3
    workbook, page = openpyxl.load_workbook(tmp_path / "out.xlsx"), (tmp_path / "out.html").read_text()
    assert [cell.value for cell in workbook["Alternatives"]["B"][1:]] == pytest.approx([p["objective"] for p in plans])
    assert workbook["Plan 3"].max_row > 1 and "<summary>Plan 3 " in page
    assert cli("check", problem, instance, tmp_path / "out.json", "--json").json["objective"] == plans[0]["objective"]
    third = write(json.dumps(plans[2]), "third.json")
    assert cli("check", problem, instance, third, "--json").json["objective"] == plans[2]["objective"]


def test_an_exact_method_says_that_it_has_none():
    result = agileopt.solve(default_instance("shelf"), runs=1, alternatives=3)
    assert len(result.alternatives) == 1 and "exact" in result.notes[-1]


def test_a_note_says_when_there_are_fewer_than_were_asked_for():
    instance = agileopt.read("uflp", {"opening_costs": [1, 1], "costs": [[1, 2], [2, 1]]})
    result = agileopt.solve(instance, alternatives=5, **WORK)
    assert f"Only {len(result.alternatives)} of the 5 plans" in result.notes[-1]


def test_a_solve_that_is_stopped_still_has_alternatives():
    calls = iter(range(10**9))
    result = agileopt.solve(default_instance("uflp"), progress=lambda _: next(calls) > 5, alternatives=2, **WORK)
    assert result.stats["interrupted"] and len(result.alternatives) == 2


@pytest.mark.parametrize("count", [0, 101, 2.5, True, "3"])
def test_the_number_must_be_whole_and_in_range(count):
    with pytest.raises(agileopt.InputError, match="alternatives must be a whole number from 1 to 100"):
        agileopt.solve(default_instance("uflp"), alternatives=count)


@pytest.mark.parametrize("problem", ["vrp", "ocvrp"])
def test_a_sessions_alternatives_keep_the_served_stops(problem):
    with agileopt.Session(default_instance(problem)) as session:
        served = session.solve(runs=1, steps=20).solution["routes"][0][:2]
        session.update(served=[served])
        result = session.solve(runs=4, steps=300, alternatives=3)
        assert len(result.alternatives) > 1
        assert all(served in [route[:2] for route in plan.solution["routes"]] for plan in result.alternatives)
        assert_sound(session.instance, result)


def test_the_service_gives_alternatives_for_a_solve_and_a_session():
    document, query = agileopt.generate("uflp"), {"runs": 4, "steps": 300, "alternatives": 3}
    with running_service("uflp") as client:
        solved = client.post("/v1/solve/uflp", json=document, params=query)
        in_session = client.post(f"{new_session(client, document)}/solve", params=query)
        refused = client.post("/v1/solve/uflp", json=document, params={"alternatives": 0})
    expected = agileopt.solve(agileopt.read("uflp", document), **query).to_dict()["alternatives"]
    assert solved.json()["alternatives"] == in_session.json()["alternatives"] == expected and refused.status_code == 422
