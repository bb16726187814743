"""The horizon's building blocks, as plain Python, against a recomputation from scratch."""

from itertools import pairwise, permutations, product

import numpy as np
import pytest

import agileopt
from agileopt.kernel import NO_MOVE, PROGRESS_LEVELS, Proposal, Turn, fork
from agileopt.model.memo import Memo
from agileopt.problems.iov.capacitated.schedule import EnergyCosts, cheapest_schedule
from agileopt.problems.iov.kernels import annealing, team
from agileopt.problems.iov.kernels.horizon import network_in, plan_in
from agileopt.problems.iov.prepare import prepare
from agileopt.problems.iov.search import build_search
from agileopt.problems.uflp.kernels.plan import close_facility
from tests.problems.uflp.plain_kernels import assert_rebuilds, constructed, cost_function, open_set
from tests.problems.unpacked import unpacked

UNITS, PERIODS, ON_BEFORE = 6, 4, [1, 4]
LAST_LEVEL = PROGRESS_LEVELS - 1


def random_search(seed, **rules):
    """Return a search that starts from random units in each period."""
    random = np.random.RandomState(seed)
    document = {
        "opening_costs": random.uniform(20, 60, UNITS),
        "costs": random.uniform(0, 10, (10, UNITS)),
        "demands": random.uniform(0.5, 2, (PERIODS, 10)) ** 3,
        "on_before": ON_BEFORE,
        **rules,
    }
    instance = agileopt.read("iov", document)
    start = [random.choice(UNITS, 1 + period % 3, replace=False).tolist() for period in range(PERIODS)]
    return build_search(instance, prepare(instance, 0.0, Memo()), Memo(), start, 0.0)


def schedule_of(data, run):
    return [open_set(plan_in(data, run, period)) for period in range(PERIODS)]


def horizon_cost_function(data):
    totals = [cost_function(network_in(data, period)) for period in range(PERIODS)]

    def total(schedule):
        starts = sum(data.start_cost[unit] for was, on in pairwise([{*ON_BEFORE}, *schedule]) for unit in on - was)
        return starts + sum(period_total(on) for period_total, on in zip(totals, schedule, strict=True))

    return total


def assert_horizon_rebuilds(data, run):
    for period in range(PERIODS):
        assert_rebuilds(network_in(data, period), plan_in(data, run, period))
    assert run.cost[0] == horizon_cost_function(data)(schedule_of(data, run))


@pytest.mark.parametrize("seed", range(2))
def test_dynamic_programming_finds_the_best_of_all_sequences_of_flips(seed):
    data, run = constructed(random_search(seed))
    schedule, total, gains = schedule_of(data, run), horizon_cost_function(data), 0
    for first, second in list(permutations(range(UNITS), 2))[seed::3]:
        flips = [set(), {first}, {second}, {first, second}]
        # Both units switch in one period only as a swap, and some unit stays on.
        choices = [
            [on ^ flip for flip in flips if on ^ flip and (len(flip) < 2 or len(on & flip) == 1)] for on in schedule
        ]
        least = min(map(total, product(*choices))) - run.cost[0]
        flip, change = annealing.best_flips(data, run, first, second, 0, LAST_LEVEL, 1)
        assert change == least and (flip == NO_MOVE) == (least == 0)
        if flip != NO_MOVE:
            flipped, gains = list(schedule), gains + 1
            for period in reversed(range(PERIODS)):
                flipped[period], flip = schedule[period] ^ flips[flip], annealing.flip_before(run, period, flip)
            assert total(flipped) - run.cost[0] == least
    assert gains > 3


def test_steps_go_uphill_too_and_keep_the_state_and_the_best():
    data, run = constructed(random_search(2))
    costs = [run.cost[0]]
    for step in range(300):
        annealing.step(data, run, fork(1, step), 0)
        costs.append(run.cost[0])
        if costs[-1] > costs[-2]:
            assert run.best_cost[0] == min(costs)
            assert_horizon_rebuilds(data, run)
    assert costs != sorted(costs, reverse=True)
    is_on = np.array(run.best).reshape(PERIODS, -1)[:, -UNITS:]
    assert horizon_cost_function(data)([set(np.flatnonzero(row).tolist()) for row in is_on]) == run.best_cost[0]


def test_no_flip_switches_off_a_fixed_unit_or_the_last_one():
    data, run = constructed(random_search(4, facilities=[{"fixed": "open"}] + [{}] * (UNITS - 1)))
    period = next(period for period, on in enumerate(schedule_of(data, run)) if 2 <= len(on) < UNITS)
    off = min(set(range(UNITS)) - schedule_of(data, run)[period])
    alone, _, swap = annealing.flip_changes(data, run, period, 0, off)
    assert alone == swap == annealing.FORBIDDEN
    data, run = constructed(random_search(0))
    plan = plan_in(data, run, 0)
    for unit in list(open_set(plan))[1:]:
        close_facility(network_in(data, 0), plan, unit)
    assert annealing.flip_changes(data, run, 0, plan.opened[0], plan.opened[0])[0] == annealing.FORBIDDEN


def test_a_teams_commit_makes_the_change_that_a_lone_run_makes():
    search = random_search(3)
    (data, shared), (_, lone) = constructed(search), constructed(search)
    cooperation, own, commits = search.cooperation, unpacked(search.cooperation.own), 0
    for step in range(60):
        proposal = Proposal([0] * cooperation.proposal_length, [0] * (1 + cooperation.most_claims))
        before = schedule_of(data, shared)
        annealing.step(data, lone, fork(2, step), 0)
        if team.propose(data, shared, own, proposal, Turn(fork(2, step), 0, step, 0, 1)) != NO_MOVE:
            for phase in cooperation.commit:
                phase(data, shared, own, proposal.words)
            commits += 1
        switched = set().union(*map(set.symmetric_difference, before, schedule_of(data, shared)))
        assert switched <= set(proposal.claims[1 : 1 + proposal.claims[0]])
        assert (schedule_of(data, shared), shared.cost[0]) == (schedule_of(data, lone), lone.cost[0])
    assert commits > 5
    assert_horizon_rebuilds(data, shared)


def test_a_unit_idles_between_its_uses_only_where_that_costs_less_than_starting_again():
    random = np.random.RandomState(0)
    for _ in range(30):
        costs = EnergyCosts(random.uniform(-1, 4, (6, 1)), random.uniform(0, 8, 1), random.rand(1) < 0.5)
        is_used = random.rand(6, 1) < 0.3
        least = min(costs.total(np.array(on)[:, None] | is_used) for on in product([False, True], repeat=6))
        is_on = cheapest_schedule(costs, is_used)
        assert (is_on >= is_used).all() and costs.total(is_on) == pytest.approx(least)
