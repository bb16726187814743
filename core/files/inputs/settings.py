"""A table of settings, as rows of name and value or as one row under their names."""

import math
from dataclasses import replace
from typing import Any

from agileopt.files.columns import times
from agileopt.files.sources.context import Context
from agileopt.files.sources.grids import Grid
from agileopt.files.table.layout import Layout
from agileopt.files.table.roles import DOUBTFUL, TableRole, fits
from agileopt.files.table.tables import Table
from agileopt.files.text import clock, units
from agileopt.files.text.headers import english_key, is_misspelt, text_of
from agileopt.files.text.numbers import readings

_NAME_KEYS = {"setting", "settings", "name", "parameter", "key", "rule", "option", "item", "description"}
_VALUE_KEYS, _UNIT_KEYS = {"value", "values", "amount"}, {"unit", "units", "uom"}


def settings_table(grid: Grid, role: TableRole, context: Context) -> Table:
    """Return the settings as a table of one row, with a column for each."""

    def known(cells: list[Any]) -> int:
        labels = [text_of(cell) for cell in cells if isinstance(cell, str)]
        return sum(any(role.match(label, one).score >= DOUBTFUL for one in role.columns) for label in labels)

    wide = [index for index, row in enumerate(grid.rows) if sum(cell != "" for cell in row) > 1]
    for index, row in enumerate(grid.rows[:-1]):
        is_header = not any(
            text_of(cell)[:1].isdigit() or readings(cell) for cell in row
        ) and not _VALUE_KEYS.intersection(map(english_key, map(text_of, row)))
        if is_header and known(row) >= (2 if wide else 1) and not known(grid.rows[index + 1]):
            table = Table(grid, role, context)
            if len(table) != 1:
                raise table.error("needs one value for each setting")
            return table
    if not wide:
        raise grid.error('needs two columns, "setting" and "value"')
    top, keys = wide[0], [english_key(text_of(cell)) for cell in grid.rows[wide[0]]]
    filled = [place for place, cell in enumerate(grid.rows[top]) if cell != ""]
    value = next((place for place in filled if keys[place] in _VALUE_KEYS), None)
    has_header = value is not None or (keys[filled[0]] in _NAME_KEYS and not readings(grid.rows[top][filled[1]]))
    unit = next((place for place in filled if has_header and keys[place] in _UNIT_KEYS), None)
    name = next(place for place in filled if place != value)
    value = filled[1] if value is None else value
    labels, values = [], []
    for number, row in zip(grid.row_numbers[top + has_header :], grid.rows[top + has_header :], strict=True):
        row = row + [""] * (max(filled) + 2 - len(row))
        stated = text_of(row[value + 1 if unit is None else unit])
        if row[name] != "" and row[value] != "":
            labels.append(text_of(row[name]) + (f" ({stated})" if units.is_unit(stated) else ""))
            values.append(row[value])
        elif row[value] != "":
            context.warnings.append(
                f'{grid.origin}, row {number}: the value "{text_of(row[value])}" has no name, and is not used.'
            )
    turned = replace(grid, rows=[labels or [""], values or [""]], row_numbers=[grid.row_numbers[top]] * 2)
    return _Settings(turned, role, context, Layout(turned.rows[0], 1))


class _Settings(Table):
    def place(self, row: int | None = None, column: int | None = None) -> str:
        return self.origin if column is None else f'{self.origin}, setting "{self.labels[column]}"'


def read_settings(table: Table | None, skipped: tuple[str, ...] = ()) -> dict[str, Any]:
    """Return each setting by the name of its role. The caller reads the `skipped` ones. An unknown figure is an error."""
    settings: dict[str, Any] = {}
    if table is None or not len(table):
        return settings
    # A setting holds for everything, so a near miss is not guessed at.
    _refuse_unknown(table, [at for at in table.free_columns() if is_misspelt(table.labels[at], table.role.vocabulary)])
    for role in table.role.columns:
        if (column := table.column(role.name)) is None or role.name in skipped:
            continue
        cell = table.rows[0][column]
        value: Any
        if role.kind == "flag":
            value = table.flags(column)[0]
        elif role.kind == "text":
            value = text_of(cell)
        elif role.kind == "span":
            value = times.read_spans(table, column)[0]
        else:
            value = float(table.numbers(column, -180 * (role.kind == "angle"), blank=math.nan)[0])
        if value == value:
            settings[role.name] = int(value) if isinstance(value, float) and value.is_integer() else value
    _refuse_unknown(table, table.free_columns())
    return settings


def kilometres_in_rate(table: Table | None, name: str) -> float:
    """Return the length that a setting such as "cost per mile" is for, which is 1 if it names none."""
    if table is None or (column := table.column(name)) is None:
        return 1.0
    unit = units.unit_of(table.header(column).per, "distance")
    return unit.size if unit else 1.0


def _refuse_unknown(table: Table, columns: list[int]) -> None:
    for column in columns:
        cells = table.sample(column)
        if cells and (fits(cells, "number") or clock.minutes_of(cells[0]) is not None):
            names = ", ".join(role.name for role in table.role.columns)
            advice = "--column ignore=NAME leaves it out"
            raise table.error(f'"{table.labels[column]}" must be one of {names}, with one value; {advice}')
