"""The heuristics of Bai, Burke and Kendall follow the paper's rules."""

import itertools
import math
from collections import Counter
from types import SimpleNamespace

import numpy as np
import pytest

import agileopt
from agileopt.engine import clock
from agileopt.problems.shelf.baselines import greedy, hyper_heuristics
from agileopt.problems.shelf.baselines.allocation import Allocation, Shelf, distinct_items
from agileopt.problems.shelf.baselines.cooling import LundyMees
from agileopt.problems.shelf.baselines.grasp import hill_climb, restricted_list
from agileopt.problems.shelf.baselines.hyper_heuristics import LOW_LEVEL_HEURISTICS, RandomSelection, TabuSelection
from agileopt.problems.shelf.baselines.variants import VARIANTS
from agileopt.problems.shelf.check import cycle_and_profit
from agileopt.problems.shelf.knapsack import whole_areas
from agileopt.problems.shelf.model import Items
from agileopt.problems.shelf.ordering import tabulate

SEARCHES = "sa", "tshh", "sahh", "tssahh"


def generated(seed=0, items=12, max_facings=6, **changes):
    document = agileopt.generate("shelf", seed, items=items, max_facings=max_facings)
    document["items"][0].update(changes)
    return agileopt.read("shelf", document)


def shelf_of(instance):
    choices, _ = tabulate(instance)
    return Shelf.of(instance, choices, *whole_areas(instance.items.area, choices.item, choices.facings, instance.space))


def solve(instance, variant, **budget):
    return agileopt.solve(instance, method="paper", variant=variant, **budget)


def facings_of(result):
    return [item["facings"] for item in result.solution["items"]]


def greedy_by_the_paper(instance, uses_slope, is_backward):
    """Figures 7 and 8, with the checker's profits."""
    choices, area, count = tabulate(instance)[0], instance.items.area, len(instance.items.area)
    table = {(item, facings): rest for item, facings, *rest in zip(*choices, strict=True)}
    facings = np.full(count, 6 if is_backward else 1)

    def rank(item):
        s, (order, surplus, profit) = facings[item], table[item, facings[item]]
        if not uses_slope:
            return profit / (s * area[item])
        less = cycle_and_profit(Items._make(column[item] for column in instance.items), s - 1e-3, order, surplus)[1]
        return (profit - (less - 5 * (s - 1e-3) * area[item])) / (1e-3 * area[item])

    while facings @ area > instance.space + 1e-9:
        facings[min(np.flatnonzero(facings > 1), key=rank)] -= 1
    while len(fitting := np.flatnonzero((facings < 6) & (facings @ area + area <= instance.space + 1e-9))):
        facings[max(fitting, key=rank)] += 1
    return facings.tolist()


def test_the_four_greedy_rules_are_the_papers():
    rules = {"gh1": (False, False), "gh2": (False, True), "gh3": (True, False), "gh4": (True, True)}
    most_plans = 0
    for instance in map(generated, range(10)):
        found = {variant: facings_of(solve(instance, variant)) for variant in rules}
        assert found == {variant: greedy_by_the_paper(instance, *rule) for variant, rule in rules.items()}
        assert found["gh3"] == facings_of(agileopt.solve(instance, method="greedy"))
        most_plans = max(most_plans, len(set(map(tuple, found.values()))))
    assert most_plans == 4


def test_a_backward_rule_that_is_too_late_still_fits_the_shelf():
    shelf = shelf_of(generated())
    assert shelf.free_space(greedy.remove_facings(shelf, greedy.average_profitability(shelf), lambda: True)) >= 0


def test_the_restricted_list_is_the_top_15_percent_of_the_range():
    assert restricted_list(np.array([10, 94.9, 110, 95.1, 50])).tolist() == [2, 3]


def test_hill_climbing_makes_each_move_that_fits_and_gains_in_turn():
    shelf = shelf_of(generated())
    rows = greedy.add_facings(shelf, shelf.first_rows, greedy.average_profitability(shelf), bool)
    pairs, expected = np.random.RandomState(0).randint(12, size=(300, 2)), Allocation(shelf, rows)
    for pair in pairs.tolist():
        if pair[0] != pair[1] and (expected.gain(pair, (-1, 1)) or 0) > 0:
            expected.apply(pair, (-1, 1))
    assert expected.rows != rows.tolist()
    assert hill_climb(shelf, rows, shelf.free_space(rows), pairs) == expected.free_space
    assert rows.tolist() == expected.rows


def test_a_moves_gain_is_the_change_in_profit_and_only_feasible_moves_have_one():
    shelf, random, made = shelf_of(generated(items=6, max_facings=4)), np.random.RandomState(0), Counter()
    allocation = Allocation(shelf, shelf.first_rows + 1)
    for items, changes in zip(distinct_items(random, 6, 800, 4), itertools.cycle(LOW_LEVEL_HEURISTICS)):
        before, gain = np.array(allocation.rows), allocation.gain(items, changes)
        after = before + np.bincount(items[: len(changes)], changes, 6).astype(int)
        is_within = ((shelf.first_rows <= after) & (after <= shelf.last_rows)).all()
        assert (gain is not None) == (is_within and shelf.free_space(after) >= 0)
        if gain is not None:
            allocation.apply(items, changes)
            made[len(changes), sum(changes)] += 1
            assert gain == pytest.approx(shelf.profit(after) - shelf.profit(before))
            assert (allocation.rows, allocation.free_space) == (after.tolist(), shelf.free_space(after))
            assert allocation.profit == pytest.approx(shelf.profit(after))
    assert set(made) == {(2, 0), (3, -1), (3, 1), (4, 0)}


def test_a_move_may_fill_the_shelf_exactly():
    shelf = shelf_of(generated(items=3))
    exact = int(shelf.weight[shelf.first_rows + np.array([1, 0, 0])].sum())
    gains = [
        Allocation(shelf._replace(capacity=space), shelf.first_rows).gain([0], [1]) for space in (exact, exact - 1)
    ]
    assert gains[0] > 0 and gains[1] is None


def test_items_are_drawn_uniformly_and_without_repeats():
    counts = Counter(map(tuple, distinct_items(np.random.RandomState(0), 5, 12_000, 4)))
    assert set(counts) == set(itertools.permutations(range(5), 4)) and all(
        60 < count < 140 for count in counts.values()
    )


def test_cooling_is_lundy_and_mees_recurrence():
    first, last, iterations = 8.0, 0.05, 200
    gamma, temperatures = (first - last) / (iterations * first * last), [first]
    for _ in range(iterations):
        temperatures.append(temperatures[-1] / (1 + gamma * temperatures[-1]))
    assert LundyMees(first, last).temperature(np.linspace(0, 1, iterations + 1)) == pytest.approx(temperatures)


@pytest.mark.parametrize(("progress", "share"), [(0, 0.85), (1, 0.01)])
def test_annealing_accepts_85_percent_of_the_losses_at_first_and_1_at_last(progress, share):
    shelf, random = shelf_of(generated()), np.random.RandomState(0)
    allocation = Allocation(
        shelf, greedy.add_facings(shelf, shelf.first_rows, greedy.marginal_profitability(shelf), bool)
    )
    cooling = hyper_heuristics.calibrate(allocation, LOW_LEVEL_HEURISTICS, random)
    moves = itertools.product(distinct_items(random, 12, 4000, 4), LOW_LEVEL_HEURISTICS)
    losses = np.array([-gain for move in moves if (gain := allocation.gain(*move) or 0) < 0])
    thresholds = hyper_heuristics.acceptance_thresholds(cooling, np.full(len(losses), progress), random)
    assert (losses <= thresholds).mean() == pytest.approx(share, abs=0.02 if progress == 0 else 0.005)


@pytest.mark.parametrize("threshold", [0, 1.5])
def test_an_iteration_accepts_losses_up_to_its_threshold_and_teaches_the_selection_every_outcome(threshold):
    shelf, selection, taught = shelf_of(generated()), RandomSelection(4), []
    selection.learn = lambda heuristic, gain: taught.append((heuristic, gain))
    arguments = Allocation(shelf, shelf.first_rows + 1), LOW_LEVEL_HEURISTICS, selection, np.full(2000, threshold)
    made = list(hyper_heuristics.iterate(*arguments, np.random.RandomState(0)))
    assert made == [gain for _, gain in taught if gain and gain >= -threshold] and min(gain for _, gain in taught) < -2
    assert all(440 < count < 560 for count in np.bincount([heuristic for heuristic, _ in taught], minlength=4))


def test_tabu_selection_follows_the_papers_figure():
    selection = TabuSelection(4)

    def after(heuristic, gain):
        selection.learn(heuristic, gain)
        return {selection.select(draw) for draw in np.arange(0, 1, 0.1)}

    assert [after(2, gain=1) for _ in range(6)] == [{2}] * 6 and selection.weights == [0, 0, 4, 0]
    assert after(2, gain=0) == {0, 1, 3} and selection.weights == [0, 0, 3, 0]
    assert after(0, gain=0) == {1, 3} and selection.weights == [0, 0, 3, 0]
    assert after(1, gain=0) == {2}  # the list holds two, so the oldest is released
    assert after(2, gain=-1) == {0, 1, 3}  # a loss releases all others


@pytest.mark.parametrize(
    ("variant", "heuristics", "selection", "anneals"),
    [
        ("sa", [(1, -1)], RandomSelection, True),
        ("tshh", LOW_LEVEL_HEURISTICS, TabuSelection, False),
        ("sahh", LOW_LEVEL_HEURISTICS, RandomSelection, True),
        ("tssahh", LOW_LEVEL_HEURISTICS, TabuSelection, True),
    ],
)
def test_a_search_goes_from_gh3_by_its_own_rules_and_returns_the_best_it_met(
    variant, heuristics, selection, anneals, monkeypatch
):
    instance, iterate, profits, all_thresholds = generated(3), hyper_heuristics.iterate, [], []

    def watched(allocation, used_heuristics, used_selection, thresholds, random):
        assert list(used_heuristics) == list(heuristics) and type(used_selection) is selection
        profits.append(allocation.profit)
        all_thresholds.extend(thresholds)
        for gain in iterate(allocation, used_heuristics, used_selection, thresholds, random):
            profits.append(allocation.profit)
            yield gain

    monkeypatch.setattr(hyper_heuristics, "iterate", watched)
    result = solve(instance, variant, runs=1)
    assert result.stats["steps"] == len(all_thresholds) == 100 * 12**2
    assert profits[0] == pytest.approx(solve(instance, "gh3").objective) and min(profits) < profits[0]
    assert result.feasible and result.objective == pytest.approx(max(profits))
    if anneals:
        assert np.mean(all_thresholds[:100]) > 10 * np.mean(all_thresholds[-100:]) and max(profits) > profits[0]
    else:
        assert min(all_thresholds) == math.inf


@pytest.mark.parametrize("variant", VARIANTS)
def test_a_variant_is_feasible_on_odd_shelves_and_repeats_under_a_work_budget(variant):
    odd = [generated(items=1), generated(items=3), generated(max_facings=1), generated(area=0)]
    for instance in *odd, generated(min_facings=0), generated(area=math.pi / 100), generated(price=0.1):
        first, second = (solve(instance, variant, runs=2, steps=100, seed=4) for _ in range(2))
        assert first.feasible and first.solution == second.solution and first.bound is None
        assert first.objective <= agileopt.solve(instance).objective + 1e-9


@pytest.fixture
def stepping_clock(monkeypatch):
    """The engine's clock moves a millisecond at each look, so that the machine's load plays no part."""
    monkeypatch.setattr(clock, "time", SimpleNamespace(perf_counter=itertools.count(0, 0.001).__next__))


@pytest.mark.parametrize("variant", SEARCHES)
def test_under_a_time_limit_a_search_cools_by_the_clock_and_ends_on_time(variant, stepping_clock, monkeypatch):
    """The limit is too short for the 90,000 iterations that annealing would take."""
    progress, thresholds = [], hyper_heuristics.acceptance_thresholds
    monkeypatch.setattr(
        hyper_heuristics, "acceptance_thresholds", lambda *given: progress.extend(given[1]) or thresholds(*given)
    )
    result = solve(generated(items=30), variant, time_limit=0.25)
    assert result.feasible and 0.24 < result.stats["seconds"] < 0.27 and progress[0] < 0.1 and progress[-1] > 0.9


def test_annealing_ends_after_its_iterations_and_a_hyper_heuristic_at_the_time_limit(stepping_clock):
    steps = {variant: solve(generated(items=2), variant, time_limit=0.1).stats["steps"] for variant in SEARCHES}
    assert steps.pop("sa") == 100 * 2**2 and min(steps.values()) > 4000


def test_the_default_is_grasp_and_a_variant_needs_method_paper(cli, write):
    instance = generated()
    assert agileopt.solve(instance, method="paper", runs=3).solution == solve(instance, "grasp", runs=3).solution
    path = write(agileopt.generate("shelf", items=6), "shelf.json")
    assert cli("solve", "shelf", path, "--method", "paper", "--variant", "gh2").code == 0
    assert cli("solve", "shelf", path, "--variant", "sa").refuses("method paper")
    assert cli("solve", "shelf", path, "--method", "paper", "--variant", "grg").refuses("grasp, gh1, gh2")
