"""Times of day as people type them, and as spreadsheets hold them."""

import datetime
import re
import unicodedata
from typing import Any

MINUTES_PER_DAY = 1440
_CLOCK = re.compile(
    r"(?P<hours>\d{1,3})(?:\s*(?P<mark>[:.h])\s*(?P<minutes>\d\d)?(?::(?P<seconds>\d\d(?:[.,]\d+)?))?)?"
    r"\s*(?:(?P<half>[ap])\.?\s*(?:m\.?)?|(?P<unit>uhr|hrs?|h))?"
)


def minutes_of(cell: Any, dotted: bool = False) -> float | None:
    """Return the minutes since midnight, or None if the cell is no clock time. With `dotted`, "9.30" is one."""
    if isinstance(cell, datetime.timedelta):
        return cell.total_seconds() / 60
    if isinstance(cell, datetime.time | datetime.datetime):
        return 60 * cell.hour + cell.minute + cell.second / 60 + cell.microsecond / 6e7
    if not isinstance(cell, str):
        return None
    text = unicodedata.normalize("NFKC", cell).strip().casefold()
    if text in ("noon", "midday"):
        return MINUTES_PER_DAY / 2
    if not (match := _CLOCK.fullmatch(text)):
        return None
    if not (match["half"] or match["unit"] or match["mark"] in (":", "h") or (dotted and match["minutes"])):
        return None
    hours, minutes = int(match["hours"]), int(match["minutes"] or 0)
    seconds = float((match["seconds"] or "0").replace(",", "."))
    if minutes > 59 or seconds >= 60 or (match["half"] and not 1 <= hours <= 12):
        return None
    if match["half"]:
        hours = hours % 12 + 12 * (match["half"] == "p")
    return 60 * hours + minutes + seconds / 60


def clock_text(minutes: float) -> str:
    days, within = divmod(round(minutes), MINUTES_PER_DAY)
    return f"{within // 60:02}:{within % 60:02}" + (f" +{days}d" if days else "")
