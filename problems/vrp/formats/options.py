"""The options that say how an instance is read, and the rules that hold for all of it."""

import re
from pathlib import Path
from typing import Any

from agileopt.errors import InputError
from agileopt.files.sources.documents import Count
from agileopt.files.text.clock import span_of
from agileopt.problem import Option
from agileopt.problems.routing.options import ROUNDING, SPEED
from agileopt.problems.vrp.model.keys import INSTANCE_KEYS, VEHICLE_KEYS, Key, Time


def time(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def clock(text: str) -> float | str:
    """An hour alone, or 8.30, is a time of day; a greater number is in the instance's own units."""
    value = time(text)
    return value if isinstance(value, str) or not 0 < value <= 24 else text if "." in text else f"{text}:00"


def break_of(text: str) -> dict[str, Any]:
    """Return the JSON form of a break that is written as 30@12:00-13:30."""
    if match := re.fullmatch(r"([^@]+)@([^-]+)(?:-(.+))?", text):
        length = time(match[1])
        if (duration := span_of(length) if isinstance(length, str) else length) is not None:
            return {"duration": duration, "earliest": clock(match[2]), "latest": clock(match[3] or match[2])}
    raise InputError(f'--driver-break takes a length and when it may begin, such as 30@12:00-13:30, not "{text}"')


def break_after_of(text: str) -> dict[str, Any]:
    """Return the JSON form of a pause that is written as 45@4.5h."""
    spans = [span_of(span) if isinstance(span, str) else span for span in map(time, text.split("@"))]
    if len(spans) != 2 or None in spans:
        raise InputError(f'--break-after takes a length and a driving time, such as 45@4.5h, not "{text}"')
    return {"duration": spans[0], "driving": spans[1]}


def option_of(key: Key) -> Option:
    if key.json in (Time, Count):
        return Option(key.name, time, "TIME", key.help) if key.json == Time else Option(key.name, int, "N", key.help)
    return Option(key.name, float, "COST" if key.column.quantity == "money" else key.column.quantity.upper(), key.help)


TIMETABLE = Option(
    "timetable", str, "RULE", "earliest (default): leave early, for slack; shortest: leave late, to wait least"
)
READ_OPTIONS = (
    Option("capacity", float, "LOAD", "that a vehicle carries"),
    Option("vehicles", int, "K", "the most routes (default: any)"),
    *(option_of(key) for key in (*VEHICLE_KEYS, *INSTANCE_KEYS) if key.help),
    Option("driver_break", str, "BREAK", "its length and when it may begin, such as 30@12:00-13:30"),
    Option("break_after", str, "BREAK", "its length and after how much driving, such as 45@4.5h"),
    Option("reloads", bool, "", "a vehicle may return to its depot for more"),
    Option("departure", clock, "CLOCK", "the earliest that a route starts, such as 8:30"),
    Option("back_by", clock, "CLOCK", "the latest that it ends"),
    Option("service_time", float, "TIME", "at each stop that gives none"),
    SPEED,
    Option("open", bool, "", "routes end at their last stop"),
    Option("balance", bool, "", "make the longest route short, and then the total"),
    TIMETABLE,
    Option("skip_cost", float, "H", "a collection may be skipped at H × its quantity"),
    ROUNDING,
    Option("depot", str, "PLACE", "its name among the stops, or LAT,LON or X,Y"),
    Option("end", str, "PLACE", "where routes end, if not at the depot"),
    Option("fleet", Path, "FILE", "a table of the vehicles"),
    Option("matrix", Path, "FILE", "a labelled table of distances, or a saved reply of OSRM's table service"),
    Option("durations", Path, "FILE", "a labelled table of travel times"),
    Option("demand", str, "COLUMN", "the column of demands"),
    Option("name", str, "COLUMN", "the column of names"),
)
