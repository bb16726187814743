"""The tables that a planner of facilities may have, and their columns."""

from agileopt.files.table.roles import PLACED, Role, TableRole, settings_role

DEMAND = Role(
    "demand",
    "demand",
    "demand, demands",
    quantity="load",
    beside="quantity weight volume forecast order unit",
    vague="quantity, weight, volume, orders, units",
    is_expected=True,
)
OPENING_COST = Role(
    "opening_cost",
    "opening cost",
    "cost, opening cost, opening costs, open cost, fixed cost, fixed costs, setup cost, facility cost",
    quantity="money",
    also="rent, capex, investment, lease",
    beside="cost fixed opening setup build building construction installation operating operation running",
    vague="cost, fixed",
)
FIXED = Role("fixed", "fixed status", "fixed", "state", also="must open, forced, locked, mandatory", beside="open keep")
AVAILABLE = Role("available", "availability", "available, candidate", "flag", also="eligible", beside="availability")
CAPACITY = Role("capacity", "capacity", "capacity", quantity="load", also="supply, max demand", beside="max storage")
PENALTY = Role(
    "penalty",
    "penalty for not being served",
    "penalty, penalties",
    quantity="money",
    also="unserved cost, lost sale, lost sales, shortage cost, outsourcing cost",
    beside="cost unserved",
)
SITE_COLUMNS = (*PLACED, OPENING_COST, FIXED, AVAILABLE, CAPACITY)
CUSTOMERS = TableRole(
    "customers",
    "who is served; alone, each is a candidate site too",
    "customers, customer, clients, places, demand, demands, demand points",
    (*SITE_COLUMNS, DEMAND, PENALTY),
    "customer client store shop facility site warehouse depot candidate location point city",
    also="stores, markets, cities, towns, zones, regions, locations, points, destinations",
    telling="demand",
)
FACILITIES = TableRole(
    "facilities",
    "the candidate sites",
    "facilities, facility, sites, candidates, candidate sites, warehouses, depots",
    (*SITE_COLUMNS, DEMAND.but(is_rule=False), PENALTY),
    "facility site warehouse depot candidate customer client store shop location point city",
    also="stores, locations, centers, centres, stations, sources, suppliers, supply",
    telling="opening_cost -demand, capacity -demand, places -demand",
)
MATRIX = TableRole(
    "matrix",
    "what it costs to serve a unit of each customer's demand from each site",
    "matrix, costs, cost matrix, distances, distance matrix, durations, times",
    also="lanes, links, arcs, freight, transport, shipping, rates",
    is_matrix=True,
)
SETTINGS = settings_role(
    Role(
        "unit_cost",
        "cost per unit and distance",
        "unit cost",
        quantity="money",
        also="cost distance, transport cost",
        beside="unit distance transport freight shipping",
    ),
    OPENING_COST,
    CAPACITY,
    PENALTY,
    Role(
        "max_distance",
        "maximum distance",
        "max distance",
        quantity="distance",
        also="reach, radius, range",
        beside="max service coverage",
    ),
    Role("objective", "objective", "objective", "text", also="goal"),
    Role(
        "open_exactly",
        "number of sites to open",
        "open exactly, facilities, p",
        also="facilities count, facility count, depot count",
        beside="open to",
    ),
)
TABLES = (CUSTOMERS, FACILITIES, MATRIX, SETTINGS)
