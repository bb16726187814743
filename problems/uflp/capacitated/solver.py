"""Relaxes an instance, sets up the search that the relaxation guides, and reads its plan back."""

import numpy as np
from numpy.typing import NDArray

from agileopt.base.pace import paced
from agileopt.engine.engine import Engine
from agileopt.engine.search import Search
from agileopt.kernel import Buffer, geometric_cooling
from agileopt.problems.uflp.capacitated import cycles, exchange
from agileopt.problems.uflp.capacitated.links import BIG_M, COST_BITS, Links, Prepared, pair_costs, prepare
from agileopt.problems.uflp.capacitated.plan import INFEASIBLE, MOST_WEIGHT, TOTALS, Plan
from agileopt.problems.uflp.capacitated.relaxation import Relaxed, relax
from agileopt.problems.uflp.model import UNSERVED, Instance
from agileopt.problems.uflp.search import FINISHING_SECONDS_PER_CUSTOMER

Start = tuple[NDArray[np.intp], NDArray[np.intp] | None]

GUIDE_SHARE, BOUND_SHARE = 0.2, 0.4  # of the time, for the relaxation: without and with a bound to prove
GUIDE_ITERATIONS, BOUND_ITERATIONS = 300, 2000
LEAST_DRAW_WEIGHT = 0.05  # of a site in the draws, against 1 for one that the relaxation opens
FEW_SITES = 20  # so many open sites can be filled completely; among more, spare capacity is too far from an overload
RESERVE = 0.15  # mean loads of spare capacity for each further site
MOST_RESERVE = 0.006  # of the total load
DEFAULT_CYCLES = 10
RESTARTS = (cycles.POLISHING_LEVEL,)
# The customers' temperatures under the linear penalty, in regrets.
COOLING = geometric_cooling(0.2, 0.02, fraction_bits=10, levels=range(cycles.QUADRATIC_LEVELS, cycles.LAST_LEVEL))
SITE_TEMPERATURE = 0.015  # at the start of a cycle, as a share of the cost per open site
STEPS_PER_SITE, STEPS_PER_CUSTOMER, LEAST_STEPS = 4, 1, 64  # of a cycle
NEIGHBOURHOOD, LEAST_NEIGHBOURHOOD = 4, 16  # the customers near a site: so many times a typical site's, plus so many
LEAST_REGRET_SHARE, MOST_REGRET_SHARE = 1 / 16, 4  # of the plan's cost per customer
LEAST_REGRET = 1 << 10  # in cost units, so that the temperatures do not round to zero


def solve(
    instance: Instance, engine: Engine, start: Start | None, prove_bound: bool, share: float = 1.0
) -> tuple[NDArray[np.intp], NDArray[np.intp], float | None]:
    """Return the open facilities, each customer's facility or `UNSERVED`, and a lower bound if one is asked for.

    If no feasible plan is found, this is the one with the least overload, and it has no bound.
    """
    spared = 0.0 if engine.budget.seconds is None else (1 - share) * engine.seconds_left
    prepared = prepare(instance, start[1] if start else None)
    iterations, part = (BOUND_ITERATIONS, BOUND_SHARE) if prove_bound else (GUIDE_ITERATIONS, GUIDE_SHARE)
    relaxed = relax(engine, prepared, iterations, part * (engine.seconds_left - spared))
    search = build_search(prepared, relaxed, _encoded(instance, prepared, start))
    found = engine.run(search, max(0.0, 1 - spared / max(engine.seconds_left, 1e-9)))
    opened, assignment = _decoded(instance, prepared, found.best)
    has_bound = prove_bound and found.score < INFEASIBLE
    return opened, assignment, prepared.objective_of(max(0.0, relaxed.bound)) if has_bound else None


def build_search(prepared: Prepared, relaxed: Relaxed, start: NDArray[np.int32]) -> Search:
    links, open_fractions = prepared.links, relaxed.open_fractions
    count, sites = links.customer_count, links.site_count
    open_count = prepared.open_exactly or max(1, round(float(open_fractions.sum())))
    # The median keeps a few customers with huge costs from setting the temperatures.
    plan_cost = min(max(relaxed.bound, 0.0), 4 * count * float(np.median(relaxed.multipliers)))
    regret = _typical_regret(links, open_count, plan_cost / count)
    draws = np.ceil(np.minimum(2 * open_fractions, 1) / LEAST_DRAW_WEIGHT) + 1
    weights = np.where(prepared.is_fixed, 1, draws).astype(np.intp)
    reserve = int(links.required_load * min(RESERVE * max(0, open_count - FEW_SITES) / count, MOST_RESERVE))
    # Half a site less than the relaxation opens, since a rounding opens sites until it has passed this capacity.
    relaxed_capacity = int((open_fractions * links.capacity[:-1]).sum() * (1 - 0.5 / open_count))
    # Few sites learn their dual prices within a cycle, and the relaxation's would hold them to its own choice of sites.
    capacity_prices = relaxed.capacity_prices * (int(links.load.sum()) // count) * (open_count > FEW_SITES)
    data = cycles.Cycles(
        links=links,
        sites=exchange.Sites(
            is_fixed=np.append(prepared.is_fixed, True).astype(np.int32),
            draw_pool=np.repeat(np.arange(sites, dtype=np.int32), weights),
            reduced_cost=np.maximum(relaxed.reduced_costs, -(1 << 61) // sites).astype(np.int64),
            open_exactly=prepared.open_exactly,
            reserve=reserve,
            neighbourhood=NEIGHBOURHOOD * count // open_count + LEAST_NEIGHBOURHOOD,
        ),
        start=start,
        open_fraction=(open_fractions * (1 << cycles.FRACTION_BITS)).astype(np.int32),
        rounded_capacity=max(links.required_load + reserve, relaxed_capacity),
        capacity_price=np.minimum(capacity_prices, MOST_WEIGHT).astype(np.int64),
        multiplier_sum=int(relaxed.multipliers.sum()),
        largest_first=np.argsort(-links.load, kind="stable").astype(np.int32),
        regret=regret,
        site_temperature=int(min(SITE_TEMPERATURE * max(plan_cost / open_count, regret), 1 << COST_BITS)),
        cycle_steps=STEPS_PER_SITE * sites + STEPS_PER_CUSTOMER * count + LEAST_STEPS,
        cooling=COOLING,
    )
    run = _buffers(links)
    return Search(
        data,
        run,
        best=run.plan.best,
        construct=cycles.construct,
        report=cycles.report,
        step=cycles.step,
        default_steps=DEFAULT_CYCLES * data.cycle_steps,
        restarts=RESTARTS,
        objective_of=lambda score: prepared.objective_of(score) if score < INFEASIBLE else None,
        finishing_seconds=paced(FINISHING_SECONDS_PER_CUSTOMER * count),
        is_sliced=True,
    )


def _typical_regret(links: Links, open_count: int, customer_cost: float) -> int:
    """Estimate what a customer loses at its second open site, from the link that far down its row."""
    ranks = np.minimum(np.diff(links.row_start) - 1, -(-links.site_count // open_count))
    costs = links.cost[links.row_start[:-1] + ranks]
    costs = costs[(costs > 0) & (costs < BIG_M)]
    regret = float(np.median(costs)) if len(costs) else 0.0
    if customer_cost > 0:
        regret = min(max(regret, LEAST_REGRET_SHARE * customer_cost), MOST_REGRET_SHARE * customer_cost)
    return int(min(max(regret, LEAST_REGRET), 1 << COST_BITS))


def _buffers(links: Links) -> cycles.Run:
    count, slots = links.customer_count, links.site_count + 1
    plan = Plan(
        totals=Buffer(np.int64, len(TOTALS)),
        is_open=Buffer(np.int32, slots),
        excess=Buffer(np.int64, slots),
        penalty_weight=Buffer(np.int64, slots),
        margin=Buffer(np.int64, slots),
        penalty=Buffer(np.int64, slots),
        member_count=Buffer(np.int32, slots),
        members=Buffer(np.int32, len(links.site)),
        site=Buffer(np.int32, count),
        paid=Buffer(np.int64, count),
        slot=Buffer(np.int32, count),
        best=Buffer(np.int32, count + links.site_count),
    )
    journal = exchange.Journal(
        switches=Buffer(np.int32, exchange.SWITCHES, scratch=True),
        counts=Buffer(np.int64, len(exchange.COUNTS), scratch=True),
        queue=Buffer(np.int32, exchange.MOST_VISITS, scratch=True),
        moved=Buffer(np.int32, count, scratch=True),
        old_site=Buffer(np.int32, count),
        old_cost=Buffer(np.int64, count, scratch=True),
    )
    return cycles.Run(plan, journal, search_state=Buffer(np.int64, cycles.STATE_LENGTH))


def _encoded(instance: Instance, prepared: Prepared, start: Start | None) -> NDArray[np.int32]:
    if start is None:
        return np.empty(0, np.int32)
    opened, assignment = start
    site_of = np.full(instance.facility_count + 1, -1)
    site_of[prepared.facilities] = np.arange(len(prepared.facilities))
    site_of[UNSERVED] = len(prepared.facilities)
    sites = np.full(instance.customer_count, -1) if assignment is None else site_of[assignment]
    return np.concatenate([sites, np.isin(prepared.facilities, opened)]).astype(np.int32)


def _decoded(
    instance: Instance, prepared: Prepared, best: NDArray[np.int32]
) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    count = instance.customer_count
    opened = prepared.facilities[best[count:] > 0]
    assignment = np.append(prepared.facilities, UNSERVED)[best[:count]]
    must_be_served = prepared.links.cost[prepared.links.row_start[1:] - 1] == BIG_M
    for customer in np.flatnonzero(must_be_served & (assignment == UNSERVED)).tolist():
        # An open site may be beyond the customer's links.
        costs = pair_costs(instance, slice(customer, customer + 1), opened)[0]
        if np.isfinite(costs).any():
            assignment[customer] = opened[costs.argmin()]
    return opened, assignment
