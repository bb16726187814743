"""Fleets with absent and extreme limits, in a process of their own, since nothing can interrupt a kernel that hangs."""

import faulthandler
import random
import subprocess
import sys

import pytest

import agileopt
from tests.helpers import ROOT

WATCHDOG_SECONDS = 300  # for one solve, which may have to compile
FLEETS = 150
LIMITS = "capacity", "max_duration", "max_shift", "max_distance", "max_driving_time", "back_by"
BUDGETS = {"runs": 1, "steps": 1500}, {"runs": 4, "steps": 400, "team_size": 4}


def extreme_fleet(seed):
    chance = random.Random(seed)
    rules = chance.choice(["", "", "windows", "pairs", "pickups", "multiwindows", "releases"])
    document = agileopt.generate("vrp", seed, stops=chance.randint(2, 20), route_length=3, rules=rules)
    del document["capacity"]
    limits = chance.sample(LIMITS[1:], chance.choice([0, 0, 2]))

    def vehicle():
        row = {key: chance.choice([None, 1e-9, 1, 900, 4000, 1e9, 1e15]) for key in limits}
        row |= {"capacity": chance.choice([None, 1e-9, 10, 30, 40, 1e15]), "count": chance.choice([None, 1, 1, 2])}
        row |= {"fixed_cost": chance.choice([0, 0, 500, 1e12]), "reloads": chance.random() < 0.1}
        return {key: value for key, value in row.items() if value is not None}

    return document | {"fleet": [vehicle() for _ in range(chance.randint(1, 5))]}


def solve_all():
    for seed in range(FLEETS):
        instance = agileopt.read("vrp", extreme_fleet(seed))
        for budget in BUDGETS:
            print(seed, budget, flush=True)
            faulthandler.dump_traceback_later(WATCHDOG_SECONDS, exit=True)
            result = agileopt.solve(instance, backend="cpu", **budget)
            assert all("served" in violation for violation in result.violations), result.violations


@pytest.mark.slow
def test_random_fleets_with_extreme_limits_end_and_break_no_rule_in_a_real_process():
    code = f"from {__name__} import solve_all; solve_all()"
    done = subprocess.run([sys.executable, "-c", code], cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, (done.stdout[-100:], done.stderr)


def test_bare_routes_are_matched_to_five_hundred_rows_of_one_vehicle():
    count = 500
    nodes = [{"x": 0, "y": 0}, *({"x": 1, "y": 0, "demand": 1} for _ in range(count))]
    instance = agileopt.read("vrp", {"nodes": nodes, "fleet": [{"count": 1, "capacity": 1}] * count})
    verdict = agileopt.check(instance, {"routes": [[stop] for stop in range(1, count + 1)]})
    assert verdict.feasible and verdict.objective == 2 * count


def test_an_open_route_may_end_after_its_depot_has_closed():
    nodes = [{"x": 0, "y": 0, "latest": 5}, {"x": 10, "y": 0}]
    result = agileopt.solve(agileopt.read("vrp", {"nodes": nodes, "open": True}), runs=1, steps=5, backend="numpy")
    assert result.feasible and result.objective == 10
