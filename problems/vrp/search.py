"""Sets up each method's search, and reads its routes back."""

from collections import Counter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from agileopt.engine.search import PROGRESS_LEVELS, Cooperation, Search
from agileopt.kernel import geometric_thresholds
from agileopt.kernel.streams import exponential_quantiles
from agileopt.memo import Memo
from agileopt.problems.routing.kernels import DEPOT, UNSERVED
from agileopt.problems.routing.served import Routes as RouteLists
from agileopt.problems.vrp import buffers
from agileopt.problems.vrp.kernels import annealing, construction, control, cooperation, crossing, record
from agileopt.problems.vrp.kernels.changes import MOST_ROUTES, proposal_length
from agileopt.problems.vrp.kernels.planar import step as planar
from agileopt.problems.vrp.kernels.record import Data, Relaxation, CoolingSchedule, Savings, Scoring
from agileopt.problems.vrp.kernels.routes import OVERLOAD_BITS
from agileopt.problems.vrp.kernels.problem_data import NEAR_BITS, NO_ROAD, ProblemData
from agileopt.problems.vrp.model import Instance
from agileopt.problems.vrp.plane import NO_PLANE, plane_of
from agileopt.problems.vrp.prepare import Prepared
from agileopt.problems.vrp.roads import Geography
from agileopt.slices import checkpoint

PAPER_THRESHOLDS = geometric_thresholds(0.25, 0.35)
QUANTILES = exponential_quantiles()
NO_NODES = np.empty(0, np.int32)
# Temperatures are in typical legs. A run's first is FIRST_HEAT × (its steps per stop) ^ HEAT_EXPONENT, up to the greatest.
GREATEST_HEAT, LAST_HEAT, FIRST_HEAT, HEAT_EXPONENT = 4.0, 0.04, 0.06, 0.5
REWARD_HEAT = 2.0  # times those, where stops are chosen by reward
OVERLOAD_LEGS = 5  # the least price of one mean demand too many, in typical legs
RESTARTS = tuple(range(256, 1000, 64))
RUN_SECONDS_PER_PAIR = 8e-6  # of nodes; a longer run gains less than a second one beside it
SHARED_SECONDS_PER_PAIR = 1.2e-6  # a longer time is better spent on a plan for each thread
MEMBERS_PER_STOP, USEFUL_STEPS_PER_PAIR = 4, 20  # of a team
DEFAULT_STEPS, DEFAULT_ITERATIONS = 100, 200  # per node; and of the thesis's iterated local search
FINISHING_SECONDS, FINISHING_SECONDS_PER_NODE = 5e-4, 5e-6
LEAST_DELAY, MOST_DELAY = 0.05, 0.2  # of the greatest saving, taken from one that joins deliveries to collections


def build_search(
    instance: Instance, prepared: Prepared, memo: Memo, method: str, start: list[tuple[int, list[int]]], thresholds: Any
) -> Search:
    """`start` has routes with their rows of the fleet."""
    problem, count = prepared.problem, len(prepared.nodes)
    initial, home = _initial(instance, prepared, start)
    if problem.past.move_price:
        problem = problem._replace(past=problem.past._replace(home=home))
    savings = Savings(NO_NODES, NO_NODES, 0, 0, PAPER_THRESHOLDS)
    if not (start or instance.balance):
        is_ordered = len(problem.rules.earliest) + len(problem.rules.partner) > 0
        savings = memo(_savings, prepared.geography, problem.rules.collected, is_ordered)
    savings = savings._replace(thresholds=thresholds)
    iterates, scoring = method == "paper" and len(problem.rules.collected) > 0, _scoring(prepared, problem)
    plane, stretch = plane_of(instance, prepared) if method == "best" else (NO_PLANE, 1.0)
    cooling, relaxation = _heat(instance, prepared, prepared.leg * stretch), _freedom(prepared, prepared.leg * stretch)
    data = Data(problem, savings, scoring, cooling, relaxation, initial, _order(prepared), int(iterates), plane)
    run, step = buffers.run(problem, len(savings.tails), iterates), planar.step if len(plane.points) else annealing.step
    most_reward = float(instance.stops.reward[prepared.nodes[1:]].sum())

    def objective_of(score: int) -> float | None:
        if score >> scoring.objective_bits + scoring.tie_bits:
            return None
        value = (score >> scoring.tie_bits << scoring.objective_shift) / prepared.objective_scale
        return most_reward - value if instance.has_rewards else value

    return Search(
        data,
        run,
        run.best,
        construction.construct,
        record.report,
        step if method == "best" else construction.perturb if iterates else None,
        default_steps=DEFAULT_ITERATIONS if iterates else DEFAULT_STEPS * count,
        deterministic=method == "greedy",
        restarts=RESTARTS if method == "best" else (),
        objective_of=objective_of,
        run_seconds=RUN_SECONDS_PER_PAIR * count**2 if method == "best" else np.inf,
        finishing_seconds=FINISHING_SECONDS + FINISHING_SECONDS_PER_NODE * count,
        cooperation=_cooperation(data) if method == "best" else None,
        is_sliced=True,
    )


def _initial(
    instance: Instance, prepared: Prepared, start: list[tuple[int, list[int]]]
) -> tuple[NDArray[np.int32], NDArray[np.int32]]:
    """Return the routes that there are vehicles for, laid out as a run's best, and each node's route."""
    count, fleet, begun = len(prepared.nodes), prepared.problem.fleet, {route[0] for route in instance.served}
    laid, home = np.zeros((3, count if start else 0), np.int32), np.full(count, UNSERVED, np.int32)
    used, slot = Counter(instance.served_by), 0
    for row, route in start:
        nodes, vehicle_type = prepared.position[route], prepared.vehicle_types.index(row)
        nodes = nodes[nodes != DEPOT]
        has_vehicle = used[row] < fleet.number[vehicle_type] and used.total() < fleet.most_routes
        if len(nodes) and (route[0] in begun or has_vehicle):
            used[row] += route[0] not in begun
            slot += 1
            laid[0, nodes[:-1]], laid[1, slot], laid[2, slot], home[nodes] = nodes[1:], nodes[0], vehicle_type, slot
    return laid, home


def _savings(land: Geography, collected: NDArray[np.int64], is_ordered: bool) -> Savings:
    """List the pairs of neighbours, each once if routes can be reversed and else both ways."""
    near, roads, reversible = land.near, land.roads, land.is_symmetric and not is_ordered and not len(collected)
    tails, heads = (
        np.repeat(np.arange(1, roads.node_count, dtype=np.int32), near.length - 1),
        near.nodes[1:, 1:].ravel(),
    )
    apart = near.apart[1:, 1:].ravel()
    once = (tails < heads) | (apart >= near.apart[heads, -1])
    tails, heads, apart = tails[once], heads[once], apart[once].astype(np.int64) << NEAR_BITS
    checkpoint()
    if not reversible:
        tails, heads, apart = np.append(tails, heads), np.append(heads, tails), np.tile(apart, 2)
    saved = land.homeward[tails] + land.outward[heads] - (roads.matrix[tails, heads] if len(roads.matrix) else apart)
    paying = saved > 0
    if len(collected):
        crosses = (collected[tails] == 0) & (collected[heads] > 0)
        delays = LEAST_DELAY + (MOST_DELAY - LEAST_DELAY) * ((7 * tails + 13 * heads) % 16 / 15)
        saved -= (crosses * delays * saved.max(where=saved < NO_ROAD >> 1, initial=0)).astype(np.int64)
        paying |= crosses
    checkpoint()
    # The index in the low bits makes every key distinct, so the fast unstable sort is the same everywhere.
    order = np.sort(((~paying << 36) - (saved >> 8)) << 24 | np.arange(len(saved))) & 0xFFFFFF
    return Savings(tails[order], heads[order], int(paying.sum()), int(reversible), PAPER_THRESHOLDS)


def _order(prepared: Prepared) -> NDArray[np.int32]:
    """Mandatory stops first, and deliveries; then by penalty, by size, and from far to near."""
    problem, zeros = prepared.problem, np.zeros(len(prepared.nodes), np.int64)
    penalties, collected = (part if len(part) else zeros for part in (problem.rules.penalty, problem.rules.collected))
    keys = -prepared.geography.outward, -problem.demand - collected, -penalties, collected > 0, penalties >= 0
    return 1 + np.lexsort([key[1:] for key in keys]).astype(np.int32)


def _longest_trip(prepared: Prepared) -> int:
    trips = prepared.geography.outward + prepared.geography.homeward
    return int(min(trips.max(), NO_ROAD >> 3)) + int(prepared.problem.rules.service.max(initial=0)) + 1


def _scoring(prepared: Prepared, problem: ProblemData) -> Scoring:
    count, rules = len(prepared.nodes), problem.rules
    bits, length = (
        62 - count.bit_length(),
        count * (max(_longest_trip(prepared), int(prepared.leg)) if not len(problem.roads.matrix) else NO_ROAD >> 4),
    )
    objective = int(rules.penalty.clip(0).sum()) + count * problem.past.move_price
    objective += 0 if rules.rewards else max(length, count * _longest_trip(prepared)) * (rules.balance or 1)
    tie_bits = bits * 4 // 9 if rules.rewards or rules.balance else 0
    # Legs are rounded up, so the lowest bits of two equal sums may differ.
    objective_shift = max(0 if rules.rewards else 8, objective.bit_length() - bits + tie_bits)
    return Scoring(bits - tie_bits, objective_shift, tie_bits, max(0, length.bit_length() - tie_bits))


def _heat(instance: Instance, prepared: Prepared, leg: float) -> CoolingSchedule:
    rules = prepared.problem.rules
    unit = leg * (REWARD_HEAT if rules.rewards else 1) * max(1, rules.balance / 4)
    firsts = FIRST_HEAT * (2.0 ** np.arange(32)) ** HEAT_EXPONENT
    spans = (
        np.log(firsts.clip(LAST_HEAT, GREATEST_HEAT) / LAST_HEAT) / np.log(GREATEST_HEAT / LAST_HEAT) * PROGRESS_LEVELS
    )
    temperatures = np.geomspace(GREATEST_HEAT, LAST_HEAT, PROGRESS_LEVELS) * unit
    least_penalty = min(control.MAX_PENALTY, _longest_trip(prepared) * (1 + rules.balance) + 2 * int(rules.penalty.max(initial=0)))
    has_shortcuts = rules.any and (instance.distances is not None or instance.rounding != "none")
    return CoolingSchedule(temperatures.astype(np.int64), spans.astype(np.int32), QUANTILES, least_penalty, int(has_shortcuts))


def _freedom(prepared: Prepared, leg: float) -> Relaxation:
    """A pair must stay on one route, and a served stop in its place; a penalty might outbid any price on overloads."""
    problem, rules = prepared.problem, prepared.problem.rules
    demand = int(problem.demand.sum()) // max(1, len(problem.demand) - 1)
    price = min(control.MAX_PRICE, 1 + int(OVERLOAD_LEGS * leg) // (1 + (demand >> OVERLOAD_BITS)))
    if len(rules.partner):
        return Relaxation(0, price, crossing.NEVER)
    turns = prepared.geography.is_symmetric and not any(map(len, (rules.earliest, rules.collected, problem.past.pin)))
    return Relaxation(0 if len(rules.penalty) else demand, price, crossing.EITHER_WAY if turns else crossing.FORWARDS)


def _cooperation(data: Data) -> Cooperation | None:
    """Where the longest route counts, no change can be priced without all others."""
    problem, count, is_planar = data.problem, data.problem.node_count, len(data.plane.points) > 0
    if problem.balance.weight:
        return None
    kernels = planar if is_planar else cooperation
    return Cooperation(
        buffers.subproblem() if is_planar else buffers.member(problem),
        kernels.propose,
        (kernels.commit,),
        record.record,
        record.note_record,
        control.adapt,
        resources=2 * count,
        most_claims=2 * MOST_ROUTES,
        proposal_length=proposal_length(buffers.MOST_LEGS),
        team_size=MEMBERS_PER_STOP * count,
        useful_steps=USEFUL_STEPS_PER_PAIR * count**2,
        shared_seconds=SHARED_SECONDS_PER_PAIR * count**2,
    )


def decode(prepared: Prepared, best: NDArray[np.int32]) -> tuple[RouteLists, list[int]]:
    """Return the routes, and their rows of the fleet."""
    after, firsts, vehicle_types = best.reshape(3, -1)
    links, nodes, routes = after.tolist(), prepared.nodes.tolist(), []
    for node in firsts[firsts != DEPOT].tolist():
        route = []
        while node != DEPOT:
            route.append(nodes[node])
            node = links[node]
        routes.append(route)
    return routes, [prepared.vehicle_types[vehicle_type] for vehicle_type in vehicle_types[firsts != DEPOT].tolist()]
