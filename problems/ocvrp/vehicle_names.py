"""Names for the vans of an instance without a fleet. Fleet routing gives the same, so a van keeps its name all day."""

import numpy as np

from agileopt.problem import Solution
from agileopt.problems.ocvrp.check import fleet_part
from agileopt.problems.ocvrp.model import Instance
from agileopt.problems.vrp.model import instance as vrp
from agileopt.problems.vrp.model import plan as plans


def _minimal_routing(instance: Instance) -> vrp.Instance:
    """Return an instance of fleet routing with only names and a fleet, since a whole one is slow to build."""
    count = instance.node_count
    stops = vrp.Stops._make([np.zeros(count)] * len(vrp.Stops._fields))
    return vrp.Instance(stops, (vrp.Vehicle(),), names=tuple(map(instance.name, range(count))))


def plan_of(instance: Instance, solution: Solution) -> Solution:
    own = fleet_part(solution)
    return plans.plan_of(_minimal_routing(instance), own if instance.names else {**own, "route_names": None})


def with_vans(instance: Instance, solution: Solution, plan: Solution | None) -> Solution:
    """A route takes the van that has begun it, or else the one that had most of its stops."""
    routing, routes = _minimal_routing(instance), solution["routes"]
    firsts = {route[0] for route in instance.served}
    earlier = {
        van: [node for node in route if node in firsts] or route
        for van, route in plans.routes_of(routing, plan).items()
    }
    identifying_stops = [route[:1] if route and route[0] in firsts else route for route in routes]
    vans = plans.assign_vehicles(routing, identifying_stops, [0] * len(routes), earlier)
    named = {**solution, "vehicle_names": plans.as_plan(routing, dict(zip(vans, routes, strict=True)))["vehicle_names"]}
    changes = plans.changes_between(routing, plans.announced_of(routing, plan), named) if plan else {}
    return {**named, "changes": changes}


def moved_bulk(instance: Instance, solution: Solution, plan: Solution | None) -> tuple[str, ...]:
    """Warn where this search, which knows only the served stops, moves bulk to or from a van that has left."""
    if not (plan and instance.served):
        return ()
    firsts = {route[0] for route in instance.served}

    def carriers(routes: list[list[int]]) -> dict[int, int]:
        return {node: route[0] for route in routes if route and route[0] in firsts for node in route}

    before, after = carriers(plan["routes"]), carriers(solution["routes"])
    stores = (np.flatnonzero(instance.demands) + 1).tolist()
    moved = ", ".join(instance.name(store) for store in stores if before.get(store) != after.get(store))
    return (f"The plan moves the bulk for {moved} to or from a van that has left.",) if moved else ()
