import numpy as np
import pandas
import pytest

import agileopt

MATRIX = {"opening_costs": [10, 12], "costs": [[1, 4], [5, 2], [3, 3]]}
SITES = [["site", "x", "y", "cost", "fixed"], ["A", 0, 0, 10, ""], ["B", 6, 8, 1, "Closed"]]
SHOPS = [["name", "x", "y", "demand"], ["S", 3, 4, 2], ["T", 6, 8, 1]]


def as_csv(rows):
    return "\n".join(",".join(map(str, row)) for row in rows)


def objective(source, **options):
    return agileopt.solve(agileopt.read("uflp", source, **options), runs=1, steps=500).objective


@pytest.mark.parametrize(
    "text",
    [
        " 2 3\ncapacity 10.\ncapacity 12\n7 1\n4 7 5 2\n7\n3 3\n",
        "2 3 0 10 0 12 7 1 4 7 5 2 7 3 3",
        "FILE: tiny.txt\r\n2 3 0\r\n1 10 1 5 3\r\n2 12 4 2 3\r\n",
    ],
)
def test_benchmark_formats_give_the_matrix(text, write):
    instance = agileopt.read("uflp", write(text))
    assert {"opening_costs": instance.opening_costs.tolist(), "costs": instance.costs.tolist()} == MATRIX
    assert instance.demands.tolist() == [1, 1, 1]


def test_arrays_and_frames_stand_for_lists():
    assert objective({key: np.array(value) for key, value in MATRIX.items()}) == 19
    assert objective({"opening_costs": pandas.Series([10, 12]), "costs": pandas.DataFrame(MATRIX["costs"])}) == 19


def test_two_tables_read_alike_from_files_a_folder_a_workbook_and_frames(write, workbook, tmp_path):
    shops, sites = write(as_csv(SHOPS), "customers.csv"), write(as_csv(SITES), "sites.csv")
    frames = {
        key: pandas.DataFrame(rows[1:], columns=rows[0]) for key, rows in (("customers", SHOPS), ("facilities", SITES))
    }
    assert objective(shops, sites=sites) == objective(tmp_path) == objective(frames) == 10 + 2 * 5 + 10
    assert objective(workbook(Facilities=SITES, Customers=SHOPS)) == 30
    assert objective({**frames, "unit_cost": 3}) == 70


def test_a_labelled_matrix_replaces_distances_in_any_order(write, workbook):
    sites, costs = [["name", "cost"], ["A", 10], ["B", 1]], [["", "B", "A"], ["T", 1, 7], ["S", "", 2]]
    assert objective(workbook(customers=SHOPS, sites=sites, costs=costs)) == 11 + 2 * 2 + 1
    assert objective(workbook(sites=sites, costs=costs)) == 11 + 2 + 1
    with pytest.raises(agileopt.InputError, match='more than one facility is called "A"'):
        objective(workbook(customers=SHOPS, sites=[*sites, ["A", 3]], costs=costs))
    with pytest.raises(agileopt.InputError, match='the customer "S" has no row'):
        objective(workbook(customers=SHOPS, sites=sites, costs=costs[:2]))


def test_a_column_that_could_be_the_demand_is_neither_guessed_nor_dropped_in_silence(write, cli):
    path = write("town,x,y,population\nSpringfield,0,0,5\nSpringfield,0,3,9\n")
    plain = cli("solve", "uflp", path, "--facilities", 1, "--runs", 1).out
    assert "Total cost  3\n" in plain and '--demand COLUMN would weigh them by one of "population"' in plain
    weighted = cli("solve", "uflp", path, "--facilities", 1, "--runs", 1, "--demand", "Population").out
    assert "Total cost  15\n" in weighted and '"population" as demand' in weighted and "Springfield" in weighted
    assert cli("solve", "uflp", path).refuses("--opening-cost")
    assert cli("solve", "uflp", path, "--opening-cost", 1, "--demand", "people").refuses('no column "people"')
    assert cli("solve", "uflp", path, "--opening-cost", -1).refuses("opening cost")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("2 3\n0 10\n0 12\n7 1 4\n7 5", "line 5, column 4: the file is cut short"),
        ("1 1\n0 10\n7 x", 'line 3, column 3: "x" is not a number'),
        ("1 1\n0 10\n7 -1", 'line 3, column 3: "-1" is not a number'),
        ("1 1\n0 10\n7 1 1", "line 3, column 5: the sizes at the top call for 4 numbers"),
        ({**MATRIX, "costs": [[1, 4], [5]]}, "costs[1]: has 1 entries, not 2"),
        ({**MATRIX, "costs": [[1, -4]]}, "costs[0][1]: expected a number from 0"),
        ({**MATRIX, "costs": [[1, "4"]]}, "costs[0][1]: expected a number"),
        ({**MATRIX, "costs": 4}, "must be a list"),
        ({**MATRIX, "opening_costs": [-1, 2]}, "opening_costs[0]: expected a number >= 0.0, got -1"),
        ({**MATRIX, "problem": "vrp"}, "is 'vrp', not 'uflp'"),
        ({"costs": [[1]]}, 'needs "opening_costs"'),
        ({"facilities": [{"x": 0, "y": 0}], "customers": [{"x": 0, "y": 0}]}, 'facilities[0] has no "cost"'),
        (
            {"facilities": [{"x": 0, "y": 0, "cost": 1}], "customers": [{"lat": 0, "lon": 0}]},
            'customers[0]: needs "x" and "y"',
        ),
        (
            {"facilities": [{"x": 0, "y": 0, "cost": 1}], "customers": [{"x": 0, "y": 0, "demnd": 2}]},
            'did you mean "demand"',
        ),
    ],
)
def test_bad_instances_are_refused_with_the_place(content, message, write, cli):
    assert cli("solve", "uflp", write(content)).refuses("input.csv", message)


def test_nan_in_an_array_is_refused():
    for costs in np.array([[np.nan]]), [[float("nan")]]:
        with pytest.raises(agileopt.InputError, match=r"costs\[0\]\[0\]"):
            agileopt.read("uflp", {"opening_costs": [1], "costs": costs})


def test_check_lists_every_broken_rule(write, cli):
    facilities = [{"name": "A", "fixed": "open"}, {"name": "B", "fixed": "closed"}]
    instance = write({**MATRIX, "costs": [[1, None], [5, 2]], "facilities": facilities, "open_exactly": 2})
    outcome = cli("check", "uflp", instance, write({"open": [1, 1], "assignment": [1, 0]}, "plan.json"), "--json")
    assert outcome.code == 1
    assert outcome.json["violations"] == [
        "B is listed twice",
        "A must be open",
        "B must be closed",
        "1 facilities are open, not 2",
        "customer 1 is assigned to A, which is not open",
        "customer 0 is assigned to B, which cannot serve it",
    ]


@pytest.mark.parametrize(
    "solution",
    [{"open": []}, {"open": [-1]}, {"open": [0], "assignment": [0]}, {"open": [0], "assignment": [0, 0, 10**30]}],
)
def test_a_malformed_solution_has_no_objective(solution):
    verdict = agileopt.check(agileopt.read("uflp", MATRIX), solution)
    assert verdict.objective is None and not verdict.feasible


@pytest.mark.slow
def test_the_public_tables_name_the_places_that_open(public_instances, cli):
    cities, stores = (
        public_instances / "tables" / name for name in ("us-cities-top-1k.csv", "1962_2006_walmart_store_openings.csv")
    )
    assert (
        "New York" in cli("solve", "uflp", cities, "--demand", "Population", "--opening-cost", "5e8", "--runs", 2).out
    )
    assert '"STRCITY" as name' in cli("solve", "uflp", stores, "--facilities", 10, "--runs", 2, "--steps", 3000).out


def test_columns_and_settings_give_the_rules(workbook):
    sites = [["Name", "Lat", "Lon", "Cost", "Capacity (t)"], ["A", 50, 4, 1, 2], ["B", 51, 4, 1, None]]
    shops = [["Name", "Lat", "Lon", "Demand (kg)", "Penalty"], ["S", 50, 5, 900, 7], ["T", 51, 5, 800, None]]
    book = workbook(Facilities=sites, Customers=shops, Settings=[["Setting", "Value"], ["Max distance (miles)", 100]])
    instance = agileopt.read("uflp", book, strict=True)
    assert (instance.capacities / instance.loads[0]).tolist() == [pytest.approx(2000 / 900), np.inf]
    assert (instance.penalties.tolist(), instance.max_distance) == ([7, np.inf], pytest.approx(160.9344))
    instance = agileopt.read("uflp", book, capacity="5", penalty=3, max_distance=9, strict=True)
    assert (instance.capacities.tolist(), instance.penalties.tolist(), instance.max_distance) == ([5, 5], [3, 3], 9)


def test_a_site_in_a_table_of_both_kinds_need_not_be_reached(write):
    path = write("name,type,x,y,cost,demand\nA,site,0,0,5,\nB,site,90,0,5,\nS,customer,1,0,,2\n")
    assert objective(path, max_distance=3) == 7


def test_holmbergs_capacities_and_loads_apply_on_request(write):
    path = write("2 4\n6 50\n100 60\n3 4 5 6\n12 17 90 95\n80 85 19 26\n")
    assert (objective(path), objective(path, capacitated=True)) == (184, 184 + 68)


def test_a_benchmarks_capacities_apply_on_request_and_else_warn_of_an_overload(write):
    text = "2 3\n10 20\n10 30\n5\n4 9\n5\n5 8\n5\n6 7\n"
    instance = agileopt.read("uflp", write(text), strict=True)
    for same in instance, agileopt.Session.load(agileopt.Session(instance).to_dict()).instance:
        result = agileopt.solve(same, runs=1, steps=500)
        assert result.objective == 35 and "--capacitated: facility 0 has a load of 15" in result.warnings[-1]
    assert objective(write(text), capacitated=True) == objective(write(text), capacity=10) == 66
    roomy = agileopt.read("uflp", write(text.replace("10 20", "15 20")))
    assert not agileopt.solve(roomy, runs=1, steps=500).warnings


@pytest.mark.parametrize(
    ("rules", "options", "message"),
    [
        ({"capacities": [1]}, [], '"capacities" has 1 entries for 2 facilities'),
        ({"capacities": 1, "facilities": [{"capacity": 1}, {}]}, [], "keep one"),
        ({}, ["--capacitated"], "states no capacities"),
        ({}, ["--max-distance", -1], "the maximum distance"),
        ({}, ["--objective", "median"], "cost, cover or center"),
        ({}, ["--objective", "center"], "--facilities P"),
        ({"open_exactly": 1}, ["--objective", "cover"], "--max-distance D"),
        ({"open_exactly": 1, "penalties": 1}, ["--objective", "center"], "penalties are prices"),
        ({}, ["--facilities", "5:2"], "as in 2:5"),
        ({}, ["--facilities", "few"], "a range like 3:12"),
    ],
)
def test_bad_rules_are_refused(rules, options, message, write, cli):
    assert cli("solve", "uflp", write({**MATRIX, **rules}), *options).refuses(message)
