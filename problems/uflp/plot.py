"""A map of who serves whom or, without coordinates, what each open facility costs."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from agileopt.problems.uflp.model import Instance
from agileopt.report.picture import colour, label, map_axes

MOST_LABELS = 50
MOST_SHAPES = 3000  # past this, customers are drawn as pixels, or an SVG would be megabytes


def draw(
    instance: Instance, opened: list[int], assignment: NDArray[np.intp], paid: NDArray[np.float64], figure: Any
) -> None:
    if instance.customer_places is None or instance.facility_places is None:
        _draw_costs(
            instance, opened, np.bincount(assignment, np.nan_to_num(paid, posinf=0), instance.facility_count), figure
        )
        return
    from matplotlib.collections import LineCollection

    axes = map_axes(figure, instance.customer_places)
    homes, sites = instance.customer_places.points, instance.facility_places.points
    colours = [colour(rank) for rank in np.searchsorted(opened, assignment)]
    crowded = len(homes) > MOST_SHAPES
    if not crowded:
        axes.add_collection(
            LineCollection(
                list(np.stack([homes, sites[assignment]], axis=1)), colors=colours, linewidths=0.5, alpha=0.5
            )
        )
    sizes = 1 if crowded else 5 + 25 * np.sqrt(instance.demands / (instance.demands.max() or 1))
    axes.scatter(*homes.T, s=sizes, c=colours, linewidths=0, rasterized=crowded, label="Customer")
    size = 55 if len(opened) <= MOST_LABELS else 12
    axes.scatter(*sites[opened].T, s=size, marker="s", c="black", edgecolors="white", zorder=3, label="Open facility")
    for index in opened if instance.facility_names and len(opened) <= MOST_LABELS else ():
        backing = {"facecolor": "white", "alpha": 0.7, "edgecolor": "none", "pad": 1}
        axes.annotate(
            label(instance.facility_name(index)),
            sites[index],
            (6, 5),
            textcoords="offset points",
            bbox=backing,
            zorder=2,
        )
    figure.legend(loc="outside upper center", ncols=2, frameon=False)


def _draw_costs(instance: Instance, opened: list[int], service: NDArray[Any], figure: Any) -> None:
    shown = sorted(opened, key=lambda index: instance.opening_costs[index] + service[index])[-MOST_LABELS:]
    axes, rows = figure.subplots(), range(len(shown))
    axes.barh(rows, instance.opening_costs[shown], label="Opening cost")
    axes.barh(rows, service[shown], left=instance.opening_costs[shown], label="Service cost")
    axes.set_yticks(rows, [label(instance.facility_name(index)) for index in shown])
    axes.set_title(
        "Open facilities"
        if len(shown) == len(opened)
        else f"The {len(shown)} dearest of {len(opened):,} open facilities"
    )
    axes.legend(frameon=False)
