"""The rules of real fleets, as tables and VRPLIB state them and as reports show them."""

import json
import math
from xml.etree import ElementTree

import pytest

import agileopt
from agileopt.files.sources.source import Upload
from agileopt.problems.vrp.model.instance import NO_PLACE
from agileopt.problems.vrp.model.vehicle import Break
from agileopt.problems.vrp.output.report import report
from tests.problems.vrp.plans import solution_of_routes

STOPS = "name,lat,lon,demand\nDepot,40,3,\nP,40.1,3,4\nQ,40.2,3,5\n"
CUSTOMERS = "name,lat,lon,demand\nP,40.1,3,4\nQ,40.9,3,5\n"
DEPOTS = "name,lat,lon,loading time (min)\nSouth,40,3,20\nNorth,41,3,0\n"
VRPLIB = """NAME: tiny
TYPE: MDVRP
DIMENSION: 4
VEHICLES: 3
EDGE_WEIGHT_TYPE: EUC_2D
VEHICLES_MAX_DURATION: 500
NODE_COORD_SECTION
1 0 0
2 100 0
3 90 0
4 80 0
DEMAND_SECTION
1 0
2 0
3 4
4 4
CAPACITY_SECTION
1 5
2 5
3 5
VEHICLES_DEPOT_SECTION
1 1
2 1
3 2
VEHICLES_RELOAD_DEPOT_SECTION
1 1
2 1
3 2
DEPOT_SECTION
1
2
EOF
"""


def read(options=None, **files):
    return agileopt.read("vrp", [Upload(f"{name}.csv", text.encode()) for name, text in files.items()], **options or {})


def clean(options=None, **files):
    instance = read(options, **files)
    assert not instance.warnings
    return instance


def stops(header, first, second):
    return f"name,lat,lon,{header}\nDepot,40,3,{',' * header.count(',')}\nP,40.1,3,{first}\nQ,40.2,3,{second}\n"


@pytest.mark.parametrize(
    ("name", "rounding", "cost"),
    [
        ("mixed-X115-HVRP", "none", 1941256),
        ("depots-PR11A", "none", 6655.548),
        ("sites-PR02", "none", 2904.130),
        ("trips-C201R0.25", "dimacs", 1500.6),
    ],
)
def test_a_published_solution_by_vehicle_gets_its_cost(name, rounding, cost, public_instances, cli):
    path = public_instances / "vrp" / name
    verdict = cli("check", "vrp", f"{path}.vrp", f"{path}.sol", "--rounding", rounding, "--json").json
    assert verdict["feasible"] and verdict["objective"] == pytest.approx(cost, rel=1e-5)


def test_like_vehicles_in_vrplib_are_one_row(write):
    fleet = agileopt.read("vrp", write(VRPLIB)).fleet
    assert [(one.number, one.start, one.reloads, one.max_shift) for one in fleet] == [
        (2, 0, (0,), 500),
        (1, 1, (1,), 500),
    ]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("3 5\n", "", "line 17: CAPACITY_SECTION has 2 rows for 3 vehicles"),
        ("3 2\nVEHICLES_R", "3 4\nVEHICLES_R", "line 24: names a node that is not in DEPOT_SECTION"),
        ("3 5\n", "7 5\n", "line 20: expected vehicle 3"),
    ],
)
def test_a_fault_in_a_section_of_vehicles_is_placed(old, new, message, write):
    with pytest.raises(agileopt.InputError, match=message):
        agileopt.read("vrp", write(VRPLIB.replace(old, new)))


def test_vrplib_may_have_kinds_of_load_and_stops_that_deliver_and_collect(write):
    text = "TYPE: VRPSPD\nDIMENSION: 2\nCAPACITY: 5 9\nNODE_COORD_SECTION\n1 0 0\n2 3 4\n"
    instance = agileopt.read("vrp", write(text + "DEMAND_SECTION\n1 0 0\n2 1 2\nBACKHAUL_SECTION\n1 0 0\n2 3 4\n"))
    assert instance.fleet[0].capacity == (5, 9)
    assert (instance.stops.demand[1].tolist(), instance.stops.pickup[1].tolist()) == ([1, 2], [3, 4])


def test_line_k_of_a_solution_is_vehicle_k(write, tmp_path, cli):
    path, out = write(VRPLIB), tmp_path / "out.sol"
    instance = agileopt.read("vrp", path)
    out.write_text(report(instance, solution_of_routes(instance, [[2, 1, 3]], [1])).sol_text(60))
    assert out.read_text() == "Route #1:\nRoute #2:\nRoute #3: 2 1 3\nCost 60\n"
    assert cli("check", "vrp", path, out, "--json").json["objective"] == 60
    pyvrp = pytest.importorskip("pyvrp")
    theirs = pyvrp.read_solution(out, pyvrp.read(path))
    assert theirs.is_feasible() and theirs.distance() == 60


def test_a_solution_names_the_rows_of_a_fleet_without_counts(write, tmp_path, cli):
    path = write(json.dumps({"depots": [0, 1], "nodes": [{"x": x, "y": 0} for x in (0, 100, 10)]}))
    instance = agileopt.read("vrp", path)
    (out := tmp_path / "out.sol").write_text(report(instance, solution_of_routes(instance, [[2]], [1])).sol_text(180))
    assert cli("check", "vrp", path, out, "--json").json["objective"] == 180


@pytest.mark.parametrize(
    ("header", "cell", "key", "value"),
    [
        ("Fixed cost (€)", "80", "fixed_cost", 80),
        ("Cost per day", "80", "fixed_cost", 80),
        ("cost_per_km", "0.4", "cost_per_distance", 0.4),
        ("€/km", "0.4", "cost_per_distance", 0.4),
        ("Cost per mile", "1.609344", "cost_per_distance", 1),
        ("Cost per 100 km", "30", "cost_per_distance", 0.3),
        ("Depot start,Depot end", "8,17", "back_by", 1020),
        ("Cost per hour", "30", "cost_per_time", 0.5),
        ("Cost (€/h)", "30", "cost_per_time", 0.5),
        ("Hourly rate", "30", "cost_per_time", 0.5),
        ("Cost per driving hour", "30", "cost_per_driving_time", 0.5),
        ("Max km", "150", "max_distance", 150),
        ("Range (mi)", "100", "max_distance", 160.9344),
        ("Max stops", "12", "max_stops", 12),
        ("Max driving time (h)", "9", "max_driving_time", 540),
        ("max_driving_hours", "9", "max_driving_time", 540),
        ("Max shift (h)", "8", "max_shift", 480),
        ("max_shift", "8:30", "max_shift", 510),
        ("Shift (h)", "8", "max_duration", 480),
        ("Max trips", "3", "max_reloads", 2),
        ("Reloads", "2", "max_reloads", 2),
        ("Can reload", "yes", "reloads", (0,)),
        ("Reload at", "Depot", "reloads", (0,)),
        ("Return to depot", "no", "end", NO_PLACE),
        ("End", "anywhere", "end", NO_PLACE),
        ("Break", "12:00-12:30", "breaks", (Break(((720, 720),), 30),)),
        ("Break (min),Break window", "45,12:00-13:00", "breaks", (Break(((720, 780),), 45),)),
        ("Lunch (min),Lunch from,Lunch until", "45,12:00,13:00", "breaks", (Break(((720, 780),), 45),)),
        ("Break after (h),Break (min)", "4.5,45", "break_after", (270, 45)),
    ],
)
def test_a_column_of_the_fleet_is_read_by_its_meaning(header, cell, key, value):
    vehicle = clean(stops=STOPS, fleet=f"name,capacity,{header}\nVan,9,{cell}\n").fleet[0]
    assert getattr(vehicle, key) == (value if key == "breaks" else pytest.approx(value))


def test_settings_and_options_state_rules_for_all_vehicles():
    settings = (
        "setting,value\ncapacity,9\nmax shift (h),8\ncost per hour,30\nbreak (min),30\nbreak window,12:00-13:00\n"
    )
    options = {"capacity": 9, "max_shift": "8h", "cost_per_time": 0.5, "driver_break": "30@12:00-13:00"}
    for instance in clean(stops=STOPS, settings=settings), clean(options, stops=STOPS):
        (vehicle,) = instance.fleet
        assert (vehicle.max_shift, vehicle.cost_per_time, *vehicle.breaks) == (480, 0.5, Break(((720, 780),), 30))


def test_vehicles_keep_their_own_speeds():
    instance = clean(stops=STOPS, fleet="name,capacity,speed\nBike,9,20\nVan,9,50\n")
    assert [instance.speed * vehicle.speed_factor for vehicle in instance.fleet] == pytest.approx([20, 50])


def test_each_vehicle_has_its_depot_and_each_depot_its_loading_time():
    instance = clean(stops=CUSTOMERS, depots=DEPOTS, fleet="name,capacity,depot,end\nA,9,North,\nB,9,South,North\n")
    ends = [(instance.name(one.start), instance.name(one.end)) for one in instance.fleet]
    assert ends == [("North", "North"), ("South", "North")]
    assert instance.stops.service[instance.fleet[1].start] == 20


def test_depots_among_the_stops_have_vehicles_of_their_own():
    instance = clean(stops="name,type,lat,lon\nS,depot,40,3\nP,shop,40.1,3\nN,depot,41,3\n")
    assert [vehicle.start for vehicle in instance.fleet] == [0, 2]


def test_drivers_may_start_from_their_homes():
    instance = clean(stops=CUSTOMERS, fleet="name,capacity,start lat,start lon\nA,9,40,3\nB,9,41,3\n")
    assert [instance.places.points[one.start].tolist() for one in instance.fleet] == [[3, 40], [3, 41]]


def test_kinds_of_load_are_matched_by_what_they_measure():
    table = stops("Weight (kg),Volume (l),Pallets,Pickup (kg)", "100,500,1,30", "200,,2,")
    instance = clean(stops=table, fleet="name,Pallets,Capacity (m3),Payload (t)\nVan,4,2,1.5\n")
    assert instance.load_names == ("kg", "l", "pallets") and instance.fleet[0].capacity == (1500, 2000, 4)
    assert instance.stops.demand[1:].tolist() == [[100, 500, 1], [200, 0, 2]]
    assert instance.stops.pickup[1].tolist() == [30, 0, 0]


def test_settings_may_give_the_capacities_of_several_kinds():
    settings = "setting,value\ncapacity (kg),900\ncapacity (m3),4\n"
    assert clean(stops=stops("kg,m3", "1,2", "3,1"), settings=settings).fleet[0].capacity == (900, 4)


def test_compartments_are_kinds_of_load():
    table = stops("Frozen (kg),Dry (kg)", "1,2", "3,4")
    instance = clean(stops=table, fleet="name,Dry capacity (kg),Frozen capacity (kg)\nVan,20,10\n")
    assert instance.load_names == ("frozen kg", "dry kg") and instance.fleet[0].capacity == (10, 20)


def test_skills_and_allowed_vehicles_are_matched_by_name():
    table = stops("Required skills,Allowed vehicles", "Fridge; lift,", ",bike")
    instance = clean(stops=table, fleet='name,skills\nVan,"fridge, lift"\nBike,\n')
    assert instance.stops.skills[1] == instance.fleet[0].skills == {"fridge", "lift"}
    assert instance.stops.vehicles.tolist() == [None, None, {1}]


@pytest.mark.parametrize(
    ("header", "first", "second"),
    [
        ("window", "8:00-9:00; 14:00-15:00", "8:00-9:00"),
        ("Window 1,Window 2", "8:00-9:00,14:00-15:00", "8:00-9:00,"),
        ("Open 1,Close 1,Open 2,Close 2", "8:00,9:00,14:00,15:00", "8:00,9:00,,"),
    ],
)
def test_a_stop_may_have_several_windows(header, first, second):
    own = clean(stops=stops(header, first, second)).stops
    assert own.windows[1] == ((480, 540), (840, 900)) and (own.windows[2], own.latest[2]) == ((), 540)


def test_releases_and_priorities_are_read():
    own = clean(stops=stops("Release time,Priority", "10:30,high", ",low")).stops
    assert own.release.tolist() == [0, 630, 0] and own.priority[1] > own.priority[2]


@pytest.mark.parametrize(
    ("files", "warning"),
    [
        ({"stops": CUSTOMERS, "depots": DEPOTS, "fleet": "name,capacity\nA,9\n"}, 'reloads at "North"'),
        ({"stops": stops("skills", "crane", ""), "fleet": "name,skills\nA,lift\n"}, 'the skill "crane"'),
        ({"stops": stops("skills", "crane", "")}, "could be the skills"),
        ({"stops": STOPS, "fleet": "name,capacity,break (min)\nA,9,30\n"}, "its break was left out"),
        ({"stops": STOPS, "fleet": "name,capacity,fixed cost per month\nA,9,900\n"}, "for more than a day"),
    ],
)
def test_a_rule_that_cannot_hold_is_warned_of(files, warning):
    (said,) = read(**files).warnings
    assert warning in said


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"stops": CUSTOMERS, "depots": DEPOTS, "fleet": "name,depot\nA,East\n"}, 'row 2.*there is no depot "East"'),
        ({"stops": stops("allowed vehicles", "B", ""), "fleet": "name,count\nA,1\n"}, 'row 3.*no vehicle "B"'),
    ],
)
def test_an_unknown_name_is_refused_with_its_place(files, message):
    with pytest.raises(agileopt.InputError, match=message):
        read(**files)


def test_travel_times_that_stand_in_for_distances_are_not_km():
    instance = read(stops=STOPS, durations="min,Depot,P,Q\nDepot,0,9,18\nP,9,0,9\nQ,18,9,0\n")
    again = agileopt.read("vrp", agileopt.registry.find_problem("vrp").document(instance))
    for one in instance, again:
        assert report(one, solution_of_routes(one, [[1, 2]], [0])).units["Distance"] == "min"


@pytest.fixture
def busy_day():
    instance = clean(
        stops="name,lat,lon,kg,m3,Pickup (kg),latest\nP,40.1,3,60,1,10,8:40\nQ,40.2,3,70,2,,\nR,40.9,3,5,1,,\n",
        depots=DEPOTS,
        fleet="name,depot,kg,m3,reload,departure,break,fixed cost (€)\n"
        "A,South,100,3,yes,8:00,8:50-9:20,50\nB,North,100,3,no,8:00,,70\n",
    )
    return report(instance, solution_of_routes(instance, [[0, 3, 1], [2]], [0, 1]))


def test_the_sheets_show_depots_trips_loads_breaks_and_costs(busy_day):
    routes, driver = (
        [dict(zip(sheet.columns, row, strict=True)) for row in sheet.rows]
        for sheet in busy_day.sheets
        if sheet.title in ("Routes", "A")
    )
    assert [(row["From"], row["Stops"], row["Trips"], row["Load (m³)"]) for row in routes] == [
        ("South", 2, 2, 2),
        ("North", 1, 1, 1),
    ]
    assert math.isclose(routes[1]["Cost"], 70 + routes[1]["Distance"])
    assert (busy_day.objective_name, busy_day.units["Cost"]) == ("Cost", "€") and "3 of 3 stops" in busy_day.title
    loads = [(row["Unload (kg)"], row["Load (kg)"], row["On board (kg)"]) for row in driver]
    assert loads == [(None, 60, 60), (60, 10, 10), (10, 70, 70), (70, None, 0), (None, None, None)]
    assert driver[2]["Note"] == "Reload"
    assert [row["Break before"] for row in driver if row["Break before"]] == [routes[0]["Break"]] == ["08:50 to 09:20"]


def test_the_maps_show_every_depot_and_reload(busy_day):
    depots = [one["properties"]["name"] for one in busy_day.features() if one["properties"]["role"] == "depot"]
    assert depots == ["South", "North"]
    route = ElementTree.fromstring(busy_day.files[".gpx"]()).find("{*}rte")
    assert [point.findtext("{*}name") for point in route.findall("{*}rtept")] == ["South", "P", "South", "Q", "South"]
    assert b"Load (kg) 70" in busy_day.files[".kml"]()


def test_a_start_from_a_sol_file_keeps_its_vehicles(write, tmp_path):
    (start := tmp_path / "start.sol").write_text("Route #1:\nRoute #2: 2\nRoute #3: 3\n")
    instance = agileopt.read("vrp", write(VRPLIB))
    solution = agileopt.solve(instance, start=start, change_price=1000, runs=1, steps=20).solution
    assert sorted(zip(solution["vehicles"], solution["routes"], strict=True)) == [(0, [2]), (1, [3])]


def test_loading_at_the_depot_can_make_a_stop_late():
    instance = clean(stops="name,lat,lon,earliest,latest,service\nDepot,50,8,8:00,17:00,45\nA,50.05,8,8:00,8:20,5\n")
    assert not agileopt.solve(instance, runs=1, steps=20).feasible
