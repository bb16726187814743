"""Scales an instance to the kernels' integers, and sets up each method's search."""

import math

import numpy as np
from numpy.typing import NDArray

from agileopt.base.pace import paced
from agileopt.base.scaling import power_of_two_scale
from agileopt.base.slices import checkpoint, row_blocks
from agileopt.engine.search import Search, restart_levels
from agileopt.kernel import Buffer, below, fork, geometric_cooling
from agileopt.problems.routing.matrices import longest_leg, transposed
from agileopt.problems.tpp.kernels import annealing, iterated_local_search
from agileopt.problems.tpp.kernels.purchases import NOT_SOLD, Gains, Offers, Purchases
from agileopt.problems.tpp.kernels.state import NOISE_BITS, SEARCH_STATE, Data, PaperMemory, Run, report
from agileopt.problems.tpp.kernels.tour import NO_ROAD, Distances, Scratch, Tour
from agileopt.problems.tpp.model import MAX_NODES, Instance

COST_BITS = 26  # of the longest leg, or the widest spread of a product's prices
FIRST_TEMPERATURE, LAST_TEMPERATURE = 0.3, 0.01  # in typical legs
TYPICAL_RANK = 5  # the neighbour whose distance counts as a typical leg
SAMPLED_NODES, SAMPLED_PRICES = 64, 10_007  # about this many are looked at for the typical leg
NOISE_UNIT, NOISE_STRETCHES = 1 << NOISE_BITS, 4096  # the largest instance has this many places to begin its noise
NOISE = np.array(
    [NOISE_UNIT // 2 + below(fork(0, index), NOISE_UNIT) for index in range(MAX_NODES + NOISE_STRETCHES)], np.int32
)
RESTARTS = restart_levels(first=512, every=128)
RUN_SECONDS_PER_NODE = 4e-4
DEFAULT_STEPS = 20  # per node
PAPER_STEPS = 8000  # the paper's k_max for class 3
FINISHING_SECONDS, FINISHING_SECONDS_PER_PRODUCT = 3e-4, 1e-6


def build_search(instance: Instance, method: str, start: list[int]) -> Search:
    (count, products), sold = instance.prices.shape, np.isfinite(instance.prices)
    costs = np.where(sold, instance.prices, 0) * instance.quantities
    least = costs.min(axis=0, where=sold, initial=np.inf)
    checkpoint()
    premiums = np.where(sold, costs - least, np.inf)  # only what is paid above a product's lowest price can be saved
    longest = longest_leg(instance.distances) * instance.unit_cost
    # A premium of more than any tour is never worth paying, so it need not set the scale.
    span = max(longest, min(float(premiums.max(where=sold, initial=0)), 2 * count * longest or math.inf))
    scale = power_of_two_scale(span, COST_BITS)
    checkpoint()
    prices = np.where(sold, np.rint(np.minimum(premiums * scale, 1 << COST_BITS)), NOT_SOLD).astype(np.int32)
    if not products:
        prices = np.zeros((count, 1), np.int32)
    distances = _scaled_distances(instance, scale)
    typical_leg = _typical_leg(distances, prices)
    data = Data(
        distances=distances,
        offers=Offers(
            by_market=prices,
            by_product=transposed(prices),
            highest_price=prices.max(axis=0, where=prices < NOT_SOLD, initial=0),
        ),
        start_route=np.array(start, np.int32),
        cooling=geometric_cooling(FIRST_TEMPERATURE, LAST_TEMPERATURE, unit=typical_leg),
        noise=NOISE,
        typical_leg=typical_leg,
    )
    run, unavoidable = _buffers(count, prices.shape[1], method), least.sum()
    kernels = annealing if method == "best" else iterated_local_search
    return Search(
        data,
        run,
        run.best,
        kernels.construct,
        report,
        None if method == "greedy" else kernels.step,
        default_steps=DEFAULT_STEPS * count if method == "best" else PAPER_STEPS,
        deterministic=method == "greedy",
        restarts=RESTARTS if method == "best" else (),
        objective_of=lambda score: float(score / scale + unavoidable),
        run_seconds=paced(RUN_SECONDS_PER_NODE * count) if method == "best" else math.inf,
        finishing_seconds=paced(FINISHING_SECONDS + FINISHING_SECONDS_PER_PRODUCT * products),
        is_sliced=True,
    )


def _scaled_distances(instance: Instance, scale: float) -> Distances:
    leaving = np.empty(instance.distances.shape, np.int32)
    for rows in row_blocks(len(leaving), len(leaving)):
        is_road = np.isfinite(instance.distances[rows])
        scaled = np.where(is_road, instance.distances[rows], 0) * (instance.unit_cost * scale)
        leaving[rows] = np.where(is_road, np.rint(np.minimum(scaled, NO_ROAD)), NO_ROAD)
    arriving = transposed(leaving)
    is_symmetric = np.array_equal(leaving, arriving)
    return Distances(
        node_count=len(leaving),
        leaving=leaving,
        arriving=leaving if is_symmetric else arriving,
        is_symmetric=int(is_symmetric),
    )


def _typical_leg(distances: Distances, prices: NDArray[np.int32]) -> int:
    """Return the median distance to a near neighbour. Where travel is nearly free, what a market saves takes its place."""
    count = distances.node_count
    rank = min(TYPICAL_RANK, count - 1)
    near = np.partition(distances.leaving[:: 1 + count // SAMPLED_NODES], rank, axis=1)[:, rank]
    sample = prices.ravel()[:: 1 + prices.size // SAMPLED_PRICES]
    premium = sample[sample < NOT_SOLD].sum(dtype=np.int64) / max(1, (sample < NOT_SOLD).sum())
    return 1 + int(max(np.median(np.append(near[near < NO_ROAD], 0)), premium / count))


def _buffers(count: int, products: int, method: str) -> Run:
    def tour() -> Tour:
        return Tour(
            nodes=Buffer(np.int32, count + 1),
            length=Buffer(np.int32, 1),
            is_visited=Buffer(np.int32, count),
            is_active=Buffer(np.int8, count),
            purchases=Purchases._make(Buffer(np.int32, products) for _ in Purchases._fields),
        )

    paper_count = count if method == "paper" else 0
    return Run(
        tour=tour(),
        gains=Gains(
            saving=Buffer(np.int64, count),
            coverage=Buffer(np.int32, count),
            known_price=Buffer(np.int32, products),
            changed=Buffer(np.int32, products, scratch=True),
            changed_count=Buffer(np.int32, 1),
        ),
        scratch=Scratch(by_node=Buffer(np.int32, count, scratch=True), sums=Buffer(np.int64, count, scratch=True)),
        search_state=Buffer(np.int64, len(SEARCH_STATE)),
        best=Buffer(np.int32, count),
        accepted=tour(),
        paper=PaperMemory(
            co_occurrence=Buffer(np.int32, paper_count * paper_count),
            first_order=Buffer(np.int32, paper_count, scratch=True),
            best_order=Buffer(np.int32, paper_count, scratch=True),
        ),
    )
