"""The labelled cells of one table, with errors and warnings that name their place."""

import itertools
from collections.abc import Iterable
from functools import cached_property
from typing import Any

from agileopt.base.wording import counted
from agileopt.errors import InputError
from agileopt.files.sources.context import Context
from agileopt.files.sources.grids import SAMPLE_ROWS, Grid
from agileopt.files.table.layout import HEADING, Layout, rows_to_skip
from agileopt.files.text.headers import text_of, words_of
from agileopt.files.text.numbers import marks_shown

MOST_LISTED = 20
_COORDINATE_WORDS = {"latitude", "longitude", "x", "y", "coordinate"}


class Sheet:
    def __init__(self, grid: Grid, layout: Layout, context: Context) -> None:
        self.origin, self.grid, self.context, self.labels = grid.origin, grid, context, layout.labels
        rows, numbers = grid.rows[layout.first_row :], grid.row_numbers[layout.first_row :]
        skipped = rows_to_skip(self.labels, rows)
        self.left_out = [f"{what} in row {numbers[index]}" for index, what in sorted(skipped.items())]
        self.rows = [row for index, row in enumerate(rows) if index not in skipped]
        self.row_numbers = [number for index, number in enumerate(numbers) if index not in skipped]
        self._require_even_rows()
        if headings := [text_of(max(rows[at], key=bool)) for at, what in skipped.items() if what == HEADING]:
            self.warn(f"rows with nothing but a name were taken for headings: {', '.join(headings[:MOST_LISTED])}")

    def __len__(self) -> int:
        return len(self.rows)

    def __bool__(self) -> bool:
        return True

    def _require_even_rows(self) -> None:
        width = max((index for index, label in enumerate(self.labels) if label), default=0) + 1
        for index, row in enumerate(self.rows):
            if len(row) == len(self.labels):
                continue
            if len(row) < width or any(cell != "" for cell in row[len(self.labels) :]):
                lack = (
                    "the file may be cut short" if index == len(self.rows) - 1 else "an empty cell needs its separator"
                )
                cause = lack if len(row) < width else "put a value with the separator in quotes"
                cells = counted(len(row), "cell")
                raise self.error(f"has {cells}, and the header has {width}; {cause}", index)
            row += [""] * (len(self.labels) - len(row))

    def place(self, row: int | None = None, column: int | None = None) -> str:
        parts = [self.origin]
        parts += [] if row is None else [f"row {self.row_numbers[row]}"]
        parts += [] if column is None else [f'column "{self.labels[column]}"']
        return ", ".join(parts)

    def error(self, cause: str, row: int | None = None, column: int | None = None) -> InputError:
        return InputError(f"{self.place(row, column)}: {cause}")

    def warn(self, cause: str, row: int | None = None, column: int | None = None) -> None:
        self.context.warnings.append(f"{self.place(row, column)}: {cause}.")

    def cells(self, column: int) -> list[Any]:
        return [row[column] for row in self.rows]

    def sample(self, column: int) -> list[Any]:
        """Return the first cells of a column that are not empty."""
        filled = (row[column] for row in self.rows if row[column] != "")
        return list(itertools.islice(filled, SAMPLE_ROWS // 4))

    def texts(self, column: int) -> list[str]:
        return [text_of(row[column]) for row in self.rows]

    def filled_texts(self, column: int) -> list[str]:
        if "" in (texts := self.texts(column)):
            raise self.error("is empty", texts.index(""), column)
        return texts

    def drop(self, row: int) -> None:
        del self.rows[row], self.row_numbers[row]

    def move_first(self, row: int) -> None:
        self.rows.insert(0, self.rows.pop(row))
        self.row_numbers.insert(0, self.row_numbers.pop(row))

    def listed(self, columns: Iterable[int] | None = None) -> str:
        labels = [f'"{self.labels[index][:40]}"' for index in columns or range(len(self.labels)) if self.labels[index]]
        more = len(labels) - MOST_LISTED
        return ", ".join(labels[:MOST_LISTED]) + (f" and {more} more" if more > 0 else "")

    def is_coordinate(self, column: int) -> bool:
        return not _COORDINATE_WORDS.isdisjoint(words_of(self.labels[column]))

    @cached_property
    def marks_shown(self) -> set[str]:
        return marks_shown(itertools.islice(itertools.chain.from_iterable(self.rows), 10 * SAMPLE_ROWS))

    @cached_property
    def marks_beside_coordinates(self) -> set[str]:
        columns = [column for column in range(min(100, len(self.labels))) if not self.is_coordinate(column)]
        return marks_shown(row[column] for row in self.rows[:SAMPLE_ROWS] for column in columns)

    @cached_property
    def likely_mark(self) -> str | None:
        """The decimal mark of numbers that could have either."""
        if self.grid.decimal or len(self.marks_shown) == 1:
            return self.grid.decimal or next(iter(self.marks_shown))
        if len(self.marks_shown) == 2 and len(self.marks_beside_coordinates) == 1:
            return next(iter(self.marks_beside_coordinates))
        # Semicolons are what spreadsheets write where the comma is the decimal mark.
        return None if self.marks_shown or self.grid.delimiter == ";" else "."
