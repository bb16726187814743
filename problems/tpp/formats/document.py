"""The JSON form, which the other formats are turned into."""

from typing import Literal

import numpy as np

from agileopt.base.geometry import rounded
from agileopt.files.sources import documents
from agileopt.files.sources.documents import Amount, Matrix, Place, Strict
from agileopt.files.sources.on_roads import network_for, warn_of_rounding
from agileopt.files.sources.source import Source
from agileopt.problems.tpp.model import Instance, require_size


class Rules(Strict, kw_only=True):
    unit_cost: Amount = 1.0
    rounding: Literal["none", "nearest", "down", "dimacs"] = "none"


class Form(Rules, kw_only=True):
    prices: Matrix
    distances: Matrix = None
    nodes: list[Place] | None = None
    products: list[str | int] | None = None
    quantities: list[Amount] | None = None


def instance_of(source: Source, form: Form) -> Instance:
    origin, count = source.origin, documents.row_count(form.prices, source.origin, "prices")
    products = documents.row_count(form.prices[0], origin, "prices[0]") if count else 0
    require_size(origin, count, products)
    for key, wanted in ("nodes", count), ("products", products), ("quantities", products):
        if (given := getattr(form, key)) is not None and len(given) != wanted:
            raise source.error(f'"{key}" has {len(given)} entries, and "prices" asks for {wanted}')
    located = documents.places(origin, nodes=form.nodes or [])
    names = documents.names(form.nodes or [])
    network = network_for(source, located[0] if located else None, form.distances is not None)
    if network and located:
        travel = network.among(
            located[0], lambda node: (names and names[node]) or (f"market {node}" if node else "depot")
        )
        distances = travel.distances
        source.warnings.extend(travel.warnings)
        source.context.use_unit("distance", "km")
        if form.rounding != "none":
            warn_of_rounding(source)
    elif form.distances is not None:
        distances = documents.matrix(form.distances, (count, count), origin, "distances", gaps=True)
    elif located:
        distances = rounded(located[0].distance_matrix(located[0]), form.rounding)
        if located[0].geographic:
            source.context.use_unit("distance", "km")
    else:
        raise source.error('needs "distances", or "nodes" with coordinates')
    np.fill_diagonal(distances, 0)
    return Instance(
        distances,
        documents.matrix(form.prices, (count, products), origin, "prices", gaps=True),
        np.array([1.0] * products if form.quantities is None else form.quantities, np.float64),
        form.unit_cost,
        located[0] if located else None,
        names,
        None if form.products is None else tuple(map(str, form.products)),
        roads=network,
    )
