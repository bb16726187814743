"""Routes on a map or, without coordinates, as timelines."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from agileopt.base.geometry import Places
from agileopt.report.geojson import along_roads
from agileopt.report.picture import colour, map_axes
from agileopt.roads import Network

MOST_ARROWS = 30
MOST_MARKERS = 3000


def draw_routes(
    figure: Any,
    places: Places,
    roads: Network | None,
    paths: list[list[int]],
    depots: list[int],
    unserved: list[int],
    unserved_label: str = "Unserved",
    by_route: Sequence[Network | None] = (),
) -> Any:
    """`by_route` has each path's own roads, where vehicles travel by different profiles."""
    axes, points = map_axes(figure, places), places.points
    is_crowded = len(points) > MOST_MARKERS
    networks = by_route or [roads] * len(paths)
    ways = [along_roads(own, [points[path].tolist()])[0] for own, path in zip(networks, paths, strict=True)]
    for number, (path, way) in enumerate(zip(paths, map(np.array, ways), strict=True)):
        axes.plot(*way.T, color=colour(number), linewidth=0.3 if is_crowded else 1)
        if not is_crowded:
            axes.plot(*points[path].T, "o", color=colour(number), markersize=3)
        if len(paths) <= MOST_ARROWS:
            first_leg = way[: max(2, len(way) // len(path))][-2:]  # along streets, a stretch of it
            arrow = {"arrowstyle": "-|>", "color": colour(number), "linewidth": 0}
            axes.annotate("", first_leg.mean(axis=0), first_leg[0], arrowprops=arrow)
    if roads:
        axes.text(1, 0.01, roads.credit, transform=axes.transAxes, ha="right", color="grey", fontsize=7)
    axes.scatter(*points[depots].T, marker="*", s=220, c="black", zorder=4, label="Depot")
    if unserved:
        axes.scatter(*points[unserved].T, marker="x", s=25, c="grey", zorder=3, label=unserved_label)
    return axes


def draw_timelines(figure: Any, times: list[list[float]]) -> Any:
    axes = figure.subplots()
    for number, moments in enumerate(times):
        axes.plot(moments, [number + 1] * len(moments), color=colour(number), marker="o", markersize=4)
    axes.set(xlabel="Arrival", ylabel="Route")
    axes.yaxis.get_major_locator().set_params(integer=True)
    axes.invert_yaxis()
    return axes
