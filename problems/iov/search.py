"""Sets up the search over the whole horizon, and reads its plan back."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from agileopt.engine.search import PROGRESS_LEVELS, Cooperation, Search
from agileopt.kernel import Buffer
from agileopt.problem import Engine
from agileopt.problems.iov.first import period_solution
from agileopt.problems.iov.kernels import annealing, team
from agileopt.problems.iov.kernels.horizon import Horizon, Run
from agileopt.problems.iov.model import Instance
from agileopt.problems.iov.prepare import UNSERVED, Prepared
from agileopt.problems.uflp.kernels.annealing import HEAT_BITS
from agileopt.problems.uflp.kernels.network import Reach
from agileopt.problems.uflp.kernels.team import MOST_SWITCH_CLAIMS
from agileopt.problems.uflp.search import QUANTILES, plan_buffers, scratch_buffers, shuffled

FIRST_HEAT, LAST_HEAT = 0.15, 0.003  # the mean reward for a flip in one period, as a share of the unit's cost
UNITS_PER_MEMBER = 2
USEFUL_VISITS = 1000  # per unit, of all runs of a team
RESTARTS = tuple(range(256, 1000, 128))
UNCAPACITATED_SHARE = 0.15  # of the time, for the plan that ignores capacities, where they may bind
DEFAULT_VISITS = 100  # steps per unit
FINISHING_SECONDS_PER_PERIOD, FINISHING_SECONDS_PER_CUSTOMER = 1.2e-4, 2.5e-7
Period = tuple[NDArray[np.intp], NDArray[np.intp]]  # the kernels' units that are on, and each customer's


def finishing_seconds(instance: Instance) -> float:
    return FINISHING_SECONDS_PER_PERIOD * instance.periods + FINISHING_SECONDS_PER_CUSTOMER * instance.demands.size


def staying_costs(
    instance: Instance, units: NDArray[np.intp], start: list[list[int]], change_price: float
) -> tuple[NDArray[np.float64], NDArray[np.int8]]:
    """Return what each unit costs to keep on in each period, with the change price, and whether the start has it on."""
    staying = np.tile(instance.keep_factor * instance.network.opening_costs[units], (instance.periods, 1))
    initial = np.zeros((instance.periods if start else 0, instance.network.facility_count), np.int8)
    for period, row in enumerate(initial):
        row[start[min(period, len(start) - 1)]] = 1
    initial = initial[:, units]
    if start:
        staying[: len(start)] += change_price * (1 - 2 * initial[: len(start)])
    return staying, initial


def plan_horizon(
    instance: Instance,
    prepared: Prepared,
    engine: Engine,
    start: list[list[int]],
    change_price: float,
    is_relaxation: bool,
) -> list[Period]:
    """Plan all periods at once, without regard to capacities."""
    network, units = prepared.network, prepared.units
    costs = instance.network.opening_costs[units]
    staying, initial = staying_costs(instance, units, start, change_price)
    data = Horizon(
        network._replace(opening_cost=prepared.scaled(staying)),
        instance.periods,
        prepared.scaled((1 - instance.keep_factor) * costs),
        instance.on_before[units].astype(np.int8),
        instance.network.fixed_open[units].astype(np.int8),
        instance.demands.any(axis=1).astype(np.int8),
        initial * (prepared.scaled(staying[: len(initial)]) < UNSERVED),
        shuffled(len(units)),
        engine.memo(_favourites, prepared.rates),
        (np.geomspace(FIRST_HEAT, LAST_HEAT, PROGRESS_LEVELS) * (1 << HEAT_BITS)).astype(np.int32),
        QUANTILES,
    )
    run = _buffers(data)
    is_hidden = is_relaxation  # progress shows no cost of a plan that may be overloaded
    search = Search(
        data,
        run,
        run.best,
        annealing.construct,
        annealing.report,
        annealing.step,
        default_steps=DEFAULT_VISITS * len(units),
        restarts=RESTARTS,
        objective_of=lambda score: None if is_hidden else prepared.offset + score / prepared.scale,
        finishing_seconds=finishing_seconds(instance),
        cooperation=_cooperation(data),
        is_sliced=True,
    )
    best = engine.run(search, UNCAPACITATED_SHARE if is_relaxation else 1.0).best
    is_hidden = False  # alternatives are checked one by one
    return periods_of(prepared, best)


def periods_of(prepared: Prepared, best: NDArray[np.int32]) -> list[Period]:
    customers = prepared.network.customer_count
    rows = best.reshape(-1, customers + len(prepared.units))
    return [(np.flatnonzero(row[customers:]), row[:customers].astype(np.intp)) for row in rows]


def _cooperation(data: Horizon) -> Cooperation:
    units, periods = data.network.facility_count, data.periods
    trail, seen = Buffer(np.int32, periods, scratch=True), Buffer(np.int64, units + 1)
    return Cooperation(
        team.Member(scratch_buffers(data.network, periods), trail, seen),
        team.propose,
        (team.commit_units, team.commit_customers, team.commit_lists),
        team.record,
        team.note_record,
        team.review,
        resources=(1 + periods) * (units + 1),
        most_claims=2 + periods * MOST_SWITCH_CLAIMS,
        proposal_length=team.SWITCHES + 2 * periods,
        team_size=units // UNITS_PER_MEMBER,
        useful_steps=USEFUL_VISITS * units,
    )


def _favourites(rates: NDArray[np.float64]) -> NDArray[np.int32]:
    return rates.argmin(axis=0).astype(np.int32)


def _buffers(data: Horizon) -> Run:
    network, periods = data.network, data.periods
    one = plan_buffers(network)
    lengths = {name: getattr(one, name).length for name in one._fields[2:13]}
    lengths["slot"] = lengths["closing_change"] = network.facility_count + 1
    stacked: dict[str, Any] = {name: Buffer(getattr(one, name).dtype, periods * size) for name, size in lengths.items()}
    reach = Reach(Buffer(np.int64, periods * one.reach.limit.length), one.reach.radius)
    best = Buffer(np.int32, periods * (network.customer_count + network.facility_count))
    trail, cursor = Buffer(np.int32, periods, scratch=True), Buffer(np.int64, len(annealing.CURSOR))
    return Run(one._replace(reach=reach, **stacked), Buffer(np.int64, 1), best, Buffer(np.int64, 1), trail, cursor)


def completed(prepared: Prepared, demands: NDArray[np.float64], period: Period) -> NDArray[np.intp]:
    """Give every customer a unit that is on, if any is.

    The search leaves out a customer with no demand, and takes a very dear link for a forbidden one.
    """
    on, chosen = period
    if not len(on):
        return np.zeros_like(chosen)
    stranded = np.flatnonzero((chosen == len(prepared.units)) & (demands > 0))
    chosen = np.where(demands > 0, chosen, on[0])
    chosen[stranded] = on[prepared.rates[np.ix_(stranded, on)].argmin(axis=1)]
    return chosen


def decode(instance: Instance, prepared: Prepared, periods: list[Period]) -> dict[str, Any]:
    units = prepared.units
    return {
        "periods": [
            period_solution(instance, units[period[0]], units[completed(prepared, demands, period)])
            for demands, period in zip(instance.demands, periods, strict=True)
        ]
    }
