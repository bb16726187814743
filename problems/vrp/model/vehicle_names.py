"""A name for each vehicle of the fleet, which adding rows does not change."""

from collections import Counter
from collections.abc import Iterable
from functools import lru_cache

from agileopt.problems.vrp.model.journeys import VehicleId
from agileopt.problems.vrp.model.vehicle import Vehicle

MOST_DIGITS = 12  # of a vehicle's number
KEPT_FLEETS = 32

NamedRows = tuple[tuple[str, int | None], ...]  # each row's name and count


class VehicleNames(dict[VehicleId, str]):
    """A row's only vehicle has the row's name. Others are numbered, on from earlier rows of the same name."""

    def __init__(self, rows: NamedRows) -> None:
        self.rows, self._stems = rows, list[tuple[str, int | None]]()
        self._given: dict[tuple[str, int], VehicleId] = {}  # by name and row
        uses, taken = Counter(name for name, _ in rows), dict[str, int | None]()
        for row, (name, number) in enumerate(rows):
            stem, before = name or "Driver", taken.get(name or "Driver", 0)
            if name and number == uses[stem] == 1:
                self._stems.append((stem, None))
            elif before is None:
                self._stems.append((f"{stem} {row + 1}.", 0))
            else:
                self._stems.append((f"{stem} ", before))
                taken[stem] = None if number is None else before + number

    def __missing__(self, vehicle: VehicleId) -> str:
        stem, before = self._stems[vehicle[0]]
        name = self[vehicle] = stem if before is None else f"{stem}{before + vehicle[1] + 1}"
        return name

    def find(self, name: str, row: int | None = None) -> VehicleId | None:
        """Look in one row of the fleet, or in all."""
        if row is None:
            return next(filter(None, (self.find(name, row) for row in range(len(self.rows)))), None)
        if found := self._given.get((name, row)):
            return found
        (stem, before), number = self._stems[row], self.rows[row][1]
        digits = name[len(stem) :][:MOST_DIGITS]
        unit = 0 if before is None else int(digits) - 1 - before if digits.isdecimal() else -1
        if unit < 0 or (number is not None and unit >= number) or not name.startswith(stem) or self[row, unit] != name:
            return None
        self._given[name, row] = row, unit
        return row, unit


names_of_rows = lru_cache(KEPT_FLEETS)(VehicleNames)


def vehicle_names(fleet: Iterable[Vehicle]) -> VehicleNames:
    return names_of_rows(tuple([(vehicle.name, vehicle.number) for vehicle in fleet]))
