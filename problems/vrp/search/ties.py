"""Prepares what ties stops to each other: groups, the order of `after`, and the windows that limits on rides imply."""

from collections.abc import Iterable, Sequence
from graphlib import TopologicalSorter

import numpy as np
from numpy.typing import NDArray

from agileopt.problems.vrp.model.instance import Instance, Pair, Stops
from agileopt.problems.vrp.search.kernels.problem_data import Ties

NO_RINGS = np.empty(0, np.int32)
MOST_DEPTH = 8  # of `after`, that the order of insertion tells apart


def ties_of(instance: Instance, stops: Stops, position: NDArray[np.intp]) -> Ties:
    """`stops` are by the kernels' node. This renumbers their `after`, and gives each group its highest priority."""
    if not instance.stated_keys:
        return Ties(NO_RINGS, NO_RINGS, 0)
    groups = [own for members in instance.groups.values() if len(own := sorted(filter(None, position[members]))) > 1]
    for members in groups:
        stops.priority[members] = stops.priority[members].max()
    surplus = sum(
        (len(members) - 1) * (1 + instance.priority_weight * int(stops.priority[members[0]])) for members in groups
    )
    companions: dict[int, set[int]] = {}
    for node in np.flatnonzero(stops.after).tolist():
        stops.after[node] = tuple(position[list(stops.after[node])].tolist())  # 0 is a stop that cannot be served
        if np.isinf(stops.penalty[node]) and all(stops.after[node]):
            joined = set[int]().union(*(companions.get(one, {one}) for one in (node, *stops.after[node])))
            companions |= dict.fromkeys(joined, joined)
    sets = [sorted(members) for node, members in companions.items() if node == min(members)]
    return Ties(_rings(groups, len(stops.after)), _rings(sets, len(stops.after)), surplus)


def _rings(sets: Sequence[Sequence[int]], count: int) -> NDArray[np.int32]:
    rings = np.arange(count, dtype=np.int32)
    for members in sets:
        rings[members] = np.roll(members, -1)
    return rings if sets else NO_RINGS


def depths(stops: Stops) -> NDArray[np.intp]:
    """Return for each node the length of the longest chain of stops that it comes after."""
    found = np.zeros(len(stops.after), np.intp)
    for node in TopologicalSorter(
        {node: stops.after[node] for node in np.flatnonzero(stops.after).tolist()}
    ).static_order():
        found[node] = max((found[one] + 1 for one in stops.after[node]), default=0)
    return found.clip(max=MOST_DEPTH)


def narrow_windows(instance: Instance, stops: Stops, nodes: NDArray[np.intp], pairs: Iterable[Pair]) -> None:
    """A ride's limit lets each end's window narrow the other's, so that most bad positions fail the quick test."""
    for pickup, delivery, _ in pairs if instance.limits_rides and not instance.has_varying_stays else ():
        longest = stops.service[pickup] + instance.ride_limit(nodes[pickup])
        stops.earliest[pickup] = min(
            stops.latest[pickup], max(stops.earliest[pickup], stops.earliest[delivery] - longest)
        )
        stops.latest[delivery] = max(
            stops.earliest[delivery], min(stops.latest[delivery], stops.latest[pickup] + longest)
        )
