"""Turns an instance into the kernels' integers.

No rule depends on attractiveness, so its rounding can only rank two plans of nearly equal value wrongly. Margins are
rounded down, at 2^-41 of the most by which a table can fall short. The least margin and each loss are lowered by half
the checker's tolerance.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from agileopt.base.scaling import power_of_two_scale
from agileopt.base.slices import row_blocks
from agileopt.kernel.tiles import TILE
from agileopt.model.memo import Memo
from agileopt.problems.display.kernels.gains import VALUE_BITS
from agileopt.problems.display.kernels.shop import EMPTY, RATE_BITS, Affinities, Shop
from agileopt.problems.display.kernels.table import MISSING_ITEM
from agileopt.problems.display.model import TOLERANCE, Instance, Pairs

NO_PAIRS = np.empty(0, np.int32)
NO_AFFINITIES = Affinities(compact=np.empty(0, np.int16), unit=1, values=NO_PAIRS, first=NO_PAIRS, other=NO_PAIRS)
PENALTY_CAP_RATIO = 4  # a negative affinity is cut off at this many times all that one table could gain
MOST_LOG_GROWTH = 200  # the natural logarithm of recovery over the horizon, so that it stays finite
GREATEST_SCALE_EXPONENT = 900  # of two; likewise
GREATEST_SHORTFALL = 2 * MISSING_ITEM  # what the most by which a table can miss its margin is scaled to
GREATEST_MARGIN = 2 * GREATEST_SHORTFALL  # scaled; one item with more would meet the rule just the same


@dataclass(frozen=True)
class Prepared:
    shop: Shop
    scale: float  # the kernels' units of value in one of the user's


def prepare(instance: Instance, memo: Memo, initial: NDArray[np.int32], change_price: float) -> Prepared:
    values = instance.affinity.values if isinstance(instance.affinity, Pairs) else instance.affinity
    highest = max(float(instance.attractiveness.max()), instance.floor)
    growth = math.exp(min(MOST_LOG_GROWTH, (instance.periods - 1) * math.log1p(instance.recovery)))
    ceiling = min(instance.ceiling, highest * growth)
    highest, (best_affinity, greatest_penalty) = max(highest, ceiling), memo(_extremes, values)
    # "Never together" written as -1e9 must not cost the other affinities their digits.
    penalty_cap = min(
        greatest_penalty,
        PENALTY_CAP_RATIO * instance.slots * (highest * instance.periods + best_affinity * instance.slots)
        or greatest_penalty,
    )
    greatest = highest * instance.periods + max(best_affinity, penalty_cap) * (instance.slots + 1)
    change_price = min(change_price, 2 * instance.slots * greatest)  # no change could gain that
    scale = power_of_two_scale(greatest + change_price, VALUE_BITS, greatest_exponent=GREATEST_SCALE_EXPONENT)
    row_length = -(-instance.item_count // TILE) * TILE
    has_collection_rule = instance.min_per_collection > 0
    margins, least_margins = _margins(instance)
    shop = Shop(
        item_count=instance.item_count,
        row_length=row_length,
        periods=instance.periods,
        tables=instance.tables,
        slots=instance.slots,
        affinities=memo(_affinities, instance.affinity, instance.item_count, row_length, scale, penalty_cap),
        attractiveness=np.rint(instance.attractiveness * scale).astype(np.int32),
        after_showing=round((1 - instance.decay) * (1 << RATE_BITS)),
        after_resting=round((1 + instance.recovery) * (1 << RATE_BITS)),
        floor=round(instance.floor * scale),
        ceiling=round(ceiling * scale),
        collection=(instance.collection * has_collection_rule).astype(np.int32),
        collection_count=len(instance.collections) if has_collection_rule else 1,
        min_per_collection=instance.min_per_collection,
        expensive=(instance.prices >= instance.expensive_from).astype(np.int8),
        min_expensive=instance.min_expensive,
        margin=margins,
        min_margin=least_margins,
        previous_holder=_holders(initial, row_length) if change_price else np.empty(0, np.int16),
        change_price=round(change_price * scale),
    )
    return Prepared(shop, scale)


def _extremes(values: NDArray[Any]) -> tuple[float, float]:
    """Return the greatest affinity, and the size of the most negative one."""
    return float(values.max(initial=0)), -float(values.min(initial=0))


def _holders(initial: NDArray[np.int32], row_length: int) -> NDArray[np.int16]:
    holders = np.zeros((len(initial), row_length), np.int16)
    periods, tables, _ = np.nonzero(initial != EMPTY)
    holders[periods, initial[initial != EMPTY]] = 1 + tables
    return holders


def _affinities(
    affinity: NDArray[Any] | Pairs, count: int, row_length: int, scale: float, penalty_cap: float
) -> Affinities:
    def scaled(values: NDArray[Any]) -> NDArray[np.int32]:
        return np.rint(np.maximum(values, -penalty_cap) * scale).astype(np.int32)

    def padded(matrix: NDArray[Any], is_compact: bool) -> NDArray[Any]:
        wider = np.zeros((count, row_length), np.int16 if is_compact else np.int32)
        for rows in row_blocks(count, count):
            wider[rows, :count] = matrix[rows] if is_compact else scaled(matrix[rows])
        return wider

    if isinstance(affinity, Pairs):
        first = np.searchsorted(affinity.keys, np.arange(count + 1) * count).astype(np.int32)
        other = (affinity.keys % count).astype(np.int32)
        return NO_AFFINITIES._replace(values=scaled(affinity.values), first=first, other=other)
    if affinity.dtype == np.int16 and scale >= 1 and penalty_cap == -float(affinity.min(initial=0)):
        return NO_AFFINITIES._replace(compact=padded(affinity, True), unit=int(scale) if affinity.any() else 1)
    return NO_AFFINITIES._replace(values=padded(affinity, False))


def _margins(instance: Instance) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Return each item's margin, and each period's least margin divided by its factor."""
    margins, factors = instance.lenient_margins(TOLERANCE / 2), np.array(instance.margin_factors)
    if not instance.has_margin_rule or (not instance.min_margin and margins.min() >= 0):
        return np.zeros(instance.item_count, np.int64), np.zeros(instance.periods, np.int64)
    least = instance.min_margin * (1 - TOLERANCE / 2) / np.where(factors > 0, factors, 1)
    # A loss that no table could make up for must not cost the other margins their digits.
    margins = np.maximum(margins, -(instance.slots * max(margins.max(), least.max()) or math.inf))
    greatest_shortfall = least.max() - np.sort(margins)[: instance.slots].clip(max=0).sum()
    scale = GREATEST_SHORTFALL / greatest_shortfall
    # With a factor of 0 every table earns 0, which meets a rule of 0 and no other.
    least_at_factor_zero = (GREATEST_MARGIN * instance.slots + 1) if instance.min_margin else -GREATEST_MARGIN
    return (
        np.floor(np.minimum(margins * scale, GREATEST_MARGIN)).astype(np.int64),
        np.where(factors > 0, np.ceil(least * scale), least_at_factor_zero).astype(np.int64),
    )
