"""Points in the plane or on the Earth."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

EARTH_RADIUS_KM = 6371.0088  # the IUGG's mean radius
DEFAULT_KMH = 60  # so that a minute is a kilometre
ROUNDINGS = {"none": None, "nearest": (1, 0.5), "down": (1, 0.0), "dimacs": (10, 0.0)}  # steps in a unit, and the half


@dataclass(frozen=True, eq=False)
class Places:
    """Rows of `x, y`, or of `lon, lat` in degrees."""

    points: NDArray[np.float64]
    geographic: bool

    def __len__(self) -> int:
        return len(self.points)

    def __getitem__(self, rows: Any) -> "Places":
        is_index = isinstance(rows, np.ndarray) and rows.dtype.kind == "i"  # which `take` does ten times as fast
        return Places(self.points.take(rows, axis=0) if is_index else self.points[rows], self.geographic)

    def joined(self, *others: "Places") -> "Places":
        return Places(np.vstack([self.points, *(other.points for other in others)]), self.geographic)

    def distances(self, others: "Places") -> NDArray[np.float64]:
        """Return the distance from each point to the matching one of `others`, broadcast; great circles are in km."""
        here, there = self.points, others.points
        if not self.geographic:
            return np.hypot(here[..., 0] - there[..., 0], here[..., 1] - there[..., 1])
        half_turn = np.sin(np.radians(here - there) / 2) ** 2
        parallels = np.cos(np.radians(here[..., 1])) * np.cos(np.radians(there[..., 1]))
        haversine = np.clip(half_turn[..., 1] + parallels * half_turn[..., 0], 0, 1)
        return 2 * EARTH_RADIUS_KM * np.arcsin(np.sqrt(haversine))

    def distance_matrix(self, others: "Places") -> NDArray[np.float64]:
        """Return the distance from each point to each of `others`."""
        squares = np.zeros((len(self), len(others)))
        for here, there in list(zip(self.in_space().T, others.in_space().T, strict=True))[
            : 3 if self.geographic else 2
        ]:
            squares += np.square(here[:, None] - np.ascontiguousarray(there))
        chords = np.sqrt(squares, out=squares)
        return (
            2 * EARTH_RADIUS_KM * np.arcsin(np.minimum(chords / (2 * EARTH_RADIUS_KM), 1))
            if self.geographic
            else chords
        )

    def in_space(self) -> NDArray[np.float64]:
        """Return rows of `x, y, z` between which straight lines rank as the distances do."""
        if not self.geographic:
            return np.column_stack([self.points, np.zeros(len(self))])
        longitude, latitude = np.radians(self.points.T)
        level = np.cos(latitude)
        return EARTH_RADIUS_KM * np.column_stack(
            [level * np.cos(longitude), level * np.sin(longitude), np.sin(latitude)]
        )

    def map_points(self) -> list[list[float]]:
        """Return the points as GeoJSON wants them, with longitudes up to 180."""
        return (self.points - np.array([360, 0]) * (self.geographic & (self.points[:, :1] > 180))).tolist()


def time_per_distance(places: Places | None, speed: float | None) -> float:
    """On the Earth a speed is in km/h and times are minutes; in the plane it is distance per time."""
    return 60 / (speed or DEFAULT_KMH) if places and places.geographic else 1 / (speed or 1)


def rounded(lengths: NDArray[np.float64], rounding: str) -> NDArray[np.float64]:
    return lengths if (rule := ROUNDINGS[rounding]) is None else np.floor(lengths * rule[0] + rule[1]) / rule[0]
