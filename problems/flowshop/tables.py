"""A planner's tables, as the JSON form: jobs, and the customers' places or travel times, and perhaps the stages."""

from typing import Any

import numpy as np

from agileopt.files import documents
from agileopt.files.grids import Grid
from agileopt.files.references import Directory, LabelledMatrix, grids_by_role, read_settings
from agileopt.files.source import Source
from agileopt.files.tables import NAME, PLACE_WORDS, Table, key_of
from agileopt.problems.flowshop.model import require_size

ROLES = {
    "jobs": ("jobs", "orders"),
    "customers": ("customers", "places", "nodes", "locations"),
    "stages": ("stages", "machines"),
    "travel": ("travel", "matrix", "traveltimes", "durations"),
    "settings": ("settings", "rules", "parameters"),
}
JOB, CUSTOMER = ("job", "order"), ("customer", "client", "destination")
VOLUME, STAGE, MACHINES = ("volume", "size", "load", "weight"), ("stage", "step"), ("machines", "count", "number")
FACTORY = {"factory", "depot", "plant"}


def read_tables(
    source: Source, customers: Any = None, matrix: Any = None, factory: str | None = None
) -> dict[str, Any]:
    grids = grids_by_role(source, ROLES, {"customers": customers, "travel": matrix})
    if "jobs" not in grids or not grids.keys() & {"customers", "travel"}:
        raise source.error('needs a sheet or file called "jobs", and one called "customers" or "travel"')
    document: dict[str, Any] = read_settings(source, grids.get("settings"), ["capacity", "speed"])
    names = _add_places(source, document, grids, factory)
    table = Table(grids["jobs"], [*JOB, *CUSTOMER, *VOLUME, *NAME])
    require_size(source.origin, len(table), 1, len(names))
    nodes = Directory(names, "customer").column(table, table.require("customer", CUSTOMER)).tolist()
    volumes = table.numbers(table.require("volume", VOLUME)).tolist()
    if "stages" in grids:
        stages = Table(grids["stages"], [*STAGE, *MACHINES, *NAME])
        counts = stages.numbers(stages.require("machines", MACHINES), 1, 1e9, whole=True)
        document["machines"] = counts.astype(np.int64).tolist()
        labels = stages.filled_texts(stages.require("stage", (*STAGE, "name")))
        columns = [table.require("stage", (), label) for label in labels]
        source.notes.append(stages.note())
    job_names = table.names(JOB) or [None] * len(table)
    if "stages" not in grids:
        columns = [table.use(column, "stage") for column in table.without_total(table.numeric_columns())]
    if not columns:
        raise table.error("needs a column of times for each stage")
    times = np.column_stack([table.numbers(column) for column in columns]).tolist()
    source.notes.append(table.note())
    rows = zip(job_names, times, volumes, nodes, strict=True)
    jobs = [dict(zip(("name", "times", "volume", "customer"), row, strict=True)) for row in rows]
    return {**document, "stages": [table.labels[column] for column in columns], "jobs": jobs}


def _add_places(source: Source, document: dict[str, Any], grids: dict[str, Grid], factory: str | None) -> list[str]:
    """Return the nodes' names, with the factory's first."""
    matrix, places = LabelledMatrix(grids["travel"]) if "travel" in grids else None, None
    if matrix and "customers" not in grids:
        table, names = matrix.table, matrix.row_names
    else:
        table = Table(grids["customers"], [*PLACE_WORDS, *CUSTOMER])
        places, names = table.places(required=matrix is None), list(table.names(CUSTOMER) or ())
        if not names:
            raise table.error('the jobs refer to customers by name, so they need a column "name"')
        source.notes.append(table.note())
    require_size(source.origin, 1, 1, len(names))
    rows = [row for row, name in enumerate(names) if key_of(name) in FACTORY]
    if factory is not None:
        rows = [Directory(names, "place").find(factory, table)]
    if len(rows) != 1:
        raise table.error(f'{len(rows)} rows are the factory; call one "factory", or give --factory its name')
    order = [*rows, *(row for row in range(len(names)) if row != rows[0])]
    names = [names[row] for row in order]
    document["nodes"] = documents.place_rows(places and places[order], names, len(names))
    document["travel"] = matrix and matrix.between(names)
    return names
