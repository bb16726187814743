"""The travel of a request's profiles: by its own matrices, by the roads, or else in straight lines."""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from agileopt.base.geometry import DEFAULT_KMH, Places
from agileopt.problems.vrp.formats.vroom.forms import Coordinates
from agileopt.roads import Network

DEFAULT_PROFILE = "car"
# Words in the names that VROOM's routing engines give their profiles.
PROFILE_WORDS = {"bike": ("bike", "bicycle", "cycling"), "foot": ("foot", "walk", "pedestrian", "hiking", "wheelchair")}
CAR_PROFILES = ("car", "driving", "driving-car", "auto")
STRAIGHT_KMH = {"car": DEFAULT_KMH, "bike": 15, "foot": 5}
POLYLINE_UNITS = 100_000  # in a degree


class Travel(NamedTuple):
    """Between the request's nodes, in seconds and metres."""

    durations: NDArray[np.float64]
    distances: NDArray[np.float64] | None
    costs: NDArray[np.float64] | None


class Ways:
    """Measures what no matrix gives, and notes in `warnings` what a client should know of that."""

    def __init__(self, roads: Network | None, speed: float | None, warnings: list[str]) -> None:
        """`speed` is in km/h, along straight lines."""
        self.roads, self._speed, self._warnings, self.is_used = roads, speed, warnings, False

    def measure(self, profile: str, points: Sequence[Coordinates], name: Callable[[int], str], missing: str) -> Travel:
        """`missing` says which matrix the request lacks."""
        places, self.is_used = Places(np.array([point[:2] for point in points], np.float64), geographic=True), True
        if network := self._network(profile):
            kilometres, minutes, warnings = network.among(places, name)
            self._warn(*warnings)
            return Travel(np.rint(minutes * 60), np.rint(kilometres * 1000), None)
        speed, kilometres = self._speed or STRAIGHT_KMH[_kind_of(profile)], places.distance_matrix(places)
        pace = f" at {speed:g} km/h" if missing == "matrix" else ""
        self._warn(f"There is no {missing}, so travel is in straight lines{pace}, not on roads.")
        return Travel(np.rint(kilometres * (3600 / speed)), np.rint(kilometres * 1000), None)

    def geometry(self, profile: str, points: Sequence[Coordinates]) -> str:
        """Return the way through some points, as an encoded polyline."""
        line: list[Sequence[float]] = [point[:2] for point in points]
        if not (network := self._network(profile)):
            self._warn('There are no roads, so the "geometry" is of straight lines.')
        elif line[1:]:
            line = [point for shape in network.shapes(list(pairwise(line))) for point in shape]
        return encoded_polyline(line)

    def _network(self, profile: str) -> Network | None:
        if self.roads and _kind_of(profile) == DEFAULT_PROFILE and profile not in CAR_PROFILES:
            self._warn(f'The roads have no profile "{profile}", so those vehicles travel as cars.')
        return self.roads and self.roads.for_profile(_kind_of(profile))

    def _warn(self, *warnings: str) -> None:
        self._warnings += [warning for warning in warnings if warning not in self._warnings]


def _kind_of(profile: str) -> str:
    kinds = (kind for kind, words in PROFILE_WORDS.items() if any(word in profile.lower() for word in words))
    return next(kinds, DEFAULT_PROFILE)


def encoded_polyline(line: Sequence[Sequence[float]]) -> str:
    """Return points of longitude and latitude in Google's format: the steps between them, five bits to a character."""
    steps = np.diff(np.rint(np.array(line)[:, ::-1] * POLYLINE_UNITS).astype(np.int64), axis=0, prepend=0)
    characters = []
    for step in np.concatenate([steps[:1], steps[1:][steps[1:].any(axis=1)]]).ravel().tolist():
        bits = ~(step << 1) if step < 0 else step << 1
        while bits >= 32:
            characters.append(chr((32 | bits & 31) + 63))
            bits >>= 5
        characters.append(chr(bits + 63))
    return "".join(characters)
