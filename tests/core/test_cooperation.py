"""Teams, replicas and the migration with a GPU, on the example of a user's own problem."""

import runpy
import threading

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import agileopt
from agileopt import registry
from agileopt.cpu_fallback.cpu_backend import CpuBackend
from agileopt.cpu_fallback.numpy_backend import NumpyBackend
from agileopt.engine import epochs, replicas, wave
from agileopt.engine.budget import Budget
from agileopt.engine.engine import Engine
from agileopt.engine.kernels import FULL_PROGRESS
from agileopt.engine.migration import Migration
from agileopt.engine.search import Found
from agileopt.engine.teams import TeamWave
from agileopt.experiments.scaling import COOPERATING
from agileopt.gpu.backend import CudaBackend
from agileopt.kernel import NO_MOVE, Proposal
from agileopt.machine import diagnostics
from agileopt.model.memo import Memo
from agileopt.solving import api
from tests.helpers import ROOT
from tests.ptx.device import ExecutorDevice

CPU = CpuBackend(2)
COLD = FULL_PROGRESS - 1


@pytest.fixture(scope="module")
def example():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(registry, "_registered", {})
        yield runpy.run_path(str(ROOT / "examples" / "max_cut.py"))


@pytest.fixture(scope="module")
def graph(example):
    return agileopt.read("max_cut", agileopt.generate("max_cut"))


def solve(graph, backend, budget, **options):
    seen = []
    result = api.solve_on(
        backend, backend if type(backend) is CpuBackend else CPU, graph, budget, progress=seen.append, **options
    )
    return result, seen[-1].objective


def test_a_team_gets_further_than_as_many_independent_runs(graph):
    team, alone = (agileopt.solve(graph, runs=64, steps=300, team_size=size) for size in (None, 1))
    assert team.objective > 1.1 * alone.objective
    assert team.stats["steps"] == alone.stats["steps"] == 64 * 300


@pytest.mark.parametrize("runs, team_size", [(16, 16), (21, 8), (3, 64)])
def test_teams_keep_a_true_score_and_agree_on_threads_and_numpy(graph, runs, team_size):
    budget = Budget(None, runs, 25, team_size)
    results = [solve(graph, backend, budget) for backend in (CpuBackend(1), CPU, CpuBackend(3), NumpyBackend())]
    assert all(result.solution == results[0][0].solution and score == result.objective for result, score in results)


@pytest.mark.slow
@pytest.mark.parametrize("width", [32, 128])
def test_the_ptx_of_an_epoch_has_no_race_and_needs_no_host(graph, width, cuda_compiler, monkeypatch):
    monkeypatch.setattr("agileopt.engine.engine.ROUND_SECONDS", 1e6)
    budget, device = Budget(None, 21, 40, 8), ExecutorDevice(backwards=width == 128)
    assert solve(graph, CudaBackend(device, width), budget)[0].solution == solve(graph, CPU, budget)[0].solution
    replays = [entry[2] for entry in device.log if entry[0] == "graph"]
    assert sum(replays) == 40 and len(replays) <= 3
    assert not any(entry[:2] == ("launch", "propose_changes") for entry in device.log)


def test_the_size_of_waves_changes_no_teams_solution(graph, monkeypatch):
    expected = agileopt.solve(graph, runs=70, steps=50, team_size=4)
    monkeypatch.setattr(wave, "LEAST_RUNS", 6)
    assert agileopt.solve(graph, runs=70, steps=50, team_size=4).solution == expected.solution


@given(st.lists(st.sets(st.integers(0, 7), min_size=1, max_size=3), min_size=1, max_size=6), st.randoms())
def test_winners_are_those_that_a_greedy_pass_in_order_of_priority_takes(wanted, random):
    """Six proposals make no chain of conflicts that three passes cannot settle."""
    bids = random.sample(range(1, 100), len(wanted))
    reservations, teams = epochs.Reservations(np.zeros((epochs.GRANTED + 1) * 8, int)), epochs.Teams(None, 0, 8)
    proposal_slots = [
        epochs.ProposalSlot(Proposal(None, [len(claims), *claims]), [epochs.BIDDING], [bid])
        for claims, bid in zip(wanted, bids, strict=True)
    ]
    for number in range(epochs.PASSES):
        for decides in 0, 1:
            for proposal_slot in random.sample(proposal_slots, len(proposal_slots)):
                epochs.arbitrate(0, proposal_slot, reservations, teams, number, decides)
    taken = set()
    for _, claims, proposal_slot in sorted(zip(bids, wanted, proposal_slots, strict=True), reverse=True):
        assert (proposal_slot.status[0] == epochs.WON) == taken.isdisjoint(claims)
        taken |= claims if proposal_slot.status[0] == epochs.WON else set()


@pytest.mark.parametrize("threads", [2, 3, 11])
def test_threads_that_share_a_solution_keep_equal_replicas_and_a_true_score(graph, threads, monkeypatch):
    improve, groups = replicas.ReplicaWave.improve_load_balanced, []

    def watched(self, runs, *arguments):
        steps = improve(self, runs, *arguments)
        groups.append(len({row[:500].tobytes() for row in self._states[:runs]}))
        return steps

    monkeypatch.setattr(replicas.ReplicaWave, "improve_load_balanced", watched)
    result, score = solve(graph, CpuBackend(threads), Budget(0.2, None, None, 2))
    assert score == result.objective and result.stats["steps"] > 0
    assert groups and max(groups) <= -(-threads >> replicas.GROUP_BITS)


def hybrid(device):
    backend = CudaBackend(device)
    backend.with_host = True
    return backend


class HeldCard(CpuBackend):
    """Stands in for a GPU. Its thread is held in the round that follows a download of its best solution."""

    name, with_host = "cuda", True

    def __init__(self):
        super().__init__(1)
        self.has_led, self.is_held, self.released = False, threading.Event(), threading.Event()

    def download(self, array):
        if self.has_led:
            self.is_held.set()
            assert self.released.wait(60)
        self.has_led |= array.length > 1
        return super().download(array)


@pytest.fixture
def held_card(monkeypatch):
    """The CPU's search waits until the card is held, and then builds a solution that loses to any."""
    card, run = HeldCard(), Engine._run_loop

    def run_behind(engine, backend, loop, end):
        assert card.is_held.wait(60)
        return run(engine, backend, loop, 0.0)._replace(score=NO_MOVE)

    monkeypatch.setattr(Engine, "_run_loop", run_behind)
    yield card
    card.released.set()


def test_a_gpu_whose_last_round_is_late_keeps_its_earlier_ones_and_the_result_says_so(graph, held_card):
    result, _ = solve(graph, held_card, Budget(5.0, None, None))
    gpu, cpu = (result.stats["devices"][name] for name in ("cuda", "cpu"))
    assert result.feasible and (gpu["wins"], cpu["wins"], gpu["late_rounds"]) == (1, 0, 1) and gpu["rounds"] > 0
    assert any("last round" in note for note in result.notes)


def test_a_round_in_flight_is_awaited_while_the_limit_allows(graph, held_card, monkeypatch):
    def close(migration, seconds, close=Migration.close):
        threading.Timer(0.02, held_card.released.set).start()
        return close(migration, seconds)

    monkeypatch.setattr(Migration, "close", close)
    monkeypatch.setattr("agileopt.engine.engine.GPU_WAIT_SECONDS", (0.002, 60))
    result, _ = solve(graph, held_card, Budget(60.0, None, None))
    assert result.stats["devices"]["cuda"]["late_rounds"] == 0 and not result.notes


@pytest.mark.slow
def test_the_stats_say_what_each_device_did(graph, cuda_compiler):
    stats = solve(graph, hybrid(ExecutorDevice()), Budget(0.5, None, None))[0].stats
    devices = stats["devices"]
    assert set(devices) == {"cpu", "cuda"} and {"device", "threads"} <= stats.keys()
    assert devices["cpu"]["steps"] > 0 and sum(one["wins"] for one in devices.values()) == 1
    assert [sum(one[key] for one in devices.values()) for key in ("runs", "steps")] == [stats["runs"], stats["steps"]]


@pytest.mark.slow
def test_the_cpu_answers_when_the_gpu_fails_in_a_solve(graph, cuda_compiler, monkeypatch):
    def fail(*_):
        raise agileopt.BackendError("the GPU failed: it fell off the bus")

    monkeypatch.setattr(ExecutorDevice, "launch", fail)
    result, _ = solve(graph, hybrid(ExecutorDevice()), Budget(0.2, None, None))
    assert result.feasible and any("fell off the bus" in warning for warning in result.warnings)


@pytest.mark.parametrize("size", [0, 3, 8192, 2.5])
def test_a_team_size_that_is_no_power_of_two_in_range_is_refused(graph, size):
    with pytest.raises(agileopt.InputError, match="team"):
        agileopt.solve(graph, runs=4, team_size=size)


@pytest.mark.slow
@pytest.mark.parametrize("leader", ["cpu", "cuda"])
@pytest.mark.parametrize("problem", COOPERATING)
def test_either_backend_goes_on_from_the_others_better_solution(problem, leader, cuda_compiler, monkeypatch):
    def run(engine, search, *arguments, **options):
        if search.cooperation is None:
            return usual_run(engine, search, *arguments, **options)
        waves = {
            "cpu": wave.Wave(CPU, Memo(), search, 1, 4, False),
            "cuda": TeamWave(CudaBackend(ExecutorDevice()), Memo(), search, 2, 4, False, 2),
        }
        ahead, behind, migration = waves.pop(leader), *waves.values(), Migration()
        for one in ahead, behind:
            one.construct(range(4), 0)
        ahead.improve(4, 0, wave.Steps(0, 30, COLD, 0))
        offered = ahead.best_score(4)
        behind.best_score(4)
        assert not migration.migrate(ahead, 4, offered, 0.5) and migration.migrate(behind, 4, NO_MOVE, 0.5)
        behind.improve(4, 0, wave.Steps(0, 30, COLD, 0))
        assert behind.best_score(4, is_final=True) <= offered
        scores.append(search.objective_of(behind.incumbent_score))
        return Found(behind.incumbent_score, behind.incumbent())

    scores, usual_run, compared = [], Engine.run, 0
    monkeypatch.setattr(Engine, "run", run)
    for case in diagnostics.cases(problem):
        if case.options == {"method": "best"}:
            scores.clear()
            result = agileopt.solve(case.instance, runs=1, backend="cpu")
            if scores:
                # Under uncertainty there are several searches, and the answer comes from one of them.
                expected, compared = [score and pytest.approx(score, 1e-3) for score in scores], compared + 1
                assert (result.objective if result.feasible else None) in expected, case.label
    assert compared


@pytest.mark.parametrize("budget", [Budget(None, 64, 150, 64), Budget(0.15, None, None, 2)], ids=["team", "replicas"])
@pytest.mark.parametrize("problem", COOPERATING)
def test_a_shared_solution_is_worth_what_the_checker_finds(problem, budget):
    result, score = solve(agileopt.read(problem, agileopt.generate(problem)), CpuBackend(3), budget)
    assert result.feasible and result.objective == pytest.approx(score, 1e-5)


@pytest.mark.parametrize(
    "problem, sizes, steps",
    [("uflp", {"customers": 3000}, 100), ("iov", {"side": 16}, 30), ("display", {}, 8), ("vrp", {"stops": 600}, 200)],
)
def test_at_a_fixed_depth_more_runs_gain_more_in_a_team_than_apart(problem, sizes, steps):
    instance = agileopt.read(problem, agileopt.generate(problem, **sizes))
    few, apart, team = (
        agileopt.solve(instance, runs=runs, steps=steps, team_size=size) for runs, size in ((4, 1), (64, 1), (64, None))
    )
    assert abs(team.objective - few.objective) > 2 * abs(apart.objective - few.objective)
    assert (team.objective > few.objective) == team.maximizes
