"""Scores a plan from the user's own numbers."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from agileopt.base.wording import counted
from agileopt.files.sources.documents import Strict, solution_form
from agileopt.problem import Verdict
from agileopt.problems.display.model import TOLERANCE, Instance, Pairs

LOOKUP_COST = 4  # of finding one pair in a sparse list, in pairs that are gone through in order


class SolutionForm(Strict, kw_only=True):
    periods: list[list[list[int]]]
    period_names: list[list[list[str]]] | None = None


def check(instance: Instance, solution: dict[str, Any]) -> Verdict:
    periods = solution_form(solution, SolutionForm).periods
    if malformed := list(_malformed(instance, periods)):
        return Verdict(None, malformed)
    plan = np.array(periods)
    return Verdict(
        float(attractiveness_shown(instance, plan).sum() + affinities(instance, plan).sum()),
        list(_broken_rules(instance, plan)),
    )


def attractiveness_shown(instance: Instance, plan: NDArray[np.intp]) -> NDArray[np.float64]:
    """Return the attractiveness of each item of a plan, by period, table and slot, at the time that it is shown."""
    items, positions = np.unique(plan, return_inverse=True)
    current, shown = instance.attractiveness[items], []
    for period in positions.reshape(plan.shape):
        shown.append(current[period])
        with np.errstate(over="ignore"):
            current = np.minimum(instance.ceiling, current * (1 + instance.recovery))
        current[period] = np.maximum(instance.floor, shown[-1] * (1 - instance.decay))
    return np.array(shown)


def affinities(instance: Instance, plan: NDArray[np.intp]) -> NDArray[np.float64]:
    """Return the sum over each table's pairs."""
    if (
        isinstance(instance.affinity, Pairs)
        and plan[0].size * instance.slots > len(instance.affinity.keys) / LOOKUP_COST
    ):
        return _listed_affinities(instance.affinity, instance.item_count, plan)
    firsts, seconds = np.triu_indices(instance.slots, 1)
    sums: list[NDArray[np.float64]] = []
    for number, period in enumerate(plan):
        if number and np.array_equal(period, plan[number - 1]):
            sums.append(sums[-1])
            continue
        if not isinstance(instance.affinity, Pairs):
            values = instance.affinity[period[:, firsts], period[:, seconds]]
        else:
            keys = period[:, firsts] * instance.item_count + period[:, seconds]
            places = np.searchsorted(instance.affinity.keys, keys) % len(instance.affinity.keys)
            values = np.where(instance.affinity.keys[places] == keys, instance.affinity.values[places], 0)
        sums.append(values.sum(axis=1, dtype=np.float64))
    return np.array(sums)


def _listed_affinities(pairs: Pairs, item_count: int, plan: NDArray[np.intp]) -> NDArray[np.float64]:
    """Go through the pairs that have an affinity, where those are fewer than the pairs on the tables."""
    ones, others = np.divmod(pairs.keys, item_count)
    once = ones < others
    ones, others, values = ones[once], others[once], pairs.values[once]
    sums = np.zeros(plan.shape[:2])
    for period, tables in zip(sums, plan, strict=True):
        table_of = np.full(item_count, -1, np.int16)
        table_of[tables] = np.arange(len(tables))[:, None]
        shared = np.flatnonzero((table_of[ones] == table_of[others]) & (table_of[ones] >= 0))
        np.add.at(period, table_of[ones[shared]], values[shared])
    return sums


def table_margins(instance: Instance, plan: NDArray[np.intp]) -> NDArray[np.float64]:
    return instance.margins[plan].sum(axis=2) * np.array(instance.margin_factors)[:, None]


def lacks_margin(instance: Instance, plan: NDArray[np.intp]) -> NDArray[np.bool_]:
    """Return, by period and table, whether the margins fall short of the rule. Without one, a table may make a loss."""
    margins = instance.lenient_margins()[plan].sum(axis=2) * np.array(instance.margin_factors)[:, None]
    return (margins < instance.min_margin * (1 - TOLERANCE)) & instance.has_margin_rule


def expensive_counts(instance: Instance, plan: NDArray[np.intp]) -> NDArray[np.intp]:
    return (instance.prices[plan] >= instance.expensive_from).sum(axis=2)


def collection_counts(instance: Instance, plan: NDArray[np.intp], collection: int) -> NDArray[np.intp]:
    return (instance.collection[plan] == collection).sum(axis=2)


def _malformed(instance: Instance, periods: list[list[list[int]]]) -> Iterator[str]:
    if len(periods) != instance.periods:
        yield f"the plan has {counted(len(periods), 'period')}, not {instance.periods:,}"
    for period, tables in enumerate(periods, instance.first_period + 1):
        if len(tables) != instance.tables:
            yield f"period {period} has {counted(len(tables), 'table')}, not {instance.tables:,}"
        for table, items in enumerate(tables, 1):
            if len(items) != instance.slots:
                yield f"period {period}, table {table} holds {counted(len(items), 'item')}, not {instance.slots}"
            if items and not 0 <= min(items) <= max(items) < instance.item_count:
                yield f"period {period}, table {table} holds an index outside 0 to {instance.item_count - 1}"


def _broken_rules(instance: Instance, plan: NDArray[np.intp]) -> Iterator[str]:
    in_order = np.sort(plan.reshape(len(plan), -1), axis=1)
    for period, place in np.argwhere(in_order[:, 1:] == in_order[:, :-1]):
        yield f"period {instance.first_period + period + 1} shows {instance.name(in_order[period, place])} twice"
    for index, label in enumerate(instance.collections if instance.min_per_collection else ()):
        counts, least = collection_counts(instance, plan, index), instance.min_per_collection
        for where, count in _tables_where(instance, counts < least, counts):
            yield f'{where} has {counted(count, "item")} of collection "{label}", and needs {least:,}'
    counts = expensive_counts(instance, plan)
    for where, count in _tables_where(instance, counts < instance.min_expensive, counts):
        yield f"{where} has {counted(count, 'expensive item')}, and needs {instance.min_expensive:,}"
    for where, margin in _tables_where(instance, lacks_margin(instance, plan), table_margins(instance, plan)):
        yield f"{where} has {margin:.10g} in margin, and needs {instance.min_margin:.10g}"


def _tables_where(instance: Instance, is_short: NDArray[np.bool_], amounts: NDArray[Any]) -> Iterator[tuple[str, Any]]:
    """Yield the name and the amount of each table that is short."""
    for period, table in np.argwhere(is_short):
        yield f"period {instance.first_period + period + 1}, table {table + 1}", amounts[period, table].item()
