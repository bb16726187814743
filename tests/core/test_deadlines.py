"""A solve that is late or stopped still answers, and slicing its work changes nothing. No test here is timed."""

import json
import signal
import subprocess
import sys
import time

import pytest

import agileopt
from agileopt import registry
from agileopt.base import slices
from agileopt.base.slices import QUICK_RULE
from agileopt.cpu_fallback.cpu_backend import CpuBackend
from agileopt.engine import wave
from agileopt.engine.budget import Budget
from agileopt.kernel.linker import Linker
from agileopt.machine import diagnostics
from agileopt.problems.vrp.search import setup as routing_search
from agileopt.problems.vrp.search.rules import kernel_sets
from agileopt.solving import api, fallback
from tests.helpers import WAREHOUSES

pytestmark = pytest.mark.slow

CPU = CpuBackend(2)
WITH_A_QUICK_RULE = [
    ("uflp", {}),
    ("uflp", {"customers": 50, "facilities": 300}),
    ("iov", {}),
    ("display", {"periods": 3}),
    ("display", {"items": 2000, "pairs": 5, "tables": 8, "slots": 100}),
    ("vrp", {}),
    ("vrp", {"rules": "shift,windows"}),
    ("ocvrp", {}),
    ("tpp", {}),
]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("problem", "sizes"), WITH_A_QUICK_RULE)
def test_a_solve_that_is_too_late_for_its_search_answers_feasibly_and_says_so(problem, sizes, seed, monkeypatch):
    for name in "GRACE_SECONDS", "LEAST_SECONDS":
        monkeypatch.setattr(fallback, name, 0)
    monkeypatch.setattr(wave, "LAUNCH_EFFORT", 1)
    monkeypatch.setattr(slices, "CELLS_AT_ONCE", 64)
    instance = agileopt.read(problem, agileopt.generate(problem, seed, **sizes))
    result = agileopt.solve(instance, 0, backend="cpu")
    assert result.feasible and result.warnings[0] == QUICK_RULE and QUICK_RULE in result.summary()
    assert agileopt.check(instance, json.loads(json.dumps(result.to_dict()))).objective == result.objective


@pytest.mark.parametrize("problem", [name for name in registry.BUILT_IN if name != "shelf"])
def test_the_size_of_a_slice_changes_no_result(problem, monkeypatch):
    def solutions():
        generated = agileopt.read(problem, agileopt.generate(problem))
        budget = Budget(None, 3, 5)
        return [
            *(case.solve(CPU, CPU, budget).solution for case in diagnostics.cases(problem)),
            *(api.solve_on(CPU, CPU, generated, budget, method=method).solution for method in registry.METHODS),
        ]

    whole = solutions()
    monkeypatch.setattr(wave, "LAUNCH_EFFORT", 1)
    monkeypatch.setattr(slices, "CELLS_AT_ONCE", 64)
    assert solutions() == whole


def test_a_shelf_that_cannot_be_proven_in_time_says_so_and_claims_no_optimum():
    result = agileopt.solve(agileopt.read("shelf", agileopt.generate("shelf", items=640, max_facings=120)), 0)
    assert result.feasible and result.warnings and result.bound != result.objective


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_ends_the_command_with_the_best_so_far(stop):
    command = [sys.executable, "-m", "agileopt", "solve", "uflp", WAREHOUSES, "--time", "600", "--json"]
    with subprocess.Popen(
        command,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # a job in the background ignores it
    ) as process:
        next(line for line in process.stderr if "best" in line)
        process.send_signal(stop)
        answer = json.loads(process.stdout.read())
    assert process.returncode == 0 and answer["feasible"] and answer["stats"]["interrupted"]


def test_linking_the_routing_kernels_does_not_run_against_the_limit(monkeypatch):
    """The clock here moves only while a kernel is linked."""
    clock, link = [0.0], Linker.link

    def slow_link(linker, function):
        clock[0] += function not in linker._linked
        return link(linker, function)

    for linked in kernel_sets.specialized, routing_search._link_kernels:
        linked.cache_clear()
    monkeypatch.setattr(Linker, "link", slow_link)
    monkeypatch.setattr(time, "perf_counter", lambda: clock[0])
    instance = agileopt.read("vrp", agileopt.generate("vrp", stops=5, rules="windows"))
    result = agileopt.solve(instance, runs=1, steps=2, backend="numpy")
    assert clock[0] > 0 and result.stats["seconds"] == 0


@pytest.mark.parametrize(("seconds", "share"), [(0.001, 1), (0.08, 1 / 2), (10, 1 / 8)])
def test_a_slice_that_was_slow_is_followed_by_a_smaller_one(seconds, share):
    assert wave.next_effort(wave.LAUNCH_EFFORT, seconds) == share * wave.LAUNCH_EFFORT


def test_routing_that_cannot_be_in_time_takes_the_quick_rule_without_preparing(monkeypatch):
    instance = agileopt.read("vrp", agileopt.generate("vrp", stops=300, rules="windows"))
    monkeypatch.setattr("agileopt.problems.vrp.solver.FIRST_PLAN_SECONDS_PER_STOP", 10.0)
    assert not agileopt.solve(instance, runs=1, steps=1).warnings
    monkeypatch.setattr("agileopt.problems.vrp.live.planner.prepare", None)
    result = agileopt.solve(instance, 60)
    assert result.feasible and result.warnings == (QUICK_RULE,) and len(result.solution["routes"]) <= 300 / 5
