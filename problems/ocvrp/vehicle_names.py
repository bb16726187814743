"""Names for the vans of an instance without a fleet. Fleet routing gives the same, so a van keeps its name all day."""

import numpy as np

from agileopt.problem import Solution
from agileopt.problems.ocvrp.check import fleet_part
from agileopt.problems.ocvrp.model import Instance
from agileopt.problems.vrp.model import instance as vrp
from agileopt.problems.vrp.model.fleet_routes import assign_vehicles, changes_between, read_routes, written_routes
from agileopt.problems.vrp.model.vehicle import Vehicle


def _minimal_routing(instance: Instance) -> vrp.Instance:
    """Return an instance of fleet routing with only names and a fleet, since a whole one is slow to build."""
    stops = vrp.Stops._make([np.zeros(instance.node_count)] * len(vrp.Stops._fields))
    stops = stops._replace(vehicles=np.full(instance.node_count, None))
    return vrp.Instance(stops, (Vehicle(),), names=instance.names, node_kinds=instance.node_kinds)


def plan_of(instance: Instance, solution: Solution) -> Solution:
    routing = _minimal_routing(instance)
    return written_routes(routing, *read_routes(routing, fleet_part(solution)))


def with_vans(instance: Instance, solution: Solution, plan: Solution | None) -> Solution:
    """A route takes the van that has begun it, or else the one that had most of its stops."""
    routing, routes = _minimal_routing(instance), solution["routes"]
    planned, announced = read_routes(routing, plan) if plan else ({}, None)
    firsts = {route[0] for route in instance.served}
    earlier = {van: tuple(node for node in route if node in firsts) or route for van, route in planned.items()}
    identifying_stops = [route[:1] if route and route[0] in firsts else route for route in routes]
    vans = assign_vehicles(routing, identifying_stops, [0] * len(routes), earlier, ())
    by_van = dict(zip(vans, map(tuple, routes), strict=True))
    changes = changes_between(routing, planned if announced is None else announced, by_van) if plan else {}
    return {**solution, "vehicle_names": written_routes(routing, by_van)["vehicle_names"], "changes": changes}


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
