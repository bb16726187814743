"""Tables as different planners word them. Each gives the right values, or says what is in doubt."""

import math

import pytest

import agileopt
from agileopt.errors import InputError

PLACES = "name,lat,lon", "Depot,50,8", "Alder,50.05,8", "Birch,50.1,8"
STOPS = "name,lat,lon,demand\nDepot,50,8,\nAlder,50.05,8,5\nBirch,50.1,8,7"
NAMES = "name,demand\nDepot,\nAlder,5\nBirch,7"
SITES, CUSTOMERS = "name,cost\nWest,10\nEast,12", "name,demand\nAsh,3\nElm,5\nOak,2"


def stops(header, first, second, depot=None):
    cells = header, "," * header.count(",") if depot is None else depot, first, second
    return "\n".join(map(",".join, zip(PLACES, cells, strict=True)))


@pytest.fixture
def read(tmp_path):
    def from_files(problem, options=None, **files):
        for name, text in files.items():
            (tmp_path / f"{name}.csv").write_text(text + "\n", encoding="utf-8")
        return agileopt.read(problem, tmp_path, **options or {})

    return from_files


def windows(instance):
    return list(zip(instance.stops.earliest.tolist(), instance.stops.latest.tolist(), strict=True))[1:3]


@pytest.mark.parametrize(
    "header",
    [
        "tw_open,tw_close",
        "Deliver After,Deliver Before",
        "DeliveryWindowFrom,DeliveryWindowTo",
        "Earliest Arrival,Latest Arrival",
        "Receiving opens,Receiving closes",
        "slot_begin,slot_finish",
        "Opening Time,Closing Time",
        "TW1,TW2",
        "Window 1 Start,Window 1 End",
        "Available from,Available until",
        "No earlier than,No later than",
        "min_arrival_time,max_arrival_time",
        "Zeitfenster von,Zeitfenster bis",
        "Dock in,Dock out",
        "ETA from,ETA to",
        "start_tw,end_tw",
        "First delivery time,Last delivery time",
        "time_window_lb,time_window_ub",
        "Start (HH:MM),End (HH:MM)",
        "Customer ready,Promised by",
    ],
)
def test_two_columns_of_times_are_a_window(header, read):
    instance = read("vrp", stops=stops(header, "9:00,10:30", "13:00,15:00"))
    assert windows(instance) == [(540, 630), (780, 900)]


@pytest.mark.parametrize(
    ("header", "first", "second"),
    [
        ("Receiving hours", "9:00-10:30", "13:00-15:00"),
        ("Dock times", "09:00 – 10:30", "13:00 – 15:00"),
        ("Delivery slot", "9am-10.30am", "1-3pm"),
        ("Window", "9h-10h30", "13h-15h"),
        ("Window", "9.00-10.30", "13.00-15.00"),
        ("Window", "0900-1030", "1300-1500"),
        ("Window", "9-10:30", "13-15 Uhr"),
        ("Window", "9:00-10:30", "1:00-3:00 PM"),
        ("Window", "between 9 and 10:30", "from 13:00 to 15:00"),
        ("Window", '"(540, 630)"', '"(780, 900)"'),
        ("Window", "2031-03-04 09:00-10:30", "2031-03-04 13:00-15:00"),
        ("Window", "2031-03-04T09:00/2031-03-04T10:30", "2031-03-04T13:00/2031-03-04T15:00"),
        ("Window", "Morning (9:00-10:30)", "Afternoon (13:00-15:00)"),
        ("From,To", "2031-03-04T09:00:00Z,2031-03-04T10:30:00Z", "2031-03-04T13:00:00Z,2031-03-04T15:00:00Z"),
        ("From,To", "3/24/2031 9:00 AM,3/24/2031 10:30 AM", "3/24/2031 1:00 PM,3/24/2031 3:00 PM"),
        ("From,To", "0.375,0.4375", "0.5416666667,0.625"),
        ("From,To", "47000.375,47000.4375", "47000.5416666667,47000.625"),
        ("From,To", "9,10.30", "13,15"),
        ("From,To", "after 9:00,by 10:30", "from 1pm,before 15:00"),
        (
            "Start date,Start time,End date,End time",
            "2031-03-04,9:00,2031-03-04,10:30",
            "2031-03-04,13:00,2031-03-04,15:00",
        ),
        ("From,To", "0900,1030", "1300,1500"),
        ("From,To", "09:00:00,10:30:00", "13:00:00,15:00:00"),
        ("start_hour,end_hour", "9,10.5", "13,15"),
        ("tw_start_min,tw_end_min", "540,630", "780,900"),
        ("ready_sec,due_sec", "32400,37800", "46800,54000"),
        ("Start (minutes after midnight),End (minutes after midnight)", "540,630", "780,900"),
        ("Start (seconds since midnight),End (seconds since midnight)", "32400,37800", "46800,54000"),
    ],
)
def test_a_window_in_any_notation(header, first, second, read):
    instance = read("vrp", stops=stops(header, first, second))
    assert (windows(instance), instance.warnings) == ([(540, 630), (780, 900)], ())


@pytest.mark.parametrize(
    ("first", "second", "expected"),
    [
        ("by noon", "after 2pm", [(0, 720), (840, math.inf)]),
        ("Any time", "until 11", [(0, math.inf), (0, 660)]),
        ("no preference", "pre 10:30", [(0, math.inf), (0, 630)]),
        ("no later than 9:00", "No earlier than 10:00", [(0, 540), (600, math.inf)]),
        ("10pm-2am", "23:00-01:00", [(1320, 1560), (1380, 1500)]),
        ("18:00-24:00", "18:00-00:00", [(1080, 1440), (1080, 1440)]),
        ("2031-03-04 9:00-10:00", "2031-03-05 9:00-10:00", [(540, 600), (1980, 2040)]),
    ],
)
def test_open_ended_and_long_windows(first, second, expected, read):
    assert windows(read("vrp", stops=stops("Time window", first, second))) == expected


@pytest.mark.parametrize(
    ("header", "first", "second"),
    [
        ("Unload mins", "6", "90"),
        ("Time at stop", "6", "90"),
        ("Minutes on site", "6", "90"),
        ("svc_time_s", "360", "5400"),
        ("serviceDurationSeconds", "360", "5400"),
        ("Service [h]", "0.1", "1.5"),
        ("Service hours", "0.1", "1.5"),
        ("Drop time (min)", "6", "90"),
        ("Stop length", "6 min", "1h30"),
        ("Duration", "00:06:00", "01:30:00"),
        ("Turnaround (min)", "6", "90"),
        ("Install time (hrs)", "0.1", "1.5"),
        ("Offload time", "6 mins", "1.5 hours"),
        ("Job duration", "PT6M", "PT1H30M"),
    ],
)
def test_service_time_in_any_words_and_unit(header, first, second, read):
    assert read("vrp", stops=stops(header, first, second)).stops.service.tolist() == [0, 6, 90]


@pytest.mark.parametrize(
    ("load", "cell", "capacity", "limit"),
    [
        ("order_weight_kg", "500", "payload_tonnes", "2"),
        ("Gross Wt. (lbs)", "500", "Max payload (lb)", "2000"),
        ("Weight", "500 kg", "Capacity", "2 t"),
        ("Weight in grams", "500000", "Weight limit [kg]", "2000"),
        ("Pallets", "3", "Pallet spaces", "12"),
        ("# of cases", "3", "Max cases", "12"),
        ("Totes", "3", "Tote capacity", "12"),
        ("Roll cages", "3", "Max roll cages", "12"),
        ("Litres", "500", "Tank size (m3)", "2"),
        ("cbm", "0.5", "Load space (litres)", "2000"),
        ("Students", "3", "Seats", "12"),
        ("num_packages", "3", "max_packages", "12"),
        ("Demand (metric tons)", "0.5", "Capacity (kgs.)", "2000"),
        ("Load/kg", "500", "Capacity/t", "2"),
        ("Weight,Unit", "500,kg", "Capacity,Unit", "2,t"),
        ("Qty,UOM", "0.5,t", "Capacity (kg)", "2000"),
        ("Weight (kg),Volume (m3)", "500,1", "Capacity (kg)", "2000"),
        ("Weight (kg),Pallets", "500,3", "Capacity (pallets)", "12"),
        ("Quantity,Weight (kg)", "3,500", "Capacity (kg)", "2000"),
    ],
)
def test_a_load_meets_the_capacity_in_its_own_unit(load, cell, capacity, limit, read):
    instance = read("vrp", stops=stops(load, cell, cell), trucks=f"Truck,{capacity}\nT1,{limit}")
    assert instance.stops.demand[1] / instance.fleet[0].capacity == pytest.approx(0.25)


def test_two_kinds_of_load_both_hold(read):
    instance = read(
        "vrp",
        stops=stops("volume_m3,weight_kg", "1,500", "1,500"),
        fleet="id,capacity_kg,capacity_m3\nT1,2000,10",
    )
    assert (instance.stops.demand[1] / instance.fleet[0].capacity).tolist() == [0.1, 0.25]
    assert not instance.warnings


@pytest.mark.parametrize(
    ("header", "cells", "expected"),
    [
        ("Max driving hours", "8", {"max_driving_time": 480}),
        ("shift_limit_min", "480", {"max_shift": 480}),
        ("Max route time (s)", "28800", {"max_duration": 480}),
        ("Hours per day", "8", {"max_duration": 480}),
        ("Working hours", "8", {"max_duration": 480}),
        ("Working hours", "6am - 2pm", {"departure": 360, "back_by": 840}),
        ("Shift", "Early (06:00-14:00)", {"departure": 360, "back_by": 840}),
        ("Available", "6:00-14:00", {"departure": 360, "back_by": 840}),
        ("Shift", "2200-0600", {"departure": 1320, "back_by": 1800}),
        ("Clock in,Clock out", "6:00,14:00", {"departure": 360, "back_by": 840}),
        ("Leaves at,Must return by", "6:00,14:00", {"departure": 360, "back_by": 840}),
        ("earliest_start,latest_end", "6:00,14:00", {"departure": 360, "back_by": 840}),
        ("No. of trucks", "3", {"number": 3}),
        ("Units available", "3", {"number": 3}),
        ("How many", "3", {"number": 3}),
        ("Vehicle No", "17", {"number": 1}),
        ("vehicle_number", "17", {"number": 1}),
    ],
)
def test_a_rule_of_the_fleet_in_any_words(header, cells, expected, read):
    vehicle = read("vrp", stops=STOPS, fleet=f"Model,Capacity,{header}\nSprinter,20,{cells}").fleet[0]
    assert {key: getattr(vehicle, key) for key in expected} == expected


@pytest.mark.parametrize(
    ("header", "yes", "no"),
    [
        ("Available?", "Y", "N"),
        ("In use today", "✔", ""),
        ("is_active", "TRUE", "FALSE"),
        ("Available", "1", "0"),
        ("Status", "Ready", "In repair"),
        ("Availability", "Available", "Unavailable"),
        ("Out of service", "no", "yes"),
    ],
)
def test_a_vehicle_that_is_not_available_does_not_drive(header, yes, no, read):
    instance = read("vrp", stops=STOPS, fleet=f"Van,Capacity,{header}\nA,20,{yes}\nB,30,{no}")
    assert [vehicle.capacity for vehicle in instance.fleet if vehicle.number != 0] == [(20,)]


@pytest.mark.parametrize(
    ("header", "delivery", "pickup"),
    [
        ("Stop type", "Drop-off", "Pick-up"),
        ("Job", "Deliver", "Collect"),
        ("P/D", "D", "P"),
        ("Direction", "delivery", "collection"),
        ("is_pickup", "no", "yes"),
        ("Service", "Delivery", "Pickup"),
    ],
)
def test_a_row_that_says_pickup_is_collected(header, delivery, pickup, read):
    found = read("vrp", stops=stops(f"{header},Qty", f"{delivery},5", f"{pickup},7")).stops
    assert (found.demand[:, 0].tolist(), found.collection[:, 0].tolist()) == ([0, 5, 0], [0, 0, 7])


@pytest.mark.parametrize(
    ("row", "key", "expected"),
    [
        ("Average speed,30 mph", "speed", 48.28032),
        ("avg_speed_mps,10", "speed", 36),
        ("Working day,8h\nVans,2", "vehicles", 2),
        ("Number of vans,3", "vehicles", 3),
        ("Time per stop (s),300", "service_time", 5),
        ("Default service time,5 min", "service_time", 5),
    ],
)
def test_a_setting_in_any_words_and_unit(row, key, expected, read):
    assert getattr(read("vrp", stops=STOPS, config=f"Parameter,Value\n{row}"), key) == pytest.approx(expected)


@pytest.mark.parametrize(
    "files",
    [
        {"stops": stops("Max vehicle height (m)", "3", "4")},
        {"stops": stops("Needs tail lift", "yes", "no")},
        {"stops": stops("Window", "9-11", "2-4")},
        {"stops": stops("Window", "not 12:00-13:00", "")},
        {"stops": stops("Closed", "12:00-13:00", "")},
        {"stops": stops("Day", "1", "2")},
        {"stops": stops("Demand", "5", ""), "fleet": "Van,Capacity\nA,10"},
        {"stops": STOPS, "fleet": "Van,Capacity\nA,10\nB,"},
        {"stops": STOPS, "settings": "Setting,Value\nCapacity,1.5 t"},
        {"stops": stops("Priority", "A", "B")},
        {"stops": stops("Assigned vehicle", "A", "B")},
        {"stops": stops("Delivery day", "Mon", "Tue")},
        {"stops": stops("Appointment", "9:00", "10:00")},
        {"stops": stops("Kegs", "4", "9"), "fleet": "Van,Capacity\nA,10"},
        {"stops": stops("Weight (stone)", "4", "9"), "fleet": "Van,Capacity (kg)\nA,100"},
        {"stops": STOPS, "fleet": "Van,Capacity,Start lat,Start lon\nA,20,50.2,8"},
        {"stops": STOPS, "fleet": "Van,Capacity,Home depot\nA,20,North\nB,20,South"},
        {"stops": STOPS, "fleet": "Van,GVW\nA,10"},
        {"stops": STOPS, "breaks": "After (h),Length (min)\n4.5,45"},
    ],
)
def test_a_rule_that_is_not_followed_is_never_dropped_silently(files, read):
    try:
        said = read("vrp", **files).warnings
    except InputError as error:
        said = [str(error)]
    assert said


@pytest.mark.parametrize(
    ("header", "first", "second"),
    [
        ("E-mail,Mobile,Postcode", "a@b.org,0170 1234,65183", "c@d.org,0170 4321,65185"),
        ("Order No,Account,Order date", "1001,77,2031-03-01", "1002,78,2031-02-27"),
        ("City,State,Country", "Mainz,RP,DE", "Worms,RP,DE"),
        ("Created at,Sales rep", "2031-03-01 09:12,Ann", "2031-03-02 17:40,Bo"),
        ("Delivery address,Delivery notes", "1 High St,ring twice", "2 Low Rd,"),
    ],
)
def test_columns_that_state_no_rule_give_no_warning(header, first, second, read):
    instance = read("vrp", stops=stops(f"Demand,{header}", f"5,{first}", f"7,{second}"))
    assert (instance.stops.demand[:, 0].tolist(), instance.warnings) == ([0, 5, 7], ())
    assert windows(instance) == [(0, math.inf)] * 2


@pytest.mark.parametrize(
    ("visits", "vehicles", "home"),
    [("Drops", "Lorries", "Hub"), ("monday_orders", "our_vans", "DC"), ("Outlets", "Assets", "Yard"), ("a", "b", "c")],
)
def test_tables_are_known_by_their_names_or_by_what_they_hold(visits, vehicles, home, read):
    files = {
        visits: "name,lat,lon,demand\nAlder,50.05,8,5\nBirch,50.1,8,7",
        vehicles: "name,capacity\nA,20",
        home: "name,lat,lon\nMain,50,8",
    }
    instance = read("vrp", **files)
    assert (instance.name(instance.depot), instance.fleet[0].capacity, instance.node_count) == ("Main", (20,), 3)


def test_the_depot_is_where_every_vehicle_starts(read):
    fleet = "id,capacity,start_lat,start_lon\nA,20,50,8\nB,20,50,8"
    instance = read("vrp", stops="name,lat,lon,demand\nAlder,50.05,8,5", fleet=fleet)
    assert (instance.places.points[instance.depot].tolist(), instance.warnings) == ([8, 50], ())


def test_a_first_row_that_is_called_a_depot_is_one_despite_its_load(read):
    instance = read("vrp", stops="name,lat,lon,demand\nLeeds Depot,50,8,3\nAlder,50.05,8,5")
    assert instance.depot == 0
    assert "was taken for the depot" in instance.warnings[0]


def test_a_list_of_pairs_of_ids_is_no_road_matrix(read):
    instance = read("vrp", stops=STOPS, conflicts="a,b\n1,2\n2,1\n1,3")
    assert instance.distances is None


@pytest.mark.parametrize(
    "matrix",
    [
        "origin,destination,meters\nDepot,Alder,5000\nDepot,Birch,9000\nAlder,Birch,4000",
        "from_id,to_id,distance_km,time_min\nDepot,Alder,5,9\nDepot,Birch,9,9\nAlder,Birch,4,9",
        "To,From,km\nAlder,Depot,5\nBirch,Depot,9\nBirch,Alder,4\nDepot,Alder,1\nDepot,Birch,1\nAlder,Birch,1",
        "To \\ From,Depot,Alder,Birch\nDepot,0,1,1\nAlder,5,0,1\nBirch,9,4,0",
        "Distance (m),Depot,Alder,Birch\nDepot,-,5000,9000\nAlder,,-,4000\nBirch,,,-",
        ",Depot,Alder,Birch\nDepot,0\nAlder,5,0\nBirch,9,4,0",
        "#,Name,Birch,Alder,Depot\n1,Birch,0,4,9\n2,Alder,4,0,5\n3,Depot,9,5,0",
        "Road distances in metres\n,Depot,Alder,Birch\nDepot,0,5000,9000\nAlder,5000,0,4000\nBirch,9000,4000,0",
        ",Depot,Alder,Birch\nDepot,0,5 km,9 km\nAlder,5 km,0,4000 m\nBirch,NA,4 km,0",
        "0,5,9\n5,0,4\n9,4,0",
        "0,1,2\n0,5,9\n5,0,4\n9,4,0",
        ",0,1,2\n0,0,5,9\n1,5,0,4\n2,9,4,0",
    ],
)
def test_a_road_matrix_in_any_layout(matrix, read):
    distances = read("vrp", stops=NAMES, distances=matrix).distances
    assert [distances[0, 1], distances[0, 2], distances[1, 2]] == [5, 9, 4]


@pytest.mark.parametrize(
    "matrix",
    [
        "Plant,Market,Freight per unit\nWest,Ash,1\nWest,Elm,6\nWest,Oak,2\nEast,Ash,5\nEast,Elm,2\nEast,Oak,4",
        "dest,src,rate\nAsh,West,1\nElm,West,6\nOak,West,2\nAsh,East,5\nElm,East,2\nOak,East,4",
        "DC,Oak,Ash,Elm\nEast,4,5,2\nWest,2,1,6",
        ",Ash,Elm,Oak,Capacity\nWest,1,6,2,90\nEast,5,2,4,90\nDemand,3,5,2,",
        "No.,Store,West,East\n1,Ash,$1.00,$5.00\n2,Elm,$6.00,$2.00\n3,Oak,$2.00,$4.00\n,Total,$9.00,$11.00",
        "Store,West,East\n,EUR,EUR\nAsh,1,5\nElm,6,2\nOak,2,4",
    ],
)
def test_a_cost_matrix_in_any_layout(matrix, read):
    instance = read("uflp", plants=SITES, markets=CUSTOMERS, shipping_costs=matrix)
    assert instance.costs.tolist() == [[1, 5], [6, 2], [2, 4]]


@pytest.mark.parametrize(
    "rows",
    [
        "Ash,0,0,10,50\nElm,1,0,20,50\nNorth subtotal,,,30,100\nOak,9,0,5,50\nSouth subtotal,,,5,50\nGrand total,,,35,150",
        "North,,,,\nAsh,0,0,10,50\nElm,1,0,20,50\nSouth,,,,\nOak,9,0,5,50",
        ",km,km,t,EUR\nAsh,0,0,10,50\nElm,1,0,20,50\nOak,9,0,5,50",
        "Ash,0,0,10,50\nElm,1,0,20,50\nOak,9,0,5,50\n,,,35,150",
        "Ash,0,0,10,50\nElm,1,0,20,50\nOak,9,0,5,50\nAll sites,,,35,150",
        "Ash,0,0,10,50\nElm,1,0,20,50\nOak,9,0,5,50\nAverage,,,11.7,50\nSource: finance,,,,",
    ],
)
def test_rows_that_are_not_data_are_left_out(rows, read):
    assert read("uflp", sites=f"Site,x,y,Demand,Cost\n{rows}").facility_names == ("Ash", "Elm", "Oak")


@pytest.mark.parametrize(
    ("header", "first", "second"),
    [
        ("GPS", '"52.5, 13.25"', '"52.75, 13.5"'),
        ("LatLng", "52.5 13.25", "52.75 13.5"),
        ("lon/lat", "13.25;52.5", "13.5;52.75"),
        ("the_geom", "POINT(13.25 52.5)", "POINT(13.5 52.75)"),
        ("Where", '"(52.5, 13.25)"', '"(52.75, 13.5)"'),
        ("Position", "52°30'N 13°15'E", "52°45'N 13°30'E"),
        ("geo.lat,geo.lng", "52.5,13.25", "52.75,13.5"),
        ("X (longitude),Y (latitude)", "13.25,52.5", "13.5,52.75"),
        ("Breite,Länge", "52.5,13.25", "52.75,13.5"),
        ("Latitude (°N),Longitude (°E)", "52.5,13.25", "52.75,13.5"),
    ],
)
def test_coordinates_in_any_form(header, first, second, read):
    places = read("uflp", sites=f"name,cost,{header}\nAsh,1,{first}\nElm,1,{second}").facility_places
    assert (places.geographic, places.points.tolist()) == (True, [[13.25, 52.5], [13.5, 52.75]])


@pytest.mark.parametrize(
    ("header", "cell"),
    [
        ("Fixed cost ($000)", "1200"),
        ("Annual rent (€m)", "1.2"),
        ("setup_cost_musd", "1.2"),
        ("Opening cost in thousands", "1200"),
        ("Capex (USD millions)", "1.2"),
        ("Cost (£'000s)", "1200"),
        ("Fixed cost (in thousands of dollars per year)", "1200"),
        ("Cost (INR lakh)", "12"),
        ("Cost", "$1.2M"),
        ("Cost", "1200k"),
        ("Cost", "1.2 Mio €"),
        ("Cost", "1.200.000"),
        ("Cost", "1 200 000 kr"),
        ("Cost", "R$ 1200000"),
    ],
)
def test_an_opening_cost_in_any_multiple(header, cell, read):
    instance = read("uflp", sites=f"name,x,y,{header}\nAsh,0,0,{cell}\nElm,9,9,{cell}")
    assert instance.opening_costs.tolist() == [1.2e6] * 2


@pytest.mark.parametrize(
    ("header", "marked", "plain"),
    [
        ("Must open", "x", ""),
        ("Fixed?", "Yes", "No"),
        ("is_locked", "TRUE", "FALSE"),
        ("Fixed", "Existing", "Candidate"),
    ],
)
def test_a_site_that_is_marked_stays_open(header, marked, plain, read):
    instance = read("uflp", sites=f"name,x,y,cost,{header}\nAsh,0,0,5,{marked}\nElm,9,9,5,{plain}")
    assert (instance.fixed_open.tolist(), instance.fixed_closed.any()) == ([True, False], False)


@pytest.mark.parametrize(("header", "cells"), [("Existing", ("Yes", "No")), ("Status", ("Existing", "Candidate"))])
def test_a_column_that_may_say_which_sites_are_open_is_warned_of(header, cells, read):
    (warning,) = read("uflp", sites=f"name,x,y,cost,{header}\nAsh,0,0,5,{cells[0]}\nElm,9,9,5,{cells[1]}").warnings
    assert header in warning


def test_a_number_under_fixed_is_a_cost(read):
    instance = read("uflp", sites="name,x,y,Fixed ($)\nAsh,0,0,500\nElm,9,9,700")
    assert instance.opening_costs.tolist() == [500, 700]


@pytest.mark.parametrize(
    "header", ["ZIP", "Phone", "Store #", "Branch no", "Post code", "Rating", "Distance (km)", "PLZ", "CAP", "SIRET"]
)
def test_a_column_about_the_market_is_no_product(header, read):
    markets = f"Shop,x,y,{header},rice,beans\nHome,0,0,1011,,\nStall,3,0,1012,2,5\nHall,0,4,1013,4,1"
    assert read("tpp", markets=markets).prices.shape == (3, 2)


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("Margin", ("(2)", "5")),
        ("Margin %", ("-20", "25")),
        ("Gross margin", ("-20%", "25%")),
        ("Profit", ("-€2", "€5")),
    ],
)
def test_a_margin_may_be_negative_or_a_share(header, cells, read):
    items = f"SKU,Price,{header},Appeal\nSocks,10,{cells[0]},8\nBelt,20,{cells[1]},2"
    assert read("display", {"tables": 1, "slots": 2}, items=items).margins.tolist() == [-2, 5]


def test_row_numbers_do_not_count_vehicles(read):
    assert [vehicle.number for vehicle in read("vrp", stops=STOPS, fleet="No.,Capacity\n1,20\n2,30").fleet] == [1, 1]


def test_one_table_may_say_which_rows_are_sites_and_which_are_customers(read):
    instance = read("uflp", nodes="name,type,x,y,demand,cost\nAsh,customer,0,0,5,\nWest,warehouse,1,1,,100")
    assert (instance.fixed_closed.tolist(), instance.demands.tolist()) == ([True, False], [5, 0])


def test_a_cost_per_mile_holds_for_a_mile(read):
    instance = read("uflp", sites="name,lat,lon,cost\nWest,52,5,10", params="name,value\nTransport cost ($/mile),2")
    assert (instance.unit_cost, instance.warnings) == (pytest.approx(2 / 1.609344), ())


def test_thousands_after_a_currency_sign_are_doubted(read):
    (warning,) = read("uflp", sites="Site,x,y,Cost\nAsh,0,0,€ 900.500\nElm,1,1,€ 85.250").warnings
    assert "--decimal comma" in warning


def test_a_product_that_is_sold_out_somewhere_is_still_bought(read):
    markets = "Shop,x,y,rice,beans\nHome,0,0,,\nStall,1,0,2,sold out\nHall,0,1,3,1"
    assert read("tpp", markets=markets).prices[1:].tolist() == [[2, math.inf], [3, 1]]
    with pytest.raises(InputError, match='"ask" is not a number'):
        read("tpp", markets=markets.replace("sold out", "ask"))


@pytest.mark.parametrize(
    "times",
    [("11:50 PM", "11:58 PM", "12:04 AM"), ("2031-03-04T23:50:00Z", "2031-03-04T23:56:00Z", "2031-03-05T00:02:00Z")],
)
def test_a_trace_goes_past_midnight_under_any_header(times, read):
    rows = "\n".join(f"{time},v,{100 * step},0" for step, time in enumerate(times))
    assert len(read("iov", gps=f"seen,taxi_id,x,y\n{rows}").demands) == 3


def test_a_table_pasted_between_code_fences_is_read(read):
    assert read("vrp", stops=f"```csv\n{STOPS}\n```").stops.demand[:, 0].tolist() == [0, 5, 7]
