"""The shelf plan as a table, and as a picture of what each item's space earns."""

from functools import partial
from typing import Any

import numpy as np

from agileopt.base.wording import counted
from agileopt.problems.shelf.model import Instance
from agileopt.report.model import Report, Sheet
from agileopt.report.picture import label
from agileopt.report.summary import heading

MOST_LABELS = 40


def report(instance: Instance, solution: dict[str, Any]) -> Report:
    plan = solution["items"]
    areas = (instance.items.area * [one["facings"] for one in plan]).tolist()
    rows = [
        [instance.name(item), one["facings"], areas[item], one["order"], one["surplus"], one["cycle"], one["profit"]]
        for item, one in enumerate(plan)
    ]
    space, money, time = map(instance.units.get, ("space", "money", "time life"))
    period = {"days": "day", "weeks": "week"}.get(time or "", time)
    return Report(
        [Sheet("Shelf", ["Item", "Facings", "Area", "Order", "Surplus", "Cycle", "Profit per time"], rows)],
        title=f"Shelf space: {counted(sum(one['facings'] for one in plan), 'facing')} for {counted(len(plan), 'item')}",
        objective_name="Profit per time",
        facts=[("Space used", f"{sum(areas):.6g} of {instance.space:.6g} {space or ''}".rstrip())],
        draw=partial(_draw, instance, np.array(areas), np.array([one["profit"] for one in plan])),
        units={"Area": space, "Cycle": time, "Profit per time": f"{money}/{period}" if money and time else money},
    )


def _draw(instance: Instance, areas: Any, profits: Any, figure: Any) -> None:
    axes, shown = figure.subplots(), np.flatnonzero(areas)
    shown = shown[np.argsort(-profits[shown] / areas[shown], kind="stable")]
    heights, edges = profits[shown] / areas[shown], np.append(0, np.cumsum(areas[shown]))
    axes.stairs(heights, edges, fill=True, alpha=0.6)
    if len(shown) <= MOST_LABELS:
        axes.vlines(edges[1:], 0, heights, color="white")
        for item, left, right in zip(shown.tolist(), edges, edges[1:], strict=False):
            place = {"rotation": 90, "ha": "center", "va": "bottom", "textcoords": "offset points"}
            axes.annotate(label(instance.name(item)), ((left + right) / 2, 0), (0, 4), **place)
    axes.set(xlabel=heading("Shelf space", instance.units.get("space")), ylabel="Profit per time and unit of space")
    axes.spines[["top", "right"]].set_visible(False)
