"""A vehicle's limits, costs and break, from the fleet's table or, for all vehicles, from the settings."""

import math
import re

from agileopt.files import times, units
from agileopt.files.clock import MINUTES_PER_DAY
from agileopt.files.tables import Table
from agileopt.problems.vrp.formats.fleet import Rows, day_lengths, put
from agileopt.problems.vrp.formats.windows import ANY_TIME, Window

SPANS = ("max_duration", "max_shift", "max_driving_time")
RATES = {"cost_per_distance": "distance", "cost_per_time": "time", "cost_per_driving_time": "time"}
BREAK_TIMES = ("break_earliest", "break_latest", "break_window")
ROLES = (*SPANS, *RATES, *BREAK_TIMES, "max_distance", "max_stops", "fixed_cost", "break", "max_reloads", "max_trips")
_LONG_PERIOD = re.compile("week|month|year|annu", re.IGNORECASE)
_RATE_WORDS = {"hourly": "h", "hour": "h", "km": "km", "mile": "mi"}


def put_limits(table: Table, rows: Rows, is_real_world: bool) -> None:
    for key in SPANS:
        put(rows, key, day_lengths(table, key, is_real_world))
    for key in "max_distance", "fixed_cost":
        put(rows, key, table.optional_numbers(key))
    for role, key, least in ("max_stops", "max_stops", 0), ("max_trips", "max_reloads", 1), ("max_reloads",) * 2 + (0,):
        counts = table.optional_numbers(role, least=least, most=1e9, whole=True)
        put(rows, key, [int(count) - least if count == count else None for count in counts])
    for key, quantity in RATES.items():
        if (column := table.column(key)) is not None:
            multiple = re.search(r"(?:per|/)[\s_]*(\d+)", table.labels[column], re.IGNORECASE)  # "per 100 km"
            size = _rate_size(table, column, quantity, is_real_world) * max(1, int(multiple[1]) if multiple else 1)
            put(rows, key, [rate / size for rate in table.optional_numbers(key)])
    if (column := table.column("fixed_cost")) is not None and _LONG_PERIOD.search(table.labels[column]):
        table.warn("is for more than a day, yet it counts in full for each route", column=column)
    priced = ["cost_per_distance" in row for row in rows]
    if any(priced) and not all(priced):
        table.warn(
            "is empty, so the cost for all vehicles holds, or 1", priced.index(False), table.column("cost_per_distance")
        )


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


def put_breaks(table: Table, rows: Rows, windows: list[list[Window]]) -> None:
    """A break with a length begins within its window, and one without fills it. Call it once the hours are put."""
    column = table.column("break")
    lengths = [math.nan] * len(rows) if column is None else times.read_spans(table, column)
    opening = None if table.is_chosen("break_earliest") else table.column("break_earliest")
    if opening is not None and "after" in table.labels[opening].casefold():
        cause = "a break after some hours of work is not modelled, and was left out"
        table.warn(f'{cause}; give its times of day under "break window"', column=opening)
        return
    for index, (row, length, own) in enumerate(zip(rows, lengths, windows, strict=True)):
        (opens, closes), has_length = own[0], length == length
        if len(own) > 1:
            raise table.error("has several breaks, and a driver may have one", index)
        if length == 0 or (own == [ANY_TIME] and not has_length):
            continue
        if own == [ANY_TIME] or (closes == math.inf and not has_length):
            lack = 'a time, such as 12:00-13:30 under "break window"' if has_length else 'a length, under "break"'
            table.warn(f"its break was left out, since it needs {lack}", index)
            continue
        if not has_length:
            length, closes = closes - opens, opens
        closes = opens if closes == math.inf else closes
        is_after_midnight = closes < row.get("departure", 0) and row.get("back_by", 0) > opens + MINUTES_PER_DAY
        day = MINUTES_PER_DAY * is_after_midnight
        row["break"] = {"earliest": opens + day, "latest": closes + day, "duration": length}
