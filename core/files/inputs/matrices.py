"""Matrices as people lay them out: either way round, as one triangle, or as a list of from, to and value."""

import contextlib
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from agileopt.base.geometry import Places
from agileopt.files.sources.context import Context
from agileopt.files.sources.grids import Grid
from agileopt.files.sources.reading import ColumnReading, TableReading
from agileopt.files.table import amounts
from agileopt.files.table.layout import HEADER_SEARCH_ROWS, Layout, is_row_of_units, is_total, sums_up
from agileopt.files.table.references import Directory
from agileopt.files.table.roles import fits
from agileopt.files.table.sheet import Sheet
from agileopt.files.text import units
from agileopt.files.text.cells import NO_LIMIT, NO_VALUE
from agileopt.files.text.clock import span_of
from agileopt.files.text.headers import Header, interpretations, name_key, text_of, words_of
from agileopt.files.text.numbers import readings
from agileopt.files.text.vocabulary import BOOKKEEPING, FILLERS, RULE_WORDS

NO_LINK = NO_VALUE | NO_LIMIT | {"x", "nan", "no", "not available", "unavailable", "out of stock", "sold out"}
_NO_GAP = re.compile(r"[0-9.,]*")
MOST_LABEL_COLUMNS = 4  # to the left of the figures
_ORIGIN_WORDS, _DESTINATION_WORDS = (
    {"start", "origin", "source", "src"},
    {"end", "destination", "dest", "target", "dst"},
)
_QUANTITY_WORDS = {
    "distance": {"distance"},
    "time": {"time", "duration"},
    "money": {"cost", "price", "rate", "tariff", "freight"},
}
_FIGURE_WORDS = set().union(*_QUANTITY_WORDS.values())
LEAST_LIKENESS, FEWEST_TESTED, MOST_TESTED = 0.6, 4, 200  # of a matrix to the straight lines, and its places
SURE_LIKENESS = 0.85  # for another order to be taken
MOST_ADDED = 10  # places from other tables, such as depots, that a matrix without names may have first


def blank_gaps(sheet: Sheet, columns: Sequence[int]) -> None:
    """Empty the cells that say there is no such link."""
    for row in sheet.rows:
        with contextlib.suppress(TypeError):  # a row of nothing but figures, at the speed of one search
            if columns and _NO_GAP.fullmatch("".join(row[min(columns) : max(columns) + 1])):
                continue
        for column in columns:
            if isinstance(cell := row[column], str) and not cell[:1].isdigit() and cell.casefold() in NO_LINK:
                row[column] = ""


class Axis:
    """What the rows or the columns of a matrix stand for. Without a directory, the matrix itself lists them."""

    def __init__(self, what: str, directory: Directory | None, words: str = "") -> None:
        self.what, self.directory, self.words = what, directory, set(words_of(words or what))

    def hits(self, labels: Sequence[str]) -> int:
        return sum(map(self.directory.knows, set(labels))) if self.directory else 0


class LabelledMatrix:
    """A matrix whose `values` go from each of `row_names` to each of `column_names`; infinity is no link."""

    def __init__(self, grid: Grid, context: Context, role: str, rows: Axis, columns: Axis, quantity: str = "") -> None:
        """`quantity` picks among several figures in a list, and has units converted."""
        self._context, self._role, self._axes, self._quantity = context, role, (rows, columns), quantity
        self.is_travel = rows is columns
        self.margins: dict[tuple[int, str], dict[str, float]] = {}  # by axis and label, such as a row of capacities
        self.others: list[str] = []  # the quantities that a list has figures for
        self.unit, self._remarks = "", list[str]()
        self._has_names, self._is_distance = True, False
        grid = self._labelled(_filled_triangle(grid))
        self.sheet = Sheet(grid, self._layout(grid), context)
        if not self.sheet.rows:
            raise self.sheet.error("has a header, and no figures")
        ends = self._list_ends()
        self.row_names, self.column_names, self.values = self._from_list(*ends) if ends else self._from_grid()
        self._mirror(is_list=ends is not None)
        context.accounts.append(self._account)

    def _hits(self, labels: Sequence[Any]) -> int:
        return max(axis.hits(list(map(text_of, labels))) for axis in self._axes)

    def _labelled(self, grid: Grid) -> Grid:
        """Give a matrix of nothing but figures the names of the tables' rows, in their order."""
        rows, columns = (axis.directory for axis in self._axes)
        is_numbered = bool(grid.rows) and list(map(text_of, grid.rows[0])) == list(map(str, range(len(grid.rows[0]))))
        if is_numbered and rows and columns and (len(grid.rows), len(grid.rows[0])) == (len(rows) + 1, len(columns)):
            grid = replace(grid, rows=grid.rows[1:], row_numbers=grid.row_numbers[1:])  # a data frame's header
        if not (rows and columns and grid.rows) or (len(grid.rows), len(grid.rows[0])) != (len(rows), len(columns)):
            return grid
        if not all(readings(cell) or cell in NO_LINK for cell in (*grid.rows[0], *(row[0] for row in grid.rows))):
            return grid
        self._has_names = False
        self._remarks.append("it has no names, so it follows the order of the tables")
        body = [[name, *row] for name, row in zip(rows.names, grid.rows, strict=True)]
        return replace(grid, rows=[["", *columns.names], *body], row_numbers=[0, *grid.row_numbers])

    def _layout(self, grid: Grid) -> Layout:
        """The header is the first row that is about as wide as the table."""
        top = grid.rows[: 1 if grid.has_header_first else HEADER_SEARCH_ROWS]
        if not top:
            raise grid.error("the table is empty")
        filled = [sum(cell != "" for cell in row) for row in top]
        wide = [index for index, count in enumerate(filled) if count >= max(1 + (max(filled) > 2), max(filled) - 2)]
        index = next((index for index in wide[:1] if self._hits(top[index]) or len(wide) < 2), None)
        if index is None:  # a title may be as wide as a narrow table
            later = (at for at in wide[1:3] if self._hits(top[at]) > 1 and not any(map(readings, top[at])))
            index = next(later, wide[0])
        self._title = " ".join(text_of(cell) for row in top[:index] for cell in row)
        labels = list(map(text_of, top[index]))
        below = grid.rows[index + 1 : index + 2]
        if below and len(below[0]) == len(labels) + 1 and labels[0] and self._hits(labels[:1]):
            labels.insert(0, "")  # R leaves the corner out
        if below and below[0][0] == "" and is_row_of_units(stated := list(map(text_of, below[0]))):
            if len(spellings := set(filter(None, stated))) == 1:
                self._title = f"({spellings.pop().strip('()[]')})"
            else:  # of a list's columns
                labels = [f"{one} ({unit})" if unit else one for one, unit in zip(labels, stated, strict=False)]
            return Layout(labels, index + 2)
        return Layout(labels, index + 1)

    def _list_ends(self) -> tuple[int, int] | None:
        """Return the columns of the two ends, if this is a list of pairs."""
        sheet, (rows, columns) = self.sheet, self._axes
        if not 3 <= sum(map(bool, sheet.labels)) <= 12 or self._hits(sheet.labels[1:]):
            return None
        words = [set(words_of(label)) for label in sheet.labels]

        def suits(column: int, axis: Axis, own: set[str]) -> float:
            texts = list(map(text_of, sheet.sample(column)))
            if not texts or not words[column].isdisjoint(_FIGURE_WORDS):
                return -np.inf
            known = axis.hits(texts) / len(set(texts)) if axis.directory else 0.6 * fits(texts, "word")
            said = bool(words[column] & own)
            return 2 * known + 3 * (known == 1) + said - column / 100 if known > 0.5 or said else -np.inf

        own = (_ORIGIN_WORDS, _DESTINATION_WORDS) if self.is_travel else (rows.words, columns.words)
        scores = [
            [suits(at, axis, said) for at in range(len(words))] for axis, said in zip(self._axes, own, strict=True)
        ]
        pairs = [(first, second) for first in range(len(words)) for second in range(len(words)) if first != second]
        # Where nothing else tells, a route goes from the first to the second, and goods come from the first.
        order = 0.001 if self.is_travel else -0.001
        best = max(pairs, key=lambda pair: scores[0][pair[0]] + scores[1][pair[1]] + order * (pair[0] < pair[1]))
        return best if scores[0][best[0]] + scores[1][best[1]] > 0 else None

    def _from_list(self, first: int, second: int) -> tuple[list[str], list[str], NDArray[np.float64]]:
        sheet = self.sheet
        blank_gaps(sheet, others := [at for at in range(len(sheet.labels)) if at not in (first, second)])
        figures = {
            at: _quantity_of(sheet.labels[at]) for at in others if sheet.sample(at) and fits(sheet.sample(at), "span")
        }
        figures = {
            at: kind
            for at, kind in figures.items()
            if kind or (BOOKKEEPING - {"unit"}).isdisjoint(words_of(sheet.labels[at] or "id"))
        }
        if not figures:
            raise sheet.error(f"lists pairs, and no figure for them. There are {sheet.listed()}")
        wanted = self._quantity or "money"
        column = max(figures, key=lambda at: (figures[at] == wanted, figures[at] == "distance", bool(figures[at]), -at))
        self.others = [kind for at, kind in figures.items() if at != column and kind]
        if figures[column] in ("time", "distance") and self._quantity:
            self._quantity = figures[column]
        for other in (
            at for at in figures if at != column and not (self.is_travel and figures[at] in ("time", "distance"))
        ):
            sheet.warn(f'is not used; the figures come from "{sheet.labels[column]}"', column=other)
        self._used = {first: self._axes[0].what, second: self._axes[1].what, column: self._role}
        numbers = self._figures([column], sheet.labels[column])[:, 0]
        ends, spellings = [sheet.filled_texts(first), sheet.filled_texts(second)], dict[str, str]()
        numbered = {
            text: spellings.setdefault(name_key(text), text)
            for text in dict.fromkeys(ends[0] + ends[1])
            if text[0].isdigit()
        }
        # 7 and 007 are one id, unless the tables have both.
        apart = any(
            one.directory and one.directory.get(text) != one.directory.get(own)
            for one in self._axes
            for text, own in numbered.items()
        )
        ends = ends if apart else [[numbered.get(text, text) for text in texts] for texts in ends]
        rows, columns = self._axes
        for row, (one, other) in enumerate(() if self.is_travel else zip(*map(list, ends), strict=True)):
            if (
                rows.hits([one]) + columns.hits([other]) < 2 == rows.hits([other]) + columns.hits([one])
            ):  # it runs the other way
                ends[0][row], ends[1][row] = other, one
        self._is_distance = figures[column] in ("time", "distance")
        names = [list(dict.fromkeys(ends[0] + ends[1] if self.is_travel else texts)) for texts in ends]
        places = [
            np.fromiter(map({name: at for at, name in enumerate(own)}.get, texts), np.intp)
            for own, texts in zip(names, ends, strict=True)
        ]
        values = np.full((len(names[0]), len(names[1])), np.inf)
        values[places[0], places[1]] = numbers
        if (differs := values[places[0], places[1]] != numbers).any():
            row = int(differs.argmax())
            raise sheet.error(f'"{ends[0][row]}" to "{ends[1][row]}" is listed again below, with another figure', row)
        self._is_list = True
        return names[0], names[1], values

    def _from_grid(self) -> tuple[list[str], list[str], NDArray[np.float64]]:
        sheet, (rows, columns) = self.sheet, self._axes
        self._is_list = False
        left = [at for at in range(min(len(sheet.labels), MOST_LABEL_COLUMNS + 1)) if sheet.sample(at)]
        if not left:
            raise sheet.error("has no names in its first columns")
        left = [
            left[0],
            *(at for at in left[1:] if not self._hits([sheet.labels[at]]) and fits(sheet.sample(at), "word")),
        ]
        first = max(left, key=lambda at: (self._hits(sheet.texts(at)), fits(sheet.sample(at), "word"), -at))
        figures = [at for at, label in enumerate(sheet.labels) if label and at > first and at not in left]
        if len(figures) > 1 and is_total(sheet.labels[figures[-1]]):
            figures = (
                figures[:-1] if sums_up(sheet.cells(figures[-1]), list(map(sheet.cells, figures[:-1]))) else figures
            )
        self._used = {first: "name", **dict.fromkeys(figures, self._role)}
        blank_gaps(sheet, figures)
        corner = sheet.labels[first]
        names = [sheet.texts(first), [sheet.labels[at] for at in figures]]
        values = self._figures(figures, corner)
        straight, turned = (
            one.hits(names[0]) + other.hits(names[1]) for one, other in ((rows, columns), (columns, rows))
        )
        if turned > straight or (turned == straight and self._corner_turns(corner)):
            names, values = names[::-1], values.T
            self._remarks.append("its rows are where a leg ends" if self.is_travel else f"each row is a {columns.what}")
        return self._without_margins(names, values)

    def _corner_turns(self, corner: str) -> bool:
        """A corner such as "Site \\ Customer" names the rows first."""
        own = (_ORIGIN_WORDS, _DESTINATION_WORDS) if self.is_travel else (self._axes[0].words, self._axes[1].words)
        said = [word in own[1] for word in words_of(corner) if (word in own[0]) != (word in own[1])]
        is_reversed = re.search(r"→.*↓", corner) is not None
        return bool(said) and said[0] != is_reversed

    def _without_margins(self, names: list[list[str]], values: NDArray[np.float64]) -> tuple[Any, Any, Any]:
        """Take out the rows and columns that are no place, but a rule for each place."""
        kept = []
        for axis, labels in zip(self._axes, names, strict=True):
            kept.append([at for at, label in enumerate(labels) if axis.hits([label]) or not _is_margin(label)])
        for side in range(2):
            for at in sorted(set(range(len(names[side]))) - set(kept[side])):
                line = (values[at] if side == 0 else values[:, at]).tolist()
                self.margins[1 - side, names[side][at]] = {
                    names[1 - side][other]: line[other] for other in kept[1 - side]
                }
        return [names[0][at] for at in kept[0]], [names[1][at] for at in kept[1]], values[np.ix_(*kept)]

    def take_margin(self, axis: int, words: set[str]) -> dict[str, float] | None:
        """Return, by name, the figures of a margin whose label has one of the words."""
        key = next((key for key in self.margins if key[0] == axis and words & set(words_of(key[1]))), None)
        return None if key is None else self.margins.pop(key)

    def _figures(self, columns: list[int], label: str) -> NDArray[np.float64]:
        sheet, quantity = self.sheet, self._quantity or "money"
        headers = (header for text in (label, sheet.grid.name, self._title) for header in interpretations(text))
        stated = next((header.unit for header in headers if _names_unit(header, quantity)), "")
        values = np.empty((len(sheet), len(columns)))
        for place, column in enumerate(columns):
            if quantity == "time" and not all(map(readings, sheet.sample(column)[:3])):
                _spell_minutes(sheet, column, stated)
            numbers, own_units = amounts.read_numbers(sheet, column, may_be_blank=True, grouped=True)
            if own_units and not self._quantity:  # a cost may be a distance or a time, in any one unit
                quantity = next(
                    (kind for kind in ("distance", "time") if units.unit_of(max(own_units), kind)), quantity
                )
            if own_units:
                numbers = amounts.converted(sheet, column, numbers, own_units, stated, quantity)
            elif unit := units.unit_of(stated, quantity):
                numbers = numbers * self._context.factor(unit, quantity, sheet.origin)
            if (wrong := (numbers < 0) | (numbers > 1e100)).any():
                cell = text_of(sheet.rows[row := int(wrong.argmax())][column])
                raise sheet.error(f"{cell} is {'negative' if numbers[row] < 0 else 'too large'}", row, column)
            self.unit = self.unit or stated or max(own_units or [""])
            values[:, place] = np.where(np.isnan(numbers), np.inf, numbers)
        return values

    @property
    def quantity(self) -> str:
        return self._quantity

    def _mirror(self, is_list: bool) -> None:
        """Fill in the other direction, if no pair has both."""
        keys = [list(map(name_key, names)) for names in (self.row_names, self.column_names)]
        places = {key: at for at, key in enumerate(dict.fromkeys(keys[0] + keys[1]))}
        is_square = len(places) <= min(map(len, keys)) + 1 and all(len(set(side)) == len(side) for side in keys)
        if not is_square or len(places) < 2:
            return
        if not self.is_travel and any(axis.directory and axis.hits(list(places)) < len(places) for axis in self._axes):
            return  # some place is on one side only
        square = np.full((len(places),) * 2, np.inf)
        square[np.ix_(*([places[key] for key in side] for side in keys))] = self.values
        given = np.isfinite(square)
        np.fill_diagonal(given, False)
        if len(places) > 2 and not is_list and given.sum() == given.size - len(given):
            given &= square > 0  # the other triangle may hold zeros
        is_whole = 2 * given.sum() == given.size - len(given)
        if (given & given.T).any() or not given.any():
            return
        if not is_whole and (not is_list or not self.is_travel):
            return
        spellings = {name_key(name): name for name in (*self.column_names, *self.row_names)}
        self.row_names = self.column_names = [spellings[key] for key in places]
        self.values = np.where(given.T, square.T, square)
        np.fill_diagonal(self.values, np.where(np.isinf(square.diagonal()), 0, square.diagonal()))
        self._remarks.append("each pair stands once, and counts both ways")

    def ordered(self, is_complete: bool = True, places: Sequence[Places | None] = ()) -> NDArray[np.float64]:
        """Return the values in the order of the directories. A matrix of travel may know more places than those.

        `places` are those of the rows and of the columns. A matrix without names is tested against them.
        """
        picks = [self._order(side, is_complete and not (self._is_list and not self.is_travel)) for side in range(2)]
        values = np.pad(self.values, (0, 1), constant_values=np.inf)[np.ix_(*picks)]
        if self.is_travel:
            values[np.equal.outer(picks[0], picks[0])] = 0
        else:
            self._fill_shared_places(values)
        if not self._has_names and places and places[0] and places[-1]:
            return self._in_tested_order(values, places[0], places[-1])
        return values

    def _fill_shared_places(self, values: NDArray[np.float64]) -> None:
        """A place on both sides is at 0 from itself, and in a list of distances, a pair of such places counts both ways."""
        rows, columns = (axis.directory for axis in self._axes)
        if columns is None:
            return
        names = self.row_names if rows is None else rows.names
        # Customer 1 and site 1 need not be one place.
        pairs = [(row, columns.get(name)) for row, name in enumerate(names) if name and not readings(name)]
        shared = np.array([pair for pair in pairs if pair[1] is not None], np.intp).reshape(-1, 2).T
        own = values[np.ix_(*shared)]
        own = np.where(np.isinf(own), own.T, own) if self._is_distance else own
        np.fill_diagonal(own, np.where(np.isinf(own.diagonal()), 0, own.diagonal()))
        values[np.ix_(*shared)] = own

    def _in_tested_order(self, values: NDArray[np.float64], rows: Places, columns: Places) -> NDArray[np.float64]:
        """Roads are long where straight lines are. Depots from another table come last here, and often first in a matrix."""
        tested = [np.unique(np.linspace(0, len(own) - 1, MOST_TESTED).astype(np.intp)) for own in (rows, columns)]
        if min(map(len, tested)) < (FEWEST_TESTED if self.is_travel else 2) or rows.geographic != columns.geographic:
            return values
        straight = rows[tested[0]].distance_matrix(columns[tested[1]])

        def likeness(shift: int) -> float:
            own = values[np.ix_(*((at + shift) % count for at, count in zip(tested, values.shape, strict=True)))]
            telling = np.isfinite(own) & (straight > 0)
            if telling.sum() < FEWEST_TESTED**2 - FEWEST_TESTED or not (
                np.ptp(own[telling]) and np.ptp(straight[telling])
            ):
                return 1.0
            return float(np.corrcoef(own[telling], straight[telling])[0, 1])

        scores = list(map(likeness, range(min(MOST_ADDED + 1, len(values)) if self.is_travel else 1)))
        shift, advice = int(np.argmax(scores)), "put the names in its header and its first column"
        if shift and scores[shift] > SURE_LIKENESS and 1 - scores[shift] < (1 - scores[0]) / 2:
            first = self._axes[0].directory.names[-shift]  # type: ignore[union-attr]
            self.sheet.warn(
                f'has no names, and was taken to begin with "{first}", as the coordinates suggest; {advice}'
            )
            return np.roll(values, (-shift, -shift), (0, 1))
        if scores[0] < LEAST_LIKENESS:
            self.sheet.warn(f"has no names, and in the order of the tables it does not fit the coordinates; {advice}")
        return values

    def _order(self, side: int, is_complete: bool) -> list[int]:
        labels, axis, line = (self.row_names, self.column_names)[side], self._axes[side], ("row", "column")[side]
        if (directory := axis.directory) is None:
            return list(range(len(labels)))
        count = len(directory)
        if (
            labels in ([str(at) for at in range(count)], [str(at + 1) for at in range(count)])
            and axis.hits(labels) < count
        ):
            self._has_names = False
            return list(range(count))
        if self.is_travel:  # several stops may be at one place
            own = Directory(labels, f"{line} for")
            keys = max([directory.names, *directory.aliases], key=lambda names: sum(map(own.knows, names)))
            return [own.find(key, self.sheet) for key in keys]
        places = [-1] * count
        for place, label in enumerate(labels):
            if places[index := directory.find(label, self.sheet)] >= 0:
                raise self.sheet.error(f'the {axis.what} "{label}" has two {line}s')
            places[index] = place
        if -1 in places and is_complete:
            raise self.sheet.error(f'the {axis.what} "{directory.names[places.index(-1)]}" has no {line}')
        return places

    def _account(self) -> TableReading:
        sheet = self.sheet
        for _, label in self.margins:
            if not is_total(label):
                sheet.warn(f'"{label}" is no place, and is not used; it looks like a rule')
        if self._remarks:
            self._context.notes.append(f"{sheet.origin}: {'; '.join(self._remarks)}.")
        columns = [
            ColumnReading(
                label,
                self._used.get(at),
                self.unit * (self._used.get(at) == self._role),
                tuple(map(text_of, sheet.sample(at)[:3])),
            )
            for at, label in enumerate(sheet.labels[:8])
        ]
        return TableReading(sheet.origin, sheet.grid.name, self._role, len(sheet), tuple(columns))


def _filled_triangle(grid: Grid) -> Grid:
    """Rows that each have one cell more than the last are a triangle, and not cut short."""
    lengths = list(map(len, grid.rows[1:]))
    if len(lengths) < 2 or lengths != list(range(lengths[0], lengths[0] + len(lengths))):
        return grid
    width = max(lengths[-1], len(grid.rows[0]))
    return replace(grid, rows=[row + [""] * (width - len(row)) for row in grid.rows])


def _names_unit(header: Header, quantity: str) -> bool:
    unit = units.unit_of(header.unit, quantity)
    return unit is not None and (quantity != "money" or bool(unit.dimension) or len(header.unit) > 2)


def _spell_minutes(sheet: Sheet, column: int, stated: str) -> None:
    for row in sheet.rows:
        if (minutes := span_of(row[column])) is not None:
            row[column] = f"{minutes:.6f} min" if stated else minutes


def _quantity_of(label: str) -> str:
    for header in interpretations(label):
        for quantity, words in _QUANTITY_WORDS.items():
            if words.intersection(header.words) and ("cost" not in header.words or quantity == "money"):
                return quantity
    return ""


def _is_margin(label: str) -> bool:
    words = set(interpretations(label)[0].words)
    rule_words = (RULE_WORDS - {"start", "end"}) | {"total", "average", "latitude", "longitude", "x", "y"}
    return bool(words & rule_words) and words <= rule_words | FILLERS | {"start", "facility", "customer", "depot"}


def looks_like_matrix(grid: Grid) -> bool:
    """Whether a table's header and its first column have the same names, or it lists pairs."""
    for index, row in enumerate(grid.rows[:5]):
        labels = {name_key(text_of(cell)) for cell in row} - {""}
        names = {name_key(text_of(other[0])) for other in grid.rows[index + 1 :]}
        words = [set(words_of(text_of(cell))) for cell in row[:6] if len(row) <= 6]
        ends = [one for one in words if one.isdisjoint(_FIGURE_WORDS)]  # a "start time" is no place
        is_list = all(any(own & one for one in ends) for own in (_ORIGIN_WORDS, _DESTINATION_WORDS))
        is_header = all(sum(cell != "" for cell in above) < len(labels) for above in grid.rows[:index])
        if (is_header and len(labels & names) > max(1, len(labels) // 2)) or (
            is_list and any(map(_quantity_of, map(text_of, row)))
        ):
            return True
    return False


def quantity_in(grid: Grid) -> str:
    """Return what a matrix says that it holds, in its name or its corner: "distance", "time", "money" or ""."""
    return (
        next(filter(None, (_quantity_of(text_of(text)) for text in (grid.rows[0][0], grid.name))), "")
        if grid.rows
        else ""
    )
