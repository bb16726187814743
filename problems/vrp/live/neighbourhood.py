"""Chooses the routes that a short search works on, as in POPMUSIC (Taillard and Voß, 2002).

A few thousand steps cannot improve thousands of stops, and preparing them all would take the whole budget. So the search
gets the routes that must change, and then those that are nearest to what has changed, in place and in time.
"""

from collections.abc import Collection, Sequence
from itertools import accumulate, chain
from random import Random

import numpy as np

from agileopt.engine.budget import Budget
from agileopt.problems.vrp.live.remaining import Remaining
from agileopt.problems.vrp.model.journeys import VehicleId

LEAST_STOPS = 100
STOPS_PER_SECOND, STEPS_PER_STOP = 10_000, 4  # of a time limit, and of a work budget
MOST_CENTRES = 4  # the stops that nearness is measured from
WAITING_WEIGHT = 0.2  # of the time between two windows, against the time to drive (Vidal et al., 2013)
UNSUITED = 1e30  # added to the nearness of a vehicle that cannot take a stop


def most_stops(budget: Budget) -> float:
    by_time = np.inf if budget.seconds is None else budget.seconds * STOPS_PER_SECOND
    by_work = np.inf if budget.steps is None or budget.runs is None else budget.runs * budget.steps / STEPS_PER_STOP
    return max(LEAST_STOPS, min(by_time, by_work))


def neighbourhood(
    remaining: Remaining, required: Collection[VehicleId], unplanned: Sequence[int], size: float, seed: int
) -> list[VehicleId]:
    """Return vehicles whose routes, along with the unplanned stops, have about `size` stops."""
    instance, rests, random = remaining.plan.instance, remaining.rests, Random(seed)
    vehicles = {key: vehicle for key in rests if key not in required and (vehicle := remaining.vehicle(key)).number}
    chosen, count = list(required), len(unplanned) + sum(len(rests[key]) for key in required)
    changed = list(unplanned) or [node for key in required for node in rests[key] if instance.is_stop.item(node)]
    if not vehicles:
        return chosen
    places = [rests[key] or (max(vehicle.start, 0),) for key, vehicle in vehicles.items()]
    centres = random.sample(changed, min(len(changed), MOST_CENTRES)) or [random.choice(random.choice(places))]
    nodes, firsts = (
        np.fromiter(chain.from_iterable(places), np.intp),
        list(accumulate(map(len, places[:-1]), initial=0)),
    )
    stops, column = instance.stops, np.array(centres)[:, None]
    apart = np.maximum(stops.earliest[nodes] - stops.latest[column], stops.earliest[column] - stops.latest[nodes])
    nearness = np.minimum.reduceat(
        instance.legs(column, nodes)[1] + WAITING_WEIGHT * np.maximum(apart, 0), firsts, axis=1
    )
    for own, centre in zip(nearness, centres, strict=True):
        needs, has_goods = instance.needs(centre), instance.has_goods[centre]
        if has_goods:
            own += [0 if vehicle.can_load else UNSUITED for vehicle in vehicles.values()]
        if needs != ("", frozenset(), None):
            own += [0 if vehicle.suits(*needs) else UNSUITED for vehicle in vehicles.values()]
    keys = list(vehicles)
    for index in np.argsort(nearness.min(axis=0), kind="stable").tolist():
        if count >= size:
            break
        chosen.append(keys[index])
        count += len(places[index])
    return sorted(chosen)
