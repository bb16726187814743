"""Routes on a map or, without coordinates, as timelines."""

from typing import Any

from agileopt.geometry import Places
from agileopt.report.picture import colour, map_axes

MOST_ARROWS = 30
MOST_MARKERS = 3000


def draw_routes(
    figure: Any,
    places: Places,
    paths: list[list[int]],
    depots: list[int],
    unserved: list[int],
    unserved_label: str = "Unserved",
) -> Any:
    axes, points = map_axes(figure, places), places.points
    style = {"linewidth": 1, "marker": "o", "markersize": 3} if len(points) <= MOST_MARKERS else {"linewidth": 0.3}
    for number, path in enumerate(paths):
        axes.plot(*points[path].T, color=colour(number), **style)
        if len(paths) <= MOST_ARROWS:
            arrow = {"arrowstyle": "-|>", "color": colour(number), "linewidth": 0}
            axes.annotate("", points[path[:2]].mean(axis=0), points[path[0]], arrowprops=arrow)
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
