"""Neighbours by place and time together, after Vidal, Crainic, Gendreau and Prins (2013).

Where both ends of most pairs have narrow windows, few of a stop's nearest can come just before or after it.
"""

import numpy as np

from agileopt.problems.routing.matrices import nearest_columns
from agileopt.problems.vrp.search.geography import Geography
from agileopt.problems.vrp.search.kernels.problem_data import NEIGHBOUR_SHIFT, Neighbours
from agileopt.problems.vrp.search.rules import schedule
from agileopt.problems.vrp.search.scaling import MAX_AMOUNT, Scaled

COMPATIBLE_NEIGHBOURS = 80
MOST_COMPARED = 1000  # stops


def compatible_neighbours(scaled: Scaled, geography: Geography) -> Neighbours:
    """Rank by the time to drive, plus the wait or the lateness that going there cannot avoid."""
    roads, count = geography.roads, scaled.first_reload
    has_own_matrix = len(roads.matrix) == roads.place_count and not len(roads.rows)  # and only one profile
    if not has_own_matrix or count > MOST_COMPARED:
        return geography.neighbours
    hours, lengths = scaled.once(schedule.data_of), roads.matrix[:count, :count]
    times = roads.times[:count, :count] if len(roads.times) else lengths
    opens, closes, busy = hours.earliest[:count], hours.latest[:count], hours.service[:count, None] + times
    apart = np.maximum(opens - busy - closes[:, None], opens[:, None] + busy - closes).clip(0, MAX_AMOUNT) + times
    apart = np.minimum(apart, apart.T) >> NEIGHBOUR_SHIFT
    np.fill_diagonal(apart, -1)  # each stop is its own nearest
    nodes, rows = nearest_columns(apart[:, 1:], np.arange(1, count), COMPATIBLE_NEIGHBOURS), np.arange(count)[:, None]
    distances = np.minimum(lengths[rows, nodes], lengths[nodes, rows]) >> NEIGHBOUR_SHIFT
    return Neighbours(nodes, distances.astype(np.int32), nodes.shape[1])
