"""A map of the routes or, without coordinates, their timelines; and the front, if there is one."""

from typing import Any

from agileopt.problems.ocvrp.model import Instance
from agileopt.report.picture import colour, label, map_axes

MOST_LABELS = 30
MOST_ARROWS = 30


def draw(instance: Instance, solution: dict[str, Any], figure: Any) -> None:
    if solution.get("front"):
        figure, side = figure.subfigures(1, 2, width_ratios=[7, 3])
        _draw_front(solution, side.subplots())
    if instance.places is None:
        _draw_timelines(instance, solution, figure.subplots())
        return
    axes, points = map_axes(figure, instance.places), instance.places.points
    for number, route in enumerate(solution["routes"]):
        axes.plot(*points[[0, *route, 0]].T, color=colour(number), linewidth=1, marker="o", markersize=3)
        if len(solution["routes"]) <= MOST_ARROWS:
            arrow = {"arrowstyle": "-|>", "color": colour(number), "linewidth": 0}
            axes.annotate("", (points[0] + points[route[0]]) / 2, points[0], arrowprops=arrow)
    stores = range(1, 1 + instance.store_count)
    axes.scatter(*points[stores].T, marker="s", s=40, c="white", edgecolors="black", zorder=3, label="Store")
    axes.scatter(*points[0], marker="*", s=220, c="black", zorder=4, label="Depot")
    if solution["unserved"]:
        axes.scatter(*points[solution["unserved"]].T, marker="x", s=50, c="red", zorder=5, label="Unserved")
    for store in stores if instance.names and len(stores) <= MOST_LABELS else ():
        axes.annotate(label(instance.name(store)), points[store], (6, 5), textcoords="offset points")
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False)


def _draw_timelines(instance: Instance, solution: dict[str, Any], axes: Any) -> None:
    for number, (route, arrivals) in enumerate(zip(solution["routes"], solution["arrivals"], strict=True)):
        axes.plot([0, *arrivals], [number + 1] * (len(arrivals) + 1), color=colour(number), marker="o", markersize=4)
        at_stores = [arrival for node, arrival in zip(route, arrivals, strict=False) if instance.is_store(node)]
        axes.scatter(
            at_stores, [number + 1] * len(at_stores), marker="s", s=50, c="white", edgecolors="black", zorder=3
        )
    axes.set(xlabel="Arrival (squares are stores)", ylabel="Route")
    axes.yaxis.get_major_locator().set_params(integer=True)
    axes.invert_yaxis()


def _draw_front(solution: dict[str, Any], axes: Any) -> None:
    costs, chances = zip(
        *((plan["expected_time"], 100 * plan["reliability"]) for plan in solution["front"]), strict=True
    )
    axes.plot(chances, costs, marker="o")
    axes.set(xlabel="Reliability (%)", ylabel="Expected travel time")
    axes.set_box_aspect(1)
