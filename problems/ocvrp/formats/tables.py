"""A planner's tables: stores, stock and orders, and perhaps the depot, the customers, travel times and the rules."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from agileopt.files.documents import convert
from agileopt.files.grids import Grid
from agileopt.files.references import Directory, LabelledMatrix, grids_by_role, read_settings
from agileopt.files.source import Source
from agileopt.files.tables import PLACE_WORDS, Table, key_of, name_key
from agileopt.geometry import Places
from agileopt.problems.ocvrp.formats.document import Rules, numbered_goods
from agileopt.problems.ocvrp.model import MAX_QUANTITY, Instance, require_size

ROLES = {
    "stores": ("stores", "store", "shops"),
    "stock": ("stock", "stocks", "inventory"),
    "orders": ("orders", "order", "orderlines", "onlineorders"),
    "customers": ("customers", "customer", "clients"),
    "depot": ("depot", "depots", "warehouse"),
    "matrix": ("matrix", "durations", "times", "traveltimes", "traveltime"),
    "settings": ("settings", "rules", "fleet", "parameters"),
}
STORE = ("store", "shop", "storename", "shopname", "storeid", "shopid")
CUSTOMER = ("customer", "client", "customername", "customerid")
ORDER = ("order", "orderid", "orderno", "ordernumber")
PRODUCT = ("product", "productname", "productid", "item", "sku", "article")
QUANTITY = ("quantity", "qty", "units", "amount", "count", "stock", "onhand", "available")
DEMAND = ("demand", "bulkdemand", "restock", "replenishment", "load")
KIND = ("type", "kind", "role")
WORDS = (*PLACE_WORDS, *STORE, *CUSTOMER, *ORDER, *PRODUCT, *QUANTITY, *DEMAND, *KIND)


@dataclass
class Node:
    name: str
    point: tuple[float, float] | None
    goods: dict[str | int, float] = field(default_factory=lambda: defaultdict(float))


class Reader:
    def __init__(self, source: Source, grids: dict[str, Grid]) -> None:
        self._source, self._has_matrix = source, "matrix" in grids
        self.tables = {role: Table(grid, WORDS) for role, grid in grids.items() if role not in ("matrix", "settings")}
        self.geographic: bool | None = None
        self._spellings: dict[str, str] = {}

    def points(self, table: Table, required: bool, gaps: bool = False) -> list[tuple[float, float] | None]:
        places = table.places(required and not self._has_matrix, gaps)
        if places is None:
            return [None] * len(table)
        if self.geographic not in (None, places.geographic):
            raise table.error('one table has "lat, lon" and another "x, y"; they must agree')
        self.geographic = places.geographic
        return [None if np.isnan(x) else (x, y) for x, y in places.points.tolist()]

    def product(self, name: str) -> str:
        """Return a product's first spelling."""
        return self._spellings.setdefault(name_key(name), name)

    def stores(self, depot: str | Sequence[float] | None) -> tuple[Node, list[Node], list[float]]:
        table = self.tables["stores"]
        points, demand, kind = self.points(table, True), table.require("bulk demand", DEMAND), table.find("kind", KIND)
        names = table.names(STORE)
        if names is None:
            raise table.error('the stock refers to stores by name, so they need a column "name"')
        nodes = [Node(*pair) for pair in zip(names, points, strict=True)]
        if (own := self._separate_depot(depot)) is None:
            kinds = [""] * len(table) if kind is None else table.texts(kind)
            rows = [row for row in range(len(table)) if "depot" in (key_of(kinds[row]), key_of(names[row]))]
            rows = [Directory(names, "store").find(depot, table)] if isinstance(depot, str) else rows
            if len(rows) != 1:
                raise table.error(
                    f'{len(rows)} rows are the depot; call one "depot", or give --depot its name or place'
                )
            own = nodes.pop(rows[0])
            table.drop(rows[0])
        return own, nodes, table.numbers(demand).tolist()

    def _separate_depot(self, depot: str | Sequence[float] | None) -> Node | None:
        if depot is not None:
            try:
                first, second = map(float, depot.split(",") if isinstance(depot, str) else depot)
            except ValueError:
                return None
            if not (abs(first) <= 90 and abs(second) <= 360 if self.geographic else abs(first) + abs(second) < 1e100):
                raise self._source.error(f"the depot's place, {depot}, is out of range")
            return Node("depot", (second, first) if self.geographic else (first, second))
        if (table := self.tables.get("depot")) is None:
            return None
        if len(table) != 1:
            raise table.error(f"must have one row, not {len(table)}")
        point = self.points(table, True)[0]
        return Node((table.names(("depot",)) or ("depot",))[0], point)

    def add_stock(self, stores: list[Node]) -> None:
        """Read a row for each store and product, or a row for each store with a column for each product."""
        table = self.tables["stock"]
        owners = Directory([store.name for store in stores], "store").column(
            table, table.require("store", (*STORE, "name"))
        )
        if table.has(PRODUCT):
            products = table.filled_texts(table.require("product", PRODUCT))
            quantities = table.numbers(table.require("quantity", QUANTITY), most=MAX_QUANTITY).tolist()
            for owner, product, quantity in zip(owners, products, quantities, strict=True):
                stores[owner].goods[self.product(product)] += quantity
            return
        for column in table.without_total(table.numeric_columns()):
            quantities = table.numbers(table.use(column, "stock"), most=MAX_QUANTITY, blank=0).tolist()
            for owner, quantity in zip(owners, quantities, strict=True):
                stores[owner].goods[self.product(table.labels[column])] += quantity

    def customers(self) -> list[Node]:
        """Gather order lines by their order number or, without one, by their name and place."""
        table = self.tables["orders"]
        products = table.filled_texts(table.require("product", PRODUCT))
        amount, number = table.find("quantity", QUANTITY), table.find("order number", ORDER)
        quantities = [1.0] * len(table) if amount is None else table.numbers(amount, most=MAX_QUANTITY).tolist()
        if amount is None:
            self._source.notes.append(f'{table.origin} has no column "quantity", so each line is one unit.')
        points = self.points(table, "customers" not in self.tables, gaps=True)
        numbers = [""] * len(table) if number is None else table.texts(number)
        names = table.names(CUSTOMER) or numbers
        address_book = self._address_book()
        found: dict[Any, Node] = {}
        latest: dict[str, Node] = {}
        node = None
        for row, (name, point) in enumerate(zip(names, points, strict=True)):
            label = name_key(numbers[row] or name)
            # A line that leaves out what a line above has said belongs to that order.
            if point is None and (label in latest or (node and not label)):
                node = latest.get(label, node)
            else:
                point = point or (address_book and address_book[1][address_book[0].find(name, table, row)])
                if point is None and not (self._has_matrix and name):
                    raise table.error("has no place, and continues no order above", row)
                node = found.setdefault((label, point), Node(name or numbers[row], point))
            assert node is not None
            if label:
                latest[label] = node
            if quantities[row]:
                node.goods[self.product(products[row])] += quantities[row]
        return list(found.values())

    def _address_book(self) -> Any:
        if (table := self.tables.get("customers")) is None:
            return None
        points = self.points(table, True)
        return Directory(table.names(CUSTOMER) or (), "customer"), points


def read_tables(
    source: Source,
    stock: Any = None,
    orders: Any = None,
    matrix: Any = None,
    depot: str | Sequence[float] | None = None,
) -> tuple[Instance, Rules]:
    grids = grids_by_role(source, ROLES, {"stock": stock, "orders": orders, "matrix": matrix})
    if "orders" not in grids and "customers" in grids:
        grids["orders"] = grids.pop("customers")
    for role in "stores", "stock", "orders":
        if role not in grids:
            raise source.error(
                f"needs the {role}: a sheet or file of that name" + (f", or --{role} FILE" if role != "stores" else "")
            )
    reader = Reader(source, grids)
    home, stores, demands = reader.stores(depot)
    reader.add_stock(stores)
    customers = reader.customers()
    require_size(source.origin, len(stores), len(customers))
    nodes, durations = [home, *stores, *customers], None
    names = tuple(node.name for node in nodes)
    if "matrix" in grids:
        times = LabelledMatrix(grids["matrix"], names)
        # Two orders of one customer share its row, but two places cannot.
        owners = [*range(1 + len(stores)), *(customer.point for customer in customers)]
        for name, count in Counter(name for name, _ in set(zip(names, owners, strict=True))).items():
            if count > 1:
                raise times.table.error(f'more than one place is called "{name}"')
        durations = times.between(names)
    source.notes += [table.note() for table in reader.tables.values()]
    located = all(node.point for node in nodes)
    instance = Instance(
        np.array(demands),
        **numbered_goods(source.origin, [store.goods for store in stores], [customer.goods for customer in customers]),
        places=Places(np.array([node.point for node in nodes]), bool(reader.geographic)) if located else None,
        durations=durations,
        names=names,
    )
    return instance, convert(
        read_settings(source, grids.get("settings"), Rules.__struct_fields__), Rules, source.origin
    )
