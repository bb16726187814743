"""A planner's tables: places, or customers and candidate sites, with or without a matrix of costs."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from agileopt.files.references import LabelledMatrix, grids_by_role
from agileopt.files.source import Source
from agileopt.files.tables import PLACE_WORDS, Table, key_of
from agileopt.problems.uflp.model import Instance, require_size

ROLES = {
    "customers": ("customers", "customer", "clients", "places", "demand", "demands", "demandpoints"),
    "facilities": ("facilities", "facility", "sites", "candidates", "candidatesites", "warehouses", "depots"),
    "matrix": ("matrix", "costs", "costmatrix", "distances", "distancematrix", "durations", "times"),
}
DEMAND = ("demand", "demands")
OPENING_COST = (
    "cost",
    "openingcost",
    "openingcosts",
    "opencost",
    "fixedcost",
    "fixedcosts",
    "setupcost",
    "facilitycost",
)
FIXED = ("fixed",)
FIXED_VALUES = {"": "", "no": "", "free": "", "open": "open", "closed": "closed"}
CUSTOMER_NAME = ("customer", "client", "store", "shop")
FACILITY_NAME = ("facility", "site", "warehouse", "depot", "candidate")


def read_tables(
    source: Source,
    costs_optional: bool,
    costs_given: bool,
    demand: str | None = None,
    opening_cost: str | None = None,
    name: str | None = None,
    sites: Any = None,
    matrix: Any = None,
) -> Instance:
    grids = grids_by_role(source, ROLES, {"facilities": sites, "matrix": matrix})
    chosen = [word for word in (demand, opening_cost, name) if word]
    words = [*PLACE_WORDS, *DEMAND, *OPENING_COST, *FIXED, *CUSTOMER_NAME, *FACILITY_NAME, *chosen]
    tables = {role: Table(grid, words) for role, grid in grids.items() if role != "matrix"}
    if not tables:
        raise source.error("a matrix needs a table of the facilities beside it")
    facilities = tables.get("facilities", tables.get("customers"))
    assert facilities is not None
    customers = tables.get("customers", facilities)
    costs = LabelledMatrix(grids["matrix"], facilities.texts(0)) if "matrix" in grids else None
    # Without a table of customers, a matrix's rows are the customers.
    rows_only = costs is not None and "customers" not in tables
    count = len(costs.row_names) if costs and rows_only else len(customers)
    require_size(source.origin, len(facilities), count, matrix=costs is not None)
    facility_places = facilities.places(required=costs is None)
    customer_places = facility_places if customers is facilities else customers.places(required=costs is None)
    on_map = facility_places and customer_places and facility_places.geographic == customer_places.geographic
    if not on_map and costs is None:
        raise source.error('one table has "lat, lon" and the other "x, y"; they must agree')
    demand_column = None if rows_only and not demand else customers.find("demand", DEMAND, demand)
    opening_costs = _opening_costs(facilities, opening_cost, costs_optional, costs_given)
    fixed = fixed_states(facilities)
    named_here = name if customers is facilities or key_of(name) in facilities.keys else None
    facility_names = facilities.names(FACILITY_NAME + CUSTOMER_NAME, named_here)
    customer_names = facility_names
    if customers is not facilities:
        customer_names = customers.names(
            CUSTOMER_NAME, name if not named_here or key_of(name) in customers.keys else None
        )
    values = None
    if costs:
        if facility_names is None or customer_names is None:
            raise costs.table.error('refers to rows by name, so each table needs a column "name"')
        if rows_only and demand:
            raise source.error("--demand needs a table of customers")
        values = costs.values(None if rows_only else customer_names, facility_names, ("customer", "facility"))
        customer_names = tuple(costs.row_names) if rows_only else customer_names
        source.notes.append(
            f"{costs.table.origin}: the cost per unit of demand; {np.isinf(values).sum():,} pairs cannot serve."
        )
    source.notes += [table.note() for table in tables.values()]
    if demand_column is None:
        unused = (
            "" if rows_only else ", ".join(f'"{customers.labels[column]}"' for column in customers.numeric_columns())
        )
        source.notes.append(
            "Every customer has a demand of 1."
            + (f" --demand COLUMN would weigh them by one of {unused}." if unused else "")
        )
    return Instance(
        opening_costs=opening_costs,
        demands=np.ones(count) if demand_column is None else customers.numbers(demand_column),
        fixed_open=fixed == "open",
        fixed_closed=fixed == "closed",
        costs=values,
        facility_places=facility_places if on_map and not rows_only else None,
        customer_places=customer_places if on_map and not rows_only else None,
        facility_names=facility_names,
        customer_names=customer_names,
    )


def _opening_costs(table: Table, chosen: str | None, optional: bool, given: bool) -> NDArray[np.float64]:
    column = None if given else table.find("opening cost", OPENING_COST, chosen)
    if column is None and not optional:
        raise table.error(
            'no opening costs: add a column "cost", or give --opening-cost (a number or a column) or --facilities P'
        )
    return np.zeros(len(table)) if column is None else table.numbers(column)


def fixed_states(table: Table) -> NDArray[np.str_]:
    column = table.find("fixed status", FIXED)
    entries = [""] * len(table) if column is None else table.texts(column)
    for row, entry in enumerate(entries):
        if entry and key_of(entry) not in FIXED_VALUES:
            raise table.error(f'"{entry}" is not "open", "closed" or empty', row, column)
    return np.array([entry and FIXED_VALUES[key_of(entry)] for entry in entries])
