"""A shop's tables: its catalogue, and perhaps pairs of items and the rules."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from agileopt.files.inputs.collection import Tables
from agileopt.files.sources.documents import LARGEST, convert
from agileopt.files.sources.source import Source
from agileopt.files.table.references import Directory
from agileopt.files.table.roles import NAMED, Role, TableRole, settings_role
from agileopt.files.table.tables import Table
from agileopt.files.text import units
from agileopt.problems.display.formats.document import Absent, Rules, numbered, pair_list
from agileopt.problems.display.model import Instance, Pairs, require_size

ITEM = ("item", "product", "article", "sku")
SAMPLED_ROWS = 20  # that tell whether a column of the pairs holds items
_PER_TABLE = "table item items product"
TABLES = (
    TableRole(
        "items",
        "the catalogue",
        "items, catalogue, catalog, products, articles",
        (
            *NAMED,
            Role(
                "attractiveness",
                "attractiveness",
                "attractiveness, attraction, appeal",
                also="popularity",
                beside="score rating index initial base",
            ),
            Role(
                "collection", "collection", "collection, category", "text", also="family, department", beside="name id"
            ),
            Role(
                "price", "price", "price, base price, retail price, selling price", quantity="money", beside="unit sale"
            ),
            Role(
                "margin",
                "margin",
                "margin, profit, profit margin, unit margin",
                quantity="money",
                beside="unit contribution",
            ),
        ),
        " ".join(ITEM),
        also="assortment, stock, inventory, range",
        telling="attractiveness",
    ),
    TableRole(
        "pairs",
        "items that gain or lose side by side",
        "pairs, affinity, affinities",
        (Role("affinity", "affinity", "affinity, dependency, synergy, value, score", also="lift, bonus"),),
        " ".join(ITEM),
        also="synergies, dependencies, combinations",
        telling="affinity",
    ),
    settings_role(
        Role("tables", "number of tables", "tables", beside="count display"),
        Role("slots", "slots of a table", "slots", also="items table", beside=f"count {_PER_TABLE}"),
        Role("periods", "number of periods", "periods", beside="count"),
        Role("min_per_collection", "least of each collection", "min per collection", beside=_PER_TABLE),
        Role("min_expensive", "least expensive items", "min expensive", beside=_PER_TABLE),
        Role("expensive_from", "price of an expensive item", "expensive from", quantity="money", beside="price"),
        Role("min_margin", "least margin", "min margin", quantity="money", beside=_PER_TABLE),
        *(Role(name, name, name, quantity="share", beside="rate period") for name in ("decay", "recovery")),
        *(Role(name, name, name, beside="attractiveness") for name in ("floor", "ceiling")),
        Role("first_period", "first period", "first period"),
    ),
)


def lack_of(source: Source, name: str) -> str:
    return f'{source.origin}: needs the number of {name}: "{name}", or --{name}'


def read_tables(
    source: Source, given: set[str], pairs: Any = None, name: str | None = None
) -> tuple[Instance, Rules, Absent]:
    """`given` are the rules that options state."""
    tables = Tables(source, TABLES, {"pairs": pairs}, name=name).assign()
    table, stated = tables["items"], tables.settings(Rules.__struct_fields__)
    table.need("attractiveness")
    if tables.context.missing:
        tables.context.missing += [lack_of(source, key) for key in ("tables", "slots") if key not in {*given, *stated}]
    tables.refuse_missing()
    require_size(source.origin, len(table), matrix=False)
    attractiveness = table.numbers(table.require("attractiveness"))
    found = {field: table.column(field) for field in ("collection", "price", "margin")}
    collection, price, margin = found.values()
    prices = np.zeros(len(table)) if price is None else table.numbers(price)
    margins = np.zeros(len(table)) if margin is None else _margins(table, margin, None if price is None else prices)
    names, affinity = table.names(), Pairs(np.empty(0, np.int64), np.empty(0, np.int16))
    if "pairs" in tables:
        if names is None:
            raise table.error('the pairs refer to items by name, so they need a column "name"')
        affinity = _pairs(tables["pairs"], table.directory("item"))
    labels = [""] * len(table) if collection is None else table.filled_texts(collection)
    absent = {field: f'there is no column "{field}"' for field, column in found.items() if column is None}
    instance = Instance(*numbered(labels), prices, margins, attractiveness, affinity, names)
    return instance, convert(stated, Rules, source.origin), absent


def _margins(table: Table, column: int, prices: NDArray[np.float64] | None) -> NDArray[np.float64]:
    if not (table.stated_unit(column, "share") or units.unit_of(table.header(column).unit, "share")):
        return table.numbers(column, -LARGEST)
    if prices is None:
        raise table.error("without prices, a margin must be an amount of money, not a percentage", column=column)
    shares = table.numbers(column, -LARGEST, quantity="share")
    if not any("%" in text for text in table.texts(column)) and abs(shares).max(initial=0) <= 0.01:
        table.warn("has no figure above 1, so 0.3 was read as 30%", column=column)
        shares = 100 * shares
    return shares * prices


def _pairs(table: Table, directory: Directory) -> Pairs:
    value = table.require("affinity")
    ends = table.free_columns()
    if len(ends) > 2:
        ends = [column for column in ends if any(map(directory.knows, table.texts(column)[:SAMPLED_ROWS]))]
    if len(ends) != 2:
        raise table.error('needs two columns of items beside the affinity, such as "item 1" and "item 2"')
    firsts, seconds = (directory.column(table, table.use(column, "item")) for column in ends)
    return pair_list(firsts, seconds, table.numbers(value, -LARGEST), len(directory), table.error)
