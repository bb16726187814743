"""OR-Library's, Holmberg's and UflLib's instance files, and UflLib's solution files.

The first two begin alike, with the sizes and then each facility's capacity and opening cost, and they hold equally
many numbers. OR-Library then gives each customer's load with its costs. Holmberg gives all loads, and then each
facility's costs. Only the line breaks tell them apart.
"""

import itertools
import re
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from agileopt.errors import InputError
from agileopt.files.sources.content import place_in
from agileopt.files.sources.documents import LARGEST
from agileopt.files.sources.source import Source
from agileopt.files.text.numbers import is_whole_number
from agileopt.problems.uflp.formats.graphs import read_graph
from agileopt.problems.uflp.model import UNSERVED, Instance, require_size

_OR_LIBRARY = re.compile(r"\s*(\d{1,30})\s+(\d{1,30})(?=\s|$)")
_UFLLIB = re.compile(r"\s*FILE\s*:[^\r\n]*\s+(\d{1,30})\s+(\d{1,30})\s+0(?=\s|$)", re.IGNORECASE)
_LAYOUTS = "OR-Library's, Holmberg's, UflLib's and the p-median graphs' layouts are read"


class Benchmark(NamedTuple):
    opening_costs: NDArray[np.float64]
    costs: NDArray[np.float64]  # [customer, facility], for all of the customer's load
    capacities: NDArray[np.float64]  # infinite where the file states none
    loads: NDArray[np.float64]


def read_benchmark(source: Source) -> Instance | None:
    """Return None if the text is none of the formats."""
    if graph := read_graph(source):
        return graph
    text = source.text or ""
    if not (header := _UFLLIB.match(text) or _OR_LIBRARY.match(text)):
        if re.match(r"\s*FILE\s*:[^,;\t\r\n]*[\r\n]+\s*\d", text):
            raise source.error('line 2: expected "facilities customers 0"')
        return None
    if header.re is _OR_LIBRARY and re.match(r"[ \t]*(?!capacity)[^\W\d]", text[header.end() :], re.IGNORECASE):
        return None  # a table's title that begins with two numbers
    facilities, customers = int(header[1]), int(header[2])
    require_size(source.origin, facilities, customers, matrix=True)
    found = (_ufllib if header.re is _UFLLIB else _capacitated)(source, header.end(), facilities, customers)
    free = np.zeros(facilities, bool)
    return Instance(
        opening_costs=found.opening_costs.copy(),
        demands=np.ones(customers),
        fixed_open=free,
        fixed_closed=free,
        costs=np.ascontiguousarray(found.costs),
        stated_loads=found.loads.copy() if header.re is _OR_LIBRARY else None,
        unapplied_capacities=found.capacities.copy() if np.isfinite(found.capacities).any() else None,
    )


def _ufllib(source: Source, offset: int, facilities: int, customers: int) -> Benchmark:
    words = (source.text or "")[offset:].split()
    rows = _numbers(source, words, offset, facilities * (customers + 2)).reshape(facilities, -1)
    if (misnumbered := np.diff(rows[:, 0]) != 1).any():
        word = (int(misnumbered.argmax()) + 1) * (customers + 2)
        raise _error_at(source, offset, word, f"expected the next facility's number, not {words[word]}")
    return Benchmark(
        opening_costs=rows[:, 1], costs=rows[:, 2:].T, capacities=np.full(facilities, np.inf), loads=np.ones(customers)
    )


class _LineBreaks:
    """Where lines end, counted in words."""

    def __init__(self, widths: list[int]) -> None:
        self._ends = np.cumsum([0, *widths])

    def fall(self, first: int, step: int, count: int) -> bool:
        """Whether lines end at `count` evenly spaced places, as far as the file goes."""
        places = first + step * np.arange(count)
        return bool(np.isin(places[places <= self._ends[-1]], self._ends).all())

    def width_at(self, word: int) -> int:
        line = int(np.searchsorted(self._ends, word, "right"))
        return int(self._ends[line] - self._ends[line - 1]) if line < len(self._ends) else 0


def _capacitated(source: Source, offset: int, facilities: int, customers: int) -> Benchmark:
    lines = [line.split() for line in (source.text or "")[offset:].splitlines()]
    words, breaks = list(itertools.chain.from_iterable(lines)), _LineBreaks(list(map(len, lines)))
    top, expected = 2 * facilities, 2 * facilities + customers * (facilities + 1)
    words[:top:2] = ["0" if word.lower() == "capacity" else word for word in words[:top:2]]
    has_facility_lines = breaks.fall(0, 2, facilities + 1)
    if not has_facility_lines and len(words) != expected:
        raise source.error(
            f"has {len(words):,} numbers after its sizes, not {expected:,}, and no line for each facility's capacity "
            f"and cost, so it seems to be in another layout; {_LAYOUTS}"
        )
    has_capacities = any(_number_or_nan(word) > 0 for word in words[:top:2])
    by_customer = breaks.fall(top, facilities + 1, customers + 1)
    if not (has_facility_lines or by_customer) and breaks.fall(customers, facilities, 3):
        raise source.error(f"seems to list loads, capacities and opening costs one after another; {_LAYOUTS}")
    is_holmberg = has_capacities and has_facility_lines and not by_customer and breaks.fall(top + customers, 1, 1)
    if is_holmberg and len(words) > expected and breaks.fall(expected, 1, 1):
        if len(words) > expected + 1:  # a single number is the optimum
            stray = _error_at(source, offset, expected, "what follows the last cost was left out.")
            source.warnings.append(str(stray))
        del words[expected:]
    numbers = _numbers(source, words, offset, expected)
    if is_holmberg:
        loads, costs = numbers[top : top + customers], numbers[top + customers :]
        # Some copies give each customer a line of costs, which shows where the loads' lines are of another width.
        is_turned = breaks.width_at(top + customers) == facilities != breaks.width_at(top)
        costs = costs.reshape(customers, -1) if is_turned else costs.reshape(facilities, -1).T
    else:
        rows = numbers[top:].reshape(customers, -1)
        loads, costs = rows[:, 0], rows[:, 1:]
        has_lone_loads = breaks.width_at(top) == 1 < breaks.width_at(top + 1)
        is_certain = by_customer and (has_lone_loads or not breaks.fall(top, customers, facilities + 2))
        if has_capacities and customers > 1 and not is_certain:
            source.warnings.append(
                f"{source.origin}: was read in OR-Library's layout, with each customer's load before its costs, but "
                "its line breaks do not rule out Holmberg's; each load on a line of its own would confirm it."
            )
    capacities = numbers[:top:2] if has_capacities else np.full(facilities, np.inf)
    return Benchmark(numbers[1:top:2], costs, capacities, loads)


def read_sol(source: Source) -> dict[str, Any]:
    """Read each customer's facility, followed by the cost."""
    words = (source.text or "").split()
    if len(words) < 2 or not all(is_whole_number(word) or word == str(UNSERVED) for word in words[:-1]):
        raise source.error("a solution must be JSON, or each customer's facility and then the cost")
    assignment = [int(word) for word in words[:-1]]
    return {"open": sorted(set(assignment) - {UNSERVED}), "assignment": assignment}


def _numbers(source: Source, words: list[str], offset: int, expected: int) -> NDArray[np.float64]:
    try:
        numbers = np.array(words, np.float64)
    except ValueError:
        numbers = np.array([_number_or_nan(word) for word in words])
    if not (valid := (numbers >= 0) & (numbers <= LARGEST)).all():
        word = int(valid.argmin())
        raise _error_at(source, offset, word, f'"{words[word][:40]}" is not a number from 0 to {LARGEST:g}')
    if len(words) > expected:
        raise _error_at(
            source, offset, expected, f"the sizes at the top call for {expected:,} numbers, and more follow"
        )
    if len(words) < expected:
        end = place_in(source.text or "", len((source.text or "").rstrip()))
        raise InputError(f"{source.origin}, {end}: the file is cut short after {len(words):,} of {expected:,} numbers")
    return numbers


def _number_or_nan(word: str) -> float:
    try:
        return float(word)
    except ValueError:
        return np.nan


def _error_at(source: Source, offset: int, word: int, cause: str) -> InputError:
    text = source.text or ""
    found = next(itertools.islice(re.compile(r"\S+").finditer(text, offset), word, None))
    return InputError(f"{source.origin}, {place_in(text, found.start())}: {cause}")
