import csv
import math

import pytest

import agileopt
from agileopt.experiments import simheuristic
from agileopt.experiments.findings import Settings

pytestmark = pytest.mark.slow

FIGURES = ["LB", "simheuristic, paper", "simheuristic, best", "UB"]


def settings(problems=("ocvrp",), cases=None):
    return Settings(problems, cases, range(1, 2), 1.0, False, {})


def test_the_simheuristic_lies_between_the_bounds_of_the_plan_that_ignores_delays(cli, tmp_path):
    def sheet():
        outcome = cli("experiment", "papers", "--quick", "--problem", "ocvrp", "--seeds", 1, "--out", tmp_path)
        assert outcome.code == 0 and "Table 3.5" in outcome.out
        return list(csv.DictReader((tmp_path / "papers-simheuristic.csv").read_text("utf-8-sig").splitlines()))

    lines = sheet()
    for stock, published in simheuristic.PUBLISHED.items():
        own = [line for line in lines if line["Stock"] == stock]
        assert [line["Figure"] for line in own] == FIGURES
        assert [float(line["Published"]) for line in own if line["Published"]] == list(published)
        lower, paper, best, upper = (float(line["Travel time"]) for line in own)
        instance = agileopt.read("ocvrp", agileopt.generate("ocvrp", stores=10, customers=25, stock=stock))
        plan = agileopt.solve(instance, method="paper", seed=1, **simheuristic.BUDGETS["paper"])
        delays = (10 + 25 + len(plan.solution["routes"])) * math.exp(2.5**2 / 2)
        assert (lower, upper) == pytest.approx((plan.objective, plan.objective + delays), abs=0.06)
        assert lower < best < paper <= upper
    assert sheet() == lines  # now from the log of trials


def test_the_full_study_has_the_sixty_sizes_of_the_thesis_and_its_sigmas():
    cases = {trial.case for trial in simheuristic.trials(settings()) if trial.study == simheuristic.SIMHEURISTIC}
    assert len(cases) == 60
    spreads = {(len(instance.orders), instance.sigma) for instance in (case.read() for case in cases)}
    assert spreads == {(25, 2.5), (50, 1.9), (75, 1.9), (100, 1.9), (150, 1.55)}


def test_the_study_sits_out_other_problems_and_a_folder():
    assert not list(simheuristic.trials(settings(problems=["uflp"])))
    assert not list(simheuristic.trials(settings(cases=[next(simheuristic.trials(settings())).case])))


def test_an_instance_on_which_any_method_fails_is_left_out_of_every_mean():
    rows = [
        {"group": stock, "instance": name, "seed": 1, "study": study, "method": method}
        | {"bound": size, "objective": factor * size, "feasible": name == "easy" or factor != 3}
        for stock, name, size in [("tight", "easy", 10), ("tight", "hard", 100), ("relaxed", "harder", 1000)]
        for study, method, factor in [
            (simheuristic.BOUNDS, "paper", 4),
            (simheuristic.SIMHEURISTIC, "paper", 3),
            (simheuristic.SIMHEURISTIC, "best", 2),
        ]
    ]
    found = [line[2:4] for line in simheuristic.sheet(rows).rows]
    assert found == [[1, 10], [1, 30], [1, 20], [1, 40], *[[0, "infeasible"]] * 4]
