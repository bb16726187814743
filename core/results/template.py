"""A workbook to fill in: a problem's example tables, and a sheet that lists all else that its reader takes."""

from collections.abc import Iterator, Sequence

from agileopt.files.table.roles import Role, TableRole
from agileopt.problem import Problem
from agileopt.report.model import Sheet
from agileopt.report.spreadsheets import as_workbook

MOST_OTHER_NAMES = 4
_CELLS = {
    "number": "a number",
    "text": "text",
    "word": "text",
    "angle": "degrees, such as 52.37",
    "point": "two numbers, such as 52.37, 4.89",
    "span": "minutes, or a length such as 1:30",
    "moment": "a time, such as 9:30",
    "window": "two times, such as 9:00-12:00",
    "date": "a date, such as 2026-03-01",
    "flag": "yes or no",
    "state": "yes or no, or a word such as open",
    "name": "a name from another sheet",
    "letters": "a word",
}


def template_workbook(problem: Problem) -> bytes:
    columns = ["Sheet", "Column or setting", "Meaning", "Cells hold", "Also called"]
    advice = [
        "Replace the example rows with your own.",
        "A unit goes in brackets after a header, such as (kg).",
        "The sheets and columns that can be read are below.",
        f"To see how yours are read: agileopt inspect {problem.name} FILE",
    ]
    rows = [*([None, None, line, None, None] for line in advice), *_help_rows(problem.table_roles)]
    return as_workbook([*problem.template(), Sheet("Help", columns, rows)])


def _help_rows(tables: Sequence[TableRole]) -> Iterator[list[str | None]]:
    for table in tables:
        title = table.name.capitalize()
        cells = "a matrix, with names above and to the left" if table.is_matrix else None
        yield [None] * 5
        yield [title, None, table.about, cells, _other_names(table.names, title)]
        for role in table.columns:
            header = _header(role)
            yield [title, header, role.about, _CELLS.get(role.kind), _other_names(role.names, header)]


def _header(role: Role) -> str:
    names, own = [name.strip() for name in role.names.split(",")], role.name.replace("_", " ")
    return (own if own in names else names[0]).capitalize()


def _other_names(names: str, shown: str) -> str | None:
    others = [name for name in map(str.strip, names.split(",")) if name != shown.casefold()]
    return ", ".join(others[:MOST_OTHER_NAMES]) or None
