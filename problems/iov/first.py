"""A cheap first solution: facility location's, for the mean demand, kept through all periods."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from agileopt.problems.iov.model import Instance
from agileopt.problems.iov.radio import link_costs, modelled_links
from agileopt.problems.uflp.first import MOST_RATES, first_choice, solution_with

RADIO_SLOWDOWN = 4  # a modelled link takes so much longer to work out than a distance


def first_solution(instance: Instance) -> dict[str, Any]:
    network, service = instance.network, instance.service

    def rates(customers: Any, units: Any) -> NDArray[np.float64]:
        if network.costs is not None:
            return network.costs[customers, units]
        assert network.customer_places is not None and network.facility_places is not None
        apart, geographic = (
            network.customer_places[customers].distances(network.facility_places[units]),
            network.customer_places.geographic,
        )
        return link_costs(modelled_links(apart, geographic, service), service) if service else apart * network.unit_cost

    share_paid = (1 + instance.keep_factor * (instance.periods - 1)) / instance.periods
    most_rates = MOST_RATES // (RADIO_SLOWDOWN if service else 1)
    period = solution_with(
        network, *first_choice(network, rates, instance.demands.mean(axis=0) / share_paid, most_rates)
    )
    return {"periods": [{key: list(part) for key, part in period.items()} for _ in range(instance.periods)]}
