import ctypes
import math
import runpy
import signal
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise

import pytest

import agileopt
from agileopt.cpu_fallback.cpu_backend import CpuBackend
from agileopt.cpu_fallback.launch import CpuLaunch
from agileopt.cpu_fallback.numpy_backend import NumpyBackend
from agileopt.engine import round_loop, wave
from agileopt.engine.interrupt import Interrupt
from agileopt.machine import diagnostics
from tests.helpers import ROOT


@pytest.fixture
def instance(monkeypatch):
    monkeypatch.setattr(Interrupt, "_last_pressed", -math.inf)
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job starts with it ignored
    yield agileopt.read("uflp", agileopt.generate("uflp", customers=300))
    signal.signal(signal.SIGINT, inherited)


def test_progress_reports_an_improving_objective(instance):
    seen = []
    result = agileopt.solve(instance, runs=2, steps=5000, progress=seen.append)
    objectives = [progress.objective for progress in seen]
    assert objectives == sorted(objectives, reverse=True) and objectives[0] > objectives[-1]
    assert objectives[-1] == pytest.approx(result.objective)


def test_progress_can_end_a_solve(instance):
    result = agileopt.solve(instance, time_limit=1e6, progress=lambda progress: True)
    assert result.feasible and result.stats["interrupted"]


@pytest.mark.parametrize(
    "budget", [{"time_limit": 1e6, "bound": True}, {"runs": 10**6, "steps": 10**9}, {"runs": 10**9, "method": "paper"}]
)
def test_ctrl_c_returns_the_best_so_far(instance, budget):
    result = agileopt.solve(instance, progress=lambda _: signal.raise_signal(signal.SIGINT), **budget)
    assert result.feasible and result.stats["interrupted"]
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_a_second_ctrl_c_leaves_a_loop_of_solves(instance):
    with pytest.raises(KeyboardInterrupt):
        for _ in range(2):
            agileopt.solve(instance, progress=lambda _: signal.raise_signal(signal.SIGINT))


def test_the_size_of_waves_changes_no_solution(instance, monkeypatch):
    expected = agileopt.solve(instance, runs=70, steps=300)
    monkeypatch.setattr(wave, "LEAST_RUNS", 20)
    assert agileopt.solve(instance, runs=70, steps=300).solution == expected.solution
    assert (expected.stats["runs"], expected.stats["steps"]) == (70, 70 * 300)


def test_racing_threads_take_each_slice_once(instance, monkeypatch):
    planned, load_balanced = [], CpuLaunch.load_balanced

    def watched(launch, blocks, slices):
        taken, native = [], launch._native

        def record(address, first, end):
            taken.append(tuple((ctypes.c_int64 * len(launch._words)).from_address(address)[-6:]))
            native(address, first, end)

        launch._native = record
        load_balanced(launch, blocks, slices)
        launch._native = native
        assert sorted(taken) == slices
        planned.extend((done, done + steps) for _, _, done, steps, _, _ in slices)

    monkeypatch.setattr(CpuLaunch, "load_balanced", watched)
    monkeypatch.setattr(round_loop, "SLICE_SECONDS", 1e-4)
    result = agileopt.solve(
        instance, 60, runs=2, threads=2, team_size=1, backend="cpu", progress=lambda _: len(planned) > 500
    )
    assert result.feasible and all(end <= start for (_, end), (start, _) in pairwise(planned))
    assert 0 < sum(end - start for start, end in planned) <= planned[-1][1] == result.stats["steps"]


def test_more_runs_never_construct_worse(instance):
    objectives = [agileopt.solve(instance, runs=runs, method="paper").objective for runs in (1, 8, 200)]
    assert objectives[0] == agileopt.solve(instance, method="greedy").objective
    assert objectives[0] >= objectives[1] >= objectives[2] and objectives[0] > objectives[2]


def test_solves_on_separate_threads_do_not_disturb_each_other(instance):
    def solve(seed):
        return agileopt.solve(instance, runs=4, steps=200, seed=seed).solution

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(solve, range(12))) == list(map(solve, range(12)))


@pytest.mark.parametrize("seed", [-1, 2**63, 10**30])
def test_any_integer_is_a_seed(instance, seed):
    assert agileopt.solve(instance, runs=1, steps=5, seed=seed).stats["seed"] == seed


@pytest.mark.parametrize(
    "bad",
    [
        {"time_limit": -1},
        {"time_limit": math.nan},
        {"runs": 0},
        {"steps": -1},
        {"runs": 1.5},
        {"threads": 0},
        {"seed": None},
        {"method": "fast"},
        {"backend": "gpu"},
        {"bond": True},
        {"backend": "cpu", "device": 0},
        {"method": "paper", "start": {"open": [0]}},
    ],
)
def test_bad_arguments_are_refused(instance, bad):
    with pytest.raises(agileopt.InputError):
        agileopt.solve(instance, **bad)


def test_a_problem_from_outside_the_package_reaches_its_optimum(monkeypatch):
    monkeypatch.setattr("agileopt.registry._registered", {})
    runpy.run_path(str(ROOT / "examples" / "knapsack.py"))
    instance = agileopt.read("knapsack", agileopt.generate("knapsack"))
    most = [0] * (instance.capacity + 1)
    for value, weight in zip(instance.values, instance.weights, strict=True):
        most = [max(held, most[room - weight] + value) if room >= weight else held for room, held in enumerate(most)]
    assert agileopt.solve(instance, runs=8, steps=1000).objective == most[-1]
    assert diagnostics.disagreements("knapsack", NumpyBackend(), NumpyBackend(), CpuBackend(2)) == []
