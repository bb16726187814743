"""Solves on a real Dask cluster of worker processes."""

import os
import runpy
import signal

import pytest

import agileopt
from agileopt import registry
from agileopt.machine import diagnostics
from agileopt.solving.cluster import Parcel
from tests.helpers import ROOT, WAREHOUSES, every_problem

VANS = agileopt.read("ocvrp", agileopt.generate("ocvrp", stores=15, customers=90))


@pytest.mark.slow
@every_problem
def test_a_work_budget_gives_what_one_machine_gives(problem, cluster):
    for case in list(diagnostics.cases(problem))[:3]:
        options = {"runs": 37, "steps": min(60, case.most_steps), "seed": 4, **case.options}
        spread, alone = (agileopt.solve(case.instance, cluster=where, **options) for where in (cluster, None))
        assert spread.solution == alone.solution and spread.stats["steps"] == alone.stats["steps"], case.label


@pytest.mark.slow
def test_islands_of_teams_on_several_workers_give_what_one_machine_gives(cluster):
    instance, budget = agileopt.read("vrp", agileopt.generate("vrp")), {"runs": 100, "steps": 200, "team_size": 4}
    assert agileopt.solve(instance, cluster=cluster, **budget).solution == agileopt.solve(instance, **budget).solution


@pytest.mark.slow
def test_the_answer_is_the_same_after_a_worker_is_killed(cluster):
    budget, killed = {"runs": 256, "steps": 1200}, []
    victim = min(cluster.run(os.getpid).values())

    def kill_once(progress):
        if not killed:
            killed.append(victim)
            os.kill(victim, signal.SIGKILL)

    result = agileopt.solve(VANS, cluster=cluster, progress=kill_once, **budget)
    assert result.solution == agileopt.solve(VANS, **budget).solution and result.stats["runs"] == 256
    cluster.wait_for_workers(2)
    assert killed and victim not in cluster.run(os.getpid).values()


@pytest.mark.slow
def test_the_instance_travels_once_however_many_searches_and_shards_there_are(cluster, monkeypatch):
    instance, parcels = agileopt.read("iov", agileopt.generate("iov", side=14, periods=4)), []
    register = cluster.register_plugin
    monkeypatch.setattr(cluster, "register_plugin", lambda parcel: parcels.append(parcel) or register(parcel))
    agileopt.solve(instance, runs=64, steps=5, policy="each", cluster=cluster)
    first, *later = (len(one.search) + sum(array.nbytes for array in one.arrays.values()) for one in parcels)
    assert len(later) == 3 and first > 8 * 196**2 > 10 * max(later)
    left = cluster.run(lambda dask_worker: sum(isinstance(one, Parcel) for one in dask_worker.plugins.values()))
    assert set(left.values()) == {0}


@pytest.mark.slow
def test_a_time_limit_uses_every_worker_and_an_address_will_do(cluster, cli):
    result = cli("solve", "uflp", WAREHOUSES, "--time", 0.3, "--cluster", cluster.scheduler.address, "--json").json
    assert result["feasible"] and result["stats"]["workers"] == 2 <= result["stats"]["runs"]


@pytest.mark.slow
def test_progress_can_end_a_solve_on_the_workers(cluster):
    result = agileopt.solve(VANS, runs=1024, steps=500, cluster=cluster, progress=lambda progress: True)
    assert result.feasible and result.stats["interrupted"] and result.stats["steps"] < 1024 * 500


@pytest.mark.slow
def test_a_problem_that_the_workers_have_never_seen_is_solved(cluster, monkeypatch):
    monkeypatch.setattr(registry, "_registered", {})
    runpy.run_path(str(ROOT / "examples" / "knapsack.py"))
    instance, budget = agileopt.read("knapsack", agileopt.generate("knapsack")), {"runs": 9, "steps": 3}
    assert agileopt.solve(instance, cluster=cluster, **budget).solution == agileopt.solve(instance, **budget).solution


@pytest.mark.slow
def test_what_a_worker_lacks_is_reported(cluster):
    if not registry.why_no_cuda():
        pytest.skip("needs a machine without a GPU")
    with pytest.raises(agileopt.BackendError, match=r"(?i)cuda|driver"):
        agileopt.solve(VANS, runs=2, steps=1, cluster=cluster, backend="cuda")


def test_a_bad_address_is_refused(cli):
    assert cli("solve", "uflp", WAREHOUSES, "--cluster", "nothing://127.0.0.1").refuses("no Dask scheduler")
