"""Sets up each method's search, and reads its routes back."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from agileopt.base.pace import paced
from agileopt.engine.search import Cooperation, Search, restart_levels
from agileopt.kernel import CoolingSchedule, geometric_cooling, geometric_thresholds
from agileopt.problems.ocvrp import buffers
from agileopt.problems.ocvrp.kernels import annealing, cooperation, savings
from agileopt.problems.ocvrp.kernels.plan import DROPPED_COST_BITS, RISKY_SHIFT, ProblemData
from agileopt.problems.ocvrp.kernels.risk import MAX_RISK_PENALTY, Risks
from agileopt.problems.ocvrp.kernels.ruin import Neighbours
from agileopt.problems.ocvrp.prepare import Prepared
from agileopt.problems.ocvrp.uncertainty import ANY_RISK
from agileopt.problems.routing.kernels import DEPOT, UNSERVED, WarmStart
from agileopt.problems.routing.served import Served, beginning_with, pins

PAPER_THRESHOLDS = geometric_thresholds(0.45, 0.75)  # the paper's range of β
# Temperatures, in mean legs: of a search from scratch, and of one from a warm start.
FIRST_TEMPERATURE, LAST_TEMPERATURE = 2.0, 0.2
WARM_FIRST_TEMPERATURE, WARM_LAST_TEMPERATURE = 0.7, 0.1
WARM_EXPONENT = 0.25  # a warm start's first temperature falls with this power of the time that it has
TEAM_TEMPERATURE_FACTOR = 4.0  # a team begins so many times hotter than a lone run, and ends as cold
TEMPERATURE_FRACTION_BITS = 12
RESTARTS = restart_levels(first=64, every=32)
DEFAULT_STEPS_PER_NODE = 100
RUN_SECONDS_PER_PAIR = 2e-5  # of nodes; a longer run gains less than a second one beside it
SHARED_SECONDS_PER_PAIR = 1.2e-6  # a longer time is better spent on a plan for each thread
FINISHING_SECONDS_PER_NODE = 1e-5  # to decode and check the solution
MAX_CHANGE_PRICE = 1 << 40  # units of time, so that an insertion's cost can be packed
MOST_WORDS, MOST_CLAIMS = 1024, 64  # of a proposal
COLD_START = WarmStart(np.empty(0, np.int8), np.empty(0, np.int32), 0)
CERTAIN = Risks(table=np.empty(0, np.int64), most_stops=0, slack_bits=0, budget=0)


def savings_search(prepared: Prepared, risks: Risks, greedy: bool, thresholds: Any) -> Search:
    if risks.budget == ANY_RISK:  # no reliability is asked for, so a safety margin would only cost time
        risks = CERTAIN
    data = savings.Savings(ProblemData(prepared.network, prepared.goods, risks, COLD_START), thresholds)
    run = buffers.savings_run(prepared)
    return Search(
        data, run, run.incumbent.links, savings.construct, savings.report, deterministic=greedy, **_common(prepared)
    )


def annealing_search(
    prepared: Prepared,
    risks: Risks,
    near: Neighbours,
    start: list[list[int]] | None,
    served: Served = (),
    change_price: float = 0,
    seconds: float = math.inf,
) -> Search:
    """Return the search of method `best`. The fewer `seconds` it has, the lower the temperature of a warm start."""
    network, count = prepared.network, prepared.network.node_count
    run_seconds = paced(RUN_SECONDS_PER_PAIR * count**2)
    first, last = FIRST_TEMPERATURE, LAST_TEMPERATURE
    if start:
        time_share, last = min(1, max(0, seconds) / run_seconds), WARM_LAST_TEMPERATURE
        first = max(last, WARM_FIRST_TEMPERATURE * time_share**WARM_EXPONENT)
    initial = _initial_routes(prepared, start, served)
    warm_start = _warm_start(prepared, initial if change_price and start else None, served, change_price)
    longest_round_trip = int((prepared.times[DEPOT] + prepared.times[:, DEPOT]).max())
    data = annealing.Annealing(
        problem=ProblemData(network, prepared.goods, risks, warm_start),
        near=near,
        initial=np.array([node for route in initial for node in (*route, DEPOT)], np.int32),
        cooling=_cooling(first, last, count),
        team_cooling=_cooling(TEAM_TEMPERATURE_FACTOR * first, last, count),
        least_unserved_penalty=longest_round_trip + network.route_cost + 1,
        first_risk_penalty=min(MAX_RISK_PENALTY, longest_round_trip // (risks.budget + 1) + 1),
    )
    run = buffers.annealing_run(prepared)
    return Search(
        data,
        run,
        run.incumbent.links,
        annealing.construct,
        annealing.report,
        annealing.step,
        default_steps=DEFAULT_STEPS_PER_NODE * count,
        restarts=RESTARTS,
        run_seconds=run_seconds,
        cooperation=_cooperation(prepared),
        **_common(prepared),
    )


def _cooling(first: float, last: float, node_count: int) -> CoolingSchedule:
    """Tabulate temperatures that are given in mean legs, for a kernel that multiplies them by `temperature_scale`."""
    mean_leg = (1 << annealing.SCALE_SHIFT) / node_count
    return geometric_cooling(first, last, unit=mean_leg, fraction_bits=TEMPERATURE_FRACTION_BITS)


def _warm_start(prepared: Prepared, routes: list[list[int]] | None, served: Served, change_price: float) -> WarmStart:
    """Pin the served stops, and put a price on moving a node off its route, if there are `routes`."""
    count = prepared.network.node_count
    first_route = np.full(0 if routes is None else count, UNSERVED, np.int32)
    for number, route in enumerate(routes or ()):
        first_route[route] = number
    price = int(min(change_price * prepared.scale, MAX_CHANGE_PRICE))
    return WarmStart(pins(served, np.argsort(prepared.nodes), count), first_route, price)


def _cooperation(prepared: Prepared) -> Cooperation:
    links = buffers.link_count(prepared)
    return Cooperation(
        buffers.candidate(prepared),
        cooperation.propose,
        (cooperation.commit,),
        cooperation.record,
        cooperation.note_record,
        cooperation.review,
        resources=links,
        most_claims=min(links, MOST_CLAIMS),
        proposal_length=min(cooperation.FIRST_LINK + links, MOST_WORDS),
        team_size=cooperation.TEAM_SIZE,
        shared_seconds=paced(SHARED_SECONDS_PER_PAIR * prepared.network.node_count**2),
    )


def _common(prepared: Prepared) -> dict[str, Any]:
    # Every plan has a leg into each stop, so the kernels leave those legs' mean delays out of the cost.
    delays = prepared.network.route_cost * (prepared.network.node_count - 1)
    return {
        "objective_of": lambda score: (
            None if score >> RISKY_SHIFT else ((score << DROPPED_COST_BITS) + delays) / prepared.scale
        ),
        "is_sliced": True,
        "finishing_seconds": paced(FINISHING_SECONDS_PER_NODE * prepared.network.node_count),
    }


def _initial_routes(prepared: Prepared, start: list[list[int]] | None, served: Served) -> list[list[int]]:
    """Return the start's routes, cut back to the limits. Without one, a van for each store leaves customers most time."""
    network, stores = prepared.network, prepared.goods.store_count
    position, served_counts = np.argsort(prepared.nodes), {route[0]: len(route) for route in served}
    if start is None:
        start = [[node] for node in prepared.nodes[1 : 1 + stores].tolist()] if network.vehicles >= stores else []
    initial: list[list[int]] = []
    free_vans = min(network.vehicles, stores) - len(served)
    for wanted in filter(None, beginning_with(served, start)):
        route, pinned = position[wanted], served_counts.get(wanted[0], 0)
        while len(route) > pinned and not _is_within_limits(prepared, route):
            route = route[:-1]
        if pinned or ((route <= stores).any() and free_vans > 0):
            initial.append(route.tolist())
            free_vans -= not pinned
    return initial


def _is_within_limits(prepared: Prepared, route: NDArray[np.intp]) -> bool:
    network, travel_time = prepared.network, prepared.times[np.append(DEPOT, route), np.append(route, DEPOT)].sum()
    duration = travel_time + network.service_time * len(route)
    return bool(duration <= network.max_duration and network.demand[route].sum() <= network.capacity)


def decode(prepared: Prepared, best: NDArray[np.int32]) -> list[list[int]]:
    links, nodes, routes = best.tolist(), prepared.nodes.tolist(), []
    for node in links[len(nodes) :]:
        route = []
        while node != DEPOT:
            route.append(nodes[node])
            node = links[node]
        routes.append(route)
    return list(filter(None, routes))
