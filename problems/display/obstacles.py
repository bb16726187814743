"""Reasons, quick to see and certain, why the rules cannot be met."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from agileopt.base.wording import counted
from agileopt.problems.display.model import TOLERANCE, Instance


def obstacles(instance: Instance) -> list[str]:
    return list(_too_few(instance)) or list(_margin_out_of_reach(instance))


def _too_few(instance: Instance) -> Iterator[str]:
    tables, slots, least = instance.tables, instance.slots, instance.min_per_collection
    if tables * slots > instance.item_count:
        needed = (
            f"filling {counted(tables, 'table')} of {counted(slots, 'slot')} takes {counted(tables * slots, 'item')}"
        )
        yield f"{needed}, and the catalogue has {instance.item_count:,}"
    if least * len(instance.collections) > slots:
        needed = f"{counted(least, 'item')} per collection, for {counted(len(instance.collections), 'collection')},"
        yield f"{needed} cannot fit in {counted(slots, 'slot')}"
        return
    sizes, is_expensive = np.bincount(instance.collection), instance.prices >= instance.expensive_from
    for index in np.flatnonzero(sizes < tables * least):
        yield f'collection "{instance.collections[index]}" has {counted(int(sizes[index]), "item")}, {_short_of(tables, least)}'
    priced = f"priced {instance.expensive_from:g} or more"
    forced_cheap = int(np.maximum(0, tables * least - np.bincount(instance.collection, is_expensive)).sum())
    if instance.min_expensive > slots:
        yield f"{counted(instance.min_expensive, 'item')} {priced} cannot fit in {counted(slots, 'slot')}"
    elif is_expensive.sum() < tables * instance.min_expensive:
        found = counted(int(is_expensive.sum()), "item")
        yield f"the catalogue has {found} {priced}, {_short_of(tables, instance.min_expensive)}"
    elif tables * slots - forced_cheap < tables * instance.min_expensive:
        taken = counted(forced_cheap, "cheaper item")
        yield f"the collections' minimum takes {taken}, which leaves too few slots for items {priced}"


def _short_of(tables: int, least: int) -> str:
    return f"too few for {counted(tables, 'table')} at {least:,} per table"


def _margin_out_of_reach(instance: Instance) -> Iterator[str]:
    if not instance.has_margin_rule:
        return
    by_collection = _most_profitable(instance, instance.collection, instance.min_per_collection)
    by_price = _most_profitable(
        instance, np.where(instance.prices >= instance.expensive_from, 0, -1), instance.min_expensive
    )
    best = min(by_collection, by_price, key=lambda items: instance.margins[items].sum())
    total = instance.margins[best].sum()
    period = int(np.argmax(instance.margin_factors) if total < 0 else np.argmin(instance.margin_factors))
    share = instance.margin_factors[period] / instance.tables
    if instance.lenient_margins()[best].sum() * share < instance.min_margin * (1 - TOLERANCE):
        reach = f"in period {instance.first_period + period + 1} the tables can average at most {total * share:.10g}"
        yield f"a margin of {instance.min_margin:.10g} is out of reach: {reach}"


def _most_profitable(instance: Instance, groups: NDArray[np.intp], least: int) -> NDArray[np.intp]:
    """Return the items with which all tables earn most, if each needs `least` items of every group from 0 up."""
    order = np.argsort(-instance.margins)
    forced = np.zeros(instance.item_count, bool)
    for group in range(groups.max() + 1 if least else 0):
        forced[np.flatnonzero(groups[order] == group)[: least * instance.tables]] = True
    return np.append(order[forced], order[~forced][: instance.tables * instance.slots - forced.sum()])
