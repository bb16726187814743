"""What is shown when: a row for each item, coloured by its table."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from agileopt.problems.display.model import Instance
from agileopt.report.picture import colour, label

MOST_LABELS = 70
MOST_TABLES_IN_LEGEND = 10  # after which the colours repeat


def draw(instance: Instance, plan: NDArray[np.intp], figure: Any) -> None:
    from matplotlib.colors import to_rgb
    from matplotlib.patches import Patch

    items = list(dict.fromkeys(plan.ravel().tolist()))  # in the order of their first showing
    rows = np.zeros(instance.item_count, np.intp)
    rows[items] = range(len(items))
    image = np.ones((len(items), instance.periods, 3), np.float32)
    for period, table in np.ndindex(plan.shape[:2]):
        image[rows[plan[period, table]], period] = to_rgb(colour(table))
    axes, first = figure.subplots(), instance.first_period
    axes.imshow(
        image,
        aspect="auto",
        interpolation="nearest",
        extent=(first + 0.5, first + instance.periods + 0.5, len(items) - 0.5, -0.5),
    )
    axes.xaxis.get_major_locator().set_params(integer=True, min_n_ticks=1)
    axes.set_xlabel("Period")
    if len(items) <= MOST_LABELS:
        axes.set_yticks(range(len(items)), [label(instance.name(item)) for item in items], fontsize=7)
    else:
        axes.set_ylabel("Items, in the order of their first showing")
    if instance.tables <= MOST_TABLES_IN_LEGEND:
        patches = [Patch(color=colour(table), label=f"Table {table + 1}") for table in range(instance.tables)]
        figure.legend(handles=patches, loc="outside upper center", ncols=5, frameon=False)
