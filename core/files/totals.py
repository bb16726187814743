"""The sums that people keep below and beside a table. A place may be called Total too, so the numbers must add up."""

import math
from collections.abc import Sequence
from typing import Any

from agileopt.files.numbers import readings

LABELS = {"total", "totals", "grandtotal", "sum", "summe", "gesamt", "suma", "totale", "totaal"}
ROUNDING = 1e-3  # cells are often saved as they are shown


def adds_up(total: Any, parts: Sequence[Any]) -> bool:
    """Whether a cell is the sum of the numbers among others, under either decimal mark."""
    values = [value for value in map(readings, parts) if value]
    return any(
        math.isclose(wanted, sum(value.get(mark, math.nan) for value in values), rel_tol=ROUNDING, abs_tol=1e-9)
        for mark, wanted in readings(total).items()
    )


def sums_up(last: Sequence[Any], lines: Sequence[Sequence[Any]]) -> bool:
    """Whether a row or column has numbers, and each is the sum of those at its place in the lines before it."""
    places = [place for place, cell in enumerate(last) if readings(cell)]
    return bool(places and lines) and all(adds_up(last[place], [line[place] for line in lines]) for place in places)
