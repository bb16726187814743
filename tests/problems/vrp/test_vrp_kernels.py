"""The search's building blocks as plain Python, each against a recomputation from scratch."""

from collections import Counter
from itertools import pairwise, permutations, product
from types import SimpleNamespace

import numpy as np
import pytest

import agileopt
from agileopt.kernel import (
    NO_MOVE,
    PROGRESS_LEVELS,
    Slice,
    Turn,
    fork,
    index_of,
    pack,
    tolerated_loss,
    value_of,
)
from agileopt.kernel.records import leaves
from agileopt.model.memo import Memo
from agileopt.problems.routing.kernels import DEPOT
from agileopt.problems.vrp.model.instance import Extension
from agileopt.problems.vrp.search.encoding import decode
from agileopt.problems.vrp.search.kernels import annealing, control, cooperation, evaluation, recreate, ruin
from agileopt.problems.vrp.search.kernels import routes as lists
from agileopt.problems.vrp.search.kernels.insertion import EVERYWHERE, NEARBY, cheapest_insertion
from agileopt.problems.vrp.search.kernels.neighbours import BLOCKS, Sweep, find_neighbours
from agileopt.problems.vrp.search.kernels.plain_insertion import cheapest_plain
from agileopt.problems.vrp.search.kernels.pricing import ANY_TYPE, InsertionParams
from agileopt.problems.vrp.search.kernels.problem_data import NO_ROAD, Neighbours, Roads, leg_length, partner_of
from agileopt.problems.vrp.search.kernels.record import Prices, cost_of, keep_if_best, lone_turn
from agileopt.problems.vrp.search.kernels.repair import remove
from agileopt.problems.vrp.search.kernels.routes import (
    LENGTH,
    MISSING,
    OVERLOAD,
    UNASSIGNED,
    USED,
    USED_OF_TYPE,
    VIOLATION,
)
from agileopt.problems.vrp.search.kernels.two_opt_star import Exchange, two_opt_star
from agileopt.problems.vrp.search.kernels.vehicle_types import change_vehicle
from agileopt.problems.vrp.search.kernels.violations import INCOMPLETE, MAX_RATE, RATE_BITS, amount_of
from agileopt.problems.vrp.search.prepare import prepare
from agileopt.problems.vrp.search.rules.kernel_sets import specialized
from agileopt.problems.vrp.search.setup import LAST_TEMPERATURE, build_search
from agileopt.problems.vrp.search.subproblem import planar_step as planar
from tests.problems.unpacked import unpacked

ENDLESS_EFFORT = 1 << 40
PLANAR_STOPS = 45  # enough for a full list of neighbours
NO_LIMIT = pack(NO_ROAD, recreate.LAST_POSITION)
GREEDY = InsertionParams(
    stream=0,
    blinks=0,
    free_duration=0,
    slack=0,
    is_strict=True,
    prices=Prices(0, 0, MAX_RATE),
    most_routes=99,
    opened_type=ANY_TYPE,
)
every_kernel_set = pytest.mark.parametrize(
    "rules", ["", "windows,costs", "backhauls,skips", "pairs,depots", "reloads,pickups"]
)


class Case:
    """One run on a generated instance, after its construction."""

    def __init__(self, rules="", stops=12, effort=ENDLESS_EFFORT, start=(), document=None, **settings):
        document = document or agileopt.generate("vrp", 4, stops=stops, route_length=4, rules=rules)
        self.instance = agileopt.read("vrp", document | settings)
        self.prepared = prepare(
            self.instance, SimpleNamespace(memo=Memo()), self.instance.is_stop.nonzero()[0].tolist(), 0, Extension()
        )
        self.search = build_search(
            self.prepared, SimpleNamespace(memo=Memo(), host=SimpleNamespace(loading_seconds=0)), list(start)
        )
        self.data, self.run = unpacked(self.search.data), unpacked(self.search.state)
        self.problem, self.plan, self.routes = self.data.problem, self.run.plan, self.run.plan.routes
        self.own, self.launches = specialized(self.prepared.kernels), 1
        while not self.search.construct(self.data, self.run, 7, 1, Slice(effort, self.launches == 1, False)):
            self.launches += 1

    def call(self, kernel, *arguments):
        return self.own(kernel)(self.problem, self.plan, *arguments)

    def step(self, number, progress=0):
        self.search.step(self.data, self.run, fork(1, number), progress)

    def try_step(self, stream):
        return self.own(annealing.ruin_and_recreate)(
            self.data, self.run, self.plan, self.run.queue, stream, PROGRESS_LEVELS - 1
        )

    def cost(self, prices=None):
        return cost_of(self.problem, self.plan, 0, prices or self.own(control.prices_of)(self.data, self.run))

    def note_pending(self):
        """A step does this when it sorts them."""
        for node in self.plan.journal.pending[: self.plan.journal.counts[lists.PENDING]]:
            lists.note_node(self.plan.journal, node)

    def roll_back(self):
        self.note_pending()
        self.call(evaluation.commit_or_rollback, False)

    def take_out(self, stop):
        self.call(remove, stop)
        assert self.routes.route[stop] == self.routes.route[abs(partner_of(self.problem, stop))] == UNASSIGNED
        self.note_pending()
        self.call(evaluation.evaluate_touched)
        self.call(evaluation.commit_or_rollback, True)


def paths(routes):
    found = {}
    for route, node in enumerate(routes.first):
        while node != DEPOT:
            found.setdefault(route, []).append(node)
            node = routes.after[node]
    return found


def snapshot(plan):
    """Return all that counts of a plan. An unassigned node's links and an unused route's figures do not."""
    routes, found = plan.routes, paths(plan.routes)
    served = [node for path in found.values() for node in path]
    summaries = np.reshape(plan.summaries, (len(routes.after), -1))[served].tolist()
    by_node = [[field[node] for node in served] for field in (routes.before, routes.leg, routes.leg_in)]
    figures = (
        routes.last,
        routes.stops,
        routes.vehicle_type,
        routes.spare,
        routes.charge,
        routes.violation,
        routes.vehicle_cost,
    )
    by_route = [[field[route] for route in found] for field in figures]
    return found, list(routes.route), list(routes.totals), by_node, by_route, summaries


def assert_matches_recomputation(case):
    problem, routes, found = case.problem, case.routes, paths(case.routes)
    length = overload = 0
    for route, path in found.items():
        vehicle_type = routes.vehicle_type[route]
        legs = [leg_length(problem, vehicle_type, *leg) for leg in pairwise([DEPOT, *path, DEPOT])]
        spare = problem.fleet.capacity[vehicle_type] - sum(problem.demand[node] for node in path)
        assert [routes.leg_in[node] for node in path] == legs[:-1]
        assert [routes.leg[node] for node in path] == legs[1:]
        assert [routes.before[node] for node in path] == [DEPOT, *path[:-1]]
        assert (routes.last[route], routes.stops[route], routes.spare[route]) == (path[-1], len(path), spare)
        assert routes.violation[route] < INCOMPLETE
        length, overload = length + sum(legs), overload + lists.overload_of(spare)
    route_of = {node: route for route, path in found.items() for node in path}
    assert list(routes.route) == [route_of.get(node, UNASSIGNED) for node in range(problem.node_count)]
    assert (routes.totals[LENGTH], routes.totals[OVERLOAD], routes.totals[USED]) == (length, overload, len(found))
    assert routes.totals[VIOLATION] == sum(amount_of(routes.violation[route]) for route in found)
    used = Counter(routes.vehicle_type[route] for route in found)
    for vehicle_type, number in enumerate(problem.fleet.number):
        assert routes.totals[USED_OF_TYPE + vehicle_type] == used[vehicle_type] <= number
    incremental = snapshot(case.plan)
    for route in found:
        case.call(evaluation.evaluate_route, route, DEPOT, DEPOT)
    assert snapshot(case.plan) == incremental


@every_kernel_set
def test_incremental_state_equals_rebuilt_state_after_every_step(rules):
    case, plans = Case(rules), set()
    for number in range(30):
        case.step(number)
        assert_matches_recomputation(case)
        assert snapshot(case.plan._replace(routes=case.plan.committed)) == snapshot(case.plan)
        assert not any([*case.plan.journal.counts, *case.plan.journal.has_node, *case.plan.journal.has_route])
        plans.add(str(paths(case.routes)))
    assert len(plans) > 3


@every_kernel_set
def test_the_incumbent_is_feasible_and_its_score_is_the_checked_objective(rules):
    case, scores = Case(rules), []
    for number in range(15):
        case.step(number)
        scores.append(case.search.report(case.data, case.run))
    rows, routes = zip(*decode(case.prepared, np.array(case.run.best), []), strict=True)
    verdict = agileopt.check(case.instance, {"routes": list(routes), "vehicles": list(rows)})
    assert not verdict.violations and scores == sorted(scores, reverse=True)
    assert case.search.objective_of(scores[-1]) == pytest.approx(verdict.objective, 1e-6)


@every_kernel_set
def test_a_rollback_restores_the_routes_the_totals_and_the_summaries(rules):
    case, changed = Case(rules), 0
    before = snapshot(case.plan)
    for number in range(15):
        case.try_step(fork(2, number))
        changed += snapshot(case.plan) != before
        case.roll_back()
        assert snapshot(case.plan) == before
    assert changed > 5


@every_kernel_set
def test_a_ruin_leaves_evaluated_routes_and_every_removed_stop_pending(rules):
    case = Case(rules)
    stops, journal = range(1, case.problem.first_reload), case.plan.journal
    served = {stop for stop in stops if case.routes.route[stop] != UNASSIGNED}
    exchange = Exchange(case.data.relaxation.is_reversible, NO_ROAD, case.data.relaxation.least_prices)
    for seed, fleet_move in product(served, [ruin.NO_FLEET_MOVE, ruin.EMPTIES]):
        route = set(paths(case.routes)[case.routes.route[seed]]) & served
        params = ruin.RuinParams(exchange, fleet_move, INCOMPLETE - 1)
        case.call(ruin.ruin, case.run.queue, seed, params, fork(3, seed))
        assert_matches_recomputation(case)
        pending = list(journal.pending[: journal.counts[lists.PENDING]])
        removed = {stop for stop in served if case.routes.route[stop] == UNASSIGNED}
        assert removed and served.intersection(pending) == removed and len(set(pending)) == len(pending)
        assert route <= removed or fleet_move != ruin.EMPTIES
        assert all((pair.pickup in removed) == (pair.delivery in removed) for pair in case.instance.pairs)
        case.roll_back()


def best_insertion(case, stop, everywhere, params=GREEDY):
    if case.prepared.kernels.is_general:
        return case.call(cheapest_insertion, stop, params, NO_LIMIT, EVERYWHERE if everywhere else NEARBY)
    return case.call(cheapest_plain, stop, params, NO_LIMIT, everywhere), 0


def cost_after_inserting(case, stop, position, secondary):
    """Return None if that breaks a rule."""
    lists.note_node(case.plan.journal, stop)
    case.call(recreate.apply_insertion, stop, position, secondary)
    cost = (
        case.cost(GREEDY.prices) if evaluation.worst_violation(case.plan) + lists.faults_of(case.routes) == 0 else None
    )
    case.roll_back()
    return cost


@pytest.mark.parametrize(
    ("rules", "cost_per_time"), [("", 0), ("windows", 0.1), ("costs", 0), ("pairs,depots", 0), ("reloads,pickups", 0)]
)
def test_the_price_of_an_insertion_is_the_change_in_cost(rules, cost_per_time):
    for stop in 1, 4, 6, 9:
        case = Case(rules, cost_per_time=cost_per_time)
        case.take_out(stop)
        without = case.cost(GREEDY.prices)
        key, secondary = best_insertion(case, stop, everywhere=False)
        change = cost_after_inserting(case, stop, index_of(key), secondary) - without
        assert value_of(key) == pytest.approx(change, abs=2)  # a cost per distance is rounded


@pytest.mark.parametrize("rules", ["windows", "pairs,windows,shift"])
def test_a_cheap_violation_is_taken_and_its_price_is_the_change_in_cost(rules):
    prices, late = Prices(0, 0, 1 << RATE_BITS - 6), 0
    for stop in range(1, 25):
        case = Case(rules, stops=24)
        if partner_of(case.problem, stop) >= 0:
            case.take_out(stop)
            without = case.cost(prices)
            key, secondary = best_insertion(case, stop, False, GREEDY._replace(is_strict=False, prices=prices))
            case.call(recreate.apply_insertion, stop, index_of(key), secondary)
            assert value_of(key) == case.cost(prices) - without
            late += case.routes.totals[VIOLATION] > 0
    assert late


@pytest.mark.parametrize("everywhere", [False, True])
@pytest.mark.parametrize("rules", ["", "windows,costs"])
def test_an_insertion_takes_the_cheapest_of_all_positions(rules, everywhere):
    case = Case(rules)
    for stop in range(1, 9):
        case.take_out(stop)
        count, found = case.problem.node_count, paths(case.routes)
        positions = [position for route, path in found.items() for position in (count + route, *path)]
        positions += range(2 * count, 2 * count + len(case.problem.fleet.number))
        costs = {position: cost_after_inserting(case, stop, position, 0) for position in positions}
        for route in () if everywhere else found:  # the legs at a depot are tried only on touched routes
            lists.note_route(case.plan.journal, route)
        chosen = index_of(best_insertion(case, stop, everywhere)[0])
        assert costs[chosen] == pytest.approx(min(filter(None, costs.values())), abs=2)


@pytest.mark.parametrize("rules", ["", "windows,costs"])
def test_a_step_is_accepted_if_its_loss_is_within_the_drawn_threshold(rules):
    case, losses = Case(rules), []
    temperature = case.run.search_state[control.TEMPERATURE] = int(case.prepared.leg)
    for stream in (fork(4, number) for number in range(60)):
        before, outcome = case.cost(), case.try_step(stream)
        threshold = tolerated_loss(fork(stream, annealing.THRESHOLD), case.data.cooling.quantiles, temperature)
        if outcome.is_valid:
            assert outcome.change == case.cost() - before
            assert outcome.is_accepted == (outcome.change <= threshold)
            losses += [outcome.change] * outcome.is_accepted
        case.call(evaluation.commit_or_rollback, outcome.is_accepted)
    assert min(losses) < 0 < max(losses) and len(losses) < 60


def test_a_loss_that_the_insertions_prices_missed_is_still_rejected():
    """Where the longest route counts, an insertion's price is only an estimate."""
    case, rejected = Case("balance"), 0
    for number in range(40):
        outcome = case.try_step(fork(5, number))
        assert outcome.is_accepted == (outcome.is_valid and outcome.change <= 0)
        rejected += outcome.is_valid and not outcome.is_accepted
        case.call(evaluation.commit_or_rollback, outcome.is_accepted)
    assert rejected


def overloaded_case():
    """The stops of one route join the others, which is shorter and too heavy."""
    case = Case()
    other = next(iter(paths(case.routes).values()))
    for node in other:
        case.take_out(node)
    for node in other:
        key, _ = case.call(cheapest_insertion, node, GREEDY._replace(slack=1 << 45), NO_LIMIT, EVERYWHERE)
        lists.note_node(case.plan.journal, node)
        case.call(recreate.apply_insertion, node, index_of(key), 0)
    return case


def test_an_overloaded_plan_never_becomes_the_incumbent():
    case = overloaded_case()
    case.run.best_score[0] = NO_MOVE
    keep_if_best(case.data, case.run, 0)
    assert case.routes.totals[OVERLOAD] > 0 and case.run.best_score[0] == NO_MOVE


def test_a_penalty_rises_while_its_fault_lasts_and_falls_afterwards():
    case = overloaded_case()

    def prices(steps):
        for _ in range(steps):
            case.own(control.adapt)(case.data, case.run, lone_turn(0, 0))
            yield case.run.search_state[control.OVERLOAD_PRICE]

    rising = list(prices(20))
    case.roll_back()
    falling = list(prices(5))
    assert all(one < other for one, other in pairwise(rising))
    assert all(one > other for one, other in pairwise([rising[-1], *falling]))


def test_violations_cost_most_in_the_first_steps_and_in_the_last():
    case, rates = Case("windows"), []
    for progress in range(PROGRESS_LEVELS):
        case.own(control.follow_pace)(case.data, case.run, Turn(0, progress, 0, 0, 4))
        rates.append(case.own(control.prices_of)(case.data, case.run).rate)
    assert min(rates[0], rates[-1]) > 10 * rates[PROGRESS_LEVELS // 2]


def test_a_run_with_more_steps_starts_hotter_and_every_run_ends_at_the_last_temperature():
    def temperatures(steps_per_level):
        case = Case()
        for progress in range(PROGRESS_LEVELS):
            control.follow_pace(case.data, case.run, Turn(0, progress, 0, 0, steps_per_level))
            yield case.run.search_state[control.TEMPERATURE]

    short, long, schedule = list(temperatures(1)), list(temperatures(1000)), Case().data.cooling.temperatures
    assert short == sorted(short, reverse=True) and long == sorted(long, reverse=True)
    assert short[-1] == long[-1] == schedule[-1] < short[0] < long[0] <= schedule[0]


@pytest.mark.parametrize("capacity", [1000, 52])
@pytest.mark.parametrize(("ours", "theirs"), list(permutations([[1, 2, 3, 4], [5, 6, 7, 8]])))
@pytest.mark.parametrize("is_reversible", [0, 1])
def test_two_opt_star_makes_the_shortest_exchange_whose_loads_fit(is_reversible, ours, theirs, capacity):
    case = Case(stops=8, start=[(0, ours), (0, theirs)], capacity=capacity)
    assert list(paths(case.routes).values()) == [ours, theirs]

    def length(routes):
        return sum(leg_length(case.problem, 0, *leg) for route in routes for leg in pairwise([DEPOT, *route, DEPOT]))

    for cut in 1, 2, 3:
        exchanges = [(ours[:cut] + theirs[at:], theirs[:at] + ours[cut:]) for at in range(5)]
        if is_reversible:
            exchanges += [(ours[:cut] + theirs[:at][::-1], ours[cut:][::-1] + theirs[at:]) for at in range(5)]
        fitting = [two for two in exchanges if all(case.instance.stops.demand[one].sum() <= capacity for one in two)]
        terms = Exchange(is_reversible, 2 * NO_ROAD, Prices(0, 1 << 40, 0))
        case.call(two_opt_star, case.routes.route[ours[0]], ours[cut - 1], terms)
        assert tuple(paths(case.routes).values()) == min(fitting, key=length, default=(ours, theirs))
        case.roll_back()


def test_a_route_takes_a_free_vehicle_or_else_exchanges_its_own():
    case, fleets = Case(fleet=[{"count": 1, "capacity": 80}, {"count": 9, "capacity": 42}]), set()
    for stream in range(20):
        for route in list(paths(case.routes))[:: 1 if stream % 2 else -1]:
            lists.note_route(case.plan.journal, route)
        case.call(change_vehicle, DEPOT, fork(8, stream))
        case.call(evaluation.evaluate_touched)
        assert_matches_recomputation(case)
        fleets.add(tuple(case.routes.vehicle_type[route] for route in paths(case.routes)))
        case.roll_back()
    assert len(fleets) > 2


@every_kernel_set
def test_committing_a_proposal_gives_the_plan_of_the_same_step_in_place(rules):
    team, alone, commits = Case(rules), Case(rules), 0
    member, proposal = unpacked(team.search.cooperation.own), team.run.proposal
    for case in team, alone:
        case.run.search_state[control.TEMPERATURE] = int(3 * case.prepared.leg)
    for stream in (fork(7, number) for number in range(15)):
        before, proposal.claims[0] = paths(team.routes), 0
        turn = lone_turn(stream, PROGRESS_LEVELS - 1)
        if team.own(cooperation.propose)(team.data, team.run, member, proposal, turn) != NO_MOVE:
            team.own(cooperation.commit)(team.data, team.run, member, proposal.words)
            commits += 1
        alone.call(evaluation.commit_or_rollback, alone.try_step(stream).is_accepted)
        assert snapshot(team.plan) == snapshot(alone.plan)
        changed = {route for route, _ in as_pairs(before) ^ as_pairs(paths(team.routes))}
        assert changed <= set(proposal.claims[1 : 1 + proposal.claims[0]])
    assert commits > 2


def as_pairs(found):
    return {(route, tuple(path)) for route, path in found.items()}


def test_a_planar_step_changes_the_cost_by_no_more_than_its_threshold():
    case, changes = Case(stops=PLANAR_STOPS), []
    plane, search_state = case.data.metric, case.run.search_state
    assert case.search.step is case.own(planar.step)
    ratio = case.data.cooling.temperatures[-1] / (
        LAST_TEMPERATURE * case.prepared.leg
    )  # of this step's costs to the plan's
    for number in range(25):
        price = case.own(control.prices_of)(case.data, case.run).overload
        temperature = search_state[control.TEMPERATURE] = int(case.prepared.leg)
        threshold = tolerated_loss(fork(fork(1, number), planar.THRESHOLD), case.data.cooling.quantiles, temperature)
        length, overload = case.routes.totals[LENGTH], case.routes.totals[OVERLOAD]
        case.step(number)
        assert_matches_recomputation(case)
        change = ratio * (case.routes.totals[LENGTH] - length) + price * (case.routes.totals[OVERLOAD] - overload)
        assert change <= threshold + (PLANAR_STOPS << plane.shift) and case.routes.totals[MISSING] == 0
        changes.append(change)
    assert min(changes) < 0 < max(changes)


@pytest.mark.parametrize("rules", ["", "pairs,depots"])
def test_a_construction_in_slices_gives_the_plan_of_one_in_a_single_launch(rules):
    whole, sliced = Case(rules), Case(rules, effort=3000)
    assert whole.launches == 1 < sliced.launches
    assert [list(part) for part in leaves(sliced.routes)] == [list(part) for part in leaves(whole.routes)]


def test_the_sweep_finds_each_stops_nearest_neighbours():
    count, wanted = 60, 6
    points = np.random.default_rng(0).integers(0, 1 << 28, (count, 3), np.int32)
    roads = Roads(count, np.empty(0), points, np.ones(1), np.empty(0), 0, -1, np.empty(0), rows=np.empty(0))
    nodes, distances = np.zeros((2, count, wanted), np.int32)
    order, keys = 1 + np.argsort(points[1:, 0]), np.zeros(BLOCKS * wanted, np.int64)
    sweep = unpacked(Sweep(roads, order, Neighbours(nodes, distances, wanted), keys))
    for block in range(BLOCKS):
        find_neighbours(block, sweep, 0, count - 1)
    lengths = np.linalg.norm(points[1:, None] - points[1:], axis=2)
    assert nodes[1:].tolist() == (1 + np.argsort(lengths, axis=1)[:, :wanted]).tolist()
