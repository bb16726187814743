"""Fits a horizon to the units' capacities, by block coordinate descent over the periods.

A sweep solves one period after another, at opening costs that account for the units on in the periods on either side.
Alone it stalls where a change pays only if it lasts. So a stretch move solves one period's loads at the mean costs of a
stretch around it, imposes the changes on the whole stretch, and sweeps that. Every assignment becomes a candidate for
its period, and the incumbent is the cheapest path through the candidates, so it never gets worse. A move costs
up to one capacitated solve for each period that it covers.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from agileopt.base.pace import paced
from agileopt.problem import Engine
from agileopt.problems.iov.capacitated.periods import Assignment, Periods
from agileopt.problems.iov.capacitated.schedule import Candidate, EnergyCosts, cheapest_path, cheapest_schedule
from agileopt.problems.iov.model import Instance
from agileopt.problems.iov.prepare import Prepared
from agileopt.problems.iov.search import Period, completed, finishing_seconds, staying_costs

MOST_CANDIDATES = 12  # for each period
SWEEPS = 16  # what a budget is divided into: so many solves for each period
STEPS_PER_SWEEP = 100  # a work budget with fewer steps buys fewer sweeps
LEAST_SECONDS, SECONDS_PER_LINK = 0.002, 1e-7  # for one solve, below which setting it up takes most of the time
PEAK_CHANCE = 0.7  # that a stretch move begins in its busiest period
COPY_CHANCE = 0.5  # that it imposes all of that period's units on the stretch, not just those that changed
KICK_CHANCE = 0.5  # that a stretch move forces a unit on or off
KICKS = ((True,), (False,), (True, False))  # one unit off, one on, or a swap


def fit_capacities(
    instance: Instance,
    prepared: Prepared,
    engine: Engine,
    relaxed: list[Period],
    start: list[dict[str, Any]],
    change_price: float,
) -> list[Period] | None:
    """Return a plan within the capacities, as far as one is found; None if the `relaxed` plan overloads nothing."""
    periods, units = Periods(instance, prepared, engine), prepared.units
    assignments = [
        periods.priced(period, completed(prepared, demands, relaxed[period]))
        for period, demands in enumerate(instance.demands)
    ]
    if not any(assignment.excess for assignment in assignments):
        return None
    staying, _ = staying_costs(instance, units, [period["open"] for period in start], change_price)
    costs = EnergyCosts(
        staying, (1 - instance.keep_factor) * instance.network.opening_costs[units], instance.on_before[units]
    )
    search = Sweeps(instance, prepared, engine, periods, costs, assignments)
    search.repair()
    if start:
        search.resume(start)
    search.improve()
    return [
        Period(np.flatnonzero(on), assignment.chosen)
        for on, assignment in zip(search.is_on, search.incumbent, strict=True)
    ]


class Sweeps:
    def __init__(
        self,
        instance: Instance,
        prepared: Prepared,
        engine: Engine,
        periods: Periods,
        costs: EnergyCosts,
        first: list[Assignment],
    ) -> None:
        self._instance, self._prepared, self._engine = instance, prepared, engine
        self._periods, self._costs = periods, costs
        self._busy = np.flatnonzero(instance.demands.any(axis=1))
        self._loads = instance.demands.sum(axis=1)
        self._random = np.random.RandomState(engine.seed % 2**32)
        self._candidates: list[list[Candidate]] = [[] for _ in first]
        self._reserve = finishing_seconds(instance)  # seconds kept back
        self._solves, self._seconds_per_solve = 0, math.inf
        self._adopt(first)

    def repair(self) -> None:
        """Make a plan by the quick rule, so that there is one whenever the time is up."""
        trial = self.is_on.copy()
        for period, assignment in enumerate(self.incumbent):
            if assignment.excess:
                assignment = self._periods.repaired(
                    period, self._costs.between(trial, period, period), assignment.chosen
                )
                trial[period] |= assignment.is_used
                self._offer(period, assignment, trial[period])
        self._recombine()

    def resume(self, start: list[dict[str, Any]]) -> None:
        """Offer an earlier plan. A customer that lacks a unit in service there takes the one that it has now."""
        places = np.full(self._instance.network.facility_count + 1, -1)
        places[self._prepared.units] = np.arange(len(self._prepared.units))
        for period, plan in enumerate(start):
            is_on, chosen = np.isin(self._prepared.units, plan["open"]), self.incumbent[period].chosen
            if "assignment" in plan:
                earlier = places[[-1 if unit is None else unit for unit in plan["assignment"]]]
                chosen = np.where(earlier < 0, chosen, earlier)
            elif is_on.any():
                chosen = np.flatnonzero(is_on)[self._prepared.rates[:, is_on].argmin(axis=1)]
            opening = np.where(is_on, 0, self._costs.staying[period] + self._costs.starting)
            self._offer(period, self._periods.repaired(period, opening, chosen), is_on)
        self._recombine()

    def improve(self) -> None:
        budget, count = self._engine.budget, len(self._busy)
        most = math.inf
        if budget.runs is not None or budget.steps is not None:
            most = count * (SWEEPS if budget.steps is None else min(SWEEPS, 1 + budget.steps // STEPS_PER_SWEEP))
        least = paced(LEAST_SECONDS + SECONDS_PER_LINK * self._prepared.rates.size)
        seconds = self._engine.seconds_left - self._reserve
        self._seconds_per_solve = min(seconds / count, max(least, seconds / (SWEEPS * count)))
        moves = 0
        while self._solves < most and self._has_time():
            if not moves or (self._periods.engine.objective is None and self._random.randint(2)):
                self._sweep(self.is_on.copy(), self._busy.tolist())
            elif moves == 1:  # where starting costs much, the peak's units are a good guess for all periods
                self._move_stretch(0, len(self.is_on) - 1, int(self._loads.argmax()), kicks=False)
            else:
                self._move_stretch(*self._random_stretch(), kicks=self._random.random_sample() < KICK_CHANCE)
            self._recombine()
            moves += 1

    def _random_stretch(self) -> tuple[int, int, int]:
        """Return a stretch's first and last period, and one between them that has demand."""
        random, count = self._random, len(self.is_on)
        pivot, reach = int(random.choice(self._busy)), 2 + random.randint(count)
        first, last = max(0, pivot - random.randint(reach)), min(count - 1, pivot + random.randint(reach))
        if random.random_sample() < PEAK_CHANCE:
            pivot = first + int(self._loads[first : last + 1].argmax())
        return first, last, pivot

    def _move_stretch(self, first: int, last: int, pivot: int, kicks: bool) -> None:
        random, trial, was_on = self._random, self.is_on.copy(), self.is_on[pivot]
        opening = self._costs.between(trial, first, last)
        for switches_off in KICKS[random.randint(len(KICKS))] if kicks else ():
            if len(kicked := np.flatnonzero((was_on == switches_off) & ~self._periods.is_fixed)):
                opening[random.choice(kicked)] = math.inf if switches_off else 0
        self._solve(trial, pivot, opening, slice(first, last + 1))
        imposed = (trial[pivot] != was_on) | (random.random_sample() < COPY_CHANCE)
        trial[first : last + 1, imposed] = trial[pivot, imposed]
        for side in range(pivot, last + 1), range(pivot - 1, first - 1, -1):
            self._sweep(trial, [period for period in side if (trial[period] != self.is_on[period]).any()])

    def _sweep(self, trial: NDArray[np.bool_], periods: list[int]) -> None:
        for period in periods:
            if self._has_time():
                self._solve(trial, period, self._costs.between(trial, period, period))

    def _solve(
        self, trial: NDArray[np.bool_], period: int, opening: NDArray[np.float64], stretch: slice | None = None
    ) -> None:
        """Solve a period, and note in `trial` which units are then on."""
        options = [candidate.assignment for candidate in self._candidates[period]]
        start = min(options, key=lambda one: one.service_cost + np.maximum(opening, 0)[one.is_used].sum())
        left = self._engine.seconds_left
        share = self._seconds_per_solve / left if self._seconds_per_solve < left else 1.0
        assignment = self._periods.solved(period, opening, start, share, stretch)
        trial[period] = assignment.is_used | (opening <= 0)
        self._offer(period, assignment, trial[period])
        self._solves += bool(self._instance.demands[period].any())

    def _offer(self, period: int, assignment: Assignment, is_on: NDArray[np.bool_]) -> None:
        """Keep the latest candidates of the least excess, and the cheapest one for any set of units."""
        offered, kept = Candidate(assignment, is_on | assignment.is_used), self._candidates[period]
        if kept and assignment.excess > kept[0].assignment.excess:
            return
        others = []
        for other in kept if kept and assignment.excess == kept[0].assignment.excess else ():
            if not np.array_equal(other.is_on, offered.is_on):
                others.append(other)
            elif other.assignment.service_cost < offered.assignment.service_cost:
                offered = other
        self._candidates[period] = [offered, *others[: MOST_CANDIDATES - 1]]

    def _recombine(self) -> None:
        began = self._engine.seconds
        self._adopt(cheapest_path(self._costs, self._candidates))
        self._reserve = finishing_seconds(self._instance) + self._engine.seconds - began

    def _adopt(self, assignments: list[Assignment]) -> None:
        self.incumbent = assignments
        self.is_on = cheapest_schedule(self._costs, np.array([assignment.is_used for assignment in assignments]))
        for period, assignment in enumerate(assignments):
            self._offer(period, assignment, self.is_on[period])
        cost = self._costs.total(self.is_on) + sum(assignment.service_cost for assignment in assignments)
        self._periods.engine.objective = None if any(assignment.excess for assignment in assignments) else cost

    def _has_time(self) -> bool:
        return not self._engine.stopped and self._engine.seconds_left > self._reserve + LEAST_SECONDS
