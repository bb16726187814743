"""Scores a plan from the user's own numbers, one item at a time."""

import math
from typing import Annotated, Any

from msgspec import Meta

from agileopt.base.wording import counted
from agileopt.files.sources.documents import Strict, solution_form
from agileopt.problem import Verdict
from agileopt.problems.shelf.model import TOLERANCE, Instance, Items

Whole = Annotated[int, Meta(ge=0, le=10**15)]
SERIES_BELOW = 1e-3  # of decay × time, under which a Taylor series is more accurate than the closed form
NO_DECAY = 1e-150  # or less counts as none


class Decision(Strict, kw_only=True):
    facings: Whole
    order: Whole
    surplus: Whole = 0
    # What follows from those, and is not read.
    name: Any = None
    cycle: Any = None
    profit: Any = None


class SolutionForm(Strict, kw_only=True):
    items: list[Decision]


def check(instance: Instance, solution: dict[str, Any]) -> Verdict:
    decisions, count = solution_form(solution, SolutionForm).items, len(instance.items.area)
    if len(decisions) != count:
        return Verdict(None, [f"the solution has {counted(len(decisions), 'item')}, and the instance {count:,}"])
    broken, profits, areas = [], [], []
    rows = zip(*(column.tolist() for column in instance.items), strict=True)
    for index, (row, decision) in enumerate(zip(rows, decisions, strict=True)):
        item: Any = Items._make(row)
        facings, order, surplus, faults = decision.facings, decision.order, decision.surplus, []
        if not item.min_facings <= facings <= item.max_facings:
            faults.append(f"has {counted(facings, 'facing')}, not {item.min_facings} to {item.max_facings}")
        profit = math.nan if facings or order or surplus else 0.0
        if 0 < facings <= order and surplus <= facings and surplus < order:
            cycle, profit = cycle_and_profit(item, facings, order, surplus)
            if cycle > item.life * (1 + TOLERANCE):
                faults.append(f"takes {cycle:.10g} to sell, and its life is {item.life:.10g}")
        elif profit != 0:
            faults.append(f"has surplus {surplus}, facings {facings} and order {order}: they must rise, with some sold")
        broken += [f"{instance.name(index)} {fault}" for fault in faults]
        areas.append(facings * item.area)
        profits.append(profit - instance.shelf_cost * areas[-1])
    if (used := math.fsum(areas)) > instance.space * (1 + TOLERANCE):
        broken.append(f"the facings take {used:.15g}, and the space is {instance.space:.15g}")
    return Verdict(None if any(map(math.isnan, profits)) else math.fsum(profits), broken)


def cycle_and_profit(item: Any, facings: int, order: int, surplus: int) -> tuple[float, float]:
    """Bai and Kendall's closed forms, arranged so that nothing cancels as the decay goes to 0."""
    rate, rest = item.scale * facings**item.elasticity, 1 - item.elasticity
    share_sold = -math.expm1(rest * math.log(surplus / facings)) if surplus else 1.0
    full_shelf = _time_to_sell((order - facings) / rate, item.decay)
    cycle = _time_to_sell((order - facings + facings * share_sold / rest) / rate, item.decay)
    if math.isinf(cycle):
        return cycle, math.nan
    aged = item.decay * full_shelf
    held = order * full_shelf - rate * full_shelf**2 * _curve(aged) + (facings + surplus) * (cycle - full_shelf) / 2
    takings = item.price * (order - surplus) + item.discount_price * surplus
    return cycle, (takings - item.cost * order - item.order_cost - item.holding_cost * held) / cycle


def _curve(aged: float) -> float:
    """Return (x − 1 + exp(−x)) / x²."""
    if aged > SERIES_BELOW:
        return (aged + math.expm1(-aged)) / aged**2
    return 1 / 2 - aged / 6 + aged**2 / 24 - aged**3 / 120


def _time_to_sell(fresh_time: float, decay: float) -> float:
    if decay * fresh_time >= 1:
        return math.inf
    return -math.log1p(-decay * fresh_time) / decay if decay > NO_DECAY else fresh_time
