"""Roles for columns whose headers do not tell: by what their cells hold, and by what the other table calls a load."""

import itertools
import math
from typing import Any

import numpy as np

from agileopt.files.table.roles import LIKELY, fits
from agileopt.files.table.tables import Table
from agileopt.files.text import clock, units
from agileopt.files.text.cells import is_blank
from agileopt.files.text.headers import interpretations, key_of, singular, text_of, words_of
from agileopt.files.text.numbers import plain_number, readings, split_unit
from agileopt.files.text.vocabulary import BOOKKEEPING, FILLERS, RULE_WORDS
from agileopt.problems.vrp.formats.eligibility import entries
from agileopt.problems.vrp.formats.stops import is_pickup, says_pickup_by_flags

LONGEST_SERVICE = 240  # minutes
MOST_KINDS = 6  # of stops, that a column of them may name
SAMPLED_ROWS = 200
_NO_WINDOW = (RULE_WORDS | BOOKKEEPING | {"order", "travel", "closed", "blocked"}) - {
    *("start", "end", "window", "shift", "must", "available", "availability", "appointment", "eta", "last")
}
_NO_SERVICE = (RULE_WORDS | BOOKKEEPING) - {"duration"} | {
    *("travel", "drive", "driving", "transit", "trip", "lead", "delay", "delivery", "arrival", "order", "pickup")
}
_LOAD_WORDS = {"demand", "capacity", "max", "load", "quantity", "count", "weight", "volume", "unit", "size", "space"}
_GOODS = {"chilled", "frozen", "refrigerated"}
_NO_LOAD = (
    (RULE_WORDS | BOOKKEEPING | {"time", "latitude", "longitude", "x", "y", "stop", "priority"}) - _LOAD_WORDS - _GOODS
)
_GENERAL = _LOAD_WORDS | FILLERS | {"vehicle", "order", "delivery", "customer"}


def infer_roles(stops: Table, fleet: Table | None) -> None:
    _infer_kind(stops)
    _infer_pickup_window(stops)
    _infer_order(stops)
    _infer_window(stops, "earliest", "latest", "window")
    _infer_service(stops)
    if fleet is not None:
        _infer_window(fleet, "departure", "back_by", "hours")
        _infer_count(fleet)


def _filled(table: Table, column: int) -> list[Any]:
    return [cell for cell in table.sample(column) if not (is_blank(cell) or clock.is_any_time(cell))]


def _infer_kind(table: Table) -> None:
    """A column that says "pickup" and "delivery" gives the kind of each stop."""
    for column in () if table.is_chosen("type") else table.unclaimed_columns() + table.candidates("collection"):
        texts = set(table.texts(column)) - {""}
        others = [text for text in texts if not is_pickup(text)] if len(texts) <= MOST_KINDS else list(texts)
        says_both = len(others) < len(texts) and any(text in "Dd" or "delivery" in words_of(text) for text in others)
        is_terse = all(len(text.split()) <= 2 for text in texts)
        if (says_both and is_terse) or (texts and table.has("demand") and says_pickup_by_flags(table, column)):
            table.infer(column, "type", is_sure=True)
            return


def _infer_pickup_window(table: Table) -> None:
    """Where each row has a pickup too, a window that is called the pickup's is that, whichever role it was given."""
    for role in ("earliest", "latest", "window") if table.has("pickup_lat") else ():
        for column in (column for column in table.candidates(role) if "pickup" in table.words(column)):
            table.infer(column, f"pickup_{role}", is_sure=True)


def _infer_order(table: Table) -> None:
    """A column "After" that names stops lists earlier ones, unless its figures open a window that another closes."""
    for column in () if table.has("after") or table.is_chosen("earliest") else table.free_columns():
        words = table.labels[column].casefold().replace("_", " ").split()
        if "after" in words and {"after", "stop", "stops", "must", "come", "comes", "visit"}.issuperset(words):
            cells, directory = _filled(table, column), table.directory("stop")
            names = [name for cell in cells for name in (text_of(cell), *entries(text_of(cell)))]
            is_window = table.has("latest") and len(words) == 1 and fits(cells, "moment")
            if any(map(directory.knows, names)) and not is_window:
                table.infer(column, "after", is_sure=True)
                return


def _infer_window(table: Table, opens: str, closes: str, both: str) -> None:
    """A column of ranges is a window, and so are two columns of times if one is never after the other."""
    free = [column for column in table.unclaimed_columns() if table.words(column).isdisjoint(_NO_WINDOW)]
    known = [table.candidates(name)[:1] for name in (opens, closes)]
    if table.has(both) or all(known) or any(map(table.is_chosen, (opens, closes, both))):
        return
    ranges = [column for column in free if (cells := _filled(table, column)) and all(map(_is_range, cells))]
    if len(ranges) == 1 and not any(known):
        table.infer(ranges[0], both, is_sure=not table.words(ranges[0]).isdisjoint({"hours", "time", "window"}))
        return
    times = [column for column in free if _holds_times(table, column)]
    pairs = [
        pair
        for pair in itertools.product(known[0] or times, known[1] or times)
        if pair[0] != pair[1] and _is_in_order(table, *pair)
    ]
    if len(pairs) == 1:
        for column, name, own in zip(pairs[0], (opens, closes), known, strict=True):
            if not own:
                table.infer(column, name, is_sure="window" in table.words(column))


def _is_range(cell: Any) -> bool:
    windows = clock.windows_of(cell)
    return bool(windows) and any(clock.minutes_of(end) is not None for window in windows or () for end in window)


def _holds_times(table: Table, column: int) -> bool:
    cells = _filled(table, column)
    if "window" in table.words(column):
        return bool(cells) and fits(cells, "moment")
    return bool(cells) and all(clock.minutes_of(cell) is not None for cell in cells)


def _is_in_order(table: Table, first: int, second: int) -> bool:
    def moment(cell: Any) -> float:
        minutes = clock.minutes_of(cell)
        return minutes if minutes is not None else plain_number(cell) or math.nan

    lengths = np.array([moment(row[second]) - moment(row[first]) for row in table.rows[:SAMPLED_ROWS]])
    return bool((lengths > 0).any() and not (lengths < 0).any())


def _infer_service(table: Table) -> None:
    """If only one column holds short lengths of time, they are spent at the stops."""
    found = []
    for column in () if table.has("service_time") else table.unclaimed_columns():
        cells, unit = _filled(table, column), table.stated_unit(column, "time")
        spans = [
            (plain_number(cell) or 0) * unit.size if unit and readings(cell) else clock.span_of(cell) for cell in cells
        ]
        is_short = all(span is not None and span <= LONGEST_SERVICE for span in spans)
        may_be_metres = table.header(column).unit == "m" and "time" not in table.words(column)
        is_duration = unit and unit.symbol != "days" and not may_be_metres
        if is_duration and is_short and table.words(column).isdisjoint(_NO_SERVICE):
            found.append(column)
    if len(found) == 1:
        table.infer(found[0], "service_time")


def _infer_count(fleet: Table) -> None:
    """A "No." that runs 1, 2, 3 names the rows, and a "vehicle number" that several share counts them."""
    for column in () if fleet.is_chosen("count") else fleet.candidates("count"):
        is_serial = fleet.texts(column) == [str(row + 1) for row in range(len(fleet))]
        if key_of(fleet.labels[column]) in ("", "no", "nr", "num", "number") and is_serial and column == 0:
            fleet.infer(column, "id", is_sure=True)
    for column in () if fleet.has("count") else fleet.unclaimed_columns():
        texts = fleet.texts(column)
        is_number = fleet.labels[column].casefold().endswith("number") and fleet.words(column) == {"vehicle", "id"}
        if is_number and all(map(str.isdigit, texts)) and len(set(texts)) < len(texts):
            fleet.infer(column, "count")


def figure_columns(table: Table) -> list[int]:
    """Return the columns of numbers that have no role, and could be loads."""
    unclaimed = set(table.unclaimed_columns())
    return [at for at in table.numeric_columns() if at in unclaimed and table.words(at).isdisjoint(_NO_LOAD)]


def measures(table: Table, column: int) -> set[str]:
    """Return what a load is measured in: a dimension, or whatever things its header names."""
    if (unit := table.stated_unit(column, "load")) and unit.dimension:
        return {unit.dimension}
    words = table.words(column)
    named = {measure for word, measure in (("weight", "mass"), ("volume", "volume")) if word in words}
    counted = {unit.dimension for word in words if (unit := units.unit_of(word, "load")) and unit.dimension}
    return named or counted or {singular(word) for word in words if word not in _GENERAL and not word.isdigit()}


def own_words(table: Table, column: int) -> set[str]:
    """Return the words of a load's header that are neither general nor a unit, such as "frozen"."""
    return {singular(word) for word in table.words(column) - _GENERAL if not (units.is_unit(word) or word.isdigit())}


def infer_loads(stops: Table, fleet: Table) -> None:
    """Take the load and the capacity that measure the same thing. Of several such pairs, the tightest binds."""
    sides = (stops, "demand"), (fleet, "capacity")
    scores = [table.scores(name) for table, name in sides]
    best = [[column for column in own if own[column] == max(own.values())] for own in scores]
    if all(len(columns) == 1 for columns in best):
        load, limit = measures(stops, best[0][0]), measures(fleet, best[1][0])
        if not (load and limit) or (load & limit and min(max(own.values()) for own in scores) >= LIKELY):
            return
    options = [
        top if table.is_chosen(name) else table.candidates(name) + figure_columns(table)
        for (table, name), top in zip(sides, best, strict=True)
    ]
    pairs = [pair for pair in itertools.product(*options) if measures(stops, pair[0]) & measures(fleet, pair[1])]
    if pairs:
        pair = max(pairs, key=lambda pair: sum(_sizes(stops, pair[0])) / (max(_sizes(fleet, pair[1])) or math.inf))
        for (table, name), column in zip(sides, pair, strict=True):
            if not table.is_chosen(name):
                table.infer(column, name, is_sure=True)
        return
    for (table, name), columns, others in zip(sides, options, best[::-1], strict=True):
        # A header that is only a unit, such as "Seats", is a capacity where the stops have a load.
        is_unit = len(columns) == 1 and any(one.is_implied for one in interpretations(table.labels[columns[0]]))
        if not table.has(name) and len(columns) == 1 and (is_unit or (table is stops and (others or options[1]))):
            table.infer(columns[0], name)


def _sizes(table: Table, column: int) -> list[float]:
    """Return a column's figures, roughly, in the base unit of their dimension."""
    unit = table.stated_unit(column, "load")
    size = unit.size * unit.multiple if unit else 1
    return [size * (plain_number(split_unit(text_of(cell))[0]) or 0) for cell in table.cells(column)] or [0]
