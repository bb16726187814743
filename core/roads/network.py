"""What the problems and the maps ask of a road network, whichever OSRM engine answers."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any, Literal, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from agileopt.base.geometry import Places
from agileopt.errors import InputError
from agileopt.roads.unreached import FAR_KM, road_warnings

Leg = Sequence[Sequence[float]]  # (lon, lat) of its start and of its end
Polyline = list[list[float]]  # of [lon, lat]
Bounds = Sequence[float]  # west, south, east, north
Point = tuple[float, float]  # lon, lat
Profile = Literal["car", "bike", "foot"]
Names = Callable[[int], str]  # of a place, by its row

OFF_ROAD_KMH = {"car": 30, "bike": 12, "foot": 5}  # between a place that is far from any road and the nearest one
PROFILES = tuple(OFF_ROAD_KMH)
MAX_PLACES, MAX_PAIRS = 50_000, 25_000_000
MOVED_KM = 0.05  # farther than its nearest road, for a place that was moved off an island
MOST_ASKED_ALONE = 200  # of the places that are farthest from a road
KEPT_SHAPES = 20_000


class Table(NamedTuple):
    """An answer of OSRM's table service. NaN is no way."""

    metres: NDArray[np.float64]
    seconds: NDArray[np.float64]
    source_gaps: NDArray[np.float64]  # metres from each place to the nearest road
    destination_gaps: NDArray[np.float64]


class TableTooBig(Exception):
    """The engine has lowered its `block`, and wants to be asked again."""


class Osrm(Protocol):
    name: str  # for notes, which a service's clients see: no folder and no address
    block: int  # the most sources, and destinations, of one table

    def for_profile(self, profile: str) -> "Osrm": ...
    def prepare(self) -> None: ...
    def table(self, sources: list[Point], destinations: list[Point]) -> Table: ...
    def route(self, start: Point, end: Point) -> Polyline: ...
    def streets(self, bounds: Bounds) -> list[Polyline]: ...


class Travel(NamedTuple):
    """By the quickest way; infinite where there is none."""

    distances: NDArray[np.float64]  # [from, to], in km
    durations: NDArray[np.float64]  # in minutes
    warnings: tuple[str, ...]


class Network:
    """Roads for one profile. One that is not required leaves alone an instance that it does not suit."""

    credit = "© OpenStreetMap contributors"

    def __init__(self, osrm: Osrm, profile: str, is_required: bool = True) -> None:
        self.osrm, self.profile, self.is_required = osrm, profile, is_required
        self._route = lru_cache(KEPT_SHAPES)(osrm.route)
        self._by_profile = {profile: self}

    def __reduce__(self) -> tuple[type["Network"], tuple[Osrm, str, bool]]:
        return Network, (self.osrm, self.profile, self.is_required)

    def for_profile(self, profile: str) -> "Network":
        """Return the same roads for one of `PROFILES`."""
        if profile not in self._by_profile:
            self._by_profile.setdefault(profile, Network(self.osrm.for_profile(profile), profile, self.is_required))
        return self._by_profile[profile]

    def shapes(self, legs: Sequence[Leg]) -> list[Polyline]:
        """Return each leg's way, from its very start to its very end. Where there is none, it is the straight line."""
        ends = _points(Places(np.array(legs, np.float64).reshape(-1, 2), True))
        return [
            [list(point) for point in (start, *(self._route(start, end) if start != end else ()), end)]
            for start, end in zip(ends[::2], ends[1::2], strict=True)
        ]

    def streets(self, bounds: Bounds) -> list[Polyline]:
        """Return the streets to draw within west, south, east and north. A router has none to give."""
        return self.osrm.streets(bounds)

    def among(self, places: Places, name: Names) -> Travel:
        """Return the square matrices."""
        require_size(len(places), len(places), len(places))
        distances, durations, gaps, _ = self._matrices(places, places)
        is_open = np.isfinite(distances)
        # Most places lie in one part of the network, and the best connected place stands for it.
        both_ways = is_open & is_open.T
        return Travel(
            distances, durations, self._warnings(name, places, gaps, ~both_ways[both_ways.sum(axis=1).argmax()])
        )

    def between(self, sources: Places, destinations: Places, source_name: Names | None, name: Names) -> Travel:
        """Return the matrices from each source to each destination. Sources without names get no warning."""
        require_size(len(sources) + len(destinations), len(sources), len(destinations))
        distances, durations, source_gaps, gaps = self._matrices(sources, destinations)
        is_open = np.isfinite(distances)
        first = self._warnings(source_name, sources, source_gaps, ~is_open.any(axis=1)) if source_name else ()
        return Travel(distances, durations, first + self._warnings(name, destinations, gaps, ~is_open.any(axis=0)))

    def joining(self, places: Places, count: int, name: Names) -> tuple[Travel, Travel]:
        """Return the rows, and the columns, of the places past the first `count`. The rows have the warnings."""
        require_size(len(places), len(places), len(places))
        *leaving, gaps, _ = self._matrices(places[count:], places)
        *arriving, _, _ = self._matrices(places, places[count:])
        is_cut_off = ~np.isfinite(leaving[0] + arriving[0].T)[:, :count].any(axis=1)
        return Travel(leaving[0], leaving[1], self._warnings(name, places[count:], gaps, is_cut_off)), Travel(
            arriving[0], arriving[1], ()
        )

    def _warnings(self, name: Names, places: Places, gaps: NDArray[np.float64], is_cut_off: Any) -> tuple[str, ...]:
        """OSRM moves a place from a small network of roads to the large one, unless it is asked about that place alone."""
        points, is_on_island = _points(places), np.zeros(len(gaps), bool)
        for row in [row for row in np.argsort(-gaps, kind="stable").tolist() if gaps[row] > MOVED_KM][
            :MOST_ASKED_ALONE
        ]:
            own_gap = self.osrm.table([points[row]], [points[row]]).source_gaps[0] / 1000
            is_on_island[row] = gaps[row] - own_gap > MOVED_KM
        return road_warnings(name, gaps, is_cut_off, is_on_island)

    def _matrices(self, sources: Places, destinations: Places) -> tuple[NDArray[np.float64], ...]:
        """Return km, minutes, and the km from each source and each destination to a road."""
        starts, ends = _points(sources), _points(destinations)
        # OSRM snaps a place by the others of its request, so the requests must not depend on the order of the rows.
        distinct = [sorted(set(points)) for points in (starts, ends)]
        rows, columns = (
            list(map({point: at for at, point in enumerate(own)}.get, points))
            for own, points in zip(distinct, (starts, ends), strict=True)
        )
        while True:
            try:
                table = self._in_blocks(*distinct)
                break
            except TableTooBig:
                continue
        distances, durations = (matrix[np.ix_(rows, columns)] for matrix in table[:2])  # type: ignore[arg-type]
        leaving, arriving = table.source_gaps[rows] / 1000, table.destination_gaps[columns] / 1000  # type: ignore[index]
        distances /= 1000
        durations /= 60
        for gaps in leaving[:, None], arriving:
            off_road = np.where(gaps > FAR_KM, gaps, 0)
            distances += off_road
            durations += off_road * 60 / OFF_ROAD_KMH[self.profile]
        is_closed = np.isnan(distances) | np.isnan(durations)
        is_same = np.array(starts).view(complex) == np.array(ends).view(complex).T
        for matrix in distances, durations:
            np.maximum(matrix, 0, out=matrix)  # OSRM's rounding can give -0.1 m
            matrix[is_closed], matrix[is_same] = np.inf, 0
        return distances, durations, leaving, arriving

    def _in_blocks(self, starts: list[Point], ends: list[Point]) -> Table:
        shape, side = (len(starts), len(ends)), self.osrm.block
        whole = Table(np.empty(shape), np.empty(shape), np.zeros(len(starts)), np.zeros(len(ends)))
        for rows in (slice(first, first + side) for first in range(0, len(starts), side)):
            for columns in (slice(first, first + side) for first in range(0, len(ends), side)):
                part = self.osrm.table(starts[rows], ends[columns])
                whole.metres[rows, columns], whole.seconds[rows, columns] = part.metres, part.seconds
                whole.source_gaps[rows] = np.maximum(whole.source_gaps[rows], part.source_gaps)
                whole.destination_gaps[columns] = np.maximum(whole.destination_gaps[columns], part.destination_gaps)
        return whole


def require_size(places: int, sources: int, destinations: int) -> None:
    if places > MAX_PLACES:
        raise InputError(f"{places:,} places are past the limit of {MAX_PLACES:,} for roads")
    if sources * destinations > MAX_PAIRS:
        size = f"{sources:,} × {destinations:,} places"
        raise InputError(f"{size} are past the limit of {MAX_PAIRS:,} pairs for roads, which is 5,000 × 5,000")


def _points(places: Places) -> list[Point]:
    if not places.geographic:
        raise InputError('roads need places with "lat" and "lon"')
    return [(lon, lat) for lon, lat in places.map_points()]
