"""The layout that VRPLIB and TPPLIB have from TSPLIB: specifications, then sections of numbers."""

import re
from collections.abc import Collection
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from agileopt.errors import InputError
from agileopt.files.sources.documents import LARGEST

CUT_SHORT = "; the file may be cut short"
_FIRST_LINE = re.compile(r"\s*(NAME|COMMENT|TYPE|DIMENSION)\s*:", re.IGNORECASE)
_KEYWORD = re.compile(r"([A-Za-z][\w ]*?)\s*(?::\s*(.*)|(?<=_SECTION))", re.IGNORECASE)
_TRIANGLES = {
    "LOWER_ROW": (True, -1),
    "LOWER_DIAG_ROW": (True, 0),
    "UPPER_ROW": (False, 1),
    "UPPER_DIAG_ROW": (False, 0),
    # One triangle by columns is the other by rows.
    "UPPER_COL": (True, -1),
    "UPPER_DIAG_COL": (True, 0),
    "LOWER_COL": (False, 1),
    "LOWER_DIAG_COL": (False, 0),
}


class Line(NamedTuple):
    number: int
    words: list[str]
    is_last: bool = False  # in the file, so that what it lacks may have been lost


def is_tsplib(text: str | None) -> bool:
    return bool(
        text and _FIRST_LINE.match(text) and re.search(r"_SECTION|^\s*DIMENSION", text, re.IGNORECASE | re.MULTILINE)
    )


def numbers_in(origin: str, line: Line, count: int | None = None, least: float = 0) -> list[float]:
    if count is not None and len(line.words) != count:
        hint = CUT_SHORT * (line.is_last and len(line.words) < count)
        raise InputError(f"{origin}, line {line.number}: has {len(line.words)} numbers, not {count}{hint}")
    try:
        values = list(map(float, line.words))
        if all(least <= value <= LARGEST for value in values):
            return values
    except ValueError:
        pass
    raise InputError(
        f"{origin}, line {line.number}: expected numbers from {least:g} to {LARGEST:g}, got {' '.join(line.words)[:60]}"
    )


class Layout:
    """A file's parts with their lines, so that an error can name its place."""

    def __init__(self, text: str, origin: str, known: Collection[str]) -> None:
        self.origin, self.last_line = origin, 0
        self.specifications: dict[str, str] = {}
        self.sections: dict[str, list[Line]] = {}
        self._starts: dict[str, int] = {}
        self._has_end = False
        section, lines = None, text.rstrip().splitlines()
        for self.last_line, line in enumerate(map(str.strip, lines), 1):
            if line.upper() == "EOF":
                self._has_end = True
                break
            if line[:1].isalpha() and (match := _KEYWORD.fullmatch(line)):
                key, section = match[1].upper(), None
                if key not in known or (key in self._starts and key != "COMMENT"):
                    cause = "stands twice" if key in known else "states a rule that is not modelled"
                    raise InputError(f"{origin}, line {self.last_line}: {key} {cause}")
                self._starts[key] = self.last_line
                if key.endswith("_SECTION"):
                    section = self.sections[key] = []
                else:
                    self.specifications[key] = (match[2] or "").strip('"\t ')
            elif line and not line.startswith("#"):
                if section is None:
                    raise InputError(f'{origin}, line {self.last_line}: expected "KEYWORD : value" or a section')
                section.append(Line(self.last_line, line.split(), self.last_line == len(lines)))

    def error(self, key: str, cause: str) -> InputError:
        return InputError(f"{self.origin}, line {self._starts.get(key, self.last_line)}: {key} {cause}")

    def missing(self, key: str) -> InputError:
        return self.error(key, "is missing or empty" + CUT_SHORT * (not self._has_end))

    def word(self, key: str, usual: str) -> str:
        """Return a specification's first word, which a remark may follow."""
        return [*self.specifications.get(key, "").upper().split(), usual][0]

    def number(self, key: str, whole: bool = False) -> float | None:
        if key not in self.specifications:
            return None
        value = numbers_in(self.origin, Line(self._starts[key], self.specifications[key].split()), 1)[0]
        if whole and not value.is_integer():
            raise self.error(key, "must be a whole number")
        return int(value) if whole else value

    def numbers(self, key: str) -> list[float]:
        return numbers_in(self.origin, Line(self._starts[key], self.specifications[key].split()))

    def dimension(self) -> int:
        if not (count := self.number("DIMENSION", whole=True)):
            raise self.error("DIMENSION", "must give the number of nodes")
        return int(count)

    def by_node(self, key: str, width: int | None, least: float = 0) -> list[Line]:
        """Return a section's lines, checked and in the order of the nodes."""
        lines, count = self.sections.get(key, []), self.dimension()
        if not lines:
            raise self.missing(key)
        if len(lines) != count:
            hint = CUT_SHORT * (lines[-1].is_last and len(lines) < count)
            raise self.error(key, f"has {len(lines):,} rows for {count:,} nodes{hint}")
        numbers = [numbers_in(self.origin, line, width and width + 1, least)[0] for line in lines]
        order = np.argsort(numbers, kind="stable").tolist()
        for rank, index in enumerate(order, int(min(1, min(numbers)))):
            if numbers[index] != rank:
                raise InputError(
                    f"{self.origin}, line {lines[index].number}: expected node {rank}, not {numbers[index]:g}"
                )
        return [lines[index] for index in order]

    def values(self, key: str, width: int, least: float = 0) -> NDArray[np.float64]:
        """Return a section's numbers by node, without the node's own."""
        return np.array([line.words[1:] for line in self.by_node(key, width, least)], np.float64)

    def matrix(self) -> NDArray[np.float64]:
        """Unfold the explicit weights, whose lines may break anywhere."""
        key, count, form = "EDGE_WEIGHT_SECTION", self.dimension(), self.word("EDGE_WEIGHT_FORMAT", "FULL_MATRIX")
        values = [value for line in self.sections.get(key, []) for value in numbers_in(self.origin, line)]
        if form != "FULL_MATRIX" and form not in _TRIANGLES:
            raise self.error("EDGE_WEIGHT_FORMAT", f"{form} is not read; use FULL_MATRIX, {', '.join(_TRIANGLES)}")
        is_lower, offset = _TRIANGLES.get(form, (True, count))
        cells = (np.tril_indices if is_lower else np.triu_indices)(count, offset)
        if len(values) != len(cells[0]):
            raise self.error(key, f"has {len(values):,} numbers, and a {form} of {count:,} nodes has {len(cells[0]):,}")
        matrix = np.zeros((count, count))
        matrix[cells[::-1]] = values
        matrix[cells] = values
        return matrix
