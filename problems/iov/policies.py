"""The thesis's five policies. Each is blind to the periods ahead, but for the choice of the single unit."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from agileopt.problem import Engine
from agileopt.problems.iov.model import Instance
from agileopt.problems.iov.prepare import Prepared
from agileopt.problems.iov.search import Period, finishing_seconds
from agileopt.problems.uflp import prepare as uflp
from agileopt.problems.uflp.search import build_search
from agileopt.slices import row_blocks

POLICIES = ("horizon", "one", "all", "first", "every", "each")
LATE_SECONDS = 0.3  # past the deadline, when re-planning ends


def follow_policy(
    instance: Instance, prepared: Prepared, engine: Engine, method: str, policy: str, every: int
) -> tuple[list[Period], tuple[str, ...]]:
    """Also return a warning if the time did not reach for all of the re-planning."""
    fixed = np.flatnonzero(instance.network.fixed_open[prepared.units])
    on = np.flatnonzero(instance.on_before[prepared.units])
    interval = {"each": 1, "every": every}.get(policy, instance.periods)
    periods: list[Period] = []
    for first in range(0, instance.periods, interval):
        if periods and (engine.stopped or engine.seconds_left < -LATE_SECONDS):
            cut_short = (
                f"The time was up before period {instance.first_period + first + 1}; the plan before it goes on."
            )
            return periods + periods[-1:] * (instance.periods - first), (cut_short,)
        if policy == "all":
            on = np.arange(len(prepared.units))
        elif policy == "one":
            on = fixed if len(fixed) else _best_single(instance, prepared)
        else:
            on = _replanned(instance, prepared, engine, method, first, on, interval / (instance.periods - first))
        chosen = [prepared.rates[rows][:, on].argmin(axis=1) for rows in row_blocks(len(prepared.rates), len(on))]
        periods += [(on, on[np.concatenate(chosen)])] * min(interval, instance.periods - first)
    return periods, ()


def _best_single(instance: Instance, prepared: Prepared) -> NDArray[np.intp]:
    totals, keep = instance.demands.sum(axis=0), instance.keep_factor
    shares = np.where(instance.on_before, keep, 1) + keep * (instance.periods - 1)
    costs = (instance.network.opening_costs * shares)[prepared.units] + totals[totals > 0] @ prepared.rates[totals > 0]
    return costs.argmin(keepdims=True)


def _replanned(
    instance: Instance,
    prepared: Prepared,
    engine: Engine,
    method: str,
    period: int,
    was_on: NDArray[np.intp],
    share: float,
) -> NDArray[np.intp]:
    """Solve one period as facility location, with the units that were on at their lower cost."""
    costs, fixed = instance.network.opening_costs[prepared.units], instance.network.fixed_open[prepared.units]
    costs[was_on] *= instance.keep_factor
    network = prepared.network._replace(
        opening_cost=prepared.scaled(costs * ~fixed), weight=prepared.network.weight[period]
    )
    count, units = network.customer_count, np.arange(network.facility_count)
    alone = uflp.Prepared(network, units, np.arange(count), np.flatnonzero(fixed).astype(np.int32), 1, 0, 0)
    search = build_search(alone, method, was_on.tolist())
    search = replace(search, finishing_seconds=finishing_seconds(instance), objective_of=lambda score: None)
    best = engine.run(search, min(1, share)).best
    return np.sort(best[count + 1 : count + 1 + best[count]]).astype(np.intp)
