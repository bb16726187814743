"""Reasons, quick to see and certain, why the rules cannot be met."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from agileopt.problems.display.model import TOLERANCE, Instance


def obstacles(instance: Instance) -> list[str]:
    return list(_too_few(instance)) or list(_margin_out_of_reach(instance))


def _too_few(instance: Instance) -> Iterator[str]:
    tables, slots, least = instance.tables, instance.slots, instance.min_per_collection
    if tables * slots > instance.item_count:
        yield f"{tables} tables of {slots} need {tables * slots} items, and there are {instance.item_count}"
    if least * len(instance.collections) > slots:
        yield f"{least} items of each of {len(instance.collections)} collections do not fit in {slots} slots"
        return
    sizes, is_expensive = np.bincount(instance.collection), instance.prices >= instance.expensive_from
    for index in np.flatnonzero(sizes < tables * least):
        yield f'collection "{instance.collections[index]}" has {sizes[index]} items, and {tables} tables need {least} each'
    expensive = f"items priced {instance.expensive_from:g} or more"
    cheap_by_force = int(np.maximum(0, tables * least - np.bincount(instance.collection, is_expensive)).sum())
    if instance.min_expensive > slots:
        yield f"{instance.min_expensive} {expensive} do not fit in {slots} slots"
    elif is_expensive.sum() < tables * instance.min_expensive:
        yield f"there are {is_expensive.sum()} {expensive}, and {tables} tables need {instance.min_expensive} each"
    elif tables * slots - cheap_by_force < tables * instance.min_expensive:
        yield f"the collections' minimum takes {cheap_by_force} cheaper items, which leaves too few slots for {expensive}"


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
