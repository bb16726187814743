"""A buyer's tables, as the JSON form: markets, their prices, and perhaps a shopping list and a road matrix."""

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from agileopt.files.columns.coordinates import need_places, read_places
from agileopt.files.inputs.collection import Tables
from agileopt.files.inputs.matrices import Axis, blank_gaps
from agileopt.files.inputs.settings import kilometres_in_rate
from agileopt.files.sources import documents
from agileopt.files.sources.source import Source
from agileopt.files.table.references import Directory
from agileopt.files.table.roles import PLACED, Role, TableRole, fits, settings_role
from agileopt.files.table.tables import Table
from agileopt.files.text.headers import key_of, name_key
from agileopt.files.text.numbers import readings
from agileopt.problems.tpp.model import require_size

_MARKET = "market shop store supplier vendor"
_QUANTITY = "quantity, qty, amount, demand, units"
PRODUCT = Role(
    "product",
    "product",
    "product, item, article, sku",
    "text",
    beside="name id code",
    vague="product, item, article, sku, name, ingredient",
)
TABLES = (
    TableRole(
        "markets",
        "where to buy, and home",
        "markets, shops, stores, suppliers, nodes",
        PLACED,
        _MARKET,
        "vendors, locations, places",
        "places",
    ),
    TableRole(
        "prices",
        "rows of market, product and price; or a matrix of them",
        "prices, offers, price list",
        (
            PRODUCT.but(vague="product, item, article, sku, ingredient"),
            Role(
                "market", "market", "market, shop, store, supplier", "text", beside="name id code", vague="vendor, name"
            ),
            Role("price", "price", "price, unit price, cost", quantity="money", beside="unit"),
            Role("supply", "supply", f"supply, stock, available, {_QUANTITY}", beside="max"),
        ),
        also="quotes, catalogue, catalog",
        telling="price product",
    ),
    TableRole(
        "list",
        "what to buy",
        "list, shopping list, products, items, demand",
        (PRODUCT, Role("quantity", "quantity", _QUANTITY, also="count", beside="buy needed wanted order to")),
        also="orders, basket, needs, requirements",
        telling="product -price",
    ),
    TableRole(
        "distances", "road distances", "matrix, distances, distance matrix", also="travel, times", is_matrix=True
    ),
    settings_role(
        Role(
            "unit_cost", "cost of a unit of distance", "unit cost", quantity="money", also="cost distance, travel cost"
        )
    ),
)
DEPOT = {"depot", "home", "start"}
LABEL_COLUMNS = 4  # a matrix's rows are named in one of its first columns, up to this many
LEAST_CODE_DIGITS = 3
Offers = tuple[list[str], NDArray[np.float64]]  # the products, and their prices by market


def read_tables(source: Source, prices: Any = None, matrix: Any = None, depot: str | None = None) -> dict[str, Any]:
    tables = Tables(source, TABLES, {"prices": prices, "distances": matrix}).assign()
    table = tables["markets"]
    if "distances" not in tables:
        need_places(table)
    if "list" in tables:
        tables["list"].need("product")
    tables.refuse_missing()
    require_size(source.origin, len(table), 0)
    _move_depot_first(source, table, depot)
    places, names = read_places(table), table.names()
    if names is None and ("prices" in tables or "distances" in tables):
        raise table.error('the other tables refer to markets by name, so they need a column "name"')
    markets, wanted = table.directory("market"), _shopping_list(tables["list"]) if "list" in tables else None
    if (offers := tables.get("prices")) is None:
        products, values = _product_columns(table, np.arange(len(table)), wanted, len(table))
    elif offers.has("product") and offers.has("price"):
        products, values = _offer_rows(offers, markets, wanted)
    else:
        products, values = _price_matrix(offers, markets, wanted)
    document: dict[str, Any] = tables.settings(["unit_cost"])
    document.update(nodes=documents.place_rows(places, names, len(table)), products=products, prices=values)
    document["quantities"] = None if wanted is None else list(wanted.values())
    if "distances" in tables:
        document["distances"] = tables.matrix("distances", Axis("market", markets), quantity="distance").ordered(
            places=[places]
        )
    is_in_km = "distance" in tables.context.units if "distances" in tables else places is not None and places.geographic
    if "unit_cost" in document and is_in_km:
        document["unit_cost"] /= kilometres_in_rate(tables.get("settings"), "unit_cost")
    return document


def _move_depot_first(source: Source, table: Table, depot: str | None) -> None:
    rows = [row for row, name in enumerate(table.names() or ()) if key_of(name) in DEPOT]
    if depot is not None:
        rows = [table.directory("market").find(depot, table)]
    if len(rows) > 1:
        raise table.error(f"{len(rows)} rows could be the depot; give --depot its name")
    if not rows:
        first = f'"{names[0]}"' if (names := table.names()) else "the first row"
        table.warn(f'no row is called "depot", so {first} was taken for home; --depot names another')
    elif rows[0]:
        source.notes.append("The depot is node 0, and the other rows follow in their order.")
        table.move_first(rows[0])


def _shopping_list(table: Table) -> dict[str, float]:
    column = table.column("quantity")
    quantities = [1.0] * len(table) if column is None else table.numbers(column, blank=1).tolist()
    if column is not None and "" in (cells := table.cells(column)):
        table.warn("is empty, and was read as 1", cells.index(""), column)
    wanted, spellings = dict[str, float](), dict[str, str]()
    for name, quantity in zip(table.filled_texts(table.require("product")), quantities, strict=True):
        name = spellings.setdefault(name_key(name), name)
        wanted[name] = wanted.get(name, 0) + quantity
    return {name: quantity for name, quantity in wanted.items() if quantity}


def _offer_rows(table: Table, markets: Directory, wanted: dict[str, float] | None) -> Offers:
    """Read rows of market, product and price. Of two offers, the cheaper counts."""
    labels, price, count = table.filled_texts(table.require("product")), table.require("price"), len(markets)
    blank_gaps(table, [price])
    prices, nodes = table.numbers(price, blank=np.inf), markets.column(table, table.require("market"))
    column = table.column("supply")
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


def _price_matrix(table: Table, markets: Directory, wanted: dict[str, float] | None) -> Offers:
    """Read a row for each market and a column for each product, or the other way round."""
    if not len(table):
        raise table.error("has no prices")
    first = max(
        range(min(LABEL_COLUMNS, len(table.labels))), key=lambda column: sum(map(markets.knows, table.texts(column)))
    )
    across = [column for column, label in enumerate(table.labels) if markets.knows(label)]
    if not across or any(map(markets.knows, table.texts(first))):
        return _product_columns(table, markets.column(table, table.use(first, "market")), wanted, len(markets))
    column = table.column("product")
    labels = table.filled_texts(table.use(first, "product") if column is None else column)
    products = list(dict.fromkeys(labels) if wanted is None else wanted)
    require_size(table.origin, len(markets), len(products))
    directory, values = Directory(products, "product"), np.full((len(markets), len(products) + 1), np.inf)
    places = [-1 if (place := directory.get(label)) is None else place for label in labels]
    blank_gaps(table, across)
    for column in table.data_columns(
        [at for at in table.free_columns() if at in across or _has_figures(table, at)], "market"
    ):
        prices = table.numbers(table.use(column, "prices"), blank=np.inf, quantity="money")
        np.minimum.at(values[markets.find(table.labels[column], table)], places, prices)
    return products, values[:, :-1]


def _has_figures(table: Table, column: int) -> bool:
    """A column holds prices if a third of its cells are numbers. Its other cells are then refused, not passed over."""
    cells = table.sample(column)
    return bool(cells) and (fits(cells, "number") or 3 * sum(bool(readings(cell)) for cell in cells) >= len(cells))


def _without_codes(table: Table, columns: list[int], nodes: NDArray[np.intp]) -> list[int]:
    """Leave out columns of long whole numbers, such as postcodes, that the depot fills although it has no prices."""
    homes = np.flatnonzero(nodes == 0)
    codes = [at for at in columns if all(text.isdigit() and len(text) >= LEAST_CODE_DIGITS for text in table.texts(at))]
    rest = [at for at in columns if at not in codes]
    if not (len(homes) and rest) or any(table.rows[homes[0]][at] != "" for at in rest):
        return columns
    for column in codes:
        table.warn("has a figure for the depot too, so it was not taken for a product", column=column)
    table.ignore(codes)
    return rest


def _product_columns(table: Table, nodes: NDArray[np.intp], wanted: dict[str, float] | None, count: int) -> Offers:
    """Read a column of prices for each product. `nodes` are the rows' markets."""
    free = table.free_columns()
    blank_gaps(table, free)
    if wanted is None:
        columns = table.data_columns(
            [column for column in free if _has_figures(table, column) or not table.sample(column)], "product"
        )
        columns = _without_codes(table, columns, nodes)
        if not columns:
            raise table.error('has no prices; add a column for each product, or a sheet "prices"')
        products, found = [table.labels[column] for column in columns], list[int | None](columns)
    else:
        aliases = [[re.sub(r"\s*[(\[].*", "", table.labels[column]) for column in free]]
        directory, products = Directory([table.labels[column] for column in free], "product", aliases), list(wanted)
        found = [None if (place := directory.get(name)) is None else free[place] for name in products]
        table.ignore(free)  # products that are not on the list
    require_size(table.origin, count, len(products))
    values = np.full((count, len(products)), np.inf)
    for product, column in enumerate(found):
        if column is not None:
            np.minimum.at(
                values[:, product], nodes, table.numbers(table.use(column, "prices"), blank=np.inf, quantity="money")
            )
    return products, values
