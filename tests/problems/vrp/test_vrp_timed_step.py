"""The step in a subproblem with times: as plain Python against the plan's exact costs, and compiled in whole solves."""

import numpy as np
import pytest

import agileopt
from agileopt.kernel import NO_MOVE, fork, tolerated_loss
from agileopt.problems.vrp.search import setup as search
from agileopt.problems.vrp.search.kernels import annealing, control, cooperation
from agileopt.problems.vrp.search.kernels.routes import MISSING
from agileopt.problems.vrp.search.subproblem import timed_recreate, timed_step, timing
from agileopt.problems.vrp.search.subproblem.layout import CLOSED, SLOTS, Selection, extract
from agileopt.problems.vrp.search.subproblem.ruin import ruin
from tests.problems.vrp.test_vrp_kernels import Case, assert_matches_recomputation, paths, snapshot
from tests.problems.vrp.test_vrp_teams import every_budget, on_the_globe, solve

STOPS = 45  # enough for a full list of neighbours


def generated(stops, rules="windows", route_length=6):
    return agileopt.generate("vrp", 3, stops=stops, route_length=route_length, rules=rules)


def with_one_way_times(document):
    points = np.array([complex(row["x"], row["y"]) for row in document["nodes"]])
    distances = np.rint(abs(points[:, None] - points))
    durations = np.rint(distances * np.random.RandomState(1).uniform(0.5, 1, distances.shape))
    return document | {"distances": distances.tolist(), "durations": durations.tolist()}


def with_optional_stops(document):
    return document | {"nodes": [row | {"penalty": 150} if at % 3 else row for at, row in enumerate(document["nodes"])]}


def at_one_speed(document):
    return document | {"fleet": [row | {"speed_factor": 1} for row in document["fleet"]]}


DAYS = {
    "one-way times": lambda stops: with_one_way_times(generated(stops)),
    "depots and skills": lambda stops: generated(stops, "windows,depots,skills,max_shift"),
    "open routes": lambda stops: generated(stops, "windows,open") | {"fixed_cost": 300},
    "optional stops": lambda stops: with_optional_stops(generated(stops)),
    "paid time": lambda stops: generated(stops) | {"cost_per_time": 0.5, "service_time": 30},
    "mixed fleet": lambda stops: at_one_speed(generated(stops, "windows,costs")),
    "long routes": lambda stops: generated(stops, "", stops) | {"max_duration": 9000},
}


@pytest.mark.parametrize("day", DAYS)
def test_a_timed_step_changes_the_exact_cost_by_no_more_than_its_threshold(day):
    case, changes = Case(document=DAYS[day](STOPS)), []
    data, run = case.data, case.run
    assert data.timed.applies
    temperature = run.search_state[control.TEMPERATURE] = 2 * int(case.prepared.leg)
    rounding = (SLOTS << data.timed.shift) * (1 + (case.own(control.prices_of)(data, run).rate >> 16))
    for stream in (fork(1, number) for number in range(30)):
        before, plan = case.cost(), snapshot(case.plan)
        run.proposal.claims[0] = 0
        priority = case.own(timed_step.propose)(data, run, run.subproblem, run.times, run.proposal, stream)
        assert snapshot(case.plan) == plan
        if priority != NO_MOVE:
            case.own(cooperation.commit_change)(case.problem, run, run.proposal.words)
            case.own(annealing.update_committed)(case.problem, run, False)
            assert_matches_recomputation(case)
            assert snapshot(case.plan._replace(routes=case.plan.committed)) == snapshot(case.plan)
            changed = {route for route, path in paths(case.routes).items() if plan[0].get(route) != path}
            assert changed <= set(run.proposal.claims[1 : 1 + run.proposal.claims[0]])
            threshold = tolerated_loss(fork(stream, timed_step.THRESHOLD), data.cooling.quantiles, temperature)
            changes.append(case.cost() - before)
            assert changes[-1] <= threshold + rounding and case.routes.totals[MISSING] == 0
    assert len(changes) > 2 and min(changes) < 0 < max(changes)


def test_times_that_insertions_push_apart_are_those_of_a_walk():
    case, compared = Case(document=generated(STOPS) | {"service_time": 30}), 0
    data, problem, subproblem, times = case.data, case.problem, case.run.subproblem, case.run.times
    prices = case.own(control.prices_of)(data, case.run)._replace(rate=control.MAX_RATE)

    def walk():
        case.own(timing.time_segments)(problem, data.timed, case.plan, subproblem, times, extent, prices.rate)

    def figures():
        served = [slot for slot in range(extent.slots) if subproblem.slots.segment[slot] != CLOSED]
        by_slot = [
            [row[slot] for slot in served] for row in (times.slots.ready, times.slots.leave_by, times.slots.elapsed)
        ]
        return by_slot, [list(row[: extent.segments]) for row in times.segments]

    for seed in range(1, 9):
        wanted = Selection(seed, 3, 4, 0, SLOTS, timed_step.UNUSED_VEHICLE_SLOTS, 0, STOPS)
        extent = case.own(extract)(problem, data.metric, case.routes, subproblem, wanted)
        case.own(ruin)(problem, data.metric, subproblem, extent, 3, prices.overload, fork(2, seed))
        timing.copy_windows(data.timed, subproblem, times, extent)
        walk()
        budget = timed_step.RepairBudget(1 << 40, False)
        case.own(timed_recreate.recreate)(data, case.routes, subproblem, times, extent, budget, prices, fork(3, seed))
        pushed = figures()
        walk()
        if not any(times.segments.warp[: extent.segments]):
            assert pushed == figures()
            compared += 1
    assert compared > 5


def test_a_route_that_a_step_opens_keeps_its_fixed_cost_once_it_has_a_number():
    case, opened = Case(document=generated(STOPS, route_length=3) | {"fixed_cost": 100}), 0
    data, problem, subproblem, times = case.data, case.problem, case.run.subproblem, case.run.times
    prices = case.own(control.prices_of)(data, case.run)._replace(rate=control.MAX_RATE, overload=control.MAX_PRICE)

    def price():
        return case.own(timing.time_segments)(problem, data.timed, case.plan, subproblem, times, extent, prices.rate)

    for seed in range(1, STOPS):
        wanted = Selection(seed, 3, 0, 0, SLOTS, timed_step.UNUSED_VEHICLE_SLOTS, 0, STOPS)
        extent = case.own(extract)(problem, data.metric, case.routes, subproblem, wanted)
        case.own(ruin)(problem, data.metric, subproblem, extent, 3, prices.overload, fork(2, seed))
        timing.copy_windows(data.timed, subproblem, times, extent)
        price()
        budget = timed_step.RepairBudget(1 << 40, False)
        case.own(timed_recreate.recreate)(data, case.routes, subproblem, times, extent, budget, prices, fork(3, seed))
        before = price()
        case.own(timed_step.describe)(problem, case.routes, subproblem, extent, seed, case.run.proposal)
        assert price() == before
        opened += subproblem.segments.stops[0] > 0
    assert opened


@every_budget
@pytest.mark.parametrize("day", DAYS)
def test_the_timed_step_keeps_a_true_score_and_improves_on_the_savings(day, budget):
    instance = agileopt.read("vrp", DAYS[day](150))
    assert solve(instance, budget).objective < agileopt.solve(instance, method="greedy").objective


@pytest.mark.parametrize("vary", [dict, on_the_globe])
def test_many_stops_take_the_timed_step_without_a_table(vary, monkeypatch):
    metrics, timed_metric = [], search.timed_metric
    monkeypatch.setattr(search, "timed_metric", lambda *given: metrics.append(timed_metric(*given)) or metrics[-1])
    instance = agileopt.read("vrp", vary(generated(450, "windows,depots")))
    assert solve(instance, "alone").objective < agileopt.solve(instance, method="greedy").objective
    assert len(metrics[0].points) and not len(metrics[0].lengths)


@pytest.mark.parametrize("offset", [0, 1.8e9])
def test_windows_that_are_met_to_the_second_stay_met(offset):
    """Times are rounded in a subproblem, and more so late in an epoch."""
    document = with_one_way_times(generated(60, "")) | {"service_time": 10}
    found = agileopt.solve(agileopt.read("vrp", document), runs=1, steps=3000)
    loose = document | {"nodes": [document["nodes"][0], *(row | {"latest": 1e6} for row in document["nodes"][1:])]}
    starts = agileopt.solve(agileopt.read("vrp", loose), start=found, runs=1, steps=0).solution["starts"]
    for route, times in zip(found.solution["routes"], starts, strict=True):
        for stop, start in zip(route, times, strict=False):
            document["nodes"][stop]["latest"] = offset + start
    result = agileopt.solve(agileopt.read("vrp", document | {"departure": offset}), runs=2, steps=20_000, team_size=1)
    assert result.feasible and result.objective <= 1.01 * found.objective
