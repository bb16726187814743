"""Ids for the rows of an instance. Unlike its position, a row's id outlasts the removal of others."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from agileopt.errors import InputError

PREFIX = "id:"  # an id is text, since a number in an update is a position
MOST_DIGITS = 15


class Ids(NamedTuple):
    numbers: NDArray[np.int64]  # by row, rising
    next_number: int

    def labels(self, rows: Sequence[int]) -> list[str]:
        return [f"{PREFIX}{number}" for number in self.numbers[list(rows)].tolist()]

    def extended(self, count: int, names: Iterable[str] | None) -> "Ids":
        """Add so many rows. Their ids differ from any of their names that looks like one."""
        lookalikes = (_number_of(name) for name in names or () if name.startswith(PREFIX))
        first = max(self.next_number, 1 + max(lookalikes, default=-1))
        return Ids(np.append(self.numbers, np.arange(first, first + count)), first + count)

    def taken(self, rows: Sequence[int]) -> "Ids":
        return Ids(self.numbers[list(rows)], self.next_number)

    def row_of(self, text: str) -> int | None:
        row = int(self.numbers.searchsorted(_number_of(text)))
        return row if row < len(self.numbers) and self.labels([row]) == [text] else None

    def to_dict(self) -> dict[str, Any]:
        return {"ids": self.numbers.tolist(), "next_id": self.next_number}


NO_IDS = Ids(np.empty(0, np.int64), 0)


def read_ids(origin: str, numbers: Sequence[int], next_number: int, count: int, names: Sequence[str] | None) -> Ids:
    """Return the ids that a session saved, or else new ones."""
    if not numbers:
        return NO_IDS.extended(count, names)
    if (
        len(numbers) != count
        or list(numbers) != sorted(set(numbers))
        or max(numbers[-1], next_number) >= 10**MOST_DIGITS
    ):
        raise InputError(f'{origin}: "ids" must be a rising number for each of the {count} nodes; or leave them out')
    return Ids(np.array(numbers, np.int64), max(next_number, numbers[-1] + 1))


def _number_of(text: str) -> int:
    digits = text[len(PREFIX) :]
    return int(digits) if digits.isdecimal() and len(digits) <= MOST_DIGITS else -1
