"""Plans in which every stop has the chance `on_time`: search on an estimate, simulate, and tighten where the two disagree."""

import math
from collections.abc import Callable, Collection, Iterator, Mapping
from typing import Any, NamedTuple, TypeVar

from agileopt.problem import Engine
from agileopt.problems.routing.lognormal import normal_quantile
from agileopt.problems.vrp.model.journeys import VehicleId
from agileopt.problems.vrp.model.plan import Plan
from agileopt.problems.vrp.model.route import MOST_NAMED, Route
from agileopt.problems.vrp.search.chances import FOR_CHOOSING, FOR_REPORTING, chances_of, standard_error
from agileopt.problems.vrp.search.prepare import Tightened

FIRST_SHARE, LATER_SHARE = 0.95, 0.4  # of the time left, for a search
MOST_SEARCHES = 8
SAFE_ERRORS, DOUBTFUL_ERRORS = 1.5, -1.0  # standard errors above the chance: enough to accept a plan, and the least
LEAST_TIGHTENING = 0.25  # in standard deviations of a stop's start
USUAL_CHANCE = 0.9  # without `on_time`, a stop with less is at risk
Outcome = TypeVar("Outcome")


class Shortfall(NamedTuple):
    node: int
    chance: float
    start: float  # as planned
    deviation: float  # a bound on that of its start


def punctual(
    engine: Engine,
    earlier: Plan,
    share: float,
    search: Callable[[float, Mapping[int, Tightened], Outcome | None], tuple[Plan, Outcome]],
) -> Outcome:
    """Return the outcome for the best plan. `search` takes a share of the time, what to tighten, and its last outcome."""
    instance = earlier.instance
    if not (instance.on_time and instance.travel_spread):
        return search(share, {}, None)[1]
    error, deadlines, tried = standard_error(instance.on_time), instance.deadlines, list[tuple[Any, Outcome]]()
    safe, end = min(1.0, instance.on_time + SAFE_ERRORS * error), engine.seconds + share * engine.seconds_left
    under_way = [route for route in earlier.routes.values() if route.vehicle.under_way]
    # A vehicle has to deliver what it has on board, at any risk.
    lost = {one.node for one in _shortfalls(engine, earlier, under_way, safe)}.intersection(_aboard(under_way))
    tightened = dict.fromkeys(lost, Tightened(math.inf, math.inf))
    while True:
        left = share if math.isinf(end) else max(0.0, end - engine.seconds) / max(engine.seconds_left, 1e-9)
        plan, outcome = search(
            left * (LATER_SHARE if tried else FIRST_SHARE), tightened, tried[-1][1] if tried else None
        )
        changed = [route for key, route in plan.routes.items() if tried or route is not earlier.routes.get(key)]
        short = [one for one in _shortfalls(engine, plan, changed, safe) if one.node not in lost]
        doubtful = sum(one.chance < instance.on_time + DOUBTFUL_ERRORS * error for one in short)
        missing = sum(math.isinf(instance.stops.penalty[node]) for node in plan.unplanned)
        tried.append(((missing + doubtful, len(short), len(tried)), outcome))
        if not short or len(tried) == MOST_SEARCHES:
            return min(tried, key=lambda one: one[0])[1]
        for node, chance, start, deviation in short:
            lacking = normal_quantile(min(safe + error, 0.9999)) - normal_quantile(min(max(chance, 0.01), 0.9999))
            time, before = (
                max(LEAST_TIGHTENING, lacking) * deviation,
                tightened.get(node, Tightened(deadlines[node], math.inf)),
            )
            tightened[node] = Tightened(before.deadline - time, min(before.latest, start - time))


def _aboard(routes: Collection[Route]) -> set[int]:
    return {node for route in routes if route.vehicle.under_way for node in route.vehicle.under_way.aboard}


def _shortfalls(engine: Engine, plan: Plan, routes: list[Route], wanted: float) -> Iterator[Shortfall]:
    instance = plan.instance
    for route, chances in zip(routes, chances_of(engine, instance, routes, FOR_CHOOSING), strict=True):
        variance, table = 0.0, route.table
        for node, chance, start, driving, wait in zip(
            route.rest, chances[route.figures.fixed :], table.starts, table.driving, table.waits, strict=False
        ):
            variance += (driving * (instance.travel_spread or 0.0)) ** 2
            if chance < wanted and instance.is_stop[node]:
                yield Shortfall(node, chance, start, math.sqrt(variance))
            variance = 0.0 if wait * wait > 4 * variance else variance


def keeps_chances(engine: Engine, plan: Plan, vehicles: Collection[VehicleId]) -> list[bool]:
    """Tell for each vehicle whether all of its stops have the chance that the instance asks for."""
    wanted = plan.instance.on_time
    if not wanted:
        return [True] * len(vehicles)
    chances = chances_of(engine, plan.instance, [plan.routes[key] for key in vehicles], FOR_CHOOSING)
    return [min(own, default=1.0) >= min(1.0, wanted + SAFE_ERRORS * standard_error(wanted)) for own in chances]


def reported_chances(engine: Engine, plan: Plan) -> tuple[dict[str, Any], tuple[str, ...]]:
    """Return the solution's keys on chances, and a warning if `on_time` is missed by more than the sampling error."""
    instance, routes = plan.instance, list(plan.routes.values())
    if instance.travel_spread is None:
        return {}, ()
    chances, wanted = chances_of(engine, instance, routes, FOR_REPORTING), instance.on_time
    least = wanted - 3 * standard_error(wanted) if wanted else USUAL_CHANCE
    risky = [
        (node, chance)
        for route, own in zip(routes, chances, strict=True)
        for node, chance in zip(route.rest, own[route.figures.fixed :], strict=True)
        if chance < least and instance.is_stop[node]
    ]
    keys = {"on_time": chances, "at_risk": list(dict.fromkeys(instance.numbers([node for node, _ in risky])))}
    if not (wanted and risky):
        return keys, ()
    named = [f"{instance.name(node)} ({chance:.0%})" for node, chance in risky[:MOST_NAMED]]
    named += [f"and {len(risky) - MOST_NAMED} more"] if risky[MOST_NAMED:] else []
    return keys, (f"The chance to be on time is below {wanted:g} at {', '.join(named)}.",)
