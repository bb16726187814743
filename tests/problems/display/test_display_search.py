import itertools
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import agileopt


def layouts(document, factor):
    """Yield the items shown and the sum of affinities of each layout of one period that keeps to the rules."""
    items, affinity = document["items"], np.array(document["affinity"])
    collections = {item["collection"] for item in items}

    def allowed(table):
        chosen = [items[index] for index in table]
        return (
            all(
                sum(item["collection"] == name for item in chosen) >= document["min_per_collection"]
                for name in collections
            )
            and sum(item["price"] >= document["expensive_from"] for item in chosen) >= document["min_expensive"]
            and factor * sum(item["margin"] for item in chosen) >= document["min_margin"]
        )

    tables = filter(allowed, itertools.combinations(range(len(items)), document["slots"]))
    for layout in itertools.combinations(tables, document["tables"]):
        shown = {item for table in layout for item in table}
        if len(shown) == document["tables"] * document["slots"]:
            yield frozenset(shown), sum(affinity[pair] for table in layout for pair in itertools.combinations(table, 2))


def brute_force(document):
    options = [
        dict(sorted(layouts(document, factor), key=lambda layout: layout[1])) for factor in document["margin_factors"]
    ]

    def best_from(period, values):
        if period == len(options):
            return 0
        totals = [-math.inf]
        for shown, affinity in options[period].items():
            later = [
                max(document["floor"], value * (1 - document["decay"]))
                if item in shown
                else min(document["ceiling"], value * (1 + document["recovery"]))
                for item, value in enumerate(values)
            ]
            totals.append(affinity + sum(values[item] for item in shown) + best_from(period + 1, later))
        return max(totals)

    return best_from(0, [item["attractiveness"] for item in document["items"]])


def tiny_instance(seed):
    random = np.random.RandomState(seed)
    count, tables, slots = [(5, 1, 2), (6, 1, 3), (4, 2, 2), (6, 2, 2), (7, 2, 3), (6, 3, 2), (4, 2, 1)][seed % 7]
    scale = random.choice([1, 1, 1e-5, 1e7])
    upper = np.triu(random.randint(-30, 31, (count, count)), 1) * scale
    return {
        "tables": tables,
        "slots": slots,
        "min_per_collection": int(random.rand() < 0.4),
        "min_expensive": int(random.rand() < 0.4),
        "expensive_from": 2,
        "min_margin": int(random.choice([0, 3, 4])) * slots,
        "margin_factors": random.choice([1, 0.75], 3).tolist(),
        "decay": random.choice([0.1, 0.5, 1]),
        "recovery": random.choice([0, 0.03, 0.6]),
        "floor": random.choice([0, 25]) * scale,
        "ceiling": random.choice([70, 150]) * scale,
        "items": [
            {
                "collection": "ab"[random.randint(2)],
                "price": random.randint(5),
                "margin": random.randint(1, 11),
                "attractiveness": random.randint(101) * scale,
            }
            for _ in range(count)
        ],
        "affinity": (upper + upper.T).tolist(),
    }


def as_pairs(document):
    pairs = [[row, column, value] for (row, column), value in np.ndenumerate(document["affinity"]) if row < column]
    return {**document, "affinity": None, "pairs": pairs}


@pytest.mark.slow
def test_optima_over_the_whole_horizon_match_brute_force():
    feasible = 0
    for seed in range(210):
        document = tiny_instance(seed)
        optimum = brute_force(document)
        feasible += optimum > -math.inf
        instance = agileopt.read("display", as_pairs(document) if seed % 2 else document)
        result = agileopt.solve(instance, runs=4, steps=3000)
        assert (result.objective if result.feasible else -math.inf) == pytest.approx(optimum, rel=1e-6), seed
        for method in "greedy", "paper":
            assert agileopt.solve(instance, runs=2, method=method).feasible == result.feasible, seed
    assert 80 < feasible < 200


def test_the_best_first_period_is_not_the_greedy_one():
    """Showing the better item first wears it out; kept back, it grows."""
    items = [{"attractiveness": 100}, {"attractiveness": 90}]
    instance = agileopt.read(
        "display", {"tables": 1, "slots": 1, "periods": 2, "decay": 0.9, "recovery": 0.5, "items": items}
    )
    greedy, best = agileopt.solve(instance, method="greedy"), agileopt.solve(instance, runs=1, steps=100)
    assert (greedy.solution["periods"], greedy.objective) == ([[[0]], [[1]]], 235)
    assert (best.solution["periods"], best.objective) == ([[[1]], [[0]]], 240)


@settings(max_examples=60)
@given(
    st.lists(st.integers(1, 999), min_size=3, max_size=3),
    st.sampled_from([1e-7, 0.01, 1e9]),
    st.sampled_from([0.7, 0.9, 1.1]),
    st.booleans(),
)
def test_rounding_neither_passes_a_margin_just_short_nor_refuses_an_exact_one(cents, unit, factor, short):
    """The attractive items earn the least margin exactly, or a hair less; a dull one earns plenty."""
    items = [{"margin": amount * unit, "attractiveness": 50 / 3} for amount in cents] + [
        {"margin": 5000 * unit, "attractiveness": 0}
    ]
    least = sum(cents) * unit * factor * (1 + 2e-9 * short)
    instance = agileopt.read(
        "display", {"tables": 1, "slots": 3, "min_margin": least, "margin_factors": [factor], "items": items}
    )
    for method in "best", "paper":
        result = agileopt.solve(instance, runs=2, steps=50, method=method)
        assert result.feasible and (3 in result.solution["periods"][0][0]) == short


@pytest.mark.parametrize("method", ["best", "paper", "greedy"])
@pytest.mark.parametrize("seed", range(4))
def test_tight_rules_still_get_a_feasible_plan(method, seed):
    """Each of five planted tables just meets every rule, and no other item can help with any."""
    random, document = np.random.RandomState(seed), agileopt.generate("display", seed, items=300, tables=5, periods=4)
    for item in document["items"]:
        item.update(collection="a", price=10, margin=1)
    for table in random.permutation(300)[:50].reshape(5, 10):
        margins = random.dirichlet([5] * 10) * 402 / 0.9
        for item, collection, price, margin in zip(
            table, "aaaabbccdd", random.permutation([80, 20] * 5), margins, strict=True
        ):
            document["items"][item].update(collection=collection, price=price, margin=margin, attractiveness=10)
    assert agileopt.solve(agileopt.read("display", document, min_margin=400), runs=2, steps=200, method=method).feasible


def test_sparse_affinities_give_the_matrixs_plan_and_stay_sparse():
    document = agileopt.generate("display", items=70, periods=3)
    dense, sparse = (
        agileopt.solve(agileopt.read("display", form), runs=2, steps=200) for form in (document, as_pairs(document))
    )
    assert (dense.solution, dense.objective) == (sparse.solution, sparse.objective)
    assert agileopt.read("display", agileopt.generate("display", items=20_000, pairs=2)).affinity.values.size <= 40_000


def test_never_together_written_as_a_huge_number_is_obeyed_without_losing_small_ones():
    items = [{"attractiveness": value} for value in (10, 10, 1.001, 1.002, 1)]
    instance = agileopt.read(
        "display", {"tables": 1, "slots": 2, "items": items, "pairs": [[0, 1, -1e15], [1, 3, 0.001]]}
    )
    assert agileopt.solve(instance, runs=2, steps=200).solution["periods"] == [[[1, 3]]]


def test_the_methods_rank_as_they_should():
    instance = agileopt.read("display", agileopt.generate("display"))
    greedy = agileopt.solve(instance, method="greedy").objective
    grasp, ils = (
        agileopt.solve(instance, runs=4, steps=30, method="paper", ils=ils).objective for ils in (False, True)
    )
    assert greedy <= grasp < ils < agileopt.solve(instance, runs=2, steps=1000).objective


def test_a_start_of_another_shape_is_repaired():
    instance = agileopt.read("display", agileopt.generate("display"))
    start = {"periods": [[[*range(15)], [0, 1, 1, 999], [], [7]], [[5]]]}
    assert agileopt.solve(instance, runs=1, steps=0, start=start).feasible
