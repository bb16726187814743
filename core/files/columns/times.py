"""Columns of times. How a bare number or a date is meant is settled by all the times of an input together."""

import datetime
import math
import re
from collections.abc import Sequence
from typing import Any

from agileopt.files.table.tables import Table
from agileopt.files.text import clock, units
from agileopt.files.text.cells import NO_LIMIT, is_blank
from agileopt.files.text.clock import MINUTES_PER_DAY, SPREADSHEET_EPOCH
from agileopt.files.text.headers import text_of
from agileopt.files.text.numbers import plain_number, readings

HOURS_PER_DAY = 24
UNIX_SECONDS = (9e8, 5e9)  # from 1998 to 2128
MOST_DAYS = 366
_QUARTERS = {0, 15, 30, 45}


def read_spans(table: Table, column: int, bare_unit: str = "min") -> list[float]:
    """Read lengths of time as minutes, with NaN for a gap. `bare_unit` is that of a number, if the header has none."""
    stated = table.header(column).unit
    unit = units.unit_of(stated, "time") or units.known(bare_unit, "time")
    cells = table.cells(column)
    if stated or bare_unit != "min":
        table.note_unit(column, stated or bare_unit)
    if all(cell == "" or readings(cell) for cell in cells):
        minutes = (table.numbers(column, blank=math.nan, quantity="") * unit.size).tolist()
    else:
        minutes = [_span(table, cell, row, column, unit.size, stated == "mm:ss") for row, cell in enumerate(cells)]
    if stated or not all(cell == "" or readings(cell) for cell in cells):
        table.context.use_unit("time", "min")
    return [float(f"{value:.15g}") for value in minutes] if unit.size < 1 else minutes


def _span(table: Table, cell: Any, row: int, column: int, size: float, counts_seconds: bool) -> float:
    if is_blank(cell) or text_of(cell).casefold() in NO_LIMIT:
        return math.nan
    if (number := plain_number(cell)) is not None and number >= 0:
        return number * size
    if (minutes := clock.span_of(cell)) is None:
        raise table.error(f'"{text_of(cell)}" is not a length of time like 10, 10 min or 1:30', row, column)
    return minutes / 60 if counts_seconds and text_of(cell).count(":") == 1 else minutes


def dates_of(cells: Sequence[Any]) -> tuple[dict[Any, datetime.datetime], bool]:
    """Return the cells that are dates, and whether it had to be guessed if the day or the month is written first."""
    distinct = list(dict.fromkeys(cells))
    either = [{cell: stamp for cell in distinct if (stamp := clock.stamp_of(cell, first))} for first in (True, False)]
    leads = [match for cell in either[0] if (match := re.match(r"(\d\d?)([-/.])(\d\d?)\2", str(cell)))]
    if any(int(match[1]) > 12 or match[2] == "." for match in leads) or not leads:
        return either[0], False
    if any(int(match[3]) > 12 for match in leads):
        return either[1], False
    spans = [(max(days) - min(days)).days for days in ([stamp.date() for stamp in one.values()] for one in either)]
    return either[spans[1] < spans[0]], spans[0] != spans[1]


class Calendar:
    """Turns the times of an input into minutes since the midnight that begins its first day.

    Show it every column with `look_at`, and then ask for the `minutes` of each cell.
    """

    def __init__(self, is_real_world: bool, is_on_earth: bool) -> None:
        self._is_real_world, self._is_on_earth = is_real_world, is_on_earth
        self._columns: list[tuple[Table, int, list[Any]]] = []
        self._stamps: dict[Any, datetime.datetime] = {}
        self._notation: dict[int, str] = {}  # of bare numbers, by table
        self._minutes: dict[tuple[Any, ...], float | None] = {}  # a long table has few distinct times
        self._first: datetime.datetime | None = None
        self.by_clock = False

    def look_at(self, table: Table, column: int, cells: Sequence[Any]) -> None:
        self._columns.append((table, column, [cell for cell in dict.fromkeys(cells) if not clock.is_any_time(cell)]))

    def settle(self) -> None:
        cells = [cell for _, _, some in self._columns for cell in some]
        self._stamps, is_guess = dates_of([cell for cell in cells if not readings(cell)])
        is_typed = bool(self._stamps) or any(clock.minutes_of(cell) is not None for cell in set(cells))
        for table in {id(table): table for table, _, _ in self._columns}.values():
            own = [(column, some) for other, column, some in self._columns if other is table]
            bare = [cell for column, some in own if not _unit(table, column) for cell in some if readings(cell)]
            self._notation[id(table)] = notation = self._notation_of(table, bare, is_typed) if bare else ""
            is_stated = self._is_real_world and any(some and _unit(table, column) for column, some in own)
            self.by_clock |= is_typed or is_stated or notation not in ("", "plain")
            if notation in ("days", "unix"):
                self._stamps |= {cell: _numbered_stamp(plain_number(cell) or 0, notation) for cell in bare}
        if self._stamps:
            self._begin_days(is_guess)

    def _begin_days(self, is_guess: bool) -> None:
        zone = next((stamp.tzinfo for stamp in self._stamps.values() if stamp.tzinfo), None)
        table = next(table for table, _, cells in self._columns if any(cell in self._stamps for cell in cells))
        try:
            self._stamps = {
                cell: (stamp.astimezone(zone) if stamp.tzinfo else stamp).replace(tzinfo=None)
                for cell, stamp in self._stamps.items()
            }
        except (OverflowError, ValueError):
            raise table.error("has a date that is out of range") from None
        first, last = min(self._stamps.values()), max(self._stamps.values())
        self._first = datetime.datetime.combine(first.date(), datetime.time())
        if (last - first).days > MOST_DAYS:
            raise table.error(f"its dates run from {first.date()} to {last.date()}, which is more than a year")
        if is_guess:
            table.warn(
                f"its dates could have the day or the month first, and were read as {first.date()} to {last.date()}"
            )
        if last.date() != first.date():
            table.context.notes.append(f"Times count from the start of {first.date()}, and a route may run for days.")

    def _notation_of(self, table: Table, cells: list[Any], is_typed: bool) -> str:
        numbers = [plain_number(cell) or 0.0 for cell in cells]
        is_whole, most = all(number.is_integer() for number in numbers), max(numbers)
        is_military = is_whole and most <= 2400 and all(number % 100 < 60 for number in numbers)
        if is_military and any(re.fullmatch(r"0\d{3}", str(cell)) for cell in cells):
            return "military"
        if not (self._is_real_world or is_typed):
            return "plain"
        if all(UNIX_SECONDS[0] < number < UNIX_SECONDS[1] for number in numbers):
            return "unix"
        if all(map(clock.is_day_number, numbers)) and most - min(numbers) < MOST_DAYS and (not is_whole or is_typed):
            return "days"
        if most <= HOURS_PER_DAY:
            return self._hour_notation(table, cells, numbers)
        if not (self._is_on_earth or is_typed):
            return "plain"
        if (
            is_military
            and {number % 100 for number in numbers} <= _QUARTERS
            and all(n == 0 or n >= 100 for n in numbers)
        ):
            is_likelier = is_typed or most > MINUTES_PER_DAY or any(number % 15 for number in numbers)
            meaning = clock.clock_text(most // 100 * 60 + most % 100) if is_likelier else f"{most:g} minutes"
            table.warn(f"a time like {most:g} was read as {meaning}; write 9:30, or put a unit in the header")
            return "military" if is_likelier else "plain"
        if most > 2 * MINUTES_PER_DAY:
            table.warn(f"a time like {most:g} was read as minutes; if it counts seconds, put (s) in the header")
        return "plain"

    def _hour_notation(self, table: Table, cells: list[Any], numbers: list[float]) -> str:
        if max(numbers) <= 1 and any(0 < number < 1 for number in numbers):
            return "fraction"  # time cells that have lost their format
        parts = {round(100 * (number % 1), 6) for number in numbers if number > 1} - {0}
        if any(part >= 60 or part % 1 for part in parts):
            return "decimal"
        if parts and parts <= {25, 50}:
            cell = next(cell for cell, number in zip(cells, numbers, strict=True) if number % 1)
            is_dotted = isinstance(cell, str) and cell[-3:-2] in (".", ",")
            meant = _hours(plain_number(cell) or 0, "dotted" if is_dotted else "decimal")
            table.warn(f"a time like {text_of(cell)} was read as {clock.clock_text(meant)}; write it with a colon")
            return "dotted" if is_dotted else "decimal"
        return "dotted"

    def is_dated(self, cell: Any) -> bool:
        return cell in self._stamps

    def day_of(self, cell: Any) -> float:
        """Return the minutes up to the start of a date."""
        assert self._first
        return MINUTES_PER_DAY * (self._stamps[cell] - self._first).days

    def minutes(self, table: Table, cell: Any, row: int, column: int, is_end: bool = False) -> float | None:
        """Return None for an open end. A date alone is the start of its day, or with `is_end`, the end."""
        if (key := (id(table), column, type(cell), cell, is_end)) not in self._minutes:
            self._minutes[key] = self._read(table, cell, row, column, is_end)
        return self._minutes[key]

    def _read(self, table: Table, cell: Any, row: int, column: int, is_end: bool) -> float | None:
        if clock.is_any_time(cell):
            return None
        number, unit = plain_number(cell), _unit(table, column)
        if self._first and cell in self._stamps and not (unit and number is not None):
            is_whole_day = not clock.has_time_of_day(cell) if number is None else number.is_integer() and number < 1e6
            return round((self._stamps[cell] - self._first).total_seconds()) / 60 + MINUTES_PER_DAY * (
                is_whole_day and is_end
            )
        if number is not None and number >= 0:
            if unit:
                table.note_unit(column, unit.symbol)
                return number * unit.size
            if isinstance(cell, float) and 0 < cell < 1 and self.by_clock:
                return round(cell * MINUTES_PER_DAY * 60) / 60
            return _hours(number, self._notation[id(table)])
        if (minutes := clock.minutes_of(cell, dotted=True)) is None and (minutes := clock.span_of(cell)) is None:
            raise table.error(f'"{text_of(cell)}" is not a time like 9:30 or 2.15 pm', row, column)
        return minutes


def _unit(table: Table, column: int) -> units.Unit | None:
    header = table.header(column)
    # "Opening hours" are no number of hours.
    return (
        None
        if header.unit.casefold() == "hours" and "(" not in table.labels[column]
        else units.unit_of(header.unit, "time")
    )


def _hours(number: float, notation: str) -> float:
    if notation == "military":
        return number // 100 * 60 + number % 100
    if notation == "dotted":
        return 60 * math.floor(number) + round(100 * (number % 1), 6)
    return round(number * {"decimal": 60, "fraction": MINUTES_PER_DAY}[notation], 3) if notation != "plain" else number


def _numbered_stamp(number: float, notation: str) -> datetime.datetime:
    if notation == "unix":
        return datetime.datetime(1970, 1, 1) + datetime.timedelta(seconds=number)
    return SPREADSHEET_EPOCH + datetime.timedelta(seconds=round(number * MINUTES_PER_DAY * 60))
