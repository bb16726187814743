"""The capacitated search and its bound, against enumeration."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

import agileopt
from agileopt.base.geometry import Places
from agileopt.problems.uflp.capacitated import links
from agileopt.problems.uflp.model import Instance

BUDGET = {"runs": 4, "steps": 1500, "backend": "cpu"}


def matrix_instance(opening, costs, capacities, loads, **rules):
    nothing = np.zeros(len(opening), bool)
    arrays = {"opening_costs": opening, "costs": costs, "capacities": capacities, "stated_loads": loads}
    arrays = {name: np.array(values, float) for name, values in arrays.items()}
    return Instance(demands=np.ones(len(loads)), **{"fixed_open": nothing, "fixed_closed": nothing, **arrays, **rules})


def tiny(seed):
    random = np.random.RandomState(seed)
    sites, customers = random.randint(2, 5), random.randint(3, 8)
    loads = random.randint(0, 10, customers)
    # A packing with no room to spare exists.
    capacities = np.bincount(random.randint(0, sites, customers), loads, sites) + random.randint(0, 8, sites) * (
        seed % 2
    )
    costs = np.where(random.rand(customers, sites) < 0.05, np.inf, random.randint(0, 50, (customers, sites)))
    fixed = random.randint(0, 12, sites)
    return matrix_instance(
        random.randint(-20, 100, sites),
        costs,
        capacities / 10,
        loads / 10,
        fixed_open=fixed == 0,
        fixed_closed=fixed == 1,
        penalties=np.where(random.rand(customers) < 0.3, np.inf, random.randint(0, 90, customers))
        if seed % 3 == 0
        else None,
        max_distance=42.0 if seed % 5 == 0 else None,
        open_exactly=sites - 1 if seed % 7 < 2 else None,
    )


def optimum(instance):
    sites, customers = instance.facility_count, instance.customer_count
    costs = np.where(instance.costs <= (instance.max_distance or np.inf), instance.costs, np.inf)
    costs = np.column_stack([costs, np.full(customers, np.inf) if instance.penalties is None else instance.penalties])
    plans = np.indices([sites + 1] * customers).reshape(customers, -1).T
    uses = plans[:, :, None] == np.arange(sites)
    fits = ((uses * instance.loads[:, None]).sum(axis=1) <= instance.capacities + 1e-9).all(axis=1)
    paid, used, least = costs[np.arange(customers), plans].sum(axis=1), uses.any(axis=1), np.inf
    for is_open in map(np.array, itertools.product([False, True], repeat=sites)):
        breaks_a_fixing = (instance.fixed_open & ~is_open | instance.fixed_closed & is_open).any()
        if not breaks_a_fixing and instance.open_exactly in (None, is_open.sum()):
            service = paid[fits & ~used[:, ~is_open].any(axis=1)].min(initial=np.inf)
            least = min(least, service + instance.opening_costs[is_open].sum())
    return least


def plane(customers, sites, spare):
    random = np.random.RandomState(1)
    demands, nothing = random.randint(5, 36, customers).astype(float), np.zeros(sites, bool)
    return Instance(
        random.uniform(20_000, 30_000, sites),
        demands,
        nothing,
        nothing,
        facility_places=Places(random.uniform(0, 1000, (sites, 2)), False),
        customer_places=Places(random.uniform(0, 1000, (customers, 2)), False),
        capacities=np.full(sites, spare * demands.sum() / sites),
    )


@pytest.mark.parametrize("seed", range(60))
def test_tiny_case_is_solved_to_optimality_above_its_bound(seed):
    instance = tiny(seed)
    least, result = optimum(instance), agileopt.solve(instance, bound=True, **BUDGET)
    assert result.feasible == (least < np.inf)
    if result.feasible:
        assert result.objective == pytest.approx(least)
        assert result.bound <= least + 1e-6


def test_packing_that_cannot_fit_has_the_least_overload():
    result = agileopt.solve(matrix_instance([1, 1], [[1, 9]] * 3, [10, 11], [7, 7, 7]), **BUDGET)
    assert not result.feasible
    assert sorted(result.solution["assignment"]) == [0, 1, 1]


def test_huge_cost_for_never_costs_the_others_no_digits():
    costs = [[1.001, 1.002, 1e15], [1.001, 1.003, 1e15], [1e15, 1e15, 1]]
    result = agileopt.solve(matrix_instance([1, 1, 1], costs, [1, 1, 1], [1, 1, 1]), **BUDGET)
    assert result.solution["assignment"] == [1, 0, 2]


def test_plan_in_the_plane_is_near_its_bound():
    result = agileopt.solve(plane(1200, 40, spare=3), bound=True, **BUDGET)
    assert result.bound <= result.objective <= 1.02 * result.bound


@pytest.mark.parametrize("open_exactly", [None, 2])
def test_links_left_out_keep_the_bound_valid_and_the_plan_feasible(monkeypatch, open_exactly):
    instance = replace(plane(200, 80, spare=44 if open_exactly else 3), open_exactly=open_exactly)
    whole = agileopt.solve(instance, **BUDGET)
    monkeypatch.setattr(links, "MOST_LINKS", 0)
    sparse = agileopt.solve(instance, bound=True, **BUDGET)
    assert sparse.bound <= whole.objective
    assert sparse.objective <= 1.1 * whole.objective


def test_start_is_kept_by_a_search_without_steps():
    instance = plane(200, 30, spare=2)
    first = agileopt.solve(instance, **BUDGET)
    again = agileopt.solve(instance, start=first.solution, runs=1, steps=0, backend="cpu")
    assert again.solution["assignment"] == first.solution["assignment"]
