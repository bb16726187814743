"""The raw cells of a delimited file, a workbook's sheets or a data frame."""

import csv
import io
import itertools
import re
import zipfile
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from agileopt.errors import InputError
from agileopt.files.content import require_room

DELIMITERS = "\t;|,"  # a tie goes to the first: a comma is the likeliest to be part of a value
SAMPLE_ROWS = 200
XML_BYTES_PER_BYTE = 8  # a sheet's XML is this much longer than the same cells as text


@dataclass
class Grid:
    origin: str
    name: str  # of the sheet, the file or the dict's key, which may tell its role
    rows: list[list[Any]]  # none is empty; text is stripped, and a blank cell is ""
    row_numbers: list[int]  # as the user's program shows them
    delimiter: str | None = None
    decimal: str | None = None  # the mark, if the user named one
    has_header_first: bool = False


def from_text(text: str, origin: str) -> Grid:
    if hint := re.match(r'"?sep=(.)"?[ \t]*(?=[\r\n])', text, re.IGNORECASE):
        delimiter, text = hint[1], text[hint.end() :]
    else:
        head = text[: 1 << 20]
        delimiter = max(DELIMITERS, key=lambda candidate: _regularity(head, candidate))
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
    rows, numbers, line = [], [], 1
    try:
        for row in reader:
            if any(cells := [cell.strip() for cell in row]):
                rows.append(cells)
                numbers.append(line)
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{origin}, row {line}: {error}; a quote may be left open") from None
    if rows and _ends_inside_quotes(text, numbers[-1], delimiter):
        raise InputError(f"{origin}, row {numbers[-1]}: a quote is never closed; the file may be cut short")
    return Grid(origin, Path(origin).name.partition(".")[0], rows, numbers, delimiter)


def _ends_inside_quotes(text: str, last_row: int, delimiter: str) -> bool:
    """A lenient reader lets an open quote swallow the rest of the file, and so it would one more line."""
    if '"' not in text:
        return False
    lines = itertools.chain(itertools.islice(io.StringIO(text, newline=""), last_row - 1, None), ["end"])
    return list(csv.reader(lines, delimiter=delimiter, skipinitialspace=True))[-1] != ["end"]


def _regularity(head: str, delimiter: str) -> int:
    """Return how many of the first rows have one and the same number of cells, if that is more than one."""
    reader = csv.reader(io.StringIO(head, newline=""), delimiter=delimiter, skipinitialspace=True)
    try:
        widths = Counter(len(row) for row in itertools.islice(reader, SAMPLE_ROWS) if len(row) > 1)
    except csv.Error:
        return 0
    return max(widths.values(), default=0) + widths.total()


def from_workbook(content: bytes, origin: str) -> list[Grid]:
    from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    found = []
    try:
        if content.startswith(b"PK"):
            unpacked = sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(content)).infolist())
            require_room(unpacked // XML_BYTES_PER_BYTE, origin)
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(content))
        for sheet in workbook.sheets_metadata:
            if sheet.typ == SheetTypeEnum.WorkSheet and sheet.visible == SheetVisibleEnum.Visible:
                cells = workbook.get_sheet_by_name(sheet.name).to_python(skip_empty_area=False)
                found.append(_from_cells(cells, f'{origin}, sheet "{sheet.name}"', sheet.name))
    except (CalamineError, zipfile.BadZipFile) as error:
        raise InputError(
            f"{origin}: not a workbook that can be read; it may be cut short or locked ({error})"
        ) from None
    return [grid for grid in found if grid.rows]


def is_frame(value: Any) -> bool:
    return hasattr(value, "columns") and hasattr(value, "to_numpy")


def from_frame(frame: Any, origin: str, name: str) -> Grid:
    """Read a pandas or Polars frame. A pandas index that is named, or is text, counts as its first column."""
    index = getattr(frame, "index", None)
    if index is not None and (index.name is not None or index.dtype.kind not in "iu"):
        frame = frame.reset_index(names=index.name or "name", allow_duplicates=True)
    rows = frame.rows() if index is None else frame.astype(object).where(frame.notna(), None).to_numpy().tolist()
    grid = _from_cells([list(frame.columns), *rows], origin, name, first_number=0)
    grid.has_header_first = True
    return grid


def _from_cells(cells: list[list[Any]], origin: str, name: str, first_number: int = 1) -> Grid:
    rows, numbers = [], []
    for number, row in enumerate(cells, first_number):
        cleaned = ["" if cell is None else cell.strip() if isinstance(cell, str) else cell for cell in row]
        if any(cell != "" for cell in cleaned):
            rows.append(cleaned)
            numbers.append(number)
    return Grid(origin, name, rows, numbers)
