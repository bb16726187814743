"""Recognizes an instance that is mostly one of set covering, and finds the annealer a cover to start from."""

import numpy as np
from numpy.typing import NDArray

from agileopt.base.pace import paced
from agileopt.base.slices import row_blocks
from agileopt.problem import Engine
from agileopt.problems.uflp.covering import search
from agileopt.problems.uflp.kernels.network import Network, has_matrix
from agileopt.problems.uflp.prepare import Prepared

SAMPLED_CUSTOMERS = 16  # whose links rule out most instances, before the whole matrix is read
MOST_DENSITY = 0.5  # links per pair of a customer and a facility
MOST_SERVICE = 0.5  # what all links cost together, as a share of all opening costs
NEVER_BITS = 6  # a customer's dearest costs stand for "never" if they are 2^this times all its others
MOST_CYCLES, BUDGET_CYCLES = 8, 4  # of covering and annealing, under a time limit and under a work budget
CYCLE_SECONDS, CYCLE_SECONDS_PER_PAIR = 0.03, 5e-7  # in which a cycle anneals its cover well enough
CHEAPEST_SHARE = 0.8  # of the time, for the cheapest cover
ATTEMPT_SHARES = (0.01, 0.04, 0.15, 0.4, 0.7)  # of the time left, until there is a cover by P facilities
OPTIONAL_ATTEMPTS = 3  # where customers may go unserved, so that there may well be no cover


def sparse_links(network: Network, has_count: bool) -> NDArray[np.bool_] | None:
    """Return the [customer, facility] links on which a good plan is a cover; None if covering is not the hard part."""
    if not has_matrix(network):
        return None
    customers, facilities = network.customer_count, network.facility_count
    sample = slice(0, customers, -(-customers // SAMPLED_CUSTOMERS))
    is_link, service = _links(network, sample, has_count)
    is_cheap = service * customers <= MOST_SERVICE * len(is_link) * network.opening_cost.sum(dtype=float)
    if is_link.mean() > min(MOST_DENSITY, search.MOST_LINKS / (customers * facilities)) or not (has_count or is_cheap):
        return None
    is_link = np.vstack([_links(network, rows, has_count)[0] for rows in row_blocks(customers, facilities)])
    return is_link if is_link.sum() <= search.MOST_LINKS else None


def _links(network: Network, customers: slice, has_count: bool) -> tuple[NDArray[np.bool_], float]:
    """Return some customers' links, and what they cost together."""
    entries = network.matrix[:, customers].T
    is_allowed = entries < network.unserved
    costs = entries * network.weight[customers, None] if len(network.weight) else entries
    if has_count:
        greatest = costs.max(axis=1, keepdims=True)
        is_cheap = costs <= greatest / (1 << NEVER_BITS)
        has_gap = (is_cheap | (costs >= greatest / 2)).all(axis=1, keepdims=True)
        is_link = is_allowed & (is_cheap | ~has_gap)
    else:
        # No optimum has a link that costs more than opening another facility for that customer alone.
        is_link = is_allowed & (costs <= (costs + network.opening_cost).min(axis=1, keepdims=True))
    return is_link, float(costs.sum(where=is_link, dtype=float))


def cycle_count(engine: Engine, network: Network, share: float) -> int:
    """Return how many covers by P facilities to anneal, since single swaps seldom lead from one tight cover to another."""
    if engine.budget.steps is not None or engine.budget.seconds is None:
        return 1 if engine.budget.steps == 0 else BUDGET_CYCLES
    seconds = paced(CYCLE_SECONDS + CYCLE_SECONDS_PER_PAIR * network.customer_count * network.facility_count)
    return max(1, min(MOST_CYCLES, int(share * engine.seconds_left / seconds)))


def covering_start(
    engine: Engine,
    prepared: Prepared,
    is_link: NDArray[np.bool_],
    count: int | None,
    start: list[int] | None,
    share: float,
    is_optional: bool,
    cycle: int,
) -> list[int]:
    """Return the open facilities of the cover that the search finds, or `start` if that is the cheaper plan."""
    network, graph = prepared.network, search.graph_of(is_link)
    is_fixed = np.isin(np.arange(network.facility_count), prepared.fixed)
    initial = is_fixed | np.isin(prepared.facilities, start or [])
    if count is None:
        cheapest = search.cheapest_cover(graph, network.opening_cost, initial)
        is_open, _ = search.find_cover(engine, cheapest, share * CHEAPEST_SHARE)
    else:
        tightest = search.tightest_cover(graph, count, is_fixed, initial)
        shares = ATTEMPT_SHARES[: OPTIONAL_ATTEMPTS if is_optional else None]
        for attempt, part in enumerate(shares if engine.steps_of(tightest) is None else [sum(shares) / 2]):
            is_open, is_cover = search.find_cover(engine, tightest, share * part, cycle * len(shares) + attempt)
            if is_cover or engine.stopped or engine.seconds_left <= 0:
                break
        is_open = search.completed(is_open, count, network.opening_cost)
    if start and count in (None, initial.sum()) and score_of(network, initial) <= score_of(network, is_open):
        return start
    return prepared.facilities[is_open].tolist()


def score_of(network: Network, is_open: NDArray[np.bool_]) -> float:
    """Return the cost of these open facilities, in the kernels' units."""
    paid = network.matrix[is_open, : network.customer_count].min(axis=0, initial=network.unserved)
    service = (paid * network.weight if len(network.weight) else paid).sum(dtype=float)
    return float(network.opening_cost[is_open].sum(dtype=float) + service)
