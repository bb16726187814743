"""The tables that a dispatcher may have, and their columns."""

from agileopt.files.table.roles import LATITUDE, LONGITUDE, NAMED, PLACED, Role, TableRole, settings_role
from agileopt.problems.vrp.model.keys import INSTANCE_KEYS, STOP_KEYS, VEHICLE_KEYS

_GOODS = "load cargo goods shipment package parcel size gross delivery demand quantity weight volume ordered"
_WHEN = (
    "time window date hour hours delivery service visit arrival arrive appointment not tolerance business day "
    "available receiving promised"
)
_WORK = "time window shift work working duty operating available availability hour hours day depot"
EARLIEST = Role(
    "earliest",
    "earliest",
    "earliest, from, open, opens, ready, ready time, window start, tw start, time from, not before, start",
    "moment",
    "time",
    also="window min, time min, window a, etw, not before",
    beside=_WHEN,
    vague="earliest, from, open, opens, ready, start",
)
LATEST = Role(
    "latest",
    "latest",
    "latest, to, until, close, closes, due, due time, due date, window end, tw end, time to, deadline, end",
    "moment",
    "time",
    also="window max, time max, window b, ltw, not after, cutoff",
    beside=_WHEN,
    vague="latest, to, until, close, closes, due, deadline, end",
)
WINDOW = Role(
    "window",
    "window",
    "window, time window, slot, time slot",
    "window",
    also="opening hours, delivery time",
    beside=f"{_WHEN} start end",
    vague="time, hours, appointment, availability, available, when",
)
SERVICE = Role(
    "service_time",
    "service time",
    "service, service time, service minutes, duration, stop time",
    "span",
    "time",
    also="loading, time on site, visit duration, delivery duration, stay, wait, processing time",
    beside="time duration service visit on site delivery length fixed",
    vague="duration",
)
DEMAND = Role(
    "demand",
    "demand",
    "demand, quantity, qty, load, delivery, weight, boxes, parcels, units",
    quantity="load",
    also="volume, order size",
    beside=f"{_GOODS} count unit",
    vague="delivery, units, size, packages, items, pieces, orders, capacity, passengers",
    is_expected=True,
)
ZONE = Role("zone", "zone", "zone, territory", "text", beside="delivery name id code")
SKILLS = Role(
    "skills", "skills", "skills", "text", vague="skills, certifications", beside="need needed set required requires"
)
KIND = Role(
    "type",
    "kind",
    "type, kind, role",
    "text",
    beside="delivery pickup service",
    vague="action, operation, activity",
    is_rule=False,
)
STOPS = TableRole(
    "stops",
    "where to go, with the depot among them",
    "stops, customers, addresses, orders, jobs, deliveries",
    (
        *PLACED,
        DEMAND,
        Role(
            "collection",
            "collection",
            "collection, collect, backhaul, returns, pickup",
            quantity="load",
            beside=_GOODS,
            vague="return weight, return quantity, return volume",
        ),
        Role("pickup", "collection on the way", "pickup on the way", quantity="load"),
        Role("reward", "reward", "reward, score, prize, profit"),
        Role("penalty", "penalty", "penalty, skip cost", quantity="money", beside="cost skip unserved drop"),
        SERVICE,
        EARLIEST,
        LATEST,
        WINDOW,
        Role(
            "date",
            "day",
            "date",
            "date",
            also="day",
            beside="delivery service visit scheduled",
            vague="date, day",
            unless="order",
        ),
        Role("mandatory", "mandatory", "mandatory, required, must", "flag", beside="visit serve", vague="required"),
        Role("optional", "optional", "optional", "flag"),
        Role("is_depot", "depot's mark", "is depot", "flag", also="depot", beside="flag"),
        Role(
            "release",
            "release",
            "release, release time, goods ready",
            "moment",
            "time",
            also="released, goods available",
            beside="time date depot ready",
        ),
        Role("priority", "priority", "priority", "text", vague="priority, urgency", beside="level"),
        ZONE,
        SKILLS,
        Role(
            "vehicles",
            "allowed vehicles",
            "vehicles, allowed vehicles",
            "text",
            beside="assigned permitted only name id type",
            vague="vehicles, allowed vehicles, driver, technician",
        ),
        KIND,
        *(key.column for key in STOP_KEYS if key.column.names),
        Role(
            "deliver_to",
            "pair's delivery",
            "deliver to, destination, dropoff, dropoff at",
            "name",
            vague="deliver to, destination, dropoff, dropoff at",
        ),
        LATITUDE.but(name="depot_lat", about="depot's latitude", names="depot lat"),
        LONGITUDE.but(name="depot_lon", about="depot's longitude", names="depot lon"),
        LATITUDE.but(name="pickup_lat", about="pickup's latitude", names="pickup lat", also="origin lat, start lat"),
        LONGITUDE.but(name="pickup_lon", about="pickup's longitude", names="pickup lon", also="origin lon, start lon"),
        EARLIEST.but(name="pickup_earliest", about="pickup's earliest", names="pickup earliest", also="", vague=""),
        LATEST.but(name="pickup_latest", about="pickup's latest", names="pickup latest", also="", vague=""),
        WINDOW.but(name="pickup_window", about="pickup's window", names="pickup window", also="", vague="pickup time"),
        Role(
            "note",
            "note",
            "address, street, phone, telephone, contact, note, notes, comment, comments, instructions",
            "text",
            is_rule=False,
        ),
    ),
    "stop customer client store order job node location delivery destination shipment task point",
    also="stores, nodes, locations, places, points, shipments, visits, sites, tasks, destinations, demand",
    telling="places -capacity, demand",
    refers_to="vehicle driver technician depot",
)
CAPACITY = Role(
    "capacity",
    "capacity",
    "capacity, max load",
    quantity="load",
    also="max weight, max volume, max quantity",
    beside=f"{_GOODS} max carrying unit",
    vague="weight, volume, load, quantity capacity, size",
    is_expected=True,
)
DEPARTURE = EARLIEST.but(
    name="departure",
    about="departure",
    names=f"departure, depot start, shift start, start time, {EARLIEST.names}",
    beside=f"{_WORK} date start",
)
BACK_BY = LATEST.but(
    name="back_by",
    about="back by",
    names=f"back by, depot end, shift end, end time, return, {LATEST.names}",
    beside=f"{_WORK} date end back arrival must return",
)
HOURS = WINDOW.but(name="hours", about="working hours", also="shift, working hours", beside=f"{_WORK} start end")
SPEED = Role("speed", "speed", "speed", quantity="speed", beside="driving travel")
_PAUSE = "time driver lunch break rest"
LIMITS = (
    *(key.column for key in VEHICLE_KEYS),
    Role(
        "break",
        "break's length",
        "break, break duration, break length, lunch",
        "span",
        "time",
        beside=f"{_PAUSE} duration length",
    ),
    Role(
        "break_window",
        "break's window",
        "break window, lunch window, break start window",
        "window",
        also="break, lunch",
        beside=f"{_PAUSE} between",
    ),
    Role(
        "break_earliest",
        "break's earliest start",
        "break start, break earliest, lunch start",
        "moment",
        "time",
        beside=f"{_PAUSE} window",
    ),
    Role(
        "break_latest",
        "break's latest start",
        "break latest, break end, lunch end, latest break start",
        "moment",
        "time",
        beside=f"{_PAUSE} window start",
    ),
    Role(
        "break_after",
        "driving before a break",
        "break after, break after driving, pause after",
        "span",
        "time",
        beside=f"{_PAUSE} driving hours duration",
    ),
    Role("max_trips", "most trips", "max trips", also="trips per day", beside="count day max"),
)
RELOADS = Role(
    "reloads",
    "reloads",
    "reloads, reload, can reload, multi trip, multiple trips",
    "text",
    beside="depot may",
    vague="reloads, reload",
)
ROUND_TRIP = Role("round_trip", "return to the depot", "return to depot, round trip", "flag")
_TERMINAL = "depot location place point base home name id code assigned"
FLEET = TableRole(
    "fleet",
    "the vehicles",
    "fleet, vehicles, vans, drivers",
    (
        *NAMED,
        Role(
            "count",
            "count",
            "count, vehicles, vans, quantity, available",
            also="fleet size",
            beside="available max count",
            vague="count, vehicles, vans, trucks, quantity, available, units",
        ),
        Role("available", "availability", "available, active, in service", "flag", also="availability, enabled, use"),
        Role("unavailable", "absence", "unavailable", "flag", also="inactive, maintenance, repair, disabled"),
        Role("status", "status", "status", "letters", beside="availability", vague="availability, available"),
        CAPACITY,
        DEPARTURE,
        BACK_BY,
        HOURS,
        ZONE,
        SPEED,
        *LIMITS,
        Role("profile", "profile", "profile", "text", beside="routing travel road name"),
        SKILLS,
        RELOADS,
        ROUND_TRIP,
        Role("depot", "depot", "depot, base", "name", beside=_TERMINAL, vague="depot, base, home"),
        Role("start", "start", "start depot, start location", "name", beside=_TERMINAL, vague="start, origin"),
        Role("end", "end", "end depot, end location", "name", beside=_TERMINAL, vague="end, destination"),
        LATITUDE.but(name="end_lat", about="end's latitude", names="end lat"),
        LONGITUDE.but(name="end_lon", about="end's longitude", names="end lon"),
        LATITUDE.but(name="depot_lat", about="depot's latitude", names="depot lat", also="start lat, home lat"),
        LONGITUDE.but(name="depot_lon", about="depot's longitude", names="depot lon", also="start lon, home lon"),
    ),
    "vehicle van driver type truck fleet",
    also="resources, carriers, riders, technicians",
    telling="capacity -demand, capacity -places, max_duration",
    refers_to="depot base",
    unless="break lunch",
)
DEPOTS = TableRole(
    "depots",
    "the depots, unless they are among the stops",
    "depots, depot, warehouses",
    (*PLACED, EARLIEST, LATEST, WINDOW, SERVICE),
    "depot warehouse location node facility",
    also="origins, bases, plants, distribution centers, distribution centres",
    telling="places",
    is_single=True,
)
SETTINGS = settings_role(
    CAPACITY,
    Role(
        "vehicles",
        "number of vehicles",
        "vehicles, vehicle number",
        also="count, fleet size",
        beside="max count available",
        vague="vans, trucks",
    ),
    SERVICE.but(beside=f"{SERVICE.beside} stop customer", also=f"{SERVICE.also}, stop duration"),
    SPEED,
    *(key.column for key in INSTANCE_KEYS),
    Role("skip_cost", "cost of a skipped collection", "skip cost"),
    DEPARTURE,
    BACK_BY,
    HOURS,
    Role("open", "open routes", "open routes", "flag"),
    ROUND_TRIP,
    *LIMITS,
    RELOADS.but(kind="flag"),
    Role("balance", "balance", "balance", "flag"),
    Role("depot", "depot", "depot", "text", beside="name id location start"),
    STOPS.role("depot_lat"),
    STOPS.role("depot_lon"),
)
DISTANCES = TableRole(
    "distances",
    "road distances",
    "matrix, distances, distance matrix",
    also="km, costs, edges, arcs, links",
    is_matrix=True,
)
DURATIONS = TableRole(
    "durations", "travel times", "durations, times, travel times, time matrix, duration matrix", is_matrix=True
)
TRAFFIC = TableRole(
    "traffic",
    "speed factors by the time of day",
    "traffic, congestion",
    (
        Role("time", "time from which it holds", "time, from, start, hour", "moment", "time", beside="day of period"),
        Role("factor", "speed factor", "factor, speed factor", also="speed, multiplier", beside="relative"),
    ),
    "traffic",
)
TABLES = (STOPS, FLEET, DEPOTS, DISTANCES, DURATIONS, SETTINGS, TRAFFIC)
