"""A planner's tables: stores, stock and orders, and perhaps the depot, the customers, travel times and the rules."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from agileopt.base.geometry import Places
from agileopt.files.columns.coordinates import need_places, read_places
from agileopt.files.inputs.collection import Tables
from agileopt.files.inputs.matrices import Axis
from agileopt.files.sources.documents import convert
from agileopt.files.sources.source import Source
from agileopt.files.table.references import Directory
from agileopt.files.table.roles import PLACED, Role, TableRole, settings_role
from agileopt.files.table.tables import Table
from agileopt.files.text.headers import key_of, name_key
from agileopt.problems.ocvrp.formats.document import Rules, numbered_goods
from agileopt.problems.ocvrp.formats.fleet import FLEET_OPTIONS, FleetRules, Stop
from agileopt.problems.ocvrp.formats.fleet_tables import (
    DEPOT_COLUMNS,
    FLEET,
    SHIFT_COLUMNS,
    SHIFT_TIMES,
    STOP_COLUMNS,
    FleetReader,
    keep_fleet_of_settings,
)
from agileopt.problems.ocvrp.model import MAX_QUANTITY, Instance, require_size
from agileopt.problems.vrp.model.keys import UNCERTAINTY_KEYS

PRODUCT = Role(
    "product", "product", "product, product name, product id, item, sku, article", "text", beside="name id code"
)
QUANTITY = Role(
    "quantity",
    "quantity",
    "quantity, qty, units, amount, count, stock, on hand, available",
    beside="ordered level product",
    vague="count, units",
)
TABLES = (
    TableRole(
        "stores",
        "the shops to restock, with the depot among them",
        "stores, store, shops",
        (
            *PLACED,
            Role(
                "demand",
                "bulk demand",
                "demand, bulk demand, restock, replenishment, load",
                quantity="load",
                beside="quantity weight volume",
                vague="weight, volume, quantity",
            ),
            Role("type", "kind", "type, kind, role", "text", is_rule=False),
            *STOP_COLUMNS,
        ),
        "store shop location",
        telling="places demand -product",
    ),
    TableRole(
        "stock",
        "rows of store, product and quantity; or a column for each product",
        "stock, stocks, inventory",
        (
            Role(
                "store",
                "store",
                "store, shop, store name, shop name, store id, shop id",
                "text",
                beside="name id code",
                vague="name, location",
            ),
            PRODUCT,
            QUANTITY,
        ),
        telling="store product -places",
    ),
    TableRole(
        "orders",
        "the lines of the online orders",
        "orders, order, order lines, online orders",
        (
            *PLACED,
            PRODUCT,
            QUANTITY,
            Role("order", "order number", "order, order id, order no, order number", "text", vague="order"),
            *STOP_COLUMNS,
        ),
        "customer client delivery",
        telling="product places, product order",
    ),
    TableRole(
        "customers",
        "where the customers are, if the orders do not say",
        "customers, customer, clients",
        (*PLACED, *STOP_COLUMNS),
        "customer client",
    ),
    TableRole(
        "depot",
        "the depot, unless it is among the stores",
        "depot, depots, warehouse",
        (*PLACED, *DEPOT_COLUMNS),
        "depot",
    ),
    TableRole("matrix", "travel times", "matrix, durations, times, travel times, travel time", is_matrix=True),
    FLEET,
    settings_role(
        Role("capacity", "capacity", "capacity", quantity="load", also="max load, max weight", beside="max"),
        Role("max_duration", "longest day", "max duration", "span", "time", "max time, shift", "max length duration"),
        Role("service_time", "service time", "service time", "span", "time", "service", "stop duration"),
        Role("vehicles", "number of vehicles", "vehicles", also="count", beside="max available"),
        Role("speed", "speed", "speed", quantity="speed"),
        Role("sigma", "spread of delays", "sigma"),
        Role("reliability", "reliability", "reliability", quantity="share"),
        *(key.column for key in UNCERTAINTY_KEYS),
        *SHIFT_COLUMNS,
    ),
)


@dataclass
class Node:
    name: str
    point: tuple[float, float] | None
    rules: dict[str, Any] = field(default_factory=dict)  # its windows and the like
    goods: dict[str | int, float] = field(default_factory=lambda: defaultdict(float))


class Reader:
    def __init__(self, tables: Tables) -> None:
        self._source, self._has_matrix, self.tables = tables.source, "matrix" in tables, tables
        self.geographic: bool | None = None
        self._spellings: dict[str, str] = {}
        self._store_points = self.points(tables["stores"], True)
        is_real_world = self._has_matrix if self.geographic is None else self.geographic
        self.fleet = FleetReader(tables, is_real_world, bool(self.geographic))

    def points(self, table: Table, required: bool, gaps: bool = False) -> list[tuple[float, float] | None]:
        if required and not self._has_matrix:
            need_places(table)
            self.tables.refuse_missing()
        places = read_places(table, gaps)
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
        points, demand, kind = self._store_points, table.require("demand"), table.column("type")
        names = table.names()
        if names is None:
            raise table.error('the stock refers to stores by name, so they need a column "name"')
        nodes = [Node(*row) for row in zip(names, points, self.fleet.rows["stores"], strict=True)]
        if (own := self._separate_depot(depot)) is None:
            kinds = [""] * len(table) if kind is None else table.texts(kind)
            rows = [row for row in range(len(table)) if "depot" in (key_of(kinds[row]), key_of(names[row]))]
            rows = [table.directory("store").find(depot, table)] if isinstance(depot, str) else rows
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
        return Node((table.names() or ("depot",))[0], point, self.fleet.rows["depot"][0])

    def add_stock(self, stores: list[Node]) -> None:
        """Read a row for each store and product, or a row for each store with a column for each product."""
        table = self.tables["stock"]
        owners = self.tables["stores"].directory("store").column(table, table.require("store"))
        if table.has("product"):
            products = table.filled_texts(table.require("product"))
            quantities = table.numbers(table.require("quantity"), most=MAX_QUANTITY).tolist()
            for owner, product, quantity in zip(owners, products, quantities, strict=True):
                stores[owner].goods[self.product(product)] += quantity
            return
        for column in table.data_columns(table.numeric_columns(), "product"):
            quantities = table.numbers(
                table.use(column, "stock"), most=MAX_QUANTITY, blank=0, endless=MAX_QUANTITY
            ).tolist()
            for owner, quantity in zip(owners, quantities, strict=True):
                stores[owner].goods[self.product(table.labels[column])] += quantity

    def customers(self) -> list[Node]:
        """Gather order lines by their order number or, without one, by their name and place."""
        table = self.tables["orders"]
        products = table.filled_texts(table.require("product"))
        amount, number = table.column("quantity"), table.column("order")
        quantities = [1.0] * len(table) if amount is None else table.numbers(amount, most=MAX_QUANTITY).tolist()
        if amount is None:
            self._source.notes.append(f'{table.origin} has no column "quantity", so each line is one unit.')
        points = self.points(table, "customers" not in self.tables, gaps=True)
        numbers = [""] * len(table) if number is None else table.texts(number)
        names = table.names() or numbers
        directory, addresses = self._customer_addresses()
        found: dict[Any, Node] = {}
        latest: dict[str, Node] = {}
        stated: dict[tuple[int, str], Any] = {}
        node = None
        for row, (name, point) in enumerate(zip(names, points, strict=True)):
            label = name_key(numbers[row] or name)
            # A line that leaves out what a line above has said belongs to that order.
            if point is None and (label in latest or (node and not label)):
                node = latest.get(label, node)
            else:
                home = directory.find(name, table, row) if directory is not None and point is None else None
                point = point if home is None else addresses[home]
                if point is None and not (self._has_matrix and name):
                    raise table.error("has no place, and continues no order above", row)
                node = found.setdefault((label, point), Node(name or numbers[row], point))
                if directory is not None and (home := directory.get(name) if home is None else home) is not None:
                    node.rules = self.fleet.rows["customers"][home] | node.rules
            assert node is not None
            for key, value in self.fleet.rows["orders"][row].items():
                if stated.setdefault((id(node), key), value) != value:
                    raise table.error(f'its "{key}" differs from that of an earlier line of the same order', row)
                node.rules[key] = value
            if label:
                latest[label] = node
            if quantities[row]:
                node.goods[self.product(products[row])] += quantities[row]
        return list(found.values())

    def _customer_addresses(self) -> tuple[Directory | None, list[tuple[float, float] | None]]:
        if (table := self.tables.get("customers")) is None:
            return None, []
        points = self.points(table, True)
        return table.directory("customer"), points


def read_tables(
    source: Source,
    stock: Any = None,
    orders: Any = None,
    matrix: Any = None,
    fleet: Any = None,
    depot: str | Sequence[float] | None = None,
) -> tuple[Instance, Rules, FleetRules]:
    tables = Tables(source, TABLES, {"stock": stock, "orders": orders, "matrix": matrix, "fleet": fleet}).assign()
    if fleet is None:
        keep_fleet_of_settings(tables)
    if "orders" not in tables and "customers" in tables:
        tables.grids["orders"] = tables.grids.pop("customers")
    tables.need("stores", "stock", "orders")
    for name, role in ("stores", "demand"), ("stock", "store"), ("orders", "product"):
        if (table := tables.get(name)) is not None:
            table.need(role)
    if "stores" in tables and "matrix" not in tables:
        need_places(tables["stores"])
    tables.refuse_missing()
    reader = Reader(tables)
    home, stores, demands = reader.stores(depot)
    reader.add_stock(stores)
    customers = reader.customers()
    require_size(source.origin, len(stores), len(customers))
    nodes, durations = [home, *stores, *customers], None
    names = tuple(node.name for node in nodes)
    if "matrix" in tables:
        times = tables.matrix("matrix", Axis("place", Directory(names, "place")), quantity="time")
        # Two orders of one customer share its row, but two places cannot.
        owners = [*range(1 + len(stores)), *(customer.point for customer in customers)]
        for name, count in Counter(name for name, _ in set(zip(names, owners, strict=True))).items():
            if count > 1:
                raise times.sheet.error(f'more than one place is called "{name}"')
        durations = times.ordered()
    located = all(node.point for node in nodes)
    instance = Instance(
        np.array(demands),
        **numbered_goods(source.origin, [store.goods for store in stores], [customer.goods for customer in customers]),
        places=Places(np.array([node.point for node in nodes]), bool(reader.geographic)) if located else None,
        durations=durations,
        names=names,
    )
    stated = tables.settings((*Rules.__struct_fields__, *FLEET_OPTIONS), skipped=SHIFT_TIMES)
    shared = {key: stated.pop(key) for key in {*SHIFT_TIMES, *FLEET_OPTIONS} if key in stated}
    fleet_rules = convert(shared | reader.fleet.document, FleetRules, source.origin)
    fleet_rules.nodes = [Stop(**node.rules) for node in nodes]
    return instance, convert(stated, Rules, source.origin), fleet_rules
