"""The multiple-choice knapsack problem, solved exactly: one choice for each item, within the capacity.

This is dynamic programming over an expanding core, in the manner of Pisinger (1995). The Lagrangian relaxation gives a
price on space, a base plan that fits, and an upper bound. The core then takes in one item after another, those nearest
to changing at that price first. A state is the free space and the gain of one way to vary the core. The states are kept
free of dominated ones and of those whose bound is no better than the incumbent, so the incumbent is optimal once none is
left. An item costs a sort of its choices times the states.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from agileopt.base.memory import available_bytes
from agileopt.problems.shelf.model import TOLERANCE, Numbers

SPACE_BITS = 60  # of the capacity, where the areas have no common unit
MOST_DECIMALS, MOST_UNITS = 9, 1e11  # of a common unit; and of those in an area or the space, which stay exact
LEAST_SPACE = 1e-300  # stands in for none, as a divisor
PRECISION = 1e-14  # of the profits' sum: what promises less is rounding
UNINTERRUPTED_STATES = 2_000_000  # so that a short time limit still proves most instances
BYTES_PER_STATE = 100
NO_ROW = -1


class Packing(NamedTuple):
    chosen: Numbers  # by item, a row of the choices
    gap: float  # by how much another packing may be better: 0 if this one is optimal


class Stage(NamedTuple):
    """How each state came about when an item joined the core."""

    parents: Numbers  # its state in the stage before
    rows: Numbers  # the item's choice


class Incumbent(NamedTuple):
    """The best plan so far: a state of the last of so many stages, and one further choice."""

    gain: float  # over the base plan
    stages: int
    state: int
    row: int


def whole_areas(areas: Numbers, item: Numbers, facings: Numbers, space: float) -> tuple[Numbers, int]:
    """Return the choices' areas and the space in the areas' common unit, if they have one, or else in 2^-60 of the space."""
    room = space * (1 + TOLERANCE / 2)
    for scale in 10.0 ** np.arange(MOST_DECIMALS + 1):
        units = np.rint(areas * scale)
        if max(units.max(), room * scale) < MOST_UNITS and np.array_equal(units / scale, areas):
            unit = int(np.gcd.reduce(units.astype(np.int64))) or 1
            return units.astype(np.int64)[item] // unit * facings, int(room * scale) // unit
    # A choice that does not fit counts as twice the space at most, so that it stays within 64 bits.
    shares = np.minimum(areas[item] * facings, 2 * room or 1) / (room or LEAST_SPACE)
    return np.ceil(np.minimum(shares, 2) * 2.0**SPACE_BITS).astype(np.int64), 1 << SPACE_BITS


def pack(
    item: Numbers,
    weight: Numbers,
    profit: Numbers,
    capacity: int,
    must_end: Callable[[float], bool],
    is_late: Callable[[], bool] = bool,
) -> Packing:
    """The rows go by item and then by rising weight, and the lightest of all items must fit together."""
    firsts = np.flatnonzero(np.diff(item, prepend=-1))
    base, price = lagrangian_plan(item, firsts, weight, profit, capacity)
    extra, gain = weight - weight[base][item], profit - profit[base][item]
    core_order, fill_rates, release_rates = _core_order(firsts, extra, gain, price)
    reduced_cost = np.where(extra == 0, np.inf, price * extra - gain)
    least_reduced_cost, ends = np.minimum.reduceat(reduced_cost, firsts).tolist(), [*firsts[1:].tolist(), len(item)]
    free, gains = np.array([capacity - int(weight[base].sum())]), np.zeros(1)  # by state
    precision, upper_bound = PRECISION * float(np.abs(profit[base]).sum()), price * float(free[0])
    base_profit, best, states, most_states = float(profit[base].sum()), Incumbent(0.0, 0, 0, NO_ROW), 0, 0
    stages: list[Stage] = []
    for core_size, varied in enumerate(core_order, 1):
        if not len(free) or upper_bound <= best.gain + precision:
            break
        gap = upper_bound - best.gain
        if least_reduced_cost[varied] >= gap:
            continue
        rows = firsts[varied] + np.flatnonzero(reduced_cost[firsts[varied] : ends[varied]] < gap)
        rows = np.append(base[varied], rows)
        states += len(rows) * len(free)
        if states > UNINTERRUPTED_STATES or is_late():
            most_states = most_states or available_bytes() // BYTES_PER_STATE
            if must_end(base_profit + best.gain) or states > most_states:
                return Packing(_backtrack(base, item, stages, best), gap)
        count, free, gains = len(free), (free - extra[rows, None]).ravel(), (gains + gain[rows, None]).ravel()
        if (fitting := np.where(free >= 0, gains, -np.inf)).max() > best.gain:
            choice, parent = divmod(int(fitting.argmax()), count)
            best = Incumbent(gain=float(fitting.max()), stages=len(stages), state=parent, row=int(rows[choice]))
        bounds = gains + free * np.where(free >= 0, fill_rates[core_size], release_rates[core_size])
        kept = undominated(free, gains, np.flatnonzero((bounds > best.gain + precision) & (free >= -capacity)))
        free, gains = free[kept], gains[kept]
        stages.append(Stage(parents=(kept % count).astype(np.int32), rows=rows[kept // count].astype(np.int32)))
    return Packing(_backtrack(base, item, stages, best), 0.0)


def _core_order(
    firsts: Numbers, extra: Numbers, gain: Numbers, price: float
) -> tuple[list[int], list[float], list[float]]:
    """Return the order in which items join the core, and two rates for each size of the core.

    Among the items outside it, they are the most that a unit of space can earn, and the least that freeing one costs.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        slope = gain / extra
    fill = np.maximum.reduceat(np.where(extra > 0, slope, 0), firsts).clip(0)
    release = np.minimum.reduceat(np.where(extra < 0, slope, np.inf), firsts)
    order = np.argsort(np.minimum(np.where(fill > 0, price - fill, np.inf), release - price), kind="stable")
    fill_rates = np.maximum.accumulate(np.append(fill[order], 0)[::-1])[::-1]
    release_rates = np.minimum.accumulate(np.append(release[order], np.inf)[::-1])[::-1]
    return order.tolist(), fill_rates.tolist(), release_rates.tolist()


def undominated(free: Numbers, gains: Numbers, states: Numbers) -> Numbers:
    """Return those of the states that gain more than any with as much free space, by falling free space."""
    states = states[np.lexsort((-gains[states], -free[states]))]
    return states[gains[states] > np.maximum.accumulate(np.append(-np.inf, gains[states]))[:-1]]


def lagrangian_plan(
    item: Numbers, firsts: Numbers, weight: Numbers, profit: Numbers, capacity: int
) -> tuple[Numbers, float]:
    """Return the items' own best choices at the least price on space at which those fit, and that price.

    Of the items that are tied at that price, as many as fit take their heavier choice.
    """
    weights, rows = weight.astype(np.float64), np.arange(len(item))

    def best_by(values: Numbers) -> Numbers:
        is_best = values == np.maximum.reduceat(values, firsts)[item]
        return np.minimum.reduceat(np.where(is_best, rows, len(rows)), firsts)

    def fits(plan: Numbers) -> bool:
        # The sum of reals comes first, since that of integers may overflow.
        return bool(weights[plan].sum() <= 2 * capacity and weight[plan].sum() <= capacity)

    if fits(heavy := best_by(profit)):
        return heavy, 0.0
    light = best_by(np.where(weight == weight[firsts][item], profit, -np.inf))
    # Each price is the one at which the last two plans tie, so a few rounds reach a corner of the relaxation.
    while True:
        added = float((weight[heavy] - weight[light]).sum(dtype=np.float64))
        price = float((profit[heavy] - profit[light]).sum()) / added
        plan = best_by(profit - price * weights)
        better = (profit[plan] - profit[light]) - price * (weight[plan] - weight[light])
        if better.sum() <= PRECISION * (np.abs(profit[plan]).sum() + np.abs(profit[light]).sum()):
            break
        light, heavy = (plan, heavy) if fits(plan) else (light, plan)
    free, plan = capacity - int(weight[light].sum()), light.copy()
    for tied in np.flatnonzero(light != heavy).tolist():
        if (added_weight := int(weight[heavy[tied]] - weight[light[tied]])) <= free:
            plan[tied], free = heavy[tied], free - added_weight
    return plan, price


def _backtrack(base: Numbers, item: Numbers, stages: list[Stage], best: Incumbent) -> Numbers:
    chosen, state = base.copy(), best.state
    if best.row != NO_ROW:
        chosen[item[best.row]] = best.row
    for parents, rows in reversed(stages[: best.stages]):
        chosen[item[rows[state]]], state = rows[state], parents[state]
    return chosen
