"""A shop's tables: its catalogue, and perhaps pairs of items and the rules."""

from typing import Any

import numpy as np

from agileopt.files.documents import LARGEST, convert
from agileopt.files.references import Directory, grids_by_role, read_settings
from agileopt.files.source import Source
from agileopt.files.tables import NAME, Table, name_key
from agileopt.problems.display.formats.document import Absent, Rules, numbered, pair_list
from agileopt.problems.display.model import Instance, Pairs, require_size

ROLES = {
    "items": ("items", "catalogue", "catalog", "products", "articles"),
    "pairs": ("pairs", "affinity", "affinities"),
    "settings": ("settings", "rules", "parameters"),
}
ITEM = ("item", "product", "article", "sku")
COLUMNS = {
    "attractiveness": ("attractiveness", "attraction", "appeal"),
    "collection": ("collection", "category"),
    "price": ("price", "baseprice", "retailprice", "sellingprice"),
    "margin": ("margin", "profit", "profitmargin", "unitmargin"),
}
AFFINITY = ("affinity", "dependency", "synergy", "value", "score")


def read_tables(source: Source, pairs: Any = None, name: str | None = None) -> tuple[Instance, Rules, Absent]:
    grids = grids_by_role(source, ROLES, {"pairs": pairs})
    if "items" not in grids:
        raise source.error('needs the catalogue: a sheet or file called "items"')
    table = Table(grids["items"], [*NAME, *ITEM, *(word for words in COLUMNS.values() for word in words)])
    require_size(source.origin, len(table), matrix=False)
    attractiveness = table.numbers(table.require("attractiveness", COLUMNS["attractiveness"]))
    found = {field: table.find(field, COLUMNS[field]) for field in ("collection", "price", "margin")}
    collection, price, margin = found.values()
    if margin is not None and any(sign in name_key(table.labels[margin]) for sign in ("%", "percent", "pct")):
        raise table.error("a margin must be an amount of money, not a percentage", column=margin)
    prices, margins = (np.zeros(len(table)) if column is None else table.numbers(column) for column in (price, margin))
    names = table.names(ITEM, name)
    source.notes.append(table.note())
    affinity = Pairs(np.empty(0, np.int64), np.empty(0, np.int16))
    if "pairs" in grids:
        affinity = _pairs(source, Table(grids["pairs"], [*ITEM, *AFFINITY]), table, names)
    labels = [""] * len(table) if collection is None else table.filled_texts(collection)
    instance = Instance(*numbered(labels), prices, margins, attractiveness, affinity, names)
    rules = convert(read_settings(source, grids.get("settings"), Rules.__struct_fields__), Rules, source.origin)
    return (
        instance,
        rules,
        {field: f'there is no column "{field}"' for field, column in found.items() if column is None},
    )


def _pairs(source: Source, table: Table, catalogue: Table, names: tuple[str, ...] | None) -> Pairs:
    if names is None:
        raise catalogue.error('the pairs refer to items by name, so they need a column "name"')
    value = table.require("affinity", AFFINITY)
    others = [column for column, label in enumerate(table.labels) if label and column != value]
    ends = (
        [column for column in others if any(word in table.keys[column] for word in (*ITEM, "name"))]
        if len(others) > 2
        else others
    )
    if len(ends) != 2:
        raise table.error('needs two columns of items beside the affinity, such as "item 1" and "item 2"')
    directory = Directory(names, "item")
    firsts, seconds = (directory.column(table, table.use(column, "item")) for column in ends)
    source.notes.append(table.note())
    return pair_list(firsts, seconds, table.numbers(value, -LARGEST), len(names), table.error)
