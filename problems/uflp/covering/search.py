"""Sets up the set-covering search on a list of links, and runs it."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from agileopt.kernel import Buffer
from agileopt.problem import Engine, Search
from agileopt.problems.uflp.covering import weighting
from agileopt.problems.uflp.covering.weighting import INCOMPLETE, Cover, Links, SetCover

MOST_LINKS = 4_000_000  # which one launch can read
STEP_LINKS = 50_000  # that a step reads, on average, at most
LEAST_CANDIDATES = 8  # facilities that a step may price, however many links they have
INVERSE_COST_BITS = 16  # binary places of the cheapest cost over a facility's own
DEFAULT_STEPS = 100  # per facility
ATTEMPT_RUNS = 1 << 20  # between the first runs of two attempts, so that their random draws differ


class Graph(NamedTuple):
    of_customer: Links
    of_facility: Links


def graph_of(is_link: NDArray[np.bool_], distances: NDArray[np.float64] | None = None) -> Graph:
    """List the links of a [customer, facility] mask. Without distances, all are as long."""
    customers, facilities = np.nonzero(is_link)
    lengths = np.zeros(len(customers), np.int32)
    if distances is not None:
        values = distances[customers, facilities]
        order = np.argsort(values, kind="stable")
        customers, facilities = customers[order], facilities[order]
        lengths[1:] = np.cumsum(np.diff(values[order]) > 0)
    return Graph(
        _rows(customers, is_link.shape[0], facilities, lengths), _rows(facilities, is_link.shape[1], customers, lengths)
    )


def _rows(rows: NDArray[np.intp], count: int, targets: NDArray[np.intp], lengths: NDArray[np.int32]) -> Links:
    order = np.argsort(rows.astype(np.min_scalar_type(count)), kind="stable")  # short keys get a radix sort
    first = np.append(0, np.bincount(rows, minlength=count).cumsum())
    return Links(first.astype(np.int32), targets[order].astype(np.int32), lengths[order])


def cheapest_cover(graph: Graph, costs: NDArray[np.int64], initial: NDArray[np.bool_]) -> Search:
    """Return the search for the cover of least cost. Facilities without a cost are open."""
    inverse = (1 << INVERSE_COST_BITS) * (costs.min(where=costs > 0, initial=costs.max()) / np.maximum(costs, 1))
    inverse = np.clip(inverse, 1, 1 << INVERSE_COST_BITS)
    return _search(graph, costs, inverse, initial | (costs == 0), INCOMPLETE, shrinks_radius=False)


def tightest_cover(graph: Graph, count: int, is_fixed: NDArray[np.bool_], initial: NDArray[np.bool_]) -> Search:
    """Return the search for a cover by at most `count` facilities, whose longest link is least."""
    spare = count - int(is_fixed.sum())
    movable = initial & ~is_fixed
    initial = is_fixed | (movable & (movable.cumsum() <= spare))
    return _search(graph, ~is_fixed, np.ones(len(is_fixed)), initial, spare + 1, shrinks_radius=True)


def _search(
    graph: Graph,
    costs: NDArray[Any],
    inverse_costs: NDArray[np.float64],
    initial: NDArray[np.bool_],
    cost_limit: int,
    shrinks_radius: bool,
) -> Search:
    customers, facilities = len(graph.of_customer.first) - 1, len(costs)
    data = SetCover(
        *graph,
        cost=costs.astype(np.int64),
        inverse_cost=inverse_costs.astype(np.int32),
        initial=initial.astype(np.int32),
        cost_limit=cost_limit,
        radius=len(graph.of_customer.target),
        shrinks_radius=int(shrinks_radius),
        most_candidates=max(LEAST_CANDIDATES, STEP_LINKS * facilities // len(graph.of_customer.target)),
    )
    run = Cover(
        best=Buffer(np.int32, facilities),
        is_open=Buffer(np.int32, facilities),
        opened=Buffer(np.int32, facilities),
        slot=Buffer(np.int32, facilities),
        moved_at=Buffer(np.int64, facilities),
        loss=Buffer(np.int64, facilities),
        weight=Buffer(np.int64, customers),
        uncovered_weight=Buffer(np.int64, customers),
        cover_count=Buffer(np.int32, customers),
        cover_sum=Buffer(np.int64, customers),
        uncovered=Buffer(np.int32, 2 * customers),
        is_listed=Buffer(np.int32, customers),
        customer_end=Buffer(np.int32, customers),
        facility_end=Buffer(np.int32, facilities),
        search_state=Buffer(np.int64, len(weighting.STATE_ENTRIES)),
    )
    return Search(
        data,
        run,
        best=run.best,
        construct=weighting.construct,
        report=weighting.report,
        step=weighting.step,
        default_steps=DEFAULT_STEPS * facilities,
        objective_of=lambda score: None,  # a cover is not yet a plan
    )


def find_cover(engine: Engine, search: Search, share: float, attempt: int = 0) -> tuple[NDArray[np.bool_], bool]:
    """Return which facilities are open, and whether they cover every customer."""
    alternatives, engine.pooling.wanted = engine.pooling.wanted, 0  # the pool is for the search that makes plans
    try:
        found = engine.run(search, share, first_run=attempt * ATTEMPT_RUNS)
    finally:
        engine.pooling.wanted = alternatives
    return found.best > 0, found.score < INCOMPLETE


def completed(is_open: NDArray[np.bool_], count: int, costs: NDArray[Any]) -> NDArray[np.bool_]:
    """Open the cheapest other facilities until there are `count`."""
    closed, is_open = np.flatnonzero(~is_open), is_open.copy()
    is_open[closed[np.argsort(costs[closed], kind="stable")[: max(0, count - int(is_open.sum()))]]] = True
    return is_open
