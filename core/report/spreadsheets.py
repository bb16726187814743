"""Sheets as CSV or as a workbook. Users' text never becomes a formula."""

import csv
import io
import re
from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

from agileopt.report.model import Link, Sheet
from agileopt.report.summary import with_unit

FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
MOST_LINKS = 65_000  # that Excel takes on a sheet
FACT_COLUMNS = ("Figure", "Value")
MEASURED_ROWS = 1000  # for a column's width
TITLE_LETTERS = 31  # Excel's limit


def inert(cell: Any) -> Any:
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip(" ").startswith(FORMULA_STARTS) else cell


def as_csv(sheet: Sheet) -> bytes:
    buffer = io.StringIO()
    csv.writer(buffer).writerows([inert(cell) for cell in row] for row in [sheet.columns, *sheet.rows])
    text = buffer.getvalue()
    return text.encode("ascii" if text.isascii() else "utf-8-sig")  # Excel needs the mark to see UTF-8


def as_workbook(sheets: Sequence[Sheet], units: Mapping[str, str | None] | None = None) -> bytes:
    """`units` go by a column's label or, under `FACT_COLUMNS`, a row's. They are number formats, so sums still work."""
    import xlsxwriter

    buffer, titles = io.BytesIO(), set[str]()
    with xlsxwriter.Workbook(buffer, {"in_memory": True, "nan_inf_to_errors": True}) as workbook:
        heading = workbook.add_format({"bold": True, "bottom": 1})
        number_format = cache(lambda code: workbook.add_format({"num_format": code}))
        for sheet in sheets:
            page = workbook.add_worksheet(_free_title(sheet.title, titles))
            row_units = _units_by_row(sheet, units or {})
            for column, label in enumerate(sheet.columns):
                page.write_string(0, column, label, heading)
                sample = zip(sheet.rows[:MEASURED_ROWS], row_units, strict=False)
                widest = max([len(label), *(len(with_unit(row[column], own[column])) for row, own in sample)])
                page.set_column(column, column, min(60, widest + 2))
            for number, (row, own) in enumerate(zip(sheet.rows, row_units, strict=True), 1):
                for column, cell in enumerate(row):
                    if cell is None:
                        continue
                    if not isinstance(cell, str):
                        style = number_format(_format_code(cell, unit)) if (unit := own[column]) else None
                        page.write_number(number, column, cell, style)
                    elif isinstance(cell, Link) and number <= MOST_LINKS:
                        page.write_url(number, column, cell, string="Navigate")
                    else:
                        page.write_string(number, column, cell)
            page.freeze_panes(1, 0)
            page.repeat_rows(0)
            page.fit_to_pages(1, 0)
            page.set_header("&C&A")
    return buffer.getvalue()


def _units_by_row(sheet: Sheet, units: Mapping[str, str | None]) -> list[list[str | None]]:
    if sheet.columns == FACT_COLUMNS:
        return [[units.get(str(row[0]))] * len(row) for row in sheet.rows]
    return [list(map(units.get, sheet.columns))] * len(sheet.rows)


def _format_code(value: float, unit: str) -> str:
    digits = "#,##0" if float(value).is_integer() else "#,##0.00" if abs(value) >= 1 else "0.00##"
    return f'{digits}" {unit}"'


def _free_title(wanted: str, taken: set[str]) -> str:
    title = base = re.sub(r"[\[\]:*?/\\'\x00-\x1f]", " ", wanted)[:TITLE_LETTERS].strip() or "Sheet"
    while title.casefold() in taken:
        title = f"{base[: TITLE_LETTERS - 6]} {len(taken)}"
        base = base[:-1]
    taken.add(title.casefold())
    return title
