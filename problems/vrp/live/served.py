"""Takes in what drivers report. A fact replaces what was assumed, and is never refused for breaking a rule."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import takewhile
from typing import NamedTuple

from msgspec import structs

from agileopt.model.changes import ORIGIN, Rows, refusal
from agileopt.problems.vrp.check.route_rules import untimed_faults
from agileopt.problems.vrp.formats.forms import minutes
from agileopt.problems.vrp.live.clock import drive_on
from agileopt.problems.vrp.live.day import Day
from agileopt.problems.vrp.live.forms import ClockChange, Report, Served
from agileopt.problems.vrp.live.stops import server_of, stop_heading_for
from agileopt.problems.vrp.model.fleet_routes import assign_vehicles
from agileopt.problems.vrp.model.history import cut_back, departed, departure_for, goods_of_trip, has_begun, reported
from agileopt.problems.vrp.model.journeys import Journey, VehicleId, Visit
from agileopt.problems.vrp.model.route import timed_routes

INSTANT = 1e-6  # a share of the time since a vehicle left, in which it sets out for its next stop but gets no further


class Fact(NamedTuple):
    node: int
    start: float | None
    leaving: float | None
    vehicle: VehicleId | None


def take_reports(day: Day, change: ClockChange, nodes: Rows) -> None:
    """A list is all that its vehicle has served. Single stops count in the plan's order."""
    histories, singles = list[tuple[VehicleId | None, list[Fact]]](), list[Fact]()
    if isinstance(change.served, dict):
        for name, reports in change.served.items():
            histories.append((day.vehicle(name, "served"), [_fact(day, report, nodes) for report in reports]))
    else:
        lists = [
            [_fact(day, one, nodes) for one in entry] for entry in change.served if isinstance(entry, list) and entry
        ]
        histories = [(None, facts) for facts in lists]
        singles = [_fact(day, entry, nodes) for entry in change.served if not isinstance(entry, list)]
    if day.instance.parts:
        histories = [(vehicle, _of_parts(day, facts, vehicle, ())) for vehicle, facts in histories]
        known = [visit.node for journey in day.journeys.values() for visit in journey.visits if visit.is_reported]
        singles = _of_parts(day, singles, None, [node for node in known if node is not None])
    listed = [fact.node for _, facts in histories for fact in facts if day.instance.is_stop[fact.node]]
    if len(set(listed)) < len(listed):
        raise refusal("served", f"{day.instance.name(max(listed, key=listed.count))} is listed twice")
    complete, continuing, assumed = set(), set(), dict(day.journeys)
    for vehicle, facts in histories:
        complete.add(vehicle := vehicle or _vehicle_of(day, facts, is_whole=True))
        _take_history(day, vehicle, facts)
    stops = {fact.node for fact in singles}
    order = {node: at for route in day.routes.values() if not stops.isdisjoint(route) for at, node in enumerate(route)}
    for fact in sorted(singles, key=lambda fact: (fact.start or fact.leaving or 0, order.get(fact.node, math.inf))):
        if not day.instance.is_stop[fact.node]:
            raise refusal("served", f"node {fact.node} is no stop, but a depot")
        continuing.add(vehicle := _vehicle_of(day, [fact], is_whole=False))
        _take_single(day, vehicle, fact)
    for vehicle in complete | continuing:
        _note_faults(day, vehicle)
    if (now := day.instance.now) is not None:
        confirmed = {
            key
            for key, journey in assumed.items()
            if key in complete | continuing and _ends_alike(journey, day.journey(key))
        }
        drive_on(day, continuing - complete - confirmed, now)
        for vehicle in complete - confirmed:
            _head_for_next(day, vehicle, now)


def _ends_alike(one: Journey, other: Journey) -> bool:
    ends = [[(visit.position, visit.leaving) for visit in journey.visits[-1:]] for journey in (one, other)]
    return ends[0] == ends[1]


def _fact(day: Day, report: Report, nodes: Rows) -> Fact:
    report = report if isinstance(report, Served) else Served(stop=report)
    node = nodes.find(report.stop, "served")
    if not (day.instance.is_stop[node] or any(node in vehicle.reloads for vehicle in day.instance.fleet)):
        raise refusal("served", f"node {node} is no stop, but a depot")
    start, leaving = (
        None if time is None else minutes(time, 0, f"{ORIGIN}, served") for time in (report.time, report.left)
    )
    return Fact(node, start, leaving, None if report.vehicle is None else day.vehicle(report.vehicle, "served"))


def _of_parts(day: Day, facts: list[Fact], vehicle: VehicleId | None, gone: Sequence[int]) -> list[Fact]:
    """Let each report on a split stop name one of its parts."""
    found: list[Fact] = []
    for fact in facts:
        taken = {*gone, *(one.node for one in found)}
        found.append(fact._replace(node=day.with_parts([fact.node], fact.vehicle or vehicle, taken, "served")[0]))
    return found


def _vehicle_of(day: Day, facts: Sequence[Fact], is_whole: bool) -> VehicleId:
    """Go by a name, by who has reported the first stop, or by who was to serve most of them."""
    instance, stops = day.instance, [fact.node for fact in facts if day.instance.is_stop[fact.node]]
    if named := next((fact.vehicle for fact in facts if fact.vehicle), None):
        return named
    wanted, shares = set(stops), {}
    planned = [key for key, route in day.routes.items() if not wanted.isdisjoint(route)]
    involved = [
        one for one in day.journeys.values() if not (wanted.isdisjoint(one.route) and wanted.isdisjoint(one.loaded))
    ]
    for journey in involved:
        if any(visit.is_reported and [visit.node] == stops[:1] for visit in journey.visits):
            return journey.vehicle
    for vehicle in (*planned, *(journey.vehicle for journey in involved)):
        journey = day.journey(vehicle)
        known = [visit.node for visit in journey.visits if visit.is_reported]
        own = {*journey.route, *journey.loaded, *day.routes.get(vehicle, ())}
        if not (is_whole and known and set(known).isdisjoint(stops)):
            shares[vehicle] = len(own.intersection(stops)), bool(stops) and stops[0] in own
    if shares and max(shares.values())[0]:
        return max(shares, key=shares.__getitem__)
    first = instance.name(facts[0].node)
    if not is_whole:
        raise refusal(
            "served", f"{first} is on no route of the last plan; name its vehicle, or list all that it has served"
        )
    if len(instance.fleet) > 1:
        raise refusal("served", f"{first} is on no route of the last plan, so its vehicle is not known; name it")
    (vehicle,), count = (
        assign_vehicles(instance, [stops], [0], {}, day.journeys),
        instance.vehicles or instance.fleet[0].number,
    )
    unplanned = (0, max((unit + 1 for _, unit in (*day.routes, *day.journeys)), default=0))
    if count is not None and vehicle[1] >= count:
        raise refusal("served", f"{vehicle[1] + 1} routes have begun, more than there are vehicles for")
    return unplanned if count is None or unplanned[1] < count else vehicle


def _take_history(day: Day, vehicle: VehicleId, facts: list[Fact]) -> None:
    """A list that only repeats the beginning of what was reported takes nothing back."""
    visits, is_stop, kept, matched = day.journey(vehicle).visits, day.instance.is_stop, 1, 0
    for index, visit in enumerate(visits):
        if visit.node is None or (
            matched < len(facts) and visit.node != facts[matched].node and not is_stop[visit.node]
        ):
            continue
        if matched < len(facts):
            if visit.node != facts[matched].node or _corrects(facts[matched], visit.start, visit.leaving):
                break
            matched += 1
        elif not visit.is_reported:
            break
        kept = index + 1
    if visits:
        now = day.instance.now
        confirmed = [structs.replace(visit, is_reported=visit.node is not None) for visit in visits[:kept]]
        while now is not None and len(confirmed) > 1 and confirmed[-1].start > now and matched:
            matched -= confirmed.pop().node == facts[matched - 1].node  # it was reached sooner than planned
        if matched == len(facts):  # what the list does not deny stands: positions, reloads, the stop ahead
            confirmed += takewhile(lambda one: not _is_served(day, one), visits[len(confirmed) :])
        day.put(structs.replace(cut_back(day.journey(vehicle), len(confirmed), now), visits=tuple(confirmed)))
    for fact in facts[matched:]:
        _append(day, vehicle, fact)


def _is_served(day: Day, visit: Visit) -> bool:
    return visit.node is not None and bool(day.instance.is_stop[visit.node]) and has_begun(visit, day.instance.now)


def _corrects(fact: Fact, start: float, leaving: float) -> bool:
    return fact.start not in (None, start) or fact.leaving not in (None, leaving)


def _take_single(day: Day, vehicle: VehicleId, fact: Fact) -> None:
    journey, now, later = day.journey(vehicle), day.instance.now, list[Fact]()
    index = next((index for index, visit in enumerate(journey.visits) if visit.node == fact.node), None)
    if index is not None:
        visit = journey.visits[index]
        if not _corrects(fact, visit.start, visit.leaving) and (now is None or visit.start <= now):
            visits = *journey.visits[:index], structs.replace(visit, is_reported=True), *journey.visits[index + 1 :]
            day.put(structs.replace(journey, visits=visits))
            return
        calls = (one for one in journey.visits[index + 1 :] if one.is_reported)
        later = [Fact(one.node, one.start, one.leaving, None) for one in calls if one.node is not None]
        day.put(cut_back(journey, index, now))
    elif journey.visits:
        day.put(without_heading(journey, now if fact.start is None else fact.start))
    for one in (fact, *later):
        _append(day, vehicle, one)


def without_heading(journey: Journey, time: float | None) -> Journey:
    """Drop the visits that are only assumed, and have not begun by this time."""
    length = len(journey.visits)
    while (
        time is not None and length > 1 and not (last := journey.visits[length - 1]).is_reported and last.start > time
    ):
        length -= 1
    return cut_back(journey, length, time)


def _append(day: Day, vehicle: VehicleId, fact: Fact) -> None:
    instance, rest = day.instance, day.rest(vehicle)
    if not day.journey(vehicle).visits:
        _depart(day, vehicle, fact.node, rest)
    if instance.is_stop[fact.node]:
        _take_from_others(day, vehicle, fact.node)
        before = rest[: rest.index(fact.node)] if fact.node in rest else []
        is_aboard = fact.node in day.journey(vehicle).loaded or not instance.has_goods[fact.node]
        if not is_aboard and (reloads := [node for node in before if not instance.is_stop[node]]):
            _append(day, vehicle, Fact(reloads[-1], None, None, None))
        elif not is_aboard and day.journey(vehicle).visits[0].loaded is not None:
            day.add_faults(vehicle, [f"served {instance.name(fact.node)}, whose goods it was not known to have"])
    journey = reported(instance, day.journey(vehicle), fact.node, fact.start, fact.leaving)
    if not instance.is_stop[fact.node]:
        next_trip = rest[rest.index(fact.node) + 1 :] if fact.node in rest else []
        reload = structs.replace(journey.visits[-1], loaded=goods_of_trip(instance, next_trip))
        journey = structs.replace(journey, visits=(*journey.visits[:-1], reload), surplus=())
    day.put(journey)


def _depart(day: Day, vehicle: VehicleId, first: int, rest: list[int]) -> None:
    instance, journey = day.instance, day.journey(vehicle)
    if rest[:1] == [first] and not journey.is_out_of_service:
        time = timed_routes(instance, {vehicle: rest})[vehicle].table.departure
    else:
        time = departure_for(instance, journey, [first, *rest])
    day.put(departed(instance, journey, time, goods_of_trip(instance, rest) if rest else None))


def _take_from_others(day: Day, vehicle: VehicleId, stop: int) -> None:
    """Another vehicle that was taken to have served it has only passed by."""
    for other in [one for one in day.journeys.values() if stop in one.route and one.vehicle != vehicle]:
        visits = tuple(structs.replace(visit, node=None) if visit.node == stop else visit for visit in other.visits)
        day.amend(other.vehicle, visits=visits)
    day.unplan([stop, *(pair.delivery for pair in day.instance.pairs if pair.pickup == stop)], keeper=vehicle)
    if others := [node for node in day.instance.alternatives([stop]) if not server_of(day, node)]:
        for node in others:
            stop_heading_for(day, node, [])
        day.unplan(others)
        day.unload(others)
    if stop not in day.journey(vehicle).loaded:
        day.unload([stop])


def _head_for_next(day: Day, vehicle: VehicleId, now: float) -> None:
    """The vehicle has served nothing more, so it reaches the plan's next stop no sooner than now."""
    journey = day.journey(vehicle)
    if not journey.visits or journey.visits[-1].leaving >= now:
        return
    drive_on(day, [vehicle], journey.visits[-1].leaving + (now - journey.visits[-1].leaving) * INSTANT)
    visits = day.journey(vehicle).visits
    if len(visits) > len(journey.visits):
        heading = visits[len(journey.visits)]
        delay = max(0.0, now - heading.start) if heading.node is not None else 0.0
        heading = structs.replace(
            heading,
            arrival=now if delay else heading.arrival,
            start=heading.start + delay,
            leaving=heading.leaving + delay,
        )
        day.put(structs.replace(day.journey(vehicle), visits=(*journey.visits, heading)))


def _note_faults(day: Day, vehicle: VehicleId) -> None:
    if day.journey(vehicle).route:
        day.add_faults(vehicle, list(_faults(day, day.journey(vehicle))))


def _faults(day: Day, journey: Journey) -> Iterator[str]:
    instance, route = day.instance, journey.route
    yield from untimed_faults(
        replace(instance, journeys=()), instance.fleet[journey.row]._replace(unit=journey.unit), route
    )
    for pickup, delivery, _ in instance.pairs:
        if delivery in route and pickup not in route[: route.index(delivery)]:
            yield f"served {instance.name(delivery)} before its pickup, {instance.name(pickup)}"
    for visit in journey.visits:
        if visit.node is not None and visit.start < instance.stops.earliest[visit.node]:
            yield f"served {instance.name(visit.node)} before its window"
