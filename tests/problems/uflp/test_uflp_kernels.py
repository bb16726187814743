"""The uncapacitated kernels' building blocks, as plain Python, against a recomputation from scratch."""

from itertools import combinations, pairwise

import numpy as np
import pytest

import agileopt
from agileopt.kernel import NO_MOVE, PROGRESS_LEVELS, Proposal, Turn, fork, geometric, geometric_thresholds
from agileopt.kernel.tiles import TILE
from agileopt.model.memo import Memo
from agileopt.problems.uflp.kernels import annealing, team
from agileopt.problems.uflp.kernels.crossover import partition_crossover
from agileopt.problems.uflp.kernels.network import QueryBounds, distance_key, find_affected
from agileopt.problems.uflp.kernels.plan import close_facility, keep_if_best, open_facility
from agileopt.problems.uflp.kernels.pricing import BLOCKS, Pricing, price_facilities
from agileopt.problems.uflp.prepare import prepare
from agileopt.problems.uflp.search import build_search
from tests.problems.uflp.plain_kernels import (
    assert_rebuilds,
    constructed,
    cost_function,
    cost_table,
    open_set,
)
from tests.problems.unpacked import unpacked

PLANE = agileopt.generate("uflp", 1, facilities=70, customers=100, opening_cost=1500)  # several tiles of each
MATRIX = agileopt.generate("uflp", 2, facilities=12, customers=20, kind="matrix", opening_cost=200)
both_forms = pytest.mark.parametrize("document", [PLANE, MATRIX], ids=["plane", "matrix"])


def search_for(document, method="best", **options):
    return build_search(prepare(agileopt.read("uflp", document), Memo()), method, None, **options)


def add(network, plan, facility):
    open_facility(network, plan, facility, find_affected(network, plan.bounds, plan.query, facility))


def move_to(network, plan, opened):
    for facility in sorted(set(opened) - open_set(plan)):
        add(network, plan, facility)
    for facility in sorted(open_set(plan) - set(opened)):
        close_facility(network, plan, facility)


def random_set(random, network, count):
    return set(random.choice(network.facility_count, count, replace=False).tolist())


def as_best(network, plan):
    """Return the solution laid out as `plan.best`."""
    return [*plan.nearest, plan.open_count[0], *open_set(plan)]


@both_forms
def test_adds_and_drops_keep_the_state_that_a_rebuild_gives(document):
    data, run = constructed(search_for(document))
    network, random = data.network, np.random.RandomState(0)
    # With more than a tile of facilities open, a drop looks only at those nearby.
    for share in 0.9, 0.6, 0.5, 0.2, 0.0, 0.3:
        move_to(network, run.plan, random_set(random, network, 1 + int(share * network.facility_count)))
        assert_rebuilds(network, run.plan)


@both_forms
def test_the_range_query_lists_the_customers_whose_two_nearest_the_facility_would_be_among(document):
    data, run = constructed(search_for(document))
    network, plan = data.network, run.plan
    for facility in range(network.facility_count):
        count = find_affected(network, plan.bounds, plan.query, facility)
        assert sorted(plan.query.customers[:count]) == [
            customer
            for customer, second in enumerate(plan.second)
            if distance_key(network, customer, facility) <= distance_key(network, customer, second)
        ]


def test_a_tiles_radius_shrinks_to_its_customers_limits():
    data, run = constructed(search_for(PLANE))
    limits = np.array(run.plan.bounds.limit).reshape(-1, TILE).max(axis=1)
    slack = np.array(run.plan.bounds.radius)[: data.network.tile_count] - np.sqrt(limits)
    assert ((slack > 0) & (slack <= 2)).all()


@pytest.mark.parametrize(("open_exactly", "bias_share"), [(0, 0), (0, 0.5), (0, -0.5), (4, 0)])
@both_forms
def test_an_opening_is_priced_as_the_best_of_the_add_and_all_swaps(document, open_exactly, bias_share):
    data, run = constructed(search_for(document, open_exactly=open_exactly))
    network, plan, total = data.network, run.plan, cost_function(data.network)
    opened, bias = random_set(np.random.RandomState(1), network, 4), int(bias_share * network.opening_cost[0])
    move_to(network, plan, opened)
    for entering in set(range(network.facility_count)) - opened:
        prices = {leaving: total(opened - {leaving} | {entering}) - plan.cost[0] for leaving in opened}
        if not open_exactly:
            prices[network.facility_count] = total(opened | {entering}) - plan.cost[0] + bias
        affected = find_affected(network, plan.bounds, plan.query, entering)
        change, leaving = annealing.evaluate_opening(data, plan, run.swap_savings, entering, affected, bias)
        assert change == prices[leaving] == min(prices.values())
        assert not any(run.swap_savings)


def annealed_costs(progress):
    """Return a run, and its cost before and after each of some visits, with no kicks and no opening bias."""
    data, run = constructed(search_for(PLANE))
    costs = [run.plan.cost[0]]
    for step in range(400):
        run.cycle_step[0] = annealing.KICKS
        annealing.visit(data, run, fork(2, step), progress)
        costs.append(run.plan.cost[0])
    return data, run, costs


def test_frozen_annealing_only_descends():
    _, _, costs = annealed_costs(annealing.LAST_LEVEL)
    assert costs == sorted(costs, reverse=True) and costs[-1] < costs[0]


def test_warm_annealing_accepts_small_losses_and_remembers_its_best():
    data, run, costs = annealed_costs(0)
    losses = [after - before for before, after in pairwise(costs) if after > before]
    assert losses and max(losses) < run.temperature_scale[0]
    assert annealing.report(data, run) == min(costs) < costs[-1]
    count = data.network.customer_count
    assert cost_function(data.network)(run.plan.best[count + 1 :][: run.plan.best[count]]) == min(costs)


@pytest.mark.parametrize(("sign", "is_more"), [(-1, True), (1, False)])
def test_the_opening_bias_pushes_the_number_of_open_facilities_either_way(sign, is_more):
    data, run = constructed(search_for(MATRIX))
    move_to(data.network, run.plan, range(6))
    run.opening_bias[0] = sign * run.plan.cost[0]
    for step in range(80):
        run.cycle_step[0] = annealing.KICKS
        annealing.visit(data, run, fork(8, step), 0)
    assert run.plan.open_count[0] == (data.network.facility_count if is_more else 1)


def test_the_temperature_scale_tracks_a_median_and_ignores_outliers():
    estimate = 0
    for sample in [10**12, 1000, 990, 1, 1010] * 1000:
        estimate = annealing.nearer_median(estimate, sample)
    assert 950 < estimate < 1050


def test_crossover_takes_each_areas_cheaper_form():
    customers = [{"x": x, "y": 0} for x in (0, 1, 100, 101)]
    facilities = [{"x": x, "y": 0, "cost": 5} for x in (0, 10, 100, 110)]
    data, run = constructed(search_for({"facilities": facilities, "customers": customers}))
    move_to(data.network, run.plan, {1, 2})
    other = as_best(data.network, run.plan)
    move_to(data.network, run.plan, {0, 3})
    partition_crossover(data.network, run.plan, run.components, other, 0)
    assert open_set(run.plan) == {0, 2}


@pytest.mark.parametrize("keeps_count", [False, True])
def test_an_offspring_is_no_worse_than_either_parent(keeps_count):
    data, run = constructed(search_for(PLANE))
    network, plan, random, gains = data.network, run.plan, np.random.RandomState(3), []
    for _ in range(3):
        move_to(network, plan, random_set(random, network, 25))
        other, other_cost = as_best(network, plan), plan.cost[0]
        move_to(network, plan, random_set(random, network, 25))
        better_cost = min(other_cost, plan.cost[0])
        partition_crossover(network, plan, run.components, other, keeps_count)
        gains.append(better_cost - plan.cost[0])
        assert plan.open_count[0] == 25 or not keeps_count
    assert min(gains) >= 0 < max(gains)
    assert_rebuilds(network, plan)


def commit_together(search, data, run, switches):
    members = [unpacked(search.cooperation.own) for _ in switches]
    for phase in search.cooperation.commit:
        for own, words in zip(members, switches, strict=True):
            phase(data, run, own, words)


@both_forms
def test_switches_committed_side_by_side_keep_the_state_even_if_they_share_customers(document):
    search, random = search_for(document), np.random.RandomState(4)
    data, run = constructed(search)
    network, none = data.network, data.network.facility_count
    move_to(network, run.plan, random_set(random, network, 2 * none // 3))
    for _ in range(4):
        before = open_set(run.plan)
        leaving = random.permutation(sorted(before))[:4].tolist()
        entering = random.permutation(sorted(set(range(none)) - before))[:3].tolist()
        # Three drops, a swap and two adds.
        switches = list(zip([none, none, none, *entering], [*leaving, none, none], strict=True))
        commit_together(search, data, run, switches)
        assert open_set(run.plan) == before - set(leaving) | set(entering)
        assert_rebuilds(network, run.plan)
        assert not any(run.plan.marks)


def test_a_frozen_team_proposes_only_gains_and_those_with_disjoint_claims_add_up():
    search = search_for(PLANE)
    data, run = constructed(search)
    network, total, own = data.network, cost_function(data.network), unpacked(search.cooperation.own)
    opened = random_set(np.random.RandomState(5), network, 20)
    move_to(network, run.plan, opened)
    claims_of = {}
    for member in range(network.facility_count):
        proposal = Proposal([0] * team.PROPOSAL_LENGTH, [0] * (1 + team.MOST_SWITCH_CLAIMS))
        turn = Turn(fork(6, member), PROGRESS_LEVELS - 1, 0, member, network.facility_count)
        if team.propose(data, run, own, proposal, turn) != NO_MOVE:
            claims_of[frozenset(proposal.words) - {network.facility_count}] = set(
                proposal.claims[1 : 1 + proposal.claims[0]]
            )

    def change(switched):
        return total(opened ^ switched) - run.plan.cost[0]

    assert all(change(switched) <= 0 for switched in claims_of)
    pairs = [(one, other) for one, other in combinations(claims_of, 2) if not claims_of[one] & claims_of[other]]
    assert len(pairs) > 100
    assert all(change(one | other) == change(one) + change(other) for one, other in pairs)


def test_a_reduced_cost_is_the_opening_cost_less_the_customers_profits():
    data, run = constructed(search_for(MATRIX))
    network, costs = data.network, cost_table(data.network)[:, :-1]
    count, multipliers = network.facility_count, np.array(run.plan.nearest_cost) + 1000
    reduced, coverage = [0] * count, np.zeros((BLOCKS, network.customer_count))
    limits = [network.unserved] * network.customer_count + [-1] * TILE
    pricing = Pricing(
        network, QueryBounds(limits, []), multipliers, range(count), reduced, [0.5] * count, coverage.ravel()
    )
    for block in range(BLOCKS):
        price_facilities(block, pricing, run.plan.query, count, tally=True)
    profits = np.maximum(0, multipliers[:, None] - costs)
    assert reduced == (network.opening_cost - profits.sum(axis=0)).tolist()
    assert (coverage.sum(axis=0) == 0.5 * (profits > 0).sum(axis=1)).all()


def test_only_a_cheaper_plan_replaces_the_best():
    data, run = constructed(search_for(MATRIX))
    first = keep_if_best(data.network, run.plan)
    kept = list(run.plan.best)
    move_to(data.network, run.plan, {0})
    assert keep_if_best(data.network, run.plan) == first < run.plan.cost[0]
    assert list(run.plan.best) == kept


@pytest.mark.parametrize("index", range(4))
def test_the_papers_method_closes_the_facility_at_a_geometric_position_among_the_savings(index):
    thresholds, stream = geometric_thresholds(0.3, 0.3), fork(7, index)
    data, run = constructed(search_for(MATRIX, "paper", thresholds=thresholds), stream, index)
    opened, total = set(range(data.network.facility_count)), cost_function(data.network)
    while savings := sorted((total(opened - {one}), one) for one in opened if total(opened - {one}) < total(opened)):
        position = geometric(fork(stream, len(opened)), thresholds, 0) if index else 0
        opened.remove(savings[position % len(savings)][1])
    assert open_set(run.plan) == opened
