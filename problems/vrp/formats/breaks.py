"""A vehicle's breaks in the JSON form, as the model's and back."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

from agileopt.errors import InputError
from agileopt.problems.vrp.formats.forms import BreakAfterForm, BreakForm, minutes
from agileopt.problems.vrp.formats.values import load_form, loads_of, merged_windows
from agileopt.problems.vrp.model.vehicle import Break, BreakAfter, Vehicle


def breaks_of(
    where: str, single: BreakForm | None, several: Sequence[BreakForm] | None, kinds: int
) -> tuple[Break, ...]:
    if single is not None and several is not None:
        raise InputError(f'{where}: has "break" and "breaks" too; keep one')
    if single is not None:
        return (_break(f"{where}.break", single, kinds),) if single.duration else ()
    found = [_break(f"{where}.breaks[{index}]", form, kinds) for index, form in enumerate(several or ())]
    if (breaks := in_turn(sorted(found, key=lambda pause: pause.earliest))) is None:
        raise InputError(f"{where}.breaks: they cannot all be taken, one after another")
    return breaks


def _break(where: str, form: BreakForm, kinds: int) -> Break:
    if bool(form.windows) == (form.earliest is not None) or bool(form.windows) == (form.latest is not None):
        raise InputError(f'{where}: needs "earliest" and "latest", or else "windows"')
    most = loads_of(form.max_load, kinds, f"{where}.max_load", math.inf)
    windows = merged_windows(where, form.windows or [(form.earliest, form.latest)])
    return Break(tuple(windows), form.duration, most if min(most) < math.inf else None)


def in_turn(breaks: Iterable[Break]) -> tuple[Break, ...] | None:
    """Number breaks, and cut their windows to what those before and after them leave. None means that one has no room."""
    found, opens, closes = list(breaks), 0.0, math.inf
    for number, pause in enumerate(found):
        windows = tuple((max(start, opens), end) for start, end in pause.windows if end >= opens)
        if not windows:
            return None
        found[number] = pause._replace(windows=windows, number=number)
        opens = found[number].rested_from
    for number, pause in reversed(list(enumerate(found))):
        closes = max(pause.earliest, closes - pause.duration)
        found[number] = pause._replace(
            windows=tuple((start, min(end, closes)) for start, end in pause.windows if start <= closes)
        )
        closes = found[number].latest
    return tuple(found)


def break_after_of(where: str, form: BreakAfterForm | None) -> BreakAfter | None:
    if form is None:
        return None
    rule = BreakAfter(minutes(form.driving, 0, f"{where}.driving"), minutes(form.duration, 0, f"{where}.duration"))
    if rule.driving == 0:
        raise InputError(f'{where}: "driving" must be more than 0')
    return rule if rule.duration else None


def break_keys(vehicle: Vehicle) -> dict[str, Any]:
    forms = list(map(break_form, vehicle.breaks))
    keys: dict[str, Any] = {"break_after": vehicle.break_after._asdict()} if vehicle.break_after else {}
    if len(forms) == 1 and forms[0]["duration"]:
        return keys | {"break": forms[0]}
    return keys | ({"breaks": forms} if forms else {})


def break_form(pause: Break) -> dict[str, Any]:
    several = {"windows": list(map(list, pause.windows))}
    form = several if pause.windows[1:] else {"earliest": pause.earliest, "latest": pause.latest}
    return {**form, "duration": pause.duration} | ({"max_load": load_form(pause.max_load)} if pause.max_load else {})
