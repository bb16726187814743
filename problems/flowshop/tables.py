"""A planner's tables, as the JSON form: jobs, and the customers' places or travel times, and perhaps the stages."""

from typing import Any

import numpy as np

from agileopt.files.columns import times
from agileopt.files.columns.coordinates import need_places, read_places
from agileopt.files.inputs.collection import Tables
from agileopt.files.inputs.matrices import Axis
from agileopt.files.sources import documents
from agileopt.files.sources.source import Source
from agileopt.files.table.references import Directory
from agileopt.files.table.roles import NAMED, PLACED, Role, TableRole, fits, settings_role
from agileopt.files.table.sheet import Sheet
from agileopt.files.table.tables import Table
from agileopt.files.text.headers import key_of
from agileopt.problems.flowshop.model import require_size

TABLES = (
    TableRole(
        "jobs",
        "what to make, with a column of times for each stage",
        "jobs, orders",
        (
            *NAMED,
            Role("customer", "customer", "customer, client, destination", "text", beside="name id code"),
            Role("volume", "volume", "volume, size, load, weight", quantity="load"),
        ),
        "job order",
        telling="customer volume",
    ),
    TableRole(
        "customers",
        "where jobs go, and the factory",
        "customers, places, nodes, locations",
        PLACED,
        "customer client destination",
        "stores, sites",
        "places",
    ),
    TableRole(
        "stages",
        "the machines of each stage",
        "stages, machines",
        (
            Role("stage", "stage", "stage, step", "text", beside="name", vague="name, operation, process"),
            Role("machines", "machines", "machines, count, number", beside="count parallel"),
        ),
        also="steps, operations, workstations",
        telling="stage machines",
    ),
    TableRole(
        "travel", "travel times", "travel, matrix, travel times, durations", also="times, distances", is_matrix=True
    ),
    settings_role(
        Role("capacity", "capacity", "capacity", quantity="load", also="max load", beside="max"),
        Role("speed", "speed", "speed", quantity="speed"),
    ),
)
FACTORY = {"factory", "depot", "plant"}


def read_tables(
    source: Source, customers: Any = None, matrix: Any = None, factory: str | None = None
) -> dict[str, Any]:
    tables = Tables(source, TABLES, {"customers": customers, "travel": matrix}).assign()
    tables.need(*(["jobs"] if "travel" in tables else ["jobs", "customers"]))
    for name, roles in ("jobs", ("customer", "volume")), ("stages", ("stage", "machines")):
        if (table := tables.get(name)) is not None:
            table.need(*roles)
    if "customers" in tables and "travel" not in tables:
        need_places(tables["customers"])
    tables.refuse_missing()
    table, document = tables["jobs"], dict[str, Any]()
    directory = _add_places(tables, document, factory)
    require_size(source.origin, len(table), 1, len(directory))
    nodes = directory.column(table, table.require("customer")).tolist()
    volumes, names = table.numbers(table.require("volume")).tolist(), table.names() or [None] * len(table)
    columns = _stage_columns(table, tables.get("stages"), document)
    rows = zip(
        names, np.column_stack([_times(table, column) for column in columns]).tolist(), volumes, nodes, strict=True
    )
    jobs = [dict(zip(("name", "times", "volume", "customer"), row, strict=True)) for row in rows]
    return {
        **document,
        **tables.settings(["capacity", "speed"]),
        "stages": [table.labels[column] for column in columns],
        "jobs": jobs,
    }


def _stage_columns(table: Table, stages: Table | None, document: dict[str, Any]) -> list[int]:
    if stages is None:
        timed = [
            column for column in table.free_columns() if table.sample(column) and fits(table.sample(column), "span")
        ]
        columns = table.data_columns(timed, "stage")
    else:
        document["machines"] = stages.numbers(stages.require("machines"), 1, 1e9, whole=True).astype(np.int64).tolist()
        labels = stages.filled_texts(stages.require("stage"))
        for label in (label for label in labels if len(table.called(label)) != 1):
            raise table.error(f'needs one column "{label}" for that stage; there are {table.listed()}')
        columns = [table.called(label)[0] for label in labels]
    if not columns:
        raise table.error("needs a column of times for each stage")
    return columns


def _times(table: Table, column: int) -> list[float]:
    spans = times.read_spans(table, table.use(column, "stage"))
    for row in (row for row, span in enumerate(spans) if span != span):
        raise table.error("is empty, and needs a number", row, column)
    return spans


def _add_places(tables: Tables, document: dict[str, Any], factory: str | None) -> Directory:
    """Return the nodes, with the factory first."""
    table, places = tables.get("customers"), None
    if table is not None:
        places = read_places(table)
        if table.names() is None:
            raise table.error('the jobs refer to customers by name, so they need a column "name"')
    axis = Axis("place", None if table is None else table.directory("place"))
    matrix = tables.matrix("travel", axis, quantity="time") if "travel" in tables else None
    assert table or matrix
    sheet: Sheet = table or matrix.sheet  # type: ignore[union-attr]
    own = axis.directory = axis.directory or Directory(matrix.row_names if matrix else (), "place")
    require_size(tables.source.origin, 1, 1, len(own))
    rows = [row for row, name in enumerate(own.names) if key_of(name) in FACTORY]
    if factory is not None:
        rows = [own.find(factory, sheet)]
    if len(rows) != 1:
        raise sheet.error(f'{len(rows)} rows are the factory; call one "factory", or give --factory its name')
    order = [*rows, *(row for row in range(len(own)) if row != rows[0])]
    names, *aliases = ([keys[row] for row in order] for keys in (own.names, *own.aliases))
    document["nodes"] = documents.place_rows(places and places[order], names, len(names))
    document["travel"] = matrix and matrix.ordered(places=[places])[np.ix_(order, order)]
    return Directory(names, "customer", aliases)
