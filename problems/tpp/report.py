"""The route, and a shopping list for each market."""

from functools import partial
from typing import Any, NamedTuple

from agileopt.base.wording import counted
from agileopt.problems.routing.plot import draw_routes
from agileopt.problems.tpp.model import Instance
from agileopt.report.geojson import along_roads
from agileopt.report.model import PLAIN_MAP, Report, Sheet, feature
from agileopt.report.picture import label
from agileopt.report.summary import heading
from agileopt.roads import network_of

MOST_LABELS = 40
MONEY = ("Total cost", "Travel", "Purchases", "Spent", "Price", "Cost")


class Stop(NamedTuple):
    """A row of the sheet "Route"."""

    number: int
    name: str
    node: int
    distance: float | str
    spent: float
    shopping_list: str


def report(instance: Instance, solution: dict[str, Any]) -> Report:
    route, purchases, stops = solution["route"], list[Any](), list[Stop]()
    lists = [[k for k, node in enumerate(solution["purchases"]) if node == 0], *solution["shopping_lists"]]
    for stop, (node, products, leg) in enumerate(
        zip([0, *route], lists, [0, *instance.legs(route).tolist()], strict=False)
    ):
        rows = [
            (instance.product_name(k), float(instance.quantities[k]), float(instance.prices[node, k])) for k in products
        ]
        purchases += [
            [stop, instance.name(node), name, quantity, price, quantity * price] for name, quantity, price in rows
        ]
        spent = sum(quantity * price for _, quantity, price in rows)
        if node or rows:
            way = "no road" if leg == float("inf") else leg
            stops.append(Stop(stop, instance.name(node), node, way, spent, ", ".join(name for name, _, _ in rows)))
    home = instance.legs(route).tolist()[-1] if route else None
    way_home = (
        []
        if home is None
        else [[len(route) + 1, instance.name(0), 0, "no road" if home == float("inf") else home, None, ""]]
    )
    market_count = len(instance.prices) - 1
    return Report(
        [
            Sheet(
                "Route",
                ["Stop", "Market", "Node", "Distance to it", "Spent", "Shopping list"],
                [*map(list, stops), *way_home],
            ),
            Sheet("Purchases", ["Stop", "Market", "Product", "Quantity", "Price", "Cost"], purchases),
        ],
        csv_sheet=1,
        title=f"Travelling purchaser: {counted(len(purchases), 'product')} from {len(route):,} of {counted(market_count, 'market')}",
        objective_name="Total cost",
        facts=[("Travel", solution["travel_cost"] or 0), ("Purchases", solution["purchase_cost"])],
        draw=partial(_draw, instance, route, stops),
        features=partial(_features, instance, route, stops),
        view=PLAIN_MAP if instance.places else None,
        geographic=bool(instance.places and instance.places.geographic),
        roads=network_of(instance),
        units={"Distance to it": instance.units.get("distance"), **dict.fromkeys(MONEY, instance.units.get("money"))},
    )


def _draw(instance: Instance, route: list[int], stops: list[Stop], figure: Any) -> None:
    if instance.places is None:
        axes = figure.subplots()
        axes.barh(range(len(stops)), [stop.spent for stop in stops])
        if len(stops) <= MOST_LABELS:
            axes.set_yticks(range(len(stops)), [label(stop.name) for stop in stops])
        axes.set(xlabel=heading("Spent", instance.units.get("money")), ylabel="Markets, in the order of the route")
        axes.invert_yaxis()
        return
    others = sorted(set(range(1, len(instance.prices))) - set(route))
    axes = draw_routes(figure, instance.places, network_of(instance), [[0, *route, 0]], [0], others, "Not visited")
    for node in route if len(route) <= MOST_LABELS and instance.names else ():
        axes.annotate(label(instance.name(node)), instance.places.points[node], (6, 5), textcoords="offset points")
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False)


def _features(instance: Instance, route: list[int], stops: list[Stop]) -> list[dict[str, Any]]:
    assert instance.places is not None
    points = instance.places.map_points()
    markets = [
        feature(
            "Point",
            points[node],
            role="market" if node else "depot",
            stop=stop,
            name=name,
            spent=spent,
            shopping_list=products,
        )
        for stop, name, node, _, spent, products in stops
    ]
    depot = (
        []
        if any(stop.node == 0 for stop in stops)
        else [feature("Point", points[0], role="depot", name=instance.name(0))]
    )
    [way] = along_roads(network_of(instance), [[points[node] for node in (0, *route, 0)]])
    return [feature("LineString", way, role="route"), *markets, *depot]
