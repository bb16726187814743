import itertools
import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import agileopt
from tests.helpers import ROOT

WORK = {"runs": 2, "steps": 600}
PAGE = {"distances": [[0, 4, 6], [4, 0, 3], [6, 3, 0]], "prices": [[None, None], [5, None], [7, 2]]}
TPPLIB = """NAME      :
TYPE      : TPP
DIMENSION : 3
EDGE_WEIGHT_TYPE : EUC_2D
NODE_COORD_SECTION :
1 0 0
2 2 2
3 0 7
DEMAND_SECTION :
2
1 1
2 3
OFFER_SECTION :
1 0
2 2  2 4 3 1 5 1
3 1  2 3 9
EOF
"""
# As in TPPLIB's class 6, the matrix comes last, and the header speaks of coordinates that the file does not have.
ONE_WAY_TPPLIB = """NAME      :
TYPE      : TPP
DIMENSION : 3
EDGE_WEIGHT_TYPE : EXPLICIT
EDGE_WEIGHT_FORMAT : FULL_MATRIX
EDGE_DATA_FORMAT : EDGE_LIST
NODE_COORD_TYPE : TWOD_COORDS
DISPLAY_DATA_TYPE : COORD_DISPLAY
DEMAND_SECTION :
2
1 1
2 1
OFFER_SECTION :
1 0
2 1  2 40 1
3 1  1 50 1
EDGE_WEIGHT_SECTION :
    0    9    1
    3    0    9
    9    2    0
EOF
"""


def solve(source, **options):
    return agileopt.solve(agileopt.read("tpp", source, **options), **WORK)


def tiny(seed, kind):
    random = np.random.RandomState(seed)
    count, products = random.randint(2, 8), random.randint(1, 7)
    prices = np.where(
        random.rand(count, products) < 0.5, random.randint(0, 10 ** random.randint(1, 4), (count, products)) / 4, np.inf
    )
    prices[0], prices[random.randint(1, count, products), range(products)] = np.inf, 9
    points = random.randint(0, 5, (count, 2)) * 9
    distances = np.linalg.norm(points[:, None] - points, axis=2) if kind == "plane" else random.rand(count, count) * 60
    distances[random.rand(count, count) < 0.2 * (kind == "gaps")] = np.inf
    return distances, prices


def optimum(distances, prices):
    routes = (route for size in range(1, len(prices)) for route in itertools.permutations(range(1, len(prices)), size))
    return min(distances[[0, *route], [*route, 0]].sum() + prices[list(route)].min(axis=0).sum() for route in routes)


@pytest.mark.slow
@settings(max_examples=150)
@given(st.integers(0, 10**6), st.sampled_from(["plane", "one-way", "gaps"]))
def test_best_gives_the_optimum_and_the_papers_methods_are_sound(seed, kind):
    distances, prices = tiny(seed, kind)
    instance, best = agileopt.read("tpp", {"distances": distances, "prices": prices}), optimum(distances, prices)
    seen = []
    result = agileopt.solve(instance, **WORK, progress=seen.append)
    assert result.objective == (None if math.isinf(best) else pytest.approx(best))
    if kind != "gaps":
        assert seen[-1].objective == pytest.approx(best, rel=1e-5, abs=1e-3)  # the kernels' running totals
        greedy, paper = (
            agileopt.solve(instance, runs=1, steps=30, method=name).objective for name in ("greedy", "paper")
        )
        assert greedy + 1e-4 >= paper >= best - 1e-9


def test_the_papers_search_comes_near_ours():
    instance = agileopt.read("tpp", agileopt.generate("tpp", markets=50, products=50))
    paper, best = (agileopt.solve(instance, runs=2, steps=1500, method=name).objective for name in ("paper", "best"))
    assert best <= paper <= 1.01 * best


def test_a_product_that_nobody_sells_is_named(cli, write):
    outcome = cli(
        "solve", "tpp", write({**PAGE, "prices": [[None, None], [5, None], [7, None]], "products": ["tea", "saffron"]})
    )
    assert outcome.code == 1 and "nobody sells saffron" in outcome.out


@pytest.mark.parametrize(
    ("solution", "objective", "fault"),
    [
        ({"route": [1, 2], "purchases": [1, 2]}, 20, ""),
        ({"route": [2]}, 21, ""),
        ({"route": [1]}, None, "no visited market sells product 1"),
        ({"route": [2], "purchases": [1, 2]}, 19, "is not visited"),
        ({"route": [1, 2], "purchases": [1, 1]}, None, "does not sell it"),
        ({"route": [2, 2]}, 21, "visited 2 times"),
        ({"route": [3]}, None, "markets are 1 to 2"),
    ],
)
def test_the_checker_scores_and_names_faults(solution, objective, fault):
    verdict = agileopt.check(agileopt.read("tpp", PAGE), solution)
    assert (verdict.objective, verdict.feasible) == (objective, not fault) and fault in " ".join(verdict.violations)


def test_tpplib_truncates_distances_and_buys_the_demand(write):
    assert solve(write(TPPLIB)).objective == 2 + 2 + 5 + 3 * 4


def test_an_asymmetric_tpplib_matrix_has_a_row_for_each_start(write):
    result = solve(write(ONE_WAY_TPPLIB))
    assert (result.objective, result.solution["route"]) == (1 + 2 + 3 + 40 + 50, [2, 1])


def test_a_public_instance_gets_its_optimum(public_instances):
    instance = agileopt.read("tpp", public_instances / "tpp" / "EEuclideo.50.50.1.tpp")
    assert agileopt.solve(instance, runs=4, steps=3000).objective == 1856


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (TPPLIB.replace("2 3 9", "2 3 2"), ["line 16", "restricted problem"]),
        (TPPLIB.replace("2 3 9", "2 3"), ["line 16", "three numbers for each offer"]),
        (TPPLIB.replace("2 3 9", "7 3 9"), ["line 16", "product 7"]),
        (TPPLIB.replace("3 1  2 3 9\n", ""), ["OFFER_SECTION", "2 rows for 3"]),
        ({**PAGE, "prices": [[None, None], [5], [7, 2]]}, ["prices[1]", "1 entries"]),
        ({**PAGE, "prices": [[None, None], [5, -1], [7, 2]]}, ["prices[1][1]"]),
        ("name,x,y,tea\ndepot,0,0,\nA,1,1,-2\n", ["row 3", '"tea"', "negative"]),
        ("name,x,y\ndepot,0,0\n", ["no prices"]),
    ],
    ids=range(8),
)
def test_bad_input_is_refused_with_its_place(text, words, cli, write):
    assert cli("solve", "tpp", write(text)).refuses("input.csv", *words)


def test_prices_read_alike_from_rows_columns_and_one_table(write, workbook):
    markets = [["Shop", "x", "y"], ["A", 3, 0], ["Home", 0, 0], ["B", 3, 4]]
    rows = [["Shop", "Item", "Price"], ["a", "Tea", 5], ["B", "tea", 9], ["B", "Rice", 2]]
    columns = [["", "Tea", "Rice"], ["B", 9, 2], ["A", 5, "-"]]
    results = [solve(workbook(Markets=markets, Prices=prices)) for prices in (rows, columns)]
    results.append(solve(write("Shop;x;y;Tea;Rice\nA;3;0;5,00 €;n/a\nHome;0;0;;\nB;3;4;9;2\n")))
    results.append(
        solve(
            {
                "markets": pd.DataFrame(markets[1:], columns=markets[0]),
                "prices": pd.DataFrame(rows[1:], columns=rows[0]),
            }
        )
    )
    assert [(one.objective, sorted(one.solution["route_names"])) for one in results] == [(19, ["A", "B"])] * 4
    listed = solve(workbook(Markets=markets, Prices=rows, List=[["Product", "Quantity"], ["TEA", 2]]), unit_cost=0.5)
    assert (listed.objective, listed.solution["shopping_lists"]) == (13, [[0]])


def test_the_summary_has_a_shopping_list_for_each_market():
    result = solve(ROOT / "examples" / "shopping")
    assert sorted(itertools.chain(*result.solution["shopping_lists"])) == list(range(len(result.solution["purchases"])))
    assert "saffron" in result.summary()
