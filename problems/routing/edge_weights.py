"""TSPLIB's distance functions (Reinelt, 1991), with LKH-3's additions: FLOOR_2D, EXACT_2D, GEOM and SCALE.

SCALE is a precision: lengths are rounded to its reciprocal, and stay in the units of the coordinates and the windows.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from agileopt.base.slices import row_blocks
from agileopt.files.sources.documents import LARGEST
from agileopt.problems.routing.tsplib import Layout

Array = NDArray[np.float64]
# Published optima depend on these very digits.
TSPLIB_PI, TSPLIB_RADIUS_KM = 3.141592, 6378.388


def _euclidean(here: Array, there: Array) -> Array:
    return np.sqrt(np.square(here - there).sum(axis=-1))


def _pseudo_euclidean(here: Array, there: Array) -> Array:
    return np.sqrt(np.square(here - there).sum(axis=-1) / 10)


def _manhattan(here: Array, there: Array) -> Array:
    return np.abs(here - there).sum(axis=-1)


def _maximum(here: Array, there: Array) -> Array:
    return np.abs(here - there).max(axis=-1)


def _great_circle(here: Array, there: Array) -> Array:
    """Return km between points of latitude and longitude in radians."""
    across, along = np.cos(here[..., 1] - there[..., 1]), np.cos(here[..., 0] - there[..., 0])
    cosine = 0.5 * ((1 + across) * along - (1 - across) * np.cos(here[..., 0] + there[..., 0]))
    return TSPLIB_RADIUS_KM * np.arccos(np.clip(cosine, -1, 1))


def _degrees(sexagesimal: Array) -> Array:
    """GEO writes 38 degrees and 24 minutes as 38.24."""
    whole = np.trunc(sexagesimal)
    return whole + 5 * (sexagesimal - whole) / 3


def _geo(here: Array, there: Array) -> Array:
    return _great_circle(TSPLIB_PI * _degrees(here) / 180, TSPLIB_PI * _degrees(there) / 180)


def _geom(here: Array, there: Array) -> Array:
    return 1000 * _great_circle(np.radians(here), np.radians(there))


_ROUND: dict[str, Callable[[Array], Array]] = {
    "none": lambda lengths: lengths,
    "nearest": lambda lengths: np.floor(lengths + 0.5),
    "down": np.floor,
    "up": np.ceil,
    "next": lambda lengths: np.floor(lengths + 1),
}
_FAMILIES = {
    "EUC": (_euclidean, "nearest"),
    "FLOOR": (_euclidean, "down"),
    "CEIL": (_euclidean, "up"),
    "EXACT": (_euclidean, "none"),
    "MAN": (_manhattan, "nearest"),
    "MAX": (_maximum, "nearest"),
}
FUNCTIONS = {
    **{f"{name}_{axes}D": rule for axes in (2, 3) for name, rule in _FAMILIES.items()},
    "ATT": (_pseudo_euclidean, "up"),
    "GEO": (_geo, "next"),
    "GEOM": (_geom, "next"),
}
_STRAIGHT_LINES = {("nearest", 1): "nearest", ("down", 1): "down", ("down", 10): "dimacs"}
_GEOMETRY = {"NODE_COORD_SECTION", "EDGE_WEIGHT_SECTION"}


class EdgeWeights:
    """How a file states its distances. `rounding` is the user's, and replaces the file's."""

    def __init__(self, layout: Layout, rounding: str | None = None) -> None:
        self._layout, self._chosen = layout, rounding
        usual = "EXPLICIT" if layout.sections.keys() & _GEOMETRY == {"EDGE_WEIGHT_SECTION"} else "EUC_2D"
        self.kind = layout.word("EDGE_WEIGHT_TYPE", usual)
        if self.kind != "EXPLICIT" and self.kind not in FUNCTIONS:
            raise layout.error("EDGE_WEIGHT_TYPE", f"{self.kind} is not modelled; EXPLICIT, {', '.join(FUNCTIONS)} are")
        self.scale = layout.number("SCALE", whole=True) or 1

    @property
    def rounding(self) -> str | None:
        """The instance's rounding of straight lines in the plane, or None if these distances take a matrix."""
        if self.kind not in ("EUC_2D", "FLOOR_2D", "CEIL_2D", "EXACT_2D"):
            return None
        own = "none" if self.kind == "EXACT_2D" else _STRAIGHT_LINES.get((FUNCTIONS[self.kind][1], int(self.scale)))
        return self._chosen or own

    def matrix(self) -> Array:
        if self.kind == "EXPLICIT":
            return self._layout.matrix()
        points, (function, rule) = self._points("NODE_COORD_SECTION"), FUNCTIONS[self.kind]
        steps, rule = (10, "down") if self._chosen == "dimacs" else (self.scale, self._chosen or rule)
        matrix = np.empty((len(points), len(points)))
        for rows in row_blocks(len(points), points.size):
            matrix[rows] = _ROUND[rule](function(points[rows, None], points) * steps) / steps
        np.fill_diagonal(matrix, 0)
        return matrix

    def places(self) -> list[dict[str, Any]]:
        """Return each node's coordinates as the JSON form has them, which a file with a matrix may lack."""
        key = "NODE_COORD_SECTION"
        if self.kind == "EXPLICIT" and key not in self._layout.sections:
            key = "DISPLAY_DATA_SECTION"
            if key not in self._layout.sections:
                return [{} for _ in range(self._layout.dimension())]
        points = self._points(key)[:, :2]
        degrees = _degrees(points) if self.kind == "GEO" else points
        if self.kind in ("GEO", "GEOM") and (np.abs(degrees) <= (90, 180)).all():
            return [{"lat": lat, "lon": lon} for lat, lon in degrees.tolist()]
        return [{"x": x, "y": y} for x, y in points.tolist()]

    def _points(self, key: str) -> Array:
        return self._layout.values(key, 3 if self.kind.endswith("3D") else 2, -LARGEST)
