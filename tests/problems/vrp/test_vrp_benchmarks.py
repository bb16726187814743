import numpy as np
import pytest

import agileopt
from agileopt.problems.vrp.check.reasons import obstacles

QUICK = {"runs": 2, "steps": 300}
SQUARE = ["0 0", "0 3", "4 3", "4 0"]
LI_AND_LIM = "2\t10\t1\n0 0 0 0 0 100 0 0 0\n1 0 3 -5 0 90 1 2 0\n2 4 3 5 7 100 2 0 1\n"
WEIGHTS = [[0, 1, 2, 3], [1, 0, 4, 5], [2, 4, 0, 6], [3, 5, 6, 0]]


def section(name, rows):
    return f"{name}_SECTION\n" + "".join(f"{number} {row}\n" for number, row in enumerate(rows, 1))


def tsplib(weights, points, kind="TSP", more=""):
    head = f"NAME : tiny\nTYPE : {kind}\nDIMENSION : {len(points)}\nEDGE_WEIGHT_TYPE : {weights}\n"
    return head + more + section("NODE_COORD", points) + "EOF\n"


def read(text, **options):
    return agileopt.read("vrp", text.encode(), **options)


def read_as_purchases(text, count):
    offers = "DEMAND_SECTION\n1\n1 1\n" + section("OFFER", ["0", *["1 1 5 1"] * (count - 1)])
    return agileopt.read("tpp", text.replace("TSP", "TPP").replace("EOF", offers).encode())


@pytest.mark.parametrize(
    ("weights", "points", "more", "length"),
    [
        ("GEO", ["16.47 96.10", "16.47 94.44"], "", 153),
        ("GEO", ["-0.30 0", "0.30 0"], "", 112),
        ("GEOM", ["0 0", "1 0"], "", 111_324),
        ("ATT", ["6734 1453", "2233 10"], "", 1495),
        ("ATT", ["0 0", "30 10"], "", 10),
        ("CEIL_2D", ["0 0", "1 1"], "", 2),
        ("CEIL_2D", ["0 0", "3 4"], "", 5),
        ("MAN_2D", ["0 0", "3 4"], "", 7),
        ("MAX_2D", ["0 0", "3 4"], "", 4),
        ("EUC_3D", ["0 0 0", "2 3 6"], "", 7),
        ("FLOOR_2D", ["0 0", "2 2"], "SCALE : 10\n", 2.8),
        ("FLOOR_2D", ["0 0", "2 2"], "SCALE : 100\n", 2.82),
        ("EUC_2D", ["0 0", "2 2"], "SCALE : 100\n", 2.83),
    ],
)
def test_a_distance_function_gives_the_same_length_to_routes_and_purchases(weights, points, more, length):
    text = tsplib(weights, points, more=more)
    assert read(text).legs(0, 1)[0] == pytest.approx(length)
    assert read_as_purchases(text, 2).distances == pytest.approx(np.array([[0, length], [length, 0]]))


def test_the_users_rounding_replaces_the_files():
    assert read(tsplib("CEIL_2D", ["0 0", "1 1"]), rounding="none").legs(0, 1)[0] == pytest.approx(2**0.5)
    assert read(tsplib("ATT", ["0 0", "10 0"]), rounding="none").legs(0, 1)[0] == pytest.approx(10**0.5)


@pytest.mark.parametrize(
    ("form", "numbers"),
    [
        ("UPPER_COL", "1 2 4 3 5 6"),
        ("LOWER_COL", "1 2 3 4 5 6"),
        ("UPPER_DIAG_COL", "0 1 0 2 4 0 3 5 6 0"),
        ("LOWER_DIAG_COL", "0 1 2 3 0 4 5 0 6 0"),
    ],
)
def test_a_triangle_is_read_by_columns(form, numbers):
    text = tsplib("EXPLICIT", SQUARE, "TSP (a remark)", f"EDGE_WEIGHT_FORMAT: {form}\nEDGE_WEIGHT_SECTION\n{numbers}\n")
    assert read(text).distances.tolist() == read_as_purchases(text, 4).distances.tolist() == WEIGHTS


@pytest.mark.parametrize("listed", ["3 4 -1", "3\n4\n-1", "4 3\n-1"])
def test_listed_backhauls_collect_their_demand(listed):
    more = "CAPACITY : 20\n" + section("DEMAND", [0, 5, 6, 7]) + f"BACKHAUL_SECTION\n{listed}\n"
    stops = read(tsplib("EXACT_2D", SQUARE, "VRPB", more)).stops
    assert (stops.demand[:, 0].tolist(), stops.collection[:, 0].tolist()) == ([0, 5, 0, 0], [0, 0, 6, 7])


def test_pickups_and_deliveries_read_alike_from_li_and_lim_and_from_lkh():
    rows = ["0 0 100 0 0 0", "-5 0 90 1 3 0", "5 7 100 2 0 2"]
    lkh = tsplib("EXACT_2D", SQUARE[:3], "PDPTW", "CAPACITY : 10\n" + section("PICKUP_AND_DELIVERY", rows))
    for instance in read(LI_AND_LIM), read(LI_AND_LIM.replace("\n", "\r\n") + "-1\r\n"), read(lkh):
        assert instance.pairs == ((2, 1, (5,)),) and instance.stops.service.tolist() == [0, 1, 2]
        assert (instance.fleet[0].capacity, instance.fleet[0].back_by, instance.stops.earliest[2]) == ((10,), 100, 7)
    result = agileopt.solve(read(LI_AND_LIM), **QUICK)
    assert (result.objective, result.solution["routes"]) == (12, [[2, 1]]) and not result.warnings


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (LI_AND_LIM.replace("1 2 0", "1 9 0"), "line 3: its partner 9 is no node"),
        (LI_AND_LIM.replace("2 0 1", "2 0 2"), "line 3: .* must name only each other"),
        (LI_AND_LIM.replace("-5", "-4"), "line 3: a delivery must unload"),
        (LI_AND_LIM.replace("1 2 0", "1 2"), "line 3: has 8 numbers, not 9$"),
        (LI_AND_LIM[:-3], "line 4: has 8 numbers, not 9; the file may be cut short"),
        (tsplib("EUC_2D", SQUARE, "VRPB", "BACKHAUL_SECTION\n5 -1\n"), "line 5: BACKHAUL_SECTION names 5"),
        (tsplib("EUC_2D", SQUARE, "VRPTW"), "TIME_WINDOW_SECTION is missing or empty$"),
    ],
    ids=range(7),
)
def test_a_faulty_benchmark_is_refused_with_its_line_and_cause(text, cause):
    with pytest.raises(agileopt.InputError, match=cause):
        read(text)


def with_pair(mill, shop, **rules):
    nodes = [{"x": 0, "y": 0}, {"name": "Mill", "x": 20, "y": 0, **mill}, {"name": "Shop", "x": -20, "y": 0, **shop}]
    return agileopt.read("vrp", {"nodes": nodes, "pairs": [[1, 2, 1]], **rules})


@pytest.mark.parametrize(
    ("mill", "shop", "rules", "cause"),
    [
        ({"earliest": 100}, {"latest": 139}, {}, "at Mill and then at Shop within their windows"),
        ({}, {}, {"max_duration": 79}, "too far for a shift"),
        ({}, {}, {"max_duration": 79, "rounding": "nearest"}, "too far for a shift"),
        ({"zone": "east"}, {"zone": "west"}, {}, "zones of both Mill and Shop"),
    ],
)
def test_an_impossible_pair_gets_its_true_reason(mill, shop, rules, cause):
    result = agileopt.solve(with_pair(mill, shop, **rules), **QUICK)
    assert not result.feasible and [cause in reason for reason in result.solution["reasons"]] == [True, True]


def test_a_pair_that_is_just_possible_or_has_a_detour_meets_no_obstacle():
    assert obstacles(with_pair({"earliest": 100}, {"latest": 140}, max_duration=80)) == {}
    roads = [[0, 1, 1, 1], [1, 0, None, 1], [1, 1, 0, 1], [1, 1, 1, 0]]
    instance = agileopt.read("vrp", {"nodes": [{}] * 4, "pairs": [[1, 2, 1]], "distances": roads, "max_duration": 4})
    assert obstacles(instance) == obstacles(instance, is_quick=True) == {}
