"""Loads and windows, which stops, vehicles and breaks all state in the same way."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

from agileopt.base.wording import counted
from agileopt.errors import InputError
from agileopt.problems.vrp.formats.forms import minutes
from agileopt.problems.vrp.model.keys import Time
from agileopt.problems.vrp.model.vehicle import Loads


def loads_of(given: Any, kinds: int, where: str, blank: float = 0.0) -> Loads:
    if not isinstance(given, list):
        if given is None or given == blank:
            return (blank,) * kinds
        given = [given]
    if len(given) != kinds:
        raise InputError(f"{where}: needs an amount for each of {counted(kinds, 'kind')} of load, not {len(given)}")
    return tuple(blank if amount is None else amount for amount in given)


def load_form(loads: Sequence[float]) -> Any:
    amounts = [None if math.isinf(amount) else amount for amount in loads]
    return amounts if len(amounts) > 1 else amounts[0]


def merged_windows(where: str, given: Iterable[tuple[Time | None, Time | None]]) -> list[tuple[float, float]]:
    """Return windows in order, with those that overlap as one."""
    spans: list[tuple[float, float]] = []
    for opens, closes in sorted((minutes(one, 0, where), minutes(other, math.inf, where)) for one, other in given):
        if opens > closes:
            raise InputError(f"{where}: its window closes before it opens")
        if spans and opens <= spans[-1][1]:
            spans[-1] = spans[-1][0], max(closes, spans[-1][1])
        else:
            spans.append((opens, closes))
    return spans
