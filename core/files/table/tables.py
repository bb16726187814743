"""The one table reader. It gives each column the role that its words, its unit and its cells suit best."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from agileopt.files.sources.context import Context
from agileopt.files.sources.documents import LARGEST
from agileopt.files.sources.grids import Grid
from agileopt.files.sources.reading import IGNORE, ColumnReading, TableReading
from agileopt.files.table import amounts, layout
from agileopt.files.table.references import Directory
from agileopt.files.table.roles import DOUBTFUL, LIKELY, LITERAL, MISFIT, NAMED, Match, Role, TableRole, fits
from agileopt.files.table.sheet import Sheet
from agileopt.files.text import clock, units
from agileopt.files.text.cells import NO_LIMIT, answer_of, is_blank
from agileopt.files.text.headers import Header, english_key, interpretations, name_key, text_of, words_of
from agileopt.files.text.numbers import is_whole_number, plain_number, split_unit
from agileopt.files.text.vocabulary import BOOKKEEPING, RULE_WORDS

INFERRED = LITERAL + 0.5
CHOSEN = LITERAL + 1  # the score of a column that the user named
SHOWN_VALUES, SHOWN_COLUMNS = 3, 60
_NAME_WORDS = ("name", "label", "title", "place", "location", "city", "town")
_UNIT_WORDS = {"unit", "uom"}
_LIMITS = {"capacity", "penalty", "vehicles", "skip_cost", "late_cost", "overtime_after"}  # beside those called "max"
_LABELLING = (BOOKKEEPING | {"house", "street", "date", "day", "scenario"}) - {"status", "unit"}
MOST_OPEN_ROLES = 2
_REFERRING = {"id", "name", "code", "type"}
_ID_WORDS = ("id", "code", "number", "no")


class Table(Sheet):
    def __init__(self, grid: Grid, role: TableRole, context: Context, shape: layout.Layout | None = None) -> None:
        if not grid.rows:
            raise grid.error("the table is empty")
        chosen = [header for _, header in context.columns]
        super().__init__(grid, shape or layout.find_layout(grid, role, chosen), context)
        self.role, self.keys = role, list(map(english_key, self.labels))
        self._used: dict[int, str] = {}
        self._labelled: dict[int, str] = {}
        self._units: dict[int, str] = {}
        self._ignored: set[int] = set()
        self._matches: dict[str, list[tuple[int, Match]]] = {column.name: [] for column in role.columns}
        self._name_column: int | None = None
        self._assign_roles()

    def _assign_roles(self) -> None:
        """Each column goes to the role that it suits best, and each role ranks the columns that it gets."""
        fixed = self._chosen_columns()
        roles = [role for role in self.role.columns if role.name not in fixed and role not in NAMED]
        taken = {column for columns in fixed.values() for column in columns} | self._ignored
        for name, columns in fixed.items():
            self._matches[name] = [(column, Match(CHOSEN, self._header_for(column, name))) for column in columns]
        for column, label in enumerate(self.labels):
            if label and column not in taken and any(self.role.match(label, role).score for role in roles):
                cells = self.sample(column)
                scored = [(self.role.match_column(label, cells, role), role.name) for role in roles]
                match, name = max(scored, key=lambda pair: pair[0].score)
                if match.score:
                    self._matches[name].append((column, match))
        for matches in self._matches.values():
            matches.sort(key=lambda pair: -pair[1].score)

    def _chosen_columns(self) -> dict[str, list[int]]:
        fixed: dict[str, list[int]] = {}
        for choice in self.context.columns:
            table, _, name = choice[0].rpartition(".")
            if table not in ("", self.role.name) or (name != IGNORE and name not in self._matches):
                continue
            columns = self.called(choice[1]) if choice[1] else []
            if columns or not choice[1]:
                self.context.honoured.add(choice)
                if name == IGNORE:
                    self._ignored.update(columns)
                else:
                    fixed.setdefault(name, []).extend(columns)
        return fixed

    def called(self, header: str) -> list[int]:
        """Return the columns with a header, spelt exactly or else loosely."""
        exact = [index for index, label in enumerate(self.labels) if label == header]
        return exact or [index for index, key in enumerate(self.keys) if key and key == english_key(header)]

    def _header_for(self, column: int, name: str) -> Header:
        headers, quantity = interpretations(self.labels[column], self.role.vocabulary), self.role.role(name).quantity
        return next((header for header in headers if units.unit_of(header.unit, quantity)), headers[0])

    def has(self, name: str, least: float = MISFIT) -> bool:
        return any(match.score >= least for _, match in self._matches.get(name, ()))

    def candidates(self, name: str) -> list[int]:
        """Return every column that may have a role, the likeliest first, without using any."""
        return [column for column, _ in self._matches[name]]

    def scores(self, name: str) -> dict[int, float]:
        return {column: match.score for column, match in self._matches[name]}

    def unclaimed_columns(self) -> list[int]:
        """Return the filled columns whose headers suit no role."""
        claimed = {column for matches in self._matches.values() for column, match in matches if match.score > MISFIT}
        return [at for at in self.free_columns() if at < SHOWN_COLUMNS and at not in claimed and self.sample(at)]

    def words(self, column: int) -> set[str]:
        return set(interpretations(self.labels[column], self.role.vocabulary)[0].words)

    def infer(self, column: int, name: str, is_sure: bool = False) -> None:
        """Give a column a role that its cells or another table suggest. Unless that is sure, its use is warned of."""
        others = {role: [pair for pair in pairs if pair[0] != column] for role, pairs in self._matches.items()}
        match = Match(INFERRED if is_sure else LIKELY - 1, self._header_for(column, name))
        self._matches = others | {name: [(column, match), *others[name]]}

    def take(self, name: str, columns: list[int]) -> None:
        """Use several columns in one role, as for kinds of load. `column` then returns the first."""
        for column in reversed(columns):
            self.infer(self.use(column, name), name, is_sure=True)
        for first, match in self._matches[name][:1] if columns else ():
            self._matches[name][0] = first, match._replace(score=CHOSEN + 1)  # so that the others are no rivals

    def is_chosen(self, name: str) -> bool:
        return self.has(name, CHOSEN)

    def column(self, name: str) -> int | None:
        """Return the column that has a role, if any."""
        matches = [pair for pair in self._matches[name] if self._used.get(pair[0], name) == name]
        if not matches:
            return None
        (column, best), about = matches[0], self.role.role(name).about
        rivals = sorted(
            other
            for other, match in matches
            if match.score == best.score or (match.score, best.score) == (MISFIT, LITERAL)
        )
        if len(rivals) > 1:
            if not self.role.role(name).is_rule or all(self.cells(other) == self.cells(column) for other in rivals):
                self._ignored.update(set(rivals) - {column})
            elif best.score >= LIKELY:
                advice = f"rename or remove all but one, or give --column {name}=HEADER"
                raise self.error(f"{self.listed(rivals)} could each be the {about}; {advice}")
            else:
                return None
        if column not in self._used and DOUBTFUL <= best.score < LIKELY and self.role.role(name).is_rule:
            self.warn(f"was taken for the {about}; --column {name}=HEADER settles it", column=column)
        return self.use(column, name)

    def lack(self, name: str) -> str:
        role = self.role.role(name)
        advice = f'call it "{role.names.split(",")[0]}", or give --column {name}=HEADER'
        return f"{self.origin}: no column gives the {role.about}; {advice}. There are {self.listed()}"

    def need(self, *names: str) -> None:
        """Note the roles that no column has, for a refusal that lists all that is missing."""
        absent = [name for name in names if not self.has(name)]
        self.context.missing += [self.lack(name).partition(". There are")[0] for name in absent[:-1]]
        self.context.missing += map(self.lack, absent[-1:])

    def require(self, name: str) -> int:
        if (column := self.column(name)) is None:
            self.context.missing.append(self.lack(name))
            self.context.refuse_missing()
        assert column is not None
        return column

    def use(self, column: int, name: str) -> int:
        self._used[column] = name
        return column

    def ignore(self, columns: Iterable[int]) -> None:
        """Leave columns out without a warning, since others say the same."""
        self._ignored.update(columns)

    def label(self, column: int, meaning: str) -> None:
        """Say what a column was used for, and leave it free to name the rows too."""
        self._labelled[column] = meaning

    def is_ignored(self, column: int) -> bool:
        return column in self._ignored

    def header(self, column: int) -> Header:
        """Return a label's words and unit, as its role reads them."""
        own = (match.header for matches in self._matches.values() for other, match in matches if other == column)
        headers = interpretations(self.labels[column], self.role.vocabulary)
        return next(own, None) or next((one for one in headers if one.unit and one.words), headers[0])

    def stated_unit(self, column: int, quantity: str) -> units.Unit | None:
        """Return the unit in a column's header, or else in its first cell that has one."""
        spellings = [self.header(column).unit, *(split_unit(cell)[1] for cell in self.sample(column))]
        spellings += [] if (beside := self._unit_column(column, quantity)) is None else self.sample(beside)
        return next(filter(None, (units.unit_of(spelling, quantity) for spelling in spellings if spelling)), None)

    def _unit_column(self, column: int, quantity: str) -> int | None:
        """Return the column that gives each figure's unit: the next one, or one such as "weight unit"."""
        own = set(words_of(self.labels[column]))
        for other, label in enumerate(self.labels[:SHOWN_COLUMNS] if quantity else ()):
            if rest := (words := set(words_of(label))) & _UNIT_WORDS:
                rest = words - rest - {"of", "measure"}
                is_its = rest <= own if rest else other == column + 1
                cells = self.sample(other) if is_its and other != column else []
                if cells and all(isinstance(cell, str) and units.unit_of(cell, quantity) for cell in cells):
                    return other
        return None

    def numbers(
        self,
        column: int,
        least: float = 0,
        most: float = LARGEST,
        blank: float | None = None,
        what: str = "",
        whole: bool = False,
        quantity: str | None = None,
        grouped: bool = True,
        endless: float | None = None,
    ) -> NDArray[np.float64]:
        """Return a column's numbers, in the instance's units. An empty cell is an error unless `blank` stands in.

        The quantity is by default that of the column's role. A word after it keeps a unit apart: "load weight".
        Numbers that are not `grouped` have no thousands, so that either mark in them is the decimal one. `endless`
        stands in for a cell such as "unlimited", which is otherwise an error unless the role is a limit.
        """
        has_role = (name := self._used.get(column, "")) in self._matches
        if quantity is None:
            quantity = self.role.role(name).quantity if has_role else ""
        header = self.header(column)
        values, own_units = amounts.read_numbers(self, column, blank is not None, grouped and most >= 1000)
        stated = header.unit if quantity else ""
        if quantity == "money" and not has_role and not units.unit_of(stated, quantity):
            stated = ""  # the header names what is priced: "Rice 5 kg"
        if quantity == "money" and (currency := amounts.currency_in(self.cells(column))):
            self.context.factor(units.known(currency, quantity), quantity, self.place(column=column))
            self._units[column] = currency
        if not own_units and has_role and (beside := self._unit_column(column, quantity)) is not None:
            own_units = self.texts(self.use(beside, "unit"))
        if stated or own_units:
            values = amounts.converted(self, column, values, own_units, stated, quantity)
            self._units[column] = stated or next(filter(None, own_units or ()))
        if header.period:
            self.context.periods.setdefault(header.period, self.place(column=column))
        wrong = (values < least) | (values > most) | (whole & (values > np.floor(values)))
        if wrong.any():
            row = int(wrong.argmax())
            wanted = what or f"a {'whole ' if whole else ''}number from {least:g} to {most:g}"
            cause = "is negative" if least == 0 and values[row] < 0 else f"is not {wanted}"
            raise self.error(f"{text_of(self.rows[row][column])} {cause}", row, column)
        if blank is None:
            return values
        is_limit = blank == math.inf or (math.isnan(blank) and (not has_role or name in _LIMITS or "max" in name))
        for row in () if is_limit else np.flatnonzero(np.isnan(values)).tolist():
            if (cell := text_of(self.rows[row][column])).casefold() in NO_LIMIT:
                if endless is None:
                    raise self.error(f'"{cell}" is not a number, and this figure cannot be unlimited', row, column)
                values[row] = endless
        return np.where(np.isnan(values), blank, values)

    def optional_numbers(self, name: str, **limits: Any) -> list[float]:
        """Return a role's numbers, with NaN for an empty cell, and for every row if no column has the role."""
        column = self.column(name)
        return [math.nan] * len(self) if column is None else self.numbers(column, blank=math.nan, **limits).tolist()

    def note_unit(self, column: int, unit: str) -> None:
        self._units[column] = unit

    def flags(self, column: int, blank: bool = False) -> list[bool]:
        answers = [blank if cell == "" else answer_of(cell) for cell in self.cells(column)]
        if None in answers:
            row = answers.index(None)
            raise self.error(f'"{text_of(self.rows[row][column])}" is not yes, no or empty', row, column)
        return list(map(bool, answers))

    def marks(self, column: int) -> list[bool]:
        """Read yes or no, where an empty cell is a no among ticks, and a yes among noes."""
        marked = [answer for answer, cell in zip(self.flags(column), self.cells(column), strict=True) if cell != ""]
        return self.flags(column, blank=not (marked and all(marked)))

    def names(self) -> tuple[str, ...] | None:
        """Return the rows' names, from the column that looks most like them. Call it after the other columns."""
        column = self.name_column()
        return None if column is None else tuple(self.texts(column))

    def name_column(self) -> int | None:
        if self._name_column is None:
            ranked = self.candidates("name") or self._label_columns()
            self._name_column = self.use(ranked[0], "name") if ranked else None
        return self._name_column

    def _label_columns(self) -> list[int]:
        """Return the columns that could name the rows, the best first: names, then places, then numbers."""
        ruled = {column for role in self.role.columns if role.is_rule for column in self.candidates(role.name)}
        free = [column for column in self.free_columns() if column not in ruled and column not in self._ignored]
        subjects = self.role.subject.split()
        ranked = [f"{word}name" for word in subjects] + ["name", *subjects, *_NAME_WORDS]
        found = [column for key in ranked for column in free if self.keys[column] == key]
        worded = [column for column in free if self.sample(column) and fits(self.sample(column), "word")]
        found += [column for ending in ("name", "city") for column in worded if self.keys[column].endswith(ending)]
        ranked = [word + ending for word in (*subjects, "") for ending in _ID_WORDS]
        found += [column for key in ranked for column in free if self.keys[column] == key]
        known = set(words_of(self.role.subject, self.role.vocabulary))
        for column in free:
            words = set(words_of(self.labels[column], self.role.vocabulary))
            if words & {"name", "id"} or (
                words <= known | {"count", "code"} and len(set(self.texts(column))) == len(self)
            ):
                found.append(column)
        first = next((column for column in range(len(self.labels)) if self.sample(column)), 0)
        is_loose = not self.labels[first] and self.sample(first) and fits(self.sample(first), "word")
        return list(dict.fromkeys(found + ([first] if first in worded or is_loose else [])))

    def directory(self, what: str) -> Directory:
        """Return a way to find rows by their names, or else by any column of ids."""
        names = self.names() or ("",) * len(self)
        others = self.candidates("id") or self._label_columns()
        if not others and self._name_column is None:  # ids under a header that says nothing, such as "farm"
            others = [at for at in self.unclaimed_columns() if len(set(self.texts(at))) == len(self)][:1]
        return Directory(names, what, [self.texts(column) for column in others])

    def free_columns(self) -> list[int]:
        """Return the columns that have a header and no role yet."""
        return [
            at for at, label in enumerate(self.labels) if label and at not in self._used and at not in self._ignored
        ]

    def numeric_columns(self) -> list[int]:
        return [
            at
            for at in self.free_columns()
            if (cells := self.sample(at)) and not all(map(is_blank, cells)) and fits(cells, "number")
        ]

    def data_columns(self, columns: list[int], what: str) -> list[int]:
        """Leave out of a run of columns, such as one for each product, those that are sums, codes or other rules."""
        if columns and layout.is_total(self.labels[columns[-1]]):
            is_sum = layout.sums_up(self.cells(columns[-1]), list(map(self.cells, columns[:-1])))
            self._ignored.update(columns[-1:] * is_sum)
        kept = []
        for column in (column for column in columns if column not in self._ignored):
            words = set(interpretations(self.labels[column])[0].words) - {what, "unit", "price", "cost", "duration"}
            if words and words - {"count"} <= BOOKKEEPING | set(words_of(self.role.subject)) | {
                "post",
                "house",
                "street",
            }:
                self._ignored.add(column)
            elif not words or not words <= RULE_WORDS | {"time", "rating", "date", "hour"}:
                kept.append(column)
            else:
                self.warn(f"was not taken for a {what}, and is not used", column=column)
                self._ignored.add(column)
        return kept

    def account(self) -> TableReading:
        """Say which columns were used, and warn of those that were not and look like rules."""
        self.context.read_tables.append(self)
        self._used = self._labelled | self._used
        roles: dict[str, list[int]] = {}
        for column, name in sorted(self._used.items()):
            roles.setdefault(self.role.role(name).about if name in self._matches else name, []).append(column)
        used = ", ".join(f"{self.listed(columns) or 'the first column'} as {about}" for about, columns in roles.items())
        idle = [column for column, label in enumerate(self.labels) if label and column not in self._used]
        unused = ", ".join([*([self.listed(idle)] if idle else []), *self.left_out[:10]])
        self.context.notes.append(
            f"{self.origin}: used {used or 'no column'}" + (f"; not used: {unused}." if unused else ".")
        )
        for column in self.free_columns():
            if reason := self._why_it_may_matter(column):
                self.warn(f"is not used, and {reason}", column=column)
        columns = [
            ColumnReading(
                label,
                self._used.get(column) or self._intended(column),
                self._units.get(column, ""),
                tuple(text_of(cell)[:40] for cell in self.sample(column)[:SHOWN_VALUES]),
            )
            for column, label in enumerate(self.labels[:SHOWN_COLUMNS])
            if label or column in self._used
        ]
        return TableReading(
            self.origin, self.grid.name, self.role.name, len(self), tuple(columns), tuple(self._matches)
        )

    def _intended(self, column: int) -> str | None:
        """Return the role that a column would have had, if the input had not been refused."""
        roles = (name for name in self._matches if self.candidates(name)[:1] == [column])
        return next(roles, None) if self.context.is_refused else None

    def _why_it_may_matter(self, column: int) -> str:
        cells = [cell for cell in self.sample(column) if not is_blank(cell)]
        if all(plain_number(cell) == 0 or answer_of(cell) is False for cell in cells):
            return ""
        if "scenario" in self.words(column) and self._repeats_rows(column):
            return "its scenarios repeat the same rows, which are all planned together; keep the rows of one"
        for role in self.role.columns:
            if column in self.candidates(role.name):
                advice = f"--column {role.name}=HEADER takes it, and --column {IGNORE}=HEADER leaves it out"
                return f"could be the {role.about}; {advice}" if role.is_rule else ""
        if looks_like_rule(self.labels[column], cells, self.role):
            return f"looks like a rule; give it a role with --column ROLE=HEADER, or --column {IGNORE}=HEADER"
        if roles := self._open_roles(column, cells):
            named = " or the ".join(role.about for role in roles[:MOST_OPEN_ROLES])
            return f"may be the {named}; --column {roles[0].name}=HEADER takes it, and --column {IGNORE}=HEADER leaves it out"
        return ""

    def _repeats_rows(self, column: int) -> bool:
        """Tell whether some row's name stands under several of a column's values."""
        if not (named := [self._name_column] if self._name_column is not None else self._label_columns()):
            return False
        names = list(map(name_key, self.texts(named[0])))
        return len(set(zip(names, self.texts(column), strict=True))) > len(set(names))

    def _open_roles(self, column: int, cells: list[Any]) -> list[Role]:
        """Return the roles that no column has, and that a column could fill by its cells, whatever its header's language."""
        texts = self.texts(column)
        first = int(texts[0]) if len(texts) > 2 and is_whole_number(texts[0]) else None
        is_serial = first is not None and texts == [str(first + at) for at in range(len(texts))]
        if (
            is_serial
            or self.is_coordinate(column)
            or not self.words(column).isdisjoint(_LABELLING | set(self.role.subject.split()))
        ):
            return []
        empty = [role for role in self.role.columns if role.is_rule and role.name not in self._used.values()]
        amounts = [role for role in empty if role.is_expected and fits(cells, "number")]
        return amounts or [
            role for role in empty if role.kind == "flag" and all(answer_of(cell) is not None for cell in cells)
        ]


def looks_like_rule(label: str, cells: list[Any], role: TableRole) -> bool:
    headers = interpretations(label, role.vocabulary)
    words = set(headers[0].words)
    if len(set(cells)) > 1 and words & set(role.refers_to.split()) and words.isdisjoint(BOOKKEEPING - _REFERRING):
        return True
    if not words.isdisjoint(BOOKKEEPING - {"unit", "level", "type", "class", "last"}):
        return False
    is_timed = 2 * sum(
        bool(clock.minutes_of(cell)) or (":" in str(cell) and bool(clock.windows_of(cell))) for cell in cells
    ) > len(cells)
    if len(set(cells)) > 1 and (words - {"delivery", "visit"} == {"day"} or all(map(clock.is_weekday, cells))):
        return True
    has_unit = any(header.is_implied and len(header.unit) > 1 for header in headers) and fits(cells, "number")
    return is_timed or has_unit or not words.isdisjoint(RULE_WORDS) or ("time" in words and fits(cells, "number"))
