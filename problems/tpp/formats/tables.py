"""A buyer's tables, as the JSON form: markets, their prices, and perhaps a shopping list and a road matrix."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from agileopt.files import documents
from agileopt.files.grids import Grid
from agileopt.files.references import Directory, LabelledMatrix, blank_gaps, grids_by_role, read_settings
from agileopt.files.source import Source
from agileopt.files.tables import NAME, PLACE_WORDS, Table, key_of, name_key
from agileopt.problems.tpp.model import require_size

ROLES = {
    "markets": ("markets", "shops", "stores", "suppliers", "nodes"),
    "prices": ("prices", "offers", "pricelist"),
    "list": ("list", "shoppinglist", "products", "items", "demand"),
    "distances": ("matrix", "distances", "distancematrix"),
    "settings": ("settings", "rules", "parameters"),
}
MARKET, PRODUCT = ("market", "shop", "store", "supplier"), ("product", "item", "article", "sku")
PRICE, QUANTITY = ("price", "unitprice", "cost"), ("quantity", "qty", "amount", "demand", "units")
SUPPLY = ("supply", "stock", "available", *QUANTITY)
DEPOT = {"depot", "home", "start"}


def read_tables(source: Source, prices: Any = None, matrix: Any = None, depot: str | None = None) -> dict[str, Any]:
    grids = grids_by_role(source, ROLES, {"prices": prices, "distances": matrix})
    if "markets" not in grids:
        raise source.error('needs the markets: a sheet or file called "markets"')
    table = Table(grids["markets"], [*PLACE_WORDS, *MARKET])
    require_size(source.origin, len(table), 0)
    _move_depot_first(source, grids["markets"], table, depot)
    places, names = table.places(required="distances" not in grids), table.names(MARKET)
    if names is None and grids.keys() & {"prices", "distances"}:
        raise table.error('the other tables refer to markets by name, so they need a column "name"')
    wanted = _shopping_list(source, grids["list"]) if "list" in grids else None
    offers = Table(grids["prices"], [*MARKET, *PRODUCT, *PRICE, *NAME]) if "prices" in grids else table
    read = _offer_rows if offers is not table and offers.has(PRODUCT) and offers.has(PRICE) else _product_columns
    products, values = read(offers, None if offers is table else names, wanted, len(table))
    source.notes += dict.fromkeys([table.note(), offers.note()])
    document: dict[str, Any] = read_settings(source, grids.get("settings"), ["unit_cost"])
    document.update(nodes=documents.place_rows(places, names, len(table)), products=products, prices=values)
    document["quantities"] = None if wanted is None else list(wanted.values())
    if names and "distances" in grids:
        document["distances"] = LabelledMatrix(grids["distances"], names).between(names)
    return document


def _move_depot_first(source: Source, grid: Grid, table: Table, depot: str | None) -> None:
    names = Table(grid, [*PLACE_WORDS, *MARKET]).names(MARKET) or ("",) * len(table)
    rows = [row for row, name in enumerate(names) if key_of(name) in DEPOT]
    if depot is not None:
        rows = [Directory(names, "market").find(depot, table)]
    if len(rows) > 1:
        raise table.error(f"{len(rows)} rows could be the depot; give --depot its name")
    if not rows:
        source.notes.append('No row is called "depot", so the first one is; --depot names another.')
    elif rows[0]:
        source.notes.append("The depot is node 0, and the other rows follow in their order.")
        table.move_first(rows[0])


def _shopping_list(source: Source, grid: Grid) -> dict[str, float]:
    table = Table(grid, [*PRODUCT, *QUANTITY, *NAME])
    column = table.find("quantity", QUANTITY)
    quantities = [1.0] * len(table) if column is None else table.numbers(column, blank=1).tolist()
    wanted, spellings = dict[str, float](), dict[str, str]()
    for name, quantity in zip(
        table.filled_texts(table.require("product", (*PRODUCT, "name"))), quantities, strict=True
    ):
        name = spellings.setdefault(name_key(name), name)
        wanted[name] = wanted.get(name, 0) + quantity
    source.notes.append(table.note())
    return {name: quantity for name, quantity in wanted.items() if quantity}


def _offer_rows(
    table: Table, markets: Sequence[str] | None, wanted: dict[str, float] | None, count: int
) -> tuple[list[str], NDArray[np.float64]]:
    """Read rows of market, product and price. Of two offers, the cheaper counts."""
    labels, price = table.filled_texts(table.require("product", PRODUCT)), table.require("price", PRICE)
    blank_gaps(table, [price])
    prices = table.numbers(price, blank=np.inf)
    nodes = Directory(markets or (), "market").column(table, table.require("market", (*MARKET, "name")))
    column = table.find("supply", SUPPLY)
    supplies = np.full(len(table), np.inf) if column is None else table.numbers(column, blank=np.inf)
    if wanted is None:
        spellings = dict[str, str]()
        wanted = {spellings.setdefault(name_key(label), label): 1.0 for label in labels}
    require_size(table.origin, count, len(wanted))
    directory, quantities = Directory(list(wanted), "product"), list(wanted.values())
    values = np.full((count, len(wanted)), np.inf)
    for row, label in enumerate(labels):
        if (product := directory.get(label)) is not None and supplies[row] > 0:
            if supplies[row] < quantities[product]:
                cause = f"is less than the {quantities[product]:g} wanted; that is the restricted problem, which is not modelled"
                raise table.error(f"{supplies[row]:g} {cause}", row, column)
            values[nodes[row], product] = min(values[nodes[row], product], prices[row])
    return list(wanted), values


def _product_columns(
    table: Table, markets: Sequence[str] | None, wanted: dict[str, float] | None, count: int
) -> tuple[list[str], NDArray[np.float64]]:
    """Read a column of prices for each product, from a table of its own or, without `markets`, from theirs."""
    nodes = np.arange(count)
    if markets is not None:
        nodes = Directory(markets, "market").column(table, table.name_column(MARKET) or 0)
    free = table.without_total(table.free_columns())
    blank_gaps(table, free)
    if wanted is None:
        numeric = set(table.numeric_columns())
        columns = [column for column in free if column in numeric or not any(table.texts(column))]
        if not columns:
            raise table.error('has no prices; add a column for each product, or a sheet "prices"')
        products, found = [table.labels[column] for column in columns], list[int | None](columns)
    else:
        directory, products = Directory([table.labels[column] for column in free], "product"), list(wanted)
        found = [None if (place := directory.get(name)) is None else free[place] for name in products]
    require_size(table.origin, count, len(products))
    values = np.full((count, len(products)), np.inf)
    for product, column in enumerate(found):
        if column is not None:
            np.minimum.at(values[:, product], nodes, table.numbers(table.use(column, "prices"), blank=np.inf))
    return products, values
