"""The time windows of stops, depots and vehicles, from two columns, from one, or from both."""

import math
import re
from dataclasses import dataclass, field
from typing import Any

from agileopt.files.columns.times import Calendar
from agileopt.files.table.tables import Table
from agileopt.files.text import clock
from agileopt.files.text.cells import is_blank
from agileopt.files.text.clock import MINUTES_PER_DAY, NOON
from agileopt.files.text.headers import text_of

Window = tuple[float, float]
ANY_TIME: Window = (0.0, math.inf)
AFTERNOON = 13 * 60  # a window that opens this late is written by the 24-hour clock
_BARE_HOUR = re.compile(r"[1-9](?:[:.]\d\d)?")
DAWN, EVENING = 6 * 60, 17 * 60


@dataclass
class WindowColumns:
    """One table's windows: first its cells are shown to the calendar, and once that is settled they are `read`."""

    table: Table
    calendar: Calendar
    roles: tuple[str, str, str]  # of the start, of the end, and of both in one cell
    _sources: list[tuple[int, int, list[list[tuple[Any, Any]]]]] = field(default_factory=list)
    _weekdays: dict[int, int] = field(default_factory=dict)  # by row, from 0 for Monday
    overnight: list[Window] = field(default_factory=list)

    def __post_init__(self) -> None:
        table, (opens, closes, both) = self.table, self.roles
        numbered = {role: _numbered(table, role) for role in self.roles}
        if len(numbered[opens]) != len(numbered[closes]):
            numbered[opens] = numbered[closes] = []
        for role, columns in numbered.items():
            table.take(role, columns)
        (starts, firsts), (ends, lasts) = self._end(opens, 0), self._end(closes, 1)
        if columns := [column for column in (starts, ends) if column is not None]:
            self._sources.append((columns[0], columns[-1], [[pair] for pair in zip(firsts, lasts, strict=True)]))
        if (column := table.column(both)) is not None:
            self._sources.append((column, column, [self._halves(row, column) for row in range(len(table))]))
        for first, last in zip(numbered[opens][1:], numbered[closes][1:], strict=True):
            _add_windows(
                self._sources[0][2], [[pair] for pair in zip(table.cells(first), table.cells(last), strict=True)]
            )
        for column in numbered[both][1:]:
            _add_windows(self._sources[-1][2], [self._halves(row, column) for row in range(len(table))])
        for first, last, rows in self._sources:
            for side, column in enumerate((first, last)):
                self.calendar.look_at(table, column, [pair[side] for pairs in rows for pair in pairs])
        self._date = table.column("date") if table.has("date") else None
        if self._date is not None:
            self.calendar.look_at(table, self._date, table.cells(self._date))

    def _end(self, role: str, side: int) -> tuple[int | None, list[Any]]:
        """Return the column of one end of the windows, and its cells. Its dates may have a column of their own."""
        table = self.table
        days = [column for column in table.candidates(role) if _holds_days(table, column)]
        hours = [column for column in table.candidates(role) if column not in days and table.sample(column)]
        if len(days) == len(hours) == 1 and all(clock.minutes_of(cell) is not None for cell in table.sample(hours[0])):
            pairs = zip(*(table.texts(table.use(column, role)) for column in days + hours), strict=True)
            return hours[0], [" ".join(filter(None, pair)) for pair in pairs]
        if (column := table.column(role)) is None:
            return None, [""] * len(table)
        bare = {cell: _bound(cell, side) for cell in set(table.cells(column)) if isinstance(cell, str)}
        return column, [bare.get(cell, cell) for cell in table.cells(column)]

    def _halves(self, row: int, column: int) -> list[tuple[Any, Any]]:
        cell = self.table.rows[row][column]
        weekday, hours = clock.without_weekday(cell)
        if weekday is not None:
            self._weekdays[row] = weekday
        if (windows := clock.windows_of(hours)) is None:
            raise self.table.error(f'"{text_of(cell)}" is not a window like 9:00-11:30', row, column)
        return list(windows) or [("", "")]

    def read(self) -> list[list[Window]]:
        """Return each row's windows. Where two columns state one, both hold."""
        found = [[ANY_TIME] for _ in range(len(self.table))]
        days = self._days()
        for first, last, rows in self._sources:
            for row, pairs in enumerate(rows):
                own = [self._window(pair, row, (first, last), days[row]) for pair in pairs]
                found[row] = intersection(found[row], own)
                if not found[row]:
                    raise self.table.error("has no time in common with the row's other window", row, last)
        self._warn_of_small_hours(found)
        if len(set(days)) > 1:
            for row, day in enumerate(days):
                if day is not None and found[row][-1][1] == math.inf:
                    found[row] = intersection(found[row], [(day, day + MINUTES_PER_DAY)]) or found[row]
        return found

    def moments(self, column: int) -> list[float]:
        """Return a further column's times, each on its row's day. The calendar must have seen them."""
        rows = enumerate(zip(self.table.cells(column), self._days(), strict=True))
        return [
            self._window((cell, ""), row, (column, column), day)[0] if not is_blank(cell) else 0
            for row, (cell, day) in rows
        ]

    def _warn_of_small_hours(self, found: list[list[Window]]) -> None:
        """Among windows that all end by noon, "2-4" is likelier to be the afternoon than the night."""
        ends = [own[-1][1] for own in found if own[-1][1] < math.inf]
        if not (self.calendar.by_clock and ends and DAWN < max(ends) < AFTERNOON):
            return
        for _, column, rows in self._sources:
            for row, pairs in enumerate(rows):
                is_bare = re.fullmatch(r"[1-6](?:[:.]\d\d)?", text_of(pairs[0][1]))
                if is_bare and 0 < found[row][0][0] <= found[row][0][1] <= DAWN:
                    self.table.warn("was read as before dawn; write 2 pm or 14:00 for the afternoon", row, column)
                    return

    def _days(self) -> list[float | None]:
        if self._date is None and len(days := set(self._weekdays.values())) > 1:
            self.table.warn(
                "its windows are on several days of the week; times count from the first, and a route may run for days"
            )
            offsets = {row: float(MINUTES_PER_DAY * (day - min(days))) for row, day in self._weekdays.items()}
            return list(map(offsets.get, range(len(self.table))))
        if self._date is None:
            return [None] * len(self.table)
        cells = self.table.cells(self._date)
        for row, cell in enumerate(cells):
            if not (is_blank(cell) or self.calendar.is_dated(cell)):
                raise self.table.error(f'"{text_of(cell)}" is not a date like 2031-03-04', row, self._date)
        return [None if is_blank(cell) else self.calendar.day_of(cell) for cell in cells]

    def _window(self, pair: tuple[Any, Any], row: int, columns: tuple[int, int], day: float | None) -> Window:
        calendar, table = self.calendar, self.table
        opens, closes = (calendar.minutes(table, pair[end], row, columns[end], bool(end)) for end in range(2))
        dated = [calendar.is_dated(cell) for cell in pair]
        day = calendar.day_of(pair[dated.index(True)]) if any(dated) else day or 0
        opens = 0.0 if opens is None else opens + day * (not dated[0])
        closes = math.inf if closes is None else closes + day * (not dated[1])
        if calendar.by_clock and not dated[1] and (closes < opens or (closes == day and pair[0] == "")):
            is_morning = closes - day <= NOON and (opens - day >= AFTERNOON or "a" in str(pair[1]).casefold())
            if closes == day or is_morning:
                closes += MINUTES_PER_DAY
                if closes - day > MINUTES_PER_DAY and not any(dated):
                    self.overnight.append((opens, closes))
        end = text_of(pair[1])
        is_bare_hour = _BARE_HOUR.fullmatch(end) and (columns[0] == columns[1] or end.isdecimal())
        if calendar.by_clock and is_bare_hour and closes < opens < min(closes + NOON, day + AFTERNOON):
            closes += NOON  # "9-5"
        if closes < opens:
            advice = "write 2 pm, 14:00, or 26:00 for the next day"
            raise table.error(f"{pair[1]} is before {pair[0]}; {advice}", row, columns[1])
        return opens, closes


def _numbered(table: Table, role: str) -> list[int]:
    """Return a role's columns if their headers differ only in a number, as "Window 1" and "Window 2" do."""
    columns = sorted(table.candidates(role))
    keys = {table.keys[column] for column in columns}
    return columns if 1 < len(keys) == len(columns) and len({re.sub(r"\d", "", key) for key in keys}) == 1 else []


def _add_windows(rows: list[list[tuple[Any, Any]]], further: list[list[tuple[Any, Any]]]) -> None:
    for pairs, others in zip(rows, further, strict=True):
        pairs[:] = [pair for pair in pairs + others if not all(map(is_blank, pair))] or pairs


def _holds_days(table: Table, column: int) -> bool:
    cells = table.sample(column)
    return bool(cells) and all(clock.stamp_of(cell) and not clock.has_time_of_day(cell) for cell in cells)


def _bound(cell: str, side: int) -> str:
    """Return the time in "after 9" under a start, or in "by noon" under an end."""
    windows = [] if cell[:1] in "-+" or clock.is_moment(cell) else clock.windows_of(cell) or []
    return windows[0][side] if len(windows) == 1 and not windows[0][1 - side] else cell


def intersection(ones: list[Window], others: list[Window]) -> list[Window]:
    common = ((max(one[0], other[0]), min(one[1], other[1])) for one in ones for other in others)
    return sorted(window for window in common if window[0] <= window[1])


def into_the_night(table: Table, stops: list[list[Window]], shifts: list[Window], overnight: list[Window]) -> None:
    """On a night's round, a window from 1:00 to 3:00 is after midnight, and not before the evening."""
    dawn = max((closes - MINUTES_PER_DAY for _, closes in overnight), default=0)
    bounded = [window for windows in stops for window in windows if window[1] < math.inf]
    early = [window for window in bounded if window[1] <= max(dawn, NOON / 2)]
    if shifts:
        is_night = all(opens >= NOON and closes > MINUTES_PER_DAY for opens, closes in shifts)
    else:
        is_night = all(window in early or window[1] >= EVENING for window in bounded)
    if overnight and early and is_night:
        for windows in stops:
            windows[:] = sorted(
                (one[0] + MINUTES_PER_DAY, one[1] + MINUTES_PER_DAY) if one in early else one for one in windows
            )
        table.context.notes.append("The round goes through the night, so early windows are on the next day.")
