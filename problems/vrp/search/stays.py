"""Which setups depend on the route, and which are always spent."""

import numpy as np
from numpy.typing import NDArray

from agileopt.base.slices import row_blocks
from agileopt.problems.vrp.model.instance import NO_PLACE, Instance, Stops


def sites_of(instance: Instance, nodes: NDArray[np.intp]) -> NDArray[np.intp]:
    """Return a number for each node. Nodes at one place share theirs; without a matrix, no others do."""
    keys = instance.stops.place[nodes].tolist()
    if instance.distances is None and instance.places is not None:
        keys = list(zip(keys, *instance.places.points[nodes].T.tolist(), strict=True))
    numbers: dict[object, int] = {}
    return np.array([numbers.setdefault(key, len(numbers)) for key in keys], np.intp)


def fold_sure_setups(instance: Instance, stops: Stops, nodes: NDArray[np.intp]) -> None:
    """Where no other node and no start is at a stop's place, count its setup as service. `stops` are by `nodes`."""
    if not stops.setup_time.any() or stops.setup_per_type.any() or stops.service_per_type.any():
        return
    origins = np.array([*nodes, *{vehicle.start for vehicle in instance.fleet} - {NO_PLACE}], np.intp)
    sites = sites_of(instance, origins)
    is_shared = np.bincount(sites)[sites[: len(nodes)]] > 1
    if instance.distances is not None:
        views, candidates = [instance, *map(instance.for_profile, instance.profiles)], np.flatnonzero(is_shared)
        for some in (candidates[rows] for rows in row_blocks(len(candidates), len(origins))):
            is_at_hand = np.any([view.legs(origins, nodes[some, None])[0] == 0 for view in views], axis=0)
            is_shared[some] = (is_at_hand & (sites == sites[some, None])).sum(axis=1) > 1
    stops.service[~is_shared] += stops.setup_time[~is_shared]
    stops.setup_time[~is_shared] = 0
