"""A vehicle's limits, costs and break, from the fleet's table or, for all vehicles, from the settings."""

import math
import re
from collections.abc import Iterable
from typing import Any

from agileopt.files.columns import times
from agileopt.files.sources.documents import Count
from agileopt.files.table.tables import Table
from agileopt.files.text import units
from agileopt.files.text.clock import MINUTES_PER_DAY
from agileopt.files.text.headers import name_key
from agileopt.problems.vrp.formats.fleet import Rows, day_lengths, put
from agileopt.problems.vrp.formats.windows import ANY_TIME, Window
from agileopt.problems.vrp.model.keys import VEHICLE_KEYS, Key

BREAK_TIMES = ("break_earliest", "break_latest", "break_window")
ROLES = (*(key.name for key in VEHICLE_KEYS), *BREAK_TIMES, "break", "break_after", "max_trips")
_LONG_PERIOD = re.compile("week|month|year|annu", re.IGNORECASE)
_DAY_LIMITS = {
    "max_duration": 'travel and service, without waiting; under "Max shift" it would limit the whole day',
    "max_shift": 'the whole day, with waiting and breaks; under "Shift" it would limit only travel and service',
}
_RATE_WORDS = {"hourly": "h", "hour": "h", "km": "km", "mile": "mi"}


def put_limits(table: Table, rows: Rows, is_real_world: bool) -> None:
    trips = table.optional_numbers("max_trips", least=1, most=1e9, whole=True)
    put(rows, "max_reloads", [int(count) - 1 if count == count else None for count in trips])
    for key in VEHICLE_KEYS:
        if key.column.kind == "span":
            put(rows, key.name, day_lengths(table, key.name, is_real_world))
        else:
            put_declared(table, rows, [key], is_real_world)
    for role, meaning in _DAY_LIMITS.items():
        if (column := table.column(role)) is not None:
            table.context.notes.append(f"{table.place(column=column)}: limits {meaning}.")
    if (column := table.column("fixed_cost")) is not None and _LONG_PERIOD.search(table.labels[column]):
        table.warn("is for more than a day, yet it counts in full for each route", column=column)
    priced = ["cost_per_distance" in row for row in rows]
    if any(priced) and not all(priced):
        table.warn(
            "is empty, so the cost for all vehicles holds, or 1", priced.index(False), table.column("cost_per_distance")
        )


def put_declared(table: Table, rows: Rows, keys: Iterable[Key], is_real_world: bool) -> None:
    """Read the columns of some keys of `model.keys`, each as its kind of cells is read."""
    for key in keys:
        if (column := table.column(key.name)) is None:
            continue
        values: list[Any]
        if key.per:
            multiple = re.search(r"(?:per|/)[\s_]*(\d+)", table.labels[column], re.IGNORECASE)  # "per 100 km"
            size = _rate_size(table, column, key.per, is_real_world) * max(1, int(multiple[1]) if multiple else 1)
            values = [rate / size for rate in table.optional_numbers(key.name)]
        elif key.json == Count:
            values = [
                int(one) if one == one else None for one in table.optional_numbers(key.name, most=1e9, whole=True)
            ]
        elif key.column.kind == "span":
            values = times.read_spans(table, column)
        elif key.column.kind == "flag":
            values = [flag or None for flag in table.flags(column)]
        elif key.column.kind == "text":
            spellings: dict[str, str] = {}
            values = [spellings.setdefault(name_key(text), text) for text in table.texts(column)]
        else:
            values = table.optional_numbers(key.name)
        put(rows, key.name, values)


def _rate_size(table: Table, column: int, quantity: str, is_real_world: bool) -> float:
    """Return how many of the instance's units a rate is for: 60 for a cost per hour."""
    spellings = [table.header(column).per, *(_RATE_WORDS.get(word, "") for word in sorted(table.words(column)))]
    unit = next(filter(None, (units.unit_of(spelling, quantity) for spelling in spellings if spelling)), None)
    if unit is None and quantity == "time" and is_real_world:
        table.warn(
            "has no unit, and was read as a cost per hour; put (per h) or (per min) in the header", column=column
        )
        unit = units.known("h", "time")
    return table.context.factor(unit, quantity, table.place(column=column)) if unit else 1.0


def put_breaks(table: Table, rows: Rows, windows: list[list[Window]], is_real_world: bool) -> None:
    """A break with a length begins within its window, and one without fills it. Call it once the hours are put."""
    column = table.column("break")
    lengths = [math.nan] * len(rows) if column is None else times.read_spans(table, column)
    stints = day_lengths(table, "break_after", is_real_world) or [math.nan] * len(rows)
    opening = None if table.is_chosen("break_earliest") else table.column("break_earliest")
    if opening is not None and "after" in table.labels[opening].casefold():
        advice = 'put hours of driving under "break after", or times of day under "break window"'
        table.warn(f"is neither of the two kinds of break, and was left out; {advice}", column=opening)
        return
    for index, (row, length, stint, own) in enumerate(zip(rows, lengths, stints, windows, strict=True)):
        has_length, has_time = length == length, own != [ANY_TIME]
        if stint > 0 and length > 0:
            row["break_after"] = {"driving": stint, "duration": length}
        if length == 0 or not (has_time or has_length or stint > 0) or ("break_after" in row and not has_time):
            continue
        if not has_length and (stint > 0 or own[-1][1] == math.inf):
            table.warn('its break was left out, since it needs a length, under "break"', index)
        elif not has_time:
            table.warn('its break was left out, since it needs a time, such as 12:00-13:30 under "break window"', index)
        else:
            breaks = [_break_in(window, length, row) for window in own]
            row.update({"breaks": breaks} if breaks[1:] else {"break": breaks[0]})


def _break_in(window: Window, length: float, row: dict[str, Any]) -> dict[str, float]:
    opens, closes = window
    if length != length:
        length, closes = closes - opens, opens
    closes = opens if closes == math.inf else closes
    is_after_midnight = closes < row.get("departure", 0) and row.get("back_by", 0) > opens + MINUTES_PER_DAY
    day = MINUTES_PER_DAY * is_after_midnight
    return {"earliest": opens + day, "latest": closes + day, "duration": length}
