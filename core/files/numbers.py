"""Numbers as people type them: with either decimal mark, grouped thousands, or a currency sign."""

import math
import re
import unicodedata
from collections.abc import Iterable
from numbers import Number
from typing import Any

_DRESS = re.compile(r"[$€£¥₹°]|^'|(?<=\d)[ \u00a0\u202f\u2009'’](?=\d{3}(?!\d))|\b(?:USD|EUR|GBP|CHF)\b")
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
    bare = _DRESS.sub("", unicodedata.normalize("NFKC", cell)).replace("−", "-").strip()
    return {
        mark: float(bare.replace(group, "").replace(mark, "."))
        for mark, group in (".,", ",.")
        if _SPELLINGS[mark].fullmatch(bare)
    }


def marks_shown(cells: Iterable[Any]) -> set[str]:
    """Return the decimal marks that some cell can only be read with."""
    possible = (readings(cell) for cell in cells if isinstance(cell, str) and not cell.isdigit())
    return {next(iter(marks)) for marks in possible if len(marks) == 1}
