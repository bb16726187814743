"""What the problems and the maps ask of a road network."""

from collections.abc import Sequence

Leg = Sequence[Sequence[float]]  # (lon, lat) of its start and of its end
Polyline = list[list[float]]  # of [lon, lat]
Bounds = Sequence[float]  # west, south, east, north


class Network:
    credit = "© OpenStreetMap contributors"

    def shapes(self, legs: Sequence[Leg]) -> list[Polyline]:
        """Return each leg's way, from its very start to its very end. Where there is none, it is the straight line."""
        return [[list(start), list(end)] for start, end in legs]

    def streets(self, bounds: Bounds) -> list[Polyline]:
        """Return the streets to draw within west, south, east and north. A router has none to give."""
        return []
