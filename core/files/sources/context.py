"""What the tables of one input share while they are read: the user's choices, the units, and what is amiss."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from agileopt.addresses import Geocoder
from agileopt.base.geometry import Places
from agileopt.errors import InputError
from agileopt.files.sources.reading import FoundAddress, TableReading
from agileopt.files.text import units
from agileopt.files.text.units import Unit
from agileopt.roads import Network

# Some quantities have one unit in every instance. The others take the first that the input names.
FIXED_UNITS = {"time": "min", "distance": "km", "speed": "km/h"}


@dataclass
class Context:
    columns: list[tuple[str, str]] = field(default_factory=list)  # role and header, as the user chose them
    tables: list[tuple[str, str]] = field(default_factory=list)  # role and name
    honoured: set[tuple[str, str]] = field(default_factory=set)  # those of `columns` that some table has
    units: dict[str, Unit] = field(default_factory=dict)  # by quantity
    periods: dict[str, str] = field(default_factory=dict)  # the "year" of a cost per year, and where it stands
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    network: Network | None = None  # the roads to measure on
    geocoder: Geocoder | None = None
    addresses: list[FoundAddress] = field(default_factory=list)
    is_refused: bool = False
    missing: list[str] = field(default_factory=list)
    located: list[tuple[str, Places]] = field(default_factory=list)  # each table's origin and coordinates
    read_tables: list[Any] = field(default_factory=list)  # each `Table` that has given its account
    # Each says what became of one table, once all are read, and adds its notes and warnings.
    accounts: list[Callable[[], TableReading]] = field(default_factory=list)

    def use_unit(self, quantity: str, symbol: str) -> None:
        """Have figures of a quantity converted into this unit, and shown with it."""
        self.units[quantity] = units.known(symbol, quantity.partition(" ")[0])

    def factor(self, unit: Unit, quantity: str, place: str) -> float:
        """Return what turns a figure with this unit into the instance's."""
        if not unit.dimension or unit.dimension == "share":
            return unit.multiple * unit.size
        if quantity in FIXED_UNITS and quantity not in self.units:
            self.use_unit(quantity, FIXED_UNITS[quantity])
        target = self.units.setdefault(quantity, unit._replace(multiple=1.0))
        if target.dimension != unit.dimension:
            self.warnings.append(
                f"{place}: is in {unit.symbol}, and other figures are in {target.symbol}. One cannot be turned into the "
                "other, so the numbers are compared as they stand."
            )
            return unit.multiple
        return unit.multiple * unit.size / target.size

    def refuse_missing(self) -> None:
        """Raise one error that lists all that the input lacks."""
        if self.missing:
            raise InputError(". Also, ".join(cause.rstrip(".") for cause in dict.fromkeys(self.missing)))
