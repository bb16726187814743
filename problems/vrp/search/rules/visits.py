"""What a walk along a route meets at a stop: a stay that goes by the vehicle and by where it comes from, and lateness."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from agileopt.kernel import Reals, Vector
from agileopt.problems.routing.kernels import DEPOT
from agileopt.problems.vrp.model.instance import NO_PLACE, for_type
from agileopt.problems.vrp.model.vehicle import BreakAfter
from agileopt.problems.vrp.search.kernels.moves import Link
from agileopt.problems.vrp.search.kernels.violations import excess
from agileopt.problems.vrp.search.rules import releases
from agileopt.problems.vrp.search.rules.protocol import Leg
from agileopt.problems.vrp.search.rules.schedule import Summary, merge
from agileopt.problems.vrp.search.scaling import ENDLESS, LATENESS_WEIGHT, NO_REALS, NOTHING, Scaled
from agileopt.problems.vrp.search.stays import sites_of

MOST_LATENESS, MOST_LATE_RATE = 1 << 44, 1 << 18  # any more costs the same, so that a plan's cost fits 63 bits
NO_PAUSES = BreakAfter(driving=np.inf, duration=0)
# The columns of `Visits.by_type`.
FIRST_STAY, START_SITE, PAUSE_AFTER, PAUSE, DRIVEN, TYPE_COLUMNS = range(6)


class Visits(NamedTuple):
    service: Vector  # a row of nodes for each `type` of vehicle
    setup: Vector  # alike; empty if the service has any in it
    site: Vector  # by node; see `stays.sites_of`
    due: Vector  # by node: service that starts after this has a price
    late_rate: Reals
    by_type: Vector  # [vehicle type, column]
    has_matrix: int  # so that nodes of one site are at one place only if the leg has no length


class Walks(NamedTuple):
    """Passed once for all rules that walk a route, since a GPU kernel has 4 kB for its arguments."""

    times: releases.Data  # its `release` is empty if no stop has one
    visits: Visits


class Label(NamedTuple):
    """A way through the route so far."""

    timing: Summary
    left: int  # of the usual time of the leg that it is on
    driving: int  # with any pauses
    lateness: int  # its cost
    is_pushing: int  # whether leaving any later would add to that


def walks_of(scaled: Scaled) -> Walks:
    times = scaled.once(releases.data_of)
    return Walks(times if scaled.stops.release.any() else times._replace(release=NOTHING), _visits(scaled))


def _visits(scaled: Scaled) -> Visits:
    instance, stops, vehicles = scaled.instance, scaled.stops, scaled.vehicles
    kinds = sorted({vehicle.type for vehicle in vehicles}) if instance.has_varying_stays else [""]

    def table(by_type: NDArray[np.object_], otherwise: NDArray[np.float64]) -> NDArray[np.int64]:
        rows = np.tile(otherwise, (len(kinds), 1))
        for node in np.flatnonzero(by_type).tolist():
            rows[:, node] = [for_type(by_type[node], kind, otherwise[node]) for kind in kinds]
        return scaled.durations(rows)

    setup, starts = table(stops.setup_per_type, stops.setup_time), np.array([one.start for one in vehicles])
    sites = (
        sites_of(instance, np.append(scaled.nodes, starts))
        if setup.any()
        else np.zeros(len(scaled.nodes) + len(starts))
    )
    by_type = np.empty((len(vehicles), TYPE_COLUMNS), np.int64)
    by_type[:, FIRST_STAY] = [kinds.index(one.type) * len(scaled.nodes) if kinds[1:] else 0 for one in vehicles]
    by_type[:, START_SITE] = np.where(starts == NO_PLACE, NO_PLACE, sites[len(scaled.nodes) :])
    driving, duration = np.array([vehicle.break_after or NO_PAUSES for vehicle in vehicles], float).T
    by_type[:, PAUSE_AFTER], by_type[:, PAUSE] = scaled.time_limits(driving).clip(1), scaled.durations(duration)
    by_type[:, DRIVEN] = scaled.times([one.under_way.journey.driven[1] if one.under_way else 0 for one in vehicles])
    prices = np.where(np.isfinite(stops.due), stops.late_cost, 0) * (scaled.cost_scale / scaled.time_scale)
    late_rate = np.where(np.isfinite(stops.due), prices.clip(max=MOST_LATE_RATE), LATENESS_WEIGHT)
    return Visits(
        service=table(stops.service_per_type, stops.service),
        setup=setup if setup.any() else NOTHING,
        site=sites[: len(scaled.nodes)].astype(np.int64),
        due=scaled.time_limits(np.where(late_rate > 0, np.minimum(stops.due, scaled.due), np.inf)),
        late_rate=late_rate,
        by_type=by_type,
        has_matrix=int(instance.distances is not None),
    )


def stay_at(visits: Visits, vehicle_type: int, link: Link) -> int:
    """Return the time that a vehicle spends at the end of a leg."""
    row = vehicle_type * TYPE_COLUMNS
    entry = visits.by_type[row + FIRST_STAY] + link.end
    if len(visits.setup) == 0:
        return visits.service[entry]
    origin = visits.by_type[row + START_SITE] if link.start == DEPOT else visits.site[link.start]
    is_same_place = origin == visits.site[link.end] and (link.length == 0 or visits.has_matrix == 0)
    return visits.service[entry] + (0 if is_same_place else visits.setup[entry])


def pause_time(visits: Visits, vehicle_type: int, driving: int) -> int:
    """Return the length of all pauses within so much driving along the route."""
    row = vehicle_type * TYPE_COLUMNS
    if visits.by_type[row + PAUSE] == 0:
        return 0
    before, stint = visits.by_type[row + DRIVEN], visits.by_type[row + PAUSE_AFTER]
    count = max(0, before + driving - 1) // stint - max(0, before - 1) // stint
    return min(count, ENDLESS // MOST_LATENESS) * visits.by_type[row + PAUSE]


def first_label(leaving: int, leaves_by: int) -> Label:
    return Label(Summary(0, leaving, leaves_by, 0), 0, 0, 0, 0)


def extended(label: Label, stretch: Summary) -> Label:
    return Label(merge(label.timing, Leg(0, 0), stretch), label.left, label.driving, label.lateness, label.is_pushing)


def served(visits: Visits, label: Label, node: int, window: tuple[int, int], stay: int, leaving: int) -> Label:
    """The summary's latest departure is one that makes no stop later, unless any delay would."""
    (opens, closes), due = window, visits.due[node]
    start, lateness, is_pushing = max(label.timing.finish, opens), label.lateness, label.is_pushing
    if due < ENDLESS:
        late = min(max(0, start - due), MOST_LATENESS)
        lateness = min(lateness + int(float(late) * visits.late_rate[node]), MOST_LATENESS)
        if start >= due and start == leaving + label.timing.duration:
            is_pushing = 1
        else:
            closes = min(closes, max(due, start))
    timing = merge(label.timing, Leg(0, 0), Summary(stay, min(opens, closes) + stay, closes, excess(opens, closes)))
    return Label(timing, 0, label.driving, lateness, is_pushing)


NO_WALKS = Walks(releases.UNUSED, Visits(NOTHING, NOTHING, NOTHING, NOTHING, NO_REALS, NOTHING, 0))
