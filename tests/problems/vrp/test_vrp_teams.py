"""The step in a subproblem, and every rule under changes that are committed side by side."""

import pytest

import agileopt
from agileopt.problems.vrp.search import setup as search

BUDGETS = {
    "alone": {"runs": 1, "steps": 4000},
    "team": {"runs": 64, "steps": 150, "team_size": 64},
    "replicas": {"time_limit": 0.2, "threads": 3, "team_size": 2},
}
every_budget = pytest.mark.parametrize("budget", BUDGETS)


def solve(instance, budget, **options):
    seen = []
    result = agileopt.solve(instance, progress=seen.append, **BUDGETS[budget], **options)
    assert result.feasible and seen[-1].objective == pytest.approx(result.objective, 1e-4)
    return result


def on_the_globe(document):
    nodes = [{"lat": 50 + row.pop("y") / 4000, "lon": row.pop("x") / 4000, **row} for row in document["nodes"]]
    return {**document, "nodes": nodes}


def with_a_limited_fleet(document):
    return {**document, "vehicles": 2 * sum(row.get("demand", 0) for row in document["nodes"]) // document["capacity"]}


def with_stops_in_one_place(document):
    return {**document, "nodes": [{**row, "x": row["x"] // 250, "y": row["y"] // 250} for row in document["nodes"]]}


@every_budget
@pytest.mark.parametrize("vary", [dict, on_the_globe, with_a_limited_fleet, with_stops_in_one_place])
@pytest.mark.parametrize("route_length", [4, 28])
def test_the_planar_step_improves_on_the_savings_and_keeps_a_true_score(route_length, vary, budget, monkeypatch):
    instance = agileopt.read("vrp", vary(agileopt.generate("vrp", 2, stops=200, route_length=route_length)))
    greedy = agileopt.solve(instance, method="greedy").objective
    monkeypatch.setattr(search.annealing, "step", None)
    monkeypatch.setattr(search.cooperation, "propose", None)
    assert solve(instance, budget).objective < greedy


@pytest.mark.parametrize("budget", ["team", "replicas"])
@pytest.mark.parametrize("rules", ["windows", "shift,skips", "pairs,zones", "rewards,open", "backhauls"])
def test_runs_that_share_a_plan_keep_every_rule(rules, budget):
    solve(agileopt.read("vrp", agileopt.generate("vrp", 1, stops=80, route_length=8, rules=rules)), budget)


@every_budget
def test_served_stops_stay_where_they_are(budget):
    document = agileopt.generate("vrp", 1, stops=80, route_length=8)
    served = [route[:2] for route in agileopt.solve(agileopt.read("vrp", document), method="greedy").solution["routes"]]
    routes = solve(agileopt.read("vrp", {**document, "served": served}), budget).solution["routes"]
    assert all(begun in [route[: len(begun)] for route in routes] for begun in served)


@every_budget
def test_a_high_change_price_keeps_every_stop_on_its_vehicle(budget):
    instance = agileopt.read("vrp", agileopt.generate("vrp", 1, stops=80, route_length=8))
    start = agileopt.solve(instance, method="greedy")
    routes = agileopt.solve(instance, start=start, change_price=1e5, **BUDGETS[budget]).solution["routes"]
    assert sorted(map(sorted, routes)) == sorted(map(sorted, start.solution["routes"]))
