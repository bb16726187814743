"""Times of day, dates, lengths of time and windows, as people type them and as spreadsheets hold them."""

import contextlib
import datetime
import re
import unicodedata
import warnings
from functools import lru_cache
from typing import Any

from agileopt.files.text import units
from agileopt.files.text.numbers import plain_number

MINUTES_PER_DAY = 1440
NOON = MINUTES_PER_DAY // 2
SPREADSHEET_EPOCH = datetime.datetime(1899, 12, 30)
FIRST_DAY_NUMBER, LAST_DAY_NUMBER = 36_526, 73_050  # the years 2000 to 2099
LONGEST_TEXT = 200
_CLOCK = re.compile(
    r"(?P<hours>\d{1,3})(?:\s*(?P<mark>[:.h])\s*(?P<minutes>\d\d)?(?::(?P<seconds>\d\d(?:[.,]\d+)?))?)?"
    r"\s*(?:(?P<half>[ap])\.?\s*(?:m\.?)?|(?P<unit>uhr|hrs?|h))?"
    r"(?:\s*\(?\+\s*(?P<days>\d)\s*(?:d|days?)?\)?)?"
)
_DATE = re.compile(
    r"\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?([-/.])\d\d?\1(?:\d{4}|\d\d(?![\d:]))|[a-z]{3}.*\b\d{4}\b|\d{8}t\d{4}"
)
_DATED_RANGE = re.compile(r" \d\d?:\d\d\s*[-–]\s*\d|\d{4}.+(?<![-+:.\d])\d{4}[-/.]|\s[-–]\s")  # no offset from UTC
_SPAN_PART = re.compile(r"(\d+(?:[.,]\d+)?)\s*([a-z]+)\.?\s*")
_ANY_TIME = re.compile(
    r"any\s*(time)?|all[\s-]*day|flexible|open|always|whenever|no(ne| .*)?|24/7|24\s*h|-+|–|n/?a|egal"
)
_BOUND = re.compile(r"no .*\d|no (?:later|earlier)")  # "no later than 9" is not "no preference"
_BEFORE = re.compile(r"(?:before|pre|prior to|by|until|till|up to|no later than|not after|latest|bis|vor|<=?|≤)\s*(.+)")
_AFTER = re.compile(r"(?:after|from|not before|no earlier than|earliest|ab|nach|>=?|≥)\s*(.+)|(.+?)\s*(?:onwards?|\+)")
_DASH = re.compile(r"\s*(?:[-–—~/,]|\.\.|\b(?:to|bis|and|until|till)\b)\s*")
_NAMED_WINDOW = re.compile(r"[^\W\d_][^\d()]*[ :(]\(?(\d[^()]*[-–][^()]*)\)?")
_WEEKDAY = re.compile(r"(?:mon|tues?|wed(?:nes)?|thu(?:rs?)?|fri|sat(?:ur)?|sun)(?:day)?\b")
_WEEKDAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
_DAY_AND_HOURS = re.compile(rf"({_WEEKDAY.pattern})(\s*(?:[-–]|to)\s*{_WEEKDAY.pattern})?[.,:]?\s+(.*\d.*)")
_HALF = re.compile(r"[ap]\.?\s*m\.?$")
_QUALIFIER = re.compile(rf"\b(?:not?|except|closed|avoid|lunch|break|nicht|{_WEEKDAY.pattern})\b")
_DAY_PARTS = {
    **dict.fromkeys(("morning", "mornings", "am", "a.m."), ("", "12:00")),
    **dict.fromkeys(("afternoon", "afternoons", "pm", "p.m."), ("12:00", "")),
}


@lru_cache(4096)
def _plain(cell: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", cell[:LONGEST_TEXT]).casefold().split())


def minutes_of(cell: Any, dotted: bool = False) -> float | None:
    """Return the minutes since midnight, or None if the cell is no clock time. With `dotted`, "9.30" is one."""
    if isinstance(cell, datetime.timedelta):
        return cell.total_seconds() / 60
    if isinstance(cell, datetime.time | datetime.datetime):
        return 60 * cell.hour + cell.minute + cell.second / 60 + cell.microsecond / 6e7
    return _minutes_in(_plain(cell), dotted) if isinstance(cell, str) else None


@lru_cache(4096)
def _minutes_in(text: str, dotted: bool) -> float | None:
    if text in ("noon", "midday", "12 noon", "midnight"):
        return 0 if text == "midnight" else NOON
    if not (match := _CLOCK.fullmatch(re.sub(r"^(\d\d)(\d\d) ?(?:h|hrs?)$", r"\1:\2", text))):
        return None
    if not (match["half"] or match["unit"] or match["mark"] in (":", "h") or (dotted and match["minutes"])):
        return None
    hours, minutes = int(match["hours"]), int(match["minutes"] or 0)
    seconds = float((match["seconds"] or "0").replace(",", "."))
    if minutes > 59 or seconds >= 60 or (match["half"] and not 1 <= hours <= 12):
        return None
    if match["half"]:
        hours = hours % 12 + 12 * (match["half"] == "p")
    return 60 * hours + minutes + seconds / 60 + MINUTES_PER_DAY * int(match["days"] or 0)


def stamp_of(cell: Any, day_first: bool = True) -> datetime.datetime | None:
    """Return a cell's date with its time, which is midnight if it has none."""
    if isinstance(cell, datetime.datetime):
        return cell if cell.year > SPREADSHEET_EPOCH.year + 5 else None  # a bare time gets one of the first days
    if isinstance(cell, datetime.date):
        return datetime.datetime.combine(cell, datetime.time())
    return _parsed_stamp(cell, day_first) if isinstance(cell, str) and len(cell) <= 40 else None


@lru_cache(4096)
def _parsed_stamp(text: str, day_first: bool) -> datetime.datetime | None:
    if not _DATE.search(text.casefold()) or _DATED_RANGE.search(text):
        return None
    with contextlib.suppress(ValueError):
        return datetime.datetime.fromisoformat(text)
    from dateutil import parser

    with contextlib.suppress(ValueError, OverflowError, ArithmeticError), warnings.catch_warnings(action="ignore"):
        stamp = parser.parse(text, default=datetime.datetime(2000, 1, 1), dayfirst=day_first and not text[:4].isdigit())
        stamp.utcoffset()  # which refuses an offset of more than a day
        return stamp
    return None


def has_time_of_day(cell: Any) -> bool:
    """Whether a cell with a date says more than the day."""
    if isinstance(cell, str):
        return re.search(r":|\d\s*[ap]\.?m|t\d{4}", cell.casefold()) is not None
    return isinstance(cell, datetime.datetime)


def is_day_number(number: float | None) -> bool:
    """Whether a number could be a date, as a spreadsheet counts days."""
    return number is not None and FIRST_DAY_NUMBER <= number <= LAST_DAY_NUMBER


def is_moment(cell: Any) -> bool:
    return minutes_of(cell, dotted=True) is not None or stamp_of(cell) is not None


def is_weekday(cell: Any) -> bool:
    return isinstance(cell, str) and _WEEKDAY.match(_plain(cell)) is not None


def without_weekday(cell: Any) -> tuple[int | None, Any]:
    """Part "Mon 9:00-10:00" into 0 and its hours. "Mon-Fri 9-17" has the same hours each day, and so names none."""
    if isinstance(cell, str) and (match := _DAY_AND_HOURS.fullmatch(_plain(cell))):
        return None if match[2] else _WEEKDAYS.index(match[1][:3]), match[3]
    return None, cell


def is_any_time(cell: Any) -> bool:
    if not isinstance(cell, str):
        return False
    return not cell or (_ANY_TIME.fullmatch(text := _plain(cell)) is not None and not _BOUND.match(text))


def span_of(cell: Any) -> float | None:
    """Return the minutes in "1:30", "1 h 30 min" or "PT90M". A bare number is not read here."""
    if isinstance(cell, str):
        text = re.sub(r"^pt(?=\d)", "", _plain(cell))
        parts = [(plain_number(amount), units.unit_of(unit, "time")) for amount, unit in _SPAN_PART.findall(text)]
        if parts and not _SPAN_PART.sub("", text) and all(unit for _, unit in parts):
            return sum((amount or 0) * unit.size for amount, unit in parts if unit)
    return minutes_of(cell)


def windows_of(cell: Any) -> list[tuple[str, str]] | None:
    """Return the ends of each window in "9-11; 2 to 4 pm" or "before noon", as text. "" is an open end."""
    if not isinstance(cell, str):
        return None
    if is_any_time(cell):
        return []
    return _windows_in(_plain(cell))


@lru_cache(4096)
def _windows_in(text: str) -> list[tuple[str, str]] | None:
    if window := _window(text):
        return [window]
    # In "Early (6:00-14:00)" the words are only a name, which is not so in "not 12:00-13:00".
    if (match := _NAMED_WINDOW.fullmatch(text)) and not _QUALIFIER.search(text) and (window := _window(match[1])):
        return [window]
    parts = re.split(r"\s*(?:[;,|&/]|\bor\b|\band\b|\bund\b)\s*|(?<=\d) (?=\d[\d:.]* ?-)", text)
    windows = [_window(part) for part in parts if part]
    return [window for window in windows if window] if windows and all(windows) else None


def _is_end(text: str) -> bool:
    return not text or is_moment(text) or plain_number(text) is not None


def _window(text: str) -> tuple[str, str] | None:
    text = re.sub(r"^(?:between|von) ", "", text.strip("[]() "))
    if text in _DAY_PARTS:
        return _DAY_PARTS[text]
    if (match := _BEFORE.fullmatch(text)) and _is_end(match[1]):
        return "", match[1]
    if (match := _AFTER.fullmatch(text)) and _is_end(match[1] or match[2]):
        return match[1] or match[2], ""
    text = text.removeprefix("from ")
    if stamp_of(text):
        return None
    # A date has dashes of its own, so those between spaces are tried first.
    for dash in sorted(_DASH.finditer(text), key=lambda found: (" " not in found[0], found[0] == ",")):
        opens, closes = text[: dash.start()], text[dash.end() :]
        if (opens or closes) and _is_end(opens) and _is_end(closes) and (dash[0] != "," or plain_number(text) is None):
            if (half := _HALF.search(closes)) and not _HALF.search(opens):  # "1 to 3 pm"
                same_half, end = minutes_of(f"{opens} {half[0]}"), minutes_of(closes)
                opens += f" {half[0]}" if same_half is not None and end is not None and same_half <= end else ""
            return opens.upper() if stamp_of(opens) else opens, closes.upper() if stamp_of(closes) else closes
    return None


def clock_text(minutes: float) -> str:
    days, within = divmod(round(minutes), MINUTES_PER_DAY)
    return f"{within // 60:02}:{within % 60:02}" + (f" +{days}d" if days else "")
