"""Sheets as CSV or as a workbook. Users' text never becomes a formula."""

import csv
import io
import re
from collections.abc import Sequence
from typing import Any

from agileopt.report.model import Link, Sheet
from agileopt.report.summary import shown

FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
MOST_LINKS = 65_000  # that Excel takes on a sheet
TITLE_LETTERS = 31  # Excel's limit


def inert(cell: Any) -> Any:
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip(" ").startswith(FORMULA_STARTS) else cell


def as_csv(sheet: Sheet) -> bytes:
    buffer = io.StringIO()
    csv.writer(buffer).writerows([inert(cell) for cell in row] for row in [sheet.columns, *sheet.rows])
    text = buffer.getvalue()
    return text.encode("ascii" if text.isascii() else "utf-8-sig")  # Excel needs the mark to see UTF-8


def as_workbook(sheets: Sequence[Sheet]) -> bytes:
    import xlsxwriter

    buffer, titles = io.BytesIO(), set[str]()
    with xlsxwriter.Workbook(buffer, {"in_memory": True, "nan_inf_to_errors": True}) as workbook:
        heading = workbook.add_format({"bold": True, "bottom": 1})
        for sheet in sheets:
            page = workbook.add_worksheet(_free_title(sheet.title, titles))
            for column, label in enumerate(sheet.columns):
                page.write_string(0, column, label, heading)
                widest = max(len(shown(row[column])) for row in [sheet.columns, *sheet.rows[:1000]])
                page.set_column(column, column, min(60, widest + 2))
            for number, row in enumerate(sheet.rows, 1):
                for column, cell in enumerate(row):
                    if isinstance(cell, Link) and number <= MOST_LINKS:
                        page.write_url(number, column, cell, string="Navigate")
                    elif cell is not None:
                        (page.write_string if isinstance(cell, str) else page.write_number)(number, column, cell)
            page.freeze_panes(1, 0)
            page.repeat_rows(0)
            page.fit_to_pages(1, 0)
            page.set_header("&C&A")
    return buffer.getvalue()


def _free_title(wanted: str, taken: set[str]) -> str:
    title = base = re.sub(r"[\[\]:*?/\\'\x00-\x1f]", " ", wanted)[:TITLE_LETTERS].strip() or "Sheet"
    while title.casefold() in taken:
        title = f"{base[: TITLE_LETTERS - 6]} {len(taken)}"
        base = base[:-1]
    taken.add(title.casefold())
    return title
