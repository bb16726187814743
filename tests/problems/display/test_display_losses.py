"""Items that are sold at a loss."""

from itertools import combinations

import numpy as np
import pytest

import agileopt


def shop(margins, attractiveness=None, **rules):
    values = attractiveness or [100, 50, 20, 10][: len(margins)]
    items = [{"margin": margin, "attractiveness": value} for margin, value in zip(margins, values, strict=True)]
    return agileopt.read("display", {"tables": 1, "slots": 2, "items": items, **rules})


def shown(result):
    assert result.feasible, result.violations
    return sorted(result.solution["periods"][0][0])


def best(instance, method="best"):
    return agileopt.solve(instance, runs=2, steps=500, method=method)


@pytest.mark.parametrize("method", ["best", "paper", "greedy"])
@pytest.mark.parametrize(
    ("margins", "rules", "items"),
    [
        ([-5, -3, 4, 9], {}, [0, 1]),
        ([-5, -3, 4, 9], {"min_margin": 0}, [0, 3]),
        ([-5, -3, 4, 9], {"min_margin": 0, "margin_factors": [0]}, [0, 1]),
        ([-5, -3, 4, 9], {"min_margin": 10}, [2, 3]),
        ([-1000, 1001, 1, 1], {"min_margin": 1}, [0, 1]),
        ([-1e15, 0.1, 0.2, 0.1], {"min_margin": 0.3}, [1, 2]),
        ([-0.1, -0.2, 0.3, 0.1], {"min_margin": 0, "slots": 3}, [0, 1, 2]),
        ([-1, 0, 0], {"min_margin": 0}, [1, 2]),
    ],
)
def test_a_loss_counts_against_a_margin_rule_only(margins, rules, items, method):
    assert shown(best(shop(margins, **rules), method)) == items


@pytest.mark.parametrize("seed", range(20))
def test_the_search_finds_the_best_table_that_meets_the_rule(seed):
    random = np.random.default_rng(seed)
    margins, values, least = random.integers(-30, 30, 8), random.integers(1, 99, 8), int(random.choice([0, 1, 25]))
    tables = [list(table) for table in combinations(range(8), 3)]
    optimum = max((values[table].sum() for table in tables if margins[table].sum() >= least), default=None)
    result = best(shop(margins.tolist(), values.tolist(), slots=3, min_margin=least))
    assert (result.objective if result.feasible else None) == optimum


def test_the_checker_names_a_loss_that_breaks_the_rule():
    verdict = agileopt.check(shop([-5, 3, 9], min_margin=0), {"periods": [[[0, 1]]]})
    assert list(verdict.violations) == ["period 1, table 1 has -2 in margin, and needs 0"]


def test_a_certain_loss_is_an_obstacle():
    result = best(shop([-5, -3, 1], min_margin=0, margin_factors=[0, 2]))
    assert "in period 2 the tables can average at most -4" in result.violations[0]


@pytest.mark.parametrize(("rules", "items"), [({}, [0, 3]), ({"min_margin": 0}, [1, 3])])
def test_losses_arrive_live_and_outlast_saving(rules, items, tmp_path):
    session = agileopt.Session(shop([5, 3, 1], **rules))
    session.update(margins={0: -5}, add_items=[{"margin": -2, "attractiveness": 90}])
    session.save(tmp_path / "shop.session")
    assert shown(agileopt.Session.load(tmp_path / "shop.session").solve(runs=2, steps=500)) == items
