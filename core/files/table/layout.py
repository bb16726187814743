"""Finds a grid's header, and the rows that are not data: units, sums, repeated headers and footnotes."""

import itertools
import math
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

from agileopt.files.sources.grids import Grid
from agileopt.files.table.roles import DOUBTFUL, TableRole
from agileopt.files.text import units
from agileopt.files.text.headers import key_of, text_of, words_of
from agileopt.files.text.numbers import plain_number, readings
from agileopt.files.text.vocabulary import TOTAL_WORDS

HEADER_SEARCH_ROWS, HEADER_SEARCH_COLUMNS = 30, 60
MOST_SUMS = 20
HEADING = "a heading"
_AXES = {"latitude", "x", "coordinate"}
SUM_ROUNDING = 1e-3  # cells are often saved as they are shown
_SUM_WORDS = "|".join([r"(?:sub-?|grand ?)?totals?|sum", *TOTAL_WORDS])
_SUM = re.compile(rf"(?i)(?:^|\W)(?:{_SUM_WORDS})(?:\W|$)")
_SUMMARY = re.compile(rf"(?i)(?:{_SUM_WORDS}|average|avg|mean|count)\W*")
_SUMMARY_HINT = re.compile(rf"(?i)\b(?:{_SUM_WORDS})\b|^(?:average|avg|mean|count)\W*$")
_FOOTNOTE = re.compile(r"(?i)[#*©`]|(?:source|note|notes|generated|exported|printed|page|end of)\b|(?:\S+\s+){4}")
_UNIT_REMARK = re.compile(r"(?i)°|deg(?:rees?)?|decimal degrees|hh?:mm(?::ss)?|mm:ss|text|-|#|y/n|yes/no|wgs ?84")


class Layout(NamedTuple):
    labels: list[str]
    first_row: int  # of the data


def find_layout(grid: Grid, role: TableRole, chosen: Sequence[str] = ()) -> Layout:
    """The header is the first row with the most labels that have a role. It may take two rows."""
    top = [list(map(text_of, row)) for row in grid.rows[: 1 if grid.has_header_first else HEADER_SEARCH_ROWS]]
    wanted = {key_of(word) for word in (*chosen, *role.subject.split())}

    def likeness(labels: list[str]) -> tuple[int, bool]:
        filled = [label for label in labels if label]
        words = [label for label in filled[:HEADER_SEARCH_COLUMNS] if not readings(label)]
        known = {
            label
            for label in words
            if key_of(label) in wanted or any(role.match(label, column).score >= DOUBTFUL for column in role.columns)
        }
        return len(known) * (len(filled) > 1), len(filled) > 1

    scores: list[tuple[int, bool]] = []
    for labels in top:
        # Rows of figures follow the header, so the search ends soon after a good one.
        if max(scores, default=(0,))[0] >= 2 and any(map(readings, labels)):
            break
        # One known word does not make a row of figures the header, if a row of words as wide stands above it.
        width, known = sum(map(bool, labels)), likeness(labels)
        is_below = any(sum(map(bool, row)) >= width and not any(map(readings, row)) for row in top[: len(scores)])
        scores.append((0, False) if known[0] == 1 and is_below and any(map(readings, labels)) else known)
    index = scores.index(max(scores))
    layout = Layout(top[index], index + 1)
    for upper in (index - 1, index):
        if 0 <= upper < len(top) - 1 and _is_split_header(top[upper], top[upper + 1]):
            joined = _joined(top[upper], top[upper + 1])
            if likeness(joined) > scores[index] or (likeness(joined) == scores[index] and upper == index):
                layout = Layout(joined, upper + 2)
    if layout.first_row < len(top) and is_row_of_units(below := top[layout.first_row]):
        labels = [
            f"{label} ({unit.strip('()[]')})" if label and units.is_unit(unit.strip("()[]")) else label
            for label, unit in zip(layout.labels, below + [""] * len(layout.labels), strict=False)
        ]
        return Layout(labels, layout.first_row + 1)
    return layout


def _is_split_header(upper: list[str], lower: list[str]) -> bool:
    """Whether a merged cell, such as "Window", stands above several, such as "from" and "to"."""
    spans = any(left and not right and under for left, right, under in zip(upper, upper[1:], lower[1:], strict=False))
    return spans and sum(map(bool, upper)) > 1 and not any(re.search(r"\d", cell) for cell in lower)


def _joined(upper: list[str], lower: list[str]) -> list[str]:
    labels, above = [], ""
    for own, below in zip(upper + [""] * len(lower), lower, strict=False):
        above = own or (above if below else "")
        labels.append(f"{above} {below}".strip())
    return labels


def is_row_of_units(row: Sequence[str]) -> bool:
    filled = [cell.strip("()[]") for cell in row if cell]
    others = [cell for cell in filled if not (units.is_unit(cell) or _UNIT_REMARK.fullmatch(cell))]
    is_clear = any((units.is_unit(cell) and not cell.isdigit()) or cell in ("°", "deg") for cell in filled)
    return is_clear and not any(map(readings, filled)) and all(key_of(cell) in ("unit", "units") for cell in others)


def rows_to_skip(labels: list[str], rows: list[list[Any]]) -> dict[int, str]:
    """Return what each row is that holds no data, by its index."""
    skipped: dict[int, str] = {}
    last, is_wide = len(rows) - 1, sum(map(bool, labels)) > 2
    while is_wide and last > 0 and _FOOTNOTE.match(_lone_text(rows[last])):
        skipped[last], last = "a footnote", last - 1
    suspects = []
    for index, row in enumerate(rows[: last + 1]):
        if row[0] == labels[0] and row[: len(labels)] == labels:
            skipped[index] = "the header again"
        elif any(map(_SUMMARY_HINT.search, _texts(row))):
            suspects.append(index)
    skipped |= dict.fromkeys(_headings(labels, rows[: last + 1], suspects), HEADING)
    suspects = [index for index in suspects if index not in skipped]
    unlike = {*suspects, *skipped}
    data, block_start = [row for index, row in enumerate(rows) if index not in unlike], 0
    if is_wide and len(data) > 2 and last not in unlike and _gaps(rows[last], data[:-1]) >= 2:
        skipped |= {last: "the totals"} if sums_up(rows[last], data[:-1]) else {}
    for index in suspects:
        # A long table may have many places called Total, and adding up for each would take long.
        is_worth_adding = len(suspects) <= MOST_SUMS or index == last or _gaps(rows[index], data)
        if is_worth_adding and _is_summary(rows[index], rows[block_start:index], data):
            skipped[index], block_start = "the totals", index + 1
    return skipped


def _headings(labels: list[str], rows: list[list[Any]], sums: list[int]) -> list[int]:
    """A table of places that begins with a lone word, and has more of them between its rows, is in sections."""
    if not rows or not _lone_text(rows[0]) or not any(_AXES.intersection(words_of(label)) for label in labels[:20]):
        return []
    lone = [index for index, row in enumerate(rows) if _lone_text(row)]
    is_parted = all(later - earlier > 1 for earlier, later in itertools.pairwise([*lone, len(rows)]))
    return lone if is_parted and (len(lone) > 1 or sums) else []


def _texts(row: list[Any]) -> list[str]:
    return [cell for cell in row[:HEADER_SEARCH_COLUMNS] if isinstance(cell, str) and cell[:1].isalpha()]


def _lone_text(row: list[Any]) -> str:
    filled = [cell for cell in row if cell != ""]
    return text_of(filled[0]) if len(filled) == 1 else ""


def _gaps(row: list[Any], data: list[list[Any]]) -> int:
    """Count a row's empty cells where the others have numbers."""
    return sum(
        cell == "" and all(place < len(other) and readings(other[place]) for other in data[:50])
        for place, cell in enumerate(row)
    )


def _is_summary(row: list[Any], block: list[list[Any]], data: list[list[Any]]) -> bool:
    """A place may be called Total too, so the numbers must add up, or the row must lack what all others have."""
    is_labelled, gaps = any(map(_SUMMARY.fullmatch, _texts(row))), _gaps(row, data)
    if not (is_labelled or gaps):
        return len(block) > 1 and sums_up(row, block)
    return bool(data) and (gaps >= 2 or sums_up(row, block) or sums_up(row, data) or _has_sums_and_means(row, data))


def _has_sums_and_means(row: list[Any], data: list[list[Any]]) -> bool:
    figures = [(cell, [line[at] for line in data if at < len(line)]) for at, cell in enumerate(row) if readings(cell)]
    means = [(cell, parts) for cell, parts in figures if not adds_up(cell, parts)]
    return len(means) < len(figures) and all(
        adds_up(len(parts) * (plain_number(cell) or 0), parts) for cell, parts in means
    )


def adds_up(total: Any, parts: Sequence[Any]) -> bool:
    """Whether a cell is the sum of the numbers among others, under either decimal mark."""
    values = [value for value in map(readings, parts) if value]
    return any(
        math.isclose(wanted, sum(value.get(mark, math.nan) for value in values), rel_tol=SUM_ROUNDING, abs_tol=1e-9)
        for mark, wanted in readings(total).items()
    )


def sums_up(last: Sequence[Any], lines: Sequence[Sequence[Any]]) -> bool:
    """Whether a row or column has numbers, and each is the sum of those at its place in the other lines."""
    places = [place for place, cell in enumerate(last) if readings(cell)]
    return bool(places and lines) and all(
        adds_up(last[place], [line[place] for line in lines if place < len(line)]) for place in places
    )


def is_total(label: str) -> bool:
    return _SUM.search(label) is not None
