"""A quote keeps to the stock that a van has picked up by then."""

import pytest

import agileopt

LINE = {
    "depot": {"x": 0, "y": 0},
    "stores": [{"x": 10, "y": 0, "demand": 1, "stock": {"Lamp": 2}}],
    "customers": [{"x": 12, "y": 0, "order": {"Lamp": 1}}],
}


@pytest.mark.parametrize("rules", [{}, {"departure": 0}])
def test_an_order_comes_after_a_store_with_enough_stock(rules):
    session = agileopt.Session(agileopt.read("ocvrp", LINE | rules), start={"routes": [[1, 2]]}, backend="numpy")
    quote = session.quote({"name": "new", "x": 4, "y": 0, "order": {"Lamp": 1}})
    assert (quote.cost, quote.start, quote.routes) == (0, 20, {"Driver 1": [1, 2, 3]})
    assert "without enough" in session.quote(add_orders=[{"x": 4, "y": 0, "order": {"Lamp": 2}}]).reason


def test_a_quote_in_traffic_is_what_the_order_then_costs():
    session = agileopt.Session(agileopt.read("ocvrp", LINE | {"speed": 2}), start={"routes": [[1, 2]]}, backend="numpy")
    session.update(now=1, travel_times=[[1, 2, 3]])
    order, before = {"x": 12, "y": 5, "order": {"Lamp": 1}}, session.solve(runs=1, steps=3).objective
    quote = session.quote(order)
    session.update(add_orders=[order])
    assert session.solve(runs=1, steps=10).objective == pytest.approx(before + quote.cost)
