"""The table of stops, as nodes of the JSON form: their loads, their kinds, and pairs among them."""

import math
import statistics
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from agileopt.files.columns import times
from agileopt.files.table.references import Directory
from agileopt.files.table.tables import Table
from agileopt.files.text.cells import answer_of
from agileopt.files.text.headers import english_key, key_of, name_key, words_of
from agileopt.files.text.numbers import readings
from agileopt.problems.vrp.formats.eligibility import entries
from agileopt.problems.vrp.formats.fleet import Rows, put, put_zones
from agileopt.problems.vrp.formats.limits import put_declared
from agileopt.problems.vrp.formats.rows import LOAD_KEYS
from agileopt.problems.vrp.formats.windows import Window
from agileopt.problems.vrp.model.keys import STOP_KEYS

AMOUNTS = ("demand", "collection", "pickup", "reward", "penalty")
LONG_SERVICE = 120  # minutes; as the usual stop, that may be seconds
_ORDER_WORDS = {"order", "shipment", "request", "pair", "job", "booking", "ride", "consignment"}
MOST_IDLE_ROWS = 1000  # without a load, that are searched for a depot's name
_DEPOT_WORDS = {"depot", "origin", "base", "headquarter", "headquarters", "hq", "distribution", "facility", "garage"}


def put_rules(table: Table, nodes: Rows, zones: dict[str, str], is_on_earth: bool) -> None:
    """Read all but the windows and the loads."""
    for key in "reward", "penalty":
        put(nodes, key, table.optional_numbers(key))
    put_service(table, nodes, is_on_earth)
    if (column := table.column("mandatory")) is not None:
        put(nodes, "mandatory", table.flags(column))
    if (column := table.column("optional")) is not None:
        optional = table.flags(column)
        put(nodes, "mandatory", [not flag for flag in optional])
        if any(flag and not node.keys() & {"penalty", "reward"} for flag, node in zip(optional, nodes, strict=True)):
            table.warn('no column "penalty" says what it costs to skip a stop, so these are served too', column=column)
    put_zones(table, nodes, zones)


def put_service(table: Table, nodes: Rows, is_on_earth: bool) -> None:
    if (column := table.column("service_time")) is not None:
        put(nodes, "service_time", spans := times.read_spans(table, column))
        usual = statistics.median([span for span in spans if span > 0] or [0])
        if is_on_earth and usual >= LONG_SERVICE and not table.stated_unit(column, "time"):
            table.warn(
                f"was read as minutes, {usual:g} at a usual stop; if not, put (s) or (mm:ss) in the header",
                column=column,
            )


def put_relations(table: Table, nodes: Rows, pairs: Sequence[tuple[int, int, Any]], is_real_world: bool) -> None:
    """A column "position" or "after" that holds other things is not used, and that is warned of."""
    put_declared(table, nodes, [key for key in STOP_KEYS if key.column.names and not key.column.vague], is_real_world)
    for pickup, delivery, _ in pairs:  # either row of a pair may state its limit
        if limits := [nodes[end].pop("max_ride_time") for end in (pickup, delivery) if "max_ride_time" in nodes[end]]:
            nodes[pickup]["max_ride_time"] = min(limits)
    for column in table.candidates("position")[:1]:
        words = [text.casefold() for text in table.texts(column)]
        if table.is_chosen("position") or not {"first", "last"}.isdisjoint(words):
            for row in (row for row, word in enumerate(words) if word not in ("first", "last", "any", "")):
                raise table.error(f'"{words[row]}" is not "first", "last" or empty', row, column)
            table.require("position")
            put(nodes, "position", ["" if word == "any" else word for word in words])
    for column in table.candidates("after")[:1]:
        directory = table.directory("stop")
        listed = [[text] if text and directory.knows(text) else entries(text) for text in table.texts(column)]
        if table.is_chosen("after") or any(directory.knows(name) for names in listed for name in names):
            table.require("after")
            found = [[directory.find(name, table, row, column) for name in names] for row, names in enumerate(listed)]
            put(nodes, "after", [own or None for own in found])


def put_windows(nodes: Rows, windows: list[list[Window]], table: Table) -> None:
    for row, (node, own) in enumerate(zip(nodes, windows, strict=False)):
        if len(own) > 1:
            if table.role.name == "depots":
                raise table.error("has several windows, and a depot has one", row)
            node["windows"] = [(opens, closes if closes < math.inf else None) for opens, closes in own]
            continue
        node.update({"earliest": own[0][0]} if own[0][0] else {})
        node.update({"latest": own[0][1]} if own[0][1] < math.inf else {})


def put_notes(table: Table, nodes: Rows, names: Sequence[str]) -> None:
    columns = [
        table.use(column, "note")
        for column in sorted(table.candidates("note"))
        if (table.texts(column) != list(names) and table.keys[column] in table.role.role("note").literal_keys)
        or table.is_chosen("note")
    ]
    put(nodes, "note", [", ".join(filter(None, parts)) for parts in zip(*map(table.texts, columns), strict=True)])


def kinds_of(table: Table) -> list[str]:
    columns = [column for column in table.candidates("type") if table.sample(column)]
    telling = [column for column in columns if any(_says_role(text) for text in set(table.texts(column)))]
    column = table.use(telling[0], "type") if telling else table.column("type")
    if column is not None and says_pickup_by_flags(table, column):
        return ["pickup" if flag else "" for flag in table.flags(column)]
    return [""] * len(table) if column is None else table.texts(column)


def says_pickup_by_flags(table: Table, column: int) -> bool:
    words, cells = table.words(column), table.sample(column)
    is_question = "?" in table.labels[column] or bool(words & {"is", "flag"}) or not any(map(readings, cells))
    return words - {"is", "flag", "up"} == {"pickup"} and is_question and None not in map(answer_of, cells)


def _says_role(kind: str) -> bool:
    return is_pickup(kind) or key_of(kind) in ("start", "end") or not _DEPOT_WORDS.isdisjoint(words_of(kind))


def is_pickup(kind: str) -> bool:
    words = set(words_of(kind))
    return kind.casefold() == "p" or (not words.isdisjoint({"pickup", "return", "returns"}) and "delivery" not in words)


def depot_rows(table: Table, nodes: Rows, names: Sequence[str], kinds: Sequence[str]) -> list[int]:
    """Return the rows that are depots, by the surest sign that the table has."""
    if (column := table.column("is_depot")) is not None and any(marks := table.flags(column)):
        return [row for row, mark in enumerate(marks) if mark]
    called = [row for row in range(len(table)) if {key_of(names[row]), english_key(kinds[row])} & {"depot", "start"}]
    if called:
        return called
    idle = [row for row, node in enumerate(nodes) if not any(map(node.get, AMOUNTS))]
    for texts in kinds, names:
        if rows := [row for row in idle[:MOST_IDLE_ROWS] if not _DEPOT_WORDS.isdisjoint(words_of(texts[row]))]:
            if texts is names and len(idle) == len(nodes) and "depot" not in words_of(names[rows[0]]):
                table.warn(f'"{names[rows[0]]}" was taken for the depot; --depot names another', rows[0])
            return rows if texts is kinds or len(rows) == 1 or len(idle) < len(nodes) else []
    if idle == [0] and len(nodes) > 1 and all(name.isdigit() or not name for name in names):
        table.warn("alone has no load, and was taken for the depot; --depot names another", 0)
        return idle
    return []


def loaded_depot_rows(table: Table, names: Sequence[str]) -> list[int]:
    """A first row such as "Leeds Depot" is likely the depot even with a load, though a shop may be called so too."""
    if not names or "depot" not in words_of(names[0]):
        return []
    table.warn(f'"{names[0]}" was taken for the depot; --depot names another', 0)
    return [0]


def take_load(node: dict[str, Any]) -> Any:
    """Remove a node's loads, and return their sum: a number, or a list by kind."""
    return np.sum(np.broadcast_arrays(*(node.pop(key, 0.0) for key in LOAD_KEYS)), axis=0).tolist()


def read_pairs(table: Table, nodes: Rows, directory: Directory, terminals: set[int]) -> list[tuple[int, int, Any]]:
    """A row that names a destination is a pickup of its quantity. Further loads for one destination get copies of it."""
    if not table.has("deliver_to"):
        return []
    texts = table.texts(column := table.candidates("deliver_to")[0])
    if not table.is_chosen("deliver_to") and any(texts) and not any(map(directory.knows, texts)) and all(texts[1:]):
        return []  # addresses, and not other rows
    pairs, taken = [], {row for row, text in enumerate(texts) if text}
    table.require("deliver_to")
    for row in sorted(taken):
        target = directory.find(texts[row], table, row, column)
        quantity = take_load(nodes[row])
        if target in taken or target in terminals or any(map(nodes[target].get, LOAD_KEYS)):
            nodes.append({key: value for key, value in nodes[target].items() if key not in AMOUNTS})
            target = len(nodes) - 1
        taken.add(target)
        if row in terminals:  # what is fetched at the depot is a plain delivery
            nodes[target]["demand"] = quantity
        else:
            pairs.append((row, target, quantity))
    return pairs


def pairs_by_order(table: Table, nodes: Rows, kinds: Sequence[str], taken: set[int]) -> list[tuple[int, int, Any]]:
    """A pickup and a delivery with one order number are a pair. Either row may state the load."""
    picks = [bool(kind) and is_pickup(kind) for kind in kinds]
    columns = [at for at in range(len(table.labels)) if table.words(at) & _ORDER_WORDS] if any(picks) else []
    for column in (
        at for at in columns if table.words(at) <= _ORDER_WORDS | {"id", "count", "code"} and not table.is_ignored(at)
    ):
        orders = defaultdict[str, list[int]](list)
        for row, text in enumerate(table.texts(column)):
            orders[name_key(text)] += [row] if text and row not in taken else []
        if not (mixed := [rows for rows in orders.values() if len({picks[row] for row in rows}) == 2]):
            continue
        table.use(column, "order number")
        for rows in (rows for rows in mixed if len(rows) > 2):
            raise table.error(
                f"this order has {len(rows)} rows, and a pair is one pickup and one delivery", rows[2], column
            )
        return [_pair(table, nodes, *sorted(rows, key=lambda row: not picks[row])) for rows in mixed]
    return []


def _pair(table: Table, nodes: Rows, pickup: int, delivery: int) -> tuple[int, int, Any]:
    loaded, unloaded = (np.array(take_load(nodes[row])) for row in (pickup, delivery))
    if loaded.any() and unloaded.any() and (loaded != unloaded).any():
        table.warn(
            f"has another load than its pickup in row {table.row_numbers[pickup]}; the larger one counts", delivery
        )
    return pickup, delivery, np.maximum(loaded, unloaded).tolist()
