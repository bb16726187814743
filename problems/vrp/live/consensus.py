"""Which orders should leave now: iterative conditional dispatch (Lan, van Doorn, Wouda, Rijal and Bhulai, 2024).

Each future is searched as a day with release times, and all of them as one batch. In a future, an order votes to leave now
if its route could not wait for the next decision. Orders with a clear vote are then fixed to now or to later in every
future, and the searches go on from their plans.
"""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from itertools import islice, takewhile
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from agileopt.engine.search import Task
from agileopt.problem import Encoded, Engine
from agileopt.problems.vrp.live.futures import MOST_FUTURES, Futures
from agileopt.problems.vrp.model.instance import Extension, Instance
from agileopt.problems.vrp.model.path import path_of, time_bounds
from agileopt.problems.vrp.search.encoding import FleetRoute, decode
from agileopt.problems.vrp.search.prepare import Prepared, prepare, with_dispatch_windows
from agileopt.problems.vrp.search.setup import build_search, continued

PREPARING_SHARE = 0.3  # of the futures' time. Those that are not prepared by then are left out
LEAST_FUTURES = 4  # that are prepared in any case
STEPS_PER_STOP = 16  # of a future, under a work budget that gives only the runs
FIRST_RUN = 1 << 28  # of the futures, so that their random streams are their own


class Round(NamedTuple):
    effort: float  # its share of the futures' time, or of their steps
    leaving: float  # an order that leaves now in at least this share of the futures is fixed to now
    waiting: float  # and one that does in less is fixed to later


# The thresholds lean to now, since a future knows all of its orders and so waits more than a dispatcher could.
ROUNDS = (Round(0.4, 0.4, 0.1), Round(0.2, 0.4, 0.1), Round(0.2, 0.4, 0.15), Round(0.2, 0.3, 0.3))


class Decision(NamedTuple):
    now: set[int]  # the orders that leave
    later: set[int]
    shares: NDArray[np.float64]  # by node: of the futures in which it left now, when it was decided
    futures: int  # that were searched
    later_costs: Mapping[int, float] = {}  # of the orders that wait: about what each adds to a future's cost


def decide(
    engine: Engine,
    futures: Futures,
    orders: Sequence[int],
    urgent: Collection[int],
    start: list[FleetRoute],
    next_decision: float,
    share: float,
) -> Decision:
    """`orders` are the known stops that are to be planned. The `urgent` ones cannot wait."""
    end = engine.seconds + share * engine.seconds_left
    prepared, searches = [], []
    for instance in _in_time(engine, futures, engine.seconds + PREPARING_SHARE * share * engine.seconds_left):
        stops = [*orders, *range(futures.known_count, instance.node_count)]
        prepared.append(prepare(instance, engine, stops, 0, Extension()))
        searches.append(build_search(prepared[-1], engine, start=start, reheats=True))
    now, later, shares, best = set(urgent), set[int](), np.ones(futures.known_count), list[Encoded]()
    rounds = ROUNDS if prepared[0].has_dispatch_windows else (ROUNDS[-1]._replace(effort=1.0),)
    counting = 0.0  # the seconds that a round takes beyond its search
    for number, (effort, leaving, waiting) in enumerate(rounds):
        if not (undecided := [node for node in orders if node not in now and node not in later]):
            break
        tasks = []
        for index, (own, search) in enumerate(zip(prepared, searches, strict=True)):
            search = continued(
                search, with_dispatch_windows(own, now, later, next_decision), best[index] if best else None
            )
            steps = engine.budget.steps
            if steps is None and engine.budget.seconds is None:
                steps = STEPS_PER_STOP * own.problem.first_reload
            first_run = FIRST_RUN + number * MOST_FUTURES + index
            tasks.append(Task(search, engine.seed, first_run, 1, steps and math.ceil(steps * effort), 0))
        seconds = (
            (end - engine.seconds - counting * (len(rounds) - number))
            * effort
            / sum(one.effort for one in rounds[number:])
        )
        best = [done.found.best for done in engine.run_many(tasks, max(0.0, seconds))]
        began, votes = engine.seconds, np.zeros(futures.known_count)
        for own, encoded in zip(prepared, best, strict=True):
            votes[_leaving_now(own, encoded, now, later, next_decision)] += 1
        shares[undecided] = votes[undecided] / len(prepared)
        counting = engine.seconds - began
        if engine.stopped or engine.seconds >= end:
            _, leaving, waiting = rounds[-1]
        now.update(node for node in undecided if shares[node] >= leaving)
        later.update(node for node in undecided if shares[node] < waiting)
    costs = np.mean(
        [_detour_costs(own, encoded)[: futures.known_count] for own, encoded in zip(prepared, best, strict=True)],
        axis=0,
    )
    return Decision(now, later, shares, len(prepared), {node: costs.item(node) for node in sorted(later)})


def _detour_costs(prepared: Prepared, best: Encoded) -> NDArray[np.float64]:
    """Return by node what its route would save in travel without it."""
    instance, costs = prepared.scaled.instance, np.zeros(prepared.scaled.instance.node_count)
    visits = [
        (*three, vehicle.cost_per_distance, vehicle.cost_per_time + vehicle.cost_per_driving_time)
        for row, route in decode(prepared, best, [])
        for vehicle in [instance.fleet[row]]
        for three in zip([vehicle.start, *route], route, [*route[1:], vehicle.end], strict=False)
    ]
    if visits:
        before, nodes, after, *rates = map(np.array, zip(*visits, strict=True))
        ends = (before, nodes), (nodes, after), (before, after)
        into, out_of, direct = (np.nan_to_num(instance.open_legs(*pair), posinf=0) for pair in ends)
        costs[nodes] = np.sum(np.array(rates) * (into + out_of - direct), axis=0).clip(0)
    return costs


def _in_time(engine: Engine, futures: Futures, end: float) -> Iterator[Instance]:
    instances = futures.instances()
    yield from islice(instances, LEAST_FUTURES)
    while not engine.clock.is_past(end) and (instance := next(instances, None)):
        yield instance


def _leaving_now(prepared: Prepared, best: Encoded, now: set[int], later: set[int], next_decision: float) -> list[int]:
    """Return the known orders on routes that cannot wait, up to their first reloads. One left out cannot wait either."""
    instance, routes = prepared.scaled.instance, decode(prepared, best, [])
    may_leave = (instance.stops.release < next_decision).tolist()
    waiting = {node for _, route in routes for node in route}
    for row, route in routes:
        vehicle = instance.fleet[row]
        trip = list(takewhile(instance.is_stop.item, route)) if vehicle.reloads else route
        if vehicle.under_way or (all(map(may_leave.__getitem__, trip)) and later.isdisjoint(trip)):
            if not vehicle.under_way and now.isdisjoint(trip):
                path = path_of(instance, vehicle, route, instance.route_legs([route], [vehicle])[0])
                latest = time_bounds(path, vehicle)[1][0] - path.times[0] - instance.loading_time(vehicle)
                if latest >= next_decision:
                    continue
            waiting.difference_update(trip)
    return [
        node
        for node in prepared.scaled.nodes[1 : prepared.problem.first_reload].tolist()
        if may_leave[node] and node not in waiting
    ]
