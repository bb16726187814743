"""Turns an instance into the kernels' `ProblemData`."""

import math
import statistics
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from agileopt.kernel.cache import is_warmed_up
from agileopt.problem import Engine
from agileopt.problems.vrp.model.instance import NO_PLACE, ROUNDING_NOISE, Extension, Instance, Pair, Stops
from agileopt.problems.vrp.model.vehicle import Vehicle
from agileopt.problems.vrp.search.access import Access, access_of, vehicle_types
from agileopt.problems.vrp.search.compatibility import compatible_neighbours
from agileopt.problems.vrp.search.geography import Geography, geography_of, profiles_in_use
from agileopt.problems.vrp.search.kernels import switches
from agileopt.problems.vrp.search.kernels.problem_data import (
    MANDATORY,
    NEIGHBOUR_SHIFT,
    NO_ROAD,
    Balance,
    Fleet,
    ProblemData,
    Reloads,
    RuinSize,
    WarmStart,
)
from agileopt.problems.vrp.search.kernels.ruin import LONGEST_STRING, MEAN_REMOVED
from agileopt.problems.vrp.search.kernels.violations import RATE_BITS
from agileopt.problems.vrp.search.rules import dispatch_windows, rides, timetable
from agileopt.problems.vrp.search.rules.kernel_sets import (
    CAPACITY_ONLY,
    COMMON,
    COMPLETE,
    KernelSet,
    chain_of,
    link_of,
    with_data,
)
from agileopt.problems.vrp.search.rules.protocol import Rule
from agileopt.problems.vrp.search.rules.visits import NO_WALKS, walks_of
from agileopt.problems.vrp.search.scaling import (
    ENDLESS,
    LATENESS_WEIGHT,
    MAX_AMOUNT,
    NO_REALS,
    NOTHING,
    Scaled,
    amounts_of,
)
from agileopt.problems.vrp.search.stays import fold_sure_setups
from agileopt.problems.vrp.search.ties import depths, narrow_windows, ties_of

TYPICAL_RANK = 5  # the neighbour whose distance counts as a typical leg
# A string of rides takes their other ends along, and tight windows let few of them change places at once.
USUAL_RUIN, RUIN_OF_RIDES = RuinSize(LONGEST_STRING, MEAN_REMOVED), RuinSize(5, 7)
REWARD_LEGS = 8  # a mean reward weighs as much as so many typical legs
OUTWARD_SHARE = 1 / 64  # of the median distance from a depot, which is added to a typical leg
BALANCE_PER_ROUTE, MOST_BALANCE = 2, 64  # the weight of the longest route's duration, against 1 for the total cost
MOST_SCANNED_ROUTES = 64  # see `Reloads.scanned_routes`
TRIPS_PER_FULL_LOAD, RELEASES_PER_TRIP = 3, 4  # to estimate how many reloads a plan may need
LEAST_POOL, MOST_RELOADS_PER_STOP = 16, 4  # reloads at one depot, and at all together
LEAST_CAPACITY = 1e-200  # as a divisor
NO_CAPACITY = ENDLESS >> 8  # for the search's own test of loads, where reloads leave that to the rule in `loads`
MOST_MOVE_PRICE, MOST_REWARD = 1 << 39, 1 << 40  # in the kernels' units, so that both can be packed
HEADROOM_LEGS = 16  # a penalty, a fixed cost or a time may be so many of the longest leg that fits
# In typical legs. A high one gathers the faults on few routes, which finds tight plans sooner but hinders moving pairs.
LEAST_VIOLATION, LEAST_VIOLATION_WITH_PAIRS = 1, 1 / 16
WALKING_RULES = frozenset([timetable.RULE, rides.RULE])
NO_NODES = np.empty(0, np.int32)


class Tightened(NamedTuple):
    """What a search must keep to at a stop, in place of the end of its window."""

    deadline: float  # with the chance `on_time`; infinite if any chance will do
    latest: float  # by the usual times


@dataclass(frozen=True)
class Prepared:
    problem: ProblemData
    kernels: KernelSet
    scaled: Scaled
    used_rules: Collection[Rule]
    geography: Geography
    places: NDArray[np.intp]  # each of the kernels' places as a node of the instance
    position: NDArray[np.intp]  # each of the instance's nodes as one of the kernels'; 0 for a depot or one left out
    rows: list[list[int]]  # of the fleet, by vehicle type
    leg: float  # the cost of a typical leg
    objective_scale: float  # the kernels' units in one of the user's objective
    is_mostly_rides: bool  # more than half of the stops are in pairs, and ride times are limited

    @property
    def has_dispatch_windows(self) -> bool:
        return dispatch_windows.RULE in self.used_rules


def prepare(
    instance: Instance,
    engine: Engine,
    served: Sequence[int],
    change_price: float,
    extension: Extension,
    tightened: Mapping[int, Tightened] = {},
) -> Prepared:
    """`served` are the stops that the search is to serve."""
    first_reload, position = 1 + len(served), np.zeros(instance.node_count, np.intp)
    nodes = np.array([instance.depot, *served], np.intp)
    position[nodes] = np.arange(first_reload)
    reload_depots, pool_size = _reload_pools(instance, nodes[1:])
    nodes = np.concatenate([nodes, reload_depots.repeat(pool_size)])
    stops, carriers = Stops._make([column[nodes] for column in instance.stops]), np.full(len(nodes), -1)
    aboard = {node: row for row, one in enumerate(instance.fleet) if one.under_way for node in one.under_way.aboard}
    carriers[position[list(aboard)]] = list(aboard.values())
    carriers[0], stops.earliest[0], stops.latest[0], stops.service[0] = -1, 0, np.inf, 0
    deadlines = np.minimum(stops.latest, stops.due)
    due = _mark_goods_aboard(instance, stops, carriers) if aboard else np.full(len(nodes), np.inf)
    for node, own in tightened.items():
        if at := position[node]:
            deadlines[at] = own.deadline
            _close_by(stops, at, own.latest)
    pairs = [
        Pair(position[one.pickup], position[one.delivery], one.quantity)
        for one in instance.pairs
        if position[one.pickup]
    ]
    if instance.has_varying_stays:
        fold_sure_setups(instance, stops, nodes)
    narrow_windows(instance, stops, nodes, pairs)
    ties = ties_of(instance, stops, position)
    access = access_of(instance, nodes, stops, carriers, first_reload)
    rows = vehicle_types(instance.fleet, access)
    vehicles, first_rows = [instance.fleet[own[0]] for own in rows], [own[0] for own in rows]
    type_of_row = np.full(len(instance.fleet) + 1, -1)
    type_of_row[first_rows] = range(len(rows))
    other_places = _other_places(instance, vehicles, reload_depots)
    unit_cost = _greatest_cost_per_distance(instance, vehicles) or 1.0
    places = np.append(nodes[:first_reload], other_places)
    geography = geography_of(instance, engine, places, first_reload, _headroom(instance, stops, vehicles, unit_cost))
    leg = _typical_leg(geography, first_reload)
    if len(ties.alternative):  # the stops that are served lie further apart
        leg *= math.sqrt(len(nodes) / np.count_nonzero(ties.alternative <= np.arange(len(nodes))))
    scaled = Scaled(
        instance=instance,
        nodes=nodes,
        first_reload=first_reload,
        stops=stops,
        due=due,
        deadlines=deadlines,
        carrier=type_of_row[carriers],
        pairs=pairs,
        vehicles=vehicles,
        access=Access(access.group, access.may_serve[:, first_rows]),
        distance_scale=geography.scale,
        time_scale=geography.time_scale,
        cost_scale=geography.scale / unit_cost,
        leg=leg,
        has_missing_roads=geography.has_missing_roads,
        extension=extension.data,
    )
    place_numbers = {
        NO_PLACE: NO_PLACE,
        **{node: first_reload + index for index, node in enumerate(other_places.tolist())},
    }
    fleet = _fleet(scaled, rows, place_numbers, geography.roads.place_count)
    weight = instance.balance * min(MOST_BALANCE, BALANCE_PER_ROUTE * (1 + fleet.most_routes))
    objective_scale = _objective_scale(scaled, weight, leg)
    used = {rule: found for rule in (*COMPLETE.rules, *extension.rules) if (found := rule.prepare(scaled))}
    penalty = _penalties(scaled, objective_scale)
    is_mostly_rides = rides.RULE in used and 4 * len(pairs) > first_reload
    problem = ProblemData(
        node_count=len(nodes),
        first_reload=first_reload,
        roads=geography.roads,
        neighbours=compatible_neighbours(scaled, geography) if is_mostly_rides else geography.neighbours,
        fleet=fleet,
        demand=scaled.loads(stops.demand)[:, 0].copy(),
        penalty=penalty,
        has_rewards=int(instance.has_rewards),
        partner=_partners(scaled),
        phase=_phases(scaled, penalty, extension),
        ties=ties,
        reloads=_reloads(scaled, fleet, reload_depots, pool_size, place_numbers),
        balance=_balance(scaled, weight),
        warm_start=WarmStart(NO_NODES, int(min(change_price * objective_scale, MOST_MOVE_PRICE))),
        ruin_size=RUIN_OF_RIDES if is_mostly_rides else USUAL_RUIN,
        least_violation=max(
            1 << RATE_BITS, int(leg * (LEAST_VIOLATION_WITH_PAIRS if scaled.pairs else LEAST_VIOLATION))
        ),
        summary_words=0,
        rules=0,
        walks=0,
    )
    kernels = _kernel_set(problem, scaled, used, extension)
    chain, words = chain_of(kernels.rules, used)
    problem = problem._replace(summary_words=words, rules=chain)
    if not WALKING_RULES.isdisjoint(kernels.rules):
        problem = problem._replace(walks=NO_WALKS if WALKING_RULES.isdisjoint(used) else walks_of(scaled))
    return Prepared(
        problem=problem,
        kernels=kernels,
        scaled=scaled,
        used_rules=used.keys(),
        geography=geography,
        places=places,
        position=position,
        rows=rows,
        leg=leg,
        objective_scale=objective_scale,
        is_mostly_rides=is_mostly_rides,
    )


def with_dispatch_windows(prepared: Prepared, now: Collection[int], later: Collection[int], time: float) -> Prepared:
    """Return the instance in which some stops must leave before a time, and others may not."""
    if not prepared.has_dispatch_windows:
        return prepared
    chain, rules, scaled = prepared.problem.rules, prepared.kernels.rules, prepared.scaled
    data = link_of(chain, rules, dispatch_windows.RULE).data
    by_node, releases = data.by_node.copy(), scaled.stops.release
    leaving, waiting = (prepared.position[list(nodes)] for nodes in (now, later))
    by_node[leaving, dispatch_windows.LEAVE_BY] = scaled.times(releases.max(where=releases < time, initial=0))
    by_node[waiting, dispatch_windows.RELEASE] = scaled.times(np.maximum(releases[waiting], time))
    chain = with_data(chain, rules, dispatch_windows.RULE, data._replace(by_node=by_node))
    return replace(prepared, problem=prepared.problem._replace(rules=chain))


def _close_by(stops: Stops, node: int, latest: float) -> None:
    latest = stops.latest[node] = max(stops.earliest[node], min(latest, stops.latest[node]))
    windows = tuple((opens, min(closes, latest)) for opens, closes in stops.windows[node] if opens <= latest)
    stops.windows[node] = windows if windows[1:] else ()
    stops.latest[node] = windows[-1][1] if windows else latest


def _mark_goods_aboard(instance: Instance, stops: Stops, carriers: NDArray[np.intp]) -> NDArray[np.float64]:
    """Change these stops' rules. A delayed vehicle may be late, so return the ends of the windows that are lifted."""
    is_aboard, due = carriers >= 0, np.full(len(carriers), np.inf)
    stops.release[is_aboard] = 0
    stops.priority[is_aboard] = stops.priority.max() + 1  # no other vehicle can take them over
    is_delayed = np.array([bool(one.under_way and one.under_way.journey.is_delayed) for one in instance.fleet])
    for node in np.flatnonzero(is_aboard & is_delayed[carriers]).tolist():
        due[node], stops.latest[node], several = stops.latest[node], np.inf, stops.windows[node]
        stops.windows[node] = several and (*several[:-1], (several[-1][0], math.inf))
    return due


def _kernel_set(problem: ProblemData, scaled: Scaled, used: Collection[Rule], extension: Extension) -> KernelSet:
    """Return the smallest copy of the kernels that has all that the instance needs, unless a larger one is ready."""
    fleet, breaks = problem.fleet, [pause for vehicle in scaled.vehicles for pause in vehicle.breaks]
    needs = {
        switches.has_pairs: len(problem.partner),
        switches.has_reloads: problem.reloads.pools,
        switches.has_ties: len(problem.ties.alternative) + len(problem.ties.companion),
        switches.has_profiles: len(fleet.first_row),
        switches.has_breaks: breaks,
        switches.has_break_loads: any(pause.max_load for pause in breaks),
        switches.has_traffic: scaled.instance.traffic,
    }
    if any(needs.values()) or not set(used) <= {*COMMON.rules, *extension.rules}:
        if not extension.rules and is_warmed_up("vrp"):  # no warm-up compiles every rule with another problem's
            return COMPLETE
        unneeded = {switch for switch, need in needs.items() if not need}
        return KernelSet((*filter(used.__contains__, COMPLETE.rules), *extension.rules), COMPLETE.switches - unneeded)
    has_own_ends = len(fleet.number) > 1 or fleet.start[0] or fleet.end[0]
    is_priced = len(fleet.distance_rate) or fleet.fixed_cost[0] or len(problem.penalty) or problem.warm_start.move_price
    if used or extension.rules or has_own_ends or is_priced or problem.balance.weight:
        return COMMON._replace(rules=COMMON.rules + extension.rules)
    return CAPACITY_ONLY


def _reload_pools(instance: Instance, served: NDArray[np.intp]) -> tuple[NDArray[np.intp], int]:
    """Return the depots that vehicles reload at, and how many nodes each gets."""
    reloading = [vehicle for vehicle in instance.fleet if vehicle.reloads and vehicle.number != 0]
    depots = np.array(sorted({depot for vehicle in reloading for depot in vehicle.reloads}), np.intp)
    if not reloading:
        return depots, 0
    stops, capacities = instance.stops, np.array([vehicle.capacity for vehicle in reloading])
    stop_count, loads = (
        len(served),
        (stops.demand[served] + stops.collection[served] + stops.pickup[served]).sum(axis=0),
    )
    full_loads = float((loads / np.maximum(capacities.min(axis=0), LEAST_CAPACITY)).sum())
    wanted = (
        TRIPS_PER_FULL_LOAD * (full_loads + len(reloading))
        + math.sqrt(stop_count)
        + np.count_nonzero(stops.release[served]) / RELEASES_PER_TRIP
    )
    most = max(MOST_SCANNED_ROUTES, MOST_RELOADS_PER_STOP * stop_count // len(depots))
    return depots, 1 + int(min(stop_count, most, max(LEAST_POOL, wanted)))


def _other_places(instance: Instance, vehicles: Sequence[Vehicle], reload_depots: NDArray[np.intp]) -> NDArray[np.intp]:
    starts = {vehicle.start for vehicle in vehicles} - {instance.depot}
    ends = {vehicle.end for vehicle in vehicles} - {instance.end}
    return np.array(sorted({*starts, *ends, *reload_depots.tolist()} - {NO_PLACE}), np.intp)


def _time_per_distance(instance: Instance) -> float:
    """With a matrix of times, this is only their typical ratio."""
    if instance.distances is None or instance.durations is None:
        return instance.time_per_distance
    lengths, times = instance.legs(instance.depot, instance.listed)
    return float(times.sum(where=times < np.inf)) / (float(lengths.sum(where=lengths < np.inf)) or 1.0)


def _greatest_cost_per_distance(instance: Instance, vehicles: Sequence[Vehicle]) -> float:
    """This includes the cost of the time that the distance takes."""
    rates = [
        one.cost_per_time + one.overtime_cost + one.cost_per_driving_time + instance.longest_cost for one in vehicles
    ]
    ratio = _time_per_distance(instance) if any(rates) else 0.0
    return max(
        vehicle.cost_per_distance + rate * (ratio / vehicle.speed_factor)
        for vehicle, rate in zip(vehicles, rates, strict=True)
    )


def _headroom(instance: Instance, stops: Stops, vehicles: Sequence[Vehicle], unit_cost: float) -> float:
    """Return a distance that must fit the kernels' range as well as any leg."""
    penalty = 0.0 if instance.has_rewards else float(stops.penalty.max(where=stops.penalty < np.inf, initial=0))
    pauses = (pause.duration for one in vehicles for pause in (*one.breaks, one.break_after) if pause)
    time = max(_longest_stay(instance, stops), *map(instance.stops.service.item, instance.depots), *pauses)
    cost = max(penalty, *(max(one.fixed_cost, one.cost_per_service_time * time) for one in vehicles))
    cost = max(cost, greatest_late_cost(instance, stops)) if instance.prices_lateness else cost
    last_opening = float(max(stops.earliest.max(), stops.release.max()))
    for vehicle in vehicles:
        if (
            vehicle.cost_per_time
            or vehicle.overtime_cost
            or (vehicle.under_way and vehicle.under_way.journey.is_delayed)
        ):
            time = max(time, max(last_opening, vehicle.departure) * (LATENESS_WEIGHT if vehicle.under_way else 1))
    return max(time / instance.time_per_distance, cost / unit_cost) / HEADROOM_LEGS


def _longest_stay(instance: Instance, stops: Stops) -> float:
    if not instance.has_varying_stays:
        return float(stops.service.max())
    by_type = [time for times in (*stops.service_per_type, *stops.setup_per_type) for _, time in times]
    return max(float((stops.service + stops.setup_time).max()), 2 * max(by_type, default=0.0))


def greatest_late_cost(instance: Instance, stops: Stops) -> float:
    """Return about the most that one stop's lateness can cost."""
    is_priced = np.isfinite(stops.due)
    horizon = max(
        stops.due.max(where=is_priced, initial=0), stops.earliest.max(), *(one.departure for one in instance.fleet)
    )
    return float(stops.late_cost.max(where=is_priced, initial=0) * horizon)


def _typical_leg(geography: Geography, first_reload: int) -> float:
    neighbours = geography.neighbours
    legs = neighbours.distances[1:, min(TYPICAL_RANK, neighbours.length - 1)].astype(np.int64) << NEIGHBOUR_SHIFT
    if first_reload <= 2 * TYPICAL_RANK:  # few stops have few neighbours
        legs = np.append(legs, geography.outward)
    outward = statistics.median(geography.outward[geography.outward < NO_ROAD].tolist())
    legs = legs[legs < NO_ROAD]
    return (int(legs.sum()) + 1) / (len(legs) + 1) + outward * OUTWARD_SHARE


def _fleet(scaled: Scaled, rows: list[list[int]], place_numbers: dict[int, int], places: int) -> Fleet:
    instance, vehicles, first_reload = scaled.instance, scaled.vehicles, scaled.first_reload
    counts = [[instance.fleet[row].number for row in own] for own in rows]
    numbers = [min(first_reload, sum(first_reload if count is None else count for count in own)) for own in counts]
    speeds = scaled.by_type("speed_factor") * instance.top_speed
    rates = scaled.by_type("cost_per_distance")
    profiles = profiles_in_use(instance)
    if not (instance.has_own_times or instance.traffic):
        rates += scaled.by_type("cost_per_driving_time") * instance.time_per_distance / speeds
    rates *= scaled.cost_scale / scaled.distance_scale
    idle_costs = [vehicle.under_way.idle_cost if vehicle.under_way else 0 for vehicle in vehicles]
    idle = amounts_of(idle_costs, scaled.cost_scale)
    peaks = [vehicle.under_way and vehicle.under_way.loaded_peak for vehicle in vehicles]
    loaded = scaled.loads([peak or [0.0] * len(instance.load_names) for peak in peaks])[:, 0] if any(peaks) else 0
    under_way, most_new = int(scaled.is_under_way.sum()), instance.vehicles or sum(numbers)
    return Fleet(
        number=np.array(numbers),
        capacity=np.full(len(rows), NO_CAPACITY) if scaled.is_reload.any() else scaled.capacities[:, 0] - loaded,
        start=np.array([0 if one.start == instance.depot else place_numbers[one.start] for one in vehicles]),
        end=np.array([0 if one.end == instance.default_end else place_numbers[one.end] for one in vehicles]),
        first_row=np.array([profiles.index(one.profile) * places for one in vehicles]) if profiles[1:] else NOTHING,
        fixed_cost=amounts_of(scaled.by_type("fixed_cost"), scaled.cost_scale) - idle,
        distance_rate=NO_REALS if abs(rates - 1).max() <= ROUNDING_NOISE else rates,
        time_factor=NO_REALS if (speeds == 1).all() else 1 / speeds,
        most_routes=min(sum(numbers), first_reload - 1, under_way + most_new),
        is_new=(~scaled.is_under_way).astype(np.int64)
        if under_way and under_way + most_new < sum(numbers)
        else NOTHING,
        most_new=most_new,
        idle_cost=int(idle.sum()),
    )


def _reloads(
    scaled: Scaled, fleet: Fleet, depots: NDArray[np.intp], pool_size: int, place_numbers: dict[int, int]
) -> Reloads:
    places = np.array([place_numbers[depot] for depot in depots.tolist()], np.int32).repeat(pool_size)
    is_allowed = np.array(
        [[depot in vehicle.reloads for depot in depots.tolist()] for vehicle in scaled.vehicles], np.int8
    )
    scanned = fleet.most_routes if pool_size and fleet.most_routes <= MOST_SCANNED_ROUTES else 0
    return Reloads(place=places, is_allowed=is_allowed, pools=len(depots), pool_size=pool_size, scanned_routes=scanned)


def _balance(scaled: Scaled, weight: int) -> Balance:
    instance = scaled.instance
    if not (weight or instance.longest_cost):
        return Balance(0, NO_REALS, 0, NOTHING, NOTHING)
    rate = NO_REALS if weight else np.array([instance.longest_cost * scaled.cost_scale / scaled.time_scale])
    least = int(scaled.durations(instance.longest_so_far))
    elapsed = [vehicle.under_way.duration if vehicle.under_way else 0 for vehicle in scaled.vehicles]
    return Balance(weight or 1, rate, least, scaled.durations(scaled.stops.service), scaled.durations(elapsed))


def _objective_scale(scaled: Scaled, balance: int, leg: float) -> float:
    if not scaled.instance.has_rewards:
        return scaled.time_scale * balance if balance else scaled.cost_scale
    losses = scaled.stops.reward + scaled.stops.penalty
    worth = losses[(losses > 0) & (losses < np.inf)]
    scale = min(REWARD_LEGS * (1 + balance) * leg / worth.mean(), MOST_REWARD / worth.max()) if len(worth) else 1.0
    return 2.0 ** math.floor(math.log2(scale))  # so that equal sums of rewards stay equal


def _partners(scaled: Scaled) -> NDArray[np.int32]:
    partner = np.zeros(len(scaled.nodes) if scaled.pairs else 0, np.int32)
    for pickup, delivery, _ in scaled.pairs:
        partner[pickup], partner[delivery] = delivery, -pickup
    return partner


def _penalties(scaled: Scaled, scale: float) -> NDArray[np.int64]:
    """A pair is mandatory if either stop is."""
    losses = scaled.stops.reward + scaled.stops.penalty
    is_mandatory = np.isinf(losses)
    for pair in scaled.pairs:
        is_mandatory[list(pair.nodes)] = is_mandatory[list(pair.nodes)].any()
    weight = 1 + scaled.instance.priority_weight * scaled.stops.priority.astype(np.int64)
    if is_mandatory.all() and not (scaled.instance.has_rewards or weight.max() > 1 or scaled.may_be_late.any()):
        return NOTHING
    weight = np.where(scaled.may_be_late, weight.max() + 1, weight)
    return np.where(is_mandatory, MANDATORY * weight, np.rint(np.minimum(losses * scale, MAX_AMOUNT)).astype(np.int64))


def _phases(scaled: Scaled, penalty: NDArray[np.int64], extension: Extension) -> NDArray[np.int8]:
    """Collections and optional stops are mostly inserted after the stops that they depend on or yield to."""
    phase: Any = scaled.stops.collection.any(axis=1).astype(np.int8) + (penalty >= 0 if len(penalty) else 0)
    phase = phase + depths(scaled.stops) if "after" in scaled.instance.stated_keys else phase
    phase = phase if extension.phase is None else phase + extension.phase[scaled.nodes]
    return phase.astype(np.int8) if phase.any() else np.empty(0, np.int8)
