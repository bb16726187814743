"""The tables of one input, each with its role: by the user's choice, by its name, or by what it holds."""

import copy
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

from agileopt.errors import InputError
from agileopt.files.columns.coordinates import has_places
from agileopt.files.inputs import joins, matrices, settings
from agileopt.files.inputs.matrices import Axis, LabelledMatrix
from agileopt.files.sources.context import Context
from agileopt.files.sources.grids import Grid
from agileopt.files.sources.reading import IGNORE, TableReading
from agileopt.files.sources.source import Source
from agileopt.files.table.roles import LIKELY, TableRole
from agileopt.files.table.tables import Table, looks_like_rule
from agileopt.files.text.headers import english_key, interpretations, key_of, name_key, singular, text_of, words_of
from agileopt.files.text.numbers import readings
from agileopt.files.text.vocabulary import RULE_WORDS

_PROSE = {"readme", "help", "notes", "about", "instructions", "cover", "legend", "info", "summary"}
_ANY_TABLE = TableRole("", "", "")


class Tables:
    def __init__(
        self, source: Source, roles: Sequence[TableRole], files: Mapping[str, Any], **columns: str | None
    ) -> None:
        """`files` are further inputs by role, and `columns` are headers by role, both from a problem's own options."""
        self.source, self.context, self.roles = source, source.context, {role.name: role for role in roles}
        self.grids: dict[str, Grid] = {}
        self._opened: dict[str, Table] = {}
        self.context.columns += [(role, header) for role, header in columns.items() if header is not None]
        self._require_known_roles()
        for name, given in files.items():
            if given is not None:
                self.grids[name] = self._only_grid(source.another(given), self.roles[name])

    def assign(self, grids: list[Grid] | None = None) -> "Tables":
        """Give the input's own tables their roles. A lone one takes the first role that is free."""
        every = self.source.grids(hidden=True) if grids is None else grids
        spare = self._without_chosen(every)
        hidden, spare = [grid for grid in spare if grid.is_hidden], [grid for grid in spare if not grid.is_hidden]
        first = next((name for name in self.roles if name not in self.grids), None)
        # A cover sheet or a page of notes has no two rows of two cells.
        tables = [grid for grid in spare if _is_tabular(grid) and key_of(grid.name) not in _PROSE]
        if len(spare) == 1 and first and (len(every) - len(hidden) == 1 or first == next(iter(self.roles))):
            self.grids[first] = spare.pop()
        else:
            self._assign_by_name(spare)
            self._assign_by_content([grid for grid in tables if any(grid is other for other in spare)], spare)
        if not self.grids:
            given = ", ".join(f'"{grid.name}"' for grid in tables or spare)
            advice = f"name the sheets or files {', '.join(self.roles)}, or give --table ROLE=NAME"
            raise self.source.error(f"cannot tell the roles of {given}; {advice}" if given else "holds no table")
        self.context.accounts += [partial(self._unused, grid) for grid in spare + hidden]
        return self

    def join_places(self, name: str, grids: list[Grid], mentioned: Sequence[Any] = ()) -> None:
        """Before `assign`: if a table's rows only refer to a table of places, put both together in its place.

        `mentioned` are what options name. A place without an order is kept if they or another table refer to it.
        """
        role, chosen = self.roles[name], {key_of(called): own for own, called in self.context.tables}

        def may_have_role(grid: Grid) -> bool:
            if own := chosen.get(key_of(grid.name)) or chosen.get(key_of(grid.origin.rpartition("/")[2])):
                return own == name
            return not grid.is_hidden and all(
                _name_score(grid, role) >= _name_score(grid, one) for one in self.roles.values()
            )

        candidates = list(filter(may_have_role, grids))
        if (
            join := joins.find_join(
                [one for one in candidates if _name_score(one, role) or name in chosen.values()],
                candidates,
                role,
                self.context,
            )
        ) is None:
            return
        pair = [next(grid for grid in grids if grid.origin == table.origin) for table in join[:2]]
        others = [grid for grid in (*grids, *self.grids.values()) if all(grid is not one for one in pair)]
        cells = (cell for grid in others if not matrices.looks_like_matrix(grid) for row in grid.rows for cell in row)
        referred_to = {
            name_key(text_of(cell)) for cell in (*cells, *mentioned) if not readings(cell) or cell in mentioned
        }
        self.grids[name] = joins.joined(join, referred_to, self.context)
        grids[:] = [grid for grid in grids if all(grid is not one for one in pair)]

    def __contains__(self, name: str) -> bool:
        return name in self.grids

    def get(self, name: str) -> Table | None:
        if name in self.grids and name not in self._opened:
            make = settings.settings_table if name == "settings" else Table
            self._opened[name] = table = make(self.grids[name], self.roles[name], self.context)
            self.context.accounts.insert(len(self._opened) - 1, table.account)
        return self._opened.get(name)

    def __getitem__(self, name: str) -> Table:
        self.need(name)
        if (table := self.get(name)) is None:
            self.refuse_missing()
        assert table is not None
        return table

    def need(self, *names: str) -> None:
        """Note the tables that are missing, for a refusal that lists them all."""
        for name in (name for name in names if name not in self.grids):
            advice = f'a sheet or file called "{name}", or --table {name}=NAME'
            self.context.missing.append(f"{self.source.origin}: needs the {name}: {advice}")

    def refuse_missing(self) -> None:
        """Open every table, and raise one error for all that the readers need and the input lacks."""
        opened = [self.get(name) for name in self.grids if not self.roles[name].is_matrix]
        headers = "; ".join(table.listed() for table in opened if table is not None)
        unmet = [
            f'{self.source.origin}: there is no column "{header}" for the {role.rpartition(".")[2]}; there are {headers}'
            for role, header in self.context.columns
            if (role, header) not in self.context.honoured
        ]
        self.context.missing[:0] = unmet
        self.context.refuse_missing()

    def matrix(self, name: str, rows: Axis, columns: Axis | None = None, quantity: str = "") -> LabelledMatrix:
        """Without `columns`, the matrix is one of travel among the places of `rows`."""
        return LabelledMatrix(self.grids[name], self.context, name, rows, columns or rows, quantity)

    def settings(self, known: Sequence[str], skipped: tuple[str, ...] = ()) -> dict[str, Any]:
        """Return those in the table of settings, and those that stand beside data frames in a dict."""
        return self.source.settings(*known) | settings.read_settings(self.get("settings"), skipped)

    def _require_known_roles(self) -> None:
        columns = list(dict.fromkeys(column.name for role in self.roles.values() for column in role.columns))
        for role, _ in self.context.columns:
            table, _, name = role.rpartition(".")
            if name not in (*columns, IGNORE) or table not in ("", *self.roles):
                raise InputError(f'--column: there is no role "{role}"; choose from {", ".join([*columns, IGNORE])}')
        for role, _ in self.context.tables:
            if role not in (*self.roles, IGNORE):
                raise InputError(f'--table: there is no role "{role}"; choose from {", ".join([*self.roles, IGNORE])}')

    def _only_grid(self, other: Source, role: TableRole) -> Grid:
        grids = other.grids()
        chosen = [grid for grid in grids for choice in self.context.tables if choice == (role.name, grid.name)]
        named = chosen or (grids if len(grids) == 1 else [grid for grid in grids if _name_score(grid, role)])
        if len(named) != 1:
            raise other.error(f'has several sheets; call one of them "{role.name}"')
        return named[0]

    def _without_chosen(self, grids: list[Grid]) -> list[Grid]:
        spare = list(grids)
        for role, name in (choice for choice in self.context.tables if choice[0] not in self.grids):
            called = [grid for grid in grids if grid.name == name] or [
                grid
                for grid in grids
                if key_of(name) in map(key_of, (grid.name, grid.file_name or grid.name, grid.origin.rpartition("/")[2]))
            ]
            if len(called) != 1:
                listed = ", ".join(f'"{grid.name}"' for grid in grids)
                raise self.source.error(f'{len(called)} tables are called "{name}"; there are {listed}')
            spare = [grid for grid in spare if grid is not called[0]]
            if role != IGNORE:
                self.grids[role] = called[0]
            else:
                self.context.accounts.append(partial(self._unused, called[0], is_wanted=False))
        return spare

    def _assign_by_name(self, spare: list[Grid]) -> None:
        """The surest match goes first. A name that could be several things, such as "Stores", takes what is left."""
        scored = [
            (score, -rank, index)
            for rank, role in enumerate(self.roles.values())
            for index, grid in enumerate(spare)
            if (score := _name_score(grid, role)) and self._could_be(grid, role, score)
        ]
        holders: dict[str, tuple[float, int]] = {}
        for score, rank, index in sorted(scored, key=lambda entry: (-entry[0], -entry[1], entry[2])):
            name = list(self.roles)[-rank]
            if any(index == taken for _, taken in holders.values()):
                continue
            if name in holders and holders[name][0] == score >= 2:
                both = f'both "{self.grids[name].name}" and "{spare[index].name}" could hold the {name}'
                raise self.source.error(f"{both}; rename one, or give --table {name}=NAME")
            if name not in self.grids:
                self.grids[name], holders[name] = spare[index], (score, index)
        spare[:] = [grid for index, grid in enumerate(spare) if all(index != taken for _, taken in holders.values())]

    def _could_be(self, grid: Grid, role: TableRole, score: float) -> bool:
        if score >= 3 or role.name == "settings":
            return True
        return _is_tabular(grid) and (role.is_matrix or not matrices.looks_like_matrix(grid))

    def _assign_by_content(self, candidates: list[Grid], spare: list[Grid]) -> None:
        for role in (role for role in self.roles.values() if role.name not in self.grids):
            scores = [self._content_score(grid, role) for grid in candidates]
            is_main = role.name == next(iter(self.roles))
            if is_main and len(candidates) == 1 and not self.grids:
                scores = [1]
            if (best := max([0, *scores])) and scores.count(best) == 1:
                self.grids[role.name] = grid = candidates.pop(scores.index(best))
                spare[:] = [other for other in spare if other is not grid]
                if not is_main:
                    self.context.notes.append(f"{grid.origin} was taken for the {role.name}, by what it holds.")

    def _content_score(self, grid: Grid, role: TableRole) -> int:
        """A telling role is needed; "places" stands for coordinates, and a role after "-" must be absent."""
        if role.is_matrix or matrices.looks_like_matrix(grid):
            holds = matrices.quantity_in(grid)
            is_own = not holds or not {holds, "duration" if holds == "time" else "cost"}.isdisjoint(
                words_of(role.names.replace(",", " ")[:80])
            )
            return int(role.is_matrix and matrices.looks_like_matrix(grid) and is_own)
        words = set(words_of(grid.name))
        if not role.telling or (RULE_WORDS & words) - role.vocabulary or words & set(role.unless.split()):
            return 0
        try:
            table = Table(copy.copy(grid), role, Context())
        except InputError:
            return 0
        if role.is_single and len(table) != 1:
            return 0
        present = {name for name in (column.name for column in role.columns) if table.has(name, LIKELY)}
        present |= {"places"} if has_places(table) else set()
        for way in role.telling.split(","):
            if all((name[1:] not in present) if name.startswith("-") else name in present for name in way.split()):
                return len(present)
        return 0

    def _unused(self, grid: Grid, is_wanted: bool = True) -> TableReading:
        is_named = any(_name_score(grid, role) for role in self.roles.values())
        if (
            is_wanted
            and key_of(grid.name) not in _PROSE
            and (is_named if grid.is_hidden else is_named or _has_rules(grid))
        ):
            state = "is hidden, so it was not used" if grid.is_hidden else "was not used, and looks as if it has rules"
            self.context.warnings.append(
                f'{grid.origin} {state}; give --table ROLE="{grid.name}", with a role among {", ".join([*self.roles, IGNORE])}.'
            )
        elif not grid.is_hidden:
            self.context.notes.append(f"{grid.origin} was not used.")
        return TableReading(grid.origin, grid.name, None, len(grid.rows), ())


def _is_tabular(grid: Grid) -> bool:
    return sum(sum(cell != "" for cell in row) > 1 for row in grid.rows[:50]) > 1


def _has_rules(grid: Grid) -> bool:
    if not (
        _is_tabular(grid) and any(readings(cell) or ":" in str(cell) for row in grid.rows[:50] for cell in row[:50])
    ):
        return False
    labels = [text_of(cell) for row in grid.rows[:3] for cell in row[:50]] + [text_of(row[0]) for row in grid.rows[:30]]
    has_words = any(
        looks_like_rule(label, [1.0], _ANY_TABLE) or "latitude" in words_of(label)
        for label in labels
        if len(label) < 40
    )
    return has_words or matrices.looks_like_matrix(grid) or not RULE_WORDS.isdisjoint(words_of(grid.name))


def _name_score(grid: Grid, role: TableRole) -> float:
    """3 for one of the role's own names, 2 for one that means the same, and less for one that only has the words."""
    best = 0.0
    for text, weight in (grid.name, 1.0), (grid.file_name, 0.99):
        if weight < 1 and not any(
            word in key_of(grid.name) for word in ("sheet", "tabelle", "feuil", "hoja", "blad", "data")
        ):
            continue
        if english_key(text) in map(key_of, role.names.split(",")):
            return 3
        for header in interpretations(text, role.vocabulary):
            words = {singular(word) for word in header.words if not word.isdigit()}
            for names, score in (role.names, 2.0), (role.also, 1.0):
                for phrase in (set(map(singular, words_of(name, role.vocabulary))) for name in names.split(",")):
                    if phrase and phrase <= words and not header.is_implied:
                        # In "customer distances", the last word says what the table is.
                        is_head = singular(header.words[-1]) in phrase
                        best = max(
                            best,
                            weight * (score if phrase == words else score - 0.6 + 0.2 * is_head + 0.05 * len(phrase)),
                        )
    return best
