"""Sets up the search over the whole horizon, and reads its plan back."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from agileopt.base.pace import paced
from agileopt.base.slices import row_blocks
from agileopt.engine.search import Cooperation, Search, restart_levels
from agileopt.kernel import Buffer, geometric_cooling
from agileopt.model.memo import Memo
from agileopt.problem import Engine
from agileopt.problems.iov.first import period_solution
from agileopt.problems.iov.kernels import annealing, team
from agileopt.problems.iov.kernels.horizon import Horizon, Run
from agileopt.problems.iov.model import Instance
from agileopt.problems.iov.prepare import UNSERVED, Prepared
from agileopt.problems.uflp.kernels.network import QueryBounds
from agileopt.problems.uflp.kernels.team import MOST_SWITCH_CLAIMS
from agileopt.problems.uflp.search import plan_buffers, scratch_buffers, shuffled

# The mean reward for a flip in one period, as a share of the unit's cost.
COOLING = geometric_cooling(0.15, 0.003, fraction_bits=16)
UNITS_PER_MEMBER = 2
USEFUL_VISITS = 1000  # per unit, of all runs of a team
RESTARTS = restart_levels(first=256, every=128)
UNCAPACITATED_SHARE = 0.15  # of the time, for the plan that ignores capacities, where they may bind
DEFAULT_VISITS = 100  # steps per unit
FINISHING_SECONDS_PER_PERIOD, FINISHING_SECONDS_PER_CUSTOMER = 1.2e-4, 2.5e-7
# The buffers of a plan that each period has for itself, beside its customers' limits. The periods share the others.
PERIOD_BUFFERS = (
    "cost",
    "open_count",
    "opened",
    "slot",
    "closing_change",
    "nearest",
    "nearest_cost",
    "second",
    "second_cost",
    "marks",
    "hole_counters",
)


class Period(NamedTuple):
    """One period's plan, by the kernels' indices of the units."""

    on: NDArray[np.intp]
    chosen: NDArray[np.intp]  # by customer


def finishing_seconds(instance: Instance) -> float:
    return paced(
        FINISHING_SECONDS_PER_PERIOD * instance.periods + FINISHING_SECONDS_PER_CUSTOMER * instance.demands.size
    )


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
    search = build_search(instance, prepared, engine.memo, start, change_price)
    is_hidden = is_relaxation  # progress shows no cost of a plan that may be overloaded
    shown = replace(search, objective_of=lambda score: None if is_hidden else search.objective_of(score))
    best = engine.run(shown, UNCAPACITATED_SHARE if is_relaxation else 1.0).best
    is_hidden = False  # alternatives are checked one by one
    return periods_of(prepared, best)


def build_search(
    instance: Instance, prepared: Prepared, memo: Memo, start: list[list[int]], change_price: float
) -> Search:
    network, units = prepared.network, prepared.units
    costs = instance.network.opening_costs[units]
    staying, initial = staying_costs(instance, units, start, change_price)
    data = Horizon(
        network=network._replace(opening_cost=prepared.scaled(staying)),
        periods=instance.periods,
        start_cost=prepared.scaled((1 - instance.keep_factor) * costs),
        on_before=instance.on_before[units].astype(np.int8),
        fixed=instance.network.fixed_open[units].astype(np.int8),
        least_on=instance.demands.any(axis=1).astype(np.int8),
        initial=initial * (prepared.scaled(staying[: len(initial)]) < UNSERVED),
        order=shuffled(len(units)),
        nearest_customer=memo(_nearest_customers, prepared.rates),
        cooling=COOLING,
    )
    run = _buffers(data)
    return Search(
        data,
        run,
        best=run.best,
        construct=annealing.construct,
        report=annealing.report,
        step=annealing.step,
        default_steps=DEFAULT_VISITS * len(units),
        restarts=RESTARTS,
        objective_of=lambda score: prepared.offset + score / prepared.scale,
        finishing_seconds=finishing_seconds(instance),
        cooperation=_cooperation(data),
        is_sliced=True,
    )


def periods_of(prepared: Prepared, best: NDArray[np.int32]) -> list[Period]:
    customers = prepared.network.customer_count
    rows = best.reshape(-1, customers + len(prepared.units))
    return [Period(np.flatnonzero(row[customers:]), row[:customers].astype(np.intp)) for row in rows]


def _cooperation(data: Horizon) -> Cooperation:
    units, periods = data.network.facility_count, data.periods
    back_pointers, seen = Buffer(np.int32, periods, scratch=True), Buffer(np.int64, units + 1)
    return Cooperation(
        own=team.Member(scratch_buffers(data.network, switches=periods), back_pointers, seen),
        propose=team.propose,
        commit=(team.commit_units, team.commit_customers, team.commit_lists),
        record=team.record,
        note_record=team.note_record,
        review=team.review,
        resources=(1 + periods) * (units + 1),
        most_claims=2 + periods * MOST_SWITCH_CLAIMS,
        proposal_length=team.SWITCHES + 2 * periods,
        team_size=units // UNITS_PER_MEMBER,
        useful_steps=USEFUL_VISITS * units,
    )


def _nearest_customers(rates: NDArray[np.float64]) -> NDArray[np.int32]:
    nearest, least = np.zeros(rates.shape[1], np.int32), np.full(rates.shape[1], np.inf)
    for rows in row_blocks(*rates.shape):
        units = np.flatnonzero(rates[rows].min(axis=0) < least)
        block = rates[rows, units]
        nearest[units], least[units] = rows.start + block.argmin(axis=0), block.min(axis=0)
    return nearest


def _buffers(data: Horizon) -> Run:
    network, periods = data.network, data.periods
    one = plan_buffers(network)
    lengths = {name: getattr(one, name).length for name in PERIOD_BUFFERS}
    lengths["slot"] = lengths["closing_change"] = network.facility_count + 1
    stacked: dict[str, Any] = {name: Buffer(getattr(one, name).dtype, periods * size) for name, size in lengths.items()}
    bounds = QueryBounds(Buffer(np.int64, periods * one.bounds.limit.length), one.bounds.radius)
    return Run(
        plans=one._replace(bounds=bounds, **stacked),
        cost=Buffer(np.int64, 1),
        best=Buffer(np.int32, periods * (network.customer_count + network.facility_count)),
        best_cost=Buffer(np.int64, 1),
        back_pointers=Buffer(np.int32, periods, scratch=True),
        cursor=Buffer(np.int64, len(annealing.CURSOR)),
    )


def completed(prepared: Prepared, demands: NDArray[np.float64], period: Period) -> NDArray[np.intp]:
    """Give every customer a unit that is on, if any is.

    The search leaves out a customer with no demand, and takes a very costly link for a forbidden one.
    """
    on, chosen = period
    if not len(on):
        return np.zeros_like(chosen)
    unassigned = np.flatnonzero((chosen == len(prepared.units)) & (demands > 0))
    chosen = np.where(demands > 0, chosen, on[0])
    chosen[unassigned] = on[prepared.rates[np.ix_(unassigned, on)].argmin(axis=1)]
    return chosen


def decode(instance: Instance, prepared: Prepared, periods: list[Period]) -> dict[str, Any]:
    units = prepared.units
    return {
        "periods": [
            period_solution(instance, units[period.on], units[completed(prepared, demands, period)])
            for demands, period in zip(instance.demands, periods, strict=True)
        ]
    }
