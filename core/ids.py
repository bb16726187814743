"""Ids for the rows of an instance. Unlike its position, a row's id outlasts the removal of others."""

from bisect import bisect_left
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from agileopt.errors import InputError

PREFIX = "id:"  # an id is text, since a number in an update is a position
MOST_DIGITS = 15


class Ids(NamedTuple):
    labels: tuple[str, ...] = ()  # by row, with rising numbers
    next_number: int = 0

    def extended(self, count: int, names: Iterable[str] | None) -> "Ids":
        """Add so many rows. Their ids differ from any of their names that looks like one."""
        lookalikes = (_number_of(name) for name in names or () if name.startswith(PREFIX))
        first = max(self.next_number, 1 + max(lookalikes, default=-1))
        return Ids(self.labels + tuple([f"{PREFIX}{number}" for number in range(first, first + count)]), first + count)

    def taken(self, rows: Iterable[int]) -> "Ids":
        return Ids(tuple(map(self.labels.__getitem__, rows)), self.next_number)

    def row_of(self, text: str) -> int | None:
        row = bisect_left(self.labels, _number_of(text), key=_number_of)
        return row if self.labels[row : row + 1] == (text,) else None

    def to_dict(self) -> dict[str, Any]:
        return {"ids": list(map(_number_of, self.labels)), "next_id": self.next_number}


NO_IDS = Ids()


def read_ids(origin: str, numbers: Sequence[int], next_number: int, count: int, names: Sequence[str] | None) -> Ids:
    """Return the ids that a session saved, or else new ones."""
    if not numbers:
        return NO_IDS.extended(count, names)
    if len(numbers) != count or list(numbers) != sorted(set(numbers)) or numbers[-1] >= 10**MOST_DIGITS:
        raise InputError(f'{origin}: "ids" must be a rising number for each of the {count} nodes; or leave them out')
    return Ids(tuple(f"{PREFIX}{number}" for number in numbers), max(next_number, numbers[-1] + 1))


def _number_of(text: str) -> int:
    digits = text[len(PREFIX) :]
    return int(digits) if digits.isdecimal() and len(digits) <= MOST_DIGITS else -1
