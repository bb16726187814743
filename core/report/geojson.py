"""A report as GeoJSON (RFC 7946), for a file or for the map."""

import math
from itertools import pairwise
from typing import Any

import numpy as np

from agileopt.report.model import Report
from agileopt.roads import Network, Polyline

STREET_MARGIN = 0.15  # around the plan, as a share of its longer side
LEAST_MARGIN_DEGREES = 0.003


def feature_collection(report: Report, **members: Any) -> dict[str, Any]:
    """Return the report's features, after those of `members` that are not empty."""
    features = report.features() if report.features else []
    members["credit"] = report.roads and report.roads.credit
    return {
        "type": "FeatureCollection",
        **{name: value for name, value in members.items() if value},
        "geographic": report.geographic,
        "features": list(map(_cut, features)) if report.geographic else features,
    }


def map_collection(report: Report, **members: Any) -> dict[str, Any]:
    """Return the features with the streets around them, as `AgileoptMap` takes them."""
    collection = feature_collection(report, **members)
    if report.roads and collection["features"]:
        parts = [np.reshape(one["geometry"]["coordinates"], (-1, 2)) for one in _uncut(collection["features"])]
        low, high = (bound(np.vstack(parts), axis=0) for bound in (np.min, np.max))
        margin = max(STREET_MARGIN * (high - low).max(), LEAST_MARGIN_DEGREES)
        collection["streets"] = report.roads.streets([*(low - margin).tolist(), *(high + margin).tolist()])
    return collection


def along_roads(roads: Network | None, paths: list[Polyline]) -> list[Polyline]:
    """Return the way through each path's points: along the streets if there are any, and else straight."""
    if roads is None:
        return paths
    shapes = iter(roads.shapes([leg for path in paths for leg in pairwise(path)]))
    return [path[:1] + [point for _ in path[1:] for point in next(shapes)[1:]] for path in paths]


def cut_at_antimeridian(line: Polyline) -> list[Polyline]:
    """Return the line in parts, none of which crosses longitude 180. Each leg goes the shorter way round."""
    parts = [line[:1]]
    for (x, y), (next_x, next_y) in pairwise(line):
        if abs(next_x - x) > 180:
            edge, width = math.copysign(180, x), 360 - abs(next_x - x)
            latitude = y + (next_y - y) * abs(edge - x) / width if width else y
            parts[-1].append([edge, latitude])
            parts.append([[-edge, latitude]])
        parts[-1].append([next_x, next_y])
    return parts


def _cut(feature: dict[str, Any]) -> dict[str, Any]:
    geometry = feature["geometry"]
    if geometry["type"] != "LineString" or len(parts := cut_at_antimeridian(geometry["coordinates"])) == 1:
        return feature
    return feature | {"geometry": {"type": "MultiLineString", "coordinates": parts}}


def _uncut(features: list[dict[str, Any]]) -> list[dict[str, Any]]:
    return [one for one in features if one["geometry"]["type"] != "MultiLineString"]
