"""How an input was understood: one value, which the summary, `inspect`, the page and `--column` all share."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from agileopt.errors import InputError
from agileopt.roads import Network

IGNORE = "ignore"  # as a role: leave this column or table out, without a warning
Choices = Mapping[str, str | Sequence[str]] | Sequence[str] | str | None


@dataclass(frozen=True)
class ColumnReading:
    header: str
    role: str | None  # None: not used
    unit: str  # as the file has it; "" if it does not say
    values: tuple[str, ...]  # the first few, as the file has them


@dataclass(frozen=True)
class TableReading:
    origin: str
    name: str  # as --table takes it
    role: str | None  # None: not used
    rows: int
    columns: tuple[ColumnReading, ...]
    roles: tuple[str, ...] = ()  # that its columns could be given


@dataclass(frozen=True)
class Reading:
    """What `agileopt.inspect` returns."""

    tables: tuple[TableReading, ...]
    units: Mapping[str, str]  # of the instance's figures, by quantity, where they are known
    warnings: tuple[str, ...]
    notes: tuple[str, ...]
    error: str | None = None  # why the input is refused

    def text(self) -> str:
        """Return what the command line prints."""
        lines = [f"Warning: {warning}" for warning in self.warnings]
        for table in self.tables:
            rows = f"{table.rows:,} row{'s' * (table.rows != 1)}"
            lines += ["", f"{table.origin}: {table.role or 'not used'}, {rows}"]
            cells = [("Column", "Read as", "Unit", "First values")] * bool(table.columns)
            cells += [(one.header, one.role or "not used", one.unit, " | ".join(one.values)) for one in table.columns]
            widths = [max((len(row[index]) for row in cells), default=0) for index in range(3)]
            lines += [f"  {'  '.join(map(str.ljust, row, widths))}  {row[3]}".rstrip() for row in cells]
        if self.units:
            lines += ["", "Units: " + ", ".join(f"{quantity} in {unit}" for quantity, unit in self.units.items())]
        return "\n".join([*lines, "", *self.notes]).strip("\n")


@dataclass(frozen=True, eq=False, kw_only=True)
class ReadInstance:
    """What every built-in instance remembers of its reading."""

    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    units: Mapping[str, str] = field(default_factory=dict)
    roads: Network | None = None  # that its matrices come from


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
