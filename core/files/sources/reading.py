"""How an input was understood: one value, which the summary, `inspect`, the page and `--column` all share."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from agileopt.base.wording import counted
from agileopt.errors import InputError
from agileopt.roads import Network

IGNORE = "ignore"  # as a role: leave this column or table out, without a warning
Choices = Mapping[str, str | Sequence[str]] | Sequence[str] | str | None


@dataclass(frozen=True)
class ColumnReading:
    """How one column was read.

    Attributes:
        header: Its header, as the file has it.
        role: What it was taken for, as `column` names it; None if it was not used.
        unit: Its unit, as the file has it; "" if the file does not say.
        values: Its first few cells, as the file has them.
    """

    header: str
    role: str | None
    unit: str
    values: tuple[str, ...]


@dataclass(frozen=True)
class TableReading:
    """How one file, sheet or data frame was read.

    Attributes:
        origin: Where the table is, as messages name it.
        name: Its name, as the option `table` takes it.
        role: What it was taken for; None if it was not used.
        rows: How many rows of data it has.
        columns: How each of its columns was read.
        roles: The roles that its columns could be given.
    """

    origin: str
    name: str
    role: str | None
    rows: int
    columns: tuple[ColumnReading, ...]
    roles: tuple[str, ...] = ()


@dataclass(frozen=True)
class Reading:
    """How an input was understood. `inspect` returns it.

    Attributes:
        tables: How each table was read. JSON and benchmark files have none.
        units: The units of the instance's figures, by quantity, where they are known.
        warnings: Whatever may make a plan wrong, such as a column that looks like a rule and was not used.
        notes: Which columns were used, and which defaults applied.
        error: Why `read` would refuse the input, or None.
    """

    tables: tuple[TableReading, ...]
    units: Mapping[str, str]
    warnings: tuple[str, ...]
    notes: tuple[str, ...]
    error: str | None = None

    def text(self) -> str:
        """Return what `agileopt inspect` prints."""
        lines = [f"Warning: {warning}" for warning in self.warnings]
        for table in self.tables:
            rows = counted(table.rows, "row")
            lines += ["", f"{table.origin}: {table.role or 'not used'}, {rows}"]
            cells = [("Column", "Read as", "Unit", "First values")] if table.columns else []
            cells += [(one.header, one.role or "not used", one.unit, " | ".join(one.values)) for one in table.columns]
            widths = [max((len(row[index]) for row in cells), default=0) for index in range(3)]
            lines += [f"  {'  '.join(map(str.ljust, row, widths))}  {row[3]}".rstrip() for row in cells]
        if self.units:
            lines += ["", "Units: " + ", ".join(f"{quantity} in {unit}" for quantity, unit in self.units.items())]
        return "\n".join([*lines, "", *self.notes]).strip("\n")


class FoundAddress(NamedTuple):
    table: str
    row: int
    address: str
    lat: float
    lon: float
    match: str
    doubt: str


@dataclass(frozen=True, eq=False, kw_only=True)
class ReadInstance:
    """A base for an instance's frozen dataclass, which `read` fills so that results tell how the input was read.

    Attributes:
        notes: Remarks on the input, from `Source.notes`.
        warnings: Whatever may make a plan wrong, from `Source.warnings`.
        units: The units of its figures, by quantity, where they are known.
        roads: The roads that its matrices come from, if any.
    """

    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    units: Mapping[str, str] = field(default_factory=dict)
    roads: Network | None = None
    _addresses: tuple[FoundAddress, ...] = ()  # that were geocoded, for the workbook


def parse_choices(given: Choices, option: str) -> list[tuple[str, str]]:
    """Return pairs of role and name, from a dict or from texts like "demand=Boxes"."""
    entries: list[Any] = [given] if isinstance(given, str) else list(given or ())
    if isinstance(given, Mapping):
        entries = [
            f"{role}={name or ''}"
            for role, names in given.items()
            for name in (names if isinstance(names, list | tuple) else [names])
        ]
    pairs = []
    for entry in entries:
        role, equals, name = str(entry).partition("=")
        if not equals:
            raise InputError(f'--{option} takes ROLE=NAME, not "{entry}"')
        pairs.append((role.strip().casefold().replace("-", "_").replace(" ", "_"), name.strip()))
    return pairs
