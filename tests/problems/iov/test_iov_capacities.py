import numpy as np
import pytest

import agileopt
from agileopt.problems.iov.problem import PROBLEM
from tests.problems.iov.highs import by_highs

WORK = {"runs": 2, "steps": 200}
PAIR = {"opening_costs": [10, 12], "costs": [[1, 4], [2, 3]], "demands": [[3, 0], [3, 2], [0, 0]]}
TRACE = "time,vehicle,x,y\n0,a,0,0\n0,b,100,0\n0,c,200,0\n300,a,0,0\n"


def solve(source, solving=(), **options):
    return agileopt.solve(agileopt.read("iov", source, **options), **{**WORK, **dict(solving)})


def units_on(result):
    return [period["open"] for period in result.solution["periods"]]


def random_case(seed):
    random = np.random.RandomState(seed)
    units, customers, periods = random.randint(3, 7), random.randint(4, 10), random.randint(1, 6)
    demands = random.randint(0, 7, (periods, customers)) * (random.rand(periods, 1) < 0.85)
    costs = np.where(random.rand(customers, units) < 0.1, None, random.randint(0, 15, (customers, units)))
    capacities = random.randint(5, 10 * customers // units + 6, (units, periods if seed % 2 else 1))
    return {
        "opening_costs": random.randint(0, 150, units).tolist(),
        "facilities": [{"fixed": random.choice([None] * 12 + ["open", "closed"])} for _ in range(units)],
        "costs": costs.tolist(),
        "demands": demands.tolist(),
        "capacities": np.broadcast_to(capacities, (units, periods)).tolist(),
        "keep_factor": [0, 0.2, 0.5, 0.8, 1][seed % 5],
        "on_before": np.flatnonzero(random.rand(units) < 0.2).tolist(),
    }


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(30))
def test_the_horizon_with_capacities_is_within_half_a_percent_of_highs(seed):
    document = random_case(seed)
    result, exact = solve(document, {"runs": 1, "steps": 1000}), by_highs(document)
    assert result.feasible == exact.success
    assert not result.feasible or exact.fun - 1e-6 <= result.objective <= 1.005 * exact.fun


@pytest.mark.parametrize(
    "given",
    [
        {"capacities": 4},
        {"capacities": [4, None]},
        {"capacities": [[None, 4, 0], 2]},
        {"facilities": [{"capacity": [3, 3, 3]}, {}]},
    ],
)
def test_capacities_hold_in_each_of_their_forms(given):
    result = solve({**PAIR, **given})
    assert (result.objective, units_on(result), result.warnings) == (39, [[0], [0, 1], []], ())


def test_check_names_the_period_and_the_unit_that_is_overloaded():
    verdict = agileopt.check(agileopt.read("iov", PAIR, capacity=4), solve(PAIR))
    assert verdict.violations == ["period 2: facility 0 has a load of 5, past its capacity of 4"]


def test_a_column_or_the_option_limits_the_vehicles_of_a_unit(write):
    trace, units = (
        write(TRACE),
        write("name,x,y,energy,capacity\nA,0,0,50,2\nB,100,0,60,1\nC,200,0,500,\n", "units.csv"),
    )
    result = solve(trace, units=units)
    assert (units_on(result), result.warnings) == ([[0, 1], [0]], ())
    sheet = PROBLEM.report(agileopt.read("iov", trace, units=units), result.solution).sheets[1]
    assert [row[-3:] for row in sheet.rows] == [[2, 2, 100], [1, 1, 100], [1, 2, 50]]
    result = solve(trace, units=units, capacity=3)
    assert (units_on(result), result.warnings) == ([[0], [0]], ())


def test_a_capacity_that_is_not_in_vehicles_is_warned_of(write):
    units = write("name,x,y,energy,Capacity (Mb/s)\nA,0,0,50,20\n", "units.csv")
    assert "vehicles" in " ".join(agileopt.read("iov", write(TRACE), units=units).warnings)


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"capacities": [1]}, "1 entries for 2 units"),
        ({"capacities": [1, [1, 2]]}, r"capacities\[1\]: has 2 entries for 3 periods"),
        ({"capacities": -1}, "capacities"),
        ({"capacities": 1, "facilities": [{"capacity": 1}, {}]}, "keep one"),
        *(
            ({key: 1}, f'unknown key "{key}"')
            for key in ("loads", "penalties", "max_distance", "objective", "capacitated")
        ),
        *(({"customers": [{key: 1}, {}]}, f'unknown key "{key}"') for key in ("load", "penalty")),
    ],
)
def test_a_bad_capacity_or_a_rule_of_facility_location_is_refused(given, words):
    with pytest.raises(agileopt.InputError, match=words):
        agileopt.read("iov", {**PAIR, **given})


@pytest.mark.parametrize(
    "change",
    [
        {"loads": [1, 1]},
        {"penalties": [1, 1]},
        {"max_distance": 1},
        {"add_customers": [{"costs": [1, 1], "penalty": 1}]},
    ],
)
def test_an_update_with_a_rule_of_facility_location_is_refused(change):
    with pytest.raises(agileopt.InputError, match="unknown key"):
        agileopt.Session(agileopt.read("iov", PAIR)).update(**change)


@pytest.mark.parametrize(
    ("given", "options", "words"),
    [
        ({"capacities": [3, 1]}, {}, "period 2: the demand is 5, and the units in service have a capacity of 4"),
        ({"capacities": [2, 9], "costs": [[1, None], [2, 3]]}, {}, "period 1: customer 0 has a demand of 3"),
        ({"capacities": [4, 1]}, {}, "period 2: facility"),
        ({"capacities": 4}, {"policy": "one"}, "none has the capacity"),
    ],
)
def test_an_impossible_instance_says_why(given, options, words):
    result = solve({**PAIR, **given}, options)
    assert not result.feasible and words in result.violations[0]


@pytest.mark.parametrize(
    ("options", "on", "warnings"),
    [
        ({"policy": "one"}, [[1], [1], [1]], 0),
        ({"policy": "all"}, [[0, 1], [0, 1], [0, 1]], 0),
        ({"policy": "first"}, [[0], [0, 1], [0, 1]], 1),
        ({"policy": "each"}, [[0], [0, 1], []], 0),
        ({"method": "greedy"}, [[0], [0, 1], []], 0),
    ],
)
def test_the_policies_keep_to_the_capacities(options, on, warnings):
    result = solve({**PAIR, "capacities": [4, 5]}, options)
    assert (result.feasible, units_on(result), len(result.warnings)) == (True, on, warnings)


def test_capacities_follow_a_session_through_its_changes():
    session = agileopt.Session(agileopt.read("iov", PAIR))
    assert session.solve(**WORK).objective == 25
    session.update(capacities={0: [9, 4, 3]})
    assert session.solve(**WORK).objective == 39
    session.update(elapsed=1, add_periods=[[3, 1]], add_customers=[{"costs": [1, 1], "demand": 0}])
    loaded = agileopt.Session.load(session.to_dict())
    assert loaded.to_dict()["instance"]["capacities"] == [[4, 3, 3], None]
    assert loaded.solve(**WORK).solution == session.solve(**WORK).solution
    with pytest.raises(agileopt.InputError, match="2 entries for 3 periods"):
        session.update(capacities={1: [1, 2]})


def crowded_grid():
    return agileopt.read("iov", agileopt.generate("iov", side=5, periods=4), capacity=40)


def test_a_session_never_falls_behind_its_last_plan():
    session = agileopt.Session(crowded_grid())
    assert session.solve(**WORK).objective >= session.solve(runs=1, steps=0).objective


def test_progress_shows_the_cost_of_a_whole_plan_within_the_capacities():
    seen = []
    result = agileopt.solve(crowded_grid(), **WORK, progress=lambda progress: seen.append(progress.objective))
    assert result.objective - 1e-6 <= min(filter(None, seen)) < 1.05 * result.objective


def test_a_solve_without_time_keeps_to_the_capacities():
    instance = crowded_grid()
    assert (
        agileopt.solve(instance, 0).feasible
        and agileopt.check(instance, PROBLEM.first_solution(instance, None)).feasible
    )


def test_a_work_budget_gives_the_same_plan_on_every_backend():
    first, second = (solve(random_case(1), {"steps": 100, "backend": backend}) for backend in ("numpy", "cpu"))
    assert first.feasible and first.solution == second.solution
