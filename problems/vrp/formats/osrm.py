"""A saved reply of OSRM's table service."""

from typing import Any

import msgspec
import numpy as np

from agileopt.base.geometry import Places
from agileopt.files.sources import documents
from agileopt.files.sources.documents import Matrix
from agileopt.files.sources.source import Source

UNITS = {"distances": 1000, "durations": 60}  # metres in a kilometre, and seconds in a minute
STRAY_KM = 1.0  # beyond the way to the road, by which a point of the reply may miss its row


class Waypoint(msgspec.Struct):
    location: tuple[float, float]
    distance: float = 0.0


class Reply(msgspec.Struct):
    code: str = "Ok"
    message: str = ""
    distances: Matrix = None
    durations: Matrix = None
    sources: tuple[Waypoint, ...] = ()


def read_osrm(source: Source, count: int, places: Places | None) -> dict[str, Any]:
    reply = source.form(Reply)
    if reply.code != "Ok" or (reply.distances is None and reply.durations is None):
        raise source.error(f"holds no table of OSRM's: its code is {reply.code}. {reply.message}".strip())
    found = {
        key: documents.matrix(getattr(reply, key), (count, count), source.origin, key, gaps=True, signed=True).clip(0)
        / unit
        for key, unit in UNITS.items()
        if getattr(reply, key) is not None
    }
    if places and places.geographic and len(reply.sources) == count:
        misses = places.distances(Places(np.array([point.location for point in reply.sources]), True))
        for index in np.flatnonzero(misses > STRAY_KM + np.array([point.distance for point in reply.sources]) / 1000)[
            :1
        ]:
            raise source.error(
                f"sources[{index}] is {misses[index]:.1f} km from its row; ask for the rows in their order"
            )
    return found
