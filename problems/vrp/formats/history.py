"""A table of earlier days' orders, and the futures that are drawn from it."""

import math
import os
from dataclasses import dataclass, replace
from typing import Any

from msgspec import structs

from agileopt.files.columns.coordinates import has_places, read_places
from agileopt.files.columns.times import Calendar
from agileopt.files.inputs.collection import Tables
from agileopt.files.sources import documents
from agileopt.files.sources.source import Source
from agileopt.files.table.references import Directory
from agileopt.files.table.roles import Role
from agileopt.files.table.tables import Table
from agileopt.files.text import units
from agileopt.files.text.cells import is_blank
from agileopt.files.text.numbers import plain_number
from agileopt.kernel import below, fork
from agileopt.model.memo import Memo
from agileopt.problems.vrp.formats import eligibility, stops
from agileopt.problems.vrp.formats.fleet import Rows, put
from agileopt.problems.vrp.formats.forms import Node
from agileopt.problems.vrp.formats.roles import STOPS
from agileopt.problems.vrp.formats.rows import LOAD_KEYS
from agileopt.problems.vrp.formats.windows import WindowColumns
from agileopt.problems.vrp.model.instance import Instance

FUTURES = 32  # that are drawn
DRAWING = -1 << 52  # the label of their random stream
LEAST_ORDERS_SHARE = 0.5  # of the known orders: a future reaches past the next decision until it has so many
RECEIVED = Role(
    "received",
    "time at which it came in",
    "received, ordered, ordered at, order time, received at, created, created at, placed, placed at, came in, booked",
    "moment",
    "time",
    also="order date, timestamp, arrived, known at, time",
    beside="time date order at in",
    vague="time",
)
_KEPT = (
    "name",
    "id",
    "lat",
    "lon",
    "x",
    "y",
    "coordinates",
    *LOAD_KEYS,
    "service_time",
    "earliest",
    "latest",
    "window",
)
HISTORY = replace(
    STOPS,
    name="history",
    names="history, past orders, orders",
    columns=(
        RECEIVED,
        Role("day", "day", "day, date", "text", also="order date", beside="order number"),
        Role("place", "row in the matrices", "place, matrix row"),
        *(role for role in STOPS.columns if role.name in (*_KEPT, "release", "reward", "penalty", "zone", "skills")),
    ),
)


@dataclass(frozen=True)
class History:
    origin: str
    days: list[list[tuple[float, Node]]]  # each order with the time at which it came in
    warnings: tuple[str, ...]

    def futures(self, now: float, next_decision: float, known: int, seed: int) -> list[list[Node]]:
        """Each has as many orders as one of the days, and draws them from all days: the bootstrap (Efron, 1979)."""
        period, coming = next_decision - now, sorted(time for day in self.days for time, _ in day if time > now)
        wanted = min(len(coming), math.ceil(LEAST_ORDERS_SHARE * known * len(self.days)))

        def decision_after(time: float) -> float:
            return now + period * math.ceil((time - now) / period)

        end = decision_after(coming[wanted - 1]) if wanted else next_decision
        days = [[(time, order) for time, order in day if now < time <= end] for day in self.days]
        pool = [
            structs.replace(order, release=max(decision_after(time), float(order.release or 0)))
            for day in days
            for time, order in day
        ]
        streams = [fork(fork(fork(0, seed), DRAWING), future) for future in range(FUTURES)]
        return [
            [pool[below(fork(stream, draw), len(pool))] for draw in range(len(days[future * len(days) // FUTURES]))]
            for future, stream in enumerate(streams)
        ]


def read_history(given: Any, instance: Instance, memo: Memo) -> History:
    """A session reads a file again only if that has changed, or if it names nodes, whose numbers may have."""
    is_file = isinstance(given, str | os.PathLike) and os.path.isfile(given)
    key = (os.fspath(given), os.stat(given).st_mtime_ns, os.stat(given).st_size) if is_file else None
    known_key, history = memo.notes.get("history", (None, None))
    if key is None or key != known_key:
        history, names_nodes = _read(Source.open(given, instance.problem), instance)
        memo.notes["history"] = None if names_nodes else key, history
    return history


def _read(source: Source, instance: Instance) -> tuple[History, bool]:
    if (unit := units.unit_of(instance.units.get("load") or "", "load")) is not None:
        source.context.units["load"] = unit
    tables = Tables(source, (HISTORY,), {}).assign()
    table, is_on_earth = tables["history"], bool(instance.places and instance.places.geographic)
    orders, names_nodes = _places(table, instance)
    stops.put_service(table, orders, is_on_earth)
    for key in "reward", "penalty":
        put(orders, key, table.optional_numbers(key))
    _put_loads(table, orders, instance)
    if (column := table.column("zone")) is not None:
        zones = {vehicle.zone.casefold(): vehicle.zone for vehicle in instance.fleet}
        put(orders, "zone", [zones.get(text.casefold(), text) for text in table.texts(column)])
    if (column := table.column("skills")) is not None:
        skills = {skill.casefold(): skill for vehicle in instance.fleet for skill in vehicle.skills}
        put(
            orders,
            "skills",
            [[skills.get(one.casefold(), one) for one in eligibility.entries(text)] for text in table.texts(column)],
        )
    received, labels = _put_times(table, orders, instance)
    days: dict[Any, list[tuple[float, Node]]] = {}
    for label, time, order in zip(labels, received, documents.convert(orders, list[Node], source.origin), strict=True):
        days.setdefault(label, []).append((time, order))
    if len(days) == 1:
        table.warn(
            'holds one day\'s orders; if they are from several days, add a column "day" or give the times a date'
        )
    warnings = tuple(source.reading().warnings)
    return History(source.origin, list(days.values()) or [[]], warnings), names_nodes


def _places(table: Table, instance: Instance) -> tuple[Rows, bool]:
    """An order is at a row of the matrices, at coordinates, or where the node of its name is. Also tell if it is the last."""
    if instance.distances is not None and table.has("place"):
        return [{"place": int(row)} for row in table.numbers(table.require("place"), whole=True)], False
    if instance.places is not None and instance.matrix_rows is None and has_places(table):
        places = read_places(table)
        if places is not None and places.geographic == instance.places.geographic:
            return documents.place_rows(places, None, len(table)), False
    if (column := table.name_column()) is None or not instance.names:
        wanted = '"lat" and "lon"' if instance.places and instance.places.geographic else '"x" and "y"'
        wanted = wanted if instance.places and instance.matrix_rows is None else 'a "place", its row in the matrices'
        raise table.error(f"each order needs {wanted}, or the name of a stop that the instance has")
    numbers = Directory([instance.names[node] for node in instance.listed], "stop").column(
        table, table.use(column, "name")
    )
    if instance.distances is None:
        return documents.place_rows(
            instance.places and instance.places[instance.listed[numbers]], None, len(table)
        ), True
    rows = numbers if instance.matrix_rows is None else instance.matrix_rows[instance.listed[numbers]]
    return [{"place": row} for row in rows.tolist()], True


def _put_loads(table: Table, orders: Rows, instance: Instance) -> None:
    """With several kinds of load, each has a column whose header has its name, as in the instance's own tables."""
    if len(instance.load_names) == 1:
        for key in LOAD_KEYS:
            put(orders, key, table.optional_numbers(key))
        return
    amounts = []
    for name in instance.load_names:
        columns = [column for column, label in enumerate(table.labels) if name and name.casefold() in label.casefold()]
        if len(columns) != 1:
            raise table.error(f'needs one column for the load "{name}"; there are {table.listed()}')
        amounts.append([plain_number(cell) or 0.0 for cell in table.cells(table.use(columns[0], "demand"))])
    put(orders, "demand", list(map(list, zip(*amounts, strict=True))))


def _put_times(table: Table, orders: Rows, instance: Instance) -> tuple[list[float], list[Any]]:
    """Read windows and releases as times of their own day. Return when each order came in, and its day."""
    calendar = Calendar(instance.by_clock, instance.by_clock)
    windows = WindowColumns(table, calendar, ("earliest", "latest", "window"))
    received = table.require("received" if table.has("received") or not table.has("release") else "release")
    release = table.column("release")
    for column in {received, received if release is None else release}:
        calendar.look_at(table, column, table.cells(column))
    calendar.settle()
    times, cells = windows.moments(received), table.cells(received)
    for row in (row for row, cell in enumerate(cells) if is_blank(cell)):
        raise table.error("needs the time at which the order came in", row, received)
    midnights = [calendar.day_of(cell) if calendar.is_dated(cell) else 0.0 for cell in cells]

    def of_day(time: float, midnight: float) -> float:
        return time - midnight if time >= midnight else time

    spans = zip(windows.read(), midnights, strict=True)
    stops.put_windows(
        orders, [[(of_day(one, at), of_day(other, at)) for one, other in own] for own, at in spans], table
    )
    if release is not None:
        put(orders, "release", list(map(of_day, windows.moments(release), midnights)))
    days = table.column("day")
    return list(map(of_day, times, midnights)), midnights if days is None else table.texts(days)
