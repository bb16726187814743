"""The kernels' building blocks as plain Python, each against a recomputation from scratch."""

import itertools
import math

import numpy as np
import pytest

import agileopt
from agileopt.kernel import NO_MOVE, PROGRESS_LEVELS, fork, index_of, temperature_at, value_of
from agileopt.model.memo import Memo
from agileopt.problems.ocvrp import prepare, search, uncertainty
from agileopt.problems.ocvrp.kernels import annealing, plan, recreate, risk, routes, ruin, savings, simulation, stock
from agileopt.problems.routing.sampling import LEVELS
from tests.problems.ocvrp.plans import (
    FIRST_SLICE,
    assert_consistent,
    assert_sums_are_right,
    balances,
    constructed,
    is_feasible,
    listed,
    travel_time,
)
from tests.problems.unpacked import unpacked

STORES, CUSTOMERS = 6, 20
NO_BLINKS = -1  # as a stream: the hash of every position is then all ones in its top bits
PARAMS = recreate.InsertionParams(
    stream=NO_BLINKS, cost_budget=annealing.UNLIMITED, store_margin=0, unserved_penalty=0, risk_penalty=0, overtime=0
)


def tight(seed=1, products=3, one_way=False, customers=CUSTOMERS):
    document = agileopt.generate(
        "ocvrp", seed, stores=STORES, customers=customers, products=products, lines=2, stock="tight"
    )
    if one_way:
        document["durations"] = np.random.RandomState(seed).randint(1, 90, (1 + STORES + customers,) * 2)
    return document


def annealed(document, steps=40, **rules):
    """The steps put several stores on a route. The candidate then equals the current plan."""
    prepared, _, data, run = constructed(document, **rules)
    for step in range(steps):
        annealing.step(data, run, fork(7, step), PROGRESS_LEVELS - 1)
    annealing.reset_candidate(data.problem.goods, run, run.candidate.plan)
    return prepared, data, run


def test_a_reversal_keeps_the_sums_with_one_way_times():
    prepared, data, run = annealed(tight(one_way=True))
    number, route = max(enumerate(listed(run.routes)), key=lambda entry: len(entry[1]))
    for head, tail in itertools.combinations_with_replacement(range(len(route)), 2):
        routes.reverse(data.problem.network, run.routes, route[head], route[tail])
        route[head : tail + 1] = route[head : tail + 1][::-1]
        assert listed(run.routes)[number] == route
        assert_sums_are_right(prepared, run.routes)


def test_two_opt_star_exchanges_the_tails_and_may_empty_a_route():
    prepared, data, run = annealed(tight(one_way=True))
    ours, theirs = [number for number, route in enumerate(listed(run.routes)) if len(route) > 1][:2]
    for cut, other_cut in (1, 1), (STORES + CUSTOMERS, 0):
        first, second = (listed(run.routes)[number] for number in (ours, theirs))
        routes.two_opt_star(data.problem.network, run.routes, first[:cut][-1], second[other_cut])
        after = listed(run.routes)
        assert (after[ours], after[theirs]) == (first[:cut] + second[other_cut:], second[:other_cut] + first[cut:])
        assert_sums_are_right(prepared, run.routes)
    assert after[theirs] == []


@pytest.mark.parametrize("products", [2, 30])
def test_an_order_fits_exactly_where_it_leaves_nobody_short(products):
    prepared, data, run = annealed(tight(products=products))
    goods, answers = data.problem.goods, set()
    for route, customer in itertools.product(listed(run.routes), range(1 + STORES, 1 + STORES + CUSTOMERS)):
        for cut, previous in enumerate(route if customer not in route else (), 1):
            fits = stock.fits(goods, run.inventory, stock.order_of(goods, customer), run.inventory.segment[previous])
            assert fits == (balances(prepared, [*route[:cut], customer, *route[cut:]]) >= 0).all()
            answers.add(fits)
    assert answers == {True, False}


def test_removing_a_store_removes_just_the_customers_who_are_then_short():
    prepared, data, run = annealed(tight())
    candidate, stranded = run.candidate.plan, 0
    for store in range(1, 1 + STORES):
        annealing.reset_candidate(data.problem.goods, run, candidate)
        number, kept = run.routes.route[store], []
        for node in listed(run.routes)[number]:
            if node != store and (balances(prepared, [*kept, node]) >= 0).all():
                kept.append(node)
        ruin.mark_if_free(data.problem, candidate, store)
        ruin.unlink_removed(data.problem, candidate)
        plan.rebuild_inventory(data.problem, candidate)
        removed = candidate.changes.removed[: candidate.changes.counts[plan.REMOVED]]
        assert listed(candidate.routes)[number] == kept
        assert sorted([*kept, *removed]) == sorted(listed(run.routes)[number])
        assert_consistent(prepared, candidate.routes, candidate.inventory)
        stranded += len(removed) - 1
    assert stranded > 0


@pytest.mark.parametrize("customers", [CUSTOMERS, 40], ids=["less than a tile", "several tiles"])
@pytest.mark.parametrize("one_way", [False, True])
def test_the_cheapest_position_is_the_cheapest_feasible_one_and_costs_its_price(one_way, customers):
    prepared, data, run = annealed(tight(one_way=one_way, customers=customers), max_duration=330)
    candidate, network = run.candidate.plan, prepared.network
    for node in itertools.chain(*listed(run.routes)):
        annealing.reset_candidate(data.problem.goods, run, candidate)
        ruin.mark_if_free(data.problem, candidate, node)
        ruin.unlink_removed(data.problem, candidate)
        is_store, before = node <= STORES, candidate.routes.totals[routes.TRAVEL_TIME]
        detours = [
            travel_time(prepared, longer) - travel_time(prepared, route)
            for route in listed(candidate.routes)
            for longer in ([*route[:cut], node, *route[cut:]] for cut in range(len(route) + 1))
            if travel_time(prepared, longer) + network.service_time * len(longer) <= network.max_duration
            and network.demand[longer].sum() <= network.capacity
            and (is_store or is_feasible(prepared, longer))
        ]
        choice = recreate.cheapest_position(data.problem, candidate, node, PARAMS, annealing.UNLIMITED, is_store)
        assert value_of(choice) == min(detours)
        for limit, expected in (min(detours), NO_MOVE), (min(detours) + 1, choice):
            assert recreate.cheapest_position(data.problem, candidate, node, PARAMS, limit, is_store) == expected
        recreate.insert_at(data.problem, candidate, node, index_of(choice), is_store)
        assert candidate.routes.totals[routes.TRAVEL_TIME] - before == min(detours)
        if not is_store:
            assert_consistent(prepared, candidate.routes, candidate.inventory)


@pytest.mark.parametrize("products", [2, 30], ids=["all rows copied", "changed rows copied"])
def test_a_reset_rolls_back_a_ruin_and_its_repair(products):
    prepared, data, run = annealed(tight(products=products))
    candidate, current, changed = run.candidate.plan, listed(run.routes), 0
    for seed in range(1, 1 + STORES + CUSTOMERS):
        ruin.ruin(data.problem, data.near, candidate, seed, fork(1, seed))
        assert_sums_are_right(prepared, candidate.routes)
        if seed % 2:
            recreate.recreate(data.problem, candidate, run.candidate.queue, PARAMS)
        changed += listed(candidate.routes) != current
        annealing.reset_candidate(data.problem.goods, run, candidate)
        assert listed(candidate.routes) == listed(run.routes) == current
        assert_consistent(prepared, candidate.routes, candidate.inventory)
    assert changed > 10


@pytest.mark.parametrize(("products", "vehicles", "one_way"), [(2, None, False), (30, 3, False), (2, 3, True)])
def test_every_step_leaves_a_feasible_plan_and_the_incumbent_is_the_best_of_them(products, vehicles, one_way):
    prepared, _, data, run = constructed(tight(2, products, one_way), vehicles=vehicles)
    scores = [plan.score_of(data.problem, run.routes)]
    for step in range(60):
        annealing.step(data, run, fork(2, step), 0)
        assert_consistent(prepared, run.routes, run.inventory)
        assert run.routes.totals[routes.ROUTE_COUNT] <= (vehicles or STORES)
        scores.append(plan.score_of(data.problem, run.routes))
        assert run.incumbent.score[0] == min(scores)
    assert min(scores) < scores[0]


def test_served_stops_stay_at_the_start_of_their_routes():
    document = agileopt.generate("ocvrp", stores=STORES, customers=CUSTOMERS, stock="abundant")
    served = [[1, 9, 2], [3, 20]]
    _, _, run = annealed({**document, "served": served}, steps=100)
    assert [route[: len(begun)] for route, begun in zip(listed(run.routes), served, strict=False)] == served


def test_a_loss_is_accepted_only_when_it_is_hot_and_is_reported_exactly():
    _, data, run = annealed(tight(), steps=120)
    penalties = run.penalties[annealing.UNSERVED_PENALTY], run.penalties[annealing.RISK_PENALTY]
    cost = annealing.penalized_cost(data.problem, run.routes, *penalties)

    def accepted_changes(temperature):
        for step in range(60):
            change = annealing.ruin_and_recreate(data, run, run.candidate, fork(3, step), temperature)
            if change != NO_MOVE:
                assert change == annealing.penalized_cost(data.problem, run.candidate.plan.routes, *penalties) - cost
                yield change

    assert max(accepted_changes(0)) <= 0 < max(accepted_changes(cost // 10))


def test_a_loss_in_risk_alone_is_not_accepted_when_it_is_cold():
    """The insertions' budget knows the risk only roughly, so this rests on the final comparison."""
    _, data, run = annealed(tight(), steps=100, sigma=2, reliability=0.9)
    changes = [annealing.ruin_and_recreate(data, run, run.candidate, fork(4, step), 0) for step in range(150)]
    assert max(change for change in changes if change != NO_MOVE) <= 0


def test_the_temperature_falls_from_two_mean_legs_to_a_fifth_of_one():
    prepared, data, run = annealed(tight(), steps=0)
    scale = annealing.temperature_scale(data.problem, run.routes)
    mean_leg = run.routes.totals[routes.TRAVEL_TIME] / prepared.network.node_count
    ends = [temperature_at(data.cooling, progress, scale) / mean_leg for progress in (0, PROGRESS_LEVELS - 1)]
    assert ends == pytest.approx([2, 0.2], rel=1e-3)


def test_the_penalty_for_unserved_nodes_rises_only_while_there_are_some():
    for vehicles, rises in (1, True), (None, False):
        document = agileopt.generate("ocvrp", stores=STORES, customers=5, stock="abundant")
        _, data, run = annealed(document, steps=5, vehicles=vehicles)
        assert (run.penalties[annealing.UNSERVED_PENALTY] > data.least_unserved_penalty) == rises


@pytest.mark.parametrize("slack", [20, 33.3, 150])
def test_a_routes_risk_is_minus_the_logarithm_of_its_chance_to_end_in_time(slack):
    prepared, data, _ = annealed(tight(), steps=0, sigma=1.55, reliability=0.5)
    chance = (np.random.default_rng(0).lognormal(0, 1.55, (50_000, 4)).sum(axis=1) <= slack).mean()
    found = risk.route_risk(data.problem.risks, 3, int(slack * prepared.scale))
    assert math.exp(-found / uncertainty.RISK_UNITS) == pytest.approx(chance, abs=0.01)


def test_a_simulated_day_is_punctual_only_if_every_route_is():
    delays = [0, 1] * LEVELS  # each leg is late by 1 on half of the days
    punctual = [0]
    simulation.simulate_days(0, simulation.SimulationData(legs=[2, 1], slack=[1, 0], delays=delays), punctual, 1, 4000)
    assert punctual[0] / 4000 == pytest.approx(3 / 4 * 1 / 2, abs=0.025)


def savings_run(document):
    prepared = prepare.prepare(agileopt.read("ocvrp", document), Memo())
    method = search.savings_search(prepared, search.CERTAIN, False, search.PAPER_THRESHOLDS)
    return prepared, unpacked(method.data), unpacked(method.state)


@pytest.mark.parametrize("joins_routes", [False, True])
def test_a_draw_selects_that_position_of_the_sorted_list_of_eligible_savings(joins_routes):
    prepared, data, run = savings_run(tight(one_way=True))
    problem, phase, times, merges = data.problem, savings.Phase(joins_routes, 0), prepared.times, 0
    savings.give_each_store_a_route(problem, run)
    for number in range(STORES):
        run.best_merge[number] = savings.next_merge(problem, run, phase, number, savings.TOP_OF_LIST)
    while True:
        now = listed(run.plan.routes)
        tails = [[node] for node in range(1, len(times)) if node not in itertools.chain(*now)]
        tails += filter(None, now) if joins_routes else []
        eligible = sorted(
            (change, tail[0], number)
            for (number, route), tail in itertools.product(enumerate(now), tails)
            if route and tail != route and is_feasible(prepared, route + tail)
            for change in [times[route[-1], tail[0]] - times[route[-1], 0] - times[0, tail[0]]]
            if change <= 0 or tail[0] > STORES
        )
        if not eligible:
            break
        position = merges % 4 + len(eligible) * (len(eligible) < 20)  # past the end of a short list
        number, _ = savings.select_merge(problem, run, phase, position)
        merge = run.best_merge[number]
        assert (value_of(merge), index_of(merge), number) == eligible[position % len(eligible)]
        savings.apply_merge(problem, run, phase, number)
        assert_consistent(prepared, run.plan.routes, run.plan.inventory)
        merges += 1
    assert merges > STORES and savings.select_merge(problem, run, phase, 0)[0] == savings.UNSERVED


@pytest.mark.parametrize("one_way", [False, True])
def test_no_feasible_reversal_shortens_a_route_of_the_savings_method(one_way):
    prepared, data, run = savings_run(tight(one_way=one_way))
    assert savings.construct(data, run, 1, 1, FIRST_SLICE)
    assert_sums_are_right(prepared, run.plan.routes)
    for route in listed(run.plan.routes):
        assert is_feasible(prepared, route)
        for head, end in itertools.combinations(range(len(route) + 1), 2):
            other = [*route[:head], *route[head:end][::-1], *route[end:]]
            assert travel_time(prepared, other) >= travel_time(prepared, route) or not is_feasible(prepared, other)
