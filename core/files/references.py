"""Tables that belong together: which sheet plays which role, and names in one that point into another."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from agileopt.files.grids import Grid
from agileopt.files.source import Source
from agileopt.files.tables import Table, key_of, name_key, text_of

NO_LINK = {"-", "–", "x", "null", "none", "never", "inf", "infinity", "∞"}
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


class LabelledMatrix:
    """A table whose first column names its rows and whose header names its columns."""

    def __init__(self, grid: Grid, column_names: Sequence[str] = ()) -> None:
        self.table = table = Table(grid, column_names)
        # A table need not start in a sheet's first column.
        self._first = next((index for index in range(len(table.labels)) if any(table.texts(index))), 0)
        self._columns = [index for index in range(self._first + 1, len(table.labels)) if table.labels[index]]
        self.row_names = table.texts(self._first)
        self.column_names = [table.labels[index] for index in self._columns]

    def values(
        self, rows: Sequence[str] | None, columns: Sequence[str] | None, what: tuple[str, str]
    ) -> NDArray[np.float64]:
        """Return the numbers in the order of the given names, with infinity where a cell is empty or says "no link"."""
        table = self.table
        for row in table.rows:
            row[self._first + 1 :] = [
                "" if text_of(cell).casefold() in NO_LINK else cell for cell in row[self._first + 1 :]
            ]
        values = np.column_stack(
            [table.numbers(index, blank=np.inf) for index in self._columns] or [np.empty((len(table), 0))]
        )
        return values[
            np.ix_(
                self._order(self.row_names, rows, what[0], "row"),
                self._order(self.column_names, columns, what[1], "column"),
            )
        ]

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
