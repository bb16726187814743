"""A planner's tables: places, or customers and candidate sites, with or without a matrix of costs."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from agileopt.files.columns.coordinates import need_places, read_places
from agileopt.files.inputs.collection import Tables
from agileopt.files.inputs.matrices import Axis, LabelledMatrix
from agileopt.files.sources.source import Source
from agileopt.files.table.references import Directory
from agileopt.files.table.tables import Table
from agileopt.files.text.cells import answer_of
from agileopt.files.text.headers import key_of, words_of
from agileopt.problems.uflp.formats.roles import TABLES
from agileopt.problems.uflp.model import Instance, require_size

# What may stand beside data frames in a dict.
SETTINGS = ("unit_cost", "opening_cost", "open_exactly", "capacity", "penalty", "max_distance", "objective")
_FIXED = {
    "free": "",
    "candidate": "",
    "new": "",
    "potential": "",
    "open": "open",
    "existing": "open",
    "keep": "open",
    "closed": "closed",
    "close": "closed",
}
_WEIGHTS = {"population", "pop", "inhabitants", "households", "sales", "revenue", "residents"}


def open_tables(
    source: Source,
    demand: str | None = None,
    opening_cost: str | None = None,
    name: str | None = None,
    capacity: str | None = None,
    penalty: str | None = None,
    sites: Any = None,
    matrix: Any = None,
) -> Tables:
    files = {"facilities": sites, "matrix": matrix}
    columns = {"demand": demand, "opening_cost": opening_cost, "name": name, "capacity": capacity, "penalty": penalty}
    tables = Tables(source, TABLES, files, **columns).assign()
    if "facilities" not in tables and "customers" not in tables:
        raise source.error("a matrix needs a table of the facilities beside it")
    return tables


def costs_needed(settings: dict[str, Any]) -> bool:
    return not settings.keys() & {"open_exactly", "opening_cost"} and settings.get("objective", "cost") == "cost"


def read_tables(tables: Tables, settings: dict[str, Any]) -> Instance:
    """The caller applies the settings. A column whose place one of them takes is not read."""
    costs_optional, costs_given = not costs_needed(settings), "opening_cost" in settings
    facilities = tables["facilities" if "facilities" in tables else "customers"]
    # Without a table of customers, a matrix lists them.
    customers = tables.get("customers") or (None if "matrix" in tables else facilities)
    for table in () if "matrix" in tables else (facilities, customers or facilities):
        need_places(table)
    if not (costs_optional or facilities.has("opening_cost") or "matrix" in tables):
        tables.context.missing.append(_no_costs(facilities))
    tables.refuse_missing()
    require_size(tables.source.origin, len(facilities), 1 if customers is None else len(customers), "matrix" in tables)
    sites = read_places(facilities)
    homes = sites if customers is facilities else None if customers is None else read_places(customers)
    if sites is None or homes is None or sites.geographic != homes.geographic:
        if "matrix" not in tables:
            raise tables.source.error('one table has "lat, lon" and the other "x, y"; they must agree')
        sites = homes = None
    is_site = _site_rows(facilities) if customers is facilities else None
    demands = None if customers is None else _demands(customers, is_site)
    facilities.ignore(facilities.candidates("opening_cost") * costs_given)
    column = None if costs_given else facilities.column("opening_cost")
    opening_costs, fixed = None if column is None else _figures(facilities, column, is_site), fixed_states(facilities)
    fixed = fixed if is_site is None else np.where(is_site, fixed, "closed")
    capacities = _limits(facilities, "capacity", settings)
    penalties = None if customers is None else _limits(customers, "penalty", settings)
    names, values = None if customers is None else customers.names(), None
    if "matrix" in tables:
        own = None if customers is None else customers.directory("customer")
        axes = (
            Axis("customer", own, "customer store market end"),
            Axis("facility", facilities.directory("facility"), "facility depot start"),
        )
        matrix = tables.matrix("matrix", *axes)
        values, names = matrix.ordered(places=[homes, sites]), tuple(matrix.row_names) if customers is None else names
        require_size(tables.source.origin, values.shape[1], values.shape[0], matrix=True)
        tables.source.notes.append(
            f"{matrix.sheet.origin}: the cost per unit of demand; {np.isinf(values).sum():,} pairs cannot serve."
        )
        if demands is not None and {"total", "cost"} <= set(
            words_of(f"{matrix.sheet.labels[0]} {matrix.sheet.grid.name}")
        ):
            matrix.sheet.warn(
                "speaks of total costs, yet was multiplied by the demands; --column ignore=HEADER leaves those out"
            )
        if demands is None:
            demands = _margin(matrix, 0, {"demand"}, own or Directory(matrix.row_names, "customer"))
        if opening_costs is None and not costs_given:
            opening_costs = _margin(matrix, 1, {"cost"}, facilities.directory("facility"))
        if capacities is None and "capacity" not in settings:
            capacities = _margin(matrix, 1, {"capacity", "supply"}, facilities.directory("facility"))
    if opening_costs is None and not costs_optional:
        tables.context.missing.append(_no_costs(facilities))
        tables.refuse_missing()
    if demands is None:
        _say_unweighted(tables, customers)
    instance = Instance(
        opening_costs=np.zeros(len(facilities)) if opening_costs is None else opening_costs,
        demands=np.ones(len(customers or () if values is None else values)) if demands is None else demands,
        fixed_open=fixed == "open",
        fixed_closed=fixed == "closed",
        costs=values,
        facility_places=sites,
        customer_places=homes,
        facility_names=facilities.names(),
        customer_names=names,
        capacities=capacities,
        penalties=penalties,
    )
    # The rows of sites stand among the customers with no demand, which is harmless only while distance costs by demand.
    if is_site is not None and (settings.keys() & {"max_distance", "objective", "penalty"} or penalties is not None):
        return _with_customers(instance, np.flatnonzero(~is_site | (instance.demands > 0)))
    return instance


def _with_customers(instance: Instance, kept: NDArray[np.intp]) -> Instance:
    parts = {key: getattr(instance, key) for key in ("demands", "costs", "customer_places", "penalties")}
    names = instance.customer_names and tuple(instance.customer_names[index] for index in kept)
    return replace(
        instance, customer_names=names, **{key: part[kept] for key, part in parts.items() if part is not None}
    )


def _limits(table: Table, role: str, settings: dict[str, Any]) -> NDArray[np.float64] | None:
    """Read capacities or penalties. An empty cell is infinite: no limit, or a customer who must be served."""
    if role in settings:
        table.ignore(table.candidates(role))
        return None
    return None if (column := table.column(role)) is None else table.numbers(column, blank=np.inf)


def _no_costs(table: Table) -> str:
    advice = 'add a column "cost", or give --opening-cost (a number or a column) or --facilities P'
    return f"{table.origin}: no opening costs: {advice}"


def _site_rows(table: Table) -> NDArray[np.bool_] | None:
    """Return which rows are candidates, if a column calls some rows sites and all the others customers."""
    for column in table.unclaimed_columns():
        kinds = {text: set(words_of(text)) for text in set(table.texts(column))}
        sites = {text for text, words in kinds.items() if words & {"facility", "depot"}}
        homes = {text for text, words in kinds.items() if words & {"customer", "store", "demand"}} - sites
        is_kind = table.words(column) & {"type", "kind", "role", "category", "class"}
        if is_kind and sites and homes and len(sites | homes) == len(kinds):
            return np.isin(table.texts(table.use(column, "kind")), list(sites))
    return None


def _figures(table: Table, column: int, is_needed: NDArray[np.bool_] | None) -> NDArray[np.float64]:
    if is_needed is None:
        return table.numbers(column)
    values = table.numbers(column, blank=np.nan)
    if (gaps := np.isnan(values) & is_needed).any():
        raise table.error("is empty, and needs a number", int(gaps.argmax()), column)
    return np.nan_to_num(values)


def _demands(table: Table, is_site: NDArray[np.bool_] | None) -> NDArray[np.float64] | None:
    is_customer = None if is_site is None else ~is_site
    if (column := table.column("demand")) is None:
        return None if is_customer is None else is_customer.astype(np.float64)
    return _figures(table, column, is_customer)


def _margin(matrix: LabelledMatrix, axis: int, words: set[str], directory: Directory) -> NDArray[np.float64] | None:
    """Return what a matrix has in its margin for each customer or facility, such as a last row of fixed costs."""
    if (figures := matrix.take_margin(axis, words)) is None:
        return None
    values = np.full(len(directory), np.inf)
    values[[directory.find(name, matrix.sheet) for name in figures]] = list(figures.values())
    if np.isinf(values).any():
        raise matrix.sheet.error(f'has no {" or ".join(words)} for "{directory.names[int(values.argmax())]}"')
    return values


def _say_unweighted(tables: Tables, customers: Table | None) -> None:
    unused = [] if customers is None else customers.numeric_columns()
    text = "Every customer has a demand of 1."
    if customers is not None and unused:
        text += f" --demand COLUMN would weigh them by one of {customers.listed(unused)}."
    is_weight = customers is not None and any(_WEIGHTS.intersection(words_of(customers.labels[at])) for at in unused)
    (tables.source.warnings if is_weight else tables.source.notes).append(text)


def fixed_states(table: Table) -> NDArray[np.str_]:
    """Return "open", "closed" or "" for each site. A yes is a site that stays open, and a no leaves it free."""
    column = table.column("fixed")
    states = []
    for row, entry in enumerate([""] * len(table) if column is None else table.texts(column)):
        answer = answer_of(entry) if entry else False
        if answer is None and key_of(entry) not in _FIXED:
            raise table.error(f'"{entry}" is not "open", "closed", yes, no or empty', row, column)
        states.append(_FIXED[key_of(entry)] if answer is None else ("open" if answer else ""))
    if (column := table.column("available")) is not None:
        states = [state if is_there else "closed" for state, is_there in zip(states, table.marks(column), strict=True)]
    for column in table.unclaimed_columns():
        keys = set(map(key_of, table.sample(column)))
        if "existing" in keys | table.words(column) or keys & {"closed", "close"}:
            table.warn("is not used, and may say which sites are open; --column fixed=HEADER takes it", column=column)
            table.ignore([column])
    return np.array(states)
