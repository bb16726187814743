"""The legs of nodes that a session adds, along the instance's roads."""

from collections.abc import Sequence
from typing import NamedTuple

from agileopt.base.geometry import Places
from agileopt.problems.routing.matrices import Legs
from agileopt.roads import Network


class RoadLegs(NamedTuple):
    distances: list[Legs | None]  # by new node, as `extended` takes them
    durations: list[Legs | None]
    warnings: tuple[str, ...] = ()


def road_legs(network: Network | None, places: Places | None, names: Sequence[str]) -> RoadLegs:
    """The new nodes have these names, and are the last of `places`. Without roads, they get no legs."""
    if network is None or places is None or not names:
        return RoadLegs([None] * len(names), [None] * len(names))
    count = len(places) - len(names)
    rows, columns = network.joining(places, count, names.__getitem__)
    distances, durations = (
        [
            Legs(leaving=leaving[new, : count + new].tolist(), arriving=arriving[: count + new, new].tolist())
            for new in range(len(names))
        ]
        for leaving, arriving in ((rows.distances, columns.distances), (rows.durations, columns.durations))
    )
    return RoadLegs([*distances], [*durations], rows.warnings)
