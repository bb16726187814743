"""The roles that a user chose for tables and columns, kept for the next export of the same kind."""

from collections.abc import Sequence
from typing import Any

import msgspec

from agileopt.files.sources.documents import FORMAT, Strict
from agileopt.files.sources.grids import Grid
from agileopt.files.sources.source import Source
from agileopt.files.table.layout import HEADER_SEARCH_ROWS
from agileopt.files.text.headers import key_of, text_of

MOST_HEADERS = 60


class ChosenTable(Strict):
    role: str
    name: str
    headers: tuple[str, ...] = ()  # by which it is known under another name


class RoleMapping(Strict, kw_only=True):
    tables: tuple[ChosenTable, ...] = ()
    columns: tuple[tuple[str, str], ...] = ()  # a role, and a header
    decimal: str | None = None

    def to_json(self, problem: str) -> bytes:
        document: dict[str, Any] = {"format": FORMAT, "problem": problem, **msgspec.to_builtins(self)}
        return msgspec.json.format(msgspec.json.encode(document)) + b"\n"

    def tables_among(self, grids: Sequence[Grid]) -> list[tuple[str, str]]:
        """Return each role with the name that its table has now. A table to ignore may have gone."""
        found: list[tuple[str, str]] = []
        for role, name, headers in map(msgspec.structs.astuple, self.tables):
            now = [grid.name for grid in grids if grid.name == name]
            now = now or [grid.name for grid in grids if headers and set(headers) == set(headers_of(grid))]
            found += [(role, one) for one in now] if role == "ignore" else [(role, now[0] if len(now) == 1 else name)]
        return found


def headers_of(grid: Grid) -> tuple[str, ...]:
    """Return the first of a table's top rows that has the most cells."""
    rows = ([text_of(cell) for cell in row[:MOST_HEADERS] if cell != ""] for row in grid.rows[:HEADER_SEARCH_ROWS])
    return max(map(tuple, rows), key=len, default=())


def mapping_of(
    grids: Sequence[Grid], tables: Sequence[tuple[str, str]], columns: Sequence[tuple[str, str]], decimal: str | None
) -> RoleMapping:
    headers = {key_of(name): headers_of(grid) for grid in grids for name in (grid.origin.rpartition("/")[2], grid.name)}
    chosen = tuple(ChosenTable(role, name, headers.get(key_of(name), ())) for role, name in tables)
    return RoleMapping(tables=chosen, columns=tuple(dict.fromkeys(columns)), decimal=decimal)


def apply_mapping(mapping: RoleMapping, source: Source) -> None:
    """A choice that the source has already, for the same role or the same name, goes first."""
    context = source.context
    tables = mapping.tables_among(source.grids(hidden=True)) if mapping.tables else []
    for own, saved in (context.tables, tables), (context.columns, mapping.columns):
        roles, names = {role for role, _ in own} - {"ignore"}, {name for _, name in own}
        own += [(role, name) for role, name in saved if role not in roles and name not in names]
    # A column that was left out need not be there again.
    context.honoured.update(choice for choice in mapping.columns if choice[0].endswith("ignore"))
