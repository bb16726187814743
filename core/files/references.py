"""Tables that belong together: which sheet plays which role, and names in one that point into another."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from agileopt.files.grids import Grid
from agileopt.files.source import Source
from agileopt.files.tables import Table, key_of, name_key, text_of

NO_LINK = {"-", "–", "x", "n/a", "null", "none", "never", "inf", "infinity", "∞"}
_SHARED = -1


def grids_by_role(source: Source, roles: Mapping[str, Sequence[str]], files: Mapping[str, Any]) -> dict[str, Grid]:
    """Match sheets to roles by name, and add the files that options name. A lone table takes the first free role."""
    found: dict[str, Grid] = {}
    for role, given in files.items():
        if given is not None:
            other = source.another(given)
            grids = other.grids()
            named = [grid for grid in grids if key_of(grid.name) in roles[role]] if len(grids) > 1 else grids
            if len(named) != 1:
                raise other.error(f'has several sheets; call one of them "{role}"')
            found[role] = named[0]
    grids, spare = source.grids(), []
    for grid in grids:
        role = next((role for role, names in roles.items() if key_of(grid.name) in names), "")
        if len(grids) == 1 or not role or files.get(role) is not None:
            spare.append(grid)
        elif role in found:
            raise source.error(f'both "{found[role].name}" and "{grid.name}" could hold the {role}; rename one')
        else:
            found[role] = grid
    if len(spare) == len(grids):
        # A cover sheet or a page of notes has no two rows of two cells.
        tables = [
            grid for grid in spare if sum(sum(cell != "" for cell in row) > 1 for row in grid.rows[:50]) > 1
        ] or spare
        free = [role for role in roles if role not in found]
        if len(tables) > 1 or not free:
            given = ", ".join(f'"{grid.name}"' for grid in tables)
            raise source.error(f"cannot tell the roles of {given}; name the sheets or files {', '.join(roles)}")
        found[free[0]] = tables[0]
        spare.remove(tables[0])
    source.notes += [f"{grid.origin} was not used." for grid in spare]
    return found


class Directory:
    """Looks rows up by name. Two rows may share a name until something refers to it."""

    def __init__(self, names: Sequence[str], what: str) -> None:
        self._what = what
        self._exact: dict[str, int] = {}
        self._loose: dict[str, int] = {}
        for index, name in enumerate(names):
            for entries, key in (self._exact, name), (self._loose, name_key(name)):
                entries[key] = _SHARED if key in entries else index

    def get(self, name: str) -> int | None:
        index = self._exact.get(name, self._loose.get(name_key(name), _SHARED))
        return None if index == _SHARED else index

    def find(self, name: str, table: Table, row: int | None = None, column: int | None = None) -> int:
        if (index := self.get(name)) is None:
            cause = f'more than one {self._what} is called "{name}"' if name_key(name) in self._loose else None
            raise table.error(cause or f'there is no {self._what} "{name}"', row, column)
        return index

    def column(self, table: Table, column: int) -> NDArray[np.intp]:
        return np.array([self.find(name, table, row, column) for row, name in enumerate(table.texts(column))], np.intp)


def relocated(
    indices: Sequence[int], old_names: Sequence[str] | None, names: Sequence[str] | None, count: int
) -> list[int | None]:
    """Return where the rows of an earlier solution are now, or None for those that are gone. Names follow a moved row."""
    if not (names and old_names and len(old_names) == len(indices)):
        return [index if 0 <= index < count else None for index in indices]
    directory = Directory(names, "row")
    return [
        index if 0 <= index < count and names[index] == name else directory.get(name)
        for index, name in zip(indices, old_names, strict=True)
    ]


def read_settings(source: Source, grid: Grid | None, known: Sequence[str]) -> dict[str, Any]:
    """Return the numbers in a table of names and values, and those that stand beside data frames in a dict."""
    settings = source.settings(*known)
    if grid is None:
        return settings
    names = {key_of(name): name for name in known}
    if key_of(grid.rows[0][0]) in names and key_of(grid.rows[0][-1]) not in names:
        grid.rows.insert(0, ["setting", "value"])
        grid.row_numbers.insert(0, 0)
    table = Table(grid, ["setting", "name", "value", *known])
    if table.has(list(names)):  # one row, with a column for each setting
        pairs = [(label, table.numbers(column).tolist()) for column, label in enumerate(table.labels) if label]
    else:
        if len(columns := table.free_columns()) < 2:
            raise table.error('needs two columns, "setting" and "value"')
        value = next((column for column in columns if table.keys[column] == "value"), columns[1])
        labels = table.texts(next(column for column in columns if column != value))
        pairs = [(label, [number]) for label, number in zip(labels, table.numbers(value).tolist(), strict=True)]
    for label, values in pairs:
        if key_of(label) not in names or len(values) != 1:
            raise table.error(f'"{label}" must be one of {", ".join(known)}, with one value')
        settings[names[key_of(label)]] = int(values[0]) if values[0].is_integer() else values[0]
    return settings


def blank_gaps(table: Table, columns: Sequence[int]) -> None:
    """Empty the cells that say there is no such link."""
    for row in table.rows:
        for column in columns:
            if text_of(row[column]).casefold() in NO_LINK:
                row[column] = ""


class LabelledMatrix:
    """A table whose first column names its rows and whose header names its columns."""

    def __init__(self, grid: Grid, column_names: Sequence[str] = ()) -> None:
        self.table = table = Table(grid, column_names)
        # A table need not start in a sheet's first column.
        self._first = next((index for index in range(len(table.labels)) if any(table.texts(index))), 0)
        self._columns = table.without_total([index for index in table.free_columns() if index > self._first])
        self.row_names = table.texts(self._first)
        self.column_names = [table.labels[index] for index in self._columns]

    def values(
        self, rows: Sequence[str] | None, columns: Sequence[str] | None, what: tuple[str, str]
    ) -> NDArray[np.float64]:
        """Return the numbers in the order of the given names, with infinity where a cell is empty or says "no link"."""
        table = self.table
        blank_gaps(table, self._columns)
        values = np.column_stack(
            [table.numbers(index, blank=np.inf) for index in self._columns] or [np.empty((len(table), 0))]
        )
        return values[
            np.ix_(
                self._order(self.row_names, rows, what[0], "row"),
                self._order(self.column_names, columns, what[1], "column"),
            )
        ]

    def between(self, names: Sequence[str]) -> NDArray[np.float64]:
        """Return the square matrix from each of some places to each. The table may know more places."""
        rows, columns = (
            [directory.find(name, self.table) for name in names]
            for directory in (Directory(self.row_names, "row for"), Directory(self.column_names, "column for"))
        )
        values = self.values(None, None, ("", ""))[np.ix_(rows, columns)]
        values[np.equal.outer(rows, rows)] = 0
        return values

    def _order(self, labels: Sequence[str], names: Sequence[str] | None, what: str, line: str) -> list[int]:
        if names is None:
            return list(range(len(labels)))
        directory, places = Directory(names, what), [-1] * len(names)
        for place, label in enumerate(labels):
            index = directory.find(label, self.table, place if line == "row" else None)
            if places[index] >= 0:
                raise self.table.error(f'the {what} "{label}" has two {line}s')
            places[index] = place
        if -1 in places:
            raise self.table.error(f'the {what} "{names[places.index(-1)]}" has no {line}')
        return places
