"""The search may break rules at a price. That price is zero exactly where the checker finds no fault."""

import random
from types import SimpleNamespace

import pytest

import agileopt
from agileopt.model.memo import Memo
from agileopt.problems.routing.kernels import DEPOT
from agileopt.problems.vrp.model.instance import Extension
from agileopt.problems.vrp.search import buffers
from agileopt.problems.vrp.search.encoding import encode
from agileopt.problems.vrp.search.kernels import construction, evaluation, routes
from agileopt.problems.vrp.search.prepare import prepare
from agileopt.problems.vrp.search.rules.kernel_sets import specialized
from tests.problems.unpacked import unpacked
from tests.problems.vrp.test_vrp_rules import RULES, all_routes, combination, tiny

SAMPLED_ROUTES = 40
FIRST_ROUTE = 1


def is_free_of_charge(prepared, route, row):
    problem, own = unpacked(prepared.problem), specialized(prepared.kernels)
    plan = unpacked(buffers.run(prepared.problem, prepared.kernels, 0, False)).plan
    after, firsts, vehicle_types = encode(prepared, [(row, route)])[0].tolist()
    own(construction.clear)(problem, plan.routes)
    routes.begin_route(problem, plan.routes, FIRST_ROUTE, vehicle_types[FIRST_ROUTE])
    previous, node = DEPOT, firsts[FIRST_ROUTE]
    while node != DEPOT:
        own(routes.insert)(problem, plan, node, FIRST_ROUTE, previous)
        previous, node = node, after[node]
    assert plan.routes.stops[FIRST_ROUTE] == len(route)
    violation = own(evaluation.evaluate_route)(problem, plan, FIRST_ROUTE, DEPOT, DEPOT)
    return violation + routes.faults_of(plan.routes) == 0


def is_accepted(instance, route, row):
    violations = agileopt.check(instance, {"routes": [route], "vehicles": [row]}).violations
    return all(fault.endswith("is not served") for fault in violations)


def can_arise(document, route, row):
    """No move splits a pair, turns it round, or reloads where the vehicle may not. So those faults have no price."""
    pairs, reloads = document.get("pairs", ()), document["fleet"][row].get("reloads", ())
    has_whole_pairs = all([node for node in route if node in pair[:2]] in ([], pair[:2]) for pair in pairs)
    return has_whole_pairs and all(node in reloads for node in route if node in document["depots"])


def verdicts(document):
    instance = agileopt.read("vrp", document)
    prepared = prepare(instance, SimpleNamespace(memo=Memo()), instance.is_stop.nonzero()[0].tolist(), 0, Extension())
    candidates = [one for one in all_routes(document) if can_arise(document, *one)]
    chance, short = random.Random(0), [one for one in candidates if len(one[0]) <= 3]
    for route, row in chance.choices(candidates, k=SAMPLED_ROUTES // 2) + chance.choices(short, k=SAMPLED_ROUTES // 2):
        verdict = is_accepted(instance, route, row)
        assert is_free_of_charge(prepared, route, row) == verdict, (document, route, row)
        yield verdict


@pytest.mark.parametrize("rule", RULES)
def test_each_rule_costs_nothing_exactly_where_the_checker_accepts(rule):
    assert {verdict for seed in range(3) for verdict in verdicts(tiny(seed, {rule}))} == {False, True}


@pytest.mark.parametrize("first", range(0, 120, 20))
def test_combined_rules_cost_nothing_exactly_where_the_checker_accepts(first):
    documents = (tiny(seed, combination(seed)) for seed in range(first, first + 20))
    assert {verdict for document in documents for verdict in verdicts(document)} == {False, True}
