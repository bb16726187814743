import itertools
import math
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import agileopt
from agileopt.kernel import fork
from agileopt.model.memo import Memo
from agileopt.problems.ocvrp import obstacles, prepare
from tests.problems.ocvrp.plans import assert_consistent, constructed


def brute_force(document):
    stores, nodes = document["stores"], [None, *document["stores"], *document["customers"]]
    times = [[math.inf if time is None else time for time in row] for row in document["durations"]]

    def cost(route):
        length = sum(times[start][end] for start, end in itertools.pairwise([0, *route, 0]))
        changes = [nodes[node]["stock"] if node <= len(stores) else np.negative(nodes[node]["order"]) for node in route]
        fits = length + document["service_time"] * len(route) <= document["max_duration"]
        fits = fits and sum(nodes[node].get("demand", 0) for node in route) <= document["capacity"]
        return length if fits and (np.cumsum(changes, axis=0) >= 0).all() else math.inf

    @cache
    def one_route(members):
        return min(map(cost, itertools.permutations(members)))

    @cache
    def cover(members, vans):
        if not members or not vans:
            return math.inf if members else 0
        first, *rest = members
        groups = ((first, *others) for size in range(len(members)) for others in itertools.combinations(rest, size))
        return min(
            one_route(group) + cover(tuple(node for node in members if node not in group), vans - 1) for group in groups
        )

    return cover(tuple(range(1, len(nodes))), document["vehicles"] or len(nodes))


def tiny_instance(seed, metric):
    random = np.random.RandomState(seed)
    stores, customers, products = random.randint(1, 4), random.randint(0, 4), random.randint(1, 4)
    points = random.randint(0, 12, (1 + stores + customers, 2))
    times = np.abs(points[:, None] - points).sum(axis=2) if metric else random.randint(0, 20, (len(points),) * 2)
    return {
        "capacity": 10,
        "max_duration": int(random.choice([35, 50, 500])),
        "service_time": int(random.randint(3)),
        "vehicles": [None, 1, 2][random.randint(3)],
        "stores": [
            {"demand": int(random.randint(8)), "stock": random.randint(0, 4, products).tolist()} for _ in range(stores)
        ],
        "customers": [{"order": random.choice([0, 1, 1, 2], products).tolist()} for _ in range(customers)],
        "durations": [[None if time == 19 and not metric else time for time in row] for row in times.tolist()],
    }


@pytest.mark.slow
@pytest.mark.parametrize("metric", [True, False])
def test_optima_match_brute_force(metric):
    feasible = 0
    for seed in range(250):
        document = tiny_instance(seed, metric)
        instance, optimum = agileopt.read("ocvrp", document), brute_force(document)
        for team_size in 1, 4:
            result = agileopt.solve(instance, runs=4, steps=1500, team_size=team_size)
            assert (result.objective if result.feasible else math.inf) == optimum, (seed, team_size)
        for found in result, agileopt.solve(instance, runs=4, method="paper"):
            assert found.objective >= optimum or not found.feasible
            assert not any(
                violation.startswith(("route", "the pick", "there are")) for violation in found.violations
            ), seed
        if optimum < math.inf:
            feasible += 1
            assert list(obstacles.obstacles(instance, prepare.prepare(instance, Memo()))) == []
    assert 50 < feasible < 240


@settings(max_examples=12)
@given(st.integers(0, 999), st.sampled_from([2, 30]), st.sampled_from([None, 3]), st.booleans())
def test_cached_values_equal_a_recomputation_after_every_step(seed, products, vehicles, one_way):
    document = agileopt.generate("ocvrp", seed, stores=6, customers=20, products=products, lines=2, stock="tight")
    if one_way:
        document["durations"] = np.random.RandomState(seed).randint(1, 90, (27, 27))
    prepared, annealing, data, run = constructed(document, seed, vehicles=vehicles)
    for step in range(150):
        annealing.step(data, run, fork(seed, step), 0)
        assert_consistent(prepared, run.routes, run.inventory)


@pytest.mark.parametrize("method", ["best", "paper"])
@pytest.mark.parametrize("scale", [1e-6, 0.1, 1, 1e9])
def test_a_route_exactly_at_its_limits_is_accepted_and_one_just_past_never(method, scale):
    def solve(time_factor, load_factor):
        document = {
            "capacity": 0.3 * scale * load_factor,
            "max_duration": (4 * math.sqrt(2) + 0.3) * scale * time_factor,
            "service_time": 0.1 * scale,
            "vehicles": 1,
            "depot": {"x": 0, "y": 0},
            "stores": [{"x": scale, "y": scale, "demand": share * scale, "stock": [share]} for share in (0.1, 0.2)],
            "customers": [{"x": 2 * scale, "y": 2 * scale, "order": [0.3]}],
        }
        return agileopt.solve(agileopt.read("ocvrp", document), runs=2, steps=200, method=method)

    assert solve(1, 1).feasible
    for past in solve(1 - 2e-9, 1), solve(1, 1 - 2e-9):
        assert past.solution["unserved"] and not any(violation.startswith("route") for violation in past.violations)


def sampled_reliability(instance, routes, days=100_000):
    random, in_time = np.random.default_rng(0), np.ones(days, bool)
    for route in routes:
        delays = random.lognormal(0, instance.sigma, (days, len(route) + 1)).sum(axis=1)
        in_time &= (
            instance.leg_times(route).sum() + instance.service_time * len(route) + delays <= instance.max_duration
        )
    return in_time.mean()


@pytest.mark.slow
@pytest.mark.parametrize(("sigma", "target"), [(1.55, 0.97), (1.9, 0.8), (2.5, 0.3)])
def test_the_simulated_reliability_matches_plain_sampling_and_meets_its_target(sigma, target):
    instance = agileopt.read("ocvrp", agileopt.generate("ocvrp"), sigma=sigma, reliability=target)
    result = agileopt.solve(instance, runs=2, steps=5000)
    solution, front = result.solution, result.solution["front"]
    assert result.feasible and sampled_reliability(instance, solution["routes"]) >= target - 0.003
    assert result.objective == pytest.approx(
        solution["travel_time"] + (60 + len(solution["routes"])) * math.exp(sigma**2 / 2)
    )
    for plan in solution, *front:
        low, high = plan["reliability_interval"]
        assert low <= plan["reliability"] <= high < low + 0.02
        assert abs(sampled_reliability(instance, plan["routes"]) - plan["reliability"]) < high - low
    assert len(front) > 1
    assert all(
        a["expected_time"] < b["expected_time"] and a["reliability"] < b["reliability"]
        for a, b in itertools.pairwise(front)
    )


def test_a_reliability_out_of_reach_is_reported_as_infeasible():
    result = agileopt.solve(
        agileopt.read("ocvrp", agileopt.generate("ocvrp"), sigma=2.5, reliability=0.99), runs=1, steps=500
    )
    assert not result.feasible and "probability of at most" in result.violations[0] and not result.solution["unserved"]


def test_a_start_that_breaks_every_rule_is_repaired():
    instance = agileopt.read("ocvrp", agileopt.generate("ocvrp"))
    for routes in [[*range(60, 0, -1)]], [[*range(61), 99, 3], [3, 4], [], [50]]:
        assert agileopt.solve(instance, runs=2, steps=500, start={"routes": routes}).feasible


def test_the_papers_table_reaches_its_optimum(public_instances):
    instance = agileopt.read("ocvrp", public_instances / "ocvrp" / "paper-table1.json")
    assert agileopt.solve(instance, runs=2, steps=1000).objective == pytest.approx(455.91, abs=0.005)
