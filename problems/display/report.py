"""A plan's tables: by period for the shop floor, and with each table's figures for whoever set the rules."""

from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from agileopt.base.wording import counted
from agileopt.problems.display import check
from agileopt.problems.display.model import Instance
from agileopt.problems.display.plot import draw
from agileopt.report.model import Report, Sheet

MOST_COLLECTION_COLUMNS = 12


def report(instance: Instance, solution: dict[str, Any]) -> Report:
    plan = np.array(solution["periods"])
    shown, affinities = check.attractiveness_shown(instance, plan), check.affinities(instance, plan)
    lines = [
        [
            instance.first_period + period + 1,
            table + 1,
            instance.name(item),
            item,
            instance.collections[instance.collection[item]],
            float(instance.prices[item]),
            float(instance.margins[item] * instance.margin_factors[period]),
            float(shown[period, table, slot]),
        ]
        for (period, table, slot), item in zip(np.ndindex(plan.shape), plan.ravel().tolist(), strict=True)
    ]
    floor_plans = [
        Sheet(
            f"Period {period}",
            [f"Table {table + 1}" for table in range(instance.tables)],
            [list(map(instance.name, row)) for row in tables.T.tolist()],
        )
        for period, tables in enumerate(plan, instance.first_period + 1)
    ]
    columns = ["Period", "Table", "Item", "Index", "Collection", "Price", "Margin", "Attractiveness"]
    return Report(
        [_tables_sheet(instance, plan, shown.sum(axis=2) + affinities), Sheet("Plan", columns, lines), *floor_plans],
        csv_sheet=1,
        title=f"Product display: {counted(instance.tables, 'table')} of {instance.slots} over {counted(instance.periods, 'period')}",
        objective_name="Total attractiveness",
        facts=[
            ("Of the items", float(shown.sum())),
            ("Of their pairs", float(affinities.sum())),
            ("Items shown", f"{len(np.unique(plan)):,} of {instance.item_count:,}"),
        ],
        draw=partial(draw, instance, plan),
        units=dict.fromkeys(("Price", "Margin"), instance.units.get("money")),
    )


def _tables_sheet(instance: Instance, plan: NDArray[np.intp], values: NDArray[np.float64]) -> Sheet:
    figures: dict[str, NDArray[Any]] = {"Value": values, "Margin": check.table_margins(instance, plan)}
    figures["Expensive"] = check.expensive_counts(instance, plan)
    if instance.min_per_collection or len(instance.collections) <= MOST_COLLECTION_COLUMNS:
        for index, label in enumerate(instance.collections):
            figures |= {f"Of {label}": check.collection_counts(instance, plan, index)} if label else {}
    rows = [
        [
            instance.first_period + period + 1,
            table + 1,
            *(figure[period, table].item() for figure in figures.values()),
            ", ".join(map(instance.name, plan[period, table])),
        ]
        for period, table in np.ndindex(values.shape)
    ]
    return Sheet("Tables", ["Period", "Table", *figures, "Items"], rows)
