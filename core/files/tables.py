"""The one table reader: finds the header and the columns, and reads their cells with errors that name the place."""

import contextlib
import itertools
import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from agileopt.errors import InputError
from agileopt.files import totals
from agileopt.files.documents import LARGEST
from agileopt.files.grids import SAMPLE_ROWS, Grid
from agileopt.files.numbers import marks_shown, readings
from agileopt.geometry import Places

HEADER_SEARCH_ROWS = 30
LATITUDE = ("lat", "latitude", "latdeg", "latitud", "breitengrad", "breite")
LONGITUDE = ("lon", "lng", "long", "longitude", "londeg", "longitud", "langengrad", "laengengrad")
X = ("x", "xcoord", "xcoordinate", "coordx", "xpos", "posx", "easting")
Y = ("y", "ycoord", "ycoordinate", "coordy", "ypos", "posy", "northing")
NAME = ("name", "label", "title", "place", "location", "city", "town")
IDENTIFIER = ("id", "code", "number", "no")
PLACE_WORDS = (*LATITUDE, *LONGITUDE, *X, *Y, *NAME, *IDENTIFIER)
_PLAIN_NUMBERS = re.compile(r"[-+.0-9eE]*")


def key_of(label: Any) -> str:
    """Return a header as it is compared: without case, accents, punctuation or a unit in brackets."""
    bare = re.sub(r"(?<=\S)\s*[(\[].*?[)\]]", "", unicodedata.normalize("NFKD", text_of(label)))
    return "".join(filter(str.isalnum, bare.casefold()))


def text_of(cell: Any) -> str:
    """Return a cell as text; a spreadsheet holds the name 7 as 7.0."""
    return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell)


def name_key(name: str) -> str:
    """Return a name as it is compared when one table refers to another."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


class Table:
    """A grid below its header, which is the first row with the most of the expected words."""

    def __init__(self, grid: Grid, words: Iterable[str]) -> None:
        self.origin, self._grid = grid.origin, grid
        self._used: dict[int, str] = {}
        if not grid.rows:
            raise self.error("the table is empty")
        expected = set(map(key_of, words))

        def likeness(row: list[Any]) -> tuple[int, bool]:
            filled = sum(cell != "" for cell in row)
            return len(expected.intersection(map(key_of, row))) if filled > 1 else 0, filled > 1

        top = grid.rows[: 1 if grid.has_header_first else HEADER_SEARCH_ROWS]
        header = max(range(len(top)), key=lambda index: likeness(top[index]))
        self.labels = list(map(text_of, grid.rows[header]))
        self.keys = list(map(key_of, self.labels))
        self.rows, self._row_numbers = grid.rows[header + 1 :], grid.row_numbers[header + 1 :]
        self._require_even_rows()
        self._totals_row = self._drop_totals()

    def __len__(self) -> int:
        return len(self.rows)

    def _require_even_rows(self) -> None:
        width = max(index for index, label in enumerate(self.labels) if label) + 1
        for index, row in enumerate(self.rows):
            if len(row) < width or any(cell != "" for cell in row[len(self.labels) :]):
                cause = "the file may be cut short" if len(row) < width else "put a value with the separator in quotes"
                cells = f"{len(row)} cell{'s' * (len(row) > 1)}"
                raise self.error(f"has {cells}, and the header has {width}; {cause}", index)
            row += [""] * (len(self.labels) - len(row))

    def _drop_totals(self) -> int | None:
        """Leave out a last row of sums, and return its number."""
        last = self.rows[-1] if self.rows else []
        if totals.LABELS.isdisjoint(map(key_of, last)) or not totals.sums_up(last, self.rows[:-1]):
            return None
        self.rows.pop()
        return self._row_numbers.pop()

    def without_total(self, columns: list[int]) -> list[int]:
        """Leave out a last column that sums up the others."""
        is_named = bool(columns) and self.keys[columns[-1]] in totals.LABELS
        is_total = is_named and totals.sums_up(self.cells(columns[-1]), list(map(self.cells, columns[:-1])))
        return columns[:-1] if is_total else columns

    def error(self, cause: str, row: int | None = None, column: int | None = None) -> InputError:
        place = [self.origin]
        place += [] if row is None else [f"row {self._row_numbers[row]}"]
        place += [] if column is None else [f'column "{self.labels[column]}"']
        return InputError(f"{', '.join(place)}: {cause}")

    def has(self, words: Sequence[str]) -> bool:
        return any(key in words for key in self.keys)

    def find(self, role: str, words: Sequence[str], chosen: str | None = None) -> int | None:
        """Return the column that the user chose, or else the one whose header is among the words, if any."""
        if chosen is None:
            matches = [index for index, key in enumerate(self.keys) if key in words and index not in self._used]
        else:
            matches = [index for index, label in enumerate(self.labels) if label == chosen]
            matches = matches or [index for index, key in enumerate(self.keys) if key == key_of(chosen)]
            if not matches:
                raise self.error(f'there is no column "{chosen}" for the {role}; there are {self._listed()}')
        if len(matches) > 1:
            raise self.error(f"{self._listed(matches)} could each be the {role}; rename or remove all but one")
        return self.use(matches[0], role) if matches else None

    def require(self, role: str, words: Sequence[str], chosen: str | None = None) -> int:
        if (column := self.find(role, words, chosen)) is None:
            raise self.error(f'no column gives the {role}; call it "{words[0]}". There are {self._listed()}')
        return column

    def use(self, column: int, role: str) -> int:
        self._used[column] = role
        return column

    def cells(self, column: int) -> list[Any]:
        return [row[column] for row in self.rows]

    def texts(self, column: int) -> list[str]:
        return [text_of(row[column]) for row in self.rows]

    def filled_texts(self, column: int) -> list[str]:
        if "" in (texts := self.texts(column)):
            raise self.error("is empty", texts.index(""), column)
        return texts

    def drop(self, row: int) -> None:
        del self.rows[row], self._row_numbers[row]

    def move_first(self, row: int) -> None:
        self.rows.insert(0, self.rows.pop(row))
        self._row_numbers.insert(0, self._row_numbers.pop(row))

    def numbers(
        self,
        column: int,
        least: float = 0,
        most: float = LARGEST,
        blank: float | None = None,
        what: str = "",
        whole: bool = False,
    ) -> NDArray[np.float64]:
        """Return a column's numbers. An empty cell is an error unless `blank` stands in for it."""
        cells = self.cells(column)
        values = self._plain_numbers(cells)
        if values is None:
            values = np.array(self._dressed_numbers(cells, column, blank is not None, grouped=most >= 1000), np.float64)
        wrong = (values < least) | (values > most) | (whole & (values > np.floor(values)))
        if wrong.any():
            row = int(wrong.argmax())
            wanted = what or f"a {'whole ' if whole else ''}number from {least:g} to {most:g}"
            cause = "is negative" if least == 0 and values[row] < 0 else f"is not {wanted}"
            raise self.error(f"{text_of(cells[row])} {cause}", row, column)
        return values if blank is None else np.where(np.isnan(values), blank, values)

    def _plain_numbers(self, cells: list[Any]) -> NDArray[np.float64] | None:
        """Read the common case at NumPy's speed."""
        with contextlib.suppress(TypeError, ValueError):
            if self._likely_mark == "." and _PLAIN_NUMBERS.fullmatch("".join(cells)):
                return np.array(cells, np.float64)
        return None

    def _dressed_numbers(self, cells: list[Any], column: int, may_be_blank: bool, grouped: bool) -> list[float]:
        shown = {self._grid.decimal} if self._grid.decimal else marks_shown(cells)
        values = []
        for row, cell in enumerate(cells):
            options = readings(cell)
            if cell == "" and may_be_blank:
                values.append(math.nan)
            elif not options:
                raise self.error(
                    "is empty, and needs a number" if cell == "" else f'"{cell}" is not a number', row, column
                )
            elif self._grid.decimal and self._grid.decimal not in options:
                raise self.error(f'"{cell}" is not a number with the decimal mark "{self._grid.decimal}"', row, column)
            elif len(set(options.values())) == 1 or not grouped:
                values.append(min(options.values(), key=abs))
            else:
                mark = next(iter(shown)) if len(shown) == 1 else None if shown else self._mark_for(cell)
                if mark is None:
                    cause = f'"{cell}" could be {options["."]:g} or {options[","]:g}; give --decimal point or --decimal comma'
                    raise self.error(cause, row, column)
                values.append(options[mark])
        return values

    def _mark_for(self, cell: str) -> str | None:
        """Settle a number like 1,234 whose column does not: by the other columns, or if it is the plain spelling."""
        return self._likely_mark if self._marks_shown or "," not in cell else None

    @cached_property
    def _marks_shown(self) -> set[str]:
        return marks_shown(itertools.islice(itertools.chain.from_iterable(self.rows), 10 * SAMPLE_ROWS))

    @cached_property
    def _likely_mark(self) -> str | None:
        if self._grid.decimal or len(self._marks_shown) == 1:
            return self._grid.decimal or next(iter(self._marks_shown))
        # Semicolons are what spreadsheets write where the comma is the decimal mark.
        return None if self._marks_shown or self._grid.delimiter == ";" else "."

    def places(self, required: bool = True, gaps: bool = False) -> Places | None:
        """Return the `lat, lon` columns, or else `x, y`. With `gaps`, a row may leave both empty, which gives NaN."""
        geographic, blank = self.has(LATITUDE) or self.has(LONGITUDE), math.nan if gaps else None
        if geographic:
            up = self.numbers(self.require("latitude", LATITUDE), -90, 90, blank, "a latitude (-90 to 90)")
            across = self.numbers(self.require("longitude", LONGITUDE), -180, 360, blank, "a longitude (-180 to 360)")
        elif self.has(X) or self.has(Y):
            across, up = (self.numbers(self.require(*axis), -LARGEST, blank=blank) for axis in (("x", X), ("y", Y)))
        if geographic or self.has(X):
            if (halves := np.isnan(across) != np.isnan(up)).any():
                raise self.error("has only one of its two coordinates", int(halves.argmax()))
            return Places(np.column_stack([across, up]), geographic)
        if required:
            raise self.error(f'needs the columns "lat" and "lon", or "x" and "y". There are {self._listed()}')
        return None

    def names(self, own_words: Sequence[str] = (), chosen: str | None = None) -> tuple[str, ...] | None:
        """Return the rows' names, from the column that looks most like them. Call it after the other columns."""
        column = self.name_column(own_words, chosen)
        return None if column is None else tuple(self.texts(column))

    def name_column(self, own_words: Sequence[str] = (), chosen: str | None = None) -> int | None:
        if chosen is not None:
            return self.require("name", NAME, chosen)
        free = {key: index for index, key in reversed(list(enumerate(self.keys))) if index not in self._used}
        ranked = [f"{word}name" for word in own_words] + ["name", *own_words, *NAME]
        ranked += [key for ending in ("name", "city") for key in self.keys if key.endswith(ending)]
        ranked += [word + ending for word in (*own_words, "") for ending in IDENTIFIER]
        ranked += [key for key in self.keys[:1] if key in free and not self._is_numeric(free[key])]
        return next((self.use(free[key], "name") for key in ranked if key in free), None)

    def free_columns(self) -> list[int]:
        """Return the columns that have a header and no role yet."""
        return [index for index, label in enumerate(self.labels) if label and index not in self._used]

    def numeric_columns(self) -> list[int]:
        return list(filter(self._is_numeric, self.free_columns()))

    def _is_numeric(self, column: int) -> bool:
        filled = [row[column] for row in self.rows[:SAMPLE_ROWS] if row[column] != ""]
        return 2 * sum(bool(readings(cell)) for cell in filled) > len(filled)

    def note(self) -> str:
        """Say which columns were used, and which were not."""
        roles: dict[str, list[int]] = {}
        for column, role in sorted(self._used.items()):
            roles.setdefault(role, []).append(column)
        used = ", ".join(f"{self._listed(columns)} as {role}" for role, columns in roles.items())
        unused = [self._listed(columns)] if (columns := self.free_columns()) else []
        unused += [] if self._totals_row is None else [f"the totals in row {self._totals_row}"]
        return f"{self.origin}: used {used or 'no column'}" + (f"; not used: {', '.join(unused)}." if unused else ".")

    def _listed(self, columns: Iterable[int] | None = None) -> str:
        labels = [f'"{self.labels[index][:40]}"' for index in columns or range(len(self.labels)) if self.labels[index]]
        return ", ".join(labels[:20]) + (f" and {len(labels) - 20} more" if len(labels) > 20 else "")
