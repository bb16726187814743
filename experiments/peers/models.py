"""What the peers' models share. Each takes an instance in the JSON form that a session saves."""

import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from agileopt.errors import InputError
from agileopt.geometry import Places, rounded

Document = dict[str, Any]
PRECISION = 1000  # whole numbers for one of the instance's units, where a solver takes no others
LONGEST_LEG = 99_000  # HGS refuses any past 100,000


class Race:
    """A peer's clock, which starts once its model is built, and the solutions that it reports."""

    def __init__(self, seconds: float, seed: int, record: Callable[[float, dict[str, Any]], None]) -> None:
        self.seconds, self.seed, self._record, self._started = seconds, seed, record, 0.0

    def start(self) -> None:
        self._started = time.perf_counter()

    def report(self, solution: dict[str, Any]) -> None:
        self._record(time.perf_counter() - self._started, solution)


def places_of(rows: list[Document]) -> Places:
    axes = ("lon", "lat") if "lat" in rows[0] else ("x", "y")
    return Places(np.array([[row[axis] for axis in axes] for row in rows], np.float64), "lat" in rows[0])


def matrix_of(rows: list[list[float | None]]) -> NDArray[np.float64]:
    return np.nan_to_num(np.array(rows, np.float64), nan=np.inf)


def require(peer: str, **unmodelled: Any) -> None:
    for rule in (rule for rule, is_used in unmodelled.items() if is_used):
        raise InputError(f"our model for {peer} does not cover {rule.replace('_', ' ')}")


class Capacitated(NamedTuple):
    """Fleet routing with loads alone."""

    points: NDArray[np.float64]
    distances: NDArray[np.float64]  # whole numbers
    demands: list[int]
    capacity: int
    vehicles: int | None


def capacitated(peer: str, document: Document) -> Capacitated:
    nodes, (van, *others) = document["nodes"], document["fleet"]
    distances = matrix_of(document["distances"]) if document["distances"] else None
    points = places_of(nodes) if nodes[0].keys() & {"x", "lat"} else Places(np.zeros((len(nodes), 2)), False)
    distances = rounded(points.distance_matrix(points), document["rounding"]) if distances is None else distances
    demands = [node.get("demand", 0) for node in nodes]
    has_rules = any(node.keys() - {"name", "x", "y", "lat", "lon", "demand", "note"} for node in nodes)
    require(
        peer,
        rules_beside_capacity=has_rules or any(document[key] for key in ("pairs", "open", "balance", "served")),
        time_limits=van["max_duration"] is not None or van["back_by"] is not None,
        several_kinds_of_vehicle=others,
        a_depot_other_than_node_0=document["depot"] or document["end"],
        missing_roads=np.isinf(distances).any(),
        fractional_loads=any(demand % 1 for demand in demands),
    )
    needs_scale = (distances % 1).any() or distances.max() > LONGEST_LEG
    return Capacitated(
        points.points - points.points.min(axis=0),
        np.rint(distances * (LONGEST_LEG / distances.max() if needs_scale else 1)),
        list(map(int, demands)),
        int(sum(demands) if van["capacity"] is None else van["capacity"]),
        min(filter(None, [document["vehicles"], van["count"]]), default=None),
    )
