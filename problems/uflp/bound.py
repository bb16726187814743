"""A proven lower bound, by Lagrangian relaxation of "serve each customer once".

Any multipliers give a bound, so the ascent may stop at any time with the best so far. A smoothed ascent finds good
multipliers, and the volume algorithm (Barahona and Anbil, 2000) refines them. An iteration of either prices every
facility once. The bound is worked out in integers from costs rounded down, less what the grid may have added.
"""

import itertools
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from agileopt.base.pace import paced
from agileopt.engine.engine import Engine
from agileopt.engine.search import Found
from agileopt.kernel.backend import Host, upload_record
from agileopt.kernel.records import Layout, Workspace
from agileopt.kernel.tiles import TILE
from agileopt.problems.uflp.kernels.network import INFINITE_DISTANCE, QueryBounds, has_matrix
from agileopt.problems.uflp.kernels.pricing import BLOCKS, Pricing, price_facilities
from agileopt.problems.uflp.prepare import COST_BITS, Prepared
from agileopt.problems.uflp.search import query_buffers

BUDGET_ITERATIONS = 1000  # of the volume algorithm, when there is no time limit
SMOOTH_ITERATIONS = 100  # at most; fewer if they would take more than their share of the time
SMOOTH_SHARE = 0.95  # of the time
FIRST_SMOOTHING, LAST_SMOOTHING = 0.01, 0.0002  # as shares of the cost per open facility
MOMENTUM = 0.7  # the share of its velocity that a multiplier keeps
DAMPING = 1.5  # a multiplier's logarithm moves by the smoothing times its velocity, over this
COMMON_DAMPING = 8  # with a fixed number open, all move together by the logarithm of the mean coverage, over this
GREATEST_LOGIT = 30.0  # keeps the exponentials finite
NEGLIGIBLE_FRACTION = 2e-3  # a facility that is open by less counts as closed
LEAST_COVERAGE = 0.02  # keeps the logarithm finite
AVERAGING = 0.1  # the weight of the newest subgradient in the direction
FIRST_STEP, SMALLEST_STEP, GREATEST_STEP = 0.1, 1e-9, 2.0  # as shares of the step that would close the gap
PATIENCE = 8  # failures in a row that shorten the step
STEP_GROWTH, STEP_DECAY = 1.1, 0.66  # factors on the step, after a success and after those failures
PASS_MARGIN = 1.5  # a pass begins only if there is time for so many times the last
SECONDS_PER_PAIR = 1e-8  # of a facility and a customer near it: a guess, until a pass has been timed
SMALL_PAIRS = 200_000  # fewer pairs are priced sooner than a thread wakes


class Relaxation:
    """Evaluates multipliers, and remembers the best."""

    def __init__(self, host: Host, prepared: Prepared, open_exactly: int | None) -> None:
        self._network = network = prepared.network
        self._fixed, self._open_exactly = prepared.fixed, open_exactly
        customers, facilities = network.customer_count, network.facility_count
        self._limits = np.full((network.tile_count, TILE), -1, np.int64)
        self._radii = np.full(len(network.customers.left), -1, np.int32)
        self._multipliers = np.zeros(customers, np.int64)
        self._listed = np.zeros(facilities, np.int32)
        self.reduced_costs = np.zeros(facilities, np.int64)
        self._open_fractions = np.zeros(facilities)
        self._coverage = np.zeros((BLOCKS, customers))
        arrays: list[NDArray[Any]] = [
            self._multipliers,
            self._listed,
            self.reduced_costs,
            self._open_fractions,
            self._coverage,
        ]
        bounds = QueryBounds(host.share(self._limits), host.share(self._radii))
        layout = Layout(query_buffers(network.tile_count, customers))
        query = Workspace(host.allocate(np.uint8, BLOCKS * layout.row_bytes), layout)
        data = Pricing(upload_record(host, network), bounds, *map(host.share, arrays))
        self._launch = host.bind(price_facilities, data, query, integers=2)
        self.best_value, self.best_multipliers = 0, np.zeros(customers)

    def evaluate(self, multipliers: NDArray[np.float64]) -> tuple[int, NDArray[np.bool_]]:
        """Return the bound that the multipliers give, and the facilities that the relaxation opens."""
        self._set_multipliers(multipliers)
        self._price(np.arange(len(self._listed)), tally=False)
        chosen = self.reduced_costs < 0
        if self._open_exactly is not None:
            ranks = self.reduced_costs.copy()
            ranks[self._fixed] = np.iinfo(np.int64).min
            chosen[:] = False
            chosen[np.argsort(ranks, kind="stable")[: self._open_exactly]] = True
        value = int(self._multipliers.sum()) + sum(self.reduced_costs[chosen].tolist())
        if value > self.best_value:
            self.best_value, self.best_multipliers = value, multipliers
        return value, chosen

    def coverage(self, open_fractions: NDArray[Any]) -> NDArray[np.float64]:
        """Return how often the last multipliers serve each customer, if facilities are open by these fractions."""
        self._coverage[:], self._open_fractions[:] = 0, open_fractions
        self._price(np.flatnonzero(open_fractions), tally=True)
        return self._coverage.sum(axis=0)

    def _price(self, facilities: NDArray[np.intp], tally: bool) -> None:
        self._listed[: len(facilities)] = facilities
        small = len(facilities) * len(self._multipliers) < SMALL_PAIRS
        for blocks in [range(block, block + 1) for block in range(BLOCKS)] if small else [range(BLOCKS)]:
            self._launch(blocks, len(facilities), tally)

    def _set_multipliers(self, multipliers: NDArray[np.float64]) -> None:
        network, limits = self._network, self._limits.ravel()[: len(multipliers)]
        self._multipliers[:] = multipliers
        if has_matrix(network):
            limits[:] = self._multipliers
            return
        distances = np.minimum(multipliers / np.maximum(network.weight, 1e-200) + 2, INFINITE_DISTANCE)
        limits[:] = distances * distances
        self._radii[: network.tile_count] = np.sqrt(self._limits.max(axis=1)) + 1


class Ascent:
    """Raises the bound from the multipliers that a good solution suggests, for as long as the engine allows."""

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
            paced(SECONDS_PER_PAIR) * prepared.network.facility_count * len(self._assignment) / self._open_count
        )

    def run(self, paid: NDArray[np.float64]) -> float:
        """Return the bound, in the user's units. `paid` is each customer's service cost, in the kernels'."""
        multipliers = self._first_multipliers(paid)
        self._smooth(multipliers)
        self._volume(self._relaxation.best_multipliers if self._relaxation.best_value else multipliers)
        return self._prepared.objective_of(max(0, self._relaxation.best_value - self._prepared.rounding))

    def _first_multipliers(self, paid: NDArray[np.float64]) -> NDArray[np.float64]:
        """Share each open facility's whole cost among its customers, by weight."""
        network, cells = self._prepared.network, self._assignment
        weights = np.ones(len(paid)) if has_matrix(network) else network.weight
        service = np.bincount(cells, paid, network.facility_count + 1)
        # With a fixed number open, one fewer would cost about half of what a facility's customers pay now.
        whole = np.append(network.opening_cost, 0) + service * (1.5 if self._open_exactly else 1)
        return weights * whole[cells] / np.maximum(np.bincount(cells, weights)[cells], 1e-200)

    def _smooth(self, multipliers: NDArray[np.float64]) -> None:
        """Scale multipliers until each customer is served once by facilities that open as a softmax of reduced cost.

        Where many candidates are nearly alike, this needs tens of passes and subgradients need thousands.
        """
        relaxation, start = self._relaxation, self._engine.seconds
        span = max(1e-9, SMOOTH_SHARE * (self._engine.seconds_left - self._reserve))
        velocity = np.zeros(len(multipliers))
        for iteration in range(SMOOTH_ITERATIONS):
            progress = max(iteration / SMOOTH_ITERATIONS, (self._engine.seconds - start) / span)
            if progress >= 1 or not self._may_go_on():
                return
            smoothing = FIRST_SMOOTHING * (LAST_SMOOTHING / FIRST_SMOOTHING) ** progress
            relaxation.evaluate(multipliers)
            logits = relaxation.reduced_costs / (-smoothing * self._score / self._open_count)
            level = float(np.quantile(logits, 1 - self._open_count / len(logits) / 2)) if self._open_exactly else 0.0
            open_fractions = np.exp(np.minimum(logits - level, GREATEST_LOGIT))
            total = max(open_fractions.sum() / self._open_count, 1e-300)
            open_fractions[open_fractions < NEGLIGIBLE_FRACTION * min(total, 1)] = 0
            coverage = relaxation.coverage(open_fractions / total) + LEAST_COVERAGE
            velocity = MOMENTUM * velocity - np.log(coverage)
            # The error that all multipliers share is corrected directly, below. Momentum would make it oscillate.
            velocity -= np.average(velocity, weights=multipliers + 1)
            if self._open_exactly:
                common = math.log(np.average(coverage, weights=multipliers + 1) - LEAST_COVERAGE / 2) / COMMON_DAMPING
            else:
                common = smoothing * max(
                    -GREATEST_LOGIT, math.log(total * np.average(coverage, weights=multipliers + 1))
                )
            multipliers = np.minimum(multipliers * np.exp(smoothing * velocity / DAMPING - common), 1 << COST_BITS)

    def _volume(self, multipliers: NDArray[np.float64]) -> None:
        """Climb along a running mean of subgradients: the volume algorithm."""
        if not self._may_go_on():
            return
        relaxation, step, failures = self._relaxation, FIRST_STEP, 0
        scales = multipliers + multipliers.mean() / 3 + 1
        value, chosen = relaxation.evaluate(multipliers)
        direction = 1 - relaxation.coverage(chosen)
        for _ in range(BUDGET_ITERATIONS) if self._engine.budget.seconds is None else itertools.count():
            if step < SMALLEST_STEP or not self._may_go_on():
                return
            move = direction * scales
            length = step * (self._score - value) / max(1e-9, float((move * direction).sum()))
            trial = np.clip(multipliers + length * move, 0, 1 << COST_BITS)
            reached, chosen = relaxation.evaluate(trial)
            direction += AVERAGING * (1 - relaxation.coverage(chosen) - direction)
            if reached > value:
                multipliers, value, failures, step = trial, reached, 0, min(GREATEST_STEP, STEP_GROWTH * step)
            elif (failures := failures + 1) >= PATIENCE:
                step, failures = STEP_DECAY * step, 0

    def _may_go_on(self) -> bool:
        """Tell whether a gap is left, and time for a pass somewhat slower than the last."""
        engine, now = self._engine, self._engine.seconds
        taken, self._last_check = now - self._last_check, now
        self._pass_seconds = max(taken, self._pass_seconds / 2)
        closed = self._score - self._relaxation.best_value <= len(self._assignment)
        return not (closed or engine.stopped or engine.seconds_left < self._reserve + PASS_MARGIN * self._pass_seconds)
