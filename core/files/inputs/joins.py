"""Joins a table of orders to the table of the places that they refer to."""

import copy
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import NamedTuple

from agileopt.errors import InputError
from agileopt.files.columns.addresses import address_columns
from agileopt.files.columns.coordinates import has_places, read_places
from agileopt.files.inputs.matrices import looks_like_matrix
from agileopt.files.sources.context import Context
from agileopt.files.sources.grids import Grid
from agileopt.files.table.roles import LIKELY, TableRole
from agileopt.files.table.tables import Table
from agileopt.files.text.headers import name_key, text_of, words_of

MOST_COLUMNS = 30  # of each table, that are tried as the key
_KEY_WORDS = {"id", "code", "name", "location", "customer", "store", "stop", "place", "facility", "node", "point"}


class Join(NamedTuple):
    orders: Table
    places: Table
    reference: int  # the column of the orders
    key: int  # and that of the places


def find_join(orders: Sequence[Grid], places: Sequence[Grid], role: TableRole, context: Context) -> Join | None:
    """One table says what is wanted but not where, and the other where but not what. Most orders must name a place."""
    found: list[tuple[tuple[float, bool], Join]] = []
    if not orders or len({*map(id, orders), *map(id, places)}) < 2:
        return None
    tables = {id(grid): _trial(grid, role, context) for grid in (*orders, *places)}
    wanting = [one for grid in orders if (one := tables[id(grid)]) and not _is_placed(one)]
    placed = [one for grid in places if (one := tables[id(grid)]) and _is_placed(one) and not one.has("demand", LIKELY)]
    for left, right in ((left, right) for left in wanting for right in placed):
        for key in _key_columns(right):
            keys = Counter(map(name_key, right.texts(key)))
            for reference in _key_columns(left) if max(keys.values()) == 1 else ():
                share = sum(name_key(text) in keys for text in left.texts(reference) if text) / len(left)
                is_namesake = left.keys[reference] == right.keys[key]
                # Row numbers match by chance, so the orders' own must be headed like the places'.
                is_own = left.words(reference) <= {"order", "id", "count"}
                if share > 0.5 and (is_namesake or not is_own):
                    found.append(((share, is_namesake), Join(left, right, reference, key)))
    return max(found, key=lambda one: one[0])[1] if found else None


def joined(join: Join, referred_to: Collection[str], context: Context) -> Grid:
    """Return the orders with their places' columns. A place without an order stays only if it may be a depot."""
    orders, places, reference, key = join
    row_of = {name_key(text): row for row, text in enumerate(places.texts(key))}
    rows = []
    for row, text in enumerate(orders.texts(reference)):
        if name_key(text) not in row_of:
            raise orders.error(f'{places.origin} has no place "{text}"', row, reference)
        rows.append(row_of[name_key(text)])
    further = [column for column, label in enumerate(places.labels) if label and places.keys[column] not in orders.keys]
    width, visited = len(orders.labels), set(rows)
    body = [
        [*own[:width], *(places.rows[row][at] for at in further)] for own, row in zip(orders.rows, rows, strict=True)
    ]
    others = [row for row in range(len(places)) if row not in visited and _may_be_depot(places, row, referred_to)]
    sources = {at: places.keys.index(own) for at, own in enumerate(orders.keys) if own and own in places.keys} | {
        reference: key
    }
    for own in (places.rows[row] for row in others):
        body.append([*(own[sources[at]] if at in sources else "" for at in range(width)), *(own[at] for at in further)])
    note = f'{orders.origin} was joined to {places.origin} by "{orders.labels[reference]}"'
    idle = len(places) - len(visited) - len(others)
    context.notes.append(
        f"{note}; {idle:,} of those places have no order, and are not visited." if idle else f"{note}."
    )
    context.warnings += [*orders.context.warnings, *places.context.warnings]
    numbers = [0, *orders.row_numbers, *(places.row_numbers[row] for row in others)]
    # So that a fault in the coordinates names the places' own row.
    used = sorted({*visited, *others})
    places.rows, places.row_numbers = [places.rows[row] for row in used], [places.row_numbers[row] for row in used]
    read_places(places, gaps=context.geocoder is not None)
    return replace(
        orders.grid,
        origin=f"{orders.origin} joined to {places.grid.name}",
        rows=[[*orders.labels, *(places.labels[at] for at in further)], *body],
        row_numbers=numbers,
        has_header_first=True,
    )


def _trial(grid: Grid, role: TableRole, context: Context) -> Table | None:
    try:
        table = Table(copy.copy(grid), role, Context(columns=context.columns))
    except InputError:
        return None
    return table if len(table) and not looks_like_matrix(grid) else None


def _is_placed(table: Table) -> bool:
    return has_places(table) or bool(address_columns(table))


def _key_columns(table: Table) -> list[int]:
    columns = [at for at in table.unclaimed_columns() if not table.is_coordinate(at)][:MOST_COLUMNS]
    return [at for at in columns if at == 0 or not _KEY_WORDS.isdisjoint(table.words(at))]


def _may_be_depot(places: Table, row: int, referred_to: Collection[str]) -> bool:
    if any(places.flags(column)[row] for column in places.candidates("is_depot")[:1]):
        return True
    texts = [text_of(places.rows[row][at]) for at in (*_key_columns(places), *places.candidates("type"))]
    return any(name_key(text) in referred_to or "depot" in words_of(text) for text in texts if text)
