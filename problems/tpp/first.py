"""A cheap first solution: go to the nearest market that sells something still missing, until nothing is."""

import numpy as np

from agileopt.problems.tpp.model import Instance


def first_route(instance: Instance) -> list[int]:
    sells, route = np.isfinite(instance.prices), [0]
    missing = ~sells[0]
    covers = sells[:, missing].sum(axis=1)
    while covers.any():
        route.append(int(np.where(covers > 0, np.minimum(instance.distances[route[-1]], 1e300), np.inf).argmin()))
        covers -= sells[:, missing & sells[route[-1]]].sum(axis=1)
        missing &= ~sells[route[-1]]
    return route[1:]
