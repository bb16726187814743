"""OR-Library's and UflLib's instance files, and UflLib's solution files."""

import itertools
import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from agileopt.errors import InputError
from agileopt.files.content import place_in
from agileopt.files.documents import LARGEST
from agileopt.files.source import Source
from agileopt.problems.uflp.model import Instance, require_size

_OR_LIBRARY = re.compile(r"\s*(\d{1,30})\s+(\d{1,30})(?=\s|$)")
_UFLLIB = re.compile(r"\s*FILE\s*:[^\r\n]*\s+(\d{1,30})\s+(\d{1,30})\s+0(?=\s|$)", re.IGNORECASE)


def read_benchmark(source: Source) -> Instance | None:
    """Return None if the text is neither format."""
    text = source.text or ""
    if not (header := _UFLLIB.match(text) or _OR_LIBRARY.match(text)):
        if re.match(r"\s*FILE\s*:[^,;\t\r\n]*[\r\n]+\s*\d", text):
            raise source.error('line 2: expected "facilities customers 0"')
        return None
    if header.re is _OR_LIBRARY and re.match(r"[ \t]*(?!capacity)[^\W\d]", text[header.end() :], re.IGNORECASE):
        return None  # a table's title that begins with two numbers
    facilities, customers = int(header[1]), int(header[2])
    require_size(source.origin, facilities, customers, matrix=True)
    words = text[header.end() :].split()
    if header.re is _UFLLIB:
        rows = _numbers(source, words, header.end(), facilities * (customers + 2)).reshape(facilities, -1)
        opening_costs, costs = rows[:, 1], rows[:, 2:].T
        if (misnumbered := np.diff(rows[:, 0]) != 1).any():
            word = (int(misnumbered.argmax()) + 1) * (customers + 2)
            raise _error_at(source, header.end(), word, f"expected the next facility's number, not {words[word]}")
    else:
        capacities = slice(0, 2 * facilities, 2)
        words[capacities] = ["0" if word.lower() == "capacity" else word for word in words[capacities]]
        numbers = _numbers(source, words, header.end(), 2 * facilities + customers * (facilities + 1))
        opening_costs, costs = numbers[1 : 2 * facilities : 2], numbers[2 * facilities :].reshape(customers, -1)[:, 1:]
    free = np.zeros(facilities, bool)
    return Instance(opening_costs.copy(), np.ones(customers), free, free, np.ascontiguousarray(costs))


def read_sol(source: Source) -> dict[str, Any]:
    """Read each customer's facility, followed by the cost."""
    words = (source.text or "").split()
    if len(words) < 2 or not all(word.isdecimal() for word in words[:-1]):
        raise source.error("a solution must be JSON, or each customer's facility and then the cost")
    assignment = [int(word) for word in words[:-1]]
    return {"open": sorted(set(assignment)), "assignment": assignment}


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
