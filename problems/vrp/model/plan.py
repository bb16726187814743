"""A plan: each vehicle's timed route. A session keeps it from event to event, and times again only what they touch."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np
from msgspec import structs
from numpy.typing import NDArray

from agileopt.base import instance as api
from agileopt.base.collector import collector_paused
from agileopt.base.instance import Solution
from agileopt.files.sources.documents import solution_form
from agileopt.problems.vrp.model.fleet_routes import (
    Announced,
    Routes,
    SolutionForm,
    changes_between,
    identify,
    read_routes,
    split_like,
    written_routes,
)
from agileopt.problems.vrp.model.history import goods_of_trip
from agileopt.problems.vrp.model.instance import WITH_TOLERANCE, Instance
from agileopt.problems.vrp.model.journeys import VehicleId
from agileopt.problems.vrp.model.parts import splits_form
from agileopt.problems.vrp.model.revisions import touched_nodes
from agileopt.problems.vrp.model.route import Figures, Route, live_warnings, timed_routes
from agileopt.problems.vrp.model.under_way import aboard_of, locked_stops
from agileopt.problems.vrp.model.vehicle_names import vehicle_names

NO_ROOM, NOT_WORTH_IT = "no room was found", "it is optional, and no place was found where it pays"
UNPLANNED, REACHED = -1, -2
BY_ENTRY = ("arrivals", "starts", "waits", "slack", "lateness", "pauses")  # the figures that are lists


@dataclass(frozen=True, eq=False)
class Plan(api.Plan):
    instance: Instance
    routes: dict[VehicleId, Route]  # of each vehicle that has left or has a stop
    nodes: Routes  # of the same
    visitors: NDArray[
        np.int64
    ]  # by stop: the vehicle that is still to visit it, as two columns; or UNPLANNED or REACHED
    announced: Announced | None = None  # if updates have come since the routes were solved
    may_have_open_cargo: bool = False  # see `with_known_cargo`
    held: Mapping[VehicleId, float] = field(
        default_factory=dict
    )  # the vehicles that wait for a decision, and until when

    @cached_property
    def unplanned(self) -> list[int]:
        """The stops that are on no route, unless another of their group is."""
        is_left_out = (self.visitors[:, 0] == UNPLANNED) & self.instance.is_stop
        for members in self.instance.groups.values():
            is_left_out[members] = is_left_out[members].all()
        return np.flatnonzero(is_left_out).tolist()

    @cached_property
    def stops_ahead(self) -> NDArray[np.intp]:
        """The stops on routes that no vehicle has reached or is heading for."""
        return np.flatnonzero((self.visitors[:, 0] >= 0) & self.instance.is_stop)

    @property
    def last_announced(self) -> Announced:
        return self.nodes if self.announced is None else self.announced

    def revised(self, instance: Instance, routes: Routes, announced: Announced | None) -> "Plan":
        """Return the plan on a later instance. `routes` has one for each of this plan's vehicles, and perhaps more."""
        touched, now, journeys = touched_nodes(self.instance, instance), instance.now or 0, instance.journey_of
        base = _empty_plan(instance, self.held) if touched is None else self
        stale = {
            key: nodes
            for key, nodes in routes.items()
            if (route := base.routes.get(key)) is None
            or route.holds_until < now
            or route.journey is not journeys.get(key)
            or (route.nodes is not nodes and route.nodes != nodes)
            or (touched and touched.intersection(nodes + route.undelivered))
        }
        stale |= {
            key: () for key in sorted(journeys.keys() - routes.keys()) if journeys[key].visits or journeys[key].locked
        }
        return base._retimed(instance, stale, announced)

    def solved(self, routes: Routes) -> "Plan":
        """Return the plan with some routes replaced, and all in the order of the fleet."""
        plan = self._retimed(
            self.instance, {key: own for key, own in routes.items() if own != self.nodes.get(key)}, None
        )
        if (order := sorted(plan.routes)) == list(plan.routes):
            return plan
        return replace(
            plan, routes={key: plan.routes[key] for key in order}, nodes={key: plan.nodes[key] for key in order}
        )

    def holding(self, held: Mapping[VehicleId, float]) -> "Plan":
        """Return the plan in which these vehicles wait, and no others."""
        stale = {key: nodes for key, nodes in self.nodes.items() if held.get(key) != self.held.get(key)}
        return replace(self, held=held)._retimed(self.instance, stale, self.announced)

    def _retimed(self, instance: Instance, stale: Routes, announced: Announced | None) -> "Plan":
        timed = timed_routes(instance, stale, self.held)
        routes, nodes = self.routes | timed, self.nodes | {key: route.nodes for key, route in timed.items()}
        for key in [key for key, route in timed.items() if not (route.nodes or route.vehicle.under_way)]:
            del routes[key], nodes[key]
        visitors = np.full((instance.node_count, 2), UNPLANNED)
        visitors[: len(self.visitors)] = self.visitors
        if timed:
            visitors[[node for key in timed for node in self.nodes.get(key, ())]] = UNPLANNED
            visitors[[node for route in timed.values() for node in route.nodes]] = REACHED
            vehicles = np.repeat(list(timed), [len(route.rest) for route in timed.values()], axis=0)
            visitors[[node for route in timed.values() for node in route.rest]] = vehicles
        is_open = self.may_have_open_cargo or any(map(_has_open_cargo, timed.values()))
        held = {key: time for key, time in self.held.items() if key in routes and not routes[key].vehicle.under_way}
        return Plan(instance, routes, nodes, visitors, announced, is_open, held)

    def with_known_cargo(self) -> "Plan":
        """A vehicle of which only the served stops are known left with the goods for its planned route."""
        if not self.may_have_open_cargo:
            return self
        instance, journeys = self.instance, dict(self.instance.journey_of)
        for key, route in self.routes.items():
            if _has_open_cargo(route):
                first, *others = journeys[key].visits
                first = structs.replace(first, loaded=goods_of_trip(instance, route.rest))
                journeys[key] = structs.replace(journeys[key], visits=(first, *others))
        known = replace(instance, journeys=tuple(journeys.values()))
        return replace(self, may_have_open_cargo=False).revised(known, self.nodes, self.announced)

    def to_dict(self) -> Solution:
        routes = {vehicle: nodes for vehicle, nodes in self.nodes.items() if nodes or self.announced is None}
        return written_routes(self.instance, routes, self.announced) | self._held_form(routes)

    def _held_form(self, routes: Routes) -> Solution:
        return {"held_until": list(map(self.held.get, routes))} if self.held else {}

    @collector_paused()
    def solution(self, reasons: Mapping[int, str], earlier: Announced | None = None) -> Solution:
        """Return the JSON form with all figures. `reasons` are for skipped stops, and changes count from `earlier`."""
        instance, names, skipped = self.instance, vehicle_names(self.instance.fleet), self.unplanned
        if instance.parts and skipped:
            wholes = instance.wholes(skipped).tolist()
            reasons = {whole: reasons[node] for node, whole in zip(skipped, wholes, strict=True) if node in reasons}
            skipped = sorted(set(wholes))
        columns = list(zip(*[route.figures for route in self.routes.values()], strict=True)) or [()] * len(
            Figures._fields
        )
        figures: dict[str, Any] = {
            key: list(map(list.copy, column) if key in BY_ENTRY else column)
            for key, column in zip(Figures._fields, columns, strict=True)
        }
        routes, stops = self.nodes.values(), instance.stops
        entries = list(chain.from_iterable(routes))
        may_not_pay = np.isfinite(stops.penalty[skipped])
        if instance.has_rewards:
            may_not_pay &= stops.reward[skipped] + stops.penalty[skipped] == 0
        solution = {
            "routes": split_like(routes, instance.numbers(np.array(entries)) if instance.hidden else entries),
            "ids": split_like(routes, instance.ids.labels(instance.wholes(entries) if entries else [])),
            "skipped": instance.numbers(skipped),
            "skipped_ids": instance.ids.labels(skipped),
            "reasons": [
                reasons.get(node) or (NOT_WORTH_IT if is_optional else NO_ROOM)
                for node, is_optional in zip(skipped, may_not_pay.tolist(), strict=True)
            ],
            "vehicles": [row for row, _ in self.routes],
            "vehicle_names": list(map(names.__getitem__, self.routes)),
            "distance": math.fsum(figures["distances"]),
            **figures,
            **self._held_form(self.nodes),
            "changes": changes_between(instance, earlier, self.nodes) if earlier is not None else {},
        }
        if instance.parts:
            solution["splits"] = splits_form(instance, routes)
        if known := instance.names:
            labels = list(map(known.__getitem__, entries))
            solution["route_names"] = split_like(routes, labels if all(labels) else list(map(instance.name, entries)))
            solution["skipped_names"] = list(map(instance.name, skipped))
        return solution

    def warnings(self) -> tuple[str, ...]:
        """Return what a feasible solution's reader should know: long days, lateness, and rules that facts have broken."""
        names = vehicle_names(self.instance.fleet)
        live = [
            f"{names[vehicle]} {warning}."
            for vehicle, route in self.routes.items()
            if route.has_warnings and route.journey
            for warning in live_warnings(
                self.instance, route.journey, route.nodes, route.figures, route.table.break_starts
            )
        ]
        return *self._long_days(), *self._long_loadings(), *live

    def _long_loadings(self) -> Iterator[str]:
        """Neither limit on a day counts its first loading."""
        instance, over = self.instance, []
        for number, route in enumerate(
            self.routes.values() if instance.stops.service[list(instance.depots)].any() else (), 1
        ):
            vehicle, day, loading = route.vehicle, route.figures, instance.loading_time(route.vehicle)
            limits = (day.durations, vehicle.max_duration), (day.shifts, vehicle.max_shift)
            over += [
                (number, length + loading, limit)
                for length, limit in limits
                if length <= limit * WITH_TOLERANCE < length + loading
            ][:1]
        for number, length, limit in over[:1]:
            more = f", and so do {len(over) - 1} more" if over[1:] else ""
            yield f"Route {number} lasts {length:.6g} with its first loading, which its limit of {limit:.6g} does not count{more}."

    def _long_days(self) -> Iterator[str]:
        """`max_duration` does not count waiting."""
        long_days, fleet = [], self.instance.fleet
        for number, ((row, _), route) in enumerate(
            self.routes.items() if min(one.max_duration for one in fleet) < math.inf else (), 1
        ):
            day, limit = route.figures, fleet[row].max_duration
            if day.durations <= limit * WITH_TOLERANCE < (length := day.durations + sum(day.waits)):
                long_days.append((length - limit, number, day.shifts, limit))
        if long_days:
            _, number, shift, limit = max(long_days, key=lambda day: day[0])
            unit, others = " minutes" if self.instance.by_clock else "", len(long_days) - 1
            more = f"; {others} more {'routes run' if others > 1 else 'route runs'} over too" if others else ""
            yield (
                f"Route {number} lasts {shift:.6g}{unit} from leaving to return, past its max_duration of {limit:.6g}, "
                f"which does not count waiting{more}. Set max_shift to limit the whole day."
            )


def _has_open_cargo(route: Route) -> bool:
    return bool(route.journey and route.journey.visits and route.journey.visits[0].loaded is None)


def _empty_plan(instance: Instance, held: Mapping[VehicleId, float]) -> Plan:
    return Plan(instance, {}, {}, np.empty((0, 2), np.int64), held=held)


def planned(
    instance: Instance, routes: Routes, announced: Announced | None = None, held: Mapping[VehicleId, float] = {}
) -> Plan:
    return _empty_plan(instance, held).revised(instance, routes, announced)


def plan_of(instance: Instance, solution: Any) -> Plan:
    """Return a plan, a solution or None as a plan for this instance. A stop that is bound to a vehicle is on no other."""
    if isinstance(plan := solution, Plan):
        return plan if plan.instance is instance else plan.revised(instance, plan.nodes, plan.announced)
    routes, announced = read_routes(instance, solution) if solution else ({}, None)
    bound = {
        node: journey.vehicle
        for journey in instance.journeys
        for node in (*locked_stops(instance, journey), *aboard_of(instance, journey), *journey.route)
        if instance.is_stop[node]
    }
    own = {key: tuple(node for node in route if bound.get(node, key) == key) for key, route in routes.items() if bound}
    times = zip(
        routes,
        solution_form(solution, SolutionForm).held_until if routes and "held_until" in solution else (),
        strict=False,
    )
    return planned(instance, own or routes, announced, {key: time for key, time in times if time is not None})


def plan_of_rows(instance: Instance, routes: Sequence[Sequence[int]], rows: Sequence[int]) -> Plan:
    """Return whole routes, given with their rows of the fleet, as they are."""
    return planned(instance, dict(zip(identify(instance, routes, rows, None), map(tuple, routes), strict=True)))
