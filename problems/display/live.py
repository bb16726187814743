"""Live changes: items sold out, new or revised, and periods that have been shown."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from agileopt.base.wording import counted
from agileopt.files.sources.documents import Amount, Count, Number, Strict
from agileopt.files.text.headers import name_key
from agileopt.model.changes import ORIGIN, Amounts, Reference, Rows, names_after, refusal, renumbered
from agileopt.problem import Solution
from agileopt.problems.display.formats.document import Item, compact, numbered, pair_list
from agileopt.problems.display.model import MAX_PERIODS, Instance, Pairs, require_size

MOST_ATTRACTIVENESS = 1e100  # keeps recovery without a ceiling finite


class NewItem(Item, kw_only=True):
    affinity: dict[Reference, Number] | None = None  # to items that were there before


class Change(Strict, kw_only=True):
    shown: Count = 0  # periods
    add_periods: tuple[Amount, ...] = ()  # their margin factors
    attractiveness: Amounts | None = None  # as it is after the periods shown
    margins: list[Number] | dict[Reference, Number] | None = None
    add_items: tuple[NewItem, ...] = ()
    sold_out: tuple[Reference, ...] = ()


def changed(instance: Instance, plan: Solution | None, change: Change) -> tuple[Instance, Solution | None]:
    items, periods = Rows("item", range(instance.item_count), instance.names), plan["periods"] if plan else []
    factors = (*instance.margin_factors, *change.add_periods)[change.shown :]
    if change.shown > len(periods):
        raise refusal(
            "shown",
            f"the plan covers only {counted(len(periods), 'period')}" if plan else "there is no plan yet; solve first",
        )
    if not 1 <= len(factors) <= MAX_PERIODS:
        raise refusal("add_periods", f"1 to {MAX_PERIODS:,} periods must be left to plan, not {len(factors):,}")
    kept = items.kept(change.sold_out, "sold_out")
    require_size(
        ORIGIN, int(kept.sum()) + len(change.add_items), not isinstance(instance.affinity, Pairs), len(factors)
    )
    instance = replace(
        instance,
        attractiveness=items.revised(_aged(instance, periods[: change.shown]), change.attractiveness, "attractiveness"),
        margins=items.revised(instance.margins, change.margins, "margins"),
        margin_factors=factors,
        first_period=instance.first_period + change.shown,
    )
    periods = periods[change.shown :]
    if change.add_items or change.sold_out:
        instance = _with_items(instance, kept, change.add_items, items)
        periods = [[renumbered(table, kept) for table in tables] for tables in periods]
    return instance, plan and {"periods": periods}


def _aged(instance: Instance, periods: list[list[list[int]]]) -> NDArray[np.float64]:
    values = instance.attractiveness
    for tables in periods:
        shown = [item for table in tables for item in table]
        decayed = np.maximum(instance.floor, values[shown] * (1 - instance.decay))
        values = np.minimum(min(instance.ceiling, MOST_ATTRACTIVENESS), values * (1 + instance.recovery))
        values[shown] = decayed
    return values


def _with_items(instance: Instance, kept: NDArray[np.bool_], added: tuple[NewItem, ...], items: Rows) -> Instance:
    needs = {"collection": instance.min_per_collection, "price": instance.min_expensive, "margin": instance.min_margin}
    for index, item in enumerate(added):
        for field in (field for field, needed in needs.items() if needed and getattr(item, field) is None):
            raise refusal(f"add_items[{index}]", f"the rules need its {field}")
    labels = [instance.collections[index] for index in instance.collection[kept].tolist()]
    spellings = {name_key(label): label for label in instance.collections}
    for label in ("" if item.collection is None else str(item.collection) for item in added):
        labels.append(label if label in instance.collections else spellings.get(name_key(label), label))
    collection, collections = numbered(labels, str)

    def column(values: NDArray[np.float64], field: str) -> NDArray[np.float64]:
        return np.append(values[kept], [getattr(item, field) or 0.0 for item in added])

    return replace(
        instance,
        collection=collection,
        collections=collections,
        prices=column(instance.prices, "price"),
        margins=column(instance.margins, "margin"),
        attractiveness=column(instance.attractiveness, "attractiveness"),
        affinity=_affinity(instance, kept, added, items),
        names=names_after(instance.names, kept, added),
    )


def _affinity(instance: Instance, kept: NDArray[np.bool_], added: tuple[NewItem, ...], items: Rows) -> Any:
    numbers, old_count = np.cumsum(kept) - 1, int(kept.sum())
    pairs = [
        (old_count + index, numbers[other], value)
        for index, item in enumerate(added)
        for reference, value in (item.affinity or {}).items()
        if kept[other := items.find(reference, f"add_items[{index}].affinity")]
    ]
    columns = np.array(pairs, np.float64).reshape(-1, 3).T
    (firsts, seconds), values = columns[:2].astype(np.int64), columns[2]
    if not isinstance(instance.affinity, Pairs):
        matrix = np.pad(instance.affinity[kept][:, kept], (0, len(added)))
        matrix = matrix.astype(np.result_type(matrix, compact(values)), copy=False)
        matrix[firsts, seconds] = matrix[seconds, firsts] = values
        return matrix
    ones, others = np.divmod(instance.affinity.keys, len(kept))
    stays = kept[ones] & kept[others] & (ones < others)
    return pair_list(
        np.append(numbers[ones[stays]], firsts),
        np.append(numbers[others[stays]], seconds),
        np.append(instance.affinity.values[stays], values),
        old_count + len(added),
        lambda cause, row: refusal("add_items", cause),
    )
