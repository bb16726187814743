"""Several kinds of load: each is a column of the stops and one of the capacities that measure the same thing."""

import itertools
from typing import Any, NamedTuple

import numpy as np

from agileopt.files.table.tables import Table
from agileopt.files.text import units
from agileopt.problems.vrp.formats.fleet import Rows
from agileopt.problems.vrp.formats.inference import figure_columns, measures, own_words
from agileopt.problems.vrp.model.instance import MAX_LOAD_KINDS

_PLAIN_WORDS = {"mass": "weight"}


class LoadKind(NamedTuple):
    name: str
    demand: int  # these are columns
    capacity: int
    collection: int | None = None

    @property
    def quantity(self) -> str:
        return f"load {self.name}"


def find_kinds(stops: Table, limits: Table | None) -> list[LoadKind]:
    """Return the kinds and take their columns, or nothing unless there are several."""
    if limits is None:
        return []
    demands, capacities = _options(stops, "demand"), _options(limits, "capacity")

    def shared(pair: tuple[int, int]) -> set[str]:
        return own_words(stops, pair[0]) & own_words(limits, pair[1])

    kinds: list[LoadKind] = []
    seen: list[tuple[set[str], set[str]]] = []
    for pair in sorted(itertools.product(demands, capacities), key=lambda pair: -len(shared(pair))):
        common = measures(stops, pair[0]) & measures(limits, pair[1])
        is_load = pair[1] in limits.candidates("capacity") or not common.isdisjoint(units.DIMENSIONS["load"])
        # Two kinds of one measure, such as frozen and chilled kg, need words that tell them apart.
        is_new = all(other != common or (words and shared(pair) - words) for other, words in seen)
        if common and is_load and is_new and all(pair[0] != one.demand and pair[1] != one.capacity for one in kinds):
            seen.append((common, shared(pair)))
            name = " ".join(sorted(shared(pair) or {_PLAIN_WORDS.get(word, word) for word in common}))
            kinds.append(LoadKind(name, *pair))
    if stops.is_chosen("demand") and limits.is_chosen("capacity") and len(kinds) < len(demands) == len(capacities):
        kinds = [LoadKind(stops.labels[one], one, other) for one, other in zip(demands, capacities, strict=True)]
    if not 1 < len(kinds) <= MAX_LOAD_KINDS:
        return []
    kinds = _with_collections(stops, sorted(kinds, key=lambda kind: kind.demand))
    stops.take("demand", [kind.demand for kind in kinds])
    stops.take("collection", [kind.collection for kind in kinds if kind.collection is not None])
    limits.take("capacity", [kind.capacity for kind in kinds])
    return kinds


def _options(table: Table, role: str) -> list[int]:
    scores = table.scores(role)
    if table.is_chosen(role):
        return [column for column in scores if scores[column] == max(scores.values())]
    return list(dict.fromkeys([*scores, *figure_columns(table)]))


def _with_collections(stops: Table, kinds: list[LoadKind]) -> list[LoadKind]:
    free, found = stops.candidates("collection"), []
    for kind in kinds:
        same = [column for column in free if measures(stops, column) & measures(stops, kind.demand)]
        column = max(same, key=lambda one: len(own_words(stops, one) & own_words(stops, kind.demand)), default=None)
        free = [other for other in free if other != column]
        found.append(kind._replace(collection=column))
    return found


def put_amounts(table: Table, rows: Rows, key: str, kinds: list[LoadKind]) -> None:
    """`key` is a field of the kinds. An empty cell is no load, or no limit."""
    columns: list[Any] = [getattr(kind, key) for kind in kinds]
    amounts = [
        np.full(len(table), np.nan) if column is None else table.numbers(column, blank=np.nan, quantity=kind.quantity)
        for kind, column in zip(kinds, columns, strict=True)
    ]
    blank = None if key == "capacity" else 0.0
    for row, own in zip(rows, np.column_stack(amounts).tolist(), strict=False):
        if any(amount == amount for amount in own):
            own = [amount if amount == amount else blank for amount in own]
            row[key] = own if key == "capacity" or any(own) else 0.0


def names_of(table: Table, kinds: list[LoadKind]) -> list[str]:
    """Return what the reports call each kind: its unit, where that is known and tells them apart."""
    symbols = [unit.symbol if (unit := table.context.units.get(kind.quantity)) else "" for kind in kinds]
    return [
        symbol if symbol and symbols.count(symbol) == 1 else f"{kind.name} {symbol}".strip()
        for kind, symbol in zip(kinds, symbols, strict=True)
    ]
