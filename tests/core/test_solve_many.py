"""`solve_many`: equal to `solve` under a work budget, in launches that do not grow with the instances."""

import threading

import pytest

import agileopt
from agileopt import InputError, registry
from agileopt.cpu_fallback.cpu_backend import CpuBackend
from agileopt.problems.vrp.problem import FleetRouting


def varied(problem, count=9):
    sizes = {
        "vrp": lambda seed: {"stops": 10 + 6 * seed, "rules": ["", "windows"][seed % 2]},
        "ocvrp": lambda seed: {"stores": 3, "customers": 8 + seed},
        "uflp": lambda seed: {"facilities": 10 + 5 * seed, "customers": 30},
    }
    samples = registry.find_problem(problem).samples()
    if problem not in sizes:
        return [agileopt.read(problem, samples[seed % len(samples)].document) for seed in range(count)]
    return [
        agileopt.read(problem, agileopt.generate(problem, seed, **sizes[problem](seed % 9))) for seed in range(count)
    ]


def essence(result):
    return result.solution, result.objective, result.feasible, result.bound, result.stats["runs"], result.stats["steps"]


@pytest.mark.parametrize("problem", registry.BUILT_IN)
@pytest.mark.parametrize("budget", [{"runs": 3, "steps": 20}, {"runs": 20, "steps": 15, "team_size": 4}])
def test_under_a_work_budget_each_result_is_that_of_solve(problem, budget):
    instances = varied(problem)
    results = agileopt.solve_many(instances, seed=4, threads=2, **budget)
    assert list(map(essence, results)) == [essence(agileopt.solve(one, seed=4, **budget)) for one in instances]


@pytest.mark.parametrize("budget", [{"runs": 2}, {"runs": 300, "method": "paper"}, {"runs": 1, "method": "greedy"}])
def test_steps_that_go_by_the_instance_and_further_waves_agree_too(budget):
    instances = varied("vrp", 4) + varied("uflp", 4)
    results = agileopt.solve_many(instances, threads=2, **budget)
    assert list(map(essence, results)) == [essence(agileopt.solve(one, **budget)) for one in instances]


def test_solves_of_several_searches_take_part():
    instances = [
        agileopt.read("uflp", agileopt.generate("uflp", seed, facilities=12), facilities="2:4") for seed in range(8)
    ]
    results = agileopt.solve_many(instances, runs=2, steps=20, threads=2, bound=True)
    assert list(map(essence, results)) == [
        essence(agileopt.solve(one, runs=2, steps=20, bound=True)) for one in instances
    ]


@pytest.mark.parametrize("problem", ["vrp", "ocvrp", "uflp"])
def test_every_launch_of_a_search_is_shared(problem, monkeypatch):
    batches, together = [], CpuBackend.launch_together
    monkeypatch.setattr(
        CpuBackend, "launch_together", lambda self, queues: batches.append(len(queues)) or together(self, queues)
    )
    agileopt.solve_many(varied(problem, 40), runs=1, steps=1, threads=2)
    assert batches[0] == 40 and len(batches) <= 5


@pytest.mark.parametrize("problem", ["vrp", "uflp", "shelf"])
@pytest.mark.parametrize("method", ["best", "paper"])
def test_a_time_limit_is_shared_out_among_all(problem, method):
    results = agileopt.solve_many(varied(problem, 12), 0.3, threads=2, method=method)
    assert len(results) == 12 and all(result.feasible for result in results)


@pytest.mark.parametrize("count", [2, 9])
def test_one_bad_instance_does_not_lose_the_others(count, monkeypatch):
    instances, check = varied("vrp", count), FleetRouting.recheck
    monkeypatch.setattr(
        FleetRouting, "recheck", lambda self, one, *rest: 1 / (one is not instances[1]) and check(self, one, *rest)
    )
    first, broken, *others, wrong = agileopt.solve_many([*instances, {"nodes": []}], runs=1, steps=10, threads=2)
    assert first.feasible and all(result.feasible for result in others)
    assert (broken.feasible, broken.solution, broken.problem) == (
        False,
        {},
        "vrp",
    ) and "ZeroDivision" in broken.violations[0]
    assert "expected an instance" in wrong.stats["error"] and wrong.summary().startswith("Not solved")
    for thread in (thread for thread in threading.enumerate() if thread.name == "agileopt-turn"):
        thread.join(5)
        assert not thread.is_alive()


def test_a_search_that_does_not_fit_fails_alone(monkeypatch):
    allocate, instances = CpuBackend.allocate, varied("vrp")

    def scarce(self, dtype, length):
        if length == 3 * instances[4].node_count:
            raise MemoryError
        return allocate(self, dtype, length)

    monkeypatch.setattr(CpuBackend, "allocate", scarce)
    results = agileopt.solve_many(instances, runs=1, steps=10, threads=2)
    assert [result.feasible for result in results] == [index != 4 for index in range(9)]


@pytest.mark.parametrize("options", [{"seed": None}, {"method": "fast"}, {"runs": 0}, {"alternatives": 2}])
def test_a_bad_argument_is_an_error_for_all(options):
    with pytest.raises(InputError):
        agileopt.solve_many(varied("vrp", 2), **options)


def test_no_instances_give_no_results():
    assert agileopt.solve_many([]) == []
    with pytest.raises(InputError, match="a list of instances"):
        agileopt.solve_many(varied("vrp", 1)[0])


@pytest.mark.slow
def test_a_cluster_gives_the_same_results(cluster):
    instances = [*varied("vrp", 5), "nothing", *varied("uflp", 3)]
    there, here = (agileopt.solve_many(instances, runs=2, steps=20, cluster=one) for one in (cluster, None))
    assert list(map(essence, there)) == list(map(essence, here)) and there[0].summary()
    assert [result.feasible for result in agileopt.solve_many(instances, 0.5, cluster=cluster)].count(False) == 1


def test_the_command_prints_a_table_and_goes_on_past_a_bad_file(cli, write, tmp_path):
    good, bad = write(agileopt.generate("vrp", stops=8), "good.json"), write('{"nodes": 3}', "bad.json")
    outcome = cli("solve-many", "vrp", good, bad, good, "--runs", 1, "--steps", 10, "--out", tmp_path / "all.json")
    header, *rows = outcome.out.splitlines()
    assert header.split() == ["Input", "Objective", "Feasible"] and [row.endswith("yes") for row in rows] == [
        True,
        False,
        True,
    ]
    assert outcome.code == 2 and "bad.json" in outcome.err and (tmp_path / "all.json").exists()
    listed = cli("solve-many", "vrp", good, good, "--runs", 1, "--steps", 10, "--json")
    alone = cli("solve", "vrp", good, "--runs", 1, "--steps", 10, "--json").json
    assert listed.code == 0 and [result["solution"] for result in listed.json] == [alone["solution"]] * 2
