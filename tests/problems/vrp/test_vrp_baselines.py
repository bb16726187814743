"""The forms of method paper, against worked examples and plain versions of the thesis's rules. Nothing is compiled."""

import math
from itertools import chain, combinations, permutations

import numpy as np
import pytest

import agileopt
from agileopt.kernel import geometric_thresholds
from agileopt.kernel.streams import BETA_LEVELS, GEOMETRIC_POSITIONS
from agileopt.problems.vrp.live import planner
from agileopt.problems.vrp.search import baselines


def solve(document, runs=1, steps=0, method="paper", **options):
    instance = agileopt.read("vrp", document)
    return agileopt.solve(instance, method=method, runs=runs, steps=steps, backend="numpy", **options)


@pytest.fixture
def savings_of(monkeypatch):
    """Gives the savings that a solve hands to its kernels."""
    searches, build_search = [], planner.build_search

    def recorded(*arguments):
        searches.append(build_search(*arguments))
        return searches[-1]

    def savings(document, **options):
        assert solve(document, **options).feasible
        return searches[-1].data.savings

    monkeypatch.setattr(planner, "build_search", recorded)
    return savings


def generated(rules, seed=1, stops=12):
    return agileopt.generate("vrp", seed, stops=stops, route_length=4, rules=rules)


def orienteering(seed, stops=16):
    """Two vehicles drive from node 0 to the last node."""
    random = np.random.RandomState(seed)
    nodes = [{"x": x, "y": y, "reward": reward} for x, y, reward in random.uniform(1, 30, (stops, 3)).tolist()]
    return {
        "nodes": [{"x": 10, "y": 15}, *nodes, {"x": 20, "y": 15}],
        "end": stops + 1,
        "vehicles": 2,
        "max_duration": 45,
    }


def distance(document, start, end):
    return math.dist(*((document["nodes"][node]["x"], document["nodes"][node]["y"]) for node in (start, end)))


def saving(document, tail, head):
    return (
        distance(document, tail, document.get("end", 0)) + distance(document, 0, head) - distance(document, tail, head)
    )


def reward(document, stops):
    return sum(document["nodes"][stop]["reward"] for stop in stops)


def plain_savings(document, arcs, position):
    """Clarke and Wright's merges, each by the eligible arc at one position in the list."""
    routes = [[stop] for stop in range(1, len(document["nodes"]))]

    def merged(tail, head):
        first, second = (next(route for route in routes if stop in route) for stop in (tail, head))
        first, second = first[::-1] if first[0] == tail else first, second[::-1] if second[-1] == head else second
        fits = sum(document["nodes"][stop]["demand"] for stop in first + second) <= document["capacity"]
        return first + second if fits and (first[-1], second[0]) == (tail, head) and head not in first else None

    while options := [route for arc in arcs if (route := merged(*arc))]:
        joined = options[min(position, len(options) - 1)]
        routes = [route for route in routes if route[0] not in joined] + [joined]
    return routes


def undirected(routes):
    return sorted(min(route, route[::-1]) for route in routes)


@pytest.mark.parametrize("seed", range(3))
def test_greedy_is_clarke_and_wrights_savings(seed):
    document = generated("", seed, stops=20)
    arcs = sorted(combinations(range(1, 21), 2), key=lambda arc: -saving(document, *arc))
    assert undirected(solve(document, method="greedy").solution["routes"]) == undirected(
        plain_savings(document, arcs, 0)
    )


@pytest.mark.parametrize("seed", range(3))
def test_a_biased_run_counts_its_position_among_the_eligible_arcs(seed, savings_of, monkeypatch):
    always_third = np.zeros((BETA_LEVELS, GEOMETRIC_POSITIONS), np.int32)
    always_third[:, :2] = np.iinfo(np.int32).max
    monkeypatch.setitem(baselines.VARIANTS, "savings", baselines.CLASSIC._replace(thresholds=always_third.ravel()))
    document = generated("", seed)
    savings = savings_of(document)
    arcs = list(zip(savings.tails.tolist(), savings.heads.tolist(), strict=True))
    result = solve(document, runs=2, alternatives=2)  # the greedy run and a biased one
    found = [undirected(one.solution["routes"]) for one in result.alternatives]
    assert sorted(found) == sorted(undirected(plain_savings(document, arcs, position)) for position in (0, 2))


def plain_orienteering(document, alpha):
    """Pseudocode 24 of the thesis, with no bias."""

    def is_short(route):
        legs = zip([0, *route], [*route, document["end"]], strict=True)
        return sum(distance(document, *leg) for leg in legs) <= document["max_duration"]

    stops = [stop for stop in range(1, document["end"]) if is_short([stop])]
    routes = [[stop] for stop in stops]
    weighted = {
        arc: alpha * saving(document, *arc) + (1 - alpha) * reward(document, arc) for arc in permutations(stops, 2)
    }
    for tail, head in sorted(weighted, key=weighted.get, reverse=True):
        for first, second in permutations(routes, 2):
            if (first[-1], second[0]) == (tail, head) and is_short(first + second):
                routes = [route for route in routes if route not in (first, second)] + [first + second]
    return sorted(routes, key=lambda route: -reward(document, route))[: document["vehicles"]]


def extends(result, routes):
    """Ours goes on to insert the stops that are left over."""
    kept = {stop for route in routes for stop in route}
    return sorted([stop for stop in route if stop in kept] for route in result.solution["routes"]) == sorted(routes)


def test_orienteering_merges_and_keeps_routes_as_the_thesis_does():
    documents = [orienteering(seed) for seed in range(6)]
    assert all(extends(solve(document), plain_orienteering(document, 0.8)) for document in documents)
    assert not all(extends(solve(one, variant="savings"), plain_orienteering(one, 0.8)) for one in documents)


def test_the_runs_of_orienteering_try_every_weight_of_the_rewards():
    for seed in range(4):
        document = orienteering(seed)
        plain = [reward(document, chain(*plain_orienteering(document, alpha))) for alpha in baselines.REWARD_ALPHAS]
        assert solve(document, runs=16, beta=1).objective >= max(plain) - 1e-9


def test_a_large_instance_gets_fewer_lists(savings_of, monkeypatch):
    document = orienteering(0)
    whole = savings_of(document)
    assert len(whole.tails) == len(baselines.REWARD_ALPHAS) * whole.positive
    monkeypatch.setattr(baselines, "MOST_LISTED_ARCS", 1)
    assert savings_of(document).tails.tolist() == whole.tails[: whole.positive].tolist()


@pytest.mark.parametrize("unit", [1e-9, 1e12])
def test_a_mandatory_stop_is_served_whatever_the_unit_of_the_rewards(unit):
    document = orienteering(0)
    for node in document["nodes"][1:-1]:
        node["reward"] *= unit
    document["nodes"][1] = {"x": 15, "y": 35, "mandatory": True}
    result = solve(document, runs=3)
    assert result.feasible and 1 not in result.solution["skipped"] and result.objective > 0


def test_penalties_weigh_only_in_the_savings_between_two_collections(savings_of):
    document = {**generated("skips"), "skip_cost": 100}
    savings, values = savings_of(document), []
    for arc in dict.fromkeys(zip(savings.tails.tolist(), savings.heads.tolist(), strict=True)):
        penalties = [100 * document["nodes"][stop].get("collection", 0) for stop in arc]
        if all(penalties):
            values.append(0.8 * saving(document, *arc) + 0.2 * sum(penalties))
        elif not penalties[1]:  # an arc from a delivery to a collection is delayed
            values.append(saving(document, *arc))
    assert len(values) == 12 * 11 - 8 * 4 and np.diff(values).max() < 1e-3


def test_an_arc_from_a_delivery_to_a_collection_loses_5_to_20_percent_of_the_greatest_saving(savings_of):
    document = generated("backhauls")
    savings, collects = savings_of(document), ["collection" in node for node in document["nodes"]]
    arcs = list(zip(savings.tails.tolist(), savings.heads.tolist(), strict=True))[: savings.positive]
    is_delayed = np.array([collects[head] and not collects[tail] for tail, head in arcs])
    saved = np.array([saving(document, *arc) for arc in arcs])
    least, most = (saved - is_delayed * share * saved.max() for share in (0.2, 0.05))
    assert is_delayed.any() and (least <= np.minimum.accumulate(most) + 1e-3).all()


def far_collections(penalty):
    """The detour to both collections is 100 + 1 + 101 = 202 long. Leaving out one of them shortens it by 2 at most."""
    far = [{"x": x, "y": 0, "collection": 1, "penalty": penalty} for x in (110, 111)]
    return {"nodes": [{"x": 0, "y": 0}, {"x": 10, "y": 0, "demand": 1}, *far]}


@pytest.mark.parametrize(("penalty", "skipped", "cost"), [(101.5, [], 222), (100.5, [2, 3], 221)])
def test_a_route_of_collections_is_joined_on_only_if_it_costs_less_than_its_penalties(penalty, skipped, cost):
    result = solve(far_collections(penalty))
    assert (result.solution["skipped"], result.objective) == (skipped, cost)


def test_a_route_with_a_mandatory_collection_is_always_joined_on():
    """From that stop, the other two add 102. They pay together, but neither would be inserted alone."""
    document = far_collections(51.5)
    document["nodes"].append({"x": 60, "y": 0, "collection": 1})
    result = solve(document)
    assert result.feasible and (result.solution["skipped"], result.objective) == ([], 222)


@pytest.mark.parametrize(
    ("rules", "variant", "betas"),
    [
        ("", "savings", (0.25, 0.35)),
        ("backhauls", "savings", (0.25, 0.35)),
        ("skips", "optional-backhauls", (0.01, 0.5)),
        ("rewards", "orienteering", (0.3, 0.3)),
        ("skips,rewards", "orienteering", (0.3, 0.3)),
    ],
)
def test_an_instance_takes_the_variant_that_fits_it(rules, variant, betas, savings_of):
    document = generated(rules)
    assert np.array_equal(savings_of(document).thresholds, geometric_thresholds(*betas))
    plain, named = (solve(document, runs=2, steps=2, **options) for options in ({}, {"variant": variant}))
    assert plain.feasible and plain.solution == named.solution


@pytest.mark.parametrize("rules", ["skips", "rewards"])
def test_greedy_keeps_the_classic_savings(rules, savings_of):
    document = generated(rules)
    greedy, classic = savings_of(document, method="greedy"), savings_of(document, variant="savings")
    assert greedy.tails.tolist() == classic.tails.tolist() != savings_of(document).tails.tolist()


@pytest.mark.parametrize(
    ("rules", "options", "message"),
    [
        (
            "skips",
            {"variant": "orienteering"},
            "needs stops with a reward; this instance takes optional-backhauls or savings",
        ),
        ("backhauls", {"variant": "optional-backhauls"}, "needs collections with a skip_cost"),
        ("skips,rewards", {"variant": "optional-backhauls"}, "this instance takes orienteering or savings"),
        ("", {"variant": "top"}, "there is no variant 'top'"),
        ("rewards", {"variant": "orienteering", "method": "best"}, "a form of method paper"),
    ],
)
def test_a_variant_that_does_not_fit_is_refused(rules, options, message):
    with pytest.raises(agileopt.InputError, match=message):
        solve(generated(rules), **options)


def test_an_optional_delivery_rules_optional_backhauls_out():
    document = generated("skips")
    document["nodes"][1]["penalty"] = 5
    with pytest.raises(agileopt.InputError, match="no other optional stops"):
        solve(document, variant="optional-backhauls")
