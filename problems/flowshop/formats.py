"""Reads the JSON form, which tables are turned into."""

import math
from typing import Annotated, Any

import numpy as np
from msgspec import Meta

from agileopt.base.geometry import DEFAULT_KMH, time_per_distance
from agileopt.files.sources import documents
from agileopt.files.sources.documents import Amount, Count, Matrix, Place, PositiveCount, Strict, convert
from agileopt.files.sources.signatures import names_other_formats
from agileopt.files.sources.source import Source
from agileopt.problems.flowshop.model import Instance, require_size
from agileopt.problems.flowshop.tables import TABLES, read_tables

MOST_NAMED = 8  # in a message


class Job(Strict, kw_only=True):
    name: str | int | None = None
    times: list[Amount]
    volume: Amount
    customer: Count


class Rules(Strict, kw_only=True):
    machines: list[PositiveCount] | None = None
    capacity: Amount | None = None
    speed: Annotated[float, Meta(ge=1e-9, le=1e9)] | None = None


class Form(Rules, kw_only=True):
    jobs: list[Job]
    travel: Matrix = None
    nodes: list[Place] | None = None
    stages: list[str | int] | None = None


@names_other_formats
def read_instance(source: Source, **options: Any) -> Instance:
    given = {name: options.pop(name) for name in Rules.__struct_fields__ if name in options}
    convert(given, Rules, "the options")
    if source.is_document and not source.holds_frames(*(role.name for role in TABLES)):
        source.refuse_table_options(options)
        document = source.document
    else:
        document = read_tables(source, **options)
    form = convert({**document, **given}, Form, source.origin)
    if form.machines is None:
        raise source.error('needs each stage\'s number of machines: "machines", a sheet "stages", or --machines 2,1,3')
    count = len(form.nodes or ()) if form.travel is None else documents.row_count(form.travel, source.origin, "travel")
    if form.travel is None and not form.nodes:
        raise source.error('needs "travel", or "nodes" with coordinates')
    require_size(source.origin, len(form.jobs), len(form.machines), count)
    for key, wanted in ("nodes", count), ("stages", len(form.machines)):
        if (listed := getattr(form, key)) is not None and len(listed) != wanted:
            source_of_count = '"travel" has' if key == "nodes" else "there are machines for"
            raise source.error(
                f"there are {len(listed)} {key} ({_first_names(listed)}), and {source_of_count} {wanted}"
            )
    for index, job in enumerate(form.jobs):
        if len(job.times) != len(form.machines):
            raise source.error(f"jobs[{index}] has {len(job.times)} times for {len(form.machines)} stages")
        if job.customer >= count:
            raise source.error(f"jobs[{index}] is for customer {job.customer}, and the nodes are 0 to {count - 1}")
    if form.capacity is None:
        source.notes.append("No capacity is given, so there is no such limit.")
    return Instance(
        tuple(form.machines),
        np.array([job.times for job in form.jobs], np.float64),
        np.array([job.volume for job in form.jobs], np.float64),
        np.array([job.customer for job in form.jobs], np.intp),
        math.inf if form.capacity is None else form.capacity,
        _travel(source, form, count),
        documents.names(form.jobs),
        documents.names(form.nodes or []),
        None if form.stages is None else tuple(map(str, form.stages)),
    )


def _first_names(rows: list[Any]) -> str:
    return ", ".join(str(getattr(row, "name", row) or "unnamed") for row in rows[:MOST_NAMED])


def _travel(source: Source, form: Form, count: int) -> Any:
    located = documents.places(source.origin, nodes=form.nodes or [])
    if form.travel is not None:
        travel = documents.matrix(form.travel, (count, count), source.origin, "travel", gaps=True)
    elif located:
        travel = located[0].distance_matrix(located[0]) * time_per_distance(located[0], form.speed)
        if located[0].geographic:
            source.context.use_unit("time", "min")
            source.notes.append(f"Times are minutes, at --speed {form.speed or DEFAULT_KMH:g} km/h in a straight line.")
    else:
        raise source.error('needs "travel", or "nodes" with coordinates')
    np.fill_diagonal(travel, 0)
    return travel
