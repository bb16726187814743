"""A column of numbers: settles its decimal mark, and converts its units into the instance's."""

import contextlib
import math
import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from agileopt.files.table.sheet import Sheet
from agileopt.files.text import units
from agileopt.files.text.cells import NO_LIMIT, is_blank
from agileopt.files.text.numbers import marks_shown, readings, split_unit

_PLAIN_NUMBERS = re.compile(r"[-+.0-9eE]*")
_THREE_DECIMALS = re.compile(r"[1-9]\d{0,2}\.\d{3}")
_OTHER_DECIMALS = re.compile(r"\d+\.(?:\d\d?|\d{4,})")
_CURRENCY = re.compile(r"[$€£¥₹]|\b(?:USD|EUR|GBP|CHF)\b")
SAMPLE_CELLS = 200


def read_numbers(
    sheet: Sheet, column: int, may_be_blank: bool, grouped: bool
) -> tuple[NDArray[np.float64], list[str] | None]:
    """Return the numbers, with NaN for a gap, and each one's own unit if any has one."""
    cells = sheet.cells(column)
    if (
        grouped
        and not sheet.grid.decimal
        and not sheet.is_coordinate(column)
        and _parts_thousands(sheet, column, cells)
    ):
        cells = [cell.replace(".", "") if isinstance(cell, str) and not is_blank(cell) else cell for cell in cells]
    with contextlib.suppress(TypeError, ValueError):  # the common case, at NumPy's speed
        if sheet.likely_mark == "." and _PLAIN_NUMBERS.fullmatch("".join(cells)):
            return np.array([cell or "nan" for cell in cells] if may_be_blank else cells, np.float64), None
    numbers, own_units = zip(*map(split_unit, cells), strict=True) if cells else ((), ())
    shown = {sheet.grid.decimal} if sheet.grid.decimal else marks_shown(numbers)
    values = []
    for row, cell in enumerate(numbers):
        if options := readings(cell):
            values.append(_chosen(sheet, options, shown, grouped, row, column))
        elif may_be_blank and (is_blank(cell) or str(cell).casefold() in NO_LIMIT):
            values.append(math.nan)
        else:
            cause = "is empty, and needs a number" if cell == "" else f'"{cell}" is not a number'
            raise sheet.error(cause, row, column)
    return np.array(values, np.float64), list(own_units) if any(own_units) else None


def _chosen(sheet: Sheet, options: dict[str, float], shown: set[str], grouped: bool, row: int, column: int) -> float:
    cell, named = sheet.rows[row][column], sheet.grid.decimal
    if not grouped:
        return min(options.values(), key=abs)
    if named and named not in options:
        raise sheet.error(f'"{cell}" is not a number with the decimal mark "{named}"', row, column)
    if len(set(options.values())) == 1:
        return next(iter(options.values()))
    # A number like 1,234 is settled by its column, then by the other columns, or by being the plain spelling.
    mark = next(iter(shown)) if len(shown) == 1 else None
    if not shown and (sheet.marks_shown or "," not in cell):
        mark = sheet.likely_mark
    if mark is None:
        raise sheet.error(_either(cell, options), row, column)
    return options[mark]


def _either(cell: str, options: dict[str, float]) -> str:
    return f'"{cell}" could be {options["."]:g} or {options[","]:g}; give --decimal point or --decimal comma'


def _parts_thousands(sheet: Sheet, column: int, cells: list[Any]) -> bool:
    """Tell whether a point does, and warn if it may.

    Coordinates keep their point even where thousands have one, so they do not settle 900.000.
    """
    if any(isinstance(cell, str) and _OTHER_DECIMALS.fullmatch(cell) for cell in cells[:SAMPLE_CELLS]):
        return False
    texts = [split_unit(cell)[0].strip("$€£ ") for cell in cells[:SAMPLE_CELLS] if isinstance(cell, str)]
    dotted = [text for text in texts if "." in text or "," in text]
    if not dotted or sheet.likely_mark != "." or not all(map(_THREE_DECIMALS.fullmatch, dotted)):
        return False
    has_hundreds = any(text.isdigit() and len(text) == 3 for text in texts)
    is_money = bool(currency_in(cells))  # which seldom has three decimals
    if (
        has_hundreds or is_money or all(text.endswith("00") for text in dotted)
    ) and "." not in sheet.marks_beside_coordinates:
        row = texts.index(dotted[0])
        if sheet.grid.delimiter == ";":
            raise sheet.error(_either(dotted[0], readings(dotted[0])), row, column)
        whole = (text for text in map(str, cells) if "." in text or "," in text)
        if is_money and all(
            re.fullmatch(r"\D*[1-9]\d{0,2}\.\d00\D*", text) for text in whole
        ):  # no price is written 9.500
            sheet.warn(
                f'the point in "{dotted[0]}" was taken to part thousands; if not, give --decimal point', column=column
            )
            return True
        sheet.warn(
            f'"{dotted[0]}" was read as {float(dotted[0]):g}; if the point parts thousands, give --decimal comma',
            column=column,
        )
    return False


def currency_in(cells: list[Any]) -> str:
    found = (_CURRENCY.search(cell) for cell in cells[:SAMPLE_CELLS] if isinstance(cell, str))
    return next((match[0] for match in found if match), "")


def converted(
    sheet: Sheet, column: int, values: NDArray[np.float64], own_units: list[str] | None, stated: str, quantity: str
) -> NDArray[np.float64]:
    """Return the values in the instance's unit of a quantity. A cell's own unit goes before its header's."""
    factors: dict[str, float] = {}
    dimension = quantity.partition(" ")[0]
    header = units.unit_of(stated, dimension)
    if stated and not header:
        sheet.warn(
            f'the unit "{stated}" is not one that this figure can have, so the numbers stand as they are', column=column
        )
    spellings = own_units or [""]
    if own_units and not header and len(named := set(filter(None, own_units))) == 1 and "" in own_units:
        header = units.unit_of(named.pop(), dimension)  # "5 kg, 7, 9" are all kilograms
        header = header if header and header.multiple == 1 and dimension == "load" else None
    for spelling in dict.fromkeys(spellings):
        unit = units.unit_of(spelling, dimension) if spelling else header
        if spelling and not unit:
            row = spellings.index(spelling)
            raise sheet.error(f'"{sheet.rows[row][column]}" is not a number', row, column)
        factors[spelling] = sheet.context.factor(unit, quantity, sheet.place(column=column)) if unit else 1.0
    scale = np.array([factors[spelling] for spelling in spellings])
    if (scale == 1).all():
        return values
    with np.errstate(over="ignore"):  # 0.8 t are 800 kg, not 800.0000000000001
        return np.array([float(f"{value:.15g}") for value in (values * scale).tolist()])
