"""The multiple-choice knapsack, exactly: one choice for each item, within the space.

A price on space gives a plan that fits and a bound. Dynamic programming then varies one item after another, those
nearest to that price first, and drops every partial plan whose own bound is no better than the best so far.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from agileopt.memory import available_bytes
from agileopt.problems.shelf.model import TOLERANCE

Numbers = NDArray[Any]
SPACE_BITS, MOST_DECIMALS = 60, 9
PRECISION = 1e-14  # of the profits' sum: what promises less is rounding
UNINTERRUPTED_STATES = 2_000_000  # so that a short time limit still proves most instances
BYTES_PER_STATE = 100


class Packing(NamedTuple):
    chosen: Numbers  # by item, a row of the choices
    slack: float  # by how much another packing may be better: 0 if this one is optimal


def whole_areas(areas: Numbers, item: Numbers, facings: Numbers, space: float) -> tuple[Numbers, int]:
    """Return the choices' areas and the space in the areas' common unit, if they have one, or else in 2^-60 of the space."""
    room = space * (1 + TOLERANCE / 2)
    for scale in 10.0 ** np.arange(MOST_DECIMALS + 1):
        units = np.rint(areas * scale)
        if max(units.max(), room * scale) < 1e11 and np.array_equal(units / scale, areas):
            unit = int(np.gcd.reduce(units.astype(np.int64))) or 1
            return units.astype(np.int64)[item] // unit * facings, int(room * scale) // unit
    shares = np.minimum(areas[item] * facings, 2 * room or 1) / (room or 1e-300)
    return np.ceil(np.minimum(shares, 2) * 2.0**SPACE_BITS).astype(np.int64), 1 << SPACE_BITS


def pack(
    item: Numbers,
    weight: Numbers,
    profit: Numbers,
    room: int,
    must_end: Callable[[float], bool],
    is_late: Callable[[], bool] = bool,
) -> Packing:
    """The rows go by item and then by rising weight, and the lightest of all items must fit together."""
    firsts = np.flatnonzero(np.diff(item, prepend=-1))
    base, price = _priced_plan(item, firsts, weight, profit, room)
    extra, gain = weight - weight[base][item], profit - profit[base][item]
    with np.errstate(divide="ignore", invalid="ignore"):
        slope = gain / extra
    # What a unit of space can earn at most, and what freeing one costs at least.
    rise = np.maximum.reduceat(np.where(extra > 0, slope, 0), firsts).clip(0)
    fall = np.minimum.reduceat(np.where(extra < 0, slope, np.inf), firsts)
    turns = np.argsort(np.minimum(np.where(rise > 0, price - rise, np.inf), fall - price), kind="stable")
    rises = np.maximum.accumulate(np.append(rise[turns], 0)[::-1])[::-1].tolist()
    falls = np.minimum.accumulate(np.append(fall[turns], np.inf)[::-1])[::-1].tolist()
    loss = np.where(extra == 0, np.inf, price * extra - gain)
    least_loss, ends = np.minimum.reduceat(loss, firsts).tolist(), [*firsts[1:].tolist(), len(item)]
    spare, gains = np.array([room - int(weight[base].sum())]), np.zeros(1)
    precision, ceiling = PRECISION * float(np.abs(profit[base]).sum()), price * float(spare[0])
    total, best, best_place, states, most_states = float(profit[base].sum()), 0.0, (0, 0, -1), 0, 0
    trail: list[tuple[Numbers, Numbers]] = []  # for each step, its states' parents and choices
    for turn, varied in enumerate(turns.tolist()):
        if not len(spare) or ceiling <= best + precision:
            break
        if least_loss[varied] >= ceiling - best:
            continue
        rows = firsts[varied] + np.flatnonzero(loss[firsts[varied] : ends[varied]] < ceiling - best)
        rows = np.append(base[varied], rows)
        states += len(rows) * len(spare)
        if states > UNINTERRUPTED_STATES or is_late():
            most_states = most_states or available_bytes() // BYTES_PER_STATE
            if must_end(total + best) or states > most_states:
                return Packing(_traced(base, item, trail, best_place), ceiling - best)
        count, spare, gains = len(spare), (spare - extra[rows, None]).ravel(), (gains + gain[rows, None]).ravel()
        if (fitting := np.where(spare >= 0, gains, -np.inf)).max() > best:
            choice, parent = divmod(int(fitting.argmax()), count)
            best, best_place = float(fitting.max()), (len(trail), parent, int(rows[choice]))
        bounds = gains + spare * np.where(spare >= 0, rises[turn + 1], falls[turn + 1])
        kept = np.flatnonzero((bounds > best + precision) & (spare >= -room))
        kept = kept[np.lexsort((-gains[kept], -spare[kept]))]
        kept = kept[gains[kept] > np.maximum.accumulate(np.append(-np.inf, gains[kept]))[:-1]]
        spare, gains = spare[kept], gains[kept]
        trail.append(((kept % count).astype(np.int32), rows[kept // count].astype(np.int32)))
    return Packing(_traced(base, item, trail, best_place), 0.0)


def _priced_plan(item: Numbers, firsts: Numbers, weight: Numbers, profit: Numbers, room: int) -> tuple[Numbers, float]:
    """Return the least price at which the items' own best choices fit, and those; of tied items, as many as fit."""
    weights, rows = weight.astype(np.float64), np.arange(len(item))

    def best_by(worth: Numbers) -> Numbers:
        return np.minimum.reduceat(np.where(worth == np.maximum.reduceat(worth, firsts)[item], rows, len(rows)), firsts)

    def fits(plan: Numbers) -> bool:
        return bool(weights[plan].sum() <= 2 * room and weight[plan].sum() <= room)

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
    spare, plan = room - int(weight[light].sum()), light.copy()
    for tied in np.flatnonzero(light != heavy).tolist():
        if (added_weight := int(weight[heavy[tied]] - weight[light[tied]])) <= spare:
            plan[tied], spare = heavy[tied], spare - added_weight
    return plan, price


def _traced(base: Numbers, item: Numbers, trail: list[tuple[Numbers, Numbers]], place: tuple[int, int, int]) -> Numbers:
    (steps, state, row), chosen = place, base.copy()
    if row >= 0:
        chosen[item[row]] = row
    for parents, rows in reversed(trail[:steps]):
        chosen[item[rows[state]]], state = rows[state], parents[state]
    return chosen
