"""From distance to throughput and delay, and from those to a cost."""

import numpy as np
from numpy.typing import NDArray

from agileopt.problems.iov.model import Instance, Links, Service

TARGET_THROUGHPUT, LEAST_THROUGHPUT, THROUGHPUT_SLOPE = 10.0, 0.5, 1.3  # Mb/s, and per Mb/s
TARGET_DELAY, LONGEST_DELAY, DELAY_SLOPE = 0.5, 10.0, 1.0  # seconds, and per second
BANDWIDTH_MHZ, PATH_LOSS_EXPONENT = 10.0, 2.75
MESSAGE_MEGABITS = 5.0  # so that both targets are met up to the same distance


def modelled_links(distances: NDArray[np.float64], geographic: bool, service: Service) -> Links:
    """Shannon's capacity under a log-distance path loss. At the radio's range, the signal equals the noise."""
    metres = np.maximum(1, distances * (1000 if geographic else 1))
    throughput = BANDWIDTH_MHZ / np.log(2) * np.log1p((service.radio_range / metres) ** PATH_LOSS_EXPONENT)
    return Links(throughput, MESSAGE_MEGABITS / np.maximum(throughput, 1e-12))


def link_costs(links: Links, service: Service) -> NDArray[np.float64]:
    def logistic(excess: NDArray[np.float64]) -> NDArray[np.float64]:
        return (1 + np.tanh(excess / 2)) / 2

    throughput, delay = links
    slow = np.where(throughput <= LEAST_THROUGHPUT, 1, logistic(THROUGHPUT_SLOPE * (TARGET_THROUGHPUT - throughput)))
    late = np.where(delay >= LONGEST_DELAY, 1, logistic(DELAY_SLOPE * (delay - TARGET_DELAY)))
    return service.gamma * (service.throughput_weight * slow + service.delay_weight * late) + service.overhead


def links_in_use(instance: Instance, customers: NDArray[np.intp], units: NDArray[np.intp]) -> Links | None:
    network = instance.network
    if instance.measured:
        return Links(*(matrix[customers, units] for matrix in instance.measured))
    if instance.service is None or network.customer_places is None or network.facility_places is None:
        return None
    distances = network.customer_places[customers].distances(network.facility_places[units])
    return modelled_links(distances, network.customer_places.geographic, instance.service)
