"""A session's states, and the updates that it can take back."""

from collections.abc import Iterator
from dataclasses import is_dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from agileopt.base.instance import Instance, Plan, Solution

MOST_UPDATES = 20
MOST_BYTES = 1 << 28  # of the large arrays that only they keep alive; the last update is kept in any case
LARGE_BYTES = 1 << 20


class State(NamedTuple):
    """All that a session knows. It is replaced whole, so a failure leaves the one before."""

    instance: Instance
    plan: Solution | Plan | None
    solves: int = 0
    updates: int = 0

    def plan_form(self) -> Solution | None:
        return self.plan.to_dict() if isinstance(self.plan, Plan) else self.plan


class PastUpdate(NamedTuple):
    before: State
    changes: dict[str, Any]
    own_bytes: int


Past = tuple[PastUpdate, ...]


def extended(past: Past, before: State, changes: dict[str, Any], after: Instance) -> Past:
    shared = list(_large_arrays(after))
    replaced = (
        old for old in _large_arrays(before.instance) if not any(np.may_share_memory(old, new) for new in shared)
    )
    past = (*past, PastUpdate(before, changes, sum(old.nbytes for old in replaced)))[-MOST_UPDATES:]
    while len(past) > 1 and sum(update.own_bytes for update in past) > MOST_BYTES:
        past = past[1:]
    return past


def _large_arrays(record: Any) -> Iterator[NDArray[Any]]:
    for value in getattr(record, "__dict__", {}).values():
        if isinstance(value, np.ndarray):
            if value.nbytes >= LARGE_BYTES:
                yield value
        elif is_dataclass(value):
            yield from _large_arrays(value)
