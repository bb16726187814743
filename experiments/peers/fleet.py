"""Fleet routing in whole numbers, and which of its rules an instance uses."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from agileopt.base.geometry import Places, rounded, time_per_distance
from agileopt.experiments.peers.models import Document, matrix_of, places_of, require

PLAIN_NODE_KEYS = {"name", "x", "y", "lat", "lon", "note", "demand"}
PLAIN_ROW_KEYS = {"name", "count", "capacity", "start", "end"}
_TIMES = {"service_time", "earliest", "latest", "departure", "back_by"}
_SHARED = {"several_depots", "several_kinds_of_vehicle", "several_kinds_of_load", "fixed_cost", "cost_per_distance"}
_SHARED |= {*_TIMES, "pickup", "vehicles", "max_distance"}
_BEYOND_THE_PLANE = {"a_matrix", "latitudes", "a_number_of_vehicles"}
_SHARED |= _BEYOND_THE_PLANE
COVERED = {
    "FILO2": set[str](),
    "HGS": _BEYOND_THE_PLANE,
    "PyVRP": _SHARED | {"penalty", "release", "max_shift", "reloads", "max_reloads"},
    "VROOM": _SHARED,
}
NOISE = 1e-6  # of a scaled number, within which it is whole


def stated_rows(document: Document) -> list[Document]:
    """Return the fleet without the keys that a saved session has even where they set no rule."""
    blanks = {"zone": "", "max_duration": None, "departure": 0, "back_by": None}
    return [
        {key: value for key, value in row.items() if key not in blanks or value != blanks[key]}
        for row in document["fleet"]
    ]


def rules_in(document: Document) -> set[str]:
    """Return the rules beside one capacity, mostly by their keys, so that a new one is never taken as covered."""
    nodes, fleet, depots = document["nodes"], stated_rows(document), document["depots"]
    counts = [math.inf if row["count"] is None else row["count"] for row in fleet]
    uses = {
        **{key: document[key] for key in ("pairs", "open", "balance", "served", "service_time")},
        "several_depots": depots != [0],
        "several_kinds_of_vehicle": fleet[1:],
        "several_kinds_of_load": document["load_names"][1:],
        "loading_time": any(nodes[depot].get("service_time") for depot in depots),
        "a_limit_on_all_vehicles": fleet[1:] and (document["vehicles"] or math.inf) < sum(counts),
        "a_matrix": document["distances"],
        "latitudes": "lat" in nodes[0],
        "a_number_of_vehicles": min(document["vehicles"] or math.inf, sum(counts)) < len(nodes) - len(depots),
        "missing_roads": any(None in row for row in document["distances"] or ()),
        "fractional_loads": any(np.any(np.mod(node.get(key, 0), 1)) for node in nodes for key in ("demand", "pickup")),
    }
    keys = {key for node in nodes for key in node} - PLAIN_NODE_KEYS - {"mandatory"}
    return keys | {key for row in fleet for key in row} - PLAIN_ROW_KEYS | {rule for rule in uses if uses[rule]}


def lacking(peer: str, document: Document) -> list[str]:
    return sorted(rules_in(document) - COVERED[peer])


def require_covered(peer: str, document: Document) -> None:
    require(peer, **dict.fromkeys(lacking(peer, document), True))


class Fleet:
    """Times are rounded against the driver, so that what a peer finds feasible is so by the true numbers."""

    def __init__(self, peer: str, document: Document, precision: int) -> None:
        """`precision` is the most whole numbers for one of the instance's units."""
        require_covered(peer, document)
        nodes = self.nodes = document["nodes"]
        self.depots: list[int] = document["depots"]
        self.stops = sorted(set(range(len(nodes))) - set(self.depots))
        self.kinds, self._service_time = len(document["load_names"]), document["service_time"]
        most = min(len(self.stops), document["vehicles"] or math.inf)
        self.rows = {
            index: {**row, "count": min(most, row["count"] or most)}
            for index, row in enumerate(stated_rows(document))
            if row["count"] != 0
        }
        places = places_of(nodes) if nodes[0].keys() & {"x", "lat"} else Places(np.zeros((len(nodes), 2)), False)
        self.points = places.points - places.points.min(axis=0)
        if document["distances"]:
            distances = matrix_of(document["distances"])
        else:
            distances = rounded(places.distance_matrix(places), document["rounding"])
        given = document["durations"]
        durations = matrix_of(given) if given else distances * time_per_distance(places, document["speed"])
        others = [self._service_time]
        others += [row.get(key, 0) for row in (*nodes, *self.rows.values()) for key in (*_TIMES, "penalty", "release")]
        self.scale = whole_scale(precision, distances, durations, others)
        self.distances: NDArray[np.int64] = np.rint(distances * self.scale).astype(np.int64)
        self.durations: NDArray[np.int64] = np.ceil(durations * self.scale - NOISE).astype(np.int64)
        self.is_timed = bool(rules_in(document) & {"latest", "back_by", "max_shift"})

    def up(self, amount: float) -> int:
        return math.ceil(amount * self.scale - NOISE)

    def down(self, amount: float) -> int:
        return math.floor(amount * self.scale + NOISE)

    def service(self, stop: int) -> int:
        return self.up(self.nodes[stop].get("service_time", self._service_time))

    def loads(self, stop: int, key: str) -> list[int]:
        return np.broadcast_to(self.nodes[stop].get(key, 0), self.kinds).astype(np.int64).tolist()

    def total_loads(self) -> list[int]:
        return np.sum([self.loads(stop, key) for stop in self.stops for key in ("demand", "pickup")], axis=0).tolist()

    def capacity(self, row: Document) -> list[int]:
        given = row["capacity"] if self.kinds > 1 else [row["capacity"]]
        return [self.total_loads()[kind] if amount is None else int(amount) for kind, amount in enumerate(given)]

    def barred(self, row: int) -> tuple[int, ...]:
        """Return the stops that a row of the fleet may not serve."""
        return tuple(stop for stop in self.stops if row not in self.nodes[stop].get("vehicles", [row]))


def whole_scale(most: int, *arrays: Any) -> int:
    """Return the least power of ten that makes all the numbers whole, or else `most`."""
    scale = 1
    while scale < most and any(
        np.abs((scaled := np.multiply(array, scale)) - np.rint(scaled)).max() > NOISE for array in arrays
    ):
        scale *= 10
    return scale
