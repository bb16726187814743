"""Sets up each method's search: its kernels, its temperatures, its penalties and its score."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from agileopt.base.pace import paced
from agileopt.engine.search import Cooperation, Search, restart_levels
from agileopt.kernel import PROGRESS_LEVELS, CoolingSchedule, geometric_cooling
from agileopt.kernel.backend import loading
from agileopt.problem import Encoded, Engine
from agileopt.problems.vrp.model.instance import Instance
from agileopt.problems.vrp.search import buffers
from agileopt.problems.vrp.search.baselines import CLASSIC, Variant
from agileopt.problems.vrp.search.encoding import FleetRoute, encode
from agileopt.problems.vrp.search.kernels import annealing, construction, control, cooperation, record
from agileopt.problems.vrp.search.kernels.changes import MOST_ROUTES, proposal_length
from agileopt.problems.vrp.search.kernels.problem_data import LONGEST_LEG, ProblemData
from agileopt.problems.vrp.search.kernels.record import Data, Prices, Relaxation, Scoring
from agileopt.problems.vrp.search.kernels.routes import OVERLOAD_BITS
from agileopt.problems.vrp.search.kernels.violations import RATE_BITS
from agileopt.problems.vrp.search.prepare import Prepared, greatest_late_cost
from agileopt.problems.vrp.search.rules import order, rides, schedule, skills
from agileopt.problems.vrp.search.rules.kernel_sets import COMMON, KernelSet, specialized
from agileopt.problems.vrp.search.savings_list import NO_SAVINGS
from agileopt.problems.vrp.search.scaling import LATENESS_WEIGHT, amounts_of
from agileopt.problems.vrp.search.subproblem import mixed_step
from agileopt.problems.vrp.search.subproblem import planar_step as planar
from agileopt.problems.vrp.search.subproblem.metrics import NO_METRIC, planar_metric, timed_data, timed_metric

# Temperatures are in typical legs. A run's first is FIRST_TEMPERATURE × (its steps per stop) ^ TEMPERATURE_EXPONENT,
# up to the greatest.
GREATEST_TEMPERATURE, LAST_TEMPERATURE = 4.0, 0.04
FIRST_TEMPERATURE, TEMPERATURE_EXPONENT = 0.06, 0.5
MOST_DOUBLINGS = 32  # of the steps per stop, that a first temperature is tabulated for
REWARD_FACTOR = 2.0  # multiplies all temperatures, where stops are chosen by reward
BALANCE_FACTOR = 0.25  # likewise, for each unit of the longest route's weight
WINDOW_FACTORS = 8, 2  # multiply the first and the last temperature, where there are windows
RIDE_FACTORS = 16, 5  # likewise, for shared rides, whose every move shifts two stops
FLEET_FACTORS = 2, 1  # likewise, where vehicles differ in their cost per distance
# The least prices of one mean demand too many, in typical legs, and of any other violation, in its own length.
LEAST_PRICES, PATIENT_PRICES, RIDE_PRICES = (5.0, 2.0), (2.5, 0.25), (5.0, 0.5)
RELAXED_SHARE, WARM_RELAXED_SHARE = 0.7, 0.25  # of the budget; see `Relaxation.relaxed_until`
EXCHANGE_LEGS = 0.5  # see `Relaxation.exchange_cost`
DEAR_VEHICLE_LEGS = 10  # from such a fixed cost on, the search first tries to do with fewer vehicles
SPARE_ROUTES = 2  # with windows it also does so, if the load would fill all of a plan's routes but so many
SHRINKING_SHARE, FULL_SHRINKING_SHARE = 0.4, 0.25  # of the budget, in those two cases
RESTARTS = restart_levels(256, 64)
RUN_SECONDS_PER_PAIR = 8e-6  # of nodes; a longer run gains less than a second one beside it
TIMED_RUN_SECONDS_PER_PAIR = 4e-6  # the same for the timed step, whose runs differ much in their number of routes
SHARED_SECONDS_PER_PAIR = 1.2e-6  # a longer time is better spent on a plan for each thread
COMMON_STEP_TIME, COMPLETE_STEP_TIME = 4, 12  # multiply both, for those copies of the kernels
MEMBERS_PER_STOP, USEFUL_STEPS_PER_PAIR = 4, 20  # of a team
DEFAULT_STEPS, DEFAULT_ITERATIONS = 100, 200  # per node; and of the thesis's iterated local search
FINISHING_SECONDS, FINISHING_SECONDS_PER_STOP, FINISHING_SECONDS_PER_ROUTE = 3e-4, 6e-6, 4e-5
LISTING_SECONDS_PER_NODE = 5e-7
STOPS_PER_ROUTE = 20  # a guess, where there is no plan yet
SCORE_BITS = 62
TIE_SHARE = 4 / 9  # of the bits that the objective and its tie-breaker have between them
LOOSE_BOUND = 16  # multiplies the bound on a plan's cost where rules may add to it
ROUNDING_BITS = 8  # legs are rounded up, so these lowest bits of two equal sums may differ


@cache
def _link_kernels(kernels: KernelSet) -> None:
    """Make a set's copy of the kernels. That takes about as long as a short solve."""
    steps = *_general_kernels(kernels), planar.step, cooperation.commit, construction.perturb
    for kernel in (*steps, construction.construct, record.report, record.record, record.note_record):
        specialized(kernels)(kernel)


def _general_kernels(kernels: KernelSet) -> tuple[Any, Any]:
    """Return the step of a lone run and that of a team's member, for any instance of a set."""
    return (mixed_step.step, mixed_step.propose) if kernels == COMMON else (annealing.step, cooperation.propose)


def build_search(
    prepared: Prepared,
    engine: Engine,
    start: list[FleetRoute],
    method: str = "best",
    variant: Variant = CLASSIC,
    offset: Callable[[], float] = float,
    reheats: bool = False,
) -> Search:
    """`offset` gives what the rest of the day adds to the objective. A search that `reheats` is as hot as one without a start."""
    with loading(engine.host):
        _link_kernels(prepared.kernels)
    memo, is_warm = engine.memo, bool(start) and not reheats
    problem, scaled, instance = prepared.problem, prepared.scaled, prepared.scaled.instance
    count, specialize = problem.first_reload, specialized(prepared.kernels)
    initial, earlier_route = encode(prepared, start)
    if problem.warm_start.move_price:
        problem = problem._replace(warm_start=problem.warm_start._replace(earlier_route=earlier_route))
    savings, collects = NO_SAVINGS, scaled.stops.collection[:count].any(axis=1)
    # A merge of two routes sees neither the stops that must share one, nor all that rides ask of a timetable.
    can_merge = {order.RULE, rides.RULE}.isdisjoint(prepared.used_rules) and not problem.reloads.scanned_routes
    if can_merge and not (start or problem.balance.weight or scaled.is_under_way.any()):
        savings = variant.savings(prepared, memo, _is_reversible(prepared))
    savings = savings._replace(thresholds=variant.thresholds)
    iterates, scoring = method == "paper" and bool(collects.any()), _scoring(prepared)
    metric, cost_ratio = planar_metric(prepared) if method == "best" else (NO_METRIC, 1.0)
    is_planar = metric is not NO_METRIC
    if method == "best" and not is_planar:
        metric = timed_metric(prepared, memo)
    leg = prepared.leg * cost_ratio
    cooling, cooling_spans = _cooling(prepared, leg, is_warm)
    # Annealing easily drops a stop that does not pay, but hardly starts a route that pays only once it is long.
    pays_late = method == "best" and (_has_windows(prepared) or problem.fleet.fixed_cost.any())
    starts_with_all = instance.has_rewards or savings.weighs_collections or pays_late
    data = Data(
        problem=problem,
        savings=savings,
        scoring=scoring,
        cooling=cooling,
        cooling_spans=cooling_spans,
        relaxation=_relaxation(prepared, leg, is_warm),
        initial=initial,
        order=_order(prepared),
        relocates=int(iterates),
        starts_with_all=int(starts_with_all),
        metric=metric,
        timed=timed_data(prepared, metric),
    )
    run = buffers.run(problem, prepared.kernels, len(savings.tails), iterates)
    step = planar.step if is_planar else _general_kernels(prepared.kernels)[0]
    run_seconds = RUN_SECONDS_PER_PAIR * _step_time(prepared.kernels)
    if data.timed.applies:
        run_seconds = TIMED_RUN_SECONDS_PER_PAIR
    most_reward = float(scaled.stops.reward.sum())

    def objective_of(score: int) -> float | None:
        if score >> scoring.objective_bits + scoring.tie_bits:
            return None
        value = (score >> scoring.tie_bits << scoring.objective_shift) / prepared.objective_scale
        return offset() + (most_reward - value if instance.has_rewards else value)

    return Search(
        data=data,
        state=run,
        best=run.best,
        construct=specialize(construction.construct),
        report=specialize(record.report),
        step=specialize(step) if method == "best" else specialize(construction.perturb) if iterates else None,
        default_steps=DEFAULT_ITERATIONS if iterates else DEFAULT_STEPS * count,
        deterministic=method == "greedy",
        restarts=RESTARTS if method == "best" else (),
        objective_of=objective_of,
        run_seconds=paced(run_seconds * count**2) if method == "best" else np.inf,
        finishing_seconds=_finishing_seconds(instance, count, start),
        cooperation=_cooperation(data, prepared.kernels, is_planar) if method == "best" else None,
        is_sliced=True,
    )


def continued(search: Search, prepared: Prepared, best: Encoded | None) -> Search:
    """Return a search with the rules of `prepared`, which differ only in their data. It begins with `best`, if given."""
    data = search.data
    data = data._replace(
        problem=data.problem._replace(rules=prepared.problem.rules), timed=timed_data(prepared, data.metric)
    )
    if best is not None:
        data = data._replace(initial=best, savings=NO_SAVINGS._replace(thresholds=data.savings.thresholds))
    return replace(search, data=data)


def _finishing_seconds(instance: Instance, stops: int, start: list[FleetRoute]) -> float:
    """The search's routes are timed and checked. The solution also lists the rest of the day."""
    routes = len(start) or stops / STOPS_PER_ROUTE
    own = FINISHING_SECONDS_PER_STOP * stops + FINISHING_SECONDS_PER_ROUTE * routes
    return paced(FINISHING_SECONDS + own + LISTING_SECONDS_PER_NODE * instance.node_count)


def _has_windows(prepared: Prepared) -> bool:
    stops, count = prepared.scaled.stops, prepared.problem.first_reload
    return bool(stops.earliest[:count].any() or np.isfinite(stops.latest[:count]).any() or stops.release.any())


def _is_reversible(prepared: Prepared) -> bool:
    """Tell whether a route keeps its cost and its rules when it is driven the other way."""
    is_ordered = _has_windows(prepared) or not set(prepared.used_rules) <= {skills.RULE, schedule.RULE}
    return prepared.geography.is_symmetric and not (is_ordered or prepared.scaled.is_under_way.any())


def _order(prepared: Prepared) -> NDArray[np.int32]:
    """Return the order of inserting left-over stops: mandatory first, then by phase, penalty, size and distance."""
    problem, count = prepared.problem, prepared.problem.first_reload
    penalty, phase = (part[:count] if len(part) else np.zeros(count) for part in (problem.penalty, problem.phase))
    size = (prepared.scaled.stops.demand + prepared.scaled.stops.collection)[:count, 0]
    keys = -prepared.geography.outward, -size, -abs(penalty), phase, penalty >= 0
    return 1 + np.lexsort([key[1:] for key in keys]).astype(np.int32)


def _greatest_stop_cost(prepared: Prepared) -> int:
    """Return about the most that a stop can cost on a route of its own."""
    scaled, trips = prepared.scaled, prepared.geography.outward + prepared.geography.homeward
    cost = int(min(trips.max(), 2 * LONGEST_LEG)) + int(prepared.problem.fleet.fixed_cost.max(initial=0)) + 1
    time = float(scaled.stops.service.max())
    if scaled.pays_for_time:
        time += float(np.maximum(scaled.stops.earliest, scaled.stops.release).max())
    cost += int(scaled.durations(time))
    if scaled.instance.prices_lateness:
        cost += int(amounts_of(greatest_late_cost(scaled.instance, scaled.stops), scaled.cost_scale))
    return cost * (LATENESS_WEIGHT if scaled.may_be_late.any() else 1)


def _missing_weight(problem: ProblemData) -> int:
    """Return a bound on the count of missing stops, in which priorities count several times."""
    return max(problem.first_reload, int(-problem.penalty.clip(max=0).sum()))


def _scoring(prepared: Prepared) -> Scoring:
    """Share out a score's bits, by bounds on the objective and the cost."""
    problem, count, trip = prepared.problem, prepared.problem.node_count, _greatest_stop_cost(prepared)
    weight = problem.balance.weight if prepared.scaled.instance.balance else 0
    bits = SCORE_BITS - _missing_weight(problem).bit_length()
    cost = count * max(trip, LONGEST_LEG if len(problem.roads.matrix) else int(prepared.leg))
    cost *= LOOSE_BOUND if prepared.kernels.is_general else 1
    objective = int(problem.penalty.clip(0).sum()) + count * problem.warm_start.move_price
    objective += 0 if problem.has_rewards else cost * (weight or 1)
    tie_bits = int(bits * TIE_SHARE) if problem.has_rewards or weight else 0
    objective_shift = max(0 if problem.has_rewards else ROUNDING_BITS, objective.bit_length() - bits + tie_bits)
    return Scoring(
        objective_bits=bits - tie_bits,
        objective_shift=objective_shift,
        tie_bits=tie_bits,
        tie_shift=max(0, cost.bit_length() - tie_bits),
    )


def _cooling(prepared: Prepared, leg: float, is_warm: bool) -> tuple[CoolingSchedule, NDArray[np.int32]]:
    """Return the schedule and its spans. Windows make a route's legs longer, so they need higher temperatures.

    Not so where most stops are optional: a route that heat dissolves hardly forms again.
    """
    problem = prepared.problem
    unit = leg * (REWARD_FACTOR if problem.has_rewards else 1) * max(1, problem.balance.weight * BALANCE_FACTOR)
    if is_warm or 2 * np.count_nonzero(problem.penalty >= 0) > problem.first_reload:
        first_factor, last_factor = 1, 1
    elif _has_windows(prepared):
        first_factor, last_factor = RIDE_FACTORS if prepared.is_mostly_rides else WINDOW_FACTORS
    else:
        first_factor, last_factor = FLEET_FACTORS if len(problem.fleet.distance_rate) else (1, 1)
    first, greatest = FIRST_TEMPERATURE * first_factor, GREATEST_TEMPERATURE * first_factor
    last = LAST_TEMPERATURE * last_factor
    return geometric_cooling(greatest, last, unit=unit), _cooling_spans(first, greatest, last)


@cache
def _cooling_spans(first: float, greatest: float, last: float) -> NDArray[np.int32]:
    """For 1, 2, 4 and more steps per stop, count the levels between a run's first temperature and the last."""
    firsts = (first * (2.0 ** np.arange(MOST_DOUBLINGS)) ** TEMPERATURE_EXPONENT).clip(last, greatest)
    return (np.log(firsts / last) / np.log(greatest / last) * PROGRESS_LEVELS).astype(np.int32)


def _relaxation(prepared: Prepared, leg: float, is_warm: bool) -> Relaxation:
    """Patience pays where lateness is mended by moving single stops. With pairs, trips or several loads it is not."""
    problem, instance, fleet = prepared.problem, prepared.scaled.instance, prepared.problem.fleet
    total_demand = int(_least_demands(problem).sum())
    mean_demand = int(problem.demand.sum()) // max(1, problem.first_reload - 1)
    most_penalty = min(control.MAX_PENALTY, (1 << SCORE_BITS - 2) // _missing_weight(problem))
    penalty = _greatest_stop_cost(prepared) * (1 + problem.balance.weight) + 2 * int(problem.penalty.max(initial=0))
    is_patient = _has_windows(prepared) and not prepared.kernels.is_extended
    overload_legs, rate = PATIENT_PRICES if is_patient else RIDE_PRICES if prepared.is_mostly_rides else LEAST_PRICES
    fewest_routes = max(1, -(-total_demand // max(1, int(fleet.capacity.max()))))
    shrinking_share, most_shrunk = 0.0, 0
    if prepared.used_rules and np.ptp(fleet.capacity) == 0 and not (is_warm or (problem.penalty >= 0).any()):
        if fleet.fixed_cost.min() >= DEAR_VEHICLE_LEGS * leg:
            shrinking_share, most_shrunk = SHRINKING_SHARE, fleet.most_routes
        elif is_patient:
            shrinking_share, most_shrunk = FULL_SHRINKING_SHARE, fewest_routes + SPARE_ROUTES
    has_shortcuts = instance.distances is not None or instance.rounding != "none"
    relaxed_share = 0 if _is_fleet_too_small(problem) else WARM_RELAXED_SHARE if is_warm else RELAXED_SHARE
    return Relaxation(
        slack=mean_demand,
        least_prices=Prices(
            missing=min(most_penalty, penalty + problem.warm_start.move_price),
            overload=min(control.MAX_PRICE // 2, 1 + int(overload_legs * leg / (1 + (mean_demand >> OVERLOAD_BITS)))),
            rate=int(rate * (1 << RATE_BITS)),
        ),
        most_penalty=most_penalty,
        is_patient=int(is_patient),
        is_reversible=int(_is_reversible(prepared) and not len(problem.partner)),
        exchange_cost=int(EXCHANGE_LEGS * leg),
        has_shortcuts=int(prepared.kernels.is_general and has_shortcuts),
        shrinks_until=int(shrinking_share * PROGRESS_LEVELS),
        relaxed_until=int(relaxed_share * PROGRESS_LEVELS),
        fewest_routes=fewest_routes,
        most_shrunk=most_shrunk,
    )


def _least_demands(problem: ProblemData) -> NDArray[np.int64]:
    """Of a group, only the lightest stop counts."""
    if not len(ring := problem.ties.alternative):
        return problem.demand
    demands = problem.demand.copy()
    for last in np.flatnonzero(ring < np.arange(len(ring))).tolist():
        members = [last]
        while ring[members[-1]] != last:
            members.append(int(ring[members[-1]]))
        demands[members], demands[last] = 0, problem.demand[members].min()
    return demands


def _is_fleet_too_small(problem: ProblemData) -> bool:
    """Tell whether the largest vehicles that may start cannot carry the mandatory stops' goods."""
    capacities = np.sort(problem.fleet.capacity.repeat(problem.fleet.number))[::-1][: problem.fleet.most_routes]
    demands = _least_demands(problem)[problem.penalty < 0] if len(problem.penalty) else _least_demands(problem)
    return bool(demands.sum(dtype=float) > capacities.sum(dtype=float))


def _step_time(kernels: KernelSet) -> float:
    """Return about how long a step takes, in planar ones."""
    return COMPLETE_STEP_TIME if kernels.is_extended else COMMON_STEP_TIME if kernels.is_general else 1


def _cooperation(data: Data, kernel_set: KernelSet, is_planar: bool) -> Cooperation | None:
    """Where the longest route counts, no change can be priced without all others."""
    problem, count, specialize = data.problem, data.problem.first_reload, specialized(kernel_set)
    if problem.balance.weight:
        return None
    return Cooperation(
        own=buffers.subproblem(kernel_set) if is_planar else buffers.member(problem, kernel_set),
        propose=specialize(planar.propose if is_planar else _general_kernels(kernel_set)[1]),
        commit=(specialize(planar.commit if is_planar else cooperation.commit),),
        record=specialize(record.record),
        note_record=specialize(record.note_record),
        review=specialize(control.adapt),
        resources=2 * problem.node_count,  # the routes and the unassigned nodes; see `changes.FLEET`
        most_claims=2 * MOST_ROUTES,
        proposal_length=proposal_length(buffers.MOST_LEGS),
        team_size=MEMBERS_PER_STOP * count,
        useful_steps=USEFUL_STEPS_PER_PAIR * count**2,
        shared_seconds=paced(SHARED_SECONDS_PER_PAIR * _step_time(kernel_set) * count**2),
    )
