"""A proven lower bound: the Lagrangian relaxation of "serve each customer once".

Any prices give a bound. It is worked out in integers from costs rounded down, less what the grid may have added.
"""

import itertools
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from agileopt.backend import Host, upload_record
from agileopt.engine.rounds import Engine
from agileopt.engine.search import Found
from agileopt.kernel.records import Layout, Workspace
from agileopt.kernel.tiles import TILE
from agileopt.problems.uflp.kernels.network import FARTHER_THAN_ALL, Reach, has_matrix
from agileopt.problems.uflp.kernels.pricing import BLOCKS, Pricing, price_facilities
from agileopt.problems.uflp.prepare import COST_BITS, Prepared
from agileopt.problems.uflp.search import finds_buffers

BUDGET_ITERATIONS = 1000  # of the volume algorithm, when there is no time limit
SMOOTH_ITERATIONS = 100  # at most; fewer if they would take more than their share of the time
SMOOTH_SHARE = 0.95
FIRST_SMOOTHING, LAST_SMOOTHING = 0.01, 0.0002  # as shares of the cost per open facility
MOMENTUM = 0.7
NEGLIGIBLE_EXTENT = 2e-3
LEAST_COVER = 0.02  # keeps the logarithm finite
AVERAGING = 0.1  # the weight of the newest subgradient in the direction
FIRST_STEP, SMALLEST_STEP = 0.1, 1e-9  # as shares of the step that would close the gap
PATIENCE = 8  # failures in a row that shorten the step
SECONDS_PER_PAIR = 1e-8  # of a facility and a customer near it: a guess, until a pass has been timed
SMALL_PAIRS = 200_000  # fewer pairs are priced sooner than a thread wakes


class Relaxation:
    """Evaluates prices, and remembers the best."""

    def __init__(self, host: Host, prepared: Prepared, open_exactly: int | None) -> None:
        self._network = network = prepared.network
        self._fixed, self._open_exactly = prepared.fixed, open_exactly
        customers, facilities = network.customer_count, network.facility_count
        self._limits = np.full((network.tile_count, TILE), -1, np.int64)
        self._radii = np.full(len(network.customers.left), -1, np.int32)
        self._prices = np.zeros(customers, np.int64)
        self._listed = np.zeros(facilities, np.int32)
        self.reduced_costs = np.zeros(facilities, np.int64)
        self._extents = np.zeros(facilities)
        self._cover = np.zeros((BLOCKS, customers))
        arrays: list[NDArray[Any]] = [self._prices, self._listed, self.reduced_costs, self._extents, self._cover]
        reach = Reach(host.share(self._limits), host.share(self._radii))
        layout = Layout(finds_buffers(network))
        finds = Workspace(host.allocate(np.uint8, BLOCKS * layout.row_bytes), layout)
        data = Pricing(upload_record(host, network), reach, *map(host.share, arrays))
        self._launch = host.bind(price_facilities, data, finds, integers=2)
        self.best_value, self.best_prices = 0, np.zeros(customers)

    def evaluate(self, prices: NDArray[np.float64]) -> tuple[int, NDArray[np.bool_]]:
        """Return the bound that the prices give, and the facilities that the relaxation opens."""
        self._set_prices(prices)
        self._price(np.arange(len(self._listed)), tally=False)
        chosen = self.reduced_costs < 0
        if self._open_exactly is not None:
            ranks = self.reduced_costs.copy()
            ranks[self._fixed] = -(1 << 62)
            chosen[:] = False
            chosen[np.argsort(ranks, kind="stable")[: self._open_exactly]] = True
        value = int(self._prices.sum()) + sum(self.reduced_costs[chosen].tolist())
        if value > self.best_value:
            self.best_value, self.best_prices = value, prices
        return value, chosen

    def cover(self, extents: NDArray[Any]) -> NDArray[np.float64]:
        """Return how often each customer is served at the last prices, if facilities are open to these extents."""
        self._cover[:], self._extents[:] = 0, extents
        self._price(np.flatnonzero(extents), tally=True)
        return self._cover.sum(axis=0)

    def _price(self, facilities: NDArray[np.intp], tally: bool) -> None:
        self._listed[: len(facilities)] = facilities
        small = len(facilities) * len(self._prices) < SMALL_PAIRS
        for blocks in [range(block, block + 1) for block in range(BLOCKS)] if small else [range(BLOCKS)]:
            self._launch(blocks, len(facilities), tally)

    def _set_prices(self, prices: NDArray[np.float64]) -> None:
        network, limits = self._network, self._limits.ravel()[: len(prices)]
        self._prices[:] = prices
        if has_matrix(network):
            limits[:] = self._prices
            return
        distances = np.minimum(prices / np.maximum(network.weight, 1e-200) + 2, FARTHER_THAN_ALL)
        limits[:] = distances * distances
        self._radii[: network.tile_count] = np.sqrt(self._limits.max(axis=1)) + 1


class Ascent:
    """Raises the bound from the prices that a good solution suggests, for as long as the engine allows."""

    def __init__(
        self, engine: Engine, prepared: Prepared, open_exactly: int | None, found: Found, reserve: float
    ) -> None:
        self._engine, self._prepared, self._open_exactly, self._reserve = engine, prepared, open_exactly, reserve
        self._relaxation = Relaxation(engine.host, prepared, open_exactly)
        self._score = found.score
        self._assignment = found.best[: prepared.network.customer_count]
        self._open_count = int(found.best[prepared.network.customer_count])
        self._last_check = engine.seconds
        self._pass_seconds = (
            SECONDS_PER_PAIR * prepared.network.facility_count * len(self._assignment) / self._open_count
        )

    def run(self, paid: NDArray[np.float64]) -> float:
        """Return the bound, in the user's units. `paid` is each customer's service cost, in the kernels'."""
        prices = self._first_prices(paid)
        self._smooth(prices)
        self._volume(self._relaxation.best_prices if self._relaxation.best_value else prices)
        return self._prepared.objective_of(max(0, self._relaxation.best_value - self._prepared.rounding))

    def _first_prices(self, paid: NDArray[np.float64]) -> NDArray[np.float64]:
        """Share each open facility's whole cost among its customers, by weight."""
        network, cells = self._prepared.network, self._assignment
        weights = np.ones(len(paid)) if has_matrix(network) else network.weight
        service = np.bincount(cells, paid, network.facility_count + 1)
        # With a fixed number open, one fewer would cost about half of what a facility's customers pay now.
        whole = np.append(network.opening_cost, 0) + service * (1.5 if self._open_exactly else 1)
        return weights * whole[cells] / np.maximum(np.bincount(cells, weights)[cells], 1e-200)

    def _smooth(self, prices: NDArray[np.float64]) -> None:
        """Scale prices until each customer is served once by facilities that open as a softmax of reduced cost.

        Where many candidates are nearly alike, this needs tens of passes and subgradients need thousands.
        """
        relaxation, start = self._relaxation, self._engine.seconds
        span = max(1e-9, SMOOTH_SHARE * (self._engine.seconds_left - self._reserve))
        velocity = np.zeros(len(prices))
        for iteration in range(SMOOTH_ITERATIONS):
            progress = max(iteration / SMOOTH_ITERATIONS, (self._engine.seconds - start) / span)
            if progress >= 1 or not self._may_go_on():
                return
            smoothing = FIRST_SMOOTHING * (LAST_SMOOTHING / FIRST_SMOOTHING) ** progress
            relaxation.evaluate(prices)
            logits = relaxation.reduced_costs / (-smoothing * self._score / self._open_count)
            level = float(np.quantile(logits, 1 - self._open_count / len(logits) / 2)) if self._open_exactly else 0.0
            extents = np.exp(np.minimum(logits - level, 30))
            total = max(extents.sum() / self._open_count, 1e-300)
            extents[extents < NEGLIGIBLE_EXTENT * min(total, 1)] = 0
            cover = relaxation.cover(extents / total) + LEAST_COVER
            velocity = MOMENTUM * velocity - np.log(cover)
            # What all prices are off by together is known at once, and momentum would only make it swing.
            velocity -= np.average(velocity, weights=prices + 1)
            if self._open_exactly:
                common = math.log(np.average(cover, weights=prices + 1) - LEAST_COVER / 2) / 8
            else:
                common = smoothing * max(-30.0, math.log(total * np.average(cover, weights=prices + 1)))
            prices = np.minimum(prices * np.exp(smoothing * velocity / 1.5 - common), 1 << COST_BITS)

    def _volume(self, prices: NDArray[np.float64]) -> None:
        """Climb along a running mean of subgradients (Barahona and Anbil's volume algorithm)."""
        if not self._may_go_on():
            return
        relaxation, step, failures = self._relaxation, FIRST_STEP, 0
        scales = prices + prices.mean() / 3 + 1
        value, chosen = relaxation.evaluate(prices)
        direction = 1 - relaxation.cover(chosen)
        for _ in range(BUDGET_ITERATIONS) if self._engine.budget.seconds is None else itertools.count():
            if step < SMALLEST_STEP or not self._may_go_on():
                return
            move = direction * scales
            length = step * (self._score - value) / max(1e-9, float((move * direction).sum()))
            trial = np.clip(prices + length * move, 0, 1 << COST_BITS)
            reached, chosen = relaxation.evaluate(trial)
            direction += AVERAGING * (1 - relaxation.cover(chosen) - direction)
            if reached > value:
                prices, value, failures, step = trial, reached, 0, min(2.0, 1.1 * step)
            elif (failures := failures + 1) >= PATIENCE:
                step, failures = 0.66 * step, 0

    def _may_go_on(self) -> bool:
        """Tell whether a gap is left, and time for a pass somewhat slower than the last."""
        engine, now = self._engine, self._engine.seconds
        taken, self._last_check = now - self._last_check, now
        self._pass_seconds = max(taken, self._pass_seconds / 2)
        closed = self._score - self._relaxation.best_value <= len(self._assignment)
        return not (closed or engine.stopped or engine.seconds_left < self._reserve + 1.5 * self._pass_seconds)
