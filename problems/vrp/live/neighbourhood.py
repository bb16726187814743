"""Chooses the routes that a short search works on, as in POPMUSIC (Taillard and Voß, 2002).

A few thousand steps cannot improve thousands of stops, and preparing them all would take the whole budget. So the search
gets the routes that must change, and then those that are nearest to what has changed, in place and in time.
"""

from collections.abc import Collection, Iterator, Sequence
from random import Random

import numpy as np
from numpy.typing import NDArray

from agileopt.engine.budget import Budget
from agileopt.problems.vrp.live.remaining import Remaining
from agileopt.problems.vrp.model.journeys import VehicleId

LEAST_STOPS = 100
STOPS_PER_SECOND, STEPS_PER_STOP = 10_000, 4  # of a time limit, and of a work budget
MOST_CENTRES = 4  # the stops that nearness is measured from
WAITING_WEIGHT = 0.2  # of the time between two windows, against the time to drive (Vidal et al., 2013)
FIRST_SORTED = 128  # of the stops, by nearness


def most_stops(budget: Budget) -> float:
    by_time = np.inf if budget.seconds is None else budget.seconds * STOPS_PER_SECOND
    by_work = np.inf if budget.steps is None or budget.runs is None else budget.runs * budget.steps / STEPS_PER_STOP
    return max(LEAST_STOPS, min(by_time, by_work))


def neighbourhood(
    remaining: Remaining, required: Collection[VehicleId], unplanned: Sequence[int], size: float, seed: int
) -> list[VehicleId]:
    """Return vehicles whose routes, along with the unplanned stops, have about `size` stops."""
    plan, instance, random = remaining.plan, remaining.plan.instance, Random(seed)
    chosen, count = set(required), len(unplanned) + sum(len(remaining.rest(key)) for key in required)
    changed = list(unplanned) or [
        node for key in required for node in remaining.rest(key) if instance.is_stop.item(node)
    ]
    if count >= size or not len(plan.stops_ahead):
        return sorted(chosen)
    centres = random.sample(changed, min(len(changed), MOST_CENTRES)) or [int(random.choice(plan.stops_ahead))]
    # A vehicle that has no stop left counts as being where it is.
    free = [key for key, route in plan.routes.items() if not route.rest and route.vehicle.number]
    nodes = np.append(plan.stops_ahead, np.array([max(plan.routes[key].vehicle.start, 0) for key in free], np.intp))
    stops, column = instance.stops, np.array(centres)[:, None]
    apart = np.maximum(stops.earliest[nodes] - stops.latest[column], stops.earliest[column] - stops.latest[nodes])
    nearness = instance.legs(column, nodes)[1] + WAITING_WEIGHT * np.maximum(apart, 0)
    wishes, seen = [(instance.needs(centre), instance.has_goods[centre]) for centre in centres], set()
    unsuited: list[VehicleId] = []
    for flat in _rising(nearness.ravel()):
        centre, index = divmod(flat, len(nodes))
        key = tuple(plan.visitors[nodes[index]].tolist()) if index < len(plan.stops_ahead) else free[index - len(nodes)]
        if key in chosen or (key, centre) in seen or not (vehicle := remaining.vehicle(key)).number:
            continue
        seen.add((key, centre))
        needs, has_goods = wishes[centre]
        if vehicle.suits(*needs) and (vehicle.can_load or not has_goods):
            chosen.add(key)
            count += len(remaining.rest(key)) or 1
            if count >= size:
                break
        else:
            unsuited.append(key)
    for key in unsuited:
        if count < size and key not in chosen:
            chosen.add(key)
            count += len(remaining.rest(key)) or 1
    return sorted(chosen)


def _rising(values: NDArray[np.float64]) -> Iterator[int]:
    """Yield the positions of the values from the least on. Mostly only the first few are asked for, and sorted."""
    is_early = values <= np.partition(values, first := min(FIRST_SORTED, len(values) - 1))[first]
    for part in np.flatnonzero(is_early), np.flatnonzero(~is_early):
        yield from part[np.argsort(values[part], kind="stable")].tolist()
