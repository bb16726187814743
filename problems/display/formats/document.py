"""The JSON form."""

from collections.abc import Callable
from typing import Annotated, Any

import numpy as np
from msgspec import Meta
from numpy.typing import NDArray

from agileopt.errors import InputError
from agileopt.files.sources import documents
from agileopt.files.sources.documents import Amount, Count, Matrix, Number, Strict
from agileopt.files.sources.source import Source
from agileopt.files.table.references import Directory
from agileopt.files.text.headers import name_key
from agileopt.problems.display.model import MAX_PERIODS, MAX_SLOTS, MAX_TABLES, Instance, Pairs, require_size

Absent = dict[str, str]  # for each field that some item lacks, a clause that says so


class Rules(Strict, kw_only=True):
    tables: Annotated[int, Meta(ge=1, le=MAX_TABLES)] | None = None
    slots: Annotated[int, Meta(ge=1, le=MAX_SLOTS)] | None = None
    periods: Annotated[int, Meta(ge=1, le=MAX_PERIODS)] | None = None
    min_per_collection: Count = 0
    min_expensive: Count = 0
    expensive_from: Amount | None = None
    min_margin: Amount | None = None
    decay: Annotated[float, Meta(ge=0, le=1)] = 0.0
    recovery: Annotated[float, Meta(ge=0, le=10)] = 0.0
    floor: Amount = 0.0
    ceiling: Amount | None = None
    first_period: Count = 0
    margin_factors: Annotated[list[Amount], Meta(min_length=1, max_length=MAX_PERIODS)] | None = None


class Item(Strict, kw_only=True):
    name: str | int | None = None
    collection: str | int | None = None
    price: Amount | None = None
    margin: Number | None = None
    attractiveness: Amount


class Form(Rules, kw_only=True):
    items: list[Item]
    affinity: Matrix = None
    pairs: list[tuple[int | str, int | str, Number]] | None = None


def read_document(source: Source) -> tuple[Instance, Rules, Absent]:
    form = source.form(Form)
    items, names = form.items, documents.names(form.items)
    require_size(source.origin, len(items), matrix=form.affinity is not None)
    if form.affinity is not None and form.pairs is not None:
        raise source.error('affinities stand both in "affinity" and in "pairs"; keep one')
    affinity = _listed(source, form, names) if form.affinity is None else _matrix(source, form.affinity, len(items))
    columns = {field: [getattr(item, field) for item in items] for field in ("collection", "price", "margin")}
    absent = {field: f"items[{values.index(None)}] has none" for field, values in columns.items() if None in values}
    instance = Instance(
        *numbered(["" if label is None else str(label) for label in columns["collection"]], str),
        prices=np.array([price or 0.0 for price in columns["price"]]),
        margins=np.array([margin or 0.0 for margin in columns["margin"]]),
        attractiveness=np.array([item.attractiveness for item in items]),
        affinity=affinity,
        names=names,
    )
    return instance, form, absent


def numbered(labels: list[str], key: Callable[[str], str] = name_key) -> tuple[NDArray[np.intp], tuple[str, ...]]:
    """Return each label's position among the distinct ones, and those in their first spelling."""
    known: dict[str, tuple[int, str]] = {}
    positions = [known.setdefault(key(label), (len(known), label))[0] for label in labels]
    return np.array(positions, np.intp), tuple(label for _, label in known.values())


def _matrix(source: Source, given: Any, count: int) -> NDArray[Any]:
    values = compact(documents.matrix(given, (count, count), source.origin, "affinity", signed=True))
    np.fill_diagonal(values, 0)
    if (unequal := values != values.T).any():
        if np.triu(values).any() and np.tril(values).any():
            row, column = divmod(int(unequal.argmax()), count)
            both = f"affinity[{row}][{column}] is {values[row, column]:g}, and affinity[{column}][{row}] is {values[column, row]:g}"
            raise source.error(f"{both}; a pair has one affinity")
        source.notes.append("The affinities fill one triangle of their matrix, which was mirrored.")
        values = values + values.T
    return values


def _listed(source: Source, form: Form, names: tuple[str, ...] | None) -> Pairs:
    pairs, count, directory = form.pairs or [], len(form.items), Directory(names or (), "item")
    ends = np.empty((len(pairs), 2), np.int64)
    for row, pair in enumerate(pairs):
        for side, item in enumerate(pair[:2]):
            index = directory.get(item) if isinstance(item, str) else item
            if index is None or not 0 <= index < count:
                raise source.error(f"pairs[{row}]: {item!r} is not the index or the name of exactly one item")
            ends[row, side] = index
    values = np.array([pair[2] for pair in pairs], np.float64)
    return pair_list(ends[:, 0], ends[:, 1], values, count, lambda cause, row: source.error(f"pairs[{row}]: {cause}"))


def pair_list(
    firsts: NDArray[Any],
    seconds: NDArray[Any],
    values: NDArray[np.float64],
    count: int,
    error: Callable[[str, int], InputError],
) -> Pairs:
    """A pair may be listed in either order, or in both if they agree."""
    if (alone := (firsts == seconds) & (values != 0)).any():
        raise error("an item cannot be paired with itself", int(alone.argmax()))
    keys = np.concatenate([firsts * count + seconds, seconds * count + firsts]).astype(np.int64)
    order = np.argsort(keys, kind="stable")
    keys, both_ways = keys[order], np.tile(values, 2)[order]
    is_new = np.diff(keys, prepend=-1) != 0
    if (clash := np.flatnonzero(~is_new & (both_ways != np.roll(both_ways, 1)))).size:
        rows = sorted(order[clash[0] - 1 : clash[0] + 1] % len(values))
        raise error(f"this pair's affinity is {values[rows[1]]:g} here, and {values[rows[0]]:g} above", rows[1])
    kept = is_new & (both_ways != 0)
    return Pairs(keys[kept], compact(both_ways[kept]))


def compact(values: NDArray[np.float64]) -> NDArray[Any]:
    """Keep small whole numbers in a quarter of the memory."""
    with np.errstate(invalid="ignore"):
        whole = values.astype(np.int16)
    return whole if np.array_equal(whole, values) else values


def document_of(instance: Instance) -> dict[str, Any]:
    columns = {
        "name": instance.names or [None] * instance.item_count,
        "collection": [instance.collections[index] for index in instance.collection.tolist()],
        "price": instance.prices.tolist(),
        "margin": instance.margins.tolist(),
        "attractiveness": instance.attractiveness.tolist(),
    }
    document = {name: documents.finite(getattr(instance, name)) for name in Rules.__struct_fields__}
    document["min_margin"] = instance.min_margin if instance.has_margin_rule else None
    document["items"] = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    if not isinstance(instance.affinity, Pairs):
        return {**document, "affinity": instance.affinity.tolist()}
    ones, others = np.divmod(instance.affinity.keys, instance.item_count)
    pairs = zip(ones.tolist(), others.tolist(), instance.affinity.values.tolist(), strict=True)
    return {**document, "pairs": [list(pair) for pair in pairs if pair[0] < pair[1]]}
