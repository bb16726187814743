"""A name for each vehicle of the fleet, which adding rows does not change."""

from collections import Counter
from collections.abc import Sequence

from agileopt.problems.vrp.journeys import VehicleId
from agileopt.problems.vrp.model import Vehicle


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
            (stem, before), number = self._stems[index], self._fleet[index].number
            if before is None and name == stem:
                return index, 0
            if before is not None and name.startswith(stem) and name[len(stem) :][:12].isdecimal():
                unit = int(name[len(stem) :][:12]) - 1 - before
                if unit >= 0 and (number is None or unit < number) and self[index, unit] == name:
                    return index, unit
        return None
