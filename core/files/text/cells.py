"""What a single cell can be: a gap, a yes or no, a point, a window."""

import re
import unicodedata
from collections.abc import Callable
from typing import Any

from agileopt.files.text import clock, units
from agileopt.files.text.headers import text_of
from agileopt.files.text.numbers import plain_number, readings, split_unit
from agileopt.files.text.vocabulary import ANSWERS

NO_VALUE = {"-", "--", "–", "—", "n/a", "na", "#n/a", "n.a.", "null", "none"}
NO_LIMIT = {"inf", "infinity", "∞", "unlimited", "no limit", "any", "never"}
_NUMBER = r"[-+]?\d+(?:\.\d+)?"
_WKT = re.compile(rf"(?:SRID=\d+;)?\s*POINT\s*Z?\s*\(\s*({_NUMBER})\s+({_NUMBER})(?:\s+{_NUMBER})?\s*\)", re.IGNORECASE)
_ANGLE = re.compile(
    r"([NSEW])?\s*([-+])?(\d{1,3}(?:[.,]\d+)?)\s*[°º]?\s*(?:(\d\d?(?:[.,]\d+)?)\s*['′’]\s*"
    r"(?:(\d\d?(?:[.,]\d+)?)\s*(?:[\"”″]|''|′′)?)?)?\s*([NSEW])?",
    re.IGNORECASE,
)
_PAIR_SEPARATORS = (r"\s*[;/|]\s*", r",\s+", r",", r"(?<=[NSns])\s+", r"\s+")


def is_blank(cell: Any) -> bool:
    return isinstance(cell, str) and (not cell or cell.casefold() in NO_VALUE)


def answer_of(cell: Any) -> bool | None:
    """Return True for a yes or a tick, False for a no, and None for anything else."""
    return ANSWERS.get(unicodedata.normalize("NFKC", text_of(cell)).casefold().rstrip(".\ufe0f"))


def angle_of(cell: Any) -> float | None:
    """Read degrees: 50.08, 50.08 N, or 50°04'48"N."""
    if (number := plain_number(cell)) is not None or not isinstance(cell, str):
        return number
    if not (match := _ANGLE.fullmatch(cell.strip())):
        return None
    degrees = sum(float((part or "0").replace(",", ".")) / 60**power for power, part in enumerate(match.group(3, 4, 5)))
    return -degrees if match[2] == "-" or (match[1] or match[6] or "").upper() in ("S", "W") else degrees


def point_of(cell: Any) -> tuple[float, float, bool] | None:
    """Return a cell's two coordinates as they are written, and whether its form says that longitude is first."""
    if not isinstance(cell, str) or len(cell) > 100:
        return None
    if match := _WKT.fullmatch(cell):
        return float(match[1]), float(match[2]), True
    text = unicodedata.normalize("NFC", cell).strip("()[] ")
    for separator in _PAIR_SEPARATORS:
        if len(parts := re.split(separator, text)) == 2:
            first, second = map(angle_of, parts)
            if first is not None and second is not None:
                return first, second, parts[0][-1:].upper() in ("E", "W")
    return None


def _is_amount(cell: Any) -> bool:
    number, unit = split_unit(cell)
    return bool(readings(number)) and (not unit or units.is_unit(unit))


FITS: dict[str, Callable[[Any], bool]] = {
    "number": lambda cell: _is_amount(cell) or text_of(cell).casefold() in NO_LIMIT,
    "angle": lambda cell: angle_of(cell) is not None,
    "point": lambda cell: point_of(cell) is not None,
    "span": lambda cell: _is_amount(cell) or clock.span_of(cell) is not None,
    "moment": lambda cell: _is_amount(cell) or clock.is_moment(cell) or clock.is_any_time(cell),
    "window": lambda cell: not _is_amount(cell) and clock.windows_of(clock.without_weekday(cell)[1]) is not None,
    "date": lambda cell: clock.stamp_of(cell) is not None or clock.is_day_number(plain_number(cell)),
    "flag": lambda cell: answer_of(cell) is not None,
    "text": lambda cell: True,
    "name": lambda cell: not (clock.is_moment(cell) and not readings(cell)),
    "state": lambda cell: answer_of(cell) is not None or not readings(cell),
    "letters": lambda cell: not any(map(str.isdigit, text_of(cell))),
    "word": lambda cell: not readings(cell),
}
