import csv
import itertools
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, sparse

import agileopt

NEVER = 1e15


def brute_force(opening, costs, fixed, exactly):
    facilities, best = range(len(opening)), math.inf
    for count in [exactly] if exactly else range(1, len(opening) + 1):
        for opened in itertools.combinations(facilities, count):
            if all(fixed[index] in (None, "open" if index in opened else "closed") for index in facilities):
                best = min(
                    best,
                    sum(opening[index] for index in opened) + sum(min(row[index] for index in opened) for row in costs),
                )
    return best


def assert_optimal(document, optimum, tolerance):
    instance = agileopt.read("uflp", document)
    result = agileopt.solve(instance, runs=4, steps=2000, bound=True)
    assert result.feasible == (optimum < math.inf)
    if result.feasible:
        assert result.objective == pytest.approx(optimum, rel=tolerance, abs=0)
        assert result.bound <= optimum * (1 + 2e-9)
        for method in "greedy", "paper":
            other = agileopt.solve(instance, runs=3, method=method)
            assert other.feasible or document["open_exactly"]
            assert not other.feasible or other.objective >= optimum * (1 - 1e-12)


@st.composite
def rules(draw):
    count = draw(st.integers(1, 7))
    fixed = draw(st.lists(st.sampled_from([None] * 6 + ["open", "closed"]), min_size=count, max_size=count))
    return count, fixed, draw(st.none() | st.integers(1, count))


@pytest.mark.slow
@settings(max_examples=300)
@given(st.data(), rules(), st.sampled_from([1e-6, 1e-3, 1, 1e6, 1e12]), st.sampled_from([3, 1000]))
def test_matrix_optima_match_brute_force(data, rules, scale, spread):
    count, fixed, exactly = rules
    small = st.integers(0, spread).map(lambda cost: cost * scale)
    cost = st.one_of(small, small.map(float), small.map(abs), st.just(NEVER))
    opening = data.draw(st.lists(cost, min_size=count, max_size=count))
    costs = data.draw(
        st.lists(st.lists(cost | st.just(math.inf), min_size=count, max_size=count), min_size=1, max_size=8)
    )
    document = {
        "opening_costs": opening,
        "costs": costs,
        "facilities": [{"fixed": state} for state in fixed],
        "open_exactly": exactly,
    }
    assert_optimal(document, brute_force(opening, costs, fixed, exactly), 1e-9)


def test_small_costs_decide_between_solutions_that_each_need_one_never():
    document = {"opening_costs": [0, 1e6], "costs": [[3e6, NEVER], [NEVER, 0]], "open_exactly": 1}
    assert_optimal(document, NEVER + 1e6, 0)


def test_the_search_crosses_costs_far_above_its_temperature():
    no = math.inf
    opening = [NEVER, 1e6, 1e6, 0, NEVER, 2e6]
    costs = [
        [NEVER, no, no, NEVER, 3e6, no],
        [NEVER, no, 1e6, 0, no, 0],
        [3e6, 0, no, NEVER, 1e6, NEVER],
        [0, 3e6, no, no, no, no],
    ]
    costs.append([0, 0, 3e6, NEVER, NEVER, no])
    assert_optimal({"opening_costs": opening, "costs": costs, "open_exactly": 2}, NEVER + 4e6, 0)


def great_circle(here, there):
    def direction(point):
        lat, lon = math.radians(point["lat"]), math.radians(point["lon"])
        return np.array([math.cos(lat) * math.cos(lon), math.cos(lat) * math.sin(lon), math.sin(lat)])

    return 6371.0088 * math.atan2(
        np.linalg.norm(np.cross(direction(here), direction(there))), direction(here) @ direction(there)
    )


@pytest.mark.slow
@settings(max_examples=200)
@given(st.data(), rules(), st.sampled_from([1e-6, 1, 1e12, None]))
def test_coordinate_optima_match_brute_force(data, rules, scale):
    _, fixed, exactly = rules
    if scale:
        point = st.fixed_dictionaries({axis: st.integers(-6, 6).map(lambda value: value * scale) for axis in "xy"})
    else:
        point = st.fixed_dictionaries({"lat": st.integers(-90, 90), "lon": st.integers(-180, 180)})
    cost = st.sampled_from([0, 1, 3, 10, 40]).map(lambda cost: cost * (scale or 1000)) | st.just(NEVER)
    facilities = [{**data.draw(point), "cost": data.draw(cost), "fixed": state} for state in fixed]
    customers = [
        {**place, "demand": data.draw(st.integers(0, 5))}
        for place in data.draw(st.lists(point, min_size=1, max_size=8))
    ]
    distance = (lambda a, b: math.hypot(a["x"] - b["x"], a["y"] - b["y"])) if scale else great_circle
    costs = [
        [2 * customer["demand"] * round(distance(customer, site), 6 if not scale else 99) for site in facilities]
        for customer in customers
    ]
    optimum = brute_force([site["cost"] for site in facilities], costs, fixed, exactly)
    result = agileopt.solve(
        agileopt.read("uflp", {"facilities": facilities, "customers": customers, "unit_cost": 2}, facilities=exactly),
        runs=4,
        steps=2000,
        bound=True,
    )
    assert result.feasible == (optimum < math.inf)
    if result.feasible:
        slack = 0 if scale else 1e-3
        assert result.objective == pytest.approx(optimum, rel=1e-7, abs=slack)
        assert result.bound <= optimum * (1 + 2e-9) + slack


def highs(opening, costs, exactly):
    customers, facilities = costs.shape
    served_once = sparse.hstack(
        [sparse.csr_array((customers, facilities)), sparse.kron(sparse.eye(customers), np.ones((1, facilities)))]
    )
    only_if_open = sparse.hstack([-sparse.vstack([sparse.eye(facilities)] * customers), sparse.eye(costs.size)])
    is_facility = np.arange(facilities + costs.size) < facilities
    constraints = [
        (served_once, 1, 1),
        (only_if_open, -np.inf, 0),
        (is_facility * 1.0, exactly or 1, exactly or facilities),
    ]
    objective = np.concatenate([opening, costs.ravel()])
    return optimize.milp(
        objective, constraints=constraints, integrality=is_facility, bounds=(0, 1), options={"mip_rel_gap": 0}
    ).fun


@pytest.mark.slow
@pytest.mark.parametrize(("opening_cost", "exactly"), [(300, None), (1500, None), (12_000, None), (0, 7), (0, 45)])
def test_optima_and_bounds_on_several_tiles_match_highs(opening_cost, exactly):
    document = agileopt.generate("uflp", opening_cost + 1, facilities=100, customers=130, opening_cost=opening_cost)
    instance = agileopt.read("uflp", document, facilities=exactly)
    costs = np.linalg.norm(instance.customer_places.points[:, None] - instance.facility_places.points, axis=2)
    optimum = highs(instance.opening_costs, costs, exactly)
    as_matrix = agileopt.read("uflp", {"opening_costs": instance.opening_costs, "costs": costs}, facilities=exactly)
    for form in instance, as_matrix:
        result = agileopt.solve(form, runs=4, steps=10_000, bound=True)
        assert result.objective == pytest.approx(optimum, rel=1e-7)
        assert 0.99 * optimum <= result.bound <= optimum * (1 + 2e-9)


def test_greedy_closes_the_greatest_saving_until_none_is_left():
    random = np.random.RandomState(0)
    sites, homes, opening = random.rand(90, 2), random.rand(150, 2), random.rand(90)
    costs, opened = np.linalg.norm(homes[:, None] - sites, axis=2), list(range(90))

    def total(facilities):
        return opening[facilities].sum() + costs[:, facilities].min(axis=1).sum()

    while total(
        fewer := min((opened[:index] + opened[index + 1 :] for index in range(len(opened))), key=total)
    ) < total(opened):
        opened = fewer
    facilities = [{"x": x, "y": y, "cost": cost} for (x, y), cost in zip(sites, opening, strict=True)]
    instance = agileopt.read("uflp", {"facilities": facilities, "customers": [{"x": x, "y": y} for x, y in homes]})
    assert agileopt.solve(instance, method="greedy").solution["open"] == opened


def test_every_customer_gets_its_nearest_open_facility_among_clusters():
    random = np.random.RandomState(1)
    points = random.randn(1500, 2) * random.choice([0.01, 1, 30], (1500, 1)) + random.choice([0, 500], (1500, 2))
    places = [{"x": x, "y": y} for x, y in points]
    instance = agileopt.read("uflp", {"facilities": places[:700], "customers": places}, opening_cost=3)
    for method in "best", "paper":
        result = agileopt.solve(instance, runs=2, steps=5000, method=method)
        assert agileopt.check(instance, {"open": result.solution["open"]}).objective == pytest.approx(
            result.objective, rel=1e-7
        )


def test_a_start_is_repaired_by_name_when_rows_have_moved():
    def instance(names):
        places = [{"name": name, "x": "ABCD".index(name), "y": 0} for name in names]
        return agileopt.read("uflp", {"facilities": places, "customers": places}, opening_cost=100, facilities=1)

    start = {"open": [3, 0], "open_names": ["gone", "A"]}
    assert agileopt.solve(instance("DCBA"), runs=1, steps=0, start=start).solution["open_names"] == ["A"]
    assert agileopt.solve(instance("AB"), runs=1, steps=0, start={"open": [0, 1, 7]}).feasible


@pytest.mark.slow
def test_the_public_files_reach_their_optima(public_instances):
    for case in csv.DictReader((public_instances / "reference.csv").read_text().splitlines()):
        if case["group"] in ("orlib", "mstar"):
            result = agileopt.solve(agileopt.read("uflp", public_instances / case["file"]), runs=2, steps=30_000)
            assert result.objective == pytest.approx(float(case["reference"]), rel=1e-6), case["file"]
