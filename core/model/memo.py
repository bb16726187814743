"""What one solve leaves for the next: prepared arrays on the host, and their copies on the device."""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from agileopt.kernel.backend import Backend
from agileopt.kernel.records import Array

Value = TypeVar("Value")
COMPARED_BYTES = 1 << 16  # arrays up to this size count as the same if they are equal; larger ones, if they are one


class Memo:
    """What a session keeps from one solve for the next, so that only what an update touched is prepared again.

    It holds on to what the last solve used, and to nothing older. No array that passes through it may be changed.

    Args:
        notes: Those of another memo, to begin with.
    """

    def __init__(self, notes: dict[str, Any] | None = None) -> None:
        self._results: dict[Any, tuple[tuple[Any, ...], Any]] = {}
        self._uploads: dict[Any, tuple[NDArray[Any], Array]] = {}
        self._earlier_uploads: dict[Any, tuple[NDArray[Any], Array]] = {}
        self.notes = dict(notes or {})  # for a problem that can amend an earlier result

    def __call__(self, function: Callable[..., Value], *inputs: Any) -> Value:
        """Return what `function` makes of the `inputs`. It is called only if they differ from those of its last call."""
        if function not in self._results or not same(self._results[function][0], inputs):
            self._results[function] = inputs, function(*inputs)
        return self._results[function][1]

    def upload(self, backend: Backend, record: Any) -> Any:
        """Return a named tuple with its arrays on the backend, where only new ones have to travel."""
        if isinstance(record, tuple):
            fields = [field if isinstance(field, int) else self.upload(backend, field) for field in record]
            return tuple.__new__(type(record), fields)
        if not isinstance(record, np.ndarray):
            return record
        key = backend.name, (record.dtype, record.tobytes()) if record.nbytes <= COMPARED_BYTES else id(record)
        if (known := self._uploads.get(key)) is None:
            known = self._uploads[key] = self._earlier_uploads.get(key) or (record, backend.upload(record))
        return known[1]

    def end_solve(self) -> None:
        self._earlier_uploads, self._uploads = self._uploads, {}


def same(one: Any, other: Any) -> bool:
    if one is other:
        return True
    if isinstance(one, np.ndarray) and isinstance(other, np.ndarray):
        return one.nbytes <= COMPARED_BYTES and one.dtype == other.dtype and np.array_equal(one, other)
    if type(one) is not type(other):
        return False
    if isinstance(one, tuple):
        return len(one) == len(other) and all(map(same, one, other))
    return bool(one == other)
