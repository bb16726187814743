"""A name for each vehicle of the fleet, which adding rows does not change."""

from collections import Counter
from collections.abc import Sequence
from functools import lru_cache

from agileopt.problems.vrp.model.instance import Vehicle
from agileopt.problems.vrp.model.journeys import VehicleId

MOST_DIGITS = 12  # of a vehicle's number


class VehicleNames:
    """A row's only vehicle has the row's name. Others are numbered, on from earlier rows of the same name."""

    def __init__(self, fleet: Sequence[Vehicle]) -> None:
        self._fleet, self._stems = fleet, list[tuple[str, int | None]]()
        uses, taken = Counter(vehicle.name for vehicle in fleet), dict[str, int | None]()
        for row, vehicle in enumerate(fleet):
            stem, before = vehicle.name or "Driver", taken.get(vehicle.name or "Driver", 0)
            if vehicle.name and vehicle.number == uses[stem] == 1:
                self._stems.append((stem, None))
            elif before is None:
                self._stems.append((f"{stem} {row + 1}.", 0))
            else:
                self._stems.append((f"{stem} ", before))
                taken[stem] = None if vehicle.number is None else before + vehicle.number

    def __getitem__(self, vehicle: VehicleId) -> str:
        stem, before = self._stems[vehicle[0]]
        return stem if before is None else f"{stem}{before + vehicle[1] + 1}"

    def find(self, name: str, row: int | None = None) -> VehicleId | None:
        """Look in one row of the fleet, or in all."""
        for index in range(len(self._stems)) if row is None else [row]:
            stem, before = self._stems[index]
            if before is None:
                if name == stem:
                    return index, 0
            elif (unit := _number_in(name, stem) - 1 - before) >= 0:
                number = self._fleet[index].number
                if number is None or unit < number:
                    return index, unit
        return None


@lru_cache(1 << 12)
def _number_in(name: str, stem: str) -> int:
    """Return the number that follows the stem, or 0 if the name is not of that form."""
    digits = name[len(stem) :][:MOST_DIGITS]
    return int(digits) if digits.isdecimal() and name == f"{stem}{int(digits)}" else 0
