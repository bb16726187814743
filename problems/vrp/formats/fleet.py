"""The table of vehicles, as rows of the JSON form."""

import math
from collections.abc import Sequence
from typing import Any

from agileopt.files.columns import times
from agileopt.files.table.tables import Table
from agileopt.files.text.cells import answer_of
from agileopt.files.text.headers import name_key, words_of
from agileopt.files.text.numbers import readings

Rows = list[dict[str, Any]]
_OUT_OF_SERVICE = {
    "maintenance",
    "repair",
    "inactive",
    "unavailable",
    "out",
    "off",
    "broken",
    "retired",
    "workshop",
    "not",
    "no",
}
_IN_SERVICE = {"available", "active", "start", "ok", "idle", "free", "operational", "service", "yes"}


def put(rows: Rows, key: str, values: Sequence[Any]) -> None:
    for row, value in zip(rows, values, strict=False):
        if value is not None and value != "" and value == value:  # NaN is an empty cell
            row[key] = value


def put_zones(table: Table, rows: Rows, spellings: dict[str, str]) -> None:
    if (column := table.column("zone")) is not None:
        put(rows, "zone", [spellings.setdefault(name_key(zone), zone) for zone in table.texts(column)])


def day_lengths(table: Table, role: str, is_real_world: bool) -> list[float]:
    """Read the length of a working day in minutes. In the real world, a bare 8 is hours."""
    if (column := table.column(role)) is None:
        return []
    spans = times.read_spans(table, column)
    cells = table.sample(column)
    is_bare = cells and all(map(readings, cells)) and not table.header(column).unit
    if is_real_world and is_bare and max((span for span in spans if span == span), default=0) <= times.HOURS_PER_DAY:
        table.warn("has no unit, and was read as hours; put (h) or (min) in the header", column=column)
        return times.read_spans(table, column, "h")
    return spans


def read_fleet(table: Table, zones: dict[str, str]) -> Rows:
    """Read how many vehicles there are, their speeds and their zones."""
    rows: Rows = [{} for _ in range(len(table))]
    if (column := table.column("count")) is not None:
        counts = table.numbers(column, most=1e9, blank=1, whole=True, endless=math.inf)
        rows = [{"count": int(count) if count < math.inf else None} for count in counts.tolist()]
    for row, is_there in zip(rows, _availability(table), strict=True):
        row.update({} if is_there else {"count": 0})
    put(rows, "speed", table.optional_numbers("speed", least=1e-9))
    put_zones(table, rows, zones)
    return rows


def _availability(table: Table) -> list[bool]:
    there = [True] * len(table)
    if (column := table.column("available")) is not None:
        there = table.marks(column)
    if (column := table.column("unavailable")) is not None:
        there = [one and not is_away for one, is_away in zip(there, table.flags(column), strict=True)]
    if (column := table.column("status")) is not None:
        for row, text in enumerate(table.texts(column)):
            words = set(words_of(text) if (answer := answer_of(text)) is None else ["yes" if answer else "no"])
            words = {"no" if word == "count" and "no" in text.casefold().split() else word for word in words}
            there[row] &= words.isdisjoint(_OUT_OF_SERVICE)
            if words and words.isdisjoint(_OUT_OF_SERVICE | _IN_SERVICE):
                table.warn(f'"{text}" was taken to mean that the vehicle can drive', row, column)
    return there


def put_hours(rows: Rows, hours: list[list[tuple[float, float]]], table: Table) -> None:
    for index, (row, windows) in enumerate(zip(rows, hours, strict=True)):
        if len(windows) > 1:
            raise table.error("has several shifts; give each a row of its own", index)
        row.update({"departure": windows[0][0]} if windows[0][0] else {})
        row.update({"back_by": windows[0][1]} if windows[0][1] < math.inf else {})
