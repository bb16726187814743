"""An extract's streets as lines, for a map to draw."""

import contextlib
import io
import zipfile
from array import array
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from agileopt.base.writing import write_whole
from agileopt.errors import InputError, require_extra
from agileopt.roads.network import Bounds, Polyline

MOST_POINTS = 150_000  # on one map, which is about 3 MB of it
CLASSES = (  # OpenStreetMap's values of "highway", from those that a crowded map keeps longest
    "motorway trunk",
    "primary",
    "secondary",
    "tertiary",
    "residential unclassified living_street road",
    "service pedestrian cycleway",
    "track footway path steps",
)
RANKS = {value: rank for rank, values in enumerate(CLASSES) for value in values.split()}


class Streets(NamedTuple):
    points: NDArray[np.float64]  # lon, lat
    starts: NDArray[np.int64]  # of each street in `points`, and their end
    ranks: NDArray[np.int64]

    @classmethod
    def cached(cls, extract: Path, kept: Path) -> "Streets":
        with contextlib.suppress(OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile), np.load(kept) as stored:
            return cls(*(stored[name] for name in cls._fields))
        streets, content = cls.read(extract), io.BytesIO()
        np.savez(content, **streets._asdict())
        with contextlib.suppress(InputError):  # a cache that is read-only costs time alone
            write_whole(kept, content.getvalue())
        return streets

    @classmethod
    def read(cls, extract: Path) -> "Streets":
        with require_extra("roads"):
            import osmium

        points, starts, ranks = array("d"), [0], []
        try:
            ways = osmium.FileProcessor(extract, osmium.osm.NODE | osmium.osm.WAY).with_locations()
            ways = ways.with_filter(osmium.filter.EntityFilter(osmium.osm.WAY))
            for way in ways.with_filter(osmium.filter.KeyFilter("highway")):
                if (rank := RANKS.get(way.tags["highway"].removesuffix("_link"))) is None:
                    continue
                line = [part for node in way.nodes if node.location.valid() for part in (node.lon, node.lat)]
                if len(line) > 2:
                    points.extend(line)
                    starts.append(len(points) // 2)
                    ranks.append(rank)
        except RuntimeError as error:
            raise InputError(f"{extract.name}: its streets cannot be read ({error})") from None
        return cls(np.array(points).reshape(-1, 2), np.array(starts), np.array(ranks, np.int64))

    def within(self, bounds: Bounds) -> list[Polyline]:
        """Return the streets whose boxes meet the bounds, without the lesser classes if they are too many."""
        if not len(self.ranks):
            return []
        west, south, east, north = bounds
        low, high = (extreme.reduceat(self.points, self.starts[:-1]) for extreme in (np.minimum, np.maximum))
        # Counted eastwards from the west edge, so that the bounds may span the antimeridian.
        width, offset = east - west + 360 * (east < west), (low[:, 0] - west) % 360
        meets = (offset <= width) | (offset + high[:, 0] - low[:, 0] >= 360)
        found = np.flatnonzero(meets & (high[:, 1] >= south) & (low[:, 1] <= north))
        found = found[np.argsort(self.ranks[found], kind="stable")]
        fits = int(np.searchsorted(np.diff(self.starts)[found].cumsum(), MOST_POINTS, "right"))
        if fits < len(found):  # half of a class would look like holes in the map
            fits = int(np.searchsorted(self.ranks[found], self.ranks[found[fits]])) or fits
        return [self.points[self.starts[way] : self.starts[way + 1]].round(5).tolist() for way in found[:fits]]
