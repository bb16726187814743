"""Numbers as people type them: with either decimal mark, grouped thousands, or a currency sign."""

import math
import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache
from numbers import Number
from typing import Any

LONGEST_NUMBER = 120  # letters
_WITH_UNIT = re.compile(r"(.*\d\.?)\s*((?:[^\W\d_]|%)[^\d]*[23]?)", re.DOTALL)
_DRESS = re.compile(
    r"^(?:R|US|A|C|NZ)\$|(?:kr|zł|Kč)\.?$|^kr\.?|[$€£¥₹°]|^'|(?<=\d)[ \u00a0\u202f\u2009'’](?=\d{3}(?!\d))|\b(?:USD|EUR|GBP|CHF)\b"
)
_SPELLINGS = {
    mark: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{group}]\d{{2,3}})*[{group}]\d{{3}})(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d+)?"
    )
    for mark, group in (".,", ",.")
}


def readings(cell: Any) -> dict[str, float]:
    """Return a cell's value under each decimal mark that it makes sense with."""
    if not isinstance(cell, str):
        usable = isinstance(cell, Number) and not isinstance(cell, bool | complex) and math.isfinite(cell)  # type: ignore[arg-type]
        return dict.fromkeys(".,", float(cell)) if usable else {}
    if not cell or len(cell) > LONGEST_NUMBER:
        return {}
    if cell.isascii() and cell.isdigit():
        return dict.fromkeys(".,", float(cell))
    return _spelt(cell)


@lru_cache(4096)
def _spelt(cell: str) -> dict[str, float]:
    bare = _DRESS.sub("", unicodedata.normalize("NFKC", cell)).replace("−", "-").strip()
    if bare.startswith("(") and bare.endswith(")"):  # an accountant's minus
        bare = "-" + bare[1:-1].strip()
    return {
        mark: float(bare.replace(group, "").replace(mark, "."))
        for mark, group in (".,", ",.")
        if _SPELLINGS[mark].fullmatch(bare)
    }


def split_unit(cell: Any) -> tuple[Any, str]:
    """Part "5 kg" into its number and its unit. Any other cell stays whole."""
    if isinstance(cell, str) and len(cell) <= LONGEST_NUMBER and not (cell.isdigit() or readings(cell)):
        text = unicodedata.normalize("NFKC", cell)
        match = _WITH_UNIT.fullmatch(text[:-1] if text[-2:] in ("m2", "m3", "t2", "t3") else text)
        if match and readings(match[1]):
            return match[1], text[match.start(2) :].strip()
    return cell, ""


def plain_number(cell: Any) -> float | None:
    """Return a number that is too small to have grouped thousands."""
    return min(readings(cell).values(), key=abs, default=None)


def marks_shown(cells: Iterable[Any]) -> set[str]:
    """Return the decimal marks that some cell can only be read with."""
    possible = (readings(cell) for cell in cells if isinstance(cell, str) and not cell.isdigit())
    return {next(iter(marks)) for marks in possible if len(marks) == 1}


def is_whole_number(text: str) -> bool:
    """Say whether text is digits alone, and few enough for `int`, which raises on thousands."""
    return text.isdecimal() and len(text) <= LONGEST_NUMBER
