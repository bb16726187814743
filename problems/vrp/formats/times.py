"""Columns of times, as dispatchers fill them in."""

import re
from typing import Any

from agileopt.files.clock import MINUTES_PER_DAY, minutes_of
from agileopt.files.numbers import readings
from agileopt.files.tables import Table, name_key, text_of

_RANGE = re.compile(r"(.*?)\s*(?:[-–—]|\bto\b|\bbis\b)\s*(.*)", re.IGNORECASE)
_HALF = re.compile(r"[ap]\.?\s*m\.?$", re.IGNORECASE)
_UNITS = {
    "": 1,
    "m": 1,
    "min": 1,
    "mins": 1,
    "minutes": 1,
    "h": 60,
    "hr": 60,
    "hrs": 60,
    "hours": 60,
    "s": 1 / 60,
    "sec": 1 / 60,
    "seconds": 1 / 60,
}
HOURS_PER_DAY = 24


def _number(cell: Any) -> float | None:
    return min(readings(cell).values(), key=abs, default=None)


def are_clock_times(cells: list[Any], is_real_world: bool) -> bool:
    """Numbers alone are clock times only on a map of the world, and if all of them could be hours."""
    filled = [cell for cell in cells if cell != ""]
    if any(minutes_of(cell) is not None for cell in filled):
        return True
    return is_real_world and bool(filled) and all((_number(cell) or 0) <= HOURS_PER_DAY for cell in filled)


def moment(table: Table, cell: Any, row: int, column: int, by_clock: bool) -> float | None:
    if cell == "":
        return None
    number = _number(cell)
    if by_clock and isinstance(cell, float) and 0 < cell < 1:  # a time cell that has lost its format
        return cell * MINUTES_PER_DAY
    if number is not None and number >= 0 and (not by_clock or (number.is_integer() and number <= HOURS_PER_DAY)):
        return 60 * number if by_clock else number
    if (
        by_clock
        and (minutes := minutes_of(text_of(cell).replace(",", ".") if number else cell, dotted=True)) is not None
    ):
        return minutes
    raise table.error(f'"{text_of(cell)}" is not a time like 9:30 or 2.15 pm', row, column)


def halves(table: Table, column: int) -> list[tuple[Any, Any]]:
    """Split windows such as "9:00-11:30" or "1 to 3 pm"."""
    found: list[tuple[Any, Any]] = []
    for row, text in enumerate(table.texts(column)):
        if not (match := _RANGE.fullmatch(text or "-")):
            raise table.error(f'"{text}" is not a window like 9:00-11:30', row, column)
        opens, closes = match.groups()
        if (half := _HALF.search(closes)) and not _HALF.search(opens):
            same_half, end = minutes_of(f"{opens} {half[0]}"), minutes_of(closes)
            opens = f"{opens} {half[0]}" if same_half is not None and end is not None and same_half <= end else opens
        found.append((opens, closes))
    return found


def spans(table: Table, column: int) -> list[float | None]:
    """Read minutes, or "8:00", "7.5 h" or "10 min". A unit in the header's brackets applies to bare numbers."""
    header = re.search(r"[(\[](\w+)[)\]]|(hours)", name_key(table.labels[column]))
    found: list[float | None] = []
    for row, cell in enumerate(table.cells(column)):
        amount, unit = re.fullmatch(r"(.*?)\s*([a-z]*)\.?", text_of(cell).casefold(), re.DOTALL).groups()  # type: ignore[union-attr]
        number, factor = (
            _number(amount),
            _UNITS.get(unit) if unit else _UNITS.get(header[1] or header[2], 1) if header else 1,
        )
        span = number * factor if number is not None and number >= 0 and factor else minutes_of(cell)
        if span is None and cell != "":
            raise table.error(f'"{text_of(cell)}" is not a length of time like 10, 10 min or 1:30', row, column)
        found.append(span)
    return found
