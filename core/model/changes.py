"""What the problems' live changes share: finding the rows that a change names, and revising their values."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from itertools import compress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from agileopt.base.geometry import Places
from agileopt.errors import InputError
from agileopt.files.sources import documents
from agileopt.files.sources.documents import Amount, Place
from agileopt.files.table.references import Directory
from agileopt.model.ids import NO_IDS, PREFIX, Ids

ORIGIN = "the update"
MOST_SCANS = 16  # of the names; more look-ups pay for a directory
Reference = int | str  # an index in the instance as it is before the update, or a name, or an id
Amounts = list[Amount] | dict[Reference, Amount]  # for every row, or for some


def refusal(key: str, cause: str) -> InputError:
    return InputError(f"{ORIGIN}, {key}: {cause}")


class Rows:
    """The rows of one kind: those of `indices`, in a list that has `names` and `ids`.

    Rows that are `gone` keep their places in that list, without a name. An update's indices do not count them.
    """

    def __init__(
        self, what: str, indices: range, names: Sequence[str] | None = None, ids: Ids = NO_IDS, gone: Sequence[int] = ()
    ) -> None:
        self._what, self._indices, self._ids, self._gone = what, indices, ids, gone
        self._names = names[indices.start : indices.stop] if names else ()
        self._scans = 0

    @cached_property
    def _directory(self) -> Directory:
        return Directory(self._names, self._what)

    @cached_property
    def _has_numerals_for_names(self) -> bool:
        return any(map(str.isdecimal, self._names))

    def find(self, reference: Reference, key: str) -> int:
        """JSON's keys are text, so digits are an index too, unless some names are digits."""
        if isinstance(reference, str):
            if not (reference.isdecimal() and len(reference) < 20) or self._has_numerals_for_names:
                return self._named(reference, key)
            reference = int(reference)
        listed = self._indices[: len(self._indices) - len(self._gone)]
        if reference not in listed:
            span = f"they are {listed[0]} to {listed[-1]}" if listed else "there is none"
            raise refusal(key, f"there is no {self._what} {reference}; {span}")
        for row in self._gone:
            reference += row <= reference
        return reference

    def _named(self, name: str, key: str) -> int:
        row = self._ids.row_of(name) if name.startswith(PREFIX) else None
        if row is None:
            self._scans += 1
            is_found = self._scans <= MOST_SCANS and self._names.count(name) == 1
            place = self._names.index(name) if is_found else self._directory.get(name)
            row = None if place is None else self._indices[place]
        if row is None or row not in self._indices or row in self._gone:
            is_id = len(self._ids.numbers) and name.startswith(PREFIX)
            raise refusal(key, f'"{name}" is not the {"id" if is_id else "name"} of exactly one {self._what}')
        return row

    def all(self, references: Iterable[Reference], key: str) -> list[int]:
        return [self.find(reference, key) for reference in references]

    def kept(self, removed: Iterable[Reference], key: str) -> NDArray[np.bool_]:
        mask = np.ones(self._indices.stop, bool)
        mask[self.all(removed, key)] = False
        return mask

    def revised(self, values: NDArray[Any], given: Any, key: str) -> NDArray[Any]:
        """Return the values with the given ones in their places: the very same array, if none are given."""
        if given is None:
            return values
        if not isinstance(given, Mapping):
            if len(given) != len(values):
                raise refusal(key, f"has {len(given)} entries, not {len(values)}")
            return np.array(given, np.float64)
        values = values.copy()
        values[self.all(given, key)] = list(given.values())
        return values


def points_like(places: Places | None, rows: Sequence[Place], key: str, required: bool = True) -> Places | None:
    """Return the rows' coordinates, which must be of the kind that the instance has."""
    found = documents.places(ORIGIN, **{key: rows})
    if places is None:
        if found and required:
            raise refusal(key, "the instance has no coordinates")
        return None
    if not rows:
        return places[:0]
    if not found or found[0].geographic != places.geographic:
        raise refusal(key, 'needs "lat" and "lon"' if places.geographic else 'needs "x" and "y"')
    return found[0]


def names_after(names: Sequence[str] | None, kept: NDArray[np.bool_], added: Sequence[Any]) -> tuple[str, ...] | None:
    new = documents.names(added)
    if not names and not new:
        return None
    old = names or [""] * len(kept)
    return (*(old if kept.all() else compress(old, kept.tolist())), *(new or [""] * len(added)))


def renumbered(indices: Iterable[int], kept: NDArray[np.bool_]) -> list[int]:
    """Return where rows are once the others are gone, without those that are gone themselves."""
    rows = np.fromiter(indices, np.intp)
    return (np.cumsum(kept) - 1)[rows[kept[rows]]].tolist()
