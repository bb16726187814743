"""Files as planners write them give the plan that they meant. Each expected value can be worked out by hand."""

import math

import pytest

import agileopt
from agileopt.files.sources.source import Upload

LEG = 6371.0088 * math.radians(0.1)  # km between neighbours on the meridian, and minutes at the default speed


def stops(header, *cells, depot=""):
    """A depot, and stops due north of it at every tenth of a degree."""
    depot = depot or "," * header.count(",")
    rows = (
        f"{name},{40.1 + at / 10:.1f},3,{cell}\n" for at, (name, cell) in enumerate(zip("PQR", cells, strict=False))
    )
    return f"name,lat,lon,{header}\nDepot,40,3,{depot}\n{''.join(rows)}"


def solved(problem, files, **options):
    files = {"input": files} if isinstance(files, str) else files
    uploads = [Upload(f"{name}.csv", text.encode()) for name, text in files.items()]
    return agileopt.solve(agileopt.read(problem, uploads, **options), runs=2, steps=300)


def clean(problem, files, **options):
    result = solved(problem, files, **options)
    assert result.feasible and not result.warnings, (result.violations, result.warnings)
    return result


def visits(result):
    """The arrival at each stop, by name, and at the depot in the end."""
    routes = zip(result.solution["route_names"], result.solution["arrivals"], strict=True)
    return {name: time for names, times in routes for name, time in zip([*names, "Depot"], times, strict=True)}


@pytest.mark.parametrize(
    ("header", "late", "early"),
    [
        ("time_window_start,time_window_end", "15:00,16:00", "8:00,9:00"),
        ("Time Window (Start),Time Window (End)", "3 pm,4 pm", "8 am,9 am"),
        ("Earliest (s),Latest (s)", "54000,57600", "28800,32400"),
        ("earliest,latest", "2032-06-01 15:00,2032-06-01 16:00", "2032-06-01T08:00,2032-06-01T09:00"),
        ("earliest,latest", "15.00,15.30", "8.30,9.00"),
        ("window", "1500-1600", "0800-0900"),
        ("window", "after 3 pm", "before 9:00"),
    ],
)
def test_a_window_holds_however_it_is_written(header, late, early):
    times = visits(clean("vrp", stops(header, late, early), vehicles=1))
    assert times["Q"] <= 9 * 60 and times["Depot"] == pytest.approx(15 * 60 + LEG)


def test_anytime_is_no_window():
    assert clean("vrp", stops("window", "anytime", "9:00-9:05")).objective == pytest.approx(4 * LEG)


def test_a_window_may_pass_midnight():
    times = visits(clean("vrp", stops("earliest,latest", "23:30,01:00", "21:00,22:00"), vehicles=1))
    assert times["Q"] <= 22 * 60 and times["Depot"] == pytest.approx(23.5 * 60 + LEG)


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ("2032-06-01", "2032-06-02"),
        ("14/06/2032", "15/06/2032"),
        ("6/14/2032", "6/15/2032"),
        ("1 June 2032", "2 June 2032"),
    ],
)
def test_windows_on_two_dates_are_a_day_apart(first, second):
    table = stops("earliest,latest", f"{second} 9:00,{second} 9:00", f"{first} 9:00,{first} 9:00")
    times = visits(clean("vrp", table))
    assert (times["Q"], times["Depot"]) == pytest.approx((9 * 60, 33 * 60 + LEG))


@pytest.mark.parametrize(
    "rules", [{"vehicles": "Driver,Shift\nAda,7:15-15:00\n"}, {"settings": "Setting,Value\nDeparture,7:15\n"}]
)
def test_a_route_leaves_when_the_day_begins(rules):
    result = clean("vrp", {"stops": stops("phone", ""), **rules})
    assert visits(result)["P"] == pytest.approx(7.25 * 60 + LEG)


@pytest.mark.parametrize(
    ("demand", "load", "capacity", "most"),
    [
        ("demand", "7", "max_capacity", "10"),
        ("demand_kg", "700", "capacity_kg", "1000"),
        ("Weight (t)", "0.7", "Capacity (kg)", "1000"),
        ("Weight (kg)", "300", "Payload (lbs)", "1000"),
        ("Weight", "700 kg", "Capacity", "1 t"),
    ],
)
def test_two_loads_that_exceed_a_truck_take_two(demand, load, capacity, most):
    files = {"Stores": stops(demand, load, load), "Trucks": f"vehicle_id,{capacity}\nT1,{most}\nT2,{most}\n"}
    assert clean("vrp", files).objective == pytest.approx(6 * LEG)


@pytest.mark.parametrize(("header", "cell"), [("dwell_mins", "12"), ("Service (secs)", "720"), ("service", "0.2 h")])
def test_a_service_time_is_turned_into_minutes(header, cell):
    assert clean("vrp", stops(header, cell)).solution["durations"] == pytest.approx([2 * LEG + 12])


def test_a_settings_unit_is_kept():
    settings = "Setting,Value\nSpeed (mph),20\nMax duration (hours),1\n"
    result = clean("vrp", {"stops": stops("phone", ""), "settings": settings})
    assert result.solution["durations"] == pytest.approx([2 * LEG / (20 * 1.609344) * 60])


def test_a_matrix_has_the_unit_in_its_corner():
    files = {"stops": stops("phone", ""), "Distance": "metres,Depot,P\nDepot,0,14000\nP,15000,0\n"}
    assert clean("vrp", files).objective == pytest.approx(29)


def test_a_stop_whose_type_is_pickup_comes_after_the_deliveries():
    result = clean("vrp", stops("type,demand", "pickup,9", "delivery,9"), capacity=10, vehicles=1)
    assert result.solution["route_names"] == [["Q", "P"]]


def test_a_vehicle_that_is_not_available_stays_at_home():
    fleet = "Vehicle,Capacity,Available\nBig,20,no\nSmall,10,yes\n"
    result = solved("vrp", {"stops": stops("demand", "7", "7"), "vehicles": fleet})
    assert not result.feasible and result.solution["vehicles"] == [1]


def test_an_option_replaces_what_the_fleets_table_says():
    files = {"stops": stops("demand", "7", "7"), "vehicles": "Vehicle,Capacity\nA,50\nB,50\n"}
    assert clean("vrp", files, capacity=10).objective == pytest.approx(6 * LEG)


def test_the_depot_may_have_a_file_of_its_own():
    files = {"customers": "id,lat,lon\nP,40.1,3\n", "depots": "id,lat,lon\nYard,40,3\n"}
    assert clean("vrp", files).objective == pytest.approx(2 * LEG)


@pytest.mark.parametrize(
    "table",
    [
        'name,Coordinates\nDepot,"40.0, 3.0"\nP,"40.0, 3.2"\n',
        "name,geometry\nDepot,POINT (3 40)\nP,POINT (3.2 40)\n",
        "store_name,store_lat,store_lng\nDepot,40,3\nP,40,3.2\n",
    ],
)
def test_coordinates_are_read_in_any_form(table):
    assert clean("vrp", table).objective == pytest.approx(4 * LEG * math.cos(math.radians(40)), rel=1e-5)


def test_one_triangle_gives_both_directions():
    files = {"stops": "name,demand\nDepot,\nP,1\nQ,1\n", "distances": ",Depot,P,Q\nDepot,0,,\nP,4,0,\nQ,6,3,0\n"}
    assert clean("vrp", files, capacity=2).objective == 13


SITES = "Site ID,Name,Cost\nS1,Mill,20\nS2,Dock,30\n"
CUSTOMERS = "Customer ID,Name,Demand\nC1,Oak,2\nC2,Yew,10\nC3,Fir,1\n"


@pytest.mark.parametrize(
    "costs",
    [
        "Customer,Mill,Dock\nOak,1,3\nYew,9,2\nFir,4,5\n",
        "Site,Fir,Oak,Yew\nMill,4,1,9\nDock,5,3,2\n",
        ",S1,S2\nC1,1,3\nC2,9,2\nC3,4,5\n",
        "No,Customer,Mill,Dock\n1,Oak,1,3\n2,Yew,NA,2\n3,Fir,4,5\n",
        "Site,Customer,Cost\nMill,Oak,1\nMill,Fir,4\nDock,Oak,3\nDock,Yew,2\nDock,Fir,5\n",
    ],
    ids=["customers as rows", "sites as rows", "by id", "row numbers and NA", "a list"],
)
def test_a_matrix_is_read_in_any_layout(costs):
    result = clean("uflp", {"plants": SITES, "customers": CUSTOMERS, "costs": costs})
    assert (result.objective, result.solution["open_names"]) == (30 + 2 * 3 + 10 * 2 + 5, ["Dock"])


@pytest.mark.parametrize(("corner", "site"), [("Site \\ Customer", "Oak"), ("Customer \\ Site", "Yew")])
def test_the_corner_states_a_square_matrixs_direction(corner, site):
    files = {"places": "Name,Cost\nOak,50\nYew,50\n", "matrix": f"{corner},Oak,Yew\nOak,0,1\nYew,8,0\n"}
    assert clean("uflp", files).solution["open_names"] == [site]


def test_a_row_of_capacities_is_no_customer():
    costs = "Customer,Mill,Dock\nOak,1,3\nYew,2,9\nCapacity,700,300\n"
    assert solved("uflp", {"sites": SITES, "costs": costs}).objective == 23


def test_a_workbook_in_a_folder_is_read(workbook):
    book = workbook(Stores=[["Name", "x", "y", "Demand"], ["Oak", 3, 4, 2]])
    (book.parent / "plants.csv").write_text("Name,x,y,Cost\nMill,0,0,20\n")
    assert agileopt.solve(agileopt.read("uflp", book.parent), runs=1).objective == 30


@pytest.mark.parametrize("mark", ["✓", "yes", "1"])
def test_a_mark_under_fixed_keeps_a_site_open(mark):
    result = clean("uflp", f"Name,x,y,Demand,Cost,Fixed\nOak,0,0,50,40,\nYew,6,0,1,40,{mark}\n")
    assert result.objective == 80


@pytest.mark.parametrize(
    "table",
    [
        "Name,x,y,Demand,Fixed cost (k$)\nOak,0,0,2,7\nYew,500,0,1,7\n",
        "Name,x,y,Demand,Cost\n,km,km,t,k$\nOak,0,0,2,7\nYew,500,0,1,7\n",
        "Name,x,y,Demand,Cost\nOak,0,0,2,7000\nSubtotal,,,2,7000\nYew,500,0,1,7000\nTotal,,,3,14000\n",
        "Name;x;y;Demand;Cost\nOak;0;0;2;7.000,00\nYew;500;0;1;7.000,00\n",
    ],
    ids=["a multiple", "a row of units", "subtotals", "points between thousands"],
)
def test_only_the_data_counts_and_at_its_true_size(table):
    assert clean("uflp", table).objective == 7500


def test_thousands_with_a_point_are_not_taken_for_decimals():
    table = "Name;Lat;Lon;Demand;Cost\nOak;40.25;3.125;1.500;600.000\nYew;41.5;3.75;800;700.000\n"
    with pytest.raises(agileopt.InputError, match="--decimal"):
        solved("uflp", table)


@pytest.mark.parametrize("loss", ["-20", "(20)"])
def test_a_margin_may_be_negative(loss):
    table = f"Item,Margin,Attractiveness\nCap,{loss},90\nTie,25,10\nBag,8,50\n"
    assert clean("display", table, tables=1, slots=2, periods=1, min_margin=1).objective == 100


@pytest.mark.parametrize(
    "files",
    [
        {"markets": "Name,x,y,Postcode,tea,jam\nHome,0,0,4100,,\nKiosk,5,0,4200,3,9\nMart,0,12,4300,6,1\n"},
        {"markets": "Name,x,y,Rice 5 kg,Strawberry jam\nHome,0,0,,\nKiosk,5,0,3,9\nMart,0,12,6,1\n"},
        {"markets": "Name,x,y\nHome,0,0\nKiosk,5,0\nMart,0,12\n", "prices": "Product,Kiosk,Mart\ntea,3,6\njam,9,1\n"},
    ],
    ids=["a postcode", "units in names", "products as rows"],
)
def test_only_products_are_bought(files):
    assert clean("tpp", files).objective == 10 + 3 + 9


@pytest.mark.parametrize("times", [("23:52:00", "23:57:00", "00:03:00"), ("47000.25", "47000.2535", "47000.257")])
def test_a_trace_keeps_its_length_past_midnight_and_in_day_numbers(times):
    trace = "Time,Vehicle,X,Y\n" + "".join(f"{time},car,{at * 80},0\n" for at, time in enumerate(times))
    assert len(solved("iov", trace).solution["periods"]) == 3


@pytest.mark.parametrize(
    ("problem", "files", "words"),
    [
        ("vrp", "name,lat,lon\nDepot,40,3\nP,40.1,3\nQ,0,0\nR,40,3.1\n", "row 4"),
        ("vrp", "name,x,y,window\nDepot,3.05,40.25,\nP,3.15,40.35,9:00-10:00\n", "look like degrees"),
        (
            "uflp",
            {"customers": "Name,Lat,Lon\nOak,40,3\nYew,41,4\n", "sites": "Name,Lat,Lon,Cost\nMill,3.5,40.5,1\n"},
            "swapped",
        ),
        (
            "tpp",
            {"markets": "Name,x,y,tea,jam\nHome,0,0,,\nKiosk,5,0,3,9\n", "list": "Product,Quantity\ntea,\njam,2\n"},
            "row 2",
        ),
    ],
    ids=["0,0", "degrees under x and y", "swapped", "an empty quantity"],
)
def test_what_is_unlikely_to_be_meant_is_warned_of(problem, files, words):
    assert words in " ".join(solved(problem, files).warnings)


def tsplib(kind, weights, rest):
    return f"NAME : small\nTYPE : {kind}\nDIMENSION : 3\nEDGE_WEIGHT_TYPE : {weights}\n{rest}EOF\n"


TRIANGLE = "NODE_COORD_SECTION\n1 0 0\n2 10 0\n3 10 10\n"
BENCHMARKS = {
    "Holmberg": ("uflp", "2 4\n90 40\n90 70\n2 3 4 1\n11 15 80 9\n70 75 21 8\n", 40 + 11 + 15 + 80 + 9),
    "pmed": ("uflp", "4 4 1\n1 2 6\n2 3 2\n3 4 7\n4 1 30\n", 6 + 2 + 9),
    "Li and Lim": ("vrp", "2 9 1\n0 0 0 0 0 99 0 0 0\n1 0 6 4 0 50 2 0 2\n2 8 6 -4 0 60 2 1 0\n", 6 + 8 + 10),
    "SCALE": ("vrp", tsplib("TSP", "FLOOR_2D", "SCALE : 10\n" + TRIANGLE), 34.1),
    "CEIL_2D": ("vrp", tsplib("TSP", "CEIL_2D", TRIANGLE), 35),
    "ATT": ("vrp", tsplib("TSP", "ATT", TRIANGLE), 4 + 4 + 5),
    "GEO": ("vrp", tsplib("TSP", "GEO", "NODE_COORD_SECTION\n1 0 0\n2 0.30 0\n3 1.00 0\n"), 56 + 56 + 112),
    "columns": ("vrp", tsplib("TSP", "EXPLICIT", "EDGE_WEIGHT_FORMAT : UPPER_COL\nEDGE_WEIGHT_SECTION\n3 5 4\n"), 12),
}


@pytest.mark.parametrize("name", BENCHMARKS)
def test_a_benchmark_format_gives_its_own_objective(name):
    problem, text, objective = BENCHMARKS[name]
    result = solved(problem, text)
    assert result.feasible and result.objective == pytest.approx(objective)


def test_lkhs_list_of_backhauls_is_collected_last():
    loads = "DEMAND_SECTION\n1 0\n2 8\n3 8\nBACKHAUL_SECTION\n2 -1\n"
    assert clean("vrp", tsplib("VRPB", "EUC_2D", f"CAPACITY : 9\n{TRIANGLE}{loads}")).solution["routes"] == [[2, 1]]


def test_a_file_in_another_format_is_not_said_to_be_cut_short():
    with pytest.raises(agileopt.InputError, match="for the problem vrp") as refusal:
        solved("tpp", BENCHMARKS["Li and Lim"][1])
    assert "cut short" not in str(refusal.value)


def test_an_impossible_pair_is_not_blamed_on_room():
    nodes = [{"x": 0, "y": 0}, {"x": 5, "y": 0, "earliest": 80}, {"x": 9, "y": 0, "latest": 40}]
    result = agileopt.solve(agileopt.read("vrp", {"nodes": nodes, "pairs": [[1, 2, 1]]}), runs=1)
    assert not result.feasible and result.solution["reasons"] and "no room" not in str(result.to_dict())


@pytest.mark.parametrize(
    ("problem", "text"), [("vrp", "Route #1: {}\n"), ("ocvrp", "Route #1: {}\n"), ("uflp", "{} 0 12.5\n")]
)
def test_a_number_of_thousands_of_digits_in_a_solution_is_refused(tmp_path, problem, text):
    (path := tmp_path / "long.sol").write_text(text.format("9" * 5000))
    with pytest.raises(agileopt.InputError, match=r"long\.sol"):
        agileopt.check(agileopt.read(problem, agileopt.generate(problem, 1)), path)
