"""The raw cells of a delimited file, a workbook's sheets or a data frame."""

import csv
import io
import itertools
import re
import zipfile
import zlib
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol
from xml.parsers import expat

from agileopt.errors import InputError
from agileopt.files.sources.content import require_room
from agileopt.files.sources.unpacking import require_bounded

DELIMITERS = "\t;|,"  # a tie goes to the first: a comma is the likeliest to be part of a value
_WORD_MARKS = ("WordDocument".encode("utf-16-le"), b"word/document.xml")  # parts of a .doc and of a .docx
SAMPLE_ROWS = 200
XML_BYTES_PER_BYTE = 8  # a sheet's XML is this much longer than the same cells as text
CELL_BYTES = 4  # of text that take as much memory as an empty cell of a sheet
UNPACKING_ERRORS = (EOFError, OSError, RuntimeError, ValueError, zlib.error, zipfile.BadZipFile, expat.ExpatError)
_FAR_CELL = re.compile(rb'r="\$?(?:[A-Za-z]{3}|[A-Za-z]{2}\$?\d{6})')


class DataFrame(Protocol):
    """A pandas or Polars data frame. Neither library is imported to read one."""

    @property
    def columns(self) -> Any:
        """The headers."""

    def to_numpy(self) -> Any:
        """Return the cells as an array."""


@dataclass
class Grid:
    """The raw cells of one table: a delimited file, a sheet or a data frame.

    Attributes:
        origin: Where the table is, as messages name it.
        name: That of the sheet, the file or the dict's key, which may tell the table's role.
        rows: The cells, with the header among them. No row is empty, text is stripped, and a blank cell is "".
        row_numbers: Each row's number, as the user's program shows it.
        delimiter: What parts the cells, if the table is text.
        decimal: The decimal mark, if the user named one.
        has_header_first: Whether the first row is known to be the header.
        file_name: The name of a sheet's workbook, without its suffix.
        is_hidden: Whether the workbook hides the sheet.
    """

    origin: str
    name: str
    rows: list[list[Any]]
    row_numbers: list[int]
    delimiter: str | None = None
    decimal: str | None = None
    has_header_first: bool = False
    file_name: str = ""
    is_hidden: bool = False

    def error(self, cause: str) -> InputError:
        """Return an error to raise, which names this table and then the `cause`."""
        return InputError(f"{self.origin}: {cause}")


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
            _require_room_to_unpack(zipfile.ZipFile(io.BytesIO(content)), origin)
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(content))
        for sheet in workbook.sheets_metadata:
            if sheet.typ == SheetTypeEnum.WorkSheet:
                cells = workbook.get_sheet_by_name(sheet.name, load_merged_cells=False).to_python(skip_empty_area=False)
                found.append(grid := from_cells(cells, f'{origin}, sheet "{sheet.name}"', sheet.name))
                grid.file_name = Path(origin).name.partition(".")[0]
                grid.is_hidden = sheet.visible != SheetVisibleEnum.Visible
    except InputError:
        raise
    except (CalamineError, *UNPACKING_ERRORS) as error:
        if any(mark in content for mark in _WORD_MARKS):
            raise InputError(f"{origin}: is a Word document; copy its table into a workbook or a CSV file") from None
        raise InputError(
            f"{origin}: not a workbook that can be read; it may be cut short or locked ({error})"
        ) from None
    return [grid for grid in found if grid.rows]


def _require_room_to_unpack(packed: zipfile.ZipFile, origin: str) -> None:
    if not {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}.intersection(packed.namelist()):
        raise InputError(f"{origin}: is a zip archive, but not a workbook; unpack it, and give its folder")
    require_room(sum(part.file_size for part in packed.infolist()) // XML_BYTES_PER_BYTE, origin)
    require_bounded(packed, origin)
    for part in packed.infolist():
        if re.fullmatch(r"xl/worksheets/[^/]*\.xml", part.filename) and _FAR_CELL.search(xml := packed.read(part)):
            require_room(CELL_BYTES * cells_spanned(xml), f"{origin}, with a cell far from the others,")


def cells_spanned(xml: bytes) -> int:
    """Return the area from A1 to the last row and column with a value, all of which the reader lays out in memory."""
    row = column = rows = columns = 0

    def note(tag: str, attributes: dict[str, str]) -> None:
        nonlocal row, column, rows, columns
        tag = tag.rpartition(":")[2]
        if tag == "row":
            row, column = int(attributes.get("r", row + 1)), 0
        elif tag == "c" and (place := re.fullmatch(r"\$?([A-Z]+)\$?(\d+)", attributes.get("r", "").upper())):
            column = sum(26**power * (ord(letter) - 64) for power, letter in enumerate(place[1][:8][::-1]))
            row = int(place[2])
        elif tag == "c":
            column += 1
        elif tag in ("v", "is"):
            rows, columns = max(rows, row), max(columns, column)

    parser = expat.ParserCreate()
    parser.StartElementHandler = note
    parser.Parse(xml, True)
    return rows * columns


def is_frame(value: Any) -> bool:
    return hasattr(value, "columns") and hasattr(value, "to_numpy")


def from_frame(frame: Any, origin: str, name: str) -> Grid:
    """Read a pandas or Polars frame. A pandas index that is named, or is text, counts as its first column."""
    index = getattr(frame, "index", None)
    if index is not None and (index.name is not None or index.dtype.kind not in "iu"):
        frame = frame.reset_index(names=index.name or "name", allow_duplicates=True)
    rows = frame.rows() if index is None else frame.astype(object).where(frame.notna(), None).to_numpy().tolist()
    grid = from_cells([list(frame.columns), *rows], origin, name, first_number=0)
    grid.has_header_first = True
    return grid


def from_cells(cells: list[list[Any]], origin: str, name: str, first_number: int = 1) -> Grid:
    rows, numbers = [], []
    for number, row in enumerate(cells, first_number):
        cleaned = ["" if cell is None else cell.strip() if isinstance(cell, str) else cell for cell in row]
        if any(cell != "" for cell in cleaned):
            rows.append(cleaned)
            numbers.append(number)
    return Grid(origin, name, rows, numbers)
