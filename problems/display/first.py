"""A cheap first solution: deal the best items out, a slot at a time, and show the same tables in every period."""

import numpy as np
from numpy.typing import NDArray

from agileopt.problems.display.model import Instance


def first_tables(instance: Instance) -> NDArray[np.int32]:
    """Return the items by table and slot. They go by attractiveness or, if that leaves a margin short, by margin."""
    tables = _dealt(instance, instance.attractiveness)
    lowest = instance.margins[tables].sum(axis=1).min() * np.array(instance.margin_factors)
    if instance.has_margin_rule and lowest.min() < instance.min_margin:
        return _dealt(instance, instance.margins)
    return tables


def _dealt(instance: Instance, merit: NDArray[np.float64]) -> NDArray[np.int32]:
    """The collections' minimum comes first, then the expensive items. The table with the least margin picks first."""
    count, least = instance.tables, instance.min_per_collection
    ranked = np.argsort(-merit, kind="stable")
    is_expensive, is_free = instance.prices[ranked] >= instance.expensive_from, np.ones(len(ranked), bool)
    tables, margins = np.empty((count, instance.slots), np.int32), np.zeros(count)
    lacking, collections = np.full(count, instance.min_expensive), instance.collection[ranked]
    forced = least * len(instance.collections)
    for slot in range(instance.slots):
        suits = is_free & (collections == slot // least) if slot < forced else is_free
        dear, cheap = np.flatnonzero(suits & is_expensive)[:count], np.flatnonzero(suits & ~is_expensive)[:count]
        # Beyond what the tables lack, they take only expensive items that are left over.
        needy = int((lacking > 0).sum())
        spare = max(0, int((is_free & is_expensive).sum() - lacking.clip(0).sum()), count - needy - len(cheap))
        others = np.sort(np.append(dear[needy : needy + spare], cheap))
        picks = np.append(dear[:needy], others)[:count]
        turn = np.lexsort((margins, -lacking.clip(0)))
        tables[turn, slot], is_free[picks] = ranked[picks], False
        margins[turn] += instance.margins[ranked[picks]]
        lacking[turn] -= is_expensive[picks]
    return tables
