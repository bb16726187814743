"""TPPLIB's files, as the JSON form."""

from typing import Any

import numpy as np

from agileopt.errors import InputError
from agileopt.files.sources.source import Source
from agileopt.problems.routing.edge_weights import EdgeWeights
from agileopt.problems.routing.tsplib import CUT_SHORT, Layout, Line, numbers_in
from agileopt.problems.tpp.model import require_size

KEYWORDS = {
    *("NAME", "COMMENT", "TYPE", "DIMENSION", "EDGE_WEIGHT_TYPE", "EDGE_WEIGHT_FORMAT", "EDGE_DATA_FORMAT"),
    *("NODE_COORD_TYPE", "DISPLAY_DATA_TYPE", "SCALE"),
    *(f"{name}_SECTION" for name in ("NODE_COORD", "DISPLAY_DATA", "EDGE_WEIGHT", "DEMAND", "OFFER")),
}


def read_tpplib(source: Source, rounding: str | None = None) -> dict[str, Any]:
    layout = Layout(source.text or "", source.origin, KEYWORDS)
    weights = EdgeWeights(layout, rounding)
    demands = _demands(layout)
    require_size(source.origin, layout.dimension(), len(demands))
    columns = {number: column for column, number in enumerate(demands)}
    prices = np.full((layout.dimension(), len(demands)), np.inf)
    for row, line in zip(prices, layout.by_node("OFFER_SECTION", None), strict=True):
        for number, price in _offers(source.origin, line, demands):
            row[columns[number]] = min(price, row[columns[number]])
    document: dict[str, Any] = {"prices": prices, "quantities": list(demands.values()), "rounding": "down"}
    document["products"] = [f"product {number:g}" for number in demands]
    if weights.rounding is None:
        document["distances"] = weights.matrix()
    elif weights.kind != "EUC_2D":  # TPPLIB's published optima truncate EUC_2D, where TSPLIB's round it
        document["rounding"] = weights.rounding
    if any(places := weights.places()):
        document["nodes"] = places
    return document


def _demands(layout: Layout) -> dict[float, float]:
    """Return the quantity for each product's number."""
    lines = layout.sections.get("DEMAND_SECTION")
    if not lines:
        raise layout.missing("DEMAND_SECTION")
    (count,), rows = numbers_in(layout.origin, lines[0], 1), [numbers_in(layout.origin, line, 2) for line in lines[1:]]
    demands = {row[0]: row[1] for row in sorted(rows)}
    if not len(demands) == len(rows) == count:
        raise layout.error("DEMAND_SECTION", f"announces {count:g} products, and lists {len(demands)} different ones")
    return demands


def _offers(origin: str, line: Line, demands: dict[float, float]) -> list[tuple[float, float]]:
    where, values = f"{origin}, line {line.number}", numbers_in(origin, line)
    if len(values) < 2 or len(values) != 2 + 3 * values[1]:
        raise InputError(
            f"{where}: expected a node, a count, and three numbers for each offer{CUT_SHORT * line.is_last}"
        )
    offers = list(zip(values[2::3], values[3::3], values[4::3], strict=True))
    for number, _, supply in offers:
        if number not in demands:
            raise InputError(f"{where}: product {number:g} is not in DEMAND_SECTION")
        if 0 < supply < demands[number]:
            raise InputError(
                f"{where}: the supply of product {number:g} is {supply:g} and its demand {demands[number]:g}; "
                "that is the restricted problem, which is not modelled"
            )
    return [(number, price) for number, price, supply in offers if supply >= demands[number]]
