import math

import pytest

import agileopt
from agileopt.base import pace
from agileopt.engine.engine import Engine


@pytest.fixture
def slowed(monkeypatch):
    def by(factor):
        monkeypatch.setattr(pace, "_probe", lambda: factor * pace.PROBE_SECONDS)
        monkeypatch.setattr(pace, "_measured_at", -math.inf)

    monkeypatch.setattr(pace, "_pace", 1.0)
    return by


@pytest.mark.parametrize("problem", ["uflp", "iov", "ocvrp", "display", "vrp", "tpp", "flowshop"])
def test_a_slower_machine_keeps_more_time_back_and_a_work_budget_is_unchanged(problem, slowed, monkeypatch):
    instance, kept, solutions, run = agileopt.read(problem, agileopt.generate(problem)), [], [], Engine.run

    def watched(engine, search, *arguments, **options):
        kept[-1] = search.finishing_seconds
        return run(engine, search, *arguments, **options)

    monkeypatch.setattr(Engine, "run", watched)
    for factor in 1, 3:
        slowed(factor)
        kept.append(None)
        solutions.append(agileopt.solve(instance, runs=2, steps=5).solution)
    assert kept[1] == pytest.approx(3 * kept[0]) and kept[0] > 0 and solutions[0] == solutions[1]


def test_a_debugger_cannot_make_the_estimates_absurd(slowed):
    slowed(1000)
    assert pace.paced(1.0) == pace.MOST_PACE
