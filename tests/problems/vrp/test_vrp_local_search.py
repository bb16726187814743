"""The swaps and the cache of routes of the thesis's iterated local search, as plain Python."""

from types import SimpleNamespace

import pytest

import agileopt
from agileopt.model.memo import Memo
from agileopt.problems.routing.kernels import DEPOT
from agileopt.problems.vrp.model.instance import Extension
from agileopt.problems.vrp.search import buffers
from agileopt.problems.vrp.search.kernels import construction, evaluation, local_search, route_cache, routes
from agileopt.problems.vrp.search.prepare import prepare
from agileopt.problems.vrp.search.rules.kernel_sets import specialized
from tests.problems.unpacked import unpacked

# Stops 1 and 2 lie in the west, 3 and 4 in the east, and 5 is a collection in the west.
NODES = [{"x": 0, "y": 0}, *({"x": x, "y": y, "demand": 1} for x, y in ((-10, 0), (-10, 3), (10, 0), (10, 3)))]
NODES.append({"x": -9, "y": 5, "collection": 1})


class Planned:
    def __init__(self, *stops, nodes=NODES, capacity=2):
        instance = agileopt.read("vrp", {"nodes": nodes, "capacity": capacity})
        prepared = prepare(instance, SimpleNamespace(memo=Memo()), list(range(1, len(nodes))), 0, Extension())
        self.problem, self.own = unpacked(prepared.problem), specialized(prepared.kernels)
        self.run = unpacked(buffers.run(prepared.problem, prepared.kernels, 0, True))
        self.put(*stops)

    def put(self, *stops):
        problem, plan = self.problem, self.run.plan
        self.own(construction.clear)(problem, plan.routes)
        for route, nodes in enumerate(stops, 1):
            routes.begin_route(problem, plan.routes, route, 0)
            for previous, node in zip([DEPOT, *nodes], nodes, strict=False):
                self.own(routes.insert)(problem, plan, node, route, previous)
        self.own(evaluation.evaluate_touched)(problem, plan)
        self.own(evaluation.commit_or_rollback)(problem, plan, True)

    def stops(self, route):
        found, node = [], self.run.plan.routes.first[route]
        while node != DEPOT:
            found.append(node)
            node = self.run.plan.routes.after[node]
        return found

    def swap(self, node):
        self.own(local_search.swap_with_neighbour)(self.problem, self.run.plan, node)

    def consult_cache(self, route):
        self.own(route_cache.recall_or_remember)(self.problem, self.run.plan, self.run.route_cache, route)


def test_a_swap_untangles_two_full_routes_that_no_single_move_can():
    planned = Planned([1, 3], [2, 4])
    planned.swap(3)
    assert (planned.stops(1), planned.stops(2)) == ([1, 2], [3, 4])


def test_no_swap_overloads_a_vehicle_or_lengthens_the_plan():
    heavy = [{**node, "demand": 2} if index in (1, 2) else node for index, node in enumerate(NODES)]
    for planned in Planned([1, 3], [2, 4], nodes=heavy, capacity=3), Planned([1, 2], [3, 4]):
        before = planned.stops(1)
        planned.swap(before[1])
        assert planned.stops(1) == before


def test_the_cache_restores_the_cheapest_order_of_the_same_stops_only():
    planned = Planned([1, 3, 2, 4], capacity=4)
    for order, expected in ([1, 2, 4, 3],) * 2, ([3, 1, 4, 2], [1, 2, 4, 3]), ([1, 3, 2],) * 2:
        planned.consult_cache(1)
        planned.put(order)
        planned.consult_cache(1)
        assert planned.stops(1) == expected


@pytest.mark.parametrize("seed", range(4))
def test_the_first_step_only_searches_locally_and_keeps_every_rule(seed):
    instance = agileopt.read("vrp", agileopt.generate("vrp", seed, stops=60, rules="backhauls"))
    built, searched = (agileopt.solve(instance, runs=1, steps=steps, method="paper") for steps in (0, 1))
    assert searched.feasible and searched.objective <= built.objective
    assert sorted(map(len, searched.solution["routes"])) == sorted(map(len, built.solution["routes"]))
