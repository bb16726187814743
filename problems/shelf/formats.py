"""Reads the JSON form, or a table of items."""

from typing import Annotated, Any

import numpy as np
from msgspec import Meta

from agileopt.base.wording import counted
from agileopt.files.inputs.collection import Tables
from agileopt.files.sources import documents
from agileopt.files.sources.documents import Strict, convert
from agileopt.files.sources.signatures import names_other_formats
from agileopt.files.sources.source import Source
from agileopt.files.table.roles import NAMED, Role, TableRole, settings_role
from agileopt.problems.shelf.model import MAX_FACINGS, MAX_ITEMS, MAX_ORDER, Instance, Items

NO_SPACE = 'needs the shelf\'s area: "space", or --space'
SMALLEST, LARGEST = 1e-12, 1e15
LARGEST_FACINGS = 10**9  # as written; `MAX_FACINGS` limits those that the shelf has room for
Amount = Annotated[float, Meta(ge=0, le=LARGEST)]
Positive = Annotated[float, Meta(ge=SMALLEST, le=LARGEST)]
Facings = Annotated[int, Meta(ge=0, le=LARGEST_FACINGS)]
COLUMNS = (
    Role("area", "area", "area, facing area, width, size", quantity="space", beside="facing shelf"),
    Role("price", "price", "price, selling price, retail price", quantity="money", beside="unit sale"),
    Role("cost", "cost", "cost, unit cost, acquisition cost, purchase price", quantity="money", beside="unit purchase"),
    Role("holding_cost", "holding cost", "holding cost, holding", quantity="money", also="storage cost", beside="unit"),
    Role(
        "discount_price",
        "discount price",
        "discount price, salvage, salvage value, clearance price",
        quantity="money",
        beside="unit price",
    ),
    Role("order_cost", "order cost", "order cost, ordering cost", quantity="money", beside="fixed"),
    Role("scale", "scale", "scale, alpha, α, base demand, demand"),
    Role("elasticity", "elasticity", "elasticity, beta, β, space elasticity", quantity="share"),
    Role("decay", "decay", "decay, sigma, σ, decay rate", quantity="share"),
    Role("min_facings", "min facings", "min facings, minimum facings, min", beside="count", vague="min"),
    Role("max_facings", "max facings", "max facings, maximum facings, max", beside="count", vague="max"),
    Role("life", "life", "life, shelf life, lifetime", quantity="time life"),
)
TABLES = (
    TableRole(
        "items",
        "what is on offer",
        "items, products, produce, articles",
        (*NAMED, *COLUMNS),
        "item product article sku",
        telling="price",
    ),
    settings_role(
        Role("space", "shelf's area", "space", quantity="space", also="area, width", beside="shelf available"),
        Role("shelf_cost", "cost of a unit of area", "shelf cost", quantity="money", also="space cost"),
    ),
)


class Item(Strict, kw_only=True):
    name: str | int | None = None
    area: Amount
    price: Amount
    cost: Amount
    holding_cost: Amount
    discount_price: Amount
    order_cost: Amount
    scale: Positive
    elasticity: Annotated[float, Meta(ge=0, lt=1)]
    decay: Amount
    min_facings: Facings = 1
    max_facings: Facings
    life: Positive


class Rules(Strict, kw_only=True):
    space: Amount | None = None
    shelf_cost: Amount = 0.0


class Form(Rules, kw_only=True):
    items: Annotated[list[Item], Meta(min_length=1)]


@names_other_formats
def read_instance(source: Source, name: str | None = None, **given: Any) -> Instance:
    convert(given, Rules, "the options")
    if source.is_document and not source.holds_frames(*(role.name for role in TABLES)):
        source.refuse_table_options({} if name is None else {"name": name})
        document = source.document
    else:
        document = _read_tables(source, name, "space" in given)
    if isinstance(rows := document.get("items"), list) and len(rows) > MAX_ITEMS:
        raise source.error(f"{counted(len(rows), 'item')} are past the limit of {MAX_ITEMS:,}")
    form = convert({**document, **given}, Form, source.origin)
    if form.space is None:
        raise source.error(NO_SPACE)
    items = Items._make(np.array([getattr(item, key) for item in form.items]) for key in Items._fields)
    instance = Instance(items, form.space, form.shelf_cost, documents.names(form.items))
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        most = np.fmin(items.max_facings, form.space / items.area)
        sales = items.scale * most**items.elasticity * np.fmin(items.life, 1 / items.decay)
    for wrong, cause in (
        (items.min_facings > items.max_facings, "min_facings is above max_facings"),
        (most > MAX_FACINGS, f"max_facings is past the limit of {MAX_FACINGS:,}"),
        (sales > MAX_ORDER, f"its sales within its life are past the limit of {MAX_ORDER:g}"),
    ):
        if wrong.any():
            raise source.error(f"items[{wrong.argmax()}], {instance.name(int(wrong.argmax()))}: {cause}")
    return instance


def _read_tables(source: Source, name: str | None, has_space: bool) -> dict[str, Any]:
    tables = Tables(source, TABLES, {}, name=name).assign()
    table, columns = tables["items"], dict[str, Any]()
    table.need(*(role.name for role in COLUMNS if role.name != "min_facings"))
    if tables.context.missing and not (
        has_space or "settings" in tables or "space" in source.settings(*Rules.__struct_fields__)
    ):
        tables.context.missing.append(f"{source.origin}: {NO_SPACE}")
    tables.refuse_missing()
    for key in (role.name for role in COLUMNS if table.has(role.name)):
        column = table.require(key)
        if key.endswith("facings"):
            columns[key] = table.numbers(column, most=LARGEST_FACINGS, whole=True).astype(np.int64).tolist()
        elif key == "elasticity":
            columns[key] = table.numbers(column, most=np.nextafter(1, 0), what="from 0 to below 1").tolist()
        else:
            columns[key] = table.numbers(column, SMALLEST if key in ("scale", "life") else 0, LARGEST).tolist()
    columns["name"] = table.names() or [None] * len(table)
    rows = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    return {**tables.settings(Rules.__struct_fields__), "items": rows}
