"""The example of shared rides keeps its seats and its longest rides."""

import runpy
from itertools import accumulate

import pytest

import agileopt
from tests.helpers import ROOT

EXAMPLE = runpy.run_path(str(ROOT / "examples" / "shared_rides.py"))
Driver, Request = EXAMPLE["Driver"], EXAMPLE["Request"]


def instance_of(drivers, requests):
    return agileopt.read("vrp", EXAMPLE["as_routing"](drivers, requests))


def solve(instance):
    return agileopt.solve(instance, runs=1, steps=60, backend="numpy")


def test_the_examples_plan_shares_rides_within_the_seats_and_the_longest_rides():
    drivers, requests = EXAMPLE["DRIVERS"], EXAMPLE["REQUESTS"]
    plan, most_aboard = solve(instance_of(drivers, requests)).solution, 0
    for row, route, starts in zip(plan["vehicles"], plan["routes"], plan["starts"], strict=True):
        signs = [-1 if node % 2 else 1 for node in route]
        passengers = [sign * requests[node // 2].passengers for sign, node in zip(signs, route, strict=True)]
        assert max(accumulate(passengers)) <= drivers[row].seats
        minute = dict(zip(route, starts, strict=True))
        for pickup in (node for node in route if node % 2 == 0):
            assert (
                0
                < minute[pickup + 1] - minute[pickup] - EXAMPLE["BOARDING_MINUTES"]
                <= requests[pickup // 2].longest_ride
            )
        most_aboard = max(most_aboard, *accumulate(signs))
    assert most_aboard > 1


@pytest.mark.parametrize(("seats", "longest_ride", "fits"), [(3, 22, True), (2, 22, False), (3, 21.9, False)])
def test_the_search_and_the_checker_hold_both_limits_exactly(seats, longest_ride, fits):
    """With the couple's two stops on the way, the long ride takes 20 minutes of driving and 2 of their boarding."""
    requests = [Request("long", (0, 0), (10, 0), 0, 1, longest_ride), Request("couple", (2, 0), (8, 0), 0, 2, 60)]
    instance = instance_of([Driver("driver", (0, 0), (10, 0), 0, seats, longest_detour=0)], requests)
    assert agileopt.check(instance, {"routes": [[0, 2, 3, 1]]}).feasible == fits
    result = solve(instance)
    assert result.feasible and len(result.solution["skipped"]) == (0 if fits else 2)
