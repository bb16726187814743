"""Capacities, reach, penalties and objectives: against HiGHS on small cases, and as a user meets them."""

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp

import agileopt
from agileopt.problems.uflp.first import first_solution

WORK = {"runs": 4, "steps": 2000}
RULES = ("capacities", "loads", "max_distance", "penalties", "open_exactly", "fixed", "gaps", "cover", "center")
LINE = {
    "facilities": [{"name": name, "x": x, "y": 0, "cost": 10} for name, x in zip("ABC", (0, 4, 10), strict=True)],
    "customers": [{"name": name, "x": x, "y": 0, "demand": 2} for name, x in zip("pqrs", (0, 1, 4, 11), strict=True)],
}


def solved(document, **options):
    return agileopt.solve(agileopt.read("uflp", document, **options), **WORK)


def random_case(seed, rules):
    random = np.random.RandomState(seed)
    sites, count = random.randint(4, 8), random.randint(6, 14)
    facilities = [{"x": x, "y": y, "cost": 2 * cost} for x, y, cost in random.randint(0, 100, (sites, 3)).tolist()]
    customers = [{"x": x, "y": y, "demand": size // 12} for x, y, size in random.randint(0, 100, (count, 3)).tolist()]
    case = {"facilities": facilities, "customers": customers}
    if "gaps" in rules:
        case["costs"] = [
            [None if cost % 5 == 0 else cost for cost in row] for row in random.randint(1, 90, (count, sites)).tolist()
        ]
    if "loads" in rules:
        case["loads"] = (random.randint(1, 80, count) / 10).tolist()
    if {"capacities", "loads"} & rules:
        case["capacities"] = random.randint(count, 3 * count, sites).tolist()
    if {"max_distance", "cover"} & rules:
        case["max_distance"] = random.randint(20, 45) if "cover" in rules else random.randint(45, 75)
    if {"open_exactly", "cover", "center"} & rules:
        case["open_exactly"] = random.randint(2, 4)
    if {"cover", "center"} & rules:
        case["objective"] = "cover" if "cover" in rules else "center"
    elif "penalties" in rules:
        case["penalties"] = [None if price % 4 == 0 else price for price in random.randint(0, 250, count).tolist()]
    if "fixed" in rules:
        facilities[0]["fixed"], facilities[1]["fixed"] = "open", "closed"
    return case


def optimum(instance):
    """The textbook model, over: open[j], serves[i, j], unserved[i], and the longest distance."""
    sites, count, goal = instance.facility_count, instance.customer_count, instance.objective
    rates = instance.costs
    if rates is None:
        rates = instance.customer_places.distance_matrix(instance.facility_places)
    allowed = np.isfinite(rates) & (rates <= (instance.max_distance or np.inf))
    rates = np.where(allowed, rates, 0)
    prices = np.full(count, np.inf) if instance.penalties is None else instance.penalties
    prices = instance.demands if goal == "cover" else prices
    optional = np.isfinite(prices)
    columns = np.eye(sites + count * sites + count + 1)
    opens, serves, unserved, longest = np.split(columns, np.cumsum([sites, count * sites, count]))
    serves = serves.reshape(count, sites, -1)
    rows = [
        LinearConstraint(serves.sum(axis=1) + unserved, 1, 1),
        LinearConstraint((serves - opens).reshape(count * sites, -1), ub=0),
        LinearConstraint((serves * rates[..., None]).sum(axis=1) - longest, ub=0),
    ]
    if instance.capacities is not None:
        rows.append(LinearConstraint(np.tensordot(instance.loads, serves, 1), ub=instance.capacities))
    if instance.open_exactly:
        rows.append(LinearConstraint(opens.sum(axis=0), instance.open_exactly, instance.open_exactly))
    costs = longest[0] if goal == "center" else np.where(optional, prices, 0) @ unserved
    if goal == "cost":
        costs += instance.opening_costs @ opens + np.tensordot(rates * instance.demands[:, None], serves, 2)
    upper = np.concatenate([~instance.fixed_closed, allowed.ravel(), optional, [np.inf]])
    bounds = Bounds(instance.fixed_open @ opens, upper)
    found = milp(costs, constraints=rows, bounds=bounds, integrality=1 - longest[0], options={"mip_rel_gap": 0})
    return None if not found.success else instance.demands.sum() - found.fun if goal == "cover" else found.fun


def assert_optimal(seed, rules):
    instance = agileopt.read("uflp", random_case(seed, rules))
    best, result = optimum(instance), agileopt.solve(instance, bound=True, **WORK)
    assert result.feasible == (best is not None), result.violations
    if best is not None:
        assert result.objective == pytest.approx(best, abs=1e-4)
        assert (best - result.bound) * (-1 if instance.objective == "cover" else 1) >= -1e-4


@pytest.mark.slow
@pytest.mark.parametrize("rule", RULES)
def test_each_rule_gives_the_optimum(rule):
    for seed in range(3):
        assert_optimal(seed, {rule})


@pytest.mark.parametrize("seed", range(24))
def test_rules_combine(seed):
    random = np.random.RandomState(seed)
    assert_optimal(seed, {rule for rule in RULES if random.rand() < (0.2 if rule in ("cover", "center") else 0.45)})


@pytest.mark.parametrize("rule", RULES)
def test_the_quick_first_solution_keeps_each_rule(rule):
    instance = agileopt.read("uflp", random_case(0, {rule}))
    assert agileopt.check(instance, first_solution(instance)).feasible == (optimum(instance) is not None)


def test_a_solution_names_the_unserved_and_the_loads():
    result = solved({**LINE, "capacities": 4, "penalties": [None, None, 9, 5]})
    assert result.objective == 10 + 2 + 9 + 5
    assert result.solution == {
        "open": [0],
        "open_names": ["A"],
        "assignment": [0, 0, None, None],
        "unserved": [2, 3],
        "loads": [4],
    }


@pytest.mark.parametrize("capacities", [None, 4])
def test_nothing_opens_where_penalties_cost_less(capacities):
    result = solved({**LINE, "capacities": capacities, "penalties": 1})
    assert (result.objective, result.solution["open"]) == (4, [])


def test_check_names_each_broken_rule():
    instance = agileopt.read("uflp", {**LINE, "capacities": 4, "max_distance": 3})
    for gap in None, -1:
        assert agileopt.check(instance, {"open": [0], "assignment": [0, 0, 0, gap]}).violations == [
            "r is 4 from A, past the limit of 3",
            "s is not served",
            "A has a load of 6, past its capacity of 4",
        ]


@pytest.mark.parametrize(
    ("rules", "reason"),
    [
        ({"capacities": 2.5}, "too little capacity: the customers need 8, and all facilities that may open hold 7.5"),
        ({"capacities": 3, "open_exactly": 2}, "with 2 open, the facilities hold at most 6"),
        ({"capacities": 8, "loads": [1, 9, 1, 1]}, "q is larger than any facility: its load is 9"),
        ({"capacities": [8, 8, 1], "max_distance": 2}, "s is larger than any facility that can serve it"),
        ({"max_distance": 0.5}, "q is out of every facility's reach: the nearest, A, is 1 away"),
    ],
)
def test_an_impossible_instance_says_why(rules, reason):
    result = solved({**LINE, **rules})
    assert not result.feasible and reason in result.violations[0]


@pytest.mark.parametrize("method", ["paper", "greedy"])
def test_the_papers_methods_refuse_rules_that_they_cannot_keep(method):
    with pytest.raises(agileopt.InputError, match="cannot keep capacities"):
        agileopt.solve(agileopt.read("uflp", LINE, capacity=4), method=method, runs=1)
    assert agileopt.solve(agileopt.read("uflp", LINE, capacity=8), method=method, runs=1).feasible


@pytest.mark.parametrize("counts", ["1:3", range(1, 4), (1, 3)])
def test_a_range_solves_each_count_and_returns_the_best(counts):
    result = solved(LINE, facilities=counts, capacity=6)
    rows = [(row["facilities"], row["objective"]) for row in result.solution["counts"]]
    assert rows == [(1, None), (2, 32), (3, 34)] and result.objective == 32


def test_of_counts_that_cover_alike_the_least_is_returned():
    result = solved(LINE, facilities="1:9", objective="cover", max_distance=4)
    assert [row["objective"] for row in result.solution["counts"]] == [6, 8, 8]
    assert len(result.solution["open"]) == 2 and "Only 3 facilities may open" in result.warnings[0]


def test_reports_show_counts_use_of_capacity_and_the_unserved(write, cli, tmp_path):
    path = write({**LINE, "capacities": 2, "penalties": 11})
    for suffix in "html", "csv", "xlsx", "svg", "geojson", "sol":
        arguments = "--facilities", "1:2", "--runs", 2, "--steps", 500, "--out", tmp_path / f"plan.{suffix}"
        assert cli("solve", "uflp", path, *arguments).code == 0
    page = (tmp_path / "plan.html").read_text(encoding="utf-8")
    assert all(words in page for words in ("Counts", "Used (%)", "Unserved customers"))
    assert cli("check", "uflp", path, tmp_path / "plan.sol", "--json").json["objective"] == 42


def test_a_session_changes_the_rules_and_keeps_them_when_saved():
    session = agileopt.Session(agileopt.read("uflp", LINE))
    session.update(capacities={"A": 2, "B": 2}, penalties={"s": 1}, max_distance=6, loads={"p": 1, "q": 1})
    assert session.solve(**WORK).objective == 20 + 2 + 1
    session.update(remove_customers=["p"], add_customers=[{"x": 4, "y": 0, "load": 3, "penalty": 7}])
    assert session.plan["assignment"] == [0, 1, -1, -1]
    resumed = agileopt.Session.load(session.to_dict())
    assert resumed.to_dict() == session.to_dict()
    assert resumed.solve(**WORK).objective == pytest.approx(optimum(resumed.instance))
    resumed.update(capacities=[None] * 3, max_distance=None)
    assert resumed.solve(**WORK).objective == 10 + 3 + 1 + 3


def test_a_change_price_keeps_a_capacitated_plan():
    instance = agileopt.read("uflp", LINE, capacity=6)
    assert agileopt.solve(instance, start={"open": [0, 1]}, change_price=100, **WORK).solution["open"] == [0, 1]
    assert agileopt.solve(instance, start={"open": [0, 1]}, change_price=0.1, **WORK).objective == 32
