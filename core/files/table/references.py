"""Names in one table that point into another."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from agileopt.files.table.sheet import Sheet
from agileopt.files.text.headers import name_key

_SHARED = -1


class Directory:
    """Looks rows up by name, or else by another column, such as an id. Rows may share a name until it is referred to."""

    def __init__(self, names: Sequence[str], what: str, aliases: Sequence[Sequence[str]] = ()) -> None:
        self.names, self.what, self.aliases = names, what, aliases
        self._exact: dict[str, int] = {}
        self._loose: dict[str, int] = {}
        for index, name in enumerate(names):
            for entries, key in (self._exact, name), (self._loose, name_key(name)):
                entries[key] = _SHARED if key in entries else index
        for column in aliases:
            self._loose = Directory(column, what)._loose | self._loose

    def __len__(self) -> int:
        return len(self.names)

    def knows(self, name: str) -> bool:
        return bool(name) and name_key(name) in self._loose

    def get(self, name: str) -> int | None:
        index = self._exact.get(name, self._loose.get(name_key(name), _SHARED))
        return None if index == _SHARED else index

    def find(self, name: str, table: Sheet, row: int | None = None, column: int | None = None) -> int:
        if (index := self.get(name)) is None:
            cause = f'more than one {self.what} is called "{name}"' if self.knows(name) else None
            raise table.error(cause or f'there is no {self.what} "{name}"', row, column)
        return index

    def column(self, table: Sheet, column: int) -> NDArray[np.intp]:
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
