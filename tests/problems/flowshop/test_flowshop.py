import itertools
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import agileopt
from agileopt.problems.flowshop.baselines.variants import VARIANTS
from tests.helpers import ROOT

WORK = {"runs": 4, "steps": 3000}
JOBS = [{"times": [12, 40], "volume": 7, "customer": 1}, {"times": [10, 5], "volume": 7, "customer": 1}]
PAGE = {"machines": [2, 1], "capacity": 20, "travel": [[0, 30], [30, 0]], "jobs": JOBS}


def tiny(seed):
    """With one-way roads that break the triangle inequality, and some operations that take no time."""
    random = np.random.RandomState(seed)
    jobs, stages = random.randint(1, 5), random.randint(1, 4)
    return {
        "machines": random.randint(1, 4, stages).tolist(),
        "capacity": int(random.randint(6, 16)),
        "travel": (random.randint(0, 10 ** random.randint(1, 3), (4, 4)) * (1 - np.eye(4)) / 2).tolist(),
        "jobs": [
            {
                "times": random.randint(-9, 60, stages).clip(0).tolist(),
                "volume": int(random.randint(7)),
                "customer": int(random.randint(4)),
            }
            for _ in range(jobs)
        ],
    }


def optimum(document):
    jobs = document["jobs"]
    orders, states = list(itertools.permutations(range(len(jobs)))), {(0,) * len(jobs)}
    for stage, machines in enumerate(document["machines"]):
        earlier, states = states, set()
        for ready, order in itertools.product(earlier, orders):
            free, ready = [0] * machines, list(ready)
            for job in order:
                ready[job] = free[free.index(min(free))] = max(min(free), ready[job]) + jobs[job]["times"][stage]
            states.add(tuple(ready))
    best, ready = math.inf, np.array(list(states))
    for order, cuts in itertools.product(orders, itertools.product([False, True], repeat=len(jobs) - 1)):
        clock = 0
        for trip in np.split(order, np.flatnonzero(cuts) + 1):
            path = itertools.pairwise([0, *(jobs[job]["customer"] for job in trip), 0])
            clock = np.maximum(clock, ready[:, trip].max(axis=1)) + sum(document["travel"][a][b] for a, b in path)
            clock += math.inf if sum(jobs[job]["volume"] for job in trip) > document["capacity"] else 0
        best = min(best, clock.min())
    return best


@pytest.mark.slow
@settings(max_examples=150)
@given(st.integers(0, 10**6))
def test_best_gives_the_optimum_and_the_bound_stays_below_it(seed):
    instance, best = agileopt.read("flowshop", tiny(seed)), optimum(tiny(seed))
    assert (result := agileopt.solve(instance, **WORK)).feasible and result.bound - 1e-9 <= best == result.objective
    for method in "greedy", "paper":
        seen = []
        result = agileopt.solve(instance, runs=2, steps=40, method=method, progress=seen.append)
        assert result.feasible and best <= result.objective == pytest.approx(seen[-1].objective)


@pytest.mark.parametrize("variant", VARIANTS)
def test_each_variant_gives_a_feasible_plan_that_ends_when_its_search_says(variant):
    for seed in range(25):
        instance, seen = agileopt.read("flowshop", tiny(seed)), []
        result = agileopt.solve(instance, runs=2, method="paper", variant=variant, progress=seen.append)
        assert result.feasible and result.bound - 1e-9 <= result.objective == pytest.approx(seen[-1].objective)


def test_no_two_variants_search_alike():
    instance = agileopt.read("flowshop", agileopt.generate("flowshop", jobs=30, stages=3, customers=6))
    results = [agileopt.solve(instance, runs=1, steps=100, method="paper", variant=variant) for variant in VARIANTS]
    assert all(result.feasible for result in results) and len({str(result.solution) for result in results}) == 12
    assert results[0].solution == agileopt.solve(instance, runs=1, steps=100, method="paper").solution


def test_the_methods_rank_as_they_should():
    instance = agileopt.read("flowshop", agileopt.generate("flowshop", jobs=40))
    greedy, paper, best = (agileopt.solve(instance, runs=2, method=method) for method in ("greedy", "paper", "best"))
    assert greedy.objective > paper.objective > best.objective >= best.bound


def test_one_job_meets_its_bound():
    result = agileopt.solve(agileopt.read("flowshop", {**PAGE, "jobs": JOBS[:1]}), **WORK)
    assert result.objective == result.bound == 112
    assert result.solution["operations"] == [[{"machine": 0, "start": 0}, {"machine": 0, "start": 12}]]


@pytest.mark.parametrize(
    ("second", "trips", "capacity", "objective", "fault"),
    [
        ([(1, 0), (0, 52)], [[0, 1]], 20, 117, ""),
        ([(1, 0), (0, 52)], [[0], [1]], 20, 172, ""),
        ([(1, 0), (0, 52)], [[0, 1]], 13, 117, "carries 14"),
        ([(1, 0), (0, 51)], [[0, 1]], 20, 116, "overlap on machine 0 of stage 1"),
        ([(1, 50), (0, 52)], [[0, 1]], 20, 117, "is ready at 60"),
        ([(1, -1), (0, 52)], [[0, 1]], 20, 117, "is ready at 0"),
        ([(1, 0), (1, 52)], [[0, 1]], 20, 117, "does not have"),
        ([(1, 0), (0, 52)], [[0]], 20, 112, "job 1 is not delivered"),
        ([(1, 0)], [[0, 1]], 20, None, "2 stages"),
    ],
)
def test_the_checker_scores_and_names_faults(second, trips, capacity, objective, fault):
    operations = [
        [{"machine": machine, "start": start} for machine, start in job] for job in ([(0, 0), (0, 12)], second)
    ]
    verdict = agileopt.check(
        agileopt.read("flowshop", PAGE, capacity=capacity), {"operations": operations, "trips": trips}
    )
    assert (verdict.objective, verdict.feasible) == (objective, not fault) and fault in " ".join(verdict.violations)


@pytest.mark.parametrize(
    ("change", "cause"),
    [({"capacity": 6}, "job 0 has a volume of 7"), ({"travel": [[0, 3], [None, 0]]}, "to customer 1 and back")],
)
def test_an_impossible_instance_says_why(change, cause):
    assert cause in agileopt.solve(agileopt.read("flowshop", {**PAGE, **change})).violations[0]


def test_a_start_is_repaired_when_jobs_come_and_go():
    document = agileopt.generate("flowshop", jobs=12, stages=3)
    document["jobs"] = [{**job, "name": f"order {number}"} for number, job in enumerate(document["jobs"])]
    earlier = agileopt.solve(agileopt.read("flowshop", {**document, "jobs": document["jobs"][:10]}), **WORK)
    later = agileopt.solve(
        agileopt.read("flowshop", {**document, "jobs": document["jobs"][3:]}), runs=1, steps=0, start=earlier
    )
    before, after = (list(itertools.chain(*result.solution["trip_names"])) for result in (earlier, later))
    assert later.feasible and after == [name for name in before if name in after] + ["order 10", "order 11"]


def test_tables_read_as_the_json_does_and_their_faults_have_places(cli, workbook):
    jobs = [["Order", "Customer", "Cut", "Volume", "Paint"], ["A", "mill", 12, 7, 40], ["B", "Mill", 10, 7, 5]]
    places, stages = (
        [["Name", "x", "y"], ["Mill", 30, 0], ["Factory", 0, 0]],
        [["Stage", "Machines"], ["cut", 2], ["Paint", 1]],
    )
    travel, flags = (
        [["", "Mill", "Factory"], ["Mill", 0, 30], ["Factory", 30, 0]],
        ["--runs", 2, "--capacity", 20, "--json"],
    )
    assert (
        cli("solve", "flowshop", workbook(Jobs=jobs, Customers=places, Stages=stages), *flags).json["objective"] == 115
    )
    assert (
        cli("solve", "flowshop", workbook(Jobs=jobs, Travel=travel), "--machines", "2,1", *flags).json["objective"]
        == 115
    )
    assert cli("solve", "flowshop", workbook(Jobs=jobs, Travel=travel), "--machines", "2").refuses(
        "2 stages (Cut, Paint)"
    )
    assert cli("solve", "flowshop", workbook(Jobs=jobs, Travel=travel)).refuses("--machines")
    assert cli("solve", "flowshop", workbook(Jobs=jobs, Customers=[places[0], places[2]])).refuses(
        "row 2", 'no customer "mill"'
    )
    assert "Proven bound" in cli("solve", "flowshop", ROOT / "examples" / "workshop", "--runs", 1).out
