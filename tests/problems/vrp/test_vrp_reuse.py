"""What a session keeps between calls gives the same answers as working it out anew."""

import pickle

import numpy as np
import pytest

import agileopt
from agileopt.base.geometry import Places
from agileopt.problems.routing.matrices import StraightLines


@pytest.mark.parametrize("geographic", [False, True])
def test_distances_copied_from_an_earlier_table_equal_fresh_ones(geographic):
    points = np.random.RandomState(0).uniform(0, 50, (200, 2))
    earlier = StraightLines(Places(points[:180], geographic))
    places = Places(np.vstack([points[:20:-1], points[[30, 190]]]), geographic)
    assert np.array_equal(StraightLines(places, earlier).distances, StraightLines(places).distances)


def test_a_check_scores_the_routes_that_it_is_given_and_not_the_last_solved():
    nodes = [{"x": 0, "y": 0}, {"x": 10, "y": 0}, {"x": 20, "y": 0}, {"x": 30, "y": 0}, {"x": 40, "y": 0}]
    session = agileopt.Session(
        agileopt.read("vrp", {"nodes": nodes}), start={"routes": [[1, 2, 3, 4]]}, backend="numpy"
    )
    session.update(now=1)
    result = session.solve(runs=1, steps=1)
    assert result.objective == 80
    result.solution["routes"][0][:] = [1, 3, 2, 4]
    assert agileopt.check(session.instance, result.solution).objective == 100


def test_a_solution_that_is_read_after_later_updates_is_that_of_its_own_solve():
    session = agileopt.Session(
        agileopt.read("vrp", agileopt.generate("vrp", stops=12, rules="windows")), backend="numpy"
    )
    session.solve(runs=1, steps=1)
    session.update(now=500)
    expected = agileopt.Session.load(session.to_dict(), backend="numpy").solve(runs=1, steps=5).solution
    unread = session.solve(runs=1, steps=5)
    session.update(now=900, add_stops=[{"x": 1, "y": 1}])
    session.solve(runs=1, steps=5).solution["routes"][0].clear()
    assert pickle.loads(pickle.dumps(unread)).solution == unread.solution == expected
    assert unread.solution is unread.solution and session.solve(runs=1, steps=1).feasible
