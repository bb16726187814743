"""Reads the JSON form, or a table of items."""

from typing import Annotated, Any

import numpy as np
from msgspec import Meta

from agileopt.files import documents
from agileopt.files.documents import Strict, convert
from agileopt.files.references import grids_by_role, read_settings
from agileopt.files.source import Source
from agileopt.files.tables import NAME, Table
from agileopt.problems.shelf.model import MAX_FACINGS, MAX_ITEMS, MAX_ORDER, Instance, Items

SMALLEST, LARGEST = 1e-12, 1e15
Amount = Annotated[float, Meta(ge=0, le=LARGEST)]
Positive = Annotated[float, Meta(ge=SMALLEST, le=LARGEST)]
Facings = Annotated[int, Meta(ge=0, le=10**9)]
ROLES = {"items": ("items", "products", "produce", "articles"), "settings": ("settings", "rules", "parameters")}
ITEM = ("item", "product", "article", "sku")
COLUMNS = {
    "area": ("area", "facingarea", "width", "size"),
    "price": ("price", "sellingprice", "retailprice"),
    "cost": ("cost", "unitcost", "acquisitioncost", "purchaseprice"),
    "holding_cost": ("holdingcost", "holding"),
    "discount_price": ("discountprice", "salvage", "salvagevalue", "clearanceprice"),
    "order_cost": ("ordercost", "orderingcost"),
    "scale": ("scale", "alpha", "α", "basedemand", "demand"),
    "elasticity": ("elasticity", "beta", "β", "spaceelasticity"),
    "decay": ("decay", "sigma", "σ", "decayrate"),
    "min_facings": ("minfacings", "minimumfacings", "min"),
    "max_facings": ("maxfacings", "maximumfacings", "max"),
    "life": ("life", "shelflife", "lifetime"),
}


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


def read_instance(source: Source, name: str | None = None, **given: Any) -> Instance:
    convert(given, Rules, "the options")
    if source.is_document and not source.holds_frames(*ROLES):
        source.refuse_table_options({} if name is None else {"name": name})
        document = source.document
    else:
        document = _read_tables(source, name)
    if isinstance(rows := document.get("items"), list) and len(rows) > MAX_ITEMS:
        raise source.error(f"{len(rows):,} items are past the limit of {MAX_ITEMS:,}")
    form = convert({**document, **given}, Form, source.origin)
    if form.space is None:
        raise source.error('needs the shelf\'s area: "space", or --space')
    items = Items._make(np.array([getattr(item, key) for item in form.items]) for key in Items._fields)
    instance = Instance(items, form.space, form.shelf_cost, documents.names(form.items), tuple(source.notes))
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


def _read_tables(source: Source, name: str | None) -> dict[str, Any]:
    grids = grids_by_role(source, ROLES, {})
    if "items" not in grids:
        raise source.error('needs a sheet or file called "items"')
    table, columns = Table(grids["items"], [*NAME, *ITEM, *(word for words in COLUMNS.values() for word in words)]), {}
    for key, words in COLUMNS.items():
        if key == "min_facings" and not table.has(words):
            continue
        column = table.require(key.replace("_", " "), words)
        if key.endswith("facings"):
            columns[key] = table.numbers(column, most=1e9, whole=True).astype(np.int64).tolist()
        elif key == "elasticity":
            columns[key] = table.numbers(column, most=np.nextafter(1, 0), what="from 0 to below 1").tolist()
        else:
            columns[key] = table.numbers(column, SMALLEST if key in ("scale", "life") else 0, LARGEST).tolist()
    columns["name"] = table.names(ITEM, name) or [None] * len(table)
    source.notes.append(table.note())
    rows = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    return {**read_settings(source, grids.get("settings"), Rules.__struct_fields__), "items": rows}
