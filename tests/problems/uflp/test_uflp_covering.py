import csv
import math

import numpy as np
import pytest
from scipy import optimize, sparse

import agileopt
from agileopt.model.memo import Memo
from agileopt.problems.uflp.covering.start import sparse_links
from agileopt.problems.uflp.prepare import prepare

NEVER = 1e15


def distances_between(seed, customers, facilities):
    random = np.random.RandomState(seed)
    homes, sites = 100 * random.rand(customers, 2), 100 * random.rand(facilities, 2)
    return homes, sites, np.linalg.norm(homes[:, None] - sites, axis=2)


def highs(opening, costs, penalties=None, exactly=None, lowest=0, highest=1):
    """Return the least cost. Infinite costs and penalties are forbidden; `lowest` and `highest` bound the openings."""
    customers, facilities = costs.shape
    penalties = np.full(customers, np.inf) if penalties is None else penalties
    objective = np.concatenate([opening, costs.ravel(), penalties])
    is_facility = np.arange(len(objective)) < facilities
    each = sparse.eye(customers)
    served_once = [sparse.csr_array((customers, facilities)), sparse.kron(each, np.ones((1, facilities))), each]
    sites = -sparse.vstack([sparse.eye(facilities)] * customers)
    only_if_open = [sites, sparse.eye(costs.size), sparse.csr_array((costs.size, customers))]
    lower, upper = np.zeros(len(objective)), np.isfinite(objective) * 1.0
    lower[:facilities], upper[:facilities] = lowest, highest
    found = optimize.milp(
        np.where(np.isfinite(objective), objective, 0),
        constraints=[
            (sparse.hstack(served_once), 1, 1),
            (sparse.hstack(only_if_open), -np.inf, 0),
            (is_facility * 1.0, exactly or 0, exactly or facilities),
        ],
        integrality=is_facility,
        bounds=(lower, upper),
        options={"mip_rel_gap": 0},
    )
    return found.fun if found.success else math.inf


def least_cover(is_link, costs=None, lowest=0, highest=1):
    costs = np.ones(is_link.shape[1]) if costs is None else costs
    found = optimize.milp(
        costs,
        constraints=(is_link * 1.0, 1, np.inf),
        integrality=1,
        bounds=(lowest, highest),
        options={"mip_rel_gap": 0},
    )
    return round(found.fun) if found.success else math.inf


def random_case(seed):
    """Return a document with fixed sites, by coordinates or by matrix, its distances and demands, and bounds for HiGHS."""
    random, (homes, sites, distances) = np.random.RandomState(seed), distances_between(seed, 24, 14)
    demands, fixed = random.randint(0, 5, 24), random.choice([None] * 14 + ["open", "closed"], 14)
    document = {
        "facilities": [{"x": x, "y": y, "fixed": state} for (x, y), state in zip(sites, fixed, strict=True)],
        "customers": [{"x": x, "y": y, "demand": int(demand)} for (x, y), demand in zip(homes, demands, strict=True)],
    }
    if seed % 2:
        distances = document["costs"] = np.where(random.rand(24, 14) < 0.1, np.inf, np.round(distances))
    return document, distances, demands, {"lowest": (fixed == "open") * 1.0, "highest": (fixed != "closed") * 1.0}


def solved(document, **options):
    return agileopt.solve(agileopt.read("uflp", document), **{"runs": 4, "steps": 2000, **options})


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(48))
def test_reach_and_penalties_match_highs(seed):
    (document, distances, demands, fixed), random = random_case(seed), np.random.RandomState(seed + 1000)
    opening = random.randint(1, 10, 14) * random.choice([0, 20, 5000])
    reach, exactly = random.choice([None, 30, 42]), random.choice([None, None, 4, 7])
    penalties = random.randint(0, 20, 24) * random.choice([5.0, 1000.0])
    penalties[random.rand(24) < random.choice([0, 0.3, 1])] = np.inf
    document |= {"opening_costs": opening, "max_distance": reach, "open_exactly": exactly}
    document["penalties"] = [None if math.isinf(penalty) else penalty for penalty in penalties.tolist()]
    costs = np.where(distances <= (reach or 1000), np.minimum(distances, 1000) * demands[:, None], np.inf)
    optimum, result = highs(opening, costs, penalties, exactly, **fixed), solved(document, bound=True)
    assert result.feasible == (optimum < math.inf)
    if result.feasible:
        assert result.objective == pytest.approx(optimum, rel=1e-7)
        assert 0.75 * optimum <= result.bound <= optimum * (1 + 1e-7)


def test_nothing_opens_where_all_penalties_cost_less_than_a_facility():
    result = solved({"opening_costs": [10, 12], "costs": [[1, 4], [5, None]], "penalties": [4, 3]}, bound=True)
    assert (result.solution["open"], result.solution["assignment"]) == ([], [None, None])
    assert result.objective == result.bound == 7


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12))
def test_most_covered_demand_matches_highs(seed):
    (document, distances, demands, fixed), reach = random_case(seed), 15 + 2 * seed
    missed = highs(np.zeros(14), np.where(distances <= reach, 0, np.inf), demands, 4, **fixed)
    result = solved({**document, "objective": "cover", "max_distance": reach, "open_exactly": 4}, bound=True)
    assert result.feasible
    assert result.objective == pytest.approx(demands.sum() - missed)
    assert result.objective <= result.bound <= 1.1 * result.objective


@pytest.mark.parametrize("seed", range(12))
def test_no_cover_has_a_shorter_radius_than_the_center(seed):
    (document, distances, _, fixed), count = random_case(seed), 3 + seed // 2
    result = solved({**document, "objective": "center", "open_exactly": count}, bound=True)
    assert result.feasible
    assert least_cover(distances < result.objective - 1e-9, **fixed) > count
    assert result.objective / 2 <= result.bound <= result.objective


@pytest.mark.parametrize("never", [np.inf, NEVER])
def test_the_fewest_facilities_that_can_cover_everybody_do(never):
    distances = distances_between(1, 300, 220)[2]
    reach = 1.001 * max(13, distances.min(axis=1).max())
    document = {
        "costs": np.where(distances <= reach, distances, never),
        "open_exactly": least_cover(distances <= reach),
    }
    for seed in range(3):
        result = solved(document, runs=2, steps=5000, seed=seed)
        assert result.feasible
        assert result.objective < 300 * reach


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_weighted_set_covering_matches_highs(seed):
    random = np.random.RandomState(seed)
    is_link, opening = random.rand(80, 200) < 0.05, random.randint(1, 100 if seed % 2 else 3, 200)
    result = solved({"opening_costs": opening, "costs": np.where(is_link, 0, np.inf)}, steps=10_000)
    assert result.objective == least_cover(is_link, opening)


def test_a_never_of_1e15_costs_a_median_neither_its_plan_nor_its_bound():
    distances = distances_between(2, 600, 100)[2]
    results = [
        solved({"costs": np.where(distances < 70, distances, never), "open_exactly": 20}, bound=True)
        for never in (np.inf, NEVER)
    ]
    assert results[1].objective <= 1.001 * results[0].objective
    assert 0.998 * results[0].objective <= results[1].bound <= results[0].objective


def test_a_start_stays_unless_a_cover_is_cheaper():
    document = {"opening_costs": [100] * 6, "costs": np.where(np.tile(np.eye(3), 2), [0, 0, 0, 1, 1, 1], np.inf)}
    assert solved(document, steps=0, start={"open": [3, 4, 5]}).solution["open"] == [3, 4, 5]
    assert solved(document, start={"open": [3, 4, 5]}).solution["open"] == [0, 1, 2]


@pytest.mark.slow
def test_only_sparse_instances_are_searched_as_covers(public_instances):
    for case in csv.DictReader((public_instances / "reference.csv").read_text().splitlines()):
        if case["group"] in ("gap", "orlib", "mstar", "pmed"):
            instance = agileopt.read("uflp", public_instances / case["file"])
            links = sparse_links(prepare(instance, Memo()).network, instance.open_exactly is not None)
            assert (links is not None) == (case["group"] == "gap"), case["file"]


@pytest.mark.slow
def test_instances_with_a_large_duality_gap_open_no_facility_too_many(public_instances):
    for case in csv.DictReader((public_instances / "reference.csv").read_text().splitlines()):
        if case["group"] == "gap":
            result = agileopt.solve(agileopt.read("uflp", public_instances / case["file"]), runs=2, steps=50_000)
            assert result.objective <= 1.005 * float(case["reference"]), case["file"]


def test_each_annealed_cover_adds_to_the_alternatives():
    distances = distances_between(3, 100, 60)[2]
    document = {"costs": np.where(distances <= 30, distances, np.inf), "open_exactly": 14}
    result = agileopt.solve(agileopt.read("uflp", document), runs=4, steps=20_000, alternatives=3)
    assert result.feasible
    assert len(result.alternatives) > 1
