import itertools
import math
from decimal import Decimal, localcontext
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import Bounds, LinearConstraint, milp

import agileopt
from agileopt.problems.shelf import knapsack
from agileopt.problems.shelf.ordering import tabulate
from tests.helpers import ROOT

WORKED = {
    "area": 0.028,
    "price": 5.03,
    "cost": 2.46,
    "holding_cost": 0.19,
    "discount_price": 1.23,
    "order_cost": 34.3,
    "scale": 28.53,
    "elasticity": 0.1532,
    "decay": 0.06,
    "min_facings": 1,
    "max_facings": 12,
    "life": 7,
}


def shelf(space, *changes):
    return agileopt.read(
        "shelf", {"space": space, "shelf_cost": 5, "items": [{**WORKED, **change} for change in changes]}
    )


def by_the_paper(item, s, q, r, number=float):
    """The printed formulas, as they stand. Returns the cycle and the profit."""
    it = {key: number(value) for key, value in item.items()}
    alpha, beta, sigma, (s, q, r) = it["scale"], it["elasticity"], it["decay"], map(number, (s, q, r))
    log, exp = (math.log, math.exp) if number is float else (Decimal.ln, Decimal.exp)
    rate, k = alpha * s**beta, (q - beta * (q - s)) * s**-beta - alpha * (1 - beta) / sigma
    if (left := (r ** (1 - beta) - k) * sigma / (alpha * (1 - beta))) <= 0:
        return math.inf, None
    t1, cycle = -log(1 - sigma * (q - s) / rate) / sigma, -log(left) / sigma
    held = (q - rate / sigma) * t1 + (1 - exp(-sigma * t1)) * rate / sigma**2 + (s + r) * (cycle - t1) / 2
    income = (
        it["price"] * (q - r) + it["discount_price"] * r - it["cost"] * q - it["order_cost"] - it["holding_cost"] * held
    )
    return cycle, income / cycle - 5 * s * it["area"]


def test_the_worked_item():
    instance = shelf(0.06, {})
    result = agileopt.solve(instance)
    assert {"facings": 2, "order": 81, "surplus": 0}.items() <= result.solution["items"][0].items()
    assert result.bound == result.objective == pytest.approx(54.711, abs=5e-4)
    printed = {2: -391.298, 46: 50.322, 68: 54.319, 79: 54.706, 85: 54.672, 91: 54.509, 180: 45.440}
    found = {order: agileopt.check(instance, {"items": [{"facings": 2, "order": order}]}) for order in [*printed, 181]}
    for order, profit in printed.items():
        # The paper's closed forms give 45.4415 for the last.
        assert found[order].objective == pytest.approx(profit, abs=2e-3 if order == 180 else 6e-4)
    assert found[180].feasible and not found[181].feasible


@pytest.mark.slow
@settings(max_examples=120)
@given(st.integers(0, 10**6))
def test_the_optimum_is_that_of_brute_force(seed):
    """Some items lose money, some pay for a surplus, and some cannot sell in time."""
    random, items = np.random.RandomState(seed), []
    for _ in range(random.randint(1, 5)):
        ranges = {
            "price": 9,
            "cost": 5,
            "holding_cost": 2,
            "discount_price": 5,
            "order_cost": 30,
            "scale": 9,
            "life": 7,
        }
        item = {key: random.uniform(0.02, 1) * most for key, most in ranges.items()}
        item.update(area=random.uniform(0.01, 0.1), elasticity=random.uniform(0, 0.9), decay=random.uniform(0.01, 0.5))
        items.append({**item, "min_facings": random.randint(1, 3), "max_facings": random.randint(2, 6)})
    space, tables = random.uniform(0.1, 0.2) * len(items), []
    for item in items:
        orders = itertools.product(range(item["min_facings"], item["max_facings"] + 1), range(1, 280), range(6))
        scored = ((s, *by_the_paper(item, s, q, r)) for s, q, r in orders if r <= s <= q and r < q)
        tables.append(dict(sorted((s, profit) for s, cycle, profit in scored if cycle <= item["life"])))
    totals = [
        sum(table[s] for table, s in zip(tables, plan, strict=True))
        for plan in itertools.product(*tables)
        if np.dot(plan, [item["area"] for item in items]) <= space
    ]
    result = agileopt.solve(shelf(space, *items))
    assert result.objective == result.bound == (pytest.approx(max(totals), rel=1e-9) if totals else None)


@pytest.mark.slow
@pytest.mark.parametrize(("items", "seed"), [(64, 0), (64, 1), (150, 2), (150, 3)])
def test_the_optimum_is_that_of_highs_and_the_heuristics_come_near(items, seed):
    document = agileopt.generate("shelf", seed, items=items)
    for item in document["items"] if seed % 2 else ():
        item["area"] *= math.pi / 3
    instance = agileopt.read("shelf", document)
    choices, _ = tabulate(instance)
    one_each = LinearConstraint(choices.item == np.arange(items)[:, None], 1, 1)
    fits = LinearConstraint(1e4 * instance.items.area[choices.item] * choices.facings, ub=1e4 * instance.space)
    best = -milp(
        -choices.profit, constraints=[one_each, fits], integrality=1, bounds=Bounds(0, 1), options={"mip_rel_gap": 0}
    ).fun
    exact, greedy, paper = (agileopt.solve(instance, runs=5, method=method) for method in ("best", "greedy", "paper"))
    assert exact.bound == exact.objective == pytest.approx(best, rel=1e-10)
    for result in greedy, paper:
        assert result.feasible and 0.99 * best < result.objective <= exact.objective + 1e-9 and result.bound is None


@pytest.mark.parametrize(
    ("area", "space", "facings"),
    [
        (0.1, 0.3, 3),
        (0.1, 0.7 + 0.1, 8),
        (0.1, 0.29999999999, 2),
        (1 / 3, 1, 3),
        (1 / 3 + 1e-11, 1, 2),
        (math.pi, 4 * math.pi, 4),
    ],
)
def test_no_rounding_overfills_the_shelf_or_leaves_a_fitting_facing_out(area, space, facings):
    result = agileopt.solve(shelf(space, {"area": area, "price": 500}))
    assert result.solution["items"][0]["facings"] == facings
    assert facings * Fraction(area) <= Fraction(space) * (1 + Fraction(1, 10**12))


@pytest.mark.parametrize("decay", [0, 1e-300, 1e-12, 1e-7, 1e-4, 1e-3])
@pytest.mark.parametrize("elasticity", [0, 1e-12, 0.3, 0.9])
def test_decay_and_elasticity_near_their_ends_stay_accurate(decay, elasticity):
    item = {**WORKED, "decay": decay, "elasticity": elasticity}
    result = agileopt.solve(shelf(0.1, item))
    plan, close = result.solution["items"][0], {**item, "decay": max(decay, 1e-30)}
    with localcontext(prec=120):
        below, exact, above = (
            by_the_paper(close, plan["facings"], plan["order"] + more, plan["surplus"], Decimal)[1]
            for more in (-1, 0, 1)
        )
    assert below < exact > above and [result.objective, plan["profit"]] == [pytest.approx(float(exact), rel=1e-11)] * 2


def test_a_proof_that_is_cut_short_gives_a_true_bound(monkeypatch):
    instance = agileopt.read("shelf", agileopt.generate("shelf"))
    exact = agileopt.solve(instance)
    monkeypatch.setattr(knapsack, "UNINTERRUPTED_STATES", 0)
    early = agileopt.solve(instance, time_limit=0)
    assert early.feasible and early.objective <= exact.objective < early.bound and "cut short" in early.notes[0]


def test_an_item_that_may_be_left_off_is_if_it_loses_money():
    result = agileopt.solve(shelf(1, {"min_facings": 0, "price": 1}, {"min_facings": 0}))
    assert [item["facings"] for item in result.solution["items"]] == [0, 12] and result.feasible


@pytest.mark.parametrize(
    ("space", "change", "cause"),
    [(0.02, {}, "least facings take 0.028"), (1, {"name": "kale", "life": 1e-4}, "kale cannot sell")],
)
def test_an_impossible_shelf_says_why(space, change, cause):
    assert cause in agileopt.solve(shelf(space, change)).violations[0]


@pytest.mark.parametrize(
    ("decision", "fault"),
    [
        ((3, 50, 0), "facings take 0.084"),
        ((2, 1, 0), "must rise"),
        ((2, 9, 3), "must rise"),
        ((0, 0, 0), "not 1 to 12"),
    ],
)
def test_the_checker_names_each_broken_rule(decision, fault):
    solution = {"items": [dict(zip(("facings", "order", "surplus"), decision, strict=True))]}
    assert fault in agileopt.check(shelf(0.06, {}), solution).violations[0]


def test_a_table_reads_as_the_json_does_and_its_faults_have_places(cli, write):
    header = "Product," + ",".join(key.replace("_", " ").title() for key in WORKED)
    table = f"{header}\nKale,{','.join(map(str, WORKED.values()))}\n"
    solved = cli("solve", "shelf", write(table), "--space", 0.06, "--shelf-cost", 5, "--json").json
    assert (
        solved["objective"] == agileopt.solve(shelf(0.06, {})).objective
        and solved["solution"]["items"][0]["name"] == "Kale"
    )
    assert cli("solve", "shelf", write(table)).refuses("--space")
    assert cli("solve", "shelf", write(table.replace("0.1532", "1"))).refuses("row 2", '"Elasticity"', "below 1")
    assert cli("solve", "shelf", write(table.replace(",1,12,", ",13,12,")), "--space", 1).refuses("Kale", "min_facings")
    assert "this solution is optimal" in cli("solve", "shelf", ROOT / "examples" / "produce").out


def test_the_checker_counts_one_facing_and_one_item_in_the_singular():
    solution = {"items": [{"facings": 1, "order": 50}]}
    assert agileopt.check(shelf(1, {"min_facings": 2}), solution).violations == ["item 0 has 1 facing, not 2 to 12"]
    assert agileopt.check(shelf(1, {}, {}), solution).violations == ["the solution has 1 item, and the instance 2"]
