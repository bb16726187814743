"""Scores routes from the user's own numbers.

In a session the checker keeps its findings on each route, and passes over a route while that, its vehicle's journey and
its stops stay the same. It reads nothing that the solver has worked out.
"""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import chain, compress
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from agileopt.files.sources.documents import solution_form
from agileopt.model.memo import Memo
from agileopt.problem import Verdict
from agileopt.problems.vrp.check.matching import matched_rows
from agileopt.problems.vrp.check.route_rules import RouteVerdict, judge
from agileopt.problems.vrp.model.fleet_routes import Routes, SolutionForm, identify, rows_by_line, split_like
from agileopt.problems.vrp.model.instance import Instance
from agileopt.problems.vrp.model.journeys import Journey, VehicleId
from agileopt.problems.vrp.model.parts import misstated_quantities, told_apart
from agileopt.problems.vrp.model.revisions import touched_nodes
from agileopt.problems.vrp.model.under_way import locked_stops, rest_of, vehicles_now
from agileopt.problems.vrp.model.vehicle import Vehicle
from agileopt.problems.vrp.model.vehicle_names import vehicle_names

NOTE = "checked routes"  # in a session's memo


class Finding(NamedTuple):
    nodes: tuple[int, ...]
    journey: Journey | None
    verdict: RouteVerdict
    other_faults: list[str]  # as whole sentences
    undelivered: list[int]  # the stops that its vehicle has goods for, and does not visit


class Findings(NamedTuple):
    instance: Instance
    by_vehicle: dict[VehicleId, Finding]
    faulty: dict[VehicleId, Finding]  # those with any of the three kinds of fault
    visits: NDArray[np.intp]  # by node


def check(instance: Instance, solution: dict[str, Any], memo: Memo | None = None) -> Verdict:
    """What vehicles have done counts as it happened. The rules hold for what is still to come."""
    form = solution_form(solution, SolutionForm)
    if form.by_line:
        form.vehicles = rows_by_line(instance, form.routes)
    try:
        numbers = np.fromiter(chain.from_iterable(form.routes), np.intp)
    except OverflowError:
        numbers = np.array(list(chain.from_iterable(form.routes)), object)
    if malformed := list(_malformed(instance, form, numbers)):
        return Verdict(None, malformed)
    entries = instance.listed[numbers]
    used = [index for index, route in enumerate(form.routes) if route]
    routes = split_like(form.routes, tuple(entries.tolist()))
    misstated = list(misstated_quantities(instance, routes, form.splits))
    routes = list(filter(None, told_apart(instance, routes, form.splits, form.vehicles) if instance.parts else routes))
    rows = [form.vehicles[index] for index in used] if form.vehicles else matched_rows(instance, routes)
    vehicles = identify(instance, routes, rows, form.vehicle_names and [form.vehicle_names[index] for index in used])
    planned = dict(zip(vehicles, routes, strict=True))
    stated = [instance.listed[number] for number in form.skipped or () if 0 <= number < len(instance.listed)]
    objective, faults = _verdict(instance, planned, used, rows, stated, memo or Memo())
    return Verdict(objective, [*faults, *misstated])


def check_routes(instance: Instance, routes: Routes, memo: Memo) -> Verdict:
    """As `check`, for whole routes by vehicle and in the instance's own node numbers."""
    used = list(compress(range(len(routes)), routes.values()))
    planned = routes if len(used) == len(routes) else {key: route for key, route in routes.items() if route}
    return _verdict(instance, planned, used, [row for row, _ in planned], [], memo)


def _verdict(
    instance: Instance, planned: Routes, used: list[int], rows: list[int], said_skipped: list[int], memo: Memo
) -> Verdict:
    """`used` has each route's position in the solution, and `rows` the row of the fleet that is stated for it."""
    _, findings, faulty, visits = findings_on(instance, planned, memo)
    visits = visits * instance.is_stop
    is_skipped = instance.is_stop & (visits == 0)
    is_skipped[[node for members in instance.groups.values() for node in members]] = False
    skipped = np.flatnonzero(is_skipped)
    parcels = [node for one in faulty.values() for node in one.undelivered if node in instance.pair_of]
    is_mandatory = np.isinf(instance.stops.penalty[skipped]) | (np.isin(skipped, parcels) if parcels else False)
    for whole, nodes in instance.parts.items():
        visits[whole] = visits[nodes].sum() if visits[whole] > 1 else visits[whole]
    broken = [
        f"{instance.name(node)} is not served" + (" in full" if visits[instance.parts.get(node, [])].any() else "")
        for node in dict.fromkeys(instance.wholes(skipped[is_mandatory]).tolist())
    ]
    broken += [f"{instance.name(node)} is visited {visits[node]} times" for node in np.flatnonzero(visits > 1).tolist()]
    served_stops = (node for node in said_skipped if visits[instance.parts.get(node, node)].all())
    broken += [f"{instance.name(node)} is both on a route and skipped" for node in served_stops]
    for label, members in instance.groups.items():
        served = [instance.name(node) for node in members if visits[node]]
        if not served:
            broken.append(f'the group "{label}" is not served')
        elif served[1:]:
            broken.append(f'{" and ".join(served)} are served, and only one stop of "{label}" may be')
    broken += _fleet_faults(instance, planned, rows)
    if faulty:
        broken += dict.fromkeys(_route_faults(instance, planned, used, faulty))

    penalties = float(instance.stops.penalty[skipped[~is_mandatory]].sum())
    if instance.has_rewards:
        objective = float(instance.stops.reward[visits > 0].sum()) - penalties
    elif instance.balance:
        objective = penalties + max((one.verdict.duration for one in findings.values()), default=0)
    else:
        objective = penalties + math.fsum([one.verdict.cost for one in findings.values()])
        if instance.longest_cost:
            objective += instance.longest_cost * max((one.verdict.duration for one in findings.values()), default=0)
    return Verdict(objective if math.isfinite(objective) else None, broken)


def findings_on(instance: Instance, routes: Routes, memo: Memo) -> Findings:
    """Judge the whole route of each vehicle that has one, has left or is locked."""
    journeys, now = instance.journey_of, instance.now or 0
    routes = routes | {
        key: () for key in sorted(journeys.keys() - routes.keys()) if journeys[key].visits or journeys[key].locked
    }
    known: Findings | None = memo.notes.get(NOTE)
    touched = touched_nodes(known.instance, instance) if known and now >= (known.instance.now or 0) else None
    if known is None or touched is None:
        known = Findings(instance, {}, {}, np.zeros(0, np.intp))
    is_later, earlier = instance is not known.instance, known.by_vehicle
    new = [
        key
        for key, nodes in routes.items()
        if (one := earlier.get(key)) is None
        or key in known.faulty  # its sentences may name a stop by a number that has changed
        or (one.nodes is not nodes and one.nodes != nodes)
        or (is_later and (one.journey is not journeys.get(key) or one.verdict.holds_until < now))
        or (touched and touched.intersection(nodes))
    ]
    findings, faulty = dict(earlier), {}
    gone = [
        node for key in (*new, *earlier.keys() - routes.keys()) if key in earlier for node in findings.pop(key).nodes
    ]
    visits = _counts([node for key in new for node in routes[key]], instance) - _counts(gone, instance)
    visits[: len(known.visits)] += known.visits
    vehicles = vehicles_now(instance, new)
    rests = [rest_of(instance, journeys[key], routes[key]) if key in journeys else routes[key] for key in new]
    for key, vehicle, rest, legs in zip(new, vehicles, rests, instance.route_legs(rests, vehicles), strict=True):
        journey, state = journeys.get(key), vehicle.under_way
        verdict = judge(instance, vehicle, rest, legs) if rest or state else RouteVerdict([], 0.0, 0.0, 0.0)
        others = list(_journey_faults(instance, vehicle, journey, routes[key], rest)) if journey else []
        others += _pair_faults(instance, vehicle, rest) if instance.pair_of else ()
        undelivered = [node for node in state.aboard if node not in rest] if state else []
        findings[key] = Finding(routes[key], journey, verdict, others, undelivered)
        if verdict.faults or others or undelivered:
            faulty[key] = findings[key]
    found = memo.notes[NOTE] = Findings(instance, findings, faulty, visits)
    return found


def _counts(nodes: list[int], instance: Instance) -> NDArray[np.intp]:
    return np.bincount(np.array(nodes, np.intp), minlength=instance.node_count)


def _route_faults(
    instance: Instance, planned: Routes, used: list[int], faulty: dict[VehicleId, Finding]
) -> Iterator[str]:
    names, numbers = vehicle_names(instance.fleet), dict(zip(planned, used, strict=True))
    for vehicle, finding in faulty.items():
        yield from finding.other_faults
        for node in finding.undelivered:
            for other in (other for other, route in planned.items() if node in route):
                yield f"the goods for {instance.name(node)} are on {names[vehicle]}, not on {names[other]}"
    for vehicle in sorted(faulty.keys() & numbers, key=numbers.__getitem__):
        yield from (f"route {numbers[vehicle] + 1} {fault}" for fault in faulty[vehicle].verdict.faults)


def _journey_faults(
    instance: Instance, vehicle: Vehicle, journey: Journey, route: Sequence[int], rest: tuple[int, ...]
) -> Iterator[str]:
    begun, locked = journey.route, locked_stops(instance, journey)

    def name() -> str:
        return vehicle_names(instance.fleet)[journey.vehicle]

    if list(route[: len(begun)]) != begun:
        yield f"no route of {name()} begins with {', '.join(map(instance.name, begun))}, as was served"
    elif vehicle.number == 0 and len(route) > len(begun):
        yield f"{name()} {'is out of service' if journey.is_out_of_service else 'has ended its day'}"
    if rest[: len(locked)] != locked:
        yield f"{name()} is locked, and does not go on with {', '.join(map(instance.name, locked))}"


def _malformed(instance: Instance, form: SolutionForm, numbers: NDArray[np.intp]) -> Iterator[str]:
    count = len(instance.listed)
    is_unknown = (numbers < 0) | (numbers >= count)
    for number in dict.fromkeys(numbers[is_unknown].tolist()):
        yield f"node {number} is on a route, and is not among 0 to {count - 1}"
    if barred := set(instance.depots).difference(*(vehicle.reloads for vehicle in instance.fleet)):
        is_barred = np.zeros(instance.node_count, bool)
        is_barred[list(barred)] = True
        known = numbers[~is_unknown].astype(np.intp)
        for number in dict.fromkeys(known[is_barred[instance.listed[known]]].tolist()):
            yield f"node {number} is on a route, and is a depot"
    if form.vehicle_names and len(form.vehicle_names) != len(form.routes):
        yield '"vehicle_names" must name a vehicle for each route'
    if form.vehicles and (
        len(form.vehicles) != len(form.routes)
        or not 0 <= min(form.vehicles) <= max(form.vehicles) < len(instance.fleet)
    ):
        yield f'"vehicles" must give each route a row of the fleet, 0 to {len(instance.fleet) - 1}'


def _pair_faults(instance: Instance, vehicle: Vehicle, rest: Sequence[int]) -> Iterator[str]:
    place, aboard = {node: at for at, node in enumerate(rest)}, vehicle.under_way.aboard if vehicle.under_way else ()
    for pickup, delivery, _ in {instance.pair_of[node]: None for node in rest if node in instance.pair_of}:
        if delivery not in aboard and not place.get(pickup, math.inf) < place.get(delivery, -1):
            yield f"{instance.name(pickup)} must come before {instance.name(delivery)}, on one route"


def _fleet_faults(instance: Instance, planned: Routes, rows: list[int]) -> Iterator[str]:
    if instance.vehicles is not None and len(planned) > instance.vehicles:
        yield f"there are {len(planned)} routes and {instance.vehicles} vehicles"
    for row, used in Counter(rows).items():
        if (vehicle := instance.fleet[row]).number is not None and used > vehicle.number:
            yield f"{used} routes need {vehicle.name or f'a vehicle of row {row}'}, of which there are {vehicle.number}"
    for ((own, _), route), row in zip(planned.items(), rows, strict=True) if len(instance.fleet) > 1 else ():
        if own != row:
            yield f"{instance.name(route[0])} was served by a vehicle of row {own}"
