"""Chooses the routes that a short search works on, as in POPMUSIC (Taillard and Voß, 2002).

A few thousand steps cannot improve thousands of stops, and preparing them all would take the whole budget. So the search
gets the routes that must change, and then those that are nearest to what has changed, in place and in time.
"""

from collections.abc import Collection, Iterator, Sequence
from random import Random

import numpy as np

from agileopt.engine.budget import Budget
from agileopt.problems.vrp.live.remaining import Remaining
from agileopt.problems.vrp.model.journeys import VehicleId
from agileopt.problems.vrp.model.plan import Plan
from agileopt.problems.vrp.model.vehicle import Vehicle

LEAST_STOPS = 70
STOPS_PER_SECOND, STEPS_PER_STOP = 7000, 4  # of a time limit, and of a work budget
MOST_CENTRES = 4  # the stops that nearness is measured from
WAITING_WEIGHT = 0.2  # of the time between two windows, against the time to drive (Vidal et al., 2013)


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
    wishes = [(instance.needs(centre), instance.has_goods.item(centre)) for centre in centres]

    def is_suited(vehicle: Vehicle) -> bool:
        return any((vehicle.can_load or not has_goods) and vehicle.suits(*needs) for needs, has_goods in wishes)

    def candidates() -> Iterator[VehicleId]:
        unsuited = []
        for key in _by_nearness(plan, centres):
            if key not in chosen and (vehicle := remaining.vehicle(key)).number:
                if is_suited(vehicle):
                    yield key
                else:
                    unsuited.append(key)
        yield from unsuited

    for key in candidates():
        chosen.add(key)
        count += len(remaining.rest(key)) or 1
        if count >= size:
            break
    return sorted(chosen)


def _by_nearness(plan: Plan, centres: list[int]) -> Iterator[VehicleId]:
    """A vehicle is as near as the nearest stop that it has ahead. One that has none counts as being where it is."""
    instance, stops, column = plan.instance, plan.instance.stops, np.array(centres)[:, None]
    free = [(*key, max(route.vehicle.start, 0)) for key, route in plan.routes.items() if not route.rest]
    ahead = np.column_stack([plan.visitors.take(plan.stops_ahead, axis=0), plan.stops_ahead])
    rows, units, nodes = (np.vstack([ahead, free]) if free else ahead).T
    apart = np.maximum(stops.earliest[nodes] - stops.latest[column], stops.earliest[column] - stops.latest[nodes])
    nearness = instance.legs(column, nodes)[1] + WAITING_WEIGHT * np.maximum(apart, 0)
    numbers, vehicle_of = np.unique(units * len(instance.fleet) + rows, return_inverse=True)
    least = np.full(len(numbers), np.inf)
    np.minimum.at(least, vehicle_of, nearness.min(axis=0))
    units, rows = np.divmod(numbers[np.argsort(least, kind="stable")], len(instance.fleet))
    return zip(rows.tolist(), units.tolist(), strict=True)
