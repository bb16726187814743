"""A quote is the cheapest insertion that the checker accepts, and changes nothing."""

from itertools import combinations_with_replacement

import pytest

import agileopt

LINE = {"nodes": [{"x": 0, "y": 0}, {"name": "far", "x": 10, "y": 0, "demand": 4}], "capacity": 5}


def session_of(document, **update):
    session = agileopt.Session(agileopt.read("vrp", document), backend="numpy")
    session.solve(runs=1, steps=2)
    session.update(**update)
    return session


def with_routes(plan, routes):
    rows = dict(zip(plan["vehicle_names"], plan["vehicles"], strict=True))
    whole = dict(zip(plan["vehicle_names"], plan["routes"], strict=True)) | routes
    return {"routes": list(whole.values()), "vehicle_names": list(whole), "vehicles": [rows.get(n, 0) for n in whole]}


def brute_force(instance, plan, nodes, depots):
    routes = dict(zip(plan["vehicle_names"], plan["routes"], strict=True)) | {"Driver 99": []}
    routes |= {f"Driver {one.unit + 1}": [] for one in instance.journeys if f"Driver {one.unit + 1}" not in routes}
    entries = [nodes] + [both for depot in depots if len(nodes) == 1 for both in ([depot, *nodes], [*nodes, depot])]
    verdicts = [
        agileopt.check(instance, with_routes(plan, {name: [*old[:i], new[0], *old[i:j], *new[1:], *old[j:]]}))
        for name, old in routes.items()
        for new in entries
        for i, j in combinations_with_replacement(range(len(old) + 1), 2)
        if (i == j or len(new) == 2) and not (new[-1] in depots and j == len(old))
    ]
    return min((verdict.objective for verdict in verdicts if verdict.feasible), default=None)


@pytest.mark.parametrize("now", [None, 700])
@pytest.mark.parametrize(
    "rules", ["windows", "reloads,loading", "pairs,limits", "pickups,open", "breaks,multiwindows,max_shift"]
)
def test_a_quote_is_the_cheapest_insertion_that_the_checker_accepts(rules, now):
    document = agileopt.generate("vrp", 1, stops=8, route_length=3, rules=rules)
    session = session_of({**document, "cost_per_time": 0.3, "fixed_cost": 400}, now=now)
    saved, before = session.to_dict(), agileopt.check(session.instance, session.plan)
    assert before.feasible
    here, there = {"x": 300, "y": 700}, {"x": 800, "y": 400}
    for order in (
        {"add_stops": [{**here, "demand": 3}]},
        {"add_stops": [{**there, "demand": 25, "latest": 2500}]},
        {"add_stops": [{**there, "pickup": 9, "earliest": 1200}]},
        {"add_stops": [{**here, "latest": 1}]},
        {"add_stops": [here, there], "add_pairs": [[0, 1, 8]]},
    ):
        quote, after = session.quote(**order), agileopt.Session.load(saved, backend="numpy")
        after.update(**order)
        nodes = list(range(9, after.instance.node_count))
        best = brute_force(after.instance, after.plan, nodes, [0] * ("reloads" in rules))
        assert quote.feasible == (best is not None), order
        if quote.feasible:
            verdict = agileopt.check(after.instance, with_routes(after.plan, quote.routes))
            assert verdict.feasible and verdict.objective == pytest.approx(best), order
            assert quote.cost == pytest.approx(best - before.objective), order
    assert session.to_dict() == saved


def test_new_goods_go_on_an_unused_vehicle_once_the_first_has_left():
    stop = {"name": "near", "x": 4, "y": 0, "demand": 1}
    early, late = session_of(LINE).quote(stop), session_of(LINE, now=3).quote(stop)
    assert (early.cost, early.vehicle) == (0, "Driver 1")
    assert (late.cost, late.vehicle, late.start, late.routes) == (8, "Driver 2", 7, {"Driver 2": [2]})


def test_the_stops_of_one_order_share_the_room_that_there_is():
    quote = session_of(LINE).quote(add_stops=[{"x": 4, "y": 0, "demand": 1}] * 2)
    assert quote.cost == 8 and [stop.vehicle for stop in quote.stops] == ["Driver 1", "Driver 2"]


def test_a_vehicle_between_stops_is_quoted_from_where_it_is():
    session = session_of(LINE, now=3, vehicles={"Driver 1": {"at": {"x": 2, "y": 0}}})
    quote = session.quote({"x": 4, "y": 0, "pickup": 1, "latest": 6, "vehicles": [0]})
    assert (quote.cost, quote.start, quote.routes) == (0, 5, {"Driver 1": [2, 1]})


def test_a_late_vehicle_is_made_no_later():
    document = {
        **LINE,
        "nodes": [LINE["nodes"][0], {"x": 5, "y": 0}, {**LINE["nodes"][1], "latest": 12}],
        "vehicles": 1,
    }
    session = agileopt.Session(agileopt.read("vrp", document), start={"routes": [[1, 2]]}, backend="numpy")
    session.update(now=1, vehicles={"Driver 1": {"free_at": 11}})
    assert "later still" in session.quote({"x": 7, "y": 1, "latest": 19}).reason


@pytest.mark.parametrize(
    ("stop", "cause"),
    [
        ({"demand": 1}, "left without"),
        ({"pickup": 6}, "room"),
        ({"latest": 5}, "window"),
        ({"skills": ["a"]}, "skills"),
    ],
)
def test_an_order_that_cannot_be_served_has_a_reason(stop, cause):
    quote = session_of({**LINE, "vehicles": 1}, now=3).quote({"name": "new", "x": 4, "y": 0, **stop})
    assert not quote.feasible and quote.reason.startswith("new cannot be served") and cause in quote.reason


def test_a_quote_needs_a_plan_and_a_well_formed_order():
    with pytest.raises(agileopt.InputError, match="solve the session first"):
        agileopt.Session(agileopt.read("vrp", LINE), backend="numpy").quote({"x": 1, "y": 1})
    for order, cause in ({}, "at least one stop"), ({"now": 3}, "now"), ({"add_stops": [{}]}, 'needs "x" and "y"'):
        with pytest.raises(agileopt.InputError, match=f"^the order.*{cause}"):
            session_of(LINE).quote(**order)
